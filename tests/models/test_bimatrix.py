"""General-sum games in mixed strategies, however they are written, judged by best responses."""

import pickle

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import fastvi as fv
from fastvi.models import bimatrix_game
from tests.support import c_interface as c
from tests.support.games import FORMS, KINDS, off_diagonal, random_game, regret, shuffled_problem, written_as

# From von Stengel, "Computing equilibria for two-person games" (2002). It has three equilibria.
A3, B3 = np.array([[0.0, 6], [2, 5], [3, 3]]), np.array([[1.0, 0], [0, 2], [4, 3]])
EQUILIBRIA = np.array([[0, 0, 3, 3, 0], [0, 1, 2, 2, 1], [2, 1, 0, 1, 2]]) / 3


def without_pure_equilibrium(rng, size):
    while True:
        A, B = rng.random((2, size, size))
        if not ((A.max(0) == A) & (B.max(1, keepdims=True) == B)).any():
            return A, B


def test_a_published_game_and_each_of_its_equilibria_from_nearby():
    game = pickle.loads(pickle.dumps(bimatrix_game(A3, B3)))
    result = fv.solve(game)
    assert result.method == "lemke"
    assert abs(EQUILIBRIA - result.x).max(1).min() < 1e-14
    for x in EQUILIBRIA:
        answer = pickle.loads(pickle.dumps(game.interpret(fv.solve(game, x + 0.01 * (x > 0)))))
        assert_allclose(np.r_[answer.row_strategy, answer.column_strategy], x, atol=1e-12)
        assert_allclose([answer.row_payoff, answer.column_payoff], [x[:3] @ A3 @ x[3:], x[:3] @ B3 @ x[3:]])
        assert 0 <= answer.gap < 1e-12


def test_the_gap_of_an_unfinished_solve():
    game = bimatrix_game(A3, B3)
    with pytest.warns(fv.ConvergenceWarning):
        answer = game.interpret(fv.solve(game, max_iter=0))
    assert not answer.success
    assert answer.gap == pytest.approx(3.5 - 19 / 6)  # against even mixtures, only the rows differ


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_game_solves(kind, rng):
    for shape in [(1, 1), (1, 6), (7, 1), (3, 90), *rng.integers(2, 30, (12, 2))]:
        A, B = random_game(kind, rng, tuple(shape))
        result = fv.solve(bimatrix_game(A, B))
        # A probability has rounding of its own, which a payoff of -1e9 magnifies.
        assert regret(A, B, *result.blocks) < (1e-6 if kind == "outliers" else 1e-9)


@pytest.mark.parametrize(
    "store", [np.ascontiguousarray, np.asfortranarray, scipy.sparse.csr_array, scipy.sparse.csc_array]
)
@pytest.mark.parametrize("form", FORMS)
def test_every_form_is_recognised_in_any_order(form, store, rng):
    games = [without_pure_equilibrium(rng, 40), random_game("integer", rng, (9, 14))]
    for A, B in [*games, random_game("win or lose, opposed", rng, (12, 12))]:
        problem, strategies = shuffled_problem(form, A, B, rng, store)
        seen = set()
        result = fv.solve(problem, callback=lambda state, seen=seen: seen.add(state.method))
        assert seen == {"lemke"}
        assert regret(A, B, *strategies(result.x)) < 1e-9


@pytest.mark.parametrize("form", FORMS)
def test_all_entry_points_give_the_same_bits(form, rng):
    A, B = without_pure_equilibrium(rng, 30)
    problem, strategies = shuffled_problem(form, A, B, rng)
    x = fv.solve(problem).x
    assert regret(A, B, *strategies(x)) < 1e-9
    assert_array_equal(fv.solve(problem, method="lemke").x, x)
    assert_array_equal(fv.Solver(problem).solve().x, x)
    assert_array_equal(fv.solve_batch(problem, q=[problem.f.q] * 2).x, [x, x])
    handle = c.borrow(fv.Solver(problem))
    assert handle.solve() == c.OK
    assert_array_equal(handle.result().x, x)


def test_in_c_new_data_may_make_a_game(rng):
    handle = c.create({"flags": c.CHANGING_M}, n=60, M=np.eye(60), q=np.zeros(60), lower=np.zeros(60))
    for _ in range(5):
        A, B = without_pure_equilibrium(rng, 30)
        M, q, *_ = written_as("costs", A, B)
        assert handle.update(M=M, q=q) == handle.solve() == c.OK
        assert regret(A, B, *(part / part.sum() for part in np.split(handle.result().x, 2))) < 1e-9


