"""The check of a history for marks such as -9999, and for stuck and retired sensors.

It works from the column statistics, some rows, and the few columns whose extreme may be a mark.
"""

import re
import warnings
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np

from sensorsel._backends import fetched, is_dask, to_host, working_on
from sensorsel._data.statistics import ColumnStatistics
from sensorsel._data.table import Table
from sensorsel._typing import Floats, Ints

INTEGER_LIMITS = (32767, 32768, 65535, 2**31 - 1, 2**31, 2**32 - 1)
_REPEATING = re.compile(r"-?[6789]?([789])\1{2,}(\.[789]+)?|-?99(\.9+)?|-1{5,}|-99+00")
MOST_COLUMNS = 24  # that are read for marks
SAMPLED_ROWS = 64
WIDE = 4096  # columns, of which those rows are compared where they lie
STUCK_ROWS = 12  # of those, in a run
FAR = 10  # standard deviations of its history, for a later reading to be a mark
RETIRED_NOTE = "such a sensor is kept only if it is in include, or too few others remain"
_NONE = np.empty(0, np.intp)


class Suspects(NamedTuple):
    """Sensors by their position in the table."""

    marks: dict[float, Ints]
    stuck: Ints
    retired: Ints

    @classmethod
    def of(cls, table: Table, known: ColumnStatistics, *, in_time: bool = True) -> Self:
        marks = {mark: known.sites[found] for mark, found in _marks(table, known).items()}
        flat = known.sites[_stuck(table, known)] if in_time else known.sites[:0]
        stuck = np.setdiff1d(flat, np.r_[(-1, *marks.values())])
        return cls(marks, stuck, known.sites[retired(known)])

    def problems(self, names: Any, retired_note: str | None) -> list[str]:
        """One sentence for each finding. Retired sensors count only with a note on their fate."""

        def named(sensors: Ints) -> str:
            shown = ", ".join(
                map(repr, (sensors if names is None else names[sensors])[:8].tolist())
            )
            more = f" and {len(sensors) - 8} more" if len(sensors) > 8 else ""
            return f"sensor{'s' * (len(sensors) > 1)} {shown}{more}"

        found = [
            f"{mark:g}, far from the readings of {named(sensors)}, looks like a mark for a missing"
            " value: replace it with NaN"
            for mark, sensors in self.marks.items()
        ]
        if len(self.stuck):
            found.append(
                f"{named(self.stuck)} seem{'s' * (len(self.stuck) == 1)} stuck, constant while"
                " others vary: replace those readings with NaN"
            )
        if len(self.retired) and retired_note:
            found.append(
                f"{named(self.retired)} stopped reporting well before the end: {retired_note}"
            )
        return found

    def message(self, name: str, table: Table, retired_note: str | None = None) -> str | None:
        problems = self.problems(table.names, retired_note)
        return f"in {name}, {'; '.join(problems)}" if problems else None


def look_over(
    name: str, table: Table, known: ColumnStatistics | None = None, *, in_time: bool = True
) -> None:
    """Warn of marks and stuck sensors. Unless rows are `in_time`, a constant means nothing."""
    found = Suspects.of(table, known or ColumnStatistics.of_part(table.values), in_time=in_time)
    if message := found.message(name, table):
        warnings.warn(message, stacklevel=4)


def usual_readings(known: ColumnStatistics, sensors: Ints) -> Floats:
    """(2, sensor): the means and standard deviations, in ascending order of the sensors."""
    kept = np.sort(sensors)
    return np.array([known.mean[kept], np.sqrt(known.variance[kept])])


def look_over_readings(name: str, table: Table, mean: Floats, std: Floats) -> None:
    """Warn of marks among later readings, given the history's moments. Only in memory."""
    values = table.values
    if not isinstance(values, np.ndarray) or not (far := np.abs(values - mean) > FAR * std).any():
        return
    found = filter(is_usual_mark, np.unique(values[far & (np.abs(values) > 90)])[:2000].tolist())
    marks = {mark: np.flatnonzero((far & (values == mark)).any(axis=0)) for mark in found}
    if message := Suspects(marks, _NONE, _NONE).message(name, table):
        warnings.warn(message, stacklevel=4)


