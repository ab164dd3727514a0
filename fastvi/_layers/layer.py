"""A layer's checked arguments: all that is fixed about its problems, and the names of the arrays."""

from typing import Any, NamedTuple, Protocol

import numpy as np
import scipy.sparse

from fastvi._engine.options import Options, require_options
from fastvi._layers.stacks import Stack, Stacked
from fastvi._linalg.constraints import is_scipy
from fastvi._linalg.matrices import AnyMatrix, as_matrix, is_matrix_free
from fastvi._sensitivity.curved import Entries
from fastvi._util.validate import LIMITS, Vector, as_real_array, is_pandas, require_finite
from fastvi.problem import Problem
from fastvi.sets import Box, Product, Reals, _box_of_bounds, _require_set, _Set

_OPTIONS = ("lower", "upper", "penalty", "constraints", "full_output")  # beside those of `solve`
_MATRICES, _NUMBERS = ("M", "A_eq", "A_ub"), ("b_ub", "lower", "upper")  # One number may serve the latter.

Arrays = dict[str, Any]  # by key: an argument's name, and for some a further word


class Framework(Protocol):
    """What a layer needs of JAX or PyTorch. `xp` is its module of functions like NumPy's."""

    xp: Any

    def is_array(self, value: Any) -> bool: ...

    def sparse_parts(self, matrix: Any) -> tuple[Any, Any] | None:
        """Return the values of a sparse array, and a row of its two indices for each. None if it is dense."""

    def dense_products(self, matrix: Any, x: Any, v: Any) -> tuple[Any, Any]:
        """Return the matrix times x, and v times it unless v is None. Only their derivatives count."""

    def sparse_product(self, values: Any, rows: Any, columns: Any, x: Any, size: int) -> Any: ...


class Solution(NamedTuple):
    """What `full_output=True` returns: x, the multipliers of the rows, and whether the solve succeeded."""

    x: Any
    y: Any
    z: Any
    success: Any


