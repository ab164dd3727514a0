"""Games with constraints, against published equilibria and SciPy's best responses.

The numbered problems are from Facchinei and Kanzow, "Penalty methods for the solution of generalized Nash
equilibrium problems (with complete test problems)" (2009).
"""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize

import fastvi as fv
from fastvi.models import Linear, Player, nash_game
from tests.support.checks import solve_and_fail
from tests.support.hock_schittkowski import derivative

INF = np.inf


def answer_of(game, x0=None, **options):
    return game.interpret(fv.solve(game, x0, **options))


def joined(answer):
    return np.concatenate(list(answer.strategies.values()))


def assert_best_response(cost, x, part, bounds, slacks):
    """`slacks(x)` must not be negative. SLSQP starts from the player's strategy, and from beside it."""

    def with_own(own):
        return np.r_[x[: part.start], own, x[part.stop :]]

    assert np.min(slacks(x)) > -1e-8
    constraint = {"type": "ineq", "fun": lambda own: slacks(with_own(own))}
    start = np.clip(x[part] + 0.01, bounds.lb, bounds.ub)
    peer = minimize(lambda own: cost(with_own(own)), start, bounds=bounds, constraints=constraint, tol=1e-12)
    assert peer.fun == pytest.approx(cost(x), abs=1e-6)


def test_rosens_game():
    players = [Player(Linear(0, [1, -1]), fv.Orthant(1)), Player(Linear(0, [1, 2]), fv.Orthant(1))]
    answer = answer_of(nash_game(players, constraints=LinearConstraint([1, 1], 1)))
    assert_allclose([*joined(answer), *answer.shared_multipliers[0]], [1, 0, -1], atol=1e-12)


def harker(constraints=()):
    slopes = [Linear(-34, [2, 8 / 3]), Linear(-24.25, [5 / 4, 2])]
    return [Player(slope, fv.Box(0, 10), constraints=constraints) for slope in slopes]


@pytest.mark.parametrize("limit", [LinearConstraint([1, 1], ub=15), NonlinearConstraint(np.sum, -INF, 15)])
def test_harkers_game_has_one_variational_equilibrium_and_a_segment_of_others(limit):
    assert_allclose(joined(answer_of(nash_game(harker(), constraints=limit))), [5, 9])
    game = nash_game(harker(limit))
    for start in ([0, 0], [10, 10], [9.5, 5.5], [10, 0]):
        answer = answer_of(game, start)
        x, ((first,), (second,)) = joined(answer), answer.multipliers.values()
        assert np.allclose(x, [5, 9]) or (x.sum() == pytest.approx(15) and 9 - 1e-9 <= x[0] <= 10)
        assert_allclose(second, 24.25 - x @ [5 / 4, 2], atol=1e-9)
        assert first >= 0


def test_the_river_basin_game():
    slopes = 0.01 + np.diag([0.03, 0.11, 0.03])
    players = [
        Player(Linear(a - 3, row), fv.Orthant(1)) for a, row in zip([0.1, 0.12, 0.15], slopes, strict=True)
    ]
    pollution = np.array([[3.25, 1.25, 4.125], [2.2915, 1.5625, 2.8125]])
    answer = answer_of(
        nash_game(players, constraints=NonlinearConstraint(lambda x: pollution @ x, -INF, 100))
    )
    assert_allclose(
        [*joined(answer), *answer.shared_multipliers[0]], [21.145, 16.028, 2.726, 0.574, 0], atol=6e-4
    )


def test_internet_switching_a1():
    def player(i):
        def gradient(x):
            return 1 - (x.sum() - x[i]) / x.sum() ** 2

        return Player(gradient, fv.Box(0.01, INF), constraints=LinearConstraint(np.ones(10), ub=1))

    first = Player(player(0).gradient, fv.Box(0.3, 0.5))
    x = joined(answer_of(nash_game([first, *map(player, range(1, 10))]), np.full(10, 0.1)))
    assert_allclose(x, [0.3] + [0.06943641] * 9, rtol=1e-6)


