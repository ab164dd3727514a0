"""The words for the doubts about a derivative."""

from fastvi._core.linalg.response import Doubt
from fastvi._sensitivity.derivatives import MOVED, ROUGH

_MOVED = "The last answer was far from the exact solution where this derivative is taken; use a smaller tol."
_JUMPS = "The multipliers are not unique and some jump in this direction; their derivatives are NaN."
_ONE_SIDED = {
    Doubt.DEGENERATE: (
        "The solution is degenerate: a bound, row or kink binds without a force. The derivative is "
        "one-sided, so the opposite direction need not give its negative."
    ),
    MOVED: _MOVED,
    Doubt.MANY_SOLUTIONS: "The solution is not unique, and this is the derivative along one of many paths.",
    Doubt.MANY_MULTIPLIERS: (
        "The multipliers are not unique, as the binding rows are dependent: y and z follow one of many paths."
    ),
}
_LINEAR = {
    Doubt.DEGENERATE: (
        "The solution is degenerate: a bound, row, kink or apex touches without a force. Of the one-sided "
        "derivatives, this is the one in which it keeps binding."
    ),
    MOVED: _MOVED,
    ROUGH: (
        "No exact solution was found near the answer, so the derivative is taken at the answer itself: the "
        "problem may be singular or not smooth there, jac wrong, or the tolerance too loose."
    ),
    Doubt.MANY_SOLUTIONS: (
        "The solution is not unique, or nearly so. This is the least-squares derivative, which leaves out "
        "the directions in which the solution is free to move."
    ),
    Doubt.MANY_MULTIPLIERS: (
        "The multipliers are not unique, as the binding rows are dependent. This is the least-squares "
        "derivative, which holds for changes that keep those rows consistent."
    ),
    Doubt.UNSOLVED: "The system for the derivative is so ill-conditioned that the result may be inaccurate.",
}


def one_sided_note(doubts: int, jumps: bool) -> str:
    """`jumps` says that some multipliers do."""
    if jumps:
        doubts &= ~Doubt.MANY_MULTIPLIERS
    return " ".join([text for doubt, text in _ONE_SIDED.items() if doubts & doubt] + [_JUMPS] * jumps)


def linear_note(doubts: int) -> str:
    return " ".join(text for doubt, text in _LINEAR.items() if doubts & doubt)