class Layer:
    """The framework's own arrays are not kept, but passed to each call. The other data are constants.

    Attributes
    ----------
    ranks
        For each key, the number of axes in one sample. Any axes before those are a batch.
    keys
        Those of the framework's arrays.
    precision
        The relative rounding error of the data, which the framework sets once it has chosen their type.
    """

    precision = float(np.finfo(float).eps)

    def __init__(self, caller: str, options: dict[str, Any]) -> None:
        require_options(options, caller, *_OPTIONS)
        others = {name: value for name, value in options.items() if name not in _OPTIONS}
        alone: dict[str, Any] = others | {"threads": 1}
        self.options, self.one_thread = Options(**others), Options(**alone)
        self._fixed = {"penalty": options.get("penalty"), "constraints": options.get("constraints", ())}
        self._bounds = {side: options.get(side) for side in ("lower", "upper")}
        self.caller, self.full_output = caller, bool(options.get("full_output"))
        self.ranks: dict[str, int] = {}
        self.constants: Arrays = {}
        self.shapes: dict[str, tuple[int, int]] = {}  # of the matrices
        self.parts: dict[str, slice] = {}  # the variables that each array of bounds is for
        self._patterns: dict[str, AnyMatrix] = {}  # of the constant sparse matrices

    # Reading the arguments

    def read(self, framework: Framework, domain: Any, given: dict[str, Any], batched: bool) -> Arrays:
        """Check the data, and return the framework's arrays among them."""
        self._framework = framework
        for name in ("M", "q"):
            if given.get(name, name) is None:
                raise TypeError(f"{name} must hold real numbers, not None")
        given = {name: value for name, value in (given | self._bounds).items() if value is not None}
        self._bounds = {}  # A layer may outlive the trace that they belong to.
        if "x0" in given:
            given["x0"] = getattr(given["x0"], "x", given["x0"])
        bounds = self._read_domain(domain, given)
        arrays: Arrays = {}
        for name in (name for name in _MATRICES if name in given):
            arrays |= self._read_matrix(name, given[name])
        self._check_rows(given)
        n, (m_eq, _), (m_ub, _) = self.domain.size, self.shapes["A_eq"], self.shapes["A_ub"]
        for name, length in {"q": n, "b_eq": m_eq, "b_ub": m_ub, "x0": n}.items():
            if name in given:
                arrays[name] = self._read_vector(name, given[name], length)
        for key, (value, part) in bounds.items():
            arrays[key], self.parts[key] = self._read_vector(key, value, part.stop - part.start), part
        self._check_batch(arrays, batched)
        self.keys = [key for key, array in arrays.items() if framework.is_array(array)]
        self.constants = {key: array for key, array in arrays.items() if key not in self.keys}
        self._read_structure()
        return {key: arrays[key] for key in self.keys}

    def _read_domain(self, domain: Any, given: dict[str, Any]) -> dict[str, tuple[Any, slice]]:
        """Keep the domain without any bounds that the framework traces, and return those and the keywords."""
        if is_scipy(domain, "Bounds"):
            shapes = (np.shape(given[name]) for name in ("q", "x0") if name in given)
            domain = _box_of_bounds(domain, (shape[-1] for shape in shapes if shape))
        _require_set(domain, "domain")
        bounds: dict[str, tuple[Any, slice]] = {}

        def untraced(one: _Set, start: int) -> _Set:
            if isinstance(one, Product):
                starts = np.cumsum([start, *(factor.size for factor in one.sets[:-1])]).tolist()
                return one._with(list(map(untraced, one.sets, starts)))
            if not isinstance(one, Box) or (traced := one._traced_bounds()) is None:
                return one
            for side, value in zip(("lower", "upper"), traced, strict=True):
                if side not in given:
                    bounds[f"{side} {start}"] = value, slice(start, start + one.size)
            return Reals(one.size)

        self.domain = untraced(domain, 0)
        for side in (side for side in ("lower", "upper") if side in given):
            if self.domain._traits():
                raise ValueError(f"{side} needs a domain of boxes; on another, give the bounds in its Box")
            bounds[side] = given[side], slice(0, self.domain.size)
        return bounds

    def _as_array(self, name: str, value: Any) -> Any:
        """Constants are copied, since a gradient may be asked for after their owner has overwritten them."""
        if is_pandas(value):
            raise TypeError(
                f"{self.caller} does not align labels, so {name} must be an array, not from pandas"
            )
        if not self._framework.is_array(value):
            return as_real_array(value, name).copy()
        if "complex" in str(value.dtype):
            raise TypeError(f"{name} is complex; it must be real")
        return value

    def _read_matrix(self, name: str, value: Any) -> Arrays:
        if is_matrix_free(value):
            raise TypeError(
                f"{self.caller} cannot take a LinearOperator as {name}, since it needs the entries"
            )
        if scipy.sparse.issparse(value):
            self._patterns[name] = matrix = as_matrix(value, name).tocsr(copy=True)
            shape, arrays, self.ranks[name] = matrix.shape, {name: matrix.data}, 1
        elif (parts := self._framework.sparse_parts(value)) is not None:
            shape, self.ranks[name], self.ranks[f"{name} indices"] = value.shape[-2:], 1, 2
            arrays = {name: self._as_array(name, parts[0]), f"{name} indices": parts[1]}
        else:
            matrix = self._as_array(name, value)
            matrix = matrix.reshape(1, -1) if matrix.ndim < 2 else matrix
            shape, arrays, self.ranks[name] = matrix.shape[-2:], {name: matrix}, 2
        self.shapes[name], n = tuple(shape), self.domain.size
        if name == "M" and tuple(shape) != (n, n):
            raise ValueError(
                f"M must have shape {(n, n)}, as domain has size {n}, but has shape {tuple(shape)}"
            )
        if shape[1] != n:
            raise ValueError(
                f"{name} must have {n} columns, one for each variable, but has shape {tuple(shape)}"
            )
        return arrays

    def _check_rows(self, given: dict[str, Any]) -> None:
        for A, b in (("A_eq", "b_eq"), ("A_ub", "b_ub")):
            if (A in given) != (b in given):
                raise ValueError(
                    f"{A} and {b} must be given together, but {b if A in given else A} is missing"
                )
            self.shapes.setdefault(A, (0, self.domain.size))

    def _read_vector(self, key: str, value: Any, length: int) -> Any:
        name = key.split()[0]
        vector, self.ranks[key] = self._as_array(name, value), 1
        vector = vector.reshape(1) if vector.ndim == 0 else vector
        if vector.shape[-1] != length and not (vector.shape[-1] == 1 and name in _NUMBERS):
            raise ValueError(f"{name} must have length {length}, but has shape {tuple(vector.shape)}")
        return vector

    def _check_batch(self, arrays: Arrays, batched: bool) -> None:
        leads = {key: lead for key, array in arrays.items() if (lead := lead_of(array, self.ranks[key]))}
        found = ", ".join(f"{key} has {lead}" for key, lead in leads.items())
        if leads and not batched:
            raise ValueError(f"{self.caller} takes one problem, without leading axes, but {found}; use vmap")
        try:
            np.broadcast_shapes(*leads.values())
        except ValueError:
            raise ValueError(f"the leading axes of a batch must agree, but {found}") from None

    def _read_structure(self) -> None:
        """Find the structure from a problem that has the right shape but no data."""
        sides = np.zeros(self.shapes["A_eq"][0]), np.zeros(self.shapes["A_ub"][0])
        shape = Problem(np.negative, self.domain, **self._fixed)._with_data(np.negative, self.domain, *sides)
        self._fixed["constraints"] = shape.constraints  # as a tuple, in case they came from an iterator
        shape._expect(self.constants.get("x0"))
        self.structure = shape._structure()

    # The data of one call

    def stacked(self, arrays: Arrays) -> Stacked:
        """Each array has one leading axis, with a row for each sample or one for all."""

        def vector(name: str, length: int) -> Vector:
            rows = arrays.get(name, np.empty((1, 0)))
            return rows if rows.shape[1] == length else rows.repeat(length, axis=1)

        n, m_eq, m_ub = self.structure.sizes
        M, q = (self._stack("M", arrays), vector("q", n)) if "M" in self.shapes else (None, None)
        equalities = self._stack("A_eq", arrays), vector("b_eq", m_eq)
        inequalities = self._stack("A_ub", arrays), vector("b_ub", m_ub)
        bounds = []
        for side, own in zip(("lower", "upper"), self.domain._own_bounds(), strict=True):
            keys = [key for key in self.parts if key.startswith(side)]
            bounds.append(own[None].repeat(max([1, *(len(arrays[key]) for key in keys)]), axis=0))
            for key in keys:
                bounds[-1][:, self.parts[key]] = arrays[key]
        return Stacked(M, q, *equalities, *inequalities, *bounds)

    def _stack(self, name: str, arrays: Arrays) -> Stack:
        values, shape = arrays.get(name, np.empty((1, 0))), self.shapes[name]
        values = np.ascontiguousarray(values.reshape(len(values), -1))
        if (indices := arrays.get(f"{name} indices")) is not None:
            return Stack.of_entries(shape, Entries(indices[0, :, 0], indices[0, :, 1], values))
        return Stack(shape, self._patterns.get(name), values)

    def problem(self, data: Stacked, k: int, **functions: Any) -> Problem:
        return data.problem(k, self.domain, **functions, **self._fixed)

    def split_plain(self, points: Vector) -> list[Vector]:
        n, m_eq, _ = self.structure.plain_sizes
        return [points[..., :n], points[..., n : n + m_eq], points[..., n + m_eq :]]

    def output(self, w: Any, success: Any) -> Any:
        """Return what the user has asked for, from the user's x, y and z end to end."""
        n, m_eq, m_ub = self.structure.sizes
        if not self.full_output:
            return w[..., :n] if m_eq + m_ub else w
        return Solution(w[..., :n], w[..., n : n + m_eq], w[..., n + m_eq :], success)


