"""Lemke's complementary pivoting, for affine problems that need not be monotone."""

from dataclasses import dataclass

import numpy as np

import fastvi._core.steps.lemke as core
from fastvi._core.model import Model
from fastvi._core.steps.step import Step
from fastvi._core.tableau import Tableau
from fastvi._standard import Standard, require_standard
from fastvi.methods._base import Method
from fastvi.operators import Affine
from fastvi.penalties import _leaves
from fastvi.problem import Problem
from fastvi.sets import Box

_MOST_BYTES = 2**31  # a tableau of this size takes hours to pivot through


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Lemke(Method):
    """Lemke's method for an affine f, monotone or not, on a polyhedron. It has no parameters.

    An iteration is one pivot on a dense tableau with a row for each variable and each constraint. After a
    ray it restarts from other bases and covering vectors, and ends `stalled` when those are used up.
    """

    _name = "lemke"

    def _step(self, problem: Problem, model: Model) -> Step:
        require_standard(problem, self.name)
        if not isinstance(problem.f, Affine):
            raise ValueError(
                "lemke needs f to be a fastvi.Affine; "
                "'auto', 'newton' and 'extragradient' take this problem"
            )
        return lemke_step(Standard(problem, model))


def lemke_step(standard: Standard) -> Step:
    dense = isinstance(standard.f.M, np.ndarray)
    return standard.seen_from_original(core.Lemke(standard.model, _tableau(standard), dense))


def _tableau(standard: Standard) -> Tableau:
    """The complementarity problem of N w + r = (Mx + q - A'y + C'z, Ax - b, d - Cx) on w = (x, y, z)."""
    problem, f = standard.problem, standard.f
    A, C = problem.A_eq, problem.A_ub
    boxes = [leaf for leaf in _leaves(problem.domain) if isinstance(leaf, Box)]
    n, m_eq, m_ub = problem.size, problem.b_eq.size, problem.b_ub.size
    size = n + m_eq + m_ub
    if 16 * size**2 > _MOST_BYTES:
        raise MemoryError(
            f"lemke needs two dense {size} x {size} matrices, {16 * size**2 / 1e9:.3g} GB; use 'auto'"
        )
    N, vectors = np.zeros((size, size), order="F"), np.zeros((3, size))
    r, lower, upper = vectors
    N[:n, :n], r[:n] = f.M if isinstance(f.M, np.ndarray) else f.M.toarray(), f.q
    start = 0
    for box in boxes:
        lower[start : start + box.size], upper[start : start + box.size] = box._lower, box._upper
        start += box.size
    for rows, b, sign, low in ((A, problem.b_eq, 1, -np.inf), (C, problem.b_ub, -1, 0)):
        if b.size:
            part, start = slice(start, start + b.size), start + b.size
            N[part, :n] = sign * (rows if isinstance(rows, np.ndarray) else rows.toarray())
            N[:n, part], r[part], lower[part], upper[part] = -N[part, :n].T, -sign * b, low, np.inf
    return Tableau(N, r, lower, upper)
