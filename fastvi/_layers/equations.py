"""The equations of a layer at a fixed solution, in the framework's own operations."""

import operator
from functools import partial, reduce
from typing import Any

import numpy as np

from fastvi._layers.layer import Arrays, Framework, Layer


def equations(framework: Framework, layer: Layer, arrays: Arrays, w: Any, f: Any = None) -> Any:
    """Return g, b - A x and the framework's arrays of bounds end to end, up to constant terms.

    `arrays` may be only those that are being differentiated. `f` is the value of an f that is not affine.
    """
    xp, (n, m_eq, m_ub) = framework.xp, layer.structure.sizes
    x, y, z = w[..., :n], w[..., n : n + m_eq], w[..., n + m_eq :]

    def products(name: str, v: Any = None) -> tuple[Any, Any]:
        """Return the matrix times x, and v times the matrix."""
        if name not in arrays:
            return None, None
        if (indices := arrays.get(f"{name} indices")) is None:
            return framework.dense_products(arrays[name], x, v)
        rows, columns = indices[..., 0], indices[..., 1]
        product = partial(framework.sparse_product, arrays[name])
        times_x = product(rows, columns, x, layer.shapes[name][0])
        return times_x, None if v is None else product(columns, rows, v, n)

    def total(size: int, added: list[Any], taken: Any = None) -> Any:
        """Any term may be None. Few operations are made, since each is slow in a framework."""
        terms, shape = [term for term in added if term is not None], (*w.shape[:-1], size)
        value = reduce(operator.add, terms) if terms else xp.zeros_like(w[..., :1])
        value = value if taken is None else value - taken
        return value if value.shape == shape else xp.broadcast_to(value, shape)

    (A_x, y_A), (C_x, z_C) = products("A_eq", y), products("A_ub", z)
    parts = [total(n, [f, arrays.get("q"), products("M")[0], z_C], y_A)]
    for name, size, rows in (("b_eq", m_eq, A_x), ("b_ub", m_ub, C_x)):
        parts += [total(size, [arrays.get(name)], rows)] if size else []
    parts += [total(part.stop - part.start, [arrays.get(key)]) for key, part in _bounds(layer).items()]
    return xp.concatenate(parts, -1)


def places_of_equations(layer: Layer) -> Any:
    """Return where each of those stands among q, b_eq, b_ub, lower and upper."""
    size, n = sum(layer.structure.sizes), layer.structure.sizes[0]
    places = [np.arange(size)]
    for key, part in _bounds(layer).items():
        places.append(size + n * key.startswith("upper") + np.arange(part.start, part.stop))
    return np.concatenate(places)


def _bounds(layer: Layer) -> dict[str, slice]:
    return {key: part for key, part in layer.parts.items() if key in layer.keys}
