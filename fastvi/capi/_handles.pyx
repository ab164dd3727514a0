"""The functions of fastvi.h that work on a solver, and the table that holds them all."""

from cpython.exc cimport PyErr_SetInterrupt
from cpython.object cimport PyObject
from cpython.pycapsule cimport PyCapsule_New
from cpython.ref cimport Py_INCREF, Py_XDECREF
from libc.math cimport isfinite
from libc.stdint cimport uint64_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, memset

from fastvi cimport capi as c
from fastvi._core.base cimport (
    DIVERGED, EVALUATION_ERROR, MAX_ITER, SOLVED, TIME_LIMIT, Index, Outcome, exchange, first,
)
from fastvi.capi._inputs cimport are_limits, read_options, read_problem, read_struct
from fastvi.capi._projections cimport add_projections, check_bounds
from fastvi._core.engine.changing_rows cimport ChangingRows
from fastvi._core.engine.session cimport Session
from fastvi._core.vectors cimport clear, copy, norm_inf


cdef extern from "Python.h" nogil:
    bint Py_IsInitialized()

cdef struct Handle:
    PyObject* owner  # the Solver, which keeps the session alive
    PyObject* session
    long busy  # apart from the session's flag, which other handles and Python also set
    const char* detail
    bint has_result
    c.fastvi_info info
    double* w  # a copy of the answer, which a solve from Python leaves alone

cdef const char* ILL_CONDITIONED = "ill-conditioned, or one of many solutions; x may have few right digits"
cdef c.fastvi_api table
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


cdef int create(
    const c.fastvi_problem* problem, const c.fastvi_options* options, c.fastvi_solver** solver,
    char* why, size_t size,
) noexcept nogil:
    cdef c.fastvi_problem known
    cdef c.fastvi_options chosen
    cdef int code = begin(problem, solver, why, size)
    if code:
        return code
    c.FASTVI_INIT(&chosen)
    if not read_struct(problem, &known, sizeof(known)):
        return explain(c.FASTVI_STRUCT_SIZE, "problem has a wrong size or unknown fields", why, size)
    if options != NULL and not read_struct(options, &chosen, sizeof(chosen)):
        return explain(c.FASTVI_STRUCT_SIZE, "options has a wrong size or unknown fields", why, size)
    return make_handle(&known, &chosen, NULL, chosen.flags, solver, why, size)


cdef int borrow(void* owner, uint64_t flags, c.fastvi_solver** solver, char* why, size_t size) noexcept nogil:
    return begin(owner, solver, why, size) or make_handle(NULL, NULL, owner, flags, solver, why, size)


cdef int make_handle(
    const c.fastvi_problem* problem, const c.fastvi_options* options, void* borrowed, uint64_t flags,
    c.fastvi_solver** solver, char* why, size_t size,
) noexcept with gil:
    cdef Session session
    cdef Handle* handle
    try:
        if flags & ~<uint64_t>(c.FASTVI_CHANGING_M | c.FASTVI_CHANGING_ROWS):
            raise ValueError(f"flags has bits that this fastvi does not know: {flags}")
        owner = <object>borrowed if borrowed else make_solver(read_problem(problem), read_options(options))
        session = open_session(owner, flags & c.FASTVI_CHANGING_M != 0, flags & c.FASTVI_CHANGING_ROWS != 0)
        if session is None:
            return explain(c.FASTVI_BUSY, message(c.FASTVI_BUSY), why, size)
        handle = <Handle*>calloc(1, sizeof(Handle) + session.start.shape[0] * sizeof(double))
        if handle == NULL:
            raise MemoryError
    except BaseException as error:
        return translate(error, why, size)
    Py_INCREF(owner)
    handle.owner, handle.session, handle.w = <PyObject*>owner, <PyObject*>session, <double*>(handle + 1)
    handle.detail = ""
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

cdef int enter(Handle* handle) noexcept nogil:
    if handle == NULL:
        return c.FASTVI_NULL_ARGUMENT
    if not Py_IsInitialized():
        return c.FASTVI_NO_INTERPRETER
    if exchange(&handle.busy, 1):
        return c.FASTVI_BUSY
    if (<Session>handle.session).acquire():
        return c.FASTVI_OK
    exchange(&handle.busy, 0)
    return c.FASTVI_BUSY


cdef int leave(Handle* handle, int code) noexcept nogil:
    (<Session>handle.session).release()
    exchange(&handle.busy, 0)
    return code


cdef inline int refuse(Handle* handle, int code, const char* cause) noexcept nogil:
    handle.detail = cause
    return code


cdef int check_finite(Handle* handle, const double* values, Index n, const char* cause) noexcept nogil:
    if values == NULL or n == 0 or isfinite(norm_inf(values, n)):
        return c.FASTVI_OK
    return refuse(handle, c.FASTVI_NOT_FINITE, cause)


