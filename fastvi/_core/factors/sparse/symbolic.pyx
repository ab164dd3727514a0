"""The tree of dense fronts for a sparse factor: the better of two orders, with columns grouped by cost."""

from fastvi._core.factors.dense.panels cimport padded
from fastvi._core.factors.sparse.ordering cimport minimum_degree
from fastvi._core.factors.sparse.dissection cimport dissect
from fastvi._core.factors.sparse.counts cimport analyse_order, borrow_elimination, postorder
from fastvi._core.factors.sparse.first_round cimport order_after_first_round
from fastvi._core.factors.sparse.small cimport MOST_SMALL, analyse_small
from fastvi._core.factors.sparse.thin_plan cimport find_entries, peel
from fastvi._core.linalg.arena cimport borrow_ints, keep_ints

# Nanoseconds, over one factorisation and a few solves.
cdef double PER_FRONT = 80, PER_ROW = 6, PER_ENTRY = 3, PER_UPDATE = 0.7, PER_OPERATION = 0.04
cdef double DISSECTION_WORK = 150  # operations for each entry of the matrix, from which a second try pays
cdef double ONCE_WORK = 3000  # the same, if only one factorisation is to repay it


cdef inline double operations(double pivots, double rows) noexcept nogil:
    return pivots * (rows * (rows + pivots) + pivots * pivots / 3)


cdef inline double cost(double pivots, double rows) noexcept nogil:
    return (
        PER_FRONT + rows * (PER_ROW + PER_UPDATE / 2 * rows) + PER_ENTRY * pivots * (rows + pivots / 2)
        + PER_OPERATION * operations(pivots, rows)
    )


cdef inline bint absorb(int a, int b, int height, int* pivots, int* rows, int* leaders) noexcept nogil:
    """Let front a join front b if that is cheaper, given that together they would have `height` rows."""
    if cost(pivots[a] + pivots[b], height) > cost(pivots[a], rows[a]) + cost(pivots[b], rows[b]):
        return False
    pivots[b], rows[b], leaders[a] = pivots[b] + pivots[a], height, b
    return True


cdef void amalgamate(Elimination tree, int* pivots, int* leaders, int* sizes) noexcept nogil:
    """Join columns to a parent or a later sibling. A front goes by its last column, which leads itself."""
    cdef int* rows = tree.counts
    cdef int j, child, widest, sibling, height
    for j in range(tree.size):
        pivots[j], leaders[j], sizes[j], widest, child = 1, j, 1, -1, j - 1
        while child >= 0 and tree.parents[child] == j:
            if widest < 0 or rows[child] > rows[widest]:
                widest = child
            sizes[j] += sizes[child]
            child -= sizes[child]
        if widest < 0:
            continue
        absorb(widest, j, rows[j], pivots, rows, leaders)
        child, sibling = j - 1, -1
        while child > j - sizes[j]:
            if leaders[child] == child and not absorb(child, j, rows[j], pivots, rows, leaders):
                # Siblings share at least their parent, and lie within its column.
                height = min(<Index>rows[child] + rows[sibling] - 1, rows[j] + 1) if sibling >= 0 else 0
                if sibling < 0 or not absorb(child, sibling, height, pivots, rows, leaders):
                    sibling = child
            child -= sizes[child]


cdef bint order_by_degree(
    Elimination* tree, Graph graph, bint peels, double most_work, double* work, Arena arena, Control control
) noexcept nogil:
    """Return whether the tree is complete. If `work` passes the limit, it is not."""
    cdef bint ordered
    if graph.size > MOST_SMALL:
        if peels:
            ordered = order_after_first_round(graph, most_work, tree.order, work, arena, control)
        else:
            ordered = minimum_degree(graph, most_work, tree.order, work, arena, control)
        return ordered and analyse_order(tree, graph, arena, control)
    if control.halt or not analyse_small(tree, graph, arena):
        return False
    work[0] = tree.work
    return tree.work <= most_work


cdef Elimination better_order(
    Graph graph, Elimination tree, bint once, Arena arena, Control control
) noexcept nogil:
    cdef Elimination rival
    if tree.work < (ONCE_WORK if once else DISSECTION_WORK) * (graph.starts[graph.size] + graph.size):
        return tree
    if not borrow_elimination(&rival, graph.size, arena):
        return tree
    if not (dissect(graph, rival.order, arena, control) and analyse_order(&rival, graph, arena, control)):
        return tree
    cdef double gain = PER_OPERATION * (tree.work - rival.work) + PER_ENTRY * (tree.entries - rival.entries)
    return rival if gain > 0 else tree


