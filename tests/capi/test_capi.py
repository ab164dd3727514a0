"""The C interface, called through ctypes and judged by NumPy."""

import ctypes as C
import gc
import weakref

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from scipy import LowLevelCallable

import fastvi as fv
from tests.support import c_interface as c
from tests.support.c_interface import api, pointer

N = 6
LCP = {"n": 2, "M": [[2, 1], [0, 2]], "q": [-4, -4], "lower": [0, 0]}  # solved by (1, 2)


def random_data(rng):
    skew = np.triu(rng.normal(size=(N, N))) * (np.add.outer(range(N), range(N)) % 2)
    return {
        "M": skew - skew.T + np.diag(rng.uniform(1, 2, N)),
        "q": 3 * rng.normal(size=N),
        "lower": np.where(rng.random(N) < 0.7, -rng.uniform(0.5, 1, N), -np.inf),
        "upper": np.where(rng.random(N) < 0.7, rng.uniform(0.5, 1, N), np.inf),
        "b_eq": rng.uniform(-0.1, 0.1, 1),
        "b_ub": rng.uniform(0.2, 0.5, 2),
    }


def residual(answer, A, B, M, q, lower, upper, b_eq, b_ub):
    x, y, z = answer.x, answer.y, answer.z
    g = M @ x + q - A.T @ y + B.T @ z
    return abs(np.r_[x - np.clip(x - g, lower, upper), A @ x - b_eq, np.minimum(z, b_ub - B @ x)]).max()


@pytest.mark.parametrize("method", [None, b"newton", b"interior-point", b"lemke", b"extragradient"])
@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
def test_each_update_is_solved(form, method, rng):
    data, A, B = random_data(rng), rng.normal(size=(1, N)), rng.normal(size=(2, N))
    options = {"tol": 1e-9, "method": method, "flags": c.CHANGING_M}
    handle = c.create(
        options, n=N, m_eq=1, A_eq=form(A), m_ub=2, A_ub=form(B), **data | {"M": form(data["M"])}
    )
    assert handle.shape.M_entries == form(data["M"]).size
    for _ in range(25):
        assert handle.solve() == c.OK
        answer = handle.result()
        assert answer.status == c.OK
        assert answer.residual <= 1e-9
        assert residual(answer, A, B, **data) == pytest.approx(answer.residual, abs=1e-13)
        changes = {name: value for name, value in random_data(rng).items() if rng.random() < 0.5}
        data |= changes
        if "M" in changes and form is not np.asarray:
            changes["M"] = form(changes["M"]).data
        assert handle.update(**changes) == c.OK


def test_zeros_stored_in_m_can_be_filled():
    for M in (np.eye(2), ([1, 0, 0, 1], [0, 2, 4], [0, 1, 0, 1])):
        handle = c.create({"flags": c.CHANGING_M}, **LCP | {"M": M})
        assert handle.solve() == handle.update(M=LCP["M"]) == handle.solve() == c.OK
        assert_allclose(handle.result().x, [1, 2])


def test_warm_given_and_cold_starts():
    handle = c.create(
        n=2, M=np.eye(2), q=[0, 0], m_eq=1, A_eq=[1, 0], b_eq=[3], m_ub=1, A_ub=[0, 1], b_ub=[-2]
    )
    assert api.result(handle.pointer, None, None, None, None) == c.NO_RESULT

    def iterations(*start):
        assert handle.solve(*start) == c.OK
        return handle.result().nit

    cold = iterations()
    assert iterations() == iterations([3, -2], [3], [2]) == 0 < cold
    assert iterations([3, -2]) > 0
    assert api.reset(handle.pointer) == c.OK
    assert iterations() == cold
    assert handle.solve([3, -2], [np.nan]) == c.NOT_FINITE
    assert api.detail(handle.pointer).startswith(b"y ")


@pytest.mark.parametrize("jacobian", ["none", "dense", "sparse", "pattern only"])
@pytest.mark.parametrize("n", [3, 120])
def test_compiled_f(n, jacobian):
    M, calls = 2 * np.eye(n) + np.eye(n, k=1), []
    x = np.arange(n) % 3.0
    q = (x == 0) - M @ x - x**3

    def slopes(v):
        calls.append(v)
        J = M + np.diag(3 * v**2)
        return J if jacobian == "dense" else J[M != 0]

    more = {"jac": c.function(slopes)} if jacobian in ("dense", "sparse") else {}
    if jacobian in ("sparse", "pattern only"):
        more["jac_sparsity"] = scipy.sparse.csr_array(M)
    # The default solves so easy a problem before a large dense Jacobian would pay.
    options = {"tol": 1e-9, "method": b"newton" if (n, jacobian) == (120, "dense") else None}
    handle = c.create(options, n=n, f=c.function(lambda v: M @ v + v**3 + q), lower=np.zeros(n), **more)
    assert handle.solve() == c.OK
    assert_allclose(handle.result().x, x, atol=1e-8)
    assert bool(calls) == ("jac" in more)
    assert not calls or handle.result().nit < 15
    assert handle.update(q=q) == handle.update(M=M) == c.NOT_UPDATABLE
    assert handle.update(upper=np.full(n, 0.25)) == handle.solve() == c.OK
    assert handle.result().x.max() == pytest.approx(0.25)


