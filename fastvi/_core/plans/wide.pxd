cdef tuple WIDE_STAGES
