"""Clock: the one reader of time stamps. It gives steps, for lags, and phases, for a period."""

import re
import warnings
from dataclasses import dataclass
from numbers import Number
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from sensorsel import _checks
from sensorsel._data.stamps import Stamps, read_stamps, spelt_like
from sensorsel._data.step import DAY, centred_origin, regular_step
from sensorsel._typing import Ints

YEAR = 365.2425  # in days
OTHER_YEARS = {"noleap": 365.0, "all_leap": 366.0, "360_day": 360.0}  # of cftime's calendars


def _ticks(index: Any, calendar: str, wall: bool = False) -> Any:
    """Numbers, months or microseconds: as a clock on the wall shows them, or as they elapse."""
    if calendar == "numbers":
        return index.to_numpy(np.float64 if index.dtype.kind == "f" else np.int64)
    if index.hasnans:
        raise ValueError("the time index has a missing stamp: drop that row")
    if calendar == "months":
        return 12 * np.asarray(index.year, dtype=np.intp) + np.asarray(index.month)
    if hasattr(index, "date_type"):
        return index.asi8
    if wall and getattr(index, "tz", None) is not None:
        index = index.tz_localize(None)
    return index.as_unit("us").asi8


def _year(index: Any) -> float:
    return OTHER_YEARS.get(getattr(index, "calendar", ""), YEAR)


def _is_monthly(index: Any) -> bool:
    gaps = np.diff(_ticks(index, "fixed"))
    if not hasattr(index, "month") or gaps.min() < 27.9 * DAY:
        return False
    # Every four weeks is not monthly, though it starts the same way.
    even = not (gaps % gaps.min()).any() and len(gaps) > 2 and gaps.min() < 360 * DAY
    return not even and np.diff(_ticks(index, "months")).min() > 0


