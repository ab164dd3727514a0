cimport cython

from fastvi._core.base cimport Index
from fastvi._core.contact.blocks cimport Blocks
from fastvi._core.contact.law cimport Local, Square, inner, plus
from fastvi._core.contact.mass cimport Loading, Mass
from fastvi._core.linalg.arena cimport Arena
from fastvi._core.linalg.compressed cimport Compressed

# A matrix like H, with a row for each degree of freedom and a group of columns for each contact. Its lines
# are either the rows or the groups, and line i holds the entries starts[i] to starts[i + 1].
cdef struct Coupling:
    Index lines
    int* starts
    int* others
    Local* values


@cython.final
cdef class Bodies:
    cdef Index dofs, contacts, dimension
    cdef Mass mass
    cdef Coupling rows, columns  # of H
    cdef Coupling responses  # the columns of inv(M) H; only if `mass.by_bodies` and W is not formed
    cdef double* v  # a vector over the degrees of freedom, for anyone's scratch work

    cdef Loading load(
        self, Compressed M, Compressed H, Index contacts, Index dimension, Arena arena
    ) noexcept nogil
    cdef bint is_worth_condensing(self) noexcept nogil
    cdef bint condense(self, Blocks* W, Arena arena) noexcept nogil
    cdef bint condense_by_solves(self, Blocks* W, Arena arena) noexcept nogil
    cdef bint find_diagonal(self, Square* diagonal, Arena arena) noexcept nogil
    cdef void respond(self, const double* r, const double* f) noexcept nogil
    cdef void observe(self, const double* w, double* u) noexcept nogil


cdef inline Local gather(const Coupling* columns, Index contact, const double* v) noexcept nogil:
    """One contact's entries of H'v."""
    cdef Index k
    cdef Local total = Local(0, 0, 0)
    for k in range(columns.starts[contact], columns.starts[contact + 1]):
        total = plus(total, v[columns.others[k]], columns.values[k])
    return total


cdef inline void scatter(const Coupling* columns, Index contact, Local r, double* v) noexcept nogil:
    """Add one contact's share of H r to v."""
    cdef Index k
    for k in range(columns.starts[contact], columns.starts[contact + 1]):
        v[columns.others[k]] += inner(columns.values[k], r)
