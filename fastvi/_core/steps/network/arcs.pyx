"""The network that a model's rows describe, if they describe one.

Each row is a node, and each variable an arc between the two rows in which it has entries. That takes scales
for the rows under which those two entries are opposite. A variable with one entry, like the slack of an
inequality, is an arc to or from one more node, the ground, which has no equation. An inequality with one
entry is no node, but a bound.

An arc's flow is measured from the bound on which its variable rests, so an arc that is full is simply an
empty one in the other direction.
"""

cimport cython
from libc.limits cimport INT_MAX
from libc.math cimport INFINITY, fabs
from libc.string cimport memset

from fastvi._core.base cimport clip, span, vectorised
from fastvi._core.matrices.matrix cimport Matrix
from fastvi._core.matrices.stored cimport Stored
from fastvi._core.sets.basic cimport Box
from fastvi._core.vectors cimport clear, fill, norm_inf

cdef double MISMATCH = 1e-13  # relative; what rounding may leave between a column's two scaled entries

cdef enum:  # in place of the variable that a row bounds
    EMPTY = -1
    SEVERAL = -2

cdef struct Reading:
    int* first_rows
    int* second_rows
    double* first_values
    double* second_values
    int* bounded
    double* coefficients
    Index offset  # of the matrix among all the rows
    bint crowded  # whether a column has a third entry


cdef Index sparse_entries(Matrix matrix) noexcept nogil:
    """How many a stored sparse matrix has. Any other counts as having none."""
    if matrix.source is None or (<Stored>matrix.source).is_dense():
        return 0
    return (<Stored>matrix.source).values.shape[0]


cdef bint may_be_network(Model model) noexcept nogil:
    """Whether the sizes of a model in standard form allow it."""
    cdef Index entries = sparse_entries(model.A) + sparse_entries(model.C)
    return model.m and 2 * (model.n + 12 * model.m) < INT_MAX and entries <= 2 * model.n + model.m_ub


cdef void note_in_row(void* state, Index row, Index col, double value) noexcept nogil:
    cdef Reading* reading = <Reading*>state
    row += reading.offset
    if value != 0:
        reading.bounded[row] = col if reading.bounded[row] == EMPTY else SEVERAL
        reading.coefficients[row] = value


cdef void note_in_column(void* state, Index row, Index col, double value) noexcept nogil:
    cdef Reading* reading = <Reading*>state
    row += reading.offset
    if value == 0 or reading.bounded[row] >= 0:
        return
    if reading.first_rows[col] < 0:
        reading.first_rows[col], reading.first_values[col] = row, value
    else:
        reading.crowded |= reading.second_rows[col] >= 0
        reading.second_rows[col], reading.second_values[col] = row, value


cdef vectorised divide(const double* a, const double* b, double* out, Index n) noexcept nogil:
    cdef Index j
    for j in range(n):
        out[j] = a[j] / b[j]


