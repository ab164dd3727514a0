"""Whether the data account for a point's size, or the point only looks right because it has run away.

x1 - x2 = 1 and x2 - x1 = 1 both hold to rounding at x = 1e17. Yet an equation far from the load on a mesh has
no visible constant either, so no test of one equation can tell the two apart. Instead, what the data explain
spreads from equation to equation:

- An equation is *driven* if its constant and the terms of anchored unknowns stand well clear of the error.
  The pressure of a curved set counts as such a term once it is visible in a driven equation.
- An unknown is *anchored* if the set holds it, or if it takes part in a driven equation. The others *float*.

What floats in the end passes if the data do visible work on it, as a load does on a finely divided beam, or
if no data act on it at all, so that it is a free choice among many solutions. ladders.pyx limits both the
spread and the work.

f anchors a variable only if its own equation is driven too, since x3 = x1 + 1e9 does not explain the size of
x1. That can leave floating a variable which another equation fixes, and which is no free choice but a datum.
Leaving it out also fakes a force in the equations that it balances. So a point that passes with something
floating, when the spread has ended, must pass again with such variables anchored.
"""

from cpython.object cimport PyObject, PyTypeObject
from libc.math cimport INFINITY, copysign, fabs, signbit

from fastvi._core.base cimport RUNNING, Index, Span, span
from fastvi._core.sets.basic cimport Box
from fastvi._core.stopping.equations cimport share
from fastvi._core.stopping.fringe cimport FALL
from fastvi._core.stopping.ladders cimport (
    Ladder, climb, is_at_rung, least_drive, least_work, new_ladder, survey_drives,
)
from fastvi._core.stopping.shortcuts cimport follow_strong_drives
from fastvi._core.vectors cimport clear, copy, fill, noise

cdef double CLEAR = 1e7  # how far a drive must stand above the error, so that it is met to seven digits
cdef double ALWAYS_CLEAR = 1e-3  # a share of the terms that is enough, whatever the error
cdef double UNBALANCED = 0.1  # the most work that the residuals may do, beside the data's; a runaway's do all
cdef double SHRINK = 2.0 ** -7  # the relative move that shows how f depends on the floating variables
cdef double HALF = 0.5  # a longer one, which commutes with rounding in any binary precision
cdef double BLOCKED = 0.25  # the set has stopped a move of which it leaves less than this share
cdef double FAINT = 1e-4  # a response that single precision within f could fake, beside the terms
cdef double LEEWAY = 4  # on the error, where the same equations are balanced in another way
cdef Index FIRST_PASSES = 3  # before any work is counted, since an unrelated part's could hide a runaway's
cdef Index MOST_CUTS = 64  # in the search among a callable's variables; each costs two evaluations

cdef enum Group:  # of the floating variables
    FLOATING  # all of them
    SELF_DRIVEN  # those whose own equation is driven
    GROWN  # those that are huge

cdef enum Verdict:
    UNEXPLAINED
    EXPLAINED
    PROVISIONAL  # explained, unless a variable that floats is really a datum


cdef inline double lost_in_response(Equations equations, double shrink) noexcept nogil:
    """The rounding error of `respond`, beside the terms."""
    return 4 * equations.model.f.precision / shrink if equations.q == NULL else 0.0


cdef bint respond(
    Equations equations, const Point* point, const double* base, double shrink, Index mixed
) noexcept nogil:
    """Into the second spare vector, a callable f as it would be, if linear, without the floating variables.

    Unless the seed `mixed` is zero, the anchored variables move too, at random, so that their terms show even
    if they cancel.
    """
    cdef Index i, n = equations.model.n
    cdef double* moved = equations.residuals
    cdef double* out = equations.spare[1]
    equations.model.domain.magnitudes(base, moved)
    for i in range(n):
        moved[i] = noise(i, mixed) * moved[i] + fabs(noise(i, mixed)) * equations.least if mixed else 0.0
        moved[i] = point.x[i] - shrink * (point.x[i] - base[i]) + SHRINK * moved[i]
    if mixed:  # a variable that the set stops goes the other way
        equations.model.domain.project(moved, out, span(0, n))
        for i in range(n):
            if base[i] == point.x[i] and fabs(out[i] - base[i]) < BLOCKED * fabs(moved[i] - base[i]):
                moved[i] = 2 * base[i] - moved[i]
    equations.model.domain.project(moved, moved, span(0, n))
    if equations.model.f.evaluate(moved, out) != RUNNING:
        return False
    for i in range(n):
        out[i] = point.fx[i] + (out[i] - point.fx[i]) / shrink
    return True


