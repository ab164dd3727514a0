cdef tuple BAND_STAGES
