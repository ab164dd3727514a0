"""Giving one engine contact problem after contact problem without the GIL, as loader.pyx does for others."""

cimport cython
from libc.math cimport INFINITY

from fastvi._core.base cimport doubles_at
from fastvi._core.contact.mass cimport LOADED, NO_ROOM
from fastvi._core.linalg.compressed cimport Compressed, count_entries
from fastvi._core.matrices.matrix cimport Matrix

# Upper bounds on the bytes of the arrays and the start, and on those of the model and all the stages.
cdef double DATA_PER_UNKNOWN = 64, DATA_PER_ENTRY = 12, STAGES_PER_UNKNOWN = 800, BESIDES = 32768

cdef int[3] NO_ENTRIES = [0, 0, 0]
cdef double[2] ZEROS = [0, 0]


cdef Contacts stand_in() noexcept nogil:
    """One contact, with nothing to do."""
    cdef Compressed W = Compressed(2, &NO_ENTRIES[0], &NO_ENTRIES[0], &ZEROS[0])
    return Contacts(1, 2, False, &ZEROS[0], W, &ZEROS[0], False, W, NULL)


@cython.final
cdef class ContactLoader:
    """Its `model` holds a stand-in, for which the caller makes a loadable engine to `install`."""

    def __init__(self, double time_limit, bint only_sweeps):
        self.session, self.data = Session(2, 0, 0, None, time_limit), Workspace()
        self.law, self.cones, self.only_sweeps = Coulomb(self.session.control), Cones(), only_sweeps
        if not (self.law.load(stand_in()) == LOADED and hold_cones(self)):
            raise MemoryError
        self.model = Model(self.law, self.cones, Matrix(0, 2), Matrix(0, 2), None, self.session.control, 1)

    def install(self, engine, Index n, Index dofs, double entries, double factor_entries):
        """Build the stages, and make room for problems of these sizes. The first load needs the GIL."""
        self.session.stop_clock()
        engine.set_up()
        self.session.install(engine, ())
        self.factor_entries = factor_entries
        if not (self.law.reserve(n, dofs, entries, factor_entries) and self.make_room(n, dofs, entries)):
            raise MemoryError("there is not enough memory for contact problems of this capacity")
        self.data.rewind()
        if self.load(stand_in()) != LOADED:
            raise MemoryError

    cdef bint make_room(self, Index n, Index dofs, double entries) noexcept nogil:
        """Say whether a problem of these sizes can be loaded. This leaves the present one unharmed."""
        self.law.reserve(n, dofs, entries, self.factor_entries)  # if this fails, it allocates piece by piece
        if not self.data.make_room(DATA_PER_UNKNOWN * (n + dofs) + DATA_PER_ENTRY * entries + BESIDES):
            return False
        return self.model.workspace.make_room(STAGES_PER_UNKNOWN * n + BESIDES)

    cdef Loading load(self, Contacts data) noexcept nogil:
        """Begin with a problem whose arrays lie in `data`. Without contacts, only the law takes it."""
        self.session.control.restart(INFINITY, True)
        cdef Loading loading = self.law.load(data)
        if loading != LOADED or data.count == 0:
            return loading
        self.model.workspace.rewind()
        if not (hold_cones(self) and self.session.load(self.data)):
            return NO_ROOM
        self.session.q = doubles_at(data.free, 0 if data.is_global else self.law.size)
        cdef Index entries = 0 if data.is_global else count_entries(data.matrix)
        self.session.values = doubles_at(data.matrix.values, entries)
        self.session.slopes = doubles_at(data.mu, data.count)
        return LOADED


cdef bint hold_cones(ContactLoader self) noexcept nogil:
    cdef Index k, count = self.law.data.count
    cdef Index* starts = <Index*>self.data.claim_uncleared(count + 1)
    if starts == NULL:
        return False
    for k in range(count + 1):
        starts[k] = k * self.law.data.dimension
    self.cones.hold(count, starts, self.law.data.mu)
    return True
