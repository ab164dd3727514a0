"""Checking and copying the structures of fastvi.h, without the GIL. `create` and `load` both use this."""

from libc.math cimport INFINITY, isfinite
from libc.stdint cimport INT32_MAX
from libc.stdio cimport snprintf
from libc.string cimport memcpy, memset

from fastvi._core.vectors cimport copy, fill, norm_inf
from fastvi.capi cimport FASTVI_EMPTY_SET, FASTVI_INVALID, FASTVI_NOT_FINITE, FASTVI_NULL_ARGUMENT, FASTVI_OK
from fastvi.capi._projections cimport check_bounds, check_slope

cdef size_t LARGEST_STRUCT = 4096  # a larger size was never set


cdef bint read_struct(const void* given, void* out, size_t known) noexcept nogil:
    """Copy a structure of any version. Fields that it lacks are zero; those that we lack must be."""
    cdef size_t k, size = (<const size_t*>given)[0]
    if size <= sizeof(size_t) or size > LARGEST_STRUCT or size % sizeof(size_t):
        return False
    for k in range(known, size):
        if (<const char*>given)[k]:
            return False
    memset(out, 0, known)
    memcpy(out, given, min(size, known))
    return True


cdef bint are_limits(const double* values, Index size) noexcept nogil:
    """Whether each is a number, or plus infinity for no limit."""
    cdef Index i
    for i in range(size):
        if not values[i] > -INFINITY:
            return False
    return True


cdef int blame(int code, const char* name, const char* fault, char* cause) noexcept nogil:
    snprintf(cause, CAUSE_SIZE, "%s%s", name, fault)
    return code


cdef int check_count(int64_t value, int least, const char* name, char* cause) noexcept nogil:
    if least <= value <= INT32_MAX:
        return FASTVI_OK
    snprintf(
        cause, CAUSE_SIZE, "%s must be from %d to %d, not %lld", name, least, INT32_MAX, <long long>value
    )
    return FASTVI_INVALID


cdef int check_vector(const double* values, Index size, const char* name, char* cause) noexcept nogil:
    if size and values == NULL:
        return blame(FASTVI_NULL_ARGUMENT, name, " is NULL", cause)
    if size and not isfinite(norm_inf(values, size)):
        return blame(FASTVI_NOT_FINITE, name, " contains NaN or infinity", cause)
    return FASTVI_OK


cdef int check_pattern(
    const fastvi_matrix* matrix, Index rows, Index cols, const char* name, char* cause
) noexcept nogil:
    """Sorting is refused, not done, since updates and Jacobians give their values in this order."""
    cdef const int64_t* starts = matrix.indptr
    cdef int64_t last
    cdef Index i, k
    if starts == NULL:
        return blame(FASTVI_NULL_ARGUMENT, name, ".indptr is NULL", cause)
    for i in range(rows):
        if starts[0] or not starts[i] <= starts[i + 1] <= INT32_MAX:
            snprintf(
                cause, CAUSE_SIZE, "%s.indptr must start at zero and never fall, up to at most %d", name,
                INT32_MAX,
            )
            return FASTVI_INVALID
    if starts[rows] and matrix.indices == NULL:
        return blame(FASTVI_NULL_ARGUMENT, name, ".indices is NULL", cause)
    for i in range(rows):
        last = -1
        for k in range(starts[i], starts[i + 1]):
            if not last < matrix.indices[k] < cols:
                snprintf(
                    cause, CAUSE_SIZE, "the indices of row %lld of %s must increase, from 0 to %lld",
                    <long long>i, name, <long long>cols - 1,
                )
                return FASTVI_INVALID
            last = matrix.indices[k]
    return FASTVI_OK


cdef int check_matrix(
    const fastvi_matrix* matrix, Index rows, Index cols, const char* name, char* cause
) noexcept nogil:
    """Nothing of a matrix without rows is read."""
    cdef int code = check_pattern(matrix, rows, cols, name, cause) if rows and is_sparse(matrix) else 0
    if code:
        return code
    cdef Index count = entries_in(matrix, rows, cols)
    if count and matrix.values == NULL:
        return blame(FASTVI_NULL_ARGUMENT, name, ".values is NULL", cause)
    if count and not isfinite(norm_inf(matrix.values, count)):
        return blame(FASTVI_NOT_FINITE, name, ".values contains NaN or infinity", cause)
    return FASTVI_OK


cdef int check_operator(const fastvi_problem* given, char* cause) noexcept nogil:
    cdef bint sparsity = is_sparse(&given.jac_sparsity)
    cdef Index n = given.n
    if given.f == NULL and (given.jac != NULL or sparsity):
        return blame(FASTVI_NULL_ARGUMENT, "f", " is NULL, but jac or jac_sparsity is given", cause)
    if given.f == NULL:
        return check_matrix(&given.M, n, n, "M", cause) or check_vector(given.q, n, "q", cause)
    if given.q != NULL or given.M.values != NULL or given.M.indptr != NULL:
        return blame(FASTVI_INVALID, "", "give either f, or M and q, but not both", cause)
    return check_pattern(&given.jac_sparsity, n, n, "jac_sparsity", cause) if sparsity else FASTVI_OK


