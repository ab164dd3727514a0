from fastvi._core.base cimport Index, Outcome
from fastvi._core.model.model cimport Model, Point

cdef enum:
    MOST_FIGURES = 12
    MEASURE = 0  # Every step's first figure is its own measure of the residual. It names the others itself.


cdef class Step:
    cdef readonly Model model
    cdef readonly tuple names  # of the figures
    cdef Point w  # The iterate. It is also an input buffer: callers write the start here before `start`.
    cdef Point* answer  # the point to test and return; f has been evaluated there
    cdef const double* equations  # (g, A x - b, C x - d) at the answer if `advance` has left them, or NULL
    cdef double figures[MOST_FIGURES]  # what the last iteration really used, for the history
    cdef bint displaced  # whether the start had to be moved, because f had no value there
    cdef bint cheap  # whether an iteration costs so little that the stopping test is worth skipping
    cdef public bint preliminary  # whether a stronger method follows, so that a rough answer is no answer
    cdef public Index patience  # iterations without progress that count as a stall
    # Slacks follow w in memory, and with it make up the whole state. Each is stored as the level
    # d - slack <= d of its row, which keeps its digits however large the limit d is.
    cdef Index slacks

    # For acceleration, which may move w between iterations.
    cdef bint steady  # a request to change the parameters only where that is needed
    cdef bint retuned  # whether the step has changed them since `clear_retuned`
    cdef double relaxation  # the factor of the last move that was chosen afresh

    cdef bint take_memory(self) noexcept nogil
    cdef bint load(self) noexcept nogil
    cdef void forget(self) noexcept nogil
    cdef Outcome start(self) noexcept nogil
    cdef Outcome advance(self) noexcept nogil
    cdef Outcome evaluate_near(self, Point* trial, const Point* safe) noexcept nogil
    cdef dict vectors(self)
    cdef bint is_ill_conditioned(self) noexcept nogil
    cdef bint change_units(self) noexcept nogil

    cdef inline void offer_iterate(self) noexcept nogil:
        """Make w the answer, after the caller has written a point and its f there."""
        self.answer = &self.w

    cdef inline void set_preliminary(self, bint preliminary) noexcept nogil:
        self.preliminary = preliminary

    cdef inline void set_patience(self, Index patience) noexcept nogil:
        self.patience = patience

    cdef inline void set_steady(self, bint steady) noexcept nogil:
        self.steady = steady

    cdef inline void clear_retuned(self) noexcept nogil:
        self.retuned = False
