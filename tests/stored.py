"""One of everything that users pickle. `python -m tests.stored` stores them for later releases to open.

Run it once for each release, with the oldest NumPy and SciPy: later ones read their pickles, but not always
the reverse. Never replace a stored file, and keep the names of the functions below, to which it refers.
"""

import pickle
import warnings
from pathlib import Path

import numpy as np
import scipy.sparse

import fastvi as fv
from fastvi import kernels, methods, models, traffic

FOLDER = Path(__file__).parent / "pickles"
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


def through_odd_addresses(value):
    """A copy whose arrays travel beside the pickle, as Dask sends them, and arrive at odd addresses."""
    buffers = []
    data = pickle.dumps(value, protocol=5, buffer_callback=buffers.append)
    return pickle.loads(data, buffers=[memoryview(bytearray(1) + buffer.raw())[1:] for buffer in buffers])


if __name__ == "__main__":
    from tests import stored  # so that the pickle does not refer to __main__

    data = pickle.dumps(stored.everything(), protocol=4)
    FOLDER.mkdir(exist_ok=True)
    with (FOLDER / f"{fv.__version__}.pickle").open("xb") as file:
        file.write(data)
