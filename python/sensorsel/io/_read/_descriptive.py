"""Columns of numbers that describe a table's rows, and so hold no readings."""

import re
from collections import Counter
from contextlib import suppress
from itertools import pairwise, product, takewhile
from typing import Any

import numpy as np
import pandas as pd

from sensorsel._data.suspects import is_usual_mark
from sensorsel.io._names import plain
from sensorsel.io._read._groups import label
from sensorsel.io._read._numbers import is_number
from sensorsel.io._read._roles import Roles
from sensorsel.io._read._vocabulary import (
    AMBIGUOUS,
    ASIDE,
    EVENT,
    QUALIFIER,
    VALUE,
    Hint,
    hint,
    is_tally,
)

_ROWS = 300  # that are compared with the time stamps
# Units a day, and the day on which 1970 began: Unix, spreadsheets, Julian days and MATLAB.
_EPOCHS = ((864e2, 0), (864e5, 0), (1, 25569), (1, 2440587.5), (1, 40587), (1, 719529))
_FLOW = re.compile(r"[Qq][ _.-](?![A-Z]{2}$)(.+)")  # Q_in is a discharge, and Q_TG the flag of TG
_LONG_ID = re.compile(r"0\d+|\d{5,}")


def repeating_time(frame: Any, places: list[int], index: Any) -> set[int]:
    """The columns that spell the stamps or a part of them again: a day of the year, a Unix time."""
    if not isinstance(index, pd.DatetimeIndex) or len(index) < 12:
        return set()
    first = index[0]
    clock = 100 * first.hour + first.minute
    near = np.array([first.year, first.month, first.day, first.day_of_year, first.hour, clock])
    cells = pd.to_numeric([str(frame[k].iloc[0]) for k in places], errors="coerce")
    starts = {k: x for k, x in zip(places, cells, strict=True) if x > 2e4}
    places = [k for k, x in zip(places, cells, strict=True) if (abs(near - x) <= 1).any()]
    if not (places or starts):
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
    parts += [(day % 1 * 24, 0.002)] if times.minute.any() else []
    parts += [(times.year.to_numpy() + day / 366, 0.09), (times.year.to_numpy(), 0.0)]
    parts += [(day, 0.01), (day - 1, 0.01), (np.floor(day), 0.0)] if day.max() > 50 else []
    since = times.as_unit("ms").asi8 / 864e5  # in days
    for x, (scale, origin) in product(starts.values(), _EPOCHS):
        if abs(x / scale - origin - since[0]) < 1:  # in any zone
            parts.append((x + scale * (since - since[0]), scale / 1e4))
    found = set()
    for k in (*places, *starts):
        with suppress(TypeError, ValueError):  # of words
            values = frame[k].iloc[rows].to_numpy(np.float64, na_value=np.nan)
            alike = any((np.abs(values - part) <= slack).all() for part, slack in parts)
            if alike and np.ptp(values):
                found.add(k)
    return found


def companions(frame: Any, names: list[str], places: list[int]) -> set[int]:
    """The columns that qualify another's readings, as 'GHI source' does those of 'GHI (W/m²)'."""
    qualified = {k: found for k in places if (found := QUALIFIER.fullmatch(names[k]))}
    stems = {plain(re.sub(r"[(\[].*", "", names[k])) for k in places if qualified} - {""}
    paired = {k for k, found in qualified.items() if plain(found[1] or found[2]) in stems}
    sources = {k for k in paired if "source" in names[k].lower()}  # a heat pump has one too
    return paired - {k for k in sources if len(paired) == 1 or not _are_codes(frame[k])}


def _are_codes(cells: Any) -> bool:
    distinct = cells.dropna().unique()
    return len(distinct) <= 8 and all(re.fullmatch(r"-?\d+(\.0)?", str(x)) for x in distinct)


def idle_events(frame: Any, names: list[str], places: list[int], texts: list[int]) -> set[int]:
    """The empty columns of a logger's events, such as 'Stopped': by name, or beside others."""
    empty = [k for k in places[-30:] if not frame[k].count()]
    events = [k for k in texts if frame[k].nunique() == 1 and frame[k].count() < len(frame) / 5]
    last = max((k for k in places if k not in empty), default=len(names))
    beside = len(events) > 1 and min(events) > last
    return {k for k in empty if k > last and (beside or EVENT.match(plain(names[k])))}


def _may_describe(name: str) -> bool:
    key = plain(name)
    aside = ASIDE.fullmatch(key) or AMBIGUOUS.fullmatch(key)
    return hint(name) is not Hint.NONE or is_tally(name) or bool(aside)


