"""Links as GeoJSON (RFC 7946): a straight line for each, with a table's row as its properties."""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastvi._util.validate import as_real_array
from fastvi.traffic._files.text import warn

# This is the EPSG code of longitude and latitude, the only system that RFC 7946 allows.
_DEGREES = 4326
_CRS = re.compile(r"(?:(?:urn:ogc:def:crs:)?epsg[: ]*)?([1-9][0-9]{3,5})", re.IGNORECASE)


def places_of(ids: NDArray[np.int64], nodes: Mapping[int, ArrayLike]) -> NDArray[np.float64]:
    """Return the x and y of each of these nodes, along a new last axis."""
    if not isinstance(nodes, Mapping):
        raise TypeError("nodes must map each node to its (x, y), as traffic.read_nodes does")
    distinct = np.unique(ids)
    if missing := [node for node in distinct.tolist() if node not in nodes]:
        others = f" and {len(missing) - 1} more" if len(missing) > 1 else ""
        raise ValueError(f"there are no coordinates for node {missing[0]}{others}")
    places = as_real_array([nodes[node] for node in distinct.tolist()] or np.zeros((0, 2)), "nodes")
    if places.shape != (distinct.size, 2) or not np.isfinite(places).all():
        raise ValueError("nodes must give each node a finite x and y")
    return places[np.searchsorted(distinct, ids)]


def epsg_code(crs: int | str) -> int | None:
    """Return the number of a coordinate system that is written as 3735 or EPSG:3735, and otherwise None."""
    match = _CRS.fullmatch(str(crs).strip())
    return int(match[1]) if match else None


def crs_members(segments: NDArray[np.float64], crs: int | str | None) -> dict[str, Any]:
    """Return the members that name the coordinate system, and warn if one is needed but not stated."""
    if (code := _DEGREES if crs is None else epsg_code(crs)) is None:
        raise ValueError(f"crs must be an EPSG code, such as 3735 or 'EPSG:3735', not {crs!r}")
    if code != _DEGREES:  # This member is from the format of 2008, and GIS programs still read it.
        return {"crs": {"type": "name", "properties": {"name": f"urn:ogc:def:crs:EPSG::{code}"}}}
    points = segments.reshape(-1, 2)
    if (outside := (np.abs(points) > [180, 90]).any(axis=1)).any():
        x, y = points[outside.argmax()]
        warn(
            f"GeoJSON takes x and y for longitude and latitude, but a node is at ({x:.10g}, {y:.10g}), so a "
            "GIS will misplace the links. Give crs, the EPSG code of the coordinates."
        )
    return {}


def geojson_blocks(
    columns: Mapping[str, NDArray[Any]], segments: NDArray[np.float64], members: Mapping[str, Any]
) -> Iterator[bytes]:
    """Give the content in pieces, with a feature on each line. A number that is not finite becomes null."""
    encode = json.JSONEncoder(allow_nan=False).encode
    top = {"type": "FeatureCollection"} | {name: _plain(np.array(value)) for name, value in members.items()}
    yield f'{encode(top).removesuffix("}")}, "features": ['.encode()
    rows = zip(*map(_plain, columns.values()), strict=True)
    for k, (ends, row) in enumerate(zip(segments.tolist(), rows, strict=True)):
        feature = {
            "type": "Feature",
            "geometry": {"type": "LineString", "coordinates": ends},
            "properties": dict(zip(columns, row, strict=True)),
        }
        yield f"{',' if k else ''}\n{encode(feature)}".encode()
    yield b"\n]}\n"


def _plain(values: NDArray[Any]) -> Any:
    if values.dtype.kind == "f":
        values = np.where(np.isfinite(values), values.astype(object), np.array(None))
    return values.tolist()
