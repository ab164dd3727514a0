"""The entries of a sparse Newton system, and the graph that they make."""

from fastvi._core.factors.sparse.ordering cimport Graph
from fastvi._core.linalg.arena cimport borrow_ints
from fastvi._core.linalg.compressed cimport compressed, count_entries

cdef double ASYMMETRY = 1e-15  # relative; what rounding leaves in a symmetric product
cdef double SHORTFALL = 1e-12  # relative; what it takes from the diagonal of a difference scheme


cdef Part part_of(Compressed matrix, Index first_row, bint square) noexcept nogil:
    return Part(matrix.lines, first_row, square, matrix.starts, matrix.indices, matrix.values)


cdef bint is_symmetric(Part J, int* cursors) noexcept nogil:
    """With sorted lines, each line's entries are met in order by their mirror images."""
    cdef Index i, j, k, twin
    for i in range(J.lines):
        cursors[i] = J.starts[i]
    for i in range(J.lines):
        for k in range(J.starts[i], J.starts[i + 1]):
            j = J.indices[k]
            twin = cursors[j]
            if twin == J.starts[j + 1] or J.indices[twin] != i:
                return False
            if abs(J.values[k] - J.values[twin]) > ASYMMETRY * abs(J.values[k]):
                return False
            cursors[j] += 1
    return True


cdef void connect(Pattern pattern, Index* cursors, int* neighbours) noexcept nogil:
    """List each edge at both ends, or without `neighbours`, only count."""
    cdef Index b, i, j, k, line
    cdef Part part
    cdef bint both
    for b in range(PARTS):
        part = pattern.parts[b]
        both = not (part.square and pattern.symmetric)
        for line in range(part.lines):
            i = line + part.first_row
            for k in range(part.starts[line], part.starts[line + 1]):
                j = part.indices[k]
                if i != j:
                    if neighbours != NULL:
                        neighbours[cursors[i]] = j
                        if both:
                            neighbours[cursors[j]] = i
                    cursors[i] += 1
                    cursors[j] += both


cdef void drop_repeats(Graph graph, int* seen) noexcept nogil:
    cdef Index i, j, k, start = 0, place = 0
    for i in range(graph.size):
        seen[i] = -1
    for i in range(graph.size):
        for k in range(start, graph.starts[i + 1]):
            j = graph.neighbours[place] = graph.neighbours[k]
            place += seen[j] != i
            seen[j] = i
        start, graph.starts[i + 1] = graph.starts[i + 1], place


cdef class Pattern:
    """Each matrix comes as compressed rows, (starts, indices, values). Repeats add up."""

    def __init__(self, tuple J, tuple A, tuple C, bint changing, BlockShift blocks=None):
        cdef Arena scratch = Arena()
        if blocks is not None and blocks.rows.lines != compressed(J).lines:
            raise ValueError(f"the blocks are for {blocks.rows.lines} variables, but J has another number")
        self.arrays, self.blocks = (J, A, C), blocks
        self.load(compressed(J), compressed(A), compressed(C), changing, scratch)
        scratch.raise_if_exhausted()

    @staticmethod
    def empty(BlockShift blocks):
        """A pattern that waits for `load`."""
        cdef Pattern pattern = Pattern.__new__(Pattern)
        pattern.blocks = blocks
        return pattern

    cdef bint is_safe_without_pivots(self) noexcept nogil:
        """Say whether J is constant and either symmetric or, without rows, diagonally dominant.

        Elimination at most doubles the entries of a dominant matrix. A symmetric one is taken to be convex,
        and a method that fails on one that is not asks for a careful factor.
        """
        cdef Index i, k
        cdef double diagonal, others
        cdef Part J = self.parts[JACOBIAN]
        if self.symmetric or self.changing or self.size > J.lines or self.blocks is not None:
            return self.symmetric
        for i in range(J.lines):
            diagonal = others = 0
            for k in range(J.starts[i], J.starts[i + 1]):
                if J.indices[k] == i:
                    diagonal += J.values[k]
                else:
                    others += abs(J.values[k])
            if not diagonal >= (1 - SHORTFALL) * others:
                return False
        return True

    def analyse(self, double most_work, Control control, bint once=False):
        """The tree of fronts, which is incomplete if a symmetric factor would take more than `most_work`."""
        cdef Arena arena = Arena()
        cdef FrontTree tree = FrontTree(arena)
        tree.once, tree.peels = once, not once
        with nogil:
            self.plan(tree, most_work, arena, control)
        arena.raise_if_exhausted()
        return tree

    cdef void load(
        self, Compressed J, Compressed A, Compressed C, bint changing, Arena arena
    ) noexcept nogil:
        """Become the pattern of these matrices, which the caller keeps alive. The blocks stay."""
        cdef Index mark = arena.mark()
        cdef int* cursors = borrow_ints(arena, J.lines)
        cdef Compressed B = Compressed(0, NULL, NULL, NULL)
        self.size, self.changing = J.lines + A.lines + C.lines, changing
        self.entries = count_entries(J) + count_entries(A) + count_entries(C)
        self.symmetric = not (changing or arena.exhausted)
        if self.blocks is not None:
            B = self.blocks.rows
            self.entries += count_entries(B)
            self.symmetric &= self.blocks.symmetric
        self.parts[JACOBIAN] = part_of(J, 0, True)
        self.parts[EQUALITIES] = part_of(A, J.lines, False)
        self.parts[INEQUALITIES] = part_of(C, J.lines + A.lines, False)
        self.parts[BLOCK_SHIFT] = part_of(B, 0, True)
        self.symmetric = self.symmetric and is_symmetric(self.parts[JACOBIAN], cursors)
        arena.give_back(mark)

    cdef void plan(self, FrontTree tree, double most_work, Arena arena, Control control) noexcept nogil:
        """Make `tree` the tree of fronts for this pattern, with its arrays in the arena."""
        cdef Index i, mark = arena.mark()
        cdef Graph graph = Graph(self.size, <Index*>arena.borrow_zeros(self.size + 2, sizeof(Index)), NULL)
        cdef int* seen = borrow_ints(arena, self.size)
        graph.neighbours = borrow_ints(arena, 2 * self.entries)
        tree.reset(self.size)
        if not arena.exhausted:
            connect(self, graph.starts + 2, NULL)
            for i in range(self.size):
                graph.starts[i + 2] += graph.starts[i + 1]
            connect(self, graph.starts + 1, graph.neighbours)
            drop_repeats(graph, seen)
            tree.plan(graph, most_work, arena, control)
        arena.give_back(mark)
