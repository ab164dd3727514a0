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
from fastvi._layers.flatten import UNSOLVED, on_box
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
    given = np.broadcast_to(given, (count, given.shape[1]))
    failed = np.broadcast_to(np.isnan(points[:, 0]), count)
    # A gradient that is not finite spoils its own sample's product, but is no reason for a second try.
    spoilt = failed | ~np.isfinite(given).all(axis=1)
    points, usable = np.nan_to_num(points), np.where(spoilt[:, None], 0.0, given)
    if layer.structure.multipliers is None:
        out, doubts = _compiled(layer, data, points, usable, transpose)
    else:
        out, doubts = np.empty((count, n + m_eq + m_ub + 2 * n * transpose)), np.full(count, Doubt.UNSOLVED)
    derivatives = None
    for k in np.flatnonzero(doubts & Doubt.UNSOLVED * ~spoilt).tolist():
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

    def places(sizes: tuple[int, int, int]) -> Any:
        """Return where these first variables and rows of each kind stand among the box's unknowns."""
        return np.concatenate(
            [start + np.arange(k) for start, k in zip((0, n, n + m_eq), sizes, strict=True)]
        )

    unknowns, variables = places(structure.sizes), np.arange(structure.sizes[0])
    bounds, signs = size + np.concatenate([variables, n + variables]), np.repeat([1, -1, 1], structure.sizes)
    longer, shorter = np.zeros((count, size + 2 * n)), np.zeros((count, size))
    if transpose:
        shorter[:, unknowns] = signs * given
    else:
        longer[:, unknowns], longer[:, bounds] = (
            given[:, : unknowns.size],
            given[:, unknowns.size :] * flat.own_bounds,
        )
    own = np.zeros(size, bool)
    own[places(structure.plain_sizes)] = True
    doubts = _apply(layer, flat.data, flat.w, own, *((shorter, longer) if transpose else (longer, shorter)))
    doubts |= Doubt.DEGENERATE * np.asarray(flat.undecided)
    if transpose:
        return np.concatenate([longer[:, unknowns], longer[:, bounds] * flat.own_bounds], axis=1), doubts
    return signs * shorter[:, unknowns], doubts


def _apply(layer: Layer, data: Stacked, w: Vector, own: Any, given: Vector, out: Vector) -> Any:
    """Write the products of problems on a box into `out`, and return the doubts."""
    count, first = len(given), data.problem(0, Reals(data.q.shape[1]))
    engines = engines_for(first, data, UNSOLVED, min(layer.options.threads, count))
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
