"""f as a matrix, a Python callable and a C function."""

import ctypes
import pickle

import cffi
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import LowLevelCallable

import fastvi as fv
from tests.support.checks import assert_solves, solve_and_fail
from tests.support.methods import (
    CALLABLE_F,
    CUSTOM_SET,
    NOT_POLYHEDRAL,
    features,
)
from tests.support.problems import B_M, B_Q, B_X, f_b

DOUBLES = ctypes.POINTER(ctypes.c_double)


def from_ctypes(f, integer=ctypes.c_int64, data=None, signature=None):
    """A C function that calls `f`, and fails where that returns None."""

    @ctypes.CFUNCTYPE(ctypes.c_int, integer, DOUBLES, DOUBLES, ctypes.c_void_p)
    def function(n, x, out, pointer):
        value = f(np.array(x[:n]))
        if value is None:
            return -1
        shift = ctypes.cast(pointer, DOUBLES)[0] if pointer else 0
        for i in range(n):
            out[i] = value[i] + shift
        return 0

    return LowLevelCallable(function, data, signature)


def test_affine_is_callable():
    assert fv.Affine(B_M, B_Q)([1, 2, 3]).tolist() == [2, 8, 0]


@pytest.mark.parametrize(
    "wrap", [list, tuple, np.longdouble, lambda v: v[:, None], lambda v: v.repeat(2)[::2]]
)
def test_a_callable_may_return_any_vector(wrap):
    assert_solves(fv.Problem(lambda x: wrap(f_b(x)), fv.Orthant(3)), B_X)


def test_a_callable_of_one_variable_may_return_a_number():
    assert_solves(fv.Problem(lambda x: float(x[0]) - 2, fv.Reals(1)), [2])


@pytest.mark.needs(CALLABLE_F)
def test_a_callable_may_keep_its_arguments_and_is_counted(method):
    kept = []

    def f(x):
        kept.append((x, x.copy()))
        return f_b(x)

    assert fv.solve(fv.Problem(f, fv.Orthant(3)), method=method).nfev == len(kept)
    for x, copy in kept:
        assert_array_equal(x, copy)


@pytest.mark.parametrize("integer", [ctypes.c_int64, ctypes.c_longlong, ctypes.c_ssize_t])
@pytest.mark.needs(CALLABLE_F)
def test_ctypes_gives_the_same_bits_as_python(integer, method):
    result = assert_solves(fv.Problem(from_ctypes(f_b, integer), fv.Orthant(3)), B_X, method=method)
    assert_array_equal(result.x, fv.solve(fv.Problem(f_b, fv.Orthant(3)), method=method).x)


@pytest.mark.parametrize("integer", ["int64_t", "long long", "intptr_t"])
@pytest.mark.parametrize("const", ["const", ""])
def test_cffi(integer, const):
    @cffi.FFI().callback(f"int({integer}, {const} double *, double *, void *)")
    def function(n, x, out, data):
        out[0:n] = list(f_b(list(x[0:n])))
        return 0

    assert_solves(fv.Problem(LowLevelCallable(function), fv.Orthant(3)), B_X)


@pytest.mark.parametrize(
    "signature",
    [
        "int (int64_t n, const double *x, double *out, void *data)",
        "int (int64_t, double const *, double *, void *)",
        "int(long long,double*,double*,void*)",
        "int (long long int n, const double *restrict x, double *restrict out, void *)",
        "int32_t (int64_t, double *, double *, void *)",
    ],
)
def test_spellings_of_the_signature(signature):
    assert_solves(fv.Problem(from_ctypes(f_b, signature=signature), fv.Orthant(3)), B_X)


@pytest.mark.parametrize(
    "signature",
    [
        "int (int, double *, double *, void *)",
        "int (long double, double *, double *, void *)",
        "void (int64_t, double *, double *, void *)",
        "int (int64_t, float *, float *, void *)",
        "int (int64_t, double **, double *, void *)",
        "int (int64_t, double *, double *)",
    ],
)
def test_other_signatures_are_refused(signature):
    with pytest.raises(ValueError, match="f must have the C signature"):
        fv.Problem(from_ctypes(f_b, signature=signature), fv.Orthant(3))