def look_over_complete(name: str, values: Floats, names: Any, way_out: str) -> None:
    """Warn of marks in columns that are not sensors, such as covariates and coordinates."""
    rows = values.reshape(-1, values.shape[-1])
    if not np.fmax.reduce(np.abs(rows), axis=None) >= 99:
        return
    known = ColumnStatistics.of_part(rows)
    for mark, found in _marks(Table(rows), known).items():
        if is_usual_mark(mark):
            column = int(known.sites[found[0]])
            warnings.warn(
                f"in {name}, {mark:g} is far from the rest of column"
                f" {column if names is None else names[column]!r}, and looks like a mark for a"
                f" missing value: {way_out}",
                stacklevel=4,
            )


def retired(known: ColumnStatistics) -> Ints:
    """The sites that are silent for the last fifth; or tenth, if they hardly were before."""
    n_times = len(known.rows)
    span = np.searchsorted(known.rows, known.last) + 1
    silent = n_times - span
    unusual = (5 * silent >= n_times) | ((10 * silent >= n_times) & (silent > span - known.count))
    return np.flatnonzero(unusual & (silent * known.count >= 10 * span))


def is_usual_mark(value: float) -> bool:
    """Whether it is spelt as marks are: -9999, 999.9, -7999, an integer's limit, or huge."""
    large = abs(value) >= 1e15 or abs(value) in INTEGER_LIMITS
    return large or (bool(_REPEATING.fullmatch(f"{value:.7g}")) and (value < -90 or value > 990))


def _marks(table: Table, known: ColumnStatistics) -> dict[float, Ints]:
    """Extremes that are spelt as marks are, and lie far outside their sensor's other readings."""
    if not (np.any(known.minimum <= -99) or np.any(known.maximum >= 99)):
        return {}
    extremes = np.nan_to_num(np.r_[known.minimum, known.maximum].astype(np.float64), True, 0, 0, 0)
    size, sites = np.abs(extremes), np.tile(np.arange(len(known.sites)), 2)
    short = np.abs(extremes * 100 - np.rint(extremes * 100)) <= 1e-5 * size
    values = np.unique(extremes[(size >= 99) & (short | (size >= 1e15))])
    # Whole readings are common, so first only those that end as a mark does.
    digit = np.floor(np.abs(values)) % 10
    likely = (digit >= 7) | (digit == 5) | (values % 100 == 0) | (np.abs(values) >= 1e15)
    usual = {x for x in values[likely][:2000].tolist() if is_usual_mark(x)}
    usual |= {x for x in values[likely][-2000:].tolist() if is_usual_mark(x)}
    with np.errstate(divide="ignore", invalid="ignore"):
        scores = np.nan_to_num(
            np.abs(extremes - known.mean[sites]) / np.sqrt(known.variance[sites])
        )
    is_usual = np.isin(extremes, list(usual))
    if is_usual.mean() > 0.5 and len(usual) > 10:  # everything is that large
        return {}
    round_ = (size >= 99) & ((extremes % 100 == 0) | ((np.floor(size) == 99) & short))
    candidates = np.flatnonzero(is_usual | (round_ & ((scores > 3) | (extremes < 0))))
    if is_dask(table.values):  # a column would cost a pass, so the moments must do
        found = candidates[is_usual[candidates]]
        typical = np.median(size[~is_usual]) if not is_usual.all() else np.inf
        found = found[size[found] > 5 * typical]
        return {
            float(x): np.unique(sites[found[extremes[found] == x]]) for x in set(extremes[found])
        }
    marks: dict[float, Ints] = {}
    order = np.lexsort((-scores[candidates], ~is_usual[candidates]))
    for at in candidates[order[:MOST_COLUMNS]]:
        mark = float(extremes[at])
        if mark not in marks:
            column = fetched(table.values, np.s_[:, known.sites[sites[at]]]).astype(np.float64)
            if _stands_apart(mark, column, bool(is_usual[at]), extremes):
                marks[mark] = np.unique(sites[extremes == mark])
    return marks


