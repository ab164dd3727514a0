cimport cython

from fastvi._core.base cimport Index, Workspace
from fastvi._core.model.model cimport Model


@cython.final
cdef class Players:
    cdef Model model
    cdef Workspace workspace
    cdef Index size  # of w
    cdef Index count  # of the players
    cdef Index entries  # of M, between strategies
    cdef bint implicit  # whether the values are no unknowns of the model, and are numbered from `size`
    cdef bint fits  # whether all entries so far are where a game has them
    cdef const double* dense  # the entries of M, or NULL if it is sparse
    cdef Index row_step, column_step  # between them
    # By unknown:
    cdef Index* player  # the number of its player's value; a value has its own
    cdef Index* sum_row  # the equation in which a strategy is added up
    cdef Index* lengths  # the entries that a strategy's column has in the equations of strategies
    cdef double* weight  # the probability of one unit of a strategy
    cdef double* charge  # the coefficient of the value in a strategy's equation
    cdef Index* parent  # two vectors, for finding the sides of implicit games
    cdef double* spare[2]

    cdef bint load(self, Workspace space) noexcept nogil
    cdef bint read(self) noexcept nogil
    cdef bint is_constant_sum(self) noexcept nogil

    cdef inline bint is_value(self, Index i) noexcept nogil:
        return self.player[i] == i


cdef bint has_zero_diagonal(Model model) noexcept nogil
