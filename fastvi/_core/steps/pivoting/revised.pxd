from fastvi._core.base cimport Index, Workspace
from fastvi._core.steps.pivoting.tableau cimport Tableau


cdef class RevisedTableau(Tableau):
    # The columns of N. Like r and the bounds they are input buffers, and `resize` must follow.
    cdef Index* starts
    cdef int* rows
    cdef double* values
    cdef Index held, most_held  # columns of the tableau

    cdef bint make_room(self, Index n, Index entries, Workspace space) noexcept nogil
    cdef void resize(self, Index n) noexcept nogil
    cdef bint is_full(self) noexcept nogil
    cdef void release(self, Index variable) noexcept nogil