def _stands_apart(mark: float, column: Floats, usual: bool, extremes: Floats) -> bool:
    """A round number must also recur: one cloudburst may come to 100.0."""
    rest = column[(column != mark) & ~np.isnan(column)]
    if not usual and (np.count_nonzero(column == mark) < 3 or len(np.unique(rest)) < 5):
        return False
    rest = rest if len(rest) else extremes[extremes != mark]
    if not len(rest):
        return False
    low, high = np.quantile(rest, [0.001, 0.999]) if usual else (rest.min(), rest.max())
    if usual and mark < 0 <= low:
        return True
    return bool(max(low - mark, mark - high) > max(2 * (high - low), 0.5 * abs(mark)))


def _stuck(table: Table, known: ColumnStatistics) -> Ints:
    """Sites that are constant throughout, or for a fifth of the time.

    Not so a value that is a floor or ceiling of others too: no rain, a wall, a pump that is off.
    """
    level = np.where((known.minimum == known.maximum) & (known.count >= 10), known.minimum, np.nan)
    varies = known.minimum < known.maximum
    if not is_dask(table.values) and len(known.rows) >= SAMPLED_ROWS:
        level = np.where(varies, _held_values(table, known), level)
    flat = np.flatnonzero(~np.isnan(level))
    if not len(flat) or 2 * len(flat) > len(level):
        return flat[:0]
    others = varies & np.isnan(level)
    bounds = np.sort(np.r_[known.minimum[others], known.maximum[others]])
    touching = np.searchsorted(bounds, level[flat], "right") - np.searchsorted(bounds, level[flat])
    _, group, sharing = np.unique(level[flat], return_inverse=True, return_counts=True)
    return flat[(touching < 2) & (sharing[group] <= 5)]


def _held_values(table: Table, known: ColumnStatistics) -> Floats:
    """For each site that usually changes, a value that it holds over many sampled rows; or NaN."""
    rows = known.rows[np.linspace(0, len(known.rows) - 1, SAMPLED_ROWS).astype(np.intp)]
    values = table.values
    with working_on(values):
        repeats = to_host(_repeats(values, rows))
    held, candidates = np.full(len(repeats), np.nan), np.flatnonzero(repeats >= STUCK_ROWS - 1)
    if not len(candidates):
        return held[known.sites]
    sample = fetched(values, np.ix_(rows, candidates))
    same = sample[1:] == sample[:-1]
    steps = np.arange(1, SAMPLED_ROWS)[:, None]
    run = steps - np.maximum.accumulate(np.where(same, 0, steps))
    longest, value = run.max(axis=0), sample[run.argmax(axis=0) + 1, np.arange(len(candidates))]
    elsewhere = (sample != value) & ~np.isnan(sample)
    lively = 4 * (same & elsewhere[1:]).sum(axis=0) < elsewhere.sum(axis=0)
    # One run, not a rest that it keeps coming back to.
    once = (sample == value).sum(axis=0) <= longest + 1 + elsewhere.sum(axis=0) // 8
    found = (longest >= STUCK_ROWS - 1) & lively & once & (elsewhere.sum(axis=0) >= 8)
    held[candidates[found]] = value[found]
    return held[known.sites]


def _repeats(values: Any, rows: Ints) -> Any:
    """How often each column has the same value in two of those rows in turn."""
    if values.shape[1] < WIDE or values.strides[1] != values.itemsize:
        sample = values[rows]
        return (sample[1:] == sample[:-1]).sum(axis=0, dtype=np.uint8)
    return sum((values[a] == values[b]).view(np.uint8) for a, b in pairwise(rows.tolist()))
