from fastvi._core.base cimport Index, Workspace
from fastvi._core.model.model cimport Model


cdef class Tableau:
    cdef Workspace workspace
    cdef double* N  # column-major
    cdef Index n
    cdef Index size  # pairs in use: the problem's n, then the twins
    cdef Index room  # the most pairs; w_i is variable i, s_i is variable room + i
    cdef Index t  # the number of the artificial variable
    cdef Index deferred  # rows that were left out for their remote limits, though those might be reached
    cdef double* r
    cdef double* d
    cdef double* lower
    cdef double* upper
    cdef double* unit  # w in the user's units is unit * w
    cdef double* row_scale
    cdef double* row_norm
    cdef double* entries  # column-major, with `room` rows
    cdef Index* basic  # the variable of each row
    cdef Index* nonbasic  # the variable of each column
    cdef Index* place  # of each variable: its row, or ~column
    cdef Index* original  # of each twin
    cdef double* spare[4]
    cdef double* direction  # by variable

    cdef bint take_memory(self, Index n, Workspace space) noexcept nogil
    cdef bint allocate(self, Index n, Index room, Index columns, Workspace space) noexcept nogil
    cdef void read(self, Model model, bint remote) noexcept nogil
    cdef bint is_free(self, Index i) noexcept nogil
    cdef void load(self) noexcept nogil
    cdef void add_twin(self, Index i) noexcept nogil
    cdef double* cover_column(self) noexcept nogil
    cdef void adopt_cover(self) noexcept nogil
    cdef void fetch(self, Index variable) noexcept nogil
    cdef void pivot(self, Index row, Index variable) noexcept nogil
    cdef void exchange(self, Index row, Index variable, Index columns) noexcept nogil
    cdef void residual(self, const double* value, double weight, double* out, double* terms) noexcept nogil
    cdef void leading_product(self, const double* x, double* out, Index n) noexcept nogil
    cdef void correction(self, const double* residual, bint bound, double* out) noexcept nogil
    cdef void refine(self, double* value) noexcept nogil
    cdef void clean(self, Index variable) noexcept nogil

    cdef inline double* column(self, Index variable) noexcept nogil:
        """Return how each basic variable changes with this nonbasic one."""
        return self.entries + ~self.place[variable] * self.room


cdef inline bint is_reachable(double value) noexcept nogil:
    """Whether a path may go this far. Beyond, it has diverged, and its products would soon overflow."""
    return -1e100 < value < 1e100


cdef bint is_doubtful_pivot(const double* column, Index row, Index size) noexcept nogil
