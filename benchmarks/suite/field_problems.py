"""Problems as their fields pose them, which the benchmarks and the tests share."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse
import scipy.spatial

import fastvi as fv


def graded_qp(n: int, m: int, seed: int = 0) -> fv.Problem:
    """A dense QP in free variables, with condition number 1e4 and m inequality rows."""
    rng = np.random.default_rng(seed)
    Q = np.linalg.qr(rng.standard_normal((n, n)))[0]
    M = (Q * np.geomspace(1, 1e4, n)) @ Q.T
    M = (M + M.T) / 2
    f = fv.Affine(M, M @ rng.standard_normal(n))
    rows = {"A_ub": rng.standard_normal((m, n)), "b_ub": rng.uniform(0.1, 1, m)}
    return fv.Problem(f, fv.Box(-np.inf, np.inf, n), **rows)


def control(states: int, inputs: int, steps: int, seed: int = 0) -> fv.Problem:
    """Model predictive control of x' = F x + G u. The unknowns are all the states, and then the inputs."""
    rng = np.random.default_rng(seed)
    F = np.eye(states) + 0.1 * rng.standard_normal((states, states))
    F /= np.abs(np.linalg.eigvals(F)).max()
    G, weights = rng.standard_normal((states, inputs)), rng.uniform(0.1, 10, states)
    now, before = scipy.sparse.eye_array(steps), scipy.sparse.eye_array(steps, k=-1)
    motion = scipy.sparse.eye_array(steps * states) - scipy.sparse.kron(before, F, format="csr")
    A = scipy.sparse.hstack([motion, -scipy.sparse.kron(now, G, format="csr")], format="csr")
    b = np.r_[F @ rng.uniform(-1, 1, states), np.zeros((steps - 1) * states)]
    M = scipy.sparse.diags_array(np.r_[np.tile(weights, steps), np.full(steps * inputs, 0.1)], format="csr")
    limits = np.repeat([4.0, 0.1], [steps * states, steps * inputs])
    return fv.Problem(fv.Affine(M, np.zeros(limits.size)), fv.Box(-limits, limits), A_eq=A, b_eq=b)


def kernel_svm(n: int, seed: int = 0, cost: float = 10.0, width: float = 0.1) -> fv.Problem:
    """The dual of a support vector machine with a Gaussian kernel. Its one row holds the labels."""
    rng = np.random.default_rng(seed)
    labels = rng.choice([-1.0, 1.0], n)
    features = 0.3 * labels[:, None] + rng.standard_normal((n, 10))
    kernel = np.exp(-width * scipy.spatial.distance.cdist(features, features, "sqeuclidean"))
    f = fv.Affine(kernel * np.outer(labels, labels), -np.ones(n))
    return fv.Problem(f, fv.Box(0.0, cost, n), A_eq=labels[None], b_eq=[0.0])


def distance_market(m: int, n: int, seed: int = 0, sloped: bool = True) -> fv.Problem:
    """Shipments between points of the unit square. Without slopes it is the transport problem."""
    rng = np.random.default_rng(seed)
    cost = 100 * scipy.spatial.distance.cdist(rng.random((m, 2)), rng.random((n, 2))).ravel()
    supply, demand = rng.uniform(1, 100, m), rng.uniform(1, 100, n)
    slopes = rng.uniform(0.005, 0.01, m * n)
    M = scipy.sparse.diags_array(slopes, format="csr") if sloped else scipy.sparse.csr_array((m * n, m * n))
    leaving = scipy.sparse.kron(scipy.sparse.eye_array(m), np.ones((1, n)), format="csr")
    arriving = scipy.sparse.kron(np.ones((1, m)), scipy.sparse.eye_array(n), format="csr")
    A = scipy.sparse.vstack([leaving, arriving], format="csr")
    b = np.r_[supply, demand * supply.sum() / demand.sum()]
    return fv.Problem(fv.Affine(M, cost), fv.Orthant(m * n), A_eq=A, b_eq=b)


