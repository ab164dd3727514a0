"""Two-player general-sum games in mixed strategies."""

from dataclasses import dataclass
from typing import Any

from fastvi._util.labels import COLUMNS, ROWS, Axis, names_of
from fastvi._util.validate import Vector
from fastvi.models._answer import Answer, require_result
from fastvi.models._curves import stored_matrix
from fastvi.models._matrix_game import losses
from fastvi.operators import Affine
from fastvi.problem import Problem
from fastvi.result import Result
from fastvi.sets import Product, Simplex


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class BimatrixGameAnswer(Answer):
    """A Nash equilibrium of a two-player game in mixed strategies, and what it pays.

    Attributes
    ----------
    row_strategy : ndarray
        The probability with which the row player picks each row.
    column_strategy : ndarray
        The probability with which the column player picks each column.
    row_payoff, column_payoff : float
        Each player's expected payoff under these strategies.
    gap : float
        What the two players together could gain by best responses, even after an unfinished solve.
    status : fastvi.Status
        How the solve ended. `success` says whether that is `solved`.

    Examples
    --------
    In the prisoner's dilemma both confess, which is the second strategy.

    >>> import fastvi as fv
    >>> game = fv.models.bimatrix_game([[3, 0], [5, 1]], [[3, 5], [0, 1]])
    >>> answer = game.interpret(fv.solve(game))
    >>> answer.row_strategy.tolist(), answer.row_payoff, answer.gap
    ([0.0, 1.0], 1.0, 0.0)
    """

    row_strategy: Vector
    column_strategy: Vector
    row_payoff: float
    column_payoff: float
    gap: float


class BimatrixGame(Problem):
    """The `Problem` that `bimatrix_game` returns: x holds the row strategy and then the column strategy."""

    def interpret(self, result: Result) -> BimatrixGameAnswer:
        """Restate a result in the terms of the game.

        Parameters
        ----------
        result : fastvi.Result
            What `fastvi.solve` returned for this problem.

        Returns
        -------
        BimatrixGameAnswer
            Both strategies and both payoffs.
        """
        require_result(self, result)
        assert isinstance(self.f, Affine)
        m = self.domain._block_sizes()[0]
        x, earned = result.x.copy(), 0.0 - self.f(result.x)
        rows, columns, by_row, by_column = x[:m], x[m:], earned[:m], earned[m:]
        return BimatrixGameAnswer(
            status=result.status,
            row_strategy=rows,
            column_strategy=columns,
            row_payoff=float(rows @ by_row),
            column_payoff=float(columns @ by_column),
            gap=float(rows @ (by_row.max() - by_row) + columns @ (by_column.max() - by_column)),
        )


def bimatrix_game(A: Any, B: Any) -> BimatrixGame:
    """Build a two-player game in mixed strategies, in which both players maximise.

    Parameters
    ----------
    A, B : array_like or sparse matrix
        `A[i, j]` is the row player's payoff, and `B[i, j]` the column player's, when they pick row i and
        column j. If both are DataFrames, B is put in the order of A.

    Returns
    -------
    BimatrixGame
        A `Problem` whose `interpret(result)` gives `row_strategy`, `column_strategy`, `row_payoff`,
        `column_payoff` and `gap`. With DataFrames, its `names` are ("row", label) and ("column", label).

    Notes
    -----
    Every such game has an equilibrium, and most have several. `fastvi.solve` finds one of them by Lemke and
    Howson's method, and always the same one. An `x0` that is near an equilibrium leads to that one.

    References
    ----------
    - C. E. Lemke and J. T. Howson, "Equilibrium points of bimatrix games", Journal of the Society for
      Industrial and Applied Mathematics 12, 1964.

    Examples
    --------
    A worker shirks or works, and the employer inspects or not. Each mixes to leave the other indifferent.

    >>> import fastvi as fv
    >>> game = fv.models.bimatrix_game([[0, 4], [3, 3]], [[-1, -4], [1, 2]])
    >>> answer = game.interpret(fv.solve(game))
    >>> answer.row_strategy.round(3).tolist(), answer.column_strategy.round(3).tolist()
    ([0.25, 0.75], [0.25, 0.75])
    """
    rows, columns = Axis(), Axis()
    A = stored_matrix(rows.fit(columns.fit(A, "A", COLUMNS), "A", ROWS), "A")
    B = stored_matrix(rows.fit(columns.fit(B, "B", COLUMNS), "B", ROWS), "B")
    m, n = A.shape
    if not m or not n:
        raise ValueError(f"A must have at least one row and one column, but has shape {A.shape}")
    if B.shape != A.shape:
        hint = "; its rows too are the row player's, so transpose it" if B.shape == (n, m) else ""
        raise ValueError(f"B must have the shape of A, {A.shape}, but has shape {B.shape}{hint}")
    return BimatrixGame(losses(A, B), Product(Simplex(m), Simplex(n)), names=_names(rows, columns, m, n))


def _names(rows: Axis, columns: Axis, m: int, n: int) -> list[tuple[str, Any]] | None:
    """Name the strategies by their labels, unless there are none or some repeat."""
    of_rows, of_columns = names_of(rows.known), names_of(columns.known)
    if of_rows is of_columns is None:
        return None
    names = [("row", label) for label in of_rows or range(m)]
    names += [("column", label) for label in of_columns or range(n)]
    return names if len(set(names)) == m + n else None
