"""Random problems as the fields of a `fastvi_problem`, and their residual in plain NumPy."""

import numpy as np
import scipy.sparse

import fastvi as fv

MONOTONE = ("dense symmetric", "dense", "sparse symmetric", "sparse", "banded", "diagonal", "linear")
UNRULY = ("indefinite", "sparse indefinite", "unpaired", "sparse unpaired")
ROWS = ("none", "dense", "sparse", "mixed")


def scattered(rng, rows, cols, per_row=2):
    places = np.repeat(np.arange(rows), per_row), rng.integers(cols, size=rows * per_row)
    return scipy.sparse.csr_array((rng.normal(size=rows * per_row), places), (rows, cols))


def diagonal(values):
    return scipy.sparse.csr_array(scipy.sparse.diags(values))


def canonical(matrix):
    if isinstance(matrix, np.ndarray):
        return np.ascontiguousarray(matrix)
    matrix = scipy.sparse.csr_array(matrix)
    matrix.sum_duplicates()
    return matrix


def matrix_of(rng, n, kind):
    if kind in ("dense symmetric", "dense", "indefinite", "unpaired"):
        B, S = rng.normal(size=(2, n, n)) / np.sqrt(n)
        return B if kind == "indefinite" else B @ B.T + 0.1 * np.eye(n) + (kind == "dense") * (S - S.T)
    if kind in ("diagonal", "linear"):
        return diagonal(rng.uniform(0.5, 2, n) * (kind == "diagonal"))
    if kind == "banded":
        return diagonal(rng.uniform(2.05, 2.5, n)) - scipy.sparse.eye(n, k=1) - scipy.sparse.eye(n, k=-1)
    B, S = scattered(rng, n, n), scattered(rng, n, n, 1)
    if kind == "sparse indefinite":
        return B + diagonal(rng.normal(size=n))
    return B @ B.T + diagonal(np.full(n, 0.1)) + (S - S.T if kind == "sparse" else 0)


def add_cones(rng, fields, x, g, sizes_from):
    """Cones take most variables, with gaps. Each has x or g inside it, or both on the surface."""
    starts, sizes, slopes, start = [], [], [], 0
    while (size := rng.integers(*sizes_from)) + (
        start := start + (rng.random() < 0.2)
    ) <= x.size or not starts:
        start, size = (start, size) if start + size <= x.size else (0, x.size)
        part, slope, arm = slice(start, start + size), rng.uniform(0.3, 2), rng.normal(size=size - 1)
        arm /= np.linalg.norm(arm) or 1
        place = rng.integers(3 if size > 1 else 2)
        x[part] = np.append(1, slope * arm * (0.5, 0, 1)[place]) * (place != 1)
        g[part] = np.append(1, -arm / slope * (0, 0.5, 1)[place]) * (place != 0)
        fields["lower"][part], fields["upper"][part] = -np.inf, np.inf
        starts, sizes, slopes, start = [*starts, start], [*sizes, size], [*slopes, slope], start + size
    fields |= {"cones": len(starts), "cone_starts": starts, "cone_sizes": sizes, "cone_slopes": slopes}


