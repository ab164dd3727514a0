"""The flow on each link, and its cost with the price of its limit."""

from libc.math cimport INFINITY, exp, fabs, log, log1p, pow, sqrt
from libc.string cimport memset

from fastvi._core.traffic.memory cimport release, reserve

import numpy as np

# Costs are capped here, so that sums over paths and demands stay finite whatever the power.
cdef double CEILING = 1e200
LARGEST_COST = CEILING

# A cost follows its tangent until the true slope differs by about this share, which a Newton step tolerates.
cdef double TANGENT_ERROR = 0.05
# A power below one is infinitely steep at zero, so its slope is taken at no less than this share of capacity.
cdef double SMALLEST_RATIO = 1e-6
# In Codina's model, giving way at a junction costs log(1 + exp(SHARPNESS * (load - 1))) / SOFTNESS.
cdef double SHARPNESS = 0.8, SOFTNESS = 0.2
JUNCTION_SHARPNESS, JUNCTION_SOFTNESS = SHARPNESS, SOFTNESS
# The cost at which an exponential demand vanishes is infinite, so below this share it follows its tangent.
cdef double SMALLEST_TRIPS = 1e-15

# This is a cost less its base, with the slope, the slope's own slope times the flow, and the distance from
# the flow within which the tangent will do.
cdef struct Tangent:
    double cost, slope, bend, radius


cdef inline double power_of(double x, double power) noexcept nogil:
    if power == 4.0:
        return (x * x) * (x * x)
    if power == 1.5:
        return x * sqrt(x)
    return pow(x, power)


cdef inline Tangent power_tangent(const Curve* curve, double flow) noexcept nogil:
    cdef double x = curve.rate * flow
    cdef double slope, cost = curve.scale * power_of(x, curve.power)
    if curve.power < 1 and x < SMALLEST_RATIO:
        return Tangent(cost, curve.scale * curve.rate * pow(SMALLEST_RATIO, curve.power - 1), 0.0, 0.0)
    slope = curve.power * cost / flow if flow > 0 else 0.0
    return Tangent(cost, slope, (curve.power - 1) * slope, TANGENT_ERROR * flow / max(curve.power - 1, 1.0))


cdef inline Tangent give_way_tangent(const Curve* curve, double flow) noexcept nogil:
    cdef double x = SHARPNESS * (curve.rate * flow + curve.shift - 1)
    cdef double decay = exp(-fabs(x))
    cdef double slope = SHARPNESS / SOFTNESS * curve.rate * (1.0 if x > 0 else decay) / (1 + decay)
    cdef double cost = (max(x, 0.0) + log1p(decay)) / SOFTNESS
    return Tangent(cost, slope, 0.0, TANGENT_ERROR / (SHARPNESS * curve.rate))


cdef inline double hyperbola(double beyond, double width, double root) noexcept nogil:
    """Return beyond + root, where root = sqrt(beyond**2 + width), without cancellation."""
    return beyond + root if beyond > 0 else width / (root - beyond)


cdef inline Tangent hyperbola_tangent(const Curve* curve, double flow) noexcept nogil:
    cdef double x = curve.rate * flow, width = curve.power, steepness = curve.scale * curve.rate
    cdef double root = sqrt((x - curve.shift) * (x - curve.shift) + width)
    cdef double root0 = sqrt(curve.shift * curve.shift + width)
    cdef double h = hyperbola(x - curve.shift, width, root), h0 = hyperbola(-curve.shift, width, root0)
    return Tangent(
        curve.scale * x * (h + h0) / (root + root0), steepness * h / root,
        steepness * x * width / (root * root * root), TANGENT_ERROR * root / (2 * curve.rate),
    )


cdef inline Tangent demand_tangent(const Curve* curve, double trips) noexcept nogil:
    cdef double share = curve.rate * trips
    if curve.kind == LINEAR_DEMAND:
        return Tangent(curve.scale * (1 - share), curve.scale * curve.rate, 0.0, INFINITY)
    cdef double least = max(share, SMALLEST_TRIPS)
    cdef double cost = curve.scale * ((least - share) / least - log(least))
    return Tangent(cost, curve.scale * curve.rate / least, 0.0, TANGENT_ERROR * least / curve.rate)


