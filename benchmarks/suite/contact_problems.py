"""Frictional contact problems as plain arrays, and FCLIB's error in NumPy, as an outside check."""

from itertools import product
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
import scipy.sparse.linalg
import scipy.spatial

import fastvi as fv

GRAVITY_STEP = 9.81e-2  # the velocity that a body gains in one time step


def onto_cones(z: np.ndarray, mu: np.ndarray) -> np.ndarray:
    """Project each row of z onto its friction cone."""
    radius = np.linalg.norm(z[:, 1:], axis=1)
    height = np.maximum(z[:, 0] + mu * radius, 0) / (1 + mu**2)
    on_surface = np.c_[height, z[:, 1:] * (mu * height / np.where(radius > 0, radius, 1))[:, None]]
    return np.where(((radius <= mu * z[:, 0]) & (z[:, 0] >= 0))[:, None], z, on_surface)


def fclib_error(r: np.ndarray, u: np.ndarray, q: np.ndarray, mu: np.ndarray, relaxed: bool) -> float:
    r, u = r.reshape(mu.size, -1), u.reshape(mu.size, -1).copy()
    if not relaxed:
        u[:, 0] += mu * np.linalg.norm(u[:, 1:], axis=1)
    return float(np.linalg.norm(r - onto_cones(r - u, mu)) / (np.linalg.norm(q) or 1.0))


class Local(NamedTuple):
    """u = W r + q"""

    W: Any
    q: np.ndarray
    mu: np.ndarray

    @property
    def dimension(self) -> int:
        return self.q.size // self.mu.size

    def error(self, r: np.ndarray, relaxed: bool = False) -> float:
        return fclib_error(r, self.W @ r + self.q, self.q, self.mu, relaxed)

    def condensed(self) -> "Local":
        return self


class Global(NamedTuple):
    """M v = H r + f and u = H'v + w. M may store one triangle."""

    M: Any
    H: Any
    f: np.ndarray
    w: np.ndarray
    mu: np.ndarray

    def _whole(self) -> Any:
        M = scipy.sparse.csc_array(self.M)
        above = scipy.sparse.triu(M, 1)
        return M if scipy.sparse.tril(M, -1).count_nonzero() else scipy.sparse.csc_array(M + above.T)

    def error(self, r: np.ndarray, relaxed: bool = False) -> float:
        solve = scipy.sparse.linalg.splu(self._whole()).solve
        q, u = (self.H.T @ solve(force) + self.w for force in (self.f, self.H @ r + self.f))
        return fclib_error(r, u, q, self.mu, relaxed)

    def condensed(self) -> Local:
        M, H = self._whole(), scipy.sparse.csc_array(self.H)
        if M.count_nonzero() == M.shape[0]:
            W, free = H.T @ scipy.sparse.diags_array(1 / M.diagonal()) @ H, self.f / M.diagonal()
        else:
            solve = scipy.sparse.linalg.splu(M).solve
            W, free = H.T @ solve(H.toarray()), solve(self.f)
        return Local(scipy.sparse.csr_array(W), H.T @ free + self.w, self.mu)


def as_problem(data: Local | Global, relaxed: bool = False) -> "fv.contact.ContactProblem":
    make = fv.contact.local_problem if isinstance(data, Local) else fv.contact.global_problem
    return make(*data, relaxed=relaxed)


def _frames(normals: np.ndarray) -> np.ndarray:
    """Complete each normal to an orthonormal frame, whose rows are the directions of a contact."""
    first = np.cross(normals, np.eye(3)[abs(normals).argmin(axis=1)])
    first /= np.linalg.norm(first, axis=1, keepdims=True)
    return np.stack([normals, first, np.cross(normals, first)], axis=1)


def rigid_bodies(
    centres: np.ndarray, inertia: np.ndarray, velocity: np.ndarray, pairs: np.ndarray, points: np.ndarray,
    normals: np.ndarray, mu: float,
) -> Global:  # fmt: skip
    """Contact k pushes body pairs[k, 0] along its normal and body pairs[k, 1] back; -1 is the ground."""
    frames, parts = _frames(normals), []
    for bodies, sign in zip(pairs.T, (1, -1), strict=True):
        (k,) = np.nonzero(bodies >= 0)
        arms = points[k] - centres[bodies[k]]
        values = sign * np.concatenate([frames[k], np.cross(arms[:, None], frames[k])], axis=2)
        rows, cols = 6 * bodies[k, None, None] + np.arange(6), 3 * k[:, None, None] + np.arange(3)[:, None]
        parts.append([array.ravel() for array in np.broadcast_arrays(values, rows, cols)])
    values, rows, cols = map(np.concatenate, zip(*parts, strict=True))
    H = scipy.sparse.csr_array((values, (rows, cols)), (inertia.size, 3 * len(pairs)))
    H.eliminate_zeros()
    free = velocity - [0, 0, GRAVITY_STEP, 0, 0, 0]
    M = scipy.sparse.diags_array(inertia.ravel(), format="csr")
    return Global(M, H, (inertia * free).ravel(), np.zeros(H.shape[1]), np.full(len(pairs), mu))


