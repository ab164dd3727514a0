"""Equilibration of the Newton system, so that units do not matter.

Newton's steps do not depend on diagonal scaling, so no matrix is rescaled. Only what is compared across
variables needs the weights: regularisation, norms and first guesses.

The scales come from Ruiz, "A scaling algorithm to equilibrate both rows and columns norms in matrices"
(2001), which divides each row and column by the square root of its norm, again and again.

The tail of a cone, and a ball, must keep one scale for all their variables, or their shape would change. A
cone's head has the scale that makes its slope one. Only a slope above one may stay, since such a cone hardly
restrains its tail.
"""

from cpython.object cimport PyObject, PyTypeObject
from libc.math cimport INFINITY, fabs, isfinite, sqrt
from libc.stdint cimport int64_t

from fastvi._core.base cimport Index, clip, from_ordered_bits, is_remote, magnitude_bits
from fastvi._core.sets.basic cimport Box, Set
from fastvi._core.sets.cones cimport BoxWithCones
from fastvi._core.sets.groups cimport Group, count_groups, group_of
from fastvi._core.vectors cimport clear, dot, fill, norm_2, rescale

cdef Index MOST_PASSES = 12  # The iteration converges quickly, and the weights need only be rough.
cdef double EVEN = 8  # It stops once the scaled sums lie within this factor of each other.
# Most patterns allow no equal sums. Once the spread stops falling, more passes only drive scales apart.
cdef double SLOW = 0.6
cdef double UNEVEN = 1e3  # This spread in J shows the user's units to be no good start.
cdef double TIED = 1.01  # A head and a tail count as tied within this factor, which allows for rounding.
cdef double NOISE = 1e-10  # Data this small beside the rest are taken for rounding error.
cdef double HUGE = 1e14  # A scaled limit this large is taken for no limit.
cdef double LEAST_WEIGHT = 1e-300, MOST_WEIGHT = 1e300  # Beyond these, a weight or its inverse may overflow.

# This adds up the squares of the limits that keep x from zero, and the logarithms of those that leave it
# room. `forcing` and `roomy` count the two kinds, and room below `floor` is ignored.
cdef struct Limits:
    double squares, forcing, logarithms, roomy, floor


cdef inline double unless_remote(double limit) noexcept nogil:
    """Return infinity for a remote limit, which scaling might otherwise bring below HUGE."""
    return INFINITY if is_remote(limit) else limit


cdef inline void count_limit(Limits* limits, double room) noexcept nogil:
    if room < 0:
        limits.squares += room * room
        limits.forcing += 1
    elif limits.floor < room < HUGE:
        limits.logarithms += <double>magnitude_bits(room)  # A bit pattern is about a logarithm.
        limits.roomy += 1


cdef inline PyObject* box_in(Set domain) noexcept nogil:
    """Return the Box that holds the set's bounds, or NULL."""
    if (<PyObject*>domain).ob_type == <PyTypeObject*>BoxWithCones:
        return <PyObject*>(<BoxWithCones>domain).box
    return <PyObject*>domain if (<PyObject*>domain).ob_type == <PyTypeObject*>Box else NULL


cdef void choose_heads(Set domain, const double* f, double* scales, const double* sums) noexcept nogil:
    """A slope may be only a matter of the head's units. Follow it as far as the head's own data agree."""
    cdef Index turn, i, k
    cdef double head, tail, ratio, usual = 1, heads = 0, tails = 0, own, tied
    cdef Group group
    for turn in range(2):  # The first pass finds the usual ratio, for cones that have no data to go by.
        for k in range(count_groups(domain)):
            group, tail = group_of(domain, k), 0
            if not (group.is_cone and group.size) or group.slope == 1:
                continue
            own, tied = scales[group.start], scales[group.first] / group.slope
            for i in range(group.first, group.end):
                tail = max(tail, scales[i] * (sums[i] + fabs(f[i])))
            head = own * (sums[group.start] + fabs(f[group.start]))
            ratio, heads, tails = tail / head if head > 0 and tail > 0 else usual, heads + head, tails + tail
            if turn:
                scales[group.start] = clip(own * ratio, min(own, tied), max(own, tied))
        usual = tails / heads if heads > 0 and tails > 0 else 1.0


cdef void tie_scales(Set domain, double* scales) noexcept nogil:
    """Lower the scales within each group until they agree."""
    cdef Index i, k
    cdef double tail
    cdef Group group
    for k in range(count_groups(domain)):
        group = group_of(domain, k)
        tail = group.slope * scales[group.start] if group.is_cone else INFINITY
        for i in range(group.first, group.first + group.size):
            tail = min(tail, scales[i])
        fill(scales + group.first, tail, group.size)
        if group.is_cone and group.size:
            scales[group.start] = min(scales[group.start], tail / min(group.slope, 1.0))


