"""The files that hold the results of an assignment."""

import contextlib
import numbers
import os
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastvi._util.files import FilePath, require_path, stage
from fastvi._util.spreadsheet import csv_blocks
from fastvi._util.validate import as_real_array
from fastvi.traffic._arrays import Ids, integers
from fastvi.traffic._network import Network
from fastvi.traffic._output.geojson import crs_members, geojson_blocks, places_of
from fastvi.traffic._output.matrices import check_names, matrix_blocks
from fastvi.traffic._result import Assignment
from fastvi.traffic._tables import link_columns

UNFINISHED = "unfinished"
_SUFFIXES = {"flows": ("csv", "tntp"), "links": ("csv", "geojson"), "matrices": ("omx", "csv")}


def write_flows(path: FilePath, result: Assignment) -> None:
    """Write an assignment's link flows to a file, in the network's order and with every digit.

    Parameters
    ----------
    path : str or path-like
        A `.csv` file gets the columns tail, head, flow, cost and price. A `.tntp` file gets From, To, Volume
        and Cost, and Price if a link has one. The file is replaced whole or not at all.
    result : Assignment
        What `assign` returned.

    Examples
    --------
    >>> from pathlib import Path
    >>> import fastvi as fv
    >>> network = fv.traffic.Network(1, 2, 10, 64, b=1, power=1, origins=1, destinations=2, demand=32)
    >>> fv.traffic.write_flows("flows.csv", fv.traffic.assign(network))
    >>> Path("flows.csv").read_text().splitlines()
    ['tail,head,flow,cost,price', '1,2,32.0,15.0,0.0']
    """
    form = file_format(path, "flows")
    require_assignment(result)
    _write(path, flow_table(result, form, {}))


def write_links(
    path: FilePath,
    result: Assignment,
    nodes: Mapping[int, ArrayLike] | None = None,
    *,
    crs: int | str | None = None,
) -> None:
    """Write the table of an assignment's links, for a spreadsheet or a GIS.

    The columns are those of `Assignment.to_frame`. A result that was not solved gets two more: `status`,
    which says "unfinished", and `gap`.

    Parameters
    ----------
    path : str or path-like
        A `.csv` or a `.geojson` file, which is replaced whole or not at all. In CSV, an id that a spreadsheet
        would take for a formula, a number or a date gets an apostrophe in front. In GeoJSON, each link is a
        straight line, and a number that is not finite is null.
    result : Assignment
        What `assign` returned.
    nodes : mapping from node to (x, y), optional
        The coordinates, as `read_nodes` gives them. Only GeoJSON needs them.
    crs : int or str, optional
        The EPSG code of the coordinates, such as 3735 or "EPSG:3735", if they are not longitude and latitude.
        The file names it, and the coordinates are not converted.

    Warns
    -----
    UserWarning
        If GeoJSON gets coordinates that cannot be longitude and latitude, and no `crs`.

    Examples
    --------
    >>> from pathlib import Path
    >>> import fastvi as fv
    >>> network = fv.traffic.Network(1, 2, 10, 100, origins=1, destinations=2, demand=200, link_id=["007"])
    >>> result = fv.traffic.assign(network)
    >>> fv.traffic.write_links("links.csv", result)
    >>> [line.split(",")[:4] for line in Path("links.csv").read_text().splitlines()]
    [['link_id', 'tail', 'head', 'flow'], ["'007", '1', '2', '200.0']]
    >>> fv.traffic.write_links("links.geojson", result, {1: (-96.77, 43.61), 2: (-96.71, 43.6)})
    """
    form = file_format(path, "links")
    require_assignment(result)
    if form == "csv":
        _write(path, csv_blocks(marked(link_columns(result), result)))
    elif nodes is None:
        raise ValueError("GeoJSON needs nodes, the coordinates that read_nodes gives")
    else:
        segments = link_ends(result.network, nodes)
        _write(path, link_features(link_columns(result), result, segments, crs_members(segments, crs)))


