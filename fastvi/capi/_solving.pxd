from fastvi.capi cimport fastvi_api


cdef void add_solving(fastvi_api* table) noexcept nogil
