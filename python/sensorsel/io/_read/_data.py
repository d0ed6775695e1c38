"""read_data: any file of readings, or several, as one table in time order."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from sensorsel._extras import optional
from sensorsel.io._files import PathLike, about, in_our_words
from sensorsel.io._names import some
from sensorsel.io._read import _arrays, _excel, _formats, _grid, _join, _netcdf, _table
from sensorsel.io._read._formats import Format
from sensorsel.io._read._interpret import Part
from sensorsel.io._read._join import is_untimed as is_untimed
from sensorsel.io._read._options import NoSuchVariableError, Note, Options
from sensorsel.io._read._workbooks import is_workbook

_FILES_NAMED = 3  # of those that get the same note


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
    layout: Literal["wide", "long", "transposed", "months"] | None = None,
    time_column: str | Sequence[str] | None = None,
    sensor_column: str | Sequence[str] | None = None,
    variable: str | Sequence[str] | None = None,
    value_column: str | None = None,
    every: str | float | None = None,
    sheet: str | None = None,
    drop: Any = (),
    on_note: Note = Options.note,
) -> Any:
    """Read CSV, TSV, Excel, ODS, Parquet, NetCDF, HDF5, npy, npz or MATLAB files as one table.

    It has a row per time and a column per sensor. No option is needed where the file leaves no
    doubt. Where it does, the ValueError names one.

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
        A mark such as "wind=99" holds for one sensor. Either may be the flag that some readings
        carry, such as "E" or "<".
    repeats : {"mean", "first", "last"}
        What to keep where one time stamp has different readings.
    layout : {"wide", "long", "transposed", "months"}
        A column per sensor, a row per reading, a row per sensor, or a year and its months in
        each row.
    time_column, sensor_column : a name, or a list
        The first may be "none". The second makes the table long. Several are the parts of one time,
        or of one sensor's name.
    variable : a name, or a list
        The readings to take: a column, a label in a column such as "parameter", a word in several
        columns' names, or an array. Several give a Dataset.
    value_column : str
        The readings' column, where `variable` is a label and several columns hold numbers.
    every : str or float
        A step such as "1h". The readings are put on that grid, and averaged where a sensor has
        several in a step, unless `repeats` says otherwise.
    sheet : str
        Of a workbook. "all" joins its sheets as if each were a file.
    drop : a name, or a list
        Columns or sensors to leave out.
    on_note : function of a str
        Is told all that was assumed, changed or left out. By default that goes to `logging`.

    Returns
    -------
    DataFrame with text names, DataArray for a field, or Dataset for several variables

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
        value_column=value_column,
        every=every,
        sheet=sheet,
        drop=drop,
        note=on_note,
    )
    files = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    return read_files(files, options, several=True)


def read_files(paths: Sequence[PathLike], options: Options, *, several: bool = False) -> Any:
    """With `several`, a tuple of variables gives a Dataset."""
    if not paths:
        raise ValueError("paths is empty: give at least one file")
    if isinstance(options.variable, tuple):
        if not several:
            raise ValueError(f"this takes one variable, but {some(options.variable)} are given")
        return _dataset(paths, options)
    parts, lacking, said = {}, [], Counter[str]()
    sources = [source for path in paths for source in _sources(Path(path), options)]
    alone = len(sources) == 1
    for place, (path, label, own) in enumerate(sources):
        with about(path if label == path else f"{path}, sheet {own.sheet!r}"), in_our_words():
            try:
                parts[place] = _read_one(path, noting(label, replace(own, alone=alone), said))
            except NoSuchVariableError:
                lacking.append(label.name)
                if len(lacking) == len(sources):
                    raise
    for text, count in said.items():
        if count > _FILES_NAMED:
            options.note(f"and {count - _FILES_NAMED:,} more files: {text}")
    if lacking:
        options.note(f"passed over {some(lacking)}, with no {options.variable!r}")
    name = paths[0] if len(paths) == 1 else f"{os.fspath(paths[0])} and {len(paths) - 1} more"
    with about(name), in_our_words():
        if not all(isinstance(part.data, pd.DataFrame) for part in parts.values()):
            _join.require_dropped(pd.DataFrame(), options)
            return _join.joined_fields([part.data for part in parts.values()], options)
        frame = _join.joined(list(parts.values()), [sources[k][1] for k in parts], options)
        frame = _join.in_time_order(_join.require_dropped(frame, options), options)
        return _grid.completed(frame, options)


