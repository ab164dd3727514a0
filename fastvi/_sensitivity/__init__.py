"""Derivatives of a solution with respect to the data. `linearization.py` is the way in."""

from collections.abc import Sequence
from dataclasses import dataclass

from fastvi._util.validate import Vector


class SensitivityWarning(UserWarning):
    """The warning that a derivative is one-sided, or is not the only one.

    Examples
    --------
    The solution max(-q, 0) has a kink at q = 0.

    >>> import warnings
    >>> import fastvi as fv
    >>> solver = fv.Solver(fv.Problem(fv.Affine([[1]], [0]), fv.Orthant(1)))
    >>> result = solver.solve()
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", fv.SensitivityWarning)
    ...     change = solver.sensitivity(dq=[-1])
    >>> change.degenerate, change.x.round(3).tolist()
    (True, [1.0])
    """


@dataclass(kw_only=True, eq=False)
class Sensitivity:
    """How a solution changes as the data move a little way along a direction.

    After a call of `Linearization.jvp` with many directions, each array has a row for each.

    Attributes
    ----------
    x, y, z : ndarray
        The derivatives of the solution and of the multipliers of the equality and inequality rows.
    v : sequence of ndarray
        The derivatives of the multipliers of each of the problem's `constraints`.
    degenerate : bool
        Whether the derivative may hold for this side only.
    message : str
        The text of the SensitivityWarning; empty if there was none.

    Examples
    --------
    Two plants with the marginal costs 2 x1 and x2 split each further unit of demand in the ratio 1 to 2.

    >>> import fastvi as fv
    >>> f = fv.Affine([[2, 0], [0, 1]], [0, 0])
    >>> solver = fv.Solver(fv.Problem(f, fv.Orthant(2), A_eq=[[1, 1]], b_eq=[3]))
    >>> result = solver.solve()
    >>> change = solver.sensitivity(db_eq=[1])
    >>> change.x.round(3).tolist(), change.y.round(3).tolist(), change.degenerate
    ([0.333, 0.667], [0.667], False)
    """

    x: Vector
    y: Vector
    z: Vector
    degenerate: bool
    message: str
    v: Sequence[Vector] = ()
