"""The extragradient method, with an adaptive step."""

from collections.abc import Iterator
from dataclasses import dataclass

import fastvi._core.steps.extragradient as core
from fastvi._core.metric import Metric
from fastvi._core.model import Model
from fastvi._core.steps.accelerated import Rescaled
from fastvi._core.steps.step import Step
from fastvi._core.survey import Survey
from fastvi.methods._base import Method
from fastvi.problem import Problem
from fastvi.sets import CustomSet, Product, _Set


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Extragradient(Method):
    """Korpelevich's method for any continuous monotone f. It finds its own step, and has no parameters."""

    _name = "extragradient"
    _reads_data_afresh = True

    def _step(self, problem: Problem, model: Model) -> Step:
        metric = Metric(model)
        return Rescaled(core.Extragradient(model, metric), metric, survey(problem, model))


def survey(problem: Problem, model: Model) -> Survey:
    """What lets a self-tuned method measure the problem's units once it is slow."""
    return Survey(model, list(_custom_parts(problem.domain, 0)))


def _custom_parts(domain: _Set, start: int) -> Iterator[tuple[int, int]]:
    if isinstance(domain, CustomSet):
        yield start, domain.size
    elif isinstance(domain, Product):
        for factor in domain.sets:
            yield from _custom_parts(factor, start)
            start += factor.size
