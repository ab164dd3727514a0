"""Sharing a batch's scenarios among threads, each with an engine of its own."""

import threading
from collections.abc import Callable
from time import perf_counter

import numpy as np

from fastvi._core.base import Control
from fastvi._core.engine.scenarios import Scenarios
from fastvi._engine.lasting import LastingEngine
from fastvi.result import Result

MOST_THREADS = 256  # each has an engine of its own, with a copy of the data
_WAIT = 0.05  # seconds between looks at the other threads, during which Ctrl-C goes unnoticed on Windows
_CANCEL_WAIT = 0.01  # seconds between requests that they stop, after an error

_Work = Callable[[int, int, int], None]  # It takes the thread's number, and the range of its scenarios.


class Shares:
    """A thread for each control, through which its compiled work is stopped once another has raised."""

    def __init__(self, controls: list[Control]) -> None:
        self._controls = controls
        self.errors: list[BaseException] = []

    def run(self, work: _Work, count: int) -> None:
        """Each thread has a fixed share of the scenarios, so that a call repeats bit for bit."""
        threads = len(self._controls)
        shares = [(k, k * count // threads, (k + 1) * count // threads) for k in range(threads)]
        others = [threading.Thread(target=self._guarded, args=(work, *share)) for share in shares[1:]]
        try:
            for thread in others:
                thread.start()
            work(*shares[0])
            for thread in others:
                while thread.is_alive() and not self.errors:
                    thread.join(_WAIT)
        except BaseException as error:
            self.errors.insert(0, error)
        for thread, control in zip(others, self._controls[1:], strict=True):
            while thread.is_alive():
                control.cancel()
                thread.join(_CANCEL_WAIT)
        if self.errors:
            raise self.errors[0]

    def _guarded(self, work: _Work, thread: int, first: int, stop: int) -> None:
        try:
            work(thread, first, stop)
        except BaseException as error:
            self.errors.append(error)


class ThreadedBatch:
    """The run of a batch, on a thread for each engine.

    Compiled code solves the scenarios and stores their arrays. A scenario that fails, or has anything else to
    report, gets a full `Result` in `reported`.
    """

    def __init__(self, engines: list[LastingEngine], scenarios: Scenarios) -> None:
        self._engines, self._scenarios = engines, scenarios
        self.reported: dict[int, Result] = {}
        self.methods = np.empty(scenarios.residual.size, object)
        self._shares = Shares([engine.session.control for engine in engines])

    def run(self) -> None:
        self._shares.run(self._solve, self.methods.size)

    def _solve(self, thread: int, first: int, stop: int) -> None:
        engine = self._engines[thread]
        scenarios, session, k = self._scenarios, engine.session, first
        compiled = engine.lasts and not engine.options.watched
        while k < stop and not self._shares.errors:
            if compiled:
                k, held = scenarios.solve(session, k, stop)
                if not held:
                    continue
            else:
                scenarios.load(session, k)
            engine.notice_new_data()
            self.reported[k] = engine.finish(perf_counter()) if compiled else engine.solve()
            k += 1
        self.methods[first:stop] = np.array(session.engine.names, object)[scenarios.stage[first:stop]]
