"""The methods, as objects that take their papers' parameters."""

from fastvi.methods._extragradient import Extragradient
from fastvi.methods._predictor_corrector import PredictorCorrector

__all__ = ["Extragradient", "PredictorCorrector"]