@cython.final
cdef class Network:
    """The model must be in standard form. `take_memory`, `read_rows` and `read_costs` come in that order."""

    def __init__(self, Model model):
        self.model = model

    cdef bint take_memory(self) noexcept nogil:
        cdef Index m = self.model.m, arcs = self.model.n + self.model.m_ub
        self.arcs, self.ground = arcs, m
        self.tails = <int*>self.model.workspace.claim_uncleared(arcs)
        self.scales = self.model.workspace.claim_uncleared(arcs)
        self.costs = self.model.workspace.claim_uncleared(arcs)
        self.own_bounds = self.model.workspace.claim_uncleared(2 * self.model.n if self.model.m_ub else 0)
        self.row_scales = self.model.workspace.claim(4 * m)
        if self.model.workspace.exhausted:
            return False
        self.heads, self.coefficients = self.tails + arcs, self.row_scales + m
        self.bounded = <int*>(self.row_scales + 2 * m)
        self.groups, self.group_sizes = self.bounded + m, self.bounded + 2 * m
        self.ring = self.bounded + 3 * m
        return True

    cdef bint read_rows(self) noexcept nogil:
        """Find the arcs, and say whether the rows are those of a network.

        Until the rows have their scales, `scales` and `costs` hold each column's two entries.
        """
        cdef Index i, j, n = self.model.n, m_eq = self.model.m_eq
        cdef Reading reading = Reading(
            self.tails, self.heads, self.scales, self.costs, self.bounded, self.coefficients, m_eq, False
        )
        memset(self.tails, -1, 2 * self.arcs * sizeof(int))
        memset(self.bounded, EMPTY, self.model.m * sizeof(int))
        self.model.C.visit(note_in_row, &reading)
        self.model.C.visit(note_in_column, &reading)
        reading.offset = 0
        self.model.A.visit(note_in_column, &reading)
        if reading.crowded or not self.scale_rows():
            return False
        for j in range(n):
            self.scales[j] = self.scales[j] * self.row_scales[self.tails[j]] if self.tails[j] >= 0 else 1.0
            self.tails[j] = self.tails[j] if self.tails[j] >= 0 else self.ground
            self.heads[j] = self.heads[j] if self.heads[j] >= 0 else self.ground
        for i in range(m_eq, self.model.m):
            j = n + i - m_eq
            self.tails[j], self.heads[j], self.scales[j] = i, self.ground, self.row_scales[i]
        self.tighten_bounds()
        return True

    cdef bint scale_rows(self) noexcept nogil:
        """A column between two groups of rows rescales the smaller. One within a group is only checked."""
        cdef Index j
        cdef int u, v
        cdef double leaving, entering
        fill(self.row_scales, 1.0, self.ground)
        for u in range(self.ground):
            self.groups[u], self.group_sizes[u], self.ring[u] = u, 1, u
        for j in range(self.model.n):
            u, v = self.tails[j], self.heads[j]
            if v < 0:
                continue
            leaving, entering = self.row_scales[u] * self.scales[j], -self.row_scales[v] * self.costs[j]
            if self.groups[u] == self.groups[v]:
                if not fabs(leaving - entering) <= MISMATCH * fabs(leaving):
                    return False
            elif self.group_sizes[self.groups[u]] >= self.group_sizes[self.groups[v]]:
                self.merge(u, v, leaving / entering)
            else:
                self.merge(v, u, entering / leaving)
        for u in range(self.ground):
            if not 0 < fabs(self.row_scales[u]) < INFINITY:
                return False
        return True

    cdef void merge(self, int kept, int other, double factor) noexcept nogil:
        cdef int _, row = other, count = self.group_sizes[self.groups[other]]
        for _ in range(count):
            self.row_scales[row] *= factor
            self.groups[row], row = self.groups[kept], self.ring[row]
        self.group_sizes[self.groups[kept]] += count
        self.ring[kept], self.ring[other] = self.ring[other], self.ring[kept]

    cdef void tighten_bounds(self) noexcept nogil:
        """A row that would make them cross, as rounding may, fixes its variable."""
        cdef Index i, j, n = self.model.n
        cdef double* lower = self.own_bounds
        cdef double* upper = self.own_bounds + n
        self.lower, self.upper = &(<Box>self.model.domain).lower[0], &(<Box>self.model.domain).upper[0]
        self.stride = not (<Box>self.model.domain).uniform
        for i in range(self.model.m_eq, self.model.m):
            if self.bounded[i] < 0:
                continue
            if self.lower != lower:
                for j in range(n):
                    lower[j], upper[j] = self.lower[j * self.stride], self.upper[j * self.stride]
                self.lower, self.upper, self.stride = lower, upper, 1
            j = self.bounded[i]
            if self.coefficients[i] > 0:
                upper[j] = clip(self.model.rhs[i] / self.coefficients[i], lower[j], upper[j])
            else:
                lower[j] = clip(self.model.rhs[i] / self.coefficients[i], lower[j], upper[j])

    cdef double read_costs(self, const double* costs) noexcept nogil:
        """Rest each variable on a bound, the lower if it has both, and return the largest cost of a flow."""
        cdef Index j, n = self.model.n, stride = self.stride
        cdef double low = self.low(0), high = self.high(0)
        divide(costs, self.scales, self.costs, n)
        clear(self.costs + n, self.model.m_ub)
        cdef double largest = norm_inf(self.costs, n)
        self.has_free_arcs = False
        for j in range(self.arcs):
            if stride or j >= n:
                low, high = self.low(j), self.high(j)
            if (self.scales[j] > 0) != (low > -INFINITY):
                self.reverse(j)
            if low == high or (j >= n and self.bounded[j - n + self.model.m_eq] >= 0):
                self.close(j)
            elif low == -INFINITY and high == INFINITY:
                self.has_free_arcs = True
        return largest

    cdef void read_right_sides(self, double* supplies, double* sizes) noexcept nogil:
        """Find the flow that must leave each node, and its size."""
        cdef Index i
        for i in range(self.ground):
            supplies[i] = self.row_scales[i] * self.model.rhs[i]
            if self.bounded[i] >= 0 or (i >= self.model.m_eq and is_remote(self.model.rhs[i])):
                supplies[i] = 0
            sizes[i] = fabs(supplies[i])
        supplies[self.ground] = sizes[self.ground] = 0

    cdef void find_supplies(self, double* x, double* supplies, double* sizes) noexcept nogil:
        """Put x at rest, and find the flow that must then leave each node and the size of its terms."""
        cdef Index j
        self.read_right_sides(supplies, sizes)
        if self.stride == 0 and self.low(0) == 0 and self.high(0) == INFINITY:
            clear(x, self.model.n)
            return
        for j in range(self.model.n):
            x[j] = self.rest(j)
            self.hold_flow(j, x[j], supplies, sizes)

    cdef void read_potentials(self, const Point* point, double* potentials) noexcept nogil:
        cdef Index i
        for i in range(self.ground):
            potentials[i] = (-point.y[i] if i < self.model.m_eq else point.y[i]) / self.row_scales[i]

    cdef void write_multipliers(self, const double* potentials, Point* point) noexcept nogil:
        """f must have been evaluated at the point. This overwrites the costs."""
        cdef Index i
        for i in range(self.ground):
            point.y[i] = self.row_scales[i] * potentials[i]
            if i < self.model.m_eq:
                point.y[i] = 0.0 - point.y[i]
            elif self.bounded[i] >= 0 or not point.y[i] > 0:
                point.y[i] = 0
        if self.lower == self.own_bounds:
            self.price_bounds(point)

    cdef void price_bounds(self, Point* point) noexcept nogil:
        """Let each row that is a bound take up the force on its variable, if that rests on it."""
        cdef Index i, j
        cdef double* g = self.costs
        self.model.gradient(point, point.y, g, span(0, self.model.n))
        for i in range(self.model.m_eq, self.model.m):
            j = self.bounded[i]
            if j >= 0 and g[j] * self.coefficients[i] < 0:
                if (point.x[j] - self.model.rhs[i] / self.coefficients[i]) * self.coefficients[i] >= 0:
                    point.y[i], g[j] = -g[j] / self.coefficients[i], 0
