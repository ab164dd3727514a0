"""The Newton system of a set with cones and balls, each of which adds its `Curvature` to the Jacobian.

Another back-end factorises it, with a `BlockShift`. A small group has a dense block there. That of a large
group is a diagonal matrix D plus p p' - q q', and stays sparse at the price of two more unknowns, its border:

    [ D    p    q ]
    [ p'  -1      ]
    [ q'        1 ]

D - q q' is positive semidefinite, so this too can be eliminated in any order. See Domahidi, Chu and Boyd,
"ECOS: an SOCP solver for embedded systems" (2013). The borders follow the variables, unseen by callers.

Near a solution a block's eigenvalues lie so far apart that its entries lose the least of them. Products
therefore use the vectors themselves, which lets refinement regain what the factor lacks.
"""

cimport cython
from cpython.object cimport PyObject, PyTypeObject
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, copysign, fabs, sqrt
from libc.stdint cimport INT32_MAX

from fastvi._core.linalg.compressed cimport Compressed
from fastvi._core.matrices.loaded cimport LoadedMatrix
from fastvi._core.matrices.matrix cimport Matrix
from fastvi._core.matrices.mirrored cimport Mirrored
from fastvi._core.model.model cimport Model
from fastvi._core.sets.groups cimport count_groups, group_of
from fastvi._core.vectors cimport clear, copy, fill

cdef double RAISED = 1 + 8 * DBL_EPSILON  # on a block's diagonal, so that rounding leaves it semidefinite
FULL = 0.25  # A Jacobian with this share of nonzeros has a dense factor, whatever the blocks are.


cdef struct Plane:  # a block within the plane of the head and u
    double head, mixed, along, determinant


cdef inline Plane plane_of(const Curvature* c) noexcept nogil:
    cdef double area = c.stiff[0] * c.soft[1] - c.stiff[1] * c.soft[0]
    return Plane(
        c.stiff[0] * c.stiff[0] + c.soft[0] * c.soft[0], c.stiff[0] * c.stiff[1] + c.soft[0] * c.soft[1],
        c.stiff[1] * c.stiff[1] + c.soft[1] * c.soft[1], area * area,
    )


cdef Index count_borders(Set domain) noexcept nogil:
    """The extra unknowns that the large groups need."""
    cdef Index k, borders = 0
    for k in range(count_groups(domain)):
        borders += 2 * is_bordered(group_of(domain, k), 1)
    return borders


