"""Solve a saved obstacle problem with PETSc: `python3 petsc_probe.py FILE TOL`. It prints seconds and bytes.

This runs in whichever interpreter has petsc4py, and so imports nothing of fastvi's. The method is the
reduced-space active set method, with conjugate gradients and an incomplete Cholesky factor.
"""

import resource
import sys
import time

import numpy as np
from petsc4py import PETSc


def solve(data: dict[str, np.ndarray], tol: float) -> np.ndarray:
    q = PETSc.Vec().createWithArray(data["q"])
    M = PETSc.Mat().createAIJ((q.size, q.size), csr=(data["indptr"], data["indices"], data["data"]))
    M.setOption(PETSc.Mat.Option.SPD, True)
    x, lower, upper = q.duplicate(), q.duplicate(), q.duplicate()
    lower.array[:], upper.array[:] = np.maximum(data["lower"], PETSc.NINFINITY), PETSc.INFINITY
    x.array[:] = np.maximum(data["lower"], 0)
    snes = PETSc.SNES().create()
    snes.setType("vinewtonrsls")
    snes.setFunction(lambda _, point, out: M.multAdd(point, q, out), q.duplicate())
    snes.setJacobian(lambda *_: None, M)
    snes.setVariableBounds(lower, upper)
    snes.setTolerances(rtol=0, atol=tol, stol=0, max_it=200)
    snes.getKSP().setType("cg")
    snes.getKSP().getPC().setType("icc")
    snes.solve(None, x)
    return x.array.copy()


def main() -> None:
    data = dict(np.load(sys.argv[1]))
    started = time.perf_counter()
    x = solve(data, float(sys.argv[2]))
    seconds = time.perf_counter() - started
    np.save(sys.argv[1] + ".x.npy", x)
    print(seconds, 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)


if __name__ == "__main__":
    main()
