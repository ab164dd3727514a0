"""The equations of a layer at a fixed solution, in the framework's own operations."""

from typing import Any

import numpy as np

from fastvi._layers.layer import Arrays, Framework, Layer


def equations(framework: Framework, layer: Layer, arrays: Arrays, w: Any, f: Any = None) -> Any:
    """Return g, b - A x and the framework's arrays of bounds end to end, but without the constant terms.

    `arrays` may be only those that are being differentiated. `f` is the value of an f that is not affine.
    """
    xp, (n, m_eq, m_ub) = framework.xp, layer.structure.sizes
    x, y, z = w[..., :n], w[..., n : n + m_eq], w[..., n + m_eq :]

    def product(name: str, v: Any, transpose: bool = False) -> Any:
        if name not in arrays:
            return 0
        if (indices := arrays.get(f"{name} indices")) is None:
            return xp.einsum("...ij,...i->...j" if transpose else "...ij,...j->...i", arrays[name], v)
        rows, columns = indices[..., int(transpose)], indices[..., int(not transpose)]
        return framework.sparse_product(arrays[name], rows, columns, v, layer.shapes[name][transpose])

    g = arrays.get("q", 0) + product("M", x) if f is None else f
    parts = [
        (g - product("A_eq", y, True) + product("A_ub", z, True), n),
        (arrays.get("b_eq", 0) - product("A_eq", x), m_eq),
        (arrays.get("b_ub", 0) - product("A_ub", x), m_ub),
        *((arrays.get(key, 0), part.stop - part.start) for key, part in _bounds(layer).items()),
    ]
    zero = xp.zeros_like(w[..., :1])
    return xp.concatenate([xp.broadcast_to(part + zero, (*w.shape[:-1], size)) for part, size in parts], -1)


def places_of_equations(layer: Layer) -> Any:
    """Return where each of those stands among q, b_eq, b_ub, lower and upper."""
    size, n = sum(layer.structure.sizes), layer.structure.sizes[0]
    places = [np.arange(size)]
    for key, part in _bounds(layer).items():
        places.append(size + n * key.startswith("upper") + np.arange(part.start, part.stop))
    return np.concatenate(places)


def _bounds(layer: Layer) -> dict[str, slice]:
    return {key: part for key, part in layer.parts.items() if key in layer.keys}