def _sources(path: Path, options: Options) -> list[tuple[Path, Path, Options]]:
    """The file, a path that stands for it in names and notes, and its options; or each sheet's."""
    if options.sheet == "all" and is_workbook(path):
        with about(path):
            sheets = _excel.sheet_names(path)
        if sheets and "all" not in map(str.casefold, sheets):
            return [(path, path / f"{x}{path.suffix}", replace(options, sheet=x)) for x in sheets]
    return [(path, path, options)]


def _dataset(paths: Sequence[PathLike], options: Options) -> Any:
    """Each variable over all the times and sensors that any of them has."""
    xr = optional("xarray", "io", "reading several variables")
    read = {name: read_files(paths, replace(options, variable=name)) for name in options.variable}
    frames = [data for data in read.values() if isinstance(data, pd.DataFrame)]
    if not frames:
        try:
            return xr.Dataset(dict(zip(read, xr.align(*read.values(), join="exact"), strict=True)))
        except ValueError:
            raise ValueError(f"the variables {some(list(read))} are on different grids") from None
    if len(frames) < len(read):
        raise ValueError(f"of the variables {some(list(read))}, some are fields and some are not")
    sensors = list(dict.fromkeys(name for frame in frames for name in frame))
    index = frames[0].index
    for frame in frames[1:]:
        index = index.union(frame.index)
    values = {
        x: (("time", "sensor"), read[x].reindex(index, columns=sensors).to_numpy()) for x in read
    }
    times = {} if is_untimed(frames[0]) else {"time": index.rename("time")}
    return xr.Dataset(values, {**times, "sensor": sensors})


def noting(path: Path, options: Options, files: Counter[str] | None = None) -> Options:
    """With the file's name before each note, and none said twice. `files` counts who said each."""
    said, counts = set[str](), Counter[str]() if files is None else files

    def note(text: str) -> None:
        if text not in said:
            said.add(text)
            counts[text] += 1
            if counts[text] <= _FILES_NAMED:
                options.note(f"{path.name}: {text}")

    return replace(options, note=note)


def _read_one(path: Path, options: Options) -> Part:
    kind = _formats.format_of(path)
    options.record(format="Excel" if is_workbook(path) else kind.value)
    if kind is Format.PARQUET:
        part = _table.from_frame(_formats.read_parquet(path), options)
    elif kind is Format.ARRAYS and (frame := _arrays.stored_frame(path, options)) is not None:
        part = _table.from_frame(frame, replace(options, variable=None))
    elif kind is Format.TABLE:
        part = _table.from_text(*_formats.as_text(path, options))
    elif options.layout == "months":
        raise ValueError(f"layout='months' is for tables, but its format is {kind.value}")
    else:
        data = (_arrays.read_arrays if kind is Format.ARRAYS else _netcdf.read_netcdf)(
            path, options
        )
        if not isinstance(data, pd.DataFrame):
            return Part(data)
        if not data.columns.is_unique:
            twice = data.columns[data.columns.duplicated()][0]
            raise ValueError(f"more than one sensor is named {twice!r}")
        return Part(_grid.snapped(data, options))
    day = re.search(r"(?<!\d)((?:19|20)\d\d)[-_]?(0[1-9]|1[0-2])[-_]?([0-3]\d)(?!\d)", path.stem)
    if isinstance(part.data.index, pd.TimedeltaIndex) and day:
        date = pd.to_datetime("-".join(day.groups()), errors="coerce")
        if date is not pd.NaT:
            options.note(f"the times of day are on {date:%Y-%m-%d}, by the file's name")
            part.data.index = date + part.data.index
    return part
