"""What the matrix alone tells of its mesh: an order of the nodes, its width, and whether it is one at all.

The nodes are ordered by their distance from a corner, as in Cuthill and McKee, "Reducing the bandwidth of
sparse symmetric matrices" (1969). Neighbours are then close in memory, however the user has numbered them.
The nodes at one distance cut the mesh in two, so their number tells what a factor would cost, for a small
fraction of the price of analysing one.
"""

cimport cython
from libc.math cimport fabs
from libc.string cimport memcpy

from fastvi._core.base cimport Index, span
from fastvi._core.matrices.loaded cimport lines_of, stored_count
from fastvi._core.matrices.stored cimport entries_of
from fastvi._core.vectors cimport fill

# On a mesh, equal values at all nodes make next to no force, except at its boundary. If the mean row sum is
# over this share of the row's magnitudes, the matrix is something else, or so dominant that any method does.
cdef double MOST_ROW_SUM = 0.1


cdef Index find_corner(Entries lines) noexcept nogil:
    """Return the first of the nodes that have neighbours, but fewest."""
    cdef Index i, length, corner = 0, least = lines.rows + 1
    for i in range(lines.rows):
        length = lines.starts[i + 1] - lines.starts[i]
        if 1 < length < least:
            corner, least = i, length
    return corner


cdef double order_by_distance(Entries lines, int* order, int* ranks) noexcept nogil:
    """Search the graph breadth first, and return its width."""
    cdef Index i, j, k, front_end, done = 0, found = 0, unseen = 0, n = lines.rows
    cdef double squares = 0
    for i in range(n):
        ranks[i] = -1
    while done < n:
        if done == found:  # another component begins
            while ranks[unseen] >= 0:
                unseen += 1
            i = unseen if done else find_corner(lines)
            order[found], ranks[i] = i, found
            found += 1
        front_end = found
        squares += <double>(front_end - done) * (front_end - done)
        while done < front_end:
            i = order[done]
            done += 1
            for k in range(lines.starts[i], lines.starts[i + 1]):
                j = lines.indices[k]
                if ranks[j] < 0:
                    order[found], ranks[j] = j, found
                    found += 1
    return squares / n


@cython.final
cdef class Mesh:
    """The graph of M, which must have been stored in a sparse form, and is given as its transpose."""

    def __init__(self, Matrix transposed):
        cdef Index n = transposed.rows
        self.matrix, self.lines, self.workspace = transposed, lines_of(transposed), Workspace()
        self.by_rows = entries_of(transposed).by_rows
        self.order = <int*>self.workspace.take(n)
        self.ranks = self.order + n
        with nogil:
            self.width = order_by_distance(self.lines, self.order, self.ranks)

    cdef uint64_t checksum(self) noexcept nogil:
        """Of the values. If it misses a change, the old levels cost time, but no accuracy."""
        cdef Index k
        cdef uint64_t bits = 0, total = 0
        for k in range(stored_count(self.lines)):
            memcpy(&bits, self.lines.values + k, sizeof(bits))
            total += (bits ^ (bits >> 32)) * <uint64_t>(2 * k + 1)
        return total

    def annihilates_constants(self):
        """Say whether most rows nearly add up to zero, which multigrid relies on."""
        cdef Index i, n = self.lines.rows
        cdef Workspace scratch = Workspace()
        cdef double* ones = scratch.take(n)
        cdef double* sums = scratch.take(n)
        cdef double* magnitudes = scratch.take(n)
        cdef double shares = 0
        with nogil:
            fill(ones, 1.0, n)
            self.matrix.add_transposed(1.0, ones, sums, span(0, n))
            self.matrix.add_magnitude(True, ones, magnitudes)
            for i in range(n):
                shares += fabs(sums[i]) / magnitudes[i]
        return shares <= MOST_ROW_SUM * n
