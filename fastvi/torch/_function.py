"""A PyTorch function as the f of a solve, with its Jacobian from autograd."""

from collections.abc import Callable
from typing import Any

import torch
from torch.utils._pytree import tree_flatten, tree_unflatten

from fastvi._layers.calls import Evaluators, Samples
from fastvi._layers.colouring import Colouring
from fastvi._util.validate import Vector

_FEWEST_TO_VECTORISE = 8  # products; fewer are quicker one by one


def tensors_in(params: Any) -> list[torch.Tensor]:
    return [leaf for leaf in tree_flatten(params)[0] if isinstance(leaf, torch.Tensor)]


class Interpreted:
    """The `Function` of a layer, whose arrays are the tensors in `params`. x is made to be `like`."""

    def __init__(self, f: Callable[..., Any], params: Any, like: torch.Tensor, n: int, sparsity: Any) -> None:
        self._f, self._like, self._n, self.colouring = f, like, n, Colouring(sparsity, n)
        self._leaves, self._tree = tree_flatten(params)
        self.ranks, self._vectorises = [tensor.ndim for tensor in tensors_in(params)], True

    def value(self, x: torch.Tensor, params: Any) -> torch.Tensor:
        value, n = self._f(x, params), self._n
        if not isinstance(value, torch.Tensor):
            raise TypeError(f"f must return a tensor of shape {(n,)}, but returned {type(value).__name__}")
        if value.is_complex():
            raise TypeError("the value of f is complex; it must be real")
        if value.shape != (n,) and not value.numel() == n == 1:
            raise ValueError(
                f"f must return a tensor of shape {(n,)}, but returned shape {tuple(value.shape)}"
            )
        return value.reshape(n).to(x.dtype)

    def evaluators(self, samples: Samples, k: int) -> Evaluators:
        with torch.inference_mode(False):  # Autograd refuses the tensors of that mode.
            tensors = iter([array.clone() if array.is_inference() else array for array in samples[k]])
        leaves = [next(tensors) if isinstance(leaf, torch.Tensor) else leaf for leaf in self._leaves]
        params = tree_unflatten(leaves, self._tree)

        def f(x: Vector) -> Vector:
            with torch.no_grad():
                value = self.value(self._like.new_tensor(x), params)
                if torch.func.debug_unwrap(value) is not value:
                    raise TypeError("f closes over a tensor that torch.func transforms; pass that in params")
            return value.numpy(force=True)

        def seeded(x: Vector) -> Vector:
            with torch.inference_mode(False), torch.enable_grad():
                point = torch.tensor(x, dtype=self._like.dtype, device=self._like.device, requires_grad=True)
                return self._products(self.value(point.clone(), params), point).numpy(force=True)

        return f, seeded

    def _products(self, value: torch.Tensor, x: torch.Tensor) -> torch.Tensor:
        seeds = torch.from_numpy(self.colouring.seeds(float)).to(x)
        if not value.requires_grad:
            return torch.zeros_like(seeds)

        def products(seeds: torch.Tensor, batched: bool) -> torch.Tensor:
            (found,) = torch.autograd.grad(value, x, seeds, True, allow_unused=True, is_grads_batched=batched)
            return torch.zeros_like(seeds) if found is None else found

        if self._vectorises and len(seeds) >= _FEWEST_TO_VECTORISE:
            try:
                return products(seeds, True)
            except RuntimeError:  # Not every operation can be vectorised. Any other error comes again below.
                self._vectorises = False
        return torch.stack([products(seed, False) for seed in seeds])
