"""The extragradient method on w = (x, y, z), for any monotone f.

With F(w) = (f - A'y + C'z, Ax - b, d - Cx), the predictor is P[w - beta F(w)] and the next iterate
P[w - gamma alpha beta F(predictor)]. beta adapts so that beta F changes less than w does. With
gamma alpha = 1 this is Korpelevich, "The extragradient method for finding saddle points and other problems"
(1976). The factor alpha that guarantees the most progress is from B. He, "A class of projection and
contraction methods for monotone variational inequalities" (1997).
"""

from libc.math cimport isfinite, sqrt

from fastvi._core.base cimport (
    DIVERGED, EVALUATION_ERROR, RUNNING, STALLED, Index, Outcome, Span, clip, offset, span, to_array,
)
from fastvi._core.loop.step cimport MEASURE, Step
from fastvi._core.model.model cimport Lane, Model, Point, TileWork
from fastvi._core.steps.first_order.metric cimport Metric
from fastvi._core.vectors cimport Secant, add_scaled, subtract

cdef enum:  # The figures of the history. The measure is the distance to the predictor.
    BETA = 1
    ALPHA

cdef Index PATIENCE = 20_000  # The residual of a first-order method may stand still for very long.
cdef double GAMMA = 1.8  # Any value below 2 converges, and alpha errs on the short side.

# beta follows the ratio of the change in beta F to the change in w, which must be less than 1.
cdef double ACCEPTED = 0.9  # A predictor with a larger ratio is made again.
cdef double TARGET = 0.7  # beta is steered to this ratio, so that few predictors are wasted.
cdef double LEAST_FACTOR = 0.5, MOST_FACTOR = 1.5  # These limit beta's change after an accepted predictor.
# During extrapolation beta never rises, but f may have flattened since it was chosen. If a whole solve stays
# below this share of the target, the next one begins with beta divided by it.
cdef double SLACK = 0.5
cdef double DEEPEST_CUT = 0.01  # This limits it after a refused one, since f may be steep only far away.
cdef double UNDEFINED_CUT = 0.25  # This is the factor if f has no value at the predictor.
cdef double LOST_RISE = 10  # This is the factor if rounding has swallowed the whole step.
cdef double LONGEST = 1e30  # beta starts at 1, and no choice of units needs more than this.
cdef Index MOST_RETRIES = 100
cdef double DUAL_ROOM = 0.4  # The weight is at least this over the step in x, or the multipliers would lag.


cdef void gradient_tile(Extragradient self, Span tile, Lane* lane) noexcept nogil:
    self.model.gradient(&self.w, self.w.y, self.F + tile.start, tile)
    self.model.add_rows(self.w.x + tile.start, lane.rows, tile)


cdef void predict_tile(Extragradient self, Span tile, Lane* lane) noexcept nogil:
    self.descend(self.F, self.predictor.x, tile)
    self.model.add_rows(self.predictor.x + tile.start, lane.rows, tile)


cdef void compare_tile(Extragradient self, Span tile, Lane* lane) noexcept nogil:
    cdef Index i = tile.start
    self.model.gradient(&self.predictor, self.predictor.y, self.F_predictor + i, tile)
    cdef Secant s = self.metric.part_secant(self.w.x, self.predictor.x, self.F, self.F_predictor, tile)
    lane.sums[0] += s.dx_dx
    lane.sums[1] += s.dx_df
    lane.sums[2] += s.df_df


cdef void correct_tile(Extragradient self, Span tile, Lane* lane) noexcept nogil:
    self.descend(self.F_predictor, self.w.x, tile)


