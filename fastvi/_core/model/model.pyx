"""The compiled problem, and sweeps over it.

A `Model` is the problem as every step sees it: an operator f, a set, and the rows A x = b and C x <= d. A
`Point` is w = (x, y, z), where y and z are the multipliers of those rows, together with f(x).

A sweep takes x a tile at a time through a whole chain of operations (f, the constraint matrices, the
projection, the norms) while the tile is in cache, so a chain costs one pass over memory. Tiles are dealt
to threads in fixed shares and their sums are added in order, so a run repeats bit for bit. A
`Lane` holds one thread's share of the tiles, with its sums and its scratch vectors.
"""

from cython.parallel cimport prange

from fastvi._core.base cimport RUNNING, TILE, is_remote, to_array, span, worst
from fastvi._core.forks cimport threads_are_safe
from fastvi._core.vectors cimport axpy, clear, copy

cdef const double[::1] NO_SIDES = memoryview(b"").cast("d")
cdef Index TILES_PER_THREAD = 4  # With fewer, waking a thread costs more than it gains.


cdef void evaluate_tile(Model self, Span tile, Lane* lane) noexcept nogil:
    self.f.evaluate_part(self.evaluating.x, self.evaluating.fx + tile.start, tile)


cdef void run_in_threads(Model model, TileWork work, void* owner, Index row_sums) noexcept nogil:
    """Clang starts OpenMP, which allocates, on entering any function that has a parallel loop."""
    cdef Index k
    for k in prange(model.lane_count, num_threads=model.lane_count, schedule="static"):
        model.run_lane(model.lanes + k, work, owner, row_sums)


