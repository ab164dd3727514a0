"""`linearize`: the checks of its arguments, and its answers in the user's terms."""

import pickle
import threading
import warnings
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from fastvi._core.linalg.response import Doubt
from fastvi._forms.points import plain_point
from fastvi._friction import CoulombLaw
from fastvi._linalg.matrices import AnyMatrix
from fastvi._sensitivity import Sensitivity, SensitivityWarning
from fastvi._sensitivity.derivatives import Derivatives
from fastvi._sensitivity.friction import is_one_triangle
from fastvi._sensitivity.gradient import Gradient, OuterProducts
from fastvi._sensitivity.notes import linear_note, one_sided_note
from fastvi._sensitivity.polish import Kept
from fastvi._sensitivity.tangent import require_derivatives
from fastvi._util.labels import COLUMNS, ROWS, Axis, Known
from fastvi._util.validate import Vector, as_real_array, as_vector, require_finite
from fastvi.operators import Affine
from fastvi.problem import Problem
from fastvi.result import Result

_Argument = tuple[Any, int, Known]  # a value or None, its length, and its labels


def linearize(problem: Problem, result: Result) -> "Linearization":
    """Return the derivatives of a solution with respect to the problem's data.

    This polishes a copy of the answer to rounding error, and factorises one matrix there. Each product then
    costs a few solves with that factor.

    Parameters
    ----------
    problem : Problem
        Any problem without a `CustomSet`, a `CustomPenalty` or a LinearOperator. Its matrices are shared,
        not copied.
    result : Result
        A solution of it, by any method and at any tolerance.

    Returns
    -------
    Linearization
        Its `jvp` gives the solution's change along a direction, and its `vjp` the gradient of a number.

    Raises
    ------
    ValueError
        If the solve failed, or the problem is of a kind that has no derivative.

    See Also
    --------
    - `fastvi.jax` and `fastvi.torch` give the same derivatives to those frameworks.

    Examples
    --------
    Two plants with the marginal costs 2 x1 and x2 meet a demand of 3. The first makes a third of it.

    >>> import fastvi as fv
    >>> problem = fv.Problem(fv.Affine([[2, 0], [0, 1]], [0, 0]), fv.Orthant(2), A_eq=[[1, 1]], b_eq=[3])
    >>> d = fv.linearize(problem, fv.solve(problem))
    >>> d.jvp(db_eq=[1]).x.round(3).tolist()
    [0.333, 0.667]
    >>> gradient = d.vjp([1, 0])
    >>> gradient.b_eq.round(3).tolist(), gradient.q.round(3).tolist()
    ([0.333], [-0.333, 0.333])
    """
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a fastvi.Problem, not {type(problem).__name__}")
    if not isinstance(result, Result):
        raise TypeError(f"result must be a fastvi.Result, not {type(result).__name__}")
    if not result.success:
        raise ValueError(f"result must be a solution, but its solve ended as {result.status}")
    return Linearization._of(problem, result, None, "linearize")


