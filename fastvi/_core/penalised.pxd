from fastvi._core.sets cimport Set


cdef class Penalised(Set):
    cdef Set inner


cdef class Kinked(Penalised):
    cdef const double[::1] kinks, left, right
