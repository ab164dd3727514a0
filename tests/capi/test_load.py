"""`reserve` and `load`, through ctypes. test_capi_native.py counts their allocations."""

import ctypes as C
import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse

import fastvi as fv
from tests.support import c_interface as c
from tests.support import games, loads
from tests.support.awkward import awkward, integer_problem
from tests.support.problems import obstacle

SMALL = {"n": 2, "M": [[2.0, 1], [0, 2]], "q": [-3.0, 1], "lower": [0.0, 0]}  # x = (1.5, 0)
CONE = {"n": 3, "M": np.eye(3), "q": [-1.0, -3, -4], "cones": 1, "cone_starts": [0], "cone_sizes": [3]}
KINDS = list(itertools.product(loads.MONOTONE + loads.UNRULY, loads.ROWS))


def answer(handle, *start):
    assert handle.solve(*start) == c.OK, c.api.detail(handle.pointer)
    return handle.result()


def loaded(fields, handle=None):
    handle = handle or c.reserve(**loads.capacity_for(fields))
    assert handle.load(**fields) == c.OK, c.api.detail(handle.pointer)
    return handle


def outside_residual(fields, result):
    return loads.residual(fields, result.x, result.y, result.z)


def bits(result):
    return np.concatenate([result.x, result.y, result.z]).tobytes(), result.nit, result.status


@pytest.mark.parametrize("seed", range(3))
def test_many_problems_in_turn_are_solved_as_by_solve(seed):
    """The capacity is below the larger sizes, so the memory is both reused and replaced."""
    rng, handle = np.random.default_rng(seed), c.reserve(n=40, m=15, entries=1500)
    for k in rng.permutation(len(KINDS)):
        kind, rows = KINDS[k]
        fields = loads.random_fields(rng, rng.choice([1, 2, 5, 13, 30, 70, 130]), kind, rows)
        expected = fv.solve(loads.as_problem(fields))
        result = answer(loaded(fields, handle))
        assert outside_residual(fields, result) < 1e-9, KINDS[k]
        assert result.residual < 1e-9
        if kind in loads.MONOTONE and kind != "linear":
            np.testing.assert_allclose(result.x, expected.x, atol=1e-8, err_msg=str(KINDS[k]))


def test_awkward_problems_are_solved_whenever_create_solves_them():
    """They are degenerate, singular, badly scaled or not monotone."""
    rng, handle = np.random.default_rng(0), c.reserve()
    for k in range(120):
        problem = awkward(k, orders=k % 5, largest=90).problem if k % 2 else integer_problem(rng, k % 4)[0]
        fields = loads.fields_of(problem)
        if loaded(fields, handle).solve() == c.OK:
            assert outside_residual(fields, handle.result()) < 1e-6
        else:
            assert c.create(**fields).solve() != c.OK


@pytest.mark.parametrize("form", games.FORMS)
def test_a_game_is_recognised_after_each_load(form):
    rng, handle = np.random.default_rng(0), c.reserve()
    for shape, store in [((30, 25), np.asarray), ((3, 4), np.asarray), ((12, 40), scipy.sparse.csr_array)]:
        A, B = rng.random((2, *shape))
        problem, strategies = games.shuffled_problem(form, A, B, rng, store)
        fields = loads.fields_of(problem)
        result = answer(loaded(fields, handle))
        assert games.regret(A, B, *strategies(result.x)) < 1e-9
        assert result.nit == answer(c.create(**fields)).nit


def test_separate_handles_load_at_the_same_time():
    rng = np.random.default_rng(0)
    problems = [loads.random_fields(rng, 40 + k, kind, rows) for k, (kind, rows) in enumerate(KINDS[:28])]

    def run(handle):
        return [bits(answer(loaded(fields, handle))) for fields in 3 * problems]

    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(run, [c.reserve() for _ in range(3)])) == 3 * [run(c.reserve())]


