"""What every method object provides."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import Any, ClassVar, NamedTuple

from fastvi._core.model import Model
from fastvi._core.steps.step import Step
from fastvi._validate import EMPTY, Vector, as_vector
from fastvi.problem import Problem

UNLIMITED = 2**62


class Stage(NamedTuple):
    """One try at a problem. A method's stages run in turn until one of them succeeds."""

    name: str  # for `Result.method`
    step: Step
    max_iter: int = UNLIMITED  # after which the next stage has its turn
    resume: bool = False  # start at the best point so far, not at the user's
    certify: bool = False  # a failure suggests that there is no solution


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Method:
    """Settings only: a method object holds no state, so solves and threads can share it."""

    _name: ClassVar[str]
    _max_iter: ClassVar[int] = 200_000

    @property
    def name(self) -> str:
        """The name that `solve` accepts and `Result.method` reports."""
        return self._name

    @property
    def _given(self) -> dict[str, Any]:
        return {f.name: getattr(self, f.name) for f in fields(self) if getattr(self, f.name) is not f.default}

    def _stages(self, problem: Problem, model: Model, warm: bool) -> Iterator[Stage]:
        """Each is made only when those before it have failed. `warm` says that the user gave a start."""
        yield Stage(self.name, self._step(problem, model))

    def _step(self, problem: Problem, model: Model) -> Step:
        raise NotImplementedError

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value!r}" for name, value in self._given.items())
        return f"{type(self).__name__}({arguments})"


def beta_sequence(beta: Any) -> Vector:
    """Positive numbers of which the last then holds; empty for None."""
    if beta is None:
        return EMPTY
    betas = as_vector(beta, "beta")
    if not betas.size or betas.min() <= 0:
        raise ValueError("beta must be a number in (0, inf) or a sequence of them")
    return betas
