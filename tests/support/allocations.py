"""Count the allocations of solves from C.

`python -m tests.support.allocations [SOLVES]` prints them as JSON.
"""

import ctypes as C
import itertools
import json
import os
import subprocess
import sys
import sysconfig
import tempfile
import time
from pathlib import Path

import numpy as np
import scipy.sparse
from scipy import LowLevelCallable

import fastvi as fv
from tests.support import c_interface as c
from tests.support import games, loads
from tests.support.contact import (
    as_problem,
    box_stack,
    c_capacity,
    c_fields,
    elastic_block,
    linkages,
    planted,
    sphere_pile,
    tray,
)
from tests.support.kkt import grid
from tests.support.meshes import diffusion
from tests.support.problems import dense_game, obstacle
from tests.support.structured import kernel_svm, linear_market, market_with_gains
from tests.support.unruly import mixer, optimality_conditions

HERE = Path(__file__).resolve().parent
COUNTS = ("from_c", "from_python", "solved", "nit", "nfev")
Run = c.structure(
    solver=c.P,
    solves=c.I64,
    cold=c.I64,
    q=c.P,
    M=c.P,
    x=c.P,
    **dict.fromkeys(COUNTS, c.I64),
    A_eq=c.P,
    A_ub=c.P,
)
Loads = c.structure(
    solver=c.P, count=c.I64, problems=c.P, x=c.P, **dict.fromkeys(COUNTS, c.I64), contacts=c.P
)


