"""The linear products at the solutions of many affine problems.

The data's rates lie end to end as q, b_eq, b_ub, lower and upper, and the solution's as x, y and z. Compiled
code takes the samples in turn. One that its factor cannot serve, and any with a nonlinear constraint, gets
the slower and surer way of `linearize`.
"""

from typing import Any

import numpy as np

from fastvi._core.engine.products import Products
from fastvi._core.factors.choose import Factory
from fastvi._core.linalg.face import Face
from fastvi._core.linalg.response import Doubt, Response
from fastvi._core.linalg.system import LinearSystem
from fastvi._layers.engines import engines_for, scenarios_of
from fastvi._layers.flatten import DATA_ONLY, on_box
from fastvi._layers.layer import Layer
from fastvi._layers.stacks import Stacked, row_of
from fastvi._sensitivity.derivatives import Derivatives
from fastvi._util.validate import Vector
from fastvi.batch._threads import Shares
from fastvi.sets import Reals


def products(
    layer: Layer, data: Stacked, points: Vector, given: Vector, transpose: bool
) -> tuple[Vector, Any]:
    """Return a row of the product for each sample, and the doubts about it.

    A sample whose solve has failed has NaN for its point. Its product is NaN too, unless it is given zeros.
    """
    count, (n, m_eq, m_ub) = max(len(points), len(given)), layer.structure.sizes
    usable = given = given if len(given) == count else given.repeat(count, axis=0)
    # A gradient that is not finite spoils its own sample's product, but is no reason for a second try.
    spoilt = np.isnan(points[:, 0]) | ~np.isfinite(given).all(axis=1)
    if spoilt.any():
        points, usable = np.nan_to_num(points), np.where(spoilt[:, None], 0.0, given)
    if layer.structure.multipliers is None:
        out, doubts = _compiled(layer, data, points, usable, transpose)
    else:
        out, doubts = np.empty((count, n + m_eq + m_ub + 2 * n * transpose)), np.full(count, Doubt.UNSOLVED)
    derivatives = None
    for k in np.flatnonzero((doubts & Doubt.UNSOLVED != 0) & ~spoilt).tolist():
        if derivatives is None or len(points) > 1:
            start: Any = tuple(layer.split_plain(row_of(points, k)))
            derivatives = Derivatives(layer.problem(data, k), start, noise=layer.precision)
        out[k], doubts[k] = _by_derivatives(derivatives, usable[k], transpose)
    out[spoilt], doubts[spoilt] = np.where(given[spoilt].any(axis=1), np.nan, 0.0)[:, None], 0
    return out, doubts


def _by_derivatives(derivatives: Derivatives, given: Vector, transpose: bool) -> tuple[Vector, int]:
    structure = derivatives.structure
    if not transpose:
        point, doubts = derivatives.forward(given)
        return np.concatenate(structure.split(*point)[:3]), doubts
    x, y, z = np.split(given, np.cumsum(structure.sizes[:2]))
    v = [np.zeros(size) for size in structure.constraint_sizes()]
    return derivatives.reverse(*structure.plain_gradient(x, y, z, v))


def _compiled(
    layer: Layer, data: Stacked, points: Vector, given: Vector, transpose: bool
) -> tuple[Vector, Any]:
    structure, count = layer.structure, len(given)
    if (added := structure.added) is not None:
        data = data.with_rows(added.A_eq, added.b_eq, added.A_ub, added.b_ub)
    flat = on_box(structure, data, *layer.split_plain(points))
    n, m_eq, size = flat.data.q.shape[1], flat.data.b_eq.shape[1], flat.w.shape[1]

    # Where the user's unknowns stand among those of the box, and then the rates of the user's bounds.
    (own_n, own_eq, own_ub), starts = structure.sizes, (0, n, n + m_eq, size, size + n)
    parts = [
        slice(start, start + k)
        for start, k in zip(starts, (own_n, own_eq, own_ub, own_n, own_n), strict=True)
    ]
    own = np.zeros(size, bool)
    for start, k in zip(starts, structure.plain_sizes, strict=False):
        own[start : start + k] = True

    def spread(vectors: Vector, length: int, places: list[slice]) -> Vector:
        whole, done = np.zeros((count, length)), 0
        for part in places:
            whole[:, part] = vectors[:, done : (done := done + part.stop - part.start)]
        return whole

    if transpose:
        vectors, out = spread(given, size, parts[:3]), np.empty((count, size + 2 * n))
        vectors[:, parts[1]] *= -1
    else:
        vectors, out = spread(given, size + 2 * n, parts), np.empty((count, size))
        vectors[:, parts[3]] *= flat.own_bounds[:, :own_n]
        vectors[:, parts[4]] *= flat.own_bounds[:, own_n:]
    doubts = _apply(layer, flat.data, flat.w, own, vectors, out) | Doubt.DEGENERATE * flat.undecided
    found = np.concatenate([out[:, part] for part in (parts if transpose else parts[:3])], axis=1)
    if transpose:
        found[:, -2 * own_n :] *= flat.own_bounds
    else:
        found[:, own_n : own_n + own_eq] *= -1
    return found, doubts


def _apply(layer: Layer, data: Stacked, w: Vector, own: Any, given: Vector, out: Vector) -> Any:
    """Write the products of problems on a box into `out`, and return the doubts."""
    count, first = len(given), data.problem(0, Reals(data.q.shape[1]))
    engines = engines_for(first, data, DATA_ONLY, min(layer.options.threads, count))
    work = Products(scenarios_of(engines[0], data, len(w)), w)
    doubts, controls = np.zeros(count, np.int64), [engine.session.control for engine in engines]

    def apply(thread: int, start: int, stop: int) -> None:
        session = engines[thread].session
        model = session.engine.plan.model
        factory = Factory(model.f.transposed, model.A, model.C, model.control, once=len(w) == 1)
        face = Face(LinearSystem(factory.make()), model, data.q[0].copy())
        work.apply(session, Response(face, own, layer.precision), given, out, doubts, start, stop)

    Shares(controls).run(apply, count)
    return doubts
