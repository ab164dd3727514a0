from fastvi._core.base cimport Control, Index, Outcome, Span, Workspace, doubles_at, is_remote
from fastvi._core.matrices.matrix cimport Matrix
from fastvi._core.operators.operator cimport Operator
from fastvi._core.sets.basic cimport Set

# w = (x, y, z) in one vector, and f(x) unless the operator is diagonal.
cdef struct Point:
    double* x
    double* y
    double* z
    double* fx

cdef enum:
    SUMS = 4

# What one thread owns during a sweep. Afterwards the first lane holds the totals.
cdef struct Lane:
    double sums[SUMS]
    double peaks[2]  # combined by their maximum
    double* rows  # products with the constraint matrices, added up over the tiles
    double* scratch[2]  # each as long as the longest tile
    Index first_tile, end_tile
    double padding[8]  # lanes must not share a cache line

ctypedef void (*TileWork)(void* owner, Span tile, Lane* lane) noexcept nogil


cdef class Model:
    cdef readonly Index n, m_eq, m_ub, m
    cdef readonly Operator f
    cdef readonly Set domain
    cdef readonly Control control
    cdef readonly Matrix A, C
    cdef const double[::1] rhs  # b_eq, then b_ub
    cdef Workspace workspace
    cdef Index* cuts
    cdef Lane* lanes
    cdef Index lane_count, threads
    cdef Point* evaluating
    cdef double* origin  # two vectors, for leaving a start at which f has no value; none if f is affine
    # Which equation each variable goes with, and its sign. They are NULL if that can only be as written.
    cdef int* own_equations
    cdef double* own_signs

    cdef bint load(self) noexcept nogil
    cdef int expect_pairing(self) except -1
    cdef void note_pairing(self, const int* equations, const double* signs) noexcept nogil
    cdef bint plan_sweeps(self) noexcept nogil
    cdef Point new_point(self, Index extra=*) except *
    cdef Point claim_point(self, Index extra=*) noexcept nogil
    cdef void copy_point(self, const Point* source, Point* out) noexcept nogil
    cdef Lane* sweep(self, TileWork work, void* owner, Index row_sums) noexcept nogil
    cdef void run_lane(self, Lane* lane, TileWork work, void* owner, Index row_sums) noexcept nogil
    cdef Outcome evaluate(self, Point* point) noexcept nogil
    cdef Outcome revisit(self, Point* point) noexcept nogil
    cdef void operator_value(self, const Point* point, double* out, Span tile) noexcept nogil
    cdef void add_forces(
        self, double scale, const double* y, const double* z, double* out, Span tile
    ) noexcept nogil
    cdef void gradient(self, const Point* point, const double* y, double* out, Span tile) noexcept nogil
    cdef void add_rows(self, const double* x, double* out, Span tile) noexcept nogil
    cdef void equations(self, const Point* point, double* out) noexcept nogil
    cdef void add_row_magnitudes(self, const double* x, double* out) noexcept nogil
    cdef void add_column_magnitudes(self, const double* v, double* out) noexcept nogil
    cdef void project_multipliers(self, Point* point) noexcept nogil
    cdef void release_idle_rows(self, Point* point) noexcept nogil
    cdef tuple unpack(self, const Point* point)

    cdef inline void point_at(self, const double* rhs, Index size) noexcept nogil:
        """Take other right sides, which the caller keeps alive. `load` must follow."""
        self.rhs = doubles_at(rhs, size)

    cdef inline Index own_equation(self, Index i) noexcept nogil:
        """The equation of any unknown of w, as the running method has paired them."""
        return i if self.own_equations == NULL or i >= self.n else self.own_equations[i]

    cdef inline double own_sign(self, Index i) noexcept nogil:
        return 1.0 if self.own_signs == NULL or i >= self.n else self.own_signs[i]

    cdef inline bint is_idle(self, Index j, double slack) noexcept nogil:
        """Whether inequality row j, counted among all rows, has a remote limit and is nowhere near it."""
        return is_remote(self.rhs[j]) and slack >= 0.5 * self.rhs[j]
