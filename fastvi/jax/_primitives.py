"""The calls out of JAX, as primitives.

Outside `jit` a primitive runs at once, so that exceptions and warnings come out as they are and nothing is
compiled. Within it, the primitive becomes callbacks (see _relay.py).
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from fastvi._layers.calls import SECOND_DERIVATIVES, Call, Product
from fastvi.jax._relay import relayed

_call = Primitive("fastvi")
_call.multiple_results = True


def run(call: Call, *arrays: Any) -> Any:
    """Return the call's arrays. Only a `Product` can be differentiated, and only in its vector."""
    return _call.bind(*arrays, call=call)


def _shapes(*arrays: Any, call: Call) -> list[Any]:
    lead = call.lead(arrays)
    return [jax.core.ShapedArray(lead + shape, dtype) for shape, dtype in call.results]


def _at_once(*arrays: Any, call: Call) -> list[Any]:
    first = len(arrays) - call.opaque
    return [
        jnp.asarray(array)
        for array in call(*map(np.asarray, arrays[:first]), *map(jnp.asarray, arrays[first:]))
    ]


def _within_jit(*arrays: Any, call: Call) -> Any:
    return relayed(call, _shapes(*arrays, call=call), *arrays)


def _vectorised(arrays: Any, axes: Any, *, call: Call) -> tuple[Any, list[int]]:
    """Put the new axis before those of any batch that is there already."""
    size = next(array.shape[axis] for array, axis in zip(arrays, axes, strict=True) if axis is not None)
    moved = [
        jnp.asarray(array) if axis is None else jnp.moveaxis(array, axis, 0)  # The first may be a number.
        for array, axis in zip(arrays, axes, strict=True)
    ]
    samples = [
        array if axis is None else jax.ShapeDtypeStruct(array.shape[1:], array.dtype)
        for array, axis in zip(moved, axes, strict=True)
    ]
    lead = call.lead(samples)
    for k, (array, axis) in enumerate(zip(moved, axes, strict=True)):
        if axis is not None:
            moved[k] = jnp.expand_dims(array, range(1, 2 + len(lead) + call.ranks[k] - array.ndim))
    if isinstance(call, Product):  # The vector must have the shape of the product, to be its transpose's.
        moved[0] = jnp.broadcast_to(moved[0], (size, *lead, moved[0].shape[-1]))
    return run(call, *moved), [0] * len(call.results)


def _derivative(primals: Any, tangents: Any, *, call: Call) -> tuple[Any, Any]:
    if not isinstance(call, Product) or not all(isinstance(tangent, ad.Zero) for tangent in tangents[1:]):
        raise NotImplementedError(SECOND_DERIVATIVES)
    return run(call, *primals), run(call, ad.instantiate_zeros(tangents[0]), *primals[1:])


def _transpose(cotangents: Any, vector: Any, *others: Any, call: Product) -> list[Any]:
    (product,) = run(call.transposed(), ad.instantiate_zeros(cotangents[0]), *others)
    return [product, *[None] * len(others)]


_call.def_impl(_at_once)
_call.def_abstract_eval(_shapes)
mlir.register_lowering(_call, mlir.lower_fun(_within_jit, multiple_results=True), cacheable=False)
batching.primitive_batchers[_call] = _vectorised
ad.primitive_jvps[_call] = _derivative
ad.primitive_transposes[_call] = _transpose
