"""One complementary path, from a basis of the tableau to t = 0.

Each pair has w_i between its bounds and s_i = 0, or w_i on a bound and s_i of the sign that holds it there.
When a variable meets a bound it leaves the basis, and the other one of its pair enters.

Ties are broken lexicographically. Every value has an infinitesimal part, as if r had been perturbed in a
generic direction. Ratios that agree to rounding are compared by those parts, which differ in their leading
digits; the classical comparison of rows of the inverse would need a new tolerance at each level.
"""

from libc.math cimport INFINITY, fabs, isfinite

from fastvi._core.base cimport clip
from fastvi._core.steps.pivoting.tableau cimport is_doubtful_pivot
from fastvi._core.vectors cimport clear, copy, fill, noise

cdef double TIE = 1e-12  # Rounding may have moved a value by this share of the largest move that it has made.
cdef double WIDENING = 32, WIDEST_TIE = 2e-9  # Thousands of pivots can build up that much.
cdef double INSIDE = 0.4  # A variable with two bounds starts at most this share of their distance from one.


cdef class Path:
    def __init__(self, Tableau tableau):
        self.T = tableau
        if not self.take_memory(tableau.workspace):
            tableau.workspace.raise_if_exhausted()

    cdef bint take_memory(self, Workspace space) noexcept nogil:
        """Make room for the tableau's present size, and say whether there was enough."""
        cdef Index count = 4 * self.T.n + 1
        self.side, self.ratios = space.claim(2 * self.T.n), space.claim(2 * self.T.n)
        self.value, self.epsilon, self.error = space.claim(count), space.claim(count), space.claim(count)
        self.lower, self.upper = space.claim(count), space.claim(count)
        return not space.exhausted

    cdef void reset(self) noexcept nogil:
        """Clear all variables, since the tableau has read new data and may have renumbered them."""
        cdef Index v
        for v in range(self.T.t + 1):
            self.value[v] = self.epsilon[v] = self.error[v] = self.lower[v] = self.upper[v] = 0
        self.upper[self.T.t], self.tie = INFINITY, TIE

    cdef void widen_ties(self) noexcept nogil:
        """Allow for more rounding from now on, since a path that should have ended has missed a tie."""
        self.tie = min(WIDENING * self.tie, WIDEST_TIE)

    cdef void choose_side(self, Index i, bint lower) noexcept nogil:
        """Say on which bound w_i is to rest if it is not in the first basis."""
        self.side[i] = 1 if lower else -1

    cdef void place_variables(self, const double* point) noexcept nogil:
        """Give the basic w their values at the point, and put the others on bounds."""
        cdef Index i
        clear(self.value, self.T.t + 1)
        copy(self.T.lower, self.lower, self.T.n)
        copy(self.T.upper, self.upper, self.T.n)
        for i in range(self.T.n):
            if self.T.place[i] >= 0:
                self.value[i] = point[i]
            elif self.T.lower[i] < point[i] < self.T.upper[i] and self.T.is_free(i):
                self.split(i, point[i])
            else:
                self.rest(i, self.side[i])

    cdef void split(self, Index i, double value) noexcept nogil:
        """Let w_i only rise from this value, and give its fall to a twin."""
        cdef Index twin = self.T.size
        self.T.add_twin(i)
        self.lower[twin], self.upper[twin] = 0, value - self.lower[i]
        self.lower[i] = value
        self.rest(i, 1)
        self.rest(twin, 1)

    cdef void rest(self, Index i, double side) noexcept nogil:
        """Put w_i on a bound, and give s_i the sign that goes with it. A fixed w_i allows either."""
        cdef Index s = self.T.room + i
        cdef bint fixed = self.lower[i] == self.upper[i]
        self.side[i], self.value[i] = side, self.lower[i] if side > 0 else self.upper[i]
        self.lower[s] = 0 if side > 0 and not fixed else -INFINITY
        self.upper[s] = 0 if side < 0 and not fixed else INFINITY

    cdef PathStatus begin(self, const double* weights) noexcept nogil:
        """Choose d, and a t at which every basic variable is inside its bounds.

        `weights` are by pair. One of zero leaves its variable as it is, which must be within its bounds.
        """
        cdef Index i, v
        cdef double t = 0, weight, margin
        cdef double* cover = self.T.cover_column()
        self.value[self.T.t] = 0
        self.T.refine(self.value)
        for i in range(self.T.size):
            v = self.T.basic[i]
            margin = fabs(self.value[v] - clip(self.value[v], self.lower[v], self.upper[v]))
            weight = weights[v % self.T.room]
            t = max(t, 2 * margin / weight if weight else 0.0)
        if t == 0:
            return COMPLETE
        clear(self.epsilon, self.T.t + 1)
        fill(self.error, self.tie * t, self.T.t + 1)
        for i in range(self.T.size):
            v = self.T.basic[i]
            weight = weights[v % self.T.room]
            if isfinite(self.lower[v]) != isfinite(self.upper[v]):
                cover[i] = weight if isfinite(self.lower[v]) else -weight
            else:
                margin = min(t * weight, INSIDE * (self.upper[v] - self.lower[v])) * fabs(noise(v, 1))
                cover[i] = clip(self.value[v], self.lower[v] + margin, self.upper[v] - margin) - self.value[v]
                cover[i] /= t
            self.value[v] += t * cover[i]
            self.epsilon[v] = fabs(noise(v, 2)) * (cover[i] if weight else 1.0)
        self.T.adopt_cover()
        self.value[self.T.t], self.entering, self.sense = t, self.T.t, -1
        self.pivots, self.saved_hash = 0, 0
        return UNDER_WAY

    cdef PathStatus follow(self) noexcept nogil:
        """Make one pivot, or move the entering variable to its other bound."""
        self.T.fetch(self.entering)
        cdef Index leaving = self.blocking()
        cdef double* column = self.T.column(self.entering)
        cdef bint pivoting = leaving >= 0 and leaving != self.entering
        if pivoting and is_doubtful_pivot(column, self.T.place[leaving], self.T.size):
            self.T.clean(self.entering)
            leaving = self.blocking()
        if leaving < 0:
            return FAILED
        cdef double rate = self.sense * (1 if leaving == self.entering else column[self.T.place[leaving]])
        self.move(leaving, rate)
        if leaving != self.entering:
            self.T.pivot(self.T.place[leaving], self.entering)
        if leaving == self.T.t:
            self.T.refine(self.value)
            return COMPLETE
        if leaving < self.T.room:
            self.rest(leaving, 1 if rate < 0 else -1)
        self.entering, self.sense = (leaving + self.T.room) % self.T.t, self.side[leaving % self.T.room]
        return FAILED if self.has_cycled() or not isfinite(self.value[self.T.t]) else UNDER_WAY

    cdef inline double gap(self, Index variable, double rate) noexcept nogil:
        """Return the distance to the bound that lies ahead."""
        cdef double value = self.value[variable]
        cdef double[2] gaps = [self.upper[variable] - value, value - self.lower[variable]]
        return max(gaps[rate < 0], 0.0)  # A branch on the sign would be mispredicted half of the time.

    cdef Index blocking(self) noexcept nogil:
        """Return the variable that meets a bound first, or -1 on a ray. t wins a tie, and ends the path."""
        cdef Index i, v, leaving = -1
        cdef const double* column = self.T.column(self.entering)
        cdef double gap, rate, least = INFINITY, own = self.gap(self.entering, self.sense)
        cdef double longest = own + self.error[self.entering]
        for i in range(self.T.size):
            v, rate, self.ratios[i] = self.T.basic[i], self.sense * column[i], INFINITY
            if rate != 0:
                gap = self.gap(v, rate)
                self.ratios[i], longest = gap / fabs(rate), min(longest, (gap + self.error[v]) / fabs(rate))
        if not longest < INFINITY:
            return -1
        if own <= longest:
            if self.entering == self.T.t:
                return self.T.t
            leaving, least = self.entering, 0
        for i in range(self.T.size):
            if self.ratios[i] <= longest:
                v, rate = self.T.basic[i], self.sense * column[i]
                if v == self.T.t:
                    return v
                if -self.epsilon[v] / rate < least:
                    leaving, least = v, -self.epsilon[v] / rate
        return leaving

    cdef void move(self, Index leaving, double rate) noexcept nogil:
        """Go along the entering column until `leaving`, which changes at this rate, is on its bound."""
        cdef Index i, v
        cdef const double* column = self.T.column(self.entering)
        cdef double step = self.sense * self.gap(leaving, rate) / fabs(rate)
        cdef double epsilon = -self.sense * self.epsilon[leaving] / rate
        for i in range(self.T.size):
            v = self.T.basic[i]
            self.value[v] += step * column[i]
            self.epsilon[v] += epsilon * column[i]
            self.error[v] = max(self.error[v], self.tie * fabs(step * column[i]))
        self.value[self.entering] += step
        self.epsilon[self.entering] = epsilon
        self.value[leaving] = self.lower[leaving] if rate < 0 else self.upper[leaving]
        self.epsilon[leaving] = 0

    cdef bint has_cycled(self) noexcept nogil:
        """Compare a hash of the state with the one after the last power of two of pivots.

        This test is from Brent, "An improved Monte Carlo factorization algorithm" (1980).
        """
        cdef Index i
        cdef unsigned long long state = self.entering + 1
        self.pivots += 1
        cdef bint saving = self.pivots & (self.pivots - 1) == 0
        if not saving and self.entering != self.saved_entering:
            return False
        for i in range(self.T.size):
            state = state * 0x9E3779B97F4A7C15ULL + (1 if self.T.place[i] >= 0 else 2 + (self.side[i] > 0))
            state ^= state >> 29
        if state == self.saved_hash:
            return True
        if saving:
            self.saved_hash, self.saved_entering = state, self.entering
        return False
