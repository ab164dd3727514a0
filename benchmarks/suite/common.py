"""What the suite's benchmarks share."""

from typing import Any

TOLERANCE = 1e-6


class Quick:
    """asv's own settings would take ten times as long."""

    rounds = 2
    repeat = (3, 6, 0.3)  # the fewest and the most samples of a round, and its seconds
    warmup_time = 0.01
    timeout = 120


def require_success(result: Any) -> Any:
    """Giving up early must not pass for a speed-up."""
    if not result.success:
        raise RuntimeError(result.message)
    return result
