"""`solve`, a cold `Solver`, a batch of one and C give the same bits, whether or not they are watched."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy import LowLevelCallable

import fastvi as fv
from tests.support import c_interface as c
from tests.support.awkward import awkward
from tests.support.cones import as_problem, programmes
from tests.support.meshes import diffusion
from tests.support.problems import dense_game, harker_pang, obstacle, priced_market, two_carriers
from tests.support.structured import kernel_svm, linear_market, market_with_gains
from tests.support.unruly import mixer, optimality_conditions, salt

CODES = {"solved": c.OK, "max_iter": c.MAX_ITER, "stalled": c.STALLED}


def control(states, inputs, steps, form=sp.csr_array):
    """Steer x' = Fx + Gu to rest, with limits on the states and the inputs."""
    rng = np.random.default_rng(0)
    F = np.eye(states) + 0.1 * rng.standard_normal((states, states))
    F, G = F / np.abs(np.linalg.eigvals(F)).max(), rng.standard_normal((states, inputs))
    each = sp.eye_array(steps)
    dynamics = sp.hstack(
        [sp.eye_array(states * steps) - sp.kron(sp.eye_array(steps, k=-1), F), -sp.kron(each, G)]
    )
    b = np.r_[F @ rng.uniform(-1, 1, states), np.zeros(states * (steps - 1))]
    weights = np.r_[np.tile(rng.uniform(0.1, 10, states), steps), np.full(inputs * steps, 0.1)]
    limits = np.repeat([4.0, 0.1], [states * steps, inputs * steps])
    f = fv.Affine(form(np.diag(weights)), np.zeros(weights.size))
    return fv.Problem(f, fv.Box(-limits, limits), A_eq=form(dynamics.toarray()), b_eq=b)


def by_columns(mesh):
    return fv.Problem(fv.Affine(mesh.f.M.tocsc(), mesh.f.q), mesh.domain)


def bimatrix(diagonal=0.0):
    """It is not monotone. With a diagonal it is no game either, so the first stages fail."""
    A, B = np.random.default_rng(3).uniform(1, 2, (2, 6, 6))
    M = np.block([[np.zeros((6, 6)), A], [B.T, np.zeros((6, 6))]])
    return fv.Problem(fv.Affine(M + diagonal * np.eye(12), -np.ones(12)), fv.Orthant(12))


def market_with_goals():
    market = fv.models.random_spatial_price(6, 7)
    penalty = fv.GoalPenalty(np.full(42, 3.0), 2.0, 1.0)
    return fv.Problem(market.f, market.domain, A_eq=market.A_eq, b_eq=market.b_eq, penalty=penalty)


def cournot(firms):
    """A nonlinear game, as a C function without a Jacobian. Its row is there for a batch to vary."""
    costs = np.linspace(2, 10, firms)
    f = c.function(lambda x: costs + 0.2 * x**1.5 - (100 - x.sum()) + x)
    return fv.Problem(LowLevelCallable(f), fv.Orthant(firms), A_ub=np.ones((1, firms)), b_ub=[60.0])


def nonlinear_mesh():
    """A membrane with a cubic reaction, as a C function whose pattern is given."""
    mesh = obstacle(12)
    f = LowLevelCallable(c.function(lambda x: mesh.f(x) + x**3))
    return fv.Problem(f, mesh.domain, jac_sparsity=mesh.f.M, A_ub=sp.eye_array(1, 144).tocsr(), b_ub=[1.0])


def unpaired(nonlinear):
    """Optimality conditions whose free equations are shuffled and negated."""
    M, q, lower, _ = optimality_conditions(np.random.default_rng(0), 200)
    M, q, box = (P := mixer(lower, 0)) @ M, P @ q, fv.Box(lower, np.inf)
    M.sum_duplicates()
    if not nonlinear:
        return fv.Problem(fv.Affine(M, q), box)
    f = LowLevelCallable(c.function(lambda x: M @ x + q + P @ x**3))
    return fv.Problem(f, box, jac_sparsity=abs(M) + abs(P), A_ub=sp.eye_array(1, 300).tocsr(), b_ub=[9.0])


def precipitation():
    f = LowLevelCallable(c.function(salt(1e-20, 1e-3, 3e-3, 1)[0].f))
    return fv.Problem(f, fv.Orthant(3), A_ub=np.eye(1, 3), b_ub=[9.0])