def test_user_data_reaches_the_function():
    shift = ctypes.c_double(-7)
    f = from_ctypes(lambda x: x, data=ctypes.cast(ctypes.pointer(shift), ctypes.c_void_p))
    assert_solves(fv.Problem(f, fv.Reals(2)), [7, 7])


def test_a_c_pointer_says_that_it_cannot_be_pickled():
    with pytest.raises(pickle.PicklingError, match="C pointer"):
        pickle.dumps(fv.Problem(from_ctypes(f_b), fv.Orthant(3)))


@pytest.mark.needs(CALLABLE_F)
def test_a_function_that_always_fails(method):
    problem = fv.Problem(from_ctypes(lambda x: None), fv.Orthant(2))
    assert solve_and_fail(problem, [1, -1], method=method).status == "evaluation_error"
    assert np.isnan(problem.residual([1, 1])).all()


@pytest.mark.parametrize("failure", [None, [np.nan], [np.inf], [-np.inf]], ids=str)
@pytest.mark.needs(CALLABLE_F)
def test_a_failure_at_a_trial_point_shortens_the_step(failure, method):
    failures = []

    def f(x):
        if x[0] <= 0.105:
            return x - 0.1
        failures.append(x)
        return failure

    problem = fv.Problem(from_ctypes(f) if failure is None else f, fv.Reals(1))
    assert_solves(problem, [0.1], [-5], method=method, tol=1e-8)
    exact_on_a_line = ("auto", "auxiliary-problem", "newton", "interior-point")
    assert failures or method in exact_on_a_line


@pytest.mark.needs(CALLABLE_F)
def test_failure_everywhere_but_the_start(method):
    problem = fv.Problem(lambda x: x - 1 if not x.any() else x * np.nan, fv.Reals(2))
    assert solve_and_fail(problem, method=method).status == "evaluation_error"


@pytest.mark.parametrize(
    ("domain", "contains"),
    [
        (fv.Orthant(3), lambda x: x.min() >= 0),
        (fv.Box([0.1, 0.3, -1], [0.7, 0.3, 1]), lambda x: all(x == x.clip([0.1, 0.3, -1], [0.7, 0.3, 1]))),
        (fv.Simplex(3), lambda x: x.min() >= 0 and abs(x.sum() - 1) <= 1e-15),
        (fv.Ball([0, 0, 0], 1), lambda x: x @ x <= 1),
        (fv.SecondOrderCone(3, 0.5), lambda x: np.hypot(x[1], x[2]) <= 0.5 * x[0]),
        (fv.CustomSet(3, lambda x: x.clip(0.2, 1)), lambda x: x.min() >= 0.2 and x.max() <= 1),
    ],
    ids=["orthant", "box", "simplex", "ball", "cone", "custom"],
)
@pytest.mark.parametrize("rows", [{}, {"A_ub": [[1, 1, 2]], "b_ub": [1.5]}], ids=["no rows", "a row"])
@pytest.mark.needs(CALLABLE_F, also=lambda domain, rows: features(fv.Problem(f_b, domain, **rows)))
def test_f_is_never_evaluated_outside_the_domain(domain, contains, rows, method):
    def f(x):
        assert contains(x), x.tolist()
        return f_b(x) + 0.1 * np.arctan(x)

    assert fv.solve(fv.Problem(f, domain, **rows), [-30, 20, 9], method=method).success


@pytest.mark.needs(CALLABLE_F, NOT_POLYHEDRAL, CUSTOM_SET)
def test_a_c_function_is_not_called_once_the_projection_has_failed(method):
    seen = []
    problem = fv.Problem(from_ctypes(seen.append), fv.CustomSet(2, lambda x: 1 / 0))
    with pytest.raises(ZeroDivisionError):
        fv.solve(problem, method=method)
    assert not seen
