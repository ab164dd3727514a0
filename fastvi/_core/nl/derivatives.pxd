from fastvi._core.base cimport Index
from fastvi._core.nl.graph cimport Graph, Term
from fastvi._core.nl.pool cimport Pool

# A term in a linked list. Link 0 ends a list.
cdef struct Link:
    Term value
    int tag, next

# What is known of a node.
cdef struct State:
    int shares  # the list of the shares of its adjoint, each tagged with the region that it comes from
    int inputs  # of a region: the list of its slopes by its inputs, each tagged with that input
    int first, count  # of a region or an unknown: where its gradient lies in `columns` and `slopes`
    unsigned char varies, is_region, is_root


cdef class Derivatives:
    cdef Pool pool
    cdef Graph graph
    cdef bint final
    cdef Index size, width, height
    cdef State* states
    cdef Link* links
    cdef Term* items
    cdef int* columns
    cdef Term* slopes
    cdef Index link_count, link_room, item_room, column_count, column_room
    # The result, in CSR form.
    cdef int* starts
    cdef int* indices
    cdef Term* entries

    cdef int link(self, Term value, int tag, int next) except -1
    cdef Term total(self, int link, int stop) except *
    cdef int find_varying(self) except -1
    cdef int sweep_back(self) except -1
    cdef int hand_down(self, int i, int region, Term adjoint) except -1
    cdef Term partial(self, int i, bint second) except *
    cdef Term function_slope(self, int i) except *
    cdef int find_patterns(self, const int[::1] roots) except -1
    cdef int chain(self) except -1
    cdef int collect(self, const int[::1] roots) except -1


cdef bint may_be_too_dense(Graph graph, Index width, const int* roots, Index height) except -1
