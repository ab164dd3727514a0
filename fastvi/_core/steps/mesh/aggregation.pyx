"""A coarser level from the matrix alone, by pairing its nodes twice.

Each node pairs with the neighbour to which it has the most negative entry, and the pairs pair again. The
coarse matrix has the sums of the entries between these aggregates. It keeps the signs of an M-matrix, and so
stays stable under strong convection. See Notay, "An aggregation-based algebraic multigrid method" (2010).

Nodes that are held drop out of the sums. The aggregates stay, so a new contact set costs one pass.
"""

from libc.math cimport fabs
from libc.string cimport memset

from fastvi._core.base cimport Index
from fastvi._core.linalg.arena cimport borrow_ints, keep_doubles, keep_ints
from fastvi._core.steps.mesh.levels cimport count_edges
from fastvi._core.vectors cimport clear

cdef double STRONG = 0.6  # of a node's strongest coupling; a weaker one may join two directions of a solid
cdef double CLEARLY = 1.1  # Couplings within this factor tie, which keeps the aggregates of a grid regular.
cdef double BINDING = 0.5  # Two pairs stay apart unless their coupling is this share of that within one.
cdef double DOMINANT = 5  # A diagonal this many times the rest of its line leaves nothing to coarser levels.
cdef double SINGULAR = 1e-13  # An aggregate whose entries cancel to this share has no stiffness of its own.

cdef enum:
    UNPAIRED = -1
    LEFT_OUT = -2


cdef inline double coupling(const Level* level, Index k) noexcept nogil:
    return -0.5 * (level.lower[k] + level.upper[k])


cdef inline double inner_coupling(const Level* level, Index i) noexcept nogil:
    """That between the members of node i, in a level that `contract` has made."""
    return coupling(level, count_edges(level) + i)


cdef Index pair_nodes(Level* level, bint first, Arena scratch) noexcept nogil:
    """Write the groups and return their number. A node that finds no partner joins its best neighbour.

    Unless this is the `first` pairing, the nodes are pairs already.
    """
    cdef Index i, j, k, partner, count = 0, n = level.size, mark = scratch.mark()
    cdef double value, best
    cdef int* groups = level.groups
    cdef int* nearest = borrow_ints(scratch, n)
    cdef double* strongest = <double*>scratch.borrow_zeros(n, sizeof(double))
    cdef double* totals = <double*>scratch.borrow_zeros(n, sizeof(double))
    if scratch.exhausted:
        return 0
    for i in range(n):
        for k in range(level.starts[i], level.starts[i + 1]):
            j, value = level.ends[k], coupling(level, k)
            totals[i] += fabs(value)
            totals[j] += fabs(value)
            if value > strongest[i]:
                strongest[i], nearest[i] = value, j
            if value > strongest[j]:
                strongest[j], nearest[j] = value, i
    for i in range(n):
        groups[i] = UNPAIRED
        if first and (strongest[i] == 0 or level.diagonal[i] > DOMINANT * totals[i]):
            groups[i] = LEFT_OUT
    for i in range(n - 1, -1, -1):  # All higher nodes have their groups, so the lower edges are enough.
        if groups[i] != UNPAIRED:
            continue
        partner, best = -1, STRONG * strongest[i]
        for k in range(level.starts[i], level.starts[i + 1]):
            j, value = level.ends[k], coupling(level, k)
            if value > best and groups[j] == UNPAIRED:
                if first or value >= BINDING * min(inner_coupling(level, i), inner_coupling(level, j)):
                    partner, best = j, CLEARLY * value
        value = 0.0 if first else max(BINDING * inner_coupling(level, i), 0.0)
        if partner < 0 and strongest[i] > value and groups[nearest[i]] >= 0:
            groups[i] = groups[nearest[i]]
            continue
        groups[i] = groups[i if partner < 0 else partner] = count
        count += 1
    for i in range(n):
        groups[i] = count if groups[i] == LEFT_OUT else count - 1 - groups[i]
    scratch.give_back(mark)
    return count


