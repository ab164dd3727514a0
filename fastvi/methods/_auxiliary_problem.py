"""The auxiliary problem method of Cohen and Chaplais (1988), on a product of sets."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import fastvi._core.steps.decomposition.auxiliary_pieces as pieces
import fastvi._core.steps.decomposition.auxiliary_problem as core
from fastvi._core.loop.step import Step
from fastvi._core.model.model import Model
from fastvi._core.steps.decomposition.auxiliary_tuned import Tuned
from fastvi._linalg.elimination import Elimination, as_order, search_order
from fastvi._linalg.matrices import is_matrix_free
from fastvi._structure import Structure
from fastvi._util.traits import EVERYTHING, EXTENDING, POLYHEDRAL, Trait
from fastvi._util.validate import EMPTY, Vector, as_vector
from fastvi.kernels import Entropy, _as_list, _for_blocks, _Kernel, _SideBySide
from fastvi.methods._base import Method
from fastvi.operators import Affine
from fastvi.problem import Problem
from fastvi.sets import _Set

# The search for an order is only a hint, so it must cost little beside the solve.
_MOST_SEARCHED_VARIABLES, _MOST_SEARCHED_BLOCKS, _MOST_DEAD_ENDS = 200, 16, 64


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class AuxiliaryProblem(Method):
    """Cohen and Chaplais's auxiliary problem method, in which each block moves by its own step.

    This is their Algorithm 3.1, for a strongly monotone or strongly nested monotone f without rows. The
    blocks are the factors of the domain, if that is a `Product`.

    Parameters
    ----------
    steps : float or sequence
        Any positive step for all blocks, or one each. If missing, they are found along the way.
    kernels : an object from `fastvi.kernels`, or a sequence
        One for all blocks, or one each. The default is `Quadratic()`.
    sequential : bool
        Whether the blocks move in turn, each seeing the moves before it. By default they move together.
    order : sequence of int
        A permutation of the block indices. Its last block moves first in the sequential form, and is the
        first guess at the fastest block when `steps` is missing.

    See Also
    --------
    - `fastvi.nested.check` tests a matrix for nested monotonicity.

    References
    ----------
    - G. Cohen and F. Chaplais, "Nested monotony for variational inequalities over product of spaces and
      convergence of iterative algorithms", Journal of Optimization Theory and Applications 59, 1988.

    Examples
    --------
    This f vanishes at (1, 2). Each variable is a block, with a step of its own.

    >>> import fastvi as fv
    >>> f = fv.Affine([[1, 1], [-1, 1]], [-3, -1])
    >>> problem = fv.Problem(f, fv.Product(fv.Orthant(1), fv.Orthant(1)))
    >>> method = fv.methods.AuxiliaryProblem(steps=[0.25, 0.5])
    >>> fv.solve(problem, method=method).x.round(3).tolist()
    [1.0, 2.0]
    """

    _name = "auxiliary-problem"
    _max_iter = 5_000_000  # two time scales make for many cheap iterations
    _accepted = EVERYTHING - EXTENDING - {Trait.ROWS}

    steps: ArrayLike | None = None
    kernels: Any = None
    sequential: bool | None = None
    order: ArrayLike | None = None

    def __post_init__(self) -> None:
        if self.steps is not None:
            steps = as_vector(self.steps, "steps")
            if not steps.size or steps.min() <= 0:
                raise ValueError("steps must be a number in (0, inf), or one for each block")
        if not isinstance(self.sequential, bool | np.bool_ | None):
            raise TypeError(f"sequential must be True or False, not {self.sequential!r}")
        _as_list(self.kernels)
        as_order(self.order)

    def _step(self, problem: Problem, structure: Structure, model: Model) -> Step:
        factors, custom = list(problem.domain._factors()), Trait.CUSTOM_PENALTY in structure.traits
        count, sequential = len(factors), bool(self.sequential)
        kernels, order = _for_blocks(self.kernels, count), as_order(self.order, count)
        steps = self._steps(count)
        if custom and count > 1:
            if sequential or (steps is not None and steps.min() < steps.max()):
                raise ValueError(
                    "a CustomPenalty does not split into blocks, so steps must be one for all and sequential "
                    "must be False; L1 and GoalPenalty have no such limit"
                )
            factors, kernels, order = [problem.domain], [_SideBySide(kernels)], (0,)
            steps = None if steps is None else steps[:1]
        parts = list(self._pieces(problem, model, factors, kernels, custom))
        if steps is not None:
            return core.AuxiliaryProblem(model, parts, steps, order, sequential)
        hint = order if self.order is not None else _nested_order(problem, len(factors))
        # In the sequential form the order is also that of the moves, which only the user may change.
        hinted = hint is not None and (hint == order or not sequential)
        return Tuned(model, parts, hint if hinted else order, sequential, not self._given, hinted)

    def _steps(self, count: int) -> Vector | None:
        if self.steps is None:
            return None
        steps = as_vector(self.steps, "steps")
        if steps.size not in (1, count):
            raise ValueError(f"steps must be one number or {count}, one for each block, not {steps.size}")
        return np.broadcast_to(steps, count)

    def _pieces(
        self, problem: Problem, model: Model, factors: list[_Set], kernels: list[_Kernel], custom: bool
    ) -> Iterator[pieces.Piece]:
        metric = EMPTY if self._given else pieces.equilibrated_metric(model)
        kinks = None if problem.penalty is None else problem.penalty._pieces(problem.size)
        table = EMPTY if kinks is None else kinks.T.ravel()
        start = 0
        for block, (factor, kernel) in enumerate(zip(factors, kernels, strict=True)):
            end = start + factor.size
            if self.kernels is None:
                yield pieces.Euclidean(model, block, start, factor.size, metric[start:end])
            else:
                yield from _block_pieces(model, block, start, factor, kernel, table, custom)
            start = end


def _block_pieces(
    model: Model, block: int, start: int, factor: _Set, kernel: _Kernel, kinks: Vector, custom: bool
) -> Iterator[pieces.Piece]:
    """Yield the solvers of one block's auxiliary problem, in closed form where there is one.

    `custom` says that the penalty is known only by its prox.
    """
    gradient, leaves = kernel._compile(factor, model.control), factor._leaves()
    if isinstance(kernel, Entropy) and not custom and factor._traits().keys() <= POLYHEDRAL:
        for leaf in leaves:
            share = kinks[3 * start : 3 * (start + leaf.size)]
            arguments = (model, block, start, leaf.size, _inside(kernel, leaf), kernel.shift, share)
            if (simplices := leaf._simplices()) is not None:
                yield pieces.EntropicSimplices(*simplices, *arguments)
            else:
                yield pieces.Entropic(*arguments)
            start += leaf.size
        return
    shape = model.domain if custom else factor._compile(model.control)
    metric = pieces.closed_metric(gradient, shape)
    if metric is None:
        yield pieces.Iterated(model, block, start, shape, gradient, _inside(kernel, factor))
    else:
        yield pieces.Euclidean(model, block, start, factor.size, metric)


def _inside(kernel: _Kernel, domain: _Set) -> Vector:
    """Return the point towards which the unshifted entropy moves a start that has zeros.

    Other kernels need none, and get an empty vector.
    """
    kernels = kernel.kernels if isinstance(kernel, _SideBySide) else [kernel]
    singular = any(isinstance(each, Entropy) and each.shift == 0 for each in kernels)
    return domain.project(np.ones(domain.size)) if singular else EMPTY


def _nested_order(problem: Problem, count: int) -> tuple[int, ...] | None:
    """Return an order of the blocks in which a small affine f is nested monotone, if one is found."""
    modest = 1 < count <= _MOST_SEARCHED_BLOCKS and problem.size <= _MOST_SEARCHED_VARIABLES
    if not modest or not isinstance(problem.f, Affine) or is_matrix_free(problem.f.M):
        return None
    try:
        with np.errstate(all="ignore"):
            sizes = [factor.size for factor in problem.domain._factors()]
            return search_order(Elimination.of(problem.f.M, sizes), _MOST_DEAD_ENDS)
    except ValueError:  # too many dead ends
        return None
