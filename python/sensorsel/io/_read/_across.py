"""Tables whose time runs across the columns, rewritten so that it runs down the rows."""

import calendar
import csv
import io
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from sensorsel.io._files import require_size
from sensorsel.io._names import find, plain
from sensorsel.io._read import _numbers, _text, _times
from sensorsel.io._read._body import Row
from sensorsel.io._read._options import Options
from sensorsel.io._read._roles import CALENDAR
from sensorsel.io._read._vocabulary import IDS, PLACES, VARIABLES, Hint, hint, is_year

_HOUR = re.compile(r"(?i)(?:h|hr|he|hour|hora|heure|stunde)[ _]?(\d\d?)(?: ?/.*)?|(\d\d?) ?h")
_DAY = re.compile(r"(?i)(?:d|day|dia|tag|jour|value)?[ _]?(\d\d?)")
_MONTHS = [str(k) for k in range(1, 13)]
_NUMBERED = re.compile(r"(\D*?)(\d+(?:\.\d+)?(?:[eE][-+]?\d+)?)(?: ?s)?")  # such as t12
_OF_TIME = re.compile(r"(?i)(?:.*\W)?(?:t|time|step|day|week|month|hour|frame|snapshot)[ _=]*")
_YEAR = re.compile(r"(?:[XY]|yr?)?((?:1[89]|20)\d\d)", re.I)
_DATE = re.compile(r"X?((?:19|20)\d\d)[._]?([01]\d)[._]?([0-3]\d)")


def downwards(text: _text.Text, options: Options) -> tuple[bytes, Options] | None:
    """The table to read in place of this one, and how; None if its time runs down already."""
    if not (text.header or text.sample):
        raise ValueError("it has no rows of readings")
    if options.layout == "months":
        options.record(layout="months")
        named = replace(options, header_line=1, layout=None, delimiter=text.delimiter)
        return _with_months_named(text, options), named
    if options.layout is None and options.time_column is None:
        _refuse_row_per_year(text, options)
    header = text.header or text.sample[0]
    body = text.sample if text.header else text.sample[1:]
    if options.layout in ("wide", "long") or not (body or options.layout):
        return None
    first = body[0] if body else []
    times, name = _times_across(header, first)
    lead = min(times, default=0)
    plain_text = replace(options, header_line=None, delimiter=text.delimiter)
    if not times and options.layout is None:
        _refuse_long_rows(text, options)
        _refuse_row_per_sensor(header, body, options)
        return None
    options.record(layout="transposed")
    if not times:
        lead = _count_labels(header, body) if text.header else 1
        times = _numbered(header, lead)[1] or {k: header[k] for k in range(lead, len(header))}
    if (lead <= 1 and name == "time" and len(times) >= len(header) - 1) or not text.header:
        options.note("each row is a sensor")
        turned = _transposed(text, times)
        return turned, replace(plain_text, layout="wide", header_line=1 if text.header else None)
    options.note(f"the columns from {header[lead]!r} on are times")
    names = [x or "name" for x in header[:lead]]
    rows = (row for _, row in _text.body_rows(text) if any(row))
    require_size(len(text.body) * (2 + lead), 10)
    melted = (
        [*row[:lead], time, *row[k : k + 1]]
        for row in rows
        for k, time in _of_row(times, name, header, row)
    )
    value = "the value" if "value" in map(plain, names) else "value"
    layout = "long" if name == "time" else None
    data = _written([[*names, name, value]], text) + _written(melted, text)
    return data, replace(plain_text, layout=layout, header_line=1, value_column=value)


def _year_before_months(text: _text.Text) -> int | None:
    """The column of years, if twelve follow it; or thirteen, the last being for the whole year."""
    rows = [row for row in text.sample if len(row) > 12]
    places = (k for k in range(4) if rows and all(is_year(row[k]) for row in rows))
    return next((k for k in places if text.width - k in (13, 14)), None)


def _refuse_row_per_year(text: _text.Text, options: Options) -> None:
    """Stops where twelve columns, unnamed or numbered, could be the months or as many sensors."""
    if (year := _year_before_months(text)) is None:
        return
    steps = [int(b) - int(a) for a, b in pairwise(x[year] for x in text.sample if len(x) > 12)]
    names = [name.lstrip("0") for name in text.header[year + 1 :]] if text.header else _MONTHS
    if 2 * steps.count(1) <= len(steps) or names[:12] != _MONTHS:
        return
    rows = [row[year + 1 : year + 13] for row in text.sample if len(row) > year + 12]
    if min(steps) > 0 and _are_series(rows, options):
        options.note("each column is taken as a sensor; if they are months, give layout='months'")
        return
    sensors = f", or time_column={(text.header[year] if text.header else str(year))!r}"
    raise ValueError(
        "it has a row for each year: give layout='months' if the 12 numbers after the year are"
        " its months" + (f"{sensors} if each is a sensor" if min(steps) > 0 else "")
    )