@pytest.mark.parametrize("start", [0, 1, 10])
@pytest.mark.parametrize("method", ["auto", "lemke"])
def test_three_players_with_linear_constraints_on_each_other_a3(start, method):
    M = np.array(
        [
            [20, 5, 3, -6, 10, 11, 20],
            [5, 5, -5, 10, -4, -17, 9],
            [3, -5, 15, 15, 8, -22, 21],
            [20, 1, -3, 11, -1, 12, 1],
            [10, -4, 8, -1, 9, 16, 21],
            [10, -2, 22, 12, 16, 48, 39],
            [9, 19, 21, -4, 20, 39, 53],
        ]
    )
    q, parts = np.array([1, -1, 1, 1, 0, -1, 2]), [slice(0, 3), slice(3, 5), slice(5, 7)]
    own = [
        [LinearConstraint([1, 1, 1], ub=20), LinearConstraint([1, 1, -1, -1, 0, 0, 1], ub=5)],
        LinearConstraint([0, -1, -1, 1, -1, 1, 0], ub=7),
        LinearConstraint(sp.csr_array([[-1, 0, -1, 1, 0, 0, 1]]), ub=4),
    ]
    players = [
        Player(Linear(q[part], M[part]), fv.Box(-10, 10, len(M[part])), constraints=constraints)
        for part, constraints in zip(parts, own, strict=True)
    ]
    x = joined(answer_of(pickle.loads(pickle.dumps(nash_game(players))), np.full(7, start), method=method))
    if method == "auto" and not start:  # The game has other equilibria too.
        assert_allclose(x, [-0.38046, -0.12267, -0.99322, 0.39034, 1.16384, 0.05040, 0.01758], atol=2e-5)
    rows = np.array(
        [[1, 1, 1, 0, 0, 0, 0], [1, 1, -1, -1, 0, 0, 1], [0, -1, -1, 1, -1, 1, 0], [-1, 0, -1, 1, 0, 0, 1]]
    )
    for part, mine in zip(parts, ([0, 1], [2], [3]), strict=True):
        assert_best_response(
            lambda x, part=part: x[part] @ (M[part] @ x - M[part, part] @ x[part] / 2 + q[part]),
            *(x, part, Bounds(-10, 10)),
            lambda x, mine=mine: ([20, 5, 7, 4] - rows @ x)[mine],
        )


@pytest.mark.parametrize("kind", ["linear", "nonlinear"])
def test_an_own_multiplier_enters_only_its_players_conditions(kind):
    """Both want to be at 5. The follower must stay 2 behind, and shared, that would push the leader to 6."""
    behind = (
        LinearConstraint([1, -1], 2)
        if kind == "linear"
        else NonlinearConstraint(lambda x: x[0] - x[1], 2, INF)
    )
    leader = Player(Linear(-5, [1, 0]), fv.Reals(1))
    follower = Player(Linear(-5, [0, 1]), fv.Reals(1), constraints=[LinearConstraint([1], -9, 9), behind])
    game = nash_game({"leader": leader, "follower": follower}, constraints=LinearConstraint([1, 1], ub=50))
    answer = pickle.loads(pickle.dumps(answer_of(game)))
    assert_allclose(joined(answer), [5, 3])
    assert answer.multipliers["leader"] == []
    assert_allclose([*answer.shared_multipliers, *answer.multipliers["follower"]], [[0], [0], [-2]])
    assert "multipliers: follower: [0], [-2]" in repr(answer)
    assert_allclose(fv.solve_batch(game, q=[[-5, -5], [-9, -1]]).x, [[5, 3], [9, 1]])
    alone = Player(follower.gradient, follower.domain)
    assert_allclose(joined(answer_of(nash_game([leader, alone], constraints=behind))), [6, 4])


def test_constraints_on_a_players_own_variables_are_rows_for_any_method():
    players = [
        Player(Linear([-3, -4], np.eye(2, 3)), fv.Reals(2), constraints=LinearConstraint([1, 1], ub=1)),
        Player(Linear(-5, [0, 0, 1]), fv.Reals(1), constraints=LinearConstraint([0, 0, 1], 2, 2)),
    ]
    answer = answer_of(nash_game(players), method="predictor-corrector")
    assert_allclose(
        [*joined(answer), *answer.multipliers[0][0], *answer.multipliers[1][0]], [0, 1, 2, 3, 3], atol=1e-7
    )


@pytest.mark.parametrize("seed", range(8))
def test_random_games_by_best_responses(seed):
    rng, parts = np.random.default_rng(seed), [slice(0, 2), slice(2, 5), slice(5, 6)]
    M, q, pull = (
        np.eye(6) + 0.15 * rng.normal(size=(6, 6)),
        3 * rng.normal(size=6),
        0.1 * rng.normal(size=(6, 6)),
    )
    costs, slacks, players = [], [], []
    for part in parts:
        costs.append(lambda x, part=part: x[part] @ (M[part] @ x + q[part]) + (x[part] ** 4).sum() / 4)
        slacks.append(lambda x, part=part: np.array([1 - ((x[part] - pull[part] @ x) ** 2).sum()]))
        constraint = NonlinearConstraint(
            slacks[-1], 0, INF, derivative(slacks[-1]) if seed % 2 else "2-point"
        )
        gradient = derivative(costs[-1])
        box = fv.Box(-0.9, 2, part.stop - part.start)
        players.append(Player(lambda x, g=gradient, part=part: g(x)[part], box, constraints=constraint))
    x = joined(answer_of(nash_game(players)))
    for cost, part, slack in zip(costs, parts, slacks, strict=True):
        assert_best_response(cost, x, part, Bounds(-0.9, 2), slack)


