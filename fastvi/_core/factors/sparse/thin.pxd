from fastvi._core.base cimport Index
from fastvi._core.factors.sparse.thin_plan cimport ThinPlan
from fastvi._core.linalg.arena cimport Arena

cdef struct Pivot:
    double value  # infinite if the unknown is removed
    double summed  # the magnitudes that have been subtracted from it

# Side 0 holds L and side 1 holds U', and they are the same for a symmetric matrix. The caller writes the
# matrix into `pivots` and `sides`, which lie end to end, and then finds there what the fronts get.
cdef struct ThinFactor:
    const ThinPlan* plan
    const int* order
    Pivot* pivots  # by unknown
    double* sides[2]  # by entry
    double* inverse  # by position: that of the pivot, or zero if the unknown is removed

cdef void allocate_thin(
    ThinFactor* factor, const ThinPlan* plan, const int* order, Index size, Index sides, Arena arena
) noexcept nogil
cdef void eliminate_thin(const ThinFactor* factor, const double* weights, Index variables) noexcept nogil
cdef void clear_removed(const ThinFactor* factor, double* v) noexcept nogil
cdef void forward_thin(const ThinFactor* factor, bint transpose, double* v) noexcept nogil
cdef void backward_thin(const ThinFactor* factor, bint transpose, double* v) noexcept nogil
