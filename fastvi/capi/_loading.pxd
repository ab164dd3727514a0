from fastvi.capi cimport fastvi_api


cdef void add_loading(fastvi_api* table, make_loaders) noexcept
