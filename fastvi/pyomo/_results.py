"""A solve's outcome as Pyomo's results object, and its way into the model."""

from collections.abc import Iterator
from typing import Any

from pyomo.core.base.PyomoModel import ModelSolutions
from pyomo.core.expr import SymbolMap
from pyomo.opt import Solution, SolutionStatus, SolverResults, SolverStatus, TerminationCondition

from fastvi._ampl.outcome import DOUBTFUL, SOLVED, Outcome
from fastvi._diagnosis.naming import listed
from fastvi.pyomo._writer import Written, active_blocks, is_condition, value_of
from fastvi.result import Result, Status

# After these, the point is worth having in the model. Any other could only spoil the next solve's start.
_LIMITS = {
    Status.max_iter: TerminationCondition.maxIterations,
    Status.time_limit: TerminationCondition.maxTimeLimit,
}
# A condition that was not imposed as written still counts as met within this. It leaves room for the small
# lower bounds, up to 1e-4, by which modellers keep prices from zero.
_LOOSELY_MET = 2e-4


class Results(SolverResults):
    """Pyomo's results, with the problem and the result behind them, for a diagnosis."""

    _smap: Any = None  # where `load_from` looks for the components that the solution's symbols stand for
    _smap_id = None
    _solve: tuple[Any, Result]

    def _problem_and_result(self) -> tuple[Any, Result]:
        return self._solve


def results_of(outcome: Outcome, written: Written, name: str) -> Results:
    """Return what Pyomo's reader of .sol files would, but never the status `error`, which hides the cause."""
    result, answer, results = outcome.result, outcome.answer, Results()
    results.problem.name = name
    results.problem.number_of_variables = len(written.variables)
    results.problem.number_of_constraints = len(written.constraints)
    results.problem.number_of_objectives = len(written.objectives)
    solver = results.solver
    solver.name, solver.id, solver.message = "fastvi", outcome.code, " ".join(outcome.lines)
    if outcome.needs_diagnosis():
        solver.message += " fastvi.pyomo.diagnose(results) tells more."
    solver.status = SolverStatus.ok if outcome.code == SOLVED else SolverStatus.warning
    solver.termination_condition = _termination(outcome)
    solver.time, solver.iterations = result.time, result.nit
    results._smap = results._smap_id = None
    results._solve = outcome.problem, result
    solved = outcome.code in (SOLVED, DOUBTFUL)
    if not solved and result.status not in _LIMITS:
        return results

    solution, symbols = Solution(), SymbolMap()
    solution.status = SolutionStatus.optimal if solved else SolutionStatus.stoppedByLimit
    solution.message = solver.message
    for letter, table, key, components, numbers in (
        ("v", solution.variable, "Value", written.variables, answer.values),
        ("c", solution.constraint, "Dual", written.constraints, answer.duals),
    ):
        for k, (component, number) in enumerate(zip(components, numbers.tolist(), strict=True)):
            if not is_condition(component):
                symbols.addSymbol(component, f"{letter}{k}")
                table[f"{letter}{k}"] = {key: number}
    results.solution.insert(solution)
    results._smap = symbols
    return results


def _termination(outcome: Outcome) -> Any:
    status = outcome.result.status
    if outcome.code in (SOLVED, DOUBTFUL):
        return TerminationCondition.optimal
    if status is Status.no_solution and outcome.answer.objective is not None:
        return TerminationCondition.unbounded
    if status in (Status.infeasible, Status.no_solution):
        return TerminationCondition.infeasible
    return _LIMITS.get(status, TerminationCondition.noSolution)


def load(model: Any, results: SolverResults) -> None:
    """Put the values into the model, as `OptSolver.solve` does. Pyomo logs the message of a failure."""
    solutions = getattr(model, "solutions", None)  # a block has none
    (solutions if isinstance(solutions, ModelSolutions) else ModelSolutions(model)).load_from(results)
    if len(results.solution):
        for block in active_blocks(model, conditions=True):
            if is_condition(block):
                _complete(block)
    results.solution.clear()


def _complete(condition: Any) -> None:
    """Give values to the variables that a transformation has added, each of which has an equation."""
    for name in ("bc", "e", "ve"):
        if (definition := condition.component(name)) is not None:
            variable, expression = definition.expr.args
            variable.set_value(value_of(expression), skip_validation=True)


def cautions(outcome: Outcome, written: Written) -> Iterator[str]:
    """Yield sentences on the conditions whose meaning a variable's fixing or own bounds have decided."""

    def named(rows: list[int]) -> str:
        return listed(lambda i: repr(written.constraints[i].name), rows)

    if written.kept:
        yield (
            f"A fixed variable would drop {named(sorted(written.kept))}, but the model needs as many more "
            "equations, so nothing was dropped. If a numeraire is meant, another equation is missing."
        )
    values, bodies, unmet = outcome.answer.values.tolist(), outcome.answer.bodies.tolist(), []
    for i, (pair, j) in written.pairs.items():
        x, side = pair.side.body.value if j is None else values[j], pair.side
        error = abs(x - min(max(x - bodies[i], side.lower), side.upper))
        if i not in written.kept and not error <= max(_LOOSELY_MET, 2 * outcome.result.residual):
            unmet.append(i)
    if unmet and outcome.result.success:
        yield f"A fixed variable, or a variable's own bound, keeps {named(unmet)} from holding as written."
