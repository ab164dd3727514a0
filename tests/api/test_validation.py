"""Bad input raises ValueError or TypeError, and the message names the argument."""

import inspect

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import fastvi as fv
from tests.support.problems import B_M, B_Q, f_b, lcp, market

NAN, INF = np.nan, np.inf
ROW = [[1, 1, 1]]


def cases(*rows):
    return pytest.mark.parametrize(("name", "error", "call"), rows)


def assert_refused(name, error, call):
    with pytest.raises(error, match=rf"\b{name}\b"):
        call()


@cases(
    ("n", ValueError, lambda: fv.Orthant(-1)),
    ("n", ValueError, lambda: fv.Orthant(2**40)),
    ("n", TypeError, lambda: fv.Orthant(2.5)),
    ("n", TypeError, lambda: fv.Orthant(True)),
    ("n", TypeError, lambda: fv.Simplex("3")),
    ("lower", ValueError, lambda: fv.Box([0, 2], [1, 1])),
    ("lower", ValueError, lambda: fv.Box(INF, INF)),
    ("lower", ValueError, lambda: fv.Box([0, NAN], 1)),
    ("lower", ValueError, lambda: fv.Box([], [1])),
    ("lower", TypeError, lambda: fv.Box(None, 1)),
    ("upper", ValueError, lambda: fv.Box(-INF, -INF)),
    ("upper", ValueError, lambda: fv.Box([0, 0], [1, 1, 1])),
    ("upper", ValueError, lambda: fv.Box(0, [1, 1], size=3)),
    ("upper", TypeError, lambda: fv.Box(0, [1, None])),
    ("size", ValueError, lambda: fv.Box(0, 1, size=-1)),
    ("total", ValueError, lambda: fv.Simplex(3, -1)),
    ("total", ValueError, lambda: fv.Simplex(3, INF)),
    ("sizes", ValueError, lambda: fv.Simplices([2, -1], 1)),
    ("sizes", ValueError, lambda: fv.Simplices([1.5], 1)),
    ("totals", ValueError, lambda: fv.Simplices([2, 0], [1, 1])),
    ("totals", ValueError, lambda: fv.Simplices([2, 2], [1, -1])),
    ("totals", ValueError, lambda: fv.Simplices([2, 2], [1, 1, 1])),
    ("center", ValueError, lambda: fv.Ball([0, INF], 1)),
    ("radius", ValueError, lambda: fv.Ball([0], -1)),
    ("radius", ValueError, lambda: fv.Ball([0], NAN)),
    ("slope", ValueError, lambda: fv.SecondOrderCone(3, -1)),
    ("project", TypeError, lambda: fv.CustomSet(3, None)),
    ("sets", TypeError, lambda: fv.Product([fv.Reals(1)])),
)
def test_sets(name, error, call):
    assert_refused(name, error, call)


@cases(
    ("q", ValueError, lambda: lcp(q=[-2, NAN, -4])),
    ("q", ValueError, lambda: lcp(q=[-2, INF, -4])),
    ("q", ValueError, lambda: lcp(q=[1, 2])),
    ("q", ValueError, lambda: lcp(q=B_M)),
    ("q", ValueError, lambda: lcp(q=np.ma.array(B_Q, mask=[0, 1, 0]))),
    ("q", TypeError, lambda: lcp(q=B_Q + 1j)),
    ("q", TypeError, lambda: lcp(q=["1", "2", "3"])),
    ("M", ValueError, lambda: lcp(B_M[:2])),
    ("M", ValueError, lambda: lcp(B_Q)),
    ("M", ValueError, lambda: lcp(np.ones((3, 3, 3)))),
    ("M", ValueError, lambda: lcp([[1, 2], [3]])),
    ("M", ValueError, lambda: lcp(np.empty((0, 0)), [])),
    ("M", ValueError, lambda: lcp(B_M + NAN)),
    ("M", ValueError, lambda: lcp(sp.csr_array(B_M + INF))),
    ("M", TypeError, lambda: lcp(B_M + 1j)),
    ("M", TypeError, lambda: lcp(sp.csr_array(B_M + 1j))),
    ("M", TypeError, lambda: lcp(aslinearoperator(B_M + 1j))),
    ("M", TypeError, lambda: lcp(None)),
    ("f", TypeError, lambda: fv.Problem(B_M, fv.Orthant(3))),
    ("domain", TypeError, lambda: fv.Problem(f_b, 3)),
    ("domain", TypeError, lambda: fv.Problem(f_b, fv.Orthant)),
    ("domain", ValueError, lambda: fv.Problem(fv.Affine(B_M, B_Q), fv.Orthant(4))),
    ("jac", TypeError, lambda: lcp(jac=B_M)),
    ("jac_sparsity", ValueError, lambda: lcp(jac_sparsity=ROW)),
    ("b_eq is missing", ValueError, lambda: lcp(A_eq=ROW)),
    ("A_ub is missing", ValueError, lambda: lcp(b_ub=[1])),
    ("A_eq", ValueError, lambda: lcp(A_eq=[[1, 1]], b_eq=[1])),
    ("A_ub", ValueError, lambda: lcp(A_ub=[[1, NAN, 1]], b_ub=[1])),
    ("b_eq", ValueError, lambda: lcp(A_eq=ROW, b_eq=[1, 2])),
    ("b_ub", ValueError, lambda: lcp(A_ub=ROW, b_ub=[NAN])),
    ("x", ValueError, lambda: lcp().residual([1, 2])),
    ("y", ValueError, lambda: lcp().residual(B_Q, y=[1])),
    ("z", ValueError, lambda: lcp(A_ub=ROW, b_ub=[1]).residual(B_Q, z=[NAN])),
    ("beta", ValueError, lambda: lcp().residual(B_Q, beta=0)),
    ("problem", TypeError, lambda: fv.solve(f_b)),
    ("x0", ValueError, lambda: fv.solve(lcp(), fv.solve(market()))),
)
def test_problems(name, error, call):
    assert_refused(name, error, call)


