"""One constraint lb <= c(x) <= ub whose multipliers become variables: as given, and during a solve."""

from typing import Any

import numpy as np
import scipy.sparse

from fastvi._core.base import Control, unmasked
from fastvi._linalg.constraints import checked_sides, is_scipy
from fastvi._linalg.matrices import AnyMatrix, as_matrix, is_matrix_free
from fastvi._nonlinear.estimates import guessed_pattern
from fastvi._nonlinear.slopes import Slopes
from fastvi._util.aligned import AlignedState
from fastvi._util.labels import COLUMNS, ROWS, Axis, Known
from fastvi._util.validate import Vector, as_real_array, is_pandas

DOUBLE = float(np.finfo(float).eps)
# Differences of fourth order keep at best four fifths of a function's digits, and reliably this share.
_DIGITS_KEPT = 0.75
_OTHER_STEPS = 0.5  # times the usual ones, for a second opinion on differences


class Constraint(AlignedState):
    """A NonlinearConstraint, or a player's LinearConstraint that involves the others' variables.

    Attributes
    ----------
    index, name
        Its place among the problem's constraints, and what messages call it.
    part
        The variables whose equations its multipliers enter, or None for all.
    A
        The matrix of a linear one. Otherwise it is None, and `jac` and `hess` are functions or None.
    size
        The number of rows. If the limits are single numbers, it is None until the function has been called.
    """

    A: AnyMatrix = None
    fun = jac = hess = sparsity = None

    def __init__(self, given: Any, index: int, name: str, n: int, part: slice | None) -> None:
        self.index, self.name, self.part = index, name, part
        if is_scipy(given, "LinearConstraint"):
            self.A = as_matrix(given.A, f"{name}.A", n).copy()
        else:
            self._take_functions(given, n)
        self.lb, self.ub = checked_sides(given, name, None if self.A is None else self.A.shape[0])
        self.size: int | None = None if self.A is None and self.lb.size == 1 else self.lb.size

    def _take_functions(self, given: Any, n: int) -> None:
        """SciPy's names of schemes for differences, and its quasi-Newton objects, count as no function."""
        from scipy.optimize import HessianUpdateStrategy  # the user has imported that already

        if not callable(given.fun):
            raise TypeError(f"{self.name}.fun must be callable, not {type(given.fun).__name__}")
        self.fun = given.fun
        for key in ("jac", "hess"):
            function = getattr(given, key)
            if function is None or isinstance(function, str | HessianUpdateStrategy):
                continue
            if not callable(function):
                raise TypeError(f"{self.name}.{key} must be callable, not {type(function).__name__}")
            setattr(self, key, function)
        if (sparsity := given.finite_diff_jac_sparsity) is not None:
            matrix = as_matrix(sparsity, f"{self.name}.finite_diff_jac_sparsity", n)
            self.sparsity = scipy.sparse.csr_array(matrix, copy=True)

    def count_rows(self, x: Vector) -> None:
        """Learn the size from a value, which need not be finite."""
        assert self.fun is not None
        with np.errstate(all="ignore"):
            self.size = _real(self.fun(x.copy()), f"{self.name}.fun")[0].size

    @property
    def is_differenced(self) -> bool:
        return self.A is None and self.jac is None


