"""Points from users, as the plain problem takes them: in its order, with the multipliers of all its rows."""

from typing import Any, NamedTuple

import numpy as np

from fastvi._linalg.constraints import checked_multipliers
from fastvi._structure import Structure
from fastvi._util.labels import NO_LABELS, Axis, Labels, aligned_to
from fastvi._util.validate import Vector, as_vector
from fastvi.result import Result


class Start(NamedTuple):
    """The x and the multipliers at which the engine starts. Either is None for zeros."""

    x: Vector | None
    multipliers: Vector | None


def as_start(structure: Structure, x0: Any) -> Start:
    """Check an `x0` that has been given."""
    if isinstance(x0, Start):
        return x0
    if not isinstance(x0, Result):
        x = as_vector(aligned_to(structure.labels.variables, x0, "x0"), "x0", structure.sizes[0])
        return Start(x if structure.multipliers is None else structure.padded(x), None)
    x, y, z = plain_point(structure, x0, "x0")
    return Start(x, np.concatenate([y, z]))


def plain_point(structure: Structure, value: Any, name: str) -> tuple[Vector, Vector, Vector]:
    """Return x, y and z, from a Result or from x alone."""
    if not isinstance(value, Result):
        (_, m_eq, m_ub), value = structure.plain_sizes, aligned_to(structure.labels.variables, value, name)
        return structure.padded(as_vector(value, name, structure.sizes[0])), np.zeros(m_eq), np.zeros(m_ub)
    n, m_eq, m_ub = structure.sizes
    y, z = as_vector(value.y, f"{name}.y", m_eq), as_vector(value.z, f"{name}.z", m_ub)
    x = as_vector(value.x, f"{name}.x", n)
    if structure.labels is not NO_LABELS:
        x, y, z = in_order(structure.labels, value._labels(), name, x, y, z)
    if structure.added is None:
        return x, y, z
    return structure.join(x, y, z, checked_multipliers(structure.constraint_sizes(), value.v, f"{name}.v"))


def in_order(labels: Labels, theirs: Labels, name: str, *parts: Vector) -> list[Vector]:
    """Reorder the x, y and z of an answer to a problem that may have had the same labels in another order."""
    orders = [
        None if own is known else Axis(own, shifts=True).order_of(known, name)
        for own, known in zip(labels, theirs, strict=True)
    ]
    return [part if order is None else part[..., order] for part, order in zip(parts, orders, strict=True)]
