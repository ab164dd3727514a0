cimport cython

from fastvi._core.base cimport Index, Workspace
from fastvi._core.cones.cone cimport Cone
from fastvi._core.cones.nonnegative cimport NonnegativeCone
from fastvi._core.linalg.curvature cimport ConicKkt
from fastvi._core.model.model cimport Model
from fastvi._core.sets.groups cimport Group

# One cone's pair of vectors s and z, each of 1 + group.size entries, and their scaling W.
cdef struct Pair:
    Group group
    Index at  # where its entries start in the vectors
    double eta, stretch  # W has the eigenvalues eta times `stretch` and its inverse, and else eta
    double root  # of the determinant of W z


@cython.final
cdef class SecondOrderCones(Cone):
    cdef Model model
    cdef Workspace workspace
    cdef ConicKkt kkt
    cdef NonnegativeCone linear  # the bounds and the rows
    cdef Index count, total  # of pairs, and of their entries
    cdef Pair* pairs
    cdef double* s
    cdef double* z
    cdef double* axis  # the direction in the tail along which W stretches
    cdef double* scaled  # W z, which is also inv(W) s
    # These are scaled too: ds is inv(W) times the change in s, and dz is W times that in z.
    cdef double* ds
    cdef double* dz
    cdef double* c  # the right side of ds + dz = c
    cdef double* previous_c  # before the last centrality correction
    cdef double* spare

    cdef bint take_memory(self, Workspace workspace) noexcept nogil
    cdef double root_weight(self, Group group) noexcept nogil
    cdef void measure_start(
        self, const double* w, const double* F, const double* move, double* margins
    ) noexcept nogil
    cdef void centre_start(self, double* w, double primal, double dual) noexcept nogil
    cdef void follow(self, double* w) noexcept nogil
    cdef void remove_held(self, double* d, double value) noexcept nogil
    cdef void add_right_side(self, double* rhs) noexcept nogil
