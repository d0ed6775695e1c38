"""Several files as one table, and a table's rows in time order."""

import re
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sensorsel._extras import optional
from sensorsel.io._files import require_size
from sensorsel.io._names import find, some
from sensorsel.io._read._interpret import Part
from sensorsel.io._read._options import Options
from sensorsel.io._read._vocabulary import IDS, Hint, hint


def is_untimed(frame: Any) -> bool:
    return isinstance(frame.index, pd.RangeIndex) and frame.index.name is None


def require_dropped(frame: Any, options: Options) -> Any:
    """Without the sensors of `drop`. Each name in it must have been met, here or as a column."""
    if not options.drop:
        return frame
    where = find(options.drop, list(frame.columns))
    if options.found.get("header_line") == 0:  # the sensors were numbered after those columns went
        where[[name in options.dropped for name in options.drop]] = -1
    for name, place in zip(options.drop, where, strict=True):
        if place < 0 and name not in options.dropped:
            raise ValueError(
                f"drop={name!r}, but no column or sensor has that name"
                + (f": the sensors are {some(list(frame))}" if frame.shape[1] else "")
            )
    if len(set(where) - {-1}) == frame.shape[1] > 0:
        raise ValueError("drop= leaves no sensor")
    return frame.drop(columns=frame.columns[where[where >= 0]]) if (where >= 0).any() else frame


def joined(parts: list[Part], paths: list[Path], options: Options) -> Any:
    frames = [part.data for part in parts]
    if len(frames) == 1:
        return frames[0]
    kinds = {
        (is_untimed(f), f.index.dtype.kind.replace("f", "i"), getattr(f.index, "tz", None) is None)
        for f in frames
    }
    if len(kinds) > 1:
        raise ValueError(
            "the files' times are of different kinds: with and without a date, a zone or any stamps"
        )
    _refuse_other_variables(parts)
    frames = _spelt_alike(frames, options)
    if getattr(frames[0].index, "tz", None) is not None:
        frames = [frame.tz_convert(frames[0].index.tz) for frame in frames]
    if options.layout != "wide" and (sensors := _as_sensors(frames, parts, paths, options)):
        options.note(f"each file is one sensor: {some(list(dict.fromkeys(sensors)))}")
        frames = [f.set_axis([name], axis=1) for f, name in zip(frames, sensors, strict=True)]
    names = [name for frame in frames for name in frame.columns]
    if is_untimed(frames[0]):
        if len(set(names)) == len(names) and len({len(frame) for frame in frames}) == 1:
            return pd.concat(frames, axis=1)
        if any(set(frame.columns) != set(names) for frame in frames):
            raise ValueError(
                "with no time stamps, the files must have the same sensors, or other sensors and"
                " as many rows"
            )
        options.note("the files have no time stamps, so each is taken to follow the one before")
        return pd.concat(frames, ignore_index=True)
    groups: dict[tuple[str, ...], list[Any]] = {}
    for frame in frames:
        groups.setdefault(tuple(frame.columns), []).append(frame)
    if sum(map(len, groups)) == len({name for group in groups for name in group}):  # side by side
        sides = [in_time_order(pd.concat(group), options) for group in groups.values()]
        require_size(
            8 * len(set().union(*(side.index for side in sides))) * sum(map(len, groups)), 3
        )
        return pd.concat(sides, axis=1, sort=True).rename_axis(frames[0].index.name)
    require_size(8 * sum(map(len, frames)) * len(set(names)), 3)
    return pd.concat(frames, sort=False).rename_axis(frames[0].index.name)


def _differing_labels(parts: list[Part]) -> dict[str, list[str]]:
    """Of the columns that have one label in each file, those where the files differ."""
    common = [name for name in parts[0].labels if all(name in part.labels for part in parts)]
    labels = {name: [part.labels[name] for part in parts] for name in common}
    return {name: found for name, found in labels.items() if len(set(found)) > 1}


