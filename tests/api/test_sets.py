"""Projections, against references that share no code with them."""

import math
import pickle
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastvi as fv
from tests.support.checks import assert_solves
from tests.support.methods import (
    CALLABLE_F,
    CUSTOM_SET,
    NOT_POLYHEDRAL,
    set_features,
)

LENGTHS = [1, 2, 3, 31, 32, 33, 255, 256, 257, 513, 2049, 9000, 100_000]
VECTORS = {
    "normal": lambda rng, n: rng.standard_normal(n),
    "uniform": lambda rng, n: rng.random(n),
    "all in the support": lambda rng, n: rng.random(n) / n**2,
    "half in the support": lambda rng, n: 8 * rng.random(n) / n,
    "ascending": lambda rng, n: np.sort(rng.standard_normal(n)),
    "descending": lambda rng, n: -np.sort(rng.standard_normal(n)),
    "ascending slowly": lambda rng, n: np.arange(n) / n**2,
    "descending slowly": lambda rng, n: -np.arange(n) / n**2,
    "equal": lambda rng, n: np.full(n, -0.3),
    "ties": lambda rng, n: rng.integers(-2, 3, n) / 10,
    "signed zeros": lambda rng, n: rng.choice([0.0, -0.0], n),
    "first alone": lambda rng, n: np.r_[50, rng.random(n - 1) / n],
    "last alone": lambda rng, n: np.r_[rng.random(n - 1) / n, 50],
    "misleading start": lambda rng, n: rng.random(n) / n + (np.arange(n) > n // 2),
    "heavy tails": lambda rng, n: rng.standard_cauchy(n),
    "huge": lambda rng, n: 1e17 * rng.standard_normal(n),
    "huge and close": lambda rng, n: 1e17 + 16 * rng.integers(0, 3, n),
    "hugely negative": lambda rng, n: np.where(rng.random(n) < 0.5, -1e17, rng.random(n) / n),
    "near overflow": lambda rng, n: 1e307 * rng.uniform(-1, 1, n),
}


def simplex_by_sorting(v, total):
    v = np.maximum(v - v.max(), -total)
    ranked = np.sort(v)[::-1]
    count = max(np.count_nonzero(ranked * np.arange(1, v.size + 1) > ranked.cumsum() - total), 1)
    return np.maximum(v - (math.fsum(ranked[:count]) - total) / count, 0)


def simplices_by_sorting(v, sizes, totals):
    parts = np.split(v, np.cumsum(sizes)[:-1])
    return np.concatenate([simplex_by_sorting(p, total) for p, total in zip(parts, totals, strict=True)])


def ball_by_formula(v, center, radius):
    return center + (v - center) * min(1, radius / np.linalg.norm(v - center))


def small_sets():
    return [
        fv.Reals(4),
        fv.Orthant(4),
        fv.Box([0, -np.inf, 1, -2], [np.inf, 0, 1, 3]),
        fv.Simplex(4, 2.0),
        fv.Simplices([1, 3], [2, 0.5]),
        fv.Ball([1, 0, -1, 2], 1.5),
        fv.SecondOrderCone(4, 0.7),
        fv.CustomSet(4, partial(np.maximum, 0.5)),
        fv.Product(fv.Orthant(1), fv.Box(-1, 1, 3)),
        fv.Product(fv.Simplex(2), fv.Product(fv.Ball([0], 1), fv.Reals(1))),
    ]


@pytest.mark.parametrize("kind", VECTORS)
@pytest.mark.parametrize("total", [0.0, 1e-9, 1.0, 1e3])
def test_simplex_agrees_with_sorting(kind, total, rng):
    for n in LENGTHS:
        v = VECTORS[kind](rng, n)
        x = fv.Simplex(n, total).project(v)
        assert_allclose(x, simplex_by_sorting(v, total), rtol=0, atol=1e-13 * total, err_msg=f"n = {n}")
        assert x.min() >= 0
        assert abs(x.sum() - total) <= 1e-14 * n * total


def test_simplex_agrees_with_sorting_at_every_density(rng):
    for _ in range(300):
        n = int(10 ** rng.uniform(0, 4.3))
        v = rng.standard_normal(n) + rng.choice([-3, 0, 3]) * np.linspace(0, 1, n)
        total = n * 10 ** rng.uniform(-5, 1)
        assert_allclose(fv.Simplex(n, total).project(v), simplex_by_sorting(v, total), rtol=0, atol=1e-11)


@pytest.mark.parametrize("n", [1, 5, 256, 300, 9000])
@pytest.mark.parametrize("bad", [np.nan, -np.nan, np.inf])
def test_simplex_refuses_what_has_no_projection(n, bad, rng):
    for spread in (1, 1 / n**2):
        for position in (0, n // 2, n - 1):
            v = spread * rng.random(n)
            v[position] = bad
            with pytest.raises(ValueError, match="x contains NaN or infinity"):
                fv.Simplex(n).project(v)


@pytest.mark.parametrize("n", [4, 3000])
def test_simplex_gives_nothing_to_minus_infinity(n, rng):
    v = rng.random(n) / n
    v[: n // 2] = -np.inf
    assert_allclose(fv.Simplex(n).project(v), simplex_by_sorting(v, 1.0), rtol=0, atol=1e-15)


def test_a_sparse_point_of_a_large_simplex_stays_where_it_is(rng):
    """Its many zeros lie exactly at the level, where the rounding of a long sum would lift them all."""
    for _ in range(20):
        x = np.zeros(20_000)
        x[rng.integers(x.size, size=4)] = rng.random(4)
        assert_allclose(fv.Simplex(x.size, x.sum()).project(x), x, rtol=0, atol=1e-15)


def test_many_simplices(rng):
    sizes = rng.permutation(np.r_[rng.integers(1, 40, 500), 255, 256, 257, 3000])
    totals = rng.choice([0, 0.01, 1, 300], sizes.size)
    v = rng.standard_normal(sizes.sum())
    assert_allclose(
        fv.Simplices(sizes, totals).project(v), simplices_by_sorting(v, sizes, totals), atol=1e-12
    )


def test_one_total_serves_all_simplices():
    assert_allclose(fv.Simplices([2, 1], 3).project([1, 0, 7]), [2, 1, 3])


@pytest.mark.parametrize("n", [1, 7, 2049, 50_001, 51_200, 100_003])
def test_boxes_agree_with_clip(n, rng):
    v = 2 * rng.standard_normal(n)
    lower, upper = rng.choice([-np.inf, -1, 0.5], n), rng.choice([np.inf, 1, 0.5], n)
    assert_array_equal(fv.Box(lower, upper).project(v), np.clip(v, lower, upper))
    assert_array_equal(fv.Box(lower, 1).project(v), np.clip(v, lower, 1))
    assert_array_equal(fv.Box(-1, 0.5, n).project(v), np.clip(v, -1, 0.5))
    assert_array_equal(fv.Orthant(n).project(v), np.maximum(v, 0))
    assert_array_equal(fv.Reals(n).project(v), v)
    for position in (0, n // 2, n - 1):
        with pytest.raises(ValueError, match="NaN"):
            fv.Box(lower, upper).project(np.where(np.arange(n) == position, np.nan, v))


def test_box_reports_its_bounds():
    box = fv.Box(0, [1, 2])
    assert (box.size, box.lower.tolist(), box.upper.tolist()) == (2, [0, 0], [1, 2])
    assert not box.upper.flags.writeable


@pytest.mark.parametrize("scale", [1e-200, 1.0, 1e200])
@pytest.mark.parametrize("n", [1, 3, 3000])
def test_ball_agrees_with_the_formula(n, scale, rng):
    for radius in (0, 0.5, 2, 1000):
        center, v = rng.standard_normal((2, n))
        x = fv.Ball(scale * center, scale * radius).project(scale * v)
        assert_allclose(x / scale, ball_by_formula(v, center, radius), rtol=0, atol=1e-14)


@pytest.mark.parametrize("scale", [1e-200, 1.0, 1e200])
@pytest.mark.parametrize("slope", [0.0, 0.1, 1.0, 30.0])
def test_cone_satisfies_moreaus_decomposition(slope, scale, rng):
    for n in (1, 2, 5, 300):
        for v in rng.standard_normal((30, n)) * np.r_[10, np.ones(n - 1)]:
            x = fv.SecondOrderCone(n, slope).project(scale * v) / scale
            polar = v - x
            assert x[0] >= 0
            assert np.linalg.norm(x[1:]) <= slope * x[0] + 1e-13
            assert slope * np.linalg.norm(polar[1:]) <= -polar[0] + 1e-11
            assert abs(x @ polar) <= 1e-11


@pytest.mark.parametrize("domain", small_sets(), ids=repr)
class TestEverySet:
    def test_projection_solves_its_variational_inequality(self, domain, rng):
        points = 3 * rng.standard_normal((100, domain.size))
        projections = np.array([domain.project(v) for v in points])
        for v, x in zip(points, projections, strict=True):
            assert ((projections - x) @ (v - x)).max() <= 1e-12
            assert_allclose(domain.project(x), x, atol=1e-14)

    def test_any_vector_is_accepted_and_left_alone(self, domain):
        v = np.array([3.0, -1, 2, -4])
        expected = domain.project(v)
        assert v.tolist() == [3, -1, 2, -4]
        assert not np.shares_memory(expected, v)
        for form in (v.tolist(), v.astype(np.int8), v[:, None], v.repeat(2)[::2], np.broadcast_to(v, 4)):
            assert_array_equal(domain.project(form), expected)

    def test_bad_points_are_refused(self, domain):
        for bad in (np.zeros(3), np.zeros(5), [], np.zeros((2, 2)), [np.nan, 0, 0, 0], [0, 0, 0, np.nan]):
            with pytest.raises(ValueError, match=r"^x "):
                domain.project(bad)

    def test_only_a_polyhedron_projects_infinity(self, domain):
        v = [0, 0, -np.inf, 0]
        if NOT_POLYHEDRAL in set_features(domain):
            with pytest.raises(ValueError, match="x contains NaN or infinity"):
                domain.project(v)
        else:
            assert_allclose(domain.project(v).clip(-1e9), domain.project([0, 0, -1e9, 0]))

    def test_it_pickles(self, domain):
        v = [3, -1, 2, -4]
        assert_array_equal(pickle.loads(pickle.dumps(domain)).project(v), domain.project(v))

    @pytest.mark.needs(also=set_features)
    def test_solving_x_minus_v_projects(self, domain, method):
        v = np.array([0.3, -1, 2, -4])
        assert_solves(fv.Problem(fv.Affine(np.eye(4), -v), domain), domain.project(v), method=method)


def test_custom_projection_may_work_in_place():
    v = np.array([-1.0, 2])
    assert fv.CustomSet(2, lambda x: np.maximum(x, 0, out=x)).project(v).tolist() == [0, 2]
    assert v.tolist() == [-1, 2]


@pytest.mark.parametrize(
    ("project", "error", "words"),
    [
        (lambda x: None, TypeError, "project returned None"),
        (lambda x: x[:1], ValueError, "project must return a vector of length 2"),
        (lambda x: x + np.nan, ValueError, "project returned NaN"),
        (lambda x: 1 / 0, ZeroDivisionError, "division"),
    ],
)
def test_faults_of_a_custom_projection_come_out(project, error, words):
    domain = fv.CustomSet(2, project)
    with pytest.raises(error, match=words):
        domain.project([1, 2])
    with pytest.raises(error, match=words):
        fv.solve(fv.Problem(lambda x: x - 1, domain))


@pytest.mark.parametrize("custom", [False, True])
@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.needs(CALLABLE_F, NOT_POLYHEDRAL, CUSTOM_SET)
def test_a_product_across_many_tiles(custom, threads, method, rng):
    sizes = rng.permutation(np.r_[rng.integers(1, 30, 700), 300, 2048, 2500])
    totals = rng.choice([0, 1, 200], sizes.size)
    lower, center = rng.standard_normal(5000), rng.standard_normal(100)
    factors = [
        (fv.Box(lower, lower + 1), lambda v: np.clip(v, lower, lower + 1)),
        (fv.Simplices(sizes, totals), lambda v: simplices_by_sorting(v, sizes, totals)),
        (fv.Ball(center, 2), lambda v: ball_by_formula(v, center, 2)),
        (fv.CustomSet(3001, lambda v: v.clip(0)) if custom else fv.Orthant(3001), lambda v: v.clip(0)),
        (fv.Simplex(4000, 900), lambda v: simplex_by_sorting(v, 900)),
    ]
    parts = [rng.standard_normal(factor.size) for factor, _ in factors]
    v = np.concatenate(parts)
    expected = np.concatenate([project(part) for (_, project), part in zip(factors, parts, strict=True)])
    domain = fv.Product(*(factor for factor, _ in factors))
    problem = fv.Problem(lambda x: x - v, domain)
    assert_allclose(domain.project(v), expected, atol=1e-12)
    assert_allclose(problem.residual(np.zeros(v.size)), -expected, atol=1e-12)
    assert_solves(problem, expected, method=method, threads=threads, tol=1e-8)


def test_a_norm_that_overflows_does_not_spoil_the_projection():
    huge = np.array([0.0, 1.5e308, 1.5e308])
    np.testing.assert_allclose(fv.Ball([0, 0, 0], 1).project(huge), [0, 0.5**0.5, 0.5**0.5])
    cone = fv.SecondOrderCone(3)
    np.testing.assert_allclose(cone.project(huge), 1e300 * cone.project(huge / 1e300))
