"""Contact problems of many kinds, checked outside the solver."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from fastvi._core.base import Control

import fastvi as fv
from tests.support.contact import (
    Global,
    Local,
    as_problem,
    assert_coulomb,
    box_stack,
    elastic_block,
    linkages,
    planted,
    sphere_pile,
    tray,
)
from tests.support.datasets import friction, names

OWN_METHODS = ("auto", "newton", "gauss-seidel")


def solved(data, relaxed=False, **options):
    problem = as_problem(data, relaxed)
    answer = problem.interpret(fv.solve(problem, **options))
    assert answer.success
    assert data.error(answer.reactions, relaxed) <= 1e-8
    return answer


def forms_w(data):
    return as_problem(data).f._compile(Control()).has_matrix


@pytest.mark.parametrize("relaxed", [False, True])
@pytest.mark.parametrize("name", names("friction") or [None])
def test_the_public_problems(name, relaxed):
    if name is None:
        pytest.skip("FASTVI_DATA has no friction problems")
    given = friction(name)
    answer = solved(given, relaxed)
    assert answer.error == pytest.approx(given.error(answer.reactions, relaxed), abs=1e-11)
    if isinstance(given, Global):
        solved(given.condensed(), relaxed)


@pytest.mark.parametrize("name", OWN_METHODS)
@pytest.mark.parametrize("relaxed", [False, True])
@pytest.mark.parametrize("dimension", [2, 3])
def test_a_planted_solution_and_its_states_are_found(name, relaxed, dimension, rng):
    for contacts in (1, 2, 7, 40):
        data, r, states = planted(rng, contacts, dimension, relaxed=relaxed)
        answer = solved(data, relaxed, method=name)
        np.testing.assert_allclose(answer.reactions, r, atol=1e-6)
        np.testing.assert_allclose(answer.velocities, data.W @ r + data.q, atol=1e-6)
        np.testing.assert_array_equal(np.c_[answer.open, answer.sticking, answer.sliding], np.eye(3)[states])
        assert not answer.reactions.reshape(-1, dimension)[states == 0].any()
        assert answer.global_velocities.size == 0


@pytest.mark.parametrize("seed", range(20))
def test_a_singular_w(seed):
    rng, dimension = np.random.default_rng(seed), 2 + seed % 2
    data, _, _ = planted(rng, 20, dimension, rank=15 * dimension)
    answer = solved(data)
    assert_coulomb(answer.reactions, data.W @ answer.reactions + data.q, data.mu)


@pytest.mark.parametrize("name", OWN_METHODS)
@pytest.mark.parametrize("dimension", [2, 3])
def test_without_friction_it_is_the_lcp_of_the_normals(name, dimension, rng):
    data, _, _ = planted(rng, 15, dimension, mu=0.0)
    normal = slice(None, None, dimension)
    expected = np.zeros(data.q.size)
    expected[normal] = fv.solve_lcp(data.W[normal, normal], data.q[normal]).x
    for relaxed in (False, True):
        np.testing.assert_allclose(solved(data, relaxed, method=name).reactions, expected, atol=1e-7)


def test_the_relaxation_has_the_least_energy_of_the_cone_programme():
    data = box_stack(5).condensed()
    general = fv.solve(fv.Problem(fv.Affine(data.W, data.q), fv.Cones([3] * 20, data.mu)))
    energies = [r @ (data.W @ r / 2 + data.q) for r in (solved(data, True).reactions, general.x)]
    assert energies[0] == pytest.approx(energies[1], rel=1e-7)


GLOBAL = {
    "unequal boxes": (lambda rng: box_stack(12, 1e4), True),
    "spheres": (lambda rng: sphere_pile(4, mu=0.7, spread=50), True),
    "shuffled blocks": (lambda rng: linkages(rng, 12, 7, 20, 3), True),
    "gyroscopic, 2-D": (lambda rng: linkages(rng, 12, 5, 20, 2, skew=0.2), True),
    "a mesh with few contacts": (lambda rng: elastic_block(2, 30), True),
    "one unsymmetric large block": (lambda rng: linkages(rng, 1, 90, 3, 3, skew=0.02), True),
    "a tray": (lambda rng: tray(rng, 150), False),
    "a full block with many contacts": (lambda rng: linkages(rng, 1, 50, 60, 2, skew=0.05), False),
    "a mesh": (lambda rng: elastic_block(8, 3), False),
    "a mesh in 2-D": (lambda rng: elastic_block(80, 3, 2), False),
}


@pytest.mark.parametrize("relaxed", [False, True])
@pytest.mark.parametrize("name", ["auto", "newton"])
@pytest.mark.parametrize("kind", GLOBAL)
def test_global_problems_form_w_only_where_that_is_cheaper(kind, name, relaxed, rng):
    make, expected = GLOBAL[kind]
    data = make(rng)
    assert forms_w(data) == expected
    answer = solved(data, relaxed, method=name)
    v, size = answer.global_velocities, abs(data.H @ answer.reactions).max()
    np.testing.assert_allclose(data.M @ v, data.H @ answer.reactions + data.f, atol=1e-10 * size)
    np.testing.assert_allclose(answer.velocities, data.H.T @ v + data.w, atol=1e-10)
    if not relaxed:
        assert_coulomb(answer.reactions, answer.velocities, data.mu)


def test_sweeps_go_through_the_bodies_but_not_through_a_mesh(rng):
    solved(tray(rng, 100), method="gauss-seidel")
    with pytest.raises(ValueError, match="small blocks"):
        fv.solve(as_problem(elastic_block(8, 3)), method="gauss-seidel")


@pytest.mark.parametrize("triangle", [scipy.sparse.triu, scipy.sparse.tril])
@pytest.mark.parametrize("kind", ["shuffled blocks", "a mesh"])
def test_one_triangle_of_m_stands_for_the_whole(kind, triangle, rng):
    data = GLOBAL[kind][0](rng)
    half = fv.solve(as_problem(data._replace(M=triangle(data.M))))
    assert data.error(half.x) <= 1e-8


@pytest.mark.parametrize("mass", [1e-12, 1e-6, 1e5])
@pytest.mark.parametrize("speed", [1e-100, 1e-14, 1, 1e12])
def test_the_units_do_not_matter(mass, speed, rng):
    """On a light body FCLIB's error alone would pass any reactions that keep it from sinking."""
    data, r, _ = planted(rng, 12, 3)
    answer = solved(Local(data.W / mass, data.q * speed, data.mu))
    np.testing.assert_allclose(answer.reactions / (mass * speed), r, atol=1e-5)


