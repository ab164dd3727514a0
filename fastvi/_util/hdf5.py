"""Reading numbers from an HDF5 file that may be damaged, with errors that name the part at fault."""

import contextlib
import math
import os
from collections.abc import Iterator
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastvi._util.files import FilePath

SIGNATURE = b"\x89HDF\r\n\x1a\n"

# A file can declare an array of any size without storing it. Deflate packs at most 1,032 bytes into one, so
# an array that claims far more than this from its storage is not there. A small one may be all fill values.
_MOST_COMPRESSION = 4000
_SMALL_BYTES = 1 << 24
# What people have in place of an HDF5 file, by its first bytes.
_MISTAKES = {
    b"version https://git-lfs": "it is a Git LFS pointer; fetch the data with `git lfs pull`",
    b"\x1f\x8b": "it is compressed with gzip; unpack it first",
    b"PK\x03\x04": "it is a zip archive",
}


def import_h5py(purpose: str) -> ModuleType:
    try:
        import h5py
    except ImportError as error:
        raise ImportError(f"{purpose} needs h5py: run `pip install h5py`") from error
    module: ModuleType = h5py
    return module


@contextlib.contextmanager
def open_hdf5(path: FilePath, purpose: str) -> Iterator["Group"]:
    """Give the file's root. Any fault of its content becomes a ValueError that starts with its name."""
    h5py = import_h5py(purpose)
    # Through a Python file, HDF5 takes no lock, and a missing file gives the usual error.
    with open(path, "rb") as stream:
        start = stream.read(max(map(len, _MISTAKES)))
        try:
            try:
                file = h5py.File(stream, "r")
            except (OSError, ValueError) as error:
                raise ValueError(_why_not_open(start, str(error))) from None
            with file:
                yield Group(file, h5py)
        except ValueError as error:
            raise ValueError(f"{os.fsdecode(path)}: {error}") from None
        except (OSError, KeyError, RuntimeError, TypeError, OverflowError) as error:  # as h5py reports damage
            cause = error.args[-1] if error.args else type(error).__name__
            raise ValueError(f"{os.fsdecode(path)}: the file is damaged: {cause}") from None


def _why_not_open(start: bytes, error: str) -> str:
    if not start:
        return "the file is empty"
    if "truncated" in error:
        return "the file is truncated: it is shorter than its header says"
    if "signature not found" not in error:
        return f"the file is damaged: {error}"
    if start.startswith(SIGNATURE[:4]):
        return "the file is truncated, or was damaged by being copied as text"
    hints = [f": {hint}" for mark, hint in _MISTAKES.items() if start.startswith(mark)]
    return "this is not an HDF5 file" + "".join(hints)


class Group:
    """A group of an open file. Nothing outside the file is ever read."""

    def __init__(self, group: Any, h5py: ModuleType) -> None:
        self._group, self._h5py = group, h5py

    def __contains__(self, name: str) -> bool:
        """Say whether the group has this direct member, without following any link."""
        return bool(self._group.id.links.exists(name.encode()))

    def names(self) -> list[str]:
        return sorted(self._group)

    def path_of(self, name: str) -> str:
        return f"{self._group.name.rstrip('/')}/{name}"

    def group(self, name: str) -> "Group":
        return Group(self._member(name, self._h5py.Group, "a group"), self._h5py)

    def length(self, name: str) -> int:
        """Return the declared number of entries of a vector."""
        return int(self._vector(name).size or 0)

    def integer(self, name: str) -> int:
        if (length := self.length(name)) != 1:
            raise ValueError(f"{self.path_of(name)} must be one number, but has {length:,}")
        return int(self.integers(name, 1)[0])

    def integers(self, name: str, count: int) -> NDArray[np.int64]:
        """Return the first entries. They may be stored as whole floats, as MATLAB does."""
        values = self._first(name, count)
        with np.errstate(invalid="ignore"):
            whole = values.astype(np.int64)
        self._require(name, values, whole == values, "whole numbers")
        return whole

    def floats(self, name: str, count: int) -> NDArray[np.float64]:
        """Return the first entries, which must be finite."""
        with np.errstate(invalid="ignore", over="ignore"):
            values = self._first(name, count).astype(np.float64)
        self._require(name, values, np.isfinite(values), "finite numbers")
        return values

    def shape(self, name: str) -> tuple[int, ...]:
        return tuple(self._dataset(name).shape or ())

    def labels(self, name: str) -> NDArray[Any]:
        """Return a whole vector, which may hold text."""
        dataset = self._dataset(name)
        self._require_stored(name, dataset, dataset.size or 0)
        return np.ravel(dataset[()])

    def matrix(self, name: str) -> Any:
        """Return a matrix of real numbers as h5py's dataset, so that it can be read in slices."""
        dataset = self._real(name)
        if dataset.ndim != 2:
            raise ValueError(f"{self.path_of(name)} must be a matrix, but has shape {dataset.shape}")
        self._require_stored(name, dataset, dataset.size)
        return dataset

    def _require(self, name: str, values: NDArray[Any], good: NDArray[np.bool_], what: str) -> None:
        if not good.all():
            k = int(np.argmin(good))
            raise ValueError(f"{self.path_of(name)} must hold {what}, but its entry {k} is {values[k]}")

    def _member(self, name: str, kind: type, what: str) -> Any:
        if name not in self:
            raise ValueError(f"{self.path_of(name)} is missing")
        # A soft link too may lead to another file, by way of an external one.
        if not isinstance(self._group.get(name, getlink=True), self._h5py.HardLink):
            raise ValueError(f"{self.path_of(name)} is a link, and links are not followed")
        if not isinstance(member := self._group[name], kind):
            raise ValueError(f"{self.path_of(name)} must be {what}")
        return member

    def _dataset(self, name: str) -> Any:
        dataset, path = self._member(name, self._h5py.Dataset, "an array"), self.path_of(name)
        if dataset.is_virtual or dataset.external:
            raise ValueError(f"{path} keeps its data in other files, and those are not read")
        return dataset

    def _real(self, name: str) -> Any:
        dataset, path = self._dataset(name), self.path_of(name)
        if dataset.dtype.kind not in "iuf":
            raise ValueError(f"{path} must hold real numbers, not {dataset.dtype}")
        return dataset

    def _vector(self, name: str) -> Any:
        dataset, path = self._real(name), self.path_of(name)
        if sum(size > 1 for size in dataset.shape or ()) > 1:
            raise ValueError(f"{path} must be a vector, but has shape {dataset.shape}")
        return dataset

    def _first(self, name: str, count: int) -> NDArray[Any]:
        dataset, path = self._vector(name), self.path_of(name)
        if (length := dataset.size or 0) < count:
            raise ValueError(f"{path} has {length:,} entries, but {count:,} are needed")
        if not count:
            return np.empty(0, dataset.dtype)
        self._require_stored(name, dataset, count)
        return np.ravel(dataset[(slice(count),) * dataset.ndim])

    def _require_stored(self, name: str, dataset: Any, count: int) -> None:
        path = self.path_of(name)
        declared, stored = max(count, math.prod(dataset.chunks or ())), dataset.id.get_storage_size()
        stored = min(stored, dataset.file.id.get_filesize())
        if declared * dataset.dtype.itemsize > max(_SMALL_BYTES, _MOST_COMPRESSION * stored):
            raise ValueError(f"{path} declares {declared:,} entries, but stores only {stored:,} bytes")
