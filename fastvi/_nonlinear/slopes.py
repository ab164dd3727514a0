"""Jacobians by differences of fourth order, for equations that need the Jacobian itself to hold.

Newton's method can do with a rough Jacobian of f, but that of a constraint is a part of g. So five values on
each line give its slopes, and also the higher differences, which show whether the step suits the function.
Entries for which it does not get another step, and keep the slope that has the smaller error.

In a box, columns that share no row are found together, as in Curtis, Powell and Reid, "On the estimation of
sparse Jacobian matrices" (1974). A pattern is never trusted: one more line, along all variables at once,
tests each Jacobian that has come from it.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np
import scipy.sparse

from fastvi._core.jacobians.differences import colour
from fastvi._linalg.matrices import AnyMatrix
from fastvi._nonlinear.lines import Axes, Chords
from fastvi._util.validate import Vector

_CENTRAL, _ONE_SIDED = np.array([[-2.0], [-1], [1], [2]]), np.array([[1.0], [2], [3], [4]])  # in steps
_ROUNDING = 8  # last digits of a function's terms that a difference of five values may lose
_SMOOTH = 4  # A step is short enough if the higher differences are within this factor of those intended.
_UNRESOLVED = 0.01  # Higher differences that are this share of the lower ones leave the slope unknown.
# Steps are powers of two, which keeps x + h exact. These are the factors by which they change.
_SHORTER, _MUCH_SHORTER, _LONGER = 2.0**-4, 2.0**-8, 2.0**6
_SHORTEST, _LONGEST = 2.0**-44, 2.0**-4  # steps, beside the variable
_FAINT = 1 / 32  # A change this much smaller than the step was meant to cause has lost digits to rounding.
_OVERSIZE = 1e3  # A step that makes a function this many times its terms drowns the slope in the curvature.
_MOST_ROUNDS = 10  # of shorter steps, which reach a scale of 1e-24
_MOST_COLOURS = 200  # With longer rows a pattern saves little, and its table of columns grows large.
_MISSED = 1e-6  # the share of a row's change that its entries must explain
_AT_ONCE = 2**14  # entries of points or values for each node, which then stay in the cache
_SMALL = 10_000  # entries, up to which a dense matrix is quicker than a sparse one


class Function(Protocol):
    """A vector function that may keep its argument. `precision` is the relative error of its values."""

    precision: float

    def __call__(self, x: Vector) -> Vector: ...


class _Differences(NamedTuple):
    """For each entry: the change that one step makes to first order, to second, and beyond; and the most."""

    first: Vector
    second: Vector
    higher: Vector
    largest: Vector


def _differences(changes: Vector, central: Any) -> _Differences:
    """`changes` has a row for each of the four nodes."""
    a, b, c, d = changes
    first = np.where(central, 8 * (c - b) - (d - a), 48 * a - 36 * b + 16 * c - 3 * d) / 12
    second = np.where(central, b + c, b - 2 * a)
    third = np.where(central, (d - a) / 2 - (c - b), c - 3 * (b - a))
    fourth = np.where(central, a + d - 4 * (b + c), d - 4 * (a + c) + 6 * b)
    return _Differences(first, np.abs(second), np.abs(third) + np.abs(fourth), np.abs(changes).max(0))


def _power_of_two(values: Any) -> Any:
    """Round down, but leave zero as it is."""
    return np.ldexp(0.5 * (values > 0), np.frexp(values)[1])


class Slopes:
    """The Jacobian of a function on a domain. `pattern` is a guess at where it has entries, or None."""

    def __init__(self, function: Function, domain: Any, pattern: AnyMatrix | None = None) -> None:
        self._function, self._domain = function, domain
        self._bounds = None if domain._traits() else domain._own_bounds()
        self._pattern: Any = None
        if pattern is not None and self._bounds is not None:
            self._adopt(scipy.sparse.csr_array(pattern))

    def at(self, x: Vector, value: Vector, factor: float = 1.0) -> AnyMatrix:
        """Return the Jacobian at x, where the function has this value. `factor` varies the first steps."""
        lines = Chords(x, self._domain) if self._bounds is None else Axes(x, *self._bounds)
        if self._pattern is not None:
            entries = _Entries(self._function, lines, value, factor, self._colours, self._columns)
            if entries.explain_a_move():
                return entries.matrix()
        entries = _Entries(self._function, lines, value, factor, np.arange(lines.scale.size), None)
        if self._pattern is not None:
            self._adopt(self._pattern + entries.pattern())
        return lines.jacobian(entries.matrix())

    def _adopt(self, pattern: Any) -> None:
        """Colour the columns, and note for each colour the column that each row has in it."""
        (m, n), self._pattern = pattern.shape, None
        if np.diff(pattern.indptr).max(initial=0) > min(_MOST_COLOURS, n // 2):
            return
        square: Any = scipy.sparse.csr_array((np.ones(pattern.nnz), pattern.indices, pattern.indptr), (m, n))
        self._pattern, square = square, square.copy()
        square.resize((max(m, n),) * 2)
        by_columns = square.tocsc()
        indices = square.indptr, square.indices, by_columns.indptr, by_columns.indices
        self._colours = colour(*(np.asarray(array, np.intc) for array in indices))[:n]
        entries = self._pattern.tocoo()
        self._columns = np.full((self._colours.max() + 1, m), -1, np.intc)
        self._columns[self._colours[entries.col], entries.row] = entries.col


class _Entries:
    """The slopes at one point, for each row and line in which the function has responded.

    `columns[colour, row]` is the line to which a response belongs. Without it, each line has its own colour.
    """

    def __init__(
        self, function: Function, lines: Axes, value: Vector, factor: float, colours: Any, columns: Any
    ) -> None:
        self._function, self._lines, self._value, self._colours = function, lines, value, colours
        self._noise = _ROUNDING * function.precision
        # The fifth root of the precision balances rounding against the error of the formula.
        self._ratio = ratio = 2.0 ** np.round(np.log2(function.precision) / 5)
        self._steps, central = self._fitted(factor * ratio * lines.scale)
        found = [(np.empty(0, int), np.empty(0, int), np.empty((4, 0)))]
        for swept, changes in self._sweep(self._steps, central, self._steps != 0):
            groups, rows = np.nonzero(changes.any(1))
            owners = swept[groups] if columns is None else columns[swept[groups], rows]
            found.append((rows, owners, changes[groups, :, rows].T))
        rows, owners, changes = (np.concatenate(part, axis=-1) for part in zip(*found, strict=True))
        placed = (owners >= 0) & (self._steps[owners] != 0)
        self._complete = bool(placed.all())
        self._rows, self._owners, changes = rows[placed], owners[placed], changes[:, placed]
        with np.errstate(all="ignore"):
            differences = _differences(changes, central[self._owners])
            self._slopes = differences.first / self._steps[self._owners]
            terms = np.abs(self._slopes) * lines.extent[self._owners]
            terms[~((differences.higher <= _UNRESOLVED * np.abs(differences.first)) & (terms < np.inf))] = 0
            self._row_terms = np.abs(value) + np.bincount(self._rows, terms, value.size)
            self._terms = self._row_terms[self._rows]
            self._errors, self._wanted = self._judged(differences, self._steps[self._owners], self._terms)
            clear = np.abs(differences.first) + differences.second >= _FAINT * ratio * self._terms
        self._growing = np.zeros(self._rows.size, bool)
        self._improve(clear | (self._wanted < 1))
        if (
            self._growing.any()
        ):  # On a bound, a slope that grows without settling is infinite, as a root's is.
            self._slopes[self._growing & (np.minimum(lines.below, lines.above)[self._owners] == 0)] = np.nan

    def _fitted(self, wanted: Vector) -> tuple[Vector, Any]:
        """Return steps that stay in the domain, and which are central. The others go where there is room."""
        below, above, steps = self._lines.below, self._lines.above, _power_of_two(wanted)
        if (central := np.minimum(below, above) >= 2 * steps).all():
            return steps, central
        shortened = _power_of_two(np.minimum(steps, np.maximum(below, above) / 4))
        return np.where(central, steps, np.where(above >= below, shortened, -shortened)), central

    def _sweep(self, steps: Vector, central: Any, moving: Any) -> Iterator[tuple[Any, Vector]]:
        """Yield the colours of the lines that are to move, some at a time, with the function's changes.

        The changes are by colour, node and row.
        """
        offsets, lines = np.where(central, _CENTRAL, _ONE_SIDED) * steps, moving.nonzero()[0]
        lines = lines[self._colours[lines].argsort(kind="stable")]
        colours = self._colours[lines]
        first = np.ones(lines.size, bool)  # of its colour
        first[1:] = colours[1:] != colours[:-1]
        groups, colours = first.cumsum() - 1, colours[first]
        share = 1 + _AT_ONCE // max(self._lines.x.size, self._value.size)
        for start in range(0, colours.size, share):
            part = slice(*groups.searchsorted([start, start + share]))
            points = self._lines.points(groups[part] - start, lines[part], offsets[:, lines[part]])
            yield colours[start : start + share], self._changes(points).reshape(-1, 4, self._value.size)

    def _changes(self, points: Vector) -> Vector:
        changes = np.empty((len(points), self._value.size))
        for k, point in enumerate(points):
            changes[k] = self._function(point)
        changes -= self._value
        return changes

    def _judged(self, found: _Differences, steps: Vector, terms: Vector) -> tuple[Vector, Vector]:
        """Return a bound on each slope's error, which is infinite if unknown, and the factor for its step."""
        first, rounding = np.abs(found.first), self._noise * (terms + found.largest)
        meant = _SMOOTH * self._ratio * (self._ratio * first + found.second)
        clear = np.sqrt(self._noise) * (terms + found.largest)  # far above any noise
        known = found.higher <= np.maximum(_UNRESOLVED * (first + found.second), np.maximum(meant, clear))
        known &= np.isfinite(found.largest)
        oversize = (found.largest > _OVERSIZE * terms) & (terms > 0) & (found.second > _OVERSIZE * first)
        wanted = np.where(found.higher > meant + _ROUNDING * rounding, _SHORTER, 1.0)
        wanted[~known | (oversize & (first > 0))] = _MUCH_SHORTER
        return np.where(known, (found.higher + rounding) / np.abs(steps), np.inf), wanted

    def _improve(self, clear: Any) -> None:
        """Try longer steps on lines where no change is `clear` of rounding, and shorter ones where wanted."""
        lines, steps = self._lines, np.abs(self._steps)
        if (faint := np.bincount(self._owners, clear, steps.size)[self._owners] == 0).any():
            self._retry(faint, np.minimum(_LONGER * steps, _LONGEST * lines.scale))
            self._wanted[faint] = 1
        for _ in range(_MOST_ROUNDS):
            if not (rough := self._wanted < 1).any():
                return
            factors = np.ones(steps.size)
            np.minimum.at(factors, self._owners[rough], self._wanted[rough])
            steps = np.maximum(factors * steps, np.minimum(steps, _SHORTEST * lines.extent))
            self._retry(rough, steps)
            self._steps = np.copysign(steps, self._steps)

    def _retry(self, chosen: Any, wanted: Vector) -> None:
        """Take other steps for these entries. A new slope must be the more exact, and agree with the old."""
        entries, (steps, central) = chosen.nonzero()[0], self._fitted(wanted)
        entries = entries[np.argsort(self._colours[self._owners[entries]], kind="stable")]
        rows, owners = self._rows[entries], self._owners[entries]
        colours, changes = self._colours[owners], np.empty((4, entries.size))
        for swept, of_all in self._sweep(steps, central, np.bincount(owners, minlength=steps.size) > 0):
            part = slice(*colours.searchsorted([swept[0], swept[-1] + 1]))
            changes[:, part] = of_all[swept.searchsorted(colours[part]), :, rows[part]].T
        with np.errstate(all="ignore"):
            differences, old = _differences(changes, central[owners]), self._errors[entries]
            slopes = differences.first / steps[owners]
            errors, factors = self._judged(differences, steps[owners], self._terms[entries])
            better = (old == np.inf) | ((errors < old) & (np.abs(slopes - self._slopes[entries]) <= old))
            unsettled = differences.higher > _UNRESOLVED * (np.abs(differences.first) + differences.second)
            growing = unsettled & (np.abs(slopes) > np.abs(self._slopes[entries]))
        self._growing[entries[old == np.inf]] = growing[old == np.inf]
        self._slopes[entries[better]], self._errors[entries[better]] = slopes[better], errors[better]
        self._wanted[entries] = np.where(better, factors, 1.0)

    def explain_a_move(self) -> bool:
        """Whether the entries account for the function's change along all the lines at once."""
        if not self._complete:
            return False
        move = self._steps * np.random.default_rng(0).uniform(0.25, 0.5, self._steps.size)
        lines = np.arange(move.size)
        changes = self._changes(self._lines.points(0 * lines, lines, _ONE_SIDED * move))
        with np.errstate(all="ignore"):
            found, shares = _differences(changes, False), self._slopes * move[self._owners]
            doubts = _MISSED * np.abs(shares) + self._errors * np.abs(move[self._owners])
            predicted, doubt = (np.bincount(self._rows, part, self._value.size) for part in (shares, doubts))
            noise = found.higher + _ROUNDING * self._noise * (self._row_terms + found.largest)
            return not (np.abs(found.first - predicted) > doubt + noise).any()

    def matrix(self) -> AnyMatrix:
        shape = self._value.size, self._steps.size
        if shape[0] * shape[1] > max(_SMALL, 2 * self._rows.size):
            return scipy.sparse.csr_array((self._slopes, (self._rows, self._owners)), shape)
        matrix = np.zeros(shape)
        matrix[self._rows, self._owners] = self._slopes
        return matrix

    def pattern(self) -> AnyMatrix:
        shape = self._value.size, self._steps.size
        return scipy.sparse.csr_array((np.ones(self._rows.size), (self._rows, self._owners)), shape)
