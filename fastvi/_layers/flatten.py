"""Solutions of many affine problems on any set, restated on a box with rows, to first order.

A simplex becomes a row, a cone or a ball a row and some curvature, and a penalty the linear piece on which
each variable lies.
"""

from typing import Any, NamedTuple

import numpy as np

from fastvi._core.engine.products import Products
from fastvi._engine.lasting import LastingEngine
from fastvi._engine.options import Options
from fastvi._forms.standard import simplex_rows
from fastvi._layers.engines import engines_for, scenarios_of
from fastvi._layers.stacks import Stacked, joined_rows
from fastvi._sensitivity.curved import Entries, Surfaces, Survey
from fastvi._sensitivity.lifting import simplex_multipliers
from fastvi._sensitivity.tangent import box_variables, unfactored_face
from fastvi._structure import Structure
from fastvi._util.validate import EMPTY, Vector

DATA_ONLY = Options("extragradient", 0.0)  # for engines that only hold data; this plan sets nothing up


class OnBox(NamedTuple):
    """The restated problems, and their solutions as rows of (x, -y, z). What has been added comes last."""

    data: Stacked
    w: Vector
    own_bounds: Any  # whether each lower bound, and then each upper one, of the user's x is the user's
    undecided: Any  # for each sample, whether a cone rests on its apex without a force


def on_box(structure: Structure, data: Stacked, x: Vector, y: Vector, z: Vector) -> OnBox:
    """`data` holds all the rows of the plain problem."""
    own = np.concatenate([box_variables(structure)] * 2)[None]
    if structure.is_box() and structure.penalty is None:
        return OnBox(data, joined_rows(x, -y, z), own, False)
    polyhedron, n, undecided = structure.polyhedron(), x.shape[1], False
    survey = _survey(structure, data, joined_rows(x, -y, z))
    if polyhedron.totals.size:
        levels, g = simplex_multipliers(polyhedron, x, survey.g)
        data = data.with_rows(simplex_rows(polyhedron, n), polyhedron.totals, np.empty((0, n)), EMPTY)
        y, survey = joined_rows(y, levels), survey._replace(g=g)
    if polyhedron.kinks is not None:
        pieces = _on_pieces(data, polyhedron.kinks, x, survey)
        data, own = pieces, own & joined_rows(pieces.lower == data.lower, pieces.upper == data.upper)
    if polyhedron.curved is not None:
        flat = Surfaces(polyhedron.curved, n).at(x, survey, data.lower, data.upper)
        x, z, n, m_ub = flat.x, joined_rows(z, flat.multipliers), flat.x.shape[1], z.shape[1]
        normals = Entries(m_ub + flat.normals.rows, flat.normals.columns, flat.normals.values)
        q = np.pad(data.q, [(0, 0), (0, n - data.q.shape[1])]) + flat.shift
        A_eq, A_ub = data.A_eq.grown((y.shape[1], n)), data.A_ub.grown((z.shape[1], n), normals)
        M, b_ub = data.M.grown((n, n), flat.curvature), joined_rows(data.b_ub, flat.limits)
        data, undecided = Stacked(M, q, A_eq, data.b_eq, A_ub, b_ub, flat.lower, flat.upper), flat.undecided
    return OnBox(data, joined_rows(x, -y, z), own, undecided)


def _survey(structure: Structure, data: Stacked, w: Vector) -> Survey:
    # The bounds make little difference to the weights, and an engine follows them only on a plain box.
    bounds = structure.domain._own_bounds()
    data = data._replace(lower=bounds[0][None], upper=bounds[1][None])
    engine: LastingEngine = engines_for(data.problem(0, structure.domain), data, DATA_ONLY, 1)[0]
    face = unfactored_face(engine.session.engine.plan.model, data.q[0].copy())
    return Survey(*Products(scenarios_of(engine, data, len(w)), w).survey(engine.session, face))


def _on_pieces(data: Stacked, kinks: Vector, x: Vector, survey: Survey) -> Stacked:
    """A variable on its kink is held there by the piece towards which it is the nearer to moving."""
    kink, left, right = kinks
    leans_right = survey.weights * (x - kink) > survey.g + (left + right) / 2
    on_right = (kink <= data.lower) | (leans_right & (kink < data.upper))
    lower = np.where(on_right & (left < right), np.maximum(data.lower, kink), data.lower)
    upper = np.where(~on_right & (left < right), np.minimum(data.upper, kink), data.upper)
    return data._replace(q=data.q + np.where(on_right, right, left), lower=lower, upper=upper)
