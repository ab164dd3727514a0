from libc.math cimport exp

from fastvi._core.base cimport Index
from fastvi._core.traffic.memory cimport Buffer, Memory

# A link's own cost follows one of these formulas, in which the flow includes the background.
cdef enum Kind:
    LINEAR = 0  # base + scale * (flow - shift)
    POWER  # base + scale * (rate * flow)**power
    GIVE_WAY  # base + a smooth ramp in the load, rate * flow + shift
    HYPERBOLA  # base + scale * (h(rate * flow) - h(0)), for h(x) = x - shift + sqrt((x - shift)**2 + power)
    # For these two the flow is minus a pair's trips, and the cost is that at which so many would travel.
    LINEAR_DEMAND  # scale * (1 + rate * flow)
    EXPONENTIAL_DEMAND  # -scale * log(-rate * flow)

# This is the part of a link that each shift reads. While the flow is between `low` and `high` the cost
# follows its tangent, which spares most evaluations of a power.
cdef struct Link:
    double cost, slope, flow, low, high

# This is a link's cost as a function of its flow.
cdef struct Curve:
    Kind kind
    double base, scale, rate, power, shift, background
    double limit, multiplier, penalty  # The price is max(0, multiplier + penalty * (flow - limit)).
    double own_cost, price  # These were the two parts of the cost when it was last evaluated.

# A compensated sum is worth value + error.
cdef struct Sum:
    double value, error


cdef class Links:
    cdef Index count, node_count
    cdef bint marginal  # whether travellers also pay for the delay that they cause
    cdef Buffer state_buffer, curve_buffer  # After the `count` links, these hold those of elastic pairs.
    cdef Memory memory
    # Each `flow` in `state` is an input buffer: set it, and then follow the tangent or call `evaluate`.
    cdef Link* state
    cdef Curve* curves
    cdef const Index[::1] junction
    cdef double* loads

    cdef Index add_demand(self, Kind kind, double demand, double sensitivity, double trips) noexcept nogil
    cdef void drop_demands(self) noexcept nogil
    cdef void evaluate(self, Index a) noexcept nogil
    cdef void update_junctions(self) noexcept nogil
    cdef void evaluate_all(self) noexcept nogil


cdef inline void accumulate(Sum* total, double term) noexcept nogil:
    """Add a term by Knuth's two-sum, so that `error` gathers what the additions round away."""
    cdef double value = total.value + term
    cdef double taken = value - total.value
    total.error += (total.value - (value - taken)) + (term - taken)
    total.value = value


cdef inline double trips_at(Kind kind, double demand, double sensitivity, double cost) noexcept nogil:
    """Return how many of an elastic pair's trips are made at this cost."""
    return demand * (max(1 - sensitivity * cost, 0.0) if kind == LINEAR_DEMAND else exp(-sensitivity * cost))
