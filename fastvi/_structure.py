"""What kind of problem this is. Everything that chooses, refuses or reports asks here, and nowhere else."""

from collections.abc import Sequence, Set
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import LowLevelCallable

from fastvi._core.sets.polyhedron import PLAIN_BOX, Polyhedron
from fastvi._linalg.constraints import ConstraintRows
from fastvi._linalg.matrices import is_matrix_free
from fastvi._util.labels import Labels
from fastvi._util.traits import CONIC, POLYHEDRAL, Trait, Traits
from fastvi._util.validate import Vector
from fastvi.operators import Affine, _Composite, _CompositeJacobian
from fastvi.sets import _Set

if TYPE_CHECKING:
    from fastvi._nonlinear.multipliers import Multipliers
    from fastvi.problem import Problem

_ROWS = {Trait.ROWS: "equality or inequality rows"}


class Wording(NamedTuple):
    """What a model adds to the messages about its problem."""

    equations: Sequence[str] | None = None  # their names, where those are not their variables'
    eq: Sequence[str] | None = None  # the names of the rows of A_eq
    ub: Sequence[str] | None = None
    when_solved: str = ""  # whole sentences that follow the message of a success
    constraints: Sequence[str] | None = None  # what each is called, in place of "constraints[k]"


NO_WORDING = Wording()


