cimport cython

from fastvi._core.base cimport Index, Workspace
from fastvi._core.linalg.kkt cimport BlockShift, Kkt
from fastvi._core.sets.basic cimport Set
from fastvi._core.sets.groups cimport Group

# A group's block of the shift is a a' + b b' + across (I - u u'), where u is a unit vector in the tail, and
# I is the tail's identity. a and b lie in the plane of the head and u, and these are their two coordinates.
cdef struct Curvature:
    double stiff[2]  # a
    double soft[2]  # b
    double across


@cython.final
cdef class ConicKkt(Kkt):
    cdef Set domain
    cdef readonly Kkt inner
    cdef BlockShift shift  # the inner system's
    cdef Workspace owner
    cdef Index count, borders  # of groups, and of the inner system's extra unknowns
    cdef Curvature* curvatures  # An input buffer: callers write these before each factor,
    cdef double* axes  # and here each group's u, by variable. It may be zero.
    cdef double* longer  # a vector of the inner system

    cdef void multiply_unshifted(self, const double* v, double* out) noexcept nogil

    # These are private.
    cdef bint take_memory(self, Workspace workspace) noexcept nogil
    cdef void write_blocks(self, const double* d) noexcept nogil
    cdef void lengthen(self, const double* v, double between, double* out) noexcept nogil
    cdef void solve_either_way(self, bint transpose, double* v) noexcept nogil
    cdef void add_curvature(self, const double* v, double* out) noexcept nogil


cdef double FULL

cdef Index count_borders(Set domain) noexcept nogil
cdef bint lay_out_blocks(BlockShift shift, Set domain, Index borders, Workspace workspace) noexcept nogil


cdef inline bint is_bordered(Group group, Index borders) noexcept nogil:
    """Up to this size, a dense block is quicker to factorise than its sparse form."""
    return borders > 0 and group.end - group.start > 24