# Each with the stages that the default runs on it, so that every kind of stage is known to be compared.
PROBLEMS = {
    "market": (lambda: fv.models.random_spatial_price(30, 40), ["newton"]),
    "linear market": (lambda: linear_market(30, 40), ["network-simplex"]),
    "sifted market": (lambda: market_with_gains(100, 100), ["interior-point"]),
    "asymmetric market": (lambda: fv.models.random_spatial_price(100, 100, asymmetry=0.004), ["newton"]),
    "asymmetric sifted market": (lambda: market_with_gains(100, 100, 0.004), ["interior-point"]),
    "classifier": (lambda: kernel_svm(200), ["newton"]),
    "market on simplices": (lambda: priced_market(15, 20), ["interior-point"]),
    "market with goals": (market_with_goals, ["interior-point"]),
    "market in blocks": (lambda: two_carriers(8, 9), ["interior-point"]),
    "mesh": (lambda: obstacle(40), ["momentum", "newton"]),
    "large mesh with wind": (lambda: obstacle(75, 20.0), ["momentum", "newton"]),
    "mesh by columns": (lambda: by_columns(obstacle(30, 20.0)), ["momentum", "newton"]),
    "wide mesh": (lambda: diffusion(16, 3), ["newton"]),
    "nonlinear mesh": (nonlinear_mesh, ["newton"]),
    "small game": (lambda: harker_pang(10), ["newton"]),
    "game with rows": (lambda: dense_game(60, 60), ["extragradient", "newton"]),
    "matrix game": (lambda: fv.models.matrix_game(np.random.default_rng(0).random((7, 9))), ["newton"]),
    "bimatrix game": (bimatrix, ["lemke"]),
    "nearly a game": (lambda: bimatrix(1e-9), ["newton", "interior-point", "lemke"]),
    "game on a ball": (lambda: fv.Problem(harker_pang(10).f, fv.Ball(np.zeros(10), 1.0)), ["newton"]),
    "cone programme": (
        lambda: as_problem(programmes.planted(80, (1, 8), inequalities=1)[0]),
        ["interior-point"],
    ),
    "large cones": (lambda: as_problem(programmes.robust_least_squares(150, 30)), ["interior-point"]),
    "nonlinear game": (lambda: cournot(5), ["newton"]),
    "large nonlinear game": (lambda: cournot(110), ["spectral"]),
    "unpaired": (lambda: unpaired(False), ["newton"]),
    "unpaired and nonlinear": (lambda: unpaired(True), ["newton"]),
    "control": (lambda: control(12, 4, 30), ["interior-point"]),
    "control by columns": (lambda: control(12, 4, 30, sp.csc_array), ["interior-point"]),
    "dense control": (lambda: control(4, 2, 8, np.asarray), ["interior-point"]),
}


def bits(answer):
    return np.concatenate([answer.x, answer.y, answer.z, [answer.residual, answer.nit]]).tobytes()


def everything(result):
    return bits(result), result.fun.tobytes(), result.nfev, result.status, result.method, result.message


def batch_of_one(problem, **options):
    data = {"q": [problem.f.q]} if isinstance(problem.f, fv.Affine) else {"b_ub": [problem.b_ub]}
    return fv.solve_batch(problem, **data, **options)[0]


def created(problem, options):
    """A handle made from the same arrays, or None if the C structures cannot describe them."""
    if problem.penalty is not None or not isinstance(problem.domain, fv.Box) or callable(problem.jac):
        return None
    parts = {"n": problem.size, "lower": problem.domain.lower, "upper": problem.domain.upper}
    matrices = {}
    if isinstance(problem.f, fv.Affine):
        parts["q"], matrices["M"] = problem.f.q, problem.f.M
    else:
        parts["f"] = problem.f.function
        if problem.jac_sparsity is not None:
            matrices["jac_sparsity"] = problem.jac_sparsity
    for kind in ("eq", "ub"):
        if (b := getattr(problem, f"b_{kind}")).size:
            parts |= {f"m_{kind}": b.size, f"b_{kind}": b}
            matrices[f"A_{kind}"] = getattr(problem, f"A_{kind}")
    if any(sp.issparse(B) and B.format != "csr" for B in matrices.values()):
        return None
    encoded = {name: value.encode() if name == "method" else value for name, value in options.items()}
    return c.create(encoded, **parts, **matrices)


