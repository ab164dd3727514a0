"""The default's stage for wide meshes, which is the only one that reports `cycles`."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import fastvi as fv
from tests.support import meshes
from tests.support.checks import outside_residual, solve_and_fail
from tests.support.problems import obstacle


def restated(problem, M=None, q=None, lower=None, upper=None):
    old = problem.f.M, problem.f.q, problem.domain.lower, problem.domain.upper
    M, q, lower, upper = (a if a is not None else b for a, b in zip((M, q, lower, upper), old, strict=True))
    return fv.Problem(fv.Affine(M, q), fv.Box(lower, upper, q.size))


def cube():
    return meshes.diffusion(16, 3)


def by_columns():
    problem = obstacle(185, 200.0)
    return restated(problem, sp.csc_array(problem.f.M))


def equations_in_own_units():
    problem = cube()
    units = 10 ** np.random.default_rng(0).uniform(-3, 3, problem.size)
    return restated(problem, sp.diags_array(units) @ problem.f.M, units * problem.f.q)


def boundary_rows():
    """The variables of one face are given by rows of the identity, but keep their columns."""
    problem = cube()
    face = np.arange(problem.size) < 16**2
    M = sp.diags_array(300.0 * ~face) @ problem.f.M + sp.diags_array(1.0 * face)
    return restated(problem, M, 300 * problem.f.q * ~face)


def fixed_variables():
    problem = cube()
    fixed = np.random.default_rng(0).random(problem.size) < 0.02
    return restated(problem, upper=np.where(fixed, problem.domain.lower, np.inf))


def separate_parts():
    """Two meshes, and ten variables that have no neighbours."""
    problem = cube()
    M = sp.block_diag([problem.f.M, sp.eye_array(10), 1e6 * problem.f.M], format="csr")
    floor = np.r_[problem.domain.lower, np.zeros(10), problem.domain.lower]
    return restated(problem, M, np.r_[problem.f.q, np.arange(10) - 5, 1e5 * problem.f.q], floor, np.inf)


def floating():
    """Only the obstacle holds it up, so M is singular."""
    problem = cube()
    return restated(problem, problem.f.M - sp.diags_array(problem.f.M.sum(axis=1)))


MESHES = {
    "ball": lambda: meshes.ball_obstacle(185),
    "wind": lambda: obstacle(185, 20.0),
    "gale": lambda: obstacle(185, 2000.0),
    "by columns": by_columns,
    "both bounds": lambda: meshes.torsion(185),
    "checkerboard": lambda: meshes.checkerboard(185),
    "triangles": lambda: meshes.triangulated(200),
    "shuffled": lambda: meshes.shuffled(cube()),
    "no bounds": lambda: restated(cube(), lower=-np.inf, upper=np.inf),
    "solid": lambda: meshes.signorini(10),
    "equations in own units": equations_in_own_units,
    "boundary rows": boundary_rows,
    "fixed variables": fixed_variables,
    "separate parts": separate_parts,
    "floating": floating,
}


def residual(problem, result):
    return outside_residual(problem, result.x, result.y, result.z)


def cycles(result):
    """A history keeps only the entries that all its stages share, so no other stage may have run."""
    assert result.success
    return result.history["cycles"].sum()


@pytest.mark.parametrize("name", MESHES)
def test_multigrid_alone_finds_the_answer_of_the_factors(name):
    problem = MESHES[name]()
    result = fv.solve(problem, history=True)
    assert cycles(result) <= 60
    assert result.nit <= 18
    assert residual(problem, result) <= 1e-9
    if problem.size < 5000:
        assert_allclose(result.x, fv.solve(problem, method="newton").x, rtol=0, atol=1e-9)


def test_the_cycles_hardly_grow_with_the_mesh():
    coarse, fine = (cycles(fv.solve(meshes.ball_obstacle(k), tol=1e-10, history=True)) for k in (185, 555))
    assert fine <= coarse + 6


def test_a_loose_tolerance_saves_cycles():
    loose, tight = (cycles(fv.solve(cube(), tol=tol, history=True)) for tol in (1e-4, 1e-13))
    assert loose <= tight / 2


@pytest.mark.parametrize("unit", [2.0**-40, 2.0**40])
def test_the_unit_of_f_changes_nothing(unit):
    problem = cube()
    result = fv.solve(restated(problem, unit * problem.f.M, unit * problem.f.q))
    assert_array_equal(result.x, fv.solve(problem).x)


def test_a_start_is_used():
    problem = cube()
    cold = fv.solve(problem, tol=1e-10, history=True)
    assert cycles(fv.solve(problem, cold.x * (1 + 1e-7), tol=1e-10, history=True)) <= cycles(cold) / 2


def stages_of(problem):
    seen = []
    assert residual(problem, fv.solve(problem, callback=seen.append)) <= 1e-9
    return [getattr(state, "cycles", None) for state in seen]


def test_a_plate_is_soon_left_to_the_factors():
    membrane = obstacle(95)
    seen = stages_of(restated(membrane, membrane.f.M @ membrane.f.M, membrane.f.q / 95**2))
    assert seen[0] is not None
    assert seen[-1] is None
    assert sum(filter(None, seen)) <= 130


def test_a_matrix_that_is_no_mesh_is_not_tried(rng):
    B = sp.csr_array((rng.standard_normal(9000), rng.integers(3000, size=(2, 9000))), shape=(3000, 3000))
    f = fv.Affine(B.T @ B + 0.1 * sp.eye_array(3000), rng.standard_normal(3000))
    assert set(stages_of(fv.Problem(f, fv.Orthant(3000)))) == {None}


@pytest.mark.parametrize("diagonal", [0.0, -1.0])
def test_a_diagonal_that_is_not_positive_is_left_to_the_factors(diagonal):
    problem = cube()
    M = problem.f.M.tolil()
    M[5, 5] = diagonal
    assert stages_of(restated(problem, M.tocsr(), upper=1.0))[-1] is None


def test_a_body_that_floats_away_has_no_solution():
    problem = floating()
    assert solve_and_fail(restated(problem, q=-problem.f.q)).status == "no_solution"


def load_steps(problem, loads):
    solver = fv.Solver(problem, history=True)
    for load in loads:
        solver.update(q=load * problem.f.q)
        result = solver.solve()
        assert residual(restated(problem, q=load * problem.f.q), result) <= 1e-13
        yield result


def test_load_steps_with_one_contact_set_share_a_factor():
    results = list(load_steps(meshes.signorini(10), [1, 1.0001, 1.0002, 1.0003, 1.5, 1.0004]))
    assert all(result.nit <= 2 and cycles(result) == 0 for result in results[2:4])
    assert cycles(results[4]) > 0  # Another set is left to multigrid,
    assert results[5].history["cycles"][-1] == 0  # and the factor is still there for the old one.


def test_load_steps_that_move_the_contact_make_no_factor():
    for result in load_steps(meshes.signorini(10), [1, 1.5, 2, 3]):
        assert result.history["cycles"].all()


def test_a_solver_follows_new_values_of_the_matrix():
    problem = cube()
    stiffer = meshes.diffusion(16, 3, lambda points: 1 + 9 * points[:, 0])
    solver = fv.Solver(problem, history=True)
    for load in (1, 1.0001, 1.0002):
        solver.update(q=load * problem.f.q)
        solver.solve()
    solver.update(M=stiffer.f.M, q=stiffer.f.q)
    result = solver.solve()
    assert cycles(result) <= 30
    assert residual(stiffer, result) <= 1e-13


def test_a_time_limit_ends_a_solve():
    assert solve_and_fail(obstacle(185), time_limit=1e-9).status == "time_limit"
