"""The batches in which the origins' detours are balanced, so that these take a bounded amount of memory.

Most networks need only one. A large one needs several in its first rounds, when most routes are still wrong.
The origins of one batch cannot trade flow with those of another, so they are shuffled after each such round.
"""

import numpy as np

from fastvi._core.traffic.origins import CHUNK_SIZE
from fastvi.traffic._costs import Costs
from fastvi.traffic._state import State

# A batch may take this many bytes for each pair of an origin and a vertex, or else the second number.
_BYTES_PER_VERTEX, _LEAST_BYTES = 5, 2**26
# A round's detours dwindle if they take less than this share of the memory of the last round's. If they do
# not, batches may grow by the factor.
_DWINDLING, _GROWTH = 0.9, 1.5
# The detours of emptied links are worth their memory only once a batch holds this share of the origins.
_ROOMY = 0.5


class Batches:
    def __init__(self, state: State, costs: Costs) -> None:
        self._state, self._costs = state, costs
        self._counts = [pairs.zones.size for pairs in state.pairs]
        state.origins.batch_bytes = max(
            _BYTES_PER_VERTEX * sum(self._counts) * state.layout.size, _LEAST_BYTES
        )
        self._volumes: list[int] = []  # These are the bytes that each round's detours took.

    def balance(self, target: float) -> float:
        """Balance the batch that the last search found, and then the others. Return their excess cost."""
        state, origins = self._state, self._state.origins
        first_share, excess, exact, volume = origins.batch_share(), 0.0, True, 0
        while True:
            state.shifts.attach()
            volume += state.swaps.nbytes()
            excess += self._costs.balance(target * origins.batch_share())
            exact &= origins.commit(first_share >= _ROOMY)
            if not origins.search_next():
                break
        if not exact:
            state.sum_link_flows()
        if 0 < first_share < 1:
            self._shuffle()
        self._volumes.append(volume)
        return excess

    def make_room(self) -> None:
        """Let the batches grow, unless there is only one or the detours are dwindling anyway."""
        origins = self._state.origins
        if origins.batch_share() < 1 and self._volumes[-1] > _DWINDLING * self._volumes[-2]:
            origins.batch_bytes = int(_GROWTH * origins.batch_bytes)

    def _shuffle(self) -> None:
        """Mix the origins, but keep runs of one class together, since those are searched at equal costs."""
        rng = np.random.default_rng(len(self._volumes))
        runs = []
        for stop, count in zip(np.cumsum(self._counts), self._counts, strict=True):
            runs += np.split(stop - 1 - rng.permutation(count), range(CHUNK_SIZE, count, CHUNK_SIZE))
        self._state.origins.reorder(
            np.concatenate([runs[k] for k in rng.permutation(len(runs))]).astype(np.intp)
        )
