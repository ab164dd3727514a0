"""The default's projected elimination, for a narrow band matrix on a box."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import fastvi as fv
from tests.support.checks import outside_residual
from tests.support.problems import american_put


def band(rng, n, width, signs):
    """A diagonally dominant matrix, whose other entries have these signs."""
    offsets = [k for k in range(-width, width + 1) if k]
    others = sp.diags_array(
        [rng.random(n - abs(k)) * rng.choice(signs, n - abs(k)) for k in offsets], offsets=offsets
    )
    return (others + sp.diags_array(abs(others).sum(axis=1) + 0.01)).tocsr()


def string(n):
    return sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n), format="csr")


@pytest.mark.parametrize("width", [1, 2, 4])
@pytest.mark.parametrize("signs", [[-1], [-1, 1]])
@pytest.mark.parametrize("stretch", [1, 300])
def test_planted_solutions_are_found(width, signs, stretch, rng):
    for n in (width + 1, 127, 128, 1500):
        M, x = band(rng, n, width, signs), rng.standard_normal(n)
        place = np.repeat(rng.integers(4, size=n // stretch + 1), stretch)[:n]  # free, lower, upper or fixed
        lower = np.where(place % 2 == 1, x, x - rng.choice([1, np.inf], n))
        upper = np.where(place >= 2, x, x + rng.choice([1, np.inf], n))
        force = np.array([0, 1, -1, 1])[place] * rng.random(n)
        for matrix in (M, M.tocsc()):
            result = fv.solve(fv.Problem(fv.Affine(matrix, force - M @ x), fv.Box(lower, upper)))
            assert result.success
            assert_allclose(result.x, x, atol=1e-10)
            assert_array_equal(result.x[place > 0], x[place > 0])
            assert result.nit <= 12


def test_an_american_put_has_its_known_value_after_one_sweep_a_step():
    """A binomial tree of 2,000 steps gives the value at the money."""
    up, growth = np.exp(0.3 / np.sqrt(2000)), np.exp(0.04 / 2000)
    chance, values = (growth - 1 / up) / (up - 1 / up), np.zeros(2002)
    for k in range(2000, -1, -1):
        held = (chance * values[1:] + (1 - chance) * values[:-1]) / growth
        values = np.maximum(held, 100 - 100 * up ** np.arange(-k, k + 1, 2))
    results = list(american_put(1000, 400).price())
    assert all(result.success and result.nit == 1 for result in results[1:])
    assert results[-1].x[250] == pytest.approx(values[0], abs=0.01)


@pytest.mark.parametrize("mirrored", [False, True])
def test_a_free_boundary_may_move_far_in_either_direction(mirrored):
    n = 3000
    t = np.linspace(0, 1, n)[:: -1 if mirrored else 1]
    floor = np.maximum(0.1 - (t - 0.3) ** 2, 0.05 - 3 * (t - 0.8) ** 2)
    solver, contacts = fv.Solver(fv.Problem(fv.Affine(string(n), np.zeros(n)), fv.Box(floor, np.inf))), []
    for load in (0, 30, -1, 5):
        solver.update(q=np.full(n, load / n**2))
        result = solver.solve()
        assert result.success
        assert result.nit <= 10
        assert outside_residual(solver.problem, result.x, result.y, result.z) < 1e-14
        contacts.append((result.x == floor).sum())
    assert np.abs(np.diff(contacts)).min() > 500


def test_new_values_of_the_matrix_are_followed(rng):
    n = 700
    solver = fv.Solver(fv.Problem(fv.Affine(band(rng, n, 1, [-1]), -np.ones(n)), fv.Orthant(n)))
    for _ in range(3):
        solver.update(M=(M := band(rng, n, 1, [-1])))
        result = solver.solve()
        assert result.nit <= 2
        assert_allclose(M @ result.x, 1, rtol=1e-10)


@pytest.mark.parametrize("diagonal", [0.0, -2.5])
def test_a_band_without_positive_pivots_is_left_to_the_other_stages(diagonal):
    M = sp.diags_array([1.0, diagonal, -1.0], offsets=[-1, 0, 1], shape=(200, 200), format="csr")
    x = np.cos(np.arange(200))
    assert_allclose(fv.solve(fv.Problem(fv.Affine(M, -M @ x), fv.Reals(200))).x, x, atol=1e-9)


def test_only_a_system_that_loses_its_digits_is_called_ill_conditioned():
    def message(M):
        return fv.solve(fv.Problem(fv.Affine(M, -np.ones(M.shape[0])), fv.Orthant(M.shape[0]))).message

    assert "ill-conditioned" not in message(string(2000))
    assert "ill-conditioned" in message(string(5000) @ string(5000))