cdef bint lay_out_blocks(BlockShift shift, Set domain, Index borders, Workspace workspace) noexcept nogil:
    """Give the shift its pattern, and say whether there was room. Without `borders` all blocks are dense."""
    cdef Index _, i, j, k, size, line = 0, place = 0, border = domain.size, count = count_groups(domain)
    cdef Index entries = 0
    cdef Group group
    for k in range(count):
        group = group_of(domain, k)
        size = group.end - group.start
        entries += 5 * size + 2 if is_bordered(group, borders) else size * size
    if entries > INT32_MAX:
        return False
    cdef int* starts = <int*>workspace.claim((domain.size + borders) // 2 + 1)
    cdef int* indices = <int*>workspace.claim_uncleared(entries // 2 + 1)
    cdef double* values = workspace.claim(entries)
    if workspace.exhausted:
        return False
    for k in range(count):
        group = group_of(domain, k)
        for i in range(line, group.start):
            starts[i] = place
        for i in range(group.start, group.end):
            starts[i] = place
            if is_bordered(group, borders):
                indices[place], indices[place + 1], indices[place + 2] = i, border, border + 1
                place += 3
            else:
                for j in range(group.start, group.end):
                    indices[place] = j
                    place += 1
        line, border = group.end, border + 2 * is_bordered(group, borders)
    for i in range(line, domain.size):
        starts[i] = place
    line = domain.size
    for k in range(count):
        group = group_of(domain, k)
        for _ in range(2 * is_bordered(group, borders)):
            starts[line] = place
            for i in range(group.start, group.end):
                indices[place] = i
                place += 1
            indices[place] = line
            place, line = place + 1, line + 1
    starts[line] = place
    shift.rows, shift.entries = Compressed(line, starts, indices, values), values
    return True


cdef inline void write_dense(Group group, const Curvature* c, const double* u, double* out) noexcept nogil:
    cdef Index i, j, size = group.end - group.start
    cdef Plane plane = plane_of(c)
    cdef double share
    cdef double* row = out + group.is_cone * (size + 1)
    if group.size < group.end - group.first:
        clear(out, size * size)
    if group.is_cone:
        out[0] = RAISED * plane.head
        for i in range(group.size):
            out[i + 1] = out[(i + 1) * size] = plane.mixed * u[i]
    for i in range(group.size):
        share = plane.along - c.across
        for j in range(group.size):
            row[j] = share * (u[i] * u[j])
        row[i] = RAISED * (row[i] + c.across)
        row += size


cdef inline void write_bordered(
    Group group, const Curvature* c, const double* u, double* members, double* border
) noexcept nogil:
    """`members` are the group's own rows, and `border` the two rows of its border.

    Half of what the head has to spare goes into D, since its pivot may well come first.
    """
    cdef Index i, size = group.end - group.start
    cdef Plane plane = plane_of(c)
    cdef double spare = plane.determinant / (2 * plane.along) if plane.along > 0 else plane.head
    cdef double p_head = sqrt(plane.head - spare), p_along = plane.mixed / p_head if p_head > 0 else 0.0
    # What the tail lacks along u, beside `across` and p. Its sign decides that of q's diagonal entry.
    cdef double lack = (plane.determinant / (2 * p_head * p_head) if p_head > 0 else plane.along) - c.across
    cdef double q_along = sqrt(fabs(lack))
    if group.size < group.end - group.first:
        clear(members, 3 * size)
    if group.is_cone:
        members[0], members[1], members[2] = spare + (RAISED - 1) * plane.head, p_head, 0
    cdef double* row = members + 3 * group.is_cone
    for i in range(group.size):
        row[0] = RAISED * c.across + (RAISED - 1) * plane.along * u[i] * u[i]
        row[1], row[2] = p_along * u[i], q_along * u[i]
        row += 3
    for i in range(size):
        border[i], border[size + 1 + i] = members[3 * i + 1], members[3 * i + 2]
    border[size], border[2 * size + 1] = -1, -copysign(1.0, lack)


cdef inline bint widen(Matrix matrix, Matrix out, Index borders, Workspace workspace) noexcept nogil:
    return (<LoadedMatrix>out).load_widened(<LoadedMatrix>matrix, borders, workspace)


cdef inline void refresh_widened(Matrix rows) noexcept nogil:
    """Changing rows that have been widened share the model's values, but have their own copy by columns."""
    if (<PyObject*>rows).ob_type == <PyTypeObject*>Mirrored:
        (<Mirrored>rows).refresh()


@cython.final
cdef class ConicKkt(Kkt):
    """`inner` is a system of the model's matrices, widened by the borders, and has `shift` as its blocks.

    Their memory is the `owner`'s.
    """

    def __init__(self, Model model, transposed, Kkt inner, BlockShift shift, Workspace owner):
        Kkt.__init__(self, transposed, model.A, model.C, model.control)
        self.domain, self.inner, self.shift, self.owner = model.domain, inner, shift, owner
        if not self.take_memory(self.workspace):
            self.workspace.raise_if_exhausted()

    cdef bint take_memory(self, Workspace workspace) noexcept nogil:
        self.count, self.borders = count_groups(self.domain), self.inner.n - self.n
        self.work, self.pivots = self.inner.work, self.inner.pivots
        self.curvatures = <Curvature*>workspace.claim(self.count * sizeof(Curvature) // sizeof(double))
        self.axes = workspace.claim(self.n)
        self.longer = workspace.claim(self.inner.n + self.m if self.borders else 0)
        return not workspace.exhausted

    cdef bint resize(self, Workspace workspace) noexcept nogil:
        """Both systems' matrices must be of type `LoadedMatrix`."""
        cdef Index borders = count_borders(self.domain)
        cdef double full = FULL * self.domain.size * self.domain.size
        if borders and (<LoadedMatrix>self.transposed).count_nonzeros(full) > full:
            borders = 0
        return (
            Kkt.resize(self, workspace) and lay_out_blocks(self.shift, self.domain, borders, workspace)
            and widen(self.transposed, self.inner.transposed, borders, workspace)
            and widen(self.A, self.inner.A, borders, workspace)
            and widen(self.C, self.inner.C, borders, workspace)
            and self.inner.resize(workspace) and self.take_memory(workspace)
        )

    cdef int reserve(self) except -1:
        return self.inner.reserve()

    cdef void prefer_pivots(self) noexcept nogil:
        self.inner.prefer_pivots()

    cdef void refresh(self) noexcept nogil:
        if self.borders:
            refresh_widened(self.inner.A)
            refresh_widened(self.inner.C)
        self.inner.refresh()

    cdef void forget(self) noexcept nogil:
        self.inner.forget()

    cdef void write_blocks(self, const double* d) noexcept nogil:
        cdef Index k, border = self.n
        cdef Group group
        cdef const int* starts = self.shift.rows.starts
        for k in range(self.count):
            group = group_of(self.domain, k)
            if is_bordered(group, self.borders):
                write_bordered(
                    group, self.curvatures + k, self.axes + group.first,
                    self.shift.entries + starts[group.start], self.shift.entries + starts[border],
                )
                border += 2
            elif d[group.start] < INFINITY:
                write_dense(
                    group, self.curvatures + k, self.axes + group.first,
                    self.shift.entries + starts[group.start],
                )

    cdef void lengthen(self, const double* v, double between, double* out) noexcept nogil:
        """Copy v into a vector of the inner system, with this value for the borders."""
        copy(v, out, self.n)
        fill(out + self.n, between, self.borders)
        copy(v + self.n, out + self.inner.n, self.m)

    cdef bint factor(self, const double* d) noexcept nogil:
        self.write_blocks(d)
        self.lengthen(self.weights, 1.0, self.inner.weights)
        if self.borders:
            self.lengthen(d, 0.0, self.longer)
            d = self.longer
        return self.inner.factor(d)

    cdef void solve(self, double* v) noexcept nogil:
        self.solve_either_way(False, v)

    cdef void solve_transposed(self, double* v) noexcept nogil:
        self.solve_either_way(True, v)

    cdef void solve_either_way(self, bint transpose, double* v) noexcept nogil:
        cdef double* whole = self.longer if self.borders else v
        if self.borders:
            self.lengthen(v, 0.0, whole)
        if transpose:
            self.inner.solve_transposed(whole)
        else:
            self.inner.solve(whole)
        if self.borders:
            copy(whole, v, self.n)
            copy(whole + self.inner.n, v + self.n, self.m)

    cdef void multiply_unshifted(self, const double* v, double* out) noexcept nogil:
        """out = [[J, K'], [K, 0]] @ v"""
        Kkt.multiply(self, v, out)

    cdef void multiply(self, const double* v, double* out) noexcept nogil:
        Kkt.multiply(self, v, out)
        self.add_curvature(v, out)

    cdef void multiply_transposed(self, const double* v, double* out) noexcept nogil:
        Kkt.multiply_transposed(self, v, out)
        self.add_curvature(v, out)

    cdef void add_curvature(self, const double* v, double* out) noexcept nogil:
        cdef Index i, k
        cdef double head, along, stiff, soft
        cdef const Curvature* c
        cdef Group group
        for k in range(self.count):
            group, c = group_of(self.domain, k), self.curvatures + k
            head, along = v[group.start] if group.is_cone else 0.0, 0
            for i in range(group.first, group.first + group.size):
                along += self.axes[i] * v[i]
            stiff, soft = c.stiff[0] * head + c.stiff[1] * along, c.soft[0] * head + c.soft[1] * along
            if group.is_cone:
                out[group.start] += stiff * c.stiff[0] + soft * c.soft[0]
            head = stiff * c.stiff[1] + soft * c.soft[1]
            for i in range(group.first, group.first + group.size):
                out[i] += c.across * (v[i] - along * self.axes[i]) + head * self.axes[i]
