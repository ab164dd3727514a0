cimport cython
from libc.stdint cimport int64_t

ctypedef Py_ssize_t Index

cdef extern from "portable.h" nogil:
    # The return type of a loop that is compiled once for each instruction set.
    ctypedef void vectorised "FASTVI_CLONES void"
    double clock "fastvi_clock" ()
    long exchange "fastvi_exchange" (long* place, long value)  # atomically
    void prefetch "FASTVI_PREFETCH" (const void* address)
    void fence "FASTVI_FENCE" (const void* address, size_t bytes)
    void unfence "FASTVI_UNFENCE" (const void* address, size_t bytes)
    void prefer_huge_pages "fastvi_prefer_huge_pages" (void* address, size_t bytes)
    int64_t magnitude_bits "fastvi_magnitude_bits" (double value)
    int64_t ordered_bits "fastvi_ordered_bits" (double value)
    double from_ordered_bits "fastvi_from_ordered_bits" (int64_t bits)

cdef enum:
    TILE = 2048  # variables that pass through the cache together

cdef enum Outcome:
    RUNNING = 0
    SOLVED
    MAX_ITER
    TIME_LIMIT
    STALLED
    DIVERGED
    INFEASIBLE
    NO_SOLUTION
    EVALUATION_ERROR
    STOPPED
    RAISED

# A range of variables. A vector passed beside a Span points at the range's first entry.
cdef struct Span:
    Index start
    Index size


cdef class Control:
    cdef Outcome halt
    cdef double deadline, next_signal_check
    cdef bint alone  # whether the GIL is out of bounds
    cdef object error

    cdef void restart(self, double time_limit, bint alone) noexcept nogil
    cdef Outcome poll(self) noexcept nogil
    cdef void store(self, error) noexcept
    cdef void check_signals(self) noexcept

    cdef inline double set_deadline(self, double deadline) noexcept nogil:
        """Return the deadline that this one replaces."""
        deadline, self.deadline = self.deadline, deadline
        return deadline


@cython.final
cdef class Workspace:
    cdef void* pieces  # the last allocation beyond the reserved block; each starts with the one before it
    cdef Index count  # of those
    cdef void* block  # the reserved block, or NULL
    cdef void* next_block  # a larger one, which replaces it at the next `rewind`
    cdef Index room  # doubles in the larger of the two
    cdef double* cursor
    cdef Index left
    cdef bint exhausted  # whether a claim has failed since the last `rewind` or `recover`

    cdef double* take(self, Index size) except NULL
    cdef double* claim(self, Index size) noexcept nogil
    cdef double* claim_uncleared(self, Index size) noexcept nogil
    cdef int raise_if_exhausted(self) except -1
    cdef bint recover(self) noexcept nogil
    cdef bint make_room(self, double size) noexcept nogil
    cdef void rewind(self) noexcept nogil

    # These are private.
    cdef double* serve(self, Index size, bint cleared) noexcept nogil
    cdef double* new_piece(self, Index size, bint cleared) noexcept nogil
    cdef void free_pieces(self) noexcept nogil


# Views of memory that someone else keeps alive. They can be made and assigned without the GIL.
cdef double[::1] doubles_at(const double* values, Index size) noexcept nogil
cdef int[::1] ints_at(const int* values, Index size) noexcept nogil
cdef Index[::1] indices_at(const Index* values, Index size) noexcept nogil
cdef double[:, ::1] table_at(const double* values, Index rows, Index cols) noexcept nogil

cdef object to_array(const double* values, Index size)
cdef double from_result(object result, str name, double* out, Index size) except -1


cdef inline Span span(Index start, Index size) noexcept nogil:
    cdef Span result
    result.start, result.size = start, size
    return result


cdef inline const double* offset(const double* optional, Index start) noexcept nogil:
    return optional + start if optional != NULL else NULL


cdef inline const double* first(const double[::1] values) noexcept nogil:
    return &values[0] if values.shape[0] else NULL


cdef inline double clip(double value, double lower, double upper) noexcept nogil:
    """The median of three ordered numbers. A NaN value stays NaN."""
    value = lower if lower > value else value
    return upper if upper < value else value


cdef inline bint is_remote(double limit) noexcept nogil:
    """Whether an upper limit is so large that it probably stands for none, and is no hint at the size of x.

    Programs write anything from 1e15 to infinity for that. A finite one must still hold.
    """
    return limit >= 1e15


cdef inline double worst(double a, double b) noexcept nogil:
    """The larger of two magnitudes. NaN wins, so that it cannot pass a test."""
    return a if a > b or a != a else b


cdef inline Index locate(const Index[::1] starts, Index position) noexcept nogil:
    """The k with starts[k] <= position < starts[k + 1], or the last range if there is none."""
    cdef Index middle, low = 0, high = starts.shape[0] - 2
    while low < high:
        middle = (low + high + 1) // 2
        if starts[middle] <= position:
            low = middle
        else:
            high = middle - 1
    return low
