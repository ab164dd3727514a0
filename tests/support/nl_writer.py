"""Models for tests: built from formulas, changed in ways that keep their solutions, and written as .nl files.

write(stacked(shuffled(read(path), rng), 100), folder / "stub", binary="<")
"""

import ast
import struct
from dataclasses import replace
from pathlib import Path

import numpy as np

from tests.support.nl_oracle import FUNCTIONS, INF, LISTS, Model, Row

FREE, POSITIVE = (-INF, INF), (0, INF)
_CALLS = {name.replace("arc", "a"): code for code, name in FUNCTIONS.items()} | {
    "less": 6, "min": 11, "max": 12, "floor": 13, "ceil": 14, "abs": 15, "atan2": 48, "sum": 54,
    "piecewise": 64, "all": 70, "any": 71, "implies": 72, "iff": 73,
}  # fmt: skip
_SYMBOLS = {
    ast.Add: 0, ast.Sub: 1, ast.Mult: 2, ast.Div: 3, ast.Mod: 4, ast.Pow: 5, ast.USub: 16, ast.Or: 20,
    ast.And: 21, ast.Lt: 22, ast.LtE: 23, ast.Eq: 24, ast.GtE: 28, ast.Gt: 29, ast.NotEq: 30, ast.Not: 34,
}  # fmt: skip


def build(variables, constraints=(), *, minimise=None, maximise=None, defined=None):
    """Make a model from formulas in Python's syntax.

    `variables` maps names to (lower, upper) or (lower, upper, start), and `defined` maps names to formulas.
    A constraint is "body == 1", "body <= 1", "body >= 1", "0 <= body <= 1", "body @ x" if it complements x,
    or just "body". They are called c0, c1 and so on. As in real files, linear terms are kept apart.
    """
    places = {name: j for j, name in enumerate([*variables, *(defined or {})])}
    data = np.array([(*given, 0)[:3] for given in variables.values()], float)
    model = Model(list(variables), *data.T.copy(), [], maximise=maximise is not None)

    def row(name, tree):
        return Row(
            name,
            *_split(ast.parse(tree, mode="eval").body if isinstance(tree, str) else tree, places, len(data)),
        )

    for name, text in (defined or {}).items():
        model.defined[places[name]] = row(name, text)
    for i, text in enumerate(constraints):
        text, _, partner = text.partition(" @ ")
        tree, limits = ast.parse(text, mode="eval").body, FREE
        if isinstance(tree, ast.Compare):
            bound = float(ast.literal_eval(tree.comparators[-1]))
            limits = {ast.Eq: (bound, bound), ast.LtE: (-INF, bound), ast.GtE: (bound, INF)}[
                type(tree.ops[0])
            ]
            if len(tree.ops) == 2:
                limits = float(ast.literal_eval(tree.left)), bound
            tree = tree.comparators[0] if len(tree.ops) == 2 else tree.left
        model.rows.append(
            replace(row(f"c{i}", tree), lower=limits[0], upper=limits[1], partner=places.get(partner))
        )
    if minimise or maximise:
        model.objective = row("objective", minimise or maximise)
    return model


def _split(tree, places, n):
    """Return the tokens and the linear terms of a sum."""
    linear, others, todo = {}, [], [(1.0, tree)]
    while todo:
        weight, node = todo.pop()
        kind = type(getattr(node, "op", None))
        if kind in (ast.Add, ast.Sub):
            todo += [(-weight if kind is ast.Sub else weight, node.right), (weight, node.left)]
        elif kind is ast.USub:
            todo.append((-weight, node.operand))
        elif kind is ast.Mult and len(left := _tokens(node.left, places)) == 1 and left[0][0] == "n":
            todo.append((weight * left[0][1], node.right))
        elif isinstance(node, ast.Name) and places[node.id] < n:
            linear[places[node.id]] = linear.get(places[node.id], 0) + weight
        else:
            others.append([("o", 2, 2), ("n", weight)] * (weight != 1) + _tokens(node, places))
    tokens = [("o", 0, 2)] * (len(others) - 1) + [token for part in others for token in part]
    return tokens or [("n", 0.0)], linear


def _tokens(node, places):
    match node:
        case ast.Constant(value):
            return [("n", float(value))]
        case ast.UnaryOp(ast.USub(), ast.Constant(value)):
            return [("n", -float(value))]
        case ast.Name(name):
            return [("v", places[name])]
        case ast.Call(ast.Name(name), operands):
            code = _CALLS[name]
        case ast.IfExp(test, then, otherwise):
            code, operands = 35, [test, then, otherwise]
        case ast.BinOp(left, symbol, right) | ast.Compare(left, [symbol], [right]):
            code, operands = _SYMBOLS[type(symbol)], [left, right]
        case ast.BoolOp(symbol, [left, right]):
            code, operands = _SYMBOLS[type(symbol)], [left, right]
        case ast.UnaryOp(symbol, operand):
            code, operands = _SYMBOLS[type(symbol)], [operand]
    return [("o", code, len(operands)), *(token for part in operands for token in _tokens(part, places))]


def shuffled(model, rng):
    """Reorder the equalities, and the complementarities of free variables. Negate half of each."""
    rows, free = list(model.rows), np.isinf(model.lower) & np.isinf(model.upper)
    equalities = [i for i, row in enumerate(rows) if row.lower == row.upper]
    paired = [i for i, row in enumerate(rows) if row.partner is not None and free[row.partner]]
    for places in (equalities, paired):
        for i, k in zip(places, rng.permutation(places), strict=True):
            row = replace(model.rows[k], partner=model.rows[i].partner)
            if rng.random() < 0.5:
                row.tokens, row.lower, row.upper = [("o", 16, 1), *row.tokens], -row.upper, -row.lower
                row.linear, row.dual = {j: -weight for j, weight in row.linear.items()}, -row.dual
            rows[i] = row
    return replace(model, rows=rows)