def random_fields(rng, n, kind, rows="none", cones=False):
    """A problem with a planted solution, which need not be its only one. `cones` may also be "large"."""
    M, x, place = matrix_of(rng, n, kind), rng.normal(size=n), rng.integers(-1, 2, n)
    lower, upper = x - rng.uniform(0.1, 2, n) * (place >= 0), x + rng.uniform(0.1, 2, n) * (place <= 0)
    if "indefinite" not in kind:
        lower[(place >= 0) & (rng.random(n) < 0.5)] = -np.inf
        upper[(place <= 0) & (rng.random(n) < 0.5)] = np.inf
    g, fields = -place * rng.uniform(0.1, 1, n), {"n": n, "lower": lower, "upper": upper}
    if cones:
        add_cones(rng, fields, x, g, (20, 70) if cones == "large" else (1, 7))
    for name, m in (("eq", n // 8), ("ub", n // 5 + 1)) if rows != "none" else ():
        dense = rows == "dense" or (rows == "mixed" and name == "eq")
        A = rng.normal(size=(m, n)) if dense else scattered(rng, m, n, 3)
        binds = rng.random(m) < (0.5 if name == "ub" else 1)
        fields |= {f"m_{name}": m, f"A_{name}": canonical(A), f"b_{name}": A @ x + ~binds}
        g = g - A.T @ (binds * rng.uniform(0.1, 1, m))
    q = g - M @ x
    if "unpaired" in kind and rows == "none" and not cones:  # The free equations are shuffled and negated.
        order, signs, free = np.arange(n), np.ones(n), np.flatnonzero(np.isinf(lower) & np.isinf(upper))
        order[free], signs[free] = rng.permutation(free), rng.choice([-1, 1], free.size)
        M, q = diagonal(signs) @ canonical(M)[order], signs * q[order]
    return fields | {"M": canonical(M), "q": q}


def without_solution(fields):
    """The same problem, which must have inequality rows, with two that contradict each other."""
    A = fields["A_ub"]
    stacked = np.vstack([A, -A[:1]]) if isinstance(A, np.ndarray) else scipy.sparse.vstack([A, -A[[0]]])
    b_ub = np.append(fields["b_ub"], -fields["b_ub"][0] - 1)
    return fields | {"m_ub": b_ub.size, "A_ub": canonical(stacked), "b_ub": b_ub}


def capacity_for(*problems):
    """The fields of the least `fastvi_capacity` that holds them all."""
    return {
        "n": max(fields["n"] for fields in problems),
        "m": max(fields.get("m_eq", 0) + fields.get("m_ub", 0) for fields in problems),
        "entries": max(
            sum(fields[A].size for A in ("M", "A_eq", "A_ub") if A in fields) for fields in problems
        ),
    }


def cones_of(fields):
    columns = (fields.get(f"cone_{name}", ()) for name in ("starts", "sizes", "slopes"))
    return [(slice(start, start + size), slope) for start, size, slope in zip(*columns, strict=True)]


def as_problem(fields):
    factors = [fv.Box(low, high, 1) for low, high in zip(fields["lower"], fields["upper"], strict=True)]
    for part, slope in reversed(cones_of(fields)):
        factors[part] = [fv.Cones([part.stop - part.start], slope)]
    domain = fv.Product(*factors) if "cones" in fields else fv.Box(fields["lower"], fields["upper"])
    rows = {name: fields[name] for name in ("A_eq", "b_eq", "A_ub", "b_ub") if fields.get(f"m_{name[2:]}")}
    return fv.Problem(fv.Affine(fields["M"], fields["q"]), domain, **rows)


def residual(fields, x, y, z):
    g, parts = fields["M"] @ x + fields["q"], []
    if fields.get("m_eq"):
        g, parts = g - fields["A_eq"].T @ y, [fields["A_eq"] @ x - fields["b_eq"]]
    if fields.get("m_ub"):
        g, parts = g + fields["A_ub"].T @ z, [*parts, np.minimum(z, fields["b_ub"] - fields["A_ub"] @ x)]
    v = np.clip(x - g, fields["lower"], fields["upper"])
    for part, slope in cones_of(fields):
        height, radius = v[part][0], np.linalg.norm(v[part][1:])
        if height < 0 or radius > slope * height:
            height = max(height + slope * radius, 0) / (1 + slope**2)
            v[part] = np.append(height, v[part][1:] * slope * height / (radius or 1))
    return np.abs(np.concatenate([x - v, *parts])).max()


def fields_of(problem):
    """Those of an affine problem on a box."""
    lower, upper = (
        np.broadcast_to(bound, problem.size) for bound in (problem.domain.lower, problem.domain.upper)
    )
    fields = {
        "n": problem.size,
        "M": canonical(problem.f.M),
        "q": problem.f.q,
        "lower": lower,
        "upper": upper,
    }
    for name, A, b in (("eq", problem.A_eq, problem.b_eq), ("ub", problem.A_ub, problem.b_ub)):
        fields |= {f"m_{name}": b.size, f"A_{name}": canonical(A), f"b_{name}": b} if b.size else {}
    return fields
