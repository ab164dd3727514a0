"""The alternating direction method of Sun (c. 2010), for co-coercive problems with rows."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

import fastvi._core.steps.first_order.predictor_corrector as core
from fastvi._core.loop.step import Step
from fastvi._core.model.model import Model
from fastvi._core.plans.plan import Lifetime, Plan
from fastvi._linalg.matrices import AnyMatrix
from fastvi._linalg.spectrum import squared_norm
from fastvi._structure import Structure
from fastvi._util.validate import as_number
from fastvi.methods._base import Method, beta_sequence
from fastvi.methods._rows import projection_plan
from fastvi.problem import Problem

_QUICK_LANCZOS_STEPS = 8  # enough for a lower bound that catches a norm which is plainly too small
_ROUNDED = 1e-6  # the share by which a given norm may fall short, as one rounded to seven digits does


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class PredictorCorrector(Method):
    """Sun's alternating direction method, for a co-coercive f with equality and inequality rows.

    This is the paper's Algorithm 3.1. Each iteration takes a predictor step and a corrector step, each a
    projection, and solves no sub-problem. The method scales and tunes itself unless it is given a parameter.

    Parameters
    ----------
    beta : float or sequence
        The step, in (0, 4 mu). The last value of a sequence then holds.
    delta : float
        The relaxation, in (0, 2).
    mu : float
        The modulus of co-coercivity of f. If missing, it is estimated from the iterates.
    norm_ctc : float
        The 2-norm of A_ub'A_ub, or an upper bound. If missing, it is computed.

    References
    ----------
    - M. Sun, "A new alternating direction method for co-coercive variational inequality problems with linear
      equality and inequality constraints", c. 2010.

    Examples
    --------
    This finds the point with x1 + x2 <= 3 that is nearest to (2, 3). Its f has the modulus 1.

    >>> import fastvi as fv
    >>> problem = fv.Problem(lambda x: x - [2, 3], fv.Orthant(2), A_ub=[[1, 1]], b_ub=[3])
    >>> method = fv.methods.PredictorCorrector(beta=0.5, delta=1.5, mu=1)
    >>> fv.solve(problem, method=method).x.round(3).tolist()
    [1.0, 2.0]
    """

    _name = "predictor-corrector"
    _lasts = True

    beta: ArrayLike | None = None
    delta: float | None = None
    mu: float | None = None
    norm_ctc: float | None = None

    def __post_init__(self) -> None:
        betas = beta_sequence(self.beta)
        if self.delta is not None:
            as_number(self.delta, "delta", 0, 2)
        if self.norm_ctc is not None:
            as_number(self.norm_ctc, "norm_ctc", ends="[)")
        if self.mu is not None and betas.max(initial=0) >= 4 * as_number(self.mu, "mu", ends="(]"):
            raise ValueError(f"beta must lie in (0, 4 mu) = (0, {4 * self.mu:.7g}), not {betas.max():.7g}")

    def _plan(self, problem: Problem, structure: Structure, model: Model, lifetime: Lifetime) -> Plan:
        if self._given:
            return super()._plan(problem, structure, model, lifetime)
        return projection_plan(self._name, core.for_any_monotone, problem, structure, model, lifetime)

    def _depends_on_inequalities(self) -> bool:
        return bool(self._given)

    def _check_inequalities(self, A_ub: AnyMatrix) -> None:
        if self.norm_ctc is None:
            return
        least = squared_norm(A_ub, _QUICK_LANCZOS_STEPS)
        if self.norm_ctc < (1 - _ROUNDED) * least:
            raise ValueError(
                f"norm_ctc must lie in [norm(A_ub'A_ub), inf), and that norm is at least {least:.7g}; "
                f"it is {self.norm_ctc:.7g}"
            )

    def _step(self, problem: Problem, structure: Structure, model: Model) -> Step:
        self._check_inequalities(problem.A_ub)
        norm_ctc = squared_norm(problem.A_ub) if self.norm_ctc is None else self.norm_ctc
        betas = beta_sequence(self.beta)
        return core.PredictorCorrector(
            model, None, betas, self.delta or core.RELAXATION, self.mu or 0.0, norm_ctc
        )
