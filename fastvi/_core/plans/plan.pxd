cimport cython

from fastvi._core.base cimport Index
from fastvi._core.factors.choose cimport Factory
from fastvi._core.forms.form cimport Form
from fastvi._core.linalg.system cimport LinearSystem
from fastvi._core.loop.step cimport Step
from fastvi._core.model.model cimport Model
from fastvi._core.stopping.check cimport Check

cdef extern from *:
    const Index UNLIMITED "(PY_SSIZE_T_MAX / 2 + 1)"  # iterations

cdef enum:  # the flags of a stage
    COLD = 1  # It runs only if nobody has given a start.
    RESUMES = 2  # It starts from the best point so far, not from the start of the solve.
    PRELIMINARY = 4  # A stronger stage follows, so it settles for nothing short of rounding.
    SUSPECTS = 8  # Its failure suggests that there is no solution, so a certificate is sought.
    FOLLOWS = 16  # It runs only straight after the stage above it.
    AFRESH = 32  # It is built anew for each solve from what that has found, which C cannot do.
    NO_LOAD = 64  # Its step cannot follow a load, so a loadable plan goes without it.
    SUFFICES = 128  # If it suits a problem at all, warm solves seldom need a later stage.

cpdef enum Lifetime:
    ONCE  # for one solve: each stage is dropped when the next is built
    LASTING  # for many solves: each stage is kept once it has been needed
    RESERVED  # for many solves that may neither allocate nor take the GIL: all stages are built beforehand
    LOADABLE  # the same for many problems: the stages are built for a stand-in, and then follow each load


cdef class Plan


cdef class Turn:
    cdef readonly str name
    cdef Step step
    cdef Index max_iter
    cdef LinearSystem fresh  # a system that must forget its weights before the step runs, or None
    cdef bint factorises  # so that the step itself can tell whether its answer is ill-conditioned

    cdef bint load(self, Plan plan) noexcept nogil
    cdef void prepare(self, Plan plan) noexcept nogil
    cdef void review(self, Plan plan) noexcept nogil


ctypedef Turn (*Builder)(Plan plan)
ctypedef bint (*Condition)(Plan plan, bint warm) noexcept nogil


@cython.final
cdef class Stage:
    cdef Builder build
    cdef Condition applies
    cdef int flags


cdef class Plan:
    cdef readonly Model model
    cdef tuple stages
    cdef object polyhedron  # None unless the problem has a standard form
    cdef object custom_sets  # the first variable and the size of each set known only by its projection
    cdef Lifetime lifetime
    cdef double most_work  # of one factorisation; if it is finite, first-order steps take over beyond it
    cdef bint too_large  # whether they must
    cdef readonly Form form  # these three are made when they are first needed
    cdef Factory factory
    cdef readonly LinearSystem system
    cdef LinearSystem careful_system

    cdef void hold(self, Model model, polyhedron, custom_sets, Lifetime lifetime) noexcept
    cdef Check default_check(self)
    cdef bint load(self) noexcept nogil
    cdef Form standard(self)
    cdef LinearSystem make_system(self, bint careful)
    cdef LinearSystem usual(self)
    cdef LinearSystem careful(self)
    cdef bint can_estimate_condition(self) noexcept nogil
    cdef Turn condition_estimate(self)
    cdef void begin(self) noexcept nogil
    cdef void refresh(self) noexcept nogil
    cdef void forget(self) noexcept nogil
    cdef Index evaluations(self) except -1


cdef Stage stage(Builder build, int flags=*, Condition applies=*)
cdef Turn turn(str name, Step step, Index max_iter=*, bint factorises=*, LinearSystem fresh=*)
