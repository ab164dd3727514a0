"""The public test sets, found through FASTVI_DATA."""

import os
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse

import fastvi as fv

from .contact_problems import Global, Local

DATA = Path(os.environ.get("FASTVI_DATA", Path(__file__).parents[3] / "shared" / "data"))
_INFINITY = 1e20


def names(collection: str) -> list[str]:
    return sorted(path.stem for path in (DATA / collection).glob("*") if path.suffix in (".mat", ".npz"))


def maros_meszaros(name: str) -> fv.Problem:
    """min x'Px/2 + q'x with l <= Ax <= u, where the last n rows are the bounds."""
    data = scipy.io.loadmat(DATA / "maros-meszaros" / f"{name}.mat")
    P, A = (scipy.sparse.csr_array(data[key].astype(float)) for key in "PA")
    q, low, high = (data[key].astype(float).ravel() for key in "qlu")
    low[low <= -0.99 * _INFINITY], high[high >= 0.99 * _INFINITY] = -np.inf, np.inf
    m = A.shape[0] - q.size
    box, A, low, high = fv.Box(low[m:], high[m:]), A[:m], low[:m], high[:m]
    equal = low == high
    below, above = ~equal & np.isfinite(high), ~equal & np.isfinite(low)
    return fv.Problem(
        fv.Affine(P, q),
        box,
        A_eq=A[equal],
        b_eq=high[equal],
        A_ub=scipy.sparse.vstack([A[below], -A[above]], format="csr"),
        b_ub=np.concatenate([high[below], -low[above]]),
    )


def siconos(name: str) -> fv.Problem:
    with np.load(DATA / "siconos" / f"{name}.npz") as data:
        return fv.Problem(fv.Affine(data["M"], data["q"]), fv.Box(data["lower"], data["upper"]))


def friction(name: str) -> Local | Global:
    """A frictional contact problem, as its arrays."""
    with np.load(DATA / "friction" / f"{name}.npz") as data:

        def matrix(key: str) -> scipy.sparse.csr_array:
            arrays = tuple(data[f"{key}_{part}"] for part in ("data", "indices", "indptr"))
            return scipy.sparse.csr_array(arrays, tuple(data[f"{key}_shape"]))

        if "q" in data:
            return Local(matrix("W"), data["q"], data["mu"])
        return Global(matrix("M"), matrix("H"), data["f"], data["w"], data["mu"])
