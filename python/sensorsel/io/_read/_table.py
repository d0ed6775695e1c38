"""A table, wide or long, as readings by time and sensor."""

import csv
import io
import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sensorsel.io._files import require_size
from sensorsel.io._names import clean, column, plain, some
from sensorsel.io._read import _cells, _numbers, _text, _times
from sensorsel.io._read._options import Options
from sensorsel.io._read._roles import SENSOR, Columns, Roles, time_index

PLACE = re.compile(r"lat|latitude|lon|long|lng|longitude|altitude|elevation")


def from_text(data: bytes, options: Options) -> Any:
    """(time, sensor) as the file has it: its rows may be unsorted or repeated."""
    text = _text.split(data, replace(options, note=(notes := list[str]()).append))
    first = text.header or text.sample[0]
    dated = len(first) > 2 and all(map(_times.is_stamp, first[1:200]))
    dated = dated and not (text.sample and _times.is_stamp(text.sample[0][0]))
    if options.layout == "transposed" or (dated and options.layout is None):
        options.note("each row is a sensor")
        return from_text(
            _transposed(text),
            replace(options, layout="wide", header_line=None, delimiter=text.delimiter),
        )
    for note in notes:
        options.note(note)
    names = list(map(str, range(text.width))) if text.header is None else text.header
    names = names + [""] * (text.width - len(names))
    sample = [[row[k] for row in text.sample if k < len(row) and row[k]] for k in range(text.width)]
    roles = Columns(names, sample, options).roles()
    as_text = {*roles.time, *roles.dropped} | (
        {roles.sensor} if roles.sensor is not None else set()
    )
    cells = (cell for k, some_cells in enumerate(sample) if k not in as_text for cell in some_cells)
    decimal, doubt = (
        (options.decimal, None) if options.decimal else _numbers.decimal_mark(cells, text.delimiter)
    )
    frame = _cells.columns(text, set(range(text.width)) if doubt else as_text, decimal, options)
    if options.decimal is None:  # later rows may show what the sample did not
        wordy = [
            k for k, dtype in frame.dtypes.items() if dtype.kind not in "iuf" and k not in as_text
        ]
        cells = (str(cell) for k in wordy for cell in frame[k].dropna().unique())
        later, doubt = _numbers.decimal_mark(cells, text.delimiter)
        if doubt and decimal == ".":
            raise _numbers.in_doubt(doubt)
        if later == "," != decimal:
            decimal, frame = ",", _cells.columns(text, as_text, ",", options)
    if decimal == "," or (
        not doubt
        and any("." in c for k, cells in enumerate(sample) if k not in as_text for c in cells)
    ):
        options.settled["decimal"] = decimal
    if text.header is None:
        numbers = iter(range(text.width))
        names = [name if k in as_text else str(next(numbers)) for k, name in enumerate(names)]
    return interpret(_without_blanks(frame, text, roles, options), names, roles, decimal, options)


def from_frame(frame: Any, options: Options) -> Any:
    """The same from typed columns, such as Parquet's."""
    if options.layout == "transposed":
        return from_text(
            frame.to_csv(index=not isinstance(frame.index, pd.RangeIndex)).encode(), options
        )
    if not isinstance(frame.index, pd.RangeIndex):
        frame = frame.reset_index(allow_duplicates=True)
    names = [clean(str(name)) for name in frame.columns]
    frame = frame.set_axis(range(len(names)), axis=1).set_axis(range(1, len(frame) + 1))
    sample = [[str(cell) for cell in frame[k].iloc[:200].dropna()] for k in frame]
    return interpret(
        frame, names, Columns(names, sample, options).roles(), options.decimal or ".", options
    )


def _transposed(text: _text.Text) -> bytes:
    rows = [row for _, row in _text.body_rows(text) if any(row)]
    rows = rows if text.header is None else [text.header, *rows]
    width, out = max(map(len, rows)), io.StringIO()
    require_size(8 * width * len(rows), 10)
    turned = list(zip(*(row + [""] * (width - len(row)) for row in rows), strict=True))
    if text.header is not None:
        turned[0] = ("time", *turned[0][1:])
    csv.writer(out, delimiter=text.delimiter, lineterminator="\n").writerows(turned)
    return out.getvalue().encode()