cdef int check_box(const fastvi_problem* given, char* cause) noexcept nogil:
    cdef int code = check_bounds(given.lower, given.upper, given.n)
    if code == FASTVI_EMPTY_SET:
        return blame(code, "", "no number lies between lower and upper at some index", cause)
    return blame(code, "", "lower or upper contains NaN", cause) if code else FASTVI_OK


cdef int check_limits(const double* values, Index size, char* cause) noexcept nogil:
    if size and values == NULL:
        return blame(FASTVI_NULL_ARGUMENT, "b_ub", " is NULL", cause)
    if not are_limits(values, size):
        return blame(FASTVI_NOT_FINITE, "b_ub", " contains NaN or minus infinity", cause)
    return FASTVI_OK


cdef int blame_cone(int code, Index k, const char* fault, char* cause) noexcept nogil:
    snprintf(cause, CAUSE_SIZE, "cone %lld %s", <long long>k, fault)
    return code


cdef int check_cones(const fastvi_problem* given, char* cause) noexcept nogil:
    cdef int code
    cdef int64_t i, k, start, end = 0
    if given.cones and (given.cone_starts == NULL or given.cone_sizes == NULL):
        return blame(FASTVI_NULL_ARGUMENT, "cone_starts or cone_sizes", " is NULL", cause)
    for k in range(given.cones):
        start = given.cone_starts[k]
        if not end <= start < given.n:
            return blame_cone(
                FASTVI_INVALID, k, "must have its entry of cone_starts within x, after the last cone", cause
            )
        if not 1 <= given.cone_sizes[k] <= given.n - start:
            return blame_cone(
                FASTVI_INVALID, k, "must have a positive entry of cone_sizes, and end within x", cause
            )
        end, code = start + given.cone_sizes[k], check_slope(given.cone_slopes[k]) if given.cone_slopes else 0
        if code:
            return blame_cone(code, k, "must have its entry of cone_slopes in [0, 1e150)", cause)
        for i in range(start, end):
            if (given.lower and given.lower[i] > -INFINITY) or (given.upper and given.upper[i] < INFINITY):
                return blame_cone(
                    FASTVI_INVALID, k, "has a variable with a finite entry of lower or upper", cause
                )
    return FASTVI_OK


cdef int check_problem(const fastvi_problem* problem, char* cause) noexcept nogil:
    return (
        check_count(problem.n, 1, "n", cause)
        or check_box(problem, cause)
        or check_operator(problem, cause)
        or check_count(problem.m_eq, 0, "m_eq", cause)
        or check_matrix(&problem.A_eq, problem.m_eq, problem.n, "A_eq", cause)
        or check_vector(problem.b_eq, problem.m_eq, "b_eq", cause)
        or check_count(problem.m_ub, 0, "m_ub", cause)
        or check_matrix(&problem.A_ub, problem.m_ub, problem.n, "A_ub", cause)
        or check_limits(problem.b_ub, problem.m_ub, cause)
        or check_count(problem.cones, 0, "cones", cause)
        or check_cones(problem, cause)
    )


# Copying

cdef Index entries_in(const fastvi_matrix* matrix, Index rows, Index cols) noexcept nogil:
    return matrix.indptr[rows] if rows and is_sparse(matrix) else rows * cols


cdef double* copy_vector(const double* values, Index size, double absent, Workspace workspace) noexcept nogil:
    """If `values` is NULL, every entry is `absent`."""
    cdef double* out = workspace.claim_uncleared(size)
    if out != NULL and values == NULL:
        fill(out, absent, size)
    elif out != NULL:
        copy(values, out, size)
    return out


cdef Entries copy_matrix(
    const fastvi_matrix* matrix, Index rows, Index cols, Workspace workspace
) noexcept nogil:
    """A dense matrix stays dense."""
    if rows and is_sparse(matrix):
        return copy_compressed(matrix, rows, cols, workspace)
    return Entries(rows, cols, NULL, NULL, copy_vector(matrix.values, rows * cols, 0, workspace))


cdef Entries copy_compressed(
    const fastvi_matrix* matrix, Index rows, Index cols, Workspace workspace
) noexcept nogil:
    """A dense matrix gives rows that store every entry. It must have at most INT32_MAX."""
    cdef Index k, count = entries_in(matrix, rows, cols)
    cdef int* starts = <int*>workspace.claim_uncleared(rows // 2 + 1)
    cdef int* indices = <int*>workspace.claim_uncleared(count // 2 + 1)
    cdef Entries out = Entries(rows, cols, starts, indices, copy_vector(matrix.values, count, 0, workspace))
    if workspace.exhausted:
        return out
    if rows and is_sparse(matrix):
        for k in range(rows + 1):
            starts[k] = <int>matrix.indptr[k]
        for k in range(count):
            indices[k] = <int>matrix.indices[k]
    else:
        for k in range(rows + 1):
            starts[k] = k * cols
        for k in range(count):
            indices[k] = k if k < cols else indices[k - cols]
    return out
