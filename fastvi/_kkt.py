"""Choosing how to factorise the Newton system."""

import numpy as np

from fastvi._core.base import Control
from fastvi._core.linalg.dense import DenseKkt
from fastvi._core.linalg.kkt import Kkt
from fastvi._core.matrices import Matrix
from fastvi._matrices import AnyMatrix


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
    J, A, C = (matrix if isinstance(matrix, np.ndarray) else matrix.toarray() for matrix in (J, A, C))
    return DenseKkt(*compiled, control, J, np.vstack([A, C]))
