"""Turning the `method` argument into a method object, and refusing a problem that it cannot take."""

from collections.abc import Callable
from functools import cache
from typing import Any

from fastvi import methods
from fastvi._structure import Structure
from fastvi.methods._base import Facts, Method
from fastvi.methods._tables import Auto

# Each is made, and so loaded, when it is first named.
_NAMED: dict[str, Callable[[], Method]] = {
    "auto": Auto,
    "predictor-corrector": lambda: methods.PredictorCorrector(),
    "multipliers": lambda: methods.Multipliers(),
    "idm1": lambda: methods.IDM(variant=1),
    "idm2": lambda: methods.IDM(variant=2),
    "proximal-adm": lambda: methods.ProximalADM(),
    "auxiliary-problem": lambda: methods.AuxiliaryProblem(),
    "extragradient": lambda: methods.Extragradient(),
    "newton": lambda: methods.Newton(),
    "interior-point": lambda: methods.InteriorPoint(),
    "lemke": lambda: methods.Lemke(),
    "gauss-seidel": lambda: methods.GaussSeidel(),
}


@cache
def _with_defaults(name: str) -> tuple[Method, Facts]:
    if name not in _NAMED:
        raise ValueError(f"method must be one of {', '.join(map(repr, _NAMED))}, not {name!r}")
    method = _NAMED[name]()
    return method, method._facts()


def choose_method(method: Any) -> tuple[Method, Facts]:
    if isinstance(method, str):
        return _with_defaults(method)
    if not isinstance(method, Method):
        raise TypeError(f"method must be a name or an object from fastvi.methods, not {method!r}")
    return method, method._facts()


def methods_that(can: Callable[[Facts], bool]) -> str:
    """List the names of the methods that pass a test, for a message."""
    names = [repr(name) for name in _NAMED if can(_with_defaults(name)[1])]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def _takes(facts: Facts, structure: Structure) -> bool:
    has_required = facts.required is None or facts.required in structure.traits
    return has_required and structure.first_beyond(facts.accepted) is None


def require_accepted(facts: Facts, structure: Structure) -> None:
    if _takes(facts, structure):
        return
    trait, what = structure.first_beyond(facts.accepted), "a problem that is not from fastvi.contact"
    if trait is not None and facts.required is None:
        what = structure.traits[trait]
    others = methods_that(lambda other: _takes(other, structure))
    raise ValueError(f"method {facts.name!r} cannot take {what}. Methods that can: {others}")
