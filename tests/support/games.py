"""Random two-player games, and the ways in which people write them down."""

import numpy as np

import fastvi as fv


def _covariant(rng, shape, correlation):
    A, other = rng.normal(size=(2, *shape))
    return A, correlation * A + np.sqrt(1 - correlation**2) * other


def _repeated(rng, shape):
    rows, columns = (rng.integers(0, (k + 1) // 2, k) for k in shape)
    return rng.integers(0, 5, (2, *shape))[:, rows][:, :, columns]


def _with_outliers(rng, shape):
    return np.where(rng.random((2, *shape)) < 0.05, -1e9, rng.random((2, *shape)))


KINDS = {
    "uniform": lambda rng, shape: rng.random((2, *shape)),
    "negative": lambda rng, shape: -rng.random((2, *shape)) - 5,
    "integer": lambda rng, shape: rng.integers(-3, 4, (2, *shape)),
    "win or lose": lambda rng, shape: rng.random((2, *shape)) < 0.3,
    "win or lose, opposed": lambda rng, shape: (
        A := rng.random(shape) < 0.3,
        ~A & (rng.random(shape) < 0.5),
    ),
    "repeated": _repeated,
    "constant": lambda rng, shape: (np.full(shape, 2.0), np.full(shape, rng.integers(2))),
    "one indifferent": lambda rng, shape: (rng.random(shape), np.zeros(shape)),
    "zero-sum": lambda rng, shape: (A := rng.integers(-2, 3, shape), -A),
    "constant-sum": lambda rng, shape: (A := rng.random(shape), 1 - A),
    "nearly zero-sum": lambda rng, shape: _covariant(rng, shape, -0.95),
    "partly opposed": lambda rng, shape: _covariant(rng, shape, -0.5),
    "units": lambda rng, shape: rng.normal(size=(2, *shape)) * [[[1e-9]], [[1e12]]],
    "offset": lambda rng, shape: rng.random((2, *shape)) + 1e6,
    "outliers": _with_outliers,
    "spread": lambda rng, shape: rng.normal(size=(2, *shape)) * 10 ** rng.uniform(-4, 4, (2, *shape)),
    "scaled lines": lambda rng, shape: (
        rng.normal(size=(2, *shape))
        * 10 ** rng.uniform(-3, 3, (2, shape[0], 1))
        * 10 ** rng.uniform(-3, 3, (2, 1, shape[1]))
    ),
}


def random_game(kind, rng, shape):
    return tuple(np.array(payoff, float) for payoff in KINDS[kind](rng, shape))


def regret(A, B, x, y):
    """The most that a player gains by a best response, beside the terms of the two payoffs."""
    assert min(x.min(), y.min()) >= 0
    assert abs(x.sum() - 1) + abs(y.sum() - 1) < 1e-9
    worst = 0.0
    for payoff, own, other in ((A, x, y), (B.T, y, x)):
        earned, terms = payoff @ other, abs(payoff) @ other
        floor = 1e-6 * np.median(abs(payoff)) + 1e-6 * abs(payoff).mean() * (np.median(abs(payoff)) == 0)
        worst = max(worst, ((earned - own @ earned) / (terms + own @ terms + floor + 1e-300)).max())
    return worst


def off_diagonal(A, B):
    m, n = A.shape
    return np.block([[np.zeros((m, m)), A], [B.T, np.zeros((n, n))]])


def positive(payoff):
    return payoff - payoff.min() + (np.ptp(payoff) or 1)


def written_as(form, A, B):
    """Return M, q, the lower bounds and any equality rows. The strategies come first, up to a factor."""
    size, sums = sum(A.shape), np.repeat(np.eye(2), A.shape, axis=1)
    if form == "rows":
        return -off_diagonal(A, B), np.zeros(size), np.zeros(size), sums
    if form == "costs":
        return off_diagonal(positive(-A), positive(-B)), -np.ones(size), np.zeros(size), None
    if form == "bounded values":
        M = np.block([[off_diagonal(positive(-A), positive(-B)), -sums.T], [sums, np.zeros((2, 2))]])
        return M, np.r_[np.zeros(size), -1, -1], np.zeros(size + 2), None
    below = {"values": -sums, "negated sums": sums, "exchanged sums": sums[::-1]}[form]
    M = np.block([[-off_diagonal(A, B), sums.T], [below, np.zeros((2, 2))]])
    return (
        M,
        np.r_[np.zeros(size), -below.max(1) - below.min(1)],
        np.r_[np.zeros(size), -np.inf, -np.inf],
        None,
    )


FORMS = ["rows", "costs", "bounded values", "values", "negated sums", "exchanged sums"]


def shuffled_problem(form, A, B, rng, store=np.asarray):
    """Return the game with its variables in a random order, and a function that reads off the strategies."""
    M, q, lower, sums = written_as(form, A, B)
    order = rng.permutation(q.size)
    rows = {} if sums is None else {"A_eq": store(sums[:, order]), "b_eq": [1, 1]}
    problem = fv.Problem(fv.Affine(store(M[order][:, order]), q[order]), fv.Box(lower[order], np.inf), **rows)

    def strategies(x):
        parts = np.split(x[order.argsort()], np.cumsum(A.shape))[:2]
        return [part / part.sum() for part in parts]

    return problem, strategies
