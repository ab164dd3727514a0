"""The solver that Pyomo's factory makes, and the diagnosis of a Pyomo model."""

import contextlib
import io
import logging
import re
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.common.tempfiles import TempfileManager
from pyomo.core.base.block import BlockData
from pyomo.mpec import Complementarity
from pyomo.opt import OptSolver, SolverFactory, SolverResults

import fastvi
from fastvi._ampl.keywords import Settings, pairs_in_text, settings_from
from fastvi._ampl.outcome import SOLVED, Outcome, diagnosis_of, solve_model
from fastvi._diagnosis.naming import listed
from fastvi._diagnosis.report import Diagnosis
from fastvi.pyomo._results import Results, cautions, load, results_of
from fastvi.pyomo._writer import Written, active_blocks, write_nl

_logger = logging.getLogger("pyomo.solvers")
# Keywords of Pyomo's other solvers that have nothing to do here. The file always has the model's names, the
# solve always starts from the model's values, and the duals always come back.
_WITHOUT_EFFECT = {
    *("symbolic_solver_labels", "warmstart", "suffixes", "report_timing", "select"),
    *("file_determinism", "skip_trivial_constraints", "row_order", "column_order"),
    *("export_defined_variables", "export_nonlinear_variables"),
}


@SolverFactory.register("fastvi", doc="Complementarity problems, square systems and stationary points")
class PyomoSolver(OptSolver):
    """It keeps only its options, so one object may solve any number of models."""

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**keywords | {"type": "fastvi"})
        self._capabilities.update({"linear": True, "quadratic_objective": True, "quadratic_constraint": True})

    def _get_version(self) -> tuple[int, ...]:
        return (*map(int, re.findall(r"\d+", fastvi.__version__)[:3]), 0)

    def warm_start_capable(self) -> bool:
        return True

    def solve(
        self,
        model: Any,
        *,
        tee: bool = False,
        options: dict[str, Any] | None = None,
        options_string: str = "",
        timelimit: float | None = None,
        load_solutions: bool = True,
        keepfiles: bool = False,
        logfile: str | None = None,
        **others: Any,
    ) -> SolverResults:
        if unknown := sorted(others.keys() - _WITHOUT_EFFECT):
            raise ValueError(f"solve has no keyword {unknown[0]!r}; the solver's own go in options={{...}}")
        pairs = [*self.options.items(), *(options or {}).items(), *pairs_in_text(options_string)]
        settings = settings_from(pairs + [("time_limit", timelimit)] * bool(timelimit))
        with _stub(keepfiles) as stub:
            written, problem = _read(model, stub)
            outcome = _logged_solve(problem, written, settings, tee, logfile)
            if keepfiles:
                stub.with_suffix(".sol").write_bytes(outcome.sol())
                print(f"Solver problem files: {stub}\nSolver solution file: {stub.with_suffix('.sol')}")
        results = results_of(outcome, written, model.name)
        if outcome.code == SOLVED and outcome.needs_diagnosis():  # Pyomo logs the other outcomes.
            _logger.warning(results.solver.message)
        if load_solutions:
            load(model, results)
        return results


def diagnose(model_or_results: Any) -> Diagnosis:
    """Report what is wrong with a Pyomo model, in the names of its own components.

    Parameters
    ----------
    model_or_results : a Pyomo model, or what the solver's `solve` returned
        A model is examined at its variables' present values, and results at the point where that solve ended.

    Returns
    -------
    Diagnosis
        The report of `fastvi.diagnose`. Print it.

    Raises
    ------
    ValueError
        If the solver would refuse the model, as it does one with too few or too many equations.

    Examples
    --------
    No real x has a negative square.

    >>> import pyomo.environ as pyo
    >>> import fastvi.pyomo
    >>> model = pyo.ConcreteModel()
    >>> model.x = pyo.Var(initialize=1)
    >>> model.square = pyo.Constraint(expr=model.x**2 == -1)
    >>> results = pyo.SolverFactory("fastvi").solve(model, load_solutions=False)
    >>> fastvi.pyomo.diagnose(results).worst[0].name
    "equation 'square'"
    """
    if isinstance(model_or_results, Results):
        return diagnosis_of(*model_or_results._problem_and_result())
    if isinstance(model_or_results, SolverResults):
        raise ValueError("these results are not from the solver of fastvi.pyomo; pass the model instead")
    with _stub(keep=False) as stub:
        written, problem = _read(model_or_results, stub)
    report = diagnosis_of(problem)
    report.notes += _unused(model_or_results, written)
    return report


