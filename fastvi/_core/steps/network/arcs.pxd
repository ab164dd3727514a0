cimport cython
from libc.math cimport INFINITY, fabs

from fastvi._core.base cimport Index, is_remote
from fastvi._core.model.model cimport Model, Point


@cython.final
cdef class Network:
    cdef Model model
    cdef Index arcs  # the variables, and then a slack for each inequality row
    cdef int ground  # the last node; those before it are the rows
    cdef bint has_free_arcs
    # These have an entry for each arc. Its flow is scale * (x - rest), and goes from its tail to its head.
    cdef int* tails
    cdef int* heads
    cdef double* scales
    cdef double* costs  # of a unit of flow
    # The variables' bounds, after the rows of one entry have tightened them.
    cdef const double* lower
    cdef const double* upper
    cdef Index stride
    cdef double* own_bounds
    # These have an entry for each row.
    cdef double* row_scales
    cdef int* bounded  # the variable of a row that is only a bound, or else a negative number
    cdef double* coefficients  # of that variable
    cdef int* groups  # of rows that columns connect
    cdef int* group_sizes
    cdef int* ring  # the next row of the same group

    cdef bint take_memory(self) noexcept nogil
    cdef bint read_rows(self) noexcept nogil
    cdef double read_costs(self, const double* costs) noexcept nogil
    cdef void read_right_sides(self, double* supplies, double* sizes) noexcept nogil
    cdef void find_supplies(self, double* x, double* supplies, double* sizes) noexcept nogil
    cdef void read_potentials(self, const Point* point, double* potentials) noexcept nogil
    cdef void write_multipliers(self, const double* potentials, Point* point) noexcept nogil

    # These are private.
    cdef bint scale_rows(self) noexcept nogil
    cdef void merge(self, int kept, int other, double factor) noexcept nogil
    cdef void tighten_bounds(self) noexcept nogil
    cdef void price_bounds(self, Point* point) noexcept nogil

    cdef inline double low(self, Index j) noexcept nogil:
        if j < self.model.n:
            return -INFINITY if is_remote(-self.lower[j * self.stride]) else self.lower[j * self.stride]
        return -INFINITY if is_remote(self.model.rhs[j - self.model.n + self.model.m_eq]) else 0.0

    cdef inline double high(self, Index j) noexcept nogil:
        if j < self.model.n and not is_remote(self.upper[j * self.stride]):
            return self.upper[j * self.stride]
        return INFINITY

    cdef inline bint is_free(self, Index j) noexcept nogil:
        return self.low(j) == -INFINITY and self.high(j) == INFINITY

    cdef inline double capacity(self, Index j) noexcept nogil:
        return (self.high(j) - self.low(j)) * fabs(self.scales[j])

    cdef inline double rest(self, Index j) noexcept nogil:
        """The value of the variable when its arc has no flow."""
        cdef double bound = self.low(j) if self.scales[j] > 0 else self.high(j)
        return bound if fabs(bound) < INFINITY else 0.0

    cdef inline void hold_flow(self, Index j, double x, double* supplies, double* sizes) noexcept nogil:
        """Take the flow of a variable with this value out of the supplies."""
        if x != 0:
            x *= self.scales[j]
            supplies[self.tails[j]] -= x
            supplies[self.heads[j]] += x
            sizes[self.tails[j]] += fabs(x)
            sizes[self.heads[j]] += fabs(x)

    cdef inline void close(self, Index j) noexcept nogil:
        """See that the arc is never wanted."""
        self.costs[j] = INFINITY

    cdef inline void reverse(self, Index j) noexcept nogil:
        """Measure the flow from the other bound."""
        self.tails[j], self.heads[j] = self.heads[j], self.tails[j]
        self.scales[j], self.costs[j] = -self.scales[j], -self.costs[j]


cdef bint may_be_network(Model model) noexcept nogil