def measure(long_run):
    """Build the probe, and make the runs in a process that has it preloaded."""
    with tempfile.TemporaryDirectory() as build:
        flags = ["-std=c99", "-O2", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC", "-pthread"]
        includes = ["-I", fv.get_include(), "-isystem", sysconfig.get_path("include")]
        probe = f"{build}/probe.so"
        subprocess.run(["cc", *flags, *includes, HERE / "probe.c", "-lm", "-o", probe], check=True)
        script = (
            "import os, sys; del os.environ['LD_PRELOAD']; "  # an editable install starts ninja
            f"sys.path.append({str(HERE.parents[1])!r}); import tests.support.allocations as a; "
            f"a.report({probe!r}, {long_run})"
        )
        done = subprocess.run(
            [sys.executable, "-c", script],
            env=os.environ | {"LD_PRELOAD": probe, "OPENBLAS_NUM_THREADS": "1"},
            cwd=build,
            stdout=subprocess.PIPE,
            check=True,
            timeout=200,  # a solve that takes the GIL never ends
        )
    return json.loads(done.stdout)


def resident_bytes():
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")


def drive(runner, solver, solves, M=None, **rows):
    flags = (0 if M is None else c.CHANGING_M) | (c.CHANGING_ROWS if rows else 0)
    handle, n = c.borrow(solver, flags), solver.problem.size
    arrays = [np.zeros(n) if isinstance(solver.problem.f, fv.Affine) else None, M, np.zeros(n)]
    pointers = [c.pointer(array) for array in arrays]
    runner(C.byref(Run(handle.pointer, 1, 0, *pointers)))  # the thread's stack is memory too
    run = Run(handle.pointer, solves, 0, *pointers, **{name: c.pointer(rows[name]) for name in rows})
    before, started = resident_bytes(), time.process_time()
    runner(C.byref(run))
    figures = {
        "solves": solves,
        "growth": resident_bytes() - before,
        "seconds": time.process_time() - started,
    }
    return figures | {name: getattr(run, name) for name in COUNTS}


def drive_cold(runner, problem):
    """Count everything from the very first solve on, with the problem's own data."""
    handle, x = c.borrow(fv.Solver(problem)), np.zeros(problem.size)
    run = Run(handle.pointer, 2, 1, None, None, c.pointer(x))
    runner(C.byref(run))
    return {"solves": 2} | {name: getattr(run, name) for name in COUNTS}


def drive_loads(probe, handle, problems):
    """Count everything from the handle's very first load on."""
    in_contact = "mu" in problems[0]
    structures = [c.filled(c.Contact if in_contact else c.Problem, **fields) for fields in problems]
    pointers = (c.P * len(problems))(*map(C.addressof, structures))
    x = np.zeros(max(3 * fields["contacts"] if in_contact else fields["n"] for fields in problems))
    run = Loads(handle.pointer, len(problems), C.addressof(pointers), c.pointer(x))
    run.contacts = C.addressof(pointers) if in_contact else None
    probe.drive_loads_from_thread(C.byref(run))
    return {"solves": len(problems)} | {name: getattr(run, name) for name in COUNTS}


def load_runs(probe):
    """Each problem that is within capacity has a handle with just that capacity."""
    rng, groups = np.random.default_rng(0), {"load": [], "load cones": [], "load no solution": []}
    for k, (kind, rows) in enumerate(itertools.product(loads.MONOTONE + loads.UNRULY, loads.ROWS)):
        groups["load"].append(loads.random_fields(rng, (1, 9, 100, 40, 70)[k % 5], kind, rows))
        if kind in loads.MONOTONE[:-1]:
            cones = "large" if k % 2 else True
            groups["load cones"].append(loads.random_fields(rng, (100, 3, 130)[k % 3], kind, rows, cones))
        if rows != "none" and k % 5 < 2:  # These go through every stage.
            fields = loads.random_fields(rng, (62, 2, 30)[k % 3], kind, rows, k % 3 == 0 and k % 2)
            groups["load no solution"].append(loads.without_solution(fields))
    for form in games.FORMS:
        game, _ = games.shuffled_problem(form, *rng.random((2, 40, 50)), rng)
        groups["load"].append(loads.fields_of(game))
    groups["load"].append(loads.random_fields(rng, 2500, "banded"))
    groups["load no solution"].append(
        loads.without_solution(loads.random_fields(rng, 300, "banded", "sparse"))
    )
    for kind in ("diagonal", "sparse"):
        fields = loads.random_fields(rng, 150, kind, "sparse", "large")
        groups["load no solution"].append(loads.without_solution(fields))
    runs = {}
    for name, problems in groups.items():
        each = [drive_loads(probe, c.reserve(**loads.capacity_for(fields)), [fields]) for fields in problems]
        runs[name] = {figure: sum(run[figure] for run in each) for figure in each[0]}
    mixed = groups["load"][:20] + groups["load cones"][:8] + groups["load"][20:]
    runs["load in turn"] = drive_loads(probe, c.reserve(**loads.capacity_for(*mixed)), mixed)
    runs["load beyond capacity"] = drive_loads(probe, handle := c.reserve(), mixed)
    runs["load after growth"] = drive_loads(probe, handle, mixed)
    return runs | {"load without memory": starved_loads(probe, rng)} | contact_runs(probe, rng)


def contact_runs(probe, rng):
    stack, pile = box_stack(30), sphere_pile(6, mu=0.2, spread=100)
    problems = [stack, stack.condensed(), pile, pile.condensed(), tray(rng, 35), tray(rng, 400)]
    problems += [
        elastic_block(12, 4),
        elastic_block(2, 30),
        linkages(rng, 9, 60, 40, 2),
        planted(rng, 50, 3)[0],
    ]
    each = [drive_loads(probe, c.reserve(**c_capacity(data)), [c_fields(data)]) for data in problems]
    handle, fields = c.reserve(), list(map(c_fields, problems))
    return {
        "load contacts": {figure: sum(run[figure] for run in each) for figure in each[0]},
        "load contacts beyond capacity": drive_loads(probe, handle, 3 * fields),
        "load contacts after growth": drive_loads(probe, handle, fields),
        "borrowed contacts": drive_cold(probe.drive_from_thread, as_problem(stack)),
    }


def starved_loads(probe, rng):
    """Load and solve a larger problem while malloc grants little, and then solve once more."""
    small, large = loads.random_fields(rng, 5, "dense"), loads.random_fields(rng, 4000, "banded")
    problem, codes, outcomes = c.filled(c.Problem, **large), (C.c_int * 2)(), {}
    for name, for_load, for_solve in [("some", 2**22, 2**23), ("none to solve", 2**22, 0), ("none", 0, 0)]:
        handle = c.reserve(**loads.capacity_for(small))
        handle.load(**small)
        probe.load_with_little(handle.pointer, C.byref(problem), for_load, for_solve, codes)
        detail = c.api.detail(handle.pointer).decode()
        c.api.shape(handle.pointer, C.byref(handle.shape))
        held = large if handle.shape.n == large["n"] else small
        handle.solve()
        result = handle.result()
        residual = loads.residual(held, result.x, result.y, result.z)
        outcomes[name] = [*codes, held["n"], detail, residual]
    return outcomes


def band(n):
    return 3 * np.eye(n) + np.eye(n, k=1) - 2 * np.eye(n, k=-1)


def solver_of(f, domain, method="auto", tol=None, **parts):
    f = f if isinstance(f, LowLevelCallable) else fv.Affine(f, np.zeros(domain.size))
    return fv.Solver(fv.Problem(f, domain, **parts), method=method, tol=tol)


def report(path, long_run):
    probe, rng = C.PyDLL(path), np.random.default_rng(0)  # calls to a PyDLL keep the GIL
    probe.install()
    cubic, jacobian, with_malloc, with_object, failing = (
        LowLevelCallable(c.Function((name, probe)))
        for name in ("cubic", "cubic_jacobian", "cubic_with_malloc", "cubic_with_object", "failing")
    )
    box, sparse, dense = (
        fv.Orthant(10),
        scipy.sparse.csr_array(band(300)),
        band(150) + rng.random((150, 150)) / 99,
    )
    rows = {"A_eq": np.ones(10), "b_eq": [1], "A_ub": np.eye(2, 10), "b_ub": [0.1, 0.1]}
    solvers = {
        "dense": solver_of(dense, fv.Orthant(150)),
        "sparse": solver_of(sparse, fv.Orthant(300)),
        "rows": solver_of(band(10), box, **rows),
        "tol near rounding": solver_of(band(10), box, tol=1e-14),
        "simplex": solver_of(band(10), fv.Simplex(10)),
        "cone": solver_of(band(10), fv.SecondOrderCone(10)),
        "penalty": solver_of(band(10), box, penalty=fv.L1(0.1, 0.1)),
        "jacobian": solver_of(cubic, box, jac=jacobian, **rows),
        "differences": solver_of(cubic, box),
        "no jacobian, large": solver_of(cubic, fv.Orthant(150)),
        "newton, large": solver_of(cubic, fv.Orthant(110), "newton"),
        "no solution": solver_of(band(10), box, A_ub=np.ones(10), b_ub=[-1]),
        "malloc in f": solver_of(with_malloc, box),
    }
    for method in ("newton", "interior-point", "lemke", "extragradient", "predictor-corrector"):
        solvers[method] = solver_of(band(10), box, method, **rows)
    apart = probe.drive_from_thread
    runs = {name: drive(apart, each, 2 if name == "no solution" else 100) for name, each in solvers.items()}
    runs["dense M changes"] = drive(apart, solvers["dense"], 100, dense)
    runs["sparse M changes"] = drive(apart, solvers["sparse"], 100, sparse.data)
    for name in ("rows", "jacobian", "extragradient"):
        runs[f"{name}, rows change"] = drive(apart, solvers[name], 100, A_eq=np.ones(10), A_ub=np.eye(2, 10))
    bends = scipy.sparse.csr_array(np.diff(np.eye(100, 300), 2, axis=0))  # Their multipliers drift.
    solver = solver_of(sparse, fv.Orthant(300), "extragradient", 1e-6, A_eq=bends, b_eq=np.zeros(98))
    runs["rows in the prox"] = drive(apart, solver, 3)
    cube = diffusion(16, 3)
    runs["mesh"] = drive(apart, solver := solver_of(cube.f.M, cube.domain), 5)
    runs["mesh, M changes"] = drive(apart, solver, 3, cube.f.M.data)
    caps = scipy.sparse.csr_array(np.eye(30, 300) + np.eye(30, 300, 1))
    for name, M in (("sparse", sparse), ("diagonal", scipy.sparse.eye_array(300, format="csr"))):
        solver = solver_of(M, fv.Simplex(300), A_ub=caps, b_ub=0.01)
        runs[f"{name}, rows change"] = drive(apart, solver, 100, A_ub=np.ones(60))
    cold = {
        "network simplex": linear_market(30, 40),
        "network": fv.models.random_spatial_price(30, 40, asymmetry=0.004),
        "sifting": market_with_gains(100, 100),
        "sifting, not diagonal": market_with_gains(100, 100, 0.004),
        "overrelaxation": kernel_svm(200),
        "momentum": obstacle(25),
        "multigrid": diffusion(16, 3),
        "guessed rows": dense_game(50, 50),
        "bimatrix game": fv.models.bimatrix_game(
            payoffs := rng.normal(size=(30, 30)), np.sin(9 * payoffs) - payoffs
        ),
    }
    M, q, lower, _ = optimality_conditions(rng, 200)
    cold["unpaired"] = fv.Problem(fv.Affine((P := mixer(lower, 0)) @ M, P @ q), fv.Box(lower, np.inf))
    weak = grid(20, 20, wind=0.5)
    weak.data[:] = rng.normal(size=weak.nnz)
    weak.setdiag(1e-14)
    cold["pivoting"] = fv.Problem(fv.Affine(weak, np.ones(400)), fv.Reals(400))
    runs |= {name: drive_cold(apart, problem) for name, problem in cold.items()}
    runs["object in f"] = drive(probe.drive, solver_of(with_object, box), 100)
    # Longer than the interval at which a solve from Python takes the GIL to look for Ctrl-C.
    endless = fv.Problem(fv.Affine(sparse - sparse.T, np.zeros(300)), fv.Reals(300))
    runs["time limit"] = drive(apart, fv.Solver(endless, method="extragradient", tol=0, time_limit=0.08), 1)
    runs["failing f"] = drive(apart, solver_of(failing, box), 2)
    runs["long affine"] = drive(apart, solver_of(band(3), fv.Orthant(3)), long_run)
    runs["long compiled"] = drive(apart, solver_of(cubic, fv.Orthant(2), tol=1e-6, jac=jacobian), long_run)
    runs |= load_runs(probe)
    try:
        probe.import_later_version()
    except ImportError as error:
        runs["later version"] = str(error)
    print(json.dumps(runs))


if __name__ == "__main__":
    for name, figures in measure(int(sys.argv[1]) if sys.argv[1:] else 1_000_000).items():
        print(json.dumps({name: figures}))
