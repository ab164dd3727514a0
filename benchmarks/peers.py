"""Other solvers, each at its own tolerance of 1e-6 and on one thread.

Each function brings the arrays to the form that its solver wants, which is not timed, and returns the call
that is: set-up and solve, giving (x, y, z) with fastvi's signs. No solver's report of success is trusted.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse

from benchmarks.suite.field_problems import AmericanPut
from benchmarks.workloads import Arrays

TOLERANCE = 1e-6
TIME_LIMIT = 15.0  # seconds, for the solvers that take one; the fastest peer needs less on every workload

Answer = tuple[np.ndarray, np.ndarray, np.ndarray]
Runner = Callable[[], Answer]

_csc = scipy.sparse.csc_matrix


def _upper_triangle(matrix: Any) -> Any:
    return _csc(scipy.sparse.triu(matrix))


def _run_piqp(*arguments: Any, tolerance: float = TOLERANCE, dense: bool = False) -> Answer:
    import piqp

    solver = piqp.DenseSolver() if dense else piqp.SparseSolver()
    solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = tolerance
    if tolerance < TOLERANCE:  # asked for its best, which a relative test would cut short
        solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = 0.0
    solver.setup(*arguments)
    solver.solve()
    return solver.result.x.copy(), -solver.result.y, solver.result.z_u.copy()


def piqp(p: Arrays, tolerance: float = TOLERANCE) -> Runner:
    arguments = _upper_triangle(p.M), p.q, _csc(p.A), p.b, _csc(p.C), None, p.d, p.lower, p.upper
    return lambda: _run_piqp(*arguments, tolerance=tolerance)


def piqp_dense(p: Arrays) -> Runner:
    M, A, C = (np.asfortranarray(matrix) for matrix in (p.M, p.A, p.C))
    arguments = M, p.q, A, p.b, C, None, p.d, p.lower, p.upper
    return lambda: _run_piqp(*arguments, dense=True)


def piqp_on_gap(p: Arrays) -> Runner:
    """With u = x - lower: minimise u'Mu + q'u - b'y + d'z over the feasible u, z and g that are >= 0."""
    if np.isfinite(p.upper).any() or not np.isfinite(p.lower).all():
        raise ValueError("this gap function needs lower bounds, and no upper ones")
    M, A, C = _csc(p.M), _csc(p.A), _csc(p.C)
    q, b, d = p.q + M @ p.lower, p.b - A @ p.lower, p.d - C @ p.lower
    n, m = q.size, b.size + d.size
    P = _upper_triangle(scipy.sparse.block_diag([M + M.T, _csc((m, m))]))
    equal, below = (_csc(scipy.sparse.hstack([B, _csc((B.shape[0], m))])) for B in (A, C))
    G = _csc(scipy.sparse.vstack([scipy.sparse.hstack([-M, A.T, -C.T]), below]))
    lower = np.r_[np.zeros(n), np.full(b.size, -np.inf), np.zeros(d.size)]
    arguments = P, np.r_[q, -b, d], equal, b, G, None, np.r_[q, d], lower, None

    def run() -> Answer:
        u, y, z = np.split(_run_piqp(*arguments)[0], [n, n + b.size])
        return u + p.lower, y, z

    return run


def lemke(p: Arrays) -> Runner:
    from quantecon.optimize import lcp_lemke

    if p.b.size or p.d.size or p.lower.any() or np.isfinite(p.upper).any():
        raise ValueError("lcp_lemke takes only the orthant")
    return lambda: (lcp_lemke(p.M, p.q).z, p.b, p.d)


def daqp(p: Arrays, symmetric: bool = False) -> Runner:
    import daqp

    # DAQP would read a Fortran-ordered M as its transpose.
    M, rows = np.ascontiguousarray(p.M), np.ascontiguousarray(np.vstack([p.A, p.C]))
    upper = np.minimum(np.r_[p.upper, p.b, p.d], 1e30)
    lower = np.maximum(np.r_[p.lower, p.b, np.full(p.d.size, -np.inf)], -1e30)
    n, end = p.q.size, p.q.size + p.b.size
    sense = np.zeros(upper.size, np.intc)
    sense[n:end] = 5
    if np.isinf(p.lower).all() and np.isinf(p.upper).all():  # It takes bounds only if they are given.
        upper, lower, sense, n, end = upper[n:], lower[n:], sense[n:], 0, end - n

    def run() -> Answer:
        x, _, _, info = daqp.solve(
            M, p.q, rows, upper, lower, sense.copy(), is_avi=not symmetric, primal_tol=TOLERANCE
        )
        return x, -info["lam"][n:end], info["lam"][end:]

    return run


def _cone_rows(p: Arrays) -> tuple[Any, np.ndarray]:
    """The equalities, and then every inequality, the finite bounds last."""
    identity = scipy.sparse.eye_array(p.q.size, format="csr")
    low, high = np.isfinite(p.lower), np.isfinite(p.upper)
    rows = scipy.sparse.vstack([_csc(p.A), _csc(p.C), -identity[low], identity[high]])
    return _csc(rows), np.r_[p.b, p.d, -p.lower[low], p.upper[high]]


def _answer(p: Arrays, x: Any, duals: Any) -> Answer:
    duals = np.asarray(duals)
    return np.asarray(x), -duals[: p.b.size], duals[p.b.size : p.b.size + p.d.size]


def osqp(p: Arrays) -> Runner:
    import osqp

    P, (rows, upper) = _upper_triangle(p.M), _cone_rows(p)
    lower = np.r_[p.b, np.full(upper.size - p.b.size, -np.inf)]
    settings = {"eps_abs": TOLERANCE, "eps_rel": TOLERANCE, "max_iter": 10**6, "time_limit": TIME_LIMIT}

    def run() -> Answer:
        solver = osqp.OSQP()
        solver.setup(P, p.q, rows, lower, upper, verbose=False, **settings)
        result = solver.solve(raise_error=False)
        return _answer(p, result.x, result.y)

    return run


def scs(p: Arrays) -> Runner:
    import scs

    rows, limits = _cone_rows(p)
    data = {"P": _upper_triangle(p.M), "A": rows, "b": limits, "c": p.q}
    cone = {"z": p.b.size, "l": limits.size - p.b.size}
    settings = {"eps_abs": TOLERANCE, "eps_rel": TOLERANCE, "time_limit_secs": TIME_LIMIT}

    def run() -> Answer:
        result = scs.SCS(data, cone, verbose=False, **settings).solve()
        return _answer(p, result["x"], result["y"])

    return run


def clarabel(p: Arrays) -> Runner:
    import clarabel

    P, (rows, limits) = _upper_triangle(p.M), _cone_rows(p)
    cones = [clarabel.ZeroConeT(p.b.size), clarabel.NonnegativeConeT(limits.size - p.b.size)]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads, settings.time_limit = False, 1, TIME_LIMIT
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = TOLERANCE

    def run() -> Answer:
        result = clarabel.DefaultSolver(P, p.q, rows, limits, cones, settings).solve()
        return _answer(p, result.x, result.z)

    return run


def svc(p: Arrays) -> Runner:
    """The problem must be a support vector machine's dual, whose one row holds the labels."""
    from sklearn.svm import SVC

    labels = np.ravel(p.A)
    kernel = p.M * np.outer(labels, labels)

    def run() -> Answer:
        machine = SVC(C=p.upper[0], kernel="precomputed", tol=TOLERANCE).fit(kernel, labels)
        x = np.zeros(labels.size)
        x[machine.support_] = np.abs(machine.dual_coef_[0])
        return x, -machine.intercept_, p.d

    return run


