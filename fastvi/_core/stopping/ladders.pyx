"""A limit on how far the data's reach may be stretched, as it spreads from equation to equation.

In x1 - x2 = 1 the constant is visible beside x1 = 1e7, and in x3 - x4 = x1 that is visible beside x3 = 1e14.
Yet the constant is lost there, and so is any contradiction of its size. Newton's method climbs such a ladder
where zero is a defective eigenvalue.

A *rung* is a pass in which some drive is a small share of its equation's terms. It is *loose* if the driven
equations have more variables than they can determine, as above: they then hold at any size, and do not
account for this one. The product of the loose rungs' shares must stay clear of the error. Honest problems
escape that limit:

- A stiff system has a rung at each time step, but the equations of a step determine it, so none is loose.
- A load is about 1 / k**2 of the terms on a mesh of k points, and 1 / k**4 on a beam. So much is no rung.
- It holds only for a point that has *outgrown* its data: where the first loose rung begins, the largest
  drive is lost in the largest terms.
"""

cdef double MARGIN = 1e3  # over the error, for data to account for a point through other unknowns
cdef double DIRECT_MARGIN = 10  # enough if they act on it themselves and none is lost, as on a stiff spring
STRONG = 1e-2  # A drive with this share of the terms is no rung, however few the equations,
cdef double WHOLE = 0.999  # and with this share it leaves nothing to float.
cdef double MESH = 0.1  # times 1 / k**2; a load's share on a mesh whose coefficients are uneven


cdef Ladder new_ladder(Equations equations, double error, double visible) noexcept nogil:
    """An error beyond rounding may be the contradiction itself, so it counts for more."""
    return Ladder(visible, error * max(error / equations.rounding(), 1.0), False, STRONG, 1.0, 1.0, 0)


cdef inline double clear_share(const Ladder* ladder, double margin) noexcept nogil:
    return min(margin * ladder.blur, ladder.visible)


cdef void survey_drives(Ladder* ladder, Equations equations, const double* drives) noexcept nogil:
    """Get ready for a pass with these drives."""
    cdef Index i
    cdef double largest_drive = 0, largest_terms = 0, count = 0
    cdef const double* terms = equations.terms
    if ladder.height == 1:
        for i in range(equations.size):
            if drives[i] < STRONG * terms[i]:
                largest_drive, largest_terms = max(largest_drive, drives[i]), max(largest_terms, terms[i])
                count += 1
        ladder.outgrown = largest_drive < clear_share(ladder, MARGIN) * largest_terms
        ladder.ordinary = min(MESH / max(count * count, 1.0), STRONG)
    cdef double least = least_drive(ladder)
    cdef double whole = WHOLE if equations.q != NULL else STRONG  # probes show terms only roughly
    ladder.weakest, ladder.pending = 1, 0
    for i in range(equations.size if ladder.outgrown else 0):
        if least * terms[i] <= drives[i] < whole * terms[i]:
            ladder.weakest, ladder.pending = min(ladder.weakest, drives[i] / terms[i]), ladder.pending + 1


cdef bint is_at_rung(const Ladder* ladder) noexcept nogil:
    return ladder.weakest < ladder.ordinary


cdef void climb(Ladder* ladder) noexcept nogil:
    """The pass has been a loose rung."""
    ladder.height *= ladder.weakest


cdef double least_drive(const Ladder* ladder) noexcept nogil:
    """Return the share of its terms from which an equation counts as driven."""
    return max(min(clear_share(ladder, MARGIN) / ladder.height, ladder.ordinary), ladder.visible)


cdef double least_work(const Ladder* ladder, double faintest) noexcept nogil:
    """Return the share of the floating unknowns' terms that the data's work on them must have.

    `faintest` is the least share of any force that acts on them.
    """
    cdef double least = clear_share(ladder, DIRECT_MARGIN)
    if ladder.height < 1 or faintest < least:
        least = clear_share(ladder, MARGIN) / ladder.height
    return min(least, ladder.ordinary * ladder.ordinary) if ladder.outgrown else 0.0
