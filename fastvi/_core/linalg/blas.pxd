from fastvi._core.base cimport Index

cdef void gemv(
    bint transpose, Index rows, Index cols, double scale, const double* a, Index stride,
    const double* x, double* out,
) noexcept nogil
cdef bint getrf(Index size, double* a, int* swaps) noexcept nogil
cdef void getrs(bint transpose, Index size, const double* a, const int* swaps, double* v) noexcept nogil
