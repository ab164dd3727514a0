"""The global form of a contact problem, M v = H r + f and u = H'v + w, whose W is H' inv(M) H.

W is formed if that is cheaper than to go through the bodies each time. It is dearer where one body has many
contacts, or where a mesh has: then W is dense, while M and H are sparse.
"""

cimport cython
from libc.stdint cimport INT32_MAX

from fastvi._core.base cimport Control, Workspace
from fastvi._core.contact.law cimport local_at, put, scaled
from fastvi._core.contact.mass cimport LOADED, NO_ROOM
from fastvi._core.linalg.arena cimport borrow_ints, keep_doubles, keep_ints
from fastvi._core.linalg.compressed cimport count_entries
from fastvi._core.vectors cimport clear, copy

cdef double MOST_NEIGHBOURS = 40  # contacts on the body of a typical contact, up to which W is formed
cdef double NEWTON_STEPS = 10  # that a solve is expected to take
cdef double COUPLED_SLOWNESS = 3  # the time to factorise M together with the contacts, over that of M alone
cdef double PER_SOLVED_ENTRY = 2, PER_DENSE_ENTRY = 15, PER_OPERATION = 0.03  # nanoseconds


cdef Coupling new_coupling(Index lines, Index entries, Arena arena) noexcept nogil:
    """The starts are zeros, with room for one more."""
    return Coupling(
        lines, <int*>arena.keep_zeros(lines + 2, sizeof(int)), keep_ints(arena, entries),
        <Local*>arena.keep(entries if entries <= INT32_MAX else -1, sizeof(Local)),
    )


cdef Coupling rows_of(Compressed H, Index dimension, Arena arena) noexcept nogil:
    """The rows of H are sorted, so each contact's entries stand together."""
    cdef Index i, k, contact, used = 0
    cdef Coupling rows = new_coupling(H.lines, count_entries(H), arena)
    for i in range(0 if arena.exhausted else H.lines):
        for k in range(H.starts[i], H.starts[i + 1]):
            if H.values[k] == 0:
                continue
            contact = H.indices[k] // 3 if dimension == 3 else H.indices[k] // 2
            if used == rows.starts[i] or rows.others[used - 1] != contact:
                rows.others[used], rows.values[used] = contact, Local(0, 0, 0)
                used += 1
            (<double*>&rows.values[used - 1])[H.indices[k] - contact * dimension] = H.values[k]
        rows.starts[i + 1] = used
    return rows


cdef Coupling transposed(Coupling given, Index lines, Arena arena) noexcept nogil:
    cdef Index i, k, place
    if arena.exhausted:
        return given
    cdef Coupling out = new_coupling(lines, given.starts[given.lines], arena)
    if arena.exhausted:
        return out
    for k in range(given.starts[given.lines]):
        out.starts[given.others[k] + 2] += 1
    for i in range(lines):
        out.starts[i + 2] += out.starts[i + 1]
    for i in range(given.lines):
        for k in range(given.starts[i], given.starts[i + 1]):
            place = out.starts[given.others[k] + 1]
            out.others[place], out.values[place] = i, given.values[k]
            out.starts[given.others[k] + 1] += 1
    return out


cdef Index touching(Bodies bodies, Index block, int* places, int* found) noexcept nogil:
    """List the contacts on one block of M in `found`, note their `places` in that list, and count them."""
    cdef Index i, k, dof, contact, count = 0
    for i in range(bodies.mass.starts[block], bodies.mass.starts[block + 1]):
        dof = bodies.mass.members[i]
        for k in range(bodies.rows.starts[dof], bodies.rows.starts[dof + 1]):
            contact = bodies.rows.others[k]
            if not (places[contact] < count and found[places[contact]] == contact):
                places[contact], found[count] = count, contact
                count += 1
    return count


