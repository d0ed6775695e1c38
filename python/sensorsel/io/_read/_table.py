"""A text or a frame, as cells whose roles can be weighed."""

import re
from dataclasses import replace
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd

from sensorsel.io._names import clean
from sensorsel.io._read import _across, _aligned, _blocks, _cells, _numbers, _text, _times
from sensorsel.io._read._interpret import Cells, Part, interpret, told_apart
from sensorsel.io._read._join import in_time_order
from sensorsel.io._read._options import Options
from sensorsel.io._read._roles import Columns, Roles
from sensorsel.io._read._vocabulary import EXTREME


def from_text(data: bytes, options: Options) -> Part:
    """(time, sensor) as the file has it: its rows may be unsorted or repeated."""
    text = _text.split(data, replace(options, note=(notes := list[str]()).append))
    if text.delimiter == " " and (filled := _aligned.with_blanks_marked(text)):
        options.note("its columns are aligned, so a blank in one is a missing value")
        return from_text(data[: len(data) - len(text.body)] + filled, options)
    if (turned := _across.downwards(text, options)) is not None:
        return from_text(*turned)
    names = list(map(str, range(text.width))) if text.header is None else text.header
    names = names + [""] * (text.width - len(names))
    sample = [list(filter(None, cells)) for cells in zip_longest(*text.sample)]
    sample += [[]] * (text.width - len(sample))
    trial = replace(options, note=notes.append)
    roles = Columns(names, sample, trial, headed=text.header is not None).roles()
    try:
        cells = _read(text, names, sample, roles, trial)
        part = _side_by_side(cells, trial) or interpret(cells, trial)
    except ValueError:
        if (joined := _blocks.as_one_table(text, roles, options)) is None:
            raise
        return from_text(*joined)
    for note in notes:
        options.note(note)
    if text.header is None and roles.time:
        part.data.index.name = "time"
    return part


def _read(
    text: _text.Text, names: list[str], sample: list[list[str]], roles: Roles, options: Options
) -> Cells:
    untouched = {*roles.time.values(), *roles.dropped}
    worded = (k for k in roles.labels if not any(map(_numbers.is_quantity, sample[k])))
    as_text, no_numbers = untouched | set(roles.labels), untouched | set(worded)
    joined = {k: "".join(own) for k, own in enumerate(sample) if k not in no_numbers}
    cells = (cell for k, own in joined.items() if "." in own or "," in own for cell in sample[k])
    decimal, doubt = (
        (options.decimal, None) if options.decimal else _numbers.decimal_mark(cells, text.delimiter)
    )
    frame = _cells.columns(text, set(range(text.width)) if doubt else as_text, decimal, options)
    if options.decimal is None:  # later rows may show what the sample did not
        wordy = [
            k
            for k, dtype in frame.dtypes.items()
            if dtype.kind not in "iuf" and k not in no_numbers
        ]
        cells = (str(cell) for k in wordy for cell in frame[k].dropna().unique())
        later, doubt = _numbers.decimal_mark(cells, text.delimiter)
        if doubt and decimal == ".":
            raise _numbers.in_doubt(doubt)
        if later == "," != decimal:
            decimal, frame = ",", _cells.columns(text, as_text, ",", options)
        if decimal == text.delimiter == ",":
            for name, some_cells in zip(names, sample, strict=True):
                _numbers.refuse_flagged(some_cells, name)
    if decimal == "," or (not doubt and any("." in own for own in joined.values())):
        options.settled["decimal"] = decimal
        options.record(decimal=decimal if decimal == "," else None)
    frame = _without_asides(_without_blanks(frame, text, roles, options), names, roles, options)
    return Cells(frame, names, roles, decimal, text.levels, text.header is not None, sample)


def _side_by_side(cells: Cells, options: Options) -> Part | None:
    """Several tables in one, as in 'time, A, time, B', if their times differ; else None."""
    roles, frame = cells.roles, cells.frame
    starts = [roles.lead, *roles.stamps]
    sizes = set(np.diff(starts).tolist())
    if list(roles.time) != ["stamp"] or roles.labels or options.time_column or len(sizes) != 1:
        return None
    if (size := sizes.pop()) < 2 or not 1 < frame.shape[1] - starts[-1] <= size:
        return None
    if all(frame[k].equals(frame[roles.lead]) for k in roles.stamps):
        return None
    extremes = [bool(EXTREME.search(cells.names[k])) for k in starts]
    if all(extremes[1:]) and not extremes[0]:
        return None  # a logger's times of its highest and lowest readings
    options.note(f"it is {len(starts)} tables side by side, each with its own times")
    tables = []
    for k in starts:
        own = [j for j in range(k, k + size) if j in frame and (j == k or j not in roles.dropped)]
        rows = frame[own].dropna(how="all").reindex(columns=frame.columns)
        side = Roles({"stamp": k}, [], [j for j in frame if j not in own], [])
        quiet = replace(options, note=lambda text: "left out" in text or options.note(text))
        tables.append(
            in_time_order(interpret(replace(cells, frame=rows, roles=side), quiet).data, options)
        )
    table = pd.concat(tables, axis=1, sort=True).rename_axis("time")
    return Part(table.set_axis(told_apart(list(table), options), axis=1))


def from_frame(frame: Any, options: Options) -> Part:
    """The same from typed columns, such as Parquet's."""
    indexed = not isinstance(frame.index, pd.RangeIndex)
    levels = (
        [[clean(str(x)) for x in row] for row in zip(*frame.columns, strict=True)]
        if frame.columns.nlevels > 1
        else []
    )
    if levels:
        frame = frame.set_axis(
            [" ".join(filter(None, x)) for x in zip(*levels, strict=True)], axis=1
        )
    dated = frame.shape[1] > 2 and all(_times.is_stamp(str(name)) for name in frame.columns[-3:])
    if options.layout in ("transposed", "months") or (dated and options.layout is None):
        return from_text(frame.to_csv(index=indexed).encode(), options)
    if indexed:
        levels = [[""] * frame.index.nlevels + row for row in levels]
        frame = frame.reset_index(allow_duplicates=True)
    names = [clean(str(name)) for name in frame.columns]
    frame = frame.set_axis(range(len(names)), axis=1).set_axis(range(1, len(frame) + 1))
    sample = [[str(cell) for cell in frame[k].iloc[:200].dropna()] for k in frame]
    roles = Columns(names, sample, options).roles()
    frame = _without_asides(frame, names, roles, options)
    return interpret(Cells(frame, names, roles, options.decimal or ".", levels), options)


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


def _without_asides(frame: Any, names: list[str], roles: Roles, options: Options) -> Any:
    """Drops repeated headers, empty rows, and totals or remarks below the table."""
    lead = roles.lead
    cells, aside = frame[lead], np.zeros(len(frame), bool)
    if cells.dtype.kind == "O" and not _numbers.is_number(names[lead]):
        aside |= (cells == names[lead]).to_numpy(bool, na_value=False)
        for line, row in (
            frame[aside].drop_duplicates().iloc[:100].iterrows() if aside.any() else ()
        ):
            if any(isinstance(c, str) and clean(c) != x for c, x in zip(row, names, strict=True)):
                raise ValueError(f"line {line} is a header with other names than the first")
    if roles.time and cells.hasnans:
        aside[cells.isna()] = frame[cells.isna()].isna().all(axis=1)
    if roles.time and len(frame) > 1 and _numbers.is_mark(str(cells.iloc[0]), options):
        aside[0] |= all(_numbers.is_mark(str(x), options) for x in frame.iloc[0])  # as for no units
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
