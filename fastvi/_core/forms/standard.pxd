from fastvi._core.base cimport Index
from fastvi._core.forms.form cimport Form
from fastvi._core.matrices.stored cimport Stored
from fastvi._core.model.model cimport Model

cdef Stored padded(Stored matrix, Index rows, Index cols)
cpdef Form standard_form(Model model, polyhedron)
cdef bint may_need_pairing(Model model) except -1
