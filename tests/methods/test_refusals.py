"""Each method refuses exactly what docs/guide/methods.md says, and names a method that takes it."""

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator

import fastvi as fv
from tests.support import methods
from tests.support.problems import B_M, B_Q, f_b, lcp

F, ROW = fv.Affine(B_M, B_Q), np.ones((1, 3))
TOO_MANY = methods.MOST_TABLEAU_ROWS + 1


def on(domain, **rest):
    return fv.Problem(F, domain, **rest)


# Each problem, with the features that it is meant to have.
CASES = {
    "orthant": (lcp(), set()),
    "simplex and box": (on(fv.Product(fv.Simplex(2), fv.Box(0, 1, 1))), set()),
    "L1": (on(fv.Reals(3), penalty=fv.L1(0.5)), set()),
    "goal": (on(fv.Simplex(3), penalty=fv.GoalPenalty(0.3, 0.5, 2)), set()),
    "equality": (lcp(A_eq=ROW, b_eq=[2]), {methods.HAS_ROWS}),
    "inequality": (lcp(A_ub=ROW, b_ub=[2]), {methods.HAS_ROWS}),
    "callable": (fv.Problem(f_b, fv.Orthant(3)), {methods.CALLABLE_F}),
    "ball": (on(fv.Ball([0, 0, 0], 1)), {methods.NOT_POLYHEDRAL}),
    "cone": (on(fv.SecondOrderCone(3)), {methods.NOT_POLYHEDRAL}),
    "custom set": (on(fv.CustomSet(3, lambda x: x.clip(0, 1))), {methods.NOT_POLYHEDRAL, methods.CUSTOM_SET}),
    "nested ball": (
        on(fv.Product(fv.Reals(1), fv.Product(fv.Reals(1), fv.Ball([0], 1)))),
        {methods.NOT_POLYHEDRAL},
    ),
    "matrix-free M": (lcp(aslinearoperator(B_M)), {methods.MATRIX_FREE}),
    "matrix-free rows": (lcp(A_ub=aslinearoperator(ROW), b_ub=[2]), {methods.MATRIX_FREE, methods.HAS_ROWS}),
    "custom penalty": (
        on(fv.Reals(3), penalty=fv.CustomPenalty(lambda v, step: v / (1 + step))),
        {methods.CUSTOM_PENALTY},
    ),
    "large": (lcp(scipy.sparse.eye_array(TOO_MANY), -np.ones(TOO_MANY)), {methods.LARGE}),
}
WAYS = {
    "solve": fv.solve,
    "Solver": lambda problem, **options: fv.Solver(problem, **options).solve(),
}


@pytest.mark.parametrize("case", CASES)
def test_the_features_are_recognised(case):
    problem, features = CASES[case]
    assert methods.features(problem) == features


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("case", CASES)
def test_a_method_solves_or_refuses_as_the_manual_says(case, way, method):
    (problem, features), solve = CASES[case], WAYS[way]
    if methods.takes(method, features):
        result = solve(problem, method=method, tol=1e-9)
        assert result.success
        assert_allclose(problem.residual(result.x, result.y, result.z), 0, atol=2e-9)
        return
    with pytest.raises(MemoryError if case == "large" else ValueError) as caught:
        solve(problem, method=method)
    suggested = [name for name in methods.REFUSES if name != method and repr(name) in str(caught.value)]
    assert suggested
    assert [name for name in suggested if not methods.takes(name, features)] == []
