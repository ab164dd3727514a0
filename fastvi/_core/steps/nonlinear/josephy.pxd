from fastvi._core.base cimport Index, Outcome
from fastvi._core.steps.nonlinear.linearising cimport Linearising


cdef class Josephy(Linearising):
    cdef bint hasty  # whether other methods follow, so that it gives up as soon as it is slow
    cdef double sigma, length  # of the last model, and of the last trial
    cdef double merit, record  # at w and at `best`
    cdef double fall  # the factor by which the record has fallen since it last made progress
    cdef Index slow, idle  # iterations since then, and models in a row whose merit was lost in rounding
    cdef bint reusing  # whether the Jacobian comes from an earlier point
    cdef bint on_watch  # whether w comes from a whole step that raised the merit
    cdef bint defined  # whether f had a value at any trial point of this iteration

    cdef void configure(self, bint hasty, bint as_written, bint careful) noexcept nogil

    # These are private.
    cdef Outcome confirm_relaxed_step(self) noexcept nogil
    cdef Outcome try_model(self) noexcept nogil
    cdef void update_record(self) noexcept nogil
    cdef double first_length(self) noexcept nogil
    cdef Outcome line_search(self) noexcept nogil
    cdef bint solves_proximal(self, bint blocked) noexcept nogil
    cdef Outcome accept(self, double merit) noexcept nogil
    cdef bint has_run_away(self, double merit) noexcept nogil
