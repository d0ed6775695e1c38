"""Which of a table's columns hold the time, which the sensors' names, and which neither."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from sensorsel.io._names import column, plain
from sensorsel.io._read import _numbers, _times
from sensorsel.io._read._options import Options

# These are matched against a name's letters and digits.
ROW = re.compile(r"|index|step|row|sample|snapshot|unnamed0|year|yyyy|jahr|annee")
COUNTER = re.compile(
    r"t|ts|(time|elapsed|sec(ond)?|minute|hour|day|week|month|iter(ation)?|frame|id|no|nr|rec(ord)?"
    r"|seq(uence)?|scan)s?(n[or]|num(ber)?|id|index|time|step|stamp|elapsed)?"
    r"(s|ms|secs?|seconds|min|minutes|h|hours|d|days|since.*)?"
)
SENSOR = re.compile(
    r"(sensor|station|site|node|location|device|detector|channel|stn)s?(id|name|no|number|code)?"
    r"|id|name|numersta|variable"
)
CALENDAR = {
    "year": "year|yyyy|yy|yr",
    "month": "month|mm|mo",
    "day": "day|dd|dy",
    "hour": "hour|hh|hr",
    "minute": "minute|mm|mn",
    "second": "second|ss",
}
OF_DAY = re.compile(r"hour|hh|hr|hhmm|time|zeit|uhrzeit|stunde|heure|hora")
OF_YEAR = re.compile(r"year|yyyy|month|day|hour|minute|doy|dayofyear|weekday|dayofweek")


@dataclass(frozen=True)
class Roles:
    """Places of columns."""

    time: list[int]  # one; or a date and a time of day; or year, month, day and so on
    calendar: bool  # whether it is the last
    sensor: int | None
    dropped: list[int]


class Columns:
    """A table's names, and the first cells of each column that are not empty."""

    def __init__(self, names: list[str], sample: list[list[str]], options: Options) -> None:
        self._names, self._sample, self._options = names, sample, options
        self._keys = [plain(name) for name in names]

    def roles(self) -> Roles:
        options = self._options
        dropped = [column("drop", name, self._names) for name in options.drop]
        free = [k for k in range(len(self._names)) if k not in dropped]
        stamped = [k for k in free if self._mostly(k, _times.is_stamp) or self._are_digit_stamps(k)]
        time, calendar = self._time(free, stamped)
        free = [k for k in free if k not in time]
        sensor = self._sensor([k for k in free if k not in stamped], bool(time))
        guessing = time and options.layout != "wide"
        spare = [k for k in free if k in stamped or (guessing and self._keeps_time(k))]
        return Roles(time, calendar, sensor, dropped + [k for k in spare if k != sensor])

    def _time(self, free: list[int], stamped: list[int]) -> tuple[list[int], bool]:
        keys, given = self._keys, self._options.time_column
        clocks = [k for k in stamped if self._mostly(k, _times.is_clock)]
        named = [k for k in free if _times.NAME.fullmatch(keys[k]) and self._sample[k]]
        dates = sorted(set(stamped) - set(clocks), key=lambda k: (k not in named, k))
        calendar = self._calendar(free)
        if given == "none":
            return [], False
        if given is None and len(calendar) > 1 and not dates:
            return calendar, True
        found = [column("time_column", given, self._names)] if given else dates or named or clocks
        if not found:
            counted = len(keys) > 1 and free[:1] == [0] and self._counts_rows(0)
            if counted and keys[0]:
                self._options.note(
                    f"{self._names[0]!r} numbers the rows; if it is a sensor, give"
                    " time_column='none'"
                )
            elif not counted and free[:1] == [0] and self._only_rises(0):
                self._options.note(
                    f"{self._names[0]!r} only rises, but is taken as a sensor; if it is the time,"
                    " give time_column="
                )
            return [0] if counted else [], False
        first = found[0]
        has_clock = any(re.search(r":(?!00)|[1-9]0?:", cell) for cell in self._sample[first])
        if first in clocks or has_clock or re.match(r"\d{10}", "".join(self._sample[first][:1])):
            return [first], False
        hours = [
            k
            for k in free
            if k != first and OF_DAY.fullmatch(keys[k]) and self._mostly(k, str.isdigit)
        ]
        return [first, *(clocks or hours)[:1]], False

    def _calendar(self, free: list[int]) -> list[int]:
        places: list[int] = []
        for pattern in CALENDAR.values():
            fits = (k for k in free if k not in places and re.fullmatch(pattern, self._keys[k]))
            if (place := next(fits, None)) is None:
                break
            places.append(place)
        return places

    def _sensor(self, free: list[int], timed: bool) -> int | None:
        options = self._options
        if options.sensor_column is not None:
            return column("sensor_column", options.sensor_column, self._names)

        def is_word(cell: str) -> bool:
            return not (_numbers.is_number(cell) or _numbers.is_mark(cell, options))

        named = [k for k in free if SENSOR.fullmatch(self._keys[k])]
        ids = [k for k in named if all(is_word(c) or "." not in c for c in self._sample[k])]
        found = ids or [k for k in free if self._mostly(k, is_word)]
        if options.layout == "long" and not found:
            raise ValueError("layout='long' needs a column of sensor names: give sensor_column=")
        return (
            found[0] if found and options.layout != "wide" and (timed or options.layout) else None
        )

    def _mostly(self, k: int, test: Callable[[str], object]) -> bool:
        return 2 * sum(bool(test(cell)) for cell in self._sample[k][:9]) > len(self._sample[k][:9])

    def _are_digit_stamps(self, k: int) -> bool:
        """Such as 2014013112, or seconds since 1970 under a name that fits."""
        cells = self._sample[k][:50]
        if k == 0 and self._only_rises(k) and len(cells[0]) == 6:  # such as 201401
            return _times.compact(pd.Series(cells)) is not None
        if len(set(cells)) < 2 or not re.fullmatch(r"[12]\d{7,12}(\.\d*)?|[12]\d{13}", cells[0]):
            return False
        if SENSOR.fullmatch(self._keys[k]) or cells != sorted(cells):
            return False
        timely = re.search("^ts?$|time|epoch|dat", self._keys[k])
        return bool(timely) or _times.compact(pd.Series(cells)) is not None

    def _only_rises(self, k: int) -> bool:
        cells = self._sample[k]
        whole = len(cells) > 5 and all(re.fullmatch("[0-9]{1,18}", cell) for cell in cells)
        return whole and all(int(a) < int(b) for a, b in pairwise(cells))

    def _counts_rows(self, k: int) -> bool:
        """By its name, or because it counts from 0 or 1."""
        numbers = [
            _numbers.to_number(c.replace(",", "."), ".", self._options) for c in self._sample[k]
        ]
        if not numbers or None in numbers:
            return False
        with np.errstate(invalid="ignore", over="ignore"):
            steps = np.diff(np.array(numbers, float))
        counts = k == 0 and len(steps) > 5 and numbers[0] in (0, 1) and (steps == 1).all()
        rises = len(steps) > 1 and (steps > 0).all() and steps.max() < 2 * steps.min()
        key = self._keys[k]
        return bool(
            (k == 0 and ROW.fullmatch(key))
            or counts
            or (rises and COUNTER.fullmatch(key) and not re.search(r"\d", key))
        )

    def _keeps_time(self, k: int) -> bool:
        """Whether a column beside the time stamps only counts rows or repeats their parts."""
        key = self._keys[k]
        if OF_YEAR.fullmatch(key):
            return self._mostly(k, str.isdigit)
        named = ROW.fullmatch(key) or (key != "t" and COUNTER.fullmatch(key))
        return bool(named) and self._counts_rows(k)


