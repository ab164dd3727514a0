cimport cython
from libc.math cimport copysign, fabs

from fastvi._core.base cimport Control, Index
from fastvi._core.linalg.arena cimport Arena

# Each side, the lower triangle and then the transposed upper one, has a panel and an update. A symmetric
# matrix has one side. Both are column-major, with columns padded to a multiple of four.
cdef struct Front:
    double* panel  # pivots + rows by pivots, in the factor
    double* update  # rows by rows, on a stack; NULL until something is added to the front
    int* below  # the rows' numbers
    int* places  # where they lie in the parent
    int first  # the first pivot's number
    int pivots
    int rows
    int parent


# Unknowns are numbered in the order of elimination, without those that are removed.
@cython.final
cdef class Factor:
    cdef Control control
    cdef Index sides
    cdef unsigned mode  # the caller's handling of subnormal numbers
    cdef double effort  # operations since the last poll
    cdef double* inverse  # of each pivot
    cdef double* units  # each unknown's weight, with the sign that a monotone J gives its pivot
    cdef double* summed  # the magnitudes that have been subtracted from each diagonal entry
    cdef double* local  # a vector over one front's rows
    cdef double* packed

    cdef void allocate(self, Index size, Index tallest, Index sides, Arena arena) noexcept nogil
    cdef bint halted(self, double operations) noexcept nogil
    cdef void erase(self, double* values, Index size) noexcept nogil
    cdef void eliminate(self, const Front* front, bint fresh) noexcept nogil
    cdef void pass_up(self, const Front* front, const Front* parent) noexcept nogil


cdef inline double safe_pivot(double pivot, double unit, double summed) noexcept nogil:
    """A pivot far below its own rounding error would magnify the errors beside it. NaN stays.

    `unit` is its weight with the sign that it should have, and `summed` what has been subtracted from it.
    """
    cdef double size = fabs(pivot), noise = 4e-16 * summed  # A pivot of this size is only rounding error.
    if size <= 1e-15 * fabs(unit):  # It is missing, and gets a stand-in.
        return copysign(max(noise, 1e-9 * fabs(unit)), unit)
    if size < 100 * noise:  # Up to here, a wrong sign is put down to rounding.
        return copysign(max(size, noise), unit)
    return pivot