@pytest.mark.parametrize("method", [None, b"newton", b"interior-point"])
def test_a_stiff_f_of_many_variables_needs_no_jacobian(method):
    n = 120
    M = n * n * (2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1))
    x = np.sin(np.linspace(0.1, 3, n))
    f = c.function(lambda v: M @ (v - x) + v**3 - x**3)
    handle = c.create({"method": method, "tol": 1e-8, "max_iter": 200}, n=n, f=f, lower=np.zeros(n))
    assert handle.solve() == c.OK
    assert_allclose(handle.result().x, x, atol=1e-7)


@pytest.mark.parametrize("failure", [None, [np.nan]])
def test_a_failing_f_is_a_status_and_the_solver_recovers(failure):
    broken = [True]
    handle = c.create(n=1, f=c.function(lambda x: failure if broken else x - 2), lower=[1])
    assert handle.solve() == handle.result().status == c.EVALUATION_ERROR
    assert 1 <= handle.result().x[0] < np.inf
    broken.clear()
    assert handle.solve() == c.OK
    assert_allclose(handle.result().x, 2)


def test_limits_and_a_problem_without_solution():
    assert c.create({"method": b"extragradient", "max_iter": 2}, **LCP).solve() == c.MAX_ITER
    assert c.create({"time_limit": 1e-12}, **LCP).solve() == c.TIME_LIMIT
    handle = c.create(**LCP, m_ub=1, A_ub=[1, 1], b_ub=[-1])
    assert handle.solve() in (c.STALLED, c.DIVERGED)
    assert np.isfinite(handle.result().x).all()
    assert handle.update(b_ub=[9]) == handle.solve() == c.OK
    assert_allclose(handle.result().x, [1, 2])


@pytest.mark.parametrize(
    ("bad", "code", "named"),
    [
        ({"q": [0, np.inf]}, c.NOT_FINITE, b"q "),
        ({"b_ub": [np.nan]}, c.NOT_FINITE, b"b_ub"),
        ({"M": [1, 0, np.nan, 1]}, c.NOT_FINITE, b"M "),
        ({"lower": [np.nan, 0]}, c.NOT_FINITE, b"lower"),
        ({"lower": [0, np.inf]}, c.EMPTY_SET, b"lower"),
        ({"upper": [1, -1]}, c.EMPTY_SET, b"upper"),
        ({"size": 0}, c.STRUCT_SIZE, b"data"),
    ],
)
def test_a_rejected_update_changes_nothing(bad, code, named):
    handle = c.create({"flags": c.CHANGING_M}, **LCP, m_ub=1, A_ub=[1, 1], b_ub=[9])
    assert handle.update(**{"q": [1, 1], "b_ub": [1], "M": np.eye(2), "upper": [1, 1]} | bad) == code
    assert named in api.detail(handle.pointer)
    assert handle.solve() == c.OK
    assert_allclose(handle.result().x, [1, 2])


@pytest.mark.parametrize(
    ("change", "code", "named"),
    [
        ({"n": 0}, c.INVALID, "n must"),
        ({"n": 2**40}, c.INVALID, "n must"),
        ({"size": 0}, c.STRUCT_SIZE, "problem"),
        ({"q": None}, c.NULL_ARGUMENT, "q is NULL"),
        ({"M": None}, c.NULL_ARGUMENT, "M.values"),
        ({"M": [1, np.nan, 0, 1]}, c.NOT_FINITE, "M.values"),
        ({"M": ([1, 1], [0, 1, 2], None)}, c.NULL_ARGUMENT, "M.indices"),
        ({"M": ([1, 1], [1, 2, 3], [0, 1])}, c.INVALID, "M.indptr"),
        ({"M": ([1, 1], [0, 2, 1], [0, 1])}, c.INVALID, "M.indptr"),
        ({"M": ([1, 1], [0, 1, 2], [0, 2])}, c.INVALID, "row 1 of M"),
        ({"M": ([1, 1], [0, 2, 2], [1, 0])}, c.INVALID, "row 0 of M"),
        ({"upper": [1, -1]}, c.EMPTY_SET, "lower and upper"),
        ({"m_eq": -1}, c.INVALID, "m_eq"),
        ({"m_ub": 1, "A_ub": [1, 1]}, c.NULL_ARGUMENT, "b_ub"),
        ({"f": c.function(abs)}, c.INVALID, "not both"),
        ({"jac": c.function(abs)}, c.NULL_ARGUMENT, "f is NULL"),
        ({"options": {"size": 1}}, c.STRUCT_SIZE, "options"),
        ({"options": {"tol": np.nan}}, c.INVALID, "tol"),
        ({"options": {"max_iter": -1}}, c.INVALID, "max_iter"),
        ({"options": {"flags": 1 << 40}}, c.INVALID, "flags"),
        ({"options": {"method": b"\xff"}}, c.INVALID, "method"),
        ({"options": {"method": b"multipliers"}}, c.INVALID, "multipliers"),
    ],
)
def test_create_names_what_is_wrong(change, code, named):
    with pytest.raises(c.Refused, match=named) as refusal:
        c.create(**LCP | change)
    assert refusal.value.args[0] == code


