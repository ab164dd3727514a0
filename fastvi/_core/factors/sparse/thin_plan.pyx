"""Choosing the thin columns of a sparse factor, and listing the arithmetic that eliminates them.

Near the leaves of the elimination tree a column has only a few entries, and a dense front would cost far more
to manage than to factorise. In linear programmes and on chains nearly all columns are like that. They are
eliminated first, one entry at a time, from a list of targets that is made once. The idea goes back
to Gustavson, Liniger and Willoughby, "Symbolic generation of an optimal Crout algorithm for sparse
systems of linear equations" (1970). The fronts take what is left.
"""

from libc.stdint cimport INT32_MAX

from fastvi._core.linalg.arena cimport borrow_ints, keep_ints

cdef enum:
    WIDEST = 12  # entries of a thin column; the list grows with their square
    DEEPEST = 64  # levels of the tree that are told apart
    BATCH = 2048  # columns that are reordered together, and so stay in the cache
cdef Index NARROW = 6  # entries; up to here, even columns that share their rows gain nothing from a front
cdef Index MOST_LISTED = INT32_MAX // 2  # so that both sides' entries and the pivots have 32-bit numbers
cdef double PER_COLUMN = 15, PER_ENTRY = 7, PER_TARGET = 0.7  # nanoseconds


cdef inline Index pairs(Index count) noexcept nogil:
    return count * (count - 1) // 2


cdef Index find_levels(const Elimination* tree, int* levels) noexcept nogil:
    """Give each thin column its height in the tree, and any other -1. Return how many are thin.

    A column is thin if it is short and all below it are thin. One that has just its parent's rows would share
    a front with that, and so must be shorter.
    """
    cdef Index j, parent, count = 0, listed = tree.size
    cdef bint shares
    for j in range(tree.size):
        levels[j] = 0
    for j in range(tree.size):
        parent = tree.parents[j]
        shares = parent >= 0 and tree.counts[parent] == tree.counts[j] - 1
        listed += pairs(min(tree.counts[j], WIDEST) + 1)
        if tree.counts[j] > (NARROW if shares else WIDEST) or listed > MOST_LISTED:
            levels[j] = -1
        count += levels[j] >= 0
        if parent >= 0 and levels[parent] >= 0:
            levels[parent] = -1 if levels[j] < 0 else max(levels[parent], levels[j] + 1)
    return count


cdef void sort_by(const int* keys, int most, const int* columns, Index count, int* out) noexcept nogil:
    """Sort stably. Keys beyond `most`, which is at most DEEPEST, count as equal."""
    cdef int starts[DEEPEST + 2]
    cdef Index k
    cdef int key
    for k in range(most + 2):
        starts[k] = 0
    for k in range(count):
        starts[min(keys[columns[k]], most) + 1] += 1
    for k in range(most):
        starts[k + 1] += starts[k]
    for k in range(count):
        key = min(keys[columns[k]], most)
        out[starts[key]] = columns[k]
        starts[key] += 1


cdef void sort_batch(
    const Elimination* tree, const int* levels, int* columns, Index count, int* keys, int* scratch
) noexcept nogil:
    """Order columns by level, so that none waits for the last, and then by length, so that loops repeat."""
    cdef Index k
    for k in range(count):
        keys[columns[k]] = tree.counts[columns[k]] if levels[columns[k]] < DEEPEST else 0
    sort_by(keys, WIDEST, columns, count, scratch)
    sort_by(levels, DEEPEST, scratch, count, columns)


cdef void find_runs(ThinPlan* plan, Arena arena) noexcept nogil:
    cdef Index j, length = -1
    plan.runs, plan.run_starts = 0, keep_ints(arena, plan.count + 1)
    if arena.exhausted:
        return
    for j in range(plan.count):
        plan.run_starts[plan.runs] = j
        plan.runs += plan.starts[j + 1] - plan.starts[j] != length
        length = plan.starts[j + 1] - plan.starts[j]
    plan.run_starts[plan.runs] = plan.count


