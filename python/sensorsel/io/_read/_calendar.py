"""Finds the parts of a date, and a time of day in digits, by their cells alone."""

import datetime
import re
from collections import Counter
from itertools import pairwise

from sensorsel.io._read._vocabulary import is_year

RANGES = {"month": (1, 12), "day": (1, 31), "doy": (1, 366), "week": (1, 53), "clock": (0, 2400)}
RANGES |= {"hour": (0, 24), "minute": (0, 59), "second": (0, 59), "year": (0, 2099)}
_ORDERS = (  # in which the columns may stand; the first of two that fit as well
    "year doy month day hour minute second",
    "year month day hour minute second",
    "year month day clock",
    "year doy hour minute second",
    "year doy clock",
    "day month year hour minute second",
    "month day year hour minute second",
)
_LARGEST_FIRST = ("year", "doy", "month", "day", "clock", "hour", "minute", "second")


def fits(cells: list[str], unit: str) -> bool:
    low, high = RANGES[unit]
    fitting = sum(bool(re.fullmatch("[0-9]{1,4}", x)) and low <= int(x) <= high for x in cells)
    return fitting > 0.9 * len(cells)


def parts_of_date(sample: list[list[str]], first: int, *, short_years: bool) -> dict[str, int]:
    """The columns from `first` on that put the rows in rising order, from the year down."""
    years = [
        k for k in (first, first + 2) if k < len(sample) and _are_years(sample[k], short_years)
    ]
    orders = (order.split() for order in _ORDERS)
    found = (_parts(sample, first, x) for x in orders if first + x.index("year") in years)
    return max(found, key=len, default={})


def _are_years(cells: list[str], short: bool) -> bool:
    if short and len(cells) >= 12 and all(re.fullmatch(r"\d\d", cell) for cell in cells):
        return True
    return len(cells) > 2 and all(map(is_year, cells))


def _parts(sample: list[list[str]], first: int, order: list[str]) -> dict[str, int]:
    """As many as it takes to tell the rows apart. The last column is left for the readings."""
    places = dict(zip(order, range(first, len(sample) - 1), strict=False))
    if "year" not in places:
        return {}
    years, parts = sample[places["year"]], dict[str, int]()
    rows: list[tuple[int, ...]] = [()] * len(years)
    for unit in (unit for unit in _LARGEST_FIRST if unit in places):
        cells = sample[places[unit]]
        needed = places[unit] < places["year"] or len(set(rows)) < len(rows)
        if not (needed and len(cells) == len(rows) and fits(cells, unit)):
            break
        values = [int(cell) if cell.isdecimal() else 0 for cell in cells]
        finer = [(*row, value) for row, value in zip(rows, values, strict=True)]
        if sum(a > b for a, b in pairwise(finer)) > len(rows) / 20 or _are_ids(values, unit):
            break
        parts[unit], rows = places[unit], finer
    whole = sorted(parts.values()) == list(range(first, first + len(parts)))
    if {"doy", "month"} <= parts.keys() and not ("day" in parts and all(map(_agree, set(rows)))):
        return {}
    distinct = len(set(rows))
    if not is_year(years[0]):
        sure = len(parts) > 2 and distinct == len(rows)
    else:
        sure = len(parts) > 2 or (len(parts) == 2 and len(rows) > 5 and 2 * distinct > len(rows))
    return parts if whole and sure else {}


def _agree(row: tuple[int, ...]) -> bool:
    """Whether a day of the year is the month and day that follow it."""
    year, doy, month, day = row[:4]
    date = datetime.date(max(1, year), 1, 1) + datetime.timedelta(max(0, min(doy, 366) - 1))
    return (date.month, date.day) == (month, day)


def _are_ids(values: list[int], unit: str) -> bool:
    """Whether they keep starting again long before the unit's end."""
    restarts = sum(a > b for a, b in pairwise(values))
    return restarts > 2 and max(values) < RANGES[unit][1] / 3


def are_day_and_clock(days: list[str], cells: list[str]) -> bool:
    """Whether they are days of the year, and hhmm that is seen to pass a full hour."""
    if len(days) < 10 or not fits(days, "doy") or not is_clock_beside(days, cells):
        return False
    steps = {int(b) - int(a) for a, b in pairwise(days) if a.isdecimal() and b.isdecimal()}
    hours = {int(cell[:5]) // 100 for cell in cells}
    return steps <= {0, 1} and len(hours) > (1 if any(x[-2:] != "00" for x in cells) else 23)


def is_clock_beside(dates: list[str], cells: list[str]) -> bool:
    """Whether digits are hhmm: they step evenly in minutes, from one date to the next too."""
    if len(cells) != len(dates) or not cells or not all(map(str.isdecimal, cells)):
        return False
    clocks = [divmod(int(cell[:5]), 100) for cell in cells]
    if not 0 < max(clocks)[0] <= 24 or any(minute > 59 for _, minute in clocks):
        return False
    rows = zip(dates, (60 * hour + minute for hour, minute in clocks), strict=True)
    steps = Counter(b - a + 1440 * (one != other) for (one, a), (other, b) in pairwise(rows))
    del steps[0]
    step, count = steps.most_common(1)[0] if steps else (0, 0)
    return count > max(1, 0.9 * steps.total()) and 0 < step < 1440 and len(set(dates)) < len(dates)
