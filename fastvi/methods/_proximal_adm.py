"""The alternating directions method of Li (2007), with Bregman proximal terms."""

import math
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from fastvi._core.loop.step import Step
from fastvi._core.model.model import Model
from fastvi._core.steps.decomposition.alternating_directions import AlternatingDirections
from fastvi._core.steps.first_order.accelerated import Accelerated
from fastvi._core.steps.first_order.metric import Metric
from fastvi._structure import Structure
from fastvi._util.validate import as_number
from fastvi.kernels import Entropy, _as_list, _for_blocks, _Kernel, _SideBySide
from fastvi.methods._base import Method, beta_sequence
from fastvi.methods._blocks import one_block, subproblems
from fastvi.problem import Problem


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ProximalADM(Method):
    """Li's nonlinear proximal alternating directions method, for a monotone f.

    It adds a proximal term to each sub-problem of `Multipliers`, which helps where those are singular. With
    quadratic kernels it is the method that the paper calls PADM. It scales and tunes itself unless it is
    given a parameter.

    Parameters
    ----------
    beta : float or sequence
        The penalty, which is positive. The last value of a sequence then holds.
    r, s : float
        The positive weights of the first block's kernel and of the others'.
    kernels : an object from `fastvi.kernels`, or one for each block
        Quadratic by default. An Entropy needs a positive shift.

    References
    ----------
    - M. Li, "A nonlinear proximal alternating directions method for structured variational inequalities",
      2007.

    Examples
    --------
    Two plants with the marginal costs x1 and 2 x2 share a demand of 3 so that those costs are equal.

    >>> import fastvi as fv
    >>> plants = [fv.Block(fv.Affine([[slope]], [0]), fv.Orthant(1), A=[[1]]) for slope in (1, 2)]
    >>> problem = fv.Problem.from_blocks(plants, b_eq=[3])
    >>> fv.solve(problem, method=fv.methods.ProximalADM(beta=1, r=0.5, s=0.5)).x.round(3).tolist()
    [2.0, 1.0]
    """

    _name = "proximal-adm"
    _max_iter = 50_000

    beta: ArrayLike | None = None
    r: float | None = None
    s: float | None = None
    kernels: Any = None

    def __post_init__(self) -> None:
        beta_sequence(self.beta)
        for name, weight in (("r", self.r), ("s", self.s)):
            if weight is not None:
                as_number(weight, name)
        if any(isinstance(kernel, Entropy) and kernel.shift == 0 for kernel in _as_list(self.kernels)):
            raise ValueError(
                "kernels: this method needs a Lipschitz gradient, so an Entropy's shift must lie in (0, inf)"
            )

    def _step(self, problem: Problem, structure: Structure, model: Model) -> Step:
        tuned = not self._given
        missing = self.beta is None or self.r is None or self.s is None
        metric = Metric(model, scaled=tuned) if missing else None
        if tuned:
            first, last = subproblems(problem, model, metric, None, proximal=True)
        else:
            first, last = subproblems(problem, model, None, self._group_kernels(problem))
        r, s = self.r or math.nan, (self.r if first is None else self.s) or math.nan
        step = AlternatingDirections(model, first, last, metric, beta_sequence(self.beta), 1.0, r, s, False)
        if not tuned:
            return step
        return one_block(problem, model, step, metric, True) if first is None else Accelerated(step, metric)

    def _group_kernels(self, problem: Problem) -> list[_Kernel]:
        """Return a kernel for each group of blocks, joining those of the blocks within one."""
        groups, given = len(problem._groups()), _as_list(self.kernels)
        if len(given) == groups:
            return given
        each = _for_blocks(given, len(problem.domain._factors()))
        if groups == 1:
            return [_SideBySide(each)]
        return [each[0], each[1] if len(each) == 2 else _SideBySide(each[1:])]