cdef Coupling response_rows(Bodies bodies, Arena arena) noexcept nogil:
    """Return the rows of inv(M) H, for an M of small blocks."""
    cdef Index b, i, j, k, place, size, count, mark = arena.mark()
    cdef Coupling H = bodies.rows, out = H
    cdef const int* members
    cdef const double* inverse = bodies.mass.inverses
    cdef Local* row
    cdef int* places = <int*>arena.borrow_zeros(bodies.contacts, sizeof(int))
    cdef int* found = borrow_ints(arena, bodies.contacts)
    cdef int* lengths = borrow_ints(arena, bodies.dofs)
    cdef Index entries = 0
    for b in range(0 if arena.exhausted else bodies.mass.count):
        count = touching(bodies, b, places, found)
        for i in range(bodies.mass.starts[b], bodies.mass.starts[b + 1]):
            lengths[bodies.mass.members[i]], entries = count, entries + count
    out = new_coupling(bodies.dofs, entries, arena)
    if arena.exhausted:
        return out
    for i in range(bodies.dofs):
        out.starts[i + 1] = out.starts[i] + lengths[i]
    for b in range(bodies.mass.count):
        members = bodies.mass.members + bodies.mass.starts[b]
        size = bodies.mass.starts[b + 1] - bodies.mass.starts[b]
        count = touching(bodies, b, places, found) if lengths[members[0]] else 0
        for i in range(size if count else 0):
            row = out.values + out.starts[members[i]]
            for k in range(count):
                out.others[out.starts[members[i]] + k], row[k] = found[k], Local(0, 0, 0)
            for j in range(size):
                for k in range(H.starts[members[j]], H.starts[members[j] + 1]):
                    place = places[H.others[k]]
                    row[place] = plus(row[place], inverse[i * size + j], H.values[k])
        inverse += size * size
    arena.give_back(mark)
    return out


cdef inline void add_outer(Local left, Local right, double* block, Index dimension) noexcept nogil:
    put(plus(local_at(block, 0, dimension), left.n, right), block, 0, dimension)
    put(plus(local_at(block, 1, dimension), left.a, right), block, 1, dimension)
    if dimension == 3:
        put(plus(local_at(block, 2, 3), left.b, right), block, 2, 3)


cdef Index multiply_couplings(Coupling columns, Coupling rows, Blocks* W, int* places) noexcept nogil:
    """Make W the product of columns' and rows or, before it has memory, only count its blocks."""
    cdef Index i, j, k, e, used = 0, d = W.dimension
    for i in range(W.count):
        places[i] = -1
    for i in range(W.count):
        W.starts[i], places[i] = used, used
        if W.values != NULL:
            W.columns[used] = i
        used += 1
        for k in range(columns.starts[i], columns.starts[i + 1]):
            for e in range(rows.starts[columns.others[k]], rows.starts[columns.others[k] + 1]):
                j = rows.others[e]
                if places[j] < W.starts[i]:
                    places[j], used = used, used + 1
                if W.values != NULL:
                    W.columns[places[j]] = j
                    add_outer(columns.values[k], rows.values[e], W.values + places[j] * d * d, d)
    W.starts[W.count] = used
    return used


