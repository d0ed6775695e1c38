"""Cells as time stamps."""

import datetime
import re
import warnings
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd

from sensorsel._data.stamps import COMPACT, from_digits
from sensorsel.io._read import _zones
from sensorsel.io._read._numbers import is_plain
from sensorsel.io._read._options import CHOICES, Options

_CLOCK = r"\d{1,2}[:h]\d\d(?::\d\d(?:[.,]\d+|:\d{3})?)?(?:\s*[ap](?:\.?m\.?)?)?"
_TIME_OF_DAY = re.compile(rf"{_CLOCK}(?: ?- ?{_CLOCK})?(?: ?(?:Z|UTC|GMT|Uhr))?", re.I)
DOTTED = re.compile(r"(?:[01]?\d|2[0-4])\.[0-5]\d(?:\.[0-5]\d)?")
_NUMERIC = r"(\d{1,4})([./-])\s?(\d{1,2})[./-]\s?(\d{1,4})\.?"
_DATE_AND_REST = re.compile(r"(\d{1,2}[./-]\s?\d{1,2}[./-]\s?\d{1,4})\.?[T, _]*(.*)")
_MONTH = (
    r"(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    r"|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)\.?"
)
MONTH = re.compile(_MONTH, re.I)
_DAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_DAY_OF_MONTH = r"(?:\d{1,2}(?:st|nd|rd|th|\.)?[ -]?)?"
_WORDED = rf"{_DAY}(?:{_DAY_OF_MONTH}{_MONTH}[ -]?'?(?:\d\d|\d\w*,? \d)|\d{{4}}[ -]{_MONTH}).*"
_ORDINAL = r"((?:19|20)\d\d)[-/]([0-3]\d\d)(?=$|[T ]\d\d?:)"  # a year, and a day of it
_YEARLESS = r"(\d\d?([/-])\d\d?) +(?=\d\d?:\d\d)"
_WEEK = r"((?:19|20)\d\d)-?W([0-5]\d)"
_QUARTER = r"((?:19|20)\d\d)[- ]?Q([1-4])"
_STAMP = re.compile(
    rf"{_NUMERIC}(?:[T, _]+\d.*)?|{_TIME_OF_DAY.pattern}|\d{{4}}[-/][01]\d|\d{{8}}[T ]\d.*"
    rf"|{_WORDED}|{_ORDINAL}.*|(?:19|20)\d{{8}}:\d\d|(?:19|20)\d{{6}}[:_-]\d{{4,6}}"
    rf"|{_YEARLESS}.*|{_WEEK}|{_QUARTER}|\d{{4}}[年년] ?\d\d?[月월].*"
    rf"|\d\d:\d\d:(?:19|20)\d\d|{_CLOCK},? {_NUMERIC}|\d\d?/{_MONTH}/\d\d.*",
    re.I,
)
NAME = re.compile(
    r"(date|time|datetime|timestamp|datum|zeit|fecha|epoch|unixtime)(utc|gmt|local|s|ms|h)?"
)
_RESPELT = {  # each is tried on the first stamp, and then applied to all
    r"(?<=[-+][\d:]{4})(\d?) ?(?:\[[\w/+-]+\]|\([\w ]+\))$": r"\1",  # an offset's zone
    r" Uhr$": "",
    rf"(?i)^({_CLOCK}),? (\d+[./-]\d+[./-]\d+)$": r"\2 \1",
    r"^(\d\d?)/?([A-Za-z]{3})/?(\d{4}|\d\d)(?:[: ]|$)": r"\1-\2-\3 ",
    "(:[0-9]{2}) +(?:-|\u2013|to) +[0-9].*$": r"\1",  # an interval's start
    r"^(\d{4}-\d\d-\d\dT[^/]+)/\d{4}-.*$": r"\1",
    r"^(\d\d):(\d\d):(\d{4})$": r"\1.\2.\3",
    r"(\d:\d\d:\d\d):(\d{3})\b": r"\1.\2",
    r"([T ]\d\d?)[.-](\d\d)[.-](\d\d(?:\.\d+)?)( ?[A-Za-z]*)$": r"\1:\2:\3\4",
    r"([T ]\d\d?)[.h](\d\d)( ?[A-Za-z]*)$": r"\1:\2\3",
    r"^(\d{4})(\d\d)(\d\d)(\d\d:\d\d)$": r"\1-\2-\3 \4",
    r"^(\d{4}-\d\d-\d\d)_": r"\1 ",
    r"^(\d{8})[:_-](\d{4,6})$": r"\1T\2",
    r"(\d\d?)[時时시]$": r"\1:00",
    r"(\d\d?)[時时시] ?(\d\d)[分분]$": r"\1:\2",
    r"^(\d{4})[年년] ?(\d\d?)[月월] ?(\d\d?)[日일] ?": r"\1-\2-\3 ",
    r"^(\d{4})[年년] ?(\d\d?)[月월]$": r"\1-\2-01",
}
# In German, French, Spanish, Italian, Dutch, Portuguese and the Nordic languages.
_OTHER_MONTHS = {
    "Jan": "januar|januari|jänner|jän|janv|janvier|ene|enero|gen|gennaio|janeiro",
    "Feb": "februar|februari|févr?|février|febrero|febbraio|fev|fevereiro",
    "Mar": "märz?|mrz|mars|marts|marzo|mrt|maart|março",
    "Apr": "avr|avril|abr|abril|aprile",
    "May": "mai|mayo|mag|maggio|mei|maio|maj",
    "Jun": "juni|juin|junio|giu|giugno|junho",
    "Jul": "juli|juil|juillet|julio|lug|luglio|julho",
    "Aug": "août|ago|agosto|augustus|augusti",
    "Sep": "septembre|septiembre|set|settembre|setembro",
    "Oct": "okt|oktober|octobre|octubre|ott|ottobre|out|outubro",
    "Nov": "novembre|noviembre|novembro",
    "Dec": "dez|dezember|déc|décembre|dic|diciembre|dicembre|dezembro|des|desember",
}
MONTH_NAMES = tuple(_OTHER_MONTHS)
_OTHER_MONTH = re.compile(
    r"(?i)\b(?:de )?(?:{})\b\.?(?: de\b)?".format(
        "|".join(f"(?P<{month}>{names})" for month, names in _OTHER_MONTHS.items())
    )
)
LATEST_YEAR = 2050  # that two digits are taken to mean


