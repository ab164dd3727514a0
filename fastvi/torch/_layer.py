"""A layer in PyTorch: its tensors, their type, and the node for its derivative."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import torch
from torch.utils._pytree import tree_leaves

from fastvi._layers.calls import Product, Slopes, Solve
from fastvi._layers.equations import equations
from fastvi._layers.layer import Layer
from fastvi._util.validate import is_traced
from fastvi.torch._function import Interpreted, tensors_in
from fastvi.torch._functions import DenseProducts, Implicit, run


class _Torch:
    """The `Framework` of a layer."""

    xp: Any = torch

    def is_array(self, value: Any) -> bool:
        return isinstance(value, torch.Tensor)

    def sparse_parts(self, matrix: Any) -> tuple[Any, Any] | None:
        if not isinstance(matrix, torch.Tensor) or matrix.layout == torch.strided:
            return None
        if matrix.ndim != 2 or matrix.dense_dim():
            raise TypeError("a sparse tensor must be one matrix; for a batch, give a dense tensor")
        matrix = matrix.to_sparse_coo().coalesce()
        return matrix.values(), matrix.indices().T

    def dense_products(self, matrix: Any, x: Any, v: Any) -> Any:
        return DenseProducts.apply(matrix, x, v)

    def sparse_product(self, values: Any, rows: Any, columns: Any, x: Any, size: int) -> Any:
        return x.new_zeros((*x.shape[:-1], size)).index_add(-1, rows, values * x[..., columns])


_TORCH = _Torch()


def _empty_like(given: list[Any]) -> torch.Tensor:
    """Return a tensor with the common type of the floating ones, at least float32, on the first one's device.

    The parameters of modules count. Without any tensor, NumPy's arrays do.
    """
    tensors = [one for one in given if isinstance(one, torch.Tensor)]
    tensors += [tensor for one in given if isinstance(one, torch.nn.Module) for tensor in one.parameters()]
    types = [tensor.dtype for tensor in tensors if tensor.is_floating_point()]
    if not types:
        arrays = [one for one in given if isinstance(one, np.ndarray) and one.dtype.kind == "f"]
        types = [torch.float64 if one.itemsize > 4 else torch.float32 for one in arrays]
    dtype = reduce(torch.promote_types, types or [torch.get_default_dtype()], torch.float32)
    return torch.empty(0, dtype=dtype, device=tensors[0].device if tensors else None)


def solution(*arguments: Any) -> Any:
    """Keep `torch.compile` out of the solve. A decorator would make every user import the compiler."""
    solve = torch.compiler.disable(_solution) if torch.compiler.is_compiling() else _solution
    return solve(*arguments)


def _solution(
    caller: str,
    options: dict[str, Any],
    domain: Any,
    given: dict[str, Any],
    f: Callable[..., Any] | None,
    params: Any,
    sparsity: Any,
) -> Any:
    """Solve, and give the answer its derivative if anything needs one. Without `f`, the data hold M and q."""
    for name, value in given.items():
        if type(value) in (list, tuple) and any(map(is_traced, tree_leaves(value))):
            raise TypeError(f"{name} is a list of tensors, whose gradients would be lost; use torch.stack")
    layer = Layer(caller, options)
    arrays = layer.read(_TORCH, domain, given, f is None)
    like = _empty_like([*tree_leaves(params), *arrays.values(), f, given.get("M"), given.get("q")])
    dtype, device, n = np.dtype(f"f{like.itemsize}"), like.device, layer.domain.size
    layer.precision = float(np.finfo(dtype).eps)
    arrays = {
        key: one.to(device, None if key.endswith("indices") else like.dtype) for key, one in arrays.items()
    }
    function = None if f is None else Interpreted(f, params, like, n, sparsity)
    own, used = [one.detach() for one in arrays.values()], [one.detach() for one in tensors_in(params)]
    w, state, success = run(Solve(layer, dtype, function), device, *own, *used)

    moving = {
        key: one for key, one in arrays.items() if key.endswith("indices") or (one.numel() and is_traced(one))
    }
    value = None if function is None else function.value(w[:n].clone(), params)
    if is_traced(at_solution := equations(_TORCH, layer, moving, w, value)):
        # f is differentiated now, since what it closes over may have changed by the backward pass.
        slopes = () if function is None else run(Slopes(layer, dtype, function), device, w, *used)
        product = Product(layer, dtype, None if function is None else function.colouring)
        w = Implicit.apply(product, at_solution, w, state, *own, *slopes)
    return layer.output(w, success)