def stacked(model, copies):
    """Put independent copies of a model without an objective one after another."""
    assert model.objective is None
    n, count = len(model.names), len(model.defined)

    def place(j, k):
        return j + k * n if j < n else copies * n + k * count + j - n

    def moved(row, k):
        return replace(
            row,
            name=f"{row.name}_{k}",
            tokens=[("v", place(token[1], k)) if token[0] == "v" else token for token in row.tokens],
            linear={place(j, k): weight for j, weight in row.linear.items()},
            partner=None if row.partner is None else place(row.partner, k),
        )

    return Model(
        [f"{name}_{k}" for k in range(copies) for name in model.names],
        *(np.tile(part, copies) for part in (model.lower, model.upper, model.start)),
        [moved(row, k) for k in range(copies) for row in model.rows],
        defined={place(j, k): moved(row, k) for k in range(copies) for j, row in model.defined.items()},
    )


def write(model, stub, binary=None, names=True):
    """Write stub.nl and the names, and return its path. `binary` is the byte order: "<" or ">"."""
    path = Path(f"{stub}.nl")
    path.write_bytes(content(model, binary))
    if names:
        rows = [row.name for row in (*model.rows, model.objective) if row is not None]
        for ending, lines in ((".col", model.names), (".row", rows)):
            Path(f"{stub}{ending}").write_text("".join(f"{line}\n" for line in lines), "utf-8")
    return path


def content(model, binary=None):
    """Return the bytes of the .nl file. Its header calls everything nonlinear, which allows any order."""
    n, m, goals = len(model.names), len(model.rows), [model.objective] * (model.objective is not None)
    entries = _entries(model, [*model.rows, *goals])
    paired = sum(row.partner is not None for row in model.rows)
    equal = sum(row.lower == row.upper for row in model.rows)
    ranges = sum(-INF < row.lower < row.upper < INF for row in model.rows)
    header = [
        f"{'b' if binary else 'g'}3 1 1 0",
        f" {n} {m} {len(goals)} {ranges} {equal}",
        f" {m} {len(goals)} 0 {paired} 0 0",
        " 0 0",
        f" {n} {n} {n}",
        f" 0 0 {' <>'.index(binary or ' ')} 1",
        " 0 0 0 0 0",
        f" {sum(map(len, entries[:m]))} {sum(map(len, entries[m:]))}",
        f" {max((len(row.name) for row in (*model.rows, *goals)), default=0)} {max(map(len, model.names))}",
        f" {len(model.defined)} 0 0 0 0",
    ]
    records = (_record(binary, *record) for record in _records(model, goals, entries))
    return "".join(f"{line}\n" for line in header).encode() + b"".join(records)


def _record(binary, key, *fields):
    fields = [float(value) if isinstance(value, float) else int(value) for value in fields]
    if binary:
        kinds = "".join("d" if isinstance(value, float) else "i" for value in fields)
        return key.encode() + struct.pack(binary + kinds, *fields)
    return (f"{key}{' ' * (key.isdigit() and bool(fields))}{' '.join(map(repr, fields))}\n").encode()


def _entries(model, rows):
    """Return each row's linear terms, with zeros for the other variables on which it depends."""
    n, behind = len(model.names), {}

    def variables(row):
        used = {*row.linear, *(token[1] for token in row.tokens if token[0] == "v")}
        return {j for j in used if j < n}.union(*(behind[j] for j in used if j >= n))

    for j, row in model.defined.items():
        behind[j] = variables(row)
    return [[("", j, float(row.linear.get(j, 0))) for j in sorted(variables(row))] for row in rows]


def _prefix(tokens):
    for token in tokens:
        yield token[:2]
        if token[0] == "o" and token[1] in LISTS:
            yield "", token[2] // (2 if token[1] == 64 else 1)


def _limits(lower, upper):
    if lower == upper:
        return "4", float(lower)
    finite = [float(bound) for bound in (lower, upper) if np.isfinite(bound)]
    return str(int(lower == -INF) + 2 * int(upper == INF)), *finite


def _records(model, goals, entries):
    n, m = len(model.names), len(model.rows)
    for j, row in model.defined.items():
        yield "V", j, len(row.linear), 0
        yield from (("", k, float(weight)) for k, weight in row.linear.items())
        yield from _prefix(row.tokens)
    for i, row in enumerate([*model.rows, *goals]):
        yield ("C", i) if i < m else ("O", 0, model.maximise)
        yield from _prefix(row.tokens)
    for key, numbers in (("d", [row.dual for row in model.rows]), ("x", model.start)):
        if given := [("", k, float(value)) for k, value in enumerate(numbers) if value]:
            yield from [(key, len(given)), *given]
    yield from [("r",)] * bool(m)
    for row in model.rows:
        if (j := row.partner) is None:
            yield _limits(row.lower, row.upper)
        else:
            yield "5", int(model.lower[j] > -INF) + 2 * int(model.upper[j] < INF), j + 1
    yield from [("b",), *map(_limits, model.lower, model.upper), ("k", n - 1)]
    lengths = np.bincount([j for row in entries[:m] for _, j, _ in row], minlength=n)
    yield from (("", total) for total in lengths.cumsum()[:-1])
    for i, row in enumerate(entries):
        if row:
            yield from [("J", i, len(row)) if i < m else ("G", 0, len(row)), *row]
