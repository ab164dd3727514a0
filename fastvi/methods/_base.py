"""What every method object provides."""

from dataclasses import dataclass, fields
from typing import Any, ClassVar, NamedTuple

from fastvi._core.loop.step import Step
from fastvi._core.model.model import Model
from fastvi._core.plans.plan import Lifetime, Plan, SingleStep
from fastvi._linalg.matrices import AnyMatrix
from fastvi._structure import Structure
from fastvi._util.traits import EVERYTHING, EXTENDING, Trait
from fastvi._util.validate import EMPTY, Vector, as_vector
from fastvi.problem import Problem


class Facts(NamedTuple):
    """What a method declares about itself. `Method` explains each."""

    name: str
    max_iter: int
    accepted: frozenset[Trait]
    lasts: bool
    required: Trait | None


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Method:
    """The base class of the methods. An object holds only settings, so solves and threads can share it.

    A method overrides `_plan` if it has a table of stages in the core, and otherwise `_step`.
    """

    _name: ClassVar[str]  # as `solve` accepts it and `Result.method` reports it
    _max_iter: ClassVar[int] = 200_000  # unless the user sets a limit; far more than a solvable problem needs
    _accepted: ClassVar[frozenset[Trait]] = EVERYTHING - EXTENDING  # the papers' x has no multipliers in it
    _required: ClassVar[Trait | None] = None  # a trait without which it cannot take a problem
    _lasts: ClassVar[bool] = False  # whether its steps keep no copy of the data, and so can serve many solves

    @property
    def _given(self) -> dict[str, Any]:
        """The parameters that differ from their defaults, by name."""
        return {f.name: getattr(self, f.name) for f in fields(self) if getattr(self, f.name) is not f.default}

    def _depends_on_inequalities(self) -> bool:
        """Say whether the steps take a parameter from A_ub, so that they must be made anew if it changes."""
        return False

    def _check_inequalities(self, A_ub: AnyMatrix) -> None:
        """Raise ValueError if such a parameter was given, and does not suit this matrix."""

    def _facts(self) -> Facts:
        return Facts(self._name, self._max_iter, self._accepted, self._lasts, self._required)

    def _plan(self, problem: Problem, structure: Structure, model: Model, lifetime: Lifetime) -> Plan:
        """Return the stages for a plain problem, whose compiled form is `model`."""
        step = self._step(problem, structure, model)
        return SingleStep(model, structure.standard_polyhedron(), None, lifetime, self._name, step)

    def _step(self, problem: Problem, structure: Structure, model: Model) -> Step:
        raise NotImplementedError

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value!r}" for name, value in self._given.items())
        return f"{type(self).__name__}({arguments})"


def beta_sequence(beta: Any) -> Vector:
    """Check a positive number, or a sequence of them whose last then holds. None gives an empty vector."""
    if beta is None:
        return EMPTY
    betas = as_vector(beta, "beta")
    if not betas.size or betas.min() <= 0:
        raise ValueError("beta must be a number in (0, inf) or a sequence of them")
    return betas
