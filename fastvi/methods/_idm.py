"""The improved decomposition methods of Sui and Liu (c. 2011)."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

import fastvi._core.steps.decomposition.idm as core
from fastvi._core.loop.step import Step
from fastvi._core.model.model import Model
from fastvi._core.steps.decomposition.subproblem import Subproblem
from fastvi._core.steps.first_order.accelerated import Accelerated
from fastvi._core.steps.first_order.metric import Metric
from fastvi._definite import Definite, diagonal_operator
from fastvi._linalg.spectrum import largest_eigenvalue
from fastvi._structure import Structure
from fastvi._util.validate import Vector, as_count, as_number
from fastvi.methods._base import Method
from fastvi.methods._blocks import with_newton
from fastvi.methods._rows import on_feasible_set, watched
from fastvi.problem import Problem

_GAMMA = 1.5  # the default relaxation, in the middle of its range
# The coupling is the largest eigenvalue of inv(R) A'HA. It is below 4 exactly if R - A'HA/4 is definite.
_COUPLING_LIMIT = 4
_COUPLING = 2.0  # a missing R or H is chosen to give this coupling, in the middle of its range
_ROUNDING = 1e-12  # a computed coupling this near the limit, relatively, may in truth have reached it


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class IDM(Method):
    """Sui and Liu's improved decomposition methods IDM-I and IDM-II, for a monotone f.

    Each iteration solves a proximal sub-problem without the rows, and then corrects along a descent
    direction. Both variants use the paper's step length (17). The method scales and tunes itself unless it is
    given R, H or gamma.

    Parameters
    ----------
    variant : 1 or 2
        IDM-I or IDM-II.
    R, H : float, vector or matrix
        The proximal and the penalty weights: positive numbers, diagonals or symmetric positive definite
        matrices, with R - A'HA/4 positive definite. A is the equality rows above the inequality rows.
    gamma : float
        The relaxation, in [1, 2).

    References
    ----------
    - Q. Sui and J. Liu, "Improved decomposition methods for solving a class of variational inequalities", c.
      2011.

    Examples
    --------
    This finds the point with x1 + x2 = 3 that is nearest to (2, 3). A'A has the norm 2, so R = H = 1 will do.

    >>> import fastvi as fv
    >>> problem = fv.Problem(lambda x: x - [2, 3], fv.Orthant(2), A_eq=[[1, 1]], b_eq=[3])
    >>> method = fv.methods.IDM(variant=2, R=1, H=1, gamma=1.5)
    >>> fv.solve(problem, method=method).x.round(3).tolist()
    [1.0, 2.0]
    """

    _max_iter = 100_000

    variant: int = 2
    R: Any = None
    H: Any = None
    gamma: float | None = None

    def __post_init__(self) -> None:
        as_count(self.variant, "variant", 1, 2)
        self._weights()
        if self.gamma is not None:
            as_number(self.gamma, "gamma", 1, 2, "[)")

    @property
    def _name(self) -> str:  # type: ignore[override]
        return f"idm{int(self.variant)}"

    def _weights(self) -> tuple[Definite | None, Definite | None]:
        return (
            None if self.R is None else Definite(self.R, "R"),
            None if self.H is None else Definite(self.H, "H"),
        )

    def _tuned(self, problem: Problem, model: Model, metric: Metric) -> Step:
        scales = metric.steps()
        kernel = diagonal_operator(np.ones(model.n) if scales is None else 1 / scales, model.control)
        sub = Subproblem(model.domain, model.control, f=model.f, kernel=kernel, scales=scales)
        with_newton(sub, problem, model, rows=False)
        return Accelerated(core.IDM(model, sub, metric, None, 0.0, int(self.variant), _GAMMA), metric)

    def _step(self, problem: Problem, structure: Structure, model: Model) -> Step:
        control, variant = model.control, int(self.variant)
        if self._given.keys() <= {"variant"}:
            metric = Metric(model)
            build = on_feasible_set(model, lambda inner: self._tuned(problem, inner, Metric(inner)))
            return watched(problem, model, self._tuned(problem, model, metric), metric, build)
        R, H, coupling = _fit(problem, *self._weights())
        sub = Subproblem(model.domain, control, f=model.f, kernel=R.compile(model.n, control))
        with_newton(sub, problem, model, rows=False)
        # The slacks get an R of their own, large enough for the whole of R - A'HA/4 to stay definite.
        slack = 2 * largest_eigenvalue(H.times, model.m) / (_COUPLING_LIMIT - coupling) if model.m_ub else 0.0
        compiled_h = H.compile(model.m, control) if model.m else None
        return core.IDM(
            model, sub, None, compiled_h, max(slack, R.number or 0), variant, self.gamma or _GAMMA
        )


def _fit(problem: Problem, R: Definite | None, H: Definite | None) -> tuple[Definite, Definite, float]:
    """Check the given R and H, choose any that is missing, and return both with their coupling."""
    one = Definite(1.0, "R")
    (R or one).require_size(problem.size, "each variable")
    (H or one).require_size(problem.b_eq.size + problem.b_ub.size, "each row")
    coupling = _coupling(problem, R or one, H or one)
    if R is not None and H is not None:
        if coupling >= _COUPLING_LIMIT * (1 - _ROUNDING):
            raise ValueError(
                "R - A'HA/4 must be positive definite: the largest eigenvalue of inv(R) A'HA must lie in "
                f"[0, 4), not {coupling:.7g}. Raise R or lower H"
            )
        return R, H, coupling
    ratio = coupling / _COUPLING or 1.0
    if R is None and H is None:
        ratio = math.sqrt(ratio)  # then the paper's matrix M is a multiple of the identity
    return R or Definite(ratio, "R"), H or Definite(1 / ratio, "H"), _COUPLING


def _coupling(problem: Problem, R: Definite, H: Definite) -> float:
    """Return the largest eigenvalue of inv(R) A'HA, where A is the equality rows above the others."""
    A, C, inverse = problem.A_eq, problem.A_ub, R.inverse()
    if A.shape[0] + C.shape[0] == 0:
        return 0.0

    At, Ct = A.T, C.T

    def apply(v: Vector) -> Vector:
        weighted_rows = H.times(np.concatenate([A @ v, C @ v]))
        return inverse(At @ weighted_rows[: A.shape[0]] + Ct @ weighted_rows[A.shape[0] :])

    return largest_eigenvalue(apply, problem.size, weigh=R.times)
