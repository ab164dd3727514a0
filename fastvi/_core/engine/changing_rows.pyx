"""The rows of a model whose values are overwritten between solves.

Stages keep their scales and step lengths from solve to solve. Those stay good while a row only turns, as that
of a contact or a joint does, but not once it has grown or shrunk by an order of magnitude. A row that has
grown so much would also exert a vast force with its old multiplier, which first-order steps are slow to undo.
"""

cimport cython

import numpy as np

from fastvi._core.base cimport Index
from fastvi._core.matrices.matrix cimport Matrix
from fastvi._core.matrices.mirrored cimport is_changing, mirror_in
from fastvi._core.vectors cimport clear, copy, fill

cdef double MOST_DRIFT = 10  # Scales need only be rough, so a row's size may change by this factor.


cdef object buffer_of(Matrix matrix):
    if not is_changing(matrix):
        return np.empty(0)
    return matrix.source.data if matrix.source.array is None else matrix.source.array.reshape(-1)


@cython.final
cdef class ChangingRows:
    def __init__(self, Model model, bint follows_inequalities):
        self.model, self.A, self.C = model, mirror_in(model.A), mirror_in(model.C)
        self.takes_eq = is_changing(model.A) or not model.m_eq
        self.takes_ub = (is_changing(model.C) and follows_inequalities) or not model.m_ub
        self.eq, self.ub = buffer_of(model.A), buffer_of(model.C) if self.takes_ub else np.empty(0)
        self.ones = model.workspace.take(model.n)
        self.sizes, self.old_sizes = model.workspace.take(model.m), model.workspace.take(model.m)
        fill(self.ones, 1.0, model.n)
        self.measure(self.old_sizes)

    cdef bint refresh(self, double* multipliers) noexcept nogil:
        """Make the model's products follow the buffers, and say whether the stages need new scales.

        `multipliers` are those of the next start. They are reduced where their rows have grown far larger.
        """
        cdef Index j
        cdef bint drifted = False
        if self.A is not None:
            self.A.refresh()
        if self.C is not None:
            self.C.refresh()
        self.measure(self.sizes)
        for j in range(self.model.m):
            if self.sizes[j] > MOST_DRIFT * self.old_sizes[j]:
                multipliers[j] *= self.old_sizes[j] / self.sizes[j]
                drifted = True
            drifted |= self.old_sizes[j] > MOST_DRIFT * self.sizes[j]
        if drifted:
            copy(self.sizes, self.old_sizes, self.model.m)
        return drifted

    cdef void measure(self, double* out) noexcept nogil:
        """Write each row's sum of magnitudes, or zero if its matrix cannot change."""
        clear(out, self.model.m)
        if self.takes_eq:
            self.model.A.add_magnitude(False, self.ones, out)
        if self.takes_ub:
            self.model.C.add_magnitude(False, self.ones, out + self.model.m_eq)


cdef ChangingRows changing_rows(Model model, bint follows_inequalities):
    """Return None if neither matrix changes."""
    if is_changing(model.A) or is_changing(model.C):
        return ChangingRows(model, follows_inequalities)
    return None
