"""The rounds of an assignment: each shifts flow along the known detours, and then searches for new ones."""

import math
from collections.abc import Callable

import numpy as np

from fastvi.certificates import Certificate
from fastvi.result import Status
from fastvi.traffic._batches import Batches
from fastvi.traffic._costs import Costs
from fastvi.traffic._limits import Limits
from fastvi.traffic._start import Start
from fastvi.traffic._state import State

# A run has stalled after this many rounds in which its error never fell below this share of its lowest.
_STALL_ROUNDS, _PROGRESS = 100, 0.99
# A round leaves this share of the gap along the known detours, since new ones will undo any finer balance.
_FORCING = 0.01
# It leaves more with several batches, which disturb each other, or limits, which balance far more slowly.
_BATCH_FORCING, _LIMITED_FORCING = 0.1, 0.2
# Without limits it does not aim below this share of the requested gap, which leaves the rest for new detours.
_FINAL_FORCING = 0.2
# Some rounds are slow if, together, they leave more than this share of the error.
_SLOW = 0.5
# After this many slow rounds, the batches of detours may take more memory.
_ROUNDS_BEFORE_GROWTH = 2
# A proof that the limits are too tight costs searches. It is sought after this many, and while a price soars.
_ROUNDS_BEFORE_PROOF = 3
# After this many, the prices of limits wait longer for the flows.
_EAGER_ROUNDS = 8
# The next two are excess costs as shares of the total cost. The first is the rounding unit, below which no
# round aims. At the second, the rounding that the shifts have left in the link flows matters to the gap, so
# those are summed afresh from the bushes.
_LEAST_EXCESS, _RESUM_EXCESS = 1e-16, 1e-13


class Run:
    """This runs the rounds of one assignment, and keeps its gap and history."""

    def __init__(self, state: State, costs: Costs, limits: Limits, target: float) -> None:
        self.state, self.costs, self.limits, self.target = state, costs, limits, target
        self.nit, self.gap, self.limit_error = 0, math.inf, 0.0
        self.gaps: list[float] = []
        self.limit_errors: list[float] = []
        self.certificate: Certificate | None = None
        self._total_cost = 0.0
        self._resummed = False  # This is true while the gap is that of link flows summed afresh.
        self._balanced = True  # This is false if the last round with limits fell short of its aim.
        self._batches = Batches(state, costs)

    def begin(self, start: Start | None, drop: bool) -> bool:
        """Load the demand, and return whether the costs are then finite."""
        if start is not None:
            self.state.links.set_flows(start.flow)
        self.costs.refresh()
        self.state.load(drop, start)
        if not self.costs.refresh():
            return False
        if self.limits:
            self.limits.begin_round(self.costs.values(), math.inf)
        return True

    def iterate(self, max_iter: int, observe: Callable[[], None]) -> Status:
        """Run rounds until the stopping test passes or something else ends the run."""
        status = self._measure(resum=False)
        lowest, lowest_at = math.inf, 0
        while status is None:
            if self.nit >= max_iter:
                return Status.max_iter
            if self.nit - lowest_at > _STALL_ROUNDS:
                return Status.stalled
            self.state.shifts.patient |= self._is_slow(_EAGER_ROUNDS)
            excess = self._balance()
            self.nit += 1
            status = self._measure(resum=excess <= max(self.target, _RESUM_EXCESS) * self._total_cost)
            self.gaps.append(self.gap)
            self.limit_errors.append(self.limit_error)
            if (error := max(self.gap, self.limit_error)) < _PROGRESS * lowest:
                lowest, lowest_at = error, self.nit
            try:
                observe()
            except StopIteration:
                return status or Status.stopped
        return status

    def finish(self, status: Status) -> Status:
        """Measure the gap on the flows that will be returned, and return the final status."""
        if not self._resummed:
            self._search(resum=True, ignore_deadline=True)
            if self.gaps:
                self.gaps[-1], self.limit_errors[-1] = self.gap, self.limit_error
        if status is not Status.infeasible and not np.isfinite(self.costs.values()).all():
            self.gap = math.inf
            return Status.evaluation_error
        return Status.solved if self._converged() and self.certificate is None else status

    def _is_slow(self, rounds: int) -> bool:
        """Return whether so many rounds have failed to halve the larger of the gap and the limits' error."""
        if len(self.gaps) <= rounds:
            return False
        earlier, latest = (max(self.gaps[k], self.limit_errors[k]) for k in (-rounds - 1, -1))
        return latest > _SLOW * earlier

    def _balance(self) -> float:
        """Shift flow, and return the excess cost that is left."""
        self._resummed = False
        if self._is_slow(_ROUNDS_BEFORE_GROWTH):
            self._batches.make_room()
        if not self.limits:
            forcing = _FORCING if self.state.origins.batch_share() == 1 else _BATCH_FORCING
            share = max(forcing * self.gap, _FINAL_FORCING * self.target, _LEAST_EXCESS)
            return self._batches.balance(share * self._total_cost)
        target = _LIMITED_FORCING * (self.gap * self._total_cost + self.limits.imbalance())
        target = max(target, _LEAST_EXCESS * self._total_cost)
        self.limits.rebalance(too_stiff=not self._balanced and self.gap > max(self.target, self.limit_error))
        self.limits.begin_round(self.costs.values(), self.limit_error)
        excess = self._batches.balance(target)
        self._balanced = excess <= target
        return excess

    def _measure(self, resum: bool) -> Status | None:
        """Search for detours, and return the status if the run is over."""
        status = self._search(resum)
        if status is None and self._converged() and not self._resummed:
            status = self._search(resum=True)
        if status is not None:
            return status
        if self._converged():
            return Status.solved
        doubtful = self.limit_error > self.limits.tolerance
        if doubtful and (self.limits.soaring() or self._is_slow(_ROUNDS_BEFORE_PROOF)):
            self.certificate = self.limits.certificate()
        if self.certificate is not None:
            return Status.infeasible
        return Status.time_limit if self.state.origins.halted() else None

    def _search(self, resum: bool, ignore_deadline: bool = False) -> Status | None:
        """Find the detours and measure the gap. With `resum`, first sum the link flows afresh."""
        if resum:
            self.state.sum_link_flows()
        if not self.costs.refresh():
            self.gap = math.inf
            return Status.evaluation_error
        sums = self.state.origins.search(ignore_deadline)
        if sums is None:
            return Status.time_limit
        self._total_cost, least, mismatch = sums
        if not math.isfinite(self._total_cost):
            self.gap = math.inf
            return Status.evaluation_error
        self._total_cost += mismatch
        self.gap = max(1 - least / self._total_cost, 0.0) if self._total_cost else 0.0
        self.limit_error, self._resummed = self.limits.error(), resum
        return None

    def _converged(self) -> bool:
        return self.gap <= self.target and self.limit_error <= self.limits.tolerance
