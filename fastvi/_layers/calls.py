"""The calls that a framework makes out of its own computation: to solve, for f's slopes, and for a product.

Each takes arrays whose leading axes broadcast against each other, as a batch or `vmap` makes them. The answer
passes from the first to the last as the bits of its doubles, which a framework in single precision can hold.
"""

import math
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Protocol

import numpy as np

from fastvi._layers.backward import products
from fastvi._layers.colouring import Colouring
from fastvi._layers.equations import places_of_equations
from fastvi._layers.forward import solve_samples
from fastvi._layers.layer import Arrays, Layer, lead_of, require_usable
from fastvi._sensitivity import SensitivityWarning
from fastvi._sensitivity.notes import linear_note
from fastvi._sensitivity.tangent import require_derivatives
from fastvi._util.validate import Vector
from fastvi.result import ConvergenceWarning, Result

SECOND_DERIVATIVES = "fastvi gives only first derivatives of a solution, and this asks for a second"
_LIBRARIES = ("fastvi", "jax", "torch")

Shape = tuple[int, ...]


class Function(Protocol):
    """An f that is written in a framework. `ranks` are those of the arrays that it takes beside x."""

    colouring: Colouring
    ranks: Sequence[int]

    def given(self, arrays: Sequence[Any]) -> tuple[Callable[[Vector], Vector], Callable[[Vector], Vector]]:
        """Return f for one sample's arrays, and the products of the colouring's seeds with its Jacobian."""


class Call:
    """The base of the three. It takes NumPy arrays and then, as they are, `opaque` arrays of the function.

    `results` has the shape and the type of each array that it returns for one sample.
    """

    opaque = 0
    results: list[tuple[Shape, Any]]

    def __init__(self, layer: Layer, keys: list[str], ranks: dict[str, int], constants: Arrays) -> None:
        self.layer, self._keys, self._constants, self._ranks = layer, keys, constants, ranks
        self.ranks = [ranks[key] for key in keys]

    def _take_function(self, function: Function | None) -> None:
        self._function = function
        if function is not None:
            self.ranks, self.opaque = [*self.ranks, *function.ranks], len(function.ranks)

    def lead(self, arrays: Sequence[Any]) -> Shape:
        """Return the shape of the batch."""
        constants = (lead_of(array, self._ranks[key]) for key, array in self._constants.items())
        return np.broadcast_shapes(*map(lead_of, arrays, self.ranks), *constants)

    def __call__(self, *arrays: Any) -> list[Any]:
        lead, given = self.lead(arrays), dict(zip(self._keys, arrays, strict=False)) | self._constants
        for key, array in given.items():
            if not key.endswith(("indices", "state")):
                given[key] = np.require(array, float, "A")
        out = [np.empty((math.prod(lead), *shape), dtype) for shape, dtype in self.results]
        if all(lead):
            self._run(_batches(given, self._ranks, lead), out, _Samples(self, arrays, lead))
        return [one.reshape(lead + one.shape[1:]) for one in out]

    def _run(self, batches: Iterator[tuple[slice, Arrays]], out: list[Any], samples: "_Samples") -> None:
        raise NotImplementedError

    def _warn(self, text: str, category: type[Warning]) -> None:
        """Point at the first caller outside fastvi and the framework, if this thread has one."""
        frame, level = sys._getframe(), 1
        while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES:
            frame, level = frame.f_back, level + 1
        warnings.warn(text, category, stacklevel=level)


class _Samples:
    """The function's arrays of each sample, which are numbered through all the leading axes."""

    def __init__(self, call: Call, arrays: Sequence[Any], lead: Shape) -> None:
        first = len(arrays) - call.opaque
        self.lead, self._arrays, self._ranks = lead, arrays[first:], call.ranks[first:]

    def __getitem__(self, k: int) -> list[Any]:
        place, picked = np.unravel_index(k, self.lead), []
        for array, rank in zip(self._arrays, self._ranks, strict=True):
            own = lead_of(array, rank)
            index = tuple(int(i) % size for i, size in zip(place[len(place) - len(own) :], own, strict=True))
            picked.append(array[index] if own else array)
        return picked