@pytest.mark.parametrize(
    ("name", "value", "error"),
    [
        ("x0", [1, 2], ValueError),
        ("x0", [1, 2, NAN], ValueError),
        ("x0", "auto", TypeError),
        ("method", "simplex", ValueError),
        ("method", None, TypeError),
        ("method", fv.methods.Extragradient, TypeError),
        ("tol", -1e-6, ValueError),
        ("tol", NAN, ValueError),
        ("tol", INF, ValueError),
        ("tol", "1e-6", TypeError),
        ("max_iter", -1, ValueError),
        ("max_iter", 2.5, TypeError),
        ("time_limit", -1, ValueError),
        ("time_limit", NAN, ValueError),
        ("threads", 0, ValueError),
        ("threads", None, TypeError),
        ("callback", 3, TypeError),
    ],
)
def test_options(name, value, error):
    assert_refused(name, error, lambda: fv.solve(lcp(), **{name: value}))


@pytest.mark.parametrize(
    ("function", "arguments"),
    [
        (fv.solve_lcp, (B_M, B_Q)),
        (fv.solve_mcp, (f_b, 0, 1, B_Q)),
        (fv.solve_batch, (lcp(),)),
        (fv.solve_many, ([lcp()],)),
    ],
)
def test_a_misspelt_option_is_refused_with_all_of_solves(function, arguments):
    known = ", ".join(list(inspect.signature(fv.solve).parameters)[1:])
    with pytest.raises(TypeError, match=f"{function.__name__} has no option 'maxiter'; it takes {known}"):
        function(*arguments, maxiter=5)


@cases(
    ("x0", ValueError, lambda: fv.solve_mcp(f_b, 0, 1, [])),
    ("lower", ValueError, lambda: fv.solve_mcp(f_b, [[0], [0, 0]], 1, B_Q)),
    ("jac must be a callable", TypeError, lambda: lcp(jac=True)),
    ("x must hold real numbers, not Result", TypeError, lambda: lcp().residual(fv.solve(lcp()))),
    ("upper must hold real numbers, not None", TypeError, lambda: fv.Box(0, [1, None])),
    ("q must hold real numbers, not text", TypeError, lambda: lcp(q=[1, 2, "3"])),
    ("seed", ValueError, lambda: fv.models.random_spatial_price(2, 3, seed=-1)),
    ("seed", TypeError, lambda: fv.nested.check_sampled(lcp(), seed=0.5)),
    ("net_path", TypeError, lambda: fv.traffic.read_tntp(None, "trips.tntp")),
    ("trips_path", TypeError, lambda: fv.traffic.read_tntp("net.tntp", 3)),
    ("path", TypeError, lambda: fv.traffic.read_nodes(None)),
    ("path", TypeError, lambda: fv.traffic.write_flows(None, "flows.csv")),
    ("network", TypeError, lambda: fv.traffic.read_limits("limits.csv", "net.tntp")),
    ("network", TypeError, lambda: fv.traffic.PriorityJunctions(1, 1).cost([1.0], None)),
)
def test_slips_are_named(name, error, call):
    assert_refused(name, error, call)


def test_numbers_may_come_as_numpy_or_whole_floats():
    options = {"tol": np.float32(1e-6), "max_iter": 1e4, "threads": np.int8(1), "time_limit": np.array(60)}
    assert fv.solve(lcp(), **options).success


@pytest.mark.parametrize(
    ("form", "part"),
    [
        ("csr", "indices"),
        ("csc", "indices"),
        ("csr", "indptr"),
        ("coo", "row"),
        ("coo", "col"),
        ("bsr", "indices"),
    ],
)
@pytest.mark.parametrize("index", [-1, 8, 2**31 - 1])
def test_a_sparse_index_out_of_range(form, part, index):
    matrix = sp.bsr_array(B_M, blocksize=(1, 1)) if form == "bsr" else sp.csr_array(B_M).asformat(form)
    getattr(matrix, part)[1] = index
    assert_refused("M", ValueError, lambda: lcp(matrix))
    assert_refused("A_ub", ValueError, lambda: lcp(A_ub=matrix, b_ub=B_Q))


def test_a_wide_index_does_not_wrap_into_range():
    matrix = sp.csr_array(B_M)
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int64), matrix.indptr.astype(np.int64)
    matrix.indices[1] += 2**32
    assert_refused("M", ValueError, lambda: lcp(matrix))
