"""The minimum degree order and the elimination tree of a small graph, found by eliminating it outright.

Each unknown's neighbours are a few words of bits, so that joining them into a clique costs one OR for each
neighbour. What is left of an unknown's row is its column of the factor, which gives the counts and the tree.
This takes a fraction of the time of ordering.pyx and counts.pyx, whose lists suit large graphs.
"""

from libc.stdint cimport uint16_t, uint64_t

from fastvi._core.base cimport Index, vectorised
from fastvi._core.factors.sparse.counts cimport postorder
from fastvi._core.linalg.arena cimport borrow_ints

cdef enum:
    WORDS = MOST_SMALL // 64  # in a set of unknowns
    GONE = 0xFFFF  # the key of an eliminated unknown; any other's is its degree and then its index


cdef inline int count_bits(uint64_t word) noexcept nogil:
    """Compilers know this idiom, and make it one instruction where there is one."""
    word -= (word >> 1) & 0x5555555555555555ULL
    word = (word & 0x3333333333333333ULL) + ((word >> 2) & 0x3333333333333333ULL)
    return <int>((((word + (word >> 4)) & 0x0F0F0F0F0F0F0F0FULL) * 0x0101010101010101ULL) >> 56)


cdef inline uint64_t bit_of(int i) noexcept nogil:
    return <uint64_t>1 << (i & 63)


cdef inline uint16_t key_of(const uint64_t* closed, int i) noexcept nogil:
    """`closed` is the set of the unknown and its neighbours."""
    cdef int w, degree = -1
    for w in range(WORDS):
        degree += count_bits(closed[w])
    return degree << 8 | i


cdef inline int list_members(const uint64_t* members, unsigned char* out) noexcept nogil:
    cdef int w, count = 0
    cdef uint64_t word
    for w in range(WORDS):
        word = members[w]
        while word:
            out[count] = 64 * w + count_bits(~word & (word - 1))
            word, count = word & (word - 1), count + 1
    return count


cdef vectorised eliminate(
    int size, uint64_t* sets, int* order, int* counts, unsigned char* columns
) noexcept nogil:
    """Write the order, and by place in it each column's count. The columns follow each other in `columns`."""
    cdef uint16_t keys[MOST_SMALL]
    cdef uint64_t clique[WORDS]
    cdef uint64_t others[WORDS]
    cdef uint64_t* own
    cdef uint16_t least
    cdef int i, j, k, w, pivot, length = (size + 15) & ~15
    for i in range(length):
        keys[i] = key_of(sets + i * WORDS, i) if i < size else <uint16_t>GONE
    for j in range(size):
        least = GONE
        for i in range(length):
            least = min(least, keys[i])
        pivot = least & 0xFF
        for w in range(WORDS):
            others[w] = ~bit_of(pivot) if w == pivot >> 6 else ~<uint64_t>0
            clique[w] = sets[pivot * WORDS + w] & others[w]
        order[j], keys[pivot], counts[j] = pivot, GONE, list_members(clique, columns)
        for k in range(counts[j]):
            own = sets + columns[k] * WORDS
            for w in range(WORDS):
                own[w] = (own[w] | clique[w]) & others[w]
            keys[columns[k]] = key_of(own, columns[k])
        columns += counts[j]


cdef bint analyse_small(Elimination* tree, Graph graph, Arena arena) noexcept nogil:
    """Fill in a new tree, in postorder, for at most MOST_SMALL unknowns. Returns whether there was room."""
    cdef Index i, j, k, first, size = graph.size, mark = arena.mark()
    cdef uint64_t* sets = <uint64_t*>arena.borrow_zeros(size * WORDS, sizeof(uint64_t))
    cdef unsigned char* column = <unsigned char*>arena.borrow(size * size // 2, sizeof(char))
    cdef int* parents = borrow_ints(arena, 5 * size)
    if arena.exhausted:
        return False
    cdef int* counts = parents + size
    cdef int* places = counts + size
    for i in range(size):
        sets[i * WORDS + (i >> 6)] |= bit_of(i)
        for k in range(graph.starts[i], graph.starts[i + 1]):
            sets[i * WORDS + (graph.neighbours[k] >> 6)] |= bit_of(graph.neighbours[k])
    eliminate(size, sets, tree.order, counts, column)
    for j in range(size):
        tree.ranks[tree.order[j]] = j
    for j in range(size):  # A column's parent is the first of its rows to be eliminated.
        first = size
        for k in range(counts[j]):
            first = min(first, <Index>tree.ranks[column[k]])
        parents[j], column = first if first < size else -1, column + counts[j]
        tree.entries += counts[j] + 1
        tree.work += (counts[j] + 1.0) * (counts[j] + 1.0)
    postorder(size, parents, places, places + size, places + 2 * size)
    for j in range(size):
        tree.ranks[tree.order[j]], tree.counts[places[j]] = places[j], counts[j]
        tree.parents[places[j]] = places[parents[j]] if parents[j] >= 0 else -1
    for j in range(size):
        tree.order[tree.ranks[j]] = j
    arena.give_back(mark)
    return True
