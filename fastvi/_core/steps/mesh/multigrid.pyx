"""Algebraic multigrid for the equations of the variables that are not held on a bound.

A cycle makes a Gauss-Seidel sweep forwards, corrects from the next level, and sweeps backwards. A correction
that is constant on each aggregate is too crude for a V-cycle. So each level improves it by two steps of
conjugate gradients, which is the K-cycle of Notay and Vassilevski, "Recursive Krylov-based multigrid cycles"
(2008).
"""

cimport cython

from fastvi._core.matrices.loaded cimport stored_count
from fastvi._core.steps.mesh.aggregation cimport coarsen, sum_entries
from fastvi._core.steps.mesh.conjugate cimport take_step
from fastvi._core.steps.mesh.levels cimport balance_rows, count_edges, read_level
from fastvi._core.vectors cimport clear, copy

cdef double DECAY = 0.7  # The work of a cycle must fall by this factor from each level to the next.
cdef Index STAGGER = 72  # spare entries, which keep a level's vectors from competing for the same cache sets
cdef Index BYTES_PER_NODE = 400, BYTES_PER_ENTRY = 100  # more than all levels take


cdef inline double row_product(const Level* level, Index k, Index end, const double* x) noexcept nogil:
    """Of the entries on edges k to `end`. Two sums let the additions of a long row overlap."""
    cdef double even = 0, odd = 0
    if (end - k) & 1:
        odd, k = level.lower[k] * x[level.ends[k]], k + 1
    while k != end:
        even += level.lower[k] * x[level.ends[k]]
        odd += level.lower[k + 1] * x[level.ends[k + 1]]
        k += 2
    return even + odd


cdef inline void push_column(const Level* level, Index k, Index end, double x, double* out) noexcept nogil:
    """Subtract x times the entries above the diagonal on those edges."""
    if (end - k) & 1:
        out[level.ends[k]] -= level.upper[k] * x
        k += 1
    while k != end:
        out[level.ends[k]] -= level.upper[k] * x
        out[level.ends[k + 1]] -= level.upper[k + 1] * x
        k += 2


cdef void sweep_forwards(Level level, const double* b, double* x, double* residual) noexcept nogil:
    """x = inv(D + L) b, and residual = b - A x = -U x"""
    cdef Index i, start, end
    cdef double value
    for i in range(level.size):
        start, end, value = level.starts[i], level.starts[i + 1], level.inverse[i]
        if value != 0:
            value *= b[i] - row_product(&level, start, end, x)
            push_column(&level, start, end, value, residual)
        x[i], residual[i] = value, 0


cdef void sweep_backwards(Level level, const double* b, double* x, double* effect) noexcept nogil:
    """x = inv(D + U) (b - L x), and then effect = A x. It must come in as zeros."""
    cdef Index i, start, end
    cdef double rest, value
    for i in range(level.size - 1, -1, -1):
        start, end, value = level.starts[i], level.starts[i + 1], level.inverse[i]
        if value != 0:
            rest = b[i] - row_product(&level, start, end, x)
            value *= rest + effect[i]
            x[i], effect[i] = value, rest  # which is row i of (D + U) x
            push_column(&level, start, end, value, effect)
    for i in range(level.size):
        start, end = level.starts[i], level.starts[i + 1]
        effect[i] = effect[i] + row_product(&level, start, end, x) if level.inverse[i] != 0 else 0.0


cdef inline double size_of(const Level* level) noexcept nogil:
    return level.size + count_edges(level)


