"""A problem's data in buffers that compiled stages read, and that updates overwrite."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastvi._engine.matrix import LiveMatrix
from fastvi._linalg.matrices import is_matrix_free
from fastvi._structure import Structure
from fastvi._table import Table
from fastvi._util.labels import COLUMNS, ROWS, Axis
from fastvi._util.validate import Vector, as_limits, as_vector
from fastvi.operators import Affine
from fastvi.problem import Problem
from fastvi.sets import Box, Product, _Set

_NONE = np.empty(0)


class LiveData:
    """`q` is empty and `M` is None unless f is affine. The bounds are empty unless the domain is a box."""

    def __init__(self, problem: Problem, structure: Structure) -> None:
        self._structure, added = structure, structure.added
        self._original = original = problem._with_data(problem.f, problem.domain, problem.b_eq, problem.b_ub)
        self.A_eq = LiveMatrix("A_eq", problem.A_eq, None if added is None else added.A_eq)
        self.A_ub = LiveMatrix("A_ub", problem.A_ub, None if added is None else added.A_ub)
        original.A_eq, original.A_ub = self.A_eq.own, self.A_ub.own
        self._plain = plain = original._plain(extend=False)
        self.rhs = np.concatenate([plain.b_eq, plain.b_ub])
        # The problem's own rows come before those of its constraints.
        self.b_eq, self.b_ub = self.rhs[: problem.b_eq.size], self.rhs[plain.b_eq.size :][: problem.b_ub.size]
        self.q = self.lower = self.upper = _NONE
        self.M: LiveMatrix | None = None
        if isinstance(problem.f, Affine):
            self.q, self.M = problem.f.q.copy(), LiveMatrix("M", problem.f.M)
        if structure.is_box():
            self.lower, self.upper = problem.domain._own_bounds()

    def shared(self) -> Problem:
        """Return the plain problem on the buffers themselves."""
        f = self._plain.f if self.M is None else Affine._sharing(self.M.own, self.q, self.M.changing)
        follows = self.lower.size and self._plain.penalty is None  # a penalty is compiled anew for new bounds
        domain = Box._sharing(self.lower, self.upper) if follows else self.domain()
        problem, A, C = self._plain._sharing(f, domain, self.rhs), self.A_eq, self.A_ub
        if A.changing or C.changing:
            problem._share_rows(A.whole(), C.whole(), (A.changing, C.changing))
        return problem

    def buffers(self) -> tuple[Vector, ...]:
        """Return q, the right sides, the bounds and M's values. Each is empty unless stages follow it."""
        if self._original.penalty is None:
            return self.q, self.rhs, self.lower, self.upper, _NONE if self.M is None else self.M.values
        # The standard form of a penalty depends on the bounds, and copies a dense M.
        copied = self.M is None or isinstance(self.M.own, np.ndarray)
        return self.q, self.rhs, _NONE, _NONE, _NONE if self.M is None or copied else self.M.values

    def snapshot(self) -> Problem:
        """Return the problem as it stands, which later updates leave alone."""
        f = self._original.f if self.M is None else Affine._sharing(self.M.snapshot(), as_vector(self.q, "q"))
        b_eq, b_ub = as_vector(self.b_eq, "b_eq"), as_limits(self.b_ub, "b_ub")
        problem = self._original._with_data(f, self.domain(), b_eq, b_ub)
        problem.A_eq, problem.A_ub = self.A_eq.snapshot(), self.A_ub.snapshot()
        problem._renew_blocks(self.M is not None and self.M.changing, self.A_eq.changing)
        return problem

    def domain(self) -> _Set:
        """Return the domain as it stands, with the user's own factors where their bounds have not changed."""
        return self._rebounded(self._original.domain, 0) if self.lower.size else self._original.domain

    def table(self, domain: _Set) -> Table:
        """Make a table for results on this domain, with the rows as they stand."""
        original, added = self._original, self._structure.added
        matrices = (self.A_eq.snapshot(), self.A_ub.snapshot(), *(() if added is None else (added.A,)))
        return Table(
            domain, self._structure.labels, original.penalty, None, matrices if self.rhs.size or added else ()
        )

    def _rebounded(self, domain: _Set, start: int) -> _Set:
        if isinstance(domain, Product):
            starts = np.cumsum([start, *(factor.size for factor in domain.sets[:-1])])
            return domain._with(list(map(self._rebounded, domain.sets, starts)))
        box: Any = domain
        lower, upper = self.lower[start : start + box.size], self.upper[start : start + box.size]
        return box if (lower == box.lower).all() and (upper == box.upper).all() else Box(lower, upper)

    def aligned(
        self, q: Any, b_eq: Any, b_ub: Any, lower: Any, upper: Any, M: Any, A_eq: Any, A_ub: Any
    ) -> tuple[Any, ...]:
        """Put new data in the problem's order or, where that has no labels, in the order of the first."""
        variables, eq, ub = (Axis(known, shifts=True) for known in self._structure.labels)
        M = variables.fit(variables.fit(M, "M", COLUMNS), "the index of M", ROWS)
        q, lower, upper = variables.fit(q, "q"), variables.fit(lower, "lower"), variables.fit(upper, "upper")
        A_eq = eq.fit(variables.fit(A_eq, "A_eq", COLUMNS), "A_eq", ROWS)
        A_ub = ub.fit(variables.fit(A_ub, "A_ub", COLUMNS), "A_ub", ROWS)
        return q, eq.fit(b_eq, "b_eq"), ub.fit(b_ub, "b_ub"), lower, upper, M, A_eq, A_ub

    def checked(self, name: str, value: ArrayLike) -> tuple[Vector, Vector]:
        """Return the buffer of q, b_eq or b_ub, and its new contents."""
        buffer = getattr(self, name)
        if name == "q" and self.M is None:
            raise ValueError("q can be updated only if f is a fastvi.Affine")
        return buffer, (as_limits if name == "b_ub" else as_vector)(value, name, buffer.size)

    def checked_bounds(self, lower: ArrayLike | None, upper: ArrayLike | None) -> Box:
        if not self.lower.size:
            raise ValueError("lower and upper can be updated only if the domain is a box, or several")
        return Box(
            self.lower if lower is None else lower, self.upper if upper is None else upper, self.lower.size
        )

    def stored_matrix(self) -> LiveMatrix:
        """Return M, or raise if there is none that could be updated."""
        if self.M is None or is_matrix_free(self.M.own):
            raise ValueError("M can be updated only if f is a fastvi.Affine with a stored matrix")
        return self.M

    def take_bounds(self, box: Box) -> None:
        self.lower[:], self.upper[:] = box._own_bounds()