def is_stamp(cell: str) -> bool:
    text = cell.strip()
    if is_plain(text) or len(text) >= 80 or re.fullmatch(r"\d{1,3}(\.\d{3})+", text):
        return False
    return bool(
        _STAMP.fullmatch(text) or (text[:1].isdigit() and _STAMP.fullmatch(in_english(text)))
    )


def in_english(cell: str) -> str:
    """With a month's name translated."""
    return _OTHER_MONTH.sub(lambda found: found.lastgroup or "", cell)


def is_clock(cell: str) -> bool:
    return bool(_TIME_OF_DAY.fullmatch(cell.strip()))


def compact(cells: Any) -> Any:
    """Digits such as 20140131120000, or 2014031 for a day of the year, as stamps; or None."""
    length = len(cells.iloc[0])
    form = "%Y%j" if length == 7 else COMPACT.get(length)
    if not (form and cells.str.fullmatch(rf"(?:1[89]|20)\d{{{length - 2}}}").all()):
        return None
    return from_digits(cells, form)


def parse(cells: Any, options: Options) -> Any:
    """A Series of text as a DatetimeIndex, or times of day as a TimedeltaIndex. The rest is NaT."""
    first = next((cell for cell in cells.iloc[:50] if is_stamp(cell)), "")
    if is_clock(first):
        return _past_midnight(clocks(cells.where(cells.str.contains("[:h]"))), options)
    if cells.iloc[:1000].is_unique:
        return _dates(cells.reset_index(drop=True), first, options)
    codes, distinct = pd.factorize(cells)
    return _dates(pd.Series(distinct), first, options).take(codes)


