"""Which readings to hide for validation: the real gaps moved elsewhere, and gaps of every kind."""

from typing import NamedTuple

import numpy as np

from sensorsel._typing import Bools, Floats, Ints

LEAST_FOR_CLOUDS = 100  # sites; among fewer, a shared gap has hardly an inside


class Holdout(NamedTuple):
    hidden: Bools
    typical: Bools  # those shaped like the table's own gaps; all of them, if it has too few


def _run_starts(mask: Bools) -> Ints:
    """For each entry of the mask, the time at which its run began."""
    time = np.arange(mask.shape[1], dtype=np.int32)
    return np.maximum.accumulate(np.where(mask, 0, time + 1), axis=1).clip(max=time[-1])


def _together(gaps: Bools, stride: int) -> bool:
    """Whether sites lose their readings together, as under a cloud or in a power cut.

    A few long outages meet by chance too: as often as they meet those of some cycles later.
    """
    first = max(len(gaps) // 2 - 250, 0)
    some = gaps[first : first + 500].astype(np.float32)
    some -= some.mean(axis=1, keepdims=True)

    def likeness(shift: int) -> float:
        shared = some @ np.roll(some, shift, axis=1).T
        np.fill_diagonal(shared, 0)
        return float(shared.max(axis=1).sum())

    chance = likeness(stride * max(gaps.shape[1] // (3 * stride), 1))
    return likeness(0) - chance > 0.25 * (float(np.sum(some**2)) - chance)


class GapSampler:
    """Draws holdouts of a table (sites, times). `present` marks the times that are real rows."""

    def __init__(self, observed: Bools, present: Bools, period: float | None) -> None:
        self.observed, self.gaps = observed, ~observed & present
        self.times = int(np.flatnonzero(present)[-1]) + 1
        self.stride = round(period) if period and 3 * period <= self.times else 1
        self.together = _together(self.gaps[:, present], self.stride)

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
                moved &= self._lots(moved, rng) < share
            hidden |= moved & self.observed
            if share < 1:
                break
        return hidden

    def _lots(self, gaps: Bools, rng: np.random.Generator) -> Floats:
        """A lot for each entry, the same throughout a gap.

        Where many sites share their gaps, all but the long ones go by the spell, a few gaps long.
        Drawn by its start, a cloud would lose the part that lay under the one before it, and what
        is left is easier to fill than a cloud is.
        """
        starts, time = _run_starts(gaps), np.arange(gaps.shape[1])
        if not self.together or len(gaps) < LEAST_FOR_CLOUDS:
            shape = 1 if self.together else len(gaps), len(time)
            return np.take_along_axis(rng.random(shape, np.float32), starts, axis=1)
        lengths = len(time) - _run_starts(gaps[:, ::-1])[:, ::-1] - starts
        usual = gaps.sum() / max(np.sum(gaps & (starts == time)), 1)
        spell = max(int(min(4 * usual, self.times / 16)), 1)
        count = time[-1] // spell + 1
        lots = (rng.permutation(count) + rng.random()) / count
        return lots[np.where(lengths > 2 * spell, starts, time) // spell]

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
