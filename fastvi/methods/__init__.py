"""The methods, as objects that take their papers' parameters."""

import importlib as _importlib
import typing as _typing

__all__ = [
    "IDM",
    "AuxiliaryProblem",
    "Extragradient",
    "GaussSeidel",
    "InteriorPoint",
    "Lemke",
    "Multipliers",
    "Newton",
    "PredictorCorrector",
    "ProximalADM",
]

if _typing.TYPE_CHECKING:
    from fastvi.methods._auxiliary_problem import AuxiliaryProblem
    from fastvi.methods._extragradient import Extragradient
    from fastvi.methods._gauss_seidel import GaussSeidel
    from fastvi.methods._idm import IDM
    from fastvi.methods._lemke import Lemke
    from fastvi.methods._multipliers import Multipliers
    from fastvi.methods._newton import InteriorPoint, Newton
    from fastvi.methods._predictor_corrector import PredictorCorrector
    from fastvi.methods._proximal_adm import ProximalADM
else:
    # Each method loads, with its compiled steps, when it is first used.
    _MODULES = {
        "AuxiliaryProblem": "_auxiliary_problem",
        "Extragradient": "_extragradient",
        "GaussSeidel": "_gauss_seidel",
        "IDM": "_idm",
        "InteriorPoint": "_newton",
        "Lemke": "_lemke",
        "Multipliers": "_multipliers",
        "Newton": "_newton",
        "PredictorCorrector": "_predictor_corrector",
        "ProximalADM": "_proximal_adm",
    }

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        value = globals()[name] = getattr(_importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
        return value

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
