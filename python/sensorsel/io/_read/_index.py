"""The columns that hold a table's time, as one index."""

import re
from typing import Any

import numpy as np
import pandas as pd

from sensorsel.io._names import plain
from sensorsel.io._read import _numbers, _times, _zones
from sensorsel.io._read._options import Options
from sensorsel.io._read._roles import CALENDAR, OF_DAY, PERIODS_A_DAY, Roles
from sensorsel.io._read._vocabulary import IDS, hint


def time_index(frame: Any, names: list[str], roles: Roles, decimal: str, options: Options) -> Any:
    if not roles.time:
        return None
    parts = {unit: frame[k] for unit, k in roles.time.items()}
    if "stamp" in parts:
        name = names[roles.lead]
        given = parts["stamp"].ffill() if "clock" in parts else parts["stamp"]  # a date for a day
        index = _one_column(given, name, decimal, options)
        if isinstance(index, pd.TimedeltaIndex) and given.dtype.kind != "m":
            ids = [frame[k] for k in roles.labels if hint(names[k]) in IDS]
            index = _each_from_its_first_day(index, ids)
    elif "days" in parts:
        days = pd.to_numeric(parts["days"], errors="coerce")
        index, name = pd.to_timedelta(days.where(days.abs() < 1e5).to_numpy(), unit="D"), "time"
    else:
        units = [unit for unit in parts if unit in (*CALENDAR, "doy", "week")]
        spare = ("minute", "second") * ("clock" in parts) + ("doy",) * ("day" in parts)
        units = [unit for unit in units if unit not in spare]
        numbers = pd.DataFrame({unit: _calendar_part(parts[unit]) for unit in units})
        if "year" not in numbers:
            leap = ((numbers["month"] == 2) & (numbers["day"] == 29)).any()
            numbers["year"] = _times.stand_in_year(leap, options)
        if "hour" in numbers and numbers["hour"].max() > 24:  # hhmm
            parts["clock"], numbers = parts["hour"], numbers.drop(columns="hour")
        index, name = _times.from_calendar(numbers, options), "time"
    if finer := [unit for unit in ("clock", "period") if unit in parts]:
        if index.dtype.kind != "M" and "days" not in parts:
            raise ValueError(
                f"{name!r} and {names[roles.time[finer[0]]]!r} both look like the time: give drop="
            )
        index = index + _since_midnight(parts, options)
    if "zone" in parts:
        index = _zones.in_utc(index, _as_text(parts["zone"]), options)
    if (bad := index.isna() | (np.isinf(index) if index.dtype.kind == "f" else False)).any():
        at = int(bad.argmax())
        cells = frame[list(roles.time.values())].iloc[at].dropna().astype(str)
        raise ValueError(
            f"line {frame.index[at]} has {' '.join(cells)[:60]!r} as its time: correct it, or give"
            " date_order= or time_column="
        )
    return index.rename(name or "time")


def _each_from_its_first_day(times: Any, ids: list[Any]) -> Any:
    """Times of day that start again with the next sensor's block have not passed midnight."""
    for cells in ids:
        codes = pd.factorize(cells)[0]
        if np.count_nonzero(np.diff(codes)) == codes.max() > 0:
            return times - pd.Series(times.floor("D")).groupby(codes).transform("min").to_numpy()
    return times


def _calendar_part(cells: Any) -> Any:
    numbers = pd.to_numeric(cells, errors="coerce")
    if not numbers.hasnans:
        return numbers
    text = _as_text(cells)
    english = text.map({name: _times.in_english(name)[:3] for name in text.unique()})
    months = pd.to_datetime(english, format="%b", errors="coerce").dt.month
    hours = _times.clocks(text.where(text.str.contains(":"))) / pd.Timedelta(hours=1)
    return numbers.fillna(months).fillna(pd.Series(hours, cells.index))


def _since_midnight(parts: dict[str, Any], options: Options) -> Any:
    if "period" in parts:
        slots = pd.to_numeric(parts["period"], errors="coerce").to_numpy(float)
        count = next((n for n in PERIODS_A_DAY if not n * 25 / 24 < np.fmax.reduce(slots)), 1440)
        options.note(f"a day is taken as {count} periods, each stamped with its start")
        slots = np.where((slots >= 1) & (slots <= 1500), slots, np.nan)
        return pd.to_timedelta((slots - 1) * (1440 // count), unit="min")
    total = _times.clocks(_as_text(parts["clock"]))
    for unit in ("minute", "second"):
        if unit in parts:
            numbers = pd.to_numeric(parts[unit], errors="coerce")
            total = total + pd.to_timedelta(
                numbers.where(numbers.abs() <= 60).to_numpy(), unit=unit
            )
    return total


def _as_text(cells: Any) -> Any:
    return cells.astype(object).astype(str).mask(cells.isna(), "").str.strip()


def _one_column(given: Any, name: str, decimal: str, options: Options) -> Any:
    if isinstance(given.dtype, pd.PeriodDtype):
        given = given.dt.to_timestamp()
    if given.dtype.kind in "Mm":
        return pd.Index(given)
    cells = _as_text(given)
    if not _numbers.is_number(cells.iloc[0]) or _times.is_stamp(cells.iloc[0]):
        return _times.parse(cells, options)
    codes, distinct = pd.factorize(cells)
    dated = len(cells.iloc[0]) != 7 or re.search("dat|day|doy|ddd|jjj", plain(name))
    if dated and (index := _times.compact(pd.Series(distinct))) is not None:
        return index.take(codes)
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
