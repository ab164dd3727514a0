"""The calls out of PyTorch, and the node that gives a solution its derivative."""

import inspect
import math
from functools import reduce
from typing import Any, NoReturn

import torch

from fastvi._layers.calls import SECOND_DERIVATIVES, Call, Product
from fastvi._util.validate import is_traced


def run(call: Call, device: torch.device, *tensors: torch.Tensor) -> Any:
    """Make a call, and return its results. They have no derivative."""
    return (_Run.apply if any(map(is_traced, tensors)) else _Run.forward)(call, device, *tensors)


class _Function(torch.autograd.Function):
    """PyTorch inspects `forward` at each call, which is quicker if the answer is at hand."""

    def __init_subclass__(cls) -> None:
        cls.forward.__signature__ = inspect.signature(cls.forward)


class _Run(_Function):
    """A call under any of `torch.func`'s transforms."""

    @staticmethod
    def forward(call: Call, device: torch.device, *tensors: torch.Tensor) -> tuple[torch.Tensor, ...]:
        first = len(tensors) - call.opaque
        arrays = [tensor.numpy(force=True) for tensor in tensors[:first]]
        results = call(*arrays, *(tensor.detach() for tensor in tensors[first:]))
        return tuple(torch.from_numpy(array).to(device) for array in results)

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Any) -> None:
        if not isinstance(inputs[0], Product):
            ctx.mark_non_differentiable(*output)
        ctx.is_product, ctx.count = isinstance(inputs[0], Product), len(output)

    @staticmethod
    def backward(ctx: Any, *gradients: Any) -> NoReturn:
        raise NotImplementedError(SECOND_DERIVATIVES)

    @staticmethod
    def jvp(ctx: Any, *tangents: Any) -> Any:
        if ctx.is_product:
            raise NotImplementedError(SECOND_DERIVATIVES)
        return (None,) * ctx.count

    @staticmethod
    def vmap(info: Any, axes: Any, call: Call, device: torch.device, *tensors: Any) -> tuple[Any, Any]:
        """Put the new axis before those of any batch that is there already."""
        pairs = [
            (one, False) if axis is None else (one.movedim(axis, 0), True)
            for one, axis in zip(tensors, axes[2:], strict=True)
        ]
        samples = [torch.empty(one.shape[1:], device="meta") if mapped else one for one, mapped in pairs]
        depth, moved = 1 + len(call.lead(samples)), []
        for (one, mapped), rank in zip(pairs, call.ranks, strict=True):
            moved.append(one[:, *[None] * (depth + rank - one.ndim)] if mapped else one)
        return run(call, device, *moved), (0,) * len(call.results)


class Implicit(_Function):
    """It returns the solution w, as the function of the `equations` that keeps them holding.

    The `others` are the further arrays of the product.
    """

    generate_vmap_rule = True

    @staticmethod
    def forward(product: Product, equations: torch.Tensor, w: torch.Tensor, *others: torch.Tensor) -> Any:
        return w.clone()

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Any) -> None:
        ctx.product, equations, _, *others = inputs
        ctx.save_for_backward(equations, *others)
        ctx.save_for_forward(equations, *others)

    @staticmethod
    def backward(ctx: Any, gradient: torch.Tensor) -> Any:
        others = ctx.saved_tensors[1:]
        return None, _multiply(ctx, ctx.product.transposed(), gradient), None, *[None] * len(others)

    @staticmethod
    def jvp(ctx: Any, _: None, rates: torch.Tensor, *others: Any) -> Any:
        return _multiply(ctx, ctx.product, rates)


def _multiply(ctx: Any, product: Product, vector: torch.Tensor) -> Any:
    """The product does not read the equations. They go in so that a second derivative is refused."""
    equations, *others = ctx.saved_tensors
    if torch.is_grad_enabled() or torch.autograd.forward_ad.unpack_dual(equations).tangent is not None:
        vector = vector + _Nothing.apply(equations)
    return run(product, vector.device, vector, *others)[0]


class _Nothing(_Function):
    """A zero that depends on its input, in a way that cannot be differentiated."""

    generate_vmap_rule = True

    @staticmethod
    def forward(tensor: torch.Tensor) -> torch.Tensor:
        return torch.zeros_like(tensor[..., :1])

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Any) -> None:
        pass

    @staticmethod
    def backward(ctx: Any, gradient: Any) -> NoReturn:
        raise NotImplementedError(SECOND_DERIVATIVES)

    @staticmethod
    def jvp(ctx: Any, tangent: Any) -> NoReturn:
        raise NotImplementedError(SECOND_DERIVATIVES)


class DenseProducts(_Function):
    """Zeros that have the derivatives of A x and of v A in A. v may be None.

    PyTorch's own products of many small matrices would take a quarter of a batch's time.
    """

    generate_vmap_rule = True

    @staticmethod
    def forward(A: torch.Tensor, x: torch.Tensor, v: torch.Tensor | None) -> Any:
        return x.new_zeros((*x.shape[:-1], A.shape[-2])), torch.zeros_like(x)

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Any) -> None:
        A, x, v = inputs
        ctx.shape = A.shape
        ctx.save_for_backward(x, v)
        ctx.save_for_forward(x, v)

    @staticmethod
    def backward(ctx: Any, of_A_x: torch.Tensor, of_v_A: torch.Tensor) -> Any:
        x, v = ctx.saved_tensors
        pairs = [(of_A_x, x)] if v is None else [(of_A_x, x), (v, of_v_A)]
        if math.prod(ctx.shape[:-2]) == 1:  # One matrix serves all the samples, whose terms add up.
            terms = (
                left.reshape(-1, ctx.shape[-2]).T @ right.reshape(-1, ctx.shape[-1]) for left, right in pairs
            )
            return reduce(torch.add, terms).reshape(ctx.shape), None, None
        gradient = of_A_x[..., None] * x[..., None, :]
        if v is not None:
            add = torch.addcmul if any(map(is_traced, (of_v_A, v, gradient))) else torch.Tensor.addcmul_
            gradient = add(gradient, v[..., None], of_v_A[..., None, :])
        return gradient.sum_to_size(ctx.shape), None, None

    @staticmethod
    def jvp(ctx: Any, rate: torch.Tensor, *others: Any) -> Any:
        x, v = ctx.saved_tensors
        v_times = torch.zeros_like(x) if v is None else (v[..., None, :] @ rate)[..., 0, :]
        return (rate @ x[..., None])[..., 0], v_times
