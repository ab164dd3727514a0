"""Choosing how to factorise the Newton system."""

from typing import Any

import numpy as np
import scipy.sparse

from fastvi._core.base import Control
from fastvi._core.linalg.dense import DenseKkt, most_rows
from fastvi._core.linalg.dense_bordered import BorderedKkt
from fastvi._core.linalg.kkt import Kkt
from fastvi._core.linalg.schur import SchurKkt
from fastvi._core.linalg.schur_rows import RowPlan, compress
from fastvi._core.matrices import Diagonal, Matrix
from fastvi._matrices import AnyMatrix, diagonal_of
from fastvi._memory import require_memory
from fastvi._validate import LARGEST_SIZE, Vector

_ALWAYS_DENSE = 12  # unknowns; below this, nothing costs less to set up
_FEWEST_FOR_BORDERS = 24  # unknowns
_WORK_PER_ENTRY = 1500  # dense operations that take as long as a sparse factor spends on an entry
_NO_ROWS = np.zeros(1, np.intc), np.zeros(0, np.intc), np.zeros(0)


def make_kkt(
    J: AnyMatrix,
    A: AnyMatrix,
    C: AnyMatrix,
    compiled: tuple[Matrix, Matrix, Matrix],
    control: Control,
    *,
    changing: bool = False,
    careful: bool = False,
) -> Kkt:
    """The fastest factorisation for these stored matrices, whose core forms (J', A, C) are `compiled`.

    With `changing`, the values of J (a C-ordered array, or a CSR matrix's data) will be changed in place.
    `careful` asks for stability before speed: no normal equations, and pivoting where that is affordable.
    Raises MemoryError, quickly and with the size, if the factor would not fit.
    """
    n, m = compiled[0].rows, compiled[1].rows + compiled[2].rows
    if n + m > _ALWAYS_DENSE and not careful:
        diagonal = _diagonal(J, compiled[0], changing)
        if diagonal is not None and (plan := _schur_plan(n, m, A, C)) is not None:
            return SchurKkt(*compiled, control, diagonal, plan)
    return _dense_kkt(J, A, C, compiled, control, changing, careful)


def _diagonal(J: AnyMatrix, compiled: Matrix, changing: bool) -> Vector | None:
    """The diagonal of a monotone J that has nothing else, and never will. It follows a changing J."""
    if changing:
        candidate = not isinstance(J, np.ndarray) and J.nnz == compiled.rows
    else:
        candidate = isinstance(compiled, Diagonal)
    diagonal = diagonal_of(J) if candidate else None
    return diagonal if diagonal is not None and diagonal.min() >= 0 else None


def _rows(matrix: AnyMatrix) -> tuple[Any, ...]:
    if matrix.shape[0] == 0:
        return _NO_ROWS
    if isinstance(matrix, np.ndarray):
        return tuple(compress(matrix))
    matrix = matrix.tocsr()
    return matrix.indptr, matrix.indices, matrix.data


def _schur_plan(n: int, m: int, A: AnyMatrix, C: AnyMatrix) -> RowPlan | None:
    """The order of the rows, unless another form would cost less than a dense Schur complement."""
    if n * m > LARGEST_SIZE and max(A.size, C.size) > LARGEST_SIZE:
        return None
    plan = RowPlan(n, _rows(A), _rows(C))
    size = plan.coupled * (plan.apart + plan.coupled)
    # Where long columns fill the complement, a sparse factor would put them last and stay sparse.
    fills = 4 * plan.pairs >= size and (plan.longest <= 8 or 8 * plan.entries >= n * plan.coupled)
    if plan.work > _dense_work(n, m) or not (fills or plan.work <= _WORK_PER_ENTRY * (plan.entries + n)):
        return None
    require_memory(8 * size)
    return plan


def _dense_work(n: int, m: int) -> float:
    return 2 * (n + min(m, n) / 2) ** 3 / 3 + n * n * m


def _as_array(matrix: AnyMatrix) -> Any:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def _dense_bytes(n: int, m: int) -> int:
    """The factor with its border, and dense copies of J and K."""
    return int(8 * (1.8 * (n + most_rows(n, m)) ** 2 + n * n + 2 * m * n))


def _dense_kkt(
    J: AnyMatrix,
    A: AnyMatrix,
    C: AnyMatrix,
    compiled: tuple[Matrix, Matrix, Matrix],
    control: Control,
    changing: bool,
    careful: bool,
) -> Kkt:
    n, m_eq, m_ub = compiled[0].rows, compiled[1].rows, compiled[2].rows
    require_memory(_dense_bytes(n, m_eq + m_ub))
    if m_eq and m_ub:
        K = np.concatenate([_as_array(A), _as_array(C)])
    else:
        K = _as_array(A if m_eq else C) if m_eq + m_ub else np.empty((0, n))
    source = J if changing and scipy.sparse.issparse(J) else None
    plain = careful or changing or n + m_eq + m_ub < _FEWEST_FOR_BORDERS
    form = DenseKkt if plain else BorderedKkt
    return form(*compiled, control, _as_array(J), np.ascontiguousarray(K), changing, careful, source)