cdef void probe_drives(
    Equations equations, const Point* point, const double* base, Index seed
) noexcept nogil:
    """Those of a callable. A faint response may be f's own noise, which a move by half does not stir up."""
    cdef Index i, attempt, n = equations.model.n
    cdef double shrink
    cdef double* drives = equations.spare[1]
    cdef bint faint = False
    for attempt in range(2):
        shrink = HALF if attempt else SHRINK
        if not respond(equations, point, base, shrink, seed):
            fill(drives, INFINITY, n)  # an f that has no value there is certainly not flat along the way
            return
        for i in range(n):
            drives[i] = max(fabs(drives[i]) - lost_in_response(equations, shrink) * equations.terms[i], 0.0)
            faint |= 0 < drives[i] < FAINT * equations.terms[i]
        if not faint:
            return


cdef double* find_drives(
    Equations equations, const Point* point, const double* base, Index seed=1
) noexcept nogil:
    """The size of each equation's constant and anchored terms. `base` is the point without what floats."""
    cdef Index i, n = equations.model.n
    cdef double* drives = equations.spare[1]
    cdef double* sizes = equations.residuals
    if equations.q == NULL:
        probe_drives(equations, point, base, seed)
    for i in range(n if equations.q == NULL else 0, equations.size):
        drives[i] = equations.datum(i)
    equations.model.domain.magnitudes(base, sizes)
    for i in range(equations.size):
        sizes[i] = sizes[i] + equations.least if i < n else fabs(base[i])
    equations.add_terms(sizes, drives)
    return drives


cdef inline void declare_driven(Equations equations, Index i) noexcept nogil:
    """Any drive at all is visible beside negative terms."""
    equations.terms[i] = -fabs(equations.terms[i])


cdef void find_slopes(Equations equations, const Point* point, double visible) noexcept nogil:
    """A penalty's slopes are data too."""
    cdef Index i, n = equations.model.n
    cdef double* slopes = equations.spare[1]
    for i in range(n):
        slopes[i], equations.residuals[i] = 0, fabs(equations.terms[i])
    equations.model.domain.imbalance(point.x, slopes, equations.residuals, equations.spare[0])
    for i in range(n):
        if fabs(slopes[i]) >= visible * equations.terms[i]:
            declare_driven(equations, i)


cdef Index anchor_held(Equations equations, const Point* point, double* base) noexcept nogil:
    """Anchor the floating variables that the set keeps from growing or shrinking, and count them."""
    cdef Index i, side, count = 0, n = equations.model.n
    cdef double factor
    cdef double* moved = equations.residuals
    for side in range(2):
        factor = 1 + (SHRINK if side else -SHRINK)
        for i in range(n):
            moved[i] = point.x[i] if base[i] == point.x[i] else factor * point.x[i]
        equations.model.domain.project(moved, moved, span(0, n))
        for i in range(n):
            if base[i] != point.x[i]:
                if fabs(moved[i] - factor * point.x[i]) > ALWAYS_CLEAR * SHRINK * fabs(point.x[i]):
                    base[i] = point.x[i]
                    count += 1
    return count


cdef void add_pressure(Equations equations, const Point* point, double* drives, double least) noexcept nogil:
    """Add the set's own force to the drives, where a driven equation accounts for it.

    The surface of a cone or a ball presses on all its variables with one force, which links their equations
    as a multiplier would.
    """
    cdef Index i, n = equations.model.n
    cdef bint pressed, explains
    cdef double* forces = equations.residuals
    equations.model.equations(point, forces)
    for i in range(n):
        pressed = fabs(forces[i]) > least * fabs(equations.terms[i])
        explains = pressed and point.x[i] != 0 and drives[i] >= least * equations.terms[i]
        forces[i] = -fabs(forces[i]) if explains else 0.0
        drives[i] = copysign(drives[i], -1.0 if pressed else 1.0)  # the sign bit marks it
    equations.model.domain.level(forces)
    for i in range(n):
        drives[i] = -(drives[i] + forces[i]) if signbit(drives[i]) else drives[i]


