"""Demand from TNTP, CSV and OMX files, as arrays or as a class of travellers."""

import os
from typing import Any

from fastvi._util.files import FilePath, require_path
from fastvi._util.validate import Vector
from fastvi.traffic._arrays import Ids
from fastvi.traffic._classes import UserClass
from fastvi.traffic._files.demand import read_trips
from fastvi.traffic._files.text import warn


def read_demand(
    path: FilePath, matrix: str | None = None, *, lookup: str | None = None
) -> tuple[Ids, Ids, Vector]:
    r"""Read the trips between zones from a TNTP, CSV or OMX file.

    A CSV file has a row for each pair, or is a square table with the origins down its left edge and the
    destinations along its top. A blank demand is none. OMX needs h5py.

    Parameters
    ----------
    path : str or path-like
        The file, whose content tells its format.
    matrix : str, optional
        The matrix of an OMX file or the column of a CSV file, if there are several.
    lookup : str, optional
        The lookup of an OMX file that holds the zones' ids, if several could. Without any, ids run from 1.

    Returns
    -------
    origins, destinations : ndarray of int
        The zones of each pair whose demand is not zero, in the file's order.
    demand : ndarray
        The trips of each pair, times the file's `<DEMAND MULTIPLIER>` if it has one.

    Raises
    ------
    ValueError
        If the file is damaged or ambiguous. The message gives the file, the place and the cause.

    Warns
    -----
    UserWarning
        If the file states a toll factor or a distance factor, which only `read_class` and `read_tntp` keep.

    Examples
    --------
    >>> import fastvi as fv
    >>> with open("demand.csv", "w") as file:
    ...     print("o_zone_id,d_zone_id,volume", "1,2,400", "2,1,250.5", sep="\n", file=file)
    >>> [column.tolist() for column in fv.traffic.read_demand("demand.csv")]
    [[1, 2], [2, 1], [400.0, 250.5]]
    """
    require_path(path, "path")
    trips = read_trips(path, matrix, lookup)
    if trips.factors:
        tags = " and ".join(f"<{name.replace('_', ' ').upper()}> {x:g}" for name, x in trips.factors.items())
        warn(f"{os.fsdecode(path)}: read_demand returns only the trips, and drops {tags}. Use read_class.")
    return trips.origins, trips.destinations, trips.demand


def read_class(
    name: str, path: FilePath, matrix: str | None = None, *, lookup: str | None = None, **options: Any
) -> UserClass:
    r"""Read the trips of a class of travellers, with the factors that its file states.

    Parameters
    ----------
    name : str
        The name of the class.
    path : str or path-like
        Any file that `read_demand` reads.
    matrix, lookup : str, optional
        Which demand to read from a file that has several, as for `read_demand`.
    **options
        Keyword arguments of `UserClass`. A `toll_factor`, `value_of_time` or `distance_factor` that is given
        overrules the file's `<TOLL FACTOR>` or `<DISTANCE FACTOR>`.

    Returns
    -------
    UserClass
        It has the pairs whose demand is not zero.

    Raises
    ------
    ValueError
        If the file is damaged or ambiguous. The message gives the file, the place and the cause.

    Examples
    --------
    >>> import fastvi as fv
    >>> with open("trucks.tntp", "w") as file:
    ...     print("<DEMAND MULTIPLIER> 0.1", "<TOLL FACTOR> 0.02", sep="\n", file=file)
    ...     print("Origin 1", "2 : 400;", sep="\n", file=file)
    >>> trucks = fv.traffic.read_class("trucks", "trucks.tntp", pce=2.5)
    >>> trucks.demand.tolist(), trucks.toll_factor, trucks.pce
    ([40.0], 0.02, 2.5)
    """
    require_path(path, "path")
    origins, destinations, demand, factors = read_trips(path, matrix, lookup)[:4]
    if options.get("value_of_time") is not None:
        factors.pop("toll_factor", None)
    options |= {key: value for key, value in factors.items() if options.get(key) is None}
    return UserClass(name, origins, destinations, demand, **options)
