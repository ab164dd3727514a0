"""Projected elimination, for an affine f with a narrow band matrix on a box.

An iteration is Gaussian elimination from one end, and substitution back. The variables that rest on a bound
count as known. Unlike the active set method, it changes that guess as it goes:

- The elimination frees a resting variable if its equation, with all the earlier ones, would move it inside.
- The substitution stops a variable at the bound that it would cross.

So a free boundary moves any distance in one iteration, where each active set step would move it by one
variable. With a tridiagonal M-matrix and contact at one end, as for an American option, that is the method of
Brennan and Schwartz, "The valuation of American put options" (1977), and one iteration is exact. Otherwise
the iterations start from the two ends in turn, as in Cryer, "The efficient solution of linear complementarity
problems for tridiagonal Minkowski matrices" (1983). For other matrices they need not converge, so they give
up when the number of changes stops falling.

A row of the factor depends only on which earlier variables rest, so each end keeps the rows before its first
change. A warm solve then needs no divisions.
"""

cimport cython
from libc.math cimport fabs, sqrt

from fastvi._core.base cimport RUNNING, STALLED, Index, Outcome, span
from fastvi._core.linalg.compressed cimport Compressed, compressed
from fastvi._core.linalg.system cimport ILL_CONDITIONED, SENSITIVE
from fastvi._core.loop.step cimport MEASURE, Step
from fastvi._core.model.model cimport Model, Point
from fastvi._core.operators.operator cimport Affine
from fastvi._core.sets.basic cimport Box
from fastvi._core.steps.band.recurrence cimport mark_resting
from fastvi._core.steps.band.sweeps cimport MOST_WIDTH, Band, Factor, solve_free, sweep
from fastvi._core.vectors cimport noise, norm_inf

cdef enum:
    CHANGES = 1  # the history's figure; the measure is the largest move of a variable onto or off a bound

cdef Index PATIENCE = 50  # The residual need not fall while the guesses improve.
cdef Index MOST_SETBACKS = 3  # iterations that do not lower the number of changes


cdef inline double diagonal_of(Compressed rows, Index i) noexcept nogil:
    cdef Index k
    for k in range(rows.starts[i], rows.starts[i + 1]):
        if rows.indices[k] == i:
            return rows.values[k]
    return 0


cdef inline double terms_of(Compressed rows, Index i, const double* x) noexcept nogil:
    """Return row i of abs(M) abs(x), where x is NULL for ones."""
    cdef Index k
    cdef double total = 0
    for k in range(rows.starts[i], rows.starts[i + 1]):
        total += fabs(rows.values[k] * (x[rows.indices[k]] if x != NULL else 1.0))
    return total


cdef bint is_dominant(Compressed rows) noexcept nogil:
    """Whether the diagonal outweighs the rest by enough to make every part of M well conditioned."""
    cdef Index i
    for i in range(rows.lines):
        if not (2 - 1 / ILL_CONDITIONED) * diagonal_of(rows, i) > terms_of(rows, i, NULL):
            return False
    return True


