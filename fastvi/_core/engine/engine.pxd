cimport cython
from cpython.object cimport PyObject

from fastvi._core.base cimport Index, Outcome
from fastvi._core.loop.driver cimport Driver
from fastvi._core.model.model cimport Model
from fastvi._core.plans.plan cimport Plan, Stage, Turn
from fastvi._core.stopping.check cimport Check

cdef enum State:  # of a stage, for this problem
    UNBUILT = 0
    READY
    ABSENT
    UNLOADED  # It has been built, but for an earlier problem.

cdef struct Slot:
    State state
    PyObject* turn
    PyObject* driver


@cython.final
cdef class Engine:
    cdef readonly Plan plan
    cdef Model model
    cdef Check check
    cdef Index size  # of w
    cdef Index max_iter
    cdef bint limited  # whether the user set that limit
    cdef readonly object observer
    cdef bint keeps_history
    cdef Index count  # of the stages; the slot after theirs is for the estimate of the condition
    cdef Slot* slots
    cdef list built  # what the slots point to
    cdef readonly list names  # of the stages that have been built
    cdef bint short_of_memory  # whether a stage of the loaded problem has been left out for that reason

    # The solve that is in hand.
    cdef const double* x0
    cdef const double* multipliers
    cdef const double[::1] given_x0, given_multipliers  # which own those two, if Python gave them
    cdef bint warm, watched
    cdef Index stage, last  # the one that is to run, and the one that ran last
    cdef bint sought  # whether a certificate has been
    cdef readonly bint awaits_certificate
    cdef double first_error
    cdef readonly list histories  # one for each stage that has run

    # The best answer so far, which lives in its stage's driver.
    cdef Index best
    cdef Outcome outcome
    cdef readonly Index nit
    cdef const double* w
    cdef const double* fun  # f at w, or NULL if it has not been kept
    cdef double residual, error, precision
    cdef bint ill_conditioned

    cdef inline int raise_stored(self) except -1
    cdef Outcome solve(self, const double* x0, const double* multipliers, bint warm) noexcept nogil
    cdef void begin(self, const double* x0, const double* multipliers, bint warm) noexcept nogil
    cdef Outcome run_stages(self) noexcept nogil
    cdef void select_stage(self) noexcept nogil
    cdef bint is_ready(self, Index k, Stage stage) noexcept nogil
    cdef int build(self, Index k) except -1
    cdef void build_in_solve(self, Index k) noexcept
    cdef void drop(self, Index k) noexcept
    cdef Outcome run_stage(self, int flags, Turn turn, Driver driver) noexcept nogil
    cdef void tell_observer(self, Turn turn, Driver driver, bint ended) noexcept
    cdef bint is_lost_in_rounding(self, int flags) noexcept nogil
    cdef bint wants_certificate(self) noexcept nogil
    cdef Outcome conclude(self) noexcept nogil
    cdef void estimate_condition(self) noexcept nogil
    cdef bint ask_factor(self, Turn turn) noexcept nogil
    cdef bint load(self) noexcept nogil
    cdef void load_stage(self, Index k) noexcept nogil
    cdef void take_new_data(self, bint matrix) noexcept nogil
    cdef void forget(self) noexcept nogil

    cdef inline Index nfev(self) noexcept nogil:
        return self.model.f.evaluations
