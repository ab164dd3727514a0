"""Equilibria that JAX can differentiate.

It needs JAX, which comes with the `jax` extra. Both functions work under `jit`, `vmap`, `grad` and `jvp`.
They give first derivatives only, and solve on the host.

Examples
--------
The price p at which a supply of 2 p meets a demand of a - p rises by a third for each unit of a.

>>> import jax
>>> import fastvi as fv
>>> import fastvi.jax
>>> def price(a):
...     return fastvi.jax.solve(lambda p, a: 2 * p - (a - p), fv.Orthant(1), a)[0]
>>> round(float(price(6.0)), 3), round(float(jax.grad(price)(6.0)), 3)
(2.0, 0.333)
"""

import importlib.util as _util
from collections.abc import Callable
from typing import Any

if _util.find_spec("jax") is None:
    raise ImportError("fastvi.jax needs JAX; install it with: pip install 'fastvi[jax]'")

from fastvi.jax._layer import solution as _solution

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
        `f(x, params)`, written in JAX, whose reverse mode gives its Jacobian.
    domain : set
        As for a `fastvi.Problem`. The bounds of a `fastvi.Box` may be JAX arrays, and get gradients.
    params : any tree
        What f takes beside x. Its arrays get gradients, and so do any that f closes over.
    x0 : vector, optional
        The start.
    A_eq, b_eq, A_ub, b_ub : matrix and vector, optional
        The rows. JAX arrays get gradients, and a BCOO or BCSR matrix one on its pattern. NumPy and SciPy
        data are constants.
    jac_sparsity : matrix, optional
        Where the Jacobian of f may be other than zero. Without it the Jacobian is dense.
    **options
        Those of `fastvi.solve`, the `penalty` and `constraints` of a `fastvi.Problem`, and two more kinds.
        `lower` and `upper` replace the bounds of a domain of boxes. `full_output=True` returns the named
        tuple `(x, y, z, success)`, whose multipliers have derivatives too.

    Returns
    -------
    jax.Array
        x, in the common type of the JAX arrays. A solve that fails gives a ConvergenceWarning, and NaN for
        every gradient through it. A degenerate one gives a SensitivityWarning, and a finite gradient.

    Examples
    --------
    The second variable rests on its bound, and so does not follow its parameter.

    >>> import jax, jax.numpy as jnp
    >>> import fastvi as fv
    >>> import fastvi.jax
    >>> def total(a):
    ...     return fastvi.jax.solve(lambda x, a: x**3 + x - a, fv.Orthant(2), a).sum()
    >>> [round(slope, 3) + 0 for slope in jax.grad(total)(jnp.array([2.0, -1.0])).tolist()]
    [0.25, 0.0]
    """
    if not callable(f):
        raise TypeError(f"f must be callable, not {f!r}")
    given = {"A_eq": A_eq, "b_eq": b_eq, "A_ub": A_ub, "b_ub": b_ub, "x0": x0}
    return _solution("fastvi.jax.solve", options, domain, given, f, params, jac_sparsity)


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
    jax.Array
        x, with the axes of the batch first. A sample that fails or is degenerate is treated as by `solve`,
        and leaves the others alone.

    Examples
    --------
    With M the identity, each sample's solution is max(-q, 0).

    >>> import jax, jax.numpy as jnp
    >>> import fastvi as fv
    >>> import fastvi.jax
    >>> def total(q):
    ...     return fastvi.jax.solve_affine(jnp.eye(2), q, fv.Orthant(2)).sum()
    >>> (jax.grad(total)(jnp.array([[-1.0, 2.0], [-3.0, -4.0]])).round(3) + 0).tolist()
    [[-1.0, 0.0], [-1.0, -1.0]]
    """
    given = {"M": M, "q": q, "A_eq": A_eq, "b_eq": b_eq, "A_ub": A_ub, "b_ub": b_ub, "x0": x0}
    return _solution("fastvi.jax.solve_affine", options, domain, given, None, None, None)
