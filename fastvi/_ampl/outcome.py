"""Solving a model from an .nl file, and stating the outcome in a modeller's terms."""

import re
from typing import Any, NamedTuple

import numpy as np

from fastvi import __version__
from fastvi._ampl.keywords import Settings
from fastvi._ampl.sol import sol_content
from fastvi._diagnosis.naming import listed
from fastvi._diagnosis.report import JAC_IS_RIGHT, Diagnosis, diagnose
from fastvi._diagnosis.texts import caveats
from fastvi._engine.once import solve_once
from fastvi._engine.options import Options
from fastvi.result import Result, Status

BANNER = f"fastvi {__version__}"

# AMPL's solve_result_num. Its hundreds mean solved, doubtful, infeasible, unbounded, a limit and a failure.
SOLVED, DOUBTFUL, REFUSED = 0, 100, 510
_CODES = {
    Status.solved: SOLVED,
    Status.infeasible: 200,
    Status.no_solution: 300,
    Status.max_iter: 400,
    Status.time_limit: 401,
    Status.stalled: 500,
    Status.diverged: 501,
    Status.evaluation_error: 502,
}
# PATH's default tolerance. Within it, having many solutions is no reason to doubt one of them.
_USUAL_TOLERANCE = 1e-6
# A message's advice for callers of `solve`, and what a modeller can do instead.
_ADVICE = {
    r" ?fastvi\.diagnose\(problem, result\) tells more\.": "",
    r"pass this result as x0": "solve again from these values",
    r"a domain that leaves out": "bounds that leave out",
}


class Outcome(NamedTuple):
    """A solve. `answer` is in the file's terms, `code` is AMPL's, and `lines` are the message."""

    problem: Any
    result: Result
    answer: Any
    code: int
    lines: list[str]

    def needs_diagnosis(self) -> bool:
        """Whether the outcome hints at a mistake in the model that the message does not explain."""
        singular = self.result.status is Status.no_solution or _is_ill_conditioned(self.result)
        return self.code >= _CODES[Status.stalled] or (singular and self.answer.objective is None)

    def log(self) -> list[str]:
        """Return the message, followed by the diagnosis if that is needed."""
        if not self.needs_diagnosis():
            return self.lines
        return [*self.lines, "", *str(diagnosis_of(self.problem, self.result)).split("\n")]

    def sol(self) -> bytes:
        """Return the content of the .sol file."""
        return sol_content(
            self.problem._header(), self.lines, self.code, self.answer.duals, self.answer.values
        )


def solve_model(problem: Any, settings: Settings) -> Outcome:
    """Solve what `read_nl` returned. A failure gives no warning, since the code and the message report it."""
    result = solve_once(problem, None, Options(**settings.options))
    answer, message = problem.interpret(result), result.message
    for advice, instead in _ADVICE.items():
        message = re.sub(advice, instead, message)
    iterations = f"{result.nit} iteration{'s' * (result.nit != 1)}"
    lines = [f"{BANNER}: {result.status} after {iterations}, with residual {result.residual:.2e}.", message]
    if answer.objective is not None and result.success:
        lines.append(f"The objective is {answer.objective:.15g}.")
    if settings.ignored:
        lines.append(f"These options of PATH have no effect: {', '.join(settings.ignored)}.")
    return Outcome(problem, result, answer, _code(result), lines)


def diagnosis_of(problem: Any, result: Result | None = None) -> Diagnosis:
    """Return the report of `diagnose` at a result, or else at the file's start."""
    start = problem.domain.project(problem._structure().default_start)
    report = diagnose(problem, start if result is None else result)
    report.notes = [note for note in report.notes if note != JAC_IS_RIGHT]  # which the modeller did not write
    # A solve may get away from a start that has no value, and then fail far from the cause.
    unexplained = result is not None and not result.success and not report.not_finite
    if unexplained and not np.isfinite(problem.f(start)).all():
        first = diagnosis_of(problem)
        names = listed(first.not_finite.__getitem__, range(len(first.not_finite)))
        report.notes += [f"Not finite at the start: {names}.", *first.notes]
    return report


def _is_ill_conditioned(result: Result) -> bool:
    return any(note in result.message for note in caveats(result.status, True))


def _code(result: Result) -> int:
    if _is_ill_conditioned(result) and result.success != (result.residual <= _USUAL_TOLERANCE):
        return DOUBTFUL
    return _CODES[result.status]
