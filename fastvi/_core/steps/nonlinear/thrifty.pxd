from fastvi._core.base cimport Index, Outcome
from fastvi._core.loop.step cimport Step

cdef enum:
    LEVELS = 3  # of knowledge about the Jacobian: none, its entries, and its factor's work


cdef class Thrifty(Step):
    cdef Step step
    cdef object prices
    cdef bint fixed  # whether the prices hold for every solve
    cdef double allowances[LEVELS]  # the iterations that Newton's method would cost; NaN until asked
    cdef Index level
    cdef bint gave_way  # whether it has found in this solve that Newton's method is the cheaper
    cdef Index count, review_at  # iterations in this solve
    cdef double first, least  # measures
    cdef double marks[2]  # the least measure at the last review, and at the one before
    cdef Index marked_at[2]

    cdef void begin(self) noexcept nogil

    # These are private.
    cdef Outcome follow(self, Outcome outcome) noexcept nogil
    cdef double iterations_left(self) noexcept nogil
    cdef Outcome review(self, double left) noexcept nogil
    cdef void ask_price(self) noexcept
