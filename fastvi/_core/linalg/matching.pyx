"""Match the rows of a square matrix with its columns, so that the product of the matched entries is largest.

With the cost -log|a| for an entry, this is an assignment problem. Each row and column has a price, no entry
costs less than its two prices, and matched entries cost exactly that. A greedy pass matches most rows. Each
of the others then takes the cheapest path that alternates between free and matched entries and ends at a free
column, which Dijkstra's method finds. See Duff and Koster, "On algorithms for permuting large entries to the
diagonal of a sparse matrix" (2001).

If every row can be matched, the best matching does not depend on the units of the rows or of the columns.
"""

from libc.math cimport exp2
from libc.stdint cimport INT64_MAX, int64_t

import numpy as np

from fastvi._core.base cimport clip, magnitude_bits
from fastvi._core.linalg.arena cimport borrow_ints
from fastvi._core.linalg.compressed cimport compressed, count_entries

# A double's bit pattern is about its logarithm. Without this many bits it counts in eighths of a doubling,
# which is precise enough, and makes ties that shorten the searches.
cdef int DROPPED_BITS = 49
cdef double PER_DOUBLING = 8
cdef double MOST_DOUBLINGS = 300  # of a scale, which along a chain may grow without end
cdef double DIAGONAL_BONUS = 4  # The diagonal counts so much more, since it keeps the pattern's symmetry.
cdef int ABSENT = 1 << 30  # the cost of a zero
cdef Index POLL_INTERVAL = 1 << 18  # entries

cdef enum:  # The place of a column that is not in the heap.
    UNSEEN = -1
    SETTLED = -2  # Its distance is final.
    HOPELESS = -3  # No path through it can ever end at a free column.

cdef struct Search:
    Compressed matrix
    int* costs
    int* column_of
    int* row_of
    int64_t* row_prices
    int64_t* column_prices
    int64_t* distances  # of the columns, from the row that is to be matched
    int* sources  # the row from which each column was reached
    int* heap  # of the columns that have been reached, nearest first
    int* places  # of each column in the heap
    int* settled
    Index heap_size, settled_count, effort
    int end  # the nearest free column so far
    int64_t shortest  # and its distance


cdef inline int cost_of(double value) noexcept nogil:
    return ABSENT if value == 0 else -<int>(magnitude_bits(value) >> DROPPED_BITS)


cdef inline int64_t slack(const Search* self, Index row, Index k) noexcept nogil:
    return self.costs[k] - self.row_prices[row] - self.column_prices[self.matrix.indices[k]]


cdef void set_prices(Search* self) noexcept nogil:
    """Give each row the cost of its cheapest entry, and each column the least that then remains."""
    cdef Compressed matrix = self.matrix
    cdef Index i, j, k
    for j in range(matrix.lines):
        self.column_prices[j], self.places[j] = ABSENT, UNSEEN
        self.row_of[j] = self.column_of[j] = UNMATCHED
    for i in range(matrix.lines):
        self.row_prices[i] = ABSENT
        for k in range(matrix.starts[i], matrix.starts[i + 1]):
            self.costs[k] = cost_of(matrix.values[k] * (DIAGONAL_BONUS if matrix.indices[k] == i else 1.0))
            self.row_prices[i] = min(self.row_prices[i], self.costs[k])
        for k in range(matrix.starts[i], matrix.starts[i + 1]):
            if self.costs[k] != ABSENT:
                j = matrix.indices[k]
                self.column_prices[j] = min(self.column_prices[j], self.costs[k] - self.row_prices[i])


cdef void match_greedily(Search* self, bint only_diagonal) noexcept nogil:
    cdef Compressed matrix = self.matrix
    cdef Index i, j, k
    for i in range(matrix.lines):
        for k in range(matrix.starts[i], matrix.starts[i + 1]):
            if self.column_of[i] != UNMATCHED:
                break
            j = matrix.indices[k]
            if self.row_of[j] == UNMATCHED and (j == i or not only_diagonal):
                if self.costs[k] != ABSENT and slack(self, i, k) == 0:
                    self.column_of[i], self.row_of[j] = j, i


