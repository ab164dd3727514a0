"""Models in AMPL's .nl format, which AMPL, Pyomo and JuMP write."""

import os
from typing import TYPE_CHECKING, Any, NamedTuple

from fastvi._core.nl.files import read_files
from fastvi._util.files import FilePath, require_path
from fastvi._util.labels import Labels
from fastvi.nl._formulation import Formulation
from fastvi.nl._functions import Equations, Jacobian
from fastvi.nl._system import Indices, affine_parts
from fastvi.operators import Affine
from fastvi.problem import Problem
from fastvi.result import Result
from fastvi.sets import Box

if TYPE_CHECKING:
    from fastvi.nl._answer import NlAnswer

__all__ = ["read_nl"]


class _Header(NamedTuple):
    """What a .sol file repeats from its .nl file."""

    binary: bool
    options: tuple[int, ...]  # those of the first line, without their count
    vbtol: float | None  # None unless the second option is 3
    variables: int
    constraints: int


class NlProblem(Problem):
    """The `Problem` that `read_nl` returns.

    Its x is not the file's vector of variables: some of those are left out, and multipliers are added.
    `names` says what each entry is, and `interpret` gives the file's own variables.
    """

    def __init__(self, formulation: Formulation) -> None:
        self._formulation = formulation

    def _assemble(self) -> None:
        """Give the problem those attributes that it still lacks."""
        # The names are distinct and nothing needs aligning with them, so they can skip the constructor.
        names = self._formulation.parts.system.names
        whole = vars(_problem_of(self._formulation)) | {"names": names, "_labels": Labels((names,))}
        for name, value in whole.items():
            vars(self).setdefault(name, value)

    def interpret(self, result: Result) -> "NlAnswer":
        """Restate a result in the terms of the file.

        Parameters
        ----------
        result : fastvi.Result
            What `fastvi.solve` returned for this problem.

        Returns
        -------
        NlAnswer
            The file's variables, constraints, duals and objective, with their names.
        """
        # The models take a while to import, and reading needs none of them.
        from fastvi.models._answer import require_result
        from fastvi.nl._answer import answer_of

        require_result(self, result)
        return answer_of(self._formulation, result)

    def _header(self) -> _Header:
        contents = self._formulation.contents
        return _Header(contents.binary, contents.options, contents.vbtol, contents.n, contents.m)

    def _partners(self) -> Indices:
        """Return for each of the file's variables the index of its paired constraint, or -1."""
        return self._formulation.partners()


class _OnFirstUse:
    """An attribute of an `NlProblem`. Until the problem has its own value, reading it compiles the model."""

    def __init__(self, name: str) -> None:
        self.name = name

    def __get__(self, problem: NlProblem | None, kind: type) -> Any:
        if problem is None:
            return self
        problem._assemble()
        return vars(problem)[self.name]


for _name in (
    *("f", "jac", "jac_sparsity", "domain", "size", "penalty", "A_eq", "b_eq", "A_ub", "b_ub", "names"),
    *("_labels", "_default_start", "_wording"),
):
    setattr(NlProblem, _name, _OnFirstUse(_name))


def _problem_of(formulation: Formulation) -> Problem:
    system, tape, wording, rows, *_ = formulation.parts
    f: Any = Equations(formulation)
    jac: Jacobian | None = Jacobian(formulation)
    if tape.is_affine:
        matrix, offsets, finite = affine_parts(tape)
        if finite.all():  # otherwise a solve will name the equation that has no value
            f, jac = Affine(matrix, offsets), None
    problem = Problem(f, Box(system.lower, system.upper), jac=jac, **rows)
    problem._start_at(system.start)
    problem._speak_as(wording)
    return problem


def read_nl(path: FilePath) -> NlProblem:
    """Read a model that AMPL, Pyomo or JuMP has written as an .nl file.

    The model may be a complementarity problem, a square system of equations, or have an objective, in which
    case the problem is its optimality conditions. It is compiled with exact sparse derivatives, so a solve
    makes no call to Python.

    Parameters
    ----------
    path : str or path-like
        The file, as text or binary. The ending .nl may be left out. Names are read from the .col and .row
        files beside it, if they have the right number of lines.

    Returns
    -------
    NlProblem
        A `Problem` with the file's start and names. Its x may lack some of the file's variables, and may hold
        multipliers. `interpret(result)` gives an answer in the file's order: the variables' `values`,
        `lower`, `upper` and `variable_names`; the constraints' `bodies`, `duals` (in AMPL's signs) and
        `constraint_names`; the `objective` or None; and `to_frame()`, a pandas table of the variables.

    Raises
    ------
    ValueError
        If the file is damaged or cut off, with the line and the cause. Also if the model has integer
        variables, external functions, logical constraints, special ordered sets or an operator that jumps;
        if it has both an objective and complementarities; or if it has no objective and is not square.
    OSError
        If the file cannot be read.

    References
    ----------
    - D. M. Gay, "Writing .nl Files", 2005.

    Examples
    --------
    In this file x >= 0 complements x^2 - 4 >= 0, and starts from 1.

    >>> import pathlib, tempfile
    >>> import fastvi as fv
    >>> header = "g3 1 1 0; 1 1 0 0 0; 1 0 0 1 0 0; 0 0; 1 0 0; 0 0 0 1; 0 0 0 0 0; 1 0; 0 0; 0 0 0 0 0;"
    >>> segments = "C0; o1; o5; v0; n2; n4; x1; 0 1; r; 5 1 1; b; 2 0; k0; J0 1; 0 0;"
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "root.nl")
    ...     _ = path.write_text((header + segments).replace(";", "\\n"))
    ...     problem = fv.read_nl(path)
    >>> problem.interpret(fv.solve(problem)).values.round(3).tolist()
    [2.0]
    """
    if type(path) is not str:
        require_path(path, "path")
        path = str(os.fsdecode(path))
    return NlProblem(Formulation(read_files(path)))
