"""Choosing how to factorise the Newton system."""

from typing import Any

import numpy as np

from fastvi._core.base import Control
from fastvi._core.linalg.dense import DenseKkt
from fastvi._core.linalg.kkt import Kkt
from fastvi._core.linalg.schur import SchurKkt
from fastvi._core.linalg.schur_rows import RowPlan, compress
from fastvi._core.matrices import Matrix
from fastvi._matrices import AnyMatrix, diagonal_of


def _rows(matrix: AnyMatrix) -> tuple[Any, Any, Any]:
    if isinstance(matrix, np.ndarray):
        return tuple(compress(matrix))
    matrix = matrix.tocsr()
    return matrix.indptr, matrix.indices, matrix.data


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
    diagonal = None if careful or changing else diagonal_of(J)
    if diagonal is not None and diagonal.min() >= 0:
        plan = RowPlan(diagonal.size, _rows(A), _rows(C))
        if plan.coupled**2 * (plan.apart + plan.coupled / 3) <= 1500 * (plan.entries + plan.n):
            return SchurKkt(*compiled, control, diagonal, plan)
    J, A, C = (matrix if isinstance(matrix, np.ndarray) else matrix.toarray() for matrix in (J, A, C))
    return DenseKkt(*compiled, control, J, np.vstack([A, C]))
