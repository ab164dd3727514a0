"""`Cones`, and the packing of a product's factors."""

import pickle

import numpy as np
import pytest

import fastvi as fv


def onto_cone(v, slope):
    radius = np.linalg.norm(v[1:])
    if v[0] >= 0 and radius <= slope * v[0]:
        return v
    height = max((v[0] + slope * radius) / (1 + slope**2), 0.0)
    return np.r_[height, v[1:] * slope * height / (radius or 1.0)]


@pytest.mark.parametrize("count", [1, 7, 1500])
def test_the_projection_is_that_of_each_cone(count):
    rng = np.random.default_rng(count)
    sizes, slopes = rng.choice([1, 2, 3, 12, 40], count), rng.choice([0, 1e-3, 0.5, 1, 30], count)
    v = rng.normal(size=sizes.sum())
    expected = np.concatenate(list(map(onto_cone, np.split(v, sizes.cumsum()[:-1]), slopes)))
    cones = fv.Cones(sizes, slopes)
    np.testing.assert_allclose(cones.project(v), expected, atol=1e-14)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(cones)).project(v), cones.project(v))
    # A residual takes x a tile at a time, so it also shows that the set is cut between cones.
    residual = fv.Problem(lambda x: -v, cones).residual(np.zeros(v.size))
    np.testing.assert_allclose(-residual, expected, atol=1e-14)


def test_empty_cones_are_left_out():
    cones = fv.Cones([2, 0, 3], [0.5, 7, 2])
    assert (cones.size, cones.sizes.tolist(), cones.slopes.tolist()) == (5, [2, 3], [0.5, 2])
    assert fv.Cones([]).size == 0
    assert fv.SecondOrderCone(3, 0.5).slopes.tolist() == [0.5]


@pytest.mark.parametrize(
    ("sizes", "slopes", "message"),
    [
        ([3, -1], 1, "sizes must be integers"),
        ([2.5], 1, "sizes must be integers"),
        ([3, 3], [1, -1], "slopes must lie in .* at index 1"),
        ([3, 3], [1, np.nan], "slopes contains NaN"),
        ([3, 3], 1e200, "slopes must lie in"),
        ([3, 3], [1, 1, 1], "slopes must be a number or have length 2"),
    ],
)
def test_bad_input_is_named(sizes, slopes, message):
    with pytest.raises(ValueError, match=message):
        fv.Cones(sizes, slopes)


KINDS = {
    "cone": lambda rng, n: fv.SecondOrderCone(n, rng.choice([0, 0.3, 2])),
    "cones": lambda rng, n: fv.Cones([n, 3], rng.uniform(size=2)),
    "ball": lambda rng, n: fv.Ball(rng.normal(size=n), rng.choice([0, 1, 3])),
    "box": lambda rng, n: fv.Box(-rng.uniform(size=n), 1),
    "orthant": lambda rng, n: fv.Orthant(n),
    "simplex": lambda rng, n: fv.Simplex(n, rng.uniform()),
    "nested": lambda rng, n: fv.Product(fv.Reals(1), fv.SecondOrderCone(n)),
}


@pytest.mark.parametrize(
    "kinds", [["cone"], ["ball"], ["box", "orthant"], ["simplex"], ["cone", "ball", "box"], list(KINDS)]
)
@pytest.mark.parametrize("count", [3, 900])
def test_packing_changes_neither_the_projection_nor_the_blocks(kinds, count):
    rng = np.random.default_rng(count)
    factors = [KINDS[kind](rng, int(rng.integers(1, 6))) for kind in rng.choice(kinds, count)]
    product = fv.Product(*factors)
    v = 2 * rng.normal(size=product.size)
    shares = np.split(v, np.cumsum([factor.size for factor in factors])[:-1])
    expected = [factor.project(share) for factor, share in zip(factors, shares, strict=True)]
    np.testing.assert_allclose(product.project(v), np.concatenate(expected), atol=1e-14)
    assert pickle.loads(pickle.dumps(product)).project(v).tolist() == product.project(v).tolist()
    result = fv.solve(fv.Problem(lambda x: x - v, product), method="extragradient")
    assert result.success
    for block, point in zip(result.blocks, expected, strict=True):
        np.testing.assert_allclose(block, point, atol=1e-9)


def test_a_sensitivity_is_that_of_the_projection():
    rng = np.random.default_rng(0)
    cones = fv.Cones([1, 2, 3, 3, 4, 3], [1, 0.5, 0, 2, 1, 1])
    v, direction = rng.normal(size=(2, cones.size))
    solver = fv.Solver(fv.Problem(fv.Affine(np.eye(v.size), -v), cones))
    result = solver.solve()
    expected = (cones.project(v - 1e-6 * direction) - cones.project(v + 1e-6 * direction)) / 2e-6
    np.testing.assert_allclose(solver.sensitivity(dq=direction).x, expected, atol=1e-8)
    assert "residual" in str(fv.diagnose(solver.problem, result))