def _dates(cells: Any, first: str, options: Options) -> Any:
    if re.search(r"[^\W\d_]{3}", first):
        cells, first = cells.map(in_english), in_english(first)
    if re.fullmatch(_WEEK, first, re.I):
        weeks = cells.str.extract(f"(?i)^{_WEEK}$").astype(float)
        return from_calendar(weeks.set_axis(["year", "week"], axis=1), options)
    if re.fullmatch(_QUARTER, first, re.I):
        year, quarter = (x for _, x in cells.str.extract(f"(?i)^{_QUARTER}$").astype(float).items())
        return from_calendar(pd.DataFrame({"year": year, "month": 3 * quarter - 2}), options)
    if re.match(_YEARLESS, first):
        year = stand_in_year(cells.str.match(r"0?2[/-]29|29[/-]0?2").any(), options)
        cells = cells.str.replace(f"^{_YEARLESS}", rf"\1\g<2>{year} ", regex=True)
        first = re.sub(_YEARLESS, rf"\1\g<2>{year} ", first)
    if re.fullmatch(rf"{_MONTH}[ -]'?\d\d", first, re.I) and cells.str[:3].nunique() == min(
        12, cells.nunique()
    ):
        months = cells.str[:3] + cells.str[-2:]  # such as Jan-22
        stamps = pd.DatetimeIndex(pd.to_datetime(months, format="%b%y", errors="coerce"))
        return _in_one_century(stamps, options)
    for pattern, spelling in _RESPELT.items():
        if re.search(pattern, first):
            cells = cells.str.replace(pattern, spelling, regex=True)
            first = re.sub(pattern, spelling, first)
    if re.match(_ORDINAL, first):
        cells = cells.str.replace(f"^{_ORDINAL}", _day_of_year, regex=True)
    cells = _zones.as_offsets(cells, first, options)
    numeric = re.match(_NUMERIC, first)
    if numeric and len(numeric[1]) < 4:
        cells = _year_first(cells, numeric[2], options)
    cells = cells.where(cells.str.contains(r"\d{4}|\d[ -]?[A-Za-z]{3}|[A-Za-z]{3}[ -]\d"))
    stamps, late = _stamps(cells, "ISO8601", options), None
    if (
        stamps.hasnans
        and (late := cells.str.contains(r"[T ]24:00(?::00)?(?:$|[^:\d])", na=False)).any()
    ):
        cells = cells.mask(late, cells.str.replace(r"([T ])24:00", r"\g<1>00:00", regex=True))
        stamps = _stamps(cells, "ISO8601", options)
    if (failed := stamps.isna() & cells.notna().to_numpy()).any():
        if (model_days := _in_360_days(cells, failed, options)) is not None:
            return model_days
        # Mixed spellings are read one by one, but never with a guess at the order of day and month.
        readable = cells[failed].map(is_stamp) & ~cells[failed].str.match(r"\d{1,2}[./:-]\s?\d")
        if readable.any():
            stamps = _stamps(
                cells.mask(cells.index.isin(readable.index[~readable])), "mixed", options
            )
    stamps = stamps.where(stamps.year > 999)  # with no year, pandas takes the first
    if not numeric and not re.search(r"(?<![-+\d])\d{4}|[A-Za-z]-\d{4}", first):
        stamps = _in_one_century(stamps, options)
    return stamps if late is None else stamps + pd.to_timedelta(late.to_numpy(int), unit="D")


def stand_in_year(leap: bool, options: Options) -> int:
    year = 2000 if leap else 2001
    options.note(f"the dates have no year, so they are put in {year}")
    return year


def _day_of_year(found: re.Match[str]) -> str:
    day = datetime.date(int(found[1]), 1, 1) + datetime.timedelta(int(found[2]) - 1)
    return day.isoformat() if day.year == int(found[1]) else "?"


def _stamps(cells: Any, form: str, options: Options) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return pd.DatetimeIndex(pd.to_datetime(cells, format=form, errors="coerce"))
        except (TypeError, ValueError):  # the offset changes, as with summer time
            options.note("the times' offsets differ, so all are converted to UTC")
            return pd.DatetimeIndex(pd.to_datetime(cells, format=form, errors="coerce", utc=True))


