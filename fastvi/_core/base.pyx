"""What every part of a solve shares: its limits, its memory and its way to and from Python."""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from cpython.mem cimport PyMem_RawFree, PyMem_RawMalloc
from cpython.pyport cimport PY_SSIZE_T_MAX
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY
from libc.string cimport memcpy, memset

import numpy as np


cdef extern from "Python.h" nogil:
    void* PyMem_RawCalloc(size_t count, size_t size)

OUTCOMES = (
    None, "solved", "max_iter", "time_limit", "stalled", "diverged",
    "infeasible", "no_solution", "evaluation_error", "stopped",
)

cdef double SIGNAL_INTERVAL = 0.05  # seconds
cdef Index CHUNK = 2048  # doubles; small vectors share one allocation
cdef Index LINE = 8  # doubles in a cache line
cdef Index LONGEST = PY_SSIZE_T_MAX // 32  # doubles; the bytes of a longer vector might overflow
cdef double GROWTH = 1.5  # of a reserved block that has proved too small, so that it is seldom replaced

cdef object empty = np.empty, asarray = np.asarray
cdef object ndarray = np.ndarray, MaskedArray = np.ma.MaskedArray

# A view takes the GIL only when its owner gains its first view or loses its last. These always hold one.
cdef double[::1] DOUBLES = empty(1)
cdef int[::1] INTS = empty(1, np.intc)
cdef Index[::1] INDICES = empty(1, np.intp)
cdef double[:, ::1] TABLE = empty((1, 1))


cdef class Control:
    """The reasons to halt that come from outside the iteration: the clock, Ctrl-C and exceptions."""

    def __init__(self, double time_limit=INFINITY):
        self.restart(time_limit, False)

    cdef void restart(self, double time_limit, bint alone) noexcept nogil:
        cdef double now = clock()
        self.halt, self.deadline, self.alone = RUNNING, now + time_limit, alone
        self.next_signal_check = INFINITY if alone else now + SIGNAL_INTERVAL

    def cancel(self):
        """From any thread."""
        self.deadline = -INFINITY

    def is_late(self):
        return clock() >= self.deadline

    def lift_deadline(self):
        self.deadline = INFINITY

    def restore_deadline(self, double deadline):
        """Undo `lift_deadline`, unless the solve has been cancelled meanwhile."""
        self.deadline = min(self.deadline, deadline)

    cdef Outcome poll(self) noexcept nogil:
        if self.halt:
            return self.halt
        cdef double now = clock()
        if now >= self.deadline:
            self.halt = TIME_LIMIT
        elif now >= self.next_signal_check:
            with gil:
                self.check_signals()
            self.next_signal_check = clock() + SIGNAL_INTERVAL
        return self.halt

    cdef void check_signals(self) noexcept:
        try:
            PyErr_CheckSignals()
        except BaseException as error:
            self.store(error)

    cdef void store(self, error) noexcept:
        """Keep an exception from users' code until the loop has unwound."""
        if self.error is None:
            self.error = error
        self.halt = RAISED

    def reraise(self):
        """Raise the stored exception, if there is one."""
        error, self.error = self.error, None
        if error is not None:
            raise error


