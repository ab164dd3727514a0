"""A JAX function as the f of a solve: traced once, and compiled for the host with its Jacobian."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun

from fastvi._layers.colouring import Colouring
from fastvi._util.validate import Vector

_MOST_KEPT = 64  # compiled programs
_programs: OrderedDict[str, Any] = OrderedDict()  # by their text, the most recently used last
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


def _compiled(function: Callable[..., Any], *shapes: Any) -> Any:
    """Outside `jit`, each solve traces its f anew. A program with the same text is not compiled again."""
    lowered = jax.jit(function, keep_unused=True).lower(*shapes)
    if "callback" in (text := lowered.as_text()):  # the text does not say what that calls
        return lowered.compile()
    with _lock:
        program = _programs.pop(text, None)
    program = program or lowered.compile()
    with _lock:
        _programs[text] = program
        if len(_programs) > _MOST_KEPT:
            _programs.popitem(last=False)
    return program


class Compiled:
    """The `Function` of a layer. `f` takes x and arrays of the types of `arrays`."""

    def __init__(
        self, f: Callable[..., Any], arrays: Sequence[Any], n: int, dtype: Any, sparsity: Any
    ) -> None:
        self.colouring, self.ranks = Colouring(sparsity, n), [array.ndim for array in arrays]
        self._dtype, self._x64 = dtype, jax.config.read("jax_enable_x64")
        self._host = jax.sharding.SingleDeviceSharding(jax.local_devices(backend="cpu")[0])
        self._seeds = None if sparsity is None else self.colouring.seeds(dtype)

        def seeded(x: Any, seeds: Any, *others: Any) -> Any:
            pull = jax.vjp(lambda x: f(x, *others), x)[1]
            return jax.vmap(pull)(jnp.eye(n, dtype=dtype) if seeds is None else seeds)[0]

        def shape(array: Any) -> Any:
            weak = getattr(jax.typeof(array), "weak_type", False)
            return jax.ShapeDtypeStruct(array.shape, array.dtype, sharding=self._host, weak_type=weak)

        x, others = shape(np.empty(n, dtype)), [shape(array) for array in arrays]
        self._f = _compiled(f, x, *others)
        self._seeded = _compiled(seeded, x, None if self._seeds is None else shape(self._seeds), *others)

    def given(self, arrays: Sequence[Any]) -> tuple[Callable[[Vector], Vector], Callable[[Vector], Vector]]:
        with jax.enable_x64(self._x64):  # This thread may be one of JAX's own, which has other settings.
            seeds, *others = jax.device_put([self._seeds, *arrays], self._host)

        def evaluate(program: Any, x: Vector, *arguments: Any) -> Vector:
            with jax.enable_x64(self._x64), np.errstate(over="ignore"):
                return np.asarray(program(x.astype(self._dtype), *arguments))

        return lambda x: evaluate(self._f, x, *others), lambda x: evaluate(self._seeded, x, seeds, *others)
