"""Which readings to hide for validation: the real gaps moved elsewhere, and gaps of every kind."""

from typing import NamedTuple

import numpy as np

from sensorsel._typing import Bools, Ints


class Holdout(NamedTuple):
    hidden: Bools
    typical: Bools  # those shaped like the table's own gaps; all of them, if it has too few


def _run_starts(mask: Bools) -> Ints:
    """For each entry of the mask, the time at which its run began."""
    time = np.arange(mask.shape[1], dtype=np.int32)
    return np.maximum.accumulate(np.where(mask, 0, time + 1), axis=1).clip(max=time[-1])


def _together(gaps: Bools) -> bool:
    """Whether sites lose their readings together, as under a cloud or in a power cut."""
    first = max(len(gaps) // 2 - 250, 0)
    some = gaps[first : first + 500].astype(np.float32)
    some -= some.mean(axis=1, keepdims=True)
    shared = some @ some.T
    own = np.trace(shared)
    np.fill_diagonal(shared, 0)
    return bool(shared.max(axis=1).sum() > 0.3 * own)


class GapSampler:
    """Draws holdouts of a table (sites, times). `present` marks the times that are real rows."""

    def __init__(self, observed: Bools, present: Bools, period: float | None) -> None:
        self.observed, self.gaps = observed, ~observed & present
        self.times = int(np.flatnonzero(present)[-1]) + 1
        self.stride = round(period) if period and 3 * period <= self.times else 1
        self.together = _together(self.gaps[:, present])

    def draw(self, rng: np.random.Generator) -> Holdout:
        wanted = 0.15 * self.observed.sum()
        typical = self._moved(0.8 * wanted, rng)
        hidden = typical | self._assorted((wanted - typical.sum()) / self.observed.sum(), rng)
        # Every site keeps a fair part of its readings.
        hidden &= (hidden.sum(axis=1) <= 0.7 * self.observed.sum(axis=1))[:, None]
        typical &= hidden
        return Holdout(hidden, typical if typical.sum() >= 0.2 * hidden.sum() else hidden)

    def _moved(self, wanted: float, rng: np.random.Generator) -> Bools:
        hidden, (n, _) = np.zeros_like(self.gaps), self.gaps.shape
        for _ in range(12 if self.gaps.any() else 0):
            moved = np.zeros_like(hidden)
            shift = self.stride * rng.integers(1, max(self.times // self.stride, 2))
            moved[:, : self.times] = np.roll(self.gaps[:, : self.times], shift, axis=1)
            if not self.together:
                moved = moved[rng.permutation(n)]
            share = (wanted - hidden.sum()) / max(np.sum(moved & self.observed), 1)
            if share < 1:
                lots = rng.random((1 if self.together else n, moved.shape[1]), np.float32)
                moved &= np.take_along_axis(lots < share, _run_starts(moved), axis=1)
            hidden |= moved & self.observed
            if share < 1:
                break
        return hidden

    def _assorted(self, share: float, rng: np.random.Generator) -> Bools:
        """Single entries, outages short and long, and rows that most or all sites miss."""
        (n, times), share = self.observed.shape, max(share, 0.02)
        hidden = rng.random((n, times), np.float32) < 0.3 * share
        longest = min(max(self.times // 12, 2), 300)
        for length in np.geomspace(2, longest, 4).astype(int):
            count = rng.poisson(0.14 * share * n * times / length)
            first = rng.integers(0, times, (count, 1))
            span = (first + np.arange(length)).clip(max=times - 1)
            hidden[rng.integers(0, n, (count, 1)), span] = True
        for length in np.geomspace(1, max(longest // 12, 1), 3).astype(int):
            for first in rng.integers(0, times, rng.poisson(0.06 * share * times / length)):
                hidden[rng.random(n) < rng.uniform(0.4, 1.6), first : first + length] = True
        return hidden & self.observed
