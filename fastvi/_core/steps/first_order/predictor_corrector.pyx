"""Sun's predictor-corrector method, which needs a co-coercive f and solves no sub-problem.

This is Algorithm 3.1 of M. Sun, "A new alternating direction method for co-coercive variational inequality
problems with linear equality and inequality constraints" (c. 2010). Numbers in brackets are its equations.
The predictor moves by eta * alpha along a direction made from the residual e(w, beta) of model/residual.pyx.
The corrector moves on from there by delta * t, along a direction made from the predictor's residual r.

The step in x is beta * D and the step in row j is sigma[j], and norms are weighted by their inverses. The
paper has D = I and sigma = beta, which is what runs without a Metric.

Extrapolation needs the same map in each iteration, so while it is on, both moves have a constant length. The
history then holds the eta and t that give this length, and not those of (13) and (15). If f has no value at
the end of a move, that point is drawn back towards the one before, which the history does not show.

An f that mostly rotates has a tiny modulus or none. Once rotation.pyx finds that, each iteration is made on
f plus a proximal term centred at its own start, which is co-coercive with a modulus near one over f's slope.
The term vanishes at the start, so only the corrector sees it.

An idle row, whose limit is remote, is left out, so that its multiplier stays at zero. Two vectors of x's size
suffice: e1 is built where the predictor will be, and r1 where the next iterate will.
"""

from libc.math cimport INFINITY, fabs, isfinite, pow, sqrt

from fastvi._core.base cimport DIVERGED, RUNNING, STALLED, Index, Outcome, Span, offset, span, to_array
from fastvi._core.loop.step cimport MEASURE, Step
from fastvi._core.model.model cimport Lane, Model, Point, TileWork
from fastvi._core.model.residual cimport residual_e1, residual_e1_at, residual_e2, residual_e3
from fastvi._core.steps.first_order.metric cimport Metric
from fastvi._core.steps.first_order.rotation cimport Rotation
from fastvi._core.vectors cimport Secant, add_scaled, clear, fill, secant, square, subtract

cdef enum:  # The figures of the history. The measure is the norm of r, as in Step 4.
    BETA = 1
    MU
    ALPHA
    ETA
    T
    NORM_R1  # Those of r2 and r3 follow.

cdef Index PATIENCE = 20_000  # The residual of a first-order method may stand still for very long.
cdef double STEADY_LENGTH = 0.45  # This is the length of both moves during extrapolation.

# The paper needs beta < 4 mu, and alpha vanishes at that limit.
cdef double BETA_OVER_MU = 1.5  # We choose this ratio, which leaves room for an estimate of mu to be wrong.
cdef double RETRY_RATIO = 3  # A predictor that shows a ratio as large as this is made again.
cdef double ASSUMED_RATIO = 3.8  # If a given beta is too long for the estimate, mu is raised to fit this.
cdef Index MOST_RETRIES = 50
# With a constant f and no rows nothing limits beta, so it rises by this factor, until rounding would matter.
cdef double FLAT_RISE = 1.5, MOST_RISE = 1e5

# With a proximal term, beta is steered to make beta f change by this share of the move in x, and a predictor
# in which it changes by more than the second share is made again.
cdef double PROXIMAL_SLOPE = 0.7, RETRY_SLOPE = 0.95

# The estimate of mu.
cdef double LEAST_COSINE = 1e-4  # With a smaller one between dx and df, f is not usefully co-coercive.
cdef double STEADY_MARGIN = 0.8  # During extrapolation mu falls further than it must, so as to change seldom.
cdef double MOST_MU = 1e6  # mu stops rising at this multiple of beta, where it no longer affects alpha.
# One direction says little about the others, so mu rises only by a power of the ratio that was seen. That
# ratio is limited, and the power falls with the iterations towards its least value.
cdef double LARGEST_RATIO = 100, LEAST_POWER = 0.01, POWER_SCALE = 5, POWER_DELAY = 10


cdef inline double step_alpha(double beta, double mu, double stretch) noexcept nogil:
    """Return alpha of (12), where stretch = 1 + beta^2 norm(C'C)."""
    return (1 - beta / (4 * mu)) / stretch


cdef inline double step_eta(double delta, double stretch, double e1_e3, double dy) noexcept nogil:
    """Return eta of (13), from squared norms. At a solution it is 0/0, and any value will do."""
    return delta * stretch * e1_e3 / (stretch * e1_e3 + dy) if e1_e3 > 0 else 0.0


