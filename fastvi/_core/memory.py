"""Refusing an allocation that the system would grant, and then end the process for using."""

import io
import math
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import NamedTuple

_ALWAYS_FITS = 64 * 2**20  # bytes; asking the system would cost a small solve more than it takes
_SAFE_SHARE = 0.7  # of what is available; the rest is for the solve's other arrays and for the caller


class TooLargeError(MemoryError):
    """A task was refused before anything was allocated, so a method may try something smaller instead."""

    def __reduce__(self) -> tuple[type[MemoryError], tuple[object, ...]]:
        return MemoryError, self.args  # stored results must not depend on where this private class lives


class _Version(NamedTuple):
    """Where one version of Linux's control groups keeps its figures for memory."""

    usual_mount: str
    limit: str
    usage: str
    reclaimable: tuple[str, ...]  # in memory.stat: the caches that the kernel drops before it ends a process


# memory.high only slows a group down, so it is no limit.
_V2 = _Version(
    "/sys/fs/cgroup", "memory.max", "memory.current", ("active_file", "inactive_file", "slab_reclaimable")
)
_V1 = _Version(
    "/sys/fs/cgroup/memory",
    "memory.limit_in_bytes",
    "memory.usage_in_bytes",
    ("total_active_file", "total_inactive_file"),
)


def available_memory(root: Path = Path("/")) -> float:
    """Bytes that this process may still take. Infinite where the system does not say.

    `root` is the directory that holds /proc and /sys.
    """
    in_groups = (_room_in_group(group, version) for version in (_V2, _V1) for group in _groups(root, version))
    return max(min(_free_memory(root), _free_address_space(root), *in_groups), 0)


def fits_in_memory(size: float) -> bool:
    return size <= _ALWAYS_FITS or size <= _SAFE_SHARE * available_memory()


def most_memory(wanted: float) -> float:
    """Return the bytes that a task may take, if it can never want more than this many."""
    return wanted if wanted <= _ALWAYS_FITS else min(wanted, _SAFE_SHARE * available_memory())


def require_memory(size: float, task: str = "factorising the Newton system") -> None:
    """Raise unless this many bytes leave room for the rest of a solve."""
    if not fits_in_memory(size):
        raise TooLargeError(
            f"{task} would take {size / 1e9:.3g} GB, "
            f"and {available_memory() / 1e9:.3g} GB of memory is available"
        )


def _read(path: Path) -> str:
    """Empty if it cannot be read. Unlike a file object, a descriptor gives no warning after a Ctrl-C."""
    try:
        descriptor = os.open(path, os.O_RDONLY)
        try:
            return os.fsdecode(b"".join(iter(lambda: os.read(descriptor, io.DEFAULT_BUFFER_SIZE), b"")))
        finally:
            os.close(descriptor)
    except OSError:
        return ""


def _number(text: str, label: str = "", default: float = math.inf) -> float:
    """The number on the line that starts with this label."""
    found = re.search(rf"^{label}[ \t]*(\d+)", text, re.MULTILINE)
    return int(found[1]) if found else default


def _free_memory(root: Path) -> float:
    free = 1024 * _number(_read(root / "proc/meminfo"), "MemAvailable:")
    if free == math.inf and "SC_PHYS_PAGES" in getattr(os, "sysconf_names", ()):
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return free


def _free_address_space(root: Path) -> float:
    """What `ulimit -v` leaves."""
    if sys.platform == "win32":
        return math.inf
    import resource

    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    if limit == resource.RLIM_INFINITY:
        return math.inf
    return limit - 1024 * _number(_read(root / "proc/self/status"), "VmSize:", 0)


def _room_in_group(group: Path, version: _Version) -> float:
    statistics = _read(group / "memory.stat")
    # Version 1 also gives the least limit of all ancestors, including those that a container cannot see.
    limit = min(_number(_read(group / version.limit)), _number(statistics, "hierarchical_memory_limit"))
    cached = sum(_number(statistics, label, 0) for label in version.reclaimable)
    return limit - max(_number(_read(group / version.usage), default=0) - cached, 0)


def _groups(root: Path, version: _Version) -> Iterator[Path]:
    """The directories of this process's group and of its ancestors, any of which may hold the limit."""
    own = _own_group(root, version)
    for top, place in list(_mounts(root, version)) or [("/", version.usual_mount)]:
        mount = root / place.lstrip("/")
        yield mount
        if own.is_relative_to(top) and ".." not in own.parts:
            names = own.relative_to(top).parts
            yield from (mount.joinpath(*names[: depth + 1]) for depth in range(len(names)))


def _own_group(root: Path, version: _Version) -> PurePosixPath:
    """Each line of the file is hierarchy:controllers:path, and version 2 names no controllers."""
    lines = _read(root / "proc/self/cgroup")
    for controllers, path in re.findall(r"^\d+:([^:\n]*):(.*)", lines, re.MULTILINE):
        if ("" if version is _V2 else "memory") in controllers.split(","):
            return PurePosixPath(path)
    return PurePosixPath("/")


def _mounts(root: Path, version: _Version) -> Iterator[tuple[str, str]]:
    """For each mount of the hierarchy, the group at its top and the directory where that appears."""
    kind = r"cgroup2 " if version is _V2 else r"cgroup \S+ (?:\S+,)?memory(?:,|$)"
    mounts = _read(root / "proc/self/mountinfo")
    for top, place in re.findall(rf"^\d+ \d+ \S+ (\S+) (\S+) .* - {kind}", mounts, re.MULTILINE):
        yield _unescaped(top), _unescaped(place)


def _unescaped(path: str) -> str:
    """The kernel writes a space or a backslash in octal."""
    return re.sub(r"\\([0-7]{3})", lambda found: chr(int(found[1], 8)), path)
