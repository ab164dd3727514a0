"""Fast, checked solvers for variational inequalities.

Given an operator f and a closed convex set X, the problem is to find x in

    S = {x in X : A_eq x = b_eq, A_ub x <= b_ub}

such that, for every x' in S,

    (x' - x) . f(x) + phi(x') - phi(x) >= 0.

X has a cheap projection, and phi is an optional convex penalty. If f is the gradient of a convex function, x
minimises that function plus phi over S. But f need not be a gradient, so the problem also covers systems of
equations, complementarity problems, and the equilibria of games, markets and traffic.

A `Problem` describes every case, `solve` solves it, and a `Result` reports on it.

Examples
--------
The point of the unit square that is nearest to (0.5, 2) solves the problem with f(x) = x - (0.5, 2).

>>> import fastvi as fv
>>> result = fv.solve(fv.Problem(lambda x: x - [0.5, 2], fv.Box(0, 1, size=2)))
>>> result.success, result.x.round(3).tolist()
(True, [0.5, 1.0])
"""

import importlib as _importlib
import typing as _typing

from fastvi._util import built as _built  # noqa: F401  (explains a missing core)

__version__ = "0.2.0"

__all__ = [
    "L1",
    "Affine",
    "Ball",
    "BatchResult",
    "Block",
    "Box",
    "Certificate",
    "Cones",
    "ConvergenceWarning",
    "CustomPenalty",
    "CustomSet",
    "GoalPenalty",
    "Gradient",
    "Linearization",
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
    "contact",
    "diagnose",
    "get_include",
    "get_library",
    "kernels",
    "linearize",
    "methods",
    "models",
    "nested",
    "plot",
    "read_nl",
    "solve",
    "solve_batch",
    "solve_lcp",
    "solve_many",
    "solve_mcp",
    "traffic",
]

if _typing.TYPE_CHECKING:
    from fastvi import contact, kernels, methods, models, nested, plot, traffic
    from fastvi._diagnosis.report import diagnose
    from fastvi._include import get_include, get_library
    from fastvi._sensitivity import Sensitivity, SensitivityWarning
    from fastvi._sensitivity.gradient import Gradient
    from fastvi._sensitivity.linearization import Linearization, linearize
    from fastvi.batch import BatchResult, solve_batch
    from fastvi.certificates import Certificate
    from fastvi.many import solve_many
    from fastvi.nl import read_nl
    from fastvi.operators import Affine
    from fastvi.penalties import L1, CustomPenalty, GoalPenalty
    from fastvi.problem import Block, Problem
    from fastvi.repeated import Solver
    from fastvi.result import ConvergenceWarning, Result, Status
    from fastvi.sets import (
        Ball,
        Box,
        Cones,
        CustomSet,
        Orthant,
        Product,
        Reals,
        SecondOrderCone,
        Simplex,
        Simplices,
    )
    from fastvi.solver import solve, solve_lcp, solve_mcp
else:
    # Each module loads when one of its names is first used, so that a program pays only for what it needs.
    _MODULES = {
        "_diagnosis.report": ("diagnose",),
        "_include": ("get_include", "get_library"),
        "_sensitivity": ("Sensitivity", "SensitivityWarning"),
        "_sensitivity.gradient": ("Gradient",),
        "_sensitivity.linearization": ("Linearization", "linearize"),
        "batch": ("BatchResult", "solve_batch"),
        "certificates": ("Certificate",),
        "many": ("solve_many",),
        "nl": ("read_nl",),
        "operators": ("Affine",),
        "penalties": ("L1", "CustomPenalty", "GoalPenalty"),
        "problem": ("Block", "Problem"),
        "repeated": ("Solver",),
        "result": ("ConvergenceWarning", "Result", "Status"),
        "sets": (
            *("Ball", "Box", "Cones", "CustomSet", "Orthant", "Product", "Reals"),
            *("SecondOrderCone", "Simplex", "Simplices"),
        ),
        "solver": ("solve", "solve_lcp", "solve_mcp"),
    }

    def __getattr__(name: str) -> object:
        for module, names in _MODULES.items():
            if name in names:
                value = globals()[name] = getattr(_importlib.import_module(f"{__name__}.{module}"), name)
                return value
        if name in __all__ or name in _MODULES:
            return _importlib.import_module(f"{__name__}.{name}")
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