@cython.final
cdef class ProjectedElimination(Step):
    """`rows` are M's compressed rows, which reach `width` from the diagonal and may be `changing`."""

    cdef tuple rows
    cdef bint changing
    cdef Band band
    cdef Factor factors[2]
    cdef Index end  # from which the last iteration started
    cdef Index sweeps, fewest, setbacks
    cdef int dominance  # 1 if M is known to be well conditioned, 0 if it is not, and -1 until that is asked
    cdef double* probe

    def __init__(self, Model model, tuple rows, Index width, bint changing):
        cdef Box box = <Box?>model.domain
        self.rows, self.changing, self.dominance = rows, changing, -1
        self.band.rows, self.band.q = compressed(rows), &(<Affine?>model.f).q[0]
        self.band.width = max(width, 1)
        if self.band.width > MOST_WIDTH:
            raise ValueError(f"the band must reach at most {MOST_WIDTH} entries from the diagonal")
        self.band.lower, self.band.upper, self.band.stride = &box.lower[0], &box.upper[0], not box.uniform
        super().__init__(model, ("changes",))
        self.patience = PATIENCE

    cdef double* claim_padded(self) noexcept nogil:
        cdef double* vector = self.model.workspace.claim(self.model.n + 2 * MOST_WIDTH)
        return vector + MOST_WIDTH if vector != NULL else NULL

    cdef bint take_memory(self) noexcept nogil:
        cdef Index k, n = self.model.n
        cdef Factor* factor
        for k in range(2):
            factor = self.factors + k
            factor.first, factor.step, factor.valid = k * (n - 1), 1 - 2 * k, 0
            factor.behind = self.model.workspace.claim_uncleared(self.band.width * n)
            factor.ahead = self.model.workspace.claim_uncleared(self.band.width * n)
            factor.scales = self.model.workspace.claim_uncleared(n)
            factor.resting = <char*>self.model.workspace.claim(n // sizeof(double) + 1)
        self.band.resting = <char*>self.model.workspace.claim(n // sizeof(double) + 1)
        self.band.x, self.probe, self.answer = self.claim_padded(), self.claim_padded(), &self.w
        self.w = Point(self.band.x, self.band.x + n, self.band.x + n, self.model.workspace.claim(n))
        self.band.f = self.w.fx
        return not self.model.workspace.exhausted

    cdef void forget(self) noexcept nogil:
        Step.forget(self)
        self.factors[0].valid, self.factors[1].valid, self.dominance = 0, 0, -1

    cdef Outcome start(self) noexcept nogil:
        """Start from an end that is free, since the rows from there to the contact will stay valid."""
        cdef Band* band = &self.band
        if self.changing:
            self.forget()
        mark_resting(band.x, band.lower, band.upper, band.stride, band.resting, self.model.n)
        self.end = band.resting[0] and not band.resting[self.model.n - 1]
        self.sweeps, self.fewest, self.setbacks = 0, 2 * self.model.n + 1, 0
        return Step.start(self)

    cdef Outcome advance(self) noexcept nogil:
        self.end, self.sweeps = 1 - self.end if self.sweeps else self.end, self.sweeps + 1
        sweep(&self.band, self.factors + self.end)
        cdef Index changes = self.band.changes
        self.figures[MEASURE], self.figures[CHANGES] = self.band.largest, max(changes, 0)
        if changes < 0:
            self.model.domain.project(self.w.x, self.w.x, span(0, self.model.n))
        self.fewest, self.setbacks = min(self.fewest, changes), self.setbacks + (changes >= self.fewest)
        cdef Outcome outcome = self.model.evaluate(&self.w)
        return STALLED if outcome == RUNNING and (changes <= 0 or self.setbacks > MOST_SETBACKS) else outcome

    cdef bint is_ill_conditioned(self) noexcept nogil:
        """These are the two tests of linalg/system.pyx, with M's diagonal as the weights."""
        if self.dominance < 0:
            self.dominance = is_dominant(self.band.rows)
        if self.dominance:
            return False
        cdef Band* band = &self.band
        mark_resting(band.x, band.lower, band.upper, band.stride, band.resting, self.model.n)
        return self.is_nearly_singular() and self.is_sensitive()

    cdef bint is_nearly_singular(self) noexcept nogil:
        cdef Index _, i, n = self.model.n
        cdef double size
        for i in range(n):
            self.probe[i] = noise(i, 0)
        for _ in range(2):
            size = norm_inf(self.probe, n)
            for i in range(n):
                self.probe[i] *= sqrt(fabs(diagonal_of(self.band.rows, i))) / size if size else 0.0
            if not solve_free(&self.band, self.factors + self.end, self.probe):
                return True
            for i in range(n):
                self.probe[i] *= sqrt(fabs(diagonal_of(self.band.rows, i)))
        return not norm_inf(self.probe, n) < ILL_CONDITIONED

    cdef bint is_sensitive(self) noexcept nogil:
        cdef Index i, seed
        cdef Compressed rows = self.band.rows
        for seed in range(2):
            for i in range(rows.lines):
                self.probe[i] = (terms_of(rows, i, self.band.x) + fabs(self.band.q[i])) * noise(i, seed)
            if not solve_free(&self.band, self.factors + self.end, self.probe):
                return True
            for i in range(rows.lines):
                if terms_of(rows, i, self.probe) > SENSITIVE * terms_of(rows, i, self.band.x) > 0:
                    return True
        return False
