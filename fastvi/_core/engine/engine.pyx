"""The engine runs a plan's stages in turn, until one of them settles the problem.

Every solve comes through here, whether from `solve`, a `Solver`, a batch, a sensitivity or C, so they all
give the same bits. Iterations, evaluations and history add up over the stages, and the answer is the best
stage's. A stage is built when it is first needed, which takes the GIL, unless `set_up` has built them all.
After `load`, a stage follows the new problem when it is first needed, and that takes no GIL.

Certificates need Python. When the engine suspects that there is no solution, it stops and sets
`awaits_certificate`; its caller looks for one, and then calls `resume`. So nothing here calls upwards.
"""

cimport cython
from cpython.mem cimport PyMem_Calloc, PyMem_Free
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, isnan

import numpy as np

from fastvi._core.base cimport (
    EVALUATION_ERROR, MAX_ITER, RAISED, RUNNING, SOLVED, STALLED, STOPPED, TIME_LIMIT, Control, first, span,
    to_array,
)
from fastvi._core.matrices.matrix cimport Matrix
from fastvi._core.operators.operator cimport Operator
from fastvi._core.plans.plan cimport (
    AFRESH, COLD, FOLLOWS, LOADABLE, NO_LOAD, ONCE, PRELIMINARY, RESERVED, RESUMES, SUFFICES, SUSPECTS,
)
from fastvi._core.vectors cimport copy

cdef extern from "Python.h" nogil:
    PyObject* item "PyTuple_GET_ITEM" (PyObject* items, Index k)

# Beyond this many unknowns no stage is tried just in case its rounding is luckier, and a single solve does
# not keep a stored matrix's product with the best point, since that costs memory.
cdef Index LARGE = 5000
cdef double NOISY = 100  # an error of this many last digits of the first is all that a coarse f allows

cdef object NO_ROWS = np.empty(0)  # their multipliers, which results can share