def degenerate_lp(n: int, seed: int = 0, inequalities: bool = False) -> fv.Problem:
    """A linear programme with n / 2 banded rows, and a planted optimum that is far from unique.

    40% of x is positive, and another 20% has a positive reduced cost. If the rows are `inequalities`, then
    half of them bind, and a fifth have a price.
    """
    rng, m = np.random.default_rng(seed), n // 2
    i = np.repeat(np.arange(m), 5)
    j = (2 * i + rng.integers(-30, 31, i.size)).clip(0, n - 1)
    A = scipy.sparse.csr_array((rng.standard_normal(i.size), (i, j)), shape=(m, n))
    kind, M = rng.random(n), scipy.sparse.csr_array((n, n))
    x, reduced = rng.random(n) * (kind < 0.4), rng.random(n) * (kind > 0.8)
    if not inequalities:
        f = fv.Affine(M, reduced + A.T @ rng.standard_normal(m))
        return fv.Problem(f, fv.Orthant(n), A_eq=A, b_eq=A @ x)
    kind = rng.random(m)
    prices, slack = rng.random(m) * (kind < 0.2), rng.random(m) * (kind > 0.5)
    return fv.Problem(fv.Affine(M, reduced - A.T @ prices), fv.Orthant(n), A_ub=A, b_ub=A @ x + slack)


@dataclass(frozen=True)
class AmericanPut:
    """Each step back in time finds the values v >= payoff that are complementary to M v - (the last v)."""

    M: scipy.sparse.csr_array
    payoff: np.ndarray
    steps: int

    def price(self, **options: object) -> Iterator[fv.Result]:
        """The result of each step in turn, from one warm Solver."""
        problem = fv.Problem(fv.Affine(self.M, -self.payoff), fv.Box(self.payoff, np.inf))
        solver = fv.Solver(problem, **options)
        for _ in range(self.steps):
            yield (result := solver.solve())
            solver.update(q=-result.x)


def american_put(nodes: int, steps: int, volatility: float = 0.3, rate: float = 0.04) -> AmericanPut:
    """Black and Scholes's equation for one year by implicit Euler steps, with strike 100 and S up to 400."""
    j = np.arange(nodes, dtype=float)
    diffusion, drift = 0.5 * (volatility * j) ** 2 / steps, 0.5 * rate * j / steps
    bands = (drift - diffusion)[1:], 1 + 2 * diffusion + rate / steps, -(drift + diffusion)[:-1]
    M = scipy.sparse.diags_array(bands, offsets=[-1, 0, 1], format="csr")
    return AmericanPut(M, np.maximum(100 - 400 * j / nodes, 0), steps)


def ball_obstacle(k: int) -> fv.Problem:
    """A membrane over a half ball in the square from -2 to 2, on a grid of k x k inner points.

    The boundary values are those of the known radial solution, as in PETSc's SNES example 9.
    """
    axis = np.linspace(-2, 2, k + 2)
    r = np.hypot.outer(axis, axis)
    rim, height = 0.9, np.sqrt(1 - 0.9**2)  # From here on the obstacle follows its tangent.
    floor = np.where(r <= rim, np.sqrt(1 - np.minimum(r, rim) ** 2), height - rim / height * (r - rim))
    edge = 0.471519893402112 - 0.680259411891719 * np.log(np.maximum(r, 1))
    edge[1:-1, 1:-1] = 0
    q = -(edge[:-2, 1:-1] + edge[2:, 1:-1] + edge[1:-1, :-2] + edge[1:-1, 2:]).ravel()
    T = scipy.sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(k, k))
    f = fv.Affine(scipy.sparse.kronsum(T, T, format="csr"), q)
    return fv.Problem(f, fv.Box(floor[1:-1, 1:-1].ravel(), np.inf))


def _elastic_stiffness(k: int, poisson: float) -> scipy.sparse.csr_array:
    """Trilinear elements on the unit cube, with k cells a side and three unknowns at each node."""

    def line(element: list[list[float]]) -> scipy.sparse.csr_array:
        (a, b), (c, d) = element
        middle = np.r_[a, np.full(k - 1, a + d), d]
        return scipy.sparse.diags_array([np.full(k, c), middle, np.full(k, b)], offsets=[-1, 0, 1]).tocsr()

    mass, stiff = line([[2.0, 1.0], [1.0, 2.0]]) / (6 * k), line([[1.0, -1.0], [-1.0, 1.0]]) * k
    mixed = line([[-0.5, -0.5], [0.5, 0.5]])

    def slopes(a: int, b: int) -> scipy.sparse.csr_array:
        """The integrals of the test function's slope along axis a times the trial function's along b."""
        x, y, z = ([[mass, mixed.T], [mixed, stiff]][axis == a][axis == b] for axis in range(3))
        return scipy.sparse.kron(scipy.sparse.kron(x, y, format="csr"), z, format="csr")

    lame, shear = poisson / ((1 + poisson) * (1 - 2 * poisson)), 0.5 / (1 + poisson)
    laplacian = sum(slopes(a, a) for a in range(3))
    parts = (
        scipy.sparse.kron(
            lame * slopes(a, b) + shear * (slopes(b, a) + (a == b) * laplacian),
            scipy.sparse.csr_array(([1.0], ([a], [b])), shape=(3, 3)),
            format="csr",
        )
        for a in range(3)
        for b in range(3)
    )
    return sum(parts)