def _in_360_days(cells: Any, failed: Any, options: Options) -> Any:
    """A climate model's dates, if they have a 30 February and no 31st; else None."""
    impossible = cells[failed].str.extract(r"^\d{4}-02-(29|30)")[0]
    if impossible.hasnans or "30" not in set(impossible) or not find_spec("cftime"):
        return None
    parts = cells.str.extract(r"^(\d{4})-(\d\d)-([0-2]\d|30)(?:[T ](\d\d):(\d\d)(?::(\d\d))?)?$")
    if parts[0].hasnans or not find_spec("xarray"):
        return None
    options.note("it has a 30 February, so the dates are in the 360-day calendar")
    day = import_module("cftime").Datetime360Day
    rows = parts.fillna("0").astype(int).to_numpy().tolist()
    return import_module("xarray").CFTimeIndex([day(*row) for row in rows])


def from_calendar(parts: Any, options: Options) -> Any:
    """From a frame of year; month and day, doy or week; and hour, minute and second."""
    parts = parts.where(parts.abs() < 1e4)
    parts = parts.assign(year=_full_years(parts["year"], options))
    dates = pd.DataFrame({"year": parts["year"], "month": 1, "day": 1} | dict(parts))
    stamps = pd.DatetimeIndex(
        pd.to_datetime(dates.drop(columns=["doy", "week"], errors="ignore"), errors="coerce")
    )
    if "week" in parts:  # its Monday, by ISO 8601: 4 January is in the first
        weeks = parts["week"].where(parts["week"].between(1, 53)).to_numpy()
        return stamps + pd.to_timedelta(7 * weeks - 4 - (stamps.day_of_week + 3) % 7, unit="D")
    if "doy" not in parts:
        return stamps
    days = parts["doy"].where((parts["doy"] >= 1) & (parts["doy"] < 366 + stamps.is_leap_year))
    return stamps + pd.TimedeltaIndex(pd.to_timedelta((86400 * (days - 1)).round(), unit="s"))


def _full_years(years: Any, options: Options | None) -> Any:
    """Two-digit years in the shortest span that holds them all. With `options`, doubt is noted."""
    short = (years >= 0) & (years < 100)
    if not short.any():
        return years
    seen = np.unique(years[short])
    gaps = np.diff(seen, prepend=seen[-1] - 100)
    starts = seen[gaps == gaps.max()]
    ends = np.asarray(years[short])[[0, -1]]
    start = next((year for year in ends if year in starts), starts[0])
    full = years + 2000 + 100 * (years < start)
    full -= 100 * int(np.ceil(max(0, full[short].max() - LATEST_YEAR) / 100))
    first, last = int(full[short].min()), int(full[short].max())
    if options is not None and (first < 1969 or last > datetime.date.today().year):
        options.note(f"the two-digit years are taken as {first} to {last}")
    return np.where(short, full, years)


def _in_one_century(stamps: Any, options: Options) -> Any:
    """Stamps whose years had two digits, wherever their parser put each."""
    years = stamps.year.to_numpy()
    shifts = _full_years(years % 100, options) - years
    for shift in set(shifts[np.abs(shifts) > 0].tolist()):
        stamps = stamps.where(shifts != shift, stamps + pd.DateOffset(years=int(shift)))
    return stamps


def _past_midnight(times: Any, options: Options) -> Any:
    """Times of day that go on into the next day."""
    hours = np.diff(times / pd.Timedelta(hours=1), prepend=0)
    if not (hours < -12).any() or ((hours < 0) & (hours >= -12)).any() or hours[1:].max() <= 0:
        return times
    options.note("the times of day pass midnight, and count on")
    return times + pd.to_timedelta(np.cumsum(hours < -12), unit="D")


