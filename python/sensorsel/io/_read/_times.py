"""Cells as time stamps."""

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from sensorsel.io._read._options import CHOICES, Options

_CLOCK = r"\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?(?:\s*[ap]\.?m\.?)?"
_NUMERIC = r"(\d{1,4})([./-])\s?(\d{1,2})[./-]\s?(\d{1,4})\.?"
_MONTH = (
    r"(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    r"|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)\.?"
)
_DAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_DAY_OF_MONTH = r"(?:\d{1,2}(?:st|nd|rd|th|\.)?[ -]?)?"
_WORDED = rf"{_DAY}(?:{_DAY_OF_MONTH}{_MONTH}[ -]?'?(?:\d\d|\d\w*,? \d)|\d{{4}}[ -]{_MONTH}).*"
_STAMP = re.compile(
    rf"{_NUMERIC}(?:[T, _]+\d.*)?|{_CLOCK}|\d{{4}}[-/][01]\d|\d{{8}}[T ]\d.*|{_WORDED}", re.I
)
NAME = re.compile(
    r"(date|time|datetime|timestamp|datum|zeit|fecha|epoch|unixtime)(utc|gmt|local|s|ms|h)?"
)
COMPACT = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}


def is_stamp(cell: str) -> bool:
    text = cell.strip()
    grouped = re.fullmatch(r"\d{1,3}(\.\d{3})+", text)
    return len(text) < 80 and not grouped and bool(_STAMP.fullmatch(text))


def is_clock(cell: str) -> bool:
    return bool(re.fullmatch(_CLOCK, cell.strip(), re.I))


def compact(cells: Any) -> Any:
    """Digits such as 20140131120000 as stamps, or None."""
    form = COMPACT.get(len(cells.iloc[0]))
    if form and cells.str.fullmatch(rf"(?:19|20)\d{{{len(cells.iloc[0]) - 2}}}").all():
        stamps = pd.to_datetime(cells, format=form, errors="coerce")
        return None if stamps.hasnans else pd.DatetimeIndex(stamps)
    return None


def parse(cells: Any, options: Options) -> Any:
    """A Series of text as a DatetimeIndex, or times of day as a TimedeltaIndex. The rest is NaT."""
    first = next((cell for cell in cells.iloc[:50] if is_stamp(cell)), "")
    if is_clock(first):
        return _past_midnight(clocks(cells.where(cells.str.contains(":"))), options)
    if re.fullmatch(rf"{_MONTH}[ -]'?\d\d", first, re.I) and cells.str[:3].nunique() == min(
        12, cells.nunique()
    ):
        months = cells.str[:3] + cells.str[-2:]  # such as Jan-22
        return pd.DatetimeIndex(pd.to_datetime(months, format="%b%y", errors="coerce"))
    if re.search(r"(GMT|UTC) ?[-+]\d", first):  # pandas would take the POSIX sign
        cells = cells.str.replace(
            r" ?(?:GMT|UTC) ?([-+])(\d\d?)(?::?(\d\d))?$",
            lambda m: f"{m[1]}{m[2]:0>2}:{m[3] or '00'}",
            regex=True,
        )
    numeric = re.match(_NUMERIC, first)
    if numeric and len(numeric[1]) < 4:
        cells = _year_first(cells, numeric[2], options)
    cells = cells.where(cells.str.contains(r"\d{4}|\d[ -]?[A-Za-z]{3}|[A-Za-z]{3}[ -]\d"))
    stamps = _stamps(cells, "ISO8601", options)
    if (failed := stamps.isna() & cells.notna().to_numpy()).any():
        # Mixed spellings are read one by one, but never with a guess at the order of day and month.
        readable = cells[failed].map(is_stamp) & ~cells[failed].str.match(r"\d{1,2}[./:-]\s?\d")
        if readable.any():
            stamps = _stamps(
                cells.mask(cells.index.isin(readable.index[~readable])), "mixed", options
            )
    return stamps.where(stamps.year > 999)  # with no year, pandas takes the first


