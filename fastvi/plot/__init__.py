"""Pictures of results. They need matplotlib, which comes with the `plot` extra."""

from fastvi.plot._convergence import convergence
from fastvi.plot._difference import difference
from fastvi.plot._flows import flows

__all__ = ["convergence", "difference", "flows"]
