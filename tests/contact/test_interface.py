"""Making contact problems, updating them, and storing them."""

import pickle

import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg

import fastvi as fv
from tests.support.contact import as_problem, box_stack, elastic_block, linkages, planted, tray

LOCAL = {"W": np.eye(3), "q": [-1.0, 2, 0], "mu": [0.5]}
GLOBAL = {"M": np.eye(4), "H": np.eye(4, 3), "f": [-1.0, 2, 0, 0], "w": None, "mu": [0.5]}


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"W": np.eye(4)}, r"W must have shape \(3, 3\)"),
        ({"W": np.full((3, 3), np.nan)}, "W contains NaN"),
        ({"W": scipy.sparse.linalg.aslinearoperator(np.eye(3))}, "not a LinearOperator"),
        ({"q": [1, np.inf, 0]}, "q contains NaN"),
        ({"mu": [0.5, 0.5]}, "mu has length 2 and q has length 3"),
        ({"mu": [-0.1]}, "is -0.1 at contact 0"),
        ({"mu": [np.inf]}, "mu contains"),
        ({"W": np.empty((0, 0)), "q": [], "mu": []}, "no contacts"),
        ({"relaxed": "no"}, "relaxed must be"),
    ],
)
def test_a_bad_local_problem_is_refused_with_the_cause(change, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        fv.contact.local_problem(**LOCAL | change)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"M": np.eye(3)}, r"M must have shape \(4, 4\)"),
        ({"H": np.eye(5, 3)}, r"H must have shape \(4, 3\)"),
        ({"H": np.eye(4)}, "the columns of H number 4"),
        ({"w": [0, 0]}, "w must have length 3"),
        ({"f": [np.nan] * 4}, "f contains NaN"),
        ({"M": np.diag([1, 1, 0, 1])}, "positive definite"),
        ({"M": np.diag([1, -1, 1, 1])}, "positive definite"),
        ({"M": np.ones((4, 4))}, "positive definite"),
    ],
)
def test_a_bad_global_problem_is_refused_with_the_cause(change, cause):
    with pytest.raises(ValueError, match=cause):
        fv.solve(fv.contact.global_problem(**GLOBAL | change))


@pytest.mark.parametrize("shift", [1, 50])
def test_a_mesh_that_floats_or_is_indefinite_is_refused(shift):
    data = elastic_block(5, 3)
    with pytest.raises(ValueError, match="positive definite"):
        fv.solve(as_problem(data._replace(M=data.M - shift * scipy.sparse.eye_array(data.f.size))))


@pytest.mark.parametrize("form", [np.asfortranarray, scipy.sparse.csc_matrix, scipy.sparse.coo_array, list])
def test_every_form_of_w_gives_the_same_bits(form, rng):
    data, _, _ = planted(rng, 5, 3)
    W = data.W + 0.01 * rng.normal(size=data.W.shape)
    given = fv.contact.local_problem(form(W), data.q.reshape(5, 3), list(data.mu))
    np.testing.assert_array_equal(fv.solve(given).x, fv.solve(as_problem(data._replace(W=W))).x)


def test_labelled_data_are_aligned(rng):
    pandas = pytest.importorskip("pandas")
    data, r, _ = planted(rng, 2, 2)
    W, q = pandas.DataFrame(data.W, list("abcd"), list("abcd")), pandas.Series(data.q, list("abcd"))
    solver = fv.Solver(fv.contact.local_problem(W.iloc[::-1], q.iloc[[2, 0, 3, 1]], data.mu))
    np.testing.assert_allclose(solver.solve().to_frame()["x"][list("abcd")], r, atol=1e-6)
    solver.update(q=2 * q.iloc[::-1])
    np.testing.assert_allclose(solver.solve().x, 2 * r, atol=1e-6)


def test_a_new_f_is_aligned_with_the_labels_of_m():
    pandas = pytest.importorskip("pandas")
    M, f = (
        pandas.DataFrame(np.eye(2), ["up", "along"], ["up", "along"]),
        pandas.Series({"along": 2, "up": -1}),
    )
    solver = fv.Solver(fv.contact.global_problem(M, np.eye(2), f, None, [0.5]))
    np.testing.assert_allclose(solver.solve().x, [1, -0.5], atol=1e-7)
    solver.update(f=2 * f)
    np.testing.assert_allclose(solver.solve().x, [2, -1], atol=1e-7)


@pytest.mark.parametrize("name", ["auto", "newton", "gauss-seidel", "extragradient", "multipliers"])
@pytest.mark.parametrize("sparse", [False, True])
def test_a_solver_follows_w_q_and_mu(name, sparse, rng):
    data, _, _ = planted(rng, 8, 3)
    form = scipy.sparse.csr_array if sparse else np.array
    solver, earlier = fv.Solver(as_problem(data._replace(W=form(data.W))), method=name), []
    for step in range(9):
        other, _, _ = planted(rng, 8, 3)
        if step % 4 == 1:  # another pattern, in which every contact is an island
            other = other._replace(W=other.W * np.kron(np.eye(8), np.ones((3, 3))))
        change = {key: getattr(other, key) for key in (["q"], ["W"], ["mu"], ["W", "q", "mu"])[step % 4]}
        data = data._replace(**change)
        solver.update(**change | ({"W": form(data.W)} if "W" in change else {}))
        earlier.append((data, solver.problem, solver.solve()))
    for data, problem, result in earlier:
        assert data.error(result.x) <= 1e-8
        assert problem.interpret(result).error <= 1e-8
        np.testing.assert_array_equal(problem.domain.slopes, data.mu)


