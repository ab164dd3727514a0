"""The engine's part in a contact problem: its plan and test, its live data, and its failures."""

from typing import Any

import numpy as np

from fastvi._core.base import Control
from fastvi._core.contact.fclib import ContactCheck, fclib_error
from fastvi._core.model.model import Model
from fastvi._core.plans.contact import METHODS, ContactPlan
from fastvi._core.plans.plan import Lifetime, Plan
from fastvi._engine.data import LiveData
from fastvi._engine.options import Options
from fastvi._friction import CoulombLaw, as_flat, as_rows, copied_rows, require_friction, require_shape
from fastvi._linalg.matrices import same_pattern
from fastvi._structure import Structure
from fastvi._util.labels import COLUMNS, ROWS, Axis
from fastvi._util.validate import Vector, any_pandas, as_vector_or_number
from fastvi.problem import Problem
from fastvi.sets import _Set

_NONE = np.empty(0)
_BEYOND_ROUNDING = 1e7  # reactions over |q|, whose last digits are about the default test's tolerance


def plan_and_check(
    problem: Problem, structure: Structure, model: Model, options: Options, lifetime: Lifetime
) -> tuple[Plan, ContactCheck]:
    """A method without stages for contact takes it as any other f on cones, but under the same test."""
    check, name = ContactCheck(model, options.tol), options.facts.name
    if lifetime == Lifetime.RESERVED:
        model.f.reserve_as_loaded()
    if name in METHODS:
        return ContactPlan(model, check, lifetime, name), check
    return options.method._plan(problem, structure, model, lifetime), check


def failure_notes(problem: Problem, r: Vector) -> list[str]:
    """Say how near a failed solve came, and whether rounding stood in its way."""
    law: Any = problem.f
    compiled = law._compile(Control())
    _, _, q, mobility = compiled.motion(r)
    notes = [f"FCLIB's error is {fclib_error(compiled, r):.1e}."]
    limit = _BEYOND_ROUNDING * np.hypot.reduce(q)
    if np.hypot.reduce(mobility.repeat(law.dimension) * r) > limit:
        notes.append(
            "The reactions are huge and all but cancel: the contacts may squeeze a body that cannot yield, "
            "or the masses may differ too much."
        )
    elif np.hypot.reduce(r) > limit:
        notes.append(
            "That error adds reactions to velocities, and these reactions are so large that their rounding "
            "hides the velocities: measure mass in a larger unit, or give a tol."
        )
    return notes


class LiveContact(LiveData):
    """A copy of a contact problem's data, which its compiled operator reads in place."""

    def __init__(self, problem: Problem, structure: Structure) -> None:
        given: Any = problem.f
        self._law: CoulombLaw = given.copied()
        super().__init__(self._holding(problem, self._law), structure)
        self._lends_matrix = False
        if given.H is None:
            self.q = self._law.free

    @staticmethod
    def _holding(problem: Problem, law: CoulombLaw) -> Problem:
        return problem._with_data(law, law.cones(), problem.b_eq, problem.b_ub)

    def shared(self) -> Problem:
        return self._plain

    def buffers(self) -> tuple[Vector, ...]:
        values = self._law.matrix.data if self._lends_matrix else _NONE
        return self.q, self.rhs, _NONE, _NONE, values, self._law.mu

    def snapshot(self) -> Problem:
        return self._holding(self._original, self._law.copied(share_matrices=self._law.H is not None))

    def domain(self) -> _Set:
        return self._law.copied(share_matrices=True).cones()

    def lend_matrix(self) -> None:
        """Let C overwrite the values of W."""
        if self._law.H is not None:
            raise ValueError("the matrices of a global contact problem cannot be updated")
        self._lends_matrix = True

    def take(self, W: Any, q: Any, mu: Any, f: Any, w: Any) -> bool:
        """Replace the data that are not None, or else none. Returns whether W has moved to other memory."""
        law, size = self._law, self._law.free.size
        if law.H is None and not (f is w is None):
            raise ValueError("f and w can be updated only in a global contact problem; this one has W and q")
        if law.H is not None and W is not None:
            raise ValueError("W cannot be updated in a global contact problem; make a new one from M and H")
        if q is not None and w is not None:
            raise ValueError("give q or w, not both: in a global problem, q is H' inv(M) f + w")
        if any_pandas((W, q, f, w)):
            axis = Axis(self._structure.labels.variables, shifts=True)
            W = axis.fit(axis.fit(W, "W", COLUMNS), "the index of W", ROWS)
            q, w = axis.fit(q, "q"), axis.fit(w, "w")
            f = Axis(law.dof_labels, shifts=True).fit(f, "f")
        force = law.f if f is None else as_flat(f, "f", law.f.size)
        free = law.free if w is None else as_flat(w, "w", size)
        if q is not None:
            free = as_flat(q, "q", size)
        if q is not None and law.H is not None:
            without_w = CoulombLaw(law.matrix, np.zeros(size), law.mu, law.relaxed, law.H, force)
            free = free - without_w._compile(Control()).motion(np.zeros(size))[2]
        if mu is not None:
            require_friction(mu := as_vector_or_number(mu, "mu", law.mu.size))
        if W is not None:
            require_shape(W := as_rows(W, "W"), "W", (size, size), "as the first W has")
        moves = W is not None and not same_pattern(W, law.matrix)
        if moves and self._lends_matrix:
            raise ValueError("W must keep its pattern, since C may update its values")
        if moves:
            law.matrix = copied_rows(W)
        elif W is not None:
            law.matrix.data[:] = W.data
        law.free[:] = free
        if f is not None:
            law.f[:] = force
        if mu is not None:
            law.mu[:] = mu
        return moves
