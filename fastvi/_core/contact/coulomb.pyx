"""Coulomb's law as the operator of a variational inequality on the friction cones.

With the reactions r and the velocities u = W r + q, f(r) = u + (mu |u_T|, 0, 0) at each contact (G. de Saxcé
and Z.-Q. Feng, "The bipotential method: a constructive approach to design the complete contact law with
friction and improved numerical algorithms", 1998). The convex relaxation has f(r) = u.
"""

cimport cython
from libc.math cimport INFINITY, copysign, isfinite, sqrt

import numpy as np

from fastvi._core.base cimport DIVERGED, EVALUATION_ERROR, RUNNING, Outcome, first
from fastvi._core.contact.blocks cimport block_at, blocks_of, multiply_blocks, row_terms
from fastvi._core.contact.groups cimport join, number_groups, separate
from fastvi._core.contact.law cimport inner, local_at, put
from fastvi._core.contact.mass cimport LOADED, NO_ROOM, NOT_DEFINITE
from fastvi._core.linalg.arena cimport keep_doubles, keep_ints
from fastvi._core.linalg.compressed cimport compressed, count_entries
from fastvi._core.vectors cimport clear, copy, noise, norm_inf, rescale

NOT_DEFINITE_MESSAGE = "M must be positive definite, but is singular or indefinite"

cdef Index PROBES = 3  # solves with M, which find the mean of W's diagonal to within a small factor

# Bounds on the bytes that a problem takes, its Newton system included. Pages that are never written are free.
cdef double PER_UNKNOWN = 2000, PER_ENTRY = 100, PER_FACTOR_ENTRY = 64, BESIDES = 2 ** 20
cdef double SPREAD = 9  # A lone entry makes a whole block.
cdef double FORMED_PER_UNKNOWN = 240  # entries of a W that is worth forming
cdef double MOST_FULL = 1500, USUAL_FILL = 40  # the usual allowance for a factor, which fastvi.h states
cdef double SPARE_BYTES = 1024  # for the padding of the workspace's few vectors