def emd(p: Arrays) -> Runner:
    """The problem must be one of transport, with the suppliers' rows first."""
    import ot

    buyers = p.A[[0]].nnz
    cost, (supply, demand) = p.q.reshape(-1, buyers), np.split(p.b, [-buyers])

    def run() -> Answer:
        plan, log = ot.emd(supply, demand, cost, numItermax=10**8, log=True)
        return plan.ravel(), np.r_[log["u"], log["v"]], p.d

    return run


def brennan_schwartz(put: AmericanPut, keeps_factor: bool = False) -> Callable[[], np.ndarray]:
    """The method of Brennan and Schwartz (1977), compiled by Numba. The call gives the last step's values.

    Each step eliminates from the high prices down, and substitutes upwards against the payoff. The matrix
    does not change, so a variant that `keeps_factor` needs no divisions after the first.
    """
    import numba

    @numba.njit
    def plain(below: Any, middle: Any, above: Any, payoff: Any, steps: int) -> Any:
        v, pivots, n = payoff.copy(), middle.copy(), payoff.size
        for _ in range(steps):
            for i in range(n - 2, -1, -1):
                share = above[i] / pivots[i + 1]
                pivots[i] = middle[i] - share * below[i]
                v[i] -= share * v[i + 1]
            v[0] = max(v[0] / pivots[0], payoff[0])
            for i in range(1, n):
                v[i] = max((v[i] - below[i - 1] * v[i - 1]) / pivots[i], payoff[i])
        return v

    @numba.njit
    def factored(below: Any, middle: Any, above: Any, payoff: Any, steps: int) -> Any:
        v, n = payoff.copy(), payoff.size
        inverse, up, down = np.empty(n), np.zeros(n), np.zeros(n)
        inverse[-1] = 1 / middle[-1]
        for i in range(n - 2, -1, -1):
            up[i], down[i + 1] = above[i] * inverse[i + 1], below[i] * inverse[i + 1]
            inverse[i] = 1 / (middle[i] - up[i] * below[i])
        for _ in range(steps):
            carried = 0.0
            for i in range(n - 1, -1, -1):
                carried = v[i] - up[i] * carried
                v[i] = carried * inverse[i]
            for i in range(n):
                carried = v[i] = max(v[i] - down[i] * carried, payoff[i])
        return v

    bands, price = [put.M.diagonal(k) for k in (-1, 0, 1)], factored if keeps_factor else plain
    return lambda: price(*bands, put.payoff, put.steps)


PEERS: dict[str, Callable[[Arrays], Runner]] = {
    "PIQP": piqp,
    "PIQP on the gap": piqp_on_gap,
    "Lemke": lemke,
    "DAQP": daqp,
    "DAQP for QPs": partial(daqp, symmetric=True),
    "dense PIQP": piqp_dense,
    "SVC": svc,
    "emd": emd,
    "OSQP": osqp,
    "SCS": scs,
    "Clarabel": clarabel,
}
