"""An evaluator of .nl files that shares nothing with fastvi's, and the residual of a file's own model.

    model = read("stub.nl")                      # text only
    residual(model, problem.interpret(result).values)

An expression is a list of tokens in prefix order: ("n", number), ("v", index) and ("o", code, operands).
nl_writer.py changes and writes models.
"""

from dataclasses import dataclass, field
from functools import reduce
from pathlib import Path

import numpy as np

INF = float("inf")
FUNCTIONS = {
    37: "tanh", 38: "tan", 39: "sqrt", 40: "sinh", 41: "sin", 42: "log10", 43: "log", 44: "exp", 45: "cosh",
    46: "cos", 47: "arctanh", 49: "arctan", 50: "arcsinh", 51: "arcsin", 52: "arccosh", 53: "arccos",
}  # fmt: skip
LISTS = {11, 12, 54, 64, 70, 71}
UNARY = {13, 14, 15, 16, 34, 77, *FUNCTIONS}


@dataclass
class Row:
    """A constraint, an objective or a defined variable. A complementarity has a `partner`, and no bounds."""

    name: str = ""
    tokens: list = field(default_factory=lambda: [("n", 0.0)])
    linear: dict = field(default_factory=dict)
    lower: float = -INF
    upper: float = INF
    partner: int | None = None
    dual: float = 0.0


@dataclass
class Model:
    names: list
    lower: np.ndarray
    upper: np.ndarray
    start: np.ndarray
    rows: list
    objective: Row | None = None
    maximise: bool = False
    defined: dict = field(default_factory=dict)  # by index, in the order of the file


def read(path):
    path = Path(path)
    stub = str(path).removesuffix(".nl")
    lines = (line.split("#")[0].split() for line in Path(f"{stub}.nl").read_text("utf-8").splitlines())
    lines = (words for words in lines if words)
    header = [next(lines) for _ in range(10)]
    n, m = map(int, header[1][:2])
    model = Model(
        _names(f"{stub}.col", "x", n), np.zeros(n), np.zeros(n), np.zeros(n),
        [Row(name) for name in _names(f"{stub}.row", "c", m)],
        Row("objective") if int(header[1][2]) else None,
    )  # fmt: skip

    def pairs(count):
        return [(int(k), float(value)) for k, value in (next(lines) for _ in range(int(count)))]

    def terms(count):
        linear = {}
        for j, weight in pairs(count):
            linear[j] = linear.get(j, 0) + weight
        return linear

    for first, *rest in lines:
        key, k = first[0], int(first[1:] or 0)
        if key == "C":
            model.rows[k].tokens = _expression(lines)
        elif key == "O":
            model.objective.tokens, model.maximise = _expression(lines), rest[0] == "1"
        elif key == "V":
            model.defined[k] = Row(linear=terms(rest[0]), tokens=_expression(lines))
        elif key in "JG":
            (model.rows[k] if key == "J" else model.objective).linear = terms(rest[0])
        elif key == "x":
            for j, value in pairs(k):
                model.start[j] = value
        elif key == "d":
            for i, value in pairs(k):
                model.rows[i].dual = value
        elif key == "b":
            model.lower[:], model.upper[:] = zip(*(_limits(*next(lines)) for _ in range(n)), strict=True)
        elif key == "r":
            for row in model.rows:
                if (words := next(lines))[0] == "5":
                    row.partner = int(words[2]) - 1
                else:
                    row.lower, row.upper = _limits(*words)
        else:
            for _ in range({"k": k, "S": int(rest[0]) if rest else 0}[key]):
                next(lines)
    return model


def _names(path, letter, count):
    if Path(path).exists():
        return Path(path).read_text("utf-8").splitlines()[:count]
    return [f"{letter}{k}" for k in range(count)]


def _limits(kind, first="nan", second="nan"):
    a, b = float(first), float(second)
    return {"0": (a, b), "1": (-INF, a), "2": (a, INF), "3": (-INF, INF), "4": (a, a)}[kind]


def _expression(lines):
    tokens, wanted = [], 1
    while wanted:
        (word,), wanted = next(lines), wanted - 1
        if word[0] == "o":
            code = int(word[1:])
            count = 1 if code in UNARY else 3 if code in (35, 72) else 2
            if code in LISTS:
                count = int(next(lines)[0]) * (2 if code == 64 else 1)
            tokens.append(("o", code, count))
            wanted += count
        else:
            tokens.append(("v", int(word[1:])) if word[0] == "v" else ("n", float(word[1:])))
    return tokens