class Evaluator:
    """A constraint's values and derivatives, checked, for one solve. It remembers those at the last point.

    `precision` is that of the values, and `jacobian_precision` that of the Jacobian.
    """

    def __init__(self, constraint: Constraint, domain: Any, labels: Known) -> None:
        assert constraint.size is not None
        self.constraint, self.size, self._domain, self._labels = constraint, constraint.size, domain, labels
        self.precision = self.jacobian_precision = DOUBLE
        self.has_hessian = constraint.A is not None or constraint.hess is not None
        self._slopes: Slopes | None = None
        self._x: Any = None
        self._value: Any = None
        self._jacobian: Any = None

    def __call__(self, x: Vector) -> Vector:
        """Return c(x) in new memory. The user's function gets x itself."""
        constraint = self.constraint
        if constraint.fun is None:
            return np.asarray(constraint.A @ x)
        value = constraint.fun(x)
        if type(value) is np.ndarray and value.shape == (self.size,) and value.dtype == float:
            return value.copy()
        if isinstance(value, float) and self.size == 1:
            return np.array([value])
        name = f"{constraint.name}.fun"
        array, precision = _real(value, name)
        if array.size != self.size or (array.ndim > 1 and self.size not in array.shape):
            raise ValueError(f"{name} must return a vector of length {self.size}, not shape {array.shape}")
        self.precision = max(self.precision, precision)
        return array.flatten()

    def _move_to(self, x: Vector) -> None:
        if self._x is None or not np.array_equal(x, self._x):
            self._x, self._value, self._jacobian = x.copy(), None, None

    def value(self, x: Vector) -> Vector:
        self._move_to(x)
        if self._value is None:
            self._value = self(x.copy())
        value: Vector = self._value
        return value

    def jacobian(self, x: Vector, control: Control) -> AnyMatrix:
        """Return an array or a CSR matrix, whose entries need not be finite."""
        if (constraint := self.constraint).A is not None:
            return constraint.A
        self._move_to(x)
        if self._jacobian is None and constraint.jac is not None:
            self._jacobian, precision = self._matrix(constraint.jac(x.copy()), "jac", (self.size, x.size))
            self.jacobian_precision = max(self.jacobian_precision, precision)
        elif self._jacobian is None:
            self._jacobian = self._differences(x, control, 1.0)
            self.jacobian_precision = self.precision**_DIGITS_KEPT
        return self._jacobian

    def jacobian_error(self, x: Vector, control: Control) -> AnyMatrix:
        """Estimate the error of each entry that has come from differences, by taking other steps."""
        return 2 * abs(self.jacobian(x, control) - self._differences(x, control, _OTHER_STEPS))

    def _differences(self, x: Vector, control: Control, factor: float) -> AnyMatrix:
        value = self.value(x)
        if not np.isfinite(value).all():
            return scipy.sparse.csr_array((self.size, x.size))  # The point is refused for its value.
        if self._slopes is None:
            if (pattern := self.constraint.sparsity) is None:
                pattern = guessed_pattern(self, self.size, self._domain, x, control)
            elif pattern.shape[0] != self.size:
                name = f"{self.constraint.name}.finite_diff_jac_sparsity"
                raise ValueError(f"{name} must have {self.size} rows, but has shape {pattern.shape}")
            self._slopes = Slopes(self, self._domain, pattern)
        return self._slopes.at(x, value, factor)

    def hessian(self, x: Vector, v: Vector) -> AnyMatrix | None:
        """Return the Hessian of v . c. It is None if c is linear, or if `has_hessian` proves to be false."""
        if self.constraint.hess is None:
            return None
        value = self.constraint.hess(x.copy(), v.copy())
        if is_matrix_free(value):  # SciPy allows that, but differences of jac find its entries sooner
            self.has_hessian = False
            return None
        return self._matrix(value, "hess", (x.size, x.size))[0]

    def _matrix(self, value: Any, key: str, shape: tuple[int, int]) -> tuple[AnyMatrix, float]:
        name = f"{self.constraint.name}.{key}"
        if self._labels and is_pandas(value) and (value.ndim == 2 or shape[0] == 1):
            axis = Axis(self._labels, shifts=True)
            value = axis.fit(value, name, COLUMNS)
            value = axis.fit(value, name, ROWS) if key == "hess" else value
        return returned_matrix(value, name, shape)


def returned_matrix(value: Any, name: str, shape: tuple[int, int]) -> tuple[AnyMatrix, float]:
    """Return a copy of what a function has returned, as an array or in CSR form, with its precision."""
    if is_matrix_free(value):
        raise TypeError(f"{name} must return an array or a sparse matrix, not a LinearOperator")
    if hasattr(value, "tocsr"):
        matrix, precision = _sparse(value, name), _precision(value.dtype)
    else:
        matrix, precision = _real(value, name)
        flat = matrix.ndim < 2 and 1 in shape and matrix.size == shape[0] * shape[1]
        matrix = (matrix.reshape(shape) if flat else matrix).copy()
    if matrix.shape != shape:
        raise ValueError(f"{name} must return a matrix of shape {shape}, but returned shape {matrix.shape}")
    return matrix, precision


def _precision(dtype: Any) -> float:
    return max(float(np.finfo(dtype).eps), DOUBLE) if dtype.kind == "f" else DOUBLE


def _real(value: Any, name: str) -> tuple[Vector, float]:
    """Return what a user's function has returned as doubles, with the precision that it came in."""
    if value is None:
        raise TypeError(f"{name} returned None; it must return numbers")
    value = unmasked(value)
    array = as_real_array(value, f"the value of {name}")
    return array, DOUBLE if isinstance(value, float) else _precision(np.asarray(value).dtype)


def _sparse(value: Any, name: str) -> AnyMatrix:
    """Return a checked CSR copy, with NaN for any entry that is not finite."""
    value = value if value.format in ("csr", "csc", "coo") else value.tocoo()
    if (finite := np.isfinite(value.data)).all():
        return as_matrix(value, f"the value of {name}").tocsr(copy=True)
    known, unknown = value.copy(), value.copy()
    known.data, unknown.data = np.where(finite, value.data, 0.0), np.where(finite, 0.0, 1.0)
    marks = _sparse(unknown, name)
    marks.data[marks.data > 0] = np.nan
    return _sparse(known, name) + marks
