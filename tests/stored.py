"""What a release leaves for later ones to be tested against. `python -m tests.stored` writes it:

- pickles/VERSION.pickle, with `everything()`: problems, their results, methods and an assignment;
- pickles/VERSION-more.pickle, with `more()`: every other kind of object that users can pickle;
- releases/VERSION/, with a snapshot of the public API and a copy of the C header.

Run it once for each release, with the oldest NumPy and SciPy: later ones read their pickles, but not always
the reverse. Never replace a stored file, and keep the names of the functions below, to which it refers.
"""

import inspect
import json
import pickle
import warnings
from pathlib import Path

import numpy as np
import scipy.optimize
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import fastvi as fv
from fastvi import kernels, methods, models, nested, traffic
from tests.support import public_api

FOLDER = Path(__file__).parent / "pickles"
RELEASES = Path(__file__).parent / "releases"
M = np.array([[2.0, 1, 0], [-1, 2, 1], [0, -1, 2]])
Q = np.array([-2.0, 2, -4])


def cubic(x):
    return M @ x + Q + x**3


def cubic_jacobian(x):
    return M + np.diag(3 * x**2)


def clip(x):
    return np.clip(x, 0, 1)


def shrink(v, step):
    return np.maximum(v - step, 0)


def identity(x):
    return x


def first_gradient(x):
    return 2 * x[:1] + x[1] - 3


def first_jacobian(x):
    return np.array([[2.0, 1.0]])


def unit_hessian(x):
    return np.eye(x.size)


def times_m(x):
    return M @ x


def falling_price(total):
    return 100 - total


def price_slope(total):
    return -1.0


def rising_cost(output):
    return 5 + output


def link_costs(flow):
    return np.array([1, 45, 45, 1, 1]) * (1 + flow / 100)


def raises(x):
    raise KeyError("from f")


def problems():
    f, orthant, eye = fv.Affine(M, Q), fv.Orthant(3), np.eye(3)
    sets = [
        fv.Reals(3),
        orthant,
        fv.Box([0, -1, 0], [0.5, 1, np.inf]),
        fv.Simplex(3, 2.0),
        fv.Simplices([1, 2], [1.0, 3.0]),
        fv.Ball([0, 0, 1], 0.5),
        fv.SecondOrderCone(3, 0.5),
        fv.Cones([1, 2], [1.0, 0.5]),
        fv.Product(fv.Orthant(1), fv.Simplex(2)),
        fv.CustomSet(3, clip),
    ]
    penalties = [fv.L1(0.5, 0.1), fv.GoalPenalty([1, 1, 1], 0.5, 2), fv.CustomPenalty(shrink)]
    found = {type(domain).__name__: fv.Problem(f, domain) for domain in sets}
    found |= {type(penalty).__name__: fv.Problem(f, orthant, penalty=penalty) for penalty in penalties}
    sparse, row = fv.Affine(scipy.sparse.csr_array(M), Q), scipy.sparse.csc_array([[1.0, 1, 1]])
    first, second = fv.Block(f, orthant, eye), fv.Block(cubic, orthant, eye, jac=cubic_jacobian)
    players = [models.Player(g, fv.Orthant(1)) for g in (first_gradient, models.Linear([-4], [[-1, 2]]))]
    return found | {
        "rows": fv.Problem(sparse, orthant, A_eq=row, b_eq=[2], A_ub=[[0, 0, 1]], b_ub=[1]),
        "callable": fv.Problem(cubic, orthant, jac=cubic_jacobian),
        "pattern": fv.Problem(cubic, orthant, jac_sparsity=scipy.sparse.csr_array(M)),
        "affine blocks": fv.Problem.from_blocks([first, fv.Block(sparse, orthant, 2 * eye)], [1, 2, 3]),
        "mixed blocks": fv.Problem.from_blocks(
            [
                second,
                fv.Block(f, orthant, eye, penalty=penalties[0]),
                fv.Block(f, orthant, eye, penalty=penalties[2]),
            ],
            [1, 2, 3],
        ),
        "five_variable": models.five_variable(),
        "random_spatial_price": models.random_spatial_price(2, 3),
        "spatial_price": models.spatial_price(
            [[4, 9, np.inf], [8, 5, 6]],
            supply_price=models.Linear([10, 14], [0.5, 0.4]),
            demand_price=models.Linear([80, 70, 90], [-1.0, -0.8, -1.5]),
            congestion=0.05,
            limits=25,
            demand_goal=fv.GoalPenalty([0, 30, 0], 4, 0),
        ),
        "nash_game": models.nash_game(players, A_ub=[[1, 1]], b_ub=[2]),
        "cournot": models.cournot(models.Isoelastic(5000, 1.1), [10, 8, 9]),
        "linear cournot": models.cournot(models.Linear(100, -1), [10, 8, 9]),
        "matrix_game": models.matrix_game([[0, -1, 2], [1, 0, -1], [-2, 1, 0]]),
        "paths": traffic.restrict(assignment().paths),
    }


