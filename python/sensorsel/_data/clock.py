"""Clock: the one reader of time stamps. It gives steps, for lags, and phases, for a period."""

import warnings
from dataclasses import dataclass
from numbers import Number
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from sensorsel import _checks
from sensorsel._typing import Ints

DAY = 86_400_000_000  # in microseconds


def _is_timed(index: Any) -> bool:
    return type(index).__name__ in ("DatetimeIndex", "PeriodIndex", "TimedeltaIndex", "CFTimeIndex")


def _is_numbered(index: Any) -> bool:
    return index is not None and index.dtype.kind in "iuf"


def _ticks(index: Any, calendar: str, wall: bool = False) -> Any:
    """Numbers, months or microseconds: as a clock on the wall shows them, or as they elapse."""
    if calendar == "numbers":
        return index.to_numpy(np.float64 if index.dtype.kind == "f" else np.int64)
    if type(index).__name__ == "PeriodIndex":
        index = index.to_timestamp()
    if index.hasnans:
        raise ValueError("the time index has a missing stamp: drop that row")
    if calendar == "months":
        return 12 * np.asarray(index.year, dtype=np.intp) + np.asarray(index.month)
    if type(index).__name__ == "CFTimeIndex":
        return index.asi8
    if wall and getattr(index, "tz", None) is not None:
        index = index.tz_localize(None)
    return index.as_unit("us").asi8


@dataclass(frozen=True)
class Clock:
    """The regular step of a history's rows."""

    calendar: Literal["numbers", "fixed", "months"]
    step: float  # in ticks
    origin: float  # the first row's tick on the wall clock
    zone: Any = None

    @classmethod
    def of(cls, index: Any) -> Self | None:
        """None unless the labels are time stamps, or numbers that rise."""
        calendar: Any = "fixed" if _is_timed(index) else "numbers"
        if not (_is_timed(index) or _is_numbered(index)) or len(index) < 2:
            return None
        gaps = np.diff(_ticks(index, calendar))
        if calendar == "numbers" and not (gaps > 0).all():
            return None
        # Every four weeks is not monthly, though it starts the same way.
        even = gaps.min() == gaps.max() and len(gaps) > 2 and gaps[0] < 360 * DAY
        if hasattr(index, "month") and gaps.min() >= 27.9 * DAY and not even:
            calendar = "months"
        step = np.sort(np.diff(_ticks(index, calendar)))[(len(gaps) - 1) // 2].item()
        origin = _ticks(index, calendar, True)[0].item()
        return cls(calendar, step if step > 0 else 1, origin, getattr(index, "tz", None))

    def reads(self, index: Any) -> bool:
        """Whether the labels are of this clock's kind."""
        return _is_numbered(index) if self.calendar == "numbers" else _is_timed(index)

    def advances(self, index: Any, last: float | None = None) -> tuple[Ints, float]:
        """How many steps each row comes after the one before, and the final row's tick."""
        ticks = _ticks(index, self.calendar)
        first = ticks[0] - self.step if last is None else last
        steps = np.rint(np.diff(ticks, prepend=first) / self.step)
        if self.calendar != "numbers" and steps.min() < 1:
            raise ValueError(
                f"the time stamp {index[int((steps < 1).argmax())]} is not a step after the one"
                " before it: sort the rows and resample them to a regular step, or use lags=0"
            )
        return np.fmax(steps, 1).astype(np.intp), ticks[-1].item()  # numbers may start again

    def positions(self, index: Any) -> Ints:
        """Steps since the first row of the history, by its wall clock: people keep local time."""
        if (self.zone is None) != (getattr(index, "tz", None) is None):
            raise ValueError("of the history's time index and this one, only one has a time zone")
        local = index if self.zone is None else index.tz_convert(self.zone)
        elapsed = _ticks(local, self.calendar, True) - self.origin
        # A half step always rounds the same way.
        return ((2 * elapsed + self.step) // (2 * self.step)).astype(np.intp)

    def fits(self, index: Any) -> bool:
        """Whether each row is at least about a step after the one before."""
        return bool((np.diff(_ticks(index, self.calendar)) > self.step / 2).all())

    def skipped(self, index: Any) -> list[Any]:
        """The stamps that are missing between those of `index`."""
        import pandas as pd

        counts, step = self.advances(index)[0][1:], self.step
        if counts.sum() > 100 * len(index) + 10_000:
            before, after = index[counts.argmax() :][:2]
            raise ValueError(f"the times jump from {before} to {after}: correct or split the data")
        if self.calendar == "months":
            at_end = index.is_month_end.all()
            step = pd.offsets.MonthEnd(step) if at_end else pd.DateOffset(months=step)
        elif self.calendar == "fixed":
            step = pd.Timedelta(microseconds=step)
        return [
            index[k] + step * j for k in np.flatnonzero(counts > 1) for j in range(1, counts[k])
        ]


class Times(NamedTuple):
    """When some rows were read, in steps."""

    advances: Ints  # since the row before
    positions: Ints  # since the history's first row

    def slots(self, lags: int) -> Ints:
        """Each row's place on a grid of steps that starts `lags` early. Long gaps are cut short."""
        return lags - 1 + np.cumsum(np.minimum(self.advances, lags + 1))


class Cursor(NamedTuple):
    """How far a stream of rows has got."""

    position: int  # of the next row, unless its label says otherwise
    tick: float | None = None  # of the last row
    placed: bool = False  # by the caller, whose position then overrules numbered rows

    def follow(
        self, clock: Clock | None, index: Any, count: int, *, lagged: bool, period: int
    ) -> tuple[Times, "Cursor"]:
        """The times of the next `count` rows, and the cursor after them."""
        advances, tick = np.ones(count, np.intp), None
        positions = following = self.position + np.arange(count)
        if clock is not None and clock.reads(index):
            if lagged:
                advances, tick = clock.advances(index, self.tick)
            if period > 1 and not (self.placed and clock.calendar == "numbers"):
                positions = clock.positions(index)
            if clock.calendar == "numbers" and positions[0] == 0 and following[0] % period:
                warnings.warn(
                    "the rows are numbered from the history's first, and take its phase: if they"
                    " follow it instead, number them on, or pass an array",
                    stacklevel=6,
                )
        elif clock is not None and clock.calendar != "numbers" and period > 1 and not self.placed:
            _refuse_other_labels(index)
        return Times(advances, positions), Cursor(int(positions[-1]) + 1, tick, self.placed)


def _refuse_other_labels(index: Any) -> None:
    if index is not None and index.tolist() != [None]:  # a Series with no name just follows
        raise ValueError(
            f"the history had time stamps, but these rows are labelled by {index.dtype}:"
            " convert them with pd.to_datetime, or use stream(start=...)"
        )


def period_in_steps(period: Any, clock: Clock | None) -> int:
    """From a number of rows, or a duration such as "7D"."""
    if isinstance(period, Number) and not isinstance(period, np.timedelta64):
        return _checks.integer("period", period)
    if clock is None or clock.calendar != "fixed":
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
