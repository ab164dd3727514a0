"""Small .nl files, and a reader of .sol files that is as strict as the strictest of AMPL, Pyomo and JuMP."""

import struct
from pathlib import Path
from types import SimpleNamespace

import numpy as np

_HEADER = """\
{first}
 2 {rows} {objectives} 0 {equations}
 {nonlinear} {objectives} {pairs} 0 0 0
 0 0
 {nonlinear} {curved} 0
 0 0 {arithmetic} 1
 0 {integers} 0 0 0
 {entries} {curved}
 0 0
 0 0 0 0 0
"""
_PLAIN = dict.fromkeys(
    ["objectives", "equations", "nonlinear", "pairs", "curved", "integers", "arithmetic"], 0
)


def header(first="g3 1 1 0", rows=2, entries=4, **counts):
    return _HEADER.format(first=first, rows=rows, entries=entries, **_PLAIN | counts)


def system(right=9, first="g3 1 1 0", integers=0):
    """x^2 = right, and y >= 0 complements y - x + 1 >= 0. From x = 1, the usual answer is (3, 2)."""
    body = f"C0\no5\nv0\nn2\nC1\nn1\nx1\n0 1\nr\n4 {right}\n5 1 2\nb\n3\n2 0\n"
    body += "k1\n2\nJ0 1\n0 0\nJ1 2\n0 -1\n1 1\n"
    return header(first, entries=3, equations=1, nonlinear=1, pairs=1, integers=integers) + body


def programme(limit="2 3", bounds="2 0"):
    """Minimise x^2 + 2 y^2 with x + y >= 3. The usual answer is (2, 1), with a dual of 4."""
    cost = "O0 0\no0\no5\nv0\nn2\no2\nn2\no5\nv1\nn2\n"
    body = f"C0\nn0\n{cost}r\n{limit}\nb\n{bounds}\n{bounds}\nk1\n1\nJ0 2\n0 1\n1 1\nG0 2\n0 0\n1 0\n"
    return header(rows=1, entries=2, objectives=1, curved=2) + body


def unsolvable():
    """Each x >= 0 complements -1 - x >= 0."""
    body = "C0\nn-1\nC1\nn-1\nr\n5 1 1\n5 1 2\nb\n2 0\n2 0\nk1\n1\nJ0 1\n0 -1\nJ1 1\n1 -1\n"
    return header(entries=2, pairs=2) + body


def binary(first="b3 1 1 0"):
    """The equations 3 x = 1 and 7 y = 2."""
    segments = [
        *(struct.pack("=cicd", b"C", i, b"n", 0) for i in range(2)),
        struct.pack("=ccdcd", b"r", b"4", 1, b"4", 2),
        b"b33" + struct.pack("=cii", b"k", 1, 1),
        *(struct.pack("=ciiid", b"J", i, 1, i, slope) for i, slope in enumerate([3, 7])),
    ]
    return header(first, entries=2, equations=2, arithmetic=1).encode() + b"".join(segments)


def read_sol(path):
    lines = Path(path).read_bytes().decode("ascii").split("\n")
    end = lines.index("")
    message, rest = lines[:end], lines[end + 1 :]
    assert all(line.isprintable() and len(line) < 511 for line in message)
    assert not any(line.strip().startswith("Options") for line in message)
    assert (rest[0], rest[-1], rest[-2][:8]) == ("Options", "", "objno 0 ")
    numbers = [float(line) for line in rest[1:-2]]
    has_vbtol = numbers[2] == 3
    count = int(numbers[0]) - 2 * has_vbtol
    rows, duals, columns, values = map(int, numbers[count + 1 : count + 5])
    vectors = np.array(numbers[count + 5 + has_vbtol :])
    assert (duals in (0, rows), values in (0, columns), vectors.size) == (True, True, duals + values)
    return SimpleNamespace(
        message=" ".join(message),
        options=numbers[1 : count + 1],
        sizes=(rows, columns),
        duals=vectors[:duals],
        values=vectors[duals:],
        code=int(rest[-2][8:]),
    )
