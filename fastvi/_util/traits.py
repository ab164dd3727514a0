"""The traits that set a problem apart from an affine f with a stored matrix on a box."""

import enum


class Trait(enum.Enum):
    """One way in which a problem can differ from the simplest kind.

    Code that cannot take every problem lists the traits that it accepts, and so refuses any new one.
    """

    ROWS = enum.auto()
    CONSTRAINTS = enum.auto()  # SciPy's LinearConstraint objects, which become rows
    NONLINEAR_CONSTRAINTS = enum.auto()
    COUPLED_CONSTRAINTS = enum.auto()  # a player's LinearConstraint that involves the others' variables
    NONLINEAR = enum.auto()
    PYTHON_F = enum.auto()
    PYTHON_JAC = enum.auto()
    LINEAR_OPERATOR = enum.auto()
    SIMPLICES = enum.auto()
    CURVED_SET = enum.auto()
    CUSTOM_SET = enum.auto()
    KINKED_PENALTY = enum.auto()
    CUSTOM_PENALTY = enum.auto()
    CONTACT = enum.auto()  # a whole problem of fastvi.contact, which has its own stages and stopping test

    __hash__ = object.__hash__  # Enum's own is written in Python, and these are looked up in every solve


Traits = dict[Trait, str]  # a problem's traits, each with the words that name it in a message

EVERYTHING = frozenset(Trait)
# With these, the plain problem has multipliers among its variables.
EXTENDING = frozenset({Trait.NONLINEAR_CONSTRAINTS, Trait.COUPLED_CONSTRAINTS})
# A problem with no other traits than these has a standard form, or its linearisation has.
POLYHEDRAL = frozenset(
    {
        *(Trait.ROWS, Trait.CONSTRAINTS, Trait.SIMPLICES, Trait.KINKED_PENALTY),
        *(Trait.NONLINEAR, Trait.PYTHON_F, Trait.PYTHON_JAC, *EXTENDING),
    }
)
# With these too, Newton's method and the interior-point method can take it.
CONIC = POLYHEDRAL | {Trait.CURVED_SET}
