from cpython.object cimport PyObject
from libc.stdint cimport uint64_t

from fastvi cimport capi as c
from fastvi._core.base cimport Index
from fastvi.capi._checks cimport CAUSE_SIZE

cdef struct Handle:
    PyObject* owner  # It keeps alive all the other objects: a Solver, or what `reserve` has built.
    PyObject* session  # of the present problem; NULL if that has no unknowns, or if there is none
    bint has_problem
    long busy  # apart from the session's flag, which other handles and Python also set
    const char* detail
    char cause[CAUSE_SIZE]  # room for a detail that is not constant
    bint has_result
    c.fastvi_info info
    double* w  # a copy of the answer, which a solve from Python leaves alone
    bint loads  # whether it is from `reserve`; otherwise the rest are NULL
    PyObject* on_box  # these two are Loaders, or NULL if the method takes no such problems
    PyObject* on_cones
    PyObject* loader  # whichever of the two holds the present problem, or NULL
    PyObject* in_contact  # a ContactLoader, or NULL likewise
    PyObject* law  # its operator, if it holds the present problem


cdef const char* message(int code) noexcept nogil
cdef void add_handles(c.fastvi_api* table, create_solver, open_solver) noexcept

# Making a handle.
cdef int explain(int code, const char* text, char* why, size_t size) noexcept nogil
cdef int begin(const void* source, c.fastvi_solver** solver, char* why, size_t size) noexcept nogil
cdef int take_options(
    const c.fastvi_options* given, c.fastvi_options* out, char* why, size_t size
) noexcept nogil
cdef int check_flags(uint64_t flags) except -1
cdef Handle* new_handle(owner, Index size) except NULL
cdef int translate(error, char* why, size_t size) noexcept

# Using one. Between a successful `enter` or `enter_to_load` and `leave`, the caller is its only user.
cdef int enter(Handle* handle) noexcept nogil
cdef int enter_to_load(Handle* handle) noexcept nogil
cdef int leave(Handle* handle, int code) noexcept nogil
cdef int adopt(Handle* handle, PyObject* session) noexcept nogil
cdef int lose_problem(Handle* handle) noexcept nogil


cdef inline int refuse(Handle* handle, int code, const char* cause) noexcept nogil:
    handle.detail = cause
    return code