@cython.final
cdef class Coulomb(Operator):
    """It has no contacts until it is loaded."""

    def __init__(self, Control control, double most_bytes=INFINITY):
        self.control, self.workspace, self.arena = control, Workspace(), Arena()
        self.bodies, self.most_bytes = Bodies(control, self.workspace), most_bytes

    cdef bint reserve(self, double n, double dofs, double entries, double factor_entries) noexcept nogil:
        """Take now the memory for later loads of these sizes, and say whether there was any.

        `entries` counts those of the given matrices. `factor_entries` is zero for the usual allowance.
        """
        cdef double size = n + dofs, full = size * size
        cdef double formed = min(n * n, FORMED_PER_UNKNOWN * n) if dofs else 0.0
        cdef double factor = factor_entries or max(min(full, MOST_FULL ** 2), USUAL_FILL * (entries + size))
        cdef double room = BESIDES + PER_UNKNOWN * size + PER_FACTOR_ENTRY * min(factor, full)
        room += PER_ENTRY * min(SPREAD * entries + formed, 2 * full)
        if not self.workspace.make_room(room + 2 * sizeof(double) * size + SPARE_BYTES):
            return False
        self.reserved = max(self.reserved, room)
        return True

    def reserve_as_loaded(self):
        """Make sure that new values for the present problem need no allocation."""
        cdef double dofs = 0, entries = count_entries(self.data.matrix)
        if self.data.is_global:
            dofs, entries = self.bodies.dofs, entries + count_entries(self.data.H)
        if not self.reserve(self.size, dofs, entries, 0):
            raise MemoryError("there is not enough memory to solve this contact problem without allocating")
        self.follow_data(True)

    def hold(
        self, Index dimension, bint relaxed, const double[::1] mu, tuple matrix, const double[::1] free,
        tuple H=None, const double[::1] f=None,
    ):
        """Load a problem whose matrices are (starts, indices, values). It reads the vectors in place."""
        cdef Contacts data = Contacts(
            mu.shape[0], dimension, relaxed, first(mu), compressed(matrix), first(free), H is not None,
            compressed(H or matrix), NULL,
        )
        if f is not None:
            data.f = first(f)
        cdef Loading loading
        self.arrays = mu, matrix, free, H, f
        with nogil:
            loading = self.load(data)
        self.control.reraise()
        if loading == NOT_DEFINITE:
            raise ValueError(NOT_DEFINITE_MESSAGE)
        if loading == NO_ROOM:
            raise MemoryError("there is not enough memory for the contact problem's matrices")

    cdef Loading load(self, Contacts data) noexcept nogil:
        """Unless this succeeds, f has no value. It takes as long as it must, whatever the time limit."""
        cdef double deadline = self.control.set_deadline(INFINITY)
        self.loading = self.take_in(data)
        self.control.set_deadline(deadline)
        return self.loading

    cdef Loading take_in(self, Contacts data) noexcept nogil:
        self.data, self.size, self.version = data, data.count * data.dimension, self.version + 1
        self.workspace.rewind()
        if not self.arena.lend(self.workspace, self.reserved, self.most_bytes):
            return NO_ROOM
        self.q, self.mobility = keep_doubles(self.arena, self.size), keep_doubles(self.arena, data.count)
        self.spare = keep_doubles(self.arena, self.size)
        self.diagonal = <Square*>self.arena.keep(data.count, sizeof(Square))
        cdef Loading loading = NO_ROOM if self.arena.exhausted else self.load_matrices()
        if loading != LOADED:
            return loading
        self.find_mobility()
        if not self.can_sweep():
            self.calibrate_mobility()
        self.follow_vectors()
        return LOADED if self.find_islands() else NO_ROOM

    cdef Loading load_matrices(self) noexcept nogil:
        cdef Contacts data = self.data
        cdef Loading loading
        self.has_matrix = True
        if not data.is_global:
            return LOADED if blocks_of(data.matrix, data.dimension, &self.W, self.arena) else NO_ROOM
        loading = self.bodies.load(data.matrix, data.H, data.count, data.dimension, self.arena)
        if loading != LOADED:
            return loading
        self.has_matrix = self.bodies.is_worth_condensing()
        if self.has_matrix:
            return LOADED if self.bodies.condense(&self.W, self.arena) else NO_ROOM
        return LOADED if self.bodies.find_diagonal(self.diagonal, self.arena) else NO_ROOM

    cdef void find_mobility(self) noexcept nogil:
        cdef Index i
        cdef double largest = 0
        cdef Square* block
        for i in range(self.data.count):
            block = self.diagonal + i
            if self.has_matrix:
                block[0] = block_at(&self.W, self.W.starts[i])
            self.mobility[i] = (abs(block.n.n) + abs(block.a.a) + abs(block.b.b)) / self.data.dimension
            largest = max(largest, self.mobility[i])
        for i in range(self.data.count):
            self.mobility[i] = self.mobility[i] or largest or 1.0

    cdef void calibrate_mobility(self) noexcept nogil:
        """A mesh yields far more than M's diagonal suggests. Products with random signs show by how much."""
        cdef Index i, probe, d = self.data.dimension
        cdef double total = 0
        clear(self.q, self.size)
        for probe in range(PROBES):
            for i in range(self.size):
                self.spare[i] = copysign(1 / sqrt(self.mobility[i // d]), noise(i, probe))
            self.velocities(self.spare, NULL, self.data.count, self.spare)
            for i in range(self.size):
                total += self.spare[i] * copysign(1 / sqrt(self.mobility[i // d]), noise(i, probe))
        if total > PROBES * self.size:
            rescale(self.mobility, total / (PROBES * self.size), self.mobility, self.data.count)

    cdef bint find_islands(self) noexcept nogil:
        """Without W, contacts are joined through the degrees of freedom, which are numbered after them."""
        cdef Index i, k, count = self.data.count, dofs = 0 if self.has_matrix else self.bodies.dofs
        cdef Compressed M = self.bodies.mass.matrix
        self.island = keep_ints(self.arena, count + dofs)
        if self.arena.exhausted:
            return False
        separate(self.island, count + dofs)
        for i in range(count if self.has_matrix else 0):
            for k in range(self.W.starts[i] + 1, self.W.starts[i + 1]):
                join(self.island, i, self.W.columns[k])
        for i in range(dofs):
            for k in range(self.bodies.rows.starts[i], self.bodies.rows.starts[i + 1]):
                join(self.island, count + i, self.bodies.rows.others[k])
            for k in range(M.starts[i], M.starts[i + 1]):
                join(self.island, count + i, count + M.indices[k])
        self.islands = number_groups(self.island, count)
        clear(self.spare, self.islands)
        for i in range(count):
            self.spare[self.island[i]] += 1
        self.largest_island = <Index>norm_inf(self.spare, self.islands)
        return True

    cdef void follow_data(self, bint matrix) noexcept nogil:
        if matrix:
            self.load(self.data)
        elif self.loading == LOADED:
            self.follow_vectors()

    cdef void follow_vectors(self) noexcept nogil:
        """Take in q, or else f and w, which may have been changed in place."""
        if self.data.is_global:
            self.bodies.respond(NULL, self.data.f)
            self.bodies.observe(self.data.free, self.q)
        else:
            copy(self.data.free, self.q, self.size)

    cdef void velocities(self, const double* r, const int* contacts, Index count, double* u) noexcept nogil:
        """u = W r + q, at least at these contacts. If the list is NULL, they are the first `count`."""
        if self.has_matrix:
            multiply_blocks(&self.W, r, self.q, contacts, count, u)
        else:
            self.bodies.respond(r, NULL)
            self.bodies.observe(self.q, u)

    cdef void global_velocities(self, const double* r, double* v) noexcept nogil:
        self.bodies.respond(r, self.data.f)
        copy(self.bodies.v, v, self.bodies.dofs)

    cdef double terms(self, Index contact, const double* r) noexcept nogil:
        """The size of the products that make up one contact's velocity."""
        if self.has_matrix:
            return row_terms(&self.W, contact, r)
        cdef Local own = local_at(r, contact, self.data.dimension)
        return 2 * self.mobility[contact] * sqrt(inner(own, own))  # its own, and those that balance it

    cdef Outcome evaluate(self, const double* x, double* out) noexcept nogil:
        cdef Index i, d = self.data.dimension
        if self.loading != LOADED:
            return EVALUATION_ERROR
        self.evaluations += 1
        self.velocities(x, NULL, self.data.count, out)
        for i in range(self.data.count):
            put(self.value_at(i, local_at(out, i, d)), out, i, d)
        return RUNNING if isfinite(norm_inf(out, self.size)) else DIVERGED

    def motion(self, const double[::1] r):
        """Return u, the global velocities (none in the local form), q and each contact's mobility."""
        cdef double[::1] u = np.empty(self.size), q = np.empty(self.size)
        cdef double[::1] mobility = np.empty(self.data.count)
        cdef double[::1] v = np.empty(self.bodies.dofs if self.data.is_global else 0)
        self.velocities(&r[0], NULL, self.data.count, &u[0])
        if v.shape[0]:
            self.global_velocities(&r[0], &v[0])
        copy(self.q, &q[0], self.size)
        copy(self.mobility, &mobility[0], self.data.count)
        return u.base, v.base, q.base, mobility.base
