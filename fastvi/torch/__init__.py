"""Equilibria that PyTorch can differentiate.

It needs PyTorch, which comes with the `torch` extra. Both functions work with `torch.autograd`, and under
`torch.func`'s `grad`, `jvp` and `vmap`. They give first derivatives only, and solve on the host.

Examples
--------
The price p at which a supply of 2 p meets a demand of a - p rises by a third for each unit of a.

>>> import torch
>>> import fastvi as fv
>>> import fastvi.torch
>>> a = torch.tensor(6.0, requires_grad=True)
>>> price = fastvi.torch.solve(lambda p, a: 2 * p - (a - p), fv.Orthant(1), a)
>>> price.backward()
>>> round(price.item(), 3), round(a.grad.item(), 3)
(2.0, 0.333)
"""

import importlib.util as _util
from collections.abc import Callable
from typing import Any

if _util.find_spec("torch") is None:
    raise ImportError("fastvi.torch needs PyTorch; install it with: pip install 'fastvi[torch]'")

from fastvi.torch._layer import solution as _solution

__all__ = ["solve", "solve_affine"]


def solve(
    f: Callable[[Any, Any], Any],
    domain: Any,
    params: Any,
    x0: Any = None,
    *,
    A_eq: Any = None,
    b_eq: Any = None,
    A_ub: Any = None,
    b_ub: Any = None,
    jac_sparsity: Any = None,
    **options: Any,
) -> Any:
    """Solve the variational inequality of `f(x, params)`, and return x with its derivatives.

    Parameters
    ----------
    f : callable
        `f(x, params)`, written in PyTorch, whose reverse mode gives its Jacobian.
    domain : set
        As for a `fastvi.Problem`. The bounds of a `fastvi.Box` may be tensors, and get gradients.
    params : any tree
        What f takes beside x. Its tensors get gradients, and so do those of modules and any that f closes
        over. Under `torch.func`, the transformed tensors must come in `params`.
    x0 : vector, optional
        The start.
    A_eq, b_eq, A_ub, b_ub : matrix and vector, optional
        The rows. Tensors get gradients, and a sparse one on its pattern. NumPy and SciPy data are constants.
    jac_sparsity : matrix, optional
        Where the Jacobian of f may be other than zero. Without it the Jacobian is dense.
    **options
        Those of `fastvi.solve`, the `penalty` and `constraints` of a `fastvi.Problem`, and two more kinds.
        `lower` and `upper` replace the bounds of a domain of boxes. `full_output=True` returns the named
        tuple `(x, y, z, success)`, whose multipliers have derivatives too.

    Returns
    -------
    torch.Tensor
        x, in the common type of the tensors. A solve that fails gives a ConvergenceWarning, and NaN for
        every gradient through it. A degenerate one gives a SensitivityWarning, and a finite gradient.

    Examples
    --------
    The second variable rests on its bound, and so does not follow its parameter.

    >>> import torch
    >>> import fastvi as fv
    >>> import fastvi.torch
    >>> a = torch.tensor([2.0, -1.0], requires_grad=True)
    >>> fastvi.torch.solve(lambda x, a: x**3 + x - a, fv.Orthant(2), a).sum().backward()
    >>> [round(slope, 3) + 0 for slope in a.grad.tolist()]
    [0.25, 0.0]
    """
    if not callable(f):
        raise TypeError(f"f must be callable, not {f!r}")
    given = {"A_eq": A_eq, "b_eq": b_eq, "A_ub": A_ub, "b_ub": b_ub, "x0": x0}
    return _solution("fastvi.torch.solve", options, domain, given, f, params, jac_sparsity)


def solve_affine(
    M: Any,
    q: Any,
    domain: Any,
    x0: Any = None,
    *,
    A_eq: Any = None,
    b_eq: Any = None,
    A_ub: Any = None,
    b_ub: Any = None,
    **options: Any,
) -> Any:
    """Solve the variational inequality of `M x + q`, or a batch of them, and return x with its derivatives.

    Leading axes are a batch, and broadcast against each other. Compiled code solves its samples, and finds
    their gradients, on as many threads as the option `threads` allows.

    Parameters
    ----------
    M, q : matrix and vector
        The operator. M need not be symmetric, and its gradient is not made so.
    domain : set
        As for `solve`. The options `lower` and `upper` may give each sample its own bounds.
    x0 : vector, optional
        The start.
    A_eq, b_eq, A_ub, b_ub : matrix and vector, optional
        The rows, as for `solve`.
    **options
        Those of `solve`.

    Returns
    -------
    torch.Tensor
        x, with the axes of the batch first. A sample that fails or is degenerate is treated as by `solve`,
        and leaves the others alone.

    Examples
    --------
    With M the identity, each sample's solution is max(-q, 0).

    >>> import torch
    >>> import fastvi as fv
    >>> import fastvi.torch
    >>> q = torch.tensor([[-1.0, 2.0], [-3.0, -4.0]], requires_grad=True)
    >>> fastvi.torch.solve_affine(torch.eye(2), q, fv.Orthant(2)).sum().backward()
    >>> (q.grad.round(decimals=3) + 0).tolist()
    [[-1.0, 0.0], [-1.0, -1.0]]
    """
    given = {"M": M, "q": q, "A_eq": A_eq, "b_eq": b_eq, "A_ub": A_ub, "b_ub": b_ub, "x0": x0}
    return _solution("fastvi.torch.solve_affine", options, domain, given, None, None, None)
