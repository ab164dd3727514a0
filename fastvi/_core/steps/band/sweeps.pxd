from fastvi._core.base cimport Index
from fastvi._core.linalg.compressed cimport Compressed

cdef enum:
    MOST_WIDTH = 4  # entries on either side of the diagonal

# The elimination from one end. Its rows are divided by their pivots, and each has `width` entries on either
# side, from the diagonal outwards. All arrays are indexed by the variable.
cdef struct Factor:
    Index first, step  # the variable at which it starts, and 1 or -1
    Index valid  # the number of rows that are up to date, but for those of resting variables
    double* behind
    double* ahead
    double* scales  # of q: the pivots' inverses, negated
    char* resting  # the guess for which the later rows were made

cdef struct Band:
    Compressed rows
    Index width, stride  # the stride of the bounds is 0 if one pair of them serves all variables
    const double* lower
    const double* upper
    const double* q
    const double* f  # at the x from which the sweep starts
    double* x  # During a sweep it holds the eliminated right sides. It has MOST_WIDTH zeros on either side.
    char* resting  # whether each variable is on a bound
    Index changes  # in that, during the last sweep; negative if it met a pivot that is not positive
    double largest  # of the moves onto or off a bound

cdef void sweep(Band* band, Factor* factor) noexcept nogil
cdef bint solve_free(const Band* band, Factor* factor, double* v) noexcept nogil
