from fastvi.capi cimport fastvi_options, fastvi_problem


cdef dict read_problem(const fastvi_problem* problem)
cdef dict read_options(const fastvi_options* options)
