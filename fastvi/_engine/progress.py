"""Watching a solve: the user's callback and the iteration table."""

import sys
import time
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

from fastvi._core.loop.driver import Driver
from fastvi._structure import Structure
from fastvi.result import Result

_COLUMNS = 5  # figures in the table; the history has them all


class Progress:
    """The driver's observer. The table shows iterations 1 to 10, 20 to 100, 200 to 1000, and so on."""

    def __init__(self, structure: Structure, callback: Callable[[Any], object] | None, verbose: bool) -> None:
        self._structure, self._callback, self._verbose = structure, callback, verbose
        self._started = time.perf_counter()
        self._method, self._earlier = "", 0

    def begin(self, method: str, driver: Driver, earlier: int) -> None:
        """A stage starts, after this many iterations of others."""
        self._method, self._earlier = method, earlier
        if not earlier:
            self._started = time.perf_counter()
        if self._verbose:
            names = ("residual", *driver.step.names)[:_COLUMNS]
            n, (size, m_eq, m_ub) = self._structure.sizes[0], self._structure.plain_sizes
            others = f", and {size - n} multipliers of other constraints" if size > n else ""
            print(f"{method}: {n} variables, {m_eq} equality and {m_ub} inequality rows{others}")
            print(f"{'iter':>8}{''.join(f'{name[:10]:>11}' for name in names)}{'seconds':>10}")

    def __call__(self, driver: Driver) -> int | None:
        nit: int = driver.nit
        spacing = 10 ** (len(str(nit)) - 1)
        if self._verbose and nit % spacing == 0:
            figures = "".join(f"{value:11.2e}" for value in list(driver.figures().values())[:_COLUMNS])
            print(f"{self._earlier + nit:8d}{figures}{time.perf_counter() - self._started:10.3f}")
            sys.stdout.flush()
        if self._callback is None:
            return nit + spacing
        state = SimpleNamespace(
            nit=self._earlier + nit, method=self._method, **driver.figures(), **driver.vectors()
        )
        if self._structure.added is not None:
            state.x, state.y, state.z, state.v = self._structure.split(state.x, state.y, state.z)
        try:
            self._callback(state)
        except StopIteration:
            return None
        return nit + 1

    def end(self, result: Result) -> None:
        if self._verbose:
            print(
                f"{result.status} after {result.nit} iterations and {result.time:.3g} s, "
                f"with residual {result.residual:.2e}"
            )
