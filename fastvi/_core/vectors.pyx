"""Vector kernels. A `metric` is a diagonal D, or NULL for the identity. An output may be an input."""

from cpython.buffer cimport PyBUF_ANY_CONTIGUOUS, PyBuffer_Release, PyObject_GetBuffer
from libc.math cimport isfinite, sqrt
from libc.stdint cimport int64_t

from fastvi._core.base cimport from_ordered_bits, magnitude_bits, vectorised

cdef Index LONG = 128  # entries, from which a loop is worth splitting


cdef void fill(double* out, double value, Index n) noexcept nogil:
    cdef Index i
    for i in range(n):
        out[i] = value


cdef void rescale(const double* v, double scale, double* out, Index n) noexcept nogil:
    """out = scale * v"""
    cdef Index i
    for i in range(n):
        out[i] = scale * v[i]


cdef vectorised add_scaled_loop(
    const double* x, double scale, const double* metric, const double* v, double* out, Index n
) noexcept nogil:
    cdef Index i
    if metric == NULL and out == x:  # Clang 14 runs scalar code on arrays that overlap, even exactly.
        for i in range(n):
            out[i] += scale * v[i]
    elif metric == NULL:
        for i in range(n):
            out[i] = x[i] + scale * v[i]
    else:
        for i in range(n):
            out[i] = x[i] + scale * metric[i] * v[i]


cdef void add_scaled(
    const double* x, double scale, const double* metric, const double* v, double* out, Index n
) noexcept nogil:
    """out = x + scale * D v"""
    add_scaled_loop(x, scale, metric, v, out, n)


cdef vectorised multiply_add_loop(
    const double* a, const double* x, const double* q, double* out, Index n
) noexcept nogil:
    cdef Index i
    for i in range(n):
        out[i] = a[i] * x[i] + q[i]


cdef void multiply_add(
    const double* a, const double* x, const double* q, double* out, Index n
) noexcept nogil:
    """out = a * x + q"""
    multiply_add_loop(a, x, q, out, n)


cdef vectorised dot_loop(
    const double* a, const double* b, const double* divisor, Index n, double* out
) noexcept nogil:
    cdef Index i
    cdef double total = 0
    if divisor == NULL:
        for i in range(n):
            total += a[i] * b[i]
    else:
        for i in range(n):
            total += a[i] * b[i] / divisor[i]
    out[0] = total


cdef double dot(const double* a, const double* b, Index n) noexcept nogil:
    cdef double total
    dot_loop(a, b, NULL, n, &total)
    return total


cdef double inner(const double* a, const double* b, const double* metric, Index n) noexcept nogil:
    """a' inv(D) b"""
    cdef double total
    dot_loop(a, b, metric, n, &total)
    return total


cdef double square(const double* v, const double* metric, Index n) noexcept nogil:
    """v' inv(D) v"""
    return inner(v, v, metric, n)


cdef vectorised norm_inf_loop(const double* v, Index n, double* out) noexcept nogil:
    """Four quarters go side by side, since each maximum must wait for the one before."""
    cdef Index i, quarter = n // 4 if n >= LONG else 0
    cdef int64_t a = 0, b = 0, c = 0, d = 0
    for i in range(quarter):
        a, b = max(a, magnitude_bits(v[i])), max(b, magnitude_bits(v[i + quarter]))
        c, d = max(c, magnitude_bits(v[i + 2 * quarter])), max(d, magnitude_bits(v[i + 3 * quarter]))
    for i in range(4 * quarter, n):
        a = max(a, magnitude_bits(v[i]))
    out[0] = from_ordered_bits(max(a, b, c, d))


cdef double norm_inf(const double* v, Index n) noexcept nogil:
    """The largest magnitude; NaN if any entry is NaN."""
    cdef double largest
    norm_inf_loop(v, n, &largest)
    return largest


cdef double norm_2(const double* v, Index n) noexcept nogil:
    """The Euclidean norm, also where its square would overflow or underflow."""
    cdef Index i
    cdef double ratio, total = dot(v, v, n)
    if 1e-280 < total < 1e280:
        return sqrt(total)
    cdef double largest = norm_inf(v, n)
    if largest == 0 or not isfinite(largest):
        return largest
    total = 0
    for i in range(n):
        ratio = v[i] / largest
        total += ratio * ratio
    return largest * sqrt(total)


cdef vectorised secant_loop(
    const double* x0, const double* x1, const double* f0, const double* f1, const double* metric,
    Index n, Secant* out,
) noexcept nogil:
    cdef Index i
    cdef double dx, df, dx_dx = 0, dx_df = 0, df_df = 0
    if metric == NULL:
        for i in range(n):
            dx, df = x1[i] - x0[i], f1[i] - f0[i]
            dx_dx += dx * dx
            dx_df += dx * df
            df_df += df * df
    else:
        for i in range(n):
            dx, df = x1[i] - x0[i], f1[i] - f0[i]
            dx_dx += dx * dx / metric[i]
            dx_df += dx * df
            df_df += df * df * metric[i]
    out.dx_dx, out.dx_df, out.df_df = dx_dx, dx_df, df_df


cdef Secant secant(
    const double* x0, const double* x1, const double* f0, const double* f1, const double* metric, Index n
) noexcept nogil:
    cdef Secant result
    secant_loop(x0, x1, f0, f1, metric, n, &result)
    return result


def largest_magnitude(array):
    """Of a float64 array that is contiguous in either order; NaN if it has one."""
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_ANY_CONTIGUOUS)
    cdef double largest = norm_inf(<const double*>view.buf, view.len // sizeof(double))
    PyBuffer_Release(&view)
    return largest
