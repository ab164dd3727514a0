cimport cython

from fastvi._core.base cimport Control, Index, Outcome, Workspace
from fastvi._core.engine.changing_rows cimport ChangingRows
from fastvi._core.engine.engine cimport Engine
from fastvi._core.model.model cimport Point

cdef enum Ending:  # of the last solve
    CLEAN  # it succeeded, or there has been none
    CUT_SHORT  # by a limit or a callback, so that the next may go on from its point
    OUTDATED  # the same, but the data have changed since
    FAILED  # in any other way, or by an exception


@cython.final
cdef class Session:
    cdef readonly Control control
    cdef readonly Engine engine
    cdef readonly Index n, m_eq, m_ub
    # Input buffers, which the engine's model reads: whoever holds the session overwrites them, and then calls
    # `take_new_data`. Each is empty where an update needs Python, or cannot be made.
    cdef double[::1] q, rhs, lower, upper, values, slopes
    cdef ChangingRows rows  # It holds the buffers of A_eq and A_ub, and is None if neither can be updated.
    cdef double* answer  # after a `load`, room in which the holder may keep a copy of w
    cdef double[::1] start  # of the next solve
    cdef bint warm  # whether that is more than a default
    cdef double[::1] fallback  # the start after a failure: the last solution, or else the first start
    cdef bint fallback_warm, fallback_solved
    cdef bint given  # whether `start` was chosen by the caller, for the next solve alone
    cdef Ending ending
    cdef Index spent  # iterations of the last solve
    cdef Index retreats  # from points that were cut short, to this fallback
    cdef Point probe
    cdef long busy
    cdef double time_limit
    cdef const double[::1] default_start

    cpdef bint acquire(self) noexcept nogil
    cpdef void release(self) noexcept nogil
    cdef bint load(self, Workspace workspace) noexcept nogil
    cdef bint load_engine(self) noexcept nogil
    cpdef void take_new_data(self, bint matrix) noexcept nogil
    cpdef void forget(self) noexcept nogil
    cdef void keep_start(self, bint solved) noexcept nogil
    cdef void set_start(self, const double* x, const double* multipliers) noexcept nogil
    cdef Outcome solve(self, bint alone) noexcept nogil
    cdef void begin(self, bint alone) noexcept nogil
    cdef bint has_run_away(self) noexcept nogil
    cdef double growth(self, Index offset, Index size) noexcept nogil
    cdef double residual_at(self, const double* w) noexcept nogil
    cpdef void end(self) noexcept nogil
