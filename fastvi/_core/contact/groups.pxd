# Connected components by union and find. Each member has a parent that is no later than itself.

from fastvi._core.base cimport Index


cdef inline void separate(int* parents, Index size) noexcept nogil:
    cdef Index i
    for i in range(size):
        parents[i] = i


cdef inline int root_of(int* parents, int i) noexcept nogil:
    while parents[i] != i:
        parents[i] = parents[parents[i]]
        i = parents[i]
    return i


cdef inline void join(int* parents, int i, int j) noexcept nogil:
    i, j = root_of(parents, i), root_of(parents, j)
    parents[max(i, j)] = min(i, j)


cdef inline Index number_groups(int* parents, Index size) noexcept nogil:
    """Replace the parents of the first members by the numbers of their groups, and count those."""
    cdef Index i, count = 0
    for i in range(size):
        if parents[i] == i:
            parents[i], count = count, count + 1
        else:
            parents[i] = parents[parents[i]]
    return count
