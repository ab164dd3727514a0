"""Families of random problems. Each case says what is known of it, and computes its own residual."""

from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog, nnls
from scipy.sparse.linalg import aslinearoperator

import fastvi as fv
from tests.fuzz.geometry import CURVED, POLYHEDRA, random_geometry
from tests.support import peers
from tests.support.awkward import awkward, awkward_matrix, awkward_rows
from tests.support.checks import outside_residual
from tests.support.exact import exact_residual
from tests.support.peers import Arrays
from tests.support.planted import guarded, monotone_matrix
from tests.support.planted_blocks import planted_blocks


@dataclass
class Case:
    problem: fv.Problem
    residual: Any = None  # of x, y and z; by default, that of a box
    verdicts: tuple = ("solved",)  # of "solved", "infeasible" and "no_solution", those that may be true
    agrees: Any = None  # whether x is what a peer found
    plain: bool = True  # whether the data are of order one, so that the default test bounds the residual
    method: str | None = None  # that most trials should use

    def __post_init__(self):
        self.residual = self.residual or partial(_box_residual, self.problem)


def _box_residual(problem, x, y, z):
    residual = exact_residual if isinstance(problem.f, fv.Affine) else outside_residual
    return float(residual(problem, x, y, z))


def _stored(rng, matrix):
    forms = np.asarray, np.asfortranarray, sp.csr_array, sp.csc_array, sp.coo_matrix
    return forms[rng.integers(len(forms))](matrix)


def _planted(rng, geometry, M, A, C, bend=0.0, store=None, **extras):
    """f = Mx + bend * arctan(x) + q, around a solution at which some bounds and rows bind."""
    n, store = M.shape[0], store or partial(_stored, rng)
    v = 1.5 * rng.standard_normal(n)
    x, binding = geometry.prox(v), rng.random(C.shape[0]) < 0.5
    z, slack = (side * rng.random(side.size) * (rng.random(side.size) < 0.8) for side in (binding, ~binding))
    q = x - v + A.T @ rng.standard_normal(A.shape[0]) - C.T @ z - M @ x - bend * np.arctan(x)
    b, d = A @ x, C @ x + slack

    def f(x):
        return M @ x + bend * np.arctan(x) + q

    def residual(x, y, z):
        g = f(x) - A.T @ y + C.T @ z
        return np.abs(np.r_[x - geometry.prox(x - g), A @ x - b, np.minimum(z, d - C @ x)]).max()

    operator = guarded(f, geometry.domain) if bend else fv.Affine(store(M), q)
    rows = {"A_eq": store(A), "b_eq": b, "A_ub": store(C), "b_ub": d}
    return Case(fv.Problem(operator, geometry.domain, penalty=geometry.penalty, **rows, **extras), residual)


