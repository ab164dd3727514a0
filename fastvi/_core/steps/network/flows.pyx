"""The steps for an affine f and rows that describe a network.

A constant f needs only the network simplex method. If f has slopes, a cold start is that method's answer
for f(0). Each iteration then replaces M by its diagonal about the present flows, and solves that problem by
Newton's method, which is exact if M is diagonal and converges if the diagonal dominates. See Pang and Chan,
"Iterative methods for variational and complementarity problems" (1982). An arc without a slope is lent a
small one, which makes this a proximal step for it. Arcs that are far too dear stay out of an iteration.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, exp, fabs, log, sqrt

from fastvi._core.base cimport RUNNING, STALLED, Index, Outcome, clip, span
from fastvi._core.loop.step cimport MEASURE, Step
from fastvi._core.model.model cimport Model
from fastvi._core.operators.operator cimport Affine
from fastvi._core.steps.network.balancing cimport Balancing, Link
from fastvi._core.steps.network.arcs cimport Network
from fastvi._core.steps.network.network_simplex cimport NetworkSimplex
from fastvi._core.vectors cimport clear, copy, norm_inf

cdef enum:  # The figures of the history. The measure is the size of the move, in the norm of the slopes.
    CHANGES = 1  # pivots and Newton steps

# The least slope that an arc has, beside the typical one. It falls by a factor in each iteration.
cdef double FIRST_LENT = 1e-3, LENDING = 0.1, LEAST_LENT = 1e-7
cdef double REACH = 5  # times what slopes add to the costs; an arc that is dearer by more stays out
cdef double TIE = 4 * DBL_EPSILON  # of its terms, a force that is only rounding
cdef double SLOWEST = 0.7  # the moves must shrink by this factor in each iteration, on average
cdef double SETBACK = 10  # and none may exceed an earlier one by more than this
# Newton steps in an iteration. A dozen are usual; more cost as much as another method, or a cold start.
cdef Index MOST_STEPS = 100, MOST_WARM_STEPS = 20
cdef Index GRACE = 4  # iterations, in which arcs that stayed out may still come in


cdef void note_slope(void* slopes, Index row, Index col, double value) noexcept nogil:
    if row == col:
        (<double*>slopes)[row] = value


cdef class LinearFlows(Step):
    """It ignores its starting point, and makes all its pivots in one iteration.

    It stalls at its start, before it has evaluated f, if the rows are not those of a network.
    """

    cdef Network network
    cdef readonly NetworkSimplex simplex

    def __init__(self, Model model):
        self.network = Network(model)
        self.simplex = NetworkSimplex(self.network)
        Step.__init__(self, model, ("changes",))

    cdef bint take_memory(self) noexcept nogil:
        return self.simplex.take_memory() and Step.take_memory(self)

    cdef Outcome start(self) noexcept nogil:
        return Step.start(self) if self.network.read_rows() else STALLED

    cdef Outcome advance(self) noexcept nogil:
        self.solve_linear()
        return self.model.control.halt or STALLED

    cdef bint solve_linear(self) noexcept nogil:
        """Make w the answer for the costs f(0), and say whether there is one."""
        cdef bint solved = self.simplex.solve(&(<Affine>self.model.f).q[0], self.w.x)
        self.figures[CHANGES], self.figures[MEASURE] = self.simplex.pivots, 0
        self.complete(self.simplex.tree.potentials if solved else NULL)
        return solved

    cdef void complete(self, const double* potentials) noexcept nogil:
        """Evaluate f at the new flows, and find the multipliers if there are potentials."""
        self.model.domain.project(self.w.x, self.w.x, span(0, self.model.n))  # for the remote bounds
        self.model.evaluate(&self.w)
        if potentials != NULL:
            self.network.write_multipliers(potentials, &self.w)


@cython.final
cdef class SlopedFlows(LinearFlows):
    cdef readonly Balancing balancing
    cdef const double* slopes
    cdef double* own_slopes  # if M is not diagonal
    cdef double* slacks_of_rows
    cdef double resistance  # the typical slope, for a unit of flow
    cdef double lent  # the least such slope in this iteration
    cdef double reach  # the reduced cost of a flow beyond which an arc stays out
    cdef double allowed  # the largest move that is still progress
    cdef Index iterations  # since the start, not counting the simplex method's
    cdef bint warm  # whether the flows and potentials come from the starting point
    cdef bint begun  # whether there are any

    def __init__(self, Model model):
        self.balancing = Balancing(model.control)
        LinearFlows.__init__(self, model)
        self.patience = 2 * GRACE

    cdef bint take_memory(self) noexcept nogil:
        self.own_slopes = self.model.workspace.claim(self.model.n if self.model.f.diagonal == NULL else 0)
        self.slacks_of_rows = self.model.workspace.claim(self.model.m_ub)
        if not LinearFlows.take_memory(self):
            return False
        return self.balancing.take_memory(self.model.workspace, self.network.ground, self.network.arcs)

    cdef Outcome start(self) noexcept nogil:
        self.iterations, self.slopes = 0, self.model.f.diagonal
        self.warm = norm_inf(self.w.y, self.model.m) > 0 and norm_inf(self.w.x, self.model.n) > 0
        if self.slopes == NULL:
            (<Affine>self.model.f).transposed.visit(note_slope, self.own_slopes)
            self.slopes = self.own_slopes
        cdef Outcome outcome = LinearFlows.start(self)
        if self.warm and outcome == RUNNING:
            self.network.read_potentials(&self.w, self.balancing.potentials)
            self.warm = self.measure_slopes()
        self.begun = self.warm
        return outcome

    cdef Outcome advance(self) noexcept nogil:
        if not self.begun:
            return self.begin_with_simplex()
        self.iterations += 1
        cdef Index most = MOST_WARM_STEPS if self.warm else MOST_STEPS
        cdef bint going = self.balancing.solve(self.choose_links(), 1 / self.resistance, most)
        if self.warm and not (going or self.model.control.halt):
            return self.begin_with_simplex()
        self.figures[CHANGES] = self.balancing.steps
        if going:
            self.take_flows()
        self.complete(self.balancing.potentials if going else NULL)
        if self.iterations == 1:
            self.allowed = self.figures[MEASURE]
        elif self.iterations > GRACE:
            self.allowed *= SLOWEST
        self.allowed = min(self.allowed, SETBACK * self.figures[MEASURE])
        going = going and 0 < self.figures[MEASURE] <= self.allowed
        return self.model.control.halt or (RUNNING if going else STALLED)

    cdef Outcome begin_with_simplex(self) noexcept nogil:
        self.iterations, self.warm, self.begun = 0, False, True
        cdef bint solved = self.solve_linear()
        copy(self.simplex.tree.potentials, self.balancing.potentials, self.network.ground + 1)
        return self.model.control.halt or (RUNNING if solved and self.measure_slopes() else STALLED)

    cdef bint measure_slopes(self) noexcept nogil:
        """Find the typical slope, and how far the slopes are likely to move the potentials."""
        cdef Index j, count = 0, n = self.model.n
        cdef double scale, resistances = 0, costs = 0
        for j in range(n):
            if self.w.x[j] != 0 and self.slopes[j] > 0 and self.network.tails[j] != self.network.heads[j]:
                scale, count = fabs(self.network.scales[j]), count + 1
                resistances += log(self.slopes[j] / (scale * scale))
                costs += log(self.slopes[j] * fabs(self.w.x[j]) / scale)
        self.reach = REACH * exp(costs / count) if count else 0.0
        for j in range(0 if count else n):  # No arc with a slope has a flow yet.
            if self.slopes[j] > 0:
                resistances += log(self.slopes[j] / (self.network.scales[j] * self.network.scales[j]))
                count += 1
        self.resistance = exp(resistances / count)
        return 0 < self.resistance < INFINITY

    cdef Index choose_links(self) noexcept nogil:
        """List the arcs that may move, and take the others' flows out of the supplies. Returns how many."""
        cdef Index j, count = 0, n = self.model.n, stride = self.network.stride
        cdef const double* potentials = self.balancing.potentials
        cdef const double* scales = self.network.scales
        cdef const double* lower = self.network.lower
        cdef const double* upper = self.network.upper
        cdef const double* x = self.w.x
        cdef const int* tails = self.network.tails
        cdef const int* heads = self.network.heads
        cdef double* f = self.network.costs  # which the simplex method no longer needs
        cdef double g, near, reach = self.reach
        self.lent = self.resistance * max(FIRST_LENT * LENDING ** (self.iterations - 1), LEAST_LENT)
        self.model.operator_value(&self.w, f, span(0, n))
        self.network.read_right_sides(self.balancing.supplies, self.balancing.given_sizes)
        for j in range(n):
            g = f[j] + scales[j] * (potentials[tails[j]] - potentials[heads[j]])
            near = reach * fabs(scales[j])
            if (x[j] == lower[j * stride] and g > near) or (x[j] == upper[j * stride] and g < -near):
                self.network.hold_flow(j, x[j], self.balancing.supplies, self.balancing.given_sizes)
            else:
                self.balancing.links[count] = self.make_link(j, x[j], f[j], self.slopes[j])
                count += 1
        self.find_slacks()
        for j in range(self.model.m_ub):
            if self.network.bounded[self.model.m_eq + j] < 0:
                self.balancing.links[count] = self.make_link(n + j, self.slacks_of_rows[j], 0, 0)
                count += 1
        return count

    cdef Link make_link(self, Index j, double x, double f, double slope) noexcept nogil:
        """An arc of the tree may start just on its bound, where rounding must not put it outside."""
        cdef int tail = self.network.tails[j], head = self.network.heads[j]
        cdef const double* potentials = self.balancing.potentials
        cdef double scale = self.network.scales[j], low = self.network.low(j), high = self.network.high(j)
        slope = max(slope, self.lent * scale * scale)
        cdef double value = x - (f + scale * (potentials[tail] - potentials[head])) / slope
        if fabs(value - clip(value, low, high)) * slope <= TIE * (fabs(f) + fabs(scale * potentials[tail])):
            value = clip(value, low, high)
        return Link(tail, head, j, value, low, high, scale, scale / slope if low < high else 0.0, 0)

    cdef void find_slacks(self) noexcept nogil:
        """A row without a limit counts as having one of zero, and a free slack."""
        cdef Index i, n = self.model.n
        cdef double* slacks = self.slacks_of_rows
        clear(slacks, self.model.m_ub)
        self.model.C.add_product(-1.0, self.w.x, slacks, span(0, n))
        for i in range(self.model.m_ub):
            if self.network.low(n + i) == 0:
                slacks[i] = max(slacks[i] + self.model.rhs[self.model.m_eq + i], 0.0)

    cdef void take_flows(self) noexcept nogil:
        """A row that is left with a slack has no price, but for the slope that the slack was lent."""
        cdef Index k, n = self.model.n
        cdef Link* link
        cdef double x, move, squares = 0
        for k in range(self.balancing.count):
            link = self.balancing.links + k
            x = clip(link.value, link.low, link.high)
            if link.arc < n:
                move, self.w.x[link.arc] = x - self.w.x[link.arc], x
            else:
                move = x - self.slacks_of_rows[link.arc - n]
                if x > link.low:
                    self.balancing.potentials[min(link.tail, link.head)] = 0
            squares += move * move * link.scale / link.gain if move else 0.0
        self.figures[MEASURE] = sqrt(squares)
