"""A report on a problem at a point, for finding the mistake in a model."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from fastvi._core.base import Control
from fastvi._core.jacobians.differences import Differencing
from fastvi._core.jacobians.jacobian import update_at
from fastvi._core.jacobians.probing import probed_pattern
from fastvi._diagnosis.dependence import find_dependence
from fastvi._diagnosis.errors import Point, magnitudes, relative_errors, residuals, sizes_of, worst_first
from fastvi._diagnosis.naming import Naming, listed
from fastvi._diagnosis.probe import JacobianTest, Probe, without_non_finite
from fastvi._forms.jacobian import known_pattern
from fastvi._forms.points import plain_point
from fastvi._linalg.matrices import AnyMatrix, is_matrix_free
from fastvi._util.validate import Vector
from fastvi.operators import Affine
from fastvi.problem import Problem
from fastvi.result import Result

JAC_IS_RIGHT = "Finite differences found no fault in jac."

_MOST_SHOWN = 10  # a printed table or list is cut to this length, to stay readable
_NEGLIGIBLE = 1e-12  # a smaller relative error is only rounding
_BAD_SPREAD = 1e6  # two rows, or columns, are badly scaled if their largest entries differ by this factor
# Projecting a point of the domain can move it by rounding. It was outside only if an entry moves by more than
# the first share of itself plus the second share of the largest entry.
_MOVED_RELATIVE, _MOVED_ABSOLUTE = 1e-9, 1e-12
# These keep a report cheap, since f may be slow.
_MOST_DIFFERENCES = 2000  # a Jacobian is estimated only if it takes at most this many evaluations of f
_MOST_ONE_BY_ONE = 200  # up to this many variables, every column of jac is compared
_MOST_COMPARISONS = 200  # with more variables, the search for wrong entries ends after this many comparisons


class Failing(NamedTuple):
    """An equation or row that does not hold. `relative` is its residual over the size of its terms."""

    name: str
    residual: float
    relative: float


class Mismatch(NamedTuple):
    """An entry of jac, and its value by differences. If only the equation is known, the rest is None."""

    equation: str
    variable: str | None
    jac: float | None
    differences: float | None


@dataclass(kw_only=True, repr=False, eq=False)
class Diagnosis:
    """What `diagnose` found. Print it, or read its lists, which are empty where all is well.

    Attributes
    ----------
    residual : float
        The max-norm of the problem's residual at the point.
    worst : list of named tuples
        The equations and rows that are furthest from holding, the worst first. Each has a `name`, a
        `residual`, and in `relative` that residual over the size of its terms.
    not_finite : list of str
        The equations, and the rows of `jac`, that hold NaN or infinity.
    empty_rows : list of str
        The equations and rows that depend on no variable at the point.
    empty_columns : list of str
        The variables on which nothing depends at the point.
    dependent : list of str
        The equations of which one, to first order at the point, follows from the others or contradicts them.
    undetermined : list of str
        The variables that can move together without changing any equation, to first order at the point.
    scaling : list of str
        A sentence on each pair of equations, variables or rows whose coefficients differ vastly in size.
    mismatches : list of named tuples
        The entries in which `jac` differs from finite differences. Each has an `equation`, a `variable`, and
        the two values `jac` and `differences`. If only the equation is known, the rest are None.
    notes : list of str
        What else was checked, assumed or left out.

    Examples
    --------
    The second equation is the constant 1, and nothing depends on the second variable.

    >>> import fastvi as fv
    >>> problem = fv.Problem(fv.Affine([[1, 0], [0, 0]], [-2, 1]), fv.Reals(2))
    >>> report = fv.diagnose(problem, [2, 0])
    >>> report.residual, report.empty_rows, report.empty_columns
    (1.0, ['equation 1'], ['variable 1'])
    """

    residual: float
    worst: list[Failing] = field(default_factory=list)
    not_finite: list[str] = field(default_factory=list)
    empty_rows: list[str] = field(default_factory=list)
    empty_columns: list[str] = field(default_factory=list)
    dependent: list[str] = field(default_factory=list)
    undetermined: list[str] = field(default_factory=list)
    scaling: list[str] = field(default_factory=list)
    mismatches: list[Mismatch] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update({"dependent": [], "undetermined": []} | state)  # older pickles lack these

    def __repr__(self) -> str:
        parts = [f"The residual is {self.residual:.2e}."]
        if self.worst:
            lines = [(name, f"{residual:.2e}", f"{error:.2e}") for name, residual, error in self.worst]
            parts.append(_table(("Furthest from holding", "residual", "relative"), lines))
        for title, names in (
            ("Not finite", self.not_finite),
            ("Empty rows of the Jacobian, which depend on no variable here", self.empty_rows),
            ("Empty columns of the Jacobian, on which nothing depends here", self.empty_columns),
            ("Dependent equations, of which one repeats or contradicts the others here", self.dependent),
            ("Undetermined variables, which can move together and change no equation", self.undetermined),
        ):
            if names:
                parts.append(f"{title}: {listed(names.__getitem__, range(len(names)), _MOST_SHOWN)}.")
        parts += [f"Bad scaling: {text}" for text in self.scaling]
        if self.mismatches:
            entries = [
                (equation, "", "")
                if variable is None
                else (f"{equation}, {variable}", f"{a:.6g}", f"{b:.6g}")
                for equation, variable, a, b in self.mismatches
            ]
            parts.append(_table(("jac differs from finite differences in", "jac", "differences"), entries))
        return "\n\n".join(parts + self.notes)


def diagnose(problem: Problem, x_or_result: ArrayLike | Result) -> Diagnosis:
    """Report what is wrong at a point, and what in the problem may be the cause.

    Parameters
    ----------
    problem : Problem
        Its f and jac are evaluated at and near the point, and only within the domain.
    x_or_result : vector or Result
        The point, which is projected onto the domain. With a vector the multipliers are zero.

    Returns
    -------
    Diagnosis
        Print it. It names the equations and rows that are furthest from holding and those that are not
        finite, the empty rows and columns of the Jacobian, what else makes it singular, bad scaling, and the
        entries in which `jac` differs from finite differences.

    Examples
    --------
    This `jac` has the wrong sign in its second row.

    >>> import fastvi as fv
    >>> problem = fv.Problem(
    ...     lambda x: 2 * x - 1, fv.Reals(2), jac=lambda x: [[2, 0], [0, -2]], names=["price", "wage"]
    ... )
    >>> (wrong,) = fv.diagnose(problem, [1, 1]).mismatches
    >>> wrong.equation, round(wrong.jac, 3), round(wrong.differences, 3)
    ("equation 'wage'", -2.0, 2.0)
    """
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a fastvi.Problem, not {type(problem).__name__}")
    structure = problem._structure()
    plain, naming = problem._plain(), Naming(structure)
    given, y, z = plain_point(structure, x_or_result, "x_or_result")
    x, probe = plain.domain.project(given), Probe(plain)
    with np.errstate(all="ignore"):
        point = Point(x, y, z, probe.value(x))
        absolute, finite = residuals(plain, point), np.isfinite(point.fun)
        report = Diagnosis(residual=float(np.abs(absolute).max()))
        report.not_finite = [naming.equation(i) for i in np.flatnonzero(~finite)]
        if not np.allclose(x, given, rtol=_MOVED_RELATIVE, atol=_MOVED_ABSOLUTE * np.abs(given).max()):
            report.notes.append("The point is outside the domain, so this report is on its projection.")
        if not isinstance(x_or_result, Result) and y.size + z.size:
            report.notes.append("The multipliers of the rows were taken as zero; a Result has its own.")

        J = probe.jacobian(x)
        estimated = J is None
        if estimated and finite.all():
            J = _by_differences(plain, x)
        if J is None:
            slopes = np.nan_to_num(probe.terms(x, point.fun), posinf=0.0)
            report.notes.append("The Jacobian was not examined: there is no jac, and none can be estimated.")
        else:
            report.notes += _suspects(naming, J, point)
            _examine(report, naming, plain, J, estimated)
            if not report.not_finite:
                _examine_rank(report, naming, plain, J, point)
            slopes = magnitudes(J, sizes_of(x))

        errors = relative_errors(plain, point, slopes)
        for i in worst_first(errors, absolute)[:_MOST_SHOWN]:
            if errors[i] > _NEGLIGIBLE:
                report.worst.append(Failing(naming.equation(i), float(absolute[i]), float(errors[i])))
        if plain.jac is not None and not isinstance(plain.f, Affine):
            report.mismatches = _mismatches(naming, JacobianTest(probe, x))
            if not report.mismatches:
                report.notes.append(JAC_IS_RIGHT)
    return report


def _by_differences(plain: Problem, x: Vector) -> AnyMatrix | None:
    """Estimate the Jacobian as Newton's method would, or return None if that is impossible or costly."""
    structure = plain._structure()
    if not structure.is_polyhedron():
        return None
    model, polyhedron, pattern = plain._compile(Control()), structure.polyhedron(), known_pattern(plain)
    if pattern is None and plain.size > _MOST_DIFFERENCES:
        pattern = probed_pattern(model, polyhedron, x)
        model.control.reraise()
    scheme = Differencing(model, polyhedron, pattern)
    return update_at(scheme.jacobian(), x) if scheme.cost <= _MOST_DIFFERENCES else None


