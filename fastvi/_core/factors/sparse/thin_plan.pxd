from fastvi._core.base cimport Index
from fastvi._core.factors.sparse.counts cimport Elimination
from fastvi._core.factors.sparse.ordering cimport Graph
from fastvi._core.linalg.arena cimport Arena

# The thin columns take the first positions of the order. Their entries are numbered column by column, and
# the entries that they fill in among the later columns follow.
cdef struct ThinPlan:
    Index count  # of the columns
    Index entries, fill
    double time  # about the nanoseconds of one factorisation and a few solves
    int* starts  # by position: the column's first entry
    Index runs  # of consecutive columns of one length
    int* run_starts  # their first positions
    int* rows  # by entry: its row's unknown
    int* targets  # for each pair of entries of a column: the entry that their product is subtracted from
    int* fill_rows  # by filled entry: its positions
    int* fill_columns

cdef Index peel(ThinPlan* plan, Elimination* tree, int* order, Arena arena) noexcept nogil
cdef void find_entries(
    ThinPlan* plan, Graph graph, const int* order, const int* ranks, Arena arena
) noexcept nogil
