"""A batch's data and starts, checked, with a row for each scenario or one for all."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fastvi._forms.points import in_order, plain_point
from fastvi._structure import Structure
from fastvi._util.labels import COLUMNS, ROWS, Axis
from fastvi._util.validate import LIMITS, Vector, as_real_array, is_number
from fastvi.result import Result

NAMES = ("q", "b_eq", "b_ub")


def aligned(value: Any, name: str, width: int, axis: Axis, scenarios: Axis) -> Any:
    """Put a pandas object's columns in the order of `axis`, and its rows in that of `scenarios`."""
    if width == 1 and getattr(value, "ndim", None) == 1:  # then a vector has an entry for each scenario
        return scenarios.fit(value, name)
    value = axis.fit(value, name, COLUMNS)
    return scenarios.fit(value, name, ROWS) if getattr(value, "shape", ())[:1] != (1,) else value


def as_rows(value: Any, name: str, width: int) -> Vector:
    """Return a checked, contiguous array of this width, with a row for each scenario or one for all."""
    rows = as_real_array(value.toarray() if hasattr(value, "toarray") else value, name)
    if name == "b_ub" and width and is_number(value):
        rows = np.full(width, rows)
    if rows.ndim < 2:
        rows = rows.reshape((-1, 1) if width == 1 else (1, -1))
    if rows.ndim != 2 or rows.shape[1] != width:
        raise ValueError(
            f"{name} must have a row of length {width} for each scenario, not shape {rows.shape}"
        )
    if not (usable := rows > -np.inf if name == "b_ub" else np.isfinite(rows)).all():
        what, hint = ("-inf", f"; {LIMITS}") if name == "b_ub" else ("infinity", "")
        raise ValueError(f"{name} contains NaN or {what}, first in scenario {usable.all(1).argmin()}{hint}")
    return np.require(rows, requirements=["C", "A"])


def plain_data(given: dict[str, Vector], structure: Structure) -> Iterator[Vector]:
    """Yield q and the right sides of the plain problem, each without rows if it stays as it is."""
    for name, width in zip(NAMES, (structure.sizes[0], *structure.plain_sizes[1:]), strict=True):
        rows = given.get(name, np.empty((0, width)))
        if rows.shape[1] < width:
            rows = np.hstack([rows, np.tile(getattr(structure.added, name), (len(rows), 1))])
        yield np.ascontiguousarray(rows)


def starts_of(x0: Any, structure: Structure, is_batch: bool) -> Vector:
    """Return the starts as rows of the plain problem's w. `is_batch` says that x0 is a BatchResult."""
    n, m_eq, m_ub = structure.plain_sizes
    if x0 is None:
        return np.empty((0, n + m_eq + m_ub))
    if isinstance(x0, Result):
        return np.concatenate(plain_point(structure, x0, "x0"))[None]
    if not is_batch:
        return np.pad(structure.padded(as_rows(x0, "x0", structure.sizes[0])), [(0, 0), (0, m_eq + m_ub)])
    parts = [as_rows(getattr(x0, key), f"x0.{key}", k) for key, k in zip("xyz", structure.sizes, strict=True)]
    x, y, z = in_order(structure.labels, x0._labels(), "x0", *parts)
    if sizes := structure.constraint_sizes():
        if x0.v and tuple(v.shape[1] for v in x0.v) != sizes:
            raise ValueError(f"x0.v must have an array for each of constraints, of widths {sizes}")
        v = [as_rows(x0.v[k], "x0.v", m) if x0.v else np.zeros((len(x), m)) for k, m in enumerate(sizes)]
        x, y, z = structure.join(x, y, z, v)
    return np.ascontiguousarray(np.hstack([x, y, z]))


def count_of(given: dict[str, Vector]) -> int:
    """Return the number of scenarios, on which all the arrays with other than one row must agree."""
    counts = {len(rows) for rows in given.values()} - {1}
    if len(counts) > 1:
        found = ", ".join(f"{name} has {len(rows)}" for name, rows in given.items())
        raise ValueError(f"the data must have the same number of rows, one for each scenario, but {found}")
    return counts.pop() if counts else 1