def _examine(report: Diagnosis, naming: Naming, plain: Problem, J: AnyMatrix, estimated: bool) -> None:
    """Report empty rows and columns, bad scaling, and entries that are not finite, which become zero."""
    unusable = ~np.isfinite(_largest(J, 1))
    of_rows, of_columns = _largest(without_non_finite(J), 1), _largest(J, 0)
    stored = [A for A in (plain.A_eq, plain.A_ub) if not is_matrix_free(A)]
    # A variable that enters a row takes part through its multiplier, as in a linear programme.
    idle = np.full(plain.size, len(stored) == 2) & ~unusable
    for A in stored:
        idle &= _largest(A, 0) == 0
    lower, upper = plain.domain._own_bounds()
    report.empty_rows = [naming.equation(i) for i in np.flatnonzero(idle & (of_rows == 0))]
    idle &= (lower < upper) | (not estimated)  # differences cannot move a fixed variable
    report.empty_columns = [naming.variable(i) for i in np.flatnonzero(idle & (of_columns == 0))]
    report.scaling = [*_spread(of_rows, naming.equation), *_spread(of_columns, naming.variable)]
    if len(stored) == 2:
        of_linear_rows = np.concatenate([_largest(A, 1) for A in stored])
        report.empty_rows += dict.fromkeys(naming.row(j) for j in np.flatnonzero(of_linear_rows == 0))
        report.scaling += _spread(of_linear_rows, naming.row)
    report.not_finite += [f"the row of jac for {naming.equation(i)}" for i in np.flatnonzero(unusable)]


