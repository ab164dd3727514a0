"""Giving one engine problem after problem, of any size and pattern, without the GIL.

The engine and all its stages are built once, for a stand-in with one variable. A load rewinds their memory
and points the model at the new data. Each stage claims its vectors when a solve first comes to it, so a load
costs little more than a copy of the data, however much memory has been reserved.

New values of a matrix are loaded in the same way, except that the start is kept. So no stage has to allow for
matrices that change.
"""

cimport cython
from libc.math cimport INFINITY

from fastvi._core.base cimport doubles_at
from fastvi._core.forms.pairing cimport UNCHANGED, Rows, entry_at, role_of, row_length
from fastvi._core.matrices.loaded cimport stored_count
from fastvi._core.operators.operator cimport Affine
from fastvi._core.vectors cimport fill, rescale

# Upper bounds on the bytes that a problem claims. Pages that are never written take only address space.
# The contents and the start:
cdef double DATA_PER_UNKNOWN = 80, DATA_PER_ENTRY = 12, DATA_BESIDES = 2048
# What a load itself claims, for the model, the stopping test and the pairing:
cdef double LOAD_PER_UNKNOWN = 400, LOAD_PER_ENTRY = 32, LOAD_BESIDES = 8192
# What all the stages together may claim. A sparse entry is one of a matrix that is worth analysing.
cdef double STAGES_PER_UNKNOWN = 6000, STAGES_PER_SPARSE_ENTRY = 1000, STAGES_BESIDES = 2 ** 20
cdef double STAGES_PER_FACTOR_ENTRY = 128, TABLEAU_PER_ENTRY = 48
cdef double HISTORY_PER_UNKNOWN = 1200, MOST_HISTORY = 2 ** 22  # of accelerated steps, which shorten it
cdef double SPARSE_SHARE = 0.25  # of all entries, beyond which a matrix is not analysed
# Unless the capacity says otherwise, the factors may be full up to this many unknowns, which is as far as
# Lemke's method goes too. Beyond it they may have this many entries for each one of the matrices.
cdef double MOST_FULL = 1500, USUAL_FILL = 40


cdef double data_bytes(Sizes sizes) noexcept nogil:
    return DATA_PER_UNKNOWN * (sizes.n + sizes.m) + DATA_PER_ENTRY * sizes.entries + DATA_BESIDES


cdef double load_bytes(Sizes sizes) noexcept nogil:
    return LOAD_PER_UNKNOWN * (sizes.n + sizes.m) + LOAD_PER_ENTRY * sizes.entries + LOAD_BESIDES


cdef double work_bytes(Sizes sizes) noexcept nogil:
    cdef double size = sizes.n + sizes.m, full = size * size, small = min(full, MOST_FULL * MOST_FULL)
    cdef double factor = sizes.factor_entries or max(small, USUAL_FILL * (sizes.entries + size))
    return (
        load_bytes(sizes) + STAGES_BESIDES + STAGES_PER_UNKNOWN * size
        + min(HISTORY_PER_UNKNOWN * size, MOST_HISTORY) + TABLEAU_PER_ENTRY * small
        + STAGES_PER_SPARSE_ENTRY * min(sizes.entries, SPARSE_SHARE * full)
        + STAGES_PER_FACTOR_ENTRY * min(factor, full)
    )


@cython.final
cdef class Memory:
    """The memory of loaded problems, which loaders that take turns can share."""

    def __init__(self):
        self.data, self.work = Workspace(), Workspace()

    def reserve(self, Index n, Index m, double entries, double factor_entries):
        """Make room for all problems up to these sizes. Whatever has been loaded is lost."""
        cdef Sizes sizes = Sizes(n, m, min(entries, <double>n * (n + m)), factor_entries)
        if not (self.data.make_room(data_bytes(sizes)) and self.work.make_room(work_bytes(sizes))):
            raise MemoryError(f"could not reserve {(data_bytes(sizes) + work_bytes(sizes)) / 1e9:.3g} GB")
        self.capacity = sizes
        self.data.rewind()
        self.work.rewind()

    cdef bint make_room(self, Sizes sizes) noexcept nogil:
        """Say whether a problem of these sizes can be loaded. This leaves the present one unharmed."""
        cdef Sizes most = self.capacity
        if sizes.n <= most.n and sizes.m <= most.m and sizes.entries <= most.entries:
            return True
        if not self.data.make_room(data_bytes(sizes)):
            return False
        # Few solves come to all the stages, so if there is no room for those, each allocates for itself.
        return self.work.make_room(work_bytes(sizes)) or self.work.make_room(load_bytes(sizes))


cdef double ONE = 1, NO_LOWER = -INFINITY, NO_UPPER = INFINITY


cdef Contents stand_in() noexcept nogil:
    cdef Entries M = Entries(1, 1, NULL, NULL, &ONE), none = Entries(0, 1, NULL, NULL, &ONE)
    return Contents(M, none, none, &ONE, &ONE, &NO_LOWER, &NO_UPPER, 0, NULL, NULL, NULL)


cdef inline Rows as_rows(Entries M) noexcept nogil:
    return Rows(M.rows, M.starts, M.indices, M.values, M.cols, 1)