def clocks(cells: Any) -> Any:
    """Times of day, also as 18.30, as an interval's start, or as digits alone."""
    codes, distinct = pd.factorize(cells.fillna(""))
    cells = pd.Series(distinct).str.replace(r"(?i) ?(Z|UTC|GMT|Uhr)$| ?- ?\d.*$", "", regex=True)
    if cells.str.fullmatch(r"[0-9]{1,6}").all():
        total = _digits_as_seconds(cells.astype(int), cells.str.len().max())
    elif cells.str.fullmatch(r"[0-9]{1,2}(\.[0-9]+)?").all() and not all(
        map(DOTTED.fullmatch, cells)
    ):
        total = (3600 * cells.astype(float)).round()
    else:
        parts = cells.str.extract(
            r"(?i)^([0-9]{1,2})[:.h]([0-5][0-9])(?:[:.]([0-5][0-9](?:[.,:][0-9]+)?))?"
            r"\s*(?:([ap])(?:\.?m\.?)?)?$"
        )
        hours, half = parts[0].astype(float), parts[3].fillna("").str.lower()
        hours = hours.where(half == "", hours % 12 + 12 * (half == "p"))
        seconds = parts[2].fillna("0").str.replace("[,:]", ".", regex=True).astype(float)
        total = 3600 * hours + 60 * parts[1].astype(float) + seconds
    return pd.TimedeltaIndex(pd.to_timedelta((1e6 * total).round(), unit="us")).take(codes)


def _digits_as_seconds(numbers: Any, length: int) -> Any:
    """Hours, hhmm, hhmmss, or else minutes or seconds since midnight: the first that all fit."""
    if length < 3:
        return 3600 * numbers
    pairs = numbers // 10_000, numbers // 100 % 100, numbers % 100
    if length < 5 and numbers.max() <= 2400 and pairs[2].max() < 60:
        return 3600 * pairs[1] + 60 * pairs[2]
    if length > 4 and numbers.max() <= 240_000 and max(pairs[1].max(), pairs[2].max()) < 60:
        return 3600 * pairs[0] + 60 * pairs[1] + pairs[2]
    return numbers * (60 if numbers.max() <= 1440 else 1)


def _refuse_rival_orders(dates: Any, readings: dict[str, Any]) -> None:
    """Stops if they differ. The order with the shortest gaps is named first."""
    table = pd.DataFrame(readings)
    if (differs := table.ne(table.iloc[:, 0], axis=0).any(axis=1)).any():
        at = int(differs.argmax())
        gaps = {x: np.diff(np.sort(table[x].astype(np.int64))).max(initial=0) for x in table}
        orders = sorted(gaps, key=gaps.__getitem__)
        days = " or ".join(f"{day.day} {day:%B %Y}" for day in table.loc[at, orders])
        flags = " or ".join(f"date_order={order!r}" for order in orders)
        raise ValueError(f"the date {dates[at]!r} can be {days}: give {flags}")


def _year_first(cells: Any, separator: str, options: Options) -> Any:
    """Rewrites dates such as 31/01/24 in the one order that fits them all."""
    texts = cells.tolist()
    found = list(map(_DATE_AND_REST.fullmatch, texts))
    codes, dates = pd.factorize(np.array([x and x[1] for x in found], object))
    fields = pd.Series(dates).str.extract(_NUMERIC)[[0, 2, 3]].astype(int)
    orders = [options.date_order] if options.date_order else CHOICES["date_order"]
    if not options.date_order and (fields[3] > 99).any():
        orders = ["dmy"] if separator == "." else ["dmy", "mdy"]
    readings = {}
    for order in orders:
        year, month, day = (fields.iloc[:, order.index(letter)] for letter in "ymd")
        parts = {"year": _full_years(year, None), "month": month, "day": day}
        readings[order] = pd.to_datetime(pd.DataFrame(parts), errors="coerce")
    fewest = min(found.isna().sum() for found in readings.values())
    readings = {order: days for order, days in readings.items() if days.isna().sum() == fewest}
    if not fewest:
        _refuse_rival_orders(dates, readings)
    order, best = next(iter(readings.items()))
    if len(readings) == 1:
        options.settled["date_order"] = order
        options.record(date_order=order)
    _full_years(fields.iloc[:, order.index("y")], options)  # for its note
    days = np.append(best.dt.strftime("%Y-%m-%d").fillna("").to_numpy(object), "")[codes]
    rows = zip(days, found, texts, strict=True)
    respelt = [f"{day} {x[2]}".strip() if x and day else text for day, x, text in rows]
    return pd.Series(respelt, cells.index, cells.dtype)
