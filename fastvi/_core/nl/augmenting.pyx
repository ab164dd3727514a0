"""A maximum matching of rows to columns, by augmenting paths from a given start.

References
----------
A. Pothen and C.-J. Fan, "Computing the block triangular form of a sparse matrix", 1990.
"""

import numpy as np

from fastvi._core.base cimport Index

# A phase takes linear time, and real models need a few dozen. The matching only chooses among pairings that
# all have the same solutions, so a contrived model that needs more can do with one that is not maximum.
cdef int MOST_PHASES = 200


def augment(const int[::1] indices, const int[::1] starts, Index[::1] column_of, Index width):
    """Extend a matching in a CSR pattern. `column_of` has each row's column or -1, and is overwritten."""
    cdef Index i, height = column_of.shape[0]
    cdef Index[::1] row_of = np.full(width, -1, np.intp), path = np.empty(height, np.intp)
    cdef int[::1] visited = np.zeros(height, np.intc), tried = np.zeros(height, np.intc)
    cdef int[::1] ahead = np.array(starts[:height])  # each row's columns before this are known to be taken
    cdef Index depth, row, column, place
    cdef int phase
    cdef bint grew
    for i in range(height):
        if column_of[i] >= 0:
            row_of[column_of[i]] = i
    for phase in range(1, MOST_PHASES + 1):
        grew = False
        for i in range(height):
            if column_of[i] >= 0:
                continue
            depth, path[0], tried[i] = 0, i, 0
            while depth >= 0:
                row = path[depth]
                while ahead[row] < starts[row + 1] and row_of[indices[ahead[row]]] >= 0:
                    ahead[row] += 1
                if ahead[row] < starts[row + 1]:
                    # Each row of the path takes the column of the next, and the last takes the free one.
                    column, grew = indices[ahead[row]], True
                    while depth >= 0:
                        row_of[column] = row = path[depth]
                        column_of[row], column = column, column_of[row]
                        depth -= 1
                elif tried[row] == starts[row + 1] - starts[row]:
                    depth -= 1
                else:
                    # Phases scan in alternate directions, lest all the paths crowd into the first columns.
                    place = starts[row] + tried[row] if phase % 2 else starts[row + 1] - 1 - tried[row]
                    tried[row] += 1
                    row = row_of[indices[place]]
                    if visited[row] != phase:
                        depth += 1
                        visited[row], tried[row], path[depth] = phase, 0, row
        if not grew:
            break
