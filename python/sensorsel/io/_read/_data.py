"""read_data: any file of readings, or several, as one table in time order."""

import gzip
import os
import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from sensorsel._extras import optional
from sensorsel.io._files import PathLike, about, foreign, require_size
from sensorsel.io._names import find, some
from sensorsel.io._read import _arrays, _table
from sensorsel.io._read._decoding import to_utf8
from sensorsel.io._read._excel import sheet_as_text
from sensorsel.io._read._options import Note, Options

EXCEL, PARQUET = (".xlsx", ".xlsm"), (".parquet", ".pq")
ARRAYS, NETCDF = (".npy", ".npz", ".mat"), (".nc", ".nc4", ".cdf")


def read_data(
    paths: PathLike | Iterable[PathLike],
    *,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: Literal[".", ","] | None = None,
    header_line: int | None = None,
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
    missing: Any = (),
    not_missing: Any = (),
    repeats: Literal["mean", "first", "last"] | None = None,
    layout: Literal["wide", "long", "transposed"] | None = None,
    time_column: str | None = None,
    sensor_column: str | None = None,
    variable: str | None = None,
    sheet: str | None = None,
    drop: Any = (),
    on_note: Note = Options.note,
) -> Any:
    """Read CSV, TSV, Excel, Parquet, NetCDF, npy, npz or MATLAB files as one (time, sensor) table.

    No option is needed where the file leaves no doubt. Where it does, the ValueError names one.

    Parameters
    ----------
    paths : a path, or several
        Several are joined on their time stamps and sensor names.
    encoding, delimiter, decimal : str
        Of a text file. The delimiter may be "tab" or "space".
    header_line : int
        The line that holds the names, counted from 1; 0 for none.
    date_order : {"dmy", "mdy", "ymd"}
    missing, not_missing : a value, or a list
        Further marks for a missing reading; and numbers that only look like one, such as -9999.
    repeats : {"mean", "first", "last"}
        What to keep where one time stamp has different readings.
    layout : {"wide", "long", "transposed"}
        A column per sensor, a row per reading, or a row per sensor.
    time_column, sensor_column : str
        The first may be "none". The second makes the table long.
    variable : str
        The readings' column in a long table, or their name in a file of arrays.
    sheet : str
    drop : a name, or a list
        Columns to leave out.
    on_note : function of a str
        Is told all that was assumed, changed or left out. By default that goes to `logging`.

    Returns
    -------
    DataFrame with text names, or DataArray for a field

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import sensorsel as ss
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "readings.csv")
    ...     _ = path.write_text("time;007;012\\n31.01.2025;1,5;mq\\n01.02.2025;2,5;3\\n")
    ...     ss.io.read_data(path).to_dict("list")
    {'007': [1.5, 2.5], '012': [nan, 3.0]}
    """
    options = Options(
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal,
        header_line=header_line,
        date_order=date_order,
        missing=missing,
        not_missing=not_missing,
        repeats=repeats,
        layout=layout,
        time_column=time_column,
        sensor_column=sensor_column,
        variable=variable,
        sheet=sheet,
        drop=drop,
        note=on_note,
    )
    return read_files([paths] if isinstance(paths, str | os.PathLike) else list(paths), options)


def read_files(paths: list[PathLike], options: Options) -> Any:
    if not paths:
        raise ValueError("paths is empty: give at least one file")
    parts = [_read_one(Path(path), noting(Path(path), options)) for path in paths]
    with about(paths[0] if len(paths) == 1 else f"{os.fspath(paths[0])} and {len(paths) - 1} more"):
        if all(isinstance(part, pd.DataFrame) for part in parts):
            return in_time_order(_joined(parts, paths, options), options)
        return _joined_fields(parts, options)


def noting(path: Path, options: Options) -> Options:
    """With the file's name before each note."""
    return replace(options, note=lambda text: options.note(f"{path.name}: {text}"))


def as_text(path: Path, options: Options) -> tuple[bytes, Options]:
    """A text or Excel file as UTF-8, and how to read that."""
    if path.suffix.lower() in EXCEL:
        return sheet_as_text(path, options)
    require_size(path.stat().st_size, 4)
    data = path.read_bytes()
    if data.startswith(b"\x1f\x8b"):
        data = _unpacked(path)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"%PDF")):
        raise ValueError("it is not a table that can be read: save it as .csv or .xlsx")
    return to_utf8(data, options), options


def _unpacked(path: Path) -> bytes:
    pieces, size = [], 0
    with foreign("a gzip file"), gzip.open(path) as file:
        while piece := file.read(2**26):
            require_size(size := size + len(piece), 4)
            pieces.append(piece)
    return b"".join(pieces)


