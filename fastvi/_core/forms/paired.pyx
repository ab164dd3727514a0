"""A Jacobian, or a whole affine problem, with its free equations reordered and signed as a `Pairing` says."""

cimport cython
from libc.string cimport memcmp, memcpy

import numpy as np

from fastvi._core.forms.form cimport Form
from fastvi._core.forms.pairing cimport UNCHANGED, Rows, column_at, role_of, row_length, value_at
from fastvi._core.linalg.system cimport LinearSystem
from fastvi._core.matrices.stored cimport as_stored, entries_of, from_lines
from fastvi._core.model.model cimport Point
from fastvi._core.operators.operator cimport Affine
from fastvi._core.sets.basic cimport Box
from fastvi._core.vectors cimport clear, copy, fill


cdef Rows rows_of(Stored matrix) noexcept:
    cdef Index n = matrix.rows, row_stride = n if matrix.by_rows else 1
    if matrix.is_dense():
        return Rows(n, NULL, NULL, &matrix.lines[0, 0], row_stride, n // row_stride)
    if matrix.values.shape[0] == 0:
        return Rows(n, &matrix.starts[0], NULL, NULL, 0, 0)
    return Rows(n, &matrix.starts[0], &matrix.places[0], &matrix.values[0], 0, 0)


@cython.final
cdef class PairedMatrix:
    """`stored` is a copy of `source`, the Jacobian of a model on a box, that has its whole diagonal.

    It is rewritten in place, so a new pairing needs neither memory nor the GIL.
    """

    def __init__(self, Model model, Stored source):
        cdef Index i, room, n = model.n
        self.model, self.source = model, source if source.is_dense() else source.compressed_rows()
        self.diagonal, self.scratch = <Index*>model.workspace.take(n), model.workspace.take(n + model.m)
        self.order = <int*>model.workspace.take(n)
        self.first_order = self.order + n
        if source.is_dense():
            room, self.stored = n * n, as_stored(np.empty((n, n)), True)
            self.values = <double*>&self.stored.lines[0, 0]
            for i in range(n):
                self.diagonal[i] = i * (n + 1)
        else:
            room = n if source.diagonal() is not None else n + source.values.shape[0]
            arrays = np.zeros(n + 1, np.intc), np.zeros(room, np.intc), np.zeros(room)
            self.stored = from_lines(n, n, arrays[0], arrays[1], arrays[2], True, True)
            self.values = <double*>&self.stored.values[0]
        model.expect_pairing()
        self.pairing = Pairing.__new__(Pairing)
        self.pairing.hold(rows_of(self.source), room, model.control)
        self.fix_first_order()

    cdef int reserve(self) except -1:
        self.pairing.arena.reserve()
        return 0

    cdef bint note_roles(self) noexcept nogil:
        """Read the bounds and rows as they are now, and say whether any variable's role has changed."""
        cdef Index i, n = self.model.n, stride = not (<Box>self.model.domain).uniform
        cdef double lower, upper
        cdef unsigned char role
        cdef bint changed = False
        clear(self.scratch, n)
        if self.model.m:
            fill(self.scratch + n, 1.0, self.model.m)
            self.model.add_column_magnitudes(self.scratch + n, self.scratch)
        for i in range(n):
            lower = (<Box>self.model.domain).lower[i * stride]
            upper = (<Box>self.model.domain).upper[i * stride]
            role = role_of(lower, upper, self.scratch[i] != 0)
            changed |= role != self.pairing.roles[i]
            self.pairing.roles[i] = role
        return changed

    cdef Verdict pair(self, bint as_written) noexcept nogil:
        """Choose the pairing from the source's present values. `stored` does not follow yet."""
        self.note_roles()
        self.pairing.keep_as_written()
        cdef Verdict verdict = UNCHANGED if as_written else self.pairing.choose()
        self.model.note_pairing(self.pairing.equations, self.pairing.signs)
        return verdict

    cdef bint is_out_of_order(self) noexcept nogil:
        """Say whether the source's present values would move any equation.

        If so, an order that is chosen for the diagonal as it is would be wasted, and might fill the factor.
        """
        self.note_roles()
        self.pairing.choose()
        cdef bint moved = memcmp(self.order, self.pairing.equations, self.model.n * sizeof(int)) != 0
        self.pairing.keep_as_written()
        return moved

    cdef void fix_first_order(self) noexcept nogil:
        """Follow the pairing before any factor has been made."""
        memcpy(self.first_order, self.pairing.equations, self.model.n * sizeof(int))
        self.lay_out()
        self.follow_values()

    cdef void follow_pairing(self, Kkt kkt) noexcept nogil:
        """Follow the pairing, and tell the factor of `stored` if its pattern changes."""
        cdef size_t size = self.model.n * sizeof(int)
        if memcmp(self.order, self.pairing.equations, size):
            self.lay_out()
            kkt.take_pattern(memcmp(self.order, self.first_order, size) == 0)
        self.follow_values()

    cdef void lay_out(self) noexcept nogil:
        cdef Index i, j, k, length, place = 0
        cdef Rows source = self.pairing.matrix
        memcpy(self.order, self.pairing.equations, self.model.n * sizeof(int))
        if source.starts == NULL:
            return
        cdef int* starts = <int*>&self.stored.starts[0]
        cdef int* indices = <int*>&self.stored.places[0]
        for i in range(source.size):
            self.diagonal[i], length = -1, row_length(source, self.order[i])
            for k in range(length + 1):  # One turn more adds a diagonal entry that comes after all others.
                j = column_at(source, self.order[i], k) if k < length else source.size
                if j >= i and self.diagonal[i] < 0:
                    self.diagonal[i], indices[place], place = place, i, place + 1
                if j != i and j != source.size:
                    indices[place], place = j, place + 1
            starts[i + 1] = place

    cdef void follow_values(self) noexcept nogil:
        cdef Index i, k, place = 0
        cdef Rows source = self.pairing.matrix
        for i in range(source.size):
            self.values[self.diagonal[i]] = 0
            if source.starts != NULL:
                place = self.stored.starts[i]
            for k in range(row_length(source, self.order[i])):
                place += place == self.diagonal[i] and column_at(source, self.order[i], k) != i
                self.values[place] = self.pairing.signs[i] * value_at(source, self.order[i], k)
                place += 1

    cdef void reorder(self, const double* f, double* out) noexcept nogil:
        """Put a value of f in the pairing's order and signs. `out` may be `f`."""
        cdef Index i
        for i in range(self.model.n):
            self.scratch[i] = self.pairing.signs[i] * f[self.order[i]]
        copy(self.scratch, out, self.model.n)


cdef class Paired(Form):
    """The same variables, bounds and rows as an affine model on a box, with its equations paired."""

    cdef PairedMatrix matrix
    cdef bint paired_anew  # whether the pattern may have changed since it was first analysed

    def __init__(self, Model original, PairedMatrix matrix):
        f = Affine(matrix.stored.compile(True), np.empty(original.n), original.control)
        self.original, self.matrix, self.reorders = original, matrix, True
        self.model = Model(f, original.domain, original.A, original.C, original.rhs, original.control, 1)
        self.follow_data()

    cdef void follow_data(self) noexcept nogil:
        self.matrix.reorder(&(<Affine>self.original.f).q[0], <double*>&(<Affine>self.model.f).q[0])

    cdef void follow_matrix(self, bint changed, LinearSystem first, LinearSystem second) noexcept nogil:
        """A variable that has been given a bound must get its own equation back."""
        if self.matrix.note_roles():
            self.matrix.pair(False)
            self.matrix.lay_out()
            self.matrix.follow_values()
            self.paired_anew = True
            self.introduce(first)
            self.introduce(second)
        elif changed:
            self.matrix.follow_values()

    cdef void introduce(self, LinearSystem system) noexcept nogil:
        if self.paired_anew and system is not None:
            system.kkt.take_pattern(False)
            system.forget()
            system.refresh()

    cdef void extend(self, const Point* point, Point* out) noexcept nogil:
        copy(point.x, out.x, self.model.n + self.model.m)

    cdef void recover(self, const Point* point, Point* out) noexcept nogil:
        copy(point.x, out.x, self.model.n + self.model.m)


def paired_form(Model model, bint reserved):
    """Return the form of an affine model on a box, which is the model itself if nothing has to change."""
    cdef PairedMatrix matrix = PairedMatrix(model, entries_of((<Affine>model.f).transposed))
    if reserved:
        matrix.reserve()
    if matrix.pair(False) == UNCHANGED:
        return Form(model)
    matrix.fix_first_order()
    return Paired(model, matrix)
