"""Random problems with the structures for which the default has stages of its own, and near misses."""

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog

import fastvi as fv
from tests.fuzz.problems import Case
from tests.support.checks import outside_residual


def _on_a_box(rng, M, A=None, C=None):
    """Plant a solution, at which runs of variables are free, rest on either bound, or are fixed."""
    n, run = M.shape[0], rng.choice([1, 5, 200])
    A, C = (np.empty((0, n)) if rows is None else rows for rows in (A, C))
    x, place = rng.standard_normal(n), np.repeat(rng.choice(4, n, p=rng.dirichlet([3, 3, 1, 0.2])), run)[:n]
    room = rng.choice([0.5, np.inf], (2, n), p=rng.dirichlet([1, 1]))
    box = fv.Box(np.where(place % 2 == 1, x, x - room[0]), np.where(place >= 2, x, x + room[1]))
    force = np.array([0, 1, -1, 1])[place] * rng.random(n) * (rng.random(n) < 0.9)
    binds = rng.random(C.shape[0]) < rng.random()
    q = force - M @ x + A.T @ rng.standard_normal(A.shape[0]) - C.T @ (binds * rng.random(binds.size))
    rows = {"A_eq": A, "b_eq": A @ x, "A_ub": C, "b_ub": C @ x + ~binds * rng.random(binds.size)}
    problem = fv.Problem(fv.Affine(M, q), box, **rows)
    return Case(problem, lambda *point: outside_residual(problem, *point), method="auto")


def band(rng):
    """Dominant, barely dominant or neither, with entries of one sign or of both."""
    n, width = int(rng.choice([rng.integers(6, 20), rng.integers(120, 600)])), rng.choice([1, 1, 2, 4, 5])
    offsets = [k for k in range(-width, width + 1) if k]
    entries = rng.uniform(-1, rng.integers(2), (len(offsets), n)) * (rng.random((len(offsets), n)) < 0.95)
    others = sp.dia_array((entries, offsets), shape=(n, n)).tocsr()
    others = others + rng.integers(2) * others.T
    M = others + sp.diags_array(abs(others).sum(axis=1) * rng.choice([0.6, 1, 1, 1.2]) + 1e-3)
    return _on_a_box(rng, M.asformat(rng.choice(["csr", "csc"])))


def dense(rng):
    """A kernel with few rows, or a smaller matrix with many. It may be singular, or not quite symmetric."""
    many = rng.random() < 0.5
    n = int(rng.integers(*((3, 50) if many else (30, 150))))
    B = rng.standard_normal((n, rng.choice([n // 3 + 1, 2 * n]))) / np.sqrt(n)
    M = B @ B.T + rng.choice([0, 0.01]) * np.eye(n)
    if rng.random() < 0.2:
        M[0, -1], M[-1, 0] = M[0, -1] + 1, M[-1, 0] - 1
    m_eq, m_ub = rng.integers(3), rng.integers(5 * n if many else 4)
    return _on_a_box(rng, M, rng.standard_normal((m_eq, n)), rng.standard_normal((m_ub, n)))


def mesh(rng):
    """Wide enough for multigrid, with uneven coefficients and perhaps a wind."""
    k, wind = int(rng.integers(15, 19)), rng.choice([0, 0, 0.5])
    nodes = np.arange(k**3).reshape(k, k, k)
    ends = [np.concatenate([nodes.take(range(s, k - 1 + s), a).ravel() for a in range(3)]) for s in (0, 1)]
    links = sp.csr_array((10 ** rng.uniform(-rng.choice([0, 2]), 0, ends[0].size), ends), shape=(k**3,) * 2)
    links = (1 + wind) * links + links.T
    return _on_a_box(rng, (sp.diags_array(links.sum(axis=1) + rng.choice([1e-3, 0.1])) - links).tocsr())


def network(rng):
    """Integer flows, in rows of any sign and unit. HiGHS gives the status and, without slopes, the cost."""
    m, n = int(rng.integers(4, 30)), int(rng.integers(100, 220))
    A = np.zeros((m + 1, n))  # The last node is left out.
    for sign in (1, -1):
        A[rng.integers(m + rng.integers(2), size=n), np.arange(n)] += sign
    A = A[:m] * (rng.choice([-1, 1], (m, 1)) * 2.0 ** rng.integers(-2, 3, (m, 1)))
    A[0, 0] += rng.random() < 0.1
    upper, q = rng.choice([np.inf, 3, 0], n, p=rng.dirichlet([3, 3, 0.2])), rng.integers(-1, 20, n) * 1.0
    b = A @ np.minimum(rng.integers(4, size=n) * (rng.random(n) < 0.3), upper)
    b[0] += rng.choice([0, 1, 1000], p=[0.8, 0.1, 0.1])
    slack = rng.random(m) < rng.choice([0, 0.5])
    rows = {"A_eq": A[~slack], "b_eq": b[~slack], "A_ub": A[slack], "b_ub": b[slack]}
    slopes, bounds = rng.choice([0, 0.01, 1]) * rng.uniform(0.1, 1, n), np.c_[0 * q, upper]
    best = linprog(0 * q if slopes.any() else q, **rows, bounds=bounds)
    feasible = best.success or linprog(0 * q, **rows, bounds=bounds).success
    verdict = "solved" if best.success else "no_solution" if feasible else "infeasible"
    rows |= {name: sp.csr_array(rows[name]) for name in ("A_eq", "A_ub")}
    problem = fv.Problem(fv.Affine(sp.diags_array(slopes), q), fv.Box(0 * q, upper), **rows)
    agrees = None if slopes.any() else lambda x: abs(q @ x - best.fun) <= 1e-3 * (1 + abs(x).max())
    return Case(problem, None, (verdict,), agrees, method="auto")


# With each family's share of the draws.
STRUCTURES = {band: 4, dense: 4, network: 4, mesh: 1}
