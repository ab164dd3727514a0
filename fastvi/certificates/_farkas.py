"""Deciding whether K u = h has a solution in a product of boxes, balls and cones.

Multipliers v prove that it has none if (K'v).u > h.v throughout the set. Such a proof is a Farkas
certificate. Only `System.refutes` accepts one. Everything else here searches, and can at worst find none.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse

from fastvi._core.base import Control
from fastvi._core.factors.choose import Factory
from fastvi._core.linalg.kkt import factor_and_solve
from fastvi._core.matrices.matrix import Matrix
from fastvi._core.memory import TooLargeError
from fastvi._core.sets.polyhedron import no_curved_sets
from fastvi._linalg.matrices import as_matrix, compile_matrix
from fastvi._util.validate import Vector
from fastvi.certificates._groups import DualCones, Groups
from fastvi.operators import Affine
from fastvi.problem import Problem
from fastvi.sets import Box, Cones, Product, Reals, _Balls

Factor: TypeAlias = Box | _Balls | Cones
Solve: TypeAlias = Callable[[Problem, float], Vector]

# The checks. The terms of a sum are the magnitudes of the products in it, which set its rounding error.
_EPSILON = 2.0**-52  # the spacing of float64 numbers near 1
_ROUNDING = 2.0**-48  # a sum counts as zero if it is at most this share of its terms
_MARGIN = 1e-9  # a proof's inequality must hold by this share of its terms, far more than rounding
_FEASIBLE = 1e-12  # a point must satisfy each row to this share of its terms
_MOST_UNIT = 1e3  # in those terms, a variable at zero counts for at most this, in the user's units
_MOST_SIZE = 1e2  # and a large variable for at most this many units, so that it cannot excuse an error
_FAR = 1e5  # a proof treats a bound beyond this many units as infinite, since it would magnify rounding

# The range of the data. Within it, a product of three numbers neither overflows nor underflows.
SMALLEST_DATUM, LARGEST_DATUM = 1e-100, 1e100
_LARGEST_RADIUS = 1e300  # a scaled radius is cut to this, since a Ball needs a finite one
_TINY = 1e-300  # a row with a smaller norm counts as empty, since its reciprocal could overflow

# The search for a proof. These affect only whether one is found.
_NOISE_LEVELS = (1e-8, 1e-4, 1e-13, 1e-2)  # a guess loses its entries below each share of its largest in turn
_ROUNDS = 10  # the most corrections of one guess
_HOPELESS = 0.1  # a guess is given up if its error exceeds this share of the largest terms
_NEAR_ZERO = 4  # a coefficient within this many times the error could change sign, and so is held at zero
_CANCELLED = 1e-6  # a multiplier that a correction shrinks to this share of itself is meant to be zero
_INSIDE = 1e3 * _ROUNDING  # corrections aim this far inside a dual cone, to pass the check safely

# The search for a point, and the corrections that both searches make.
_NEARLY_FEASIBLE = 1e-6  # only a point that satisfies each row to this share of its terms is corrected
_LEAST_FREEDOM = 1e-4  # the weight of a variable on its bound: it moves only if the others cannot
_CURVED_FREEDOM = 1e-2  # the weight of a variable of a ball or cone, whose move the projection may undo
_LEAST_SQUARES_TOL = 1e-10  # accurate enough that the answer is a guess worth correcting
_SHIFT = 1e-13  # the regularisation that lets a correction's system be factorised with dependent rows
_MOST_WORK = 1e11  # a correction that needs more floating-point operations is not worth the wait

# Scale factors are rounded to powers of two, so their logarithms need only roughly converge.
_MOST_BALANCING_SWEEPS, _BALANCED = 100, 0.05
_LARGEST_EXPONENT = 400  # so that a row's factor times a column's stays within the range of float64


class OutOfRangeError(ArithmeticError):
    """Even in the best units, the data are too near overflow or underflow for a check to be trusted."""


class OutOfTimeError(Exception):
    """The solve's time limit has passed."""


