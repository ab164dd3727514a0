"""JAX and PyTorch behind one interface."""

import contextlib
import importlib

import numpy as np
import pytest


class Jax:
    name = "jax"

    def __init__(self):
        self.module, self.layers = importlib.import_module("jax"), importlib.import_module("fastvi.jax")
        self.xp, self.vmap = self.module.numpy, self.module.vmap

    def array(self, value, dtype=None):
        return self.xp.asarray(np.asarray(value, dtype or float))

    def sparse(self, matrix, values):
        """A matrix with these values at the entries of a COO one."""
        sparse = importlib.import_module("jax.experimental.sparse")
        return sparse.BCOO((values, self.xp.asarray(np.c_[matrix.row, matrix.col])), shape=matrix.shape)

    def gradients(self, function, *values, dtype=None):
        arrays = [self.array(value, dtype) for value in values]
        return [np.asarray(one) for one in self.module.grad(function, range(len(arrays)))(*arrays)]

    def check(self, function, *values):
        """The framework's own comparison with differences, in both modes."""
        check_grads = importlib.import_module("jax.test_util").check_grads
        on_arrays = lambda *given: function(*map(self.xp.asarray, given))  # noqa: E731
        check_grads(on_arrays, [self.array(value) for value in values], order=1, eps=1e-6)


class Torch:
    name = "torch"

    def __init__(self):
        self.xp = self.module = importlib.import_module("torch")
        self.layers, self.vmap = importlib.import_module("fastvi.torch"), self.xp.vmap

    def array(self, value, dtype=None):
        return self.xp.tensor(np.asarray(value, dtype or float))

    def sparse(self, matrix, values):
        indices = self.xp.tensor(np.array([matrix.row, matrix.col]))
        return self.xp.sparse_coo_tensor(indices, values, matrix.shape, check_invariants=True)

    def gradients(self, function, *values, dtype=None):
        arrays = [self.array(value, dtype).requires_grad_() for value in values]
        return [one.numpy() for one in self.xp.autograd.grad(function(*arrays), arrays)]

    def check(self, function, *values):
        arrays = [self.array(value).requires_grad_() for value in values]
        assert self.xp.autograd.gradcheck(function, arrays, fast_mode=True, atol=1e-7, rtol=1e-5)


@contextlib.contextmanager
def using(name):
    module = pytest.importorskip(name)
    with module.enable_x64(True) if name == "jax" else contextlib.nullcontext():
        yield Jax() if name == "jax" else Torch()


def as_numpy(array):
    return array.numpy(force=True) if hasattr(array, "detach") else np.asarray(array)


def through_layer(framework, case, data, **options):
    """Solve a `differentiable.Case` with these data, and return x, y and z."""
    options |= {name: data[name] for name in ("A_eq", "b_eq", "A_ub", "b_ub")} | case.fixed
    if not case.bend:
        return framework.layers.solve_affine(
            data["M"], data["q"], case.domain(data), full_output=True, **options
        )[:3]

    def f(x, params):
        return params["M"] @ x + case.bend * framework.xp.arctan(x) + params["rest"][0]

    params = {"M": data["M"], "rest": (data["q"], "text", 3)}
    return framework.layers.solve(f, case.domain(data), params, full_output=True, **options)[:3]
