from fastvi._core.forms.form cimport Form
from fastvi._core.model.model cimport Model

cpdef Form standard_form(Model model, polyhedron)
cdef bint may_need_pairing(Model model) except -1