def _batches(
    arrays: Arrays, ranks: dict[str, int], lead: Shape, first: int = 0
) -> Iterator[tuple[slice, Arrays]]:
    """Yield ranges of samples, in which each array has a row for each sample or one for all.

    Sparse matrices with different patterns never share a range.
    """
    count, shapes = (
        math.prod(lead),
        {key: array.shape[array.ndim - ranks[key] :] for key, array in arrays.items()},
    )
    counts = {key: math.prod(lead_of(array, ranks[key])) for key, array in arrays.items()}
    if all(rows == 1 or (rows == count and not key.endswith("indices")) for key, rows in counts.items()):
        yield (
            slice(first, first + count),
            {key: arrays[key].reshape(counts[key], *shapes[key]) for key in arrays},
        )
        return
    for k in range(lead[0]):
        inner = {
            key: array[k % len(array)] if array.ndim - ranks[key] == len(lead) else array
            for key, array in arrays.items()
        }
        yield from _batches(inner, ranks, lead[1:], first + k * count // lead[0])


class Solve(Call):
    """It takes the layer's arrays and the function's. It returns x, y and z, the answer's bits and success."""

    def __init__(self, layer: Layer, dtype: Any, function: Function | None) -> None:
        super().__init__(layer, layer.keys, layer.ranks, layer.constants)
        self._take_function(function)
        sizes, plain_sizes = layer.structure.sizes, layer.structure.plain_sizes
        self.results = [((sum(sizes),), dtype), ((2 * sum(plain_sizes),), np.int32), ((), np.bool_)]

    def _run(self, batches: Iterator[tuple[slice, Arrays]], out: list[Any], samples: _Samples) -> None:
        layer, (w, state, success), failures = self.layer, out, {}
        for part, arrays in batches:
            data, starts = layer.stacked(arrays), arrays.get("x0")
            require_usable(data, starts, part.start if len(w) > 1 else None)
            functions = self._functions(samples, part.start)
            points, failed = solve_samples(layer, data, starts, part.stop - part.start, functions)
            with np.errstate(over="ignore"):  # A failed solve may have run beyond single precision.
                w[part] = np.concatenate(layer.structure.split(*layer.split_plain(points))[:3], axis=1)
            points[list(failed)] = np.nan
            state[part], success[part] = points.view(np.int32), ~np.isnan(points[:, 0])
            failures |= {part.start + k: result for k, result in failed.items()}
        if failures:
            np.nan_to_num(w, copy=False)
            self._warn(_failure_note(failures, len(w)), ConvergenceWarning)

    def _functions(self, samples: _Samples, first: int) -> Callable[[int], Any] | None:
        if (function := self._function) is None:
            return None

        def functions(k: int) -> Any:
            f, seeded = function.given(samples[first + k])
            return f, lambda x: function.colouring.stack(function.colouring.values(seeded(x))[None]).matrix(0)

        return functions


def _failure_note(failures: dict[int, Result], count: int) -> str:
    k, result = next(iter(failures.items()))
    outcome = f"{result.method} ended with status {result.status} at residual {result.residual:.2e}"
    if count == 1:
        return f"{outcome}, so any gradient through it is NaN. {result.message}"
    return (
        f"{len(failures)} of {count} samples were not solved, so any gradient through them is NaN. "
        f"The first is number {k}: {outcome}. {result.message}"
    )


class Slopes(Call):
    """It takes x, y and z, and the function's arrays. It returns f there, and the Jacobian's entries."""

    _function: Function

    def __init__(self, layer: Layer, dtype: Any, function: Function) -> None:
        super().__init__(layer, ["w"], {"w": 1}, {})
        self._take_function(function)
        self.results = [((layer.domain.size,), dtype), ((function.colouring.entries,), dtype)]

    def _run(self, batches: Iterator[tuple[slice, Arrays]], out: list[Any], samples: _Samples) -> None:
        for part, arrays in batches:
            for k in range(part.start, part.stop):
                x = arrays["w"][(k - part.start) % len(arrays["w"]), : self.layer.domain.size]
                f, seeded = self._function.given(samples[k])
                out[0][k], out[1][k] = f(x), self._function.colouring.values(seeded(x))


class Product(Call):
    """The linear map from the rates of the equations to those of x, y and z, or its transpose.

    It takes the vector, the answer's bits, the layer's arrays, and what `Slopes` returns if f is not affine.
    """

    def __init__(
        self, layer: Layer, dtype: Any, colouring: Colouring | None, transpose: bool = False
    ) -> None:
        require_derivatives(layer.structure, f"the derivative of {layer.caller}")
        keys = ["vector", "state", *layer.keys, *(() if colouring is None else ("f", "slopes"))]
        super().__init__(layer, keys, dict.fromkeys(keys, 1) | layer.ranks, layer.constants)
        self._dtype, self._colouring, self._transpose = dtype, colouring, transpose
        self._places = places_of_equations(layer)
        self.results = [((self._places.size if transpose else sum(layer.structure.sizes),), dtype)]

    def transposed(self) -> "Product":
        return Product(self.layer, self._dtype, self._colouring, not self._transpose)

    def _run(self, batches: Iterator[tuple[slice, Arrays]], out: list[Any], samples: _Samples) -> None:
        layer, n, doubts = self.layer, self.layer.domain.size, np.zeros(len(out[0]), np.int64)
        for part, arrays in batches:
            data, given = layer.stacked(arrays), arrays["vector"]
            points = np.require(arrays["state"], requirements=["C", "A"]).copy().view(float)
            if self._colouring is not None:
                M = self._colouring.stack(np.ascontiguousarray(arrays["slopes"]))
                with np.errstate(all="ignore"):  # f need have no value where a solve has failed
                    q = arrays["f"] - M.times(points[:, :n].astype(self._dtype).astype(float))
                data = data._replace(M=M, q=np.where(np.isfinite(q), q, 0.0))
            if not self._transpose:
                given = np.zeros((len(given), sum(layer.structure.sizes) + 2 * n))
                given[:, self._places] = arrays["vector"]
            found, doubts[part] = products(layer, data, points, given, self._transpose)
            out[0][part] = found[:, self._places] if self._transpose else found
        if doubts.any():
            which = f"In {np.count_nonzero(doubts)} of {doubts.size} samples, first in number {(doubts != 0).argmax()}: "
            self._warn(
                which * (doubts.size > 1) + linear_note(int(np.bitwise_or.reduce(doubts))), SensitivityWarning
            )