cdef class Extragradient(Step):
    cdef Metric metric
    cdef Point predictor
    cdef double* F  # without the right sides, which would swamp its changes if they are large
    cdef double* F_predictor
    cdef double* rows  # the rows' part of F, with the right sides
    cdef double beta
    cdef double steepest  # the largest ratio since the last start
    cdef bint is_short  # whether that of the last solve has shown that beta could be far longer
    cdef double length  # of the step in x that is being taken
    cdef Secant change  # from w to the predictor, with beta included in the metric

    def __init__(self, Model model, Metric metric):
        super().__init__(model, ("beta", "alpha"))
        self.metric, self.cheap, self.patience = metric, True, PATIENCE

    cdef bint take_memory(self) noexcept nogil:
        cdef Index size = self.model.n + self.model.m
        self.F, self.F_predictor = self.model.workspace.claim(size), self.model.workspace.claim(size)
        self.predictor, self.rows = self.model.claim_point(), self.model.workspace.claim(self.model.m)
        return Step.take_memory(self)

    cdef void forget(self) noexcept nogil:
        Step.forget(self)
        self.beta = self.steepest = 0

    cdef Outcome start(self) noexcept nogil:
        cdef Outcome outcome = Step.start(self)
        if outcome == RUNNING and self.beta == 0:  # A later start keeps the step that was found.
            self.metric.start(&self.w)
            self.beta = 1
        self.is_short, self.steepest = 0 < self.steepest < SLACK * TARGET and not self.model.f.affine, 0
        return outcome

    cdef Outcome advance(self) noexcept nogil:
        cdef Outcome outcome = RUNNING
        if self.is_short and self.steady:
            self.beta, self.retuned = min(self.beta / SLACK, LONGEST), True
        self.is_short = False
        if self.answer == &self.predictor:
            outcome = self.evaluate_near(&self.w, &self.predictor)
        if outcome == RUNNING:
            self.store_rows(self.model.sweep(<TileWork>gradient_tile, <void*>self, self.model.m), self.F)
            outcome = self.search()
        if outcome:
            return outcome
        self.answer = &self.predictor
        cdef Secant s = self.change
        self.figures[MEASURE], self.figures[BETA] = sqrt(s.dx_dx * self.length), self.length
        if s.dx_dx == 0:
            # Rounding swallowed the step, or this is the solution and the driver will say so.
            self.beta, self.retuned, self.figures[ALPHA] = LOST_RISE * self.beta, True, 0
            return RUNNING if self.beta < LONGEST else STALLED
        self.figures[ALPHA] = (s.dx_dx - s.dx_df) / (s.dx_dx - 2 * s.dx_df + s.df_df)
        self.relaxation = GAMMA * self.figures[ALPHA]
        self.move(self.relaxation * self.beta, self.F_predictor, &self.w)
        self.model.sweep(<TileWork>correct_tile, <void*>self, 0)
        if not self.steady:
            self.beta *= clip(sqrt(TARGET / sqrt(s.df_df / s.dx_dx)), LEAST_FACTOR, MOST_FACTOR)
            self.beta = min(self.beta, LONGEST)
        self.rebalance()
        return RUNNING

    cdef Outcome search(self) noexcept nogil:
        """Shorten beta until the predictor is acceptable."""
        cdef Index _
        cdef Outcome outcome = RUNNING
        cdef double ratio
        for _ in range(MOST_RETRIES):
            outcome = self.predict()
            if outcome == EVALUATION_ERROR:
                self.beta, self.retuned = UNDEFINED_CUT * self.beta, True
                continue
            if outcome or self.change.dx_dx == 0:
                return outcome
            if not isfinite(self.change.dx_dx):
                return DIVERGED
            ratio = sqrt(self.change.df_df / self.change.dx_dx)
            self.steepest = max(self.steepest, ratio)
            if ratio <= ACCEPTED:
                return RUNNING
            self.beta *= max(TARGET / ratio, DEEPEST_CUT) if isfinite(ratio) else DEEPEST_CUT
            self.retuned = True
        return outcome if outcome else STALLED

    cdef Outcome predict(self) noexcept nogil:
        """Make the predictor, evaluate F there, and set `change`."""
        cdef Index n = self.model.n, m = self.model.m
        self.move(self.beta, self.F, &self.predictor)
        self.store_rows(self.model.sweep(<TileWork>predict_tile, <void*>self, m), self.F_predictor)
        cdef Outcome outcome = self.model.evaluate(&self.predictor)
        if outcome:
            return outcome
        cdef double* x = self.model.sweep(<TileWork>compare_tile, <void*>self, 0).sums
        cdef double dual = self.beta * self.metric.weight
        cdef Span rows = span(n, m)
        cdef Secant y = self.metric.part_secant(self.w.x, self.predictor.x, self.F, self.F_predictor, rows)
        self.change.dx_dx = x[0] / self.length + y.dx_dx / dual
        self.change.dx_df = x[1] + y.dx_df
        self.change.df_df = x[2] * self.length + y.df_df * dual
        return RUNNING

    cdef void rebalance(self) noexcept nogil:
        """Where f and not the rows keeps beta short, give the multipliers the room that is left."""
        cdef double before = self.metric.weight
        if self.metric.rebalance(&self.w, DUAL_ROOM * before / self.beta):
            self.retuned = True
            self.beta = min(self.beta * max(self.metric.weight / before, 1.0), max(self.beta, 1.0))

    cdef void move(self, double beta, const double* F, Point* out) noexcept nogil:
        """Step from w in the multipliers, and set the length for the sweep that does so in x."""
        cdef Index n = self.model.n, m = self.model.m, m_eq = self.model.m_eq
        cdef double weight = self.metric.weight
        self.length = beta / weight
        if m == 0:
            return
        subtract(F + n, &self.model.rhs[0], self.rows, m_eq)
        add_scaled(F + n + m_eq, 1.0, NULL, &self.model.rhs[0] + m_eq, self.rows + m_eq, m - m_eq)
        add_scaled(self.w.y, -beta * weight, self.metric.dual, self.rows, out.y, m)
        self.model.project_multipliers(out)

    cdef inline void descend(self, const double* F, double* x, Span tile) noexcept nogil:
        cdef const double* metric = offset(self.metric.primal, tile.start)
        add_scaled(self.w.x + tile.start, -self.length, metric, F + tile.start, x + tile.start, tile.size)
        self.model.domain.prox(x + tile.start, self.length, metric, tile)

    cdef void store_rows(self, const Lane* total, double* F) noexcept nogil:
        cdef Index j
        for j in range(self.model.m):
            F[self.model.n + j] = total.rows[j] if j < self.model.m_eq else -total.rows[j]

    cdef dict vectors(self):
        return {"predictor": to_array(self.predictor.x, self.model.n + self.model.m)}
