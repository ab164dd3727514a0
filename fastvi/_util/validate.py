"""Numbers and vectors from users, converted, or refused under the argument's name."""

import itertools
import math
import numbers
import operator
import sys
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastvi._core.inputs import finite_vector
from fastvi._core.vectors import largest_magnitude

Vector = NDArray[np.float64]

LARGEST_SIZE = 2**31 - 1  # sparse indices and BLAS use 32-bit integers
LIMITS = "it must hold numbers, or +inf for a row without a limit"
EMPTY: Vector = np.empty(0)
EMPTY.flags.writeable = False


def is_pandas(value: Any) -> bool:
    """Whether the value is a Series or a DataFrame. If pandas has not been imported, it cannot be."""
    if type(value) is np.ndarray or value is None:
        return False
    pandas = sys.modules.get("pandas")
    return isinstance(value, (getattr(pandas, "Series", ()), getattr(pandas, "DataFrame", ())))


def any_pandas(values: Iterable[Any]) -> bool:
    """Whether any of the values is a Series or a DataFrame."""
    if (pandas := sys.modules.get("pandas")) is None:
        return False
    kinds = getattr(pandas, "Series", ()), getattr(pandas, "DataFrame", ())
    return any(map(isinstance, values, itertools.repeat(kinds)))


def is_traced(value: Any) -> bool:
    """Whether JAX or PyTorch is following the value, to differentiate, compile or vectorise a function."""
    jax, torch = sys.modules.get("jax"), sys.modules.get("torch")
    if jax is not None and isinstance(value, jax.core.Tracer):
        return True
    if torch is None or not isinstance(value, torch.Tensor):
        return False
    unwrap = getattr(torch.func, "debug_unwrap", None)  # which releases too old for fastvi.torch lack
    if (value.requires_grad and torch.is_grad_enabled()) or (unwrap and unwrap(value) is not value):
        return True
    return value.layout == torch.strided and torch.autograd.forward_ad.unpack_dual(value).tangent is not None


def as_count(value: Any, name: str, least: int = 1, most: int = LARGEST_SIZE) -> int:
    if type(value) is int and least <= value <= most:
        return value
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    try:
        if isinstance(value, bool):
            raise TypeError
        count = operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be an integer, not {value!r}") from None
    if not least <= count <= most:
        bound = f"at least {least}" if count < least else f"at most {most}"
        raise ValueError(f"{name} must be {bound}, not {count}")
    return count


def as_number(value: Any, name: str, low: float = 0.0, high: float = math.inf, ends: str = "()") -> float:
    """Return a real number, checked to lie between `low` and `high`. `ends` gives the brackets."""
    if type(value) is float and low < value < high:
        return value
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, float | numbers.Real):
        raise TypeError(f"{name} must be a real number, not {value!r}")
    number = float(value)
    if not (low < number < high or (number == low and ends[0] == "[") or (number == high and ends[1] == "]")):
        raise ValueError(f"{name} must lie in {ends[0]}{low:.7g}, {high:.7g}{ends[1]}, not {number:.7g}")
    return number


def as_real_array(value: Any, name: str) -> Vector:
    """Return an aligned float64 array of any shape, which may share memory with `value`."""
    if type(value) is np.ndarray and value.dtype == np.float64 and value.flags.aligned:
        return value
    if value is None:
        raise TypeError(f"{name} must hold real numbers, not None")
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries")
    try:
        array = np.asarray(_from_pandas(value) if is_pandas(value) else value)
    except ValueError as error:
        raise ValueError(f"{name} is not a rectangular array of numbers: {error}") from None
    if array.dtype.kind == "c":
        raise TypeError(f"{name} is complex; it must be real")
    if array.dtype.kind not in "fiub":
        for item in array.flat:
            if not isinstance(item, numbers.Real):
                found = "text" if isinstance(item, str) else "None" if item is None else type(item).__name__
                raise TypeError(f"{name} must hold real numbers, not {found}")
    try:
        return array.astype(np.float64, copy=not array.flags.aligned)
    except OverflowError:
        raise ValueError(f"{name} holds a number too large for float64") from None