@dataclass(frozen=True)
class Clock:
    """The regular step of a history's rows."""

    calendar: Literal["numbers", "fixed", "months"]
    step: float  # in ticks
    origin: float  # the first row's tick on the wall clock
    zone: Any = None
    spelling: str | None = None  # of labels that were not time stamps already
    year: float | None = None  # in days, where the calendar is known
    # The steps that a week or a day has, and those of them that ever hold a row, if fewer.
    closures: tuple[tuple[int, int], ...] = ()

    @classmethod
    def of(cls, index: Any) -> Self | None:
        """None unless the labels are times, or numbers that rise."""
        stamps = read_stamps(index)
        if stamps is None or len(index) < 2:
            _warn_if_dated(index)
            return None
        times, spelling = stamps
        if not stamps.timed:
            ticks = _ticks(times, "numbers")
            if not (np.diff(ticks) > 0).all():
                return None
            return cls("numbers", step := regular_step(ticks), centred_origin(ticks, step))
        if spelling and times.hasnans:
            _warn_of_rows("a time label is missing")
            return None
        calendar: Any = "months" if _is_monthly(times) else "fixed"
        year, wall = _year(times), _ticks(times, calendar, True)
        step = regular_step(_ticks(times, calendar), year if calendar == "fixed" else None)
        closures = _closures(wall, step) if calendar == "fixed" else ()
        zone = getattr(times, "tz", None)
        clock = cls(calendar, step, centred_origin(wall, step), zone, spelling, year, closures)
        if spelling and not clock.fits(times):
            _warn_of_rows("the time labels do not ascend in regular steps")
            return None
        return clock

    @property
    def periods(self) -> tuple[float, ...]:
        """A day, a week and a year, in steps, as far as the calendar has them."""
        if self.calendar != "fixed":
            return (12 / self.step,) if self.calendar == "months" else ()
        return tuple(days * DAY / self.step for days in (1, 7, self.year or YEAR))

    def reads(self, index: Any) -> bool:
        """Whether the labels are of this clock's kind."""
        return self._read(index) is not None

    def _read(self, index: Any) -> Stamps | None:
        if self.calendar == "numbers" and index is not None and index.dtype.kind in "iuf":
            return Stamps(index)
        stamps = read_stamps(index, self.spelling)
        return stamps if stamps and stamps.timed == (self.calendar != "numbers") else None

    def _times(self, index: Any) -> Any:
        stamps = self._read(index)
        if stamps is None:
            raise ValueError(f"the rows' labels, such as {index[0]!r}, are not like the history's")
        return stamps.index

    def advances(self, index: Any, last: float | None = None) -> tuple[Ints, float]:
        """How many steps each row comes after the one before, and the final row's tick."""
        steps, tick = self.elapsed(index, last)
        if self.calendar != "numbers" and steps.min() < 1:
            stamp = index[int((steps < 1).argmax())]
            problem = f"the time stamp {stamp} is not a step after the one before it"
            if self.spelling is None:
                raise ValueError(
                    f"{problem}: sort the rows and resample them to a regular step, or use lags=0"
                )
            _warn_of_rows(problem)
        return np.fmax(steps, 1).astype(np.intp), tick  # numbers may start again

    def elapsed(self, index: Any, last: float | None = None) -> tuple[Any, float]:
        """The same unchecked: whole floats, which are below 1 where the labels do not advance."""
        ticks = _ticks(self._times(index), self.calendar)
        first = ticks[0] - self.step if last is None else last
        return np.rint(np.diff(ticks, prepend=first) / self.step), ticks[-1].item()

    def positions(self, index: Any) -> Ints:
        """Steps since the first row of the history, by its wall clock: people keep local time."""
        times = self._times(index)
        if self.year not in (None, _year(times)):
            raise ValueError(
                f"the history's calendar has years of {self.year:g} days, but these rows' of"
                f" {_year(times):g}: convert them, as with xarray's convert_calendar"
            )
        if (self.zone is None) != (getattr(times, "tz", None) is None):
            raise ValueError("of the history's time index and this one, only one has a time zone")
        local = times if self.zone is None else times.tz_convert(self.zone)
        elapsed = _ticks(local, self.calendar, True) - self.origin
        # A half step always rounds the same way.
        return ((2 * elapsed + self.step) // (2 * self.step)).astype(np.intp)

    def fits(self, index: Any) -> bool:
        """Whether each row is at least about a step after the one before."""
        return bool((np.diff(_ticks(self._times(index), self.calendar)) > self.step / 2).all())

    def skipped(self, index: Any) -> list[Any]:
        """The labels that are missing between those of `index`."""
        import pandas as pd

        times, counts = self._times(index), self.advances(index)[0][1:]
        if counts.sum() > 100 * len(index) + 10_000:
            before, after = index[counts.argmax() :][:2]
            raise ValueError(f"the times jump from {before} to {after}: correct or split the data")
        gaps = np.flatnonzero(counts > 1).tolist()
        added = [self._after(times, k, j) for k in gaps for j in range(1, counts[k])]
        if added and self.calendar != "numbers" and index.dtype.kind in "iuf":
            return list(spelt_like(pd.DatetimeIndex(added), index, self.spelling))
        return added

    def _after(self, times: Any, row: int, steps: int) -> Any:
        """The time so many steps after that row's."""
        import pandas as pd

        start, ticks = times[row], self.step * steps
        if self.calendar == "numbers":
            return start + ticks
        if self.calendar == "fixed":
            whole = DAY if self.step > 3 * DAY and self.step % (DAY // 24) else 1  # a composite's
            return start + pd.Timedelta(microseconds=round(ticks / whole) * whole).to_pytimedelta()
        if hasattr(times, "date_type"):
            year, month = divmod(12 * start.year + start.month - 1 + int(ticks), 12)
            first = start.replace(year=year, month=month + 1, day=1)
            return first.replace(day=min(start.day, first.daysinmonth))
        at_end = times.is_month_end.all()
        return start + (pd.offsets.MonthEnd(ticks) if at_end else pd.DateOffset(months=ticks))


def _closures(wall: Any, step: float) -> tuple[tuple[int, int], ...]:
    """Each of a day and a week in which some steps never hold a row, as on business days."""
    found = []
    for span in (DAY, 7 * DAY):
        if span > step and span % step == 0 and np.ptp(wall) > 2 * span:
            steps = int(span // step)
            phases = np.rint((wall - wall[0]) / step).astype(np.intp) % steps
            used = np.count_nonzero(np.bincount(phases))
            if used < steps and len(wall) > 0.6 * used * np.ptp(wall) / span:
                found.append((steps, int(used)))
    return tuple(found)


def _warn_of_rows(problem: str) -> None:
    warnings.warn(
        f"{problem}, so each row counts as one step: give the rows a sorted, regular DatetimeIndex",
        stacklevel=5,
    )


def _warn_if_dated(index: Any) -> None:
    if index is not None and len(index) > 1 and re.search(r"\d[-/:]\d\d?[-/: ]", f"{index[0]} "):
        _warn_of_rows(f"the rows' labels, such as {index[0]!r}, cannot be read as times")


def warn_unless_consecutive(name: str, index: Any, user: str) -> None:
    """For a method that takes its rows as equal steps, whatever their time stamps."""
    stamps = read_stamps(index)
    if stamps is None or not stamps.timed or len(index) < 3 or stamps.index.hasnans:
        return
    times = stamps.index[:: -1 if stamps.index[0] > stamps.index[-1] else 1]
    clock = Clock.of(times)
    assert clock is not None
    if not clock.fits(times) or clock.advances(times)[0].max() > 1:
        warnings.warn(
            f"the time stamps of {name} skip or are out of order, but {user} takes each row as one"
            " step: sort them, and add empty rows for the missing ones, as with asfreq",
            stacklevel=4,
        )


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
            _refuse_other_labels(index, clock)
        return Times(advances, positions), Cursor(int(positions[-1]) + 1, tick, self.placed)


def _refuse_other_labels(index: Any, clock: Clock) -> None:
    if index is None or index.tolist() == [None]:  # a Series with no name just follows
        return
    problem = f"the history had time stamps, but these rows are labelled by {index.dtype}"
    if clock.spelling is None:
        raise ValueError(f"{problem}: give them time stamps too, or use stream(start=...)")
    warnings.warn(f"{problem}: they are taken to follow it", stacklevel=7)


def period_in_steps(period: Any, clock: Clock | None) -> int:
    """From a number of rows, or a duration such as "7D"."""
    if isinstance(period, Number) and not isinstance(period, np.timedelta64):
        return _with_closures(_checks.integer("period", period), clock)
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
    slack = 1.25 * DAY / clock.step if steps * clock.step >= 360 * DAY else 0  # years differ
    if not steps >= 1 or abs(steps - round(steps)) > max(0.01, slack):
        raise ValueError(f"period={period!r} is {steps:g} steps, but it must be a whole number")
    return round(steps)


def _with_closures(rows: int, clock: Clock | None) -> int:
    """Skipped steps count. But 5 business days, or a day's or week's open hours, mean that span."""
    if clock is None or not clock.closures or rows == 1:
        return rows
    if any(rows % steps == 0 for steps, _ in clock.closures):
        return rows
    for steps, used in reversed(clock.closures):
        if rows % used == 0 and rows // used <= 4:
            return rows // used * steps
    if not 365 <= rows * clock.step / DAY <= 366:
        warnings.warn(
            f"period={rows} counts the steps that the time stamps always skip, such as weekends:"
            " give a duration, such as '7D' or '365D', or drop the index to count rows",
            stacklevel=5,
        )
    return rows
