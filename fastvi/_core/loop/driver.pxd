from fastvi._core.base cimport Index, Outcome
from fastvi._core.stopping.check cimport Check
from fastvi._core.model.model cimport Model, Point
from fastvi._core.loop.step cimport Step


cdef class Driver:
    cdef readonly Step step
    cdef readonly Check check
    cdef readonly Index nit
    cdef readonly double residual  # at the point in `best`, once the run is over
    cdef Model model
    cdef Index size  # of w
    cdef Index max_iter
    cdef object storage  # one array, which holds the next two end to end
    cdef double* best  # the w with the least error so far; after the run, the w to return
    cdef double* best_f  # f there; NULL unless it was asked for
    cdef readonly double best_error
    cdef double best_backward_error
    cdef bint in_doubt  # whether the test found the best point ill-conditioned
    cdef bint ill_conditioned  # so that the answer may have few right digits, or the run has stalled
    cdef readonly double first_error
    cdef double error_at_progress
    cdef double reduction, tightest, loosest  # if set, tol is a share of the first error, within limits
    cdef Index progress_at, refined_at, judged_at, stuck_at
    cdef double error_per_measure
    cdef object observer
    cdef readonly Index observe_at
    cdef double[:, ::1] log
    cdef bint keeps_history, logging  # whether it has a log, and whether this run writes to it

    cdef bint load(self) noexcept nogil
    cdef void drop_step(self) noexcept
    cdef void configure(self, Index max_iter, bint preliminary, bint watched) noexcept nogil
    cdef void set_relative_tolerance(self, double reduction, double tightest, double loosest) noexcept nogil
    cdef void keep_tolerance(self) noexcept nogil
    cdef Outcome solve_from(self, const double* x, const double* multipliers) noexcept nogil
    cdef Outcome iterate(self) noexcept nogil
    cdef Outcome examine(self, bint last) noexcept nogil
    cdef bint worth_judging(self) noexcept nogil
    cdef Outcome report(self) noexcept nogil
    cdef Outcome conclude(self, Outcome outcome) noexcept nogil
    cdef Outcome take_last(self, Outcome outcome) noexcept nogil
    cdef void return_to_best(self) noexcept nogil
    cdef bint has_waited(self) noexcept nogil
    cdef Index patience(self) noexcept nogil
    cdef void note_progress(self) noexcept nogil
    cdef Index grace(self) noexcept nogil
    cdef bint holds_an_answer(self) noexcept nogil
    cdef void keep(self) noexcept nogil
    cdef void keep_f(self, const Point* point) noexcept nogil
    cdef int grow_log(self) noexcept
    cdef Outcome observe(self) noexcept