def test_null_arguments():
    handle, out, why = c.create(**LCP), c.P(), C.create_string_buffer(b"x" * 9)
    codes = [api.solve(None), api.reset(None), api.result(None, None, None, None, None)]
    for solver in (None, handle.pointer):
        codes += [api.update(solver, None), api.shape(solver, None), api.solve_from(solver, None, None, None)]
    codes += [api.create(None, None, C.byref(out), None, 9), api.borrow(None, 0, C.byref(out), None, 0)]
    codes += [api.create(C.byref(c.filled(c.Problem, **LCP)), None, None, why, 7)]
    assert set(codes) == {c.NULL_ARGUMENT}
    assert why.raw == b"solver\0xx\0"
    assert api.destroy(None) == handle.solve() == c.OK
    assert api.detail(None)


def test_every_code_has_its_own_message():
    assert len({api.message(code) for code in [*range(-11, 6), 99]}) == 18


def test_structures_of_other_versions():
    handle = c.create(**LCP)
    later = c.structure(**dict(c.Data._fields_), future=c.I64)
    assert api.update(handle.pointer, C.byref(c.filled(later, q=[9, 9], future=1))) == c.STRUCT_SIZE
    assert api.update(handle.pointer, C.byref(c.filled(later, q=[-2, 0]))) == c.OK
    assert handle.update(size=16, lower=[np.nan, 0]) == handle.solve() == c.OK  # it ends before lower
    assert_allclose(handle.result().x, [1, 0], atol=1e-9)
    short = c.filled(c.Shape, size=16, m_eq=7)
    long = c.filled(c.structure(**dict(c.Shape._fields_), future=c.I64), future=7)
    assert api.shape(handle.pointer, C.byref(short)) == api.shape(handle.pointer, C.byref(long)) == c.OK
    assert (short.n, short.m_eq, long.n, long.future) == (2, 7, 2, 0)
    assert api.result(handle.pointer, None, None, None, C.byref(c.Info())) == c.STRUCT_SIZE


def test_a_solver_in_use_refuses_everyone_else():
    seen, handles = [], []

    def intrude(x):
        if handles and not seen:
            for handle in handles:
                seen.extend([handle.solve(), handle.update(lower=[5]), api.reset(handle.pointer)])
            seen.append(api.destroy(handles[0].pointer))
            seen.append(api.borrow(id(solver), 0, C.byref(c.P()), None, 0))
            try:
                solver.solve()
            except RuntimeError:
                seen.append(c.BUSY)
        return x - 2

    solver = fv.Solver(fv.Problem(LowLevelCallable(c.function(intrude)), fv.Orthant(1)))
    handles += [c.borrow(solver), c.borrow(solver)]
    assert handles[0].solve() == handles[1].solve() == c.OK
    assert seen == [c.BUSY] * 9
    assert_allclose(handles[0].result().x, 2)
    handles.clear()


def lcp_solver():
    return fv.Solver(fv.Problem(fv.Affine(LCP["M"], LCP["q"]), fv.Orthant(2)))


def test_a_borrowed_solver_shares_its_data_both_ways():
    solver = lcp_solver()
    handle = c.borrow(solver)
    assert handle.update(M=np.eye(2)) == c.NOT_UPDATABLE
    assert handle.update(q=[-6, 2]) == handle.solve() == c.OK
    assert_array_equal(solver.problem.f.q, [-6, 2])
    assert solver.solve().nit == 0
    solver.update(M=np.eye(2), q=[-1, -7])
    assert_allclose(handle.result().x, [3, 0], atol=1e-9)
    assert handle.solve() == c.OK
    assert_allclose(handle.result().x, [1, 7])


def test_a_handle_keeps_its_solver_alive_until_destroyed():
    solver = lcp_solver()
    handle, alive = c.borrow(solver), weakref.ref(solver)
    del solver
    gc.collect()
    assert alive() is not None
    assert handle.solve() == c.OK
    del handle
    gc.collect()
    assert alive() is None


