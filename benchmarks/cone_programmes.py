"""Problems on second-order cones, as plain arrays, and a check of an answer that uses nothing of fastvi."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp


class Programme(NamedTuple):
    """f(x) = M x + q with rows. x has some free variables, some non-negative ones, and then the cones."""

    M: sp.csr_array
    q: np.ndarray
    sizes: np.ndarray
    slopes: np.ndarray
    A: sp.csr_array
    b: np.ndarray
    C: sp.csr_array
    d: np.ndarray
    free: int = 0
    nonnegative: int = 0

    def project(self, v: np.ndarray) -> np.ndarray:
        first = self.free + self.nonnegative
        x, heads = v.copy(), first + np.cumsum(self.sizes) - self.sizes
        x[self.free : first] = v[self.free : first].clip(0)
        x[heads] = 0
        radius, slopes = np.sqrt(np.add.reduceat(x * x, heads)), self.slopes
        inside = (v[heads] >= 0) & (radius <= slopes * v[heads])
        height = np.where(inside, v[heads], ((v[heads] + slopes * radius) / (1 + slopes**2)).clip(0))
        x[first:] *= np.repeat(
            np.where(inside, 1, slopes * height / np.where(radius > 0, radius, 1)), self.sizes
        )
        x[heads] = height
        return x

    def residual(self, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> float:
        g = self.M @ x + self.q - self.A.T @ y + self.C.T @ z
        parts = x - self.project(x - g), self.A @ x - self.b, np.minimum(z, self.d - self.C @ x)
        return float(np.abs(np.concatenate(parts)).max())


def _no_rows(n: int) -> tuple[sp.csr_array, np.ndarray]:
    return sp.csr_array((0, n)), np.empty(0)


def _random_rows(rng: np.random.Generator, m: int, n: int, entries: int, band: int | None) -> sp.csr_array:
    """Each row has so many normal entries, anywhere or within `band` columns of the diagonal."""
    i = np.repeat(np.arange(m), entries)
    j = (
        rng.integers(0, n, i.size)
        if band is None
        else i * n // max(m, 1) + rng.integers(-band, band + 1, i.size)
    )
    return sp.csr_array((rng.normal(size=i.size), (i, j.clip(0, n - 1))), shape=(m, n))


def complementary_pair(
    rng: np.random.Generator, sizes: np.ndarray, slopes: np.ndarray, strict: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """A point x and a force g. A third each of the cones have x inside, on the surface and at the apex.

    Unless `strict`, half of the cones lose whichever of the two they can do without.
    """
    heads, kind = np.cumsum(sizes) - sizes, rng.integers(0, 3, sizes.size)
    u = rng.normal(size=sizes.sum())
    u[heads] = 0
    u /= np.repeat(np.sqrt(np.add.reduceat(u * u, heads)).clip(1e-300), sizes)
    kind[(sizes == 1) & (kind == 1)] = 0
    weak = np.zeros(sizes.size, bool) if strict else rng.random(sizes.size) < 0.5
    x = u * np.repeat(np.where((kind == 0) & ~weak, 0.5, 1) * slopes, sizes)
    g = u * np.repeat(-np.where((kind == 2) & ~weak, 0.5, 1), sizes)
    x[heads], g[heads] = 1, slopes
    keeps_x, keeps_g = (kind < 2) & ~(weak & (kind == 1)), (kind > 0) & ~(weak & (kind == 1))
    return x * np.repeat(keeps_x / slopes.clip(1), sizes), g * np.repeat(keeps_g / slopes.clip(1), sizes)


def planted(
    count: int,
    sizes: tuple[int, int] = (3, 3),
    *,
    seed: int = 0,
    band: int | None = 20,
    rows: float = 1.0,
    inequalities: float = 0.0,
    quadratic: bool = False,
    skew: bool = False,
    strict: bool = True,
    slopes: tuple[float, ...] = (1.0,),
) -> tuple[Programme, np.ndarray]:
    """A programme and a solution. For each cone it has so many `rows` and `inequalities` of five entries."""
    rng = np.random.default_rng(seed)
    lengths, tangents = rng.integers(sizes[0], sizes[1] + 1, count), rng.choice(slopes, count)
    (x, g), n = complementary_pair(rng, lengths, tangents, strict), lengths.sum()
    A, C = (_random_rows(rng, int(share * count), n, 5, band) for share in (rows, inequalities))
    M = sp.csr_array((n, n))
    if quadratic:  # of half the full rank
        M = (B := _random_rows(rng, n // 2, n, 3, 20)).T @ B
    if skew:
        M = M + (S := _random_rows(rng, n, n, 1, 20)) - S.T
    binds = rng.random(C.shape[0]) < 0.5
    z, slack = rng.uniform(0.5, 1.5, (2, binds.size)) * [binds, ~binds]
    q = g - M @ x + A.T @ rng.normal(size=A.shape[0]) - C.T @ z
    return Programme(sp.csr_array(M), q, lengths, tangents, A, A @ x, C, C @ x + slack), x


def rescaled(programme: Programme, decades: float, seed: int = 0) -> Programme:
    """The same programme with each cone and row in units of its own, up to so many decades either way."""
    rng, p = np.random.default_rng(seed), programme
    units = np.repeat(10 ** rng.uniform(-decades, decades, p.sizes.size), p.sizes)
    D = sp.diags_array(np.r_[np.ones(p.free + p.nonnegative), units])
    E, F = (sp.diags_array(10 ** rng.uniform(-decades, decades, m)) for m in (p.b.size, p.d.size))
    return p._replace(M=(D @ p.M @ D).tocsr(), q=D @ p.q, A=E @ p.A @ D, b=E @ p.b, C=F @ p.C @ D, d=F @ p.d)


def robust_least_squares(m: int, n: int, seed: int = 0) -> Programme:
    """Minimise norm(B w - c) + 0.1 norm(w), with two large cones, (t, B w - c) and (u, w)."""
    rng = np.random.default_rng(seed)
    B, size = _random_rows(rng, m, n, 8, None), m + n + 2
    A = sp.hstack([sp.csr_array((m, 1)), -sp.eye_array(m), sp.csr_array((m, 1)), B], format="csr")
    q = np.zeros(size)
    q[[0, m + 1]] = 1, 0.1
    sizes = np.array([m + 1, n + 1])
    return Programme(sp.csr_array((size, size)), q, sizes, np.ones(2), A, rng.normal(size=m), *_no_rows(size))


def portfolio(assets: int, factors: int, seed: int = 0) -> Programme:
    """Maximise the return of long positions w less their risk, which is the norm of (F'w, D w)."""
    rng = np.random.default_rng(seed)
    F = sp.random_array((factors, assets), density=0.5, random_state=rng, data_sampler=rng.standard_normal)
    risk = sp.vstack([F, sp.diags_array(rng.uniform(0.1, 1, assets))])
    size = 2 * assets + factors + 1
    blocks = [[np.ones((1, assets)), np.zeros((1, 1)), None], [risk, None, -sp.eye_array(risk.shape[0])]]
    q = np.r_[-rng.normal(0.1, 0.1, assets), 1, np.zeros(risk.shape[0])]
    A, b, sizes = sp.block_array(blocks, format="csr"), np.r_[1, np.zeros(risk.shape[0])], [size - assets]
    return Programme(
        sp.csr_array((size, size)), q, np.array(sizes), np.ones(1), A, b, *_no_rows(size), 0, assets
    )


def total_variation(side: int, seed: int = 0) -> Programme:
    """Denoise a square picture: least squares plus a sum of norms, one for each pixel's gradient."""
    rng, pixels, count = np.random.default_rng(seed), side * side, (side - 1) ** 2
    i, j = np.indices((side, side)) / side
    noisy = ((np.hypot(i - 0.5, j - 0.5) < 0.3) + 0.2 * rng.normal(size=i.shape)).ravel()
    step, keep = (
        sp.eye_array(side - 1, side, k=1) - sp.eye_array(side - 1, side),
        sp.eye_array(side - 1, side),
    )
    tails = [sp.kron(sp.eye_array(count), -np.eye(3)[[k]]) for k in (1, 2)]
    A = sp.block_array([[sp.kron(step, keep), tails[0]], [sp.kron(keep, step), tails[1]]], format="csr")
    A.eliminate_zeros()
    M = sp.diags_array(np.r_[np.ones(pixels), np.zeros(3 * count)], format="csr")
    q, sizes = np.r_[-noisy, np.tile([0.2, 0, 0], count)], np.full(count, 3)
    return Programme(M, q, sizes, np.ones(count), A, np.zeros(2 * count), *_no_rows(q.size), pixels)


def stack_of_boxes(boxes: int, mass_ratio: float, seed: int = 0) -> Programme:
    """The convex relaxation of friction at the corners of stacked cubes, which get heavier upwards."""
    J = np.zeros((boxes, 4, 3, boxes + 1, 6))
    for corner, (px, py) in enumerate([(0.5, 0.5), (-0.5, 0.5), (0.5, -0.5), (-0.5, -0.5)]):
        for k, direction in enumerate(np.eye(3)[[2, 0, 1]]):
            for box in range(boxes):
                J[box, corner, k, box + 1] = np.r_[direction, np.cross([px, py, -0.5], direction)]
                J[box, corner, k, box] = -np.r_[direction, np.cross([px, py, 0.5], direction)]
    H = sp.csr_array(J[..., 1:, :].reshape(12 * boxes, 6 * boxes))
    inverse_mass = np.outer(mass_ratio ** -np.linspace(0, 1, boxes), [1, 1, 1, 6, 6, 6]).ravel()
    velocity = np.tile([0, 0, -0.0981, 0, 0, 0], boxes) + 0.05 * np.random.default_rng(seed).normal(
        size=6 * boxes
    )
    M, none = (H @ sp.diags_array(inverse_mass) @ H.T).tocsr(), _no_rows(12 * boxes)
    return Programme(
        (M + M.T) / 2, H @ velocity, np.full(4 * boxes, 3), np.full(4 * boxes, 0.5), *none, *none
    )