cdef inline double step_t(double beta, double mu, double r1, double r2_r3, double d) noexcept nogil:
    """Return t of (15), from squared norms."""
    return ((1 - beta / (4 * mu)) * r1 + r2_r3) / d if d > 0 else 0.0


cdef void e1_tile(PredictorCorrector self, Span tile, Lane* lane) noexcept nogil:
    """Compute e1 of (7), with A(x - e1), C x and C e1. A x itself is never needed."""
    cdef const double* x = self.w.x + tile.start
    cdef double* e1 = self.predictor.x + tile.start
    self.residual_1(&self.w, self.w.y, e1, tile, lane)
    if self.model.m_eq:
        subtract(x, e1, lane.scratch[0], tile.size)
        self.model.A.add_product(1.0, lane.scratch[0], lane.rows, tile)
    if self.model.m_ub:
        self.model.C.add_product(1.0, x, lane.rows + self.model.m_eq, tile)
        self.model.C.add_product(1.0, e1, lane.rows + self.model.m, tile)


cdef void r1_tile(PredictorCorrector self, Span tile, Lane* lane) noexcept nogil:
    """Compute r1 of (8), with A r1 and C r1."""
    if self.proximal:
        self.proximal_residual_1(tile, lane)
    else:
        self.residual_1(&self.predictor, self.pull, self.w.x + tile.start, tile, lane)
    self.model.add_rows(self.w.x + tile.start, lane.rows, tile)


cdef void direction_tile(PredictorCorrector self, Span tile, Lane* lane) noexcept nogil:
    """Turn e1 or r1 into the direction of (9) or (14), by adding beta D (A'pull_y - C'pull_z)."""
    cdef double* d = (self.w.x if self.correcting else self.predictor.x) + tile.start
    cdef const double* pull_y = self.pull if self.correcting else NULL
    cdef const double* pull_z = self.pull + self.model.m_eq
    if self.D == NULL:
        self.model.add_forces(-self.beta, pull_y, pull_z, d, tile)
    else:
        clear(lane.scratch[0], tile.size)
        self.model.add_forces(-self.beta, pull_y, pull_z, lane.scratch[0], tile)
        add_scaled(d, 1.0, self.D + tile.start, lane.scratch[0], d, tile.size)
    lane.sums[0] += square(d, offset(self.D, tile.start), tile.size)


cdef void predict_tile(PredictorCorrector self, Span tile, Lane* lane) noexcept nogil:
    """Compute the x of (9), with A and C times the result."""
    cdef double* x = self.predictor.x + tile.start
    if self.model.m_ub and self.norm_ctc >= 0:
        self.model.add_forces(-self.beta, NULL, self.pull + self.model.m_eq, x, tile)
    self.model.domain.descend(self.w.x + tile.start, self.length, x, x, tile)
    self.model.add_rows(x, lane.rows, tile)


cdef void correct_tile(PredictorCorrector self, Span tile, Lane* lane) noexcept nogil:
    """Compute the x of (16)."""
    cdef double* x = self.w.x + tile.start
    self.model.domain.descend(self.predictor.x + tile.start, self.length, x, x, tile)


cdef void rows_tile(PredictorCorrector self, Span tile, Lane* lane) noexcept nogil:
    self.model.add_rows(self.predictor.x + tile.start, lane.rows, tile)


