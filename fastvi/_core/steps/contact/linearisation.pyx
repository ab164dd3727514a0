"""The Newton system of a contact problem, in which a contact has the unknowns that its state leaves free.

An open contact has none. One that sticks has its whole reaction, and its velocity must vanish. One that
slides has its reaction on the plane that touches the cone there: along the cone's edge and, in 3-D, across
it. With R for these directions and L for the velocities that are tested, the matrix is L' W R + D. If W has
not been formed, the changes of the global velocities are unknowns too:

    [  D     L'H' ]
    [ -H R   M    ]

The pattern is that of all contacts sticking, so it is analysed once.
"""

cimport cython
from libc.math cimport INFINITY, sqrt
from libc.stdint cimport INT32_MAX

from fastvi._core.contact.blocks cimport Blocks, block_at
from fastvi._core.contact.bodies cimport Coupling
from fastvi._core.contact.law cimport Square, inner, plus, scaled, tangential
from fastvi._core.linalg.arena cimport keep_ints
from fastvi._core.linalg.compressed cimport count_entries
from fastvi._core.vectors cimport clear, fill

cdef double MOST_WORK = 1e12  # operations; a solve takes dozens of factorisations, which would take an hour
cdef double PER_ENTRY = 8  # nanoseconds to compute an entry of the matrix, and to hand it to the factor


cdef Frame frame_at(Local z, double mu, double mobility, Index dimension, bint relaxed) noexcept nogil:
    """Linearise r = P[z], where z = r - u / mobility, and P is Alart and Curnier's map or the projection."""
    cdef Frame frame
    cdef Index k
    cdef double radius = tangential(z)
    cdef double height = (z.n + mu * radius) / (1 + mu * mu) if relaxed else z.n
    cdef bint sticks = radius < mu * z.n
    for k in range(3):
        frame.directions[k] = frame.tests[k] = Local(k == 0, k == 1, k == 2)
        frame.stiffness[k] = 0
    frame.free = dimension if sticks else height > 0
    if sticks or not mu * height > 0:
        return frame
    frame.free, frame.directions[0] = dimension - 1, Local(1, mu * z.a / radius, mu * z.b / radius)
    frame.directions[1] = frame.tests[1] = Local(0, -z.b / radius, z.a / radius)
    frame.stiffness[1] = mobility * (radius / (mu * height) - 1)  # from the cone's curvature
    if relaxed:
        frame.tests[0] = frame.directions[0]
    return frame