@pytest.mark.parametrize("cones", [True, "large"])
@pytest.mark.parametrize("kind", loads.MONOTONE[:-1])
def test_cones_take_turns_with_boxes_and_agree_with_create(kind, cones):
    rng, handle = np.random.default_rng(1), c.reserve(n=80, m=30, entries=9000)
    for n, rows in zip((30, 80, 3, 300), loads.ROWS, strict=True):
        fields = loads.random_fields(rng, n, kind, rows, cones)
        result, created = answer(loaded(fields, handle)), answer(c.create(**fields))
        assert max(outside_residual(fields, result), outside_residual(fields, created)) < 1e-7
        np.testing.assert_allclose(result.x, created.x, atol=1e-6)
        assert answer(loaded(SMALL, handle)).x.tolist() == pytest.approx([1.5, 0])


def test_a_huge_cone_stays_sparse():
    """Its dense block would take 3 GB. With x[0] = 1, the answer is -q[1:] over its length."""
    n = 20_000
    q, first = np.random.default_rng(0).normal(size=n), loads.canonical(scipy.sparse.eye(1, n))
    cone = {"cones": 1, "cone_starts": [0], "cone_sizes": [n], "m_eq": 1, "A_eq": first, "b_eq": [1.0]}
    handle = loaded({"n": n, "M": loads.diagonal(np.ones(n)), "q": q} | cone, c.reserve({"max_iter": 40}))
    np.testing.assert_allclose(answer(handle).x[1:], -q[1:] / np.linalg.norm(q[1:]), atol=1e-9)


def test_a_cone_has_slope_one_unless_it_is_given():
    for handle in (c.create(**CONE), loaded(CONE, c.reserve())):
        np.testing.assert_allclose(answer(handle).x, [3, 1.8, 2.4])


@pytest.mark.parametrize("rows", ["none", "dense"])
@pytest.mark.parametrize("kind", ["dense symmetric", "dense"])
@pytest.mark.parametrize("n", [7, 30, 100])
def test_a_dense_problem_gives_the_bits_of_create(n, kind, rows):
    fields = loads.random_fields(np.random.default_rng(n), n, kind, rows)
    assert bits(answer(loaded(fields))) == bits(answer(c.create(**fields)))


def test_the_first_order_stage_suits_each_matrix_as_that_of_create_does():
    """Cones without rows begin with such a stage, which is another one if M is symmetric."""
    rng, handle = np.random.default_rng(0), c.reserve({"max_iter": 20})
    for kind in ("dense symmetric", "dense", "dense symmetric"):
        fields = loads.random_fields(rng, 120, kind, cones=True)
        created = c.create({"max_iter": 20}, **fields)
        assert loaded(fields, handle).solve() == created.solve() == c.MAX_ITER
        np.testing.assert_allclose(handle.result().x, created.result().x, atol=1e-10)


def test_no_earlier_problem_leaves_a_trace():
    """Those without a solution run every stage, and leave huge numbers in its memory."""
    rng, used = np.random.default_rng(2), c.reserve({"max_iter": 3000}, n=90, m=40, entries=12000)
    for (kind, rows), cones in zip(KINDS[::3], itertools.cycle([False, False, True])):
        before = loads.without_solution(
            loads.random_fields(rng, rng.integers(20, 90), "sparse", "mixed", cones)
        )
        fields = loads.random_fields(rng, rng.integers(20, 90), kind, rows, cones)
        for each in (before, fields):
            fresh = loaded(each, c.reserve({"max_iter": 3000}))
            assert loaded(each, used).solve() == fresh.solve()
            assert bits(used.result()) == bits(fresh.result())
            assert each is fields or used.result().status > 0


@pytest.mark.parametrize(
    "method", ["newton", "interior-point", "lemke", "extragradient", "predictor-corrector"]
)
def test_a_named_method_follows_each_load(method):
    rng, options = np.random.default_rng(3), {"method": method.encode(), "tol": 1e-8}
    handle = c.reserve(options)
    for n, kind, rows in [
        (20, "dense symmetric", "dense"),
        (70, "banded", "none"),
        (4, "diagonal", "sparse"),
    ]:
        fields = loads.random_fields(rng, n, kind, rows)
        result = answer(loaded(fields, handle))
        assert outside_residual(fields, result) <= 1e-8
        if n == 20:
            assert bits(result) == bits(answer(c.create(options, **fields)))