def write_matrices(
    path: FilePath,
    matrices: Mapping[str, ArrayLike],
    zones: ArrayLike,
    *,
    notes: Mapping[str, str | float] | None = None,
) -> None:
    """Write matrices between zones, such as skims, to an OMX or a CSV file.

    Parameters
    ----------
    path : str or path-like
        An `.omx` file, which needs h5py, gets the matrices and the lookup `zone`. A `.csv` file gets a row
        for each pair, with `origin`, `destination` and a column for each matrix. The file is replaced whole
        or not at all.
    matrices : mapping from str to array_like
        The matrices by name, each with a row for each origin and a column for each destination. Infinite
        entries stay infinite.
    zones : array_like of int
        The ids of the rows and of the columns, such as `Assignment.zones`.
    notes : mapping from str to str or float, optional
        Facts about all the matrices, such as the gap. They become attributes in OMX, and columns in CSV.

    Examples
    --------
    >>> from pathlib import Path
    >>> import fastvi as fv
    >>> network = fv.traffic.Network(1, 2, 10, 100, b=0, origins=1, destinations=2, demand=9)
    >>> result = fv.traffic.assign(network)
    >>> fv.traffic.write_matrices("skims.csv", {"cost": result.skim()}, result.zones)
    >>> Path("skims.csv").read_text().splitlines()
    ['origin,destination,cost', '1,1,0.0', '1,2,10.0', '2,1,inf', '2,2,0.0']
    """
    form, notes = file_format(path, "matrices"), {} if notes is None else notes
    for name, value in ("matrices", matrices), ("notes", notes):
        if not isinstance(value, Mapping):
            raise TypeError(f"{name} must be a mapping by name, not {type(value).__name__}")
    if not matrices:
        raise ValueError("matrices is empty")
    check_names(form, matrices, notes)
    for name, note in notes.items():
        if not isinstance(note, str | numbers.Real):
            raise TypeError(f"notes[{name!r}] must be a string or a number, not {type(note).__name__}")
    ids = integers(zones, "zones", None, "zone")
    if not ids.size or np.unique(ids).size < ids.size:
        raise ValueError("zones must have at least one id, and none twice")
    checked = [(name, _square(matrix, f"matrices[{name!r}]", ids)) for name, matrix in matrices.items()]
    _write(path, matrix_blocks(form, checked, ids, notes))


def require_assignment(result: Any, name: str = "result") -> None:
    if not isinstance(result, Assignment):
        raise TypeError(f"{name} must come from traffic.assign, not be a {type(result).__name__}")


def file_format(path: FilePath, kind: str) -> str:
    """Return the format of a file of "flows", "links" or "matrices", as its name says."""
    require_path(path, "path")
    name, (one, other) = os.fsdecode(path), _SUFFIXES[kind]
    if (suffix := os.path.splitext(name)[1][1:].lower()) not in (one, other):
        raise ValueError(f"cannot write {name}: the name of a file of {kind} must end in .{one} or .{other}")
    return suffix


def unfinished_notes(result: Assignment) -> dict[str, Any]:
    """Return what marks the files of a result that was not solved. One that was solved has no marks."""
    return {} if result.success else {"status": UNFINISHED, "gap": result.gap}


def marked(columns: Mapping[str, NDArray[Any]], result: Assignment) -> dict[str, NDArray[Any]]:
    """Return the table with a column for each of those marks."""
    size = next(iter(columns.values())).size
    return {**columns, **{name: np.full(size, note) for name, note in unfinished_notes(result).items()}}


def flow_table(result: Assignment, form: str, notes: Mapping[str, Any]) -> bytes:
    """Return the content of a file of flows in that format, with a further column for each note."""
    network = result.network
    columns: list[NDArray[Any]] = [network.tail, network.head, result.flow, result.cost, result.prices]
    if form == "csv":
        names, separator = ["tail", "head", "flow", "cost", "price"], ","
    else:
        names, separator = ["From", "To", "Volume", "Cost", "Price"][: 4 + bool(result.prices.any())], "\t"
    rows = zip(*(map(repr, column.tolist()) for column in columns[: len(names)]), strict=True)
    heading = [*names, *(name if form == "csv" else name.title() for name in notes)]
    lines = [heading, *([*row, *map(str, notes.values())] for row in rows)]
    return "".join(separator.join(line) + "\n" for line in lines).encode()


def link_ends(network: Network, nodes: Mapping[int, ArrayLike]) -> NDArray[np.float64]:
    """Return, for each link, the x and y of its tail and of its head."""
    return places_of(np.column_stack([network.tail, network.head]), nodes)


def link_features(
    columns: Mapping[str, NDArray[Any]],
    result: Assignment,
    segments: NDArray[np.float64],
    crs: dict[str, Any],
) -> Iterator[bytes]:
    """Give a table of links as GeoJSON. Each link has the marks too, since a GIS shows only properties."""
    return geojson_blocks(marked(columns, result), segments, crs | unfinished_notes(result))


def _square(matrix: Any, name: str, zones: Ids) -> NDArray[np.float64]:
    values = as_real_array(matrix, name)
    if values.shape != (zones.size, zones.size):
        raise ValueError(
            f"{name} must have a row and a column for each zone ({zones.size}), but has shape {values.shape}"
        )
    if hasattr(matrix, "columns") and not list(matrix.index) == list(matrix.columns) == zones.tolist():
        raise ValueError(f"{name} is a table whose rows and columns must be labelled by zones, in that order")
    return values


def _write(path: FilePath, content: bytes | Iterator[bytes]) -> None:
    with contextlib.ExitStack() as stack:
        stage(stack, path, content)