cdef Index peel(ThinPlan* plan, Elimination* tree, int* order, Arena arena) noexcept nogil:
    """Write the thin columns at the start of `order`, and remove them from the tree. Return their number."""
    cdef Index j, k, rest = 0, count = 0, mark = arena.mark()
    cdef int* levels = borrow_ints(arena, 2 * tree.size + BATCH)
    if arena.exhausted:
        return 0
    cdef int* keys = levels + tree.size
    plan.starts = keep_ints(arena, find_levels(tree, levels) + 1)
    if arena.exhausted:
        return 0
    for j in range(tree.size):
        order[count] = j
        count += levels[j] >= 0
    for k in range((count + BATCH - 1) // BATCH):
        sort_batch(tree, levels, order + k * BATCH, min(count - k * BATCH, BATCH), keys, keys + tree.size)
    plan.starts[0] = 0
    for k in range(count):
        plan.starts[k + 1], order[k] = plan.starts[k] + tree.counts[order[k]], tree.order[order[k]]
    for j in range(tree.size):
        keys[j] = rest
        rest += levels[j] < 0
    for j in range(tree.size):
        if levels[j] < 0:
            k = keys[j]
            tree.order[k], tree.counts[k] = tree.order[j], tree.counts[j]
            tree.parents[k] = keys[tree.parents[j]] if tree.parents[j] >= 0 else -1
    plan.count, plan.entries, tree.size = count, plan.starts[count], rest
    find_runs(plan, arena)
    arena.give_back(mark)
    return count


cdef void find_entries(
    ThinPlan* plan, Graph graph, const int* order, const int* ranks, Arena arena
) noexcept nogil:
    """Find the rows and the targets, a row at a time, once every unknown has its position.

    A row has an entry in each column on the way up the tree from its neighbours. A column's parent is its
    first row, so the tree comes about as the rows do.
    """
    cdef Index i, j, k, a, b, reached, length, listed = 0, fill = 0, count = plan.count, mark = arena.mark()
    cdef const int* starts = plan.starts
    cdef int* first_targets = borrow_ints(arena, 2 * count + 2 * graph.size)
    if arena.exhausted:
        return
    cdef int* columns = first_targets + count  # in which the present row has entries
    cdef int* latest = columns + count  # by column: the last row that it was given, and the entry there
    cdef int* entry = latest + graph.size
    cdef int* target
    for j in range(count):
        first_targets[j], entry[j] = listed, starts[j] - 1
        listed += pairs(starts[j + 1] - starts[j])
    for j in range(graph.size):
        latest[j] = -1
    cdef int* rows = keep_ints(arena, plan.entries)
    cdef int* filled = borrow_ints(arena, 2 * listed)
    plan.rows, plan.targets = rows, keep_ints(arena, listed)
    if arena.exhausted:
        return
    for i in range(graph.size):
        reached = 0
        for k in range(graph.starts[order[i]], graph.starts[order[i] + 1]):
            j = ranks[graph.neighbours[k]]
            while j < min(i, count) and latest[j] != i:
                entry[j] += 1
                latest[j] = rows[entry[j]] = i
                columns[reached] = j
                reached, j = reached + 1, rows[starts[j]]
        for a in range(reached):
            k = columns[a]
            length = entry[k] - starts[k]
            target = plan.targets + first_targets[k] + pairs(length)
            for b in range(length):
                j = rows[starts[k] + b]
                if latest[j] != i:
                    latest[j], entry[j], filled[2 * fill], filled[2 * fill + 1] = i, plan.entries + fill, i, j
                    fill += 1
                target[b] = entry[j]
    plan.fill, plan.fill_rows, plan.fill_columns = fill, keep_ints(arena, fill), keep_ints(arena, fill)
    for k in range(0 if arena.exhausted else fill):
        plan.fill_rows[k], plan.fill_columns[k] = filled[2 * k], filled[2 * k + 1]
    for k in range(plan.entries):
        rows[k] = order[rows[k]]
    plan.time = PER_COLUMN * count + PER_ENTRY * plan.entries + PER_TARGET * listed
    arena.give_back(mark)