class System:
    """The system K u = h on a product of `factors`, scaled by powers of two, which change no digit.

    Cones must have tails and positive slopes. `control` holds the time limit of the searches.
    """

    def __init__(self, K: Any, h: Vector, factors: Sequence[Factor], control: Control) -> None:
        self._control = control
        K = scipy.sparse.csr_array(K, copy=True)
        K.eliminate_zeros()
        given, n = Product(*factors), K.shape[1]
        nearest = given.project(np.zeros(n))
        starts, counts, slopes, radii, centers = given._curved() or no_curved_sets(n)
        self.curved, round_ = Groups(starts, counts, n), radii >= 0
        self.balls = Groups(starts[round_], counts[round_], n)
        self.cones = DualCones(starts[~round_], counts[~round_], slopes[~round_], n)
        self.row_scale, self.unit = _balance(K, np.abs(h) + abs(K) @ np.abs(nearest), self.curved)
        K.data *= np.repeat(self.row_scale, np.diff(K.indptr)) * self.unit[K.indices]
        self.K, self.magnitudes, self.h = K, abs(K), self.row_scale * h
        sizes = np.concatenate([np.abs(K.data), 1 + np.abs(self.h), 1 + np.abs(nearest / self.unit)])
        if not ((sizes > SMALLEST_DATUM) & (sizes < LARGEST_DATUM)).all():
            raise OutOfRangeError

        self.centers = centers / self.unit
        self.radii = np.minimum(radii[round_] / self.unit[self.balls.starts], _LARGEST_RADIUS)
        if not np.abs(self.centers).max() < LARGEST_DATUM:
            raise OutOfRangeError
        self.lower, self.upper = given._own_bounds() / self.unit
        self.lower[self.curved.members] = self.upper[self.curved.members] = 0
        start = 0
        parts = [slice(start, start := start + factor.size) for factor in factors]
        self.domain = Product(*map(self._scaled, factors, parts))
        self.unbounded_below, self.unbounded_above = self.lower < -_FAR, self.upper > _FAR

    def _scaled(self, factor: Factor, part: slice) -> Factor:
        if isinstance(factor, Box):
            return Box(self.lower[part], self.upper[part])
        if isinstance(factor, _Balls):
            first, end = self.balls.starts.searchsorted([part.start, part.stop])
            return _Balls(factor._balls()[0], self.centers[part], self.radii[first:end])
        return factor

    def _coefficients(self, v: Vector) -> tuple[Vector, Vector]:
        """Return c = K'v, and the sums of the magnitudes of its terms."""
        return v @ self.K, np.abs(v) @ self.magnitudes

    def _unbounded_coefficients(self, c: Vector) -> Vector:
        """Return the size of each coefficient that multiplies an infinite bound, and zero for the others."""
        return np.where(np.where(c > 0, self.unbounded_below, self.unbounded_above), np.abs(c), 0.0)

    def _has_margin(self, v: Vector, c: Vector, terms: Vector) -> bool:
        """Whether min c.u clearly exceeds h.v, if c leads to no infinite bound.

        Every variable counts as at least one unit. Otherwise large multiples of rows that cancel could
        make any coefficient look like rounding, at no cost.
        """
        lower, upper = (
            np.where(self.unbounded_below, 0.0, self.lower),
            np.where(self.unbounded_above, 0.0, self.upper),
        )
        u = np.where(c > 0, lower, upper)
        least, sizes = c @ u, np.abs(u) + np.maximum(lower.clip(0), -upper) + 1
        least += c @ self.centers - self.radii @ self.balls.norms(c)
        sizes += np.abs(self.centers)
        sizes[self.balls.members] += self.balls.spread(self.radii)
        return bool(least - self.h @ v > _MARGIN * (terms @ sizes + np.abs(self.h) @ np.abs(v)))

    def refutes(self, v: Vector) -> bool:
        """Whether these multipliers of the scaled rows prove that there is no solution."""
        c, terms = self._coefficients(v)
        rounding = _ROUNDING * terms
        # No allowance on the dual cone's surface: an error e there would fake a margin of sqrt(e).
        inside = self.cones.margins(c) >= self.cones.margin_errors(rounding)
        if not (inside | self.cones.all(np.abs(c) <= rounding)).all():
            return False
        return bool((self._unbounded_coefficients(c) <= rounding).all()) and self._has_margin(v, c, terms)

    def proof_near(self, guess: Vector) -> Vector | None:
        """Return checked multipliers near a guess, or None. Both are for the unscaled rows."""
        guess = guess / self.row_scale
        guess /= np.abs(guess).max()
        supports = set()
        for level in _NOISE_LEVELS:
            v = np.where(np.abs(guess) > level, guess, 0.0)
            if (support := np.count_nonzero(v)) not in supports and (proof := self._corrected(v)) is not None:
                proof *= self.row_scale
                return proof
            supports.add(support)
        return None

    def _corrected(self, v: Vector) -> Vector | None:
        """Move v until the coefficients that should vanish do. Return None if that gives no proof."""
        held = np.zeros(self.K.shape[1], bool)
        for _ in range(_ROUNDS):
            if self.refutes(v):
                return v
            c, terms = self._coefficients(v)
            error = max(self._unbounded_coefficients(c).max(), -self.cones.margins(c).min(initial=0))
            if not self._has_margin(v, c, terms) or error > _HOPELESS * terms.max():
                return None
            held |= (self.unbounded_below | self.unbounded_above) & (np.abs(c) <= _NEAR_ZERO * error)
            self._require_time()
            rows, changes = self._conditions(c, terms, held, error)
            # Changes in proportion to v keep its zeros, and make each coefficient small beside its own terms.
            step = _least_change(rows, changes, np.abs(v))
            if step is None:
                return None
            v = np.where(np.abs(v + step) > _CANCELLED * np.abs(v), v + step, 0.0)
        return None

    def _conditions(self, c: Vector, terms: Vector, held: Any, error: float) -> tuple[Any, Vector]:
        """Return the rows and right sides of the equations that a correction of v must satisfy.

        The correction zeroes the `held` coefficients, and puts c just inside each dual cone.
        """
        cones = self.cones
        vanishes = cones.all(held) | cones.all(np.abs(c) <= _NEAR_ZERO * error)
        held[cones.members] |= cones.spread(vanishes)
        lack = _INSIDE * cones.margin_errors(terms) - cones.margins(c)
        near = np.flatnonzero(~vanishes & (lack > -_NEAR_ZERO * error))
        rows = scipy.sparse.vstack([self.K.T[held], cones.gradients(c)[near] @ self.K.T], format="csr")
        return rows, np.concatenate([-c[held], lack[near].clip(0)])

    def point_near(self, guess: Vector) -> Vector | None:
        """Return a solution near a guess that is almost one, or None. Both are in the user's units."""
        u = guess / self.unit
        least = np.minimum(1, _MOST_UNIT / self.unit)  # or a vast unit could excuse a row's whole right side
        for _ in range(_ROUNDS):
            if not np.isfinite(u).all():
                break
            u = self.domain.project(u)
            # A huge u must neither widen the tolerance nor hide an error in its rounding.
            terms = np.abs(self.h) + self.magnitudes @ np.abs(u).clip(least, _MOST_SIZE)
            errors, hidden = self.h - self.K @ u, _EPSILON * (self.magnitudes @ np.abs(u))
            if (np.abs(errors) + hidden <= _FEASIBLE * terms).all():
                return u * self.unit
            if not (np.abs(errors) + hidden <= _NEARLY_FEASIBLE * terms).all():
                break
            freedom = np.minimum(u - self.lower, self.upper - u).clip(_LEAST_FREEDOM, 1)
            freedom[self.curved.members] = _CURVED_FREEDOM
            self._require_time()
            if (step := _least_change(self.K, errors, freedom)) is None:
                break
            u += step
        return None

    def _require_time(self) -> None:
        if self._control.is_late():
            raise OutOfTimeError

    def least_squares(self, solve: Solve) -> tuple[Vector, Vector]:
        """Return the u of least scaled residual, and multipliers that refute the system if any is left."""
        self._require_time()
        m, n = self.K.shape
        M = scipy.sparse.diags_array(np.repeat([0.0, 1.0], [n, m]), format="csr")
        A = scipy.sparse.hstack([self.K, -scipy.sparse.eye_array(m)], format="csr")
        domain = Product(*self.domain.sets, Reals(m))
        x = solve(Problem(Affine(M, np.zeros(n + m)), domain, A_eq=A, b_eq=self.h), _LEAST_SQUARES_TOL)
        return x[:n] * self.unit, x[n:] * self.row_scale


