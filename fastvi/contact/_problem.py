"""Contact problems in local and global form."""

from collections.abc import Sequence
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from fastvi._friction import CoulombLaw, as_flat, as_rows, require_friction, require_shape
from fastvi._structure import Structure, Wording
from fastvi._util.labels import COLUMNS, ROWS, Axis, Labels, names_of
from fastvi._util.traits import Trait
from fastvi._util.validate import Vector, any_pandas, as_vector
from fastvi.contact._answer import ContactAnswer, answer_of
from fastvi.models._answer import require_result
from fastvi.problem import Problem
from fastvi.result import Result


class _Directions(Sequence[str]):
    """The names of the equations in messages, each made when it is needed."""

    def __init__(self, contacts: int, dimension: int) -> None:
        self._contacts, self._dimension = contacts, dimension

    def __len__(self) -> int:
        return self._contacts * self._dimension

    @overload
    def __getitem__(self, index: int) -> str: ...

    @overload
    def __getitem__(self, index: slice) -> list[str]: ...

    def __getitem__(self, index: int | slice) -> str | list[str]:
        if isinstance(index, slice):
            return [self[k] for k in range(len(self))[index]]
        contact, direction = divmod(range(len(self))[index], self._dimension)
        return f"contact {contact}, {f'tangent {direction}' if direction else 'normal'}"


class ContactProblem(Problem):
    """A contact problem, as `local_problem`, `global_problem` and `read_fclib` make it.

    x is the reactions, the domain is the friction cones, and f is the velocity u with mu |u_T| added to each
    normal entry. Without a `tol`, a solve succeeds only if FCLIB's error is at most 1e-8.

    Examples
    --------
    >>> import numpy as np
    >>> import fastvi as fv
    >>> fv.contact.local_problem(np.eye(6), np.ones(6), [0.5, 0.3])
    <ContactProblem: Coulomb's law at 2 contacts in 3-D, in local form>
    """

    f: CoulombLaw

    def __init__(self, law: CoulombLaw, axis: Axis | None = None) -> None:
        super().__init__(law, law.cones())
        if axis is not None and axis.known:
            self._labels, self.names = Labels(axis.known), names_of(axis.known)
        else:
            self._speak_as(Wording(_Directions(law.mu.size, law.dimension)))

    @property
    def dimension(self) -> int:
        """2 or 3."""
        return self.f.dimension

    @property
    def mu(self) -> Vector:
        """The coefficient of friction at each contact, read-only."""
        return np.broadcast_to(self.f.mu, self.f.mu.size)

    @property
    def relaxed(self) -> bool:
        """Whether it is the convex relaxation, in which f is u alone."""
        return self.f.relaxed

    def interpret(self, result: Result) -> ContactAnswer:
        """Restate a result as reactions, velocities and the states of the contacts.

        Parameters
        ----------
        result : Result
            What solving this problem returned. After `Solver.update`, the problem is `solver.problem`.

        Returns
        -------
        ContactAnswer
            Its figures obey the law only if its `success` is true.
        """
        require_result(self, result)
        return answer_of(self.f, result)

    def _structure(self) -> Structure:
        structure = super()._structure()
        structure.traits = {Trait.CONTACT: "a contact problem"} | structure.traits
        return structure

    def __repr__(self) -> str:
        return f"<ContactProblem: {repr(self.f)[1:]}"


def local_problem(W: Any, q: ArrayLike, mu: ArrayLike, *, relaxed: bool = False) -> ContactProblem:
    """Return the contact problem whose velocities are u = W r + q.

    Parameters
    ----------
    W : array_like or sparse matrix
        The Delassus matrix. It may be singular, and need not be symmetric. One that is CSR is shared, not
        copied.
    q : array_like
        The velocities without reactions, contact after contact, each as (normal, tangential...).
    mu : array_like
        The coefficient of friction at each contact, which may be zero. The problem is in 2-D or 3-D by
        ``len(q) / len(mu)``.
    relaxed : bool
        Take the convex relaxation instead of Coulomb's law. In it, a sliding contact lifts off at mu |u_T|.

    Returns
    -------
    ContactProblem
        Its x is the reactions. A `Solver` on it can update W, q and mu.

    Examples
    --------
    A unit mass slides along the ground. In the relaxation, it also rises.

    >>> import fastvi as fv
    >>> for relaxed in (False, True):
    ...     problem = fv.contact.local_problem([[1, 0], [0, 1]], [-1, 2], [0.5], relaxed=relaxed)
    ...     print(problem.interpret(fv.solve(problem)).velocities.round(3) + 0)
    [0.  1.5]
    [0.6 1.2]
    """
    axis = None
    if any_pandas((W, q)):
        axis = Axis()
        W, q = axis.fit(axis.fit(W, "W", COLUMNS), "the index of W", ROWS), axis.fit(q, "q")
    matrix, free = as_rows(W, "W"), as_flat(q, "q")
    coefficients = _as_friction(mu, free.size, "q has length")
    require_shape(matrix, "W", (free.size, free.size), "to go with q")
    return ContactProblem(CoulombLaw(matrix, free, coefficients, _as_flag(relaxed)), axis)