def signorini(k: int, load: float = 0.02, poisson: float = 0.3) -> fv.Problem:
    """An elastic cube of k cells a side, whose top is clamped and pushed down by `load` onto a round punch.

    k = 30 gives 86,490 unknowns, and k = 20 gives 26,460.
    """
    x, y, z = np.indices((k + 1,) * 3).reshape(3, -1) / k
    vertical = np.tile([0.0, 0.0, 1.0], z.size)
    top, bottom = np.repeat(z == 1, 3), np.repeat(z == 0, 3) & (vertical == 1)
    floor = np.where(bottom, np.repeat(-0.1 * ((x - 0.5) ** 2 + (y - 0.5) ** 2), 3), -np.inf)
    K = _elastic_stiffness(k, poisson)[~top]
    return fv.Problem(fv.Affine(K[:, ~top], K @ (-load * top * vertical)), fv.Box(floor[~top], np.inf))


def path_flows(pairs: int, paths: int, links: int, seed: int = 0, jac: bool = False) -> fv.Problem:
    """Each pair's demand chooses among its paths, of ten random links each, which have BPR costs."""
    rng, n = np.random.default_rng(seed), pairs * paths
    used = np.concatenate([rng.choice(links, 10, replace=False) for _ in range(n)])
    uses = scipy.sparse.csr_array((np.ones(used.size), (used, np.repeat(np.arange(n), 10))), (links, n))
    crosses, demand, free = uses.T.tocsr(), rng.uniform(5, 15, pairs), rng.uniform(1, 5, links)
    capacity = rng.uniform(0.5, 1.5, links) * 10 * demand.sum() / links

    def cost(x: np.ndarray) -> np.ndarray:
        return crosses @ (free * (1 + 0.15 * (uses @ x / capacity) ** 4))

    def slopes(x: np.ndarray) -> scipy.sparse.csr_array:
        return crosses @ scipy.sparse.diags_array(0.6 * free * (uses @ x) ** 3 / capacity**4) @ uses

    return fv.Problem(cost, fv.Simplices([paths] * pairs, demand), jac=slopes if jac else None)


def cubic(n: int, m: int, seed: int = 0, jac: bool = False) -> fv.Problem:
    """f = M x + x^3 + q on the orthant, with a banded monotone M, and m sparse equality rows."""
    rng = np.random.default_rng(seed)
    M = scipy.sparse.diags_array([-0.5, -1.5, 4.1, -0.5, -1.5], offsets=range(-2, 3), shape=(n, n)).tocsr()
    i = np.repeat(np.arange(m), 10)
    j = (i * n // m + rng.integers(-20, 21, i.size)).clip(0, n - 1)
    A = scipy.sparse.csr_array((rng.standard_normal(i.size), (i, j)), shape=(m, n))
    q, b = 3 * rng.standard_normal(n), A @ rng.random(n)

    def slopes(x: np.ndarray) -> scipy.sparse.csr_array:
        return M + scipy.sparse.diags_array(3 * x * x)

    return fv.Problem(lambda x: M @ x + x**3 + q, fv.Orthant(n), A_eq=A, b_eq=b, jac=slopes if jac else None)


# The field workloads that are one affine solve, each from a seed.
FIELD: dict[str, Callable[[int], fv.Problem]] = {
    "qp-20": lambda seed: graded_qp(20, 40, seed),
    "qp-100": lambda seed: graded_qp(100, 300, seed),
    "qp-500": lambda seed: graded_qp(500, 1000, seed),
    "control-12": lambda seed: control(12, 4, 30, seed),
    "control-40": lambda seed: control(40, 20, 50, seed),
    "svm": lambda seed: kernel_svm(2000, seed),
    "market": lambda seed: distance_market(300, 300, seed),
    "transport": lambda seed: distance_market(300, 300, seed, sloped=False),
    "lp": lambda seed: degenerate_lp(10_000, seed),
}