def test_large_sparse_problems_get_sparse_factors():
    """A dense factor would take minutes. The second matrix has no equation in its place."""
    mesh, rng, handle = obstacle(100), np.random.default_rng(4), c.reserve({"time_limit": 20.0, "threads": 2})
    box = {"lower": mesh.domain.lower, "upper": mesh.domain.upper}
    weak = loads.canonical(mesh.f.M.copy())
    weak.data[:] = rng.normal(size=weak.nnz)
    weak.setdiag(1e-14)
    free = {"lower": np.full(mesh.size, -np.inf), "upper": np.full(mesh.size, np.inf)}
    for parts in ({"M": loads.canonical(mesh.f.M), "q": mesh.f.q} | box, {"M": weak, "q": mesh.f.q} | free):
        fields = {"n": mesh.size} | parts
        assert outside_residual(fields, answer(loaded(fields, handle))) < 1e-7


@pytest.mark.parametrize(("kind", "cones"), [("dense", False), ("sparse", False), ("sparse", True)])
def test_a_guess_is_used_and_the_next_load_starts_cold(kind, cones):
    fields = loads.random_fields(np.random.default_rng(5), 60, kind, "sparse", cones)
    handle = loaded(fields)
    cold = answer(handle)
    assert answer(handle).nit == 0 < cold.nit
    assert answer(loaded(fields, handle), cold.x, cold.y, cold.z).nit == 0
    near = answer(loaded(fields, handle), cold.x + 1e-6, cold.y, cold.z)
    assert 0 < near.nit < cold.nit
    assert bits(answer(loaded(fields, handle))) == bits(cold)
    assert c.api.reset(handle.pointer) == c.OK
    assert bits(answer(handle)) == bits(cold)


@pytest.mark.parametrize(
    ("kind", "rows"),
    [("dense", "dense"), ("sparse", "mixed"), ("diagonal", "sparse"), ("unpaired", "none")],
)
def test_every_part_can_be_updated_after_a_load(kind, rows):
    rng = np.random.default_rng(6)
    fields = loads.random_fields(rng, 70, kind, rows)
    handle, matrices = loaded(fields), [name for name in ("M", "A_eq", "A_ub") if name in fields]
    assert [getattr(handle.shape, f"{name}_entries") for name in matrices] == [
        fields[A].size for A in matrices
    ]
    before = answer(handle)
    for name in [*matrices, *(name for name in ("q", "b_eq", "b_ub", "lower", "upper") if name in fields)]:
        value = fields[name].copy()
        values = value.data if scipy.sparse.issparse(value) else value
        if name in ("b_ub", "lower", "upper"):  # They only widen the set, which so stays feasible.
            values += 1e-3 * rng.random(values.shape) * (-1 if name == "lower" else 1)
        else:
            values *= 1 + 1e-4 * rng.random(values.shape)
        assert handle.update(**{name: values}) == c.OK
        assert bits(handle.result()) == bits(before)
        fields[name] = value
        assert outside_residual(fields, before) > 1e-7
        before = answer(handle)
        assert outside_residual(fields, before) < 1e-9, name
    assert handle.update(M=fields["M"].data if kind in ("sparse", "diagonal") else fields["M"]) == c.OK
    assert answer(handle).nit == 0


def test_a_variable_that_gets_a_bound_gets_its_own_equation_back():
    handle = loaded({"n": 2, "M": np.array([[0.0, 1], [0, 0]]) + np.diag([-1, -1]), "q": [3.0, 2]})
    assert answer(handle).x.tolist() == pytest.approx([5, 2])
    assert handle.update(lower=[-np.inf, 0], upper=[np.inf, 1]) == c.OK
    assert answer(handle).x.tolist() == pytest.approx([3, 0])  # with its equation negated, x[1] would be 1