@cython.final
cdef class Linearisation:
    def __init__(self, Coulomb law):
        self.law, self.factor = law, SquareFactor(law.control, law.workspace)

    cdef bint analyse(self) noexcept nogil:
        """Order the unknowns, unless that has been done, and say whether a factor can be afforded."""
        if self.version != self.law.version:
            self.version, self.ready, self.analysed = self.law.version, False, False
            self.pending = self.lay_out_local() if self.law.has_matrix else self.lay_out_global()
        if not self.pending:
            return self.analysed
        cdef double entries = self.law.arena.room() / (2.0 * sizeof(double))
        cdef double most_work = min(MOST_WORK, entries * sqrt(entries))  # e entries take at most e**1.5
        self.analysed = self.factor.analyse(self.matrix, True, most_work, self.law.arena)
        self.pending = not self.analysed and self.law.control.halt != 0  # then the next solve tries again
        self.analysed = self.analysed and self.factor.tree.work <= MOST_WORK
        return self.analysed

    cdef bint prepare(self) noexcept nogil:
        """Take the memory for `solve`, unless that has been done, and say whether there is any."""
        cdef Index i, k, n = self.law.size
        cdef Compressed M = self.law.bodies.mass.matrix
        if not self.analyse() or self.ready:
            return self.analysed
        self.frames = <Frame*>self.law.arena.keep(self.law.data.count, sizeof(Frame))
        self.vector = <double*>self.law.arena.keep_zeros(self.matrix.lines, sizeof(double))
        self.ready = self.analysed = self.factor.take_memory(self.law.arena)
        for i in range(n if self.ready else 0):
            self.factor.weights[i] = self.law.mobility[i // self.law.data.dimension]
        for i in range(self.matrix.lines - n if self.ready else 0):
            for k in range(M.starts[i], M.starts[i + 1]):
                if M.indices[k] == i:
                    self.factor.weights[n + i] = M.values[k]
        return self.ready

    cdef double time(self) noexcept nogil:
        """About the nanoseconds of one step, once the pattern has been analysed."""
        return 2 * self.factor.tree.time + PER_ENTRY * count_entries(self.matrix)

    cdef bint take_pattern(self, Index lines, double entries) noexcept nogil:
        if entries > INT32_MAX:
            return False
        self.matrix = Compressed(
            lines, keep_ints(self.law.arena, lines + 1), keep_ints(self.law.arena, <Index>entries),
            <double*>self.law.arena.keep_zeros(<Index>entries, sizeof(double)),
        )
        return not self.law.arena.exhausted

    cdef bint lay_out_local(self) noexcept nogil:
        cdef Blocks* W = &self.law.W
        cdef Index i, j, k, line, place = 0, d = W.dimension
        if not self.take_pattern(self.law.size, <double>d * d * W.starts[W.count]):
            return False
        cdef int* starts = <int*>self.matrix.starts
        cdef int* indices = <int*>self.matrix.indices
        for i in range(W.count):
            for line in range(d):
                starts[i * d + line] = place
                for k in range(W.starts[i], W.starts[i + 1]):
                    for j in range(d):
                        indices[place], place = W.columns[k] * d + j, place + 1
        starts[self.law.size] = place
        return True

    cdef bint lay_out_global(self) noexcept nogil:
        """The contacts come first. D needs no entries, since it is the factor's shift."""
        cdef Coupling rows = self.law.bodies.rows, columns = self.law.bodies.columns
        cdef Compressed M = self.law.bodies.mass.matrix
        cdef Index i, j, k, place = 0, d = self.law.data.dimension, n = self.law.size
        if not self.take_pattern(n + M.lines, 2.0 * d * rows.starts[M.lines] + count_entries(M)):
            return False
        cdef int* starts = <int*>self.matrix.starts
        cdef int* indices = <int*>self.matrix.indices
        for i in range(n):
            starts[i] = place
            for k in range(columns.starts[i // d], columns.starts[i // d + 1]):
                indices[place], place = n + columns.others[k], place + 1
        for i in range(M.lines):
            starts[n + i] = place
            for k in range(rows.starts[i], rows.starts[i + 1]):
                for j in range(d):
                    indices[place], place = rows.others[k] * d + j, place + 1
            for k in range(M.starts[i], M.starts[i + 1]):
                indices[place], (<double*>self.matrix.values)[place] = n + M.indices[k], M.values[k]
                place += 1
        starts[n + M.lines] = place
        return True

    cdef void fill_local(self, Index contact) noexcept nogil:
        cdef Index j, k, line, d = self.law.data.dimension, start = self.law.W.starts[contact]
        cdef const Frame* own = self.frames + contact
        cdef const Frame* other
        cdef Square block
        cdef Local test, row
        cdef double* out
        for k in range(start, self.law.W.starts[contact + 1] if own.free else 0):
            other, block = self.frames + self.law.W.columns[k], block_at(&self.law.W, k)
            for line in range(own.free if other.free else 0):
                test = own.tests[line]
                row = plus(plus(scaled(test.n, block.n), test.a, block.a), test.b, block.b)
                out = <double*>self.matrix.values + self.matrix.starts[contact * d + line] + (k - start) * d
                for j in range(other.free):
                    out[j] = inner(row, other.directions[j])

    cdef void fill_global(self, const int* contacts, Index count) noexcept nogil:
        cdef Coupling rows = self.law.bodies.rows, columns = self.law.bodies.columns
        cdef Index c, i, j, k, line, d = self.law.data.dimension
        cdef const Frame* frame
        cdef double* out
        for c in range(count):
            i = contacts[c]
            for line in range(self.frames[i].free):
                out = <double*>self.matrix.values + self.matrix.starts[i * d + line]
                for k in range(columns.starts[i], columns.starts[i + 1]):
                    out[k - columns.starts[i]] = inner(self.frames[i].tests[line], columns.values[k])
        for i in range(rows.lines):
            out = <double*>self.matrix.values + self.matrix.starts[self.law.size + i]
            for k in range(rows.starts[i], rows.starts[i + 1]):
                frame = self.frames + rows.others[k]
                for j in range(d):
                    if self.factor.shift[rows.others[k] * d + j] < INFINITY:
                        out[(k - rows.starts[i]) * d + j] = -inner(rows.values[k], frame.directions[j])

    cdef bint solve(self, const int* contacts, Index count) noexcept nogil:
        """Solve for these contacts, which make up whole islands, and say whether there was a factor."""
        cdef Index i, k, line, d = self.law.data.dimension, n = self.law.size
        fill(self.factor.shift, INFINITY, n)
        for k in range(count):
            i = contacts[k]
            for line in range(self.frames[i].free):
                self.factor.shift[i * d + line] = self.frames[i].stiffness[line]
            if self.law.has_matrix:
                self.fill_local(i)
        if not self.law.has_matrix:
            self.fill_global(contacts, count)
        clear(self.vector + n, self.matrix.lines - n)
        if not self.factor.factorise():
            return False
        self.factor.solve(self.vector)
        return True
