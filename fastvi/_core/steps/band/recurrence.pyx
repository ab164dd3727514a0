"""The kernels with which a sweep passes over a stretch of a tridiagonal matrix."""

from fastvi._core.base cimport vectorised


cdef inline void recur_one_way(
    const double* terms, const double* scales, const double* shares, double last, double* out, Index step,
    Index count,
) noexcept nogil:
    """Four entries follow from the last at once, so that only one in four waits for a multiplication."""
    cdef Index _, i = 0
    cdef double t0, t1, t2, t3, s0, s1, s2, s3, first, second
    for _ in range(count // 4):
        t0, t1, t2, t3 = terms[i], terms[i + step], terms[i + 2 * step], terms[i + 3 * step]
        if scales != NULL:
            t0, t1 = t0 * scales[i], t1 * scales[i + step]
            t2, t3 = t2 * scales[i + 2 * step], t3 * scales[i + 3 * step]
        s0, s1, s2, s3 = shares[i], shares[i + step], shares[i + 2 * step], shares[i + 3 * step]
        first = t0 - s0 * last
        second = t1 - s1 * first
        out[i], out[i + step], out[i + 2 * step] = first, second, t2 - s2 * second
        last = (t3 - s3 * t2 + s3 * s2 * (t1 - s1 * t0)) + s3 * s2 * (s1 * s0) * last
        out[i + 3 * step] = last
        i += 4 * step
    for _ in range(count % 4):
        last = out[i] = (terms[i] if scales == NULL else terms[i] * scales[i]) - shares[i] * last
        i += step


cdef vectorised recur_loop(
    const double* terms, const double* scales, const double* shares, double last, double* out, Index step,
    Index count,
) noexcept nogil:
    if step > 0 and scales == NULL:
        recur_one_way(terms, NULL, shares, last, out, 1, count)
    elif step > 0:
        recur_one_way(terms, scales, shares, last, out, 1, count)
    elif scales == NULL:
        recur_one_way(terms, NULL, shares, last, out, -1, count)
    else:
        recur_one_way(terms, scales, shares, last, out, -1, count)


cdef void recur(
    const double* terms, const double* scales, const double* shares, double last, double* out, Index step,
    Index count,
) noexcept nogil:
    """for i in 0, step, 2 step, ...: last = out[i] = terms[i] * scales[i] - shares[i] * last

    `step` is 1 or -1, and `scales` may be NULL for ones.
    """
    recur_loop(terms, scales, shares, last, out, step, count)


cdef vectorised outside_loop(
    const double* x, const double* lower, const double* upper, Index stride, Index count, Index* out
) noexcept nogil:
    cdef Index i, inside = 0
    if stride:
        for i in range(count):
            inside += (x[i] > lower[i]) & (x[i] < upper[i])
    else:
        for i in range(count):
            inside += (x[i] > lower[0]) & (x[i] < upper[0])
    out[0] = count - inside


cdef Index count_outside(
    const double* x, const double* lower, const double* upper, Index stride, Index count
) noexcept nogil:
    """Count the entries that are not strictly between their bounds. `stride` is 0 if all share one pair."""
    cdef Index outside
    outside_loop(x, lower, upper, stride, count, &outside)
    return outside


cdef vectorised resting_loop(
    const double* x, const double* lower, const double* upper, Index stride, char* out, Index count
) noexcept nogil:
    cdef Index i
    cdef double low = lower[0], high = upper[0]
    if stride:
        for i in range(count):
            out[i] = (x[i] <= lower[i]) | (x[i] >= upper[i])
    else:
        for i in range(count):
            out[i] = (x[i] <= low) | (x[i] >= high)


cdef void mark_resting(
    const double* x, const double* lower, const double* upper, Index stride, char* out, Index count
) noexcept nogil:
    """Write 1 for each entry that is on a bound, and 0 for the others."""
    resting_loop(x, lower, upper, stride, out, count)


cdef vectorised pulled_loop(
    const double* x, const double* f, const double* lower, const double* upper, Index stride, Index count,
    Index* out,
) noexcept nogil:
    cdef Index i, pulled = 0
    if stride:
        for i in range(count):
            pulled += ((f[i] < 0) & (x[i] < upper[i])) | ((f[i] > 0) & (x[i] > lower[i]))
    else:
        for i in range(count):
            pulled += ((f[i] < 0) & (x[i] < upper[0])) | ((f[i] > 0) & (x[i] > lower[0]))
    out[0] = pulled


cdef Index count_pulled(
    const double* x, const double* f, const double* lower, const double* upper, Index stride, Index count
) noexcept nogil:
    """Count the entries that have room to move against f."""
    cdef Index pulled
    pulled_loop(x, f, lower, upper, stride, count, &pulled)
    return pulled
