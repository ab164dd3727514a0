"""An engine that lasts from solve to solve, with its data. It serves a `Solver`, a batch's thread and C."""

from collections.abc import Sequence
from time import perf_counter
from typing import TYPE_CHECKING, Any

from fastvi._core.engine.session import Session
from fastvi._core.forms.form import Form
from fastvi._core.linalg.system import LinearSystem
from fastvi._core.plans.plan import Lifetime
from fastvi._engine.data import LiveData
from fastvi._engine.matrix import LiveMatrix
from fastvi._engine.once import examine, make_engine
from fastvi._engine.options import Options
from fastvi._engine.report import report
from fastvi._table import Table
from fastvi._util.traits import Trait
from fastvi._util.validate import any_pandas
from fastvi.methods._choose import methods_that
from fastvi.problem import Problem
from fastvi.result import Result

if TYPE_CHECKING:
    from fastvi._engine.contact import LiveContact


class LastingEngine:
    """Whoever calls its methods holds its `session`, or is its only user."""

    def __init__(
        self, problem: Problem, options: Options, x0: Any = None, changing: Sequence[bool] = (False,) * 3
    ) -> None:
        """`changing` says whether compiled code will overwrite the values of M, of A_eq and of A_ub."""
        self.options, self.structure = options, examine(problem, options, x0)
        # Whether one engine serves every solve. An extended problem is made from the data, and so anew.
        self.lasts = options.facts.lasts and self.structure.multipliers is None
        self._contact: LiveContact | None = None
        if Trait.CONTACT in self.structure.traits:
            from fastvi._engine import contact

            self._contact = contact.LiveContact(problem, self.structure)
        self._data = self._contact or LiveData(problem, self.structure)
        self.session = Session(*self.structure.plain_sizes, self.structure.default_start, options.time_limit)
        self.reserved = False  # whether C has a handle, through which it may change the data and solve
        self._snapshot: Problem | None = None
        self._table: Table | None = None
        for matrix, changes in zip((self._data.M, self._data.A_eq, self._data.A_ub), changing, strict=True):
            if changes and matrix is not None:
                self._let_change(matrix)
        self._build()

    def problem(self) -> Problem:
        """Return the problem with the present data."""
        if self._snapshot is None or self.reserved:
            self._snapshot = self._data.snapshot()
        return self._snapshot

    def table(self) -> Table:
        """Return the table for results with the present data."""
        if self._table is None or self.reserved:
            self._table = self._data.table(self._data.domain())
        return self._table

    def set_up(self) -> None:
        """Build now the stages that later solves are likely to need."""
        self.session.stop_clock()
        self.session.engine.set_up()

    def update(
        self, q: Any, b_eq: Any, b_ub: Any, lower: Any, upper: Any, M: Any, A_eq: Any, A_ub: Any
    ) -> None:
        """Replace the data that are not None. If any is refused, nothing changes."""
        data, given = self._data, (q, b_eq, b_ub, lower, upper, M, A_eq, A_ub)
        if any_pandas(given):
            q, b_eq, b_ub, lower, upper, M, A_eq, A_ub = data.aligned(*given)
        changes = [] if q is None else [data.checked("q", q)]
        if b_eq is not None:
            changes.append(data.checked("b_eq", b_eq))
        if b_ub is not None:
            changes.append(data.checked("b_ub", b_ub))
        box = None if lower is None and upper is None else data.checked_bounds(lower, upper)
        new_matrix = not (M is A_eq is A_ub is None)
        if new_matrix:
            self._update_matrices(M, A_eq, A_ub)
        for buffer, contents in changes:
            buffer[:] = contents
        if box is not None:
            data.take_bounds(box)
            self._table = data.table(box) if self.structure.penalty is None else None
        if self.structure.penalty is not None and (box is not None or M is not None):
            self._stale = True
        self.notice_new_data()
        self.session.take_new_data(new_matrix and not self._stale)
        if self._stale and self.reserved:  # the next solve may come from C, which cannot build
            self._build()

    def has_q(self) -> bool:
        """Whether the stages read a q in place."""
        return bool(self._data.q.size)

    def is_contact(self) -> bool:
        return self._contact is not None

    def update_contact(self, W: Any, q: Any, mu: Any, f: Any, w: Any) -> None:
        """Do the same for a contact problem."""
        if self._contact is None:
            raise ValueError("W, mu, f and w can be updated only in a problem from fastvi.contact")
        self._stale |= self._contact.take(W, q, mu, f, w)
        if mu is not None:
            self._table = None
        self.notice_new_data()
        self.session.take_new_data(W is not None and not self._stale)
        if self._stale and self.reserved:
            self._build()

    def _update_matrices(self, M: Any, A_eq: Any, A_ub: Any) -> None:
        """Check all of those that are not None, and only then take their values."""
        data, method = self._data, self.options.method
        given = (None if M is None else data.stored_matrix(), M), (data.A_eq, A_eq), (data.A_ub, A_ub)
        changes = {matrix: matrix.checked(value) for matrix, value in given if matrix and value is not None}
        if A_ub is not None and data.b_ub.size and method._depends_on_inequalities():
            method._check_inequalities(data.A_ub.whole_with(changes[data.A_ub]))
            self._stale = True
        for matrix, values in changes.items():
            self._let_change(matrix)
            matrix.values[:] = values
        if self._table is not None and not (A_eq is A_ub is None):
            self._table = data.table(self._table.domain)

    def _let_change(self, matrix: LiveMatrix) -> None:
        """Stages that were built for constant values may have copied them, or dropped the zeros."""
        if not matrix.changing and matrix.own.shape[0]:
            matrix.let_change()
            self._stale = True

    def notice_new_data(self) -> None:
        """The buffers have been overwritten."""
        self._snapshot = None
        if not self.lasts:
            self._stale = True

    def solve(self) -> Result:
        """Solve from the session's start."""
        started, spent = perf_counter(), 0.0
        if self._stale:
            self._build()
            spent = perf_counter() - started
        self._stale = not self.lasts
        self.session.run(spent)
        return self.finish(started)

    def finish(self, started: float) -> Result:
        """Report on the solve that the session has run."""
        engine = self.session.engine
        unfinished = engine.awaits_certificate
        # With multipliers among the variables, the report itself needs the present bounds.
        structure = self.structure if self.structure.multipliers is None else self.problem()._structure()
        result = report(engine, self.problem, structure, self.options, started, self.table())
        if unfinished:
            self.session.end()
        return result

    def kept_system(self) -> tuple[LinearSystem, Form] | None:
        """Return the Newton system of an affine problem's standard form, if the stages have made one."""
        plan = self.session.engine.plan
        return None if plan.system is None or plan.form.reorders else (plan.system, plan.form)

    def reserve(self, matrix: bool, rows: bool) -> None:
        """Get ready for solves and updates that have no Python to fall back on; perhaps of M and the rows."""
        if not self.options.facts.lasts:
            raise ValueError(
                f"method {self.options.facts.name!r} cannot run without Python. "
                f"Methods that can: {methods_that(lambda facts: facts.lasts)}"
            )
        data, dependent = self._data, self.options.method._depends_on_inequalities()
        if rows and dependent and data.b_ub.size:
            raise ValueError(
                f"A_ub cannot be updated from C, since {self.options.method!r} takes a parameter from it. "
                "Give the method no parameters"
            )
        if matrix and self._contact is not None:
            self._contact.lend_matrix()
            self._stale = True
        elif matrix:
            self._let_change(data.stored_matrix())
        if rows:
            self._let_change(data.A_eq)
            self._let_change(data.A_ub)
        if self._stale or not self.reserved:
            self.reserved = self._stale = True
            self._build()

    def _build(self) -> None:
        """A method whose steps copy the data gets a problem of its own, and a new engine for each solve."""
        session, structure = self.session, self.structure
        plain = self._data.shared() if self.lasts else self.problem()._plain()
        if structure.penalty is not None:  # the standard form depends on the present bounds
            structure = self.problem()._structure()
        session.stop_clock()
        lifetime = Lifetime.RESERVED if self.reserved else Lifetime.LASTING
        engine = make_engine(plain, structure, self.options, session.control, lifetime)
        session.control.reraise()
        if self.reserved:
            engine.set_up()
        session.install(engine, self._data.buffers(), not self.options.method._depends_on_inequalities())
        self._stale = False