def test_a_problem_may_have_no_variables():
    handle = loaded(SMALL, c.reserve())
    assert handle.load(n=0) == c.OK
    assert (handle.shape.n, handle.shape.M_entries) == (0, 0)
    assert c.api.result(handle.pointer, None, None, None, None) == c.NO_RESULT
    assert handle.update(q=[1.0]) == c.api.reset(handle.pointer) == c.OK
    assert c.api.solve_from(handle.pointer, None, None, None) == c.OK
    assert (answer(handle).nit, handle.result().residual) == (0, 0)
    assert answer(loaded(SMALL, handle)).x.tolist() == pytest.approx([1.5, 0])


def test_a_reserved_handle_holds_no_problem_and_a_load_no_result():
    handle = c.reserve()
    assert (
        handle.solve()
        == handle.solve([0.0])
        == handle.update()
        == c.api.reset(handle.pointer)
        == c.NO_PROBLEM
    )
    assert b"load one" in c.api.detail(handle.pointer)
    answer(loaded(SMALL, handle))
    assert c.api.result(loaded(SMALL, handle).pointer, None, None, None, None) == c.NO_RESULT


ONE_ROW = {"m_ub": 1, "A_ub": [[1.0, 1]], "b_ub": [1.0]}
BAD = [
    (SMALL | {"n": -1}, c.INVALID, "n must be from 1"),
    (SMALL | ONE_ROW | {"n": 0}, c.INVALID, "n must be from 1"),
    (SMALL | {"M": ([1.0, 1], [0, 1, 2], [0, 2])}, c.INVALID, "indices of row 1 of M"),
    (SMALL | {"M": ([1.0, 1], [0, 2, 2], [1, 0])}, c.INVALID, "indices of row 0 of M"),
    (SMALL | {"M": ([1.0, 1], [0, 1, 2], [-1, 0])}, c.INVALID, "indices of row 0 of M"),
    (SMALL | {"M": ([1.0, 1], [0, 2, 1], [0, 1])}, c.INVALID, "M.indptr must start"),
    (SMALL | {"M": ([1.0, 1], [0, 1, 2], None)}, c.NULL_ARGUMENT, "M.indices is NULL"),
    (SMALL | {"M": None}, c.NULL_ARGUMENT, "M.values is NULL"),
    (SMALL | {"M": [[1, np.inf], [0, 1]]}, c.NOT_FINITE, "M.values contains"),
    (SMALL | {"q": [0, np.nan]}, c.NOT_FINITE, "q contains"),
    (SMALL | {"upper": [1.0, -1]}, c.EMPTY_SET, "between lower and upper"),
    (SMALL | {"upper": [1.0, np.nan]}, c.NOT_FINITE, "lower or upper"),
    (SMALL | {"m_eq": 1, "A_eq": [[1.0, 1]]}, c.NULL_ARGUMENT, "b_eq is NULL"),
    (SMALL | ONE_ROW | {"m_ub": -2}, c.INVALID, "m_ub must be from 0"),
    (SMALL | ONE_ROW | {"b_ub": [-np.inf]}, c.NOT_FINITE, "b_ub contains"),
    (SMALL | ONE_ROW | {"A_ub": ([1.0], [0, 1], [2])}, c.INVALID, "row 0 of A_ub"),
    (CONE | {"cones": -1}, c.INVALID, "cones must be from 0"),
    (CONE | {"cone_sizes": None}, c.NULL_ARGUMENT, "cone_sizes is NULL"),
    (CONE | {"cone_starts": [-1]}, c.INVALID, "cone 0 must have its entry of cone_starts"),
    (CONE | {"cone_starts": [1]}, c.INVALID, "cone 0 must have a positive entry of cone_sizes"),
    (CONE | {"cone_sizes": [0]}, c.INVALID, "cone 0 must have a positive entry of cone_sizes"),
    (CONE | {"cone_sizes": [2**63 - 1]}, c.INVALID, "end within x"),
    (
        CONE | {"cones": 2, "cone_starts": [0, 1], "cone_sizes": [2, 2]},
        c.INVALID,
        "cone 1 must have its entry",
    ),
    (CONE | {"cone_slopes": [-1.0]}, c.EMPTY_SET, "cone_slopes"),
    (CONE | {"cone_slopes": [np.nan]}, c.NOT_FINITE, "cone_slopes"),
    (CONE | {"lower": [0, -np.inf, -np.inf]}, c.INVALID, "cone 0 has a variable with a finite entry"),
]