cdef Index anchor_visible(
    Equations equations, const Point* point, double* base, double visible
) noexcept nogil:
    """Anchor each unknown whose terms are visible in driven equations, and count them."""
    cdef Index i, count = 0
    cdef const double* influence = equations.residuals
    for i in range(equations.size):
        if base[i] != point.x[i] and influence[i] * fabs(point.x[i]) >= visible:
            base[i] = point.x[i]
            count += 1
    return count


cdef inline bint has_driven_equation(Equations equations, Index i) noexcept nogil:
    """From here to `spread`, the second spare vector holds weights, which are zero unless driven."""
    return equations.spare[1][equations.model.own_equation(i)] != 0


cdef inline bint is_among(
    Equations equations, const Point* point, const double* base, Index i, Group group
) noexcept nogil:
    if base[i] == point.x[i]:
        return False
    if group == GROWN:
        return fabs(point.x[i]) > equations.grown
    return group == FLOATING or has_driven_equation(equations, i)


cdef bint is_felt(
    Equations equations, const Point* point, const double* base, double visible, Group group, Span part
) noexcept nogil:
    """Whether any driven equation of a callable responds to the variables of a group that lie in `part`."""
    cdef Index i, n = equations.model.n
    cdef bint any_moved = False
    cdef double* moved = equations.residuals
    copy(point.x, moved, n)
    for i in range(part.start, part.start + part.size):
        if is_among(equations, point, base, i, group):
            moved[i], any_moved = point.x[i] * (1 - SHRINK * fabs(noise(i, 2))), True
    if not any_moved:
        return False
    equations.model.domain.project(moved, moved, span(0, n))
    if equations.model.f.evaluate(moved, equations.probed) != RUNNING:
        return True
    for i in range(n):
        if fabs(equations.probed[i] - point.fx[i]) * equations.spare[1][i] >= SHRINK * visible:
            return True
    return False


cdef Index anchor_felt(
    Equations equations, const Point* point, double* base, double visible, Group group, Span part, Index* cuts
) noexcept nogil:
    """Find those variables by bisection, anchor them and count them. Without `cuts`, take whole parts."""
    cdef Index i, count = 0, half = part.size // 2
    if not is_felt(equations, point, base, visible, group, part):
        return 0
    if half and cuts[0]:
        cuts[0] -= 1
        count = anchor_felt(equations, point, base, visible, group, span(part.start, half), cuts)
        part = span(part.start + half, part.size - half)
        return count + anchor_felt(equations, point, base, visible, group, part, cuts)
    for i in range(part.start, part.start + part.size):
        if is_among(equations, point, base, i, group):
            base[i] = point.x[i]
            count += 1
    return count


cdef Index anchor_within_callable(
    Equations equations, const Point* point, double* base, const Ladder* ladder, Group group, Index* cuts
) noexcept nogil:
    """A callable's equation is taken to contain its own variable, but that is checked where it matters."""
    cdef Index i, count = 0
    cdef Span whole = span(0, equations.model.n)
    if group == FLOATING or ladder.outgrown:
        return anchor_felt(equations, point, base, ladder.visible, group, whole, cuts)
    cdef bint trusted = is_felt(equations, point, base, ladder.visible, GROWN, whole)
    for i in range(equations.model.n):
        if is_among(equations, point, base, i, group) and (trusted or fabs(point.x[i]) <= equations.grown):
            base[i] = point.x[i]
            count += 1
    return count


cdef bint leaves_any_floating(
    Equations equations, const Point* point, const double* base, double visible
) noexcept nogil:
    """Whether a variable still floats that is visible in the driven equations."""
    cdef Index i
    cdef const double* influence = equations.residuals
    if equations.q == NULL:
        return is_felt(equations, point, base, visible, FLOATING, span(0, equations.model.n))
    for i in range(equations.model.n):
        if base[i] != point.x[i] and influence[i] * fabs(point.x[i]) >= visible:
            return True
    return False


