from fastvi._core.base cimport Control, Index

# A dense column-major block of the matrix. Its first rows and columns are complete: nothing more will be
# added to them, so a pivot may be any entry in which two of them meet.
cdef struct Block:
    double* values
    int* row_names  # the equation of each row
    int* column_names  # the unknown of each column
    Index rows, cols, complete_rows, complete_cols

cdef Index eliminate(Block block, Control control) noexcept nogil