@np.errstate(over="ignore", invalid="ignore")
def _are_series(rows: list[Row], options: Options) -> bool:
    """Whether twelve columns each keep to a course of their own, and follow no seasons."""
    cells = [[_numbers.to_number(x.replace(",", "."), ".", options) for x in row] for row in rows]
    table = pd.DataFrame(cells, dtype=float)
    table = table.where(np.isfinite(table))
    down, across = (table.diff(axis=axis).abs().median().median() for axis in (0, 1))
    power = np.abs(np.fft.rfft(table.median())[1:]) ** 2
    seasonal = power[:2].sum() > 0.85 * power.sum()
    return bool(len(rows) > 3 and down < 0.5 * across and not seasonal)


def _with_months_named(text: _text.Text, options: Options) -> bytes:
    if (year := _year_before_months(text)) is None:
        raise ValueError("layout='months', but its rows do not end in a year and 12 numbers")
    rows = [row for _, row in _text.body_rows(text) if any(row)]
    last = max(k for k, row in enumerate(rows) if is_year("".join(row[year : year + 1]).strip()))
    if below := [" ".join(row) for row in rows[last + 1 :]]:
        options.note(f"skipped {len(below)} lines below the table, from {below[0][:60]!r}")
    names = text.header[:year] if text.header else [f"id {k + 1}" for k in range(year)]
    header = [*names, "year", *_times.MONTH_NAMES]
    return _written([header, *(row[: year + 13] for row in rows[: last + 1])], text)


def _of_row(times: dict[int, str], name: str, header: Row, row: Row) -> list[tuple[int, str]]:
    """The times that a row has: a short month lacks the last days."""
    if name != "day":
        return list(times.items())
    year, month = ("".join(row[_place(header, unit) :][:1]).strip() for unit in ("year", "month"))
    known = re.fullmatch(r"[0-9]{1,4} (0?[1-9]|1[0-2])", f"{year} {month}")
    return list(times.items())[: calendar.monthrange(int(year), int(month))[1] if known else 31]


def _place(header: Row, unit: str) -> int:
    fits = (k for k, x in enumerate(header[:12]) if re.fullmatch(CALENDAR[unit], plain(x)))
    return next(fits, -1)


def _numbered(header: Row, lead: int) -> tuple[str, dict[int, str]]:
    """The word and the numbers of the names from `lead` on, if they share it and those rise."""
    found = [_NUMBERED.fullmatch(name) for name in header[lead:]]
    parts = [x for x in found if x]
    if len(parts) < max(3, len(found)) or len({x[1] for x in parts}) > 1:
        return "", {}
    rising = all(float(a[2]) < float(b[2]) for a, b in pairwise(parts))
    return (parts[0][1], dict(enumerate((x[2] for x in parts), lead))) if rising else ("", {})


def _times_across(header: Row, first: Row) -> tuple[dict[int, str], str]:
    """The columns that are times or parts of a time, as its cells; and a name for that column."""
    if len(header) < 3:
        return {}, "time"
    keys, width = [plain(name) for name in header[:12]], len(header)
    dated = any(map(_times.is_stamp, first[:12]))
    dated = dated or any(re.fullmatch(f"{CALENDAR['day']}|{_times.NAME.pattern}", x) for x in keys)
    lead = next((k for k, name in enumerate(header[:30]) if _times.is_stamp(name)), width)
    if lead and width - lead > 1 and all(map(_times.is_stamp, header[lead:200])):
        times = dict(list(enumerate(header))[lead:])
        if not any(map(_times.is_stamp, first[:1])) and not (dated and _times.is_clock(header[-1])):
            return times, "time"
        return (times, "hour") if _times.is_clock(header[-1]) else ({}, "time")
    if not dated and width > 12 and (lead := _count_labels(header, [first])):
        word, times = _numbered(header, lead)
        labelled = hint(header[0]) in IDS + PLACES or not _numbers.is_number("".join(first[:1]))
        if times and labelled and _OF_TIME.fullmatch(word) and _place(header, "year") < 0:
            return times, "time"
    if width > 200 and not (_YEAR.fullmatch(header[-1]) or _DATE.fullmatch(header[-1])):
        return {}, "time"
    hours = {k: x[1] or x[2] for k, name in enumerate(header) if (x := _HOUR.fullmatch(name))}
    if dated and len(hours) == 24:
        return hours, "hour"
    counted = {k: name for k, name in enumerate(header) if re.fullmatch(r"[0-9]{1,2}", name)}
    if dated and [*map(int, counted.values())] in ([*range(24)], [*range(1, 25)]):
        beside = any(hint(name) in IDS + VARIABLES for name in header[: min(counted)])
        if beside or "00" in counted.values():  # or else they may number 24 sensors
            return counted, "hour"
    days = {k: x[1] for k, name in enumerate(header) if (x := _DAY.fullmatch(name))}
    monthly = min(_place(header, "year"), _place(header, "month")) >= 0
    if monthly and not dated and [*map(int, days.values())] == [*range(1, 32)]:
        return days, "day"
    months = {k: name for k, name in enumerate(header) if _times.MONTH.fullmatch(name)}
    if len(months) == 12 and any(re.fullmatch(CALENDAR["year"], key) for key in keys):
        return months, "month"
    words = [cell for cell in first[:1] if not _numbers.is_number(cell)]
    if not dated and (words or hint(header[0]) in IDS):
        for pattern in (_DATE, _YEAR):
            found = {k: x for k, name in enumerate(header) if (x := pattern.fullmatch(name))}
            cells = ["-".join(x.groups()) for x in found.values()]
            if len(found) > 2 and 0 not in found and cells == sorted(set(cells)):
                return dict(zip(found, cells, strict=True)), "time"
    return {}, "time"