@pytest.mark.parametrize(
    ("domain", "penalty"),
    [(fv.Simplex(4), None), (fv.Ball(np.ones(4), 0.5), None), (fv.Box(-1, 1, 4), fv.L1(0.5))],
)
def test_borrowing_reaches_other_sets_and_penalties(domain, penalty, rng):
    handle = c.borrow(fv.Solver(fv.Problem(fv.Affine(np.eye(4), np.zeros(4)), domain, penalty=penalty)))
    assert handle.update(lower=np.zeros(4)) == c.NOT_UPDATABLE
    for v in rng.normal(size=(5, 4)):
        assert handle.update(q=-v) == handle.solve() == c.OK
        shrunk = v if penalty is None else v - np.clip(v, -0.5, 0.5)
        assert_allclose(handle.result().x, domain.project(shrunk), atol=1e-6)


def test_borrow_refuses_what_would_need_python():
    f, box = fv.Affine(np.eye(2), [1, 1]), fv.Orthant(2)
    blocks = [fv.Block(g, box, np.eye(2)) for g in (f, np.exp)]
    for named, problem in [
        ("function as f", fv.Problem(np.exp, box)),
        ("function as f", fv.Problem.from_blocks(blocks, [1, 1])),
        ("function as jac", fv.Problem(LowLevelCallable(c.function(abs)), box, jac=np.diag)),
        ("CustomSet", fv.Problem(f, fv.Product(fv.Reals(1), fv.CustomSet(1, abs)))),
        ("CustomPenalty", fv.Problem(f, box, penalty=fv.CustomPenalty(np.maximum))),
    ]:
        with pytest.raises(c.Refused, match=named):
            c.borrow(fv.Solver(problem))
    with pytest.raises(c.Refused, match="not Problem"):
        c.borrow(problem)


def onto_simplex(v, total):
    return np.maximum(v - ((np.cumsum(np.sort(v)[::-1]) - total) / np.arange(1, v.size + 1)).max(), 0)


def onto_cone(v, slope):
    radius = np.linalg.norm(v[1:])
    ray = np.r_[1, slope * v[1:] / (radius or 1)]
    return v if v[0] >= 0 and radius <= slope * v[0] else max(ray @ v, 0) / (ray @ ray) * ray


@pytest.mark.parametrize("in_place", [False, True])
@pytest.mark.parametrize("n", [1, 7, 1500])
def test_projections(n, in_place, rng):
    v, center = rng.normal(size=(2, n))
    sizes = [part.size for part in np.array_split(v, min(n, 3))]
    totals, arm = np.arange(len(sizes)), v - center
    pieces = np.concatenate(list(map(onto_simplex, np.array_split(v, len(sizes)), totals)))
    for project, count, arguments, expected in [
        (api.project_box, n, (pointer(center), pointer(center + 1)), np.clip(v, center, center + 1)),
        (api.project_box, n, (None, pointer(center)), np.minimum(v, center)),
        (api.project_orthant, n, (), np.maximum(v, 0)),
        (api.project_simplex, n, (2.0,), onto_simplex(v, 2)),
        (api.project_simplices, len(sizes), (pointer(sizes, c.I64), pointer(totals)), pieces),
        (api.project_ball, n, (pointer(center), 1e-3), center + 1e-3 * arm / np.linalg.norm(arm)),
        (api.project_ball, n, (pointer(center), 1e3), v),
        (api.project_ball, n, (None, 1e-3), 1e-3 * v / np.linalg.norm(v)),
        (api.project_cone, n, (0.7,), onto_cone(v, 0.7)),
    ]:
        source = v.copy()
        out = source if in_place else np.empty(n)
        assert project(count, pointer(source), *arguments, pointer(out)) == c.OK
        assert_allclose(out, expected, atol=1e-13, rtol=0)
        before = out.copy()
        assert project(count, pointer(np.r_[v[1:], np.nan]), *arguments, pointer(out)) == c.NOT_FINITE
        assert project(count, None, *arguments, pointer(out)) == c.NULL_ARGUMENT
        assert project(-1, pointer(v), *arguments, pointer(out)) == c.INVALID
        assert_array_equal(out, before)


def test_projections_refuse_bad_sets():
    v, nan, out = pointer([1, 2]), pointer([0, np.nan]), pointer([0, 0])
    assert api.project_box(2, v, v, out, out) == api.project_simplex(2, v, -1, out) == c.EMPTY_SET
    assert api.project_ball(2, v, v, -1, out) == api.project_cone(2, v, -1, out) == c.EMPTY_SET
    assert api.project_box(2, v, nan, None, out) == api.project_ball(2, v, nan, 1, out) == c.NOT_FINITE
    assert api.project_simplices(2, v, pointer([2, 0], c.I64), v, out) == c.INVALID
