"""With `jac`, the default takes steps without it for as long as those promise to be the cheaper."""

import gc
import weakref

import numpy as np
import pytest
from scipy import LowLevelCallable

import fastvi as fv
from tests.support import c_interface as c
from tests.support.checks import outside_residual
from tests.support.nonlinear import cubic_with_rows, dense_map, oligopoly, path_flows, reaction

DEAR = {
    "path flows": lambda jac: path_flows(100, 10, 300, jac=jac),
    "firms": lambda jac: oligopoly(500, jac),
    "orthant": lambda jac: dense_map(400, fv.Orthant(400), jac=jac),
    "simplex": lambda jac: dense_map(400, fv.Simplex(400, 80.0), jac=jac),
    "rows": lambda jac: dense_map(400, fv.Orthant(400), 10, jac),
    "ball": lambda jac: dense_map(150, fv.Ball(np.zeros(150), 3.0), jac=jac),
    "mesh": lambda jac: reaction(12, 3, 1.0, jac),
}


def counted(problem, change=lambda value: value):
    """The same problem, and a list that gains an entry at each call of its jac."""
    calls = []

    def jac(x):
        calls.append(0)
        return change(problem.jac(x))

    return fv.Problem(problem.f, problem.domain, jac=jac, A_eq=problem.A_eq, b_eq=problem.b_eq), calls


@pytest.mark.parametrize("tol", [None, 1e-6])
@pytest.mark.parametrize("name", DEAR)
def test_a_dear_jacobian_is_hardly_called(name, tol):
    problem, calls = counted(DEAR[name](True))
    result, without = fv.solve(problem, tol=tol), fv.solve(DEAR[name](False), tol=tol)
    assert result.success
    assert outside_residual(problem, result.x, result.y, result.z) <= 1e-6
    assert len(calls) <= 2
    assert result.nfev <= 1.5 * without.nfev


@pytest.mark.parametrize(
    "make", [lambda: reaction(2000, 1, 1e-8, True), lambda: cubic_with_rows("group sums", 5000, jac=True)]
)
def test_a_cheap_jacobian_soon_takes_over(make):
    result = fv.solve(make())
    assert (result.success, result.method) == (True, "newton")
    assert result.nit < 80


def test_newton_by_name_starts_with_the_jacobian():
    problem, calls = counted(DEAR["orthant"](True))
    assert fv.solve(problem, method="newton").nit <= len(calls) < 20


@pytest.mark.parametrize("size", [40, 400])
def test_the_storage_of_a_jacobian_changes_no_bit(size):
    sparse = reaction(size, 1, 1e-6, True)
    dense, _ = counted(sparse, lambda value: value.toarray())
    assert fv.solve(dense, method="newton").x.tobytes() == fv.solve(sparse, method="newton").x.tobytes()


@pytest.mark.parametrize("change", [lambda value: None, lambda value: 1 / 0])
def test_a_faulty_jacobian_is_reported_when_its_price_is_asked(change):
    with pytest.raises((TypeError, ZeroDivisionError), match=r"jac must return|division"):
        fv.solve(counted(reaction(2000, 1, 1e-8, True), change)[0])


def test_a_warm_solver_goes_straight_to_newton():
    problem = reaction(500, 1, 1e-8, True)
    solver, expected = fv.Solver(problem), fv.solve(problem)
    assert solver.solve().x.tobytes() == expected.x.tobytes()
    solver.update(lower=np.full(500, -1e-3))
    assert solver.solve().nit < 6


@pytest.mark.parametrize(("rate", "method"), [(1.0, "spectral"), (1e-8, "newton")])
def test_c_gives_the_same_bits_with_a_compiled_jacobian(rate, method):
    plain = reaction(120, 1, rate, True)

    def slopes(n, x, out, data):
        value = plain.jac(np.ctypeslib.as_array(x, (n,))).toarray()
        np.ctypeslib.as_array(out, (n, n))[...] = value
        return 0

    f = c.function(plain.f)
    problem = fv.Problem(LowLevelCallable(f), plain.domain, jac=LowLevelCallable(type(f)(slopes)))
    expected, solver = fv.solve(problem), fv.Solver(problem)
    handle = c.borrow(solver)
    assert (expected.method, handle.solve()) == (method, c.OK)
    assert handle.result().x.tobytes() == expected.x.tobytes()


def test_a_solve_leaves_no_cycle_to_hold_its_memory():
    problem, _ = counted(reaction(500, 1, 1e-8, True))
    jac = weakref.ref(problem.jac)
    gc.disable()
    try:
        assert fv.solve(problem).success
        del problem
        assert jac() is None
    finally:
        gc.enable()
