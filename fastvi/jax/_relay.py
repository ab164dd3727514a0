"""A call from within a compiled program.

A callback must not run JAX: it would wait for threads that may all be inside callbacks themselves. So a call
that needs f runs on a thread of its own, and the program loops, evaluating whatever that thread asks for.
"""

import itertools
import queue
import threading
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import mlir

from fastvi._layers.calls import Call, Evaluators, Samples
from fastvi._util.validate import Vector

_VALUE, _SLOPES, _NOTHING = range(3)  # what the thread asks for
_tickets = itertools.count()
_running: dict[int, "_Relay"] = {}  # by ticket

# Unlike jax.pure_callback, this hands over NumPy's arrays without running JAX, and stays within its loop.
_callback = Primitive("fastvi_callback")
_callback.multiple_results = True


def _lowered(context: Any, *arguments: Any, function: Callable[..., Any], shapes: Any) -> Any:
    types = context.avals_in, context.avals_out
    return mlir.emit_python_callback(
        context, function, None, list(arguments), *types, has_side_effect=True, returns_token=False
    )[0]


_callback.def_abstract_eval(lambda *arguments, function, shapes: shapes)
mlir.register_lowering(_callback, _lowered, cacheable=False)


def _on_host(function: Callable[..., Any], shapes: Sequence[Any], *arguments: Any) -> Any:
    return _callback.bind(*arguments, function=function, shapes=tuple(shapes))


class _Relay:
    """One run of a call on its thread. It stands in for the call's function, whose work it passes on."""

    def __init__(self, call: Call, arrays: list[Any], x: Any) -> None:
        self._x, self.ticket = x, next(_tickets) % np.iinfo(np.int32).max
        self._requests: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._answers: queue.SimpleQueue[Vector] = queue.SimpleQueue()
        _running[self.ticket] = self
        threading.Thread(target=self._run, args=(call, arrays), daemon=True).start()

    def _run(self, call: Call, arrays: list[Any]) -> None:
        try:
            self.outcome: Any = call(*arrays, evaluators=self._evaluators)
        except BaseException as error:
            self.outcome = error
        self._requests.put((_NOTHING, 0, np.zeros(self._x.shape, self._x.dtype)))

    def _evaluators(self, samples: Samples, k: int) -> Evaluators:
        def ask(kind: int, x: Vector) -> Vector:
            with np.errstate(over="ignore"):
                self._requests.put((kind, k, x.astype(self._x.dtype)))
            return self._answers.get()

        return lambda x: ask(_VALUE, x), lambda x: ask(_SLOPES, x)

    def next_request(self, answer: Vector | None = None) -> tuple[Any, ...]:
        """Return the ticket, what is wanted, the sample and x."""
        if answer is not None:
            self._answers.put(answer.copy())  # A callback's arrays last only until it returns.
        kind, k, x = self._requests.get()
        return np.int32(self.ticket), np.int32(kind), np.int32(k), x


def _answer(ticket: Any, value: Vector) -> tuple[Any, ...]:
    return _running[int(ticket)].next_request(value)


def _finish(ticket: Any) -> Any:
    if isinstance(outcome := _running.pop(int(ticket)).outcome, BaseException):
        raise outcome
    return outcome


def relayed(call: Call, shapes: Sequence[Any], *arrays: Any) -> Any:
    """Make the call from traced arrays. `shapes` are those of its results."""
    function: Any = call.function
    if function is None:
        return _on_host(call, shapes, *arrays)
    first, number = len(arrays) - call.opaque, jax.core.ShapedArray((), np.int32)
    request = number, number, number, jax.core.ShapedArray((call.layer.domain.size,), function.dtype)
    unseen = [jax.ShapeDtypeStruct(array.shape, array.dtype) for array in arrays[first:]]

    def begin(*own: Any) -> tuple[Any, ...]:
        return _Relay(call, [*map(np.array, own), *unseen], request[-1]).next_request()

    def serve(asked: Any) -> Any:
        ticket, kind, k, x = asked
        used = call.samples(arrays)[k]
        return jax.lax.cond(
            kind == _VALUE,
            lambda: _on_host(_answer, request, ticket, function.value(x, *used)),
            lambda: _on_host(_answer, request, ticket, function.seeded(x, *used)),
        )

    last = jax.lax.while_loop(
        lambda asked: asked[1] != _NOTHING, serve, _on_host(begin, request, *arrays[:first])
    )
    return _on_host(_finish, shapes, last[0])