@cython.final
cdef class Multigrid:
    """With `reserved`, it takes all its memory now."""

    def __init__(self, Mesh mesh, Control control, bint reserved):
        cdef Index limit = BYTES_PER_NODE * mesh.lines.rows + BYTES_PER_ENTRY * stored_count(mesh.lines)
        self.mesh, self.control, self.arena, self.scratch = mesh, control, Arena(limit), Arena(limit // 2)
        if reserved:
            self.arena.reserve()
            self.scratch.reserve()

    cdef bint build(self, bint patient) noexcept nogil:
        """Make the levels. False means that the matrix does not suit, or that memory or time ran out.

        If `patient`, it ignores the time, or else a series of short solves might never get past it.
        """
        cdef Index k = 0, visits = 1
        cdef bint exact
        cdef Level* levels = self.levels
        self.depth = 0
        self.arena.clear()
        self.scratch.clear()
        if not (read_level(self.mesh, levels, self.arena) and self.add_state(0)):
            return False
        self.factors = balance_rows(levels, self.arena)
        cdef double allowed = size_of(levels)
        self.work = allowed
        while k + 1 < MOST_LEVELS and count_edges(levels + k):
            if not patient and self.control.poll():
                return False
            if not coarsen(levels + k, levels + k + 1, self.arena, self.scratch):
                return False
            allowed *= DECAY
            if levels[k + 1].size == 0 or visits * size_of(levels + k + 1) > allowed:
                break
            k += 1
            if not self.add_state(k):
                return False
            exact = count_edges(levels + k) == 0
            self.steps[k] = 1 if exact or 2 * visits * size_of(levels + k) > allowed else 2
            visits *= self.steps[k]
            self.work += visits * size_of(levels + k)
        self.depth = k + 1
        return True

    cdef bint add_state(self, Index k) noexcept nogil:
        """The entry after each vector serves the nodes of the level above that belong to no aggregate."""
        cdef Index n = self.levels[k].size, gap = n + STAGGER
        cdef double* v = <double*>self.arena.keep_zeros(6 * gap, sizeof(double))
        if v != NULL:
            self.states[k] = Krylov(n, v, v + gap, v + 2 * gap, v + 3 * gap, v + 4 * gap, v + 5 * gap, 0, 0)
        return v != NULL

    cdef void hold(self, const signed char* held) noexcept nogil:
        """Take the variables with a nonzero mark out of the system, and put all others in."""
        cdef Index i, k
        for i in range(self.levels[0].size):
            self.levels[0].inverse[i] = 0.0 if held[self.mesh.order[i]] else 1 / self.levels[0].diagonal[i]
        for k in range(1, self.depth):
            sum_entries(&self.levels[k - 1], &self.levels[k])
        self.states[0].curvature = 0

    cdef void weigh(self, const double* force, double* out) noexcept nogil:
        """Convert a value for each equation to the units in which they can be added up."""
        cdef Index i
        copy(force, out, self.levels[0].size)
        for i in range(0 if self.factors == NULL else self.levels[0].size):
            out[i] *= self.factors[self.mesh.ranks[i]]

    cdef void cycle(self, Index k) noexcept nogil:
        """Make level k's proposal from its residual."""
        cdef Index i, step
        cdef Level level = self.levels[k]
        cdef Krylov* coarse = &self.states[k] + 1
        cdef double* x = self.states[k].proposal
        cdef double* spare = self.states[k].proposal_effect
        sweep_forwards(level, self.states[k].residual, x, spare)
        if k + 1 < self.depth:
            clear(coarse.residual, coarse.size + 1)
            for i in range(level.size):
                coarse.residual[level.groups[i]] += spare[i] if level.inverse[i] != 0 else 0.0
            coarse.curvature = 0
            for step in range(self.steps[k + 1]):
                self.cycle(k + 1)
                take_step(coarse, step == 0)
            for i in range(level.size):
                x[i] += coarse.x[level.groups[i]] if level.inverse[i] != 0 else 0.0
        clear(spare, level.size)
        sweep_backwards(level, self.states[k].residual, x, spare)

    cdef bint solve(self, double* v, double reduction, Index most_cycles) noexcept nogil:
        """Overwrite the right side with a solution, and say whether there has been any step towards one.

        It stops at a step that is `reduction` times as long as all steps together, in the norm of the matrix.
        Until `hold` is called again, the next solve goes on from this one's last direction.
        """
        cdef Index i
        cdef Krylov* state = self.states
        cdef double gained = 0
        for i in range(state.size):
            state.residual[i] = v[self.mesh.order[i]] * (1.0 if self.factors == NULL else self.factors[i])
        self.cycles, self.converged = 0, False
        while self.cycles < most_cycles and not self.converged and not self.control.poll():
            self.cycle(0)
            self.cycles += 1
            if not take_step(state, self.cycles == 1):
                break
            gained += state.gain
            self.converged = state.gain <= reduction * reduction * gained
        if not gained > 0:
            return False
        for i in range(state.size):
            v[i] = state.x[self.mesh.ranks[i]]
        return True
