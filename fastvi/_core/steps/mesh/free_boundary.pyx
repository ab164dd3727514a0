"""Moving the edge of a contact set by many cells at once.

If a contact set is too large, only its edge pulls away from the obstacle. The active set method frees that
edge, and so needs one step for each cell by which it is wrong. But a freed node hands its pull on to the
nodes behind it, which it frees too unless they press harder. Following the pull inwards until it has been
used up finds the true edge of a membrane to second order. This is partial balayage, computed as the divisible
sandpile of Levine and Peres, "Scaling limits for internal aggregation models with multiple sources" (2010).
"""

# A long move leaves a ragged edge if it falls short, but a smooth one if it overshoots and is projected back.
# So a pull that has passed this many layers is made stronger.
cdef Index LONG_MOVE = 3
cdef double OVERSHOOT = 1.5


cdef inline bint takes_pull(Entries matrix, const signed char* places, Index k, int side) noexcept nogil:
    """Whether entry k ties a node that has left this side to one that is still held there."""
    cdef int place = places[matrix.indices[k]]
    return matrix.values[k] < 0 and (place == side or place == FIXED)


cdef void hand_on(Entries matrix, const signed char* places, Index i, double* f, double share) noexcept nogil:
    cdef Index k
    cdef int side = ON_LOWER if f[i] < 0 else ON_UPPER
    cdef double total = 0
    for k in range(matrix.starts[i], matrix.starts[i + 1]):
        total += matrix.values[k] if takes_pull(matrix, places, k, side) else 0.0
    for k in range(matrix.starts[i], matrix.starts[i + 1] if total < 0 else 0):
        if takes_pull(matrix, places, k, side):
            f[matrix.indices[k]] += share * f[i] * (matrix.values[k] / total)


cdef inline bint pulls(const signed char* places, const double* f, Index i) noexcept nogil:
    return places[i] * f[i] < 0 and places[i] != FIXED


cdef void release(Entries matrix, signed char* places, double* f, double share, int* queue) noexcept nogil:
    """Free the variables that pull on their bounds, layer by layer. Each hands on this share of its pull.

    f is overwritten, and `queue` has room for every variable.
    """
    cdef Index i, j, k, at, layer_end, done = 0, found = 0, layers = 0
    for i in range(matrix.rows):
        if pulls(places, f, i):
            places[i], queue[found] = FREE, i
            found += 1
    while done < found and share > 0:
        layer_end = found
        for at in range(done, layer_end):
            hand_on(matrix, places, queue[at], f, OVERSHOOT * share if layers == LONG_MOVE else share)
        for at in range(done, layer_end):
            for k in range(matrix.starts[queue[at]], matrix.starts[queue[at] + 1]):
                j = matrix.indices[k]
                if pulls(places, f, j):
                    places[j], queue[found] = FREE, j
                    found += 1
        done, layers = layer_end, layers + 1
