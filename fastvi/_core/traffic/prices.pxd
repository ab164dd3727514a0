from fastvi._core.base cimport Index
from fastvi._core.traffic.links cimport Links
from fastvi._core.traffic.memory cimport Memory

cdef struct Limit:
    Index link
    double unit  # Errors are shares of this flow.
    double penalty  # This is the one at a stiffness of 1.
    double stiffness
    double ceiling  # The multiplier may rise to this before the next search.
    double earlier  # This was the multiplier when the stiffness was last adapted.
    double saved


cdef class Prices:
    cdef Links links
    cdef Memory memory
    cdef Limit* limits
    cdef Index count
    cdef Index* watched  # These limits had a price at the last `watch`.
    cdef Index watched_count
    cdef double tolerance, most_stiffness
    cdef double aim  # A round should bring every error down to this.

    cdef bint watch(self) noexcept nogil
    cdef double update(self) noexcept nogil
    cdef void adapt(self, const double* turnover) noexcept nogil
    cdef void save(self) noexcept nogil
    cdef void backtrack(self, double share) noexcept nogil
