"""Newton's method and the interior-point method, which factorise a linear system at each iteration."""

from dataclasses import dataclass

from fastvi._util.traits import CONIC, Trait
from fastvi.methods._tables import Tabled


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Newton(Tabled):
    """Newton's method on boxes, simplices, cones and balls. It gains from a good start.

    It has no parameters. For an affine f it guesses which bounds and rows bind, and solves the equations that
    remain. If the guesses do not settle, or on cones and balls, it takes semismooth steps with a line search.
    Any other f is linearised, and it searches towards the solution of that affine problem. If that is slow,
    interior-point and Levenberg-Marquardt steps are tried, and `Result.method` then names those.

    References
    ----------
    - M. Hintermüller, K. Ito and K. Kunisch, "The primal-dual active set strategy as a semismooth Newton
      method", 2002.
    - A. Fischer, "A special Newton-type optimization method", Optimization 24, 1992.
    - N. H. Josephy, "Newton's method for generalized equations", 1979.

    Examples
    --------
    The first equation has its root at 2. The second is positive at the bound 0, so its variable rests there.

    >>> import fastvi as fv
    >>> problem = fv.Problem(lambda x: x**3 + x - [10, -1], fv.Orthant(2))
    >>> fv.solve(problem, method=fv.methods.Newton()).x.round(3).tolist()
    [2.0, 0.0]
    """

    _name = "newton"
    _accepted = CONIC | {Trait.CONTACT}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class InteriorPoint(Tabled):
    """Mehrotra's predictor-corrector interior-point method, for a monotone f.

    It takes a few dozen iterations whatever the scaling and the start, and has no parameters. It adds
    Gondzio's correctors, and once it is clear which bounds and rows bind, Newton's steps try to finish
    exactly. The domain may consist of boxes, simplices, cones and balls.

    References
    ----------
    - S. Mehrotra, "On the implementation of a primal-dual interior point method", SIAM Journal on
      Optimization 2, 1992.
    - J. Gondzio, "Multiple centrality corrections in a primal-dual method for linear programming", 1996.
    - Y. Nesterov and M. J. Todd, "Self-scaled barriers and interior-point methods for convex programming",
      1997.

    Examples
    --------
    A constant f makes a linear programme. This one maximises x1 + 2 x2 with x1 + x2 <= 4 and 0 <= x <= 3.

    >>> import fastvi as fv
    >>> f = fv.Affine([[0, 0], [0, 0]], [-1, -2])
    >>> problem = fv.Problem(f, fv.Box(0, 3, size=2), A_ub=[[1, 1]], b_ub=[4])
    >>> fv.solve(problem, method=fv.methods.InteriorPoint()).x.round(3).tolist()
    [1.0, 3.0]
    """

    _name = "interior-point"
    _accepted = CONIC | {Trait.CONTACT}
