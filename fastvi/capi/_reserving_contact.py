"""The engine with which a handle from `reserve` takes one contact problem after another."""

from typing import Any

from fastvi._core.contact.fclib import ContactCheck
from fastvi._core.engine.contact_loader import ContactLoader
from fastvi._core.engine.engine import Engine
from fastvi._core.engine.loader import Loader
from fastvi._core.plans.contact import METHODS, ContactPlan
from fastvi._core.plans.plan import Lifetime
from fastvi._engine.options import Options
from fastvi._util.traits import Trait
from fastvi.capi._reserving import make_loaders


def make_all_loaders(
    capacity: tuple[int, int, int, int], chosen: dict[str, Any]
) -> tuple[Loader | None, Loader | None, ContactLoader | None]:
    """Return the loaders for a box, for cones and for contact. Each is None if the method refuses that."""
    options = Options(**chosen)
    name, only_contact = options.facts.name, options.facts.required is Trait.CONTACT
    on_box, on_cones = (None, None) if only_contact else make_loaders(capacity, chosen)
    if name not in METHODS:
        return on_box, on_cones, None
    loader = ContactLoader(options.time_limit, only_sweeps=name == "gauss-seidel")
    check = ContactCheck(loader.model, options.tol)
    plan = ContactPlan(loader.model, check, Lifetime.LOADABLE, name)
    loader.install(Engine(plan, options.tol, options.max_iter, options.limited, check=check), *capacity)
    return on_box, on_cones, loader
