# The cones and balls of a set, as the Newton-type methods see them. They are read afresh for each use, since
# slopes may change in place. The set is a `Cones` or a `BoxWithCones`; any other has no groups.

from cpython.object cimport PyObject, PyTypeObject

from fastvi._core.base cimport Index
from fastvi._core.sets.basic cimport Set
from fastvi._core.sets.cones cimport BoxWithCones, Cones

cdef extern from *:
    # A ball this large stands for no limit, like a bound of 1e20. The stopping test still checks it.
    const double NO_RADIUS_LIMIT "1e19"

# The constraint norm(x[first : first + size] - center) <= slope * x[start] for a cone, or <= radius for a
# ball. Those variables are the group's tail, and a cone's first variable is its head. A cone of slope zero is
# a ray, and a ball of radius zero a point: their tails cannot move, so `size` is zero and `held` counts them.
cdef struct Group:
    Index start, end  # of all its variables
    Index first, size, held
    bint is_cone
    double slope, radius  # of which one is zero
    const double* center  # of a ball's tail; NULL for a cone


cdef inline Index count_groups(Set domain) noexcept nogil:
    if (<PyObject*>domain).ob_type == <PyTypeObject*>Cones:
        return (<Cones>domain).count
    return (<BoxWithCones>domain).count if (<PyObject*>domain).ob_type == <PyTypeObject*>BoxWithCones else 0


cdef inline Group group_of(Set domain, Index k) noexcept nogil:
    cdef Group group
    group.is_cone, group.radius, group.center, group.held = True, 0, NULL, 0
    if (<PyObject*>domain).ob_type == <PyTypeObject*>Cones:
        group.start, group.end = (<Cones>domain).starts[k], (<Cones>domain).starts[k + 1]
        group.slope = (<Cones>domain).slopes[k]
    else:
        group.start, group.slope = (<BoxWithCones>domain).starts[k], (<BoxWithCones>domain).slopes[k]
        group.end = group.start + (<BoxWithCones>domain).sizes[k]
        if (<BoxWithCones>domain).is_ball(k):
            group.is_cone, group.slope, group.radius = False, 0, (<BoxWithCones>domain).radii[k]
            group.center = (<BoxWithCones>domain).centers + group.start
    group.first = group.start + group.is_cone
    group.size = group.end - group.first
    if group.slope + group.radius == 0:
        group.size, group.held = 0, group.size
    if group.size == 0 or group.radius >= NO_RADIUS_LIMIT:  # What is left is x[start] >= 0, or nothing.
        group.size, group.slope, group.radius = 0, group.is_cone, not group.is_cone
    return group


cdef inline double arm(Group group, const double* x, Index i) noexcept nogil:
    """Entry i of the tail of x, counted from the centre."""
    return x[group.first + i] if group.center == NULL else x[group.first + i] - group.center[i]