def methods_with_problems():
    """Each method, with the name of a problem that it solves."""
    return [
        (methods.PredictorCorrector(delta=1.5), "five_variable"),
        (methods.Multipliers(beta=[1, 2], gamma=1.2), "rows"),
        (methods.IDM(variant=2, gamma=1.2), "affine blocks"),
        (methods.ProximalADM(beta=1.0, kernels=kernels.Quadratic()), "affine blocks"),
        (methods.AuxiliaryProblem(steps=0.1, kernels=kernels.Entropy()), "Simplex"),
        (methods.AuxiliaryProblem(steps=0.1, kernels=kernels.Custom(identity)), "Orthant"),
        (methods.Extragradient(), "Ball"),
        (methods.Newton(), "callable"),
        (methods.InteriorPoint(), "rows"),
        (methods.Lemke(), "Orthant"),
    ]


def assignment():
    network = traffic.Network(
        [1, 2, 1, 3, 2],
        [2, 4, 3, 4, 3],
        [1, 45, 45, 1, 1],
        100,
        b=1,
        power=1,
        origins=1,
        destinations=4,
        demand=400,
    )
    return traffic.assign(network, link_limits=[np.inf] * 4 + [50])


def everything():
    named = problems()
    with warnings.catch_warnings(action="ignore", category=fv.ConvergenceWarning):
        infeasible = fv.solve(fv.Problem(fv.Affine(M, Q), fv.Orthant(3), A_eq=[[1, 1, 1]], b_eq=[-1]))
    return {
        "problems": named,
        "results": {name: fv.solve(problem, history=name == "rows") for name, problem in named.items()},
        "methods": methods_with_problems(),
        "infeasible": infeasible,
        "assignment": assignment(),
        "junctions": traffic.PriorityJunctions(2.0, 400.0),
    }


def _blocks(store):
    """Three blocks whose matrices have this form."""
    return [fv.Block(fv.Affine(store(k * M), Q), fv.Orthant(3), store(np.eye(3))) for k in (1, 2, 3)]


def _updated_solver():
    solver = fv.Solver(problems()["rows"])
    solver.solve()
    solver.update(M=scipy.sparse.csr_array(2 * M), q=Q - 1, b_eq=[2.5], upper=[3, 3, 3])
    solver.solve()
    return solver


def _players():
    return {
        "first": models.Player(first_gradient, fv.Box(0, 5, 1), jac=first_jacobian),
        "second": models.Player(models.Linear([-4], [[-1, 2]]), fv.Orthant(1)),
    }


