"""From the `method` argument to a method object."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

from fastvi.methods._auto import Auto
from fastvi.methods._auxiliary_problem import AuxiliaryProblem
from fastvi.methods._base import Method
from fastvi.methods._extragradient import Extragradient
from fastvi.methods._idm import IDM
from fastvi.methods._lemke import Lemke
from fastvi.methods._multipliers import Multipliers
from fastvi.methods._newton import InteriorPoint, Newton
from fastvi.methods._predictor_corrector import PredictorCorrector
from fastvi.methods._proximal_adm import ProximalADM

_NAMED: dict[str, Callable[[], Method]] = {
    "auto": Auto,
    "predictor-corrector": PredictorCorrector,
    "multipliers": Multipliers,
    "idm1": partial(IDM, variant=1),
    "idm2": partial(IDM, variant=2),
    "proximal-adm": ProximalADM,
    "auxiliary-problem": AuxiliaryProblem,
    "extragradient": Extragradient,
    "newton": Newton,
    "interior-point": InteriorPoint,
    "lemke": Lemke,
}


@cache
def _with_defaults(name: str) -> Method:
    return _NAMED[name]()


def choose_method(method: Any) -> Method:
    if isinstance(method, Method):
        return method
    if not isinstance(method, str):
        raise TypeError(f"method must be a name or an object from fastvi.methods, not {method!r}")
    if method not in _NAMED:
        raise ValueError(f"method must be one of {', '.join(map(repr, _NAMED))}, not {method!r}")
    return _with_defaults(method)
