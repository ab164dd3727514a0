"""A check of a certificate in plain NumPy."""

import numpy as np

import fastvi as fv


def least(domain, c, noise):
    """min c.x over the domain."""
    if isinstance(domain, fv.Product):
        cuts = np.cumsum([factor.size for factor in domain.sets])[:-1]
        return sum(map(least, domain.sets, np.split(c, cuts), np.split(noise, cuts)))
    if isinstance(domain, fv.Simplices):
        return domain.totals @ [part.min() for part in np.split(c, domain.sizes.cumsum()[:-1])]
    if isinstance(domain, fv.Ball):
        return c @ domain.center - domain.radius * np.linalg.norm(c)
    c = np.where(abs(c) <= noise, 0, c)
    if isinstance(domain, fv.Cones):
        pairs = zip(np.split(c, domain.sizes.cumsum()[:-1]), domain.slopes, strict=True)
        return 0 if all(one[0] >= slope * np.linalg.norm(one[1:]) for one, slope in pairs) else -np.inf
    return c[c > 0] @ domain.lower[c > 0] + c[c < 0] @ domain.upper[c < 0]


def verify(problem, status, proof):
    """The statements of docs/guide/certificates.md."""
    A, C, y, z, d = problem.A_eq, problem.A_ub, proof.y, proof.z, proof.direction
    c, terms, bound = C.T @ z - A.T @ y, abs(C).T @ z + abs(A).T @ abs(y), problem.b_ub @ z - problem.b_eq @ y
    assert (z >= 0).all()
    assert (d is None) == (proof.point is None) == (status == "infeasible")
    if d is not None:
        M, x = problem.f.M, proof.point
        c, terms, bound = c - M.T @ d, terms + abs(M).T @ abs(d), bound + problem.f.q @ d
        if problem.penalty is not None:
            bound += np.maximum(-problem.penalty.under * d, problem.penalty.over * d).sum()
        assert (abs(A @ d) <= 1e-14 * (abs(A) @ abs(d))).all()
        assert (C @ d <= 1e-14 * (abs(C) @ abs(d))).all()
        for far in (x, x + 1e9 * d):
            np.testing.assert_allclose(problem.domain.project(far), far, rtol=1e-9, atol=1e-12)
        assert (abs(A @ x - problem.b_eq) <= 1e-9 * (abs(A) @ (abs(x) + 1))).all()
        assert (C @ x - problem.b_ub <= 1e-9 * (abs(C) @ (abs(x) + 1))).all()
    assert least(problem.domain, c, 1e-14 * terms) > bound
