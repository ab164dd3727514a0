"""The Newton system as a sparse multifrontal factor: LDL' for a symmetric J, else LDU on the same pattern.

The shortest columns are eliminated first, without fronts (see thin_plan.pyx). What they leave is added to the
matrix that the fronts assemble.

The order and the tree of fronts are fixed. The fronts' rows are found anew whenever the set of removed
unknowns changes, so the factor holds only the fill of what is left.
"""

cimport cython
from libc.math cimport INFINITY, isfinite
from libc.string cimport memcmp

from fastvi._core.factors.dense.panels cimport padded
from fastvi._core.factors.sparse.pattern cimport BLOCK_SHIFT, EQUALITIES, INEQUALITIES, JACOBIAN, PARTS, Part
from fastvi._core.factors.sparse.quads cimport flush_subnormals, restore_subnormals
from fastvi._core.factors.sparse.substitution cimport substitute
from fastvi._core.factors.sparse.thin cimport (
    Pivot, allocate_thin, backward_thin, clear_removed, eliminate_thin, forward_thin,
)
from fastvi._core.linalg.arena cimport keep_doubles, keep_ints
from fastvi._core.linalg.compressed cimport count_entries
from fastvi._core.matrices.mirrored cimport is_changing
from fastvi._core.vectors cimport clear, copy, norm_inf

cdef Index FRONT_EFFORT = 2000  # operations that take as long as the smallest front
cdef Index MOST_FRESH = 48  # pivots of a leaf whose update is written without being cleared, so without BLAS
cdef Index POLL_MASK = (1 << 12) - 1


cdef double bytes_needed(Pattern pattern, FrontTree tree) noexcept nogil:
    cdef double sides = 1 if pattern.symmetric else 2
    cdef double indices = tree.total_rows + 8.0 * (tree.size + tree.count)
    cdef double numbers = tree.entries + tree.stack + tree.thin.entries + 6.0 * tree.thin.fill
    return 8 * (sides * (numbers + 4.0 * pattern.entries) + indices)