def test_a_wrong_guess_on_a_light_body_does_not_pass():
    data = Local(1e12 * np.eye(2), np.array([-1.0, 2]), np.array([0.5]))
    guess = np.array([5e-12, 0])
    assert data.error(guess) < 1e-8
    np.testing.assert_allclose(solved(data, x0=guess).reactions, [1e-12, -0.5e-12], rtol=1e-5)


@pytest.mark.parametrize("mu", [1e3, 1e9, 1e100])
def test_a_huge_mu_means_no_slip(mu):
    """FCLIB's error at r = 0 is only about 1 / mu."""
    data = Local(np.eye(3), np.array([-1.0, 2, 0]), np.array([mu]))
    np.testing.assert_allclose(solved(data).reactions, [1, -2, 0], atol=1e-5)


@pytest.mark.parametrize("tol", [None, 1e-6])
def test_an_f_that_overflows_does_not_pass(tol):
    with pytest.warns(fv.ConvergenceWarning):
        assert not fv.solve(fv.contact.local_problem(np.eye(2), [-1e300, 2e300], [0.5]), tol=tol).success


def test_islands_in_very_different_units_are_each_solved(rng):
    parts = [planted(rng, 8, 3) for _ in range(3)]
    masses = (1e-9, 1, 1e4)
    W = scipy.linalg.block_diag(*(data.W / mass for (data, _, _), mass in zip(parts, masses, strict=True)))
    whole = Local(W, *(np.concatenate([data[k] for data, _, _ in parts]) for k in (1, 2)))
    found = solved(whole).reactions.reshape(3, -1) / np.array(masses)[:, None]
    np.testing.assert_allclose(found, [r for _, r, _ in parts], atol=1e-5)


