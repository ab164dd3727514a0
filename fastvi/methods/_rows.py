"""The self-tuned methods' second way with the rows, for when those are badly conditioned."""

from collections.abc import Callable

from fastvi._core.loop.step import Step
from fastvi._core.model.model import Model
from fastvi._core.plans.plan import Lifetime, Plan, SingleStep
from fastvi._core.steps.first_order.accelerated import Rescaled
from fastvi._core.steps.first_order.exact_rows import Watched, WithMultipliers, without_rows
from fastvi._core.steps.first_order.feasible_set import FeasibleSet
from fastvi._core.steps.first_order.metric import Metric
from fastvi._core.steps.first_order.survey import Survey
from fastvi._structure import Structure
from fastvi.problem import Problem

# In a first-order step with its f, one variable costs as much as this many entries of a row.
_ENTRIES_PER_VARIABLE = 10


def watched(
    problem: Problem,
    model: Model,
    step: Step,
    metric: Metric,
    build: Callable[[FeasibleSet], Step],
    reserved: bool = False,
) -> Step:
    """Let a step hand over to the one that `build` makes, if there are rows that a `FeasibleSet` can take."""
    polyhedron = problem._structure().standard_polyhedron() if model.m else None
    if polyhedron is None or polyhedron.kinks is not None:
        return step
    entries = problem.A_eq.size + problem.A_ub.size + _ENTRIES_PER_VARIABLE * model.n
    return Watched(step, metric, polyhedron, build, entries, reserved)


def on_feasible_set(model: Model, build: Callable[[Model], Step]) -> Callable[[FeasibleSet], Step]:
    """Turn the maker of a step for any model into the `build` of `watched`."""
    return lambda feasible: WithMultipliers(model, feasible, build(without_rows(model, feasible)))


def projection_plan(
    name: str,
    kind: Callable[[Model, Metric], Step],
    problem: Problem,
    structure: Structure,
    model: Model,
    lifetime: Lifetime,
) -> Plan:
    """Return the plan of a self-tuned method without sub-problems, whose plain step is of this `kind`."""

    def accelerated(model: Model, metric: Metric) -> Step:
        return Rescaled(kind(model, metric), metric, Survey(model, structure.custom_sets()))

    def in_fixed_units(inner: Model) -> Step:
        """Measured units weigh each variable in the norms, which only a set of independent parts allows."""
        step = accelerated(inner, Metric(inner))
        step.preliminary = True  # Such a step leaves the survey to the one that follows it.
        return step

    metric, build = Metric(model), on_feasible_set(model, in_fixed_units)
    step = watched(problem, model, accelerated(model, metric), metric, build, lifetime == Lifetime.RESERVED)
    return SingleStep(model, structure.standard_polyhedron(), None, lifetime, name, step)
