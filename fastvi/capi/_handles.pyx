"""The handles of fastvi.h: making and ending one, taking turns with it, and explaining its refusals."""

from cpython.exc cimport PyErr_SetInterrupt
from cpython.ref cimport Py_INCREF, Py_XDECREF
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy

from fastvi._core.base cimport exchange
from fastvi._core.engine.session cimport Session
from fastvi.capi._checks cimport read_struct
from fastvi.capi._inputs cimport read_options, read_problem


cdef extern from "Python.h" nogil:
    bint Py_IsInitialized()

cdef object make_solver, open_session


cdef const char* message(int code) noexcept nogil:
    if code == c.FASTVI_OK:
        return "success"
    if code == c.FASTVI_MAX_ITER:
        return "the iteration limit was reached; solve again to go on, or raise max_iter"
    if code == c.FASTVI_TIME_LIMIT:
        return "the time limit was reached; solve again to go on, or raise time_limit"
    if code == c.FASTVI_STALLED:
        return "no further progress; the problem may have no solution, or tol may be too small"
    if code == c.FASTVI_DIVERGED:
        return "the iterates diverged; the problem may have no solution, or f may not be monotone"
    if code == c.FASTVI_EVALUATION_ERROR:
        return "f failed or was not finite, and shorter steps did not help; try another start"
    if code == c.FASTVI_NULL_ARGUMENT:
        return "a required pointer is NULL"
    if code == c.FASTVI_INVALID:
        return "an argument is not valid"
    if code == c.FASTVI_NOT_FINITE:
        return "the data contain NaN or infinity"
    if code == c.FASTVI_EMPTY_SET:
        return "the set is empty: crossed bounds, or a negative total, radius or slope"
    if code == c.FASTVI_NOT_UPDATABLE:
        return "this solver cannot update that part of its problem"
    if code == c.FASTVI_BUSY:
        return "the solver is already in use; give each thread a solver of its own"
    if code == c.FASTVI_NO_RESULT:
        return "this handle has not solved anything yet"
    if code == c.FASTVI_STRUCT_SIZE:
        return "a structure's size is not set, or it uses fields that the installed fastvi does not know"
    if code == c.FASTVI_NO_MEMORY:
        return "out of memory"
    if code == c.FASTVI_NO_INTERPRETER:
        return "the Python interpreter has been finalised"
    if code == c.FASTVI_PYTHON_ERROR:
        return "Python raised an unexpected exception"
    if code == c.FASTVI_NO_PROBLEM:
        return "this handle holds no problem; load one first"
    return "unknown code"


cdef const char* detail(const c.fastvi_solver* solver) noexcept nogil:
    if solver == NULL:
        return "solver is NULL"
    return (<const Handle*>solver).detail


# Making and ending a handle

cdef int explain(int code, const char* text, char* why, size_t size) noexcept nogil:
    cdef size_t length = 0
    if why != NULL and size:
        while length + 1 < size and text[length]:
            length += 1
        memcpy(why, text, length)
        why[length] = 0
    return code


cdef int begin(const void* source, c.fastvi_solver** solver, char* why, size_t size) noexcept nogil:
    if solver == NULL:
        return explain(c.FASTVI_NULL_ARGUMENT, "solver is NULL", why, size)
    solver[0] = NULL
    if source == NULL:
        return explain(c.FASTVI_NULL_ARGUMENT, "the problem or object is NULL", why, size)
    if not Py_IsInitialized():
        return explain(c.FASTVI_NO_INTERPRETER, message(c.FASTVI_NO_INTERPRETER), why, size)
    return explain(c.FASTVI_OK, "", why, size)


cdef int take_options(
    const c.fastvi_options* given, c.fastvi_options* out, char* why, size_t size
) noexcept nogil:
    c.FASTVI_INIT(out)
    if given != NULL and not read_struct(given, out, sizeof(out[0])):
        return explain(c.FASTVI_STRUCT_SIZE, "options has a wrong size or unknown fields", why, size)
    return c.FASTVI_OK


cdef int check_flags(uint64_t flags) except -1:
    if flags & ~<uint64_t>(c.FASTVI_CHANGING_M | c.FASTVI_CHANGING_ROWS):
        raise ValueError(f"flags has bits that this fastvi does not know: {flags}")
    return 0


cdef Handle* new_handle(owner, Index size) except NULL:
    """Return a handle without a problem, and with room for an answer of this size."""
    cdef Handle* handle = <Handle*>calloc(1, sizeof(Handle) + size * sizeof(double))
    if handle == NULL:
        raise MemoryError
    Py_INCREF(owner)
    handle.owner, handle.w = <PyObject*>owner, <double*>(handle + 1)
    handle.detail = ""
    return handle


