"""Random contact problems, and a check of Coulomb's law that uses no projection."""

import numpy as np
import scipy.sparse

from benchmarks.suite.contact_problems import (
    Global,
    Local,
    as_problem,
    box_stack,
    elastic_block,
    rigid_bodies,
    sphere_pile,
)

__all__ = [
    "Global",
    "Local",
    "as_problem",
    "assert_coulomb",
    "box_stack",
    "c_capacity",
    "c_fields",
    "elastic_block",
    "linkages",
    "planted",
    "rigid_bodies",
    "sphere_pile",
    "tray",
]


def planted(rng, contacts, dimension, *, rank=None, mu=None, relaxed=False):
    """Return a problem, a solution, and each contact's state in it: 0 open, 1 sticking or 2 sliding."""
    n, states = contacts * dimension, rng.integers(0, 3, contacts)
    mu = rng.uniform(0.05, 0.6, contacts) if mu is None else np.full(contacts, mu)
    factor = rng.normal(size=(n, rank or n)) / np.sqrt(n)
    W = factor @ factor.T + (0 if rank else 2) * np.eye(n)
    along = rng.normal(size=(contacts, dimension - 1))
    along /= np.linalg.norm(along, axis=1, keepdims=True)
    load, speed = rng.uniform(0.5, 2, (2, contacts))
    load, slip = load * (states > 0), speed * (states != 1)
    r = np.c_[load, -(mu * load * np.where(states == 1, 0.5, 1))[:, None] * along]
    u = np.c_[(states == 0) + relaxed * mu * slip, slip[:, None] * along]
    return Local(W, u.ravel() - W @ r.ravel(), mu), r.ravel(), states


def tray(rng, count, mu=0.4):
    """Spheres on a tray that rests on four corners. The tray has so many contacts that W is dense."""
    centres = np.r_[[[0, 0, -0.1]], np.c_[rng.uniform(-5, 5, (count, 2)), np.ones(count)]]
    corners = [[x, y, -0.2] for x in (-6, 6) for y in (-6, 6)]
    pairs = np.r_[np.c_[np.arange(1, count + 1), np.zeros(count, int)], np.tile([0, -1], (4, 1))]
    inertia = np.r_[[[5, 5, 5, 60, 60, 120]], np.outer(rng.uniform(1, 3, count), [1, 1, 1, 0.4, 0.4, 0.4])]
    points, normals = np.r_[centres[1:] - [0, 0, 1], corners], np.tile([0.0, 0, 1], (count + 4, 1))
    return rigid_bodies(centres, inertia, 0.1 * rng.normal(size=inertia.shape), pairs, points, normals, mu)


def linkages(rng, bodies, size, contacts, dimension, skew=0.0):
    """An M of full blocks in shuffled order, which `skew` makes unsymmetric, and contacts between blocks."""
    blocks = rng.normal(size=(bodies, size, size))
    turned = blocks.transpose(0, 2, 1)
    M = scipy.sparse.block_diag(
        list(blocks @ turned / size + np.eye(size) + skew * (blocks - turned))
    ).toarray()
    touched = rng.random((bodies, contacts)) < 2 / bodies
    touched[rng.integers(0, bodies, contacts), np.arange(contacts)] = True
    H = touched.repeat(size, 0).repeat(dimension, 1) * rng.normal(size=(bodies * size, contacts * dimension))
    order, w = rng.permutation(len(M)), np.zeros((contacts, dimension))
    w[:, 0] = rng.uniform(0, 0.1, contacts)  # gaps, with which a solution is sure to exist
    return Global(M[order][:, order], H[order], rng.normal(size=len(M)), w.ravel(), np.full(contacts, 0.3))


def assert_coulomb(r, u, mu, tolerance=1e-6):
    """No contact pulls or sinks, friction stays within its limit, and it dissipates as much as it can."""
    r, u = r.reshape(mu.size, -1) / abs(r).max(), u.reshape(mu.size, -1)
    friction, slip = np.linalg.norm(r[:, 1:], axis=1), np.linalg.norm(u[:, 1:], axis=1)
    assert (r[:, 0] >= 0).all()
    assert (friction <= mu * r[:, 0] * (1 + 1e-15)).all()
    assert u[:, 0].min() >= -tolerance
    assert abs(r[:, 0] * u[:, 0]).max() <= tolerance
    assert abs((r[:, 1:] * u[:, 1:]).sum(axis=1) + mu * r[:, 0] * slip).max() <= tolerance


def c_fields(data, relaxed=False):
    """Return the fields of a fastvi_contact."""
    fields = {
        name: value.tocsr().sorted_indices() if scipy.sparse.issparse(value) else value
        for name, value in data._asdict().items()
    }
    n, dofs = (data.q.size, 0) if isinstance(data, Local) else (data.w.size, data.f.size)
    return fields | {
        "contacts": data.mu.size,
        "dimension": n // data.mu.size,
        "dofs": dofs,
        "relaxed": relaxed,
    }


def c_capacity(data):
    """Return the fields of the least fastvi_capacity that holds this problem."""
    if isinstance(data, Local):
        return {"n": data.q.size, "entries": data.W.size}
    return {"n": data.w.size, "m": data.f.size, "entries": data.M.size + data.H.size}