def sphere_pile(side: int, seed: int = 0, mu: float = 0.5, shake: float = 0.01, spread: float = 2) -> Global:
    """Unit spheres in a box, in layers of side x side that each rest in the hollows of the one below.

    Their places are disturbed, their masses differ by up to `spread` times, and `shake` is their speed.
    """
    rng = np.random.default_rng(seed)
    gap = 2.2  # between neighbours in a layer, which therefore do not touch
    rise = np.sqrt(4 - gap**2 / 2)
    cells = np.array(list(product(range(side), repeat=3)), float)
    centres = np.c_[gap * (cells[:, :2] + cells[:, 2:] % 2 / 2), 1 + rise * cells[:, 2]]
    pairs = scipy.spatial.KDTree(centres).query_pairs(2.01, output_type="ndarray")
    pairs = pairs[np.lexsort(pairs.T[::-1])]
    walls = [(axis, 1, centres[:, axis].min()) for axis in range(3)]
    walls += [(axis, -1, centres[:, axis].max()) for axis in range(2)]
    touching = [np.flatnonzero(centres[:, axis] == place) for axis, _, place in walls]
    centres += rng.uniform(-0.05, 0.05, centres.shape)
    normals = centres[pairs[:, 0]] - centres[pairs[:, 1]]
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    for (axis, sign, _), bodies in zip(walls, touching, strict=True):
        pairs = np.r_[pairs, np.c_[bodies, np.full(bodies.size, -1)]]
        normals = np.r_[normals, np.tile(sign * np.eye(3)[axis], (bodies.size, 1))]
    inertia = np.outer(spread ** rng.random(len(centres)), [1, 1, 1, 0.4, 0.4, 0.4])
    velocity = shake * rng.normal(size=inertia.shape)
    return rigid_bodies(centres, inertia, velocity, pairs, centres[pairs[:, 0]] - normals, normals, mu)


def box_stack(count: int, ratio: float = 1e3, seed: int = 0, mu: float = 0.5, shake: float = 0.05) -> Global:
    """Unit cubes that touch at their corners. The top one is `ratio` times as heavy as the bottom one."""
    bodies = np.arange(count)
    centres = np.outer(bodies + 0.5, [0, 0, 1])
    corners = np.array([(x, y, -0.5) for x, y in product((-0.5, 0.5), repeat=2)])
    points, pairs = (centres[:, None] + corners).reshape(-1, 3), np.c_[bodies, bodies - 1].repeat(4, axis=0)
    inertia = np.outer(ratio ** np.linspace(0, 1, count), [6, 6, 6, 1, 1, 1]) / 6
    velocity = shake * np.random.default_rng(seed).normal(size=inertia.shape)
    return rigid_bodies(centres, inertia, velocity, pairs, points, np.tile([0.0, 0, 1], (4 * count, 1)), mu)


def elastic_block(side: int, layers: int, dimension: int = 3, seed: int = 0, mu: float = 0.5) -> Global:
    """A stiff lattice of springs, pressed and dragged over uneven ground. M ties all its nodes together."""
    rng = np.random.default_rng(seed)
    nodes = np.array(list(product(range(layers), *[range(side)] * (dimension - 1))), float)
    pairs = scipy.spatial.KDTree(nodes).query_pairs(1.5, output_type="ndarray")
    along = nodes[pairs[:, 0]] - nodes[pairs[:, 1]]
    along /= np.linalg.norm(along, axis=1, keepdims=True)
    cols = (dimension * pairs[:, :, None] + np.arange(dimension)).ravel()
    rows = np.arange(len(pairs)).repeat(2 * dimension)
    stretch = scipy.sparse.csr_array((np.c_[along, -along].ravel(), (rows, cols)), (len(pairs), nodes.size))
    M = scipy.sparse.csr_array(1e3 * stretch.T @ stretch + scipy.sparse.eye_array(nodes.size))
    contacts = side ** (dimension - 1)
    f = 0.1 * rng.normal(size=nodes.shape) + [-1, 0.8 * mu, 0][:dimension]
    w = np.zeros((contacts, dimension))
    w[:, 0] = rng.uniform(0, 0.01, contacts)
    H = scipy.sparse.eye_array(nodes.size, w.size, format="csr")
    return Global(M, H, f.ravel(), w.ravel(), np.full(contacts, mu))
