"""The calls that a framework makes out of its own computation: to solve, for f's slopes, and for a product.

Each takes arrays whose leading axes broadcast against each other, as a batch or `vmap` makes them. The answer
passes from the first to the last as the bits of its doubles, which a framework in single precision can hold.
"""

import math
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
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
# For one sample: f, and the products of the colouring's seeds with its Jacobian.
Evaluators = tuple[Callable[[Vector], Vector], Callable[[Vector], Vector]]
_Batches = Iterator[tuple[slice, Arrays]]


class Samples:
    """The function's arrays of each sample. The samples are numbered through all the leading axes."""

    def __init__(self, arrays: Sequence[Any], ranks: Sequence[int], lead: Shape) -> None:
        self._arrays, self._ranks, self._lead = arrays, ranks, lead

    def __getitem__(self, k: Any) -> list[Any]:
        """k may be a framework's integer."""
        picked = []
        for array, rank in zip(self._arrays, self._ranks, strict=True):
            own = lead_of(array, rank)
            axes = range(len(self._lead) - len(own), len(self._lead))
            index = (
                k // math.prod(self._lead[axis + 1 :]) % size for axis, size in zip(axes, own, strict=True)
            )
            picked.append(array[tuple(index)] if own else array)
        return picked


class Function(Protocol):
    """An f that is written in a framework. `ranks` are those of the arrays that it takes beside x."""

    @property
    def colouring(self) -> Colouring: ...

    @property
    def ranks(self) -> Sequence[int]: ...

    def evaluators(self, samples: Samples, k: int) -> Evaluators: ...


class Call:
    """The base of the three. It takes NumPy arrays and then, as they are, the `opaque` arrays of a function.

    `results` has the shape and the type of each array that it returns for one sample.
    """

    results: list[tuple[Shape, Any]]

    def __init__(
        self,
        layer: Layer,
        keys: list[str],
        ranks: dict[str, int],
        constants: Arrays,
        function: Function | None,
    ) -> None:
        self.layer, self.function, self._keys = layer, function, keys
        self._constants, self._ranks = constants, ranks
        self.ranks = [*(ranks[key] for key in keys), *(() if function is None else function.ranks)]
        self.opaque = len(self.ranks) - len(keys)

    def lead(self, arrays: Sequence[Any]) -> Shape:
        """Return the shape of the batch."""
        constants = (lead_of(array, self._ranks[key]) for key, array in self._constants.items())
        return np.broadcast_shapes(*map(lead_of, arrays, self.ranks), *constants)

    def samples(self, arrays: Sequence[Any]) -> Samples:
        return Samples(arrays[len(self._keys) :], self.ranks[len(self._keys) :], self.lead(arrays))

    def __call__(
        self, *arrays: Any, evaluators: Callable[[Samples, int], Evaluators] | None = None
    ) -> list[Any]:
        """`evaluators` may stand in for the function's own."""
        lead, given = self.lead(arrays), dict(zip(self._keys, arrays, strict=False)) | self._constants
        for key, array in given.items():
            if not key.endswith(("indices", "state")):
                given[key] = np.require(array, float, "A")
        out, of_sample = [np.empty((math.prod(lead), *shape), dtype) for shape, dtype in self.results], None
        if self.function is not None:
            of_sample = partial(evaluators or self.function.evaluators, self.samples(arrays))
        if all(lead):
            self._run(_batches(given, self._ranks, lead), out, of_sample)
        return [one.reshape(lead + one.shape[1:]) for one in out]

    def _run(self, batches: _Batches, out: list[Any], evaluators: Any) -> None:
        """Fill `out`, which has a row for each sample. `evaluators` takes a sample's number."""
        raise NotImplementedError

    def _warn(self, text: str, category: type[Warning]) -> None:
        """Point at the first caller outside fastvi and the framework, if this thread has one."""
        frame, level = sys._getframe(), 1
        while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES:
            frame, level = frame.f_back, level + 1
        warnings.warn(text, category, stacklevel=level)