@pytest.mark.parametrize("kind", ["blocks", "tray", "mesh"])
def test_a_solver_follows_f_w_q_and_mu_of_a_global_problem(kind, rng):
    data = {"blocks": linkages(rng, 6, 6, 9, 3), "tray": tray(rng, 90), "mesh": elastic_block(8, 3)}[kind]
    solver = fv.Solver(as_problem(data))
    solver.solve()
    for change in ({"f": data.f * rng.uniform(0.5, 1, data.f.size)}, {"w": data.w / 2}, {"mu": data.mu / 2}):
        solver.update(**change)
        data = data._replace(**change)
        assert data.error(solver.solve().x) <= 1e-8
    local = data.condensed()
    solver.update(q=2 * local.q, mu=0.2)
    assert local._replace(q=2 * local.q, mu=np.full(data.mu.size, 0.2)).error(solver.solve().x) <= 1.01e-8


def test_a_warm_start_saves_iterations():
    data = box_stack(10).condensed()
    solver = fv.Solver(as_problem(data))
    cold = solver.solve()
    assert solver.solve().nit == fv.solve(as_problem(data), cold).nit == 0
    solver.update(q=data.q * 1.001)
    assert solver.solve().nit < cold.nit / 2


@pytest.mark.parametrize(
    ("form", "change", "cause"),
    [
        (LOCAL, {"W": np.eye(6)}, "W must have shape"),
        (LOCAL, {"W": 2 * np.eye(3), "mu": -1}, "mu must lie"),
        (LOCAL, {"W": 2 * np.eye(3), "q": [1, 2]}, "q must have length 3"),
        (LOCAL, {"f": [1, 2, 3]}, "only in a global"),
        (LOCAL, {"M": np.eye(3)}, "only W, q, mu, f and w"),
        (GLOBAL, {"W": np.eye(3)}, "W cannot be updated"),
        (GLOBAL, {"q": np.ones(3), "w": np.ones(3)}, "not both"),
        (GLOBAL, {"f": np.ones(4), "mu": [1, 2]}, "mu must"),
    ],
)
def test_a_refused_update_changes_nothing(form, change, cause):
    solver = fv.Solver((fv.contact.local_problem if form is LOCAL else fv.contact.global_problem)(**form))
    with pytest.raises(ValueError, match=cause):
        solver.update(**change)
    np.testing.assert_allclose(solver.solve().x, [1, -0.5, 0], atol=1e-7)


def test_other_problems_have_no_mu():
    with pytest.raises(ValueError, match=r"only in a problem from fastvi\.contact"):
        fv.Solver(fv.Problem(fv.Affine([[1]], [1]), fv.Orthant(1))).update(mu=0.5)


def test_a_solver_owns_its_data(rng):
    data, r, _ = planted(rng, 4, 2)
    W = scipy.sparse.csr_array(data.W)
    solver = fv.Solver(as_problem(data._replace(W=W)))
    W.data[:] = 0
    solver.update(mu=data.mu)
    np.testing.assert_allclose(solver.solve().x, r, atol=1e-6)


def test_a_batch_varies_q(rng):
    data, r, _ = planted(rng, 6, 3)
    batch = fv.solve_batch(as_problem(data), q=np.outer([1, 2, 0.5], data.q), threads=2)
    np.testing.assert_allclose(batch.x, np.outer([1, 2, 0.5], r), atol=1e-6)


@pytest.mark.parametrize("relaxed", [False, True])
def test_problems_and_answers_pickle(relaxed):
    problem = as_problem(box_stack(3), relaxed)
    result = fv.solve(problem)
    twin, again, answer = pickle.loads(pickle.dumps((problem, result, problem.interpret(result))))
    assert (twin.relaxed, twin.dimension, twin.mu.size) == (relaxed, 3, 12)
    np.testing.assert_array_equal(fv.solve(twin).x, result.x)
    np.testing.assert_array_equal(twin.interpret(again).sliding, answer.sliding)
    assert "sticking" in repr(answer)


def test_a_result_of_another_problem_is_refused():
    with pytest.raises(ValueError, match="another problem"):
        fv.contact.local_problem(**LOCAL).interpret(fv.solve_lcp([[1]], [-1]))


def test_the_operator_serves_a_problem_with_further_rows():
    """A limit on the normal reaction lets the body sink. The usual test then applies."""
    contact = fv.contact.local_problem(**LOCAL)
    result = fv.solve(fv.Problem(contact.f, contact.domain, A_ub=[[1, 0, 0]], b_ub=[0.4]))
    np.testing.assert_allclose(result.x, [0.4, -0.2, 0], atol=1e-7)


def test_a_diagnosis_names_the_contact():
    problem = fv.contact.local_problem(np.eye(4), [1, 0, -1, 0], [0.5, 0.5])
    assert "contact 1, normal" in str(fv.diagnose(problem, np.zeros(4)))


@pytest.mark.parametrize("stiffness", [0.01, 1, 1000])
def test_a_warm_start_on_a_mesh_of_any_stiffness(stiffness, rng):
    """A stiff mesh moves almost as a rigid body, and so yields far more than M's diagonal suggests."""
    data = elastic_block(6, 3, mu=0.3)
    mass = scipy.sparse.eye_array(data.f.size)
    data = data._replace(M=stiffness * (data.M - mass) + mass)
    solver = fv.Solver(as_problem(data))
    for change in (0, 1e-3, 1e-2, 0.1, 1e-2):
        solver.update(f=(f := data.f * (1 + change * rng.normal(size=data.f.size))))
        result = solver.solve()
        assert data._replace(f=f).error(result.x) <= 1e-8
        assert result.nit < 40
