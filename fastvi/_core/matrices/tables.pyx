"""Writing any stored or loaded matrix out in full, without the GIL."""

from cpython.object cimport PyObject, PyTypeObject

from fastvi._core.matrices.loaded cimport LoadedMatrix
from fastvi._core.matrices.matrix cimport Dense
from fastvi._core.vectors cimport copy


cdef void write_entry(void* state, Index row, Index col, double value) noexcept nogil:
    cdef Table* table = <Table*>state
    table.at[row * table.down + col * table.across] = value


cdef void write_matrix(Matrix matrix, Table table) noexcept nogil:
    """Write the entries into a table of zeros, one of whose two steps must be 1."""
    cdef Index i, j
    cdef PyObject* form = <PyObject*>matrix
    if form.ob_type == <PyTypeObject*>LoadedMatrix:
        form = (<LoadedMatrix>matrix).form
    if form.ob_type != <PyTypeObject*>Dense:
        matrix.visit(write_entry, &table)
        return
    cdef const double* lines = &(<Dense>form).lines[0, 0]
    cdef Index count = (<Dense>form).lines.shape[0], length = (<Dense>form).lines.shape[1]
    if not (<Dense>form).by_rows:
        table.down, table.across = table.across, table.down
    if table.across == 1:
        for i in range(count):
            copy(lines + i * length, table.at + i * table.down, length)
        return
    for j in range(length):
        for i in range(count):
            table.at[i + j * table.across] = lines[i * length + j]
