"""Running a method's stages in turn, until one of them settles the problem."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from fastvi._core.check import Check
from fastvi._core.driver import Driver
from fastvi._core.model import Model
from fastvi._progress import Progress
from fastvi._validate import Vector
from fastvi.certificates import Certificate
from fastvi.methods._base import Stage
from fastvi.result import Status

_STATUSES = {status.value: status for status in Status}
_FINAL = (Status.solved, Status.stopped, Status.time_limit)

Certifier = Callable[[Vector], tuple[Status, Certificate] | None]


class Attempt(NamedTuple):
    """How one stage ended. `error` is what the stopping test compares with the tolerance."""

    method: str
    status: Status
    w: Vector
    residual: float
    error: float


class Run:
    """Iterations, history and evaluations add up over the stages. The answer is the best stage's."""

    def __init__(
        self,
        model: Model,
        check: Check,
        max_iter: int,
        history: bool = False,
        progress: Progress | None = None,
    ) -> None:
        self._model, self._check, self._max_iter, self._progress = model, check, max_iter, progress
        self._histories: list[dict[str, Vector]] | None = [] if history else None
        self.nit = self.nfev = 0
        self.certificate: Certificate | None = None

    def through(
        self, stages: Iterable[Stage], start: tuple[Vector, Vector], certify: Certifier | None = None
    ) -> Attempt:
        """`certify` is asked at most once, when a stage that suggests it has failed, or else at the end."""
        best: Attempt | None = None
        for stage in stages:
            if stage.resume and best is not None:
                last = self._attempt(stage, (best.w[: self._model.n], best.w[self._model.n :]))
            else:
                last = self._attempt(stage, start)
            if last.status is Status.solved or last.status is Status.stopped:
                return last
            if best is None or last.error < best.error:
                best = last
            if last.status in _FINAL or self.nit >= self._max_iter:
                best = best._replace(status=last.status)
                break
            if stage.certify and certify is not None:
                best, certify = self._proved(best, certify), None
                if self.certificate is not None:
                    break
        assert best is not None
        if certify is not None and best.status not in (*_FINAL, Status.evaluation_error):
            best = self._proved(best, certify)
        if best.status is Status.max_iter and self.nit < self._max_iter:  # only a stage's own limit
            best = best._replace(status=Status.stalled)
        return best

    def _attempt(self, stage: Stage, start: tuple[Vector, Vector]) -> Attempt:
        limit = min(stage.max_iter, self._max_iter - self.nit)
        driver = Driver(stage.step, self._check, limit, self._histories is not None, self._progress)
        if self._progress is not None:
            self._progress.begin(stage.name, driver, self.nit)
        outcome, w = driver.run(*start)
        self.nit += driver.nit
        self.nfev = max(self.nfev, stage.step.evaluations())
        if self._histories is not None:
            self._histories.append(driver.history())
        residual = math.inf if math.isnan(driver.residual) else driver.residual
        return Attempt(stage.name, _STATUSES[outcome], w, residual, driver.best_error)

    def _proved(self, attempt: Attempt, certify: Certifier) -> Attempt:
        found = certify(attempt.w)
        if found is None:
            return attempt
        status, self.certificate = found
        return attempt._replace(status=status)

    def history(self) -> dict[str, Vector]:
        """Of the figures that all stages have."""
        parts = self._histories
        if not parts:
            return {}
        parts = [part for part in parts if part["residual"].size] or parts[:1]
        shared = [name for name in parts[0] if all(name in part for part in parts)]
        return {name: np.concatenate([part[name] for part in parts]) for name in shared}
