"""The benchmarks' problems on cones, and a mixture of every kind of set with a planted solution."""

import numpy as np

import fastvi as fv
from benchmarks import cone_programmes as programmes

__all__ = ["as_problem", "mixture", "programmes"]


def as_problem(p, f=None, **keywords):
    domain = fv.Product(fv.Reals(p.free), fv.Orthant(p.nonnegative), fv.Cones(p.sizes, p.slopes))
    return fv.Problem(f or fv.Affine(p.M, p.q), domain, A_eq=p.A, b_eq=p.b, A_ub=p.C, b_ub=p.d, **keywords)


def mixture(seed, factors=12, largest=6, skew=1.0):
    """Return M, q, the domain, the rows as keywords, and the only solution.

    A point and its projection differ by a normal of the set, which gives x and the force on it.
    """
    rng = np.random.default_rng(seed)
    kinds = [
        lambda n: fv.SecondOrderCone(n, rng.choice([0, 0.1, 1, 5])),
        lambda n: fv.SecondOrderCone(n),
        lambda n: fv.Ball(rng.normal(size=n), rng.choice([0, 0.5, 3])),
        lambda n: fv.Box(-1, rng.choice([-1, 1, np.inf], n)),
        lambda n: fv.Simplex(n),
    ]
    chosen = [1, *rng.integers(0, len(kinds) - seed % 2, factors - 1)]
    domain = fv.Product(*(kinds[k](int(rng.integers(1, largest + 1))) for k in chosen))
    n, rows = domain.size, seed % 4
    outside = rng.normal(size=n)
    x = domain.project(outside)
    B, S = rng.normal(size=(2, n, n)) * (rng.random((2, n, n)) < 3 / n)
    M = 0.1 * np.eye(n) + B.T @ B + skew * (S - S.T)
    (A, C), y, binds = rng.normal(size=(2, rows, n)), rng.normal(size=rows), rng.integers(0, 2, rows)
    q = x - outside - M @ x + A.T @ y - C.T @ binds
    return M, q, domain, {"A_eq": A, "b_eq": A @ x, "A_ub": C, "b_ub": C @ x + 1 - binds}, x