@contextlib.contextmanager
def _stub(keep: bool) -> Iterator[Path]:
    """Yield a name for the .nl file, in a folder of its own within that of Pyomo's temporary files."""
    parent = TempfileManager.tempdir
    if keep:
        yield Path(tempfile.mkdtemp(prefix="fastvi-", dir=parent), "model.nl")
    else:
        with tempfile.TemporaryDirectory(prefix="fastvi-", dir=parent) as folder:
            yield Path(folder, "model.nl")


def _read(model: Any, stub: Path) -> tuple[Written, Any]:
    if not isinstance(model, BlockData):
        raise TypeError(f"the model must be a ConcreteModel or one of its blocks, not {type(model).__name__}")
    if not model.is_constructed():
        raise ValueError("the model is abstract; solve what its create_instance returns")
    with PauseGC():  # which would otherwise search the whole model again and again
        written = write_nl(model, stub)
    try:
        return written, fastvi.read_nl(stub)
    except ValueError as error:
        cause = re.sub(rf"^{re.escape(str(stub))}(, line \d+)?: ", "", str(error))
        hints = _left_out(model, written) if "not square" in cause else []
        raise ValueError(" ".join([f"{cause}.", *hints]) if hints else cause) from None


def _left_out(model: Any, written: Written) -> list[str]:
    """Return sentences on what the solver does not see, which is where a wrong count often comes from."""
    fixed = [variable for variable in _within(model, pyo.Var) if variable.fixed]
    inactive = [
        each for each in _within(model, pyo.Constraint, Complementarity, pyo.Block) if not each.active
    ]
    return [*_unused(model, written), *_sentence("Fixed:", fixed), *_sentence("Deactivated:", inactive)]


def _unused(model: Any, written: Written) -> list[str]:
    used = set(map(id, written.variables))
    unused = [each for each in _within(model, pyo.Var) if not each.fixed and id(each) not in used]
    return _sentence("No active equation contains", unused)


def _within(model: Any, *kinds: Any) -> Iterator[Any]:
    for block in active_blocks(model):
        yield from block.component_data_objects(kinds, descend_into=False)


def _sentence(start: str, components: list[Any]) -> list[str]:
    """Return a list of one sentence that names the components, or an empty one if there are none."""
    if not components:
        return []
    return [f"{start} {listed(lambda k: repr(components[k].name), range(len(components)))}."]


def _logged_solve(
    problem: Any, written: Written, settings: Settings, tee: bool, logfile: str | None
) -> Outcome:
    """Solve, and give the log to the screen and the file if they are asked for."""
    with contextlib.ExitStack() as stack:
        streams = [sys.stdout] * bool(tee)
        if logfile is not None:
            streams.append(stack.enter_context(open(logfile, "w", encoding="utf-8")))
            stack.enter_context(contextlib.redirect_stdout(_Tee(streams)))
        verbose = bool(streams) and settings.options.get("verbose", True)
        outcome = solve_model(problem, settings._replace(options=settings.options | {"verbose": verbose}))
        for caution in cautions(outcome, written):
            outcome.lines.append(caution)
            _logger.warning(caution)
        if streams:
            print("\n".join(outcome.log()))
    return outcome


class _Tee(io.TextIOBase):
    def __init__(self, streams: list[Any]) -> None:
        self._streams = streams

    def write(self, text: str) -> int:
        for stream in self._streams:
            stream.write(text)
        return len(text)