def global_problem(
    M: Any, H: Any, f: ArrayLike, w: ArrayLike | None, mu: ArrayLike, *, relaxed: bool = False
) -> ContactProblem:
    """Return the contact problem of the equations M v = H r + f and u = H'v + w.

    It is the local problem with W = H' inv(M) H and q = H' inv(M) f + w. W is formed only where that is
    cheaper than to work with M and H.

    Parameters
    ----------
    M : array_like or sparse matrix
        The mass matrix, which must be positive definite but need not be symmetric. If it has entries on only
        one side of its diagonal, it stands for the symmetric matrix with that triangle.
    H : array_like or sparse matrix
        It has a row for each degree of freedom, and a column for each entry of r.
    f : array_like
        The impulses other than the reactions, momentum included.
    w : array_like or None
        The velocities at the contacts if v is zero. None means zeros.
    mu : array_like
        The coefficient of friction at each contact, which may be zero. The problem is in 2-D or 3-D by
        ``H.shape[1] / len(mu)``.
    relaxed : bool
        Take the convex relaxation instead of Coulomb's law.

    Returns
    -------
    ContactProblem
        Its x is the reactions. A `Solver` on it can update f, w, q and mu.

    Notes
    -----
    An M that is singular or indefinite raises ValueError when it is factorised, in a solve.

    Examples
    --------
    A mass of 2 lands at speed 1, while it moves along the ground at speed 2.

    >>> import numpy as np
    >>> import fastvi as fv
    >>> problem = fv.contact.global_problem(2 * np.eye(2), np.eye(2), [-2, 4], None, [0.5])
    >>> answer = problem.interpret(fv.solve(problem))
    >>> answer.reactions.round(3).tolist(), float(answer.global_velocities[1].round(3))
    ([2.0, -1.0], 1.5)
    """
    axis = dofs = None
    if any_pandas((M, H, f, w)):
        axis, dofs = Axis(), Axis()
        M = dofs.fit(dofs.fit(M, "M", COLUMNS), "the index of M", ROWS)
        H = axis.fit(dofs.fit(H, "the index of H", ROWS), "H", COLUMNS)
        f, w = dofs.fit(f, "f"), axis.fit(w, "w")
    mass, coupling, force = as_rows(M, "M"), as_rows(H, "H"), as_flat(f, "f")
    size = coupling.shape[1]
    coefficients = _as_friction(mu, size, "the columns of H number")
    require_shape(mass, "M", (force.size, force.size), "to go with f")
    require_shape(coupling, "H", (force.size, size), "with a row for each entry of f")
    free = as_flat(np.zeros(size) if w is None else w, "w", size)
    law = CoulombLaw(mass, free, coefficients, _as_flag(relaxed), coupling, force)
    if dofs is not None:
        law.dof_labels = dofs.known
    return ContactProblem(law, axis)


def _as_friction(mu: ArrayLike, size: int, counted: str) -> Vector:
    coefficients = as_vector(mu, "mu")
    if not size and not coefficients.size:
        raise ValueError("the problem has no contacts; without any, there are no reactions to solve for")
    if size not in (2 * coefficients.size, 3 * coefficients.size):
        raise ValueError(
            f"mu must have an entry for each contact, which has 2 or 3 reactions, but mu has length "
            f"{coefficients.size} and {counted} {size}"
        )
    require_friction(coefficients)
    return coefficients


def _as_flag(relaxed: Any) -> bool:
    if not isinstance(relaxed, bool | np.bool_):
        raise TypeError(f"relaxed must be True or False, not {relaxed!r}")
    return bool(relaxed)
