"""A JAX function as the f of a solve: traced once, with its Jacobian from reverse mode."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun

from fastvi._layers.calls import Evaluators, Samples
from fastvi._layers.colouring import Colouring
from fastvi._util.validate import Vector

_MOST_KEPT = 64  # compiled programs
_programs: OrderedDict[Any, Any] = OrderedDict()  # by their text and devices, the most recently used last
_lock = threading.Lock()


def traced(
    f: Callable[[Any, Any], Any], params: Any, n: int, dtype: Any
) -> tuple[Callable[..., Any], list[Any]]:
    """Return f as a function of x and of all the arrays that it uses, and those arrays.

    They are found by tracing. That would write a single number into the program, and so compile one for
    each of its values, so those among the parameters are made arguments.
    """
    leaves, tree = jax.tree.flatten(params)
    numbers = [
        k
        for k, leaf in enumerate(leaves)
        if isinstance(leaf, jax.Array) and not leaf.ndim and jax.dtypes.issubdtype(leaf.dtype, jnp.floating)
    ]

    def checked(x: Any, *given: Any) -> Any:
        replaced = dict(zip(numbers, given, strict=True))
        if (value := f(x, tree.unflatten(replaced.get(k, leaf) for k, leaf in enumerate(leaves)))) is None:
            raise TypeError(f"f must return an array of shape {(n,)}, but returned None")
        value = jnp.asarray(value)
        if jnp.iscomplexobj(value):
            raise TypeError("the value of f is complex; it must be real")
        if value.shape != (n,) and not value.size == n == 1:
            raise ValueError(f"f must return an array of shape {(n,)}, but returned shape {value.shape}")
        return value.reshape(n).astype(dtype)

    own = [leaves[k] for k in numbers]
    closed = jax.make_jaxpr(checked)(jax.ShapeDtypeStruct((n,), dtype), *own)
    jaxpr, count = closed.jaxpr, len(own)

    def opened(x: Any, *arrays: Any) -> Any:
        return jaxpr_as_fun(ClosedJaxpr(jaxpr, arrays[count:]))(x, *arrays[:count])[0]

    return opened, own + [jnp.asarray(array) for array in closed.consts]


def _compiled(function: Callable[..., Any], *arguments: Any) -> Any:
    """Outside `jit`, each solve traces its f anew. A program with the same text is not compiled again."""
    lowered = jax.jit(function, keep_unused=True).lower(*arguments)
    if "callback" in (text := lowered.as_text()):  # the text does not say what that calls
        return lowered.compile()
    key = text, *(str(getattr(argument, "sharding", None)) for argument in arguments)
    with _lock:
        program = _programs.pop(key, None)
    program = program or lowered.compile()
    with _lock:
        _programs[key] = program
        if len(_programs) > _MOST_KEPT:
            _programs.popitem(last=False)
    return program


class Traced:
    """The `Function` of a layer. `value` takes x, and arrays of the types of `arrays`."""

    def __init__(
        self, value: Callable[..., Any], arrays: Sequence[Any], n: int, dtype: Any, sparsity: Any
    ) -> None:
        self.colouring, self.ranks = Colouring(sparsity, n), [array.ndim for array in arrays]
        self.value, self.dtype, self._n = value, dtype, n
        self._programs: dict[bool, Any] = {}

    def seeded(self, x: Any, *arrays: Any) -> Any:
        """Return the products of the colouring's seeds with the Jacobian."""
        dense = self.colouring.pattern is None
        seeds = jnp.eye(self._n, dtype=self.dtype) if dense else self.colouring.seeds(self.dtype)
        return jax.vmap(jax.vjp(lambda x: self.value(x, *arrays), x)[1])(seeds)[0]

    def evaluators(self, samples: Samples, k: int) -> Evaluators:
        arrays = [jnp.asarray(array) for array in samples[k]]

        def evaluate(slopes: bool, x: Vector) -> Vector:
            with np.errstate(over="ignore"):
                x = x.astype(self.dtype)
            if slopes not in self._programs:
                self._programs[slopes] = _compiled(self.seeded if slopes else self.value, x, *arrays)
            return np.asarray(self._programs[slopes](x, *arrays))

        return partial(evaluate, False), partial(evaluate, True)
