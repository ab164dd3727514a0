"""Where `fastvi_import()` of fastvi.h finds its table. Cython code cimports this module's .pxd."""

from typing import Any

from fastvi._core.engine.session import Session
from fastvi._util.traits import Trait
from fastvi.capi._handles import export
from fastvi.operators import Affine
from fastvi.problem import Problem
from fastvi.repeated import Solver
from fastvi.sets import Box

__all__: list[str] = []

_WITHOUT_PYTHON = frozenset(
    {Trait.ROWS, Trait.CONSTRAINTS, Trait.NONLINEAR, Trait.SIMPLICES, Trait.CURVED_SET, Trait.KINKED_PENALTY}
)


def _create(parts: dict[str, Any], options: dict[str, Any]) -> Solver:
    f = parts.pop("f") if "f" in parts else Affine(parts.pop("M"), parts.pop("q"))
    domain = Box(parts.pop("lower"), parts.pop("upper"))
    return Solver(Problem(f, domain, **parts), **options)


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


_table = export(_create, _open)
