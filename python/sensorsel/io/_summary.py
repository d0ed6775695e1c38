"""What a table of readings holds: its span, step, gaps and suspect values."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sensorsel._data.clock import Clock
from sensorsel._data.statistics import ColumnStatistics
from sensorsel._data.suspects import Suspects
from sensorsel._data.table import Table, read_table
from sensorsel._typing import Ints
from sensorsel.io._read import _grid, _marks
from sensorsel.io._read._join import is_untimed
from sensorsel.io._read._options import Options

_UNITS = {"D": 86_400e6, "h": 3_600e6, "min": 60e6, "s": 1e6, "ms": 1e3}  # in microseconds


@dataclass(frozen=True)
class Sensor:
    """One sensor's readings. The statistics are None if it has none."""

    name: str
    readings: int
    missing: int
    longest_gap: int  # in rows
    min: float | None
    mean: float | None
    max: float | None
    suspect: list[str]


@dataclass(frozen=True)
class Summary:
    """A table's. With no time stamps, or no regular step, the entries about them are None."""

    rows: int
    n_sensors: int
    grid: dict[str, int] | None  # a field's dimensions
    start: str | None
    end: str | None
    step: str | None
    skipped: int | None  # steps that have no row
    missing: int
    sensors: list[Sensor]


def summarise(data: Any, options: Options) -> Summary:
    """Of a DataFrame or a DataArray, as the readers give them."""
    is_frame = isinstance(data, pd.DataFrame)
    table = read_table("the data", data, "time" if is_frame else data.dims[0])
    values, index = table.values, None if is_frame and is_untimed(data) else table.index
    names = range(values.shape[1]) if table.names is None else table.names
    gaps = np.isnan(values)
    counts = gaps.sum(axis=0).tolist()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # of sensors with no readings
        statistics: Any = (
            np.nanmin(values, 0),
            np.nanmean(values, 0, np.float64),
            np.nanmax(values, 0),
        )
    low, mean, high = ([x if np.isfinite(x) else None for x in row.tolist()] for row in statistics)
    longest, suspect = _longest_runs(gaps).tolist(), _suspects(table, options)
    sensors = [
        Sensor(str(name), len(values) - n, n, longest[k], low[k], mean[k], high[k], suspect[k])
        for k, (name, n) in enumerate(zip(names, counts, strict=True))
    ]
    step, skipped = (None, None) if is_frame and _grid.unsynchronised(data) else _step(index)
    return Summary(
        rows=len(values),
        n_sensors=len(sensors),
        grid=None if table.grid is None else dict(zip(data.dims[1:], data.shape[1:], strict=True)),
        start=None if index is None else str(index[0]),
        end=None if index is None else str(index[-1]),
        step=step,
        skipped=skipped,
        missing=sum(counts),
        sensors=sensors,
    )


def _longest_runs(flags: Any) -> Ints:
    longest = np.zeros(flags.shape[1], np.intp)
    for k in np.flatnonzero(flags.any(axis=0)):
        longest[k] = np.diff(np.flatnonzero(np.r_[True, ~flags[:, k], True])).max() - 1
    return longest


def _step(index: Any) -> tuple[str | None, int | None]:
    clock = None if index is None else Clock.of(index)
    if clock is None or not clock.fits(index):
        return None, None
    skipped = int((clock.advances(index)[0][1:] - 1).sum())
    if clock.calendar == "fixed":
        unit = next((x for x, size in _UNITS.items() if not clock.step % size), "s")
        return f"{clock.step / _UNITS[unit]:g}{unit}", skipped
    months = "" if clock.calendar == "numbers" else " month" + "s" * (clock.step != 1)
    return f"{clock.step:.7g}{months}", skipped


def _suspects(table: Table, options: Options) -> list[list[str]]:
    """What would stop the reader, and what a fit would warn of."""
    values, allowed = table.values, _marks.numbers_among(options.not_missing)
    found: list[list[str]] = [[] for _ in range(values.shape[1])]
    if np.isnan(values).all():
        return found
    marks = {(x.place, f"{x.value:.10g}"): x.count for x in _marks.suspects(values, options)}
    history = Suspects.of(table, ColumnStatistics.of_part(values))
    for mark, places in history.marks.items():
        text = f"{mark:.7g}" if mark % 1 or abs(mark) > 1e10 else f"{mark:.10g}"
        for k in places.tolist() if float(text) not in allowed else ():
            marks.setdefault((k, text), int(np.sum(values[:, k] == mark)))
    for (k, text), count in marks.items():
        found[k].append(f"{text} in {count:,} rows: if it is a mark, missing={text}")
    for finding, places in (("stuck", history.stuck), ("silent at the end", history.retired)):
        for k in places:
            found[k].append(finding)
    return found
