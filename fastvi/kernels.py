"""Bregman kernels: strongly convex functions K that set how a method measures the length of a step.

Pass them as `kernels` to `fastvi.methods.AuxiliaryProblem` or `fastvi.methods.ProximalADM`.

References
----------
- G. Cohen and F. Chaplais, "Nested monotony for variational inequalities over product of spaces and
  convergence of iterative algorithms", Journal of Optimization Theory and Applications 59, 1988.
- M. Li, "A nonlinear proximal alternating directions method for structured variational inequalities", 2007.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import fastvi._core.operators.operator as core
from fastvi._core.base import Control
from fastvi._core.operators.blockwise import Blockwise
from fastvi._core.steps.decomposition.subproblem import Logarithm
from fastvi._definite import Definite
from fastvi._util.functions import as_function
from fastvi._util.validate import Vector, as_number
from fastvi.operators import _compile_operator
from fastvi.sets import Ball, Box, Cones, Product, _Set

__all__ = ["Custom", "Entropy", "Quadratic"]


class _Kernel:
    """A method uses a kernel only through its gradient."""

    def _compile(self, domain: _Set, control: Control) -> core.Operator:
        """Return the gradient of K on this set, as a compiled operator."""
        raise NotImplementedError


class Quadratic(_Kernel):
    """The kernel K(x) = x'Gx / 2, with which a step is a projection in the metric G.

    Parameters
    ----------
    metric : float, array_like or sparse matrix, optional
        G, as a positive number, a positive diagonal or a positive definite matrix. By default it is the
        identity.

    Examples
    --------
    With f's own diagonal as the metric, a step of 1 suits both variables, although their scales differ.

    >>> import fastvi as fv
    >>> problem = fv.Problem(fv.Affine([[1, 0], [0, 1000]], [-2, -3000]), fv.Orthant(2))
    >>> method = fv.methods.AuxiliaryProblem(steps=1, kernels=fv.kernels.Quadratic([1, 1000]))
    >>> fv.solve(problem, method=method).x.round(3).tolist()
    [2.0, 3.0]
    """

    def __init__(self, metric: Any = None) -> None:
        self.metric = metric
        self._metric = Definite(1.0 if metric is None else metric, "metric")

    def _compile(self, domain: _Set, control: Control) -> core.Operator:
        self._metric.require_size(domain.size, "each variable of its block")
        return self._metric.compile(domain.size, control)

    def __repr__(self) -> str:
        return "Quadratic()" if self.metric is None else f"Quadratic(metric={self.metric!r})"


class Entropy(_Kernel):
    """The kernel K(x) = sum((x + shift) * log(x + shift)), with which a step multiplies x + shift.

    Parameters
    ----------
    shift : float, optional
        It must not be negative, and must make x + shift positive wherever the set lets x be negative.
        `ProximalADM` needs a positive shift, which makes the gradient of K Lipschitz.

    Examples
    --------
    This finds the point of the simplex that is nearest to (0.5, 0.4, 0.4).

    >>> import fastvi as fv
    >>> problem = fv.Problem(lambda x: x - [0.5, 0.4, 0.4], fv.Simplex(3))
    >>> method = fv.methods.AuxiliaryProblem(kernels=fv.kernels.Entropy())
    >>> fv.solve(problem, method=method).x.round(3).tolist()
    [0.4, 0.3, 0.3]
    """

    def __init__(self, shift: float = 0.0) -> None:
        self.shift = as_number(shift, "shift", ends="[)")

    def _compile(self, domain: _Set, control: Control) -> core.Operator:
        least = _least_entry(domain)
        if least < 0 and least + self.shift <= 0:
            raise ValueError(
                f"kernels: Entropy needs x + shift > 0, but shift is {self.shift:g} and x may be {least:g}"
            )
        return Logarithm(domain.size, self.shift)

    def __repr__(self) -> str:
        return f"Entropy(shift={self.shift!r})"


class Custom(_Kernel):
    """Your own strongly convex kernel K, given by its gradient.

    Parameters
    ----------
    gradient : callable
        `gradient(x)` returns the gradient of K, and is called only in the set. Like f, it may be a C
        function.
    hessian : callable, optional
        `hessian(x)` returns the matrix of second derivatives of K. It is kept, but no method uses it.

    Examples
    --------
    K(x) = sum(cosh(x)) has the gradient sinh(x). The kernel changes the iterates, but not the solution.

    >>> import numpy as np
    >>> import fastvi as fv
    >>> problem = fv.Problem(lambda x: x - [0.5, 2], fv.Box([0, 0], [1, 1]))
    >>> method = fv.methods.AuxiliaryProblem(steps=1, kernels=fv.kernels.Custom(np.sinh))
    >>> fv.solve(problem, method=method).x.round(3).tolist()
    [0.5, 1.0]
    """

    def __init__(self, gradient: Callable[[Vector], ArrayLike], hessian: Any = None) -> None:
        self.gradient = as_function(gradient, "gradient")
        self.hessian = None if hessian is None else as_function(hessian, "hessian")

    def _compile(self, domain: _Set, control: Control) -> core.Operator:
        return _compile_operator(self.gradient, domain.size, control, "gradient")

    def __repr__(self) -> str:
        return f"Custom({self.gradient!r})"


class _SideBySide(_Kernel):
    """This is the sum of one kernel for each factor of a Product."""

    def __init__(self, kernels: list[_Kernel]) -> None:
        self.kernels = kernels

    def _compile(self, domain: Any, control: Control) -> core.Operator:
        pairs = zip(self.kernels, domain.sets, strict=True)
        return Blockwise([kernel._compile(factor, control) for kernel, factor in pairs])


def _least_entry(domain: _Set) -> float:
    """Return the least entry of any point in the set. A user's own set is assumed not to go below zero."""
    if isinstance(domain, Product):
        return min(map(_least_entry, domain.sets))
    if isinstance(domain, Box):
        return float(domain.lower.min())
    if isinstance(domain, Ball):
        return float(domain.center.min() - domain.radius)
    if isinstance(domain, Cones) and ((domain.sizes > 1) & (domain.slopes > 0)).any():
        return -np.inf
    return 0.0


def _as_list(kernels: Any) -> list[_Kernel]:
    """Check the `kernels` argument of a method, and return it as a list."""
    listed = list(kernels) if isinstance(kernels, Sequence) else [Quadratic() if kernels is None else kernels]
    if not listed or not all(isinstance(kernel, _Kernel) for kernel in listed):
        raise TypeError(f"kernels must be an object from fastvi.kernels or a list of them, not {kernels!r}")
    return listed


def _for_blocks(kernels: Any, count: int) -> list[_Kernel]:
    """Return one kernel for each block, given one for all, one each, or None."""
    listed = _as_list(kernels)
    if len(listed) not in (1, count):
        raise ValueError(f"kernels must be one kernel or {count}, one for each block, not {len(listed)}")
    return listed * (count // len(listed))
