"""The engines of a handle from `reserve`, which take one problem after another."""

from collections.abc import Callable
from typing import Any, NamedTuple

from fastvi._core.engine.engine import Engine
from fastvi._core.engine.loader import Loader, Memory
from fastvi._core.plans.affine import AffinePlan
from fastvi._core.plans.conic import ConicPlan
from fastvi._core.plans.first_order import FirstOrderPlan
from fastvi._core.plans.plan import Lifetime, Plan
from fastvi._core.sets.polyhedron import PLAIN_BOX
from fastvi._engine.options import Options

# The plans of each method whose steps can follow a load: on a box, and with cones.
_PLANS: dict[str, tuple[Callable[..., Plan], Callable[..., Plan] | None]] = {
    "auto": (AffinePlan, ConicPlan),
    "newton": (AffinePlan, ConicPlan),
    "interior-point": (AffinePlan, ConicPlan),
    "lemke": (AffinePlan, None),
    "extragradient": (FirstOrderPlan, FirstOrderPlan),
    "predictor-corrector": (FirstOrderPlan, FirstOrderPlan),
}


class Loaders(NamedTuple):
    """A handle switches to whichever suits the problem. They share their memory."""

    on_box: Loader
    on_cones: Loader | None


def make_loaders(capacity: tuple[int, int, int, int], chosen: dict[str, Any]) -> Loaders:
    """`capacity` has the fields of `fastvi_capacity`, and `chosen` the keywords of `Options`."""
    options, memory = Options(**chosen), Memory()
    if (name := options.facts.name) not in _PLANS:
        raise ValueError(
            f"method {name!r} cannot follow a load. Methods that can: {', '.join(map(repr, _PLANS))}"
        )
    box_plan, cone_plan = _PLANS[name]
    on_box = _loader(memory, box_plan, options, cones=False)
    on_cones = None if cone_plan is None else _loader(memory, cone_plan, options, cones=True)
    memory.reserve(*capacity)
    return Loaders(on_box, on_cones)


def _loader(memory: Memory, make_plan: Callable[..., Plan], options: Options, cones: bool) -> Loader:
    loader = Loader(memory, cones, options.time_limit, options.threads)
    polyhedron = None if cones and make_plan is FirstOrderPlan else PLAIN_BOX
    plan = make_plan(loader.model, polyhedron, (), Lifetime.LOADABLE, options.facts.name)
    loader.install(Engine(plan, options.tol, options.max_iter, options.limited))
    return loader
