"""The method of multipliers of He and Yang (1998), in two blocks or one."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fastvi._core.loop.step import Step
from fastvi._core.model.model import Model
from fastvi._core.steps.decomposition.alternating_directions import AlternatingDirections
from fastvi._core.steps.first_order.accelerated import Accelerated
from fastvi._core.steps.first_order.metric import Metric
from fastvi._structure import Structure
from fastvi._util.validate import as_number
from fastvi.methods._base import Method, beta_sequence
from fastvi.methods._blocks import one_block, subproblems
from fastvi.problem import Problem

_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2  # the paper proves convergence for any gamma below this
_TWO_BLOCK_GAMMA = 1.5  # the self-tuned method's gamma on two blocks: a long step, safely below that limit


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Multipliers(Method):
    """He and Yang's method of multipliers, for a monotone f.

    Each iteration solves a sub-problem in the first block, then one in all the others, and then moves the
    multipliers. On one block, with gamma = 1, it is the method of Gabay and Mercier (1976). It scales and
    tunes itself unless it is given a parameter.

    Parameters
    ----------
    beta : float or sequence
        The penalty: a positive number, or a rising or falling sequence whose last value then holds.
    gamma : float
        The relaxation of the multipliers' step, in (0, (1 + sqrt 5) / 2).

    References
    ----------
    - B. He and H. Yang, "Some convergence properties of a method of multipliers for linearly constrained
      monotone variational inequalities", 1998.

    Examples
    --------
    Two plants with the marginal costs x1 and 2 x2 share a demand of 3 so that those costs are equal.

    >>> import fastvi as fv
    >>> plants = [fv.Block(fv.Affine([[slope]], [0]), fv.Orthant(1), A=[[1]]) for slope in (1, 2)]
    >>> problem = fv.Problem.from_blocks(plants, b_eq=[3])
    >>> fv.solve(problem, method=fv.methods.Multipliers(beta=1, gamma=1.5)).x.round(3).tolist()
    [2.0, 1.0]
    """

    _name = "multipliers"
    _max_iter = 50_000

    beta: ArrayLike | None = None
    gamma: float | None = None

    def __post_init__(self) -> None:
        changes = np.diff(beta_sequence(self.beta))
        if (changes > 0).any() and (changes < 0).any():
            raise ValueError("beta must be a monotone sequence in (0, inf), but it both rises and falls")
        if self.gamma is not None:
            as_number(self.gamma, "gamma", 0, _GOLDEN_RATIO)

    def _step(self, problem: Problem, structure: Structure, model: Model) -> Step:
        tuned = not self._given
        metric = Metric(model, scaled=tuned) if self.beta is None else None
        first, last = subproblems(problem, model, metric if tuned else None, None)
        gamma = self.gamma or (_TWO_BLOCK_GAMMA if tuned and first is not None else 1.0)
        step = AlternatingDirections(
            model, first, last, metric, beta_sequence(self.beta), gamma, 0, 0, not tuned
        )
        if not tuned:
            return step
        return one_block(problem, model, step, metric, False) if first is None else Accelerated(step, metric)
