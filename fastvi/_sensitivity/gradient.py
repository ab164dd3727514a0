"""The gradient of a number in the data of a problem."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fastvi._core.jacobians.patterns import rows_of
from fastvi._linalg.matrices import AnyMatrix, with_values
from fastvi._util.validate import Vector


class OuterProducts(NamedTuple):
    """The sum of the outer products of pairs of vectors, of which one in each pair may have a leading axis.

    Only the entries that `pattern` stores are wanted, or all if it is None. With `mirrored`, each entry off
    the diagonal stands for its transpose as well.
    """

    pattern: AnyMatrix | None
    pairs: list[tuple[Vector, Vector]]
    mirrored: bool = False

    def matrix(self) -> Any:
        pattern, (left, right) = self.pattern, self.pairs[0]
        rows, columns = np.arange(left.shape[-1])[:, None], np.arange(right.shape[-1])[None]
        if pattern is not None and pattern.format == "csr":
            rows, columns = rows_of(pattern), pattern.indices
        elif pattern is not None:
            rows, columns = pattern.indices, rows_of(pattern.T)
        values: Any = sum(left[..., rows] * right[..., columns] for left, right in self.pairs)
        if self.mirrored:
            values += (rows != columns) * sum(
                left[..., columns] * right[..., rows] for left, right in self.pairs
            )
        if pattern is None:
            return values
        return (
            with_values(pattern, values)
            if values.ndim == 1
            else [with_values(pattern, row) for row in values]
        )


@dataclass(kw_only=True, eq=False)
class Gradient:
    """The gradient of a number in a problem's data, as `Linearization.vjp` returns it.

    After a call with many rows, each array has a leading axis, and each sparse matrix is a list of them.

    Attributes
    ----------
    q : ndarray
        The gradient in a constant that is added to f, or in the q or w of a contact problem.
    b_eq, b_ub : ndarray
        In the right sides.
    lower, upper : ndarray
        In the bounds. It is zero for a variable that is not in a box.
    mu, f : ndarray
        In a contact problem's coefficients of friction, and in the f of its global form. Otherwise empty.
    degenerate : bool
        Whether something touches without a force, so that the gradient is one of several.
    message : str
        The text of the SensitivityWarning; empty if there was none.

    Examples
    --------
    The solution of m x + q = 0 is -q / m, whose slopes at m = 2 and q = -4 are -1 in m and -0.5 in q.

    >>> import fastvi as fv
    >>> problem = fv.Problem(fv.Affine([[2]], [-4]), fv.Orthant(1))
    >>> gradient = fv.linearize(problem, fv.solve(problem)).vjp([1])
    >>> gradient.M.round(3).tolist(), gradient.q.round(3).tolist()
    ([[-1.0]], [-0.5])
    """

    q: Vector
    b_eq: Vector
    b_ub: Vector
    lower: Vector
    upper: Vector
    mu: Vector
    f: Vector
    degenerate: bool
    message: str
    _matrices: dict[str, OuterProducts] = field(default_factory=dict, repr=False)

    def _matrix(self, name: str) -> Any:
        return self._matrices[name].matrix() if name in self._matrices else None

    @cached_property
    def M(self) -> Any:
        """The gradient in the matrix of an `Affine` f, dense or on its pattern; None for another f.

        For a contact problem it is the gradient in W, or in the mass matrix of the global form.
        """
        return self._matrix("M")

    @cached_property
    def A_eq(self) -> Any:
        """The gradient in the equality rows, dense or on their pattern."""
        return self._matrix("A_eq")

    @cached_property
    def A_ub(self) -> Any:
        """The gradient in the inequality rows, dense or on their pattern."""
        return self._matrix("A_ub")

    @cached_property
    def H(self) -> Any:
        """The gradient in the H of a global contact problem, dense or on its pattern; otherwise None."""
        return self._matrix("H")