@cython.final
cdef class Engine:
    """`tol` is None for the default test, and `exact` asks for a second opinion on any other.

    `max_iter` is the user's own if it is `limited`. The `observer` is the driver's, and its method
    `begin(name, driver, nit)` is also told of each stage. A `check` replaces the test that `tol` implies.
    """

    def __init__(
        self, Plan plan, tol, Index max_iter, bint limited, observer=None, bint history=False,
        bint exact=True, Check check=None,
    ):
        self.plan, self.model, self.max_iter, self.limited = plan, plan.model, max_iter, limited
        self.check = check or (plan.default_check() if tol is None else Check(self.model, tol, exact))
        self.size = self.model.n + self.model.m
        self.observer, self.keeps_history, self.count = observer, history, len(plan.stages)
        self.slots = <Slot*>PyMem_Calloc(self.count + 1, sizeof(Slot))
        if self.slots == NULL:
            raise MemoryError
        self.built, self.names = [None] * (self.count + 1), [None] * (self.count + 1)

    def __dealloc__(self):
        PyMem_Free(self.slots)

    # A solve.

    def run(self, const double[::1] x0, const double[::1] multipliers, bint warm):
        """Solve from a start, either part of which may be None for zeros. `warm` says that it was given."""
        self.given_x0, self.given_multipliers = x0, multipliers
        cdef const double* x = NULL
        cdef const double* y = NULL
        if x0 is not None:
            x = first(x0)
        if multipliers is not None:
            y = first(multipliers)
        self.begin(x, y, warm)
        self.select_stage()  # which builds it, so it is quicker before the GIL is released
        with nogil:
            self.run_stages()
        self.raise_stored()

    cdef inline int raise_stored(self) except -1:
        """Raise the exception that has ended the work, if one has."""
        if self.model.control.halt == RAISED:
            self.model.control.reraise()
        return 0

    cdef Outcome solve(self, const double* x0, const double* multipliers, bint warm) noexcept nogil:
        """Either part of the start may be NULL. Returns RUNNING if the engine awaits a certificate.

        RAISED means that there is no answer: after an exception, or because no loaded stage has found memory.
        """
        self.begin(x0, multipliers, warm)
        self.select_stage()
        return self.run_stages()

    cdef void begin(self, const double* x0, const double* multipliers, bint warm) noexcept nogil:
        self.x0, self.multipliers, self.warm = x0, multipliers, warm
        self.watched = (self.keeps_history or self.observer is not None) and not self.model.control.alone
        self.stage, self.last, self.best, self.nit, self.first_error = -1, -1, -1, 0, 0
        self.sought, self.awaits_certificate = self.model.control.alone, False
        self.plan.begin()

    cdef Outcome run_stages(self) noexcept nogil:
        """Run the selected stage, and those after it for as long as they fail."""
        cdef int flags
        cdef Slot* slot
        cdef Outcome outcome
        while self.stage < self.count:
            flags = (<Stage>item(<PyObject*>self.plan.stages, self.stage)).flags
            slot = &self.slots[self.stage]
            outcome = self.run_stage(flags, <Turn>slot.turn, <Driver>slot.driver)
            if outcome == RAISED:
                break
            if outcome == SOLVED or outcome == STOPPED or outcome == TIME_LIMIT or self.nit >= self.max_iter:
                self.outcome = outcome
                break
            if self.is_lost_in_rounding(flags):
                self.outcome, self.sought = STALLED, True
                break
            if flags & SUSPECTS and self.wants_certificate():
                return RUNNING
            self.select_stage()
        self.stage = self.count
        return RAISED if self.model.control.halt == RAISED or self.best < 0 else self.conclude()

    cdef void select_stage(self) noexcept nogil:
        """Move on to the next stage that is to run, or past the end of the table."""
        self.stage += 1
        while self.stage < self.count:
            if self.model.control.halt == RAISED:
                self.stage = self.count
            elif self.is_ready(self.stage, <Stage>item(<PyObject*>self.plan.stages, self.stage)):
                return
            else:
                self.stage += 1

    cdef bint is_ready(self, Index k, Stage stage) noexcept nogil:
        """Say whether stage k is to run now, and build it if so."""
        if (stage.flags & COLD and self.warm) or (stage.flags & FOLLOWS and self.last != k - 1):
            return False
        if stage.flags & AFRESH and self.model.control.alone:
            return False
        if stage.flags & NO_LOAD and self.plan.lifetime == LOADABLE:
            return False
        if stage.applies != NULL and not stage.applies(self.plan, self.warm):
            return False
        if self.slots[k].state == UNBUILT or stage.flags & AFRESH:
            with gil:
                self.build_in_solve(k)
        if self.slots[k].state == UNLOADED:
            self.load_stage(k)
        return self.slots[k].state == READY and self.model.control.halt != RAISED

    cdef Outcome run_stage(self, int flags, Turn turn, Driver driver) noexcept nogil:
        """Run a stage, and keep its answer if it is the best so far."""
        cdef const double* x0 = self.x0
        cdef const double* multipliers = self.multipliers
        if flags & RESUMES and self.best >= 0:
            x0, multipliers = self.w, self.w + self.model.n
        turn.prepare(self.plan)
        driver.configure(min(turn.max_iter, self.max_iter - self.nit), flags & PRELIMINARY, self.watched)
        if self.watched:
            with gil:
                self.tell_observer(turn, driver, False)
        cdef Outcome outcome = driver.solve_from(x0, multipliers)
        turn.review(self.plan)
        if self.watched:
            with gil:
                self.tell_observer(turn, driver, True)
        if self.model.control.halt == RAISED:
            return RAISED
        self.last, self.nit = self.stage, self.nit + driver.nit
        self.first_error = self.first_error or driver.first_error
        if self.best < 0 or outcome == SOLVED or outcome == STOPPED or driver.best_error < self.error:
            self.best, self.outcome, self.error = self.stage, outcome, driver.best_error
            self.w, self.fun = driver.best, driver.best_f
            self.residual = INFINITY if isnan(driver.residual) else driver.residual
            self.ill_conditioned, self.precision = driver.ill_conditioned, self.model.f.precision
        return outcome

    cdef void tell_observer(self, Turn turn, Driver driver, bint ended) noexcept:
        try:
            if not ended and self.observer is not None:
                self.observer.begin(turn.name, driver, self.nit)
            if ended and self.keeps_history:
                self.histories = [*(self.histories if self.last >= 0 else ()), driver.history()]
        except BaseException as error:
            self.model.control.store(error)

    cdef bint is_lost_in_rounding(self, int flags) noexcept nogil:
        """Say whether the tolerance asks for more than the data or f can give, so that no stage will help."""
        if self.precision > DBL_EPSILON and not flags & PRELIMINARY:
            return self.error <= NOISY * self.precision * self.first_error
        return self.size > LARGE and self.check.is_lost_in_rounding(self.w, self.residual)

    cdef bint wants_certificate(self) noexcept nogil:
        """Ask for one at most once in a solve. Whoever sets a limit wants no work after it."""
        self.awaits_certificate = not (self.sought or (self.limited and self.nit >= self.max_iter))
        self.sought = True
        return self.awaits_certificate

    def resume(self, Outcome proved):
        """Take the outcome that a certificate proves, or go on if that is zero."""
        self.awaits_certificate = False
        if proved != RUNNING:
            self.outcome = proved
            return
        self.select_stage()
        with nogil:
            self.run_stages()
        self.raise_stored()

    cdef Outcome conclude(self) noexcept nogil:
        """No stage is left to run."""
        cdef Outcome outcome = self.outcome
        if outcome == SOLVED:
            self.estimate_condition()
        elif outcome != STOPPED and outcome != TIME_LIMIT and outcome != EVALUATION_ERROR:
            if self.wants_certificate():
                return RUNNING
            if outcome == MAX_ITER and self.nit < self.max_iter:  # it was only a stage's own limit
                self.outcome = STALLED
        return RAISED if self.model.control.halt == RAISED else self.outcome

    cdef void estimate_condition(self) noexcept nogil:
        """Under the default test, ask a factor about a small solution that was found without one."""
        cdef Slot* slot = &self.slots[self.count]
        if self.ill_conditioned or self.check.gauge is None or (<Turn>self.slots[self.best].turn).factorises:
            return
        if slot.state == UNBUILT and self.plan.can_estimate_condition():
            with gil:
                self.build_in_solve(self.count)
        if slot.state == UNLOADED and self.plan.can_estimate_condition():
            self.load_stage(self.count)
        if slot.state == READY:
            self.ill_conditioned = self.ask_factor(<Turn>slot.turn)

    cdef bint ask_factor(self, Turn turn) noexcept nogil:
        cdef Index before = self.model.f.evaluations
        turn.prepare(self.plan)
        copy(self.w, turn.step.w.x, self.size)
        cdef bint found = turn.step.start() == RUNNING and turn.step.is_ill_conditioned()
        self.model.f.restart_count(before)  # these evaluations are no part of the solve
        return found

    # Building the stages.

    cdef int build(self, Index k) except -1:
        cdef Turn turn
        cdef Driver driver = None
        cdef Operator f = self.model.f
        cdef bint with_f = self.plan.lifetime != ONCE or f.size <= LARGE or not (f.affine and f.splits)
        self.slots[k].state, self.built[k] = UNBUILT, None
        if k == self.count:
            turn = self.plan.condition_estimate()
        else:
            turn = (<Stage>self.plan.stages[k]).build(self.plan)
            if turn is not None:
                driver = Driver(turn.step, self.check, 0, self.keeps_history, self.observer, with_f)
        self.raise_stored()  # after which the stage may be incomplete
        self.slots[k] = Slot(ABSENT if turn is None else READY, <PyObject*>turn, <PyObject*>driver)
        if turn is not None:
            self.built[k], self.names[k] = (turn, driver), turn.name
        return 0

    cdef void build_in_solve(self, Index k) noexcept:
        """A stage that is kept is built whatever the time, or short solves might never get past it."""
        cdef Index earlier
        cdef bint kept = self.plan.lifetime != ONCE
        cdef double deadline = self.model.control.deadline
        if kept and k < self.count:
            kept = not (<Stage>self.plan.stages[k]).flags & AFRESH
        for earlier in range(self.last + 1 if self.plan.lifetime == ONCE and k < self.count else 0):
            self.drop(earlier)
        try:
            if kept:
                self.model.control.lift_deadline()
            self.build(k)
        except BaseException as error:
            self.model.control.store(error)
        if kept:
            self.model.control.restore_deadline(deadline)

    cdef void drop(self, Index k) noexcept:
        """Free a stage that has had its only run, but keep its answer if that is the best."""
        cdef Driver driver = <Driver>self.slots[k].driver if k == self.best else None
        if driver is not None:
            driver.drop_step()
        self.slots[k].state, self.built[k] = ABSENT, driver

    def set_up(self):
        """Build the stages that warm solves are likely to need or, in a reserved plan, all that C runs."""
        cdef Stage stage
        cdef bint reserved = self.plan.lifetime >= RESERVED
        for k, stage in enumerate(self.plan.stages):
            if stage.flags & NO_LOAD and self.plan.lifetime == LOADABLE:
                continue
            if stage.flags & AFRESH or (stage.flags & (COLD | FOLLOWS) and not reserved):
                continue
            if reserved or stage.applies == NULL or stage.applies(self.plan, True):
                self.build(k)
            if self.slots[k].state == READY and not reserved:
                # What follows the first stage of a nonlinear plan may need a dense Jacobian.
                if stage.flags & SUFFICES or not (stage.flags & PRELIMINARY and self.model.f.affine):
                    return
        if reserved and self.check.gauge is not None and self.plan.can_estimate_condition():
            self.build(self.count)
        elif reserved:
            self.slots[self.count].state = ABSENT

    # Between solves.

    cdef bint load(self) noexcept nogil:
        """The model's workspace has been rewound and its parts replaced. False means no memory for them."""
        cdef Index k
        for k in range(self.count + 1):
            if self.slots[k].turn != NULL:
                self.slots[k].state = UNLOADED
        self.short_of_memory = not (self.model.load() and self.check.load() and self.plan.load())
        self.size = self.model.n + self.model.m
        return not self.short_of_memory

    cdef void load_stage(self, Index k) noexcept nogil:
        """Like any stage that is kept, it is prepared whatever the time."""
        cdef Slot* slot = &self.slots[k]
        cdef double deadline = self.model.control.set_deadline(INFINITY)
        self.short_of_memory |= self.model.workspace.recover()
        cdef bint loaded = (<Turn>slot.turn).load(self.plan)
        loaded = loaded and (k == self.count or (<Driver>slot.driver).load())
        self.short_of_memory |= self.model.workspace.recover()
        self.model.control.set_deadline(deadline)
        slot.state = READY if loaded else ABSENT

    cdef void take_new_data(self, bint matrix) noexcept nogil:
        """The data have been changed in place; with `matrix`, the values of M too."""
        self.model.f.follow_data(matrix)
        self.check.forget(matrix)
        if matrix:
            self.plan.refresh()

    cdef void forget(self) noexcept nogil:
        """Make the next solve that of a new engine."""
        cdef Index k
        for k in range(self.count + 1):
            if self.slots[k].state == READY:
                (<Turn>self.slots[k].turn).step.forget()
        self.plan.forget()
        self.check.forget(False)

    # The answer.

    def best_point(self):
        """Return a copy of w."""
        return to_array(self.w, self.size)

    def answer(self, bint with_gradient):
        """Return (outcome, method, x, y, z, f, g, residual, nit, nfev, ill_conditioned, precision).

        g is None unless it is asked for and differs from f. After a single solve the engine first lets go of
        its workspace, which makes room for these arrays.
        """
        cdef Operator f = self.model.f
        cdef Matrix A = self.model.A, C = self.model.C
        cdef Control control = self.model.control
        cdef Index n = f.size, size = self.size, nfev = self.plan.evaluations()
        cdef double[::1] out
        storage, gradient = (<Driver>self.slots[self.best].driver).storage, None
        if self.plan.lifetime == ONCE:
            self.plan = self.model = self.check = self.built = None
        else:
            storage = storage.copy()
        if self.fun != NULL:
            fun = storage[size:]
        else:
            out = fun = np.empty(n)
            f.evaluate_part(self.w, &out[0], span(0, n))
        if with_gradient and size > n:
            out = gradient = fun.copy()
            A.add_transposed(-1.0, self.w + n, &out[0], span(0, n))
            C.add_transposed(1.0, self.w + n + A.rows, &out[0], span(0, n))
            control.reraise()
        y = storage[n:n + A.rows] if A.rows else NO_ROWS
        z = storage[n + A.rows:size] if C.rows else NO_ROWS
        return (
            <int>self.outcome, self.names[self.best], storage[:n], y, z, fun, gradient, self.residual,
            self.nit, nfev, self.ill_conditioned, self.precision,
        )
