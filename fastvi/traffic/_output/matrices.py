"""Matrices between zones, as an Open Matrix (OMX) file or as a table with a row for each pair."""

import io
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastvi._util.hdf5 import import_h5py
from fastvi._util.spreadsheet import csv_blocks

Named = Iterable[tuple[str, NDArray[np.float64]]]

# A chunk is whole rows, as programs read them, and has about this many entries, so that it fits HDF5's cache.
_CHUNK_ENTRIES = 1 << 15
_OWN_NAMES = {"omx": ("OMX_VERSION", "SHAPE"), "csv": ("origin", "destination")}


def check_names(form: str, matrices: Collection[str], notes: Collection[str] = ()) -> None:
    """Refuse names that the format cannot hold, and a format that cannot be written here."""
    taken = set(_OWN_NAMES[form])
    for name in (*matrices, *notes):
        if not isinstance(name, str):
            raise TypeError(f"the name of a matrix or a note must be a string, not {type(name).__name__}")
        if not name or name in taken:
            raise ValueError(f"the name {name!r} is {'already in use in the file' if name else 'empty'}")
        if form == "omx" and (name == "." or "/" in name or not name.isprintable()):
            raise ValueError(f"OMX cannot hold the name {name!r}. Use one without / or control characters.")
        taken.add(name)
    if form == "omx":
        import_h5py("writing an OMX file")


def matrix_blocks(
    form: str, matrices: Named, zones: NDArray[np.int64], notes: Mapping[str, Any]
) -> Iterator[bytes]:
    """Give the content in pieces. OMX takes the matrices one by one, so they may be computed as they go."""
    if form == "omx":
        yield _omx(matrices, zones, notes)
        return
    columns = {"origin": zones[:, None], "destination": zones, **dict(matrices), **notes}
    shape = zones.size, zones.size
    yield from csv_blocks({name: np.broadcast_to(values, shape) for name, values in columns.items()})


def _omx(matrices: Named, zones: NDArray[np.int64], notes: Mapping[str, Any]) -> bytes:
    # Programs built on HDF5's C library expect strings of a fixed length.
    attributes = {name: np.bytes_(x.encode()) if isinstance(x, str) else x for name, x in notes.items()}
    chunks = min(max(_CHUNK_ENTRIES // zones.size, 1), zones.size), zones.size
    content = io.BytesIO()
    with import_h5py("writing an OMX file").File(content, "w") as file:
        file.attrs.update(attributes, OMX_VERSION=np.bytes_(b"0.2"), SHAPE=np.full(2, zones.size, np.int32))
        data = file.create_group("data")
        for name, matrix in matrices:
            # The specification asks for chunks, and allows no compression but zlib.
            stored = data.create_dataset(
                name, data=matrix, chunks=chunks, compression="gzip", compression_opts=1, shuffle=True
            )
            stored.attrs.update(attributes)
        narrow = zones.astype(np.int32)
        file.create_group("lookup")["zone"] = narrow if np.array_equal(narrow, zones) else zones
    return content.getvalue()