class Linearization:
    """The derivatives of one solution, as `linearize` returns them. Threads may share it, and take turns.

    Examples
    --------
    The rows of the identity give the whole Jacobian of x in q, which is minus the inverse of M.

    >>> import fastvi as fv
    >>> problem = fv.Problem(fv.Affine([[1, 1], [0, 2]], [-2, -2]), fv.Orthant(2))
    >>> (fv.linearize(problem, fv.solve(problem)).vjp([[1, 0], [0, 1]]).q.round(3) + 0).tolist()
    [[-1.0, 0.5], [0.0, -0.5]]
    """

    _problem: Problem
    _derivatives: Derivatives
    _lock: threading.Lock

    @classmethod
    def _of(cls, problem: Problem, result: Result, kept: Kept, caller: str) -> "Linearization":
        problem._expect(result)
        self, structure = cls(), problem._structure()
        require_derivatives(structure, caller)
        self._problem, self._lock = problem, threading.Lock()
        self._derivatives = Derivatives(problem, plain_point(structure, result, "result"), kept)
        return self

    def jvp(
        self,
        *,
        dq: ArrayLike | None = None,
        db_eq: ArrayLike | None = None,
        db_ub: ArrayLike | None = None,
        dlower: ArrayLike | None = None,
        dupper: ArrayLike | None = None,
        dmu: ArrayLike | None = None,
        df: ArrayLike | None = None,
    ) -> Sensitivity:
        """Return the derivative of the solution as the data move along a direction, or along each of many.

        Each argument is a vector, or has a row for each direction. One that is left out is zero.

        Parameters
        ----------
        dq : array_like, optional
            The rate of change of a constant that is added to f, or of the q or w of a contact problem.
        db_eq, db_ub : array_like, optional
            The rates of change of the right sides.
        dlower, dupper : array_like, optional
            Those of the bounds. They count only for the variables of boxes.
        dmu, df : array_like, optional
            Those of a contact problem's coefficients of friction, and of the f of its global form.

        Returns
        -------
        Sensitivity
            The derivatives of x and of the multipliers, with a row for each direction if there are many. At a
            degenerate solution they are one-sided, and come with a SensitivityWarning.

        Raises
        ------
        ValueError
            If there is no derivative along a direction, because the solution jumps or vanishes.
        """
        given = {"q": dq, "b_eq": db_eq, "b_ub": db_ub, "lower": dlower, "upper": dupper, "mu": dmu, "f": df}
        answer = self._along(given, many=True)
        if answer.message:
            warnings.warn(answer.message, SensitivityWarning, stacklevel=2)
        return answer

    def _along(self, given: dict[str, Any], many: bool) -> Sensitivity:
        """Do that without the warning. Unless there may be `many` directions, a matrix is refused."""
        derivatives, structure = self._derivatives, self._derivatives.structure
        labels = dict(zip(("q", "b_eq", "b_ub"), structure.labels, strict=True))
        labels |= {
            "lower": labels["q"],
            "upper": labels["q"],
            "f": getattr(self._problem.f, "dof_labels", ()),
        }
        arguments = {
            f"d{name}": (given.get(name), size, labels.get(name, ()))
            for name, size in derivatives.sizes.items()
        }
        rates = np.concatenate(_checked(arguments, many), axis=-1)
        points, doubts = [np.empty((*rates.shape[:-1], size)) for size in structure.plain_sizes], 0
        with self._lock:
            for k in np.ndindex(rates.shape[:-1]):
                try:
                    (points[0][k], points[1][k], points[2][k]), found = derivatives.along(rates[k])
                except ValueError as error:
                    if k:
                        error.add_note(f"This is direction {k[0]}.")
                    raise
                doubts |= found
        note = one_sided_note(doubts, any(np.isnan(part).any() for part in points))
        x, y, z, v = structure.split(*points)
        return Sensitivity(x=x, y=y, z=z, v=v or (), degenerate=bool(doubts & Doubt.DEGENERATE), message=note)

    def vjp(
        self,
        x_bar: ArrayLike | None,
        y_bar: ArrayLike | None = None,
        z_bar: ArrayLike | None = None,
        *,
        v_bar: list[ArrayLike | None] | None = None,
    ) -> Gradient:
        """Return the gradient of a number in the problem's data, given its gradient in the solution.

        Each argument is a vector, or has a row for each of many numbers. None is zero.

        Parameters
        ----------
        x_bar : array_like or None
            The number's gradient in x.
        y_bar, z_bar : array_like, optional
            Its gradients in the multipliers of the equality and inequality rows.
        v_bar : list of array_like, optional
            Its gradient in the multipliers of each of the problem's `constraints`.

        Returns
        -------
        Gradient
            It is always finite. At a degenerate solution, whatever touches counts as binding. If the solution
            or its multipliers are not unique, it is the least-squares gradient. Either comes with a
            SensitivityWarning.
        """
        derivatives, structure = self._derivatives, self._derivatives.structure
        sizes = structure.constraint_sizes()
        if v_bar is not None and (not isinstance(v_bar, list | tuple) or len(v_bar) != len(sizes)):
            raise ValueError(f"v_bar must be a list with an array for each of the {len(sizes)} constraints")
        own = zip((x_bar, y_bar, z_bar), structure.sizes, structure.labels, strict=True)
        arguments: dict[str, _Argument] = dict(zip(("x_bar", "y_bar", "z_bar"), own, strict=True))
        arguments |= {f"v_bar[{k}]": (v_bar[k] if v_bar else None, size, ()) for k, size in enumerate(sizes)}
        x, y, z, *v = _checked(arguments, many=True)
        x, y, z = structure.plain_gradient(x, y, z, v)
        gradients, doubts = np.empty((*x.shape[:-1], sum(derivatives.sizes.values()))), 0
        with self._lock:
            for k in np.ndindex(x.shape[:-1]):
                gradients[k], found = derivatives.reverse(x[k], y[k], z[k])
                doubts |= found
            parts = derivatives.by_name(gradients)
            matrices = self._outer_products(parts)
        if note := linear_note(doubts):
            warnings.warn(note, SensitivityWarning, stacklevel=2)
        return Gradient(**parts, degenerate=bool(doubts & Doubt.DEGENERATE), message=note, _matrices=matrices)

    def _outer_products(self, gradients: dict[str, Vector]) -> dict[str, OuterProducts]:
        """A change of a matrix acts as one of q and the right sides: dM as dq = dM x, and so on."""
        problem, f, q = self._problem, self._problem.f, gradients["q"].copy()
        x, y, z, _ = self._derivatives.structure.split(*self._derivatives.point())
        matrices = {
            "A_eq": OuterProducts(_pattern(problem.A_eq), [(-y, q), (-gradients["b_eq"], x)]),
            "A_ub": OuterProducts(_pattern(problem.A_ub), [(z, q), (-gradients["b_ub"], x)]),
        }
        if isinstance(f, Affine):
            matrices["M"] = OuterProducts(_pattern(f.M), [(q, x)])
        elif isinstance(f, CoulombLaw) and f.H is None:
            matrices["M"] = OuterProducts(_unless_full(f.matrix), [(q, x)])
        elif isinstance(f, CoulombLaw):
            v, force = self._derivatives.bodies(), gradients["f"].copy()
            matrices["M"] = OuterProducts(_unless_full(f.matrix), [(-force, v)], is_one_triangle(f.matrix))
            matrices["H"] = OuterProducts(_unless_full(f.H), [(force, x), (v, q)])
        return matrices

    def __reduce__(self) -> NoReturn:
        raise pickle.PicklingError("a Linearization cannot be pickled or copied; use its Problem and Result")

    def __repr__(self) -> str:
        return f"<Linearization of {self._problem!r}>"


