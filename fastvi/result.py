"""What a solve reports."""

import enum
import pickle
import traceback
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fastvi._validate import Vector

__all__ = ["ConvergenceWarning", "Result", "Status"]


class Status(enum.StrEnum):
    """How a solve ended. Each member equals its name as a string.

    Attributes
    ----------
    solved
        The stopping test was met.
    max_iter, time_limit
        That limit was reached.
    stalled
        The residual stopped falling.
    diverged
        The iterates ran away.
    infeasible
        No point of the domain satisfies the rows. The result has a certificate.
    no_solution
        Some point does, but none solves the problem. The result has a certificate.
    evaluation_error
        f had no value, and shorter steps did not help.
    stopped
        The callback raised StopIteration.
    """

    solved = "solved"
    max_iter = "max_iter"
    time_limit = "time_limit"
    stalled = "stalled"
    diverged = "diverged"
    infeasible = "infeasible"
    no_solution = "no_solution"
    evaluation_error = "evaluation_error"
    stopped = "stopped"


class ConvergenceWarning(UserWarning):
    """A solve ended without a solution."""


@dataclass(kw_only=True, repr=False, eq=False)
class Result:
    """The outcome of a solve. Pass it as `x0` to start another from its x, y and z.

    Attributes
    ----------
    x : ndarray
        The solution, or after a failure a finite point of the domain.
    y, z : ndarray
        Multipliers of the equality and inequality rows, in g = f(x) - A_eq'y + A_ub'z with z >= 0.
    fun : ndarray
        f at x. It is not finite where f had no value, and None in a result that an earlier release pickled.
    status : Status
        How the solve ended. `success` says whether that is `solved`.
    message : str
        The outcome in words, with what to try after a failure.
    residual : float
        The max-norm of `problem.residual(x, y, z)`, on the problem's own unscaled data.
    nit, nfev : int
        Iterations, and evaluations of f.
    method : str
        The method that produced x.
    time : float
        Seconds, set-up included.
    history : dict of ndarray
        With ``history=True``, one entry an iteration under each name; otherwise empty.
    certificate : Certificate or None
        The proof behind `infeasible` or `no_solution`; otherwise None.
    exception : Exception or None
        From `solve_many`, what kept this problem from being solved, if it raised or was lost.
    """

    x: Vector
    y: Vector
    z: Vector
    status: Status
    message: str
    residual: float
    nit: int
    nfev: int
    method: str
    time: float
    fun: Vector = None  # type: ignore[assignment]
    history: dict[str, Vector] = field(default_factory=dict)
    certificate: Any = None
    exception: Exception | None = None
    _block_sizes: tuple[int, ...] = ()

    @property
    def success(self) -> bool:
        """Whether x passed the stopping test."""
        return self.status is Status.solved

    @property
    def blocks(self) -> list[Vector]:
        """Views of x, one for each factor of the domain."""
        return np.split(self.x, np.cumsum(self._block_sizes[:-1], dtype=np.intp))

    def __getstate__(self) -> dict[str, Any]:
        if self.exception is None:
            return self.__dict__
        return self.__dict__ | {"exception": _portable(self.exception)}

    def __repr__(self) -> str:
        lines = {"status": str(self.status), "message": self.message, "method": self.method}
        for name in "xyz":
            if getattr(self, name).size:
                lines[name] = np.array2string(getattr(self, name), 100, 6, threshold=8, prefix=" " * 10)
        lines["residual"] = f"{self.residual:.2e}"
        lines |= {"nit": str(self.nit), "nfev": str(self.nfev), "time": f"{self.time:.3g} s"}
        return "\n".join(f"{name:>8}: {text}" for name, text in lines.items())


def _portable(error: Exception) -> Exception:
    """A copy that is sure to unpickle, with the traceback, which pickle drops, as a note."""
    try:
        copy = pickle.loads(pickle.dumps(error))
    except Exception:
        copy = None
    portable = copy if isinstance(copy, Exception) else RuntimeError(f"{type(error).__name__}: {error}")
    if error.__traceback__ is not None:
        portable.add_note("Raised at:\n" + "".join(traceback.format_tb(error.__traceback__)).rstrip())
    return portable


_MESSAGES = {
    Status.solved: "The stopping test was met.",
    Status.max_iter: "The iteration limit was reached. Raise max_iter, pass this result as x0 to go on, "
    "or try another method.",
    Status.time_limit: "The time limit was reached. Raise time_limit, or pass this result as x0 to go on.",
    Status.stalled: "The residual stopped falling. Try a larger tol, another start or another method, "
    "and check that the problem has a solution.",
    Status.diverged: "The iterates ran away. Check that f is monotone and that the problem has a solution, "
    "or try another method.",
    Status.infeasible: "No point of the domain satisfies the rows. The certificate's y and z are not zero at "
    "the rows that conflict; relax one of them.",
    Status.no_solution: "The constraints can be met, but nothing solves the problem: f keeps pushing along "
    "the certificate's direction. Bound the variables that move along it, or check the signs in f.",
    Status.evaluation_error: "f failed or was not finite, and shorter steps did not help. Try a start at "
    "which f is defined, or a domain that leaves out the points where it is not.",
    Status.stopped: "The callback stopped the solve. Pass this result as x0 to go on.",
}
