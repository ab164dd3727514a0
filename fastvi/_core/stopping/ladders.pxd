from fastvi._core.base cimport Index
from fastvi._core.stopping.equations cimport Equations

cdef struct Ladder:
    double visible  # the share of an equation's terms from which a drive counts, unless a limit holds
    double blur  # the share that the error may hide
    bint outgrown  # whether the limit holds
    double ordinary  # the least share that is no rung
    double height  # the product of the shares of the loose rungs so far
    double weakest  # the least share of a driven equation in this pass
    Index pending  # its driven equations that still have floating terms

cdef double STRONG

cdef Ladder new_ladder(Equations equations, double error, double visible) noexcept nogil
cdef void survey_drives(Ladder* ladder, Equations equations, const double* drives) noexcept nogil
cdef bint is_at_rung(const Ladder* ladder) noexcept nogil
cdef void climb(Ladder* ladder) noexcept nogil
cdef double least_drive(const Ladder* ladder) noexcept nogil
cdef double least_work(const Ladder* ladder, double faintest) noexcept nogil
