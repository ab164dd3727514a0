"""What a nonlinear problem says about its Jacobian, in the forms that the core takes."""

from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray
from scipy import LowLevelCallable

from fastvi._blocks import BlockOperator, stored_matrix_of
from fastvi._core.base import Control, unmasked
from fastvi._core.jacobians.jacobian import Jacobian, given_jacobian
from fastvi._core.jacobians.patterns import (
    MOST_DERIVED_ENTRIES,
    pattern_of,
    places_of,
    same_pattern,
    with_diagonal,
)
from fastvi._core.model.model import Model
from fastvi._core.operators.operator import Compiled
from fastvi._extension import ExtendedOperator
from fastvi._linalg.matrices import AnyMatrix, as_matrix, is_matrix_free
from fastvi._util.validate import Vector, as_real_array
from fastvi.operators import _CompositeJacobian
from fastvi.problem import Problem

# A dense Jacobian of so many variables is factorised as a sparse one if at most this share is not zero.
_FEWEST_TO_COMPRESS, _SPARSE_SHARE = 300, 0.02
_SAMPLED_ROWS = 16
# A sparse one of so few variables, or with this share of entries, would get a dense factor anyway.
_MOST_TO_EXPAND, _DENSE_SHARE = 60, 0.25
_MOST_CHEAP_ENTRIES = (
    30  # With so few in a pattern's mean row, Newton's method would come first without jac too.
)


def jacobian_source(problem: Problem, adapts: bool = True) -> tuple[Any, AnyMatrix | None]:
    """Return the problem's `jac` as the core calls it, and its pattern. Either may be None."""
    if problem.jac is None:
        return None, known_pattern(problem)
    if isinstance(problem.jac, LowLevelCallable):
        return Compiled(problem.size, problem.jac), _given_pattern(problem)
    if isinstance(problem.jac, _CompositeJacobian):
        return problem.jac._compile(Control()), problem.jac._pattern()
    return _Fetch(problem.jac, adapts), None


def is_optional(problem: Problem) -> bool:
    """Say whether the problem has a `jac` that it could have come without, and that may be dear to use.

    One that the library has derived belongs to optimality conditions or a model's equations, which need it.
    """
    if problem.jac is None or isinstance(problem.jac, _CompositeJacobian):
        return False
    if isinstance(problem.f, ExtendedOperator):
        return False
    pattern = _given_pattern(problem)
    return pattern is None or pattern.nnz > _MOST_CHEAP_ENTRIES * problem.size


def own_jacobian(problem: Problem, model: Model) -> Jacobian:
    """Make the Jacobian of a problem that has `jac`."""
    return given_jacobian(model, *jacobian_source(problem, adapts=False))


def known_pattern(problem: Problem) -> AnyMatrix | None:
    """Return the entries that `jac_sparsity`, a compiled jac or the blocks allow, if any says."""
    if problem.jac_sparsity is None and isinstance(problem.jac, _CompositeJacobian):
        return problem.jac._pattern()
    if problem.jac_sparsity is not None or not isinstance(problem.f, BlockOperator):
        return _given_pattern(problem)
    parts = problem.f.parts
    stored = [stored_matrix_of(p.f) for p in parts]
    if sum(p.size**2 for p, M in zip(parts, stored, strict=True) if M is None) > MOST_DERIVED_ENTRIES:
        return None
    blocks = [np.ones((p.size, p.size)) if M is None else M for p, M in zip(parts, stored, strict=True)]
    return pattern_of(scipy.sparse.block_diag([scipy.sparse.coo_array(block) for block in blocks]))


def _given_pattern(problem: Problem) -> AnyMatrix | None:
    if is_matrix_free(problem.jac_sparsity):
        raise TypeError("jac_sparsity must be an array or a sparse matrix, not a LinearOperator")
    return None if problem.jac_sparsity is None else pattern_of(problem.jac_sparsity)


class _Fetch:
    """A Python `jac`, as the core calls it. If it `adapts`, each value is stored as suits a factor best."""

    def __init__(self, jac: Any, adapts: bool) -> None:
        self._jac, self._adapts = jac, adapts

    def __call__(self, x: Vector, held: AnyMatrix | None, exactly: bool) -> AnyMatrix:
        value, n = unmasked(self._jac(x)), x.size
        is_sparse: bool = scipy.sparse.issparse(value)
        is_small_or_full = is_sparse and (n <= _MOST_TO_EXPAND or value.nnz > _DENSE_SHARE * n * n)
        if self._adapts and is_small_or_full and value.shape == (n, n):
            return _copied(checked_jacobian(value.toarray(), n), held, exactly)
        value = checked_jacobian(value, n)
        return _copied(_compressed(value) if self._adapts and not is_sparse else value, held, exactly)

    def size_at(self, x: Vector) -> int:
        """Return about the entries that a call would store, at no more cost than that of jac itself."""
        return int(getattr(self._jac(x), "nnz", x.size**2))


def _compressed(value: NDArray[np.float64]) -> AnyMatrix:
    """Return a large array that is mostly zero as a sparse matrix, and any other as it is."""
    n = len(value)
    sample = value[:: max(n // _SAMPLED_ROWS, 1)]  # which spares a full matrix the search
    if n < _FEWEST_TO_COMPRESS or np.count_nonzero(sample) > _SPARSE_SHARE * sample.size:
        return value
    places = np.flatnonzero(value != 0)
    if places.size > _SPARSE_SHARE * value.size:
        return value
    rows, columns = np.divmod(places, n)
    return checked_jacobian(scipy.sparse.csr_array((value[rows, columns], (rows, columns)), (n, n)), n)


def _copied(value: AnyMatrix, held: AnyMatrix | None, exactly: bool) -> AnyMatrix:
    """Return the value, in `held` if it fits there. A pattern only grows, unless `exactly` is set."""
    if exactly and not isinstance(value, np.ndarray):
        fresh = with_diagonal(pattern_of(value))
        held = held if scipy.sparse.issparse(held) and same_pattern(fresh, held) else fresh
    if isinstance(value, np.ndarray) or isinstance(held, np.ndarray):
        held = held if isinstance(held, np.ndarray) else np.empty(value.shape)
        held[...] = value if isinstance(value, np.ndarray) else value.toarray()
        return held
    if held is None:
        held = with_diagonal(pattern_of(value))
    if same_pattern(value, held):
        held.data[:] = value.data
        return held
    if (places := places_of(value, held)) is None:
        held = pattern_of(pattern_of(held) + pattern_of(value))
        places = places_of(value, held)
    held.data[:] = 0
    held.data[places] = value.data
    return held


def checked_jacobian(value: Any, n: int) -> AnyMatrix:
    """Return an n by n array, or a canonical CSR matrix."""
    name, wanted = "the value of jac", f"jac must return an array or a sparse matrix of shape {(n, n)}"
    if value is None or is_matrix_free(value):
        raise TypeError(f"{wanted}, but returned {'None' if value is None else 'a LinearOperator'}")
    sparse = scipy.sparse.issparse(value)
    if not sparse:
        value = as_real_array(value, name)
        value = value.reshape(1, 1) if value.size == n == 1 else value
    if value.shape != (n, n):
        raise ValueError(f"{wanted}, but returned shape {value.shape}")
    if not sparse:
        return value
    if value.format not in ("csr", "csc", "coo"):
        value = value.tocoo()
    if not np.isfinite(value.data).all():
        value = value.copy()
        value.data[~np.isfinite(value.data)] = 0  # as the core does, for a slope that is infinite on a bound
    return as_matrix(value, name).tocsr()
