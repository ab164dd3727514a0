"""Batches of strictly convex QPs, min x'Mx / 2 + q'x with G x <= h, each with its own data."""

from typing import NamedTuple

import numpy as np

FAMILIES = ("well-conditioned", "graded", "uniform factor")


class Programmes(NamedTuple):
    M: np.ndarray
    q: np.ndarray
    G: np.ndarray
    h: np.ndarray


def programmes(family: str, count: int = 128, n: int = 50, m: int = 50, seed: int = 0) -> Programmes:
    """About half of the rows bind. The condition numbers are about 40, 1e4 and 4e5."""
    rng = np.random.default_rng(seed)
    G, h = rng.standard_normal((count, m, n)), rng.uniform(0.1, 1, (count, m))
    q, factor = rng.standard_normal((count, n)), rng.standard_normal((count, n, n))
    if family == "graded":
        factor = np.linalg.qr(factor)[0] * np.geomspace(1, 100, n)
    elif family == "uniform factor":
        factor, h = rng.random((count, n, n)), h + np.einsum("kij,kj->ki", G, rng.standard_normal((count, n)))
    else:
        factor /= np.sqrt(n)
    M = factor @ factor.transpose(0, 2, 1) + {"graded": 0, "uniform factor": 1e-3}.get(family, 0.1) * np.eye(
        n
    )
    return Programmes(M, np.einsum("kij,kj->ki", M, q) if family == "graded" else q, G, h)