cdef bint contract(Level* fine, Level* coarse, Index size, Arena arena, Arena scratch) noexcept nogil:
    """Make the level of these `size` groups, and the fine level's targets.

    After the coarse edges comes a place for the edges within each group, and one for those that are dropped.
    """
    cdef Index i, k, a, b, at, count = 0, edges = count_edges(fine), mark = scratch.mark()
    cdef int* filled = <int*>scratch.borrow_zeros(size + 2, sizeof(int))
    cdef int* edge_to = borrow_ints(scratch, size)
    cdef int* sources = borrow_ints(scratch, edges)  # the fine edges, sorted by their higher group
    cdef int* targets = keep_ints(arena, edges)  # At first they hold the lower group.
    cdef const int* groups = fine.groups
    coarse.size, coarse.starts, coarse.ends = size, keep_ints(arena, size + 1), keep_ints(arena, edges)
    if arena.exhausted or scratch.exhausted:
        return False
    for i in range(fine.size):
        for k in range(fine.starts[i], fine.starts[i + 1]):
            filled[max(groups[i], groups[fine.ends[k]]) + 1] += 1
    for a in range(size):
        filled[a + 1] += filled[a]
    for i in range(fine.size):
        for k in range(fine.starts[i], fine.starts[i + 1]):
            a, b = groups[i], groups[fine.ends[k]]
            at = filled[max(a, b)]
            filled[max(a, b)], sources[at], targets[k] = at + 1, k, b if a >= b else ~a
    memset(edge_to, -1, size * sizeof(int))
    coarse.starts[0] = 0
    for a in range(size):
        for at in range(filled[a - 1] if a else 0, filled[a]):
            k = sources[at]
            b = max(targets[k], ~targets[k])
            if b == a:
                targets[k] = edges + a
                continue
            if edge_to[b] < coarse.starts[a]:
                edge_to[b], coarse.ends[count] = count, b
                count += 1
            targets[k] = edge_to[b] if targets[k] >= 0 else ~edge_to[b]
        coarse.starts[a + 1] = count
    for at in range(filled[size - 1] if size else 0, edges):
        targets[sources[at]] = edges + size
    for k in range(edges):
        targets[k] -= edges - count if targets[k] >= edges else 0
    scratch.give_back(mark)
    fine.targets = targets
    coarse.lower = keep_doubles(arena, count + size + 1)
    coarse.upper = coarse.lower if fine.upper == fine.lower else keep_doubles(arena, count + size + 1)
    coarse.diagonal, coarse.inverse = keep_doubles(arena, size + 1), keep_doubles(arena, size)
    if not arena.exhausted:
        sum_entries(fine, coarse)
    return not arena.exhausted


cdef void sum_entries(const Level* fine, Level* coarse) noexcept nogil:
    """Set the coarse level's entries, from those between the fine nodes that are not held."""
    cdef Index i, k, target, edges = count_edges(coarse)
    cdef double whole
    cdef bint symmetric = fine.lower == fine.upper
    clear(coarse.lower, edges + coarse.size + 1)
    clear(coarse.upper, 0 if symmetric else edges + coarse.size + 1)
    clear(coarse.diagonal, coarse.size + 1)
    for i in range(fine.size):
        if fine.inverse[i] == 0:
            continue
        coarse.diagonal[fine.groups[i]] += fine.diagonal[i]
        for k in range(fine.starts[i], fine.starts[i + 1]):
            if fine.inverse[fine.ends[k]] == 0:
                continue
            target = max(fine.targets[k], ~fine.targets[k])
            if symmetric:
                coarse.lower[target] += fine.lower[k]
            else:
                coarse.lower[target] += fine.lower[k] if fine.targets[k] >= 0 else fine.upper[k]
                coarse.upper[target] += fine.upper[k] if fine.targets[k] >= 0 else fine.lower[k]
    for i in range(coarse.size):
        whole = coarse.diagonal[i] + coarse.lower[edges + i] + coarse.upper[edges + i]
        coarse.inverse[i] = 1 / whole if whole > SINGULAR * coarse.diagonal[i] else 0.0
        coarse.diagonal[i] = whole


cdef bint coarsen(Level* fine, Level* coarse, Arena arena, Arena scratch) noexcept nogil:
    """Make the next level in `arena`, and say whether there was memory. `scratch` is cleared."""
    cdef Level pairs
    cdef Index i, size
    fine.groups = keep_ints(arena, fine.size)
    if arena.exhausted or not contract(fine, &pairs, pair_nodes(fine, True, scratch), scratch, scratch):
        return False
    pairs.groups = keep_ints(scratch, pairs.size + 1)
    size = pair_nodes(&pairs, False, scratch)
    if scratch.exhausted:
        return False
    pairs.groups[pairs.size] = size
    for i in range(fine.size):
        fine.groups[i] = pairs.groups[fine.groups[i]]
    scratch.clear()
    return contract(fine, coarse, size, arena, scratch)
