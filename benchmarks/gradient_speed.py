"""The cost of a gradient beside that of a solve, and batches of QPs beside qpth and cvxpylayers.

python -m benchmarks.gradient_speed [one | batches]

The batches need PyTorch, JAX, cvxpylayers and qpth. qpth's requirements name an old NumPy, but it works with
the present one: install it with `pip install --no-deps qpth`.
"""

import sys
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

import fastvi as fv
from benchmarks.datasets import DATA
from benchmarks.suite.gradient_problems import FAMILIES, Programmes, programmes
from benchmarks.suite.problems import obstacle
from benchmarks.timing import duration, processor, race, row, table


def one_gradient(name: str, problem: fv.Problem) -> None:
    result, x_bar = fv.solve(problem), np.random.default_rng(0).standard_normal(problem.size)
    solve, gradient = race(lambda: fv.solve(problem), lambda: fv.linearize(problem, result).vjp(x_bar).M)
    row(name, problem.size, duration(solve), duration(gradient), f"{gradient / solve:.2f}")


def single_problems() -> None:
    table("linearize and vjp", "problem", "variables", "solve", "gradient", "ratio (under 1)")
    warnings.simplefilter("ignore", fv.SensitivityWarning)  # the trade model has many solutions
    one_gradient("markusen_bigmcp", fv.read_nl(DATA / "nl" / "markusen_bigmcp.nl"))
    one_gradient("150x150 obstacle", obstacle(150))
    one_gradient("the same with convection", obstacle(150, wind=20))


def torch_runner(layer: Callable[..., Any], data: Programmes, weights: np.ndarray) -> Callable[[], list[Any]]:
    """The runner returns the gradients of weights . x in all the data."""
    import torch

    tensors, given = [torch.tensor(array, requires_grad=True) for array in data], torch.tensor(weights)
    return lambda: [one.numpy() for one in torch.autograd.grad(layer(*tensors), tensors, given)]


def jax_runner(data: Programmes, weights: np.ndarray) -> Callable[[], list[Any]]:
    import jax

    import fastvi.jax

    def loss(M: Any, q: Any, G: Any, h: Any) -> Any:
        return (fastvi.jax.solve_affine(M, q, fv.Reals(q.shape[1]), A_ub=G, b_ub=h) * weights).sum()

    jax.config.update("jax_enable_x64", True)
    gradient, arrays = jax.jit(jax.grad(loss, range(4))), jax.device_put(data)
    return lambda: [np.asarray(one) for one in gradient(*arrays)]


def torch_layers(n: int, m: int) -> dict[str, Callable[..., Any]]:
    import cvxpy as cp
    import torch
    from cvxpylayers.torch import CvxpyLayer
    from qpth.qp import QPFunction

    import fastvi.torch

    x, root, q, G, h = cp.Variable(n), *map(cp.Parameter, ((n, n), n, (m, n), m))
    programme = cp.Problem(cp.Minimize(cp.sum_squares(root @ x) / 2 + q @ x), [G @ x <= h])
    layer, none = CvxpyLayer(programme, [root, q, G, h], [x]), torch.empty(0, dtype=torch.float64)
    settings = {"eps": 1e-6, "n_jobs_forward": 1, "n_jobs_backward": 1}

    def ours(threads: int) -> Callable[..., Any]:
        return lambda M, q, G, h: fastvi.torch.solve_affine(
            M, q, fv.Reals(n), A_ub=G, b_ub=h, threads=threads
        )

    def qpth(**options: float) -> Callable[..., Any]:
        return lambda *data: QPFunction(verbose=-1, check_Q_spd=False, **options)(*data, none, none)

    return {
        "fastvi": ours(1),
        "two threads": ours(2),
        "qpth": qpth(eps=1e-6),
        "qpth's default": qpth(),
        "cvxpylayers": lambda M, *others: layer(torch.linalg.cholesky(M).mT, *others, solver_args=settings)[
            0
        ],
    }


def exact_gradients(data: Programmes, weights: np.ndarray) -> list[np.ndarray]:
    """In plain NumPy, from the rows that bind, once it has checked that those give the solution."""
    found = []
    for M, q, G, h, x_bar in zip(*data, weights, strict=True):
        n, binds = q.size, fv.solve(fv.Problem(fv.Affine(M, q), fv.Reals(q.size), A_ub=G, b_ub=h)).z > 0
        kkt = np.block([[M, G[binds].T], [G[binds], np.zeros((binds.sum(),) * 2)]])
        w, adjoint = np.linalg.solve(kkt, np.c_[np.r_[-q, h[binds]], np.r_[x_bar, 0 * h[binds]]]).T
        x, z, q_bar, h_bar = w[:n], np.zeros(h.size), -adjoint[:n], np.zeros(h.size)
        z[binds], h_bar[binds] = w[n:], adjoint[n:]
        assert z.min() >= 0
        assert (G @ x - h).max() <= 1e-9
        found.append((np.outer(q_bar, x), q_bar, np.outer(z, q_bar) - np.outer(h_bar, x), h_bar))
    return list(map(np.array, zip(*found, strict=True)))


def errors(found: list[np.ndarray], exact: list[np.ndarray]) -> str:
    """The median and the worst sample's relative error. The peers give the symmetric part of M's gradient."""

    def flat(gradients: list[np.ndarray]) -> np.ndarray:
        M, *others = gradients
        return np.hstack([one.reshape(len(M), -1) for one in ((M + M.transpose(0, 2, 1)) / 2, *others)])

    each = np.linalg.norm(flat(found) - flat(exact), axis=1) / np.linalg.norm(flat(exact), axis=1)
    return f"{np.median(each):.0e}, {each.max():.0e}"


def batches() -> None:
    import torch

    torch.set_num_threads(1)
    warnings.simplefilter("ignore")  # the peers use calls that PyTorch has deprecated
    layers, accuracy = torch_layers(50, 50), []
    table("128 QPs, forwards and backwards", "family", *layers, "in JAX", "ratio (at least 10)")
    for family in FAMILIES:
        data, weights = programmes(family), np.random.default_rng(1).standard_normal((128, 50))
        runners = [
            *(torch_runner(layer, data, weights) for layer in layers.values()),
            jax_runner(data, weights),
        ]
        times = race(*runners)
        row(family, *map(duration, times), f"{min(times[2:5]) / times[0]:.1f}")
        exact = exact_gradients(data, weights)
        accuracy.append([family, *(errors(runner(), exact) for runner in runners)])
    table("The gradients' errors, median and worst", "family", *layers, "in JAX")
    for cells in accuracy:
        row(*cells)


if __name__ == "__main__":
    print(processor())
    for name, run in {"one": single_problems, "batches": batches}.items():
        if name in sys.argv[1:] or not sys.argv[1:]:
            run()