def _without_blanks(frame: Any, text: _text.Text, roles: Roles, options: Options) -> Any:
    """Drops empty rows, but not rows of marks; and says if rows stop short."""
    if not frame[text.width - 1].hasnans or (
        roles.time and frame[text.width - 1].isna().sum() > 1e5
    ):
        return frame
    doubtful = frame.index[frame[text.width - 1].isna()]
    lines, mark = bytes(text.body).split(b"\n"), text.delimiter.encode()
    if len(lines) - (not lines[-1]) != len(frame):  # a cell has a newline
        return frame.dropna(how="all")
    own = {line: lines[line - text.first_line] for line in doubtful}
    blank = {line for line, content in own.items() if not content.strip(mark + b' \t"')}
    short = [
        k
        for k, content in own.items()
        if k not in blank and 0 < content.count(mark) < text.width - 1
    ]
    if short and mark != b" ":
        options.note(
            f"{len(short):,} rows stop short, from line {short[0]}: their last cells are missing"
        )
    if blank and not roles.time and min(blank) < frame.index[-1] - len(blank) + 1:
        options.note(f"dropped {len(blank):,} empty rows")
    return frame.drop(index=sorted(blank))


def interpret(frame: Any, names: list[str], roles: Roles, decimal: str, options: Options) -> Any:
    frame = _without_asides(frame, names, roles, options)
    if frame.empty:
        raise ValueError("it has no rows of readings")
    index = time_index(frame, names, roles, decimal, options)
    ids, left_out = _long_ids(frame, names, roles, index, options), list(roles.dropped)
    others = [
        k
        for k in frame
        if k not in roles.time and k not in left_out and (k != roles.sensor or ids is None)
    ]
    if ids is not None:
        others = [_value_column(frame, names, others, options)]
    elif options.variable is not None:
        raise ValueError(f"variable={options.variable!r} is for a long table, with sensor_column=")

    wordy = [k for k, dtype in frame.dtypes.iloc[others].items() if dtype.kind not in "biuf"]
    converted = {k: _readings(frame[k], names[k], decimal, options) for k in wordy}
    left_out += [
        k for k in others if (k in converted and converted[k] is None) or (k == roles.sensor)
    ]
    unnamed = [k for k in others if not names[k] and k not in left_out]
    if named := [k for k in unnamed if frame[k].notna().any()]:
        raise ValueError(
            f"column {named[0] + 1} has readings but no name: name it, or check delimiter= and"
            " header_line="
        )
    if left_out:
        options.note(f"left out the columns {some([names[k] or f'#{k + 1}' for k in left_out])}")
    others = sorted(set(others) - {*left_out, *unnamed})
    if not others:
        raise ValueError("it has no column of numbers: check delimiter= and header_line=")
    numbers = frame[others]
    for k in converted.keys() & set(others):
        numbers.isetitem(others.index(k), converted[k])
    values = numbers.to_numpy(np.float64, na_value=np.nan)
    if ids is not None:
        return _pivoted(index, ids, values[:, 0], options)
    labels = pd.Index([names[k] for k in others])
    if not labels.is_unique:
        raise ValueError(f"more than one column is named {labels[labels.duplicated()][0]!r}")
    return pd.DataFrame(_numbers.vetted(values, labels, options), index, labels, copy=False)


def _without_asides(frame: Any, names: list[str], roles: Roles, options: Options) -> Any:
    """Drops repeated headers, empty rows, and totals or remarks below the table."""
    lead = roles.time[0] if roles.time else 0
    cells, aside = frame[lead], np.zeros(len(frame), bool)
    if cells.dtype.kind == "O":
        aside |= (cells == names[lead]).to_numpy(bool, na_value=False)
    if roles.time and cells.hasnans:
        aside[cells.isna()] = frame[cells.isna()].isna().all(axis=1)
    for back in range(1, min(len(frame), 12)):
        if aside[-back]:
            continue
        row = frame.iloc[-back].dropna()
        cell = str(row.iloc[0]).strip() if len(row) else ""
        wordy = re.match(r"[^\d\s+.,\u2212-]", cell) and not (
            _times.is_stamp(cell) or _numbers.is_mark(cell, options)
        )
        total = re.match(r"(?i)(total|sum|mean|average)\b", cell)
        untimed = (
            roles.time
            and not re.match(r"\d", stamp := str(cells.iloc[-back]).strip())
            and not _times.is_stamp(stamp)
        )
        if not (wordy and (untimed if roles.time else total or len(row) == 1 < frame.shape[1])):
            break
        options.note(f"skipped line {frame.index[-back]}, {cell[:60]!r}")
        aside[-back] = True
    return frame[~aside] if aside.any() else frame


