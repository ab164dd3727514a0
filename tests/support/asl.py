"""The AMPL Solver Library, through the benchmarks' probe. Tests that need it skip without FASTVI_ASL."""

import re
import struct

import pytest

from benchmarks.asl import PREFIX, evaluate, hessian, write_binary

__all__ = ["evaluate", "hessian", "needed", "rewritten"]

needed = pytest.mark.skipif(not PREFIX, reason="FASTVI_ASL does not name the AMPL Solver Library's prefix")


def rewritten(path, folder):
    """Have the library write a text file as binary.

    Its writer would turn complementarities into inequalities. So it gets free rows, which are then replaced.
    """
    lines = path.read_text().splitlines()
    m = int(lines[1].split()[1])
    first = 1 + next(k for k, line in enumerate(lines) if re.match(r"r\b", line))
    ranges = b"r"
    for line in lines[first : first + m]:
        kind, *fields = line.split("#")[0].split()
        form, convert = ("=i", int) if kind == "5" else ("=d", float)
        ranges += kind.encode() + b"".join(struct.pack(form, convert(field)) for field in fields)
    lines[first : first + m] = ["3"] * m
    (folder / "free.nl").write_text("".join(f"{line}\n" for line in lines))
    target = write_binary(folder / "free.nl", folder / "binary.nl")
    before, after = target.read_bytes().split(b"r" + b"3" * m)
    target.write_bytes(before + ranges + after)
    return target
