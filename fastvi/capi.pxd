# fastvi's C interface for Cython; fastvi.h says what each part does. Compile with fastvi.get_include().

from libc.stdint cimport int64_t, uint64_t


cdef extern from "fastvi.h" nogil:
    enum:
        FASTVI_API_VERSION
        FASTVI_CHANGING_M
        FASTVI_CHANGING_ROWS

    enum:
        FASTVI_OK
        FASTVI_MAX_ITER
        FASTVI_TIME_LIMIT
        FASTVI_STALLED
        FASTVI_DIVERGED
        FASTVI_EVALUATION_ERROR
        FASTVI_NULL_ARGUMENT
        FASTVI_INVALID
        FASTVI_NOT_FINITE
        FASTVI_EMPTY_SET
        FASTVI_NOT_UPDATABLE
        FASTVI_BUSY
        FASTVI_NO_RESULT
        FASTVI_STRUCT_SIZE
        FASTVI_NO_MEMORY
        FASTVI_NO_INTERPRETER
        FASTVI_PYTHON_ERROR
        FASTVI_NO_PROBLEM

    # A macro: pass the address of a structure itself, not a void pointer.
    void FASTVI_INIT(...)

    ctypedef struct fastvi_solver

    ctypedef int (*fastvi_function)(int64_t n, const double* x, double* out, void* data) noexcept nogil

    ctypedef struct fastvi_matrix:
        const double* values
        const int64_t* indptr
        const int64_t* indices

    ctypedef struct fastvi_problem:
        size_t size
        int64_t n
        fastvi_matrix M
        const double* q
        fastvi_function f
        fastvi_function jac
        fastvi_matrix jac_sparsity
        void* data
        const double* lower
        const double* upper
        int64_t m_eq
        fastvi_matrix A_eq
        const double* b_eq
        int64_t m_ub
        fastvi_matrix A_ub
        const double* b_ub
        int64_t cones
        const int64_t* cone_starts
        const int64_t* cone_sizes
        const double* cone_slopes

    ctypedef struct fastvi_options:
        size_t size
        const char* method
        double tol
        double time_limit
        int64_t max_iter
        int64_t threads
        uint64_t flags

    ctypedef struct fastvi_data:
        size_t size
        const double* q
        const double* b_eq
        const double* b_ub
        const double* lower
        const double* upper
        const double* M
        const double* A_eq
        const double* A_ub
        const double* mu

    ctypedef struct fastvi_shape:
        size_t size
        int64_t n
        int64_t m_eq
        int64_t m_ub
        int64_t M_entries
        int64_t A_eq_entries
        int64_t A_ub_entries

    ctypedef struct fastvi_info:
        size_t size
        int64_t status
        double residual
        int64_t nit
        int64_t nfev

    ctypedef struct fastvi_contact:
        size_t size
        int64_t contacts
        int64_t dimension
        const double* mu
        fastvi_matrix W
        const double* q
        int64_t dofs
        fastvi_matrix M
        fastvi_matrix H
        const double* f
        const double* w
        int64_t relaxed

    ctypedef struct fastvi_capacity:
        size_t size
        int64_t n
        int64_t m
        int64_t entries
        int64_t factor_entries

    ctypedef struct fastvi_api:
        int64_t version
        const char* (*message)(int code) noexcept nogil
        const char* (*detail)(const fastvi_solver* solver) noexcept nogil
        int (*create)(
            const fastvi_problem* problem, const fastvi_options* options, fastvi_solver** solver,
            char* why, size_t why_size,
        ) noexcept nogil
        int (*borrow)(
            void* object, uint64_t flags, fastvi_solver** solver, char* why, size_t why_size
        ) noexcept nogil
        int (*destroy)(fastvi_solver* solver) noexcept nogil
        int (*shape)(fastvi_solver* solver, fastvi_shape* shape) noexcept nogil
        int (*update)(fastvi_solver* solver, const fastvi_data* data) noexcept nogil
        int (*solve)(fastvi_solver* solver) noexcept nogil
        int (*solve_from)(
            fastvi_solver* solver, const double* x, const double* y, const double* z
        ) noexcept nogil
        int (*reset)(fastvi_solver* solver) noexcept nogil
        int (*result)(
            fastvi_solver* solver, double* x, double* y, double* z, fastvi_info* info
        ) noexcept nogil
        int (*project_box)(
            int64_t n, const double* v, const double* lower, const double* upper, double* out
        ) noexcept nogil
        int (*project_orthant)(int64_t n, const double* v, double* out) noexcept nogil
        int (*project_simplex)(int64_t n, const double* v, double total, double* out) noexcept nogil
        int (*project_simplices)(
            int64_t count, const double* v, const int64_t* sizes, const double* totals, double* out
        ) noexcept nogil
        int (*project_ball)(
            int64_t n, const double* v, const double* center, double radius, double* out
        ) noexcept nogil
        int (*project_cone)(int64_t n, const double* v, double slope, double* out) noexcept nogil
        int (*reserve)(
            const fastvi_capacity* capacity, const fastvi_options* options, fastvi_solver** solver,
            char* why, size_t why_size,
        ) noexcept nogil
        int (*load)(fastvi_solver* solver, const fastvi_problem* problem) noexcept nogil
        int (*load_contact)(fastvi_solver* solver, const fastvi_contact* contact) noexcept nogil
        int (*velocities)(fastvi_solver* solver, double* u, double* v, double* error) noexcept nogil


cdef extern from "fastvi.h":
    const fastvi_api* fastvi_import() except NULL
    const fastvi_api* fastvi_import_version(int64_t version) except NULL