def more_problems():
    """The forms of problem that `problems` lacks."""
    paths, cost = assignment().paths, np.array([[4.0, 9, 0], [8, 5, 6]])
    return {
        "dense blocks": fv.Problem.from_blocks(_blocks(np.asarray), [1, 2, 3], A_ub=np.eye(1, 9), b_ub=[0.2]),
        "sparse blocks": fv.Problem.from_blocks(_blocks(scipy.sparse.csc_array), [1, 2, 3]),
        "Fortran order": fv.Problem(fv.Affine(np.asfortranarray(M), Q), fv.Box(0, 1, 3)),
        "nested product": fv.Problem(
            cubic, fv.Product(fv.Reals(1), fv.Product(fv.Ball([0], 1), fv.Simplex(1)))
        ),
        "of a Solver": _updated_solver().problem,
        "five_variable with equalities": models.five_variable(form="equality"),
        "asymmetric market": models.random_spatial_price(2, 3, asymmetry=0.004),
        "market with fixed amounts": models.spatial_price(
            scipy.sparse.csr_array(cost),
            supply=[30, 40],
            demand=[10, 20, 30],
            congestion=0.1,
            route_goal=fv.GoalPenalty(5, 1, 0),
        ),
        "market with goals": models.spatial_price(
            cost + 1,
            supply_price=models.Linear([10, 14], [[0.5, 0.1], [0, 0.4]]),
            demand=[10, 20, 30],
            congestion=0.1 * np.eye(6),
            supply_goal=fv.GoalPenalty([40, 0], 2, 0),
        ),
        "named players": models.nash_game(_players(), A_eq=[[1, 1]], b_eq=[2]),
        "linear players": models.nash_game(
            [models.Player(models.Linear([-3], [row]), fv.Orthant(1)) for row in ([2, 1], [-1, 2])]
        ),
        "cournot with functions": models.cournot(
            falling_price, [rising_cost, 8], capacity=[20, 50], price_slope=price_slope
        ),
        "cournot with linear costs": models.cournot(falling_price, models.Linear([10, 8], [1, 2])),
        "sparse matrix_game": models.matrix_game(scipy.sparse.csr_array([[2.0, -1], [-1, 1]])),
        "limited paths": traffic.restrict(paths, link_limits=[np.inf] * 4 + [50]),
        "paths with a function": traffic.restrict(paths, cost=link_costs),
        "paths with junctions": traffic.restrict(
            _at_junctions().paths, cost=traffic.PriorityJunctions(2, 400)
        ),
    }


def matrix_free_problems():
    orthant, ones = fv.Orthant(3), np.ones((1, 3))
    return {
        "matrix-free M": fv.Problem(fv.Affine(LinearOperator((3, 3), times_m, dtype=float), Q), orthant),
        "matrix-free rows": fv.Problem(cubic, orthant, A_eq=aslinearoperator(ones), b_eq=[1]),
        "matrix-free blocks": fv.Problem.from_blocks(
            _blocks(aslinearoperator), [1, 2, 3], A_ub=aslinearoperator(np.eye(1, 9)), b_ub=[0.2]
        ),
    }


def more_methods():
    """Methods with matrices, sequences and every kernel, each with the name of a problem that it solves."""
    metric, custom = np.eye(3) + 0.1, kernels.Custom(identity, unit_hessian)
    return [
        (methods.IDM(variant=1, R=3 * np.eye(6) + 0.1, H=metric, gamma=1.5), "affine blocks"),
        (methods.IDM(variant=2, R=np.full(6, 3.0), H=scipy.sparse.csr_array(metric)), "affine blocks"),
        (methods.PredictorCorrector(beta=0.2, delta=1.5, mu=0.3, norm_ctc=1.0), "rows"),
        (methods.Multipliers(beta=np.array([0.5, 1, 2])), "dense blocks"),
        (methods.ProximalADM(r=1.0, s=2.0, kernels=[kernels.Quadratic(metric), custom]), "affine blocks"),
        (methods.ProximalADM(beta=1.0, kernels=kernels.Entropy(0.5)), "affine blocks"),
        (methods.AuxiliaryProblem(steps=0.1, kernels=kernels.Quadratic([1, 2, 3])), "Box"),
        (methods.AuxiliaryProblem(steps=[0.2, 0.1], sequential=True, order=[1, 0]), "Product"),
        (methods.AuxiliaryProblem(), "Orthant"),
        (methods.IDM(variant=1), "rows"),
    ]


def _at_junctions():
    network = assignment().network.replace(link_type=[1, 1, 1, 0, 0], toll=[0, 0, 1, 0, 0], toll_factor=0.5)
    return traffic.assign(network, cost=traffic.PriorityJunctions(2, 400))


