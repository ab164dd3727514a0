"""Obstacle problems on meshes other than the plain square grid."""

from collections.abc import Callable

import numpy as np
import scipy.sparse
import scipy.sparse.linalg
import scipy.spatial

import fastvi as fv


def _with_paraboloid(M: scipy.sparse.sparray, load: np.ndarray, points: np.ndarray) -> fv.Problem:
    floor = 0.3 - 4 * ((points - 0.5) ** 2).sum(axis=1)
    return fv.Problem(fv.Affine(scipy.sparse.csr_array(M), load), fv.Box(floor, np.inf))


def _grid(k: int, dimensions: int) -> np.ndarray:
    """The inner points of the unit square or cube, one in each row."""
    return (np.indices((k,) * dimensions).reshape(dimensions, -1).T + 1) / (k + 1)


def diffusion(
    k: int, dimensions: int = 2, conductivity: Callable[[np.ndarray], np.ndarray] | None = None
) -> fv.Problem:
    """A loaded membrane above a paraboloid, in any dimension. `conductivity` takes the edges' midpoints."""
    slope = scipy.sparse.diags_array([1.0, -1.0], offsets=[0, -1], shape=(k + 1, k))
    M = scipy.sparse.csr_array((k**dimensions,) * 2)
    for axis in range(dimensions):
        before, after = (scipy.sparse.eye_array(k**power) for power in (axis, dimensions - axis - 1))
        G = scipy.sparse.kron(scipy.sparse.kron(before, slope, format="csr"), after, format="csr")
        along = np.arange(dimensions) == axis
        middles = (np.indices(k + along).reshape(dimensions, -1).T + 1 - along / 2) / (k + 1)
        M += G.T @ (G if conductivity is None else scipy.sparse.diags_array(conductivity(middles)) @ G)
    return _with_paraboloid(M, np.full(k**dimensions, 5 / (k + 1) ** 2), _grid(k, dimensions))


def checkerboard(k: int) -> fv.Problem:
    """The same on a square of 25 patches, whose conductivities are 1 and 1,000 in turn."""
    return diffusion(k, 2, lambda points: 1e3 ** (np.floor(5 * points).sum(axis=1) % 2))


def torsion(k: int) -> fv.Problem:
    """The stress in a square bar, whose halves are twisted in opposite ways. Both bounds are reached."""
    points = _grid(k, 2)
    depth = np.minimum(points, 1 - points).min(axis=1)
    twist = 60 * np.sin(2 * np.pi * points[:, 0]) / (k + 1) ** 2
    return fv.Problem(fv.Affine(diffusion(k).f.M, twist), fv.Box(-depth, depth))


def triangulated(k: int, seed: int = 0) -> fv.Problem:
    """Linear elements on a disc, between the points of a k x k grid after a random shake."""
    points = _grid(k, 2) + np.random.default_rng(seed).uniform(-0.4, 0.4, (k * k, 2)) / (k + 1)
    corners = scipy.spatial.Delaunay(points).simplices
    sides = points[corners[:, [2, 0, 1]]] - points[corners[:, [1, 2, 0]]]
    areas = np.abs(np.linalg.det(sides[:, :2])) / 2
    elements = sides @ sides.transpose(0, 2, 1) / (4 * areas[:, None, None])
    places = np.repeat(corners, 3, axis=1).ravel(), np.tile(corners, 3).ravel()
    inside = np.hypot(*(points - 0.5).T) < 0.45
    M = scipy.sparse.csr_array((elements.ravel(), places))[inside][:, inside]
    load = 5 * np.bincount(corners.ravel(), np.repeat(areas / 3, 3))
    return _with_paraboloid(M, load[inside], points[inside])


def shuffled(problem: fv.Problem, seed: int = 0) -> fv.Problem:
    """An affine problem on a box, with its variables in a random order."""
    order = np.random.default_rng(seed).permutation(problem.size)
    bounds = (
        np.broadcast_to(side, order.shape)[order] for side in (problem.domain.lower, problem.domain.upper)
    )
    return fv.Problem(fv.Affine(problem.f.M[order][:, order], problem.f.q[order]), fv.Box(*bounds))


def matrix_free(problem: fv.Problem) -> fv.Problem:
    """An affine problem without rows, whose M is known only by its products."""
    M = scipy.sparse.linalg.aslinearoperator(problem.f.M)
    return fv.Problem(fv.Affine(M, problem.f.q), problem.domain)
