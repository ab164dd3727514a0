"""The multipliers of the limits on link flows, which move after every sweep of shifts.

A limited link costs a further max(0, multiplier + penalty * (flow - limit)), and that price becomes the next
multiplier. This is the method of multipliers in its alternating-direction form: it does not wait for an
equilibrium between updates.

A stiff penalty moves its multiplier fast, but slows the swaps that trade places on its link. So each link's
stiffness is adapted until its distance from the limit and the flow that is traded on it are in proportion.
Compare B. He, H. Yang and S. Wang, "Alternating direction method with self-adaptive penalty parameters for
monotone variational inequalities", 2000.
"""

from libc.math cimport fabs, sqrt

from fastvi._core.base cimport clip
from fastvi._core.traffic.links cimport Curve, Link

# A limit's stiffness is its penalty without units: the price, in mean trip costs, of an excess of about the
# limit.
cdef double LEAST_STIFFNESS = 0.05
# It starts at the least, and under this cap, which a round divides or multiplies by the factor. The last
# number ends that.
cdef double FIRST_CAP = 1e4, CAP_CHANGE = 4.0, LAST_CAP = 1e30
# It is right when the link's distance from its limit is this share of the flow traded on it in a sweep.
cdef double PROPORTION = 0.3
# It changes by at most this factor at a time.
cdef double MOST_CHANGE = 2.0
# Between two searches, a multiplier may grow by this factor and one mean trip cost. A higher price may only
# mean that the detours round its link are still to be found.
cdef double MOST_GROWTH = 2.0


cdef class Prices:
    """This holds the limits of some links. Call `begin_round` before shifting."""

    def __init__(
        self, Links links, const Index[::1] limited, const double[::1] limit, const double[::1] unit,
        const double[::1] multiplier, double tolerance,
    ):
        cdef Index k
        self.links, self.memory, self.count, self.tolerance = links, Memory(), limited.shape[0], tolerance
        self.limits = <Limit*>self.memory.take(self.count, sizeof(Limit))
        self.most_stiffness = FIRST_CAP
        self.watched = <Index*>self.memory.take(self.count, sizeof(Index))
        for k in range(self.count):
            self.limits[k] = Limit(limited[k], unit[k], 0.0, LEAST_STIFFNESS, 0.0, multiplier[k], 0.0)
            links.curves[limited[k]].limit, links.curves[limited[k]].multiplier = limit[k], multiplier[k]

    def begin_round(self, double trip_cost, const double[::1] penalty, double aim):
        """Set the ceilings by the mean trip's cost, and the penalties at a stiffness of 1."""
        cdef Limit* limit
        cdef Curve* curve
        cdef Index k
        self.aim = aim
        for k in range(self.count):
            limit = self.limits + k
            curve = self.links.curves + limit.link
            limit.ceiling, limit.penalty = MOST_GROWTH * curve.multiplier + trip_cost, penalty[k]
            curve.penalty = limit.stiffness * limit.penalty

    def soften(self):
        """Lower the stiffest penalties, and keep them from rising again."""
        cdef double stiffest = 0.0
        cdef Index k
        for k in range(self.count):
            stiffest = max(stiffest, self.limits[k].stiffness)
        self.most_stiffness = max(stiffest / CAP_CHANGE, LEAST_STIFFNESS)
        for k in range(self.count):
            self.limits[k].stiffness = min(self.limits[k].stiffness, self.most_stiffness)

    def allow_stiffer(self):
        self.most_stiffness = min(CAP_CHANGE * self.most_stiffness, LAST_CAP)

    def multipliers(self, double[::1] out):
        cdef Index k
        for k in range(self.count):
            out[k] = self.links.curves[self.limits[k].link].multiplier

    cdef bint watch(self) noexcept nogil:
        """List the limits for `update`, and return whether all that can move are within the aim."""
        cdef const Limit* limit
        cdef const Curve* curve
        cdef Index k, count = 0
        cdef double over
        for k in range(self.count):
            curve, self.watched[count] = self.links.curves + self.limits[k].link, k
            count += (curve.multiplier > 0) | (self.links.state[self.limits[k].link].flow > curve.limit)
        self.watched_count = count
        for k in range(count):
            limit = self.limits + self.watched[k]
            curve = self.links.curves + limit.link
            over = self.links.state[limit.link].flow - curve.limit
            if max(-over, over if curve.multiplier < limit.ceiling else 0.0) > self.aim * limit.unit:
                return False
        return True

    def at_ceiling(self):
        """Return whether some multiplier has risen as far as it may."""
        cdef Index k
        for k in range(self.count):
            if self.links.curves[self.limits[k].link].multiplier >= self.limits[k].ceiling:
                return True
        return False

    cdef double update(self) noexcept nogil:
        """Take the prices as the new multipliers, and estimate the excess cost that this causes."""
        cdef const Limit* limit
        cdef Curve* curve
        cdef Link* link
        cdef double over, price, change, imbalance = 0.0
        cdef Index k
        for k in range(self.watched_count):
            limit = self.limits + self.watched[k]
            curve, link = self.links.curves + limit.link, self.links.state + limit.link
            over = max(link.flow, 0.0) - curve.limit
            price = clip(curve.multiplier + curve.penalty * over, 0.0, limit.ceiling)
            change, curve.multiplier = price - curve.multiplier, price
            imbalance += fabs(change) * (curve.limit + max(over, 0.0))
            if curve.price > 0 and curve.multiplier + curve.penalty * over > 0:  # The tangent only moves up.
                link.cost += change
                link.low = max(link.low, curve.limit - curve.multiplier / curve.penalty)
            elif change != 0:
                self.links.evaluate(limit.link)
        return imbalance

    cdef void adapt(self, const double* turnover) noexcept nogil:
        """Adapt each stiffness, given the flow that the swaps have since moved on or off each link."""
        cdef Limit* limit
        cdef Curve* curve
        cdef double distance, ratio
        cdef Index k
        for k in range(self.count):
            limit = self.limits + k
            curve = self.links.curves + limit.link
            if curve.multiplier == 0 and limit.earlier == 0 and limit.stiffness == LEAST_STIFFNESS:
                continue
            if curve.multiplier > 0:
                # Like the turnover, this distance from the limit is summed over the sweeps.
                distance = fabs(curve.multiplier - limit.earlier) / curve.penalty
                ratio = distance / (PROPORTION * turnover[limit.link] + self.tolerance * limit.unit)
                limit.stiffness *= clip(sqrt(ratio), 1 / MOST_CHANGE, MOST_CHANGE)
                limit.stiffness = clip(limit.stiffness, LEAST_STIFFNESS, self.most_stiffness)
            else:
                limit.stiffness = max(limit.stiffness / MOST_CHANGE, LEAST_STIFFNESS)
            limit.earlier, curve.penalty = curve.multiplier, limit.stiffness * limit.penalty
            self.links.evaluate(limit.link)

    cdef void save(self) noexcept nogil:
        cdef Index k
        for k in range(self.count):
            self.limits[k].saved = self.links.curves[self.limits[k].link].multiplier

    cdef void backtrack(self, double share) noexcept nogil:
        """Keep only this share of the multipliers' change since `save`."""
        cdef Curve* curve
        cdef Index k
        for k in range(self.count):
            curve = self.links.curves + self.limits[k].link
            curve.multiplier = self.limits[k].saved + share * (curve.multiplier - self.limits[k].saved)
