"""The functions of fastvi.h that work on a handle's present problem. They never take the GIL.

A problem without unknowns has no session, so each function first sees to that case.
"""

from libc.math cimport isfinite
from libc.string cimport memcpy, memset

from fastvi cimport capi as c
from fastvi._core.base cimport (
    DIVERGED, EVALUATION_ERROR, MAX_ITER, RAISED, SOLVED, TIME_LIMIT, Index, Outcome, first,
)
from fastvi._core.engine.loader cimport Loader
from fastvi._core.engine.session cimport Session
from fastvi._core.matrices.loaded cimport Entries, stored_count
from fastvi._core.vectors cimport clear, copy, norm_inf
from fastvi.capi._checks cimport are_limits, read_struct
from fastvi.capi._handles cimport Handle, enter, leave, lose_problem, message, refuse
from fastvi.capi._projections cimport check_bounds, check_slopes

cdef const char* ILL_CONDITIONED = "ill-conditioned, or one of many solutions; x may have few right digits"
cdef const char* SHORT_OF_MEMORY = "there was not enough memory for all the stages of the method"

# The buffer of the values of A_eq or A_ub.
cdef struct RowValues:
    bint updatable
    const double* values
    Index size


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


cdef RowValues row_values(Handle* handle, Session session, bint equalities) noexcept nogil:
    """A matrix without rows has no values to read, and so takes any pointer."""
    cdef Entries given
    if handle.loader != NULL:
        given = (<Loader>handle.loader).contents.A if equalities else (<Loader>handle.loader).contents.C
        return RowValues(True, given.values, stored_count(given))
    if session.rows is None:
        return RowValues((session.m_eq if equalities else session.m_ub) == 0, NULL, 0)
    if equalities:
        return RowValues(session.rows.takes_eq, first(session.rows.eq), session.rows.eq.shape[0])
    return RowValues(session.rows.takes_ub, first(session.rows.ub), session.rows.ub.shape[0])


cdef int shape(c.fastvi_solver* solver, c.fastvi_shape* out) noexcept nogil:
    cdef Handle* handle = <Handle*>solver
    return enter(handle) or leave(handle, write_shape(handle, <Session>handle.session, out))


cdef int write_shape(Handle* handle, Session session, c.fastvi_shape* out) noexcept nogil:
    cdef c.fastvi_shape sizes
    if out == NULL:
        return refuse(handle, c.FASTVI_NULL_ARGUMENT, "shape is NULL")
    c.FASTVI_INIT(&sizes)
    if handle.session != NULL:
        sizes.n, sizes.m_eq, sizes.m_ub = session.n, session.m_eq, session.m_ub
        sizes.M_entries = session.values.shape[0]
        sizes.A_eq_entries = row_values(handle, session, True).size
        sizes.A_ub_entries = row_values(handle, session, False).size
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
    if handle.session == NULL:
        return c.FASTVI_OK
    cdef RowValues eq = row_values(handle, session, True), ub = row_values(handle, session, False)
    cdef int code = check_data(handle, session, &data) or check_rows(handle, eq, ub, &data)
    if code:
        return code
    overwrite(data.q, first(session.q), session.n)
    overwrite(data.b_eq, first(session.rhs), session.m_eq)
    if session.m_ub:
        overwrite(data.b_ub, &session.rhs[session.m_eq], session.m_ub)
    overwrite(data.lower, first(session.lower), session.n)
    overwrite(data.upper, first(session.upper), session.n)
    overwrite(data.M, first(session.values), session.values.shape[0])
    overwrite(data.mu, first(session.slopes), session.slopes.shape[0])
    overwrite(data.A_eq, eq.values, eq.size)
    overwrite(data.A_ub, ub.values, ub.size)
    cdef bint matrices = data.M != NULL or data.A_eq != NULL or data.A_ub != NULL
    if handle.loader == NULL:
        session.take_new_data(matrices)
    elif not (<Loader>handle.loader).take_new_data(matrices, data.lower != NULL or data.upper != NULL):
        return lose_problem(handle)
    return c.FASTVI_OK


cdef inline void overwrite(const double* source, const double* buffer, Index n) noexcept nogil:
    if source != NULL and buffer != NULL:
        copy(source, <double*>buffer, n)


cdef int check_data(Handle* handle, Session session, const c.fastvi_data* data) noexcept nogil:
    cdef int code, fixed = c.FASTVI_NOT_UPDATABLE
    if data.mu != NULL and not session.slopes.shape[0]:
        return refuse(handle, fixed, "mu can be updated only in a contact problem")
    code = check_slopes(data.mu, session.slopes.shape[0] if data.mu else 0)
    if code:
        return refuse(handle, code, "each entry of mu must lie in [0, 1e150)")
    if session.slopes.shape[0] and not session.q.shape[0] and (data.q != NULL or data.M != NULL):
        return refuse(handle, fixed, "only mu can be updated in a global contact problem; load it again")
    if data.q != NULL and not session.q.shape[0]:
        return refuse(handle, fixed, "q can be updated only if f is affine")
    if data.M != NULL and not session.values.shape[0] and handle.loader == NULL:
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
    )


cdef int check_rows(Handle* handle, RowValues eq, RowValues ub, const c.fastvi_data* data) noexcept nogil:
    if data.A_eq != NULL and not eq.updatable:
        return refuse(handle, c.FASTVI_NOT_UPDATABLE, "A_eq can be updated only with FASTVI_CHANGING_ROWS")
    if data.A_ub != NULL and not ub.updatable:
        return refuse(handle, c.FASTVI_NOT_UPDATABLE, "A_ub can be updated only with FASTVI_CHANGING_ROWS")
    return (
        check_finite(handle, data.A_eq, eq.size, "A_eq contains NaN or infinity")
        or check_finite(handle, data.A_ub, ub.size, "A_ub contains NaN or infinity")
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
    if handle.session == NULL:
        return run(handle, session)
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
    if handle.session == NULL:
        c.FASTVI_INIT(&handle.info)
        handle.has_result, handle.detail = True, ""
        return c.FASTVI_OK
    if handle.loader != NULL and session.engine.short_of_memory:  # The stages that went without try again.
        if not (<Loader>handle.loader).take_new_data(True, False):
            return lose_problem(handle)
    cdef Outcome outcome = session.solve(True)
    if outcome == RAISED:  # With no Python in the solve, this means that no stage could be loaded.
        handle.has_result = False
        return refuse(handle, c.FASTVI_NO_MEMORY, SHORT_OF_MEMORY)
    cdef int code = status_code(outcome)
    if code == c.FASTVI_OK:
        handle.detail = ""
        if session.engine.ill_conditioned:
            handle.detail = ILL_CONDITIONED
    elif session.engine.short_of_memory:
        handle.detail = SHORT_OF_MEMORY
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
    if handle.session != NULL:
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
    if handle.session == NULL:
        return c.FASTVI_OK
    overwrite(handle.w, x, session.n)
    overwrite(handle.w + session.n, y, session.m_eq)
    overwrite(handle.w + session.n + session.m_eq, z, session.m_ub)
    return c.FASTVI_OK


cdef void add_solving(fastvi_api* table) noexcept nogil:
    table.shape, table.update, table.result = shape, update, result
    table.solve, table.solve_from, table.reset = solve, solve_from, reset