def _outcomes(named):
    """What solves, batches, sweeps, sensitivities and checks return."""
    solver, degenerate = _updated_solver(), fv.Solver(fv.Problem(fv.Affine([[1.0]], [0.0]), fv.Orthant(1)))
    degenerate.solve()
    unbounded = fv.Problem(fv.Affine(np.zeros((2, 2)), [-1, 1]), fv.Orthant(2), A_ub=[[0, 1]], b_ub=[1])
    batch = fv.solve_batch(named["affine blocks"], b_eq=[[1, 2, 3], [-1, 2, 3], [2, 2, 2]], history=True)
    (lost,) = fv.solve_many([fv.Problem(raises, fv.Orthant(3))])
    # A traceback is pickled as a note, which would hold the paths of the writer's files.
    lost.exception.with_traceback(None).add_note("Raised in f")
    no_solution, states = fv.solve(unbounded), []
    fv.solve(named["rows"], method="extragradient", callback=states.append)
    return {
        "batch": batch,
        "plain batch": fv.solve_batch(named["Orthant"], q=[Q, 2 * Q]),
        "result of a batch": batch[0],
        "result of a Solver": solver.solve(),
        "unfinished result": fv.solve(named["rows"], method="extragradient", max_iter=3, history=True),
        "result with an exception": lost,
        "result without a solution": no_solution,
        "certificate of no solution": no_solution.certificate,
        "certificate of infeasibility": batch[1].certificate,
        "state in a callback": states[0],
        "sensitivity": solver.sensitivity(db_eq=[1.0]),
        "degenerate sensitivity": degenerate.sensitivity(dq=[-1.0]),
        "report": nested.check(M, [1, 2], [1, 0]),
        "negative report": nested.check(-M, [1, 2]),
        "sampled report": nested.check_sampled(named["Product"], samples=3),
        "order": nested.find_order(M, [1, 2]),
        "statuses": list(fv.Status),
        "convergence warning": fv.ConvergenceWarning("not solved"),
        "sensitivity warning": fv.SensitivityWarning("one-sided"),
    }


def _parts():
    """What problems and methods are made of."""
    sparse_metric = scipy.sparse.csr_array(np.eye(3) + 0.1)
    return {
        "block": _blocks(np.asarray)[0],
        "block with jac": fv.Block(cubic, fv.Orthant(3), np.eye(3), jac=cubic_jacobian, penalty=fv.L1(0.5)),
        **{f"{name} player": player for name, player in _players().items()},
        "linear curve": models.Linear(100, -1),
        "linear curves": models.Linear([10, 14], scipy.sparse.csr_array([[0.5, 0.1], [0, 0.4]])),
        "isoelastic curve": models.Isoelastic(5000, 1.1),
        "quadratic kernel": kernels.Quadratic(2.0),
        "quadratic kernel with a matrix": kernels.Quadratic(sparse_metric),
        "entropy kernel": kernels.Entropy(0.5),
        "custom kernel": kernels.Custom(identity, unit_hessian),
        "bound method": fv.Simplex(3).project,
    }


def _traffic():
    solved, limits = assignment(), [100, np.inf, 100, np.inf, np.inf]
    return {
        "network": _at_junctions().network,
        "junctions": traffic.PriorityJunctions(2, 400),
        "assignment at junctions": _at_junctions(),
        "assignment with a function": traffic.assign(solved.network, cost=link_costs),
        "infeasible assignment": traffic.assign(solved.network, link_limits=limits),
        "paths": solved.paths,
        "path": solved.paths[0],
    }


def _study():
    """This has classes, elastic demand, a dropped pair, turns, zones, a background and other delays."""
    network = assignment().network.replace(
        delay=["bpr", "conical", "akcelik", "bpr", "bpr"],
        power=2,
        link_id=list("abcde"),
        zone_nodes={1: 1, 4: [3, 4]},
    )
    classes = [
        traffic.UserClass("cars", [1, 4], [4, 1], [300, 7], sensitivity=0.01),
        traffic.UserClass("trucks", 1, 4, 20, pce=2, allowed=[1, 1, 1, 1, 0]),
    ]
    return traffic.assign(network, classes=classes, turns={(1, 2, 3): 0.5}, background=10, unreachable="drop")


