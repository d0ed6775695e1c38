"""Which of a table's columns hold the time, and which only repeat it or count the rows."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from sensorsel.io._names import columns, find, plain
from sensorsel.io._read import _calendar, _numbers, _times, _zones
from sensorsel.io._read._options import Options
from sensorsel.io._read._vocabulary import (
    COUNTER,
    EXTREME,
    IDS,
    PLACES,
    ROW,
    RUNNING,
    SENSOR,
    SERIAL,
    Hint,
    hint,
    is_year,
    words,
)

# These are matched against a name's letters and digits.
_ZONE = "(utc|gmt|lst|local|[a-z]{1,2}[sd]t|cet|mez)?"
CALENDAR = {
    "year": "year|yyyy|yy|yr|jahr|annee|ano|anno|jaar",
    "month": "month|mm|mo|mon|monat|mois|mes|mese|maand",
    "day": "day|dd|dy|da|tag|jour|dia|giorno|dag",
    "hour": f"(hour|hh|hh24|hr|stunde|heure|hora|ora|uur){_ZONE}",
    "minute": "minute|mm|mn|min|mi|minuto",
    "second": "second|ss|sec",
}
DAY_OF_YEAR = re.compile(r"doy|dayofyear|yday|yearday|jday|julianday|julian|jd|ddd|daynumber|day")
OF_DAY = re.compile(
    r"(hour|hh|hr|hhmm|hhmmss|hrmn|hourminute|time|zeit|uhrzeit|stunde|heure|hora|ora|uur|he)"
    rf"(ofday|end(ing)?|begin(ning)?|start(ing)?)?{_ZONE}"
)
PERIOD = re.compile(r"(settlement|trading)?(period|interval)|halfhour|quarterhour|(time)?slot")
OF_YEAR = re.compile(
    r"year|yyyy|month|day|hour|minute|doy|dayofyear|weekday|dayofweek|mnth|mdate|yday|jday"
)
_DAYS = re.compile(r"days?(n[or]|number|index)?|doy|dayofyear|[jy]day|julianday")
_WEEK = re.compile(r"(iso|epi)?week(n[or]|number|ofyear)?|wk|kw|woche|semaine|semana")
_HAS_CLOCK = re.compile(r"(?!\d\d:\d\d:\d{4}$).*(:(?!00)|[1-9]0?:)")  # other than midnight
PERIODS_A_DAY = (24, 48, 96, 144, 288)


@dataclass(frozen=True)
class Roles:
    """Places of columns."""

    # By part: a "stamp", a count of "days", or those of CALENDAR, "doy" and "week"; then a "clock"
    # or "period"; and a "zone".
    time: dict[str, int]
    stamps: list[int]  # further columns of time stamps
    dropped: list[int]  # those too
    labels: list[int]  # may name sensors or variables, so their leading zeros matter

    @property
    def lead(self) -> int:
        return next(iter(self.time.values()), 0)


class Columns:
    """A table's names, and the first cells of each column that are not empty."""

    def __init__(
        self, names: list[str], sample: list[list[str]], options: Options, *, headed: bool = True
    ) -> None:
        self._names, self._sample, self._options, self._headed = names, sample, options, headed
        self._keys = [plain(name) for name in names]

    def roles(self) -> Roles:
        options = self._options
        places = find(options.drop, self._names if options.drop else [])
        known = {x: self._names[k] for x, k in zip(options.drop, places, strict=True) if k >= 0}
        known |= {x: x for x in options.drop if x in self._names}  # also if several have it
        dropped = [k for k, name in enumerate(self._names) if name in known.values()]
        options.dropped.update(known)
        free = [k for k in range(len(self._names)) if k not in dropped]
        stamped = [k for k in free if self._mostly(k, _times.is_stamp) or self._are_digit_stamps(k)]
        told = columns("sensor_column", options.sensor_column, self._names)
        if options.target:
            told += [int(k) for k in find(options.target, self._names) if k >= 0]
        free = [k for k in free if k not in told]
        time = self._time(free, [k for k in stamped if k not in told])
        zones = (k for k in free if self._sample[k] and all(map(_zones.is_zone, self._sample[k])))
        if time and (zone := next((k for k in zones if self._hint(k) not in IDS), None)):
            time["zone"] = zone
        free = [k for k in free if k not in time.values()]
        guessing = time and options.layout != "wide"
        lead = next(iter(time.values()), 0)
        spare = [k for k in free if k in stamped or (guessing and self._keeps_time(k, lead))]
        spare += [
            k for k in free if k - 1 in stamped and k not in spare and self._is_digit_clock(k)
        ]
        labels = [k for k in free[:200] if k not in spare and self._holds_labels(k)]
        return Roles(time, [k for k in spare if k in stamped], dropped + spare, told + labels)

    def _hint(self, k: int) -> Hint:
        return hint(self._names[k])

    def _holds_labels(self, k: int) -> bool:
        def is_word(cell: str) -> bool:
            return not (_numbers.is_quantity(cell) or _numbers.is_mark(cell, self._options))

        cells = self._sample[k]
        if self._hint(k) in (*IDS, Hint.VARIABLE):
            return all("." not in cell or not _numbers.is_number(cell) for cell in cells)
        return self._mostly(k, is_word) or self._mostly(k, re.compile(r"0\d{2,}").fullmatch)

    def _time(self, free: list[int], stamped: list[int]) -> dict[str, int]:
        keys, given = self._keys, self._options.time_column
        if given == "none":
            return {}
        found = columns("time_column", given, self._names)
        if len(found) > 1:
            return self._parts(found, stamped)
        clocks = [k for k in stamped if self._is_clock(k)]
        named = [k for k in free if _times.NAME.fullmatch(keys[k]) and self._sample[k]]
        dates = sorted(set(stamped) - set(clocks), key=lambda k: (k not in named, k))
        if not (found or dates) and (parts := self._date_parts(free, set(named) <= set(clocks))):
            if {"hour", "clock"} & parts.keys() or not {"day", "doy"} & parts.keys():
                return parts
            rest = [k for k in free if k not in parts.values()]
            return parts | self._time_of_day(rest, max(parts.values()))
        if not (found or dates) and (parts := self._counted_days(free, clocks)):
            return parts
        if not (found := found or dates or named or clocks):
            return {} if (counter := self._counter(free)) is None else {"stamp": counter}
        first = found[0]
        has_clock = any(_HAS_CLOCK.match(cell) for cell in self._sample[first])
        if first in clocks or has_clock or re.match(r"\d{10}", "".join(self._sample[first][:1])):
            return {"stamp": first}
        repeats = len(set(self._sample[first])) < len(self._sample[first])
        return {"stamp": first} | self._time_of_day([k for k in free if k != first], first, repeats)

    def _counted_days(self, free: list[int], clocks: list[int]) -> dict[str, int]:
        """With no date, a number for the day and a time of day."""
        if not self._headed:
            both = free[:2] == [0, 1] and _calendar.are_day_and_clock(*self._sample[:2])
            return {"days": 0, "clock": 1} if both and not clocks else {}
        days = (k for k in free if _DAYS.fullmatch(self._keys[k]) and self._mostly(k, str.isdigit))
        if (day := next(days, None)) is None:
            return {}
        if clocks:
            return {"days": day, "clock": clocks[0]}
        finer = self._time_of_day([k for k in free if k != day], day)
        restarts = "clock" in finer and (self._steps(finer["clock"]) < 0).any()
        return {"days": day} | finer if restarts and self._count_on(day) else {}

    def _is_clock(self, k: int) -> bool:
        """Also 18.00.00, which could be a date but for its name or its zeros."""
        cells = self._sample[k]
        dotted = cells and all(map(_times.DOTTED.fullmatch, cells))
        seconds = dotted and all(re.search(r"\.\d\d\.00$", cell) for cell in cells)
        named = dotted and OF_DAY.fullmatch(self._keys[k]) and self._has_date_before(k)
        return bool(seconds or named) or self._mostly(k, _times.is_clock)

    def _has_date_before(self, k: int) -> bool:
        return k > 0 and self._mostly(k - 1, _times.is_stamp)

    def _time_of_day(self, free: list[int], date: int, repeats: bool = True) -> dict[str, int]:
        """The columns that go with a `date`. Those that may be readings do only if it `repeats`."""
        keys, digits = self._keys, re.compile(r"\d+(\.\d+)?( ?UTC)?").fullmatch
        clocks = [k for k in free if self._is_clock(k)]
        if clocks := [k for k in clocks if k == date + 1 or not EXTREME.search(self._names[k])]:
            return {"clock": clocks[0]}
        for k in free:
            counted = self._mostly(k, str.isdigit) or (repeats and self._mostly(k, digits))
            if OF_DAY.fullmatch(keys[k]) and counted and (repeats or keys[k] != "he"):
                parts = {"clock": k}
                for unit, finer in zip(
                    ("minute", "second"), free[free.index(k) + 1 :], strict=False
                ):
                    if not (re.fullmatch(CALENDAR[unit], keys[finer]) and self._fits(finer, unit)):
                        break
                    parts[unit] = finer
                return parts
        periods = [k for k in free if PERIOD.fullmatch(keys[k]) and self._counts_from(k, 1)]
        if periods and repeats:
            return {"period": periods[0]}
        return {"clock": date + 1} if date + 1 in free and self._is_digit_clock(date + 1) else {}

    def _is_digit_clock(self, k: int) -> bool:
        """Whether it has the hours and minutes, in digits, for the dates just before it."""
        return self._hint(k) not in IDS and _calendar.is_clock_beside(*self._sample[k - 1 : k + 1])

    def _parts(self, places: list[int], stamped: list[int]) -> dict[str, int]:
        """Several columns that were named as the time, from the largest unit down."""
        if places[0] in stamped or _times.NAME.fullmatch(self._keys[places[0]]):
            cells = self._sample[places[1]]
            slots = self._counts_from(places[1], 1) and max(map(int, cells)) > 24
            units = ["stamp", "period" if slots else "clock", "minute", "second"]
        elif DAY_OF_YEAR.fullmatch(self._keys[places[1]]) or not self._fits(places[1], "month"):
            units = ["year", "doy", "clock", "minute", "second"]
        else:
            units = ["year", "month", "day", "clock", "minute", "second"]
        if len(places) > len(units):
            raise ValueError(
                f"time_column= names {len(places)} columns, but a time has fewer parts"
            )
        return dict(zip(units, places, strict=False))

    def _date_parts(self, free: list[int], guess: bool) -> dict[str, int]:
        """Year, month and so on: by their names, or with `guess` by their cells."""
        parts = self._named_parts(free, list(CALENDAR))
        days = [k for k in free if "year" in parts and DAY_OF_YEAR.fullmatch(self._keys[k])]
        if days and "day" not in parts:
            return {"year": parts["year"], "doy": days[0]}
        if len(parts) > 1:
            return parts
        weeks = [k for k in free if parts and _WEEK.fullmatch(self._keys[k])]
        if weeks and self._fits(weeks[0], "week"):
            return parts | {"week": weeks[0]}
        yearless = self._named_parts(free, list(CALENDAR)[1:]) if guess and not parts else {}
        if "day" not in yearless or not all(self._fits(k, unit) for unit, k in yearless.items()):
            yearless = {}
        found = (
            _calendar.parts_of_date(self._sample, k, short_years=not self._headed and k < 2)
            for k in (free[:6] if guess else ())
        )
        return next(filter(None, found), yearless)

    def _named_parts(self, free: list[int], units: list[str]) -> dict[str, int]:
        parts: dict[str, int] = {}
        for unit in units:
            fits = (k for k in free if re.fullmatch(CALENDAR[unit], self._keys[k]))
            place = next((k for k in fits if k not in parts.values()), None)
            if place is None or (unit in ("minute", "second") and not self._fits(place, unit)):
                break
            parts[unit] = place
        return parts

    def _fits(self, k: int, unit: str) -> bool:
        return _calendar.fits([cell for cell in self._sample[k] if cell != self._names[k]], unit)

    def _counts_from(self, k: int, first: int) -> bool:
        if not all(re.fullmatch("[0-9]{1,3}", cell) for cell in self._sample[k]):
            return False
        seen = sorted(set(map(int, self._sample[k])))
        return len(seen) > 1 and seen == list(range(first, first + len(seen)))

    def _counter(self, free: list[int]) -> int | None:
        """With no stamps, the column of numbers that stands for the time, if any."""
        if len(self._keys) < 2:
            return None
        first = free[:1] == [0]
        if first and (self._counts_rows(0) or self._ticks(0) or self._runs(0)):
            if self._keys[0]:
                self._options.note(
                    f"{repr(self._names[0]) if self._headed else 'the first column'} numbers the"
                    " rows; if it is a sensor, give time_column='none'"
                )
            return 0
        for k in free[:4]:
            if re.fullmatch("t|step|year|(?!id|n[or]).*", self._keys[k]) and self._is_shared(k):
                return k
        if free[:2] == [0, 1] and len(free) > 2 and (self._cross(0, 1) or self._cross(1, 0)):
            one, other = (self._names[k] for k in sorted((0, 1), key=self._variety))
            raise ValueError(
                f"the columns {one!r} and {other!r} number its rows in two ways, as in a long"
                f" table: give time_column={other!r} or time_column={one!r}"
            )
        if not self._headed:
            self._refuse_hidden_dates(free[:4])
        if first and (self._only_rises(0) or self._steps_evenly(0)):
            self._options.note(
                f"{self._names[0]!r} only rises, but is taken as a sensor; if it is the time, give"
                " time_column="
            )
        return None

    def _variety(self, k: int) -> int:
        return len(set(self._sample[k]))

    def _refuse_hidden_dates(self, places: list[int]) -> None:
        """Stops at years, alone or within ids, whose other columns nothing explains."""
        for k in (k for k in places if self._variety(k) > 2):
            cells = self._sample[k]
            packed = all(re.fullmatch(r"[A-Z]\w{4,}(19|20)\d\d[01]\d[A-Z]\S*", x) for x in cells)
            if packed or (all(map(is_year, cells)) and self._count_on(k)):
                raise ValueError(
                    f"column {k + 1} holds years, but no header says what the others hold: add one,"
                    " with a name for each part of the date"
                )

    def _count_on(self, k: int) -> bool:
        """Whether they go up one at a time, and down only to start again."""
        steps = self._steps(k)
        return bool(len(steps) and np.isin(steps, (0, 1)).mean() > 0.7 and -1 not in steps)

    def _cross(self, outer: int, inner: int) -> bool:
        """Whether the inner column counts, and starts again just where the outer changes."""
        slow, fast = self._steps(outer), self._steps(inner)
        if len(slow) != len(fast) or len(slow) < 12 or not 0 < np.mean(slow != 0) < 0.4:
            return False
        return bool((fast[slow == 0] == 1).all() and (fast[slow != 0] < 0).all())

    def _is_shared(self, k: int) -> bool:
        """Whether it is a long table's time: named so, beside ids, and rising within each."""
        key, steps = self._keys[k], self._steps(k)
        if not (key and (ROW.fullmatch(key) or COUNTER.fullmatch(key)) and len(steps) > 2):
            return False
        beside = [j for j in range(min(len(self._keys), 20)) if j != k]
        if not any(self._hint(j) in IDS + PLACES or self._holds_labels(j) for j in beside):
            return False
        rises = steps[steps > 0]
        even = not len(rises) or rises.max() < 1.01 * rises.min()
        in_order = not (steps < 0).any() or ((steps < 0).mean() < 0.25 and steps.all())
        return bool(even and in_order and (len(rises) or len(steps) > 100))

    def _mostly(self, k: int, test: Callable[[str], object]) -> bool:
        return 2 * sum(bool(test(cell)) for cell in self._sample[k][:9]) > len(self._sample[k][:9])

    def _are_digit_stamps(self, k: int) -> bool:
        """Such as 2014013112, or seconds since 1970 under a name that fits."""
        cells, key = self._sample[k][:50], self._keys[k]
        monthly = re.fullmatch("(year)?month|yyyymm|aaaamm|date|period", key) and cells
        if (monthly or (k == 0 and self._only_rises(k))) and len(cells[0]) == 6:  # such as 201401
            return _times.compact(pd.Series(cells)) is not None
        if cells and len(cells[0]) == 7 and re.fullmatch("y+(ddd|doy|jjj)|yeardoy", key):
            return _times.compact(pd.Series(cells)) is not None
        if not cells or not re.fullmatch(r"[12]\d{7,12}(\.\d*)?|[12]\d{13}", cells[0]):
            return False
        if SENSOR.fullmatch(key) or self._hint(k) in IDS:
            return False
        timely, varies = re.search("^ts?$|time|epoch|unix|posix|dat|yymm", key), len(set(cells)) > 1
        if (timely or varies or not self._headed) and _times.compact(pd.Series(cells)) is not None:
            return True
        epoch = k == 0 and not self._headed and re.match(r"1\d{9}(\d{3})?\b", cells[0])
        in_order = sum(a > b for a, b in pairwise(cells)) < len(cells) / 5
        return bool(timely or epoch) and varies and in_order

    def _only_rises(self, k: int) -> bool:
        cells = self._sample[k]
        whole = len(cells) > 5 and all(re.fullmatch("[0-9]{1,18}", cell) for cell in cells)
        return whole and all(int(a) < int(b) for a, b in pairwise(cells))

    def _steps(self, k: int) -> Any:
        """From each cell to the next; none unless all are numbers."""
        numbers = [
            _numbers.to_number(c.replace(",", "."), ".", self._options) for c in self._sample[k]
        ]
        with np.errstate(invalid="ignore", over="ignore"):
            return np.diff(np.array([] if None in numbers else numbers, float))

    def _steps_evenly(self, k: int) -> bool:
        steps = self._steps(k)
        return len(steps) > 8 and bool(0 < steps.max() < 1.02 * steps.min())

    def _ticks(self, k: int) -> bool:
        """Whether it alone steps evenly: from the start of a run, or for too long to be chance."""
        others = range(k + 1, len(self._keys))[:20]
        if not self._steps_evenly(k) or any(map(self._steps_evenly, others)):
            return False
        first = _numbers.to_number(self._sample[k][0].replace(",", "."), ".", self._options) or 0
        steps = self._steps(k)
        return bool(0 <= first <= 1.02 * steps[0] or first > 1e9 or len(steps) > 20)

    def _runs(self, k: int) -> bool:
        """Whether it rises in every row, and is called a time or is a run's from its start."""
        named = "time" in words(self._names[k])
        if not (named or not self._headed) or len(steps := self._steps(k)) < 9 or steps.min() <= 0:
            return False
        if named or all(map(is_year, self._sample[k])):
            return True
        others = (self._steps(j) for j in range(k + 1, len(self._keys))[:20])
        alone = not any(len(x) and x.min() >= 0 < x.max() for x in others)
        early = re.fullmatch(r"0(\.\d*)?|[\d.]+[eE]-\d+|0\.0*[eE]\+0+", self._sample[k][0])
        return bool(early and alone and len(steps) > 20 and (steps % 1).any())

    def _counts_rows(self, k: int) -> bool:
        """By its name, or because it counts from 0 or 1."""
        steps, key, cells = self._steps(k), self._keys[k], self._sample[k]
        if not len(steps) and not (len(cells) == 1 and _numbers.is_number(cells[0])):
            return False
        counts = (
            len(steps) > 5 and re.fullmatch(r"0*[01]([.,]0*)?", cells[0]) and (steps == 1).all()
        )
        rises = len(steps) > 1 and (steps > 0).all() and steps.max() < 2 * steps.min()
        return bool(
            (k == 0 and (ROW.fullmatch(key) or counts))
            or (rises and COUNTER.fullmatch(key) and not re.search(r"\d", key))
        )

    def _keeps_time(self, k: int, lead: int) -> bool:
        """Whether a column beside the time stamps only counts rows or repeats their parts."""
        key = self._keys[k]
        if OF_YEAR.fullmatch(key) or key in ("time", "hhmm", "hourofday"):
            return self._mostly(k, str.isdigit)
        if (ROW.fullmatch(key) or (key != "t" and COUNTER.fullmatch(key))) and self._counts_rows(k):
            return True
        if SERIAL.fullmatch(key) or RUNNING.fullmatch(key):  # it may skip, or start again
            steps = self._steps(k)
            if len(steps) > 20 and np.mean(steps == 1) > 0.9:
                return True
        if {"time", "uptime"} & {*words(self._names[k])} and self._steps_evenly(k):
            return True
        if k < lead or (k < 20 and not self._headed):
            steps = self._steps(k)
            return len(steps) > 8 and bool((steps == 1).all())
        return False
