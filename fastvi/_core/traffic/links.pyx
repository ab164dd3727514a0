"""The flow on each link, and its cost with the price of its limit."""

from libc.math cimport INFINITY, exp, fabs, log1p, pow, sqrt
from libc.string cimport memset

import numpy as np

# Costs stop here, so that sums over paths and demands stay finite whatever the power.
cdef double CEILING = 1e200
LARGEST_COST = CEILING

cdef double TANGENT_ERROR = 0.05  # how far, relatively, a slope may drift before it is evaluated again
cdef double SMALLEST_RATIO = 1e-6  # of flow to capacity at which to take a slope that is infinite at 0
cdef double SHARPNESS = 0.8, SOFTNESS = 0.2  # of the ramp at a priority junction


cdef inline double raised(double x, double power) noexcept nogil:
    if power == 4.0:
        return (x * x) * (x * x)
    if power == 1.5:
        return x * sqrt(x)
    return pow(x, power)


cdef class Links:
    """Every link starts empty and free of cost."""

    def __init__(self, Index count):
        self.count, self.memory = count, Memory()
        self.state = <Link*>self.memory.take(count, sizeof(Link))
        self.shapes = <Shape*>self.memory.take(count, sizeof(Shape))

    def set_powers(
        self, const double[::1] base, const double[::1] scale, const double[::1] rate, const double[::1] power
    ):
        """Costs of base + scale * (rate * flow)**power."""
        cdef Shape* shape
        cdef Index a
        for a in range(self.count):
            shape = self.shapes + a
            shape.kind, shape.base, shape.scale = POWER, base[a], scale[a]
            shape.rate, shape.power = rate[a], power[a]
            if power[a] == 0:
                shape.kind, shape.base, shape.scale = LINEAR, base[a] + scale[a], 0.0
            elif power[a] == 1 or scale[a] == 0 or rate[a] == 0:
                shape.kind, shape.scale = LINEAR, min(scale[a] * rate[a], CEILING)

    def set_junctions(self, const Index[::1] junction, const Index[::1] minor, double rate):
        """Make the `minor` links give way to the others at their junction. Junction -1 is none."""
        cdef Index k
        self.junction, self.node_count = junction, np.max(junction, initial=-1) + 1
        self.loads = <double*>self.memory.take(self.node_count, sizeof(double))
        for k in range(minor.shape[0]):
            self.shapes[minor[k]].kind, self.shapes[minor[k]].rate = GIVE_WAY, rate

    def set_tangents(self, const double[::1] cost, const double[::1] slope):
        """Linear costs, with these values at the present flows."""
        cdef Shape* shape
        cdef Index a
        for a in range(self.count):
            shape = self.shapes + a
            shape.kind, shape.base, shape.scale, shape.shift = LINEAR, cost[a], slope[a], self.state[a].flow

    def set_limits(
        self, const Index[::1] links, const double[::1] limit, const double[::1] multiplier,
        const double[::1] penalty,
    ):
        cdef Shape* shape
        cdef Index k
        for k in range(links.shape[0]):
            shape = self.shapes + links[k]
            shape.limit, shape.multiplier, shape.penalty = limit[k], multiplier[k], penalty[k]

    def flows(self):
        cdef Index a
        result = np.empty(self.count)
        cdef double[::1] out = result
        for a in range(self.count):
            out[a] = max(self.state[a].flow, 0.0)
        return result

    def costs_and_prices(self):
        cdef Index a
        costs, prices = np.empty(self.count), np.empty(self.count)
        cdef double[::1] cost = costs, price = prices
        self.evaluate_all()
        for a in range(self.count):
            cost[a], price[a] = self.shapes[a].own_cost, self.shapes[a].price
        return costs, prices

    cdef void evaluate(self, Index a) noexcept nogil:
        cdef Link* link = self.state + a
        cdef Shape* shape = self.shapes + a
        cdef double flow = max(link.flow, 0.0)  # rounding can leave an emptied link below zero
        cdef double cost, slope, x, decay, reach = INFINITY
        if shape.kind == LINEAR:
            cost, slope = shape.scale * (link.flow - shape.shift), shape.scale
        elif shape.kind == POWER:
            x = shape.rate * flow
            cost = shape.scale * raised(x, shape.power)
            if shape.power < 1 and x < SMALLEST_RATIO:
                slope, reach = shape.scale * shape.rate * pow(SMALLEST_RATIO, shape.power - 1), 0.0
            else:
                slope = shape.power * cost / flow if flow > 0 else 0.0
                reach = TANGENT_ERROR * flow / max(shape.power - 1, 1.0)
        else:
            x = SHARPNESS * (shape.rate * flow + shape.shift - 1)
            decay = exp(-fabs(x))
            cost = (max(x, 0.0) + log1p(decay)) / SOFTNESS
            slope = SHARPNESS / SOFTNESS * shape.rate * (1.0 if x > 0 else decay) / (1 + decay)
            reach = TANGENT_ERROR / (SHARPNESS * shape.rate)
        cost += shape.base
        if not cost < CEILING:  # so gentle a slope asks for a long step down
            cost, slope, reach = CEILING, 0.0, 0.0
        shape.own_cost = cost
        link.low, link.high = link.flow - reach, link.flow + reach
        if shape.penalty > 0:
            shape.price = max(shape.multiplier + shape.penalty * (flow - shape.limit), 0.0)
            x = shape.limit - shape.multiplier / shape.penalty  # where the price sets in
            if shape.price > 0:
                slope += shape.penalty
                link.low = max(link.low, x)
            else:
                link.high = min(link.high, x)
        link.cost, link.slope = shape.own_cost + shape.price, slope if slope < CEILING else CEILING

    cdef void update_junctions(self) noexcept nogil:
        """Tell each minor link the load of the traffic to which it gives way."""
        cdef Index a
        if not self.node_count:
            return
        memset(self.loads, 0, self.node_count * sizeof(double))
        for a in range(self.count):
            if self.junction[a] >= 0 and self.shapes[a].kind != GIVE_WAY:
                self.loads[self.junction[a]] += self.shapes[a].rate * self.state[a].flow
        for a in range(self.count):
            if self.shapes[a].kind == GIVE_WAY:
                self.shapes[a].shift = self.loads[self.junction[a]]

    cdef void evaluate_all(self) noexcept nogil:
        cdef Index a
        self.update_junctions()
        for a in range(self.count):
            self.evaluate(a)
