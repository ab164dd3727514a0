from fastvi._core.model cimport Point
from fastvi._core.stopping.equations cimport Equations


cdef double error_with_fringes(Equations equations, const Point* point, double goal) noexcept nogil
