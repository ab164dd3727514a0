"""The engines of a handle from `reserve`, which take one problem after another."""

from collections.abc import Callable
from typing import Any, NamedTuple

from fastvi._core.contact.fclib import ContactCheck
from fastvi._core.engine.contact_loader import ContactLoader
from fastvi._core.engine.engine import Engine
from fastvi._core.engine.loader import Loader, Memory
from fastvi._core.plans.affine import AffinePlan
from fastvi._core.plans.conic import ConicPlan
from fastvi._core.plans.contact import METHODS, ContactPlan
from fastvi._core.plans.first_order import FirstOrderPlan
from fastvi._core.plans.plan import Lifetime, Plan
from fastvi._core.sets.polyhedron import PLAIN_BOX
from fastvi._engine.options import Options
from fastvi._util.traits import Trait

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
    """A handle switches to whichever suits the problem. Each is None if the method refuses that kind."""

    on_box: Loader | None
    on_cones: Loader | None
    in_contact: ContactLoader | None


def make_loaders(capacity: tuple[int, int, int, int], chosen: dict[str, Any]) -> Loaders:
    """`capacity` has the fields of `fastvi_capacity`, and `chosen` the keywords of `Options`."""
    options = Options(**chosen)
    only_contact = options.facts.required is Trait.CONTACT
    on_box, on_cones = (None, None) if only_contact else _affine_loaders(capacity, options)
    in_contact = _contact_loader(capacity, options) if options.facts.name in METHODS else None
    return Loaders(on_box, on_cones, in_contact)


def _affine_loaders(capacity: tuple[int, int, int, int], options: Options) -> tuple[Loader, Loader | None]:
    """Return the loaders for a box and for cones, which share their memory."""
    if (name := options.facts.name) not in _PLANS:
        raise ValueError(
            f"method {name!r} cannot follow a load. Methods that can: {', '.join(map(repr, _PLANS))}"
        )
    box_plan, cone_plan = _PLANS[name]
    memory = Memory()
    on_box = _loader(memory, box_plan, options, cones=False)
    on_cones = None if cone_plan is None else _loader(memory, cone_plan, options, cones=True)
    memory.reserve(*capacity)
    return on_box, on_cones


def _loader(memory: Memory, make_plan: Callable[..., Plan], options: Options, cones: bool) -> Loader:
    loader = Loader(memory, cones, options.time_limit, options.threads)
    polyhedron = None if cones and make_plan is FirstOrderPlan else PLAIN_BOX
    plan = make_plan(loader.model, polyhedron, (), Lifetime.LOADABLE, options.facts.name)
    loader.install(Engine(plan, options.tol, options.max_iter, options.limited))
    return loader


def _contact_loader(capacity: tuple[int, int, int, int], options: Options) -> ContactLoader:
    loader = ContactLoader(options.time_limit, only_sweeps=options.facts.name == "gauss-seidel")
    check = ContactCheck(loader.model, options.tol)
    plan = ContactPlan(loader.model, check, Lifetime.LOADABLE, options.facts.name)
    loader.install(Engine(plan, options.tol, options.max_iter, options.limited, check=check), *capacity)
    return loader
