"""The plot of how solves converged."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from fastvi._util.validate import Vector
from fastvi.plot._matplotlib import AS_TEXT, axes_or_new, import_matplotlib
from fastvi.traffic import Assignment

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DASHES = ("-", "--", ":", "-.")
# Markers on more points of a curve than this would only clutter the picture.
_MOST_MARKED_POINTS = 30
# Iterations go on a logarithmic axis if the longest run is this many times the shortest, which would be
# hidden on a linear one. A run counts as at least the second number of iterations long.
_LOG_LENGTH_RATIO, _SHORTEST_RUN = 50, 4
# With more points than this, matplotlib is slow to find the best place for the legend.
_MOST_POINTS_FOR_BEST_LEGEND = 20_000


def convergence(
    results: Any,
    *,
    labels: Iterable[str] | None = None,
    measure: str | None = None,
    title: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw how several solves converged, against the iteration and on a logarithmic scale.

    Parameters
    ----------
    results : result, sequence of results, or mapping from label to result
        What `solve(..., history=True)` or `traffic.assign` returned.
    labels : sequence of str, optional
        The names in the legend. By default they are the mapping's keys, or each result's method.
    measure : str, optional
        The name in `history` to draw. By default it is the gap of an assignment and the residual of the rest.
    title : str, optional
        It is shown above the plot, as plain text.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default they are those of a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on. Nothing is shown or saved.

    Examples
    --------
    >>> import fastvi as fv
    >>> problem = fv.models.five_variable()
    >>> methods = ["extragradient", "predictor-corrector"]
    >>> ax = fv.plot.convergence({name: fv.solve(problem, method=name, history=True) for name in methods})
    >>> [text.get_text() for text in ax.get_legend().get_texts()], ax.get_ylabel()
    (['extragradient', 'predictor-corrector'], 'residual')
    >>> ax.figure.savefig("convergence.png")
    """
    named = _labelled(results, labels)
    curves = [_curve(label, result, measure) for label, result in named]
    ax = axes_or_new(ax, (6.4, 4.2))
    everything = np.concatenate([values for _, values in curves])
    positive = everything[(everything > 0) & (everything < np.inf)]
    floor = positive.min() / 10 if positive.size else 1e-16
    lines = []
    for k, (_, values) in enumerate(curves):
        steps, exact = np.arange(1, values.size + 1), values <= 0
        style: dict[str, Any] = {
            "linestyle": _DASHES[k // 10 % 4],
            "marker": "." if values.size <= _MOST_MARKED_POINTS else "",
        }
        lines += ax.plot(steps, np.where(exact, floor, values), **style)
        if exact.any():  # A logarithmic axis has no zero, so a marker points down from the floor.
            ax.plot(steps[exact], np.full(exact.sum(), floor), "v", color=lines[-1].get_color())
    if not everything.size:
        ax.set_ylim(floor, 1)
    ax.set_yscale("log")
    lengths = [values.size for _, values in curves if values.size]
    if lengths and max(lengths) > _LOG_LENGTH_RATIO * max(min(lengths), _SHORTEST_RUN):
        ax.set_xscale("log")
    else:
        ax.xaxis.set_major_locator(
            import_matplotlib("ticker").MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10])
        )
    ax.set_xlabel("iteration")
    ax.set_ylabel(" or ".join(dict.fromkeys(name for name, _ in curves)), **AS_TEXT)
    ax.grid(alpha=0.3)
    crowded = everything.size >= _MOST_POINTS_FOR_BEST_LEGEND
    # Labels are set afterwards, since a legend drops those that start with an underscore.
    legend = ax.legend(lines, ["-"] * len(lines), loc="upper right" if crowded else "best")
    for text, (label, _) in zip(legend.get_texts(), named, strict=True):
        text.set(text=label, **AS_TEXT)
    if title is not None:
        ax.set_title(title, **AS_TEXT)
    return ax


def _labelled(results: Any, labels: Iterable[str] | None) -> list[tuple[str, Any]]:
    """Pair each result with its label in the legend."""
    if isinstance(results, Mapping):
        results, labels = results.values(), results.keys() if labels is None else labels
    results = list(results) if isinstance(results, Iterable) else [results]
    if not results:
        raise ValueError("results is empty")
    for result in results:
        if not hasattr(result, "history"):
            raise TypeError(
                f"results must come from solve or traffic.assign, not be a {type(result).__name__}"
            )
    if labels is None:
        names = [getattr(result, "method", "assignment") for result in results]
        labels = [f"{name} ({k + 1})" if names.count(name) > 1 else name for k, name in enumerate(names)]
    labels = [labels] if isinstance(labels, str) else list(labels)
    if len(labels) != len(results):
        raise ValueError(f"labels must have one entry a result ({len(results)}), but has {len(labels)}")
    return [(str(label), result) for label, result in zip(labels, results, strict=True)]


def _curve(label: str, result: Any, measure: str | None) -> tuple[str, Vector]:
    """Return the name and the values of the measure to draw."""
    name = measure or ("gap" if isinstance(result, Assignment) else "residual")
    if not result.history:
        raise ValueError(f"the result {label!r} has no history; solve with history=True")
    if name not in result.history:
        raise ValueError(f"the history of {label!r} has no {name!r}, only {', '.join(result.history)}")
    return name, np.asarray(result.history[name], dtype=float)
