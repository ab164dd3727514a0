"""Lemke's complementary pivoting, for affine problems that need not be monotone."""

from dataclasses import dataclass

from fastvi._util.traits import POLYHEDRAL, Trait
from fastvi.methods._tables import Tabled


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Lemke(Tabled):
    """Lemke's method for an affine f, monotone or not, on a polyhedron. It has no parameters.

    An iteration is one pivot on a dense tableau with a row for each variable and each constraint. After a
    ray it restarts from other bases and covering vectors, and ends `stalled` when those are used up.

    References
    ----------
    - C. E. Lemke, "Bimatrix equilibrium points and mathematical programming", Management Science 11, 1965.

    Examples
    --------
    This f is not monotone, since (1, -1) . M (1, -1) = -1. It vanishes at (1, 2), the only solution.

    >>> import fastvi as fv
    >>> fv.solve_lcp([[1, 3], [0, 1]], [-7, -2], method=fv.methods.Lemke()).x.round(3).tolist()
    [1.0, 2.0]
    """

    _name = "lemke"
    _accepted = POLYHEDRAL - {Trait.NONLINEAR, Trait.NONLINEAR_CONSTRAINTS}
