"""The checks of arrays that are already in the right form, which NumPy would take longer over than a solve.

Each function accepts only what is plainly right, and returns None or False for anything else. The Python
layer then converts the argument, or says what is wrong with it.
"""

from cpython.buffer cimport PyBUF_STRIDES, PyBuffer_IsContiguous, PyBuffer_Release, PyObject_GetBuffer
from libc.math cimport INFINITY
from libc.stdint cimport INT32_MAX

import numpy as np
from scipy.sparse import csc_array, csr_array

from fastvi._core.vectors cimport norm_inf

cdef object ndarray = np.ndarray, float64 = np.dtype(np.float64), intc = np.dtype(np.intc)

# A contiguous and aligned array, which its Python object keeps alive. It has no dimensions if it is refused.
cdef struct View:
    const void* data
    int ndim
    Index size, columns


cdef View view_of(array, dtype) except *:
    cdef View view = View(NULL, 0, 0, 0)
    cdef Py_buffer buffer
    if type(array) is not ndarray or array.dtype is not dtype:
        return view
    PyObject_GetBuffer(array, &buffer, PyBUF_STRIDES)
    if buffer.ndim and PyBuffer_IsContiguous(&buffer, b"A") and <size_t>buffer.buf % buffer.itemsize == 0:
        view = View(buffer.buf, buffer.ndim, buffer.len // buffer.itemsize, buffer.shape[buffer.ndim - 1])
    PyBuffer_Release(&buffer)
    return view


cdef inline bint is_finite(View view) noexcept:
    return norm_inf(<const double*>view.data, view.size) < INFINITY


cdef Lines inspect_lines(
    const int* starts, Index lines, const int* indices, Index count, Index length
) noexcept nogil:
    """Inspect compressed lines of this `length`, which have room for `count` entries.

    They are sorted if an index fails to rise only where a line begins. Counting those places takes loops over
    all the entries at once, which vectorise however short the lines are.
    """
    cdef Index i, k
    cdef int falls = 0, least, largest
    for i in range(lines):
        falls |= starts[i + 1] < starts[i]
    if falls or starts[0] != 0 or starts[lines] > count:
        return OUT_OF_RANGE
    count = starts[lines]
    if count == 0:
        return CANONICAL
    least = largest = indices[0]
    for k in range(1, count):
        least, largest = min(least, indices[k]), max(largest, indices[k])
        falls += indices[k] <= indices[k - 1]
    if least < 0 or largest >= length:
        return OUT_OF_RANGE
    for i in range(1, lines if falls else 0):
        k = starts[i]
        if 0 < k < starts[i + 1]:
            falls -= indices[k] <= indices[k - 1]
    return UNSORTED if falls else CANONICAL


def inspect_compressed(const int[::1] starts, const int[::1] indices, Index length):
    """For compressed lines of this length: (every index is in range, every line is strictly increasing)."""
    cdef Index count = indices.shape[0]
    cdef const int* places = &indices[0] if count else NULL
    cdef Lines state = inspect_lines(&starts[0], starts.shape[0] - 1, places, count, length)
    return state != OUT_OF_RANGE, state == CANONICAL


def finite_vector(value, size):
    """Return a read-only copy of a finite float64 vector, if it has this size or the size is None."""
    cdef View view = view_of(value, float64)
    if view.ndim != 1 or (size is not None and view.size != size) or not is_finite(view):
        return None
    vector = value.copy()
    vector.setflags(False)
    return vector


def finite_matrix(value, cols):
    """Return a finite matrix in the library's form, if it has this many columns or `cols` is None.

    An array is returned itself. A sparse matrix comes as a new object that shares the user's arrays.
    """
    cdef View view
    kind = type(value)
    if kind is ndarray:
        view = view_of(value, float64)
        fits = view.ndim == 2 and (cols is None or view.columns == cols)
        return value if fits and is_finite(view) else None
    if kind is not csr_array and kind is not csc_array:
        return None
    shape = value.shape
    if len(shape) != 2 or (cols is not None and shape[1] != cols) or max(shape[0], shape[1]) > INT32_MAX:
        return None
    cdef Index lines = shape[0 if kind is csr_array else 1], length = shape[1 if kind is csr_array else 0]
    cdef View starts = view_of(value.indptr, intc), indices = view_of(value.indices, intc)
    view = view_of(value.data, float64)
    if not starts.ndim == indices.ndim == view.ndim == 1 or starts.size != lines + 1:
        return None
    if not indices.size == view.size == (<const int*>starts.data)[lines] or not is_finite(view):
        return None
    cdef const int* places = <const int*>indices.data
    if inspect_lines(<const int*>starts.data, lines, places, view.size, length) != CANONICAL:
        return None
    twin = object.__new__(kind)  # the constructor would take as long as a small solve
    twin.__dict__.update(value.__dict__)
    return twin


def ordered_bounds(lower, upper, size):
    """Return copies of two float64 vectors, and their size, if a number lies between each pair of entries.

    If all pairs are alike, the copies have one entry. `size` may be None.
    """
    cdef View one = view_of(lower, float64), other = view_of(upper, float64)
    cdef const double* low = <const double*>one.data
    cdef const double* high = <const double*>other.data
    cdef Index i
    cdef bint uniform = True
    if not one.ndim == other.ndim == 1 or not 0 < one.size == other.size <= INT32_MAX:
        return None
    if size is not None and (type(size) is not int or size != one.size):
        return None
    for i in range(one.size):
        if not (low[i] <= high[i] and low[i] < INFINITY and high[i] > -INFINITY):
            return None
        uniform &= low[i] == low[0] and high[i] == high[0]
    if uniform:
        lower, upper = lower[:1], upper[:1]
    return lower.copy(), upper.copy(), one.size
