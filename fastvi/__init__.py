"""Fast, checked solvers for variational inequalities."""

from fastvi import _built, kernels, methods, models, nested  # noqa: F401  (_built comes first, to explain a missing core)
from fastvi.certificates import Certificate
from fastvi.operators import Affine
from fastvi.penalties import L1, CustomPenalty, GoalPenalty
from fastvi.problem import Block, Problem
from fastvi.result import ConvergenceWarning, Result, Status
from fastvi.sets import Ball, Box, CustomSet, Orthant, Product, Reals, SecondOrderCone, Simplex, Simplices
from fastvi.solver import solve, solve_lcp, solve_mcp

__version__ = "0.1.0"

__all__ = [
    "L1",
    "Affine",
    "Ball",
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
    "Simplex",
    "Simplices",
    "Status",
    "kernels",
    "methods",
    "models",
    "nested",
    "solve",
    "solve_lcp",
    "solve_mcp",
]
