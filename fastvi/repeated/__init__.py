"""Solving one problem again and again, with changing data."""

import pickle
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NoReturn

from numpy.typing import ArrayLike

from fastvi._engine.lasting import LastingEngine
from fastvi._engine.options import Options
from fastvi._engine.report import warn_unless_solved
from fastvi._forms.points import as_start
from fastvi._sensitivity import Sensitivity, SensitivityWarning
from fastvi.methods._base import Method
from fastvi.problem import Problem
from fastvi.result import Result

if TYPE_CHECKING:
    from fastvi._sensitivity.linearization import Linearization

__all__ = ["Solver"]

_BUSY = "this Solver is already in use; give each thread a Solver of its own"


class Solver:
    """A problem that is set up once, and then updated and solved from the last answer.

    It keeps its scaling, ordering and workspace, and its factorisation for as long as the same bounds and
    rows bind. It owns copies of the data. One solver serves one thread at a time.

    Parameters
    ----------
    problem : Problem
        The first data. Updates do not change this object.
    x0 : vector or Result, optional
        The start of the first solve.
    method : str or an object from `fastvi.methods`
        The algorithm. This and the options below are as for `fastvi.solve`.
    tol : float, optional
        The largest residual that counts as solved; by default, the rounding error of each equation's terms.
    max_iter, time_limit : optional
        The most iterations and seconds, for each solve.
    threads : int
        The most threads to use.
    callback : callable, optional
        Called with the state after each iteration. It may raise StopIteration to stop the solve.
    history, verbose : bool
        Record each iteration in `Result.history`, or print a table of them.

    See Also
    --------
    - `solve_batch` suits scenarios whose data are all known in advance.

    Examples
    --------
    With M the identity, the solution is max(-q, 0).

    >>> import fastvi as fv
    >>> solver = fv.Solver(fv.Problem(fv.Affine([[1, 0], [0, 1]], [-1, -2]), fv.Orthant(2)))
    >>> solver.solve().x.round(3).tolist()
    [1.0, 2.0]
    >>> solver.update(q=[-3, 1])
    >>> solver.solve().x.round(3).tolist()
    [3.0, 0.0]
    """

    _last: Result | None = None  # the answer for the present data
    _linearized: "tuple[Result, Linearization] | None" = None

    def __init__(
        self,
        problem: Problem,
        x0: ArrayLike | Result | None = None,
        *,
        method: str | Method = "auto",
        tol: float | None = None,
        max_iter: int | None = None,
        time_limit: float | None = None,
        threads: int = 1,
        callback: Callable[[Any], object] | None = None,
        history: bool = False,
        verbose: bool = False,
    ) -> None:
        options = Options(method, tol, max_iter, time_limit, threads, callback, history, verbose)
        self._engine = engine = LastingEngine(problem, options, x0)
        if x0 is not None:
            engine.session.start_at(*as_start(engine.structure, x0), lasting=True)
        engine.set_up()

    @property
    def problem(self) -> Problem:
        """The problem with the present data. Later updates do not change it."""
        return self._engine.problem()

    def update(
        self,
        *,
        q: ArrayLike | None = None,
        b_eq: ArrayLike | None = None,
        b_ub: ArrayLike | None = None,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        M: Any = None,
        A_eq: Any = None,
        A_ub: Any = None,
        W: Any = None,
        mu: ArrayLike | None = None,
        f: ArrayLike | None = None,
        w: ArrayLike | None = None,
    ) -> None:
        """Replace some of the data, and keep the rest.

        Parameters
        ----------
        q : vector, optional
            The constant term of f, which must be an `Affine`, or the q of a contact problem.
        b_eq, b_ub : vector, optional
            The right sides of the problem's own rows, without its `constraints`. `b_ub` may be one number,
            and may hold +inf.
        lower, upper : number or vector, optional
            The bounds of the domain, which must be made of boxes.
        M : matrix, optional
            The matrix of f, which must be an `Affine`. A sparse M keeps its pattern: it may have fewer
            nonzeros than the first, but none elsewhere.
        A_eq, A_ub : matrix, optional
            The problem's own rows, without its `constraints`. Each keeps its shape and, like M, its pattern.
        W : matrix, optional
            The matrix of a local contact problem. It keeps its shape, but may have any pattern.
        mu : number or vector, optional
            The coefficients of friction of a contact problem.
        f, w : vector, optional
            Those of a global contact problem. There, a new q stands for the w that gives it.

        Raises
        ------
        ValueError, TypeError
            If an argument is refused. Nothing has then changed.
        RuntimeError
            If the solver is already in use.

        Examples
        --------
        >>> import fastvi as fv
        >>> solver = fv.Solver(fv.Problem(fv.Affine([[1]], [-5]), fv.Orthant(1)))
        >>> solver.update(upper=3)
        >>> solver.solve().x.round(3).tolist()
        [3.0]

        The point of x1 + 2 x2 <= 1 that is nearest to (1, 1) is (0.6, 0.2).

        >>> f = fv.Affine([[1, 0], [0, 1]], [-1, -1])
        >>> solver = fv.Solver(fv.Problem(f, fv.Reals(2), A_ub=[[1, 1]], b_ub=[1]))
        >>> solver.update(A_ub=[[1, 2]])
        >>> solver.solve().x.round(3).tolist()
        [0.6, 0.2]
        """
        session = self._engine.session
        if not session.acquire():
            raise RuntimeError(_BUSY)
        try:
            if W is mu is f is w is None and not self._engine.is_contact():
                self._engine.update(q, b_eq, b_ub, lower, upper, M, A_eq, A_ub)
            elif b_eq is b_ub is lower is upper is M is A_eq is A_ub is None or not self._engine.is_contact():
                self._engine.update_contact(W, q, mu, f, w)
            else:
                raise ValueError("only W, q, mu, f and w can be updated in a contact problem")
            self._last = None
        finally:
            session.release()

    def solve(self, x0: ArrayLike | Result | None = None) -> Result:
        """Solve the problem with the present data.

        Parameters
        ----------
        x0 : vector or Result, optional
            The start. By default it is the last answer that was of use.

        Returns
        -------
        Result
            Failing to converge does not raise: it gives a status and a ConvergenceWarning.

        Raises
        ------
        RuntimeError
            If the solver is already in use.
        """
        engine = self._engine
        if not engine.session.acquire():
            raise RuntimeError(_BUSY)
        try:
            if x0 is not None:
                engine.session.start_at(*as_start(engine.structure, x0))
            self._last = None  # in case the solve raises
            self._last = result = engine.solve()
        finally:
            engine.session.release()
        warn_unless_solved(result)
        return result

    def sensitivity(
        self, *, dq: ArrayLike | None = None, db_eq: ArrayLike | None = None, db_ub: ArrayLike | None = None
    ) -> Sensitivity:
        """Return the derivative of the last solution, as the data move along a direction.

        Parameters
        ----------
        dq : vector, optional
            The rate of change of a constant that is added to f, or of a contact problem's q; zero by default.
        db_eq, db_ub : vector, optional
            The rates of change of the right sides; zero by default.

        Returns
        -------
        Sensitivity
            The derivatives of x and of the multipliers. One that is one-sided, or not the only one, comes
            with a SensitivityWarning.

        Raises
        ------
        ValueError
            If there is no derivative, or the problem has a `CustomSet`, a `CustomPenalty` or a
            LinearOperator.
        RuntimeError
            Unless the last solve succeeded and no update has followed it.

        See Also
        --------
        - `linearize` also gives gradients, many directions at once, and changes of the bounds.

        Examples
        --------
        The solution of 2 x + q = 0 falls by a half for each unit that q rises.

        >>> import fastvi as fv
        >>> solver = fv.Solver(fv.Problem(fv.Affine([[2]], [-4]), fv.Orthant(1)))
        >>> solver.solve().x.round(3).tolist()
        [2.0]
        >>> solver.sensitivity(dq=[1]).x.round(3).tolist()
        [-0.5]
        """
        from fastvi._sensitivity.linearization import Linearization  # most solvers never need it

        with self._exclusive() as engine:
            last = self._last
            if last is None:
                raise RuntimeError("sensitivity needs a solution of the present data; call solve first")
            if not last.success:
                raise RuntimeError(f"sensitivity needs a solution, but the last solve ended as {last.status}")
            # The C interface may have changed the data. Polishing then leads to the new data's solution.
            engine.session.stop_clock()
            if self._linearized is None or self._linearized[0] is not last or engine.reserved:
                kept = engine.kept_system()
                self._linearized = last, Linearization._of(engine.problem(), last, kept, "sensitivity")
            answer = self._linearized[1]._along({"q": dq, "b_eq": db_eq, "b_ub": db_ub}, many=False)
        if answer.message:
            warnings.warn(answer.message, SensitivityWarning, stacklevel=2)
        return answer

    def _lend(self) -> LastingEngine:
        """Return the engine, for the C interface to share."""
        return self._engine

    @contextmanager
    def _exclusive(self) -> Iterator[LastingEngine]:
        """Hold the engine for one call, and raise if another call holds it."""
        if not self._engine.session.acquire():
            raise RuntimeError(_BUSY)
        try:
            yield self._engine
        finally:
            self._engine.session.release()

    def __reduce__(self) -> NoReturn:
        raise pickle.PicklingError(
            "a Solver cannot be pickled or copied; use its `problem` and its last Result"
        )

    def __repr__(self) -> str:
        return f"<Solver for {self.problem!r}>"