cdef int write_struct(Handle* handle, const void* source, size_t known, void* out) noexcept nogil:
    """Fill a structure of any version, all but its leading size. Fields from a later one become zero."""
    cdef size_t size = (<size_t*>out)[0], skip = sizeof(size_t)
    if size <= skip or size > 4096:
        return refuse(handle, c.FASTVI_STRUCT_SIZE, "the size of the structure to fill is not set")
    memset(<char*>out + skip, 0, size - skip)
    memcpy(<char*>out + skip, <const char*>source + skip, min(size, known) - skip)
    return c.FASTVI_OK


cdef int shape(c.fastvi_solver* solver, c.fastvi_shape* out) noexcept nogil:
    cdef Handle* handle = <Handle*>solver
    return enter(handle) or leave(handle, write_shape(handle, <Session>handle.session, out))


cdef int write_shape(Handle* handle, Session session, c.fastvi_shape* out) noexcept nogil:
    cdef c.fastvi_shape sizes
    if out == NULL:
        return refuse(handle, c.FASTVI_NULL_ARGUMENT, "shape is NULL")
    sizes.n, sizes.m_eq, sizes.m_ub = session.n, session.m_eq, session.m_ub
    sizes.M_entries = session.values.shape[0]
    sizes.A_eq_entries = 0 if session.rows is None else session.rows.eq.shape[0]
    sizes.A_ub_entries = 0 if session.rows is None else session.rows.ub.shape[0]
    return write_struct(handle, &sizes, sizeof(sizes), out)


cdef int update(c.fastvi_solver* solver, const c.fastvi_data* data) noexcept nogil:
    cdef Handle* handle = <Handle*>solver
    return enter(handle) or leave(handle, take_data(handle, <Session>handle.session, data))


cdef int take_data(Handle* handle, Session session, const c.fastvi_data* given) noexcept nogil:
    cdef c.fastvi_data data
    if given == NULL:
        return refuse(handle, c.FASTVI_NULL_ARGUMENT, "data is NULL")
    if not read_struct(given, &data, sizeof(data)):
        return refuse(handle, c.FASTVI_STRUCT_SIZE, "data has a wrong size or unknown fields")
    cdef int code = check_data(handle, session, &data)
    if code:
        return code
    overwrite(data.q, first(session.q), session.n)
    overwrite(data.b_eq, first(session.rhs), session.m_eq)
    if session.m_ub:
        overwrite(data.b_ub, &session.rhs[session.m_eq], session.m_ub)
    overwrite(data.lower, first(session.lower), session.n)
    overwrite(data.upper, first(session.upper), session.n)
    overwrite(data.M, first(session.values), session.values.shape[0])
    if session.rows is not None:
        overwrite(data.A_eq, first(session.rows.eq), session.rows.eq.shape[0])
        overwrite(data.A_ub, first(session.rows.ub), session.rows.ub.shape[0])
    session.take_new_data(data.M != NULL or data.A_eq != NULL or data.A_ub != NULL)
    return c.FASTVI_OK


cdef inline void overwrite(const double* source, const double* buffer, Index n) noexcept nogil:
    if source != NULL and buffer != NULL:
        copy(source, <double*>buffer, n)


cdef int check_data(Handle* handle, Session session, const c.fastvi_data* data) noexcept nogil:
    cdef int code, fixed = c.FASTVI_NOT_UPDATABLE
    if data.q != NULL and not session.q.shape[0]:
        return refuse(handle, fixed, "q can be updated only if f is affine")
    if data.M != NULL and not session.values.shape[0]:
        return refuse(handle, fixed, "M can be updated only if f is affine and FASTVI_CHANGING_M was set")
    if data.lower != NULL or data.upper != NULL:
        if not session.lower.shape[0]:
            return refuse(handle, fixed, "lower and upper can be updated only on a box without a penalty")
        code = check_bounds(
            data.lower if data.lower != NULL else first(session.lower),
            data.upper if data.upper != NULL else first(session.upper),
            session.n,
        )
        if code == c.FASTVI_NOT_FINITE:
            return refuse(handle, code, "lower or upper contains NaN")
        if code:
            return refuse(handle, code, "no number lies between lower and upper at some index")
    if data.b_ub != NULL and not are_limits(data.b_ub, session.m_ub):
        return refuse(handle, c.FASTVI_NOT_FINITE, "b_ub contains NaN or minus infinity")
    return (
        check_finite(handle, data.q, session.n, "q contains NaN or infinity")
        or check_finite(handle, data.b_eq, session.m_eq, "b_eq contains NaN or infinity")
        or check_finite(handle, data.M, session.values.shape[0], "M contains NaN or infinity")
        or check_rows(handle, session, session.rows, data)
    )