def time_index(frame: Any, names: list[str], roles: Roles, decimal: str, options: Options) -> Any:
    if not roles.time:
        return None
    name, cells = names[roles.time[0]], frame[roles.time]
    if roles.calendar:
        parts = {
            unit: pd.to_numeric(frame[k], errors="coerce")
            for unit, k in zip(CALENDAR, roles.time, strict=False)
        }
        index, name = _times.from_calendar(pd.DataFrame({"day": 1} | parts)), "time"
    else:
        index = _one_column(cells.iloc[:, 0], name, decimal, options)
        if len(roles.time) > 1 and index.dtype.kind == "M":
            index = index + _times.clocks(_as_text(cells.iloc[:, 1]))
        elif len(roles.time) > 1:
            raise ValueError(
                f"{name!r} and {names[roles.time[1]]!r} both look like the time: give drop="
            )
    if (bad := index.isna() | (np.isinf(index) if index.dtype.kind == "f" else False)).any():
        at = int(bad.argmax())
        raise ValueError(
            f"line {frame.index[at]} has {' '.join(cells.iloc[at].dropna().astype(str))[:60]!r} as"
            " its time: correct it, or give date_order= or time_column="
        )
    return index.rename(name or "time")


def _as_text(cells: Any) -> Any:
    return cells.astype(object).fillna("").astype(str).str.strip()


def _one_column(given: Any, name: str, decimal: str, options: Options) -> Any:
    if isinstance(given.dtype, pd.PeriodDtype):
        given = given.dt.to_timestamp()
    if given.dtype.kind in "Mm":
        return pd.Index(given)
    cells = _as_text(given)
    if not _numbers.is_number(cells.iloc[0]) or _times.is_stamp(cells.iloc[0]):
        return _times.parse(cells, options)
    if (index := _times.compact(cells)) is not None:
        return index
    if OF_DAY.fullmatch(plain(name)) and cells.str.fullmatch(r"([01]\d|2[0-3])[0-5]\d").all():
        return _times.clocks(cells)
    index = pd.Index(pd.to_numeric(cells.str.replace(decimal, "."), errors="coerce").to_numpy())
    index = index.astype(float) if index.dtype.kind not in "if" else index
    if ((index > 20_000) & (index < 80_000)).all():
        if re.match("date|datum|fecha", plain(name)):
            options.note(f"the numbers under {name!r} are taken as a spreadsheet's dates")
            return pd.to_datetime(index, unit="D", origin="1899-12-30").round("s")
        options.note(f"{name!r} stays numbers; if they are a spreadsheet's dates, name it 'date'")
    return index