@pytest.fixture(scope="module")
def shared():
    return c.reserve(n=3, m=1, entries=9)


@pytest.mark.parametrize(("fields", "code", "cause"), BAD, ids=[case[2] for case in BAD])
def test_a_refusal_names_its_cause_and_leaves_the_earlier_problem(shared, fields, code, cause):
    before = answer(loaded(SMALL, shared))
    assert shared.load(**fields) == code
    assert cause in c.api.detail(shared.pointer).decode()
    assert bits(shared.result()) == bits(before)
    assert shared.update(q=[-4.0, 1]) == c.OK
    assert answer(shared).x.tolist() == pytest.approx([2, 0])
    with pytest.raises(c.Refused, match=cause) as refusal:
        c.create(**fields)
    assert refusal.value.args[0] == code


def test_what_cannot_be_loaded_is_refused():
    handle = c.reserve({"method": b"lemke"})
    cases = [
        (handle, {"n": 1, "f": c.function(lambda x: x)}, c.INVALID, b"use create"),
        (handle, CONE, c.INVALID, b"cannot take cones"),
        (handle, SMALL | {"size": 0}, c.STRUCT_SIZE, b"wrong size"),
        (c.create(**SMALL), SMALL, c.NOT_UPDATABLE, b"from reserve"),
    ]
    for each, fields, code, cause in cases:
        assert each.load(**fields) == code
        assert cause in c.api.detail(each.pointer)
    assert c.api.load(handle.pointer, None) == c.api.load(None, None) == c.NULL_ARGUMENT


@pytest.mark.parametrize(
    ("options", "capacity", "code", "cause"),
    [
        (None, {"n": -1}, c.INVALID, "capacity.n must be"),
        (None, {"m": 2**31}, c.INVALID, "capacity.m must be"),
        (None, {"factor_entries": -1}, c.INVALID, "negative"),
        (None, {"size": 0}, c.STRUCT_SIZE, "capacity has a wrong size"),
        (None, {"n": 2**31 - 1, "entries": 2**62}, c.NO_MEMORY, "could not reserve .* GB"),
        ({"method": b"idm1"}, {}, c.INVALID, "cannot follow a load. Methods that can: 'auto'"),
        ({"tol": -1.0}, {}, c.INVALID, "tol"),
        ({"flags": 64}, {}, c.INVALID, "flags"),
    ],
)
def test_reserve_refuses(options, capacity, code, cause):
    with pytest.raises(c.Refused) as refusal:
        c.reserve(options, **capacity)
    assert refusal.value.args[0] == code
    assert refusal.match(cause)


def test_reserve_needs_no_capacity():
    handle = c.Handle(c.RESERVE, None, None)
    assert answer(loaded(SMALL, handle)).x.tolist() == pytest.approx([1.5, 0])
    assert c.api.reserve(None, None, None, None, C.c_size_t(0)) == c.NULL_ARGUMENT


def test_a_time_limit_holds_for_each_solve_and_harms_no_load():
    fields = loads.random_fields(np.random.default_rng(7), 200, "sparse unpaired")
    handle = c.reserve({"time_limit": 1e-9})
    exact = answer(loaded(fields))
    for _ in range(2):
        assert loaded(fields, handle).solve() == c.TIME_LIMIT
        assert answer(handle, exact.x).nit == 0