@cython.final
cdef class SparseKkt(Kkt):
    """It takes a block shift from its pattern.

    If the tree is not complete, there is no factor until it has been planned and `load` is called.
    """

    def __init__(self, transposed, A, C, control, Pattern pattern, FrontTree tree):
        Kkt.__init__(self, transposed, A, C, control, pattern.blocks)
        self.pattern, self.tree, self.numbers = pattern, tree, Factor(control)
        self.rows_change = is_changing(A) or is_changing(C)
        if tree.complete:
            self.own_arena = Arena()
            with nogil:
                self.load(self.own_arena)
            self.own_arena.raise_if_exhausted()

    cdef bint load(self, Arena arena) noexcept nogil:
        """Start afresh from what the pattern and the tree now hold, and return whether there was room."""
        cdef Index s, size = self.tree.size, total_rows = self.tree.total_rows
        self.loaded = self.laid_out = self.valid = False
        if not self.tree.complete:
            return False
        self.sides = 1 if self.pattern.symmetric else 2
        self.work = self.sides * self.tree.work
        self.numbers.allocate(size, self.tree.tallest, self.sides, arena)
        if self.tree.thin.count:
            allocate_thin(&self.thin, &self.tree.thin, self.tree.order, size, self.sides, arena)
        self.ranks, self.kept = keep_ints(arena, size), keep_ints(arena, size)
        self.d, self.x = keep_doubles(arena, size), keep_doubles(arena, size)
        # Kernels read up to three entries past a panel.
        self.storage = keep_doubles(arena, self.sides * <Index>self.tree.entries + 4)
        self.stack = keep_doubles(arena, self.sides * <Index>self.tree.stack)
        self.fronts = <Front*>arena.keep(self.tree.count, sizeof(Front))
        self.latest = keep_ints(arena, self.tree.count)
        cdef int* rows = keep_ints(arena, 2 * total_rows)
        if not self.sort_entries(arena):
            return False
        for s in range(self.tree.count):
            self.fronts[s].below, self.fronts[s].places = rows, rows + total_rows
            self.fronts[s].parent = self.tree.parents[s]
            rows += self.tree.rows[s]
        self.loaded = True
        return True

    cdef bint sort_entries(self, Arena arena) noexcept nogil:
        """Copy the matrix into slots, by the columns of the factor. Returns whether there was room."""
        cdef Index i, s, size = self.tree.size
        self.row_starts = <Index*>arena.keep_zeros(size + 2, sizeof(Index))
        self.starts = <Index*>arena.keep_zeros(self.sides * size + 2, sizeof(Index))
        self.links, self.slots, self.row_slots, self.block_slots = NULL, NULL, NULL, NULL
        if arena.exhausted:
            return False
        self.distribute(self.row_starts + 2, self.starts + 2)
        for i in range(size):
            self.row_starts[i + 2] += self.row_starts[i + 1]
        for i in range(self.sides * size):
            self.starts[i + 2] += self.starts[i + 1]
        cdef Index entries = self.starts[self.sides * size + 1]
        self.values, self.places = keep_doubles(arena, entries), keep_ints(arena, entries)
        self.links = <Link*>arena.keep(self.row_starts[size + 1], sizeof(Link))
        if self.tree.thin.fill:
            self.fill_slots = <Index*>arena.keep(self.sides * self.tree.thin.fill, sizeof(Index))
        if self.pattern.changing:
            self.slots = <Index*>arena.keep(self.pattern.parts[JACOBIAN].starts[self.n], sizeof(Index))
        cdef Part A = self.pattern.parts[EQUALITIES], C = self.pattern.parts[INEQUALITIES]
        if self.rows_change:
            self.row_slots = <Index*>arena.keep(
                self.sides * (<Index>A.starts[A.lines] + C.starts[C.lines]), sizeof(Index)
            )
        cdef Index block_entries = 0 if self.blocks is None else count_entries(self.blocks.rows)
        if block_entries:
            self.block_slots = <Index*>arena.keep(block_entries, sizeof(Index))
        if arena.exhausted:
            return False
        for i in range(block_entries):
            self.block_slots[i] = -1
        for s in range(self.tree.count):
            for i in range(self.tree.starts[s], self.tree.starts[s + 1]):
                self.ranks[i] = s  # until the first lay-out, this array holds each position's front
        self.distribute(self.row_starts + 1, self.starts + 1)
        return True

    cdef void distribute(self, Index* by_row, Index* by_column) noexcept nogil:
        """Give each entry a slot and a link, or before those exist, only count."""
        cdef Index b, i, j, k, line, row, column, side, least, most, slot, sides = self.sides
        cdef const int* positions = self.tree.ranks
        cdef Index* row_slot = self.row_slots
        cdef Part part
        for b in range(PARTS):
            part = self.pattern.parts[b]
            for line in range(part.lines):
                i = positions[line + part.first_row]
                for k in range(part.starts[line], part.starts[line + 1]):
                    j = positions[part.indices[k]]
                    row, column, least, most = max(i, j), min(i, j), 0, sides
                    if part.square:
                        least = i < j
                        most = min(least + 1, sides)
                    for side in range(least, most):
                        slot = self.add_slot(row, column, side, by_row, by_column)
                        if self.links != NULL:
                            self.values[slot] = part.values[k]
                            if b == JACOBIAN and self.slots != NULL:
                                self.slots[k] = slot
                            elif b == BLOCK_SHIFT:
                                self.block_slots[k] = slot
                            elif not part.square and row_slot != NULL:
                                row_slot[0] = slot
                                row_slot += 1
        for k in range(self.tree.thin.fill):
            row, column = self.tree.thin.fill_rows[k], self.tree.thin.fill_columns[k]
            for side in range(sides):
                slot = self.add_slot(row, column, side, by_row, by_column)
                if self.links != NULL:
                    self.fill_slots[k * sides + side] = slot

    cdef inline Index add_slot(
        self, Index row, Index column, Index side, Index* by_row, Index* by_column
    ) noexcept nogil:
        """In a thin column a slot's place is fixed. In a front, its link will find it for each lay-out."""
        cdef Index slot = by_column[column * self.sides + side]
        cdef int entry
        by_column[column * self.sides + side] += 1
        if column >= self.tree.thin.count:
            if self.links != NULL:
                self.links[by_row[row]] = Link(slot, self.ranks[column], column)
            by_row[row] += 1
        elif self.links != NULL:
            self.places[slot] = 2 * self.tree.order[row]
            if row != column:
                entry = self.tree.thin.starts[column]
                while self.tree.thin.rows[entry] != self.tree.order[row]:
                    entry += 1
                self.places[slot] = self.thin.sides[side] + entry - <double*>self.thin.pivots
        return slot

    cdef void refresh(self) noexcept nogil:
        cdef Part J = self.pattern.parts[JACOBIAN]
        cdef Index k
        if self.loaded and self.slots != NULL:
            self.valid = False
            for k in range(J.starts[self.n]):
                self.values[self.slots[k]] = J.values[k]
        if self.loaded and self.rows_change:
            self.copy_rows()

    cdef void copy_rows(self) noexcept nogil:
        cdef Index b, k, side
        cdef const Index* slots = self.row_slots
        cdef Part part
        self.valid = False
        for b in range(EQUALITIES, INEQUALITIES + 1):
            part = self.pattern.parts[b]
            for k in range(part.starts[part.lines]):
                for side in range(self.sides):
                    self.values[slots[side]] = part.values[k]
                slots += self.sides

    cdef void forget(self) noexcept nogil:
        self.valid = False

    cdef void copy_blocks(self) noexcept nogil:
        cdef Index k
        self.valid = False
        for k in range(count_entries(self.blocks.rows)):
            if self.block_slots[k] >= 0:
                self.values[self.block_slots[k]] = self.blocks.entries[k]

    cdef bint fits_layout(self, const double* d) noexcept nogil:
        """Only the fronts' unknowns matter. This also notes whether any unknown at all is removed."""
        cdef Index i
        cdef bint removed = self.removes
        self.removes = not norm_inf(d, self.tree.size) < INFINITY
        if not self.laid_out:
            return False
        for i in range(self.tree.thin.count, self.tree.size if removed or self.removes else 0):
            if (d[self.tree.order[i]] == INFINITY) != (self.d[self.tree.order[i]] == INFINITY):
                return False
        return True

    cdef bint lay_out(self, const double* d) noexcept nogil:
        cdef Index i, s, count = 0
        cdef double* panel = self.storage
        cdef Front* front
        for s in range(self.tree.count):
            front = self.fronts + s
            front.first, front.rows, self.latest[s] = count, 0, -1
            for i in range(self.tree.starts[s], self.tree.starts[s + 1]):
                self.kept[count] = self.tree.order[i]
                self.ranks[i] = count if d[self.tree.order[i]] != INFINITY else -1
                count += self.ranks[i] >= 0
            front.pivots = count - front.first
        self.count = count
        for s in range(self.tree.count):
            for i in range(self.tree.starts[s], self.tree.starts[s + 1]):
                self.trace_row(i, s)
                if i & POLL_MASK == POLL_MASK and self.control.poll():
                    return False
        for s in range(self.tree.count):
            front = self.fronts + s
            front.panel = panel
            panel += self.sides * front.pivots * padded(front.pivots + front.rows)
        return True

    cdef inline void trace_row(self, Index position, Index home) noexcept nogil:
        """Add a row to every front between those of its entries and its own. So rows arrive in order."""
        cdef Index k, s
        cdef int row = self.ranks[position]
        cdef int* place
        cdef Front* front
        for k in range(self.row_starts[position], self.row_starts[position + 1]):
            s, place = self.links[k].front, self.places + self.links[k].slot
            if row < 0 or self.ranks[self.links[k].column] < 0:
                place[0] = -1
                continue
            front = self.fronts + s
            while s != home and self.latest[s] != row:
                self.latest[s] = front.below[front.rows] = row
                place[0] = front.pivots + front.rows
                place, s = front.places + front.rows, front.parent
                front.rows += 1
                front = self.fronts + s
            place[0] = row - front.first if s == home else front.pivots + front.rows - 1

    cdef inline void assemble(self, Index s) noexcept nogil:
        """Add the matrix's own entries to a panel."""
        cdef const Front* front = self.fronts + s
        cdef Index i, j, k, side, unknown, height = padded(front.pivots + front.rows)
        cdef double* summed = self.numbers.summed
        cdef double* column
        cdef double sign
        for i in range(self.tree.starts[s], self.tree.starts[s + 1]):
            if self.ranks[i] < 0:
                continue
            j, unknown = self.ranks[i] - front.first, self.tree.order[i]
            column, sign = front.panel + j * height, 1 if unknown < self.n else -1
            if self.tree.thin.count:
                column[j] += self.thin.pivots[unknown].value
                summed[self.ranks[i]] += self.thin.pivots[unknown].summed
            else:
                column[j] += sign * self.d[unknown]
            self.numbers.units[self.ranks[i]] = sign * self.weights[unknown]
            for side in range(i * self.sides, (i + 1) * self.sides):
                for k in range(self.starts[side], self.starts[side + 1]):
                    if self.places[k] >= 0:
                        column[self.places[k]] += self.values[k]
                column += front.pivots * height

    cdef inline double* begin(self, Front* front, double* top, bint cleared) noexcept nogil:
        """Clear a front's panel and put its update on a stack. Returns the new top."""
        cdef Index size = self.sides * front.rows * padded(front.rows)
        front.update = top
        self.numbers.erase(front.panel, self.sides * front.pivots * padded(front.pivots + front.rows))
        if cleared:
            self.numbers.erase(top, size)
        return top + size

    cdef void eliminate_thin_columns(self) noexcept nogil:
        """Assemble and factorise them, and copy what they fill into its slots."""
        cdef Index i, k, side, sides = self.sides, entries = self.tree.thin.entries
        cdef double* out = <double*>self.thin.pivots
        for i in range(self.n):
            self.thin.pivots[i] = Pivot(self.d[i], 0)
        for i in range(self.n, self.tree.size):
            self.thin.pivots[i] = Pivot(-self.d[i], 0)
        clear(self.thin.sides[0], sides * (entries + self.tree.thin.fill))
        for k in range(self.starts[self.tree.thin.count * sides]):
            out[self.places[k]] += self.values[k]
        eliminate_thin(&self.thin, self.weights, self.n)
        for side in range(sides):
            for k in range(self.tree.thin.fill):
                self.values[self.fill_slots[k * sides + side]] = self.thin.sides[side][entries + k]

    cdef void eliminate(self) noexcept nogil:
        cdef Index s
        cdef Front* front
        cdef Front* parent
        cdef bint fresh, odd
        cdef double* tops[2]
        tops[0], tops[1] = self.stack, self.stack + self.sides * self.tree.even_stack
        clear(self.numbers.summed, self.count)
        for s in range(self.tree.count):
            self.fronts[s].update = NULL
        for s in range(self.tree.count):
            front, odd = self.fronts + s, self.tree.odd[s]
            fresh = front.update == NULL and front.pivots <= MOST_FRESH
            if front.update == NULL:
                self.begin(front, tops[odd], not fresh)
            if front.pivots and not self.control.halt:
                self.assemble(s)
                self.numbers.eliminate(front, fresh)
            if self.numbers.halted(FRONT_EFFORT):
                return
            if front.rows:
                parent = self.fronts + front.parent
                if parent.update == NULL:
                    tops[1 - odd] = self.begin(parent, tops[1 - odd], True)
                self.numbers.pass_up(front, parent)
            tops[odd] = front.update

    cdef bint factor(self, const double* d) noexcept nogil:
        cdef Index size = self.tree.size
        if not self.loaded:
            return False
        if self.blocks is not None:
            self.copy_blocks()
        if self.valid and memcmp(d, self.d, size * sizeof(double)) == 0:
            return not self.control.halt
        self.valid = False
        self.laid_out = self.fits_layout(d) or self.lay_out(d)
        copy(d, self.d, size)
        if self.laid_out:
            self.numbers.mode = flush_subnormals()
            if self.tree.thin.count:
                self.eliminate_thin_columns()
            self.eliminate()
            restore_subnormals(self.numbers.mode)
            self.valid = not self.control.halt and isfinite(norm_inf(self.numbers.inverse, self.count))
            self.valid &= isfinite(norm_inf(self.thin.inverse, self.tree.thin.count))
        return self.valid

    cdef void solve(self, double* v) noexcept nogil:
        self.solve_either_way(v, False)

    cdef void solve_transposed(self, double* v) noexcept nogil:
        self.solve_either_way(v, True)

    cdef void solve_either_way(self, double* v, bint transpose) noexcept nogil:
        cdef Index i, thin = self.tree.thin.count
        cdef unsigned mode = flush_subnormals()
        if thin and self.removes:
            clear_removed(&self.thin, v)
        if thin:
            forward_thin(&self.thin, transpose, v)
        for i in range(self.count):
            self.x[i] = v[self.kept[i]]
        substitute(self.numbers, self.fronts, self.tree.count, transpose, self.x)
        if thin + self.count < self.tree.size:
            for i in range(thin, self.tree.size):
                v[self.tree.order[i]] = 0
        for i in range(self.count):
            v[self.kept[i]] = self.x[i]
        if thin:
            backward_thin(&self.thin, transpose, v)
        restore_subnormals(mode)
