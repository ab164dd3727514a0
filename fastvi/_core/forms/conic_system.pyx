"""What the Newton-type steps need of a standard form that has cones or balls: its bounds and its system."""

import numpy as np

from fastvi._core.base cimport Index, Workspace
from fastvi._core.factors.choose cimport Factory
from fastvi._core.linalg.curvature cimport FULL, ConicKkt, count_borders, lay_out_blocks
from fastvi._core.forms.standard cimport padded
from fastvi._core.linalg.kkt cimport BlockShift
from fastvi._core.matrices.loaded cimport LoadedMatrix
from fastvi._core.matrices.matrix cimport Matrix
from fastvi._core.matrices.stored cimport entries_of
from fastvi._core.operators.operator cimport Affine
from fastvi._core.sets.cones cimport BoxWithCones, Cones

from fastvi._core.memory import TooLargeError

cdef object NO_LOWER = np.array([-np.inf]), NO_UPPER = np.array([np.inf])


cdef bint is_conic(Set domain) noexcept:
    return type(domain) is Cones or type(domain) is BoxWithCones


cdef Box bounds_of(Set domain):
    """Return the bounds of a conic set, which are infinite on its cones and balls."""
    return Box(NO_LOWER, NO_UPPER, domain.size) if type(domain) is Cones else (<BoxWithCones?>domain).box


cdef Matrix widened(Matrix matrix, Index rows, Index cols, bint transposed):
    return padded(entries_of(matrix), rows, cols).compile(transposed)


cdef Matrix loadable_copy(LoadedMatrix matrix, Model model):
    """Return a matrix that equals this one now, and that can be widened for a later problem."""
    cdef LoadedMatrix twin = LoadedMatrix(matrix.transposed)
    twin.load_widened(matrix, 0, model.workspace)
    return twin


cdef Kkt conic_kkt(Model model, bint careful, double most_work, bint loadable):
    """Return the Newton system of an affine model on a conic set, as a `Factory` would choose it.

    A `loadable` one follows the model to other problems, and finds its borders for each.
    """
    cdef Matrix transposed = (<Affine>model.f).transposed, J = transposed, A = model.A, C = model.C
    cdef Index borders = 0 if loadable else count_borders(model.domain)
    cdef double full = FULL * model.n * model.n
    if borders and entries_of(J).count_nonzeros(full) > full:
        borders = 0
    cdef Index n = model.n + borders
    if borders:
        J, A, C = widened(J, n, n, True), widened(A, A.rows, n, False), widened(C, C.rows, n, False)
    cdef Workspace workspace = Workspace()
    cdef BlockShift shift = BlockShift.empty(True)
    if not lay_out_blocks(shift, model.domain, borders, workspace):
        raise TooLargeError("the blocks that the cones add to the Newton system would not fit in memory")
    if loadable:
        from fastvi._core.factors.loadable import LoadableKkt

        J, A, C = loadable_copy(J, model), loadable_copy(A, model), loadable_copy(C, model)
        inner = LoadableKkt(J, A, C, model.control, model.workspace, careful, most_work, shift)
    else:
        inner = Factory(J, A, C, model.control, most_work, shift).make(careful)
    return ConicKkt(model, transposed, inner, shift, workspace)
