"""The start of a delimited text: its delimiter, its header and its first rows."""

import csv
import io
import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from sensorsel._memory import TooLargeError
from sensorsel.io._files import MAX_COLUMNS, MAX_LINE
from sensorsel.io._names import clean
from sensorsel.io._read import _numbers
from sensorsel.io._read._header import Row, find_header, first_of_body
from sensorsel.io._read._options import Options

DELIMITERS = "\t;|, "  # a comma is often inside a cell, and a space more often still
SAMPLE_LINES, SAMPLE_BYTES = 200, 2**18


@dataclass(frozen=True)
class Text:
    """`header` is None if the table has none. `sample` is the first rows of `body`."""

    header: Row | None
    sample: list[Row]
    body: memoryview
    first_line: int  # of the body
    delimiter: str
    width: int


def _rows(lines: Any, delimiter: str) -> Any:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def trimmed(row: Row) -> Row:
    cells = [cell.strip() for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def split(data: bytes, options: Options, *, worded: bool = False) -> Text:
    """From UTF-8. With `worded` the first full row is the header, whatever lies below it."""
    ends, limit = [0], (options.header_line or 0) + SAMPLE_LINES
    while (
        ends[-1] < len(data)
        and len(ends) <= limit
        and (len(ends) < limit - 180 or ends[-1] < SAMPLE_BYTES)
    ):
        end = data.find(b"\n", ends[-1], ends[-1] + MAX_LINE) + 1 or len(data)
        if end - ends[-1] > MAX_LINE:
            raise TooLargeError(
                f"line {len(ends)} is longer than the limit, {MAX_LINE // 2**20} MiB"
            )
        ends.append(end)
    lines = [data[a:b].decode() for a, b in pairwise(ends)]
    delimiter = options.delimiter
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.I)):
        delimiter, lines[0] = delimiter or declared[1], "\n"
    delimiter = delimiter or _delimiter(lines[(options.header_line or 1) - 1 :])
    if max((line.count(delimiter) for line in lines), default=0) >= MAX_COLUMNS:
        raise TooLargeError(
            f"it has more columns than the limit, {MAX_COLUMNS:,}: use npy or NetCDF"
        )
    reader, rows, after = _rows(lines, delimiter), [], []
    try:
        for row in reader:
            rows.append(trimmed(row))
            after.append(reader.line_num)
    except csv.Error as error:
        raise ValueError(f"line {reader.line_num} cannot be split: {error}") from None
    if not any(rows):
        raise ValueError("it is empty")

    if options.header_line is None:
        top, start = find_header(rows, after, options, worded)
    elif options.header_line == 0:
        top, start = None, 0
    elif (
        options.header_line > after[-1]
        or not rows[top := int(np.searchsorted(after, options.header_line))]
    ):
        raise ValueError(f"header_line={options.header_line}, but that line is empty")
    else:
        start = top + 1 if worded else first_of_body(rows, top, options)
    skipped = [row for k, row in enumerate(rows[:start]) if row and k != top]
    if skipped and (options.header_line is None or start > (top or 0) + 1):
        options.note(
            f"skipped {len(skipped)} title or unit lines, from {' '.join(skipped[0])[:60]!r}"
        )
    first = after[start - 1] if start else 0
    header = None if top is None else [*map(clean, rows[top])]
    sample = [r for r in rows[start:] if r]
    width = max(map(len, [header or [], *sample]))
    return Text(header, sample, memoryview(data)[ends[first] :], first + 1, delimiter, width)


def _delimiter(lines: list[str]) -> str:
    """The first that splits most lines evenly."""
    lines = [line for line in lines if line.strip() and line[0] != "#"][-40:]
    shares: dict[str, float] = {}
    for delimiter in DELIMITERS:
        if delimiter == " " and max(shares.values()) > 0.3:
            break
        try:
            rows = list(_rows(lines, delimiter))
        except csv.Error:
            rows = []
        counts = Counter(len(row) for row in rows if len(row) > 1)
        shares[delimiter] = (counts.total() + 2 * max(counts.values(), default=0)) / (
            3 * len(lines) or 1
        )
        if delimiter == " " and not (
            rows and _numbers.is_number(rows[-1][-1]) and shares[" "] > 0.6
        ):
            shares[" "] = 0
    best = max(shares.values())
    return next(d for d, share in shares.items() if share >= 0.8 * best) if best else ","


def body_rows(text: Text) -> Any:
    """Yields each row's line and cells. It is slow, so it is for small tables and for errors."""
    reader = _rows(io.StringIO(bytes(text.body).decode()), text.delimiter)
    try:
        for row in reader:
            yield text.first_line + reader.line_num - 1, row
    except csv.Error as error:
        raise ValueError(
            f"line {text.first_line + reader.line_num - 1} cannot be split: {error}"
        ) from None