def _small_parts(rng):
    n = int(rng.integers(1, 13))
    curved = rng.random() < 0.3
    geometry = random_geometry(rng, n, POLYHEDRA + curved * CURVED, not curved and rng.random() < 0.4)
    m_eq, m_ub = rng.integers(0, [n // 2 + 1, n + 2]) * rng.integers(0, 2, 2)
    return geometry, awkward_matrix(rng, n), awkward_rows(rng, m_eq, n), awkward_rows(rng, m_ub, n)


def scaled(rng):
    """Degenerate and singular on a box, in units that span up to twelve orders of magnitude."""
    orders = rng.choice([0, 4, 12])
    return Case(awkward(rng, orders=orders, largest=rng.choice([5, 30])).problem, plain=orders == 0)


def sets(rng):
    """Every set and penalty, and sometimes matrix-free."""
    return _planted(rng, *_small_parts(rng), store=aslinearoperator if rng.random() < 0.05 else None)


def nonlinear(rng):
    geometry, M, A, C = _small_parts(rng)
    bend = rng.uniform(0.1, 3)

    def jac(x):
        return M + np.diag(bend / (1 + x * x))

    pattern = (M != 0) | np.eye(len(M), dtype=bool)
    ways = {}, {"jac": jac}, {"jac": lambda x: sp.csr_array(jac(x))}, {"jac_sparsity": pattern}
    return _planted(rng, geometry, M, A, C, bend, **ways[rng.integers(4)])


def indefinite(rng):
    """Not monotone, but with a solution."""
    geometry, M, A, C = _small_parts(rng)
    return _planted(rng, geometry, rng.integers(-3, 4, M.shape) * 1.0, A, C, rng.choice([0, 0, -2.0]))


def large(rng):
    """Big enough for the sparse, Schur and bordered factors, several tiles, sifting and threads."""
    kind = rng.choice(["sparse", "mesh", "diagonal", "dense", "wide"], p=[0.3, 0.2, 0.2, 0.28, 0.02])
    n = int(rng.integers(*{"dense": (20, 130), "wide": (8000, 20_000)}.get(kind, (40, 700))))
    m_eq, m_ub = rng.integers(0, min(n // 3, 60), 2) * rng.integers(0, 2, 2)

    def scattered(rows, each):
        count = int(rows * each)
        places = rng.integers(0, max(rows, 1), count), rng.integers(0, n, count)
        return sp.csr_array((rng.standard_normal(count), places), shape=(rows, n))

    skew, diagonal = rng.integers(2), sp.diags_array(rng.random(n) * (rng.random(n) < rng.choice([0.7, 1])))
    A, C = (scattered(m, rng.choice([3, n / 8])) for m in (m_eq, m_ub))
    if kind == "dense":
        M, A, C = monotone_matrix(rng, n, skew=skew, shift=rng.choice([0, 0.1])), A.toarray(), C.toarray()
    elif kind == "mesh":
        k = int(np.sqrt(n))
        M = sp.diags_array([-1.0 - skew, -1, 4 + skew, -1, -1], offsets=[-k, -1, 0, 1, k], shape=(n, n))
    elif kind == "sparse":
        B, S = scattered(n, 1.5), scattered(n, 1)
        M = B.T @ B + skew * (S - S.T) + diagonal
    else:
        M = diagonal * rng.choice([1, 1e-3])
    geometry = random_geometry(rng, n, POLYHEDRA, n < 100 and rng.random() < 0.2)
    bend = rng.choice([0, 0.5], p=[0.9, 0.1]) * (n < 300)
    return _planted(rng, geometry, M, A, C, bend, store=lambda matrix: matrix)


def blocks(rng):
    case = planted_blocks(
        rng,
        rng.integers(1, 7, rng.integers(2, 4)),
        m=rng.integers(1, 5),
        sets=rng.choice(["box", "orthant", "simplex"]),
        operator=rng.choice(["strong", "skew", "diagonal"]),
        bend=rng.choice([0, 0, 1.0]),
        sparse=rng.random() < 0.5,
    )

    def residual(x, y, z):
        pieces = np.split(x, np.cumsum([part.start.size for part in case.parts])[:-1])
        e = [u - p.project(u - p.f(u) + p.A.T @ y) for p, u in zip(case.parts, pieces, strict=True)]
        return np.abs(np.concatenate([*e, case.A @ x - case.b])).max()

    return Case(case.problem, residual)


def linear_programme(rng):
    """Small integers, with no planted solution. HiGHS gives the status and the least cost."""
    n, m_eq, m_ub = rng.integers([1, 0, 1], [9, 4, 7])
    A, C = (rng.integers(-3, 4, (m, n)) * (rng.random((m, n)) < 0.7) for m in (m_eq, m_ub))
    b, d, q = (rng.integers(-3, 4, size) for size in (m_eq, m_ub, n))
    lower, upper = rng.choice([-np.inf, -1, 0], n), rng.choice([np.inf, np.inf, 0, 2], n)
    run = partial(linprog, A_ub=C, b_ub=d, A_eq=A, b_eq=b, bounds=np.c_[lower, upper])
    best = run(q)
    verdict = "solved" if best.success else "no_solution" if run(0 * q).success else "infeasible"
    problem = fv.Problem(fv.Affine(np.zeros((n, n)), q), fv.Box(lower, upper), A_eq=A, b_eq=b, A_ub=C, b_ub=d)
    return Case(problem, None, (verdict,), lambda x: abs(q @ x - best.fun) <= 1e-3 * (1 + abs(x).max()))


def complementarity(rng):
    """An integer LCP of any sign. HiGHS says whether Mx + q >= 0 can hold, which rules out a ray."""
    n = rng.integers(1, 9)
    M, q = rng.integers(-3, 4, (n, n)), rng.integers(-3, 4, n)
    verdict = "solved" if linprog(0 * q, -M, q).success else "no_solution"
    return Case(fv.Problem(fv.Affine(M, q), fv.Orthant(n)), None, (verdict,))


def strongly_monotone(rng):
    """One solution, which DAQP finds for a game, or else SciPy's nnls for least squares."""
    n, m = rng.integers([1, 0], 25)
    if find_spec("daqp") and rng.random() < 0.7:
        rows = {"A_ub": rng.standard_normal((m, n)), "b_ub": rng.uniform(0.1, 1, m)}
        f = fv.Affine(monotone_matrix(rng, n), 3 * rng.standard_normal(n))
        problem = fv.Problem(f, fv.Box(-2, 2, n), **rows)
        theirs = peers.daqp(Arrays.of(problem))()
        if outside_residual(problem, *theirs) > 1e-5:  # the peer failed
            return Case(problem)
        best = theirs[0]
    else:
        B, c = np.vstack([rng.standard_normal((m, n)), np.eye(n)]), rng.standard_normal(m + n)
        problem, best = fv.Problem(fv.Affine(B.T @ B, -B.T @ c), fv.Orthant(n)), nnls(B, c)[0]
    return Case(problem, agrees=lambda x: abs(x - best).max() <= 1e-3)


def extreme(rng):
    """Entries from 1e-150 to 1e150, or an f that has no value on part of the set."""
    n, m = rng.integers([1, 0], [7, 4])
    spread = rng.choice([0, 20, 150])

    def draw(*shape):
        return rng.integers(-2, 3, shape) * 10.0 ** rng.uniform(-spread, spread, shape)

    M, q, edge, hole = draw(n, n), draw(n), rng.uniform(-1, 3), rng.choice([np.nan, np.inf, -np.inf])
    f = fv.Affine(_stored(rng, M), q) if spread else lambda x: np.where(x < edge, M @ x + q, hole)
    box = fv.Box(rng.choice([-np.inf, -1e20, 0], n), rng.choice([np.inf, 1e300, 2], n))
    problem = fv.Problem(f, box, A_ub=draw(m, n), b_ub=draw(m))
    return Case(problem, None, ("solved", "infeasible", "no_solution"), plain=False)


# With each family's share of the draws.
FAMILIES = {
    scaled: 18,
    sets: 18,
    nonlinear: 12,
    indefinite: 8,
    large: 3,
    blocks: 7,
    linear_programme: 8,
    complementarity: 6,
    strongly_monotone: 6,
    extreme: 6,
}
