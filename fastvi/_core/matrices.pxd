from fastvi._core.base cimport Index, Span


cdef class Matrix:
    cdef readonly Index rows, cols
    cdef bint splits  # whether a product may cover only some columns, and run on any thread

    cdef void add_product(self, double scale, const double* x, double* out, Span columns) noexcept nogil
    cdef void add_transposed(self, double scale, const double* v, double* out, Span columns) noexcept nogil
    cdef void add_magnitude(self, bint transpose, const double* x, double* out) noexcept nogil


cdef class Diagonal(Matrix):
    cdef const double[::1] values