def _refuse_other_variables(parts: list[Part]) -> None:
    taken = list(dict.fromkeys(part.column for part in parts if part.column))
    if any(name in part.beside for part in parts for name in taken):
        raise ValueError(
            f"the files hold the variables {some(taken)}: choose one, as with variable={taken[0]!r}"
        )
    names = [set(part.data.columns) for part in parts]
    for name, labels in _differing_labels(parts).items():
        as_sensors = all({x} == own for x, own in zip(labels, names, strict=True))
        if hint(name) is Hint.VARIABLE and not as_sensors:
            raise ValueError(
                f"the files hold the variables {some(list(dict.fromkeys(labels)), 30)}: choose one,"
                f" as with variable={labels[0]!r}"
            )


def _as_sensors(
    frames: list[Any], parts: list[Part], paths: list[Path], options: Options
) -> list[str] | None:
    """Each file's sensor, if the files are series of their own under the same column names."""
    single = all(frame.shape[1] == 1 for frame in frames)
    names = {name for frame in frames for name in frame.columns}
    labels = _differing_labels(parts)
    ids = [found for name, found in labels.items() if hint(name) in IDS]
    if is_untimed(frames[0]):
        return _file_names(paths) if single and options.variable and len(names) == 1 else None
    alike = single and len(names) == 1 and not options.sensor_column
    unnamed = options.found.get("header_line") == 0 and not parts[0].column
    alike = alike and bool(options.variable or unnamed or re.search("[a-z]", min(names), re.I))
    if alike and ids:
        return ids[0]
    if (rivals := _rivals(frames, options, alike)) is None:
        return None
    if alike:
        stems = _file_names(paths)
        undated = [re.sub(r"[-_. ]*(19|20)\d\d([-_]?\d\d){0,2}(?!\d)", "", x) for x in stems]
        for sensors in (*labels.values(), undated):
            own = (
                [f for f, x in zip(frames, sensors, strict=True) if x == y] for y in set(sensors)
            )
            grouped = all(sensors) and len(set(sensors)) < len(sensors)
            if grouped and all(_rivals(group, options, alike) is None for group in own):
                return sensors
        return stems
    one, other = (paths[k].name for k in rivals)
    shared = [name for name in frames[rivals[0]] if name in frames[rivals[1]]]
    problem = f"{one} and {other} cover the same time with other readings of {some(shared, 30)}"
    if parts[rivals[0]].column or options.variable or single:
        raise ValueError(f"{problem}: if they hold different variables, read one at a time")
    raise ValueError(
        f"{problem}. If each file is a sensor, choose one of those, as with"
        f" variable={shared[-1]!r}; if each is a variable, read one at a time"
    )


def _file_names(paths: list[Path]) -> list[str]:
    """By their stems, or else their folders."""
    stems = [path.stem for path in paths]
    for names in (stems, [path.resolve().parent.name for path in paths]):
        if len(set(names)) == len(names):
            return names
    return [f"{path.resolve().parent.name} {path.stem}" for path in paths]


def _rivals(frames: list[Any], options: Options, alike: bool) -> tuple[int, int] | None:
    """Two files that give the same names other readings, over much the same time."""
    spans = [(frame.index.min(), frame.index.max()) for frame in frames]
    groups: dict[str, list[int]] = {}
    for k in sorted(range(len(frames)), key=spans.__getitem__):
        for name in {frames[k].columns[0], frames[k].columns[-1]}:
            groups.setdefault(name, []).append(k)
    for a, b in dict.fromkeys(pair for group in groups.values() for pair in pairwise(group)):
        starts, ends = zip(spans[a], spans[b], strict=True)
        if max(starts) > min(ends):
            continue
        shorter = min(end - start for start, end in (spans[a], spans[b]))
        close = 2 * (min(ends) - max(starts)) > shorter or spans[a] == spans[b]
        one, other = (frames[k][~frames[k].index.duplicated()] for k in (a, b))
        one, other = one.align(other, join="inner")
        both = (one.notna() & other.notna()).to_numpy()
        compared, differ = both.sum(axis=0), (both & (one != other).to_numpy()).sum(axis=0)
        if close and alike:  # unless they are two exports of one series
            if differ.any() or len(np.unique(one.to_numpy()[both])) < 4:
                return a, b
            continue
        unlike = np.mean(2 * differ[compared > 0] > compared[compared > 0]) if both.any() else 0
        if options.repeats in ("first", "last") and 2 * len(one) > len(frames[a]):
            continue  # one is a revision of the other
        if close and (unlike > 0.2 or 4 * len(one) < min(len(frames[a]), len(frames[b]))):
            return a, b
        if len(one) >= 10 and differ.sum() > 0.9 * compared.sum() and options.repeats is None:
            return a, b
    return None