cdef class Model:
    """The problem of f on `domain`, with A x = b and C x <= d. `rhs` is (b, d), or None without rows.

    Models that take turns may share a `workspace`.
    """

    def __init__(
        self, Operator f, Set domain, Matrix A, Matrix C, const double[::1] rhs, Control control,
        Index threads, Workspace workspace=None,
    ):
        self.f, self.domain, self.A, self.C, self.rhs, self.control = f, domain, A, C, rhs, control
        if rhs is None:
            self.rhs = NO_SIDES
        self.threads, self.workspace = threads, Workspace() if workspace is None else workspace
        if not self.load():
            self.workspace.raise_if_exhausted()

    cdef bint load(self) noexcept nogil:
        """Follow the operator, the set and the matrices as they are now. False means no memory."""
        self.n, self.m_eq, self.m_ub = self.domain.size, self.A.rows, self.C.rows
        self.m, self.own_equations, self.own_signs = self.m_eq + self.m_ub, NULL, NULL
        self.origin = NULL if self.f.affine else self.workspace.claim(2 * self.n)
        return self.plan_sweeps()

    cdef int expect_pairing(self) except -1:
        """Make room for `note_pairing`."""
        if self.own_equations == NULL:
            self.own_signs = self.workspace.take(self.n)
            self.own_equations = <int*>self.workspace.take(self.n // 2 + 1)
            self.note_pairing(NULL, NULL)
        return 0

    cdef void note_pairing(self, const int* equations, const double* signs) noexcept nogil:
        """Tell the stopping test how the free equations have been paired. NULL means as they are written."""
        cdef Index i
        for i in range(0 if self.own_equations == NULL else self.n):
            self.own_equations[i] = i if equations == NULL else equations[i]
            self.own_signs[i] = 1.0 if signs == NULL else signs[i]

    cdef bint plan_sweeps(self) noexcept nogil:
        """Cut x into tiles where the set allows it, and share them among the lanes."""
        cdef Index k, end, tiles = 0, longest = 0
        cdef Lane* lane
        self.cuts = <Index*>self.workspace.claim(self.n // TILE + 2)
        if self.cuts == NULL:
            return False
        while self.cuts[tiles] < self.n:
            end = min(self.cuts[tiles] + TILE, self.n)
            self.cuts[tiles + 1] = self.domain.cut(end) if self.A.splits and self.C.splits else self.n
            longest = max(longest, self.cuts[tiles + 1] - self.cuts[tiles])
            tiles += 1
        # Each lane has its own row sums and scratch, which must stay within a few vectors in all.
        cdef Index most = 2 + self.n // max(self.m + longest, 1)
        self.lane_count = max(min(self.threads, tiles // TILES_PER_THREAD, most), 1)
        self.lanes = <Lane*>self.workspace.claim(self.lane_count * sizeof(Lane) // sizeof(double))
        for k in range(0 if self.lanes == NULL else self.lane_count):
            lane = self.lanes + k
            lane.first_tile, lane.end_tile = k * tiles // self.lane_count, (k + 1) * tiles // self.lane_count
            lane.rows = self.workspace.claim(self.m + self.m_ub)
            lane.scratch[0], lane.scratch[1] = self.workspace.claim(longest), self.workspace.claim(longest)
        return not self.workspace.exhausted

    cdef Point new_point(self, Index extra=0) except *:
        """Return a point of zeros, in which `extra` entries follow z."""
        cdef Point point = self.claim_point(extra)
        self.workspace.raise_if_exhausted()
        return point

    cdef Point claim_point(self, Index extra=0) noexcept nogil:
        """The same without the GIL. It is of no use if the workspace is then exhausted."""
        cdef double* w = self.workspace.claim(self.n + self.m + extra)
        cdef double* fx = self.workspace.claim(self.n if self.f.diagonal == NULL else 0)
        return Point(w, w + self.n, w + self.n + self.m_eq, fx) if w != NULL else Point(w, w, w, fx)

    cdef void copy_point(self, const Point* source, Point* out) noexcept nogil:
        copy(source.x, out.x, self.n + self.m)
        if self.f.diagonal == NULL:
            copy(source.fx, out.fx, self.n)

    cdef tuple unpack(self, const Point* point):
        return to_array(point.x, self.n), to_array(point.y, self.m_eq), to_array(point.z, self.m_ub)

    cdef Lane* sweep(self, TileWork work, void* owner, Index row_sums) noexcept nogil:
        """Do `work` on every tile. It may add to the first `row_sums` entries of its lane's rows."""
        cdef Index k, i
        cdef Lane* total = self.lanes
        if self.lane_count == 1:
            self.run_lane(total, work, owner, row_sums)
            return total
        if threads_are_safe():
            run_in_threads(self, work, owner, row_sums)
        else:
            for k in range(self.lane_count):
                self.run_lane(self.lanes + k, work, owner, row_sums)
        for k in range(1, self.lane_count):
            axpy(1.0, self.lanes[k].sums, total.sums, SUMS)
            axpy(1.0, self.lanes[k].rows, total.rows, row_sums)
            for i in range(2):
                total.peaks[i] = worst(total.peaks[i], self.lanes[k].peaks[i])
        return total

    cdef void run_lane(self, Lane* lane, TileWork work, void* owner, Index row_sums) noexcept nogil:
        cdef Index k
        clear(lane.sums, SUMS)
        clear(lane.peaks, 2)
        clear(lane.rows, row_sums)
        for k in range(lane.first_tile, lane.end_tile):
            work(owner, span(self.cuts[k], self.cuts[k + 1] - self.cuts[k]), lane)

    cdef Outcome evaluate(self, Point* point) noexcept nogil:
        """Make f(x) available to `operator_value`."""
        if self.f.diagonal == NULL:
            if not self.f.splits or self.lane_count == 1:
                return self.f.evaluate(point.x, point.fx)
            self.evaluating = point
            self.sweep(<TileWork>evaluate_tile, <void*>self, 0)
        self.f.count_evaluation()
        return RUNNING

    cdef Outcome revisit(self, Point* point) noexcept nogil:
        """Evaluate f again, uncounted, at a point whose value was dropped to save memory."""
        cdef Index evaluations = self.f.evaluations
        cdef Outcome outcome = self.evaluate(point)
        self.f.restart_count(evaluations)
        return outcome

    cdef void operator_value(self, const Point* point, double* out, Span tile) noexcept nogil:
        if self.f.diagonal != NULL:
            self.f.evaluate_part(point.x, out, tile)
        else:
            copy(point.fx + tile.start, out, tile.size)

    cdef void add_forces(
        self, double scale, const double* y, const double* z, double* out, Span tile
    ) noexcept nogil:
        """Add scale * (C'z - A'y) to `out`. y may be NULL."""
        if self.m_eq and y != NULL:
            self.A.add_transposed(-scale, y, out, tile)
        if self.m_ub:
            self.C.add_transposed(scale, z, out, tile)

    cdef void gradient(self, const Point* point, const double* y, double* out, Span tile) noexcept nogil:
        """Write g = f(x) - A'y + C'z, with the point's x and z."""
        self.operator_value(point, out, tile)
        self.add_forces(1.0, y, point.z, out, tile)

    cdef void add_rows(self, const double* x, double* out, Span tile) noexcept nogil:
        """Add (A x, C x) to `out`."""
        if self.m_eq:
            self.A.add_product(1.0, x, out, tile)
        if self.m_ub:
            self.C.add_product(1.0, x, out + self.m_eq, tile)

    cdef void equations(self, const Point* point, double* out) noexcept nogil:
        """Write (g, A x - b, C x - d)."""
        self.gradient(point, point.y, out, span(0, self.n))
        if self.m:
            clear(out + self.n, self.m)
            self.add_rows(point.x, out + self.n, span(0, self.n))
            axpy(-1.0, &self.rhs[0], out + self.n, self.m)

    cdef void add_row_magnitudes(self, const double* x, double* out) noexcept nogil:
        """Add abs(K) x to `out`, where K = (A, C)."""
        self.A.add_magnitude(False, x, out)
        self.C.add_magnitude(False, x, out + self.m_eq)

    cdef void add_column_magnitudes(self, const double* v, double* out) noexcept nogil:
        """Add abs(K)' v to `out`."""
        self.A.add_magnitude(True, v, out)
        self.C.add_magnitude(True, v + self.m_eq, out)

    cdef void project_multipliers(self, Point* point) noexcept nogil:
        cdef Index j
        for j in range(self.m_ub):
            point.z[j] = 0 if point.z[j] < 0 else point.z[j]

    cdef void release_idle_rows(self, Point* point) noexcept nogil:
        """Zero the multipliers of idle rows, which may be left from a time when their limits were near."""
        cdef Index j
        cdef double* products = NULL
        for j in range(self.m_eq, self.m):
            if point.y[j] == 0 or not is_remote(self.rhs[j]):
                continue
            if products == NULL:
                products = self.lanes.rows
                clear(products, self.m)
                self.add_rows(point.x, products, span(0, self.n))
            if self.is_idle(j, self.rhs[j] - products[j]):
                point.y[j] = 0
