"""Systems of equations as modellers write them: out of order, of either sign, and with logarithms."""

import numpy as np
import scipy.sparse as sp

import fastvi as fv

INF = np.inf


def mixer(lower, seed, *, shuffle=True):
    """Return the matrix that negates half of the free equations, and perhaps reorders them."""
    rng, free = np.random.default_rng(seed), np.flatnonzero(np.asarray(lower) == -INF)
    order, signs = np.arange(len(lower)), np.ones(len(lower))
    signs[free] = rng.choice([-1, 1], free.size)
    if shuffle:
        order[free] = rng.permutation(free)
    return sp.csr_array((signs, order, np.arange(order.size + 1)))


def optimality_conditions(rng, n, *, quadratic=True):
    """For a programme with n / 2 equalities: M, q, the lower bounds, and a point's cost above the least."""
    m = n // 2
    rows = np.repeat(np.arange(m), 4)
    columns = np.where(np.arange(4 * m) % 4, (2 * rows + rng.integers(-9, 9, 4 * m)).clip(0, n - 1), 2 * rows)
    A = sp.csr_array((rng.normal(size=4 * m), (rows, columns)), shape=(m, n))
    x, H = (
        rng.random(n) * (rng.random(n) < 0.6),
        sp.diags_array(rng.random(n) * (rng.random(n) < 0.7) * quadratic),
    )
    c = A.T @ rng.normal(size=m) - H @ x + rng.random(n) * (x == 0)
    lower = np.r_[np.where((x > 0) & (rng.random(n) < 0.5), -INF, 0), np.full(m, -INF)]

    def excess(w):
        return c @ (w[:n] - x) + (w[:n] @ (H @ w[:n]) - x @ (H @ x)) / 2

    return sp.block_array([[H, -A.T], [A, None]], format="csr"), np.r_[c, -(A @ x)], lower, excess


def salt(product, first, second, parts):
    """Two ions and their solid, which holds `parts` of the second. Returns the problem and its start."""

    @np.errstate(all="ignore")
    def f(x):
        saturation = np.log(x[0]) + parts * np.log(x[1]) - np.log(product)
        return [x[0] + x[2] - first, x[1] + parts * x[2] - second, -saturation]

    def jac(x):
        return [[1, 0, 1], [0, 1, parts], [-1 / x[0], -parts / x[1], 0]]

    return fv.Problem(f, fv.Orthant(3), jac=jac), [first, second, 0]


def trajectory(slopes, jacobian, start, length, steps):
    """The implicit midpoint rule for an initial value problem, as one system. Returns f and its Jacobian."""
    d, h = len(start), length / steps
    difference = sp.kron(
        (sp.eye_array(steps, steps + 1, k=1) - sp.eye_array(steps, steps + 1)) / h, np.eye(d)
    )
    mean = abs(difference) * (h / 2)

    def f(x):
        return np.r_[
            x[:d] - start, difference @ x - np.transpose(slopes(*(mean @ x).reshape(-1, d).T)).ravel()
        ]

    def jac(x):
        blocks = [
            [sp.diags_array(entry + np.zeros(steps)) for entry in row]
            for row in jacobian(*(mean @ x).reshape(-1, d).T)
        ]
        by_step = np.arange(d * steps).reshape(d, steps).T.ravel()
        inner = sp.block_array(blocks, format="csr")[by_step][:, by_step]
        return sp.vstack([sp.eye_array(d, x.size), difference - inner @ mean], format="csr")

    return f, jac