def _from_pandas(value: Any) -> Any:
    """Convert numeric columns to floats, with NaN for a missing value.

    NumPy alone would make objects of nullable or mixed columns.
    """
    dtypes = {value.dtype} if value.ndim == 1 else set(value.dtypes)
    if all(dtype.kind in "fiub" for dtype in dtypes):
        plain = all(isinstance(dtype, np.dtype) for dtype in dtypes)
        return value.to_numpy(float) if plain else value.to_numpy(float, na_value=np.nan)
    return value


def require_finite(array: Vector, name: str) -> None:
    flags = array.flags
    if not largest_magnitude(array if flags.forc and flags.aligned else array.copy()) < math.inf:
        raise ValueError(f"{name} contains NaN or infinity")


def as_vector(value: Any, name: str, size: int | None = None, *, finite: bool | None = True) -> Vector:
    """Return a read-only vector that is a copy of a number, a row or a column.

    finite=True refuses NaN and infinity, False refuses only NaN, and None leaves the check to the caller.
    """
    ready: Vector | None = finite_vector(value, size)
    if ready is not None:
        return ready
    array = as_real_array(value.toarray() if hasattr(value, "toarray") else value, name)
    if array.ndim > 2 or (array.ndim == 2 and 1 not in array.shape and array.size):
        raise ValueError(f"{name} must be a vector, but has shape {array.shape}")
    if size is not None and array.size != size:
        raise ValueError(f"{name} must have length {size}, but has length {array.size}")
    vector = array.flatten()
    if finite:
        require_finite(vector, name)
    elif finite is not None and math.isnan(largest_magnitude(vector)):
        raise ValueError(f"{name} contains NaN")
    vector.setflags(write=False)
    return vector


def as_limits(value: Any, name: str, size: int | None = None) -> Vector:
    """Return the right sides of inequalities, which may be +inf. With a size, a number serves every row."""
    ready: Vector | None = finite_vector(value, size)
    if ready is not None:
        return ready
    if size and (type(value) is not np.ndarray or not value.ndim) and is_number(value):
        value = np.full(size, as_real_array(value, name))
    limits = as_vector(value, name, size, finite=None)
    if not largest_magnitude(limits) < math.inf and not (usable := limits > -math.inf).all():
        i = usable.argmin()
        raise ValueError(f"{name} contains {'-inf' if limits[i] < 0 else 'NaN'} at index {i}; {LIMITS}")
    return limits


def is_number(value: Any) -> bool:
    return isinstance(value, numbers.Number) or getattr(value, "ndim", None) == 0


def as_vector_or_number(value: Any, name: str, size: int) -> Vector:
    """Return a finite vector of this size. A single number serves every entry."""
    vector = as_vector(value, name)
    if vector.size == 1:
        return np.full(size, vector[0])
    if vector.size != size:
        raise ValueError(f"{name} must be a number or have length {size}, but has length {vector.size}")
    return vector


def as_sizes(value: Any, name: str, *, empty: bool = False) -> NDArray[np.intp]:
    """Return the checked sizes of one or more blocks. With `empty` there may be none, and any may be 0."""
    sizes = as_vector(value, name)
    if empty:
        if (sizes < 0).any() or (sizes % 1).any():
            raise ValueError(f"{name} must be integers that are not negative")
    elif not sizes.size or sizes.min() < 1 or (sizes % 1).any():
        raise ValueError(f"{name} must be one or more positive integers")
    as_count(sizes.sum(), f"the sum of {name}", 0)
    return sizes.astype(np.intp)


def as_generator(seed: Any) -> "np.random.Generator":
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise type(error)(f"seed must be an integer that is not negative, or None, not {seed!r}") from None
