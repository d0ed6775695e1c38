"""From a table's rows to the regular grid of steps on which the model works."""

import warnings
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import scipy.fft

from sensorsel._data.clock import YEAR, Clock
from sensorsel._data.stamps import read_stamps
from sensorsel._data.step import DAY
from sensorsel._typing import Bools, Floats, Ints

LONGEST_SKIP = 48  # in steps: a longer run of absent rows is cut to this


@dataclass(frozen=True)
class Timeline:
    """The slots of the grid that hold no row are gaps at every site."""

    slots: Ints  # each row's slot
    elapsed: Ints  # each row's time in steps, with nothing cut
    steps: Ints  # each slot's step since the history began, which gives its phase
    placed: bool  # whether those steps are known, or only their differences

    @classmethod
    def of(cls, order: Ints, advances: Ints, positions: Ints | None, least: int) -> Self:
        """For rows in that order, centred on a grid of `least` slots or more that suits the FFT."""
        longest = LONGEST_SKIP
        while np.minimum(advances, longest).sum() > max(4 * len(order), 1000):
            longest //= 2
        slots = np.cumsum(np.minimum(advances, longest))
        slots, elapsed = slots - slots[0], np.cumsum(advances) - advances[0]
        times = 4 * scipy.fft.next_fast_len(-(-max(slots[-1] + 1, least) // 4), real=True)
        slots += (times - slots[-1] - 1) // 2
        slot = np.arange(times)
        nearest = np.searchsorted((slots[1:] + slots[:-1]) / 2, slot)
        steps = (elapsed if positions is None else positions)[nearest] + slot - slots[nearest]
        back = np.argsort(order)
        return cls(slots[back], elapsed[back], steps, positions is not None)

    @property
    def present(self) -> Bools:
        return np.bincount(self.slots, minlength=len(self.steps)) > 0

    def spread(self, values: Floats) -> Floats:
        """(rows, sites) as (sites, slots)."""
        table = np.full((values.shape[1], len(self.steps)), np.nan)
        table[:, self.slots] = values.T
        return table

    def shifted(self, offset: int) -> Self:
        return replace(self, steps=self.steps + offset, placed=True)


@dataclass(frozen=True)
class Schedule:
    """When rows are taken. Hours or days that never have one, such as nights, are not counted."""

    clock: Clock | None
    open: Bools  # for each step of a day or week, whether it has rows

    @classmethod
    def of(cls, index: Any) -> Self:
        stamps, best = read_stamps(index), np.ones(1, bool)
        if stamps is not None and stamps.timed and not stamps.index.hasnans:
            index = index[stamps.index.argsort()]
        if (clock := Clock.of(index)) is None:
            return cls(None, best)
        if not clock.fits(index):
            if clock.calendar != "numbers":
                _warn_of_rows("the time stamps repeat or keep no regular step")
            return cls(None, best)
        for cycle, _ in clock.closures:
            used = np.bincount(clock.positions(index) % cycle, minlength=cycle) > 0
            best = used if used.mean() < best.mean() - 0.05 else best
        return cls(clock, best)

    def natural_periods(self) -> list[float]:
        """A day, a week and a year, in steps."""
        if self.clock is None or self.clock.calendar == "numbers":
            return []
        if self.clock.calendar == "months":
            return [12 / self.clock.step]
        spans = 1, 7, self.clock.year or YEAR
        periods = [self.counted(days * DAY / self.clock.step) for days in spans]
        if len(self.open) * self.clock.step > DAY:  # a day is then one of those that are open
            periods[0] = periods[1] / max(round(7 * self._share_of_days()), 1)
        return periods

    def _share_of_days(self) -> float:
        assert self.clock is not None
        ticks = self.clock.origin + np.flatnonzero(self.open) * self.clock.step
        return len(np.unique(ticks // DAY % 7)) / 7

    def counted(self, steps: float) -> float:
        """How many of so many steps of the clock are open."""
        return steps * int(self.open.sum()) / len(self.open)

    def timeline(self, index: Any, rows: int, least: int) -> Timeline:
        clock, order, advances = self.clock, np.arange(rows), np.ones(rows, np.intp)
        if clock is None or not clock.reads(index):
            return Timeline.of(order, advances, None, least)
        numbered = clock.calendar == "numbers"
        if not (numbered or clock.fits(index)):
            order = np.argsort(clock.positions(index), kind="stable")
        cycles, place = np.divmod(clock.positions(index[order]), len(self.open))
        positions = cycles * self.open.sum() + np.cumsum(self.open)[place] - 1
        if not clock.fits(index[order]):
            if numbered:
                return Timeline.of(order, advances, None, least)
            _warn_of_rows("some time stamps are closer than the history's step")
        elif self.open.all():
            advances = clock.advances(index[order])[0]
        else:
            advances = np.maximum(np.diff(positions, prepend=positions[0]), 1)
        # Rows that are numbered from the start again need not be at the history's first phase.
        unknown = numbered and positions[0] == 0
        return Timeline.of(order, advances, None if unknown else positions, least)


def _warn_of_rows(problem: str) -> None:
    warnings.warn(
        f"{problem}, so each row counts as one step: resample the rows to a regular step",
        stacklevel=5,
    )
