"""The table that holds all the functions of fastvi.h."""

from cpython.pycapsule cimport PyCapsule_New

from fastvi.capi cimport FASTVI_API_VERSION, fastvi_api
from fastvi.capi._contact cimport add_contact
from fastvi.capi._handles cimport add_handles
from fastvi.capi._loading cimport add_loading
from fastvi.capi._projections cimport add_projections
from fastvi.capi._solving cimport add_solving

cdef fastvi_api table


def export(create_solver, open_solver, make_loaders):
    """Return the table's capsule.

    `create_solver(parts, options)` makes a Solver. `open_solver(solver, matrix, rows)` gives its session, or
    None if that is busy. `make_loaders(capacity, options)` builds what a handle from `reserve` holds.
    """
    table.version = FASTVI_API_VERSION
    add_handles(&table, create_solver, open_solver)
    add_solving(&table)
    add_projections(&table)
    add_loading(&table, make_loaders)
    add_contact(&table)
    return PyCapsule_New(&table, "fastvi.capi._table", NULL)
