"""A problem from an .nl file works wherever another does, and its solve needs no Python."""

import base64
import copy
import pickle
import sys
import zlib
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastvi as fv
from tests.support import c_interface
from tests.support.nl_samples import HS71, MARKET, PROGRAMME
from tests.support.nl_writer import FREE, build, stacked

MODELS = pytest.mark.parametrize("model", [MARKET, HS71, PROGRAMME], ids=["market", "hs71", "programme"])


@MODELS
def test_every_entry_point_gives_the_same_answer(load, model):
    expected = fv.solve(load(model)).x
    assert_array_equal(fv.Solver(load(model)).solve().x, expected)
    for result in fv.solve_many([load(model)] * 3):
        assert_array_equal(result.x, expected)
    handle = c_interface.borrow(solver := fv.Solver(load(model)))
    assert handle.solve() == c_interface.OK
    assert_array_equal(handle.result().x, expected)
    assert solver.problem.names == load(model).names


@MODELS
@pytest.mark.parametrize("used", [False, True])
def test_copies_need_no_file(load, tmp_path, model, used):
    problem, reference = load(model, "<"), load(model)
    expected = reference.interpret(fv.solve(reference))
    for file in tmp_path.iterdir():
        file.unlink()
    if used:
        fv.solve(problem)
    for twin in (pickle.loads(pickle.dumps(problem)), copy.copy(problem), copy.deepcopy(problem)):
        answer = pickle.loads(pickle.dumps(twin.interpret(fv.solve(twin))))
        assert_array_equal(answer.values, expected.values)
        assert answer.variable_names == expected.variable_names


def test_a_pickle_keeps_a_solvers_new_bounds(load):
    solver = fv.Solver(load(MARKET))
    solver.update(upper=[np.inf, 1, np.inf])
    twin = pickle.loads(pickle.dumps(solver.problem))
    assert_allclose(twin.interpret(fv.solve(twin)).values[:2], [4, 1])


# A problem after its first use, with a substituted, a bounded, a fixed and a complementary variable.
# Its arrays have NumPy 1's module names, which NumPy 2 opens too.
STORED = """
eNqFU01v00AQdZr0I0tVUQEVN6yKQyuB5Y8EioQExUJCMYoQF8TJWjtO7eLY6XpdkkoIegih0t46/M/+AsrsOqkSAWJXnp2deftmPc/+1vjp
NjQ1RLNPC36aGFkKotlN37E8SKMBXML+OXyBPbHp93M2KFPKkzwDsXMDN5YT6ywqeM4iPLnn1URTbXqS1v115OgWTpPoLd3RTZw2mTmWtKQy
LTmVLxNzR6WeSmMvB12T5G1yapLMMXBnkcyUq01ym5zaMjGyCRJh0FaWkZZ+gGtL7dp4A4cEiMBj+jOMOAt+S2+j/eRgsE2ekI68kMqSjqVL
2seSw1JMHRuvXSWtKm6rjVNtwN0YkTE5IxTdZmiS0CKhTYDDexCNIjmLwKuLWh/E3cXmllkoO1ugLK9PSlr5M1nErcXex1tFINaHUUZTPoau
WOvlA5pkElXxFRFHmvqrfFQRiHtZORiOjRAlMpCGJ5QxOgYUm0Uh1uGsDDlixaoCorpZr4JcgqdNwK0FMMXro9JefQKxLlZ7fDyU4ouV/gFc
/Kiy+FrPodvtdq5xKONpHIIL977213F1jV0J4gfxrqwSP1ys8ejm1O7L5fXqqzzl1acQiPoxDSHeFhsdGuZBQrN5y+Id1aZNzPvFkLIiUb1q
HPrRCfxZUfPq31VNTXKLRvAPmLpY7CrMoV8GEB9KsHTeiC2/F/Up9tcvOGUc/vdiVy+WV60qvuF/zlkvyY5AbM8U9SuJSvzfxPqHWRb/PLES
2ihBaEL8cYqdF5LhXOpIBxF+A7UzfEYgbivVh2kSMT3v64ifIpGf0iBKEXZnXqbkSWrMo2tvK+cS4mAC+/tTZC4D4zdzZV1I
"""


def test_a_stored_pickle_opens():
    problem = pickle.loads(zlib.decompress(base64.b64decode(STORED)))
    assert_allclose(problem.interpret(fv.solve(problem)).values, [2, 3, 4, 5], atol=1e-9)


@MODELS
def test_any_attribute_can_be_the_first_that_is_used(load, model):
    used = load(model)
    assert set(vars(fv.Problem(used.f, used.domain))) < set(vars(used))
    for name, value in vars(used).items():
        assert type(getattr(load(model), name)) is type(value)


def python_calls(problem, iterations):
    calls = []
    with pytest.warns(fv.ConvergenceWarning):  # noqa: PT031
        sys.setprofile(lambda frame, event, _: calls.append(frame.f_code.co_name))
        try:
            result = fv.solve(problem, max_iter=iterations, method="newton")
        finally:
            sys.setprofile(None)
    assert result.nit == iterations
    return calls


@pytest.mark.parametrize("copies", [1, 300])
def test_no_python_call_per_iteration(load, copies):
    """Newton's method takes a step of about 1 at a time down this exponential."""
    problem = load(stacked(build({"x": (0, np.inf, 40)}, ["exp(x) - 2 @ x"]), copies))
    python_calls(problem, 2)
    assert len(python_calls(problem, 12)) == len(python_calls(problem, 2))
    interpreted = fv.Problem(lambda x: problem.f(x), problem.domain, jac=problem.jac)
    interpreted._start_at(np.full(copies, 40.0))
    assert len(python_calls(interpreted, 12)) > len(python_calls(interpreted, 2))


def test_threads_share_a_problem(load, rng):
    problem, reference = (load(stacked(MARKET, 200)) for _ in range(2))
    starts = rng.uniform(1, 3, (12, reference.size))

    def work(problem, start):
        result = fv.solve(problem, start)
        return [*problem.interpret(result).values, *problem.f(start), *problem.jac(start).data]

    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(work, [problem] * len(starts), starts))
    assert_array_equal(found, [work(reference, start) for start in starts])


def test_diagnose_names_the_equation_without_a_value(load):
    problem = load(build({"x": FREE, "y": FREE}, ["y**3 - 1 @ y", "log(x - 1) @ x"]))
    assert "'c1'" in str(fv.diagnose(problem, [0, 1]))
    assert "no fault in jac" in str(fv.diagnose(problem, [3, 2]))


def test_the_functions_serve_a_problem_of_ones_own(load):
    read = load(MARKET)
    limited = fv.Problem(read.f, read.domain, jac=read.jac, A_ub=[[0, 1, 0]], b_ub=[1])
    assert_allclose(fv.solve(limited, [1, 1, 0]).x, [4, 1, 0], atol=1e-8)