cdef Index spread(
    Equations equations, const Point* point, double* base, Ladder* ladder, Group group, Index* cuts,
    Index seed,
) noexcept nogil:
    """One pass, in which f may anchor the variables of `group`.

    Each pass probes a callable with its own seed. In single precision, the terms of one equation in a
    thousand cancel by chance, and would do so again under the same probe.

    Returns how many unknowns it has anchored, or -1 if every equation is driven.
    """
    cdef Index i, count = 0
    cdef bint driven, all_driven = True
    cdef double* weights = find_drives(equations, point, base, seed)
    cdef double* influence = equations.residuals
    cdef bint couples = (<PyObject*>equations.model.domain).ob_type != <PyTypeObject*>Box
    if couples:
        add_pressure(equations, point, weights, least_drive(ladder))
    survey_drives(ladder, equations, weights)
    cdef double least = least_drive(ladder)
    for i in range(equations.size):
        driven = weights[i] >= least * equations.terms[i]
        all_driven &= driven
        weights[i] = 1 / fabs(equations.terms[i]) if driven and equations.terms[i] != 0 else 0.0
    if all_driven:
        return -1
    if equations.q == NULL:
        count = anchor_within_callable(equations, point, base, ladder, group, cuts)
    clear(influence, equations.size)
    equations.add_influence_in_rows(weights, influence)
    count += anchor_visible(equations, point, base, ladder.visible)
    if equations.q != NULL:
        equations.add_influence_in_f(weights, influence)
        for i in range(equations.model.n):
            if influence[i] * fabs(point.x[i]) >= ladder.visible:
                if is_among(equations, point, base, i, group):
                    base[i] = point.x[i]
                    count += 1
    if count and is_at_rung(ladder):
        if count > ladder.pending or leaves_any_floating(equations, point, base, ladder.visible):
            climb(ladder)
    return anchor_held(equations, point, base) if couples and not count else count


cdef bint values_at_base(Equations equations, const Point* point, double* base, bint exact) noexcept nogil:
    """Into the second spare vector, the equations' values without what floats. False if f has none."""
    cdef Point at = Point(base, base + equations.model.n, NULL, equations.spare[1])
    at.z = at.y + equations.model.m_eq
    if equations.q == NULL and not exact:
        if not respond(equations, point, base, HALF, 0):
            return False
    else:
        if equations.q == NULL:
            equations.model.domain.project(base, base, span(0, equations.model.n))
        if equations.model.evaluate(&at) != RUNNING:
            return False
    equations.model.equations(&at, at.fx)
    return True


cdef bint data_do_work(
    Equations equations, const Point* point, double* base, const Ladder* ladder, double error
) noexcept nogil:
    """Along a runaway nothing resists the data, so the residuals do as much work as they do.

    Forces that push against each other might hide the part that nothing resists, and must be clearer.
    """
    cdef Index i, own, count = 0, n = equations.model.n
    cdef double force, work = 0, gross = 0, along = 0, against = 0, faintest = 1
    cdef double lost = lost_in_response(equations, HALF)
    cdef double grown = 0 if ladder.outgrown else equations.grown
    if not values_at_base(equations, point, base, False):
        return False
    for i in range(equations.size):
        own = equations.model.own_equation(i)
        if base[i] != point.x[i] and equations.terms[own] > 0:
            force = equations.model.own_sign(i) * equations.spare[1][own]
            force *= 1 if (point.x[i] > 0) == (i < n + equations.model.m_eq) else -1
            if fabs(point.x[i]) > grown and fabs(force) > ALWAYS_CLEAR * equations.terms[own]:
                return False  # so clear a force would have anchored it, if the equation contained it
            work += fabs(point.x[i]) * force
            gross += fabs(point.x[i]) * equations.terms[own]
            along += max(-force, 0.0) / equations.terms[own]
            against += max(force, 0.0) / equations.terms[own]
            if fabs(force) > lost * equations.terms[own]:
                faintest = min(faintest, fabs(force) / equations.terms[own])
            count += 1
    if fabs(work) < least_work(ladder, faintest) * gross:
        return False
    cdef bint one_way = min(along, against) <= lost * count
    error += lost
    if one_way and error * count <= UNBALANCED * max(along, against):
        return 0 < error * gross <= UNBALANCED * fabs(work)
    return 0 < min(CLEAR * error, ALWAYS_CLEAR) * gross <= fabs(work)