cdef inline double* aligned(void* address) noexcept nogil:
    cdef size_t line = LINE * sizeof(double)
    return <double*>((<size_t>address + line - 1) // line * line)


@cython.final
cdef class Workspace:
    """Vectors that live as long as this object, or until it is rewound. They are taken before a loop starts.

    They come from the reserved block while that lasts, and then from the system. Only `take` needs the GIL.
    """

    def __dealloc__(self):
        self.free_pieces()
        PyMem_RawFree(self.block)
        PyMem_RawFree(self.next_block)

    cdef double* take(self, Index size) except NULL:
        """Return a vector of zeros, or raise MemoryError."""
        cdef double* vector = self.serve(size, True)
        if vector == NULL:
            self.raise_if_exhausted()
        return vector

    cdef double* claim(self, Index size) noexcept nogil:
        """Return a vector of zeros, or else NULL and set `exhausted`, so that one test serves many claims."""
        return self.serve(size, True)

    cdef double* claim_uncleared(self, Index size) noexcept nogil:
        """The same for entries that are written before they are read, and of which many may never be."""
        return self.serve(size, False)

    cdef int raise_if_exhausted(self) except -1:
        if self.recover():
            raise MemoryError("there is not enough memory for the vectors and matrices of this solve")
        return 0

    cdef bint recover(self) noexcept nogil:
        """Say whether a claim has failed, and forget that it has."""
        cdef bint exhausted = self.exhausted
        self.exhausted = False
        return exhausted

    cdef bint make_room(self, double size) noexcept nogil:
        """Have this many bytes reserved from the next `rewind` on, and say whether that was possible."""
        cdef double wanted = size / sizeof(double) + 1
        if size <= self.room * <double>sizeof(double):
            return True
        if not wanted < LONGEST:
            return False
        cdef Index room = <Index>max(wanted, GROWTH * self.room)
        cdef void* block = PyMem_RawMalloc((room + LINE) * sizeof(double))
        if block == NULL:
            room = <Index>wanted
            block = PyMem_RawMalloc((room + LINE) * sizeof(double))
        if block != NULL:
            PyMem_RawFree(self.next_block)
            self.next_block, self.room = block, room
        return block != NULL

    cdef void rewind(self) noexcept nogil:
        """Give up every vector, and start again at the beginning of the reserved block."""
        self.free_pieces()
        if self.next_block != NULL:
            PyMem_RawFree(self.block)
            self.block, self.next_block = self.next_block, NULL
        self.cursor, self.left, self.exhausted = aligned(self.block), self.room, False

    cdef double* serve(self, Index size, bint cleared) noexcept nogil:
        if not 0 <= size < LONGEST:
            self.exhausted = True
            return NULL
        cdef double* vector
        cdef Index skip, padded = (size // LINE + 1) * LINE
        if padded > max(self.left, CHUNK):
            # Staggered starts keep long vectors from competing for the same cache sets.
            skip = 9 * LINE * (self.count % 7)
            vector = self.new_piece(padded + skip, cleared)
            if vector == NULL:
                return NULL
            vector += skip
            fence(vector - 1, sizeof(double))
        else:
            if padded > self.left:
                vector = self.new_piece(CHUNK, False)
                if vector == NULL:
                    return NULL
                self.cursor, self.left = vector, CHUNK
            vector = self.cursor
            unfence(vector, padded * sizeof(double))
            if cleared:
                memset(vector, 0, padded * sizeof(double))
            self.cursor += padded
            self.left -= padded
        fence(vector + size, (padded - size) * sizeof(double))
        return vector

    cdef double* new_piece(self, Index size, bint cleared) noexcept nogil:
        """The system clears a long vector's pages only when they are first used."""
        cdef size_t length = (size + 2 * LINE) * sizeof(double)
        cdef void** piece = <void**>(PyMem_RawCalloc(length, 1) if cleared else PyMem_RawMalloc(length))
        if piece == NULL:
            self.exhausted = True
            return NULL
        prefer_huge_pages(piece, length)
        piece[0] = self.pieces
        self.pieces, self.count = piece, self.count + 1
        return aligned(piece + 2)

    cdef void free_pieces(self) noexcept nogil:
        cdef void* piece
        while self.pieces != NULL:
            piece, self.pieces = self.pieces, (<void**>self.pieces)[0]
            PyMem_RawFree(piece)
        self.count = 0


cdef double[::1] doubles_at(const double* values, Index size) noexcept nogil:
    cdef double[::1] view = DOUBLES
    view._data, view.shape[0] = <char*>values, size
    return view


cdef int[::1] ints_at(const int* values, Index size) noexcept nogil:
    cdef int[::1] view = INTS
    view._data, view.shape[0] = <char*>values, size
    return view


cdef Index[::1] indices_at(const Index* values, Index size) noexcept nogil:
    cdef Index[::1] view = INDICES
    view._data, view.shape[0] = <char*>values, size
    return view


cdef double[:, ::1] table_at(const double* values, Index rows, Index cols) noexcept nogil:
    cdef double[:, ::1] view = TABLE
    view._data, view.shape[0], view.shape[1] = <char*>values, rows, cols
    view.strides[0] = cols * sizeof(double)
    return view


cdef object to_array(const double* values, Index size):
    """A copy that users' code may keep or overwrite."""
    array = empty(size)
    cdef double[::1] view = array
    if size:
        memcpy(&view[0], values, size * sizeof(double))
    return array


cpdef object unmasked(object value):
    """The value with NaN for each masked entry. NumPy's own conversions expose what the mask hides."""
    if isinstance(value, MaskedArray):
        if value.dtype.kind in "iub":
            value = value.astype(float)
        return value.filled(np.nan) if value.dtype.kind == "f" else value
    if isinstance(value, (list, tuple)):
        return [item if isinstance(item, float) else unmasked(item) for item in value]
    return value


cdef double from_result(object result, str name, double* out, Index size) except -1:
    """Copy the vector that a user's function returned, or say what is wrong with it.

    Returns the machine epsilon of its type, which is never less than that of a double.
    """
    if result is None:
        raise TypeError(f"{name} returned None; it must return {size} numbers")
    try:
        array = result if type(result) is ndarray else asarray(unmasked(result))
    except ValueError as error:
        raise ValueError(f"{name} must return {size} numbers: {error}") from None
    dtype = array.dtype
    if dtype.kind not in "fiub":
        raise TypeError(f"{name} must return real numbers, but returned values of type {dtype}")
    if array.size != size or (array.ndim > 1 and size not in array.shape):
        raise ValueError(f"{name} must return a vector of length {size}, but returned shape {array.shape}")
    cdef const double[::1] view = asarray(array, float).ravel()
    if size:
        memcpy(out, &view[0], size * sizeof(double))
    return np.finfo(dtype).eps if dtype.itemsize < 8 and dtype.kind == "f" else DBL_EPSILON