def _suspects(naming: Naming, J: AnyMatrix, point: Point) -> Iterator[str]:
    """Yield a sentence on the variables that may be outside the domain of a logarithm or a power."""
    if not (rows := np.flatnonzero(~np.isfinite(point.fun) | ~np.isfinite(_largest(J, 1)))).size:
        return
    slopes = _largest(J[rows] if isinstance(J, np.ndarray) else scipy.sparse.csr_array(J)[rows], 0)
    for suspected in (~np.isfinite(slopes), slopes != 0):
        if columns := np.flatnonzero(suspected & (point.x <= 0)).tolist():
            names = listed(lambda j: f"{naming.variable(j)} at {point.x[j] + 0.0:.6g}", columns)
            yield f"What is not finite depends on {names}. Try a start, or a lower bound, above zero."
            return


def _examine_rank(report: Diagnosis, naming: Naming, plain: Problem, J: AnyMatrix, point: Point) -> None:
    """Report what makes a square system singular, apart from its empty rows and columns.

    With rows or a penalty a singular Jacobian is nothing unusual, as a linear programme shows.
    """
    if point.y.size + point.z.size or plain.penalty is not None or not plain._structure().is_box():
        return
    lower, upper = plain.domain._own_bounds()
    # A variable that f presses against its bound is determined, and its equation need not hold.
    loose = ((point.x > lower) | (point.fun < 0)) & ((point.x < upper) | (point.fun > 0)) & (lower < upper)
    equations, variables = (np.flatnonzero(loose & (_largest(J, axis) > 0)) for axis in (1, 0))
    if (found := find_dependence(J, point.x, equations, variables)) is None:
        report.notes.append("The Jacobian is too large to be searched for dependent equations.")
        return
    report.dependent = list(dict.fromkeys(map(naming.equation, found.equations)))
    report.undetermined = list(dict.fromkeys(map(naming.variable, found.variables)))
    if found.scalable:
        report.notes.append(
            "The undetermined variables can all be multiplied by one number. If they are prices and incomes, "
            "fix one as the numeraire and leave out one of the dependent equations."
        )


