"""Fast, checked solvers for variational inequalities."""

import importlib as _importlib
import typing as _typing

from fastvi import _built, kernels, methods, models, nested  # noqa: F401  (_built comes first, to explain a missing core)
from fastvi._include import get_include
from fastvi._sensitivity import Sensitivity, SensitivityWarning
from fastvi.batch import BatchResult, solve_batch
from fastvi.certificates import Certificate
from fastvi.many import solve_many
from fastvi.operators import Affine
from fastvi.penalties import L1, CustomPenalty, GoalPenalty
from fastvi.problem import Block, Problem
from fastvi.repeated import Solver
from fastvi.result import ConvergenceWarning, Result, Status
from fastvi.sets import Ball, Box, CustomSet, Orthant, Product, Reals, SecondOrderCone, Simplex, Simplices
from fastvi.solver import solve, solve_lcp, solve_mcp

if _typing.TYPE_CHECKING:
    from fastvi import plot, traffic

__version__ = "0.1.0"

__all__ = [
    "L1",
    "Affine",
    "Ball",
    "BatchResult",
    "Block",
    "Box",
    "Certificate",
    "ConvergenceWarning",
    "CustomPenalty",
    "CustomSet",
    "GoalPenalty",
    "Orthant",
    "Problem",
    "Product",
    "Reals",
    "Result",
    "SecondOrderCone",
    "Sensitivity",
    "SensitivityWarning",
    "Simplex",
    "Simplices",
    "Solver",
    "Status",
    "get_include",
    "kernels",
    "methods",
    "models",
    "nested",
    "plot",
    "solve",
    "solve_batch",
    "solve_lcp",
    "solve_many",
    "solve_mcp",
    "traffic",
]

_LAZY = ("plot", "traffic")

if not _typing.TYPE_CHECKING:  # or a type checker would accept any misspelt name

    def __getattr__(name: str) -> object:
        if name in _LAZY:
            return _importlib.import_module(f"{__name__}.{name}")
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *_LAZY})