def test_a_solver_follows_new_payoffs(rng):
    solver = fv.Solver(bimatrix_game(np.ones((25, 25)), np.ones((25, 25))))
    for _ in range(5):
        A, B = without_pure_equilibrium(rng, 25)
        solver.update(M=-off_diagonal(A, B))
        assert regret(A, B, *solver.solve().blocks) < 1e-9


def test_the_lcp_of_payoffs_has_zero_as_a_solution_and_others_too(rng):
    A, B = without_pure_equilibrium(rng, 20)
    M, q = -off_diagonal(A, B), np.ones(40)
    assert not fv.solve_lcp(M, q).x.any()
    for x0 in rng.random((5, 40)):
        x = fv.solve_lcp(M, q, x0=x0).x
        assert abs(np.minimum(x, M @ x + q)).max() < 1e-12


def test_an_lcp_of_several_games_in_any_units(rng):
    parts = [written_as("costs", *without_pure_equilibrium(rng, size))[0] for size in (12, 20, 7)]
    M, (rows, columns) = scipy.sparse.block_diag(parts).toarray(), 10 ** rng.uniform(-4, 4, (2, 78))
    result = fv.solve_lcp(rows[:, None] * M * columns, -rows)
    x = result.x * columns
    assert result.method == "lemke"
    assert abs(np.minimum(x, M @ x - 1)).max() < 1e-9


@pytest.mark.parametrize("own_costs", [0, 1])
def test_many_players_and_any_affine_f_on_simplices(own_costs, rng):
    for players in (1 + (not own_costs), 3, 5, 12):
        sizes, totals = rng.integers(1, 9, players), rng.uniform(0.5, 3, players)
        owner = np.repeat(np.arange(players), sizes)
        M = rng.integers(-5, 6, (owner.size,) * 2) * np.where(owner[:, None] == owner, own_costs, 1)
        f = fv.Affine(M, rng.integers(-2, 3, owner.size))
        x = fv.solve(fv.Problem(f, fv.Simplices(sizes, totals))).x
        assert x @ f(x) - sum(total * f(x)[owner == k].min() for k, total in enumerate(totals)) < 1e-9


@pytest.mark.parametrize(("kind", "seed"), [("partly opposed", 5), ("win or lose, opposed", 2)])
def test_a_game_whose_paths_take_thousands_of_pivots(kind, seed):
    A, B = random_game(kind, np.random.default_rng(seed), (100, 100))
    result = fv.solve(bimatrix_game(A, B), method="lemke")
    assert regret(A, B, *result.blocks) < 1e-9


def test_a_long_thin_game_needs_no_square_matrix(rng):
    A, B = rng.random((2, 4, 30_000))
    assert regret(A, B, *fv.solve(bimatrix_game(A, B)).blocks) < 1e-9


def test_zero_sum_games_are_left_to_the_monotone_methods(rng):
    A = rng.random((30, 30))
    assert fv.solve(bimatrix_game(A, 1 - A)).method != "lemke"


def test_a_bound_that_binds_is_no_game_but_solves():
    f = fv.Affine(-off_diagonal(A3, B3), np.zeros(5))
    sums = np.repeat(np.eye(2), [3, 2], axis=1)
    problem = fv.Problem(f, fv.Box(0, 0.6, 5), A_eq=sums, b_eq=[1, 1])
    result = fv.solve(problem)
    assert abs(result.x - np.clip(result.x - f(result.x) + result.y @ sums, 0, 0.6)).max() < 1e-12


def test_labels_are_aligned_and_name_the_strategies():
    pandas = pytest.importorskip("pandas")
    A, B = (pandas.DataFrame(payoff, list("TMB"), list("LR")) for payoff in (A3, B3))
    result = fv.solve(bimatrix_game(A, B.iloc[::-1, ::-1]))
    assert_array_equal(result.x, fv.solve(bimatrix_game(A3, B3)).x)
    assert result.to_frame()["x"]["column", "L"] == result.x[3]


@pytest.mark.parametrize(
    ("A", "B", "words"),
    [
        (A3, B3.T, "transpose"),
        (A3, B3[:2], "B must have the shape of A"),
        (np.empty((0, 2)), np.empty((0, 2)), "at least one row"),
        (A3, B3 * np.nan, "B contains NaN"),
    ],
)
def test_bad_payoffs_are_refused(A, B, words):
    with pytest.raises(ValueError, match=words):
        bimatrix_game(A, B)
