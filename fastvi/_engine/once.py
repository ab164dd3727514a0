"""One solve, from a problem to its result. A `Solver` takes the same steps, but keeps its engine."""

from time import perf_counter
from typing import Any

from fastvi._core.base import Control
from fastvi._core.engine.engine import Engine
from fastvi._core.memory import require_memory
from fastvi._core.plans.plan import Lifetime
from fastvi._engine.options import Options
from fastvi._engine.progress import Progress
from fastvi._engine.report import report
from fastvi._forms.points import as_start
from fastvi._structure import Structure
from fastvi._util.traits import Trait
from fastvi.methods._choose import require_accepted
from fastvi.problem import Problem
from fastvi.result import Result

_LEAST_BYTES = 64  # for each variable, in the leanest method
_ALWAYS_FIT = 1_000_000  # variables, which take too little memory to ask about
_SHARE_OF_TOL = 0.5  # the rest is left for the error of differences, which is checked afterwards
_ONCE, _CONTACT = Lifetime.ONCE, Trait.CONTACT


def solve_once(problem: Problem, x0: Any, options: Options) -> Result:
    """Solve a problem. A failure is in the result's status, and the caller gives the warning."""
    started = perf_counter()
    structure = examine(problem, options, x0)
    x, multipliers = (structure.default_start, None) if x0 is None else as_start(structure, x0)
    engine = make_engine(problem._plain(), structure, options, Control(options.time_limit), _ONCE)
    engine.run(x, multipliers, x0 is not None)
    return report(engine, lambda: problem, structure, options, started)


def examine(problem: Problem, options: Options, x0: Any = None) -> Structure:
    """Find the problem's structure, and refuse a problem that the method or the memory cannot take."""
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a fastvi.Problem, not {type(problem).__name__}")
    if problem.size > _ALWAYS_FIT:
        require_memory(_LEAST_BYTES * problem.size, "a solve with this many variables")
    if x0 is not None:
        problem._expect(x0)
    structure = problem._structure()
    if options.facts.required or not options.facts.accepted.issuperset(structure.traits):
        require_accepted(options.facts, structure)
    return structure


def make_engine(
    plain: Problem, structure: Structure, options: Options, control: Control, lifetime: Lifetime
) -> Engine:
    """Compile the problem, and give the engine the method's plan for it."""
    planned, tol = structure, options.tol
    if structure.multipliers is not None:
        planned = plain._structure()
        if tol is not None and structure.multipliers.uses_differences():
            tol *= _SHARE_OF_TOL
    model, check = plain._compile(control, options.threads), None
    if _CONTACT in structure.traits:
        from fastvi._engine.contact import plan_and_check

        plan, check = plan_and_check(plain, planned, model, options, lifetime)
    else:
        plan = options.method._plan(plain, planned, model, lifetime)
    if not options.watched:
        return Engine(plan, tol, options.max_iter, options.limited, None, False, True, check)
    shown = options.verbose or options.callback is not None
    progress = Progress(structure, options.callback, options.verbose) if shown else None
    return Engine(plan, tol, options.max_iter, options.limited, progress, options.history, True, check)
