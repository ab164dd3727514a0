"""The base class of the models' answers, which holds the solve's status and prints them readably."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import scipy.sparse

from fastvi.problem import Problem
from fastvi.result import Result, Status

# These limits keep a printed answer to about one screen.
_MOST_PLAYERS_SHOWN, _MOST_ENTRIES_SHOWN, _LINE_WIDTH = 12, 100, 90
# Entries below this share of the largest are rounding error, and are printed as zero.
_NEGLIGIBLE = 1e-9


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Answer:
    """An answer restates a `Result` in a model's own terms, and keeps the `status` of its solve."""

    status: Status

    @property
    def success(self) -> bool:
        """Whether the solve passed its stopping test, without which the figures are no equilibrium."""
        return self.status is Status.solved

    def __repr__(self) -> str:
        texts = {field.name: _text(getattr(self, field.name)) for field in fields(self)}
        if not self.success:
            texts["status"] += " (the figures below are not an equilibrium)"
        width = max(len(name) for name, text in texts.items() if text)
        margin = "\n" + " " * (width + 2)
        return "\n".join(
            f"{name:>{width}}: {margin.join(text.splitlines())}" for name, text in texts.items() if text
        )


def _text(value: Any) -> str:
    """Format one field of an answer. An empty array gives no text, so that its line is left out."""
    if isinstance(value, dict):
        value = {name: part for name, part in value.items() if not isinstance(part, list) or part}
        lines = [f"{name}: {_text(part)}" for name, part in list(value.items())[:_MOST_PLAYERS_SHOWN]]
        if len(value) > len(lines):
            lines.append(f"... and {len(value) - len(lines)} more")
        return "\n".join(lines)
    if isinstance(value, list):
        return ", ".join(map(_text, value))
    if isinstance(value, scipy.sparse.csr_array):
        return "sparse, {} x {}, with {} entries".format(*value.shape, value.nnz)
    if isinstance(value, np.ndarray):
        if not value.size:
            return ""
        largest = abs(value[np.isfinite(value)]).max(initial=0)
        shown = np.where(abs(value) < _NEGLIGIBLE * largest, 0.0, value + 0.0)
        return np.array2string(
            shown, _LINE_WIDTH, threshold=_MOST_ENTRIES_SHOWN, formatter={"float_kind": _padded(shown)}
        )
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _padded(array: Any) -> Any:
    """Return a formatter of numbers that lines up the columns of a table."""
    width = 0
    if array.ndim > 1:
        width = max(len(f"{v:.6g}") for v in array.flat) if array.size <= _MOST_ENTRIES_SHOWN else 9
    return lambda number: f"{number:.6g}".rjust(width)


def require_result(problem: Problem, result: Any) -> None:
    """Raise unless `result` is a `Result` whose vectors have this problem's lengths."""
    if not isinstance(result, Result):
        raise TypeError(f"result must be what fastvi.solve returned, not {type(result).__name__}")
    found, wanted = (result.x.size, result.y.size, result.z.size), problem._structure().sizes
    if found != wanted:
        raise ValueError(f"result is of another problem: its x, y and z have lengths {found}, not {wanted}")