cdef int check_rows(
    Handle* handle, Session session, ChangingRows rows, const c.fastvi_data* data
) noexcept nogil:
    """A matrix without rows has no values to read, and so takes any pointer."""
    if data.A_eq != NULL and session.m_eq and (rows is None or not rows.takes_eq):
        return refuse(handle, c.FASTVI_NOT_UPDATABLE, "A_eq can be updated only with FASTVI_CHANGING_ROWS")
    if data.A_ub != NULL and session.m_ub and (rows is None or not rows.takes_ub):
        return refuse(handle, c.FASTVI_NOT_UPDATABLE, "A_ub can be updated only with FASTVI_CHANGING_ROWS")
    if rows is None:
        return c.FASTVI_OK
    return (
        check_finite(handle, data.A_eq, rows.eq.shape[0], "A_eq contains NaN or infinity")
        or check_finite(handle, data.A_ub, rows.ub.shape[0], "A_ub contains NaN or infinity")
    )


cdef int solve(c.fastvi_solver* solver) noexcept nogil:
    cdef Handle* handle = <Handle*>solver
    return enter(handle) or leave(handle, run(handle, <Session>handle.session))


cdef int solve_from(
    c.fastvi_solver* solver, const double* x, const double* y, const double* z
) noexcept nogil:
    cdef Handle* handle = <Handle*>solver
    return enter(handle) or leave(handle, run_from(handle, <Session>handle.session, x, y, z))


cdef int run_from(
    Handle* handle, Session session, const double* x, const double* y, const double* z
) noexcept nogil:
    if x == NULL:
        return refuse(handle, c.FASTVI_NULL_ARGUMENT, "x is NULL")
    cdef int code = (
        check_finite(handle, x, session.n, "x contains NaN or infinity")
        or check_finite(handle, y, session.m_eq, "y contains NaN or infinity")
        or check_finite(handle, z, session.m_ub, "z contains NaN or infinity")
    )
    if code:
        return code
    cdef double* multipliers = handle.w + session.n  # the solve is about to replace them
    clear(multipliers, session.m_eq + session.m_ub)
    overwrite(y, multipliers, session.m_eq)
    overwrite(z, multipliers + session.m_eq, session.m_ub)
    session.set_start(x, multipliers)
    return run(handle, session)


cdef int run(Handle* handle, Session session) noexcept nogil:
    cdef int code = status_code(session.solve(True))
    if code == c.FASTVI_OK:
        handle.detail = ""
        if session.engine.ill_conditioned:
            handle.detail = ILL_CONDITIONED
    copy(session.engine.w, handle.w, session.start.shape[0])
    handle.info.status, handle.info.residual = code, session.engine.residual
    handle.info.nit, handle.info.nfev, handle.has_result = session.engine.nit, session.engine.nfev(), True
    return code


cdef int status_code(Outcome outcome) noexcept nogil:
    """Certificates need Python, so a suspicion that there is no solution counts as a stall."""
    if outcome == SOLVED:
        return c.FASTVI_OK
    if outcome == MAX_ITER:
        return c.FASTVI_MAX_ITER
    if outcome == TIME_LIMIT:
        return c.FASTVI_TIME_LIMIT
    if outcome == DIVERGED:
        return c.FASTVI_DIVERGED
    return c.FASTVI_EVALUATION_ERROR if outcome == EVALUATION_ERROR else c.FASTVI_STALLED


cdef int reset(c.fastvi_solver* solver) noexcept nogil:
    cdef Handle* handle = <Handle*>solver
    cdef int code = enter(handle)
    if code:
        return code
    (<Session>handle.session).forget()
    return leave(handle, c.FASTVI_OK)


cdef int result(c.fastvi_solver* solver, double* x, double* y, double* z, c.fastvi_info* info) noexcept nogil:
    cdef Handle* handle = <Handle*>solver
    return enter(handle) or leave(handle, write_result(handle, <Session>handle.session, x, y, z, info))


cdef int write_result(
    Handle* handle, Session session, double* x, double* y, double* z, c.fastvi_info* info
) noexcept nogil:
    if not handle.has_result:
        return refuse(handle, c.FASTVI_NO_RESULT, message(c.FASTVI_NO_RESULT))
    if info != NULL and write_struct(handle, &handle.info, sizeof(handle.info), info):
        return c.FASTVI_STRUCT_SIZE
    overwrite(handle.w, x, session.n)
    overwrite(handle.w + session.n, y, session.m_eq)
    overwrite(handle.w + session.n + session.m_eq, z, session.m_ub)
    return c.FASTVI_OK


def export(create_solver, open_solver):
    """The table's capsule.

    `create_solver(parts, options)` makes a Solver. `open_solver(solver, matrix, rows)` gives its session, or
    None if that is busy.
    """
    global make_solver, open_session
    make_solver, open_session = create_solver, open_solver
    table.version, table.message, table.detail = c.FASTVI_API_VERSION, message, detail
    table.create, table.borrow, table.destroy = create, borrow, destroy
    table.shape, table.update, table.result = shape, update, result
    table.solve, table.solve_from, table.reset = solve, solve_from, reset
    add_projections(&table)
    return PyCapsule_New(&table, "fastvi.capi._table", NULL)
