"""Readings on common time stamps: pivoting a long table, and clocks that are not synchronised."""

import re
from typing import Any

import numpy as np
import pandas as pd

from sensorsel._data.stamps import EPOCH_SECONDS, EPOCH_UNITS
from sensorsel._typing import Floats, Ints
from sensorsel.io._files import require_size
from sensorsel.io._read._options import Options, duration

_MONDAY = 4 * 86_400 * 10**6  # the first after 1970 began, in microseconds: where weeks start
_EARLY = 15 * 60 * 10**6  # the most that a reading may come before the step that it belongs to
_ROUND_STEPS = "1s 2s 5s 10s 15s 20s 30s 1min 2min 3min 5min 10min 15min 20min 30min 1h 2h 3h 4h"
_ROUND_STEPS += " 6h 8h 12h 1D 7D"


def pivoted(index: Any, sensor: Ints, names: Any, values: Floats, options: Options) -> Any:
    """Wide. A sensor's repeated readings go on repeated rows, to be settled as any others are."""
    if options.every is not None:
        order = index.argsort(kind="stable")
        index, sensor, values = index[order], sensor[order], values[order]
        index = Grid(index, options.every).snapped(sensor)
    row, stamps = pd.factorize(index)
    keys, slot = np.arange(len(stamps)), pd.Series(row * len(names) + sensor)
    if not slot.is_unique:
        turn = slot.groupby(slot, sort=False).cumcount().to_numpy()
        row, keys = pd.factorize(turn * len(stamps) + row, sort=True)
    try:
        require_size(8 * len(keys) * len(names), 3)
    except MemoryError:
        if options.every is None and 10 * len(values) < len(keys) * len(names):
            raise ValueError(_advice(index, sensor) or "it is too large") from None
        raise
    wide = np.full((len(keys), len(names)), np.nan)
    wide[row, sensor] = values
    stamps = index[:0].append(stamps) if stamps.dtype == object else stamps
    return pd.DataFrame(wide, stamps[keys % len(stamps)].rename(index.name), names, copy=False)


def snapped(frame: Any, options: Options) -> Any:
    """A wide table with each reading at its step of `every`, if that is given."""
    if options.every is None:
        return frame
    if isinstance(frame.index, pd.RangeIndex) and frame.index.name is None:
        raise ValueError(f"every={options.every!r} needs time stamps: give time_column=")
    frame = frame.sort_index(kind="stable")
    values = frame.to_numpy()
    if 0.4 < np.isnan(values).mean() < 1:  # each has its own clock
        rows, sensor = np.nonzero(~np.isnan(values))
        return pivoted(frame.index[rows], sensor, frame.columns, values[rows, sensor], options)
    return frame.set_axis(Grid(frame.index, options.every).snapped(np.zeros(len(frame), np.intp)))


def completed(frame: Any, options: Options) -> Any:
    """A snapped table in time order, with a row for each step. Or a note, if it needs snapping."""
    if options.every is not None:
        grid = Grid(frame.index, options.every)
        require_size(8 * grid.length * frame.shape[1], 3)
        return frame.reindex(grid.stamps(grid.first + np.arange(grid.length)))
    if advice := unsynchronised(frame):
        options.note(advice)
    return frame


def unsynchronised(frame: Any) -> str | None:
    """What to do, if each sensor of a wide table has a clock of its own."""
    if frame.shape[1] < 2 or frame.index.dtype.kind not in "iufMm":
        return None
    present = ~np.isnan(frame.iloc[:5000, :200].to_numpy())
    if present.mean() > 0.7:
        return None
    rows, sensor = np.nonzero(present)
    return _advice(frame.index[rows], sensor)


def _ticks(index: Any) -> Any:
    """Microseconds, or the numbers that stand for the time."""
    if index.dtype.kind in "Mm":
        return index.as_unit("us").asi8
    return index.asi8 if hasattr(index, "asi8") else index.to_numpy()


def _own_steps(ticks: Any, sensor: Ints) -> Any:
    """Each sensor's usual time between readings."""
    order = np.lexsort((ticks, sensor))
    gaps = pd.Series(np.diff(ticks[order]).astype(float))
    kept = (np.diff(sensor[order]) == 0) & (gaps > 0)
    return gaps[kept].groupby(sensor[order][1:][kept]).median()