cdef class Links:
    """This holds the flows and costs of all links, each of which starts empty and free of cost."""

    def __init__(self, Index count):
        self.count, self.memory = count, Memory()
        if not (
            reserve(&self.state_buffer, count, sizeof(Link))
            and reserve(&self.curve_buffer, count, sizeof(Curve))
        ):
            raise MemoryError("no memory is left for the network")
        self.state, self.curves = <Link*>self.state_buffer.data, <Curve*>self.curve_buffer.data
        memset(self.state, 0, count * sizeof(Link))
        memset(self.curves, 0, count * sizeof(Curve))
        self.drop_demands()

    def __dealloc__(self):
        release(&self.state_buffer)
        release(&self.curve_buffer)

    def set_constants(self, Index first, const double[::1] cost):
        """Give constant costs to the links from `first` on."""
        cdef Index k
        for k in range(cost.shape[0]):
            self.curves[first + k].base = cost[k]

    def set_background(self, const double[::1] background):
        cdef Index a
        for a in range(background.shape[0]):
            self.curves[a].background = background[a]

    def charge_marginal_costs(self):
        """Make travellers pay for the delay that they cause each other, as in the system optimum."""
        self.marginal = True

    def set_hyperbolas(
        self, const Index[::1] links, const double[::1] base, const double[::1] scale, const double[::1] rate,
        const double[::1] centre, const double[::1] width,
    ):
        cdef Curve* curve
        cdef Index k
        for k in range(links.shape[0]):
            curve = self.curves + links[k]
            curve.kind, curve.base, curve.scale, curve.rate = HYPERBOLA, base[k], scale[k], rate[k]
            curve.shift, curve.power = centre[k], width[k]

    def set_powers(
        self, const double[::1] base, const double[::1] scale, const double[::1] rate, const double[::1] power
    ):
        """Set the costs to base + scale * (rate * flow)**power."""
        cdef Curve* curve
        cdef Index a
        for a in range(base.shape[0]):
            curve = self.curves + a
            curve.kind, curve.base, curve.scale = POWER, base[a], scale[a]
            curve.rate, curve.power = rate[a], power[a]
            if power[a] == 0:
                curve.kind, curve.base, curve.scale = LINEAR, base[a] + scale[a], 0.0
            elif power[a] == 1 or scale[a] == 0 or rate[a] == 0:
                curve.kind, curve.scale = LINEAR, min(scale[a] * rate[a], CEILING)

    def set_junctions(self, const Index[::1] junction, const Index[::1] minor, double rate):
        """Make the `minor` links give way to the others at their junction. Junction -1 is none."""
        cdef Index k
        self.junction, self.node_count = junction, np.max(junction, initial=-1) + 1
        self.loads = <double*>self.memory.take(self.node_count, sizeof(double))
        for k in range(minor.shape[0]):
            self.curves[minor[k]].kind, self.curves[minor[k]].rate = GIVE_WAY, rate

    def set_tangents(self, const double[::1] cost, const double[::1] slope):
        """Make the costs linear, with these values at the present flows."""
        cdef Curve* curve
        cdef Index a
        for a in range(cost.shape[0]):
            curve = self.curves + a
            curve.kind, curve.base, curve.scale, curve.shift = LINEAR, cost[a], slope[a], self.state[a].flow

    def set_flows(self, const double[::1] flow):
        cdef Index a
        for a in range(flow.shape[0]):
            self.state[a].flow = flow[a]

    def flows(self):
        cdef Index a
        result = np.empty(self.count)
        cdef double[::1] out = result
        for a in range(self.count):
            out[a] = max(self.state[a].flow, 0.0)
        return result

    def readings(self, Index count):
        """Return the first `count` links' own costs, prices, costs by which routes are chosen, and slopes."""
        cdef Index a
        arrays = [np.empty(count) for _ in range(4)]
        cdef double[::1] cost = arrays[0], price = arrays[1], route_cost = arrays[2], slope = arrays[3]
        self.evaluate_all()
        for a in range(count):
            cost[a], price[a] = self.curves[a].own_cost, self.curves[a].price
            route_cost[a], slope[a] = self.state[a].cost, self.state[a].slope
        return arrays

    cdef Index add_demand(self, Kind kind, double demand, double sensitivity, double trips) noexcept nogil:
        """Add the link of an elastic pair, and return its index, or -1 without memory. This moves `state`."""
        cdef Index a = self.state_buffer.size
        cdef bint fits = reserve(&self.state_buffer, 1, sizeof(Link))
        fits &= reserve(&self.curve_buffer, 1, sizeof(Curve))
        self.state, self.curves = <Link*>self.state_buffer.data, <Curve*>self.curve_buffer.data
        if not fits:
            return -1
        self.state_buffer.size = self.curve_buffer.size = a + 1
        cdef Curve* curve = self.curves + a
        memset(curve, 0, sizeof(Curve))
        curve.kind, curve.scale, curve.rate = kind, 1 / sensitivity, 1 / demand
        self.state[a].flow = -trips
        return a

    cdef void drop_demands(self) noexcept nogil:
        self.state_buffer.size = self.curve_buffer.size = self.count

    cdef void evaluate(self, Index a) noexcept nogil:
        """Compute the cost and slope of link a, and the range of flows in which that tangent will do."""
        cdef Link* link = self.state + a
        cdef Curve* curve = self.curves + a
        cdef double flow = max(link.flow, 0.0)  # Rounding can leave an emptied link below zero.
        cdef double x, total = flow + curve.background
        cdef Tangent tangent
        if curve.kind == POWER:
            tangent = power_tangent(curve, total)
        elif curve.kind == LINEAR:
            x = link.flow + curve.background - curve.shift
            tangent = Tangent(curve.scale * x, curve.scale, 0.0, INFINITY)
        elif curve.kind == HYPERBOLA:
            tangent = hyperbola_tangent(curve, total)
        elif curve.kind == GIVE_WAY:
            tangent = give_way_tangent(curve, total)
        else:
            tangent = demand_tangent(curve, -link.flow)
        cdef double cost = curve.base + tangent.cost, slope = tangent.slope, radius = tangent.radius
        curve.own_cost = cost if cost < CEILING else CEILING
        if self.marginal and a < self.count:
            # The flow times the slope is added. A power's slope may be a stand-in, so its cost is used.
            x = flow / total if total > 0 else 0.0
            cost += x * curve.power * tangent.cost if curve.kind == POWER else flow * slope
            slope = 2 * slope + x * tangent.bend
        if not cost < CEILING:  # A slope of zero makes the next shift take away as much flow as it can.
            cost, slope, radius = CEILING, 0.0, 0.0
        link.low, link.high = link.flow - radius, link.flow + radius
        if curve.penalty > 0:
            curve.price = max(curve.multiplier + curve.penalty * (flow - curve.limit), 0.0)
            x = curve.limit - curve.multiplier / curve.penalty  # The price is positive above this flow.
            if curve.price > 0:
                slope += curve.penalty
                link.low = max(link.low, x)
            else:
                link.high = min(link.high, x)
        link.cost, link.slope = cost + curve.price, slope if slope < CEILING else CEILING

    cdef void update_junctions(self) noexcept nogil:
        """Compute, for each minor link, the load of the traffic to which it gives way."""
        cdef Index a
        cdef double flow
        if not self.node_count:
            return
        memset(self.loads, 0, self.node_count * sizeof(double))
        for a in range(self.junction.shape[0]):
            if self.junction[a] >= 0 and self.curves[a].kind != GIVE_WAY:
                flow = self.state[a].flow + self.curves[a].background
                self.loads[self.junction[a]] += self.curves[a].rate * flow
        for a in range(self.junction.shape[0]):
            if self.curves[a].kind == GIVE_WAY:
                self.curves[a].shift = self.loads[self.junction[a]]

    cdef void evaluate_all(self) noexcept nogil:
        cdef Index a
        self.update_junctions()
        for a in range(self.count):
            self.evaluate(a)
