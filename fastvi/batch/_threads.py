"""Sharing a batch's scenarios among threads, each with an engine of its own."""

import threading
from time import perf_counter

import numpy as np

from fastvi._core.engine.scenarios import Scenarios
from fastvi._engine.lasting import LastingEngine
from fastvi.result import Result

_WAIT = 0.05  # seconds between looks at the other threads, during which Ctrl-C goes unnoticed on Windows
_CANCEL_WAIT = 0.01  # seconds between requests that they stop, after an error


class ThreadedBatch:
    """The run of a batch, on a thread for each engine.

    Compiled code solves the scenarios and stores their arrays. A scenario that fails, or has anything else to
    report, gets a full `Result` in `reported`.
    """

    def __init__(self, engines: list[LastingEngine], scenarios: Scenarios) -> None:
        self._engines, self._scenarios = engines, scenarios
        self.reported: dict[int, Result] = {}
        self.methods = np.empty(scenarios.residual.size, object)
        self._errors: list[BaseException] = []

    def run(self) -> None:
        """Solve all the scenarios. Each thread has a fixed share, so that a call repeats bit for bit."""
        threads = len(self._engines)
        cuts = [k * self.methods.size // threads for k in range(threads + 1)]
        shares = list(zip(self._engines, cuts, cuts[1:], strict=False))
        others = [threading.Thread(target=self._guarded, args=share) for share in shares[1:]]
        try:
            for thread in others:
                thread.start()
            self._solve(*shares[0])
            for thread in others:
                while thread.is_alive() and not self._errors:
                    thread.join(_WAIT)
        except BaseException as error:
            self._errors.insert(0, error)
        for thread, engine in zip(others, self._engines[1:], strict=True):
            while thread.is_alive():
                engine.session.control.cancel()
                thread.join(_CANCEL_WAIT)
        if self._errors:
            raise self._errors[0]

    def _guarded(self, engine: LastingEngine, first: int, stop: int) -> None:
        try:
            self._solve(engine, first, stop)
        except BaseException as error:
            self._errors.append(error)

    def _solve(self, engine: LastingEngine, first: int, stop: int) -> None:
        scenarios, session, k = self._scenarios, engine.session, first
        compiled = engine.lasts and not engine.options.watched
        while k < stop and not self._errors:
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