def _advice(index: Any, sensor: Ints) -> str | None:
    """To give `every`, if the sensors together have many more stamps than each of them."""
    if isinstance(index, pd.RangeIndex) or len(index) < 6:
        return None
    ticks = _ticks(index)
    steps = _own_steps(ticks, sensor)
    if len(steps) < 2:
        return None
    step, common = steps.median(), np.diff(np.unique(ticks))
    if np.mean(common < 0.75 * steps.min()) < 0.3:
        return None
    if index.dtype.kind in "iuf":
        every = f"{float(f'{step:.2g}'):.15g}"
    else:
        rounded = {name: pd.Timedelta(name).value / 1000 for name in _ROUND_STEPS.split()}
        every = min(rounded, key=lambda name: abs(np.log(rounded[name] / step)))
        every = every if step > 7e5 else f"{float(f'{step / 1000:.1g}'):g}ms"
    return f"the sensors' clocks are not synchronised: every={every!r} puts them on one grid"


class Grid:
    """The steps of one length that cover some time stamps."""

    def __init__(self, index: Any, every: str) -> None:
        self._index, self._origin = index, 0
        self._ticks, timed = _ticks(index), index.dtype.kind not in "iuf"
        self._step: Any = _length(every, index)
        if isinstance(index, pd.DatetimeIndex):  # local midnight starts a step
            self._origin = _MONDAY - round(
                1e6 * (index[0].utcoffset() or pd.Timedelta(0)).total_seconds()
            )
        self._early = min(0.25, _EARLY / self._step) if timed else 0.25
        self._at = (self._ticks - self._origin) / self._step
        if not np.abs(self._at).max() < 2**52:
            raise ValueError(f"every={every!r} is too short for these times")
        self.first = int(np.rint(self._at.min()))
        self.length = int(np.rint(self._at.max())) - self.first + 1

    def snapped(self, sensor: Ints) -> Any:
        """Each stamp as the start of its step.

        A sensor that reports once a step, always at about the same point of it, keeps one reading
        in each step however its clock wavers across their border.
        """
        turn = np.exp(2j * np.pi * (self._at % 1))
        counts = np.maximum(1, np.bincount(sensor))
        mean = (np.bincount(sensor, turn.real) + 1j * np.bincount(sensor, turn.imag)) / counts
        phase = (np.angle(mean) / (2 * np.pi) + self._early) % 1 - self._early
        own = _own_steps(self._ticks, sensor).reindex(range(len(counts))).to_numpy()
        steady = (np.abs(mean) > 0.7) & ~(own < 0.75 * self._step)
        slots = np.where(
            steady[sensor], np.rint(self._at - phase[sensor]), np.floor(self._at + 1e-9)
        )
        return self.stamps(slots.astype(np.int64))

    def stamps(self, slots: Ints) -> Any:
        index, ticks = self._index, self._origin + slots * self._step
        if index.dtype.kind in "iuf":
            return pd.Index(np.round(ticks, 12), name=index.name)
        since = pd.to_timedelta(ticks - self._ticks[0], unit="us")
        if index.dtype.kind == "O":
            return type(index)([index[0] + x for x in since.to_pytimedelta()], name=index.name)
        return (index[:1].as_unit("us")[0] + since).rename(index.name)


def _length(every: str, index: Any) -> float:
    """In the unit of `_ticks`."""
    numbers = index.dtype.kind in "iuf"
    if re.fullmatch(r"[\d.]+(e[-+]?\d+)?", every):
        if not numbers:
            raise ValueError(f"every={every!r} needs a unit, as in '10min', '1h' or '1D'")
        return int(float(every)) if float(every).is_integer() else float(every)
    step = duration(every)
    if not numbers:
        return step
    for per_second in EPOCH_UNITS.values():
        if EPOCH_SECONDS[0] < index.min() / per_second < EPOCH_SECONDS[1]:
            length = step * per_second / 10**6
            return int(length) if length.is_integer() else length
    raise ValueError(f"every={every!r}, but the times are plain numbers: give a number")