cdef class FrontTree:
    """It is empty until it is planned. It keeps its arrays in `own_arena`, if it is given one."""

    def __init__(self, Arena own_arena=None):
        self.own_arena = own_arena

    cdef void reset(self, Index size) noexcept nogil:
        self.size, self.complete, self.halted = size, False, False
        self.count = self.total_rows = self.tallest = 0
        self.thin.count = self.thin.entries = self.thin.fill = 0
        self.work = self.entries = self.time = self.stack = 0

    cdef void plan(self, Graph graph, double most_work, Arena arena, Control control) noexcept nogil:
        """The tree stays incomplete if `control` halts, memory runs out, or the work must pass the limit."""
        cdef Elimination tree
        cdef Index mark = arena.mark()
        self.reset(graph.size)
        if (
            borrow_elimination(&tree, graph.size, arena)
            and order_by_degree(&tree, graph, self.peels, most_work, &self.work, arena, control)
        ):
            self.group(better_order(graph, tree, self.once, arena, control), arena)
        if self.complete and self.thin.count:
            find_entries(&self.thin, graph, self.order, self.ranks, arena)
            self.complete, self.time = not arena.exhausted, self.time + self.thin.time
        arena.give_back(mark)
        self.halted = control.halt != 0

    cdef void group(self, Elimination tree, Arena arena) noexcept nogil:
        """Take off the thin columns, join the others into fronts, and number those in postorder."""
        self.order, self.ranks = keep_ints(arena, self.size + 1), keep_ints(arena, self.size)
        cdef Index thin = peel(&self.thin, &tree, self.order, arena) if self.peels else 0
        cdef Index j, s, count = 0, size = tree.size
        cdef int* pivots = borrow_ints(arena, 3 * size)
        if arena.exhausted:
            return
        for j in range(thin):
            self.ranks[self.order[j]] = j
        cdef int* leaders = pivots + size
        cdef int* fronts = leaders + size
        amalgamate(tree, pivots, leaders, fronts)
        for j in range(size):
            fronts[j] = count
            count += leaders[j] == j

        cdef int* parents = borrow_ints(arena, 4 * count)
        cdef char* opened = <char*>arena.borrow_zeros(count, sizeof(char))
        self.starts, self.parents = keep_ints(arena, count + 1), keep_ints(arena, count)
        self.rows, self.odd = keep_ints(arena, count), <unsigned char*>arena.keep(count, sizeof(char))
        if arena.exhausted:
            return
        cdef int* places = parents + count
        cdef int* cursors = places + count
        self.count, self.complete, self.work = count, True, tree.work
        for j in range(size - 1, -1, -1):
            fronts[j] = fronts[leaders[j]]
            if leaders[j] == j:
                parents[fronts[j]] = fronts[tree.parents[j]] if tree.parents[j] >= 0 else -1
        postorder(count, parents, places, cursors, cursors + count)
        for j in range(size):
            if leaders[j] == j:
                s = places[fronts[j]]
                self.starts[s + 1], self.rows[s] = pivots[j], tree.counts[j]
                self.parents[s] = places[parents[fronts[j]]] if parents[fronts[j]] >= 0 else -1
        self.starts[0] = thin
        for s in range(count):
            cursors[s] = self.starts[s]
            self.starts[s + 1] += self.starts[s]
        for j in range(size):
            s = places[fronts[j]]
            self.order[cursors[s]], self.ranks[tree.order[j]] = tree.order[j], cursors[s]
            cursors[s] += 1
        self.measure(opened)

    cdef void measure(self, char* opened) noexcept nogil:
        """A front's update is held from when its first child is done, on the stack of its depth's parity."""
        cdef Index s, p, pivots, rows
        cdef double[2] held = [0, 0]
        cdef double[2] most = [0, 0]
        for s in range(self.count - 1, -1, -1):
            self.odd[s] = self.parents[s] >= 0 and not self.odd[self.parents[s]]
        for s in range(self.count):
            p, pivots, rows = self.parents[s], self.starts[s + 1] - self.starts[s], self.rows[s]
            self.entries += pivots * padded(pivots + rows)
            self.time += cost(pivots, rows)
            self.total_rows, self.tallest = self.total_rows + rows, max(self.tallest, pivots + rows)
            if not opened[s]:
                held[self.odd[s]] += rows * padded(rows)
            if p >= 0 and not opened[p]:
                opened[p] = True
                held[self.odd[p]] += self.rows[p] * padded(self.rows[p])
            most[0], most[1] = max(most[0], held[0]), max(most[1], held[1])
            held[self.odd[s]] -= rows * padded(rows)
        self.even_stack, self.stack = <Index>most[0], most[0] + most[1]
