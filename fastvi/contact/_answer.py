"""The answer to a contact problem in its own terms."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastvi._core.base import Control
from fastvi._core.contact.fclib import fclib_error
from fastvi._friction import CoulombLaw
from fastvi._util.validate import Vector, as_vector
from fastvi.models._answer import Answer
from fastvi.result import Result

_AT_REST = 1e-7  # beside |q|, a tangential velocity that the default test cannot tell from zero


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ContactAnswer(Answer):
    """The reactions and velocities of a contact problem, and the state of each contact.

    Attributes
    ----------
    reactions, velocities : ndarray
        r and u, contact after contact, each as (normal, tangential...). In the relaxation too, u is W r + q.
    global_velocities : ndarray
        v of a global problem, and empty for a local one.
    error : float
        The error by which the Frictional Contact Library compares solvers: |r - P[r - f(r)]| / |q| in
        2-norms.
    open, sticking, sliding : ndarray of bool
        The contacts that carry no load, those that do and rest, and those that do and slip. Each contact is
        in exactly one of the three.
    status : Status
        That of the solve. `success` says whether it is `solved`.

    Examples
    --------
    >>> import numpy as np
    >>> import fastvi as fv
    >>> problem = fv.contact.local_problem(np.eye(6), [1, 0, -1, 0.2, -1, 3], [0.5, 0.5, 0.5])
    >>> answer = problem.interpret(fv.solve(problem))
    >>> answer.open.tolist(), answer.sticking.tolist(), answer.sliding.tolist()
    ([True, False, False], [False, True, False], [False, False, True])
    """

    reactions: Vector
    velocities: Vector
    global_velocities: Vector
    error: float
    open: NDArray[np.bool_]
    sticking: NDArray[np.bool_]
    sliding: NDArray[np.bool_]


def answer_of(law: CoulombLaw, result: Result) -> ContactAnswer:
    """Where both of two complementary quantities are positive, the smaller counts as zero."""
    compiled, x = law._compile(Control()), as_vector(result.x, "result.x")
    velocities, global_velocities, q, mobility = compiled.motion(x)
    # Times its mobility, a reaction is a velocity too.
    r, u = mobility[:, None] * x.reshape(-1, law.dimension), velocities.reshape(-1, law.dimension)
    friction, slip = np.hypot.reduce(abs(r[:, 1:]), axis=1), np.hypot.reduce(abs(u[:, 1:]), axis=1)
    separation = u[:, 0] - law.mu * slip if law.relaxed else u[:, 0]
    closed = r[:, 0] > np.maximum(separation, 0)
    slides = slip > np.maximum(law.mu * r[:, 0] - friction, _AT_REST * np.hypot.reduce(q))
    return ContactAnswer(
        status=result.status,
        reactions=x.copy(),
        velocities=velocities,
        global_velocities=global_velocities,
        error=fclib_error(compiled, x),
        open=~closed,
        sticking=closed & ~slides,
        sliding=closed & slides,
    )
