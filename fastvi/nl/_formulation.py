"""A file's model, restated as a problem's data, with the way back to the file's variables and constraints."""

from functools import cached_property
from typing import Any

import numpy as np

from fastvi._core.nl.definitions import Rows
from fastvi._core.nl.derivatives import TooDenseError
from fastvi._core.nl.program import program_of
from fastvi._core.nl.segments import Contents
from fastvi._core.nl.tape import Tape
from fastvi._structure import Wording
from fastvi._util.validate import Vector
from fastvi.nl._files import Source, generic_names, names_in, plain_bytes
from fastvi.nl._optimality import Duals, optimality_conditions
from fastvi.nl._square import NotSquareError, completed
from fastvi.nl._system import Indices, System, nodes_of

# A pickle holds the files, and the problem's bounds and start beside them. So rules that would give a file
# other unknowns, or another order, need a new version, and must leave the old rules to old pickles.
_VERSION = 1


class Formulation:
    """It pickles as the files that it was made from."""

    rows: dict[str, Any] = {}  # noqa: RUF012  (the problem's linear rows; it is replaced, never changed)
    duals: Duals | None = None
    _partners: Indices | None = None

    def __init__(self, source: Source) -> None:
        self.source = source
        self.contents = contents = _parsed(source)
        self._rows = Rows(contents)
        try:
            if contents.objectives:
                self._with_objective()
            else:
                self._as_equations()
            self.tape = Tape(contents.graph, self.system.unknowns, self.system.equations)
        except (NotSquareError, TooDenseError) as error:
            raise ValueError(f"{source.label}: {error}") from None

    def _as_equations(self) -> None:
        self._rows.substitute()
        stated, whole = self._rows.stated_pairs()
        self.system = System._make(stated)
        if not whole:
            self.system, self._partners = completed(self.contents, self._rows, self.system)
        self.wording = Wording(self.system.equation_names)

    def _with_objective(self) -> None:
        """Modellers often give a system of equations a constant objective, because their tools want one."""
        contents, bodies = self.contents, self._rows.bodies()
        if not contents.graph.degrees(bodies[-1:])[0]:
            try:
                return self._as_equations()
            except NotSquareError:
                if contents.complementarities:
                    raise
            self._rows = Rows(contents)  # any feasible point will do, and nothing is substituted
        elif contents.complementarities:
            first = min(row for row in contents.variable_data()[3] if row >= 0)
            raise ValueError(
                f"{contents.label}: the model has both an objective, {contents.row_names[contents.m]!r}, and "
                f"complementarity constraints such as {contents.row_names[first]!r}. Such a mathematical "
                "programme with equilibrium constraints (MPEC) is not supported. To find an equilibrium, "
                "remove the objective"
            )
        self.system, self.rows, self.duals, self.wording = optimality_conditions(contents, bodies)

    @cached_property
    def _programs(self) -> tuple[Any, Any]:
        graph, variables = self.contents.graph, nodes_of(np.arange(self.contents.n))
        values = program_of(graph, self.system.unknowns, self._rows.values())
        return values, program_of(graph, variables, self._rows.bodies())

    def evaluate(self, x: Vector) -> tuple[Vector, Vector]:
        """Return the file's variables, and its constraints' bodies followed by any objective."""
        values = self._programs[0](x)
        return values, self._programs[1](values)

    def partners(self) -> Indices:
        """Return for each of the file's variables the constraint that it is paired with or defined by, or -1."""
        paired = self.contents.variable_data()[3] if self._partners is None else self._partners
        return np.maximum(paired, self._rows.defining_rows())

    def __reduce__(self) -> tuple[Any, ...]:
        return restore, (_VERSION, *self.source)


def restore(version: int, *files: Any) -> Formulation:
    """Unpickle a formulation. Pickles hold this function's name."""
    if version != _VERSION:
        raise ValueError("this problem was pickled by a later release of fastvi; read its .nl file again")
    return Formulation(Source(*files))


def _parsed(source: Source) -> Any:
    contents = Contents(plain_bytes(source.model), source.label)
    n, m, objectives = contents.n, contents.m, contents.objectives
    variables = names_in(source.columns, (n, n + contents.defined))  # AMPL may name defined variables too
    if variables is None or len(set(variables := variables[:n])) < n:
        variables = generic_names("var", n)
    rows = names_in(source.rows, (m, m + contents.logical + objectives))
    if rows is None:
        rows = generic_names("con", m)
    if objectives and len(rows) == m and not contents.logical:
        rows += generic_names("obj", objectives)
    contents.read(variables, rows)
    return contents
