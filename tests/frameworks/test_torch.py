"""What only PyTorch has: modules, its modes, and tensors that change in place."""

import warnings

import numpy as np
import pytest

import fastvi as fv
from tests.support import frameworks
from tests.support.differentiable import KINDS, Case, assert_close

torch = pytest.importorskip("torch")
layers = pytest.importorskip("fastvi.torch")


@pytest.mark.filterwarnings("ignore:`torch.jit.script` is deprecated")  # PyTorch's forward mode calls it
@pytest.mark.parametrize(("kind", "bend"), [*((kind, 0.0) for kind in KINDS), ("mixed", 1.0)])
def test_the_whole_of_gradcheck_passes_in_both_modes(kind, bend):
    case, framework = Case(kind, bend=bend), frameworks.Torch()

    def solution(*values):
        return frameworks.through_layer(framework, case, dict(zip(case.data, values, strict=True)))

    values = [torch.tensor(value, requires_grad=True) for value in case.data.values()]
    assert torch.autograd.gradcheck(solution, values, check_forward_ad=True, fast_mode=bool(bend))


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_a_module_gets_the_gradient_of_its_unrolled_iteration(dtype):
    torch.manual_seed(0)
    net, load = (
        torch.nn.Sequential(torch.nn.Linear(10, 10), torch.nn.Tanh()).to(dtype),
        torch.randn(10, dtype=dtype),
    )
    x = layers.solve(lambda x, net: x - 0.5 * net(x) - load, fv.Orthant(10), net)
    unrolled = torch.zeros_like(load)
    for _ in range(100):
        unrolled = torch.relu(0.5 * net(unrolled) + load)
    found, expected = (torch.autograd.grad(one.square().sum(), net[0].weight)[0] for one in (x, unrolled))
    assert x.dtype == dtype
    assert_close(found.numpy(), expected.numpy(), 1e-4 if dtype == torch.float32 else 1e-8)


@pytest.mark.filterwarnings("ignore:Sparse CSR tensor support is in beta")
@pytest.mark.parametrize("layout", [torch.sparse_coo, torch.sparse_csr])
def test_sparse_tensors_as_M_and_within_f(layout):
    M = torch.diag(torch.arange(1.0, 11)).to_sparse(layout=layout).requires_grad_()
    q = -torch.ones(10, requires_grad=True)
    (gradient,) = torch.autograd.grad(layers.solve_affine(M, q, fv.Orthant(10)).sum(), M)
    assert_close(gradient.to_dense().numpy(), -np.diag(1 / np.arange(1, 11) ** 2))
    x = layers.solve(lambda x, p: p[0] @ x + p[1], fv.Orthant(10), (M.detach(), q))
    assert_close(torch.autograd.grad(x.sum(), q)[0].numpy(), -1 / np.arange(1, 11))


@pytest.mark.parametrize("mode", [torch.no_grad, torch.inference_mode])
def test_it_solves_where_no_gradient_is_kept(mode):
    a = torch.tensor([2.0], requires_grad=True)
    with mode():
        x = layers.solve(lambda x, a: a * x**3 + x - 3, fv.Orthant(1), 1 * a)
    assert not x.requires_grad
    assert_close(x.numpy(), [1])


def test_a_matrix_that_has_changed_since_the_solve_is_noticed():
    M, q = torch.eye(2), torch.tensor([-1.0, -1.0], requires_grad=True)
    x = layers.solve_affine(M, q, fv.Orthant(2))
    M *= 2
    with pytest.raises(RuntimeError, match="modified by an inplace operation"):
        x.sum().backward()


def test_the_answer_may_be_changed_in_place():
    q = torch.tensor([-1.0, -1.0], requires_grad=True)
    layers.solve_affine(torch.eye(2), q, fv.Orthant(2)).mul_(3).sum().backward()
    assert q.grad.tolist() == [-3, -3]


def test_a_second_backward_pass_is_refused():
    a = torch.tensor([2.0], requires_grad=True)
    (slope,) = torch.autograd.grad(
        layers.solve(lambda x, a: x**3 - a**2, fv.Orthant(1), a), a, create_graph=True
    )
    with pytest.raises(NotImplementedError, match="only first derivatives"):
        slope.backward()


def test_a_list_of_tensors_is_refused():
    with pytest.raises(TypeError, match="q is a list of tensors"):
        layers.solve_affine(np.eye(2), [torch.tensor(1.0, requires_grad=True), 2.0], fv.Orthant(2))


@pytest.mark.parametrize("dtype", [torch.int64, torch.bfloat16])
def test_other_types_become_float32(dtype):
    x = layers.solve_affine(torch.eye(2, dtype=dtype), torch.tensor([-1, 1], dtype=dtype), fv.Orthant(2))
    assert (x.dtype, x.tolist()) == (torch.float32, [1, 0])


def test_a_box_reads_its_bounds_where_no_gradient_is_kept():
    """As it does in the forward pass of a user's own autograd function."""
    with torch.no_grad():
        box = fv.Box(torch.ones(2, requires_grad=True), 5)
    assert fv.solve(fv.Problem(lambda x: x, box)).x.tolist() == [1, 1]


def test_a_compiled_model_may_hold_a_layer():
    q = torch.tensor([-1.0, 1.0], requires_grad=True)
    model = torch.compile(
        lambda q: layers.solve_affine(torch.eye(2), 2 * q, fv.Orthant(2)).sum(), backend="eager"
    )
    # The compiler looks at each tensor's `grad` where it resumes, and warns itself.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The .grad attribute")
        model(q).backward()
    assert q.grad.tolist() == [-2, 0]


def test_a_closure_under_torch_func_is_refused():
    with pytest.raises(TypeError, match="pass that in params"):
        torch.func.grad(lambda a: layers.solve(lambda x, _: x - a, fv.Orthant(1), None)[0])(torch.tensor(2.0))