def _count_labels(header: Row, body: list[Row]) -> int:
    """How many columns come before the readings, in a table that has a row per sensor."""
    for k, name in enumerate(header[1:30], 1):
        cells = [cell for row in body[:9] for cell in row[k : k + 1]]
        wordy = any(re.match("[A-Za-z]{4}|[A-Z]{2}$", x) and x != "NA" for x in cells)
        if not wordy and hint(name) is Hint.NONE:
            return k
    return 1


def _refuse_long_rows(text: _text.Text, options: Options) -> None:
    """Stops at a few long rows that each begin with a name, under no header or under d1, d2."""
    names, header = [row[0] for row in text.sample], text.header
    if options.time_column or not 1 < len(names) == len(set(names)) < text.width / 4:
        return
    if not all(re.match(r"[^\W\d]", x) and not _times.is_stamp(x) for x in names):
        return
    if any(map(_times.is_stamp, text.sample[0][:30])) or _numbers.is_mark(names[0], options):
        return
    if not header or plain(_numbered(header, _count_labels(header, text.sample))[0]) == "d":
        raise ValueError(
            f"it has {len(names)} long rows, each with its own name, and no column has times: give"
            " layout='transposed' if each row is a sensor, or layout='wide' if each column is"
        )


def _refuse_row_per_sensor(header: Row, body: list[Row], options: Options) -> None:
    """Stops if each row has a sensor's name, and nothing shows which way the time runs."""
    ids = [row[0] for row in body]
    if options.time_column or options.sensor_column or len(header) < 4:
        return
    placed = all(hint(name) in PLACES for name in header[:2]) and len(body) > 1
    distinct = len({tuple(row[:2]) for row in body}) == len(body)
    if placed and distinct and _numbered(header, _count_labels(header, body))[1]:
        raise ValueError(
            "each row has its own position, and no column has times: give layout='transposed' if"
            " each row is a sensor"
        )
    if len(set(ids)) < len(ids):
        return
    if hint(header[0]) not in (Hint.SENSOR, Hint.NUMBERED) or len(ids) < 2:
        return
    if any(map(_times.is_stamp, body[0][:30])) or find(header[:1], options.drop)[0] >= 0:
        return
    timely = f"{_times.NAME.pattern}|{CALENDAR['year']}|t|step"
    if plain(header[0]) in ("id", "name") and not any(hint(x) is Hint.PLACE for x in header[:9]):
        return
    if not any(re.fullmatch(timely, plain(name)) for name in header[:30]):
        raise ValueError(
            f"each row has its own {header[0]!r}, and no column has times: give"
            " layout='transposed' if each row is a sensor"
        )


def _transposed(text: _text.Text, times: dict[int, str]) -> bytes:
    rows = [row for _, row in _text.body_rows(text) if any(row)]
    if text.header is not None:
        rows.insert(0, ["time", *(times.get(k, "") for k in range(1, len(text.header)))])
    width = max(map(len, rows))
    require_size(8 * width * len(rows), 10)
    return _written(zip(*(row + [""] * (width - len(row)) for row in rows), strict=True), text)


def _written(rows: Iterable[Sequence[str]], text: _text.Text) -> bytes:
    csv.writer(out := io.StringIO(), delimiter=text.delimiter, lineterminator="\n").writerows(rows)
    return out.getvalue().encode()
