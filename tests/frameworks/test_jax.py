"""What only JAX has: `jit`, its control flow and sparse types, and single precision by default."""

import subprocess
import sys

import numpy as np
import pytest

import fastvi as fv
from tests.support import frameworks
from tests.support.differentiable import Case, assert_close

jax = pytest.importorskip("jax")
sparse = pytest.importorskip("jax.experimental.sparse")
layers = pytest.importorskip("fastvi.jax")
jnp = jax.numpy


def root(a):
    """The x >= 0 with x^3 + x = a, whose slope at a = 2 is 1/4."""
    return layers.solve(lambda x, a: x**3 + x - a, fv.Orthant(1), a)[0]


@pytest.fixture
def x64():
    """A callback's thread does not see the context manager's setting."""
    jax.config.update("jax_enable_x64", True)
    yield frameworks.Jax()
    jax.config.update("jax_enable_x64", False)


@pytest.mark.parametrize("bend", [0.0, 1.0])
@pytest.mark.parametrize("kind", ["box", "mixed", "goals on simplices", "nonlinear constraint"])
def test_check_grads_passes_under_jit_and_vmap(x64, kind, bend):
    case = Case(kind, bend=bend)

    def solution(*values):
        return frameworks.through_layer(x64, case, dict(zip(case.data, values, strict=True)))

    x64.check(jax.jit(solution), *case.data.values())
    x64.check(jax.jit(jax.vmap(solution)), *([value, 1.01 * value] for value in case.data.values()))


@pytest.mark.parametrize(
    "slope",
    [
        jax.jit(jax.grad(root)),
        jax.grad(jax.jit(root)),
        jax.jit(jax.jacfwd(root)),
        jax.grad(jax.checkpoint(root)),
        jax.grad(
            lambda a: jax.lax.scan(
                lambda total, share: (total + share * root(a), None), 0.0, jnp.ones(2) / 2
            )[0]
        ),
        jax.grad(lambda a: jax.lax.cond(a > 0, root, jnp.sin, a)),
        lambda a: jax.jit(jax.vmap(jax.vmap(jax.grad(root))))(jnp.full((2, 3), a))[1, 2],
    ],
)
def test_transformations_compose_in_single_precision(slope):
    found = slope(2.0)
    assert found.dtype == np.float32
    assert_close(found, 0.25, 1e-5)


def test_f_may_use_a_key_and_a_rule_of_its_own():
    @jax.custom_vjp
    def cube(x):
        return x**3

    cube.defvjp(lambda x: (x**3, x), lambda x, bar: (3 * x**2 * bar,))

    def loss(a, key):
        return layers.solve(
            lambda x, p: cube(x) + x - p[0] + 0 * jax.random.normal(p[1]), fv.Reals(1), (a, key)
        )[0]

    for gradient in (jax.grad(loss), jax.jit(jax.grad(loss))):
        assert_close(gradient(2.0, jax.random.key(0)), 0.25, 1e-5)


def test_a_python_number_may_be_differentiated_beside_a_mapped_key():
    """The solution is a times the key's sample, so that sample is its derivative."""

    def solution(a, key):
        return layers.solve(lambda x, p: x - p[0] * jax.random.normal(p[1]), fv.Reals(1), (a, key))[0]

    keys = jax.random.split(jax.random.key(0), 3)
    for derivative in (jax.grad, jax.jacfwd):
        mapped = jax.vmap(derivative(solution), (None, 0))
        for one in (mapped, jax.jit(mapped)):
            assert_close(one(2.0, keys), jax.vmap(jax.random.normal)(keys), 1e-5)


@pytest.mark.parametrize("form", ["BCOO", "BCSR", "batched"])
def test_a_sparse_matrix_may_be_an_argument(form):
    """The batch has two patterns, and so some padding."""
    dense = jnp.array([[[2.0, 1.0], [0.0, 4.0]], [[2.0, 0.0], [0.0, 4.0]]])
    dense = dense if form == "batched" else dense[0]
    M = (sparse.BCSR if form == "BCSR" else sparse.BCOO).fromdense(dense, n_batch=dense.ndim - 2)

    def loss(M):
        return layers.solve_affine(M, [-3, -4], fv.Orthant(2)).sum()

    found = jax.jit(
        jax.grad(
            lambda values, M: loss(M.tree_unflatten(M.tree_flatten()[1], [values, *M.tree_flatten()[0][1:]]))
        )
    )
    expected = jax.grad(loss)(dense)[dense != 0]
    assert_close(found(M.data, M)[M.data != 0], expected)


def test_warnings_come_out_of_jit():
    gradient = jax.jit(jax.grad(lambda q: layers.solve_affine([[1.0, 0], [0, 0]], q, fv.Orthant(2)).sum()))
    with pytest.warns(fv.SensitivityWarning, match="degenerate"):
        assert gradient(jnp.array([0.0, 1.0])).tolist() == [0, 0]
    with pytest.warns(fv.ConvergenceWarning, match="no_solution"):
        assert np.isnan(gradient(jnp.array([1.0, -1.0]))).all()


def test_a_new_value_compiles_nothing():
    from fastvi.jax._function import _programs

    jax.grad(root)(2.0)
    known = set(_programs)
    assert_close(jax.grad(root)(10.0), 1 / 13, 1e-5)
    assert set(_programs) == known


SIDE_BY_SIDE = """
import jax, jax.numpy as jnp, numpy as np, fastvi as fv, fastvi.jax

n = 400
M = jnp.asarray(np.eye(n) + np.random.default_rng(0).standard_normal((n, n)) / n, "float32")

def one(q):
    return fastvi.jax.solve(lambda x, q: M @ x + jnp.tanh(x) + q, fv.Reals(n), q).sum()

gradient = jax.jit(jax.grad(lambda q: sum(one(q * (k + 1)) for k in range(6))))
print(np.isfinite([gradient(jnp.full(n, 0.1 * k + 0.1)) for k in range(4)]).all())
"""


def test_solves_that_run_side_by_side_do_not_wait_for_each_other():
    """Callbacks may take all of JAX's threads, so one that ran JAX on arrays this large could hang."""
    done = subprocess.run([sys.executable, "-c", SIDE_BY_SIDE], capture_output=True, text=True, timeout=120)
    assert done.stdout.strip() == "True", done.stderr