def two_cars(seed, shared):
    """Each car's variables are its position, velocity and acceleration in the plane, at each of ten steps."""
    rng, steps, dt = np.random.default_rng(seed), 10, 0.1
    A, B = np.eye(4) + dt * np.eye(4, k=2), np.r_[np.eye(2) * dt * dt / 2, np.eye(2) * dt]
    places = np.zeros((2, 2))
    while np.linalg.norm(places[0] - places[1]) <= 2.2:
        places = np.c_[rng.uniform(0.2, 3.8, 2), rng.uniform(0, 5.0, 2)]
    motion = np.kron(np.eye(steps), np.c_[np.eye(4), -B]) - np.kron(np.eye(steps, k=-1), np.c_[A, 0 * B])
    weight, gaps = (
        np.tile([2, 0, 1, 1, 0.2, 0.2], steps),
        np.kron([1, -1], np.kron(np.eye(steps), np.eye(2, 6))),
    )
    box = fv.Box(np.tile([0, -INF, -10, 0, -5, -5], steps), np.tile([4, INF, 10, 10, 3, 3], steps))
    apart = NonlinearConstraint(lambda x: ((gaps @ x).reshape(-1, 2) ** 2).sum(1), 4, INF)
    players, targets = [], []
    for k, lane in enumerate(rng.choice([1.0, 3.0], 2)):
        first = np.r_[A @ np.r_[places[k], 0, 1], np.zeros(4 * steps - 4)]
        targets.append(np.tile([lane, 0, 0, 2, 0, 0], steps))
        gradient = Linear(-weight * targets[k], np.kron(np.eye(2)[k], np.diag(weight)))
        own = [LinearConstraint(motion, first, first)] + [apart] * (not shared)
        players.append(Player(gradient, box, constraints=own))
    return nash_game(players, constraints=[apart] * shared), players, apart, gaps


@pytest.mark.parametrize("shared", [True, False])
@pytest.mark.parametrize("seed", [9])
def test_two_cars_keep_apart(seed, shared):
    game, players, apart, gaps = two_cars(seed, shared)
    answer = answer_of(game)
    x = joined(answer)
    for k, player in enumerate(players):
        (motion, *_), (of_motion, *others), own = (
            player.constraints,
            answer.multipliers[k],
            answer.strategies[k],
        )
        (v,) = answer.shared_multipliers + others
        push = np.split(2 * (v.repeat(2) * (gaps @ x)) @ gaps, 2)[k]
        g = player.gradient.slope @ x + player.gradient.intercept + of_motion @ motion.A + push
        errors = (
            own - player.domain.project(own - g),
            motion.A @ own - motion.lb,
            np.minimum(-v, apart.fun(x) - 4),
        )
        assert abs(np.concatenate(errors)).max() < 1e-7


def test_messages_name_the_player():
    impossible = NonlinearConstraint(lambda x: [x[0], x @ x], -INF, [1, -1], lambda x: [[1, 0], 2 * x])
    ann, bo = harker()
    game = nash_game({"ann": ann, "bo": Player(bo.gradient, bo.domain, constraints=impossible)})
    assert "row 1 of players['bo'].constraints[0]" in solve_and_fail(game).message
    result = solve_and_fail(nash_game(harker(LinearConstraint([1, 1], 21))))
    assert result.status == "stalled"
    assert "row 0 of players[" in result.message
    with pytest.raises(ValueError, match=r"players\[0\].constraints\[0\].A must have 2 columns.* or 1"):
        nash_game(harker(LinearConstraint([1, 1, 1], 21)))
    with pytest.raises(TypeError, match="constraints must be"):
        harker({"type": "ineq"})
    with pytest.raises(ValueError, match="a player's constraint that involves the others"):
        fv.solve(nash_game(harker(LinearConstraint([1, 1], ub=15))), method="idm1")
    with pytest.raises(ValueError, match="another problem"):
        game.interpret(fv.solve(nash_game(harker())))