def _stamps(cells: Any, form: str, options: Options) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return pd.DatetimeIndex(pd.to_datetime(cells, format=form, errors="coerce"))
        except (TypeError, ValueError):  # the offset changes, as with summer time
            options.note("the times' offsets differ, so all are converted to UTC")
            return pd.DatetimeIndex(pd.to_datetime(cells, format=form, errors="coerce", utc=True))


def from_calendar(parts: Any) -> Any:
    """From a frame of year, month and so on."""
    parts = parts.where(parts.abs() < 1e4).assign(year=lambda x: _full_year(x["year"]))
    return pd.DatetimeIndex(pd.to_datetime(parts, errors="coerce"))


def _full_year(year: Any) -> Any:
    return year + np.where(year < 69, 2000, 1900) * (year < 100)


def _past_midnight(times: Any, options: Options) -> Any:
    """Times of day that go on into the next day."""
    hours = np.diff(times / pd.Timedelta(hours=1), prepend=0)
    if not (hours < -12).any() or ((hours < 0) & (hours >= -12)).any() or hours[1:].max() <= 0:
        return times
    options.note("the times of day pass midnight, and count on")
    return times + pd.to_timedelta(np.cumsum(hours < -12), unit="D")


def clocks(cells: Any) -> Any:
    """Times of day, also as whole hours or as hhmm."""
    if cells.str.fullmatch(r"\d{1,4}", na=False).all():
        numbers = cells.astype(int)
        minutes = numbers * 60 if cells.str.len().max() < 3 else numbers // 100 * 60 + numbers % 100
        return pd.TimedeltaIndex(pd.to_timedelta(minutes, unit="min"))
    parts = cells.str.extract(
        r"(?i)^(\d{1,2}):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?$"
    )
    hours, half = parts[0].astype(float), parts[3].fillna("").str.lower()
    hours = hours.where(half == "", hours % 12 + 12 * (half == "p"))
    seconds = parts[2].fillna("0").str.replace(",", ".").astype(float)
    total = 3600 * hours + 60 * parts[1].astype(float) + seconds
    return pd.TimedeltaIndex(pd.to_timedelta((1e6 * total).round(), unit="us"))


def _year_first(cells: Any, separator: str, options: Options) -> Any:
    """Rewrites dates such as 31/01/24 in the one order that fits them all."""
    pieces = cells.str.extract(r"^(\d{1,2}[./-]\s?\d{1,2}[./-]\s?\d{1,4})\.?[T, _]*(.*)$")
    codes, dates = pd.factorize(pieces[0])
    fields = pd.Series(dates).str.extract(_NUMERIC)[[0, 2, 3]].astype(int)
    orders = [options.date_order] if options.date_order else CHOICES["date_order"]
    if not options.date_order and (fields[3] > 99).any():
        orders = ["dmy"] if separator == "." else ["dmy", "mdy"]
    readings = {}
    for order in orders:
        year, month, day = (fields.iloc[:, order.index(letter)] for letter in "ymd")
        parts = {"year": _full_year(year), "month": month, "day": day}
        readings[order] = pd.to_datetime(pd.DataFrame(parts), errors="coerce")
    fewest = min(found.isna().sum() for found in readings.values())
    (order, best), *rivals = ((k, v) for k, v in readings.items() if v.isna().sum() == fewest)
    for rival, other in rivals:
        if not fewest and (differs := best != other).any():
            at = int(differs.argmax())
            raise ValueError(
                f"the date {dates[at]!r} can be {best[at]:%-d %B %Y} or {other[at]:%-d %B %Y}: give"
                f" date_order={order!r} or date_order={rival!r}"
            )
    if not rivals:
        options.settled["date_order"] = order
    days = np.append(best.dt.strftime("%Y-%m-%d").fillna("").to_numpy(object), "")[codes]
    return (days + " " + pieces[1].fillna("")).str.strip().where(days != "", cells)