cdef int create(
    const c.fastvi_problem* problem, const c.fastvi_options* options, c.fastvi_solver** solver,
    char* why, size_t size,
) noexcept nogil:
    cdef c.fastvi_problem known
    cdef c.fastvi_options chosen
    cdef int code = begin(problem, solver, why, size)
    if code:
        return code
    if not read_struct(problem, &known, sizeof(known)):
        return explain(c.FASTVI_STRUCT_SIZE, "problem has a wrong size or unknown fields", why, size)
    code = take_options(options, &chosen, why, size)
    return code or make_handle(&known, &chosen, NULL, chosen.flags, solver, why, size)


cdef int borrow(void* owner, uint64_t flags, c.fastvi_solver** solver, char* why, size_t size) noexcept nogil:
    return begin(owner, solver, why, size) or make_handle(NULL, NULL, owner, flags, solver, why, size)


cdef int make_handle(
    const c.fastvi_problem* problem, const c.fastvi_options* options, void* borrowed, uint64_t flags,
    c.fastvi_solver** solver, char* why, size_t size,
) noexcept with gil:
    cdef Session session
    cdef Handle* handle
    try:
        check_flags(flags)
        owner = <object>borrowed if borrowed else make_solver(read_problem(problem), read_options(options))
        session = open_session(owner, flags & c.FASTVI_CHANGING_M != 0, flags & c.FASTVI_CHANGING_ROWS != 0)
        if session is None:
            return explain(c.FASTVI_BUSY, message(c.FASTVI_BUSY), why, size)
        handle = new_handle(owner, session.start.shape[0])
    except BaseException as error:
        return translate(error, why, size)
    handle.session, handle.has_problem = <PyObject*>session, True
    solver[0] = <c.fastvi_solver*>handle
    return c.FASTVI_OK


cdef int translate(error, char* why, size_t size) noexcept:
    cdef int code = c.FASTVI_PYTHON_ERROR
    if isinstance(error, (ValueError, TypeError)):
        code = getattr(error, "code", c.FASTVI_INVALID)
    elif isinstance(error, MemoryError):
        code = c.FASTVI_NO_MEMORY
    text = (str(error) or type(error).__name__).encode("ascii", "replace")
    if isinstance(error, KeyboardInterrupt):  # the caller's Python code has still to see it
        PyErr_SetInterrupt()
    return explain(code, text, why, size)


cdef int destroy(c.fastvi_solver* solver) noexcept nogil:
    cdef Handle* handle = <Handle*>solver
    if handle == NULL:
        return c.FASTVI_OK
    if not Py_IsInitialized():
        return c.FASTVI_NO_INTERPRETER
    if exchange(&handle.busy, 1):
        return c.FASTVI_BUSY
    with gil:
        Py_XDECREF(handle.owner)
    free(handle)
    return c.FASTVI_OK


# Using a handle. Nothing below takes the GIL or allocates.

cdef int lock(Handle* handle) noexcept nogil:
    if handle == NULL:
        return c.FASTVI_NULL_ARGUMENT
    if not Py_IsInitialized():
        return c.FASTVI_NO_INTERPRETER
    if exchange(&handle.busy, 1):
        return c.FASTVI_BUSY
    if handle.session == NULL or (<Session>handle.session).acquire():
        return c.FASTVI_OK
    exchange(&handle.busy, 0)
    return c.FASTVI_BUSY


cdef int enter(Handle* handle) noexcept nogil:
    """Begin to work on the present problem."""
    cdef int code = lock(handle)
    if code or handle.has_problem:
        return code
    return leave(handle, refuse(handle, c.FASTVI_NO_PROBLEM, message(c.FASTVI_NO_PROBLEM)))


cdef int enter_to_load(Handle* handle) noexcept nogil:
    cdef int code = lock(handle)
    if code or handle.loads:
        return code
    return leave(handle, refuse(handle, c.FASTVI_NOT_UPDATABLE, "load needs a handle from reserve"))


cdef int leave(Handle* handle, int code) noexcept nogil:
    if handle.session != NULL:
        (<Session>handle.session).release()
    exchange(&handle.busy, 0)
    return code


cdef int adopt(Handle* handle, PyObject* session) noexcept nogil:
    """Turn to a problem just loaded into one of the handle's own sessions, or that has no unknowns."""
    if handle.session != NULL:
        (<Session>handle.session).release()
    if session != NULL:
        (<Session>session).acquire()
        handle.w = (<Session>session).answer
    handle.session, handle.loader, handle.has_problem, handle.has_result = session, NULL, True, False
    handle.law, handle.detail = NULL, ""
    return c.FASTVI_OK


cdef int lose_problem(Handle* handle) noexcept nogil:
    """Memory has run out when the earlier problem was gone already."""
    adopt(handle, NULL)
    handle.has_problem = False
    return refuse(handle, c.FASTVI_NO_MEMORY, "memory ran out halfway, so the handle now holds no problem")


cdef void add_handles(c.fastvi_api* table, create_solver, open_solver) noexcept:
    global make_solver, open_session
    make_solver, open_session = create_solver, open_solver
    table.message, table.detail = message, detail
    table.create, table.borrow, table.destroy = create, borrow, destroy
