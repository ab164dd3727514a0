"""The derivatives at one answer, in terms of the user's own data.

The data's rates of change, and gradients in them, lie end to end in one vector, in the order of `NAMES`.
"""

from typing import Any

import numpy as np

from fastvi._core.linalg.response import Doubt
from fastvi._sensitivity.curved import Entries, joined
from fastvi._sensitivity.directional import Directional
from fastvi._sensitivity.faces import NotFoundError
from fastvi._sensitivity.least_squares import LeastSquares
from fastvi._sensitivity.polish import Kept, Location, Point
from fastvi._sensitivity.tangent import box_variables
from fastvi._util.traits import Trait
from fastvi._util.validate import Vector
from fastvi.problem import Problem

NAMES = ("q", "b_eq", "b_ub", "lower", "upper", "mu", "f")  # the last two are those of a contact problem
# These follow the bits of `Doubt`. The answer was far from the exact solution, or none was found near it.
MOVED, ROUGH = 2 * Doubt.UNSOLVED, 4 * Doubt.UNSOLVED


class Derivatives:
    """The work that all products share. The data are taken to have the relative error `noise`.

    An answer that is nearly exact serves the linear products even if it cannot be polished, as happens where
    the problem is singular. Only the one-sided derivatives, which need an exact solution, then insist.
    """

    def __init__(self, problem: Problem, start: Point, kept: Kept = None, noise: float = 0.0) -> None:
        self.structure, self._plain = problem._structure(), problem._plain()
        self._start, self._kept, self._noise = start, kept, noise
        n, m_eq, m_ub = self.structure.sizes
        law: Any = problem.f if Trait.CONTACT in self.structure.traits else None
        extra = (0, 0) if law is None else (law.mu.size, 0 if law.H is None else law.f.size)
        self.sizes = dict(zip(NAMES, (n, m_eq, m_ub, n, n, *extra), strict=True))
        self._ends = np.cumsum(list(self.sizes.values()))
        self._obstacle: NotFoundError | None = None  # to an exact solution
        self._careful = self._insisted = self._rough = False
        location = self._new_location()
        try:
            location.polish(insist=False)
        except NotFoundError as error:
            self._obstacle, self._rough = error, not location.stay()
        self._adopt(location)
        if self._rough:
            self._insist()

    def _new_location(self) -> Location:
        return Location(self._plain, self._start, self._noise, self._kept, self._careful)

    def _insist(self) -> None:
        """Polish with the help of the general methods and, failing that, with a factor that pivots too."""
        self._insisted, location = True, self._new_location()
        try:
            location.polish(insist=True)
        except NotFoundError as error:
            self._obstacle = self._obstacle and error
            if self._take_care():
                self._insist()
        else:
            self._obstacle, self._rough = None, False
            self._adopt(location)

    def _take_care(self) -> bool:
        """Make later factors pivot, and return whether that is a change."""
        changes, self._careful = not (self._careful or self._location.faces.face.pivots), True
        return changes

    def _adopt(self, location: Location) -> None:
        self._location, self._directional = location, Directional(location, self._careful)
        self._least_squares: LeastSquares | None = None
        problem, boxed = location.faces.problem, np.flatnonzero(box_variables(self.structure))
        n, m_eq, size = problem.size, problem.b_eq.size, location.own.size
        _, own_eq, own_ub = self.structure.sizes
        offsets = np.concatenate(
            [np.arange(self.sizes["q"]), n + np.arange(own_eq), n + m_eq + np.arange(own_ub)]
        )
        places = np.concatenate([offsets, size + boxed, size + n + boxed])
        columns = np.concatenate([np.arange(offsets.size), self._ends[2] + boxed, self._ends[3] + boxed])
        entries = Entries(places, columns, np.ones(places.size))
        if location.tangent.friction is not None:
            entries = joined([entries, location.tangent.contact_rates(self._ends[4:], size)])
        self._rates, self._length = entries, size + 2 * n  # the matrix that gives the standard form's rates

    def _standard_rates(self, rates: Vector) -> Any:
        return np.bincount(self._rates.rows, self._rates.values * rates[self._rates.columns], self._length)

    def by_name(self, data: Vector) -> dict[str, Vector]:
        """Split rates or gradients, which lie on the last axis."""
        return dict(zip(NAMES, np.split(data, self._ends[:-1], axis=-1), strict=True))

    def point(self) -> Point:
        """Return the plain problem's point at which the derivatives are taken."""
        return self._location.split(self._location.active.w)

    def bodies(self) -> Vector:
        """Return the global velocities of a contact problem there."""
        return self._location.active.w[self.sizes["q"] :][: self.sizes["f"]]

    # One-sided derivatives

    def along(self, rates: Vector) -> tuple[Point, int]:
        """Return the derivative of the plain problem's point, with NaN where it jumps, and the doubts."""
        if self._obstacle is not None and not self._insisted:
            self._insist()
        if self._obstacle is not None:
            raise ValueError(*self._obstacle.args)
        if self._is_undecided():
            raise ValueError(
                "the solution is degenerate at the apex of a cone, where a one-sided derivative cannot be "
                "found; if the tolerance was loose, solve more accurately"
            )
        kept_on_kinks, at_kink = self._stopped_by_kinks(rates)
        try:
            change = self._directional.along(self._standard_rates(kept_on_kinks))
        except NotFoundError as error:
            if not self._take_care():
                raise ValueError(*error.args) from None
            self._insist()
            return self.along(rates)
        doubts = change.doubts | MOVED * self._location.moved | Doubt.DEGENERATE * at_kink
        return self._location.split(change.w), doubts

    def _is_undecided(self) -> bool:
        flat = self._location.tangent.flat
        return flat is not None and bool(flat.undecided)

    def _stopped_by_kinks(self, rates: Vector) -> tuple[Vector, bool]:
        """A kink that lies on a bound may hold its variable when that bound recedes.

        This returns the rates without those retreats, and whether any such bound moves at all.
        """
        penalty, n, active = self.structure.penalty, self.sizes["q"], self._location.active
        pieces: Any = None if penalty is None else penalty._pieces(n)
        if pieces is None:
            return rates, False
        rates, (kink, left, right) = rates.copy(), pieces
        holds = (active.w[:n] == kink) & (np.abs(active.F[:n]) < right - left) & box_variables(self.structure)
        lower, upper = (self.by_name(rates)[name] for name in ("lower", "upper"))
        below, above = holds & (active.sides[:n] < 0), holds & (active.sides[:n] > 0)
        moves = bool(lower[below].any() or upper[above].any())
        lower[below], upper[above] = np.maximum(lower[below], 0), np.minimum(upper[above], 0)
        return rates, moves

    # The linear products, which are each other's transposes at every solution

    def forward(self, rates: Vector) -> tuple[Point, int]:
        dw, doubts = self._product(False, self._standard_rates(rates))
        return self._location.split(dw), doubts

    def reverse(self, x: Vector, y: Vector, z: Vector) -> tuple[Vector, int]:
        """Return the gradient in the data, given that in the plain problem's point, and the doubts."""
        w = np.zeros(self._location.own.size)
        w[self._location.own] = np.concatenate([x, -y, z])
        gradient, doubts = self._product(True, w)
        rows, columns, values = self._rates
        summed: Any = np.bincount(columns, values * gradient[rows], self._ends[-1])
        return summed, doubts

    def _product(self, transpose: bool, given: Vector) -> tuple[Vector, int]:
        location, response = self._location, self._location.active.response
        if self._least_squares is None:
            product, solved = response.product(transpose, given)
            if not solved:
                self._least_squares = LeastSquares(location.faces, response.free_unknowns, location.noise)
        doubts = response.doubts
        if self._least_squares is not None:
            product, solved = response.product(transpose, given, self._least_squares)
            many = doubts & (Doubt.MANY_SOLUTIONS | Doubt.MANY_MULTIPLIERS) or Doubt.MANY_SOLUTIONS
            doubts = doubts & Doubt.DEGENERATE | many * self._least_squares.singular
            doubts |= Doubt.UNSOLVED * (not solved)
        doubts |= Doubt.DEGENERATE * self._is_undecided() | MOVED * location.moved | ROUGH * self._rough
        return product, doubts
