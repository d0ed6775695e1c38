"""Time stamps as steps, for lags, and as phases, for a periodic profile."""

from dataclasses import dataclass
from numbers import Number
from typing import Any, Self

import numpy as np

from sensorsel import _checks
from sensorsel._typing import Ints

DAY = 86_400_000_000  # in microseconds


def is_timed(index: Any) -> bool:
    return type(index).__name__ in ("DatetimeIndex", "PeriodIndex", "TimedeltaIndex", "CFTimeIndex")


def _ticks(index: Any, monthly: bool, wall: bool = False) -> Ints:
    """Months or microseconds: as a clock on the wall shows them, or as they elapse."""
    if type(index).__name__ == "PeriodIndex":
        index = index.to_timestamp()
    if index.hasnans:
        raise ValueError("the time index has a missing stamp: drop that row")
    if monthly:
        return 12 * np.asarray(index.year, dtype=np.intp) + np.asarray(index.month)
    if type(index).__name__ == "CFTimeIndex":
        return index.asi8
    if wall and getattr(index, "tz", None) is not None:
        index = index.tz_localize(None)
    return index.as_unit("us").asi8


@dataclass(frozen=True)
class Clock:
    """The regular step of a history's time index."""

    monthly: bool
    step: int
    origin: int  # the first row's tick on the wall clock
    zone: Any

    @classmethod
    def of(cls, index: Any) -> Self:
        gaps = np.diff(_ticks(index, False))
        monthly = bool(gaps.min() >= 27.9 * DAY) and hasattr(index, "month")
        # Every four weeks is not monthly, though it starts the same way.
        monthly = monthly and not (
            gaps.min() == gaps.max() and len(gaps) > 2 and gaps[0] < 360 * DAY
        )
        gaps = np.sort(np.diff(_ticks(index, monthly)))
        step = max(1, int(gaps[(len(gaps) - 1) // 2]))
        return cls(monthly, step, int(_ticks(index, monthly, True)[0]), getattr(index, "tz", None))

    def advances(self, index: Any, last: int | None) -> tuple[Ints, int]:
        """How many steps each row comes after the one before, and the final row's tick."""
        ticks = _ticks(index, self.monthly)
        steps = np.rint(
            np.diff(ticks, prepend=ticks[0] - self.step if last is None else last) / self.step
        )
        if steps.min() < 1:
            raise ValueError(
                f"the time stamp {index[int((steps < 1).argmax())]} is not a step after the one"
                " before it: sort the rows and resample them to a regular step, or use lags=0"
            )
        return steps.astype(np.intp), int(ticks[-1])

    def positions(self, index: Any) -> Ints:
        """Steps since the first row of the history, by its wall clock: people keep local time."""
        if (self.zone is None) != (getattr(index, "tz", None) is None):
            raise ValueError("of the history's time index and this one, only one has a time zone")
        local = index if self.zone is None else index.tz_convert(self.zone)
        elapsed = _ticks(local, self.monthly, True) - self.origin
        return (elapsed + self.step // 2) // self.step  # a half step always rounds the same way


def period_in_steps(period: Any, clock: Clock | None) -> int:
    """From a number of rows, or a duration such as "7D"."""
    if isinstance(period, Number) and not isinstance(period, np.timedelta64):
        return _checks.integer("period", period)
    if clock is None or clock.monthly:
        raise ValueError(
            f"period={period!r} is a duration, which needs a time index with steps of equal length:"
            " give it as a number of rows"
        )
    import pandas as pd

    try:
        steps = pd.Timedelta(period) / pd.Timedelta(microseconds=clock.step)
    except (TypeError, ValueError):
        raise ValueError(f"period={period!r} is neither a number of rows nor a duration") from None
    if not steps >= 1 or abs(steps - round(steps)) > 0.01:
        raise ValueError(f"period={period!r} is {steps:g} steps, but it must be a whole number")
    return round(steps)