def _piecewise(*operands):
    """The integral of the slopes from 0 to x."""
    *numbers, x = operands
    edges = [-INF, *(point.real for point in numbers[1::2]), INF]
    return sum(
        slope * ((x if low <= x.real < high else np.clip(x.real, low, high)) - np.clip(0, low, high))
        for slope, low, high in zip(numbers[::2], edges, edges[1:], strict=False)
    )


def _atan2(a, b):
    angle = np.arctan2(a.real, b.real)
    if not (a.imag or b.imag):
        return angle
    return angle + 1j * (b.real * a.imag - a.real * b.imag) / (a.real**2 + b.real**2)


# Each also takes complex numbers with tiny imaginary parts, and so gives slopes by the complex step.
OPERATORS = {code: getattr(np, name) for code, name in FUNCTIONS.items()} | {
    0: lambda a, b: a + b,
    1: lambda a, b: a - b,
    2: lambda a, b: a * b,
    3: lambda a, b: a / b,
    5: lambda a, b: a**b,
    6: lambda a, b: a - b if a.real >= b.real else 0,
    11: lambda *values: reduce(lambda a, b: b if b.real < a.real else a, values),
    12: lambda *values: reduce(lambda a, b: b if b.real > a.real else a, values),
    15: lambda a: -a if a.real < 0 else a,
    16: lambda a: -a,
    20: lambda a, b: bool(a or b),
    21: lambda a, b: bool(a and b),
    22: lambda a, b: a.real < b.real,
    23: lambda a, b: a.real <= b.real,
    24: lambda a, b: a.real == b.real,
    28: lambda a, b: a.real >= b.real,
    29: lambda a, b: a.real > b.real,
    30: lambda a, b: a.real != b.real,
    34: lambda a: not a,
    35: lambda test, a, b: a if test else b,
    48: _atan2,
    54: lambda *values: sum(values),
    64: _piecewise,
    70: lambda *values: all(values),
    71: lambda *values: any(values),
    72: lambda test, a, b: bool(a if test else b),
    73: lambda a, b: bool(a) == bool(b),
    77: lambda a: a * a,
}


def _value(row, known):
    stack = []
    for token in reversed(row.tokens):
        if token[0] == "o":
            value = OPERATORS[token[1]](*[stack.pop() for _ in range(token[2])])
            stack.append(value if isinstance(value, np.inexact) else np.float64(value))
        else:
            stack.append(known[token[1]] if token[0] == "v" else np.float64(token[1]))
    return stack[0] + sum(weight * known[j] for j, weight in row.linear.items())


def values(model, x, rows):
    known = dict(enumerate(np.asarray(x) * 1.0))
    with np.errstate(all="ignore"):
        for j, row in model.defined.items():
            known[j] = _value(row, known)
        return np.array([_value(row, known) for row in rows])


def bodies(model, x):
    return values(model, x, model.rows)


def objective(model, x):
    return values(model, x, [model.objective])[0]


def jacobian(model, x, rows=None):
    """Dense, by the complex step, so only for small models."""
    step = 1e-40
    moved = np.asarray(x) + 1j * step * np.eye(len(x))
    return np.transpose(
        [values(model, point, model.rows if rows is None else rows).imag / step for point in moved]
    )


def residual(model, x, duals=None):
    """The largest violation of the file's bounds, constraints and complementarities. NaN counts as infinite.

    With `duals`, in AMPL's signs, it covers the first-order optimality conditions too.
    """
    x = np.asarray(x, float)
    c = bodies(model, x)
    low, high = (np.array([getattr(row, side) for row in model.rows]) for side in ("lower", "upper"))
    paired = [i for i, row in enumerate(model.rows) if row.partner is not None]
    j = [model.rows[i].partner for i in paired]
    limited = np.isfinite(low) | np.isfinite(high)
    with np.errstate(all="ignore"):
        parts = [x - np.clip(x, model.lower, model.upper), (c - np.clip(c, low, high))[limited]]
        parts.append(np.clip(c[paired], x[j] - model.upper[j], x[j] - model.lower[j]))
        if duals is not None:
            sense, slopes = -1 if model.maximise else 1, jacobian(model, x, [*model.rows, model.objective])
            g = sense * (slopes[-1] - duals @ slopes[:-1])
            parts += [np.clip(g, x - model.upper, x - model.lower), np.clip(sense * duals, c - high, c - low)]
    return float(np.nan_to_num(np.abs(np.concatenate(parts)), nan=INF, posinf=INF).max())
