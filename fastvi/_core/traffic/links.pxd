from fastvi._core.base cimport Index
from fastvi._core.traffic.trees cimport Memory

cdef enum Kind:
    LINEAR = 0  # base + scale * (flow - shift)
    POWER  # base + scale * (rate * flow)**power
    GIVE_WAY  # base + a smooth ramp in the load, rate * flow + shift

# Between `low` and `high` the cost follows its tangent, which spares most evaluations of a power.
cdef struct Link:
    double cost, slope, flow, low, high

cdef struct Shape:
    Kind kind
    double base, scale, rate, power, shift
    double limit, multiplier, penalty  # the price is max(0, multiplier + penalty * (flow - limit))
    double own_cost, price  # the two parts of the cost when it was last evaluated

cdef struct Sum:
    double value, error


cdef class Links:
    cdef Index count, node_count
    cdef Memory memory
    cdef Link* state
    cdef Shape* shapes
    cdef const Index[::1] junction
    cdef double* loads

    cdef void evaluate(self, Index a) noexcept nogil
    cdef void update_junctions(self) noexcept nogil
    cdef void evaluate_all(self) noexcept nogil


cdef inline void accumulate(Sum* total, double term) noexcept nogil:
    """Knuth's two-sum: `error` gathers what the additions round away."""
    cdef double value = total.value + term
    cdef double taken = value - total.value
    total.error += (total.value - (value - taken)) + (term - taken)
    total.value = value