def _batches(arrays: Arrays, ranks: dict[str, int], lead: Shape, first: int = 0) -> _Batches:
    """Yield ranges of samples, in which each array has a row for each sample or one for all.

    Sparse matrices with different patterns never share a range.
    """
    count = math.prod(lead)
    shapes = {key: array.shape[array.ndim - ranks[key] :] for key, array in arrays.items()}
    counts = {key: math.prod(lead_of(array, ranks[key])) for key, array in arrays.items()}
    if all(rows == 1 or (rows == count and not key.endswith("indices")) for key, rows in counts.items()):
        flat = {key: array.reshape(counts[key], *shapes[key]) for key, array in arrays.items()}
        yield slice(first, first + count), flat
        return
    for k in range(lead[0]):
        inner = {
            key: array[k % len(array)] if array.ndim - ranks[key] == len(lead) else array
            for key, array in arrays.items()
        }
        yield from _batches(inner, ranks, lead[1:], first + k * count // lead[0])


class Solve(Call):
    """It takes the layer's arrays and the function's. It returns w, the answer's bits and success."""

    def __init__(self, layer: Layer, dtype: Any, function: Function | None) -> None:
        super().__init__(layer, layer.keys, layer.ranks, layer.constants, function)
        sizes, plain_sizes = layer.structure.sizes, layer.structure.plain_sizes
        self.results = [((sum(sizes),), dtype), ((2 * sum(plain_sizes),), np.int32), ((), np.bool_)]

    def _run(self, batches: _Batches, out: list[Any], evaluators: Any) -> None:
        layer, (w, state, success) = self.layer, out
        failures: dict[int, Result] = {}
        for part, arrays in batches:
            data, starts = layer.stacked(arrays), arrays.get("x0")
            require_usable(data, starts, part.start if len(w) > 1 else None)
            functions = self._functions(evaluators, part.start)
            points, failed = solve_samples(layer, data, starts, part.stop - part.start, functions)
            with np.errstate(over="ignore"):  # A failed solve may have run beyond single precision.
                w[part] = np.concatenate(layer.structure.split(*layer.split_plain(points))[:3], axis=1)
            points[list(failed)] = np.nan
            state[part], success[part] = points.view(np.int32), ~np.isnan(points[:, 0])
            failures |= {part.start + k: result for k, result in failed.items()}
        if failures:
            np.nan_to_num(w, copy=False)
            self._warn(_failure_note(failures, len(w)), ConvergenceWarning)

    def _functions(self, evaluators: Any, first: int) -> Callable[[int], Any] | None:
        if (function := self.function) is None:
            return None

        def functions(k: int) -> Any:
            f, seeded = evaluators(first + k)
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
    """It takes w = (x, y, z) and the function's arrays. It returns f there, and the Jacobian's entries."""

    function: Function

    def __init__(self, layer: Layer, dtype: Any, function: Function) -> None:
        super().__init__(layer, ["w"], {"w": 1}, {}, function)
        self.results = [((layer.domain.size,), dtype), ((function.colouring.entries,), dtype)]

    def _run(self, batches: _Batches, out: list[Any], evaluators: Any) -> None:
        for part, arrays in batches:
            for k in range(part.start, part.stop):
                x = arrays["w"][(k - part.start) % len(arrays["w"]), : self.layer.domain.size]
                f, seeded = evaluators(k)
                out[0][k], out[1][k] = f(x), self.function.colouring.values(seeded(x))


class Product(Call):
    """The linear map from the rates of the equations to those of x, y and z, or its transpose.

    It takes the vector, the answer's bits, the layer's arrays, and what `Slopes` returns if f is not affine.
    """

    def __init__(
        self, layer: Layer, dtype: Any, colouring: Colouring | None, transpose: bool = False
    ) -> None:
        require_derivatives(layer.structure, f"the derivative of {layer.caller}")
        keys = ["vector", "state", *layer.keys, *(() if colouring is None else ("f", "slopes"))]
        super().__init__(layer, keys, dict.fromkeys(keys, 1) | layer.ranks, layer.constants, None)
        self._dtype, self._colouring, self._transpose = dtype, colouring, transpose
        self._places = places_of_equations(layer)
        self.results = [((self._places.size if transpose else sum(layer.structure.sizes),), dtype)]

    def transposed(self) -> "Product":
        return Product(self.layer, self._dtype, self._colouring, not self._transpose)

    def _run(self, batches: _Batches, out: list[Any], evaluators: Any) -> None:
        layer, n, doubts = self.layer, self.layer.domain.size, np.zeros(len(out[0]), np.int64)
        for part, arrays in batches:
            data, given = layer.stacked(arrays), arrays["vector"]
            points = arrays["state"].copy(order="C").view(float)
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
            note = linear_note(int(np.bitwise_or.reduce(doubts)))
            which = f"In {np.count_nonzero(doubts)} of {doubts.size} samples, first in number"
            self._warn(
                f"{which} {(doubts != 0).argmax()}: {note}" if doubts.size > 1 else note, SensitivityWarning
            )