def _since_the_first_release():
    """Release 0.1.0 has none of these."""
    if not hasattr(fv, "diagnose"):
        return {}
    constraint = scipy.optimize.LinearConstraint([[1, 1, 1], [0, 0, 1]], [2, 0.5], [2, 1])
    bounds = scipy.optimize.Bounds([0, 0, 0], [3, 3, 3])
    problem = fv.Problem(fv.Affine(M, Q), bounds, constraints=[constraint], names=["a", "b", "c"])
    return {
        "problem with constraints and names": problem,
        "result with constraints and names": fv.solve(problem),
        "diagnosis": fv.diagnose(problem, [1, 1, 1]),
        "user class": traffic.UserClass("trucks", [1, 1], [4, 3], [20, 5], pce=2.5, value_of_time=50),
        "assignment of a study": _study(),
        "Gauss-Seidel": methods.GaussSeidel(),
        "gradient": fv.linearize(problem, fv.solve(problem)).vjp([1, 0, 0]),
    }


def _contact_problems():
    """Release 0.1.0 has none."""
    if not hasattr(fv, "contact"):
        return {}
    return {
        "local contact": fv.contact.local_problem(M, Q, [0.5]),
        "global contact": fv.contact.global_problem(M, np.eye(3, 2), Q, [0.1, 0], [0.3], relaxed=True),
    }


def more():
    """What `everything` lacks. Under "seen" is what this release read from each of the "objects"."""
    named, pairs = problems() | more_problems() | _contact_problems(), more_methods()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fv.ConvergenceWarning)
        warnings.simplefilter("ignore", fv.SensitivityWarning)
        objects = _outcomes(named) | _parts() | _traffic() | _since_the_first_release()
    for name, problem in named.items():
        objects[f"problem: {name}"], objects[f"result: {name}"] = problem, (result := fv.solve(problem))
        if hasattr(problem, "interpret"):
            objects[f"answer: {name}"] = problem.interpret(result)
    for k, (method, _) in enumerate(methods_with_problems() + pairs):
        objects[f"method {k}"] = method
    references = {path: value for path, value in public_api.exported().items() if not inspect.ismodule(value)}
    return {
        "objects": objects,
        "seen": public_api.plain(objects),
        "methods": pairs,
        "references": references,
        # These hold SciPy's private classes. If SciPy ever changes them, the rest must still open.
        "matrix-free": pickle.dumps(
            {name: (p, fv.solve(p)) for name, p in matrix_free_problems().items()}, 4
        ),
    }


def api():
    """The snapshot of the public API."""
    objects = list(more()["objects"].values())
    problems = [each for each in objects if isinstance(each, fv.Problem)]
    parts = [part for each in problems for part in (each.f, each.domain, each.penalty)]
    return public_api.snapshot([*objects, *parts, _updated_solver()])


def through_odd_addresses(value):
    """A copy whose arrays travel beside the pickle, as Dask sends them, and arrive at odd addresses."""
    buffers = []
    data = pickle.dumps(value, protocol=5, buffer_callback=buffers.append)
    return pickle.loads(data, buffers=[memoryview(bytearray(1) + buffer.raw())[1:] for buffer in buffers])


def files():
    """The contents of this release's files, by their paths."""
    version, header = fv.__version__, Path(fv.get_include()) / "fastvi.h"
    entries = (f"{json.dumps(path)}: {json.dumps(entry)}" for path, entry in api().items())
    return {
        FOLDER / f"{version}.pickle": pickle.dumps(everything(), protocol=4),
        FOLDER / f"{version}-more.pickle": pickle.dumps(more(), protocol=4),
        RELEASES / version / "api.json": ("{\n" + ",\n".join(entries) + "\n}\n").encode(),
        RELEASES / version / "fastvi.h": header.read_bytes(),
    }


if __name__ == "__main__":
    from tests import stored  # so that the pickles do not refer to __main__

    for path, data in stored.files().items():
        print("kept" if path.exists() else "writing", path)
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(data)
