"""A layer in JAX: its arrays, their type, and the rule for its derivative."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jax.experimental import sparse

from fastvi._layers.calls import Product, Slopes, Solve
from fastvi._layers.equations import equations
from fastvi._layers.layer import Layer
from fastvi.jax._function import Traced, traced
from fastvi.jax._primitives import run


class _Jax:
    """The `Framework` of a layer."""

    xp: Any = jnp

    def is_array(self, value: Any) -> bool:
        return isinstance(value, jax.Array)

    def sparse_parts(self, matrix: Any) -> tuple[Any, Any] | None:
        if not isinstance(matrix, sparse.JAXSparse):
            return None
        matrix = matrix.to_bcoo() if isinstance(matrix, sparse.BCSR) else matrix
        if not isinstance(matrix, sparse.BCOO) or (matrix.n_sparse, matrix.n_dense) != (2, 0):
            raise TypeError(
                "a sparse JAX matrix must be a BCOO or a BCSR whose last two axes are the sparse ones"
            )
        return matrix.data, matrix.indices

    def dense_products(self, matrix: Any, x: Any, v: Any) -> tuple[Any, Any]:
        v_times = None if v is None else jnp.einsum("...i,...ij->...j", v, matrix)
        return jnp.einsum("...ij,...j->...i", matrix, x), v_times

    def sparse_product(self, values: Any, rows: Any, columns: Any, x: Any, size: int) -> Any:
        @partial(jnp.vectorize, signature="(k),(k),(k),(n)->(m)")
        def product(values: Any, rows: Any, columns: Any, x: Any) -> Any:
            terms = values * x.at[columns].get(mode="fill", fill_value=0)  # Padding lies beyond the shape.
            return jnp.zeros(size, x.dtype).at[rows].add(terms, mode="drop")

        return product(values, rows, columns, x)


_JAX = _Jax()


def _common_type(arrays: Iterable[Any]) -> Any:
    """Return that of JAX's floating arrays or, if there are none, of NumPy's. It is at least float32."""
    floats = [one for one in arrays if isinstance(one, jax.Array | np.ndarray | np.generic)]
    floats = [one for one in floats if jax.dtypes.issubdtype(one.dtype, jnp.floating)]
    chosen = [one for one in floats if isinstance(one, jax.Array)] or floats or [1.0]
    return np.dtype(jnp.promote_types(jnp.result_type(*chosen), jnp.float32))


def solution(
    caller: str,
    options: dict[str, Any],
    domain: Any,
    given: dict[str, Any],
    f: Callable[..., Any] | None,
    params: Any,
    sparsity: Any,
) -> Any:
    """Solve, with a rule for the derivative. Without `f`, the data hold M and q."""
    layer = Layer(caller, options)
    arrays = layer.read(_JAX, domain, {name: _as_array(value) for name, value in given.items()}, f is None)
    dtype = _common_type([*arrays.values(), *jax.tree.leaves(params), given.get("M"), given.get("q")])
    layer.precision, n, count = float(np.finfo(dtype).eps), layer.domain.size, len(arrays)
    operands = [array if key.endswith("indices") else array.astype(dtype) for key, array in arrays.items()]
    function: Any = None
    if f is not None:
        opened, used = traced(f, params, n, dtype)
        function, operands = Traced(opened, used, n, dtype, sparsity), operands + used

    @jax.custom_jvp
    def solve(*operands: Any) -> Any:
        return run(Solve(layer, dtype, function), *operands)

    @partial(solve.defjvp, symbolic_zeros=True)
    def derivative(primals: Any, tangents: Any) -> Any:
        w, state, success = solve(*primals)
        moving = [k for k, tangent in enumerate(tangents) if not isinstance(tangent, SymbolicZero)]

        def at_solution(*moved: Any) -> Any:
            now = [*primals]
            for k, array in zip(moving, moved, strict=True):
                now[k] = array
            named = {
                key: now[k] for k, key in enumerate(layer.keys) if k in moving or key.endswith("indices")
            }
            return equations(_JAX, layer, named, w, function and opened(w[:n], *now[count:]))

        rates = jax.jvp(at_solution, [primals[k] for k in moving], [tangents[k] for k in moving])[1]
        slopes = run(Slopes(layer, dtype, function), w, *primals[count:]) if function else []
        product = Product(layer, dtype, function and function.colouring)
        (change,) = run(product, rates, state, *primals[:count], *slopes)
        return [w, state, success], [change, *(np.zeros(one.shape, jax.float0) for one in (state, success))]

    w, _, success = solve(*operands)
    return layer.output(w, success)


def _as_array(value: Any) -> Any:
    """Stack a list that holds traced numbers, which NumPy could not read."""
    nested = type(value) in (list, tuple) and any(
        isinstance(one, jax.core.Tracer) for one in jax.tree.leaves(value)
    )
    return jnp.asarray(value) if nested else value
