"""The methods, as objects that take their papers' parameters."""

from fastvi.methods._auxiliary_problem import AuxiliaryProblem
from fastvi.methods._extragradient import Extragradient
from fastvi.methods._idm import IDM
from fastvi.methods._lemke import Lemke
from fastvi.methods._multipliers import Multipliers
from fastvi.methods._newton import InteriorPoint, Newton
from fastvi.methods._predictor_corrector import PredictorCorrector
from fastvi.methods._proximal_adm import ProximalADM

__all__ = [
    "IDM",
    "AuxiliaryProblem",
    "Extragradient",
    "InteriorPoint",
    "Lemke",
    "Multipliers",
    "Newton",
    "PredictorCorrector",
    "ProximalADM",
]