def assert_all_agree(problem, **options):
    """Returns the result, and the stages that a callback saw."""
    expected, stages = fv.solve(problem, **options), []
    watched = {"history": True, "verbose": True, "callback": lambda state: stages.append(state.method)}
    for extra in ({}, watched):
        assert everything(fv.solve(problem, **options, **extra)) == everything(expected)
        assert everything(fv.Solver(problem, **options, **extra).solve()) == everything(expected)
        assert everything(batch_of_one(problem, **options, **extra)) == everything(expected)
    seen = len(stages)
    assert seen == 3 * expected.nit
    solvers = fv.Solver(problem, **options), fv.Solver(problem, **options, **watched)
    for handle in filter(None, [created(problem, options), *map(c.borrow, solvers)]):
        for _ in range(2):
            assert handle.solve() == CODES[expected.status]
            assert bits(handle.result()) == bits(expected)
            assert c.api.reset(handle.pointer) == c.OK
    assert len(stages) == seen  # C never calls back
    return expected, list(dict.fromkeys(stages))


@pytest.mark.parametrize("options", [{}, {"tol": 1e-6}], ids=["default", "tol"])
@pytest.mark.parametrize("name", PROBLEMS)
def test_the_default_method(name, options):
    make, wanted = PROBLEMS[name]
    result, stages = assert_all_agree(make(), **options)
    assert result.success
    assert stages[: len(wanted)] == wanted


def test_the_stages_that_follow_newtons():
    result, stages = assert_all_agree(precipitation())
    assert result.success
    assert stages == ["newton", "interior-point"]


@pytest.mark.parametrize("name", ["market with goals", "game with rows", "dense control"])
@pytest.mark.parametrize("method", ["newton", "interior-point", "lemke", "extragradient"])
def test_named_methods(method, name):
    assert assert_all_agree(PROBLEMS[name][0](), method=method)[0].success


@pytest.mark.filterwarnings("ignore::fastvi.ConvergenceWarning")
@pytest.mark.parametrize("name", ["sifted market", "mesh", "game with rows", "control"])
def test_a_solve_that_is_cut_short(name):
    assert assert_all_agree(PROBLEMS[name][0](), max_iter=5)[0].status == "max_iter"


@pytest.mark.parametrize("method", ["multipliers", "idm2", "proximal-adm"])
def test_methods_that_c_cannot_run(method):
    problem = two_carriers(4, 5)
    expected = everything(fv.solve(problem, method=method))
    assert everything(fv.Solver(problem, method=method).solve()) == expected
    assert everything(batch_of_one(problem, method=method)) == expected


@pytest.mark.parametrize(
    "name", ["sifted market", "asymmetric market", "mesh", "bimatrix game", "control", "large cones"]
)
def test_new_data_after_a_reset_are_solved_as_if_they_were_the_first(name):
    problem = PROBLEMS[name][0]()
    solver = fv.Solver(problem)
    handle, q = c.borrow(solver), problem.f.q * np.random.default_rng(0).uniform(0.5, 1.5, problem.size)
    assert (handle.solve(), handle.update(q=q), c.api.reset(handle.pointer), handle.solve()) == (c.OK,) * 4
    assert bits(handle.result()) == bits(fv.solve(solver.problem))
    assert bits(fv.solve_batch(problem, q=[problem.f.q, q])[1]) == bits(handle.result())


@pytest.mark.parametrize("seed", range(20))
def test_badly_scaled_and_degenerate_problems(seed):
    problem = awkward(np.random.default_rng(seed), largest=15).problem
    expected = fv.solve(problem)
    assert everything(fv.Solver(problem).solve()) == everything(expected)
    assert everything(batch_of_one(problem)) == everything(expected)
    handle = c.borrow(fv.Solver(problem))
    assert (handle.solve(), bits(handle.result())) == (c.OK, bits(expected))


def test_a_failure_runs_each_stage_once_and_finds_the_same_certificate():
    problem = fv.Problem(harker_pang(10).f, fv.Orthant(10), A_ub=np.ones((1, 10)), b_ub=[-1.0])
    with pytest.warns(fv.ConvergenceWarning):
        results = fv.solve(problem), fv.Solver(problem).solve(), batch_of_one(problem)
    assert results[0].status == "infeasible"
    assert len({(*everything(result), result.certificate.z.tobytes()) for result in results}) == 1
