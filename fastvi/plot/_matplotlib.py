"""The import of matplotlib, which is an optional extra, and what all plots ask of it."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any, cast

if TYPE_CHECKING:
    from matplotlib.axes import Axes

AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}


def import_matplotlib(module: str) -> Any:
    """Import one of matplotlib's modules, or say how to install it."""
    try:
        return importlib.import_module(f"matplotlib.{module}")
    except ModuleNotFoundError as error:
        raise ImportError("plots need matplotlib; install it with: pip install 'fastvi[plot]'") from error


def axes_or_new(ax: Axes | None, size: tuple[float, float]) -> Axes:
    if ax is None:
        ax = import_matplotlib("pyplot").subplots(figsize=size, layout="constrained")[1]
    if not isinstance(ax, import_matplotlib("axes").Axes):
        raise TypeError(f"ax must be one matplotlib Axes, not {type(ax).__name__}")
    return cast("Axes", ax)