def _long_ids(frame: Any, names: list[str], roles: Roles, index: Any, options: Options) -> Any:
    """Each row's sensor, if the table is long."""
    if roles.sensor is None:
        return None
    if index is None:
        raise ValueError("a long table needs a column of times: give time_column=")
    codes, labels = pd.factorize(frame[roles.sensor])
    told = options.sensor_column or options.variable or options.layout
    named = SENSOR.fullmatch(plain(names[roles.sensor]))
    if not (told or (named and len(labels) < len(codes))):  # by its cells alone, then
        pairs = len(set(zip(index, codes, strict=True))) if index.has_duplicates else 0
        if not 1.2 * index.nunique() < pairs:
            return None
    if (codes < 0).any():
        raise ValueError(
            f"line {frame.index[codes.argmin()]} names no sensor in {names[roles.sensor]!r}"
        )
    return np.array([clean(str(label)) for label in labels], object)[codes]


def _value_column(frame: Any, names: list[str], others: list[int], options: Options) -> int:
    if options.variable is not None:
        return column("variable", options.variable, names)
    numeric = [
        k
        for k in others
        if names[k]
        and not PLACE.fullmatch(plain(names[k]))
        and not SENSOR.fullmatch(plain(names[k]))
        and any(_numbers.is_number(str(cell)) for cell in frame[k].dropna().iloc[:50])
    ]
    if len(numeric) != 1:
        raise ValueError(
            "it is a long table with the variables"
            f" {some([names[k] for k in numeric or others], 30)}: choose one with variable=, or"
            " give layout='wide' if each column is a sensor"
        )
    return numeric[0]


def _readings(cells: Any, name: str, decimal: str, options: Options) -> Any:
    """A column of text as numbers; None if it has none."""
    codes, distinct = pd.factorize(cells.astype(object))
    numbers = [
        _numbers.to_number(
            cell if isinstance(cell, str) else str(cell).replace(".", decimal), decimal, options
        )
        for cell in distinct
    ]
    if None in numbers:
        with_digits = (
            re.match(r"[-+<>$€£]?\s?[\d.]|[-+]?inf$", str(cell).strip(), re.I) for cell in distinct
        )
        if not any(with_digits):
            return None
        at = numbers.index(None)
        cell = str(distinct[at]).strip()[:40]
        way_out = "decimal=" if _numbers.is_number(cell) else f"missing={cell!r} or drop={name!r}"
        raise ValueError(
            f"line {cells.index[np.argmax(codes == at)]} has {cell!r} under {name!r}, which is not"
            f" a number: correct it, or give {way_out}"
        )
    return np.array([*numbers, np.nan], np.float64)[codes]


def _pivoted(index: Any, ids: Any, values: Any, options: Options) -> Any:
    """Wide. A sensor's repeated readings go on repeated rows, to be settled as any others are."""
    (sensor, labels), (step, stamps) = pd.factorize(ids), pd.factorize(index)
    turn = pd.Series(values).groupby([step, sensor]).cumcount().to_numpy()
    row, keys = pd.factorize(turn * len(stamps) + step, sort=True)
    require_size(8 * len(keys) * len(labels), 3)
    wide = np.full((len(keys), len(labels)), np.nan)
    wide[row, sensor] = values
    options.note(f"a long table: {len(values):,} readings of {len(labels):,} sensors")
    names = pd.Index(list(labels))
    return pd.DataFrame(
        _numbers.vetted(wide, names, options), stamps[keys % len(stamps)].rename(index.name), names
    )