cdef inline void rise(Search* self, int column, Index place) noexcept nogil:
    """Put a column in the heap, at this place or above it."""
    cdef int above
    while place > 0:
        above = self.heap[(place - 1) // 2]
        if self.distances[above] <= self.distances[column]:
            break
        self.heap[place], self.places[above] = above, place
        place = (place - 1) // 2
    self.heap[place], self.places[column] = column, place


cdef int settle_nearest(Search* self) noexcept nogil:
    cdef int nearest = self.heap[0]
    cdef Index child, place = 0
    self.heap_size -= 1
    while 2 * place + 1 < self.heap_size:
        child = 2 * place + 1
        child += self.distances[self.heap[child + 1]] < self.distances[self.heap[child]]
        if child == self.heap_size:
            break
        self.heap[place] = self.heap[child]
        self.places[self.heap[place]], place = place, child
    if self.heap_size:
        rise(self, self.heap[self.heap_size], place)
    self.places[nearest], self.settled[self.settled_count] = SETTLED, nearest
    self.settled_count += 1
    return nearest


cdef void reach_from(Search* self, int row, int64_t start) noexcept nogil:
    cdef Index k
    cdef int j
    cdef int64_t distance
    self.effort += self.matrix.starts[row + 1] - self.matrix.starts[row]
    for k in range(self.matrix.starts[row], self.matrix.starts[row + 1]):
        j = self.matrix.indices[k]
        if self.costs[k] == ABSENT or self.places[j] < UNSEEN:
            continue
        distance = start + slack(self, row, k)
        if distance >= self.shortest:
            continue
        if self.row_of[j] == UNMATCHED:
            self.end, self.shortest, self.sources[j] = j, distance, row
        elif self.places[j] == UNSEEN:
            self.distances[j], self.sources[j] = distance, row
            self.heap_size += 1
            rise(self, j, self.heap_size - 1)
        elif distance < self.distances[j]:
            self.distances[j], self.sources[j] = distance, row
            rise(self, j, self.places[j])


cdef void augment(Search* self, int row) noexcept nogil:
    """Match one more row, if any path leads from it to a free column."""
    cdef Index k
    cdef int i, j
    self.heap_size, self.settled_count, self.end, self.shortest = 0, 0, UNMATCHED, INT64_MAX
    reach_from(self, row, 0)
    while self.heap_size and self.distances[self.heap[0]] < self.shortest:
        j = settle_nearest(self)
        reach_from(self, self.row_of[j], self.distances[j])
    for k in range(self.heap_size):
        self.places[self.heap[k]] = UNSEEN
    for k in range(self.settled_count):
        j = self.settled[k]
        self.places[j] = HOPELESS if self.end == UNMATCHED else UNSEEN
        if self.end != UNMATCHED:
            self.column_prices[j] -= self.shortest - self.distances[j]
            self.row_prices[self.row_of[j]] += self.shortest - self.distances[j]
    if self.end == UNMATCHED:
        return
    self.row_prices[row] += self.shortest
    j = self.end
    while j != UNMATCHED:
        i = self.sources[j]
        self.row_of[j] = i
        self.column_of[i], j = j, self.column_of[i]


cdef bint match_rows(
    Compressed matrix, int* column_of, int* row_of, double* column_scales, Arena arena, Control control
) noexcept nogil:
    """Match as many rows as possible, and leave the rest UNMATCHED. A stored zero is no entry.

    Unless they are NULL, the `column_scales` make each matched entry about the largest of its row. Returns
    False if memory or time has run out.
    """
    cdef Search search
    cdef Index i, size = matrix.lines, mark = arena.mark()
    search.matrix, search.column_of, search.row_of, search.effort = matrix, column_of, row_of, 0
    search.costs, search.sources = borrow_ints(arena, count_entries(matrix)), borrow_ints(arena, 4 * size)
    search.row_prices = <int64_t*>arena.borrow(3 * size, sizeof(int64_t))
    cdef bint going = not arena.exhausted
    if going:
        search.column_prices, search.distances = search.row_prices + size, search.row_prices + 2 * size
        search.heap, search.places = search.sources + size, search.sources + 2 * size
        search.settled = search.sources + 3 * size
        set_prices(&search)
        match_greedily(&search, True)
        match_greedily(&search, False)
    for i in range(size):
        if going and column_of[i] == UNMATCHED:
            augment(&search, i)
            if search.effort > POLL_INTERVAL:
                search.effort, going = 0, not control.poll()
    for i in range(size if going and column_scales != NULL else 0):
        column_scales[i] = exp2(clip(search.column_prices[i] / PER_DOUBLING, -MOST_DOUBLINGS, MOST_DOUBLINGS))
    arena.give_back(mark)
    return going


cdef void match_the_rest(Index size, int* column_of, int* row_of) noexcept nogil:
    """Give each unmatched row a free column: its own if that is free, and otherwise the next."""
    cdef Index i, j = 0
    for i in range(size):
        if column_of[i] == UNMATCHED and row_of[i] == UNMATCHED:
            column_of[i] = row_of[i] = i
    for i in range(size):
        if column_of[i] == UNMATCHED:
            while row_of[j] != UNMATCHED:
                j += 1
            column_of[i], row_of[j] = j, i


def best_matching(tuple rows):
    """For tests: return each row's column, or -1, for a square matrix given as compressed rows."""
    cdef Compressed matrix = compressed(rows)
    cdef int[::1] column_of = np.empty(matrix.lines, np.intc), row_of = np.empty(matrix.lines, np.intc)
    match_rows(matrix, &column_of[0], &row_of[0], NULL, Arena(), Control())
    return column_of.base
