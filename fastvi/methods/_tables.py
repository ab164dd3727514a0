"""The methods that run a table of stages. The tables themselves are in `_core/plans/`."""

from dataclasses import dataclass

from fastvi._core.model.model import Model
from fastvi._core.plans.affine import AffinePlan
from fastvi._core.plans.first_order import FirstOrderPlan
from fastvi._core.plans.plan import Lifetime, Plan
from fastvi._structure import Structure
from fastvi._util.traits import EVERYTHING
from fastvi.methods._base import Method
from fastvi.operators import Affine
from fastvi.problem import Problem


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Tabled(Method):
    """A method without parameters, whose stages depend on what kind of problem it is given."""

    _accepted = EVERYTHING
    _lasts = True

    def _plan(self, problem: Problem, structure: Structure, model: Model, lifetime: Lifetime) -> Plan:
        if (polyhedron := structure.standard_polyhedron()) is not None:
            if isinstance(problem.f, Affine):
                return AffinePlan(model, polyhedron, (), lifetime, self._name)
        elif (polyhedron := structure.conic_polyhedron()) is None:
            return FirstOrderPlan(model, None, structure.custom_sets(), lifetime, "auto")
        elif isinstance(problem.f, Affine):
            from fastvi._core.plans.conic import ConicPlan  # problems on a polyhedron never load it

            return ConicPlan(model, polyhedron, (), lifetime, self._name)
        # Affine problems never load these.
        from fastvi._core.plans.nonlinear import NonlinearPlan
        from fastvi._forms.jacobian import is_optional, jacobian_source

        jac, pattern = jacobian_source(problem)
        return NonlinearPlan(model, polyhedron, (), lifetime, self._name, jac, pattern, is_optional(problem))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Auto(Tabled):
    """The default method. It tries the cheapest stage that is likely to succeed, and then the others."""

    _name = "auto"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class LeastSquares(Tabled):
    """The method for the convex least-squares problems that lead to certificates."""

    _name = "least-squares"