def read_parquet(path: Path) -> Any:
    parquet = optional("pyarrow.parquet", "io", "reading Parquet")
    with foreign("a Parquet file"), path.open("rb") as file:
        source = parquet.ParquetFile(file)
        require_size(8 * source.metadata.num_rows * source.metadata.num_columns, 3)
        return source.read().to_pandas()


def _read_one(path: Path, options: Options) -> Any:
    suffix = path.suffix.lower()
    with about(path):
        if suffix in ARRAYS + NETCDF:
            data = (_arrays.read_arrays if suffix in ARRAYS else _arrays.read_netcdf)(path, options)
            return _without(data, options)
        if suffix in PARQUET:
            frame = _table.from_frame(read_parquet(path), options)
        else:
            frame = _table.from_text(*as_text(path, options))
    day = re.search(r"(?<!\d)((?:19|20)\d\d)[-_]?(0[1-9]|1[0-2])[-_]?([0-3]\d)(?!\d)", path.stem)
    if isinstance(frame.index, pd.TimedeltaIndex) and day:
        date = pd.to_datetime("-".join(day.groups()), errors="coerce")
        if date is not pd.NaT:
            options.note(f"the times of day are on {date:%Y-%m-%d}, by the file's name")
            frame.index = date + frame.index
    return frame


def _without(data: Any, options: Options) -> Any:
    names = list(data.columns) if isinstance(data, pd.DataFrame) else []
    if unknown := [name for name in options.drop if name not in names]:
        raise ValueError(f"drop={unknown[0]!r}, but no sensor has that name")
    if len(set(names)) < len(names):
        raise ValueError(
            f"more than one sensor is named {data.columns[data.columns.duplicated()][0]!r}"
        )
    return data.drop(columns=list(options.drop)) if options.drop else data


def is_untimed(frame: Any) -> bool:
    return isinstance(frame.index, pd.RangeIndex) and frame.index.name is None


def _joined(frames: list[Any], paths: list[PathLike], options: Options) -> Any:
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
    frames = _spelt_alike(frames, options)
    names = [name for frame in frames for name in frame.columns]
    if is_untimed(frames[0]):
        if len(set(names)) == len(names) and len({len(frame) for frame in frames}) == 1:
            return pd.concat(frames, axis=1)
        if any(set(frame.columns) != set(names) for frame in frames):
            raise ValueError(
                "with no time stamps, the files must have the same sensors, or other sensors and"
                " as many rows"
            )
        return pd.concat(frames, ignore_index=True)
    if getattr(frames[0].index, "tz", None) is not None:
        frames = [frame.tz_convert(frames[0].index.tz) for frame in frames]
    stems = [Path(path).stem for path in paths]
    starts, ends = ([pick(frame.index) for frame in frames[:2]] for pick in (min, max))
    overlap = 2 * (min(ends) - max(starts)) > min(b - a for a, b in zip(starts, ends, strict=True))
    alike = len(names) == len(set(stems)) and len(set(names)) == 1
    if alike and overlap and not options.sensor_column and re.search("[a-z]", names[0], re.I):
        options.note(f"each file is one sensor, named after it: {some(stems)}")
        frames = [frame.set_axis([stem], axis=1) for frame, stem in zip(frames, stems, strict=True)]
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
    if not frame.index.is_monotonic_increasing:
        options.note("sorted the rows by time")
        frame = frame.sort_index(kind="stable")
    if frame.index.is_unique:
        return frame
    repeated = frame.index.duplicated(keep=False)
    groups = frame[repeated].groupby(level=0)
    differs = groups.max() > groups.min()
    if options.repeats is None and differs.any(axis=None):
        stamp = differs.any(axis=1).idxmax()
        raise ValueError(
            f"the time {stamp} is repeated with other readings of {differs.loc[stamp].idxmax()!r}:"
            " give repeats='mean', 'first' or 'last'; or sensor_column= if the table is long"
        )
    merged = groups.agg(options.repeats or "first")
    options.note(f"merged {repeated.sum() - len(merged):,} rows whose time stamp was repeated")
    return pd.concat([frame[~repeated], merged]).sort_index()


def _joined_fields(parts: list[Any], options: Options) -> Any:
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
    if index is None or (index.is_monotonic_increasing and index.is_unique):
        return field
    table = in_time_order(pd.DataFrame(field.to_numpy().reshape(len(field), -1), index), options)
    ordered = field.isel({time: np.unique(index, return_index=True)[1]})
    return ordered.copy(data=table.to_numpy().reshape(ordered.shape))