class Structure:
    """`Problem._structure` makes one, once for a solve or a `Solver`. It is never pickled.

    Attributes
    ----------
    traits
        What sets the problem apart from an affine f with a stored matrix on a box.
    sizes, plain_sizes
        The lengths of x, y and z: the user's, and those of the plain problem that the methods see.
    added
        The rows that `constraints` add to the plain problem, or None if there are no constraints.
    multipliers
        The variables that the other constraints add to it, or None.
    labels
        Those of any pandas objects among the data.
    default_start
        The x at which to start if none is given, or None for zeros.
    wording
        The model's own names and remarks, for messages.
    """

    __slots__ = (
        *("added", "default_start", "domain", "labels", "multipliers", "penalty"),
        *("plain_sizes", "sizes", "traits", "wording"),
    )

    def __init__(
        self,
        problem: "Problem",
        labels: Labels,
        added: ConstraintRows | None,
        default_start: Vector | None,
        wording: Wording,
        multipliers: "Multipliers | None",
    ) -> None:
        f, m_eq, m_ub = problem.f, len(problem.b_eq), len(problem.b_ub)
        self.domain, self.penalty = problem.domain, problem.penalty
        self.labels, self.added, self.default_start, self.wording = labels, added, default_start, wording
        self.sizes = self.plain_sizes = problem.size, m_eq, m_ub
        self.traits = traits = self.domain._traits()
        self.multipliers = multipliers
        if not isinstance(f, Affine):
            traits |= _nonlinear_traits(f, problem.jac)
        elif type(f.M) is not np.ndarray and is_matrix_free(f.M):
            traits[Trait.LINEAR_OPERATOR] = "a LinearOperator"
        if added is not None:
            m_eq, m_ub = m_eq + added.b_eq.size, m_ub + added.b_ub.size
            self.plain_sizes, traits[Trait.CONSTRAINTS] = (problem.size, m_eq, m_ub), "constraints"
            if multipliers is not None:
                self.traits = traits = multipliers.traits() | traits  # so that a refusal names them first
                self.plain_sizes = problem.size + multipliers.count, m_eq, m_ub
                self.default_start = None if default_start is None else self.padded(default_start)
        if m_eq or m_ub:
            traits |= _ROWS
            if is_matrix_free(problem.A_eq) or is_matrix_free(problem.A_ub):
                traits[Trait.LINEAR_OPERATOR] = "a LinearOperator"
        if self.penalty is not None and self.penalty._is_custom():
            traits[Trait.CUSTOM_PENALTY] = "a CustomPenalty"
        elif self.penalty is not None:
            traits[Trait.KINKED_PENALTY] = "a penalty"

    def constraint_sizes(self) -> tuple[int, ...]:
        """Return the number of rows of each of the constraints."""
        sizes = () if self.added is None else self.added.sizes
        return (
            sizes
            if self.multipliers is None
            else tuple(self.multipliers.placed(self.multipliers.sizes, sizes))
        )

    def padded(self, x: Vector) -> Vector:
        """Return the plain problem's x, with zeros for any multipliers in it."""
        if self.multipliers is None:
            return x
        return np.concatenate([x, np.zeros((*x.shape[:-1], self.multipliers.count))], axis=-1)

    def split(self, x: Vector, y: Vector, z: Vector) -> tuple[Vector, Vector, Vector, list[Vector]]:
        """Turn a point of the plain problem into the user's x, y, z and v. A batch has a leading axis."""
        if self.added is None:
            return x, y, z, []
        y, z, v = self.added.split(y, z)
        if self.multipliers is None:
            return x, y, z, v
        n = self.sizes[0]
        return x[..., :n].copy(), y, z, self.multipliers.placed(self.multipliers.as_v(x[..., n:]), v)

    def join(self, x: Vector, y: Vector, z: Vector, v: list[Vector]) -> tuple[Vector, Vector, Vector]:
        """Undo `split`."""
        if self.added is None:
            return x, y, z
        if self.multipliers is not None:
            x = np.concatenate([x, self.multipliers.from_v(self.multipliers.taken(v))], axis=-1)
        return x, *self.added.join(y, z, self._of_rows(v))

    def plain_gradient(
        self, x: Vector, y: Vector, z: Vector, v: list[Vector]
    ) -> tuple[Vector, Vector, Vector]:
        """Turn a gradient in the user's x, y, z and v into one in the plain point. It transposes `split`."""
        if (added := self.added) is None:
            return x, y, z
        if self.multipliers is not None:
            taken = np.concatenate(self.multipliers.taken(v), axis=-1)
            x = np.concatenate([x, taken[..., self.multipliers.rows]], axis=-1)
        rows = self._of_rows(v)
        y = np.concatenate([y, -rows[..., added.equal]], axis=-1)
        return x, y, np.concatenate([z, added.signs * rows[..., added.unequal]], axis=-1)

    def _of_rows(self, v: list[Vector]) -> Vector:
        """Return the multipliers of the constraints that have become rows, end to end."""
        assert self.added is not None
        return np.concatenate([one[..., :m] for one, m in zip(v, self.added.sizes, strict=True)], axis=-1)

    def split_residual(self, vector: Vector, v: list[Vector]) -> Vector:
        """Turn the plain problem's residual into the user's, which ends with the constraints' rows."""
        if (added := self.added) is None:
            return vector
        (n, m_eq, m_ub), extra = self.sizes, self.plain_sizes[0] - self.sizes[0]
        ends = np.cumsum([n, extra, m_eq, added.b_eq.size, m_ub])
        of_x, of_multipliers, of_y, equalities, of_z, inequalities = np.split(vector, ends)
        rows = np.split(
            added.residuals(equalities, inequalities, self._of_rows(v)),
            np.cumsum(added.sizes[:-1], dtype=np.intp),
        )
        if (multipliers := self.multipliers) is not None:
            rows = multipliers.placed(multipliers.by_row(of_multipliers, multipliers.taken(v)), rows)
        return np.concatenate([of_x, of_y, of_z, *rows])

    def first_beyond(self, accepted: Set[Trait]) -> Trait | None:
        """Return a trait of the problem that is not among these, or None if they accept it."""
        for trait in self.traits:
            if trait not in accepted:
                return trait
        return None

    def is_box(self) -> bool:
        """Say whether the domain is a box, or a product of boxes."""
        return not self.domain._traits()

    def is_polyhedron(self) -> bool:
        """Say whether the domain consists of boxes and simplices."""
        return self.domain._traits().keys() <= POLYHEDRAL

    def leaves(self) -> list[tuple[_Set, slice]]:
        """Return the sets that stand side by side in the domain, each with its variables."""
        start = 0
        return [(leaf, slice(start, start := start + leaf.size)) for leaf in self.domain._leaves()]

    def custom_sets(self) -> list[tuple[int, int]]:
        """Return the first variable and the size of each leaf that is known only by its projection."""
        if Trait.CUSTOM_SET not in self.traits:
            return []
        return [(part.start, leaf.size) for leaf, part in self.leaves() if Trait.CUSTOM_SET in leaf._traits()]

    def polyhedron(self) -> Polyhedron:
        """Describe the variables' own bounds, the simplices, any kinks, and the cones and balls."""
        ranges, totals = [PLAIN_BOX.simplices], [PLAIN_BOX.totals]
        for leaf, part in self.leaves():
            if (simplices := leaf._simplices()) is not None:
                starts = part.start + simplices[0]
                ranges.append(starts.repeat(2)[1:-1].reshape(-1, 2))
                totals.append(simplices[1])
        kinks = None if self.penalty is None else self.penalty._pieces(self.domain.size)
        groups = np.concatenate(ranges), np.concatenate(totals)
        return Polyhedron(*self.domain._own_bounds(), *groups, kinks, self.domain._curved())

    def standard_polyhedron(self) -> Polyhedron | None:
        """Return the same for the methods that need a standard form, or None if the problem has none."""
        traits = self.traits
        if not traits:
            return PLAIN_BOX
        if not POLYHEDRAL.issuperset(traits):
            return None
        return self.polyhedron() if self.penalty is not None or Trait.SIMPLICES in traits else PLAIN_BOX

    def conic_polyhedron(self) -> Polyhedron | None:
        """Return the same for the methods that also take cones and balls, given that there are some."""
        traits = self.traits
        if Trait.CURVED_SET not in traits or not CONIC.issuperset(traits):
            return None
        plain = self.penalty is None and Trait.SIMPLICES not in traits and Trait.NONLINEAR not in traits
        return PLAIN_BOX if plain and self.multipliers is None else self.polyhedron()


def _nonlinear_traits(f: object, jac: object) -> Traits:
    traits = {Trait.NONLINEAR: "an f that is not a fastvi.Affine"}
    if isinstance(f, _Composite):
        traits |= f._traits()
    elif not isinstance(f, LowLevelCallable):
        traits[Trait.PYTHON_F] = "a Python function as f"
    if jac is not None and not isinstance(jac, LowLevelCallable | _CompositeJacobian):
        traits[Trait.PYTHON_JAC] = "a Python function as jac"
    return traits
