from fastvi.capi cimport fastvi_api


cdef void add_contact(fastvi_api* table) noexcept nogil