cdef void tie_sums(Set domain, const double* scales, double* sums) noexcept nogil:
    """Give the columns whose scales must move together the largest of their scaled sums."""
    cdef Index i, k
    cdef double head, tail
    cdef Group group
    for k in range(count_groups(domain)):
        group, tail = group_of(domain, k), 0
        if group.size == 0:
            continue
        for i in range(group.first, group.end):
            tail = max(tail, scales[i] * sums[i])
        if group.is_cone:
            head = scales[group.start] * sums[group.start]
            if tail == 0 or TIED * scales[group.first] >= group.slope * scales[group.start]:
                tail = max(head, tail)
            if head == 0 or TIED * scales[group.start] >= scales[group.first]:
                head = max(head, tail)
            sums[group.start] = head / scales[group.start]
        fill(sums + group.first, tail / scales[group.first], group.size)


cdef void add_costs(const double* f, const double* scales, double* sums, Index n) noexcept nogil:
    """Count f as one more row, whose typical scaled entry is that of a typical column's sum.

    Otherwise a cone with a single weak coefficient would get a vast scale, and with it a vast force.
    """
    cdef Index _, i, count = 0
    cdef double ratio, logarithms, typical = 0
    for _ in range(2):  # The second mean is that of the larger half, so that noise in f does not count.
        logarithms, count = 0, 0
        for i in range(n):
            ratio = fabs(f[i]) / sums[i]
            if typical < TIED * ratio < INFINITY:
                logarithms, count = logarithms + <double>magnitude_bits(ratio), count + 1
        typical = from_ordered_bits(<int64_t>(logarithms / count)) if count else INFINITY
    for i in range(n):
        sums[i] = max(sums[i], fabs(f[i]) / typical)


cdef double primal_size(Model model, const double* scales) noexcept nogil:
    """Return the size that the rows and bounds suggest for the equilibrated x, or zero if they give none."""
    cdef double zero = 0
    cdef Index i, n = model.n, stride = 0
    cdef const double* lower = &zero
    cdef const double* upper = &zero
    cdef PyObject* box = box_in(model.domain)
    cdef Group group
    if box != NULL:
        lower, upper, stride = &(<Box>box).lower[0], &(<Box>box).upper[0], not (<Box>box).uniform
    cdef Limits limits = Limits(0, 0, 0, 0, 0)
    cdef double value, largest = 0
    for i in range(n if stride or 0 < fabs(lower[0]) < INFINITY or 0 < fabs(upper[0]) < INFINITY else 0):
        count_limit(&limits, unless_remote(-lower[i * stride]) / scales[i])
        count_limit(&limits, unless_remote(upper[i * stride]) / scales[i])
    for i in range(count_groups(model.domain)):
        group = group_of(model.domain, i)
        if group.size and not group.is_cone:
            count_limit(&limits, unless_remote(group.radius) / scales[group.first])
    if limits.roomy:
        largest = from_ordered_bits(<int64_t>(limits.logarithms / limits.roomy))
    for i in range(model.m):
        value = fabs(model.rhs[i] if i < model.m_eq else unless_remote(model.rhs[i])) * scales[n + i]
        largest = max(largest, value if value < HUGE else 0.0)
    limits.floor = NOISE * largest
    for i in range(model.m):
        value = (model.rhs[i] if i < model.m_eq else unless_remote(model.rhs[i])) * scales[n + i]
        if fabs(value) > limits.floor:
            count_limit(&limits, -fabs(value) if i < model.m_eq else value)
    cdef double forced = sqrt(limits.squares / limits.forcing) if limits.forcing else 0.0
    cdef double room = from_ordered_bits(<int64_t>(limits.logarithms / limits.roomy)) if limits.roomy else 0.0
    return max(forced, sqrt(forced) * sqrt(room)) if forced > NOISE * room else room


cdef void improve(double* scales, const double* sums, Index n) noexcept nogil:
    """Make one step of Ruiz's iteration."""
    cdef Index i
    for i in range(n):
        if scales[i] * sums[i] > 0:
            scales[i] /= sqrt(scales[i] * sums[i])


cdef void centre(const double* scales, double* sums, Index n) noexcept nogil:
    """Bring the scaled sums' mean to one: unless K is square, its rows and columns cannot both add to one."""
    cdef double total = dot(scales, sums, n)
    if total > 0:
        rescale(sums, n / total, sums, n)


cdef double spread_of(const double* scales, const double* sums, Index n) noexcept nogil:
    cdef Index i
    cdef double scaled, least = INFINITY, most = 0
    for i in range(n):
        scaled = scales[i] * sums[i]
        least, most = min(least, scaled if scaled > 0 else INFINITY), max(most, scaled)
    return most / least


cdef void add_up_jacobian(Matrix transposed, const double* columns, double* sums) noexcept nogil:
    clear(sums, transposed.rows)
    transposed.add_magnitude(False, columns, sums)
    transposed.add_magnitude(True, columns, sums)


