"""A user's f and jac near a point, and finite differences that never leave the domain."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from scipy import LowLevelCallable

from fastvi._blocks import BlockOperator, stored_matrix_of
from fastvi._core.base import Control
from fastvi._core.blockwise import values_at
from fastvi._core.jacobians import update_at
from fastvi._errors import magnitudes, sizes_of
from fastvi._jacobian import _checked, given_jacobian
from fastvi._matrices import AnyMatrix
from fastvi._validate import Vector
from fastvi.operators import Affine, _compile_operator
from fastvi.problem import Problem

_STEP = 1e-4  # relative; long enough for an f in single precision to respond
_AGREEMENT = 1e-3  # the share of an equation's change by which jac may miss it
_DOUBLE_NOISE, _SINGLE_NOISE = 1e-13, 2e-6  # in f, beside its terms


class Comparison(NamedTuple):
    """The change of f along a move, by jac and by differences. `wrong` lists equations, the worst first."""

    move: Vector
    predicted: Vector
    measured: Vector
    wrong: Any


class Probe:
    """`problem` is a plain one. Whatever the user's functions raise comes out."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.evaluations = problem, 0
        rng = np.random.default_rng(0)
        self._pattern = rng.uniform(0.5, 1, problem.size) * rng.choice([-1.0, 1.0], problem.size)

    def value(self, x: Vector) -> Vector:
        """f(x), which need not be finite."""
        self.evaluations += 1
        return _value(self.problem.f, x)

    def jacobian(self, x: Vector) -> AnyMatrix | None:
        """M or jac(x), as an array or in compressed form; None if the problem has neither."""
        problem = self.problem
        if (M := stored_matrix_of(problem.f)) is not None or problem.jac is None:
            return M
        if isinstance(problem.jac, LowLevelCallable):
            self.evaluations += 1
            return update_at(given_jacobian(problem, problem._compile(Control())), x)
        value = problem.jac(x.copy())
        checked = _checked(value, problem.size)
        if isinstance(checked, np.ndarray):
            return checked.copy()
        return scipy.sparse.csr_array(value, dtype=float, copy=True)  # with any entries that are not finite

    def step_from(self, x: Vector, sizes: Vector, moving: Any = True) -> Vector:
        """A point of the domain a little way off. A variable that is blocked one way goes the other."""
        project, move = self.problem.domain.project, _STEP * sizes * self._pattern * moving
        blocked = np.abs(project(x + move) - x) < 0.1 * np.abs(move)
        return project(x + np.where(blocked, -move, move))

    def terms(self, x: Vector, fun: Vector) -> Vector:
        """An estimate of abs(J) @ sizes_of(x) from one evaluation; NaN where f has no value nearby."""
        return np.abs(self.value(self.step_from(x, sizes_of(x))) - fun) / _STEP


class JacobianTest:
    """Differences beside x, not at it: a solve often ends on a kink or a bound, where f has no slope."""

    def __init__(self, probe: Probe, x: Vector) -> None:
        self._probe, self._sizes = probe, np.maximum(np.abs(x), 1.0)
        self.x = probe.step_from(x, self._sizes)
        self._fun = probe.value(self.x)
        self.J = J = without_non_finite(probe.jacobian(self.x))
        self._terms = np.abs(self._fun) + magnitudes(J, np.abs(self.x))

    def compare(self, moving: Any = True) -> Comparison:
        """Along one move of the variables that are marked."""
        probe, x, fun = self._probe, self.x, self._fun
        end = probe.step_from(x, self._sizes, moving)
        move, middle = end - x, probe.problem.domain.project((x + end) / 2)
        values = np.array([fun, probe.value(middle), probe.value(end)])
        with np.errstate(all="ignore"):
            half, whole = values[1:] - fun
            predicted, measured, bend = self.J @ move, 4 * half - whole, np.abs(whole - 2 * half)
            single = (values == values.astype(np.float32)).all(axis=0) & (values != fun).any(axis=0)
            noise = _SINGLE_NOISE if 2 * single.sum() > np.count_nonzero(whole) else _DOUBLE_NOISE
            scale = magnitudes(self.J, np.abs(move)) + np.abs(measured)
            # Where f bends much within the move, differences prove nothing.
            excess = np.abs(predicted - measured) - _AGREEMENT * scale - 10 * bend - noise * self._terms
            wrong = np.flatnonzero(excess > 0)
            return Comparison(move, predicted, measured, wrong[np.argsort(-excess[wrong] / scale[wrong])])


def without_non_finite(J: AnyMatrix) -> AnyMatrix:
    """The methods count such entries as zero."""
    values = J if isinstance(J, np.ndarray) else J.data
    if not (finite := np.isfinite(values)).all():
        values[~finite] = 0.0
    return J


def _value(f: Any, x: Vector) -> Vector:
    """The core refuses a whole value for one entry that is not finite. Here the other entries are kept."""
    if isinstance(f, BlockOperator):
        pieces = np.split(x, np.cumsum([part.size for part in f.parts[:-1]]))
        return np.concatenate([_value(part.f, piece) for part, piece in zip(f.parts, pieces, strict=True)])
    returned = []

    def recorded(point: Vector) -> Any:
        returned.append(f(point))
        return returned[0]

    control = Control()
    function = f if isinstance(f, Affine | LowLevelCallable) else recorded
    value: Vector = values_at(_compile_operator(function, x.size, control), x, x.size)
    control.reraise()
    if returned and np.isnan(value).all():
        return np.array(np.ma.asarray(returned[0], float).filled(np.nan)).ravel()
    return value
