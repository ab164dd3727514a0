"""From the `method` argument to a method object."""

from collections.abc import Callable
from functools import partial
from typing import Any

from fastvi._spectrum import looks_symmetric
from fastvi.methods._auxiliary_problem import AuxiliaryProblem
from fastvi.methods._base import Method
from fastvi.methods._extragradient import Extragradient
from fastvi.methods._idm import IDM
from fastvi.methods._lemke import Lemke
from fastvi.methods._multipliers import Multipliers
from fastvi.methods._predictor_corrector import PredictorCorrector
from fastvi.methods._proximal_adm import ProximalADM
from fastvi.operators import Affine
from fastvi.problem import Problem

_NAMED: dict[str, Callable[[], Method]] = {
    "predictor-corrector": PredictorCorrector,
    "multipliers": Multipliers,
    "idm1": partial(IDM, variant=1),
    "idm2": partial(IDM, variant=2),
    "proximal-adm": ProximalADM,
    "auxiliary-problem": AuxiliaryProblem,
    "extragradient": Extragradient,
    "lemke": Lemke,
}


def choose_method(method: Any, problem: Problem) -> Method:
    if isinstance(method, Method):
        return method
    if not isinstance(method, str):
        raise TypeError(f"method must be a name or an object from fastvi.methods, not {method!r}")
    if method == "auto":
        # A symmetric monotone matrix is co-coercive; of any other f only monotonicity can be hoped.
        symmetric = isinstance(problem.f, Affine) and looks_symmetric(problem.f.M)
        return PredictorCorrector() if symmetric else Extragradient()
    if method not in _NAMED:
        raise ValueError(f"method must be one of {', '.join(map(repr, ['auto', *_NAMED]))}, not {method!r}")
    return _NAMED[method]()