def may_be_id(name: str, frame: Any, place: int) -> bool:
    """Whether a column holds one number, under a name that a stuck sensor could have as well."""
    if not AMBIGUOUS.fullmatch(plain(name)) or len(frame) < 10:
        return False
    distinct = frame[place].dropna().unique()
    return len(distinct) == 1 and is_number(label(distinct[0]))


def described(
    frame: Any, names: list[str], places: list[int], roles: Roles, labels: list[int]
) -> set[int]:
    """A wide table's ids, positions and flags, by their names or their place before the time."""
    lead = roles.lead if roles.lead < max(places, default=0) else 0
    valued = len(places) < 6 and any(VALUE.fullmatch(plain(names[k])) for k in places)

    def describes(k: int) -> bool:
        role, key = hint(names[k]), plain(names[k])
        if (flow := _FLOW.fullmatch(names[k])) and flow[1] not in names:
            return False
        if role in (Hint.SENSOR, Hint.NUMBERED, Hint.FLAG) or not AMBIGUOUS.fullmatch(key):
            return _describes(names[k], frame[k], k in labels, bool(roles.time), leads=k < lead)
        if not may_be_id(names[k], frame, k):
            return False
        cell = label(frame[k].dropna().iloc[0])
        if role is Hint.NONE:  # a stamp's milliseconds follow it
            return k < lead or ((key, cell) == ("ms", "0") and k - 1 in roles.time.values())
        return k in labels and (k < lead or valued or bool(_LONG_ID.fullmatch(cell)))

    return {k for k in places if (k < lead < 4 or _may_describe(names[k])) and describes(k)}


def _describes(name: str, cells: Any, is_label: bool, timed: bool, *, leads: bool) -> bool:
    role, count = hint(name), cells.nunique()
    if role in (Hint.SENSOR, Hint.NUMBERED) and is_label:
        return timed or count in (1, len(cells))
    if role is Hint.NONE and _may_describe(name):
        return (timed and is_tally(name)) or count <= (len(cells) >= 10)
    if len(cells) < 10:
        return False
    whole = _are_codes(cells)
    if role is Hint.FLAG:  # a pump's status and the air's quality are readings
        return not count or (whole and not re.search("status|air", plain(name)))
    if role is Hint.PLACE:
        return count <= 1
    return count == 1 and ((role is Hint.ID and is_label) or (leads and whole))


def refuse_unnamed_codes(frame: Any, sample: list[list[str]], places: list[int]) -> None:
    """With no header, stops at columns that stand as a position or as readings' flags do."""
    places = [k for k in places if frame[k].dtype.kind in "iuf"]
    if len(frame) < 4 or not 2 < len(places) < 200:
        return
    rows = frame[places].iloc[:: 1 + len(frame) // 2000]
    values = dict(zip(places, rows.to_numpy(np.float64, na_value=np.nan).T, strict=True))
    fixed = [k for k in places if (values[k] == values[k][0]).all()]
    codes = {k: _usual_code(values[k], sample[k]) for k in places}
    flags = [k for k in places if codes[k] is not None and k - 1 in codes and codes[k - 1] is None]
    usual = Counter(codes[k] for k in flags)
    flags = [k for k in flags if usual[codes[k]] > 1]
    alternate = sum(k + 2 in flags for k in flags) >= 2 or 2 * len(flags) == len(places)
    site = list(takewhile(fixed.__contains__, places))  # what is said of it precedes its readings
    placed = any(_is_position([sample[a][0], sample[b][0]]) for a, b in pairwise(site))
    placed = placed and (len(frame) >= 10 or bool(flags))
    site = [k for k in site if placed and not is_usual_mark(values[k][0])]
    if not (alternate or placed) or len(fixed) == len(places):
        return
    about = sorted({*flags, *site})
    raise ValueError(
        f"it has no header, and {len(about)} columns look like"
        f" {'a position, ids or flags' if placed else 'the flags of the readings before them'}:"
        f" give drop={[str(k) for k in about]}, counted from 0, or layout='wide' to keep them"
    )


def _usual_code(values: Any, cells: list[str]) -> float | None:
    """What a column of a few whole numbers holds in most rows."""
    distinct, counts = np.unique(values, return_counts=True)
    coded = len(distinct) <= 5 and counts.max() > 0.75 * len(values)
    return distinct[counts.argmax()] if coded and all(map(str.isdecimal, cells)) else None


def _is_position(cells: list[str]) -> bool:
    if not all(re.fullmatch(r"-?\d{1,3}\.\d{2,}", cell) for cell in cells):
        return False
    small, large = sorted(abs(float(cell)) for cell in cells)
    return 0 < small <= 90 and small < large <= 360
