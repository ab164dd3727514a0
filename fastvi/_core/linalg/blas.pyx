"""Every call to BLAS, so that its integer type is named once. Matrices here are column-major."""

from scipy.linalg.cython_blas cimport dgemv

ctypedef int blas_int


cdef void gemv(
    bint transpose, Index rows, Index cols, double scale, const double* a, Index stride,
    const double* x, double* out,
) noexcept nogil:
    """out += scale * (a.T if transpose else a) @ x"""
    cdef blas_int m = rows, n = cols, lda = stride, unit = 1
    cdef double one = 1
    cdef char mode = c"T" if transpose else c"N"
    dgemv(&mode, &m, &n, &scale, <double*>a, &lda, <double*>x, &unit, &one, out, &unit)