def _spelt_alike(frames: list[Any], options: Options) -> list[Any]:
    """With each sensor under the name that it has where it is first met."""
    known: list[str] = []
    for frame in frames:
        new = [name for name in frame.columns if name not in known]
        free = [name for name in known if name not in frame.columns]
        same = {name: free[k] for name, k in zip(new, find(new, free), strict=True) if k >= 0}
        if same:
            options.note(f"took {some(list(same))} for {some(list(same.values()))}")
            frame.columns = [same.get(name, name) for name in frame.columns]
        known += [name for name in new if name not in same]
    return frames


def in_time_order(frame: Any, options: Options) -> Any:
    if frame.index.hasnans:
        raise ValueError(f"row {frame.index.isna().argmax() + 1} has no time stamp")
    unsorted = frame.index
    if not frame.index.is_monotonic_increasing:
        if options.every is None:
            options.note("sorted the rows by time")
        frame = frame.sort_index(kind="stable")
    if frame.index.is_unique:
        return frame
    repeated = frame.index.duplicated(keep=False)
    groups = frame[repeated].groupby(level=0)
    differs = groups.max() > groups.min()
    rule = options.repeats or ("mean" if options.every else None)
    if rule is None and differs.any(axis=None):
        stamp = differs.any(axis=1).idxmax()
        raise ValueError(
            f"the time {stamp} is repeated with other readings of {differs.loc[stamp].idxmax()!r}"
            + _way_out(unsorted, differs.any(axis=1).sum())
        )
    merged = groups.agg(rule or "first")
    if options.every is None:
        options.note(f"merged {repeated.sum() - len(merged):,} rows whose time stamp was repeated")
    elif differs.any(axis=None):
        options.note(f"where a sensor has several readings in a step, took the {rule}")
    return pd.concat([frame[~repeated], merged]).sort_index().rename_axis(frame.index.name)


def _way_out(index: Any, clashes: int) -> str:
    """Where nearly every time is repeated, the table lacks a column, and merging would hide it."""
    distinct = index.nunique()
    if clashes > 0.8 * distinct and len(index) > 8:
        times = f"{len(index) / distinct:.0f}"
        if np.mean(index[1:] == index[:-1]) < 0.1:
            return (
                f", as is nearly every time: it has about {times} series, and no column that names"
                " their sensors. Add one"
            )
        if isinstance(index, pd.DatetimeIndex) and (index == index.normalize()).all():
            return (
                f", as is nearly every date: each has about {times} rows, and no column gives their"
                " times of day or their sensors. Add one"
            )
        if index.dtype.kind == "i" and index.max() < 1e8:
            return f", as is nearly every time: each has about {times} rows. Check time_column="
    return ", and no column tells the rows apart: give repeats='mean', 'first' or 'last'"


def joined_fields(parts: list[Any], options: Options) -> Any:
    if any(
        isinstance(part, pd.DataFrame) or set(part.dims) != set(parts[0].dims) for part in parts
    ):
        raise ValueError("the files must be all tables, or all fields on one grid")
    field, time = parts[0], parts[0].dims[0]
    if len(parts) > 1:
        try:
            field = optional("xarray", "io", "a field").concat(
                parts, time, coords="minimal", compat="override", join="exact"
            )
        except ValueError:
            raise ValueError("the fields are on different grids") from None
    index = field.indexes.get(time)
    if options.every is not None:
        raise ValueError("every= is for tables of sensors: resample a field with xarray")
    if index is None or (index.is_monotonic_increasing and index.is_unique):
        return field
    table = in_time_order(pd.DataFrame(field.to_numpy().reshape(len(field), -1), index), options)
    ordered = field.isel({time: np.unique(index, return_index=True)[1]})
    return ordered.copy(data=table.to_numpy().reshape(ordered.shape))