def _largest(matrix: AnyMatrix, axis: int) -> Vector:
    """Return the largest magnitudes along an axis."""
    if 0 in matrix.shape:
        return np.zeros(matrix.shape[1 - axis])
    if isinstance(matrix, np.ndarray):
        return np.maximum(matrix.max(axis), -matrix.min(axis))
    entries, largest = scipy.sparse.coo_array(matrix), np.zeros(matrix.shape[1 - axis])
    np.maximum.at(largest, entries.row if axis else entries.col, np.abs(entries.data))
    return largest


def _spread(largest: Vector, name: Any) -> Iterator[str]:
    """Yield a sentence on the two extremes of `largest`, if they are far enough apart to be bad scaling."""
    if (used := np.flatnonzero(largest)).size:
        low, high = used[largest[used].argmin()], used[largest[used].argmax()]
        if largest[high] >= _BAD_SPREAD * largest[low]:
            yield (
                f"the largest coefficient is {largest[high]:.1e} for {name(high)}, but {largest[low]:.1e} "
                f"for {name(low)}. Try units that bring them closer."
            )


def _mismatches(naming: Naming, test: JacobianTest) -> list[Mismatch]:
    """Find the wrong entries of jac, by halving each range of variables that shows a difference."""
    n, suspects = test.x.size, test.compare().wrong
    ranges = [(0, n)] if suspects.size else []
    if n <= _MOST_ONE_BY_ONE:  # a small entry can hide among the others of its row
        ranges = [(j, j + 1) for j in reversed(range(n))]
    found, explained, indices = [], set(), np.arange(n)
    for _ in range(_MOST_COMPARISONS):
        if not ranges:
            break
        start, stop = ranges.pop()
        move, predicted, measured, wrong = test.compare((start <= indices) & (indices < stop))
        if stop - start > 1:
            middle = (start + stop) // 2
            ranges += [(middle, stop), (start, middle)] * bool(wrong.size)
        elif np.count_nonzero(move) == 1:  # on a simplex or a curved boundary, others must move too
            for i in wrong:
                values = float(predicted[i] / move[start]) + 0.0, float(measured[i] / move[start]) + 0.0
                found.append(Mismatch(naming.equation(i), naming.variable(start), *values))
            explained.update(wrong.tolist())
    return found + [Mismatch(naming.equation(i), None, None, None) for i in suspects if i not in explained]


def _table(header: tuple[str, str, str], lines: list[tuple[str, str, str]]) -> str:
    rows = [header, *((f"  {name}", a, b) for name, a, b in lines[:_MOST_SHOWN])]
    width = max(len(row[0]) for row in rows)
    text = [f"{name:<{width}}{a:>14}{b:>14}".rstrip() for name, a, b in rows]
    return "\n".join(text + [f"  and {len(lines) - _MOST_SHOWN:,} more"] * (len(lines) > _MOST_SHOWN))
