"""Demand in the Open Matrix format: an HDF5 file with matrices in /data and the zones' ids in /lookup."""

import os

import numpy as np

from fastvi._util.files import FilePath
from fastvi._util.hdf5 import Group, open_hdf5
from fastvi.traffic._files.columns import Ids
from fastvi.traffic._files.text import listing
from fastvi.traffic._files.trips import Trips


def read_omx(path: FilePath, matrix: str | None, lookup: str | None) -> Trips:
    with open_hdf5(path, "reading an OMX file") as root:
        if "data" not in root:
            raise ValueError("this is an HDF5 file but no OMX file, since it has no group /data")
        data = root.group("data")
        name = _choose(data.names(), matrix, "matrix", "matrices")
        dataset = data.matrix(name)
        if dataset.shape[0] != dataset.shape[1]:
            raise ValueError(f"the matrix {name!r} must be square, but has shape {dataset.shape}")
        zones = _zones(root, lookup, dataset.shape[0])
        demand, missing = dataset[()], np.ravel(dataset.attrs.get("NA", ()))
        if missing.size == 1 and missing.dtype.kind in "iuf":  # This value marks the cells that have none.
            demand[np.isnan(demand) if np.isnan(missing[0]) else demand == missing[0]] = 0
        if not (valid := (demand >= 0) & (demand < np.inf)).all():
            row, column = divmod(int(valid.argmin()), zones.size)
            raise ValueError(
                f"the matrix {name!r} has {demand[row, column]} trips from zone {zones[row]} to zone "
                f"{zones[column]}, but a demand must be finite and not negative"
            )
    travels = demand > 0
    demand = demand[travels].astype(float, copy=False)
    origins, destinations = (
        np.repeat(zones, travels.sum(axis=1)),
        np.broadcast_to(zones, travels.shape)[travels],
    )
    return Trips(origins, destinations, demand, {}, lambda *_: f"{os.fsdecode(path)}, matrix {name!r}")


def _choose(names: list[str], chosen: str | None, kind: str, kinds: str) -> str:
    if chosen is None and len(names) == 1:
        return names[0]
    if chosen is not None and chosen in names:
        return chosen
    if not names:
        raise ValueError(f"the file has no {kind}")
    every = ", ".join(map(repr, names))
    if chosen is None:
        raise ValueError(f"the file has the {kinds} {every}; say which {kind} to read")
    raise ValueError(f"the file has no {kind} {chosen!r}, only {every}")


def _zones(root: Group, lookup: str | None, size: int) -> Ids:
    """Return the zones' ids. They run from 1 if the file has no lookup."""
    names = root.group("lookup").names() if "lookup" in root else []
    if not names and lookup is None:
        return np.arange(1, size + 1, dtype=np.int64)
    if lookup is not None or len(names) == 1:
        name = _choose(names, lookup, "lookup", "lookups")
        return _ids(root.group("lookup"), name, size)
    # Further lookups often hold the zones' names or districts, which cannot be ids.
    usable = {}
    for name in names:
        try:
            usable[name] = _ids(root.group("lookup"), name, size)
        except ValueError:
            continue
    if not usable:
        raise ValueError(f"none of the lookups {listing(names)} has a whole number of its own for each zone")
    first, *others = usable.values()
    if not all(np.array_equal(first, other) for other in others):
        _choose(list(usable), None, "lookup", "lookups")
    return first


def _ids(lookups: Group, name: str, size: int) -> Ids:
    if (length := int(np.prod(lookups.shape(name)))) != size:
        raise ValueError(f"the lookup {name!r} has {length:,} entries, but the matrix has {size:,} rows")
    ids = []
    for label in lookups.labels(name).tolist():
        word = (label.decode(errors="replace") if isinstance(label, bytes) else str(label)).strip()
        digits = word.removesuffix(".0")
        if not (digits.isascii() and digits.isdigit() and int(digits) < 2**63):
            raise ValueError(f"the lookup {name!r} has {word!r}, but a zone's id must be a whole number")
        ids.append(int(digits))
    distinct, counts = np.unique(ids, return_counts=True)
    if (counts > 1).any():
        raise ValueError(f"the lookup {name!r} has zone {distinct[counts.argmax()]} more than once")
    return np.array(ids, np.int64)
