"""What a solve reports."""

import enum
import pickle
import traceback
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fastvi._table import Table, as_frame
from fastvi._util.labels import NO_LABELS, Labels
from fastvi._util.validate import Vector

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

    Examples
    --------
    >>> import fastvi as fv
    >>> status = fv.solve_lcp([[1]], [-2]).status
    >>> status is fv.Status.solved, status == "solved"
    (True, True)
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
    """The warning that a solve ended without a solution. The result's `status` says how.

    Examples
    --------
    No x >= 0 makes f(x) = -1 non-negative. A filter turns the warning into an exception.

    >>> import warnings
    >>> import fastvi as fv
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", fv.ConvergenceWarning)
    ...     try:
    ...         fv.solve_lcp([[0]], [-1])
    ...     except fv.ConvergenceWarning:
    ...         print("not solved")
    not solved
    """


@dataclass(kw_only=True, repr=False, eq=False)
class Result:
    """The outcome of a solve. Pass it as `x0` to start another from its x and multipliers.

    Attributes
    ----------
    x : ndarray
        The solution, or after a failure a finite point of the domain.
    y, z : ndarray
        Multipliers of the equality and inequality rows, in g = f(x) - A_eq'y + A_ub'z with z >= 0.
    v : list of ndarray
        Multipliers of each of the problem's `constraints`, as in SciPy's trust-constr: g gains J'v, with J
        the matrix or the Jacobian at x. So v is positive at an upper limit and negative at a lower one.
    fun : ndarray
        f at x. It is not finite where f had no value, and None in a result that an earlier release pickled.
    status : Status
        How the solve ended. `success` says whether that is `solved`.
    message : str
        The outcome in words, with the equation or row at fault and what to try after a failure.
    residual : float
        The max-norm of `problem.residual(x, y, z, v=v)`, on the problem's own unscaled data.
    nit, nfev : int
        Iterations, and evaluations of f.
    method : str
        The method that produced x, and so never "auto". It is "newton", "interior-point", "lemke",
        "gauss-seidel", "extragradient", "predictor-corrector", "multipliers", "idm1", "idm2", "proximal-adm"
        or "auxiliary-problem", or one of the stages that `solve` does not take by name: "momentum"
        (projected gradient steps with momentum), "conjugate-gradient" (for a symmetric LinearOperator on a
        box), "network-simplex" (for linear costs on a network), "spectral" (projected steps whose lengths
        come from secants of f) and "levenberg-marquardt". It is empty if `solve_many` could not finish.
    time : float
        Seconds, set-up included.
    history : dict of ndarray
        With ``history=True``, one entry an iteration under each name; otherwise empty.
    certificate : Certificate or None
        The proof behind `infeasible` or `no_solution`; otherwise None.
    exception : Exception or None
        From `solve_many`, what kept this problem from being solved, if it raised or was lost. After a
        failure, what f or jac raised while the cause was being looked for.

    Examples
    --------
    The point of the line x1 + x2 = 4 that is nearest to zero is (2, 2), where f(x) = x equals A_eq'y.

    >>> import fastvi as fv
    >>> result = fv.solve(fv.Problem(lambda x: x, fv.Reals(2), A_eq=[[1, 1]], b_eq=[4]))
    >>> result.success, result.x.round(3).tolist(), result.y.round(3).tolist()
    (True, [2.0, 2.0], [2.0])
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
    v: list[Vector] = field(default_factory=list)
    history: dict[str, Vector] = field(default_factory=dict)
    certificate: Any = None
    exception: Exception | None = None
    _block_sizes: tuple[int, ...] = ()
    _table: Table | None = None

    @staticmethod
    def _of(
        x: Vector,
        y: Vector,
        z: Vector,
        v: list[Vector],
        fun: Vector,
        status: Status,
        message: str,
        residual: float,
        nit: int,
        nfev: int,
        method: str,
        block_sizes: tuple[int, ...],
        table: Table,
    ) -> "Result":
        """Make a result without keywords, which would take a twentieth of the smallest solve."""
        self = object.__new__(Result)
        self.x, self.y, self.z = x, y, z
        self.status, self.message, self.residual = status, message, residual
        self.nit, self.nfev, self.method = nit, nfev, method
        self.time, self.fun, self.v = 0.0, fun, v
        self.history, self.certificate, self.exception = {}, None, None
        self._block_sizes, self._table = block_sizes, table
        return self

    @property
    def success(self) -> bool:
        """Whether x passed the stopping test."""
        return self.status is Status.solved

    @property
    def blocks(self) -> list[Vector]:
        """Views of x, one for each factor of the domain."""
        return np.split(self.x, np.cumsum(self._block_sizes[:-1], dtype=np.intp))

    def to_frame(self) -> Any:
        """Return a pandas table with a line for each variable.

        Returns
        -------
        pandas.DataFrame
            Its columns are name, lower, x, upper, f and residual, and the names are its index too. The
            residual is the variable's entry of `x - P[x - g]`.

        Raises
        ------
        ImportError
            If pandas is not installed.

        Examples
        --------
        >>> import fastvi as fv
        >>> problem = fv.Problem(lambda x: x - [2, -1], fv.Orthant(2), names=["wheat", "rye"])
        >>> fv.solve(problem).to_frame()["x"].round(3).to_dict()
        {'wheat': 2.0, 'rye': 0.0}
        """
        return as_frame(self, self._table)

    def _residuals(self) -> Vector:
        """Return each variable's residual, as in `to_frame`."""
        assert self._table is not None
        return self._table.residuals(self)

    def _labels(self) -> Labels:
        """Return the labels of the problem that was solved."""
        return NO_LABELS if self._table is None else self._table.labels

    def __getstate__(self) -> dict[str, Any]:
        state = self.__dict__.copy()
        if self.exception is not None:
            state["exception"] = _portable(self.exception)
        if self._table is not None:
            state["_table"] = self._table.portable(self)
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update({"v": []} | state)  # pickles of an earlier release have no v

    def __repr__(self) -> str:
        lines = {"status": str(self.status), "message": self.message, "method": self.method}
        for name in "xyz":
            if getattr(self, name).size:
                lines[name] = np.array2string(getattr(self, name), 100, 6, threshold=8, prefix=" " * 10)
        for k, v in enumerate(self.v):
            lines[f"v[{k}]"] = np.array2string(v, 100, 6, threshold=8, prefix=" " * 10)
        lines["residual"] = f"{self.residual:.2e}"
        lines |= {"nit": str(self.nit), "nfev": str(self.nfev), "time": f"{self.time:.3g} s"}
        return "\n".join(f"{name:>8}: {text}" for name, text in lines.items())


def _portable(error: Exception) -> Exception:
    """Return a copy of the exception that is sure to unpickle.

    Pickle drops a traceback, so the copy holds it as a note.
    """
    try:
        copy = pickle.loads(pickle.dumps(error))
    except Exception:
        copy = None
    portable = copy if isinstance(copy, Exception) else RuntimeError(f"{type(error).__name__}: {error}")
    if error.__traceback__ is not None:
        portable.add_note("Raised at:\n" + "".join(traceback.format_tb(error.__traceback__)).rstrip())
    return portable
