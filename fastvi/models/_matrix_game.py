"""Two-player zero-sum games in mixed strategies."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from fastvi._linalg.matrices import AnyMatrix
from fastvi._util.validate import Vector
from fastvi.models._answer import Answer, require_result
from fastvi.models._curves import stored_matrix
from fastvi.operators import Affine
from fastvi.problem import Problem
from fastvi.result import Result
from fastvi.sets import Product, Simplex

# Dense storage of M's two zero blocks pays only while neither player has this many times the other's choices.
_MOST_DENSE_ASPECT = 4


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class MatrixGameAnswer(Answer):
    """The optimal mixed strategies of a zero-sum game, and its value.

    Attributes
    ----------
    row_strategy : ndarray
        The probability with which the row player picks each row.
    column_strategy : ndarray
        The probability with which the column player picks each column.
    value : float
        The row player's expected payoff under these strategies.
    gap : float
        What the two players together could gain by best responses. It bounds the error of `value`, even after
        an unfinished solve.
    status : fastvi.Status
        How the solve ended. `success` says whether that is `solved`.

    Examples
    --------
    >>> import fastvi as fv
    >>> game = fv.models.matrix_game([[2, 0], [0, 2]])
    >>> answer = game.interpret(fv.solve(game))
    >>> round(answer.value, 3), answer.gap < 1e-6
    (1.0, True)
    """

    row_strategy: Vector
    column_strategy: Vector
    value: float
    gap: float


class MatrixGame(Problem):
    """The `Problem` that `matrix_game` returns: x holds the row strategy and then the column strategy."""

    def interpret(self, result: Result) -> MatrixGameAnswer:
        """Restate a result in the terms of the game.

        Parameters
        ----------
        result : fastvi.Result
            What `fastvi.solve` returned for this problem.

        Returns
        -------
        MatrixGameAnswer
            Both strategies and the value of the game.
        """
        require_result(self, result)
        assert isinstance(self.f, Affine)
        m = self.domain._block_sizes()[0]
        rows, columns = np.split(result.x.copy(), [m])
        row_losses, column_losses = np.split(self.f(result.x), [m])
        return MatrixGameAnswer(
            status=result.status,
            row_strategy=rows,
            column_strategy=columns,
            value=float(columns @ column_losses),
            gap=max(0.0, float(-row_losses.min() - column_losses.min())),
        )


def matrix_game(payoff: Any) -> MatrixGame:
    """Build a two-player zero-sum game in mixed strategies.

    Parameters
    ----------
    payoff : array_like or sparse matrix
        `payoff[i, j]` is what the column player pays the row player when they pick row i and column j.

    Returns
    -------
    MatrixGame
        A `Problem` whose `interpret(result)` gives `row_strategy`, `column_strategy`, `value` and `gap`.

    References
    ----------
    - J. von Neumann, "Zur Theorie der Gesellschaftsspiele", Mathematische Annalen 100, 1928.

    Examples
    --------
    Playing the rows with probabilities 3/7 and 4/7 earns 1/7 against either column.

    >>> import fastvi as fv
    >>> game = fv.models.matrix_game([[3, -1], [-2, 1]])
    >>> answer = game.interpret(fv.solve(game))
    >>> answer.row_strategy.round(3).tolist(), round(answer.value, 3)
    ([0.429, 0.571], 0.143)
    """
    A = stored_matrix(payoff, "payoff")
    m, n = A.shape
    if not m or not n:
        raise ValueError(f"payoff must have at least one row and one column, but has shape {A.shape}")
    return MatrixGame(losses(A, -A), Product(Simplex(m), Simplex(n)))


def losses(A: AnyMatrix, B: AnyMatrix) -> Affine:
    """Return the f of two players with these payoffs, which is minus what each pure strategy earns."""
    m, n = A.shape
    M: Any
    if (
        isinstance(A, np.ndarray)
        and isinstance(B, np.ndarray)
        and max(m, n) <= _MOST_DENSE_ASPECT * min(m, n)
    ):
        M = np.zeros((m + n, m + n))
        M[:m, m:], M[m:, :m] = -A, -B.T
    else:
        A, B = scipy.sparse.csr_array(A), scipy.sparse.csr_array(B)
        M = scipy.sparse.block_array([[None, -A], [-B.T, None]], format="csr")
    return Affine(M, np.zeros(m + n))
