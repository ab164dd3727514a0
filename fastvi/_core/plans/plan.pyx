"""A plan is a method's table of stages for one problem, with the parts that those stages share.

A `Stage` is a row of a table, and belongs to no problem. It has flags, which plan.pxd explains, and two
functions. `applies` says whether the stage is worth a try in this solve; it sees the present data, and needs
no GIL. `build` makes the stage's `Turn` for this problem when that is first needed, or returns None if the
stage can never suit the problem. The engine runs the turns in order until one of them succeeds.

A loadable plan serves one problem after another. Its builders see only a stand-in, so what depends on the
size or the pattern is left to `applies` and to `Turn.load`.
"""

cimport cython
from libc.math cimport INFINITY

from fastvi._core.forms.standard cimport may_need_pairing, standard_form
from fastvi._core.operators.operator cimport Affine
from fastvi._core.steps.newton.active_set cimport ActiveSet

from fastvi._core.memory import TooLargeError
from fastvi._core.stopping.default import DefaultCheck

NO_LIMIT = UNLIMITED

cdef Index MOST_FOR_CONDITION = 200  # unknowns, up to which a factor costs next to nothing beside a solve


@cython.final
cdef class Stage:
    pass


cdef Stage stage(Builder build, int flags=0, Condition applies=NULL):
    cdef Stage row = Stage.__new__(Stage)
    row.build, row.flags, row.applies = build, flags, applies
    return row


cdef class Turn:
    """A stage that has been built: a step, its name for `Result.method`, and the iterations that it gets."""

    cdef bint load(self, Plan plan) noexcept nogil:
        """Follow the plan to another problem. False if the stage does not suit it, or finds no memory."""
        return self.step.load()

    cdef void prepare(self, Plan plan) noexcept nogil:
        """The step is about to run."""
        if self.fresh is not None:
            self.fresh.forget()

    cdef void review(self, Plan plan) noexcept nogil:
        """The step has run. Tell the plan whatever the later stages depend on."""


cdef Turn turn(
    str name, Step step, Index max_iter=UNLIMITED, bint factorises=False, LinearSystem fresh=None
):
    cdef Turn made = Turn.__new__(Turn)
    made.name, made.step, made.max_iter, made.factorises, made.fresh = name, step, max_iter, factorises, fresh
    return made


cdef class Plan:
    """The base of all plans. The constructor of a subclass calls `hold`, and sets `stages`."""

    cdef void hold(self, Model model, polyhedron, custom_sets, Lifetime lifetime) noexcept:
        self.model, self.polyhedron, self.custom_sets = model, polyhedron, custom_sets
        self.lifetime, self.most_work = lifetime, INFINITY

    cdef Check default_check(self):
        """Return the stopping test for a solve without a tolerance."""
        return DefaultCheck(self.model)

    cdef bint load(self) noexcept nogil:
        """The model has been given another problem. False means that there was no memory to follow it."""
        if self.system is not None:
            self.system.unload()
        if self.careful_system is not None:
            self.careful_system.unload()
        return True

    cdef Form standard(self):
        """Return the standard form of an affine problem on a polyhedron, with its free equations paired.

        Whoever loads a problem has paired them already.
        """
        if self.form is None and self.lifetime != LOADABLE and may_need_pairing(self.model):
            from fastvi._core.forms.paired import paired_form

            self.form = paired_form(self.model, self.lifetime == RESERVED)
        elif self.form is None:
            self.form = standard_form(self.model, self.polyhedron)
        return self.form

    cdef LinearSystem make_system(self, bint careful):
        cdef Model model = self.standard().model
        if self.lifetime == LOADABLE:
            from fastvi._core.factors.loadable import LoadableKkt

            matrices = (<Affine>model.f).transposed, model.A, model.C
            kkt = LoadableKkt(*matrices, model.control, model.workspace, careful, self.most_work)
            return LinearSystem(kkt)
        if self.factory is None:
            transposed = (<Affine>model.f).transposed
            self.factory = Factory(transposed, model.A, model.C, model.control, self.most_work)
        cdef LinearSystem system = LinearSystem(self.factory.make(careful))
        if self.lifetime == RESERVED:
            system.kkt.reserve()
        self.form.introduce(system)
        return system

    cdef LinearSystem usual(self):
        """Return the standard form's Newton system, or None if first-order steps must take over."""
        if self.system is None and not self.too_large:
            try:
                self.system = self.make_system(False)
            except TooLargeError:
                if self.most_work == INFINITY:
                    raise
                self.too_large = True
        return self.system

    cdef LinearSystem careful(self):
        """Return the same with the most stable factor, for second tries, or None if that is too large."""
        if self.careful_system is None and not self.too_large:
            if self.lifetime == ONCE:
                self.system = None  # its factor makes room
            try:
                self.careful_system = self.make_system(True)
            except TooLargeError:
                pass
        return self.careful_system

    cdef bint can_estimate_condition(self) noexcept nogil:
        cdef bint small = self.model.n + self.model.m <= MOST_FOR_CONDITION
        return small and self.model.f.affine and self.polyhedron is not None

    cdef Turn condition_estimate(self):
        """Build a step whose factor can judge a solution that was found without one."""
        cdef Form form = self.standard()
        if self.usual() is None:
            return None
        step = form.as_original(ActiveSet(form.model, self.system))
        return turn("newton", step, max_iter=0, factorises=True, fresh=self.system)

    cdef void begin(self) noexcept nogil:
        """A solve is about to start."""
        if self.form is not None:
            self.form.follow_matrix(False, self.system, self.careful_system)
            self.form.follow_data()

    cdef void refresh(self) noexcept nogil:
        """The values of M have been changed in place."""
        if self.form is not None:
            self.form.follow_matrix(True, self.system, self.careful_system)
        if self.system is not None:
            self.system.refresh()
        if self.careful_system is not None:
            self.careful_system.refresh()

    cdef void forget(self) noexcept nogil:
        """Drop what earlier solves have left in the shared parts."""
        if self.system is not None:
            self.system.forget()

    cdef Index evaluations(self) except -1:
        return self.model.f.evaluations


cdef Turn given(Plan plan):
    return (<SingleStep>plan).only


cdef tuple SINGLE_STEP = (stage(given),)


cdef class SingleStep(Plan):
    """The plan of a method that builds its one step itself, from parameters that the user may have given."""

    cdef Turn only

    def __init__(self, model, polyhedron, custom_sets, lifetime, str name, Step step):
        self.hold(model, polyhedron, custom_sets, lifetime)
        self.stages, self.only = SINGLE_STEP, turn(name, step)

    cdef Index evaluations(self) except -1:
        return self.only.step.evaluations()  # a decomposition method counts those of its blocks too