cdef void drop_slack(Equations equations, const Point* point, double visible) noexcept nogil:
    """Clear the terms of each equation that the set would still balance if it were visibly changed."""
    cdef Index i, n = equations.model.n
    cdef double* values = equations.residuals
    cdef double* terms = equations.terms
    cdef double change
    equations.model.equations(point, values)
    for i in range(equations.size):
        terms[i] = terms[i] if terms[i] > 0 else 0.0
        change = visible * terms[i] * fabs(noise(i, 0))
        if i < n and point.x[i] == 0 and values[i] < -change:  # on an upper bound, or else in a simplex
            values[i] -= change
        elif values[i] > -INFINITY:
            values[i] -= copysign(change, values[i] if i < n else -1.0)
    equations.balance(point, values, terms, equations.spare[1])
    for i in range(equations.size):
        terms[i] = 0 if values[i] == 0 else terms[i]


cdef bint no_data_are_hidden(
    Equations equations, const Point* point, double* base, const Ladder* ladder, double error
) noexcept nogil:
    """Whether the test is still passed if what floats is left out of the equations that are not driven."""
    cdef Index i
    cdef bint any_in_doubt = False
    cdef double least = least_drive(ladder)
    drop_slack(equations, point, ladder.visible)
    cdef double* drives = find_drives(equations, point, base)
    cdef double* terms = equations.terms
    for i in range(equations.size):
        if drives[i] < least * terms[i]:
            terms[i], any_in_doubt = -drives[i], True  # the sign bit marks it
    if not any_in_doubt:
        return True
    if not values_at_base(equations, point, base, True):
        return False
    cdef double* values = equations.spare[1]
    equations.model.equations(point, equations.residuals)
    error = LEEWAY * max(error, equations.rounding())
    for i in range(equations.size):
        if not signbit(terms[i]):
            values[i] = equations.residuals[i]
            terms[i] = terms[i] or fabs(values[i]) / (error * ALWAYS_CLEAR)  # an excused one cannot fail
        terms[i] = fabs(terms[i])
    equations.balance(point, values, terms, equations.residuals)
    for i in range(equations.size):
        if share(values[i], terms[i]) > error:
            return False
    return True


cdef bint floats(Equations equations, const Point* point, const double* base) noexcept nogil:
    """Whether anything does. If not, every equation is driven, whatever a probe has shown."""
    cdef Index i
    for i in range(equations.size):
        if base[i] != point.x[i]:
            return True
    return False


cdef Verdict explain(Equations equations, const Point* point, bint fringed, Group group) noexcept nogil:
    """Spread what the data explain as far as it goes, and judge what floats. `group` is as for `spread`."""
    cdef Index i, passes = 0, count, next_work = FIRST_PASSES, cuts = MOST_CUTS
    cdef double own, error = equations.model.f.precision
    cdef double* base = equations.spare[0]
    equations.ensure(point)
    equations.discard_assessment()
    error = max(error, 0.0 if fringed else equations.error)
    for i in range(equations.size if fringed else 0):
        own = share(equations.residuals[i], equations.terms[i])
        if own > FALL:  # such unknowns are too small to anchor anything else
            declare_driven(equations, i)
        else:
            error = max(error, own)
    cdef double visible = min(CLEAR * error, ALWAYS_CLEAR)
    for i in range(equations.size):
        if not equations.datum(i) >= visible * equations.terms[i]:
            break
    else:
        return EXPLAINED
    cdef Ladder ladder = new_ladder(equations, error, visible)
    find_slopes(equations, point, visible)
    clear(base, equations.size)
    anchor_held(equations, point, base)
    while passes < FIRST_PASSES or not equations.model.control.poll():
        count, passes = spread(equations, point, base, &ladder, group, &cuts, passes + 1), passes + 1
        if count < 0 or (count == 0 and ladder.height == 1 and not floats(equations, point, base)):
            return EXPLAINED
        if count == 0 or passes == next_work:
            if data_do_work(equations, point, base, &ladder, error):
                return EXPLAINED if count else PROVISIONAL
            next_work *= 2
            if count:
                follow_strong_drives(equations, point, base, visible)
        if count == 0:
            return PROVISIONAL if no_data_are_hidden(equations, point, base, &ladder, error) else UNEXPLAINED
    return UNEXPLAINED


cdef bint is_anchored(Equations equations, const Point* point, bint fringed) noexcept nogil:
    """If not, the first spare vector is left holding the point without what floats.

    `fringed` says that equations which are far from holding have been excused as a fringe.
    """
    cdef Verdict verdict = explain(equations, point, fringed, SELF_DRIVEN)
    if verdict == PROVISIONAL:
        verdict = explain(equations, point, fringed, FLOATING)
    return verdict != UNEXPLAINED
