"""Where `fastvi_import()` of fastvi.h finds its table. Cython code cimports this module's .pxd."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastvi._core.engine.session import Session
from fastvi._util.traits import Trait
from fastvi._util.validate import Vector
from fastvi.capi._export import export
from fastvi.capi._reserving import make_loaders
from fastvi.operators import Affine
from fastvi.problem import Problem
from fastvi.repeated import Solver
from fastvi.sets import Box, Cones, Product, _Set

__all__: list[str] = []

_WITHOUT_PYTHON = frozenset(
    {
        *(Trait.ROWS, Trait.CONSTRAINTS, Trait.NONLINEAR, Trait.SIMPLICES, Trait.CURVED_SET),
        *(Trait.KINKED_PENALTY, Trait.CONTACT),
    }
)


def _create(parts: dict[str, Any], options: dict[str, Any]) -> Solver:
    f = parts.pop("f") if "f" in parts else Affine(parts.pop("M"), parts.pop("q"))
    lower, upper, cones = parts.pop("lower"), parts.pop("upper"), parts.pop("cones")
    domain = Box(lower, upper) if cones is None else _with_cones(lower, upper, *cones)
    return Solver(Problem(f, domain, **parts), **options)


def _with_cones(
    lower: Vector, upper: Vector, starts: NDArray[np.intc], sizes: NDArray[np.intc], slopes: Vector
) -> _Set:
    """Return each run of adjacent cones as one factor, with boxes for the variables between the runs."""
    ends, factors, done = starts + sizes, list[_Set](), 0
    for run in np.split(np.arange(starts.size), np.flatnonzero(starts[1:] > ends[:-1]) + 1):
        if (start := starts[run[0]]) > done:
            factors.append(Box(lower[done:start], upper[done:start]))
        factors.append(Cones(sizes[run], slopes[run]))
        done = ends[run[-1]]
    if done < lower.size:
        factors.append(Box(lower[done:], upper[done:]))
    return factors[0] if len(factors) == 1 else Product(*factors)


def _open(solver: object, matrix: bool, rows: bool) -> Session | None:
    """Return the solver's session, ready for use from C, or None if it is busy."""
    if not isinstance(solver, Solver):
        raise TypeError(f"object must be a fastvi.Solver, not {type(solver).__name__}")
    engine = solver._lend()
    structure = engine.structure
    if (trait := structure.first_beyond(_WITHOUT_PYTHON)) is not None:
        what = structure.traits[trait]
        raise ValueError(f"the C interface never takes the GIL in a solve, so the problem cannot have {what}")
    if Trait.CONSTRAINTS in structure.traits:
        raise ValueError("the C interface has no place for constraints; give them as A_eq and A_ub")
    if matrix and structure.penalty is not None:
        raise ValueError("M cannot be updated from C in a problem with a penalty")
    if not engine.session.acquire():
        return None
    try:
        engine.reserve(matrix, rows)
    finally:
        engine.session.release()
    return engine.session


_table = export(_create, _open, make_loaders)
