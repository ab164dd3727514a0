from fastvi._core.base cimport Index, Span, doubles_at, ints_at, table_at

# Called with an entry of a matrix.
ctypedef void (*Visitor)(void* state, Index row, Index col, double value) noexcept nogil


cdef class Matrix:
    cdef readonly Index rows, cols
    cdef readonly object source  # the `Stored` matrix that it, or its transpose, was made from, if any
    cdef double precision  # of the coarsest type in which a product has come back; zero if it is stored
    cdef bint splits  # whether a product may cover only some columns, and run on any thread
    cdef bint dense  # whether it stores every entry

    cdef void add_product(self, double scale, const double* x, double* out, Span columns) noexcept nogil
    cdef void add_transposed(self, double scale, const double* v, double* out, Span columns) noexcept nogil
    cdef void add_magnitude(self, bint transpose, const double* x, double* out) noexcept nogil
    cdef void visit(self, Visitor visitor, void* state) noexcept nogil

    cdef inline void set_source(self, source) noexcept:
        self.source = source


cdef class Diagonal(Matrix):
    cdef const double[::1] values

    cdef inline void point_at(self, const double* values, Index size) noexcept nogil:
        """Become another matrix, whose memory the caller keeps alive."""
        self.rows = self.cols = size
        self.values = doubles_at(values, size)


cdef class Dense(Matrix):
    cdef const double[:, ::1] lines
    cdef bint by_rows

    cdef void apply(
        self, bint gather, double scale, const double* x, double* out, Span columns
    ) noexcept nogil

    cdef inline void hold(self, const double[:, ::1] lines, bint by_rows) noexcept:
        """Do the constructor's work, without acquiring the memoryview again."""
        self.rows, self.cols = lines.shape[0 if by_rows else 1], lines.shape[1 if by_rows else 0]
        self.lines, self.by_rows, self.splits, self.dense = lines, by_rows, True, True

    cdef inline void point_at(self, const double* lines, Index count, Index length) noexcept nogil:
        """Become another matrix in the same order, whose memory the caller keeps alive."""
        self.rows, self.cols = count if self.by_rows else length, length if self.by_rows else count
        self.lines = table_at(lines, count, length)


cdef class Sparse(Matrix):
    cdef const int[::1] starts, indices
    cdef const double[::1] values

    cdef inline void hold(
        self, Index rows, const int[::1] starts, const int[::1] indices, const double[::1] values
    ) noexcept:
        """Do the constructor's work, without acquiring the memoryviews again."""
        self.rows, self.cols, self.splits = rows, starts.shape[0] - 1, True
        self.starts, self.indices, self.values = starts, indices, values

    cdef inline void point_at(
        self, Index rows, Index cols, const int* starts, const int* indices, const double* values
    ) noexcept nogil:
        """Become another matrix, whose memory the caller keeps alive."""
        self.rows, self.cols = rows, cols
        self.starts = ints_at(starts, cols + 1)
        self.indices = ints_at(indices, starts[cols])
        self.values = doubles_at(values, starts[cols])
