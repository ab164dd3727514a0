"""Every other kind of object that users can pickle opens and works, from this release and earlier ones."""

import copy
import inspect
import io
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastvi as fv
from fastvi import models, traffic
from tests import stored
from tests.support import public_api
from tests.support.certificates import verify
from tests.support.traffic_checks import assert_proven_infeasible

FILES = sorted(path.name for path in stored.FOLDER.glob("*-more.pickle"))


@pytest.fixture(scope="module")
def fresh():
    return stored.more()


@pytest.fixture(scope="module", params=["today", "out of band", *FILES])
def opened(request, fresh):
    if request.param == "out of band":
        return stored.through_odd_addresses(fresh)
    today = request.param == "today"
    return pickle.loads(pickle.dumps(fresh) if today else (stored.FOLDER / request.param).read_bytes())


@pytest.fixture
def objects(opened):
    return opened["objects"]


def named(objects, kind):
    """The objects whose keys are "kind: name", by name."""
    found = {key.partition(": ")[2]: value for key, value in objects.items() if key.startswith(f"{kind}: ")}
    assert found
    return found


def assert_holds(new, old, where, tolerance=0.0):
    """The plain data `new` are the `old`, but a dict may have gained keys, and a None a value."""
    if isinstance(old, dict):
        assert old.keys() <= new.keys(), where
        for key in old:
            assert_holds(new[key], old[key], f"{where}.{key}", tolerance)
    elif isinstance(old, list):
        assert len(new) == len(old), where
        for k, pair in enumerate(zip(new, old, strict=True)):
            assert_holds(*pair, f"{where}[{k}]", tolerance)
    elif isinstance(old, float):
        assert new == pytest.approx(old, rel=tolerance, abs=tolerance, nan_ok=True), where
    else:
        assert old is None or new == old, where


def test_the_first_release_is_stored():
    assert "0.1.0-more.pickle" in FILES


def test_an_instance_of_every_public_class_is_stored(fresh):
    """A new public class fails this until stored.py has one."""
    kinds = set()

    class Recorder(pickle.Pickler):
        def persistent_id(self, value):
            kinds.add(type(value))

    Recorder(io.BytesIO()).dump(fresh)
    assert set(filter(inspect.isclass, public_api.exported().values())) - kinds == {
        fv.Solver,
        fv.Linearization,
    }
    with pytest.raises(pickle.PicklingError, match="Solver"):
        pickle.dumps(fv.Solver(fresh["objects"]["problem: Orthant"]))
    with pytest.raises(pickle.PicklingError, match="Linearization"):
        pickle.dumps(fv.linearize(*(fresh["objects"][f"{kind}: Orthant"] for kind in ("problem", "result"))))


def test_attributes_are_what_the_writer_saw(opened):
    assert_holds(public_api.plain(opened["objects"]), opened["seen"], "objects", tolerance=1e-14)


def test_an_old_object_has_every_attribute_of_a_new_one(objects, fresh):
    for name, value in objects.items():
        new = fresh["objects"][name]
        assert type(value) is type(new), name
        if public_api.is_public(value):
            assert public_api.attributes(value).keys() >= public_api.attributes(new).keys(), name


def test_each_object_prints_and_pickles_again(objects):
    for name, value in objects.items():
        for again in (pickle.loads(pickle.dumps(value)), copy.copy(value)):
            assert_holds(public_api.plain(again), public_api.plain(value), name)
            assert " at 0x" in repr(value) or repr(again) == repr(value), name


def test_functions_and_classes_are_found_by_reference(opened):
    exported = public_api.exported()
    assert [path for path, value in opened["references"].items() if value is not exported[path]] == []


def assert_solves_again(problem, old, name):
    new = fv.solve(problem)
    assert (old.success, new.success) == (True, True), name
    assert_allclose(new.x, old.x, rtol=1e-5, atol=1e-5, err_msg=name)
    assert_allclose(problem.residual(old.x, old.y, old.z), 0, atol=1e-4, err_msg=name)
    assert fv.solve(problem, old, tol=1e-4).nit == 0, name
    assert fv.Solver(problem, old, tol=1e-4).solve().nit == 0, name


def test_problems_solve_again_and_results_start_them(objects):
    results = named(objects, "result")
    for name, problem in named(objects, "problem").items():
        assert_solves_again(problem, results[name], name)


def test_later_functions_take_old_problems(objects, fresh):
    for name in ("rows", "pattern", "mixed blocks", "of a Solver", "named players"):
        old, new = (each[f"problem: {name}"] for each in (objects, fresh["objects"]))
        assert str(fv.diagnose(old, np.ones(old.size))) == str(fv.diagnose(new, np.ones(old.size))), name


def test_matrix_free_problems_solve_again(opened):
    for name, (problem, result) in pickle.loads(opened["matrix-free"]).items():
        assert_solves_again(problem, result, name)
        assert_allclose(fv.solve(problem, method="multipliers").x, result.x, atol=1e-5, err_msg=name)


def test_a_solver_updates_an_old_problem(objects, fresh):
    for name in ("of a Solver", "dense blocks", "asymmetric market"):
        old, new = (fv.Solver(each[f"problem: {name}"]) for each in (objects, fresh["objects"]))
        for solver in (old, new):
            solver.update(q=solver.problem.f.q + 0.5, M=2 * solver.problem.f.M)
        assert_allclose(old.solve().x, new.solve().x, atol=1e-6, err_msg=name)