@pytest.mark.parametrize("name", OWN_METHODS)
def test_without_any_load_the_reactions_are_zero_from_any_guess(name, rng):
    data, r, _ = planted(rng, 5, 3)
    assert not solved(data._replace(q=np.zeros(15)), x0=r, method=name).reactions.any()


def test_a_contact_between_fixed_bodies_does_no_harm(rng):
    data, r, _ = planted(rng, 5, 3)
    more = Local(scipy.linalg.block_diag(data.W, np.zeros((3, 3))), np.r_[data.q, 1, 5, 0], np.r_[data.mu, 1])
    np.testing.assert_allclose(solved(more).reactions, np.r_[r, 0, 0, 0], atol=1e-6)


@pytest.mark.parametrize("tol", [None, 1e-6])
@pytest.mark.parametrize("name", OWN_METHODS)
@pytest.mark.parametrize("guess", [0, 1e17])
def test_a_body_that_two_walls_squeeze_has_no_solution(name, tol, guess):
    H = np.array([[1.0, 0, -1, 0], [0, 1, 0, 1]])
    problem = fv.contact.global_problem(np.eye(2), H, [0, 0], [-1, 0, -1, 0], [0.5, 0.5])
    with pytest.warns(fv.ConvergenceWarning, match="FCLIB's error is"):
        result = fv.solve(problem, guess * np.array([1, 0, 1, 0]), method=name, tol=tol)
    assert result.status == "stalled"
    assert "contact" in result.message
    assert np.isfinite(result.x).all()


def test_reactions_whose_rounding_exceeds_the_tolerance_are_named_as_the_cause(rng):
    data, r, _ = planted(rng, 12, 3)
    with pytest.warns(fv.ConvergenceWarning, match="measure mass in a larger unit"):
        result = fv.solve(as_problem(data._replace(W=data.W / 1e12)))
    np.testing.assert_allclose(result.x / 1e12, r, atol=1e-3)  # their last digit is 1e-4 of q
    assert result.nit < 300


@pytest.mark.parametrize("tol", [1e-2, 1e-6, 1e-12])
def test_a_tolerance_bounds_the_usual_residual(tol):
    problem = as_problem(sphere_pile(4))
    result = fv.solve(problem, tol=tol)
    assert result.success
    assert abs(problem.residual(result.x)).max() == pytest.approx(result.residual, abs=1e-14)
    assert result.residual <= tol
    np.testing.assert_allclose(result.fun, problem.f(result.x), atol=1e-13)


@pytest.mark.parametrize("name", ["extragradient", "interior-point", "multipliers"])
def test_other_methods_are_held_to_the_same_test(name, rng):
    data, r, _ = planted(rng, 6, 3)
    np.testing.assert_allclose(solved(data, method=name).reactions, r, atol=1e-6)


def test_sweeps_take_only_contact_problems():
    with pytest.raises(ValueError, match=r"not from fastvi\.contact. Methods that can: 'auto'"):
        fv.solve(fv.Problem(lambda x: x, fv.Cones([3])), method="gauss-seidel")


def test_watching_changes_nothing_and_limits_hold():
    problem, seen = as_problem(box_stack(10)), []
    plain, watched = fv.solve(problem), fv.solve(problem, history=True, callback=seen.append)
    np.testing.assert_array_equal(plain.x, watched.x)
    assert len(seen) == watched.history["residual"].size == plain.nit
    for options, status in (({"max_iter": 5}, "max_iter"), ({"time_limit": 1e-9}, "time_limit")):
        with pytest.warns(fv.ConvergenceWarning):
            cut = fv.solve(problem, **options)
        assert cut.status == status
        np.testing.assert_array_equal(problem.domain.project(cut.x), cut.x)
