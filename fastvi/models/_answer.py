"""What the models' answers share: the solve's status, and a readable form."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import scipy.sparse

from fastvi.problem import Problem
from fastvi.result import Result, Status

_MOST_PLAYERS_SHOWN = 12


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Answer:
    """A Result in a model's own terms, with the `status` of its solve."""

    status: Status

    @property
    def success(self) -> bool:
        """Whether the solve passed its stopping test. If not, the figures are no equilibrium."""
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
    if isinstance(value, dict):
        lines = [f"{name}: {_text(part)}" for name, part in list(value.items())[:_MOST_PLAYERS_SHOWN]]
        if len(value) > len(lines):
            lines.append(f"... and {len(value) - len(lines)} more")
        return "\n".join(lines)
    if isinstance(value, scipy.sparse.csr_array):
        return "sparse, {} x {}, with {} entries".format(*value.shape, value.nnz)
    if isinstance(value, np.ndarray):
        if not value.size:
            return ""
        # Rounding error beside the real figures would turn the whole array to exponents.
        shown = np.where(abs(value) < 1e-9 * abs(value[np.isfinite(value)]).max(initial=0), 0.0, value + 0.0)
        return np.array2string(shown, 90, threshold=100, formatter={"float_kind": _padded(shown)})
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _padded(array: Any) -> Any:
    """A format that lines up the columns of a table."""
    width = 0 if array.ndim == 1 else max(len(f"{v:.6g}") for v in array.flat) if array.size <= 100 else 9
    return lambda number: f"{number:.6g}".rjust(width)


def require_result(problem: Problem, result: Any) -> None:
    if not isinstance(result, Result):
        raise TypeError(f"result must be what fastvi.solve returned, not {type(result).__name__}")
    found, wanted = (result.x.size, result.y.size, result.z.size), problem._sizes
    if found != wanted:
        raise ValueError(f"result is of another problem: its x, y and z have lengths {found}, not {wanted}")
