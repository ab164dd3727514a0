"""Block Gauss-Seidel, for frictional contact."""

from dataclasses import dataclass

from fastvi._util.traits import Trait
from fastvi.methods._base import Method


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class GaussSeidel(Method):
    """Block Gauss-Seidel with momentum, for the problems of `fastvi.contact` alone. It has no parameters.

    An iteration is eight sweeps over the contacts. It needs no factorisation, so with `max_iter` it suits a
    simulation that gives each step a fixed time. It is slow where masses differ greatly.

    References
    ----------
    - F. Jourdan, P. Alart and M. Jean, "A Gauss-Seidel like algorithm to solve frictional contact problems",
      Computer Methods in Applied Mechanics and Engineering 155, 1998.

    Examples
    --------
    A unit mass meets the ground at speed 1, while it moves along it at speed 2.

    >>> import fastvi as fv
    >>> problem = fv.contact.local_problem([[1, 0], [0, 1]], [-1, 2], [0.5])
    >>> fv.solve(problem, method=fv.methods.GaussSeidel()).x.round(3).tolist()
    [1.0, -0.5]
    """

    _name = "gauss-seidel"
    _accepted = frozenset({Trait.CONTACT, Trait.NONLINEAR, Trait.CURVED_SET})
    _required = Trait.CONTACT
    _lasts = True
