"""Columns of numbers that describe a table's rows, and so hold no readings."""

import re
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from sensorsel.io._names import plain
from sensorsel.io._read._vocabulary import Hint, hint

_ROWS = 300  # that are compared with the time stamps


def repeating_time(frame: Any, places: list[int], index: Any) -> set[int]:
    """The columns that spell a part of the stamps again: a day of the year, a decimal year."""
    if not isinstance(index, pd.DatetimeIndex) or len(index) < 12:
        return set()
    first = index[0]
    clock = 100 * first.hour + first.minute
    near = np.array([first.year, first.month, first.day, first.day_of_year, first.hour, clock])
    cells = pd.to_numeric([str(frame[k].iloc[0]) for k in places], errors="coerce")
    if not (
        places := [k for k, x in zip(places, cells, strict=True) if (abs(near - x) <= 1).any()]
    ):
        return set()
    rows = np.linspace(0, len(index) - 1, min(len(index), _ROWS)).astype(int)
    times = index[rows]
    day = (times.day_of_year + times.hour / 24 + times.minute / 1440).to_numpy()
    cycles = (
        times.month,
        times.day,
        times.hour,
        100 * times.hour + times.minute,
        times.day_of_year,
    )
    # A part that only rises from near 0 is like any count, so it has to start again.
    parts = [(x.to_numpy(), 0.0) for x in cycles if not x.is_monotonic_increasing]
    parts += [(times.year.to_numpy() + day / 366, 0.09), (times.year.to_numpy(), 0.0)]
    parts += [(day, 0.01), (day - 1, 0.01), (np.floor(day), 0.0)] if day.max() > 50 else []
    found = set()
    for k in places:
        with suppress(TypeError, ValueError):  # of words
            values = frame[k].iloc[rows].to_numpy(np.float64, na_value=np.nan)
            alike = any((np.abs(values - part) <= slack).all() for part, slack in parts)
            if alike and np.ptp(values):
                found.add(k)
    return found


def may_describe(name: str) -> bool:
    return hint(name) is not Hint.NONE or plain(name) in ("comment", "comments", "notes", "remarks")


def describes(name: str, cells: Any, *, is_label: bool, timed: bool, leads: bool) -> bool:
    """Whether a wide table's column is an id, a position or a flag. It `leads` the time's."""
    role = hint(name)
    if role is Hint.NONE and not leads:
        return may_describe(name) and not cells.count()
    count = cells.nunique()
    if role in (Hint.SENSOR, Hint.NUMBERED) and is_label:
        return timed or count in (1, len(cells))
    if len(cells) < 10:
        return False
    whole = count <= 8 and all(
        re.fullmatch(r"-?\d+(\.0)?", str(x)) for x in cells.dropna().unique()
    )
    if role is Hint.FLAG:  # a pump's status and the air's quality are readings
        return not count or (whole and not re.search("status|air", plain(name)))
    if role is Hint.PLACE:
        return count <= 1
    return count == 1 and ((role is Hint.ID and is_label) or (leads and whole))
