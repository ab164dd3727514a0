from libc.string cimport memcpy, memset

from fastvi._core.base cimport Index

# How the operator changed between two points, in a metric D.
cdef struct Secant:
    double dx_dx  # dx' inv(D) dx
    double dx_df  # dx' df
    double df_df  # df' D df

cdef void fill(double* out, double value, Index n) noexcept nogil
cdef void rescale(const double* v, double scale, double* out, Index n) noexcept nogil
cdef void add_scaled(
    const double* x, double scale, const double* metric, const double* v, double* out, Index n
) noexcept nogil
cdef void multiply_add(const double* a, const double* x, const double* q, double* out, Index n) noexcept nogil
cdef double dot(const double* a, const double* b, Index n) noexcept nogil
cdef double inner(const double* a, const double* b, const double* metric, Index n) noexcept nogil
cdef double square(const double* v, const double* metric, Index n) noexcept nogil
cdef double norm_inf(const double* v, Index n) noexcept nogil
cdef double norm_2(const double* v, Index n) noexcept nogil
cdef Secant secant(
    const double* x0, const double* x1, const double* f0, const double* f1, const double* metric, Index n
) noexcept nogil


cdef inline void copy(const double* source, double* out, Index n) noexcept nogil:
    if n and source != out:
        memcpy(out, source, n * sizeof(double))


cdef inline void clear(double* out, Index n) noexcept nogil:
    if n:
        memset(out, 0, n * sizeof(double))


cdef inline void axpy(double scale, const double* v, double* out, Index n) noexcept nogil:
    add_scaled(out, scale, NULL, v, out, n)


cdef inline void subtract(const double* a, const double* b, double* out, Index n) noexcept nogil:
    add_scaled(a, -1.0, NULL, b, out, n)


cdef inline double noise(Index i, Index seed) noexcept nogil:
    """A fixed number of either sign and of size 0.5 to 1, for probing an operator reproducibly."""
    cdef unsigned long long state = (i + 1 + (<unsigned long long>seed << 40)) * 0x9E3779B97F4A7C15ULL
    state = (state ^ (state >> 31)) * 0xD6E8FEB86659FD93ULL
    cdef double size = 0.5 + <double>((state >> 32) & 0xFFFFF) / 0x200000
    return size if state >> 63 else -size