cdef void normalise_rows(Model model, const double* columns, double* rows, double empty) noexcept nogil:
    cdef Index i
    clear(rows, model.m)
    model.add_row_magnitudes(columns, rows)
    for i in range(model.m):
        rows[i] = 1 / rows[i] if rows[i] > 0 else empty


cdef void follow_jacobian(Matrix transposed, Model model, double* columns, double* sums) noexcept nogil:
    """Take the units from J alone. Together with the rows, the iteration would hardly leave a bad start."""
    cdef Index _, i, count = 0, n = model.n
    cdef double last, spread = spread_of(columns, sums, n), logarithms = 0
    for i in range(n):
        columns[i] = 1 / sqrt(sums[i]) if sums[i] > 0 else 0.0
    for _ in range(MOST_PASSES):
        add_up_jacobian(transposed, columns, sums)
        last, spread = spread, spread_of(columns, sums, n)
        if spread <= EVEN / 2 or spread > SLOW * last:
            break
        improve(columns, sums, n)
    for i in range(n):
        logarithms += <double>magnitude_bits(columns[i])
        count += columns[i] > 0
    normalise_rows(model, columns, columns + n, 0.0)
    clear(sums, n)
    model.add_column_magnitudes(columns + n, sums)
    for i in range(n):
        if columns[i] == 0:
            columns[i] = 1 / sums[i] if sums[i] > 0 else from_ordered_bits(<int64_t>(logarithms / count))
    add_up_jacobian(transposed, columns, sums)


cdef void ignore_fixed(Model model, double* scales, double* sums) noexcept nogil:
    """A fixed variable is no unknown, so its big M must not make the rest of its row look like nothing."""
    cdef Index i, fixed = 0, n = model.n
    cdef PyObject* box = box_in(model.domain)
    if model.m == 0 or box == NULL or (<Box>box).uniform:
        return
    for i in range(n):
        sums[i] = scales[i] if (<Box>box).lower[i] < (<Box>box).upper[i] else 0.0
        fixed += sums[i] == 0
    if fixed:
        clear(sums + n, model.m)
        model.add_row_magnitudes(sums, sums + n)
        for i in range(n, n + model.m):
            if 0 < UNEVEN * scales[i] * sums[i] < 1:
                scales[i] = 1 / sums[i]


cdef double equilibrate(
    Matrix transposed, Model model, const double* f, double* weights, double* sums
) noexcept nogil:
    """Set the weights of the model's rows and of a Jacobian, given a value of f. `sums` is scratch for n + m.

    Returns the size that the data suggest for sqrt(weights) * x.
    """
    cdef Index k, i, n = model.n, m = model.m
    cdef double* columns = weights
    cdef double* rows = columns + n
    cdef double last, spread = INFINITY
    fill(columns, 1.0, n)
    add_up_jacobian(transposed, columns, sums)
    if spread_of(columns, sums, n) > UNEVEN:
        follow_jacobian(transposed, model, columns, sums)
    if count_groups(model.domain):
        fill(rows, 1.0, m)
        model.add_column_magnitudes(rows, sums)
        choose_heads(model.domain, f, columns, sums)
        tie_scales(model.domain, columns)
        add_up_jacobian(transposed, columns, sums)
    cdef double slope = dot(sums, columns, n) / (2 * n)
    normalise_rows(model, columns, rows, 1.0)
    for k in range(MOST_PASSES):
        if k:
            add_up_jacobian(transposed, columns, sums)
        if slope > 0:
            rescale(sums, 0.5 / slope, sums, n)
        clear(sums + n, m)
        model.add_column_magnitudes(rows, sums)
        model.add_row_magnitudes(columns, sums + n)
        centre(rows, sums + n, m)
        if count_groups(model.domain):
            add_costs(f, columns, sums, n)
            tie_sums(model.domain, columns, sums)
        last, spread = spread, max(spread_of(columns, sums, n), spread_of(rows, sums + n, m))
        if spread > SLOW * last:
            break
        improve(weights, sums, n + m)
        tie_scales(model.domain, columns)
        if spread <= EVEN:
            break
    ignore_fixed(model, weights, sums)

    # The ratio of the multipliers' size to x's: J's slope, or f's size over what the constraints allow x.
    for i in range(n):
        sums[i] = f[i] * columns[i]
    cdef double size = primal_size(model, columns), force = norm_2(sums, n) / sqrt(n)
    cdef double ratio = max(slope, force / size) if size > 0 else slope if slope > 0 else force
    if not (ratio > 0 and isfinite(ratio)):
        ratio = 1
    for i in range(n + m):
        weights[i] = (ratio if i < n else 1 / ratio) / (weights[i] * weights[i])
        if not LEAST_WEIGHT < weights[i] < MOST_WEIGHT:
            weights[i] = 1
    return size * sqrt(ratio) if size > 0 else force / sqrt(ratio)
