"""A file's model, restated as a problem's data, with the way back to the file's variables and constraints."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fastvi._core.nl.definitions import Rows
from fastvi._core.nl.derivatives import TooDenseError
from fastvi._core.nl.files import parse
from fastvi._core.nl.program import program_of
from fastvi._core.nl.tape import Tape
from fastvi._structure import Wording
from fastvi._util.validate import Vector
from fastvi.nl._optimality import Duals, optimality_conditions
from fastvi.nl._square import NotSquareError, completed
from fastvi.nl._system import Indices, System, nodes_of

# A pickle holds the files, and the problem's bounds and start beside them. So rules that would give a file
# other unknowns, or another order, need a new version, and must leave the old rules to old pickles.
_VERSION = 1


class Parts(NamedTuple):
    system: System
    tape: Tape
    wording: Wording
    rows: dict[str, Any]  # A_eq, b_eq, A_ub and b_ub, where there are such rows
    duals: Duals | None
    partners: Indices | None  # each variable's row, if that is not just what the file states


class Formulation:
    """It pickles as the files that it was made from.

    Whatever might refuse the file is done at once. A model that consists of complementarities has nothing
    left to check, and is restated and compiled when its `parts` are first wanted.
    """

    def __init__(self, files: tuple[str, bytes, bytes, bytes]) -> None:
        """`files` is the .nl file's path, for messages, and the bytes of the .nl, .col and .row files."""
        self._files = files
        self.contents = contents = parse(*files)
        self._rows = rows = Rows(contents, True)
        if contents.objectives or not rows.are_stated_pairs() or rows.may_be_too_dense():
            try:
                self.parts = self._restated()
            except (NotSquareError, TooDenseError) as error:
                raise ValueError(f"{contents.label}: {error}") from None

    @cached_property
    def parts(self) -> Parts:
        return self._as_equations()

    def _as_equations(self) -> Parts:
        system, partners = System._make(self._rows.stated_pairs()), None
        if not self._rows.are_stated_pairs():
            system, partners = completed(self.contents, self._rows, system)
        tape = Tape(self.contents.graph, system.unknowns, system.equations)
        return Parts(system, tape, Wording(system.equation_names), {}, None, partners)

    def _restated(self) -> Parts:
        contents = self.contents
        if not contents.objectives:
            return self._as_equations()
        # Modellers often give a system of equations a constant objective, because their tools want one.
        bodies = self._rows.bodies()
        if not contents.graph.degrees(bodies[-1:])[0]:
            try:
                return self._as_equations()
            except NotSquareError:  # then any feasible point is optimal
                if contents.complementarities:
                    raise
        elif contents.complementarities:
            first = min(row for row in contents.variable_data()[3] if row >= 0)
            raise ValueError(
                f"{contents.label}: the model has both an objective, {contents.row_names[contents.m]!r}, and "
                f"complementarity constraints such as {contents.row_names[first]!r}. Such a mathematical "
                "programme with equilibrium constraints (MPEC) is not supported. To find an equilibrium, "
                "remove the objective"
            )
        self._rows = Rows(contents, False)
        system, wording, rows, duals = optimality_conditions(contents, bodies)
        return Parts(
            system, Tape(contents.graph, system.unknowns, system.equations), wording, rows, duals, None
        )

    @cached_property
    def _programs(self) -> tuple[Any, Any]:
        graph, variables = self.contents.graph, nodes_of(np.arange(self.contents.n))
        values = program_of(graph, self.parts.system.unknowns, self._rows.values())
        return values, program_of(graph, variables, self._rows.bodies())

    def evaluate(self, x: Vector) -> tuple[Vector, Vector]:
        """Return the file's variables, and its constraints' bodies followed by any objective."""
        values = self._programs[0](x)
        return values, self._programs[1](values)

    def partners(self) -> Indices:
        """Return for each of the file's variables the row that it is paired with or defined by, or -1."""
        paired = self.contents.variable_data()[3] if self.parts.partners is None else self.parts.partners
        return np.maximum(paired, self._rows.defining_rows())

    def __reduce__(self) -> tuple[Any, ...]:
        return restore, (_VERSION, *self._files)


def restore(version: int, *files: Any) -> Formulation:
    """Unpickle a formulation. Pickles hold this function's name."""
    if version != _VERSION:
        raise ValueError("this problem was pickled by a later release of fastvi; read its .nl file again")
    return Formulation(files)