def lead_of(array: Any, rank: int) -> tuple[int, ...]:
    """Return the shape of an array's batch, given the number of axes in one sample."""
    return tuple(array.shape[: array.ndim - rank])


def require_usable(data: Stacked, starts: Vector | None, first: int | None) -> None:
    """Refuse data that no problem can have. `first` is the number of the first sample, if there are many."""

    def refuse(fault: str, rows: Any) -> None:
        where = (
            ""
            if first is None or len(rows) == 1
            else f", first in sample {first + rows.any(axis=1).argmax()}"
        )
        raise ValueError(fault.format(where)) from None

    given = data._asdict() | {"x0": starts}
    for name in ("M", "q", "A_eq", "b_eq", "A_ub", "x0"):
        if (values := getattr(given[name], "values", given[name])) is not None:
            try:
                require_finite(values, name)
            except ValueError:
                refuse(f"{name} contains NaN or infinity{{}}", ~np.isfinite(values))
    if (bad := ~(data.b_ub > -np.inf)).any():
        refuse(f"b_ub contains NaN or -inf{{}}; {LIMITS}", bad)
    if (bad := ~((data.lower <= data.upper) & (data.lower < np.inf) & (data.upper > -np.inf))).any():
        refuse(f"no number lies between lower and upper at index {bad.any(axis=0).argmax()}{{}}", bad)
