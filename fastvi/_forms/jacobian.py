"""What a nonlinear problem says about its Jacobian, in the forms that the core takes."""

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse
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
from fastvi._linalg.matrices import AnyMatrix, as_matrix, is_matrix_free
from fastvi._util.validate import Vector, as_real_array
from fastvi.operators import _CompositeJacobian
from fastvi.problem import Problem


def jacobian_source(problem: Problem) -> tuple[Any, AnyMatrix | None]:
    """Return the problem's `jac` as the core calls it, and its pattern. Either may be None."""
    if problem.jac is None:
        return None, known_pattern(problem)
    if isinstance(problem.jac, LowLevelCallable):
        return Compiled(problem.size, problem.jac), _given_pattern(problem)
    if isinstance(problem.jac, _CompositeJacobian):
        return problem.jac._compile(Control()), problem.jac._pattern()
    return partial(_fetch, problem.jac), None


def own_jacobian(problem: Problem, model: Model) -> Jacobian:
    """Make the Jacobian of a problem that has `jac`."""
    return given_jacobian(model, *jacobian_source(problem))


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


def _fetch(jac: Any, x: Vector, held: AnyMatrix | None, exactly: bool) -> AnyMatrix:
    """Return jac(x), copied into `held` if it fits there. A pattern only grows, unless `exactly` is set."""
    value = checked_jacobian(unmasked(jac(x)), x.size)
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