def _balance(K: Any, sizes: Vector, curved: Groups) -> tuple[Vector, Vector]:
    """Return row and column factors that bring the geometric means of (K, sizes) near one.

    The scaled system then hardly depends on the units in which it was given.
    """
    entries = scipy.sparse.hstack([K, scipy.sparse.csr_array(sizes[:, None])], format="coo")
    (m, n), group = entries.shape, np.arange(entries.shape[1])
    group[curved.members] = curved.spread(curved.starts)  # one unit for all, or the shape would change
    i, j, logs = entries.row, group[entries.col], np.log2(np.abs(entries.data))
    per_row, per_col = np.bincount(i, minlength=m).clip(1), np.bincount(j, minlength=n).clip(1)
    cols = np.zeros(n)
    for _ in range(_MOST_BALANCING_SWEEPS):
        rows = -np.bincount(i, logs + cols[j], m) / per_row
        cols, before = -np.bincount(j, logs + rows[i], n) / per_col, cols
        if np.abs(cols - before).max() < _BALANCED:
            break
    rows, cols = rows + cols[-1], cols[group[:-1]] - cols[-1]
    limits = -_LARGEST_EXPONENT, _LARGEST_EXPONENT
    return np.exp2(rows.round().clip(*limits)), np.exp2(cols.round().clip(*limits))


def _least_change(rows: Any, changes: Vector, freedom: Vector) -> Vector | None:
    """Return the step with rows @ step = changes that is least in proportion to `freedom`.

    Return None if its system cannot be factorised, or would cost too much.
    """
    free, norms = np.flatnonzero(freedom), abs(rows) @ freedom
    kept, step = np.flatnonzero(norms > _TINY), np.zeros(freedom.size)
    diagonal = scipy.sparse.diags_array
    B = diagonal(1 / norms[kept]) @ rows[kept][:, free] @ diagonal(freedom[free])
    if not (kept.size and np.isfinite(B.data).all()):
        return None
    control = Control()
    try:
        kkt = Factory(
            compile_matrix(as_matrix(scipy.sparse.eye_array(free.size), "J"), "J", control, square=True),
            compile_matrix(as_matrix(B, "A"), "A", control),
            Matrix(0, free.size),
            control,
        ).make()
    except TooLargeError:
        return None
    # The rows are usually dependent, hence the shift. Callers repeat the step, which refines it.
    shifts = np.repeat([0.0, _SHIFT], [free.size, kept.size])
    solution = np.concatenate([np.zeros(free.size), changes[kept] / norms[kept]])
    if kkt.work > _MOST_WORK or not factor_and_solve(kkt, shifts, solution):
        return None
    step[free] = freedom[free] * solution[: free.size]
    return step