def _pattern(matrix: AnyMatrix) -> AnyMatrix | None:
    return None if isinstance(matrix, np.ndarray) else matrix


def _unless_full(matrix: AnyMatrix) -> AnyMatrix | None:
    """A contact problem stores a dense matrix as a sparse one with all its entries."""
    return None if matrix.nnz == matrix.shape[0] * matrix.shape[1] else matrix


def _checked(arguments: dict[str, _Argument], many: bool) -> list[Vector]:
    """Return the arguments as vectors or, if any has a row for each of many, all with that many rows."""
    arrays, rows = {}, Axis()
    for name, (value, size, known) in arguments.items():
        axis = Axis(known, shifts=True)
        if value is None:
            arrays[name] = np.zeros(size)
        elif not many or as_real_array(value := _dense(value), name).ndim < 2:
            arrays[name] = as_vector(axis.fit(value, name), name, size)
        else:
            arrays[name] = array = as_real_array(rows.fit(axis.fit(value, name, COLUMNS), name, ROWS), name)
            if array.shape[1:] != (size,):
                raise ValueError(
                    f"{name} must be a vector of length {size} or have such rows, not shape {array.shape}"
                )
            require_finite(array, name)
    counts = {name: len(array) for name, array in arrays.items() if array.ndim == 2}
    if len(set(counts.values())) > 1:
        found = ", ".join(f"{name} has {count}" for name, count in counts.items())
        raise ValueError(f"the arguments must have the same number of rows, but {found}")
    return [np.broadcast_to(array, (*set(counts.values()), array.shape[-1])) for array in arrays.values()]


def _dense(value: Any) -> Any:
    return value.toarray() if hasattr(value, "toarray") else value
