"""AMPL's .sol file, as described by D. M. Gay, "Hooking Your Solver to AMPL", 1997.

It holds a message, the options from the .nl file's first line, four counts, the duals, the variables and the
result code. It is binary if the .nl file was, and each part then lies between two copies of its length.
"""

import struct
import textwrap
from collections.abc import Iterable

import numpy as np

from fastvi._util.validate import Vector
from fastvi.nl import _Header

_WIDTH = 100  # of a message's line; the AMPL Solver Library reads 511 bytes at a time
_USUAL_OPTIONS = (1, 1, 0)  # every reader needs at least three
_HAS_VBTOL = 3  # this value of the second option says that a tolerance follows the counts
_LONGEST_LINE = 1000  # of a header, with its comment
_LARGEST = 2**31 - 1  # the format's integers have 32 bits
_NOTHING = np.zeros(0)


def read_header(path: str) -> _Header:
    """Return what a .sol file needs from an .nl file, even one whose model is refused."""
    with open(path, "rb") as file:
        first, second = (file.readline(_LONGEST_LINE).partition(b"#")[0] for _ in range(2))
    words, sizes = first[1:].split(), [int(word) for word in second.split()[:2]]
    count = int(words[0]) if words else 0
    options = tuple(int(word) for word in words[1 : count + 1])
    if first[:1] not in (b"g", b"b") or len(sizes) < 2 or any(abs(k) > _LARGEST for k in (*options, *sizes)):
        raise ValueError(f"{path} has no header")
    vbtol = float(words[count + 1]) if words[count + 1 :] else None
    return _Header(first[:1] == b"b", options, vbtol, sizes[0], sizes[1])


def sol_content(
    header: _Header, lines: Iterable[str], code: int, duals: Vector = _NOTHING, values: Vector = _NOTHING
) -> bytes:
    """Return the file. Readers refuse a number that is not finite, so a vector that has one is left out."""
    duals, values = (each if np.isfinite(each).all() else _NOTHING for each in (duals, values))
    options = header.options if len(header.options) >= len(_USUAL_OPTIONS) else _USUAL_OPTIONS
    vbtol = [header.vbtol or 0.0] if options[1] == _HAS_VBTOL else []
    counts = header.constraints, duals.size, header.variables, values.size
    integers = len(options) + 2 * len(vbtol), *options, *counts
    message = "\n".join(_safe(lines))
    if not header.binary:
        numbers = *integers, *vbtol, *duals.tolist(), *values.tolist()
        return "\n".join([message, "", "Options", *map(str, numbers), f"objno 0 {code}\n"]).encode()
    block = b"Options" + struct.pack(f"={len(integers)}i{len(vbtol)}d", *integers, *vbtol)
    records = (
        b"binary",
        message.encode(),
        b"",
        block,
        duals.tobytes(),
        values.tobytes(),
        struct.pack("=2i", 0, code),
    )
    return b"".join(struct.pack(f"=i{len(each)}si", len(each), each, len(each)) for each in records)


def _safe(lines: Iterable[str]) -> Iterable[str]:
    """Yield the message as short lines of ASCII, none of which a reader could take for its end.

    An empty line ends it for AMPL, and one that starts with "Options" for Pyomo and JuMP.
    """
    for line in lines:
        plain = "".join(c if c.isprintable() else " " for c in line).encode("ascii", "backslashreplace")
        for part in textwrap.wrap(plain.decode(), _WIDTH, break_on_hyphens=False):
            yield f"... {part}" if part.lstrip().startswith("Options") else part
