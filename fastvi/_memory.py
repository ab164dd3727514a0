"""Refusing an allocation that the system would grant, and then end the process for using."""

import math
import os
from pathlib import Path

_ALWAYS_FITS = 64 * 2**20  # bytes; asking the system would cost a small solve more than it takes
_SAFE_SHARE = 0.7
_GROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def _number_after(label: str, path: str) -> float:
    try:
        text = Path(path).read_text()
        return int(text[text.index(label) + len(label) :].split()[0])
    except (OSError, ValueError, IndexError):
        return math.inf


def available_memory() -> float:
    """Bytes: what is free, within a container's limit. Infinite where the system does not say."""
    free = 1024 * _number_after("MemAvailable:", "/proc/meminfo")
    if free == math.inf and "SC_PHYS_PAGES" in getattr(os, "sysconf_names", ()):
        free = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return min(free, *(_number_after("", path) for path in _GROUP_LIMITS))


def fits_in_memory(size: float) -> bool:
    return size <= _ALWAYS_FITS or size <= _SAFE_SHARE * available_memory()


def require_memory(size: float, task: str = "factorising the Newton system") -> None:
    """Raise unless this many bytes leave room for the rest of a solve."""
    if not fits_in_memory(size):
        raise MemoryError(
            f"{task} would take {size / 1e9:.3g} GB, "
            f"and {available_memory() / 1e9:.3g} GB of memory is available"
        )
