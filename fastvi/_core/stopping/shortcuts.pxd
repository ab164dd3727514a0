from fastvi._core.model.model cimport Point
from fastvi._core.stopping.equations cimport Equations

cdef void follow_strong_drives(
    Equations equations, const Point* point, double* base, double visible
) noexcept nogil