@cython.final
cdef class Loader:
    """Its `model` holds a stand-in, for which the caller makes a loadable engine to `install`."""

    def __init__(self, Memory memory, bint cones, double time_limit, Index threads):
        self.memory, self.session, self.contents = memory, Session(1, 0, 0, None, time_limit), stand_in()
        self.transposed, self.A, self.C = LoadedMatrix(True), LoadedMatrix(False), LoadedMatrix(False)
        self.transposed.load(self.contents.M, memory.work)
        self.A.load(self.contents.A, memory.work)
        self.C.load(self.contents.C, memory.work)
        self.box = Box(doubles_at(&NO_LOWER, 1), doubles_at(&NO_UPPER, 1), 1)
        self.with_cones = BoxWithCones(self.box) if cones else None
        f, control = Affine(self.transposed, doubles_at(&ONE, 1), self.session.control), self.session.control
        self.model = Model(
            f, self.with_cones if cones else self.box, self.A, self.C, None, control, threads, memory.work
        )
        self.pairing = Pairing.__new__(Pairing)
        self.pairing.hold(as_rows(self.contents.M), 1, control)

    def install(self, engine):
        """Build the engine's stages. The first load lets go of arrays, and so must be made with the GIL."""
        self.session.stop_clock()
        engine.set_up()
        self.session.install(engine, ())
        if not self.load(stand_in()):
            raise MemoryError

    cdef bint load(self, Contents contents) noexcept nogil:
        """Begin with a problem whose contents lie in `memory.data`. False means that there was no memory."""
        self.contents = contents
        if not (self.point_model() and self.session.load(self.memory.data)):
            return False
        cdef Index n = self.model.n, bounds = n if self.with_cones is None else 0
        self.session.q = doubles_at(contents.q, n)
        self.session.rhs = doubles_at(contents.rhs, self.model.m)
        self.session.lower = doubles_at(contents.lower, bounds)
        self.session.upper = doubles_at(contents.upper, bounds)
        self.session.values = doubles_at(contents.M.values, stored_count(contents.M))
        return True

    cdef bint take_new_data(self, bint matrices, bint bounds) noexcept nogil:
        """Some contents have been overwritten: perhaps matrices, or bounds. False means no memory."""
        if matrices or (bounds and self.paired_q != NULL):
            return self.point_model() and self.session.load_engine()
        if self.paired_q != NULL:
            self.pair_q()
        self.session.take_new_data(False)
        return True

    cdef bint point_model(self) noexcept nogil:
        cdef Contents* given = &self.contents
        cdef Entries M = given.M
        self.memory.work.rewind()
        self.session.control.restart(INFINITY, True)
        if not (self.A.load(given.A, self.memory.work) and self.C.load(given.C, self.memory.work)):
            return False
        self.paired_q = NULL
        if self.with_cones is None and self.needs_pairing():
            M = self.paired_matrix()
        if self.memory.work.exhausted or not self.transposed.load(M, self.memory.work):
            return False
        (<Affine>self.model.f).point_at(self.paired_q if self.paired_q else given.q, self.transposed.diagonal)
        self.box.point_at(given.lower, given.upper, M.rows)
        if self.with_cones is not None:
            self.with_cones.hold(given.cones, given.cone_starts, given.cone_sizes, given.cone_slopes)
        self.model.point_at(given.rhs, given.A.rows + given.C.rows)
        return True

    # Reordering and negating free equations changes neither the solutions nor the residual (see
    # forms/pairing.pyx). So the model is simply given them in the better order.

    cdef bint needs_pairing(self) noexcept nogil:
        cdef Rows M = as_rows(self.contents.M)
        cdef Index i, n = M.size, m = self.A.rows + self.C.rows
        cdef const double* lower = self.contents.lower
        cdef const double* upper = self.contents.upper
        for i in range(n):
            if lower[i] == -INFINITY and upper[i] == INFINITY and not entry_at(M, i, i) > 0:
                break
        else:
            return False
        cdef double* in_rows = self.memory.work.claim(n + m)
        if in_rows == NULL or not self.pairing.load(M, stored_count(self.contents.M) + n, self.memory.work):
            return False
        fill(in_rows + n, 1.0, m)
        self.A.add_magnitude(True, in_rows + n, in_rows)
        self.C.add_magnitude(True, in_rows + n, in_rows)
        for i in range(n):
            self.pairing.roles[i] = role_of(lower[i], upper[i], in_rows[i] != 0)
        return self.pairing.choose() != UNCHANGED

    cdef Entries paired_matrix(self) noexcept nogil:
        """Return a copy of M with its rows in the pairing's order and signs, and make one of q."""
        cdef Entries M = self.contents.M
        cdef Index i, k, row, source, length, place = 0, count = stored_count(M)
        cdef bint dense = M.starts == NULL
        cdef double* values = self.memory.work.claim_uncleared(count)
        cdef int* starts = NULL if dense else <int*>self.memory.work.claim(M.rows // 2 + 1)
        cdef int* indices = NULL if dense else <int*>self.memory.work.claim_uncleared(count // 2 + 1)
        self.paired_q = self.memory.work.claim(M.rows)
        if self.memory.work.exhausted:
            return M
        for i in range(M.rows):
            row = self.pairing.equations[i]
            source, length = row * M.cols if dense else M.starts[row], row_length(self.pairing.matrix, row)
            rescale(M.values + source, self.pairing.signs[i], values + place, length)
            if not dense:
                for k in range(length):
                    indices[place + k] = M.indices[source + k]
                starts[i + 1] = place + length
            place += length
        self.pair_q()
        return Entries(M.rows, M.cols, starts, indices, values)

    cdef void pair_q(self) noexcept nogil:
        cdef Index i
        for i in range(self.contents.M.rows):
            self.paired_q[i] = self.pairing.signs[i] * self.contents.q[self.pairing.equations[i]]
