"""The calls out of PyTorch, and the node that gives a solution its derivative."""

from typing import Any, NoReturn

import torch

from fastvi._layers.calls import SECOND_DERIVATIVES, Call, Product


class Run(torch.autograd.Function):
    """It makes a call, under any of `torch.func`'s transforms. Its results have no derivative."""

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
        return Run.apply(call, device, *moved), (0,) * len(call.results)


class Implicit(torch.autograd.Function):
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
    """The product does not read the equations. They go in so that a second derivative is refused, not lost."""
    equations, *others = ctx.saved_tensors
    return Run.apply(product, vector.device, vector + _Nothing.apply(equations), *others)[0]


class _Nothing(torch.autograd.Function):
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
