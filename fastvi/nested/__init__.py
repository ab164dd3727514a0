"""Checks of strong nested monotonicity, under which the auxiliary problem method converges.

An operator on a product of blocks is strongly nested monotone if the last block is strongly monotone with the
others held, and, once that block has been solved for, the same is true of the blocks that remain. An `order`
is a permutation of the block indices, from 0, whose last block is eliminated first.

References
----------
- G. Cohen and F. Chaplais, "Nested monotony for variational inequalities over product of spaces and
  convergence of iterative algorithms", Journal of Optimization Theory and Applications 59, 1988.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastvi._linalg.elimination import Elimination, as_order, search_order
from fastvi._util.labels import aligned_to
from fastvi._util.validate import Vector, as_count, as_generator, as_number, as_vector
from fastvi.nested._sampling import Sampler
from fastvi.problem import Problem

__all__ = ["Report", "check", "check_sampled", "find_order", "step_bound"]

_SCHUR_CAVEAT = (
    "This test is for a linear operator without constraints or penalties. With constraints it is not enough, "
    "as they change each block's response; check_sampled includes them, but sampling can only refute."
)
_SAMPLING_CAVEAT = "Sampling can only refute nested monotonicity, never prove it."


@dataclass(frozen=True, eq=False)
class Report:
    """The outcome of `check` or `check_sampled`. In a condition it is true if `holds` is.

    Attributes
    ----------
    holds : bool
        Whether every modulus is positive. After sampling, this means only that nothing refuted it.
    moduli : ndarray
        Indexed by block, whatever the order: the modulus of strong monotonicity of that block's reduced
        operator. It is NaN for a block that the elimination could not reach.
    order : tuple of int
        The order that was checked.
    message : str
        What was found, and what it does not show.

    Examples
    --------
    >>> import fastvi as fv
    >>> report = fv.nested.check([[-1, 0], [0, 2]], sizes=[1, 1])
    >>> bool(report), report.moduli.round(3).tolist(), report.order
    (False, [-1.0, 2.0], (0, 1))
    """

    holds: bool
    moduli: Vector
    order: tuple[int, ...]
    message: str

    def __bool__(self) -> bool:
        return self.holds


def check(M: Any, sizes: ArrayLike, order: ArrayLike | None = None) -> Report:
    """Test whether f(x) = Mx + q, without constraints, is strongly nested monotone.

    The modulus of a block is the least eigenvalue of the symmetric part of its Schur complement. One that is
    within rounding of zero is reported as zero.

    Parameters
    ----------
    M : array_like or sparse matrix
        The square matrix of f. A sparse one is made dense.
    sizes : sequence of int
        The number of variables in each block.
    order : sequence of int, optional
        A permutation of the block indices, whose last block is eliminated first. By default it is 0, 1, ...

    Returns
    -------
    Report
        The verdict and each block's modulus.

    See Also
    --------
    - `find_order`: Search for an order in which the test holds.
    - `check_sampled`: Look for a violation with constraints, a penalty or a nonlinear f.

    References
    ----------
    - G. Cohen and F. Chaplais, "Nested monotony for variational inequalities over product of spaces and
      convergence of iterative algorithms", Journal of Optimization Theory and Applications 59, 1988.

    Examples
    --------
    This matrix is not monotone. But its last block is 1, and eliminating that leaves -2 + 3 * 3 / 1 = 7.

    >>> import fastvi as fv
    >>> report = fv.nested.check([[-2, 3], [-3, 1]], sizes=[1, 1])
    >>> report.holds, report.moduli.round(3).tolist()
    (True, [7.0, 1.0])
    >>> fv.nested.check([[-2, 3], [-3, 1]], sizes=[1, 1], order=[1, 0]).holds
    False
    """
    stage = Elimination.of(M, sizes)
    blocks = as_order(order, len(stage.blocks))
    moduli = np.full(len(blocks), np.nan)
    for block in reversed(blocks):
        moduli[block] = stage.modulus(block)
        if moduli[block] <= 0 and stage.is_singular(block):
            break
        stage = stage.without(block)
    return _report(moduli, blocks, "Every Schur complement is positive definite.", _SCHUR_CAVEAT)


def find_order(M: Any, sizes: ArrayLike) -> tuple[int, ...] | None:
    """Search for an order of the blocks in which f(x) = Mx + q is strongly nested monotone.

    Parameters
    ----------
    M : array_like or sparse matrix
        The square matrix of f. A sparse one is made dense.
    sizes : sequence of int
        The number of variables in each block.

    Returns
    -------
    tuple of int or None
        An order for which `check` holds, or None if there is none. The natural order is tried first.

    Raises
    ------
    ValueError
        If 16,384 sets of blocks have been tried in vain. The search is over sets, not permutations, so this
        cannot happen with up to 14 blocks.

    Examples
    --------
    Only block 0 is strongly monotone by itself, so it must come last and be eliminated first.

    >>> import fastvi as fv
    >>> fv.nested.find_order([[1, -3], [3, -2]], sizes=[1, 1])
    (1, 0)
    >>> fv.nested.find_order([[-1, 0], [0, 1]], sizes=[1, 1]) is None
    True
    """
    return search_order(Elimination.of(M, sizes))


def check_sampled(
    problem: Problem,
    order: ArrayLike | None = None,
    *,
    samples: int = 20,
    center: ArrayLike | None = None,
    radius: float = 1.0,
    seed: int | None = 0,
) -> Report:
    """Look for pairs of points that refute strong nested monotonicity, on a problem's own set and penalty.

    For each block, pairs of points that differ only in that block are drawn and projected onto the domain.
    The blocks that follow it in the order are solved for at both points, as in the paper's Definition 4.1.

    Parameters
    ----------
    problem : fastvi.Problem
        A problem without rows. Its blocks are the factors of its `Product`.
    order : sequence of int, optional
        A permutation of the block indices, whose last block is eliminated first. By default it is 0, 1, ...
    samples : int, optional
        The number of pairs for each block.
    center : array_like, optional
        The mean of the points. By default it is zero.
    radius : float, optional
        Their standard deviation.
    seed : int or None, optional
        The seed of the random numbers.

    Returns
    -------
    Report
        Each modulus is the least secant slope seen, so it is an upper bound on the true one. It is infinite
        for a block that cannot move. Sampling can refute nested monotonicity, but never prove it.

    References
    ----------
    - G. Cohen and F. Chaplais, "Nested monotony for variational inequalities over product of spaces and
      convergence of iterative algorithms", Journal of Optimization Theory and Applications 59, 1988.

    Examples
    --------
    Without constraints the moduli are those of `check`. Where the second variable rests on a bound, it no
    longer responds to the first, whose slope is then -2.

    >>> import fastvi as fv
    >>> f = fv.Affine([[-2, 3], [-3, 1]], [0, 0])
    >>> free = fv.Problem(f, fv.Product(fv.Reals(1), fv.Reals(1)))
    >>> fv.nested.check_sampled(free).moduli.round(2).tolist()
    [7.0, 1.0]
    >>> bounded = fv.Problem(f, fv.Product(fv.Reals(1), fv.Orthant(1)))
    >>> fv.nested.check_sampled(bounded).moduli.round(2).tolist()
    [-2.0, 1.0]
    """
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a fastvi.Problem, not {type(problem).__name__}")
    problem._expect(center)
    structure = problem._structure()
    center, problem = aligned_to(structure.labels.variables, center, "center"), problem._plain()
    if problem.b_eq.size or problem.b_ub.size or structure.multipliers is not None:
        raise ValueError("problem must have no rows: nested monotonicity is defined on a product of sets")
    middle = np.zeros(problem.size) if center is None else as_vector(center, "center", problem.size)
    sampler = Sampler(problem, middle, as_number(radius, "radius"), as_generator(seed))
    blocks, pairs = as_order(order, len(problem.domain._factors())), as_count(samples, "samples")
    moduli = np.full(len(blocks), np.nan)
    for place, block in reversed(list(enumerate(blocks))):
        moduli[block] = sampler.least_slope(block, blocks[place + 1 :], pairs)
        if not moduli[block] > 0:
            break
    return _report(moduli, blocks, f"No violation in {pairs} pairs for each block.", _SAMPLING_CAVEAT)


def _report(moduli: Vector, order: tuple[int, ...], success: str, caveat: str) -> Report:
    failed = next((block for block in reversed(order) if not moduli[block] > 0), None)
    if failed is None:
        finding = success
    elif math.isnan(moduli[failed]):
        finding = f"Undecided: the reduced operator of block {failed} could not be evaluated."
    else:
        finding = f"The reduced operator of block {failed} has modulus {moduli[failed]:.3g}."
    return Report(failed is None, moduli, order, f"{finding} {caveat}")


def step_bound(
    rho: float,
    *,
    X: float,
    Y: float,
    Z: float,
    T: float,
    t: float,
    r: float,
    c: float = 1.0,
    d: float = 1.0,
    D: float = 1.0,
) -> float:
    """Compute h(rho) of Theorem 5.1: with two blocks, the steps (epsilon, rho) converge if epsilon < h(rho).

    The operator is f = (A(u, v), B(u, v)), and the method is `fastvi.methods.AuxiliaryProblem`.

    Parameters
    ----------
    rho : float
        The step of the second block, between 0 and `2 * d * t / T**2`.
    X, Y, Z, T : float
        The Lipschitz constants of A in u, A in v, B in u and B in v.
    t, r : float
        The moduli of strong monotonicity of B in v, and of the reduced operator in u.
    c, d, D : float, optional
        The moduli of strong convexity of the two kernels, and the Lipschitz constant of the second one's
        gradient. The defaults are those of `Quadratic()`.

    Returns
    -------
    float
        The bound on the first block's step. It is very cautious, and much longer steps often converge.

    References
    ----------
    - G. Cohen and F. Chaplais, "Nested monotony for variational inequalities over product of spaces and
      convergence of iterative algorithms", Journal of Optimization Theory and Applications 59, 1988.

    Examples
    --------
    These are the constants of matrix (c) in the paper's Example 2.1.

    >>> import fastvi as fv
    >>> round(fv.nested.step_bound(0.25, X=3, Y=5, Z=1, T=2, t=2, r=0.5), 5)
    0.00289
    """
    X, Y, Z = (as_number(value, name, ends="[)") for value, name in zip((X, Y, Z), "XYZ", strict=True))
    T, t, r, c, d, D = map(as_number, (T, t, r, c, d, D), "TtrcdD")
    if X == Y == 0:
        raise ValueError("X and Y must not both be 0: a constant operator has no positive modulus r")
    rho = as_number(rho, "rho", high=2 * d * t / T / T)
    S = Z / t  # S and R are from Lemma 5.1.
    R = math.hypot(X, Y) * math.hypot(1, S)
    # (39) and (40) are written in terms of 1 / q, which has no cancellation and stays finite when Z = 0.
    half, slack = D * (d + rho * T), rho * (2 * d * t - rho * T * T)
    if slack <= 0:  # Here rho is within rounding of its limit.
        return 0.0
    inverse_q = S * (half + math.sqrt(half * half + D * (D + d) * slack)) / slack
    root = R + Y * inverse_q
    return 2 * r * c / (root * root + 4 * r * Y * inverse_q)