def test_a_model_interprets_its_result_as_it_did(opened):
    objects = opened["objects"]
    for name in named(objects, "answer"):
        answer = objects[f"problem: {name}"].interpret(objects[f"result: {name}"])
        assert_holds(public_api.plain(answer), opened["seen"][f"answer: {name}"], name, tolerance=1e-7)
        assert "solved" in repr(objects[f"answer: {name}"])


def test_methods_with_matrices_and_kernels_keep_their_iterates(opened, fresh):
    for (method, name), (new, _) in zip(opened["methods"], fresh["methods"], strict=False):
        problem = opened["objects"][f"problem: {name}"]
        result = fv.solve(problem, method=method)
        assert result.nit == fv.solve(problem, method=new).nit
        assert_allclose(result.x, opened["objects"][f"result: {name}"].x, atol=1e-4)


def test_a_batch_is_indexed_and_starts_another(objects):
    batch, problem = objects["batch"], objects["problem: affine blocks"]
    assert [result.status for result in batch] == ["solved", "infeasible", "solved"]
    assert "2 solved" in repr(batch)
    assert_array_equal(batch[-1].x, batch.x[2])
    assert [block.size for block in batch[0].blocks] == [3, 3]
    assert batch[0].history["residual"].size == batch.nit[0]
    assert_array_equal(batch[1].certificate.y, objects["certificate of infeasibility"].y)
    assert_holds(
        public_api.plain(batch[0]), public_api.plain(objects["result of a batch"]) | {"fun": None}, "0"
    )
    assert fv.solve(problem, batch[0], tol=1e-6).nit == 0
    q = [stored.Q, 2 * stored.Q]
    assert not fv.solve_batch(objects["problem: Orthant"], q=q, x0=objects["plain batch"], tol=1e-6).nit.any()


def test_certificates_still_prove(objects):
    eye = np.eye(3)
    infeasible = fv.Problem(np.sinh, fv.Orthant(6), A_eq=np.hstack([eye, eye]), b_eq=[-1, 2, 3])
    verify(infeasible, "infeasible", objects["certificate of infeasibility"])
    unbounded = fv.Problem(fv.Affine(np.zeros((2, 2)), [-1, 1]), fv.Orthant(2), A_ub=[[0, 1]], b_ub=[1])
    verify(unbounded, "no_solution", objects["certificate of no solution"])
    assert objects["result without a solution"].certificate is objects["certificate of no solution"]
    assert_proven_infeasible(objects["infeasible assignment"], np.array([100, np.inf, 100, np.inf, np.inf]))


def test_failed_results(objects):
    assert fv.solve(objects["problem: rows"], objects["unfinished result"]).success
    lost = objects["result with an exception"]
    assert (lost.status, type(lost.exception)) == (fv.Status.evaluation_error, KeyError)
    assert lost.exception.__notes__ == ["Raised in f"]


def test_sensitivities_reports_and_warnings(objects):
    assert objects["sensitivity"].x.sum() == pytest.approx(1)  # the row is the sum of x
    assert (objects["sensitivity"].degenerate, objects["degenerate sensitivity"].degenerate) == (False, True)
    assert [bool(objects[name]) for name in ("report", "sampled report", "negative report")] == [1, 1, 0]
    assert fv.nested.check(stored.M, [1, 2], objects["order"])
    assert all(status is fv.Status(str(status)) for status in objects["statuses"])
    assert isinstance(objects["convergence warning"], fv.ConvergenceWarning)
    assert isinstance(objects["sensitivity warning"], fv.SensitivityWarning)


def test_parts_make_new_problems_and_methods(objects, fresh):
    def solutions(parts):
        def decomposed(kernel):
            return fv.solve(blocks, method=fv.methods.ProximalADM(beta=1.0, kernels=parts[kernel]))

        blocks = fv.Problem.from_blocks([parts["block"], parts["block with jac"]], [1, 2, 3])
        problems = [
            blocks,
            models.nash_game([parts["first player"], parts["second player"]]),
            models.cournot(parts["linear curve"], [10, 8]),
            models.cournot(parts["isoelastic curve"], [10, 8]),
            models.spatial_price([[4, 9], [8, 5]], supply_price=parts["linear curves"], demand=[10, 20]),
            fv.Problem(stored.cubic, fv.CustomSet(3, parts["bound method"])),
        ]
        kernels = ["quadratic kernel", "quadratic kernel with a matrix", "entropy kernel", "custom kernel"]
        return [*map(fv.solve, problems), *map(decomposed, kernels)]

    for old, new in zip(solutions(objects), solutions(fresh["objects"]), strict=True):
        assert (old.success, old.nit) == (True, new.nit)
        assert_allclose(old.x, new.x, rtol=1e-9, atol=1e-12)


def test_assignments_start_others(objects):
    costs = {"at junctions": objects["junctions"], "with a function": stored.link_costs}
    for name, cost in costs.items():
        old = objects[f"assignment {name}"]
        for start in (None, old):
            assert_allclose(traffic.assign(old.network, cost=cost, start=start).flow, old.flow, rtol=1e-4)
    network = objects["network"]
    assert_array_equal(network.replace(toll_factor=0).cost(0), network.cost(0) - 0.5 * network.toll)


def test_paths_are_indexed_and_make_a_problem(objects):
    paths = objects["paths"]
    assert public_api.plain(paths[0]) == public_api.plain(objects["path"])
    assert [path.flow for path in paths[::-1]] == paths.flow[::-1].tolist()
    assert_allclose(paths.incidence @ paths.flow, [225, 175, 175, 225, 50], rtol=1e-6)
    assert fv.solve(traffic.restrict(paths)).success
