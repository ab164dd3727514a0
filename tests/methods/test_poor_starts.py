"""Nonlinear problems on which Josephy's method alone is slow or fails, each with an answer from elsewhere."""

import numpy as np
import pytest
import scipy.integrate
import scipy.optimize

import fastvi as fv
from tests.support.unruly import INF, mixer, salt, trajectory


def stages_of(problem, x0, **options):
    seen = []
    result = fv.solve(problem, x0, callback=lambda state: seen.append(state.method), **options)
    assert result.success
    return result, list(dict.fromkeys(seen))


@pytest.mark.parametrize("seed", range(20))
def test_a_salt_precipitates(seed):
    """The scarcer ion is left at down to 1e-29. Its logarithm is found by bisection."""
    rng = np.random.default_rng(seed)
    product, (first, second), parts = (
        10 ** rng.uniform(-28, -13),
        10 ** rng.uniform(-4, 0, 2),
        rng.integers(1, 3),
    )
    result, _ = stages_of(*salt(product, first, second, parts))

    def ions(log_scarce):
        scarce, spare = np.exp(log_scarce), second - parts * first
        return (scarce, spare + parts * scarce) if spare > 0 else ((scarce - spare) / parts, scarce)

    root = scipy.optimize.brentq(
        lambda t: np.log(ions(t)) @ [1, parts] - np.log(product), -200, 5, xtol=1e-12
    )
    np.testing.assert_allclose(result.x[:2], ions(root), rtol=1e-6)


def test_the_interior_point_stage_takes_rows():
    """The balances of the salt as a row, and the solid's own bound as another."""
    problem, start = salt(1e-20, 1e-3, 3e-3, 1)
    limited = fv.Problem(
        lambda x: [*problem.f(x[:3]), x[3] - 5, x[4]],
        fv.Box([0, 0, 0, -INF, 0], INF),
        A_eq=[[0, 0, 0, 1, -1]],
        b_eq=[1],
        A_ub=[[0, 0, 0, 1, 0], [0, 0, 0, 0, 1]],
        b_ub=[2, INF],
    )
    result, _ = stages_of(limited, [*start, 0, 0])
    assert result.method == "interior-point"
    np.testing.assert_allclose(
        [*result.x, *result.y, *result.z], [5e-18, 2e-3, 1e-3, 2, 1, -1, 2, 0], rtol=1e-6
    )


def chebyshev(x):
    """Equal weights at these nodes integrate the first polynomials exactly. See Fletcher (1965)."""
    degrees = np.arange(1, x.size + 1)
    integrals = [-1 / (k * k - 1) if k % 2 == 0 else 0 for k in degrees]
    return np.polynomial.chebyshev.chebvander(2 * x - 1, x.size).mean(0)[1:] - integrals


@pytest.mark.parametrize("seed", range(3))
def test_quadrature_nodes_from_ten_times_too_far(seed):
    P = mixer([-INF] * 7, seed)
    result, _ = stages_of(fv.Problem(lambda x: P @ chebyshev(x), fv.Reals(7)), 10 * np.arange(1, 8) / 8)
    half = np.array([0.883862, 0.529657, 0.323912])  # Abramowitz and Stegun, table 25.5
    np.testing.assert_allclose(np.sort(2 * result.x - 1), [*-half, 0, *half[::-1]], atol=1e-6)


def test_a_trajectory_from_a_constant_guess():
    def slopes(u, v):
        return 1 + u * u * v - 4 * u, 3 * u - u * u * v

    def jacobian(u, v):
        return [[2 * u * v - 4, u * u], [3 - 2 * u * v, -u * u]]

    f, jac = trajectory(slopes, jacobian, [1.5, 3], 12, 400)
    result, stages = stages_of(fv.Problem(f, fv.Reals(802), jac=jac), np.full(802, 3.0))
    assert "levenberg-marquardt" in stages
    exact = scipy.integrate.solve_ivp(lambda _, x: slopes(*x), (0, 12), [1.5, 3], rtol=1e-10).y[:, -1]
    np.testing.assert_allclose(result.x[-2:], exact, atol=0.01)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("with_jac", [False, True])
def test_two_walkers_who_start_on_one_spot(seed, with_jac):
    """Each wants to be near a goal, and they must keep 2 apart. At the start that constraint has no slope."""
    goals = np.random.default_rng(seed).uniform(-0.5, 0.5, (2, 3, 2))
    lower = np.r_[np.full(12, -INF), np.zeros(3)]
    P = mixer(lower, seed)

    def f(v):
        x, price = v[:12].reshape(2, 3, 2), v[12:, None]
        gap = x[0] - x[1]
        return P @ np.r_[(x - goals - [2 * price * gap, -2 * price * gap]).ravel(), (gap * gap).sum(1) - 4]

    def jac(v):
        return np.transpose([f(v + 1e-30j * unit).imag * 1e30 for unit in np.eye(15)])

    result, _ = stages_of(fv.Problem(f, fv.Box(lower, INF), jac=jac if with_jac else None), None)
    x, apart = result.x[:12].reshape(2, 3, 2), goals[0] - goals[1]
    np.testing.assert_allclose(x.mean(0), goals.mean(0), atol=1e-8)
    np.testing.assert_allclose(
        abs(x[0] - x[1]), 2 * abs(apart) / np.linalg.norm(apart, axis=1)[:, None], atol=1e-7
    )
