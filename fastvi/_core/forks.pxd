cpdef bint threads_are_safe() noexcept nogil