cdef class PredictorCorrector(Step):
    """With no `betas`, a `mu` of 0 or a negative `norm_ctc`, that parameter is found along the way."""

    cdef Metric metric
    cdef Rotation rotation  # None if f is taken to be co-coercive
    cdef bint proximal  # whether the corrector sees f with a proximal term
    cdef const double[::1] betas
    cdef double beta, delta, mu, given_mu, norm_ctc, length
    cdef bint estimates_mu, correcting
    cdef Index iteration
    cdef Point predictor
    cdef const double* D
    cdef double* sigma
    cdef double* coupling  # of an inequality row to the moves in x: sigma, or zero while the row is idle
    cdef double* d  # the multipliers' part of e or r, and then of the direction made from it
    cdef double* pull  # the vector that A' and C' are next applied to
    cdef double* products  # (A x, C x) at the predictor
    cdef double norms[3]  # squared, of the three blocks of e or r

    def __init__(
        self, Model model, Metric metric, const double[::1] betas, double delta, double mu, double norm_ctc,
        Rotation rotation=None,
    ):
        self.rotation = rotation
        super().__init__(model, ("beta", "mu", "alpha", "eta", "t", "norm_r1", "norm_r2", "norm_r3"))
        self.metric, self.betas, self.delta, self.norm_ctc = metric, betas, delta, norm_ctc
        self.cheap, self.patience, self.given_mu = True, PATIENCE, mu

    cdef bint take_memory(self) noexcept nogil:
        cdef Index m = self.model.m
        self.d, self.coupling = self.model.workspace.claim(m), self.model.workspace.claim(m)
        self.sigma, self.pull = self.model.workspace.claim(m), self.model.workspace.claim(m)
        self.predictor = self.model.claim_point()
        return (self.rotation is None or self.rotation.take_memory()) and Step.take_memory(self)

    cdef Outcome advance(self) noexcept nogil:
        """One iteration of Algorithm 3.1."""
        cdef Index _
        cdef Outcome outcome
        if self.iteration:
            outcome = self.evaluate_near(&self.w, &self.predictor)
            if outcome:
                return outcome
            if self.watches():
                self.watch_rotation()
        for _ in range(MOST_RETRIES):
            self.choose_beta()                                              # Step 4
            self.residual_e()                                               # (7)
            outcome = self.predict()                                        # (9)-(13)
            if outcome:
                return outcome
            if not self.estimates_mu or self.revise_mu():
                break
        self.answer = &self.predictor
        if self.watches():
            self.rotation.note_predictor(self.iteration, &self.w, &self.predictor)
        cdef double squared_e = self.norms[0] + self.norms[1] + self.norms[2]
        self.residual_r()                                                   # (8)
        self.correct()                                                      # (14)-(16)
        self.iteration += 1
        if self.proximal:  # r is then the proximal problem's, and vanishes wherever f is constant.
            self.figures[MEASURE] = sqrt(self.beta * squared_e)
        if not isfinite(self.figures[MEASURE]):
            return DIVERGED
        return RUNNING if self.figures[MEASURE] > 0 else STALLED

    cdef void forget(self) noexcept nogil:
        Step.forget(self)
        self.beta, self.proximal = 0, False

    cdef Outcome start(self) noexcept nogil:
        cdef Index i
        cdef double slope, steepest = 0
        cdef Outcome outcome = Step.start(self)
        self.iteration, self.mu, self.estimates_mu = 0, self.given_mu, self.given_mu == 0
        if outcome:
            return outcome
        if self.rotation is not None:
            self.rotation.start()
        if self.metric is not None:
            self.metric.start(&self.w)
            self.D = self.metric.primal
        if self.estimates_mu and self.model.f.diagonal != NULL:
            for i in range(self.model.n):
                slope = fabs(self.model.f.diagonal[i]) * (self.D[i] if self.D != NULL else 1.0)
                steepest = max(steepest, slope)
            self.mu, self.estimates_mu = 1 / steepest, False
        elif self.estimates_mu:
            self.mu = INFINITY if self.betas.shape[0] else 1 / self.weight()
        return RUNNING

    cdef inline bint watches(self) noexcept nogil:
        return self.rotation is not None and not self.proximal

    cdef void watch_rotation(self) noexcept nogil:
        self.proximal = self.rotation.is_limiting(self.iteration - 1, &self.predictor, &self.w, self.mu)
        self.retuned |= self.proximal

    cdef inline bint has_constant_moves(self) noexcept nogil:
        return (self.steady or self.proximal) and self.model.m > 0

    cdef inline double weight(self) noexcept nogil:
        return self.metric.weight if self.metric is not None else 1.0

    cdef void choose_beta(self) noexcept nogil:
        cdef Index j, m = self.model.m
        cdef double before = self.beta
        if self.betas.shape[0]:
            self.beta = self.betas[min(self.iteration, self.betas.shape[0] - 1)]
            self.mu = max(self.mu, self.beta / ASSUMED_RATIO) if 4 * self.mu <= self.beta else self.mu
        else:
            self.beta = BETA_OVER_MU * self.mu
            if self.metric is not None:
                self.metric.rebalance(&self.w, 1 / self.beta)
            if m == 0 and self.beta == INFINITY and before > 0 and self.metric is not None:
                self.beta = min(before * (1 if self.steady else FLAT_RISE), MOST_RISE / self.weight())
            elif m or not isfinite(self.beta):
                self.beta = min(self.beta, 1 / self.weight())
        self.retuned |= self.beta != before
        if self.metric is None:
            fill(self.sigma, self.beta, m)
        else:
            for j in range(m):
                self.sigma[j] = self.metric.dual[j] / self.beta

    cdef bint revise_mu(self) noexcept nogil:
        """Follow the modulus seen between x and its predictor. Return false if it shows beta too long."""
        cdef Secant s
        cdef Span whole = span(0, self.model.n)
        if self.metric is None:
            s = secant(self.w.x, self.predictor.x, self.w.fx, self.predictor.fx, NULL, whole.size)
        else:
            s = self.metric.part_secant(self.w.x, self.predictor.x, self.w.fx, self.predictor.fx, whole)
        if not s.dx_dx > 0:
            return True
        cdef double power, seen = INFINITY
        if s.df_df > 0 and self.proximal:
            seen = PROXIMAL_SLOPE / BETA_OVER_MU * sqrt(s.dx_dx / s.df_df)
        elif s.df_df > 0:
            seen = max(s.dx_df / s.df_df, LEAST_COSINE * sqrt(s.dx_dx / s.df_df))
        if seen < self.mu:
            self.mu = STEADY_MARGIN * seen if self.steady else seen
        elif not (self.steady or self.betas.shape[0]) and self.mu < MOST_MU * self.beta:
            power = LEAST_POWER + POWER_SCALE / (POWER_DELAY + self.iteration)
            self.mu *= pow(min(seen / self.mu, LARGEST_RATIO), power)
        cdef double most = BETA_OVER_MU * RETRY_SLOPE / PROXIMAL_SLOPE if self.proximal else RETRY_RATIO
        return self.betas.shape[0] or self.beta < most * seen

    cdef inline void residual_1(
        self, const Point* point, const double* y, double* out, Span tile, Lane* lane
    ) noexcept nogil:
        """Write the first block of e or r, depending on y, and add up its squared norm."""
        cdef const double* metric = offset(self.D, tile.start)
        residual_e1_at(self.model, point, y, self.beta, metric, False, lane.scratch[0], out, tile)
        lane.sums[0] += square(out, metric, tile.size)

    cdef void proximal_residual_1(self, Span tile, Lane* lane) noexcept nogil:
        """Replace x by r1 of f + (predictor - x) / (length beta D), and add up its squared norm."""
        cdef Index i
        cdef const double* metric = offset(self.D, tile.start)
        cdef const double* predictor = self.predictor.x + tile.start
        cdef double* x = self.w.x + tile.start
        cdef double* g = lane.scratch[0]
        cdef double weight = 1 / (max(self.length, STEADY_LENGTH) * self.beta)
        self.model.gradient(&self.predictor, self.pull, g, tile)
        for i in range(tile.size):
            g[i] += weight * (predictor[i] - x[i]) / (metric[i] if metric != NULL else 1.0)
        residual_e1(self.model, predictor, g, self.beta, metric, False, x, tile)
        lane.sums[0] += square(x, metric, tile.size)

    cdef void residual_e(self) noexcept nogil:
        """Leave the directions of (10) and (11) in d, and e3 in pull."""
        cdef Index j, m_eq = self.model.m_eq, m_ub = self.model.m_ub, m = self.model.m
        cdef Lane* total = self.model.sweep(<TileWork>e1_tile, <void*>self, m + m_ub)
        cdef double* d = self.d
        cdef double slack
        for j in range(m_eq):
            d[j] = residual_e2(self.sigma[j], total.rows[j] - self.model.rhs[j])
        for j in range(m_eq, m):
            slack = self.model.rhs[j] - total.rows[j]
            self.coupling[j] = 0 if self.model.is_idle(j, slack) else self.sigma[j]
            self.pull[j] = residual_e3(self.sigma[j], self.w.y[j], slack)
            d[j] = self.pull[j] + self.coupling[j] * total.rows[j + m_ub]
        self.norms[0] = total.sums[0] / self.beta
        self.norms[1] = square(d, self.sigma, m_eq)
        self.norms[2] = square(self.pull + m_eq, self.sigma + m_eq, m_ub)

    cdef double stretch(self) noexcept nogil:
        """Return 1 + beta^2 norm(C'C), or without that norm the very ratio that Lemma 3.3 bounds by it."""
        cdef Index m_eq = self.model.m_eq
        cdef double e1_e3 = self.norms[0] + self.norms[2]
        if self.norm_ctc >= 0:
            return 1 + self.beta * self.beta * self.norm_ctc
        if self.model.m_ub == 0 or e1_e3 == 0:
            return 1
        cdef double dx = self.model.sweep(<TileWork>direction_tile, <void*>self, 0).sums[0] / self.beta
        return (dx + square(self.d + m_eq, self.sigma + m_eq, self.model.m_ub)) / e1_e3

    cdef Outcome predict(self) noexcept nogil:
        cdef Index m = self.model.m
        self.correcting = False
        cdef double stretch = self.stretch()
        cdef double alpha = step_alpha(self.beta, self.mu, stretch)
        cdef double eta = step_eta(self.delta, stretch, self.norms[0] + self.norms[2], self.norms[1])
        self.length = eta * alpha
        if self.has_constant_moves():
            self.length, eta = STEADY_LENGTH, STEADY_LENGTH / alpha
        self.figures[BETA], self.figures[MU] = self.beta, self.mu
        self.figures[ALPHA], self.figures[ETA] = alpha, eta
        add_scaled(self.w.y, -self.length, NULL, self.d, self.predictor.y, m)
        self.model.project_multipliers(&self.predictor)
        self.products = self.model.sweep(<TileWork>predict_tile, <void*>self, m).rows
        cdef Index evaluations = self.model.f.evaluations
        cdef Outcome outcome = self.evaluate_near(&self.predictor, &self.w)
        if self.model.f.evaluations > evaluations + 1:  # The predictor was moved to where f has a value.
            self.products = self.model.sweep(<TileWork>rows_tile, <void*>self, m).rows
        return outcome

    cdef void residual_r(self) noexcept nogil:
        """Leave the multipliers' part of (14) in d, and what (14) needs of A r1 and r3 in pull."""
        cdef Index j, m_eq = self.model.m_eq, m = self.model.m
        cdef double* d = self.d
        for j in range(m_eq):
            d[j] = residual_e2(self.sigma[j], self.products[j] - self.model.rhs[j])
            self.pull[j] = self.predictor.y[j] - d[j]
        for j in range(m_eq, m):
            d[j] = residual_e3(self.sigma[j], self.predictor.y[j], self.model.rhs[j] - self.products[j])
        cdef Lane* total = self.model.sweep(<TileWork>r1_tile, <void*>self, m)
        self.norms[0] = total.sums[0] / self.beta
        self.norms[1] = square(d, self.sigma, m_eq)
        self.norms[2] = square(d + m_eq, self.sigma + m_eq, m - m_eq)
        for j in range(m_eq):
            self.pull[j] = self.sigma[j] * total.rows[j]
            d[j] -= self.pull[j]
        for j in range(m_eq, m):
            self.pull[j] = d[j]
            d[j] += self.coupling[j] * total.rows[j]
        self.figures[MEASURE] = sqrt(self.beta * (self.norms[0] + self.norms[1] + self.norms[2]))
        for j in range(3):
            self.figures[NORM_R1 + j] = sqrt(self.beta * self.norms[j])

    cdef void correct(self) noexcept nogil:
        cdef Index m = self.model.m
        cdef double size = self.norms[0]
        self.correcting = True
        if m:
            size = self.model.sweep(<TileWork>direction_tile, <void*>self, 0).sums[0] / self.beta
            size += square(self.d, self.sigma, m)
        # If the revised mu would make t negative, the predictor's mu serves.
        cdef double mu = max(self.mu, self.figures[MU]) if 4 * self.mu <= self.beta else self.mu
        cdef double t = step_t(self.beta, mu, self.norms[0], self.norms[1] + self.norms[2], size)
        self.length = self.delta * t
        if self.has_constant_moves():
            self.length, t = STEADY_LENGTH, STEADY_LENGTH / self.delta
        self.figures[T] = t
        self.model.sweep(<TileWork>correct_tile, <void*>self, 0)
        add_scaled(self.predictor.y, -self.length, NULL, self.d, self.w.y, m)
        self.model.project_multipliers(&self.w)

    cdef dict vectors(self):
        return {"predictor": to_array(self.predictor.x, self.model.n + self.model.m)}


RELAXATION = 1.6  # delta, when it is ours to choose; the paper allows up to 2


def self_tuned(Model model, Metric metric, Rotation rotation=None):
    """Make the step that finds beta, mu and the norm of C'C along the way."""
    return PredictorCorrector(model, metric, memoryview(b"").cast("d"), RELAXATION, 0.0, -1.0, rotation)


def for_any_monotone(Model model, Metric metric):
    """Make the same step, but let it add a proximal term to an f that proves to be far from co-coercive."""
    return self_tuned(model, metric, Rotation(model, metric) if model.f.diagonal == NULL else None)