@cython.final
cdef class Bodies:
    def __init__(self, Control control, Workspace workspace):
        self.mass = Mass(control, workspace)

    cdef Loading load(
        self, Compressed M, Compressed H, Index contacts, Index dimension, Arena arena
    ) noexcept nogil:
        """Take in two matrices by sorted rows. The caller keeps M alive."""
        self.dofs, self.contacts, self.dimension = M.lines, contacts, dimension
        cdef Loading loading = self.mass.load(M, arena)
        if loading != LOADED:
            return loading
        self.v, self.rows = keep_doubles(arena, self.dofs), rows_of(H, dimension, arena)
        self.columns = transposed(self.rows, contacts, arena)
        return NO_ROOM if arena.exhausted else LOADED

    cdef bint is_worth_condensing(self) noexcept nogil:
        cdef Index b, i, dof
        cdef double count, pairs = 0, entries = 0, n = self.contacts * self.dimension
        if not self.mass.by_bodies:
            entries = PER_SOLVED_ENTRY * n * self.mass.factor.tree.entries
            entries += NEWTON_STEPS * n * n * (PER_DENSE_ENTRY + PER_OPERATION * n)
            return entries <= NEWTON_STEPS * COUPLED_SLOWNESS * self.mass.factor.tree.time
        for b in range(self.mass.count):
            count = 0  # the contacts on the busiest degree of freedom, which stand for those on the body
            for i in range(self.mass.starts[b], self.mass.starts[b + 1]):
                dof = self.mass.members[i]
                count = max(count, self.rows.starts[dof + 1] - self.rows.starts[dof])
            pairs, entries = pairs + count * count, entries + count
        return pairs <= MOST_NEIGHBOURS * entries

    cdef bint condense(self, Blocks* W, Arena arena) noexcept nogil:
        """Form W, and return whether there was room."""
        W[0] = Blocks(self.contacts, self.dimension, keep_ints(arena, self.contacts + 1), NULL, NULL)
        if not self.mass.by_bodies:
            return self.condense_by_solves(W, arena)
        cdef Coupling responses = response_rows(self, arena)
        cdef Index used, mark = arena.mark()
        cdef int* places = borrow_ints(arena, self.contacts)
        if not arena.exhausted:
            used = multiply_couplings(self.columns, responses, W, places)
            W.columns = keep_ints(arena, used if used <= INT32_MAX else -1)
            W.values = <double*>arena.keep_zeros(used * self.dimension * self.dimension, sizeof(double))
        if not arena.exhausted:
            multiply_couplings(self.columns, responses, W, places)
        arena.give_back(mark)
        return not arena.exhausted

    cdef bint condense_by_solves(self, Blocks* W, Arena arena) noexcept nogil:
        """Each row of blocks is full, and starts at its diagonal and wraps round."""
        cdef Index i, j, k, line, count = self.contacts, d = self.dimension
        cdef Local unit
        W.columns = keep_ints(arena, count * count)
        W.values = <double*>arena.keep_zeros(count * count * d * d, sizeof(double))
        if arena.exhausted:
            return False
        for i in range(count + 1):
            W.starts[i] = i * count
        for j in range(count):
            for line in range(d):
                unit = Local(line == 0, line == 1, line == 2)
                clear(self.v, self.dofs)
                scatter(&self.columns, j, unit, self.v)
                self.mass.solve(self.v)
                for i in range(count):
                    k = i * count + (j - i + count) % count
                    W.columns[k] = j
                    add_outer(gather(&self.columns, i, self.v), unit, W.values + k * d * d, d)
            if self.mass.factor.control.poll():
                return False
        return True

    cdef bint find_diagonal(self, Square* diagonal, Arena arena) noexcept nogil:
        """Find the diagonal blocks of a W that is not formed. For a mesh, they only get their rough size."""
        cdef Index i, k
        cdef double size
        cdef Local u
        clear(<double*>diagonal, 9 * self.contacts)
        clear(self.v, self.dofs)
        if self.mass.by_bodies:
            self.responses = transposed(response_rows(self, arena), self.contacts, arena)
            for i in range(0 if arena.exhausted else self.contacts):
                for k in range(self.dimension):
                    u = Local(k == 0, k == 1, k == 2)
                    scatter(&self.responses, i, u, self.v)
                    add_outer(gather(&self.columns, i, self.v), u, <double*>&diagonal[i], 3)
                    scatter(&self.responses, i, scaled(-1, u), self.v)  # which leaves exact zeros
            return not arena.exhausted
        # M's diagonal stands in for M.
        for i in range(self.contacts):
            size = 0
            for k in range(self.columns.starts[i], self.columns.starts[i + 1]):
                u = self.columns.values[k]
                size += inner(u, u) / self.mass.factor.weights[self.columns.others[k]] / self.dimension
            diagonal[i].n.n = diagonal[i].a.a = size
            diagonal[i].b.b = size if self.dimension == 3 else 0
        return True

    cdef void respond(self, const double* r, const double* f) noexcept nogil:
        """v = inv(M) (H r + f). Either may be NULL, for zeros."""
        cdef Index i
        if f == NULL:
            clear(self.v, self.dofs)
        else:
            copy(f, self.v, self.dofs)
        for i in range(0 if r == NULL else self.contacts):
            scatter(&self.columns, i, local_at(r, i, self.dimension), self.v)
        self.mass.solve(self.v)

    cdef void observe(self, const double* w, double* u) noexcept nogil:
        """u = H'v + w"""
        cdef Index i, d = self.dimension
        for i in range(self.contacts):
            put(plus(gather(&self.columns, i, self.v), 1, local_at(w, i, d)), u, i, d)
