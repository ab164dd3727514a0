from fastvi._core.base cimport Index

cdef void recur(
    const double* terms, const double* scales, const double* shares, double last, double* out, Index step,
    Index count,
) noexcept nogil
cdef Index count_outside(
    const double* x, const double* lower, const double* upper, Index stride, Index count
) noexcept nogil
cdef void mark_resting(
    const double* x, const double* lower, const double* upper, Index stride, char* out, Index count
) noexcept nogil
cdef Index count_pulled(
    const double* x, const double* f, const double* lower, const double* upper, Index stride, Index count
) noexcept nogil
