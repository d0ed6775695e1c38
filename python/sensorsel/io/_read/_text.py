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
from sensorsel.io._names import clean, plain
from sensorsel.io._read import _numbers, _times
from sensorsel.io._read._body import COMMENT, SIGNS, Body, Row, first_of_body, first_without_header
from sensorsel.io._read._header import find_header, levels, uncommented
from sensorsel.io._read._options import Options

DELIMITERS = "\t;|, "  # a comma is often inside a cell, and a space more often still
SAMPLE_LINES, SAMPLE_BYTES = 200, 2**18
DECLARED = re.compile(r'(?i)"?sep=(.)"?\s*')  # a first line, as Excel has it
_OTHER_COMMENT = re.compile(  # another sign, or a word that announces the names
    r"(?i)\A(?:#[#!]*|//) *(?:(?:column|field|variable|name)s:|(?-i:FIELDS)) +"
    r"|\A(?:#[#!]|//) +(?=[^\W\d])"
)
_BETWEEN_NAMES = (  # above rows that spaces part: the first that gives a name to each column
    r"\s{2,}|\t",
    r"\s+(?![\s(\[])",
    r"\s{2,}|\t|(?<=[)\d])\s(?=[^\W\d])",
    r",\s*",
)


@dataclass(frozen=True)
class Text:
    """`header` is None if the table has none. `sample` is the first rows of `body`."""

    header: Row | None
    sample: list[Row]
    body: memoryview
    first_line: int  # of the body
    delimiter: str
    width: int
    titles: list[Row]  # the other lines above the body
    levels: list[Row]  # the header's rows, if it has several


def rows_of(lines: Any, delimiter: str) -> Any:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def trimmed(row: Row) -> Row:
    cells = list(map(str.strip, row))
    while cells and not cells[-1]:
        cells.pop()
    return cells


def split(data: bytes, options: Options, *, worded: bool = False) -> Text:
    """From UTF-8. With `worded` the first full row is the header, whatever lies below it."""
    _require_short_lines(data)
    ends, limit = [0], (options.header_line or 0) + SAMPLE_LINES
    while (
        ends[-1] < len(data)
        and len(ends) <= limit
        and (len(ends) < limit - 180 or ends[-1] < SAMPLE_BYTES)
    ):
        ends.append(data.find(b"\n", ends[-1]) + 1 or len(data))
    lines = [_OTHER_COMMENT.sub("# ", data[a:b].decode(), count=1) for a, b in pairwise(ends)]
    delimiter = options.delimiter
    if lines and (declared := DECLARED.fullmatch(lines[0])):
        delimiter, lines[0] = delimiter or declared[1], "\n"
    delimiter = delimiter or _delimiter(lines[(options.header_line or 1) - 1 :])
    if max((line.count(delimiter) for line in lines), default=0) >= MAX_COLUMNS:
        raise TooLargeError(
            f"it has more columns than the limit, {MAX_COLUMNS:,}: use npy or NetCDF"
        )
    reader, rows, after, sizes = rows_of(lines, delimiter), [], [], []
    try:
        for row in reader:
            rows.append(trimmed(row))
            after.append(reader.line_num)
            sizes.append(len(row))
    except csv.Error as error:
        raise _unsplit(reader.line_num, error) from None
    if not any(rows):
        raise ValueError("it is empty")
    if delimiter == " " and len(rows) == len(lines):
        _respace(rows, lines, options)

    if options.header_line is None:
        room = None if delimiter == " " else max(sizes[len(sizes) // 2 :])
        top, start = find_header(rows, after, options, worded=worded, room=room)
    elif options.header_line == 0:
        top, start = None, 0 if worded else first_without_header(rows, options)
    elif (
        options.header_line > after[-1]
        or not rows[top := int(np.searchsorted(after, options.header_line))]
    ):
        raise ValueError(f"header_line={options.header_line}, but that line is empty")
    else:
        start = top + 1 if worded else first_of_body(rows, top, options)
    first = after[start - 1] if start else 0
    options.record(
        delimiter=delimiter if options.found.get("format") == "text" else None,
        header_line=0 if top is None else after[top],
    )
    sample = [r for r in rows[start:] if r and not COMMENT.match(r[0])]
    own = {} if top is None else _header_rows(rows, top, start, sample, options, worded)
    parts = [[*map(clean, row)] for row in own.values()]
    header = next(iter(parts), None)
    if len(parts) > 1:
        options.note(f"the names are made of {len(parts)} rows of the header")
        header = [" ".join(dict.fromkeys(filter(None, x))) for x in zip(*parts, strict=True)]
    header = _completed(header, rows[:start], sample, worded)
    skipped = [row for k, row in enumerate(rows[:start]) if row and k not in own]
    if skipped and (options.header_line is None or start > max(own, default=0) + 1):
        title = " ".join(skipped[0]).strip()[:60]
        options.note(f"skipped {len(skipped)} title or unit lines, from {title!r}")
    width = max(map(len, [header or [], *sample]))
    if delimiter == " " and header and sample and max(map(len, sample)) < width and not worded:
        options.note(f"the header has {width} names, and the rows fewer cells: check the columns")
    body = memoryview(data)[ends[first] :]
    return Text(
        header, sample, body, first + 1, delimiter, width, skipped, parts * (len(parts) > 1)
    )


def _completed(header: Row | None, above: list[Row], sample: list[Row], worded: bool) -> Row | None:
    """With a name for the time, where the header leaves that out or has nothing else."""
    if worded or not sample:
        return header
    width, first = len(sample[0]), sample[0]
    if header is None:
        last = uncommented(above[-1]) if above and above[-1] else []
        timed = len(last) == 1 < width and plain(last[0]) == "time"
        return [last[0], *map(str, range(width - 1))] if timed else None
    if not header[0] or {len(row) for row in sample} != {len(header) + 1}:
        return header
    if _times.NAME.fullmatch(plain(header[0])):  # over both the date and the time of day
        if _times.is_stamp(first[1]) and not _times.is_stamp(first[0]):
            return ["", *header]
        return [header[0], "", *header[1:]] if _times.is_clock(first[1]) else header
    counts = len(sample) > 5 and all(row[0] == str(k) for k, row in enumerate(sample, 1))
    unnamed = _times.is_stamp(first[0]) and _numbers.is_quantity(first[-1])
    return ["", *header] if counts or unnamed else header  # as R writes its rows' names


def _require_short_lines(data: bytes) -> None:
    start = 0
    while len(data) - start > MAX_LINE:
        if (end := data.rfind(b"\n", start, start + MAX_LINE + 1)) < 0:
            line = data.count(b"\n", 0, start) + 1
            raise TooLargeError(f"line {line} is longer than the limit, {MAX_LINE // 2**20} MiB")
        start = end + 1


def _respace(rows: list[Row], lines: list[str], options: Options) -> None:
    """Where spaces part the cells, joins up the names that have a space in them."""
    body = Body(rows, options)
    for k, row in enumerate(rows[:100]):
        if listed := re.fullmatch(r'\s*(?:\((".*")\)|\w+ ?= ?(".*"))\s*', lines[k]):
            quoted = re.findall(r'"([^"]*)"', listed[1] or listed[2])  # as in VARIABLES = "t" "p"
            rows[k] = quoted if len(quoted) == body.width else row
            continue
        if k and not body.has(row) and re.match(r"\s*\w+ \w+ ?=", lines[k]):  # settings, not names
            rows[k] = [lines[k].strip()]
            continue
        sign = [row[0]] if row and row[0] in SIGNS else []
        if len(row) - len(sign) <= body.width or body.has(row):
            continue
        line = lines[k].strip()[len(sign) :].strip()
        for pattern in _BETWEEN_NAMES:
            cells = re.split(pattern, line)
            if len(cells) == body.width and not any(map(_numbers.is_number, cells[:1])):
                rows[k] = sign + cells
                break


def _header_rows(
    rows: list[Row], top: int, start: int, sample: list[Row], options: Options, worded: bool
) -> dict[int, Row]:
    """The one or two rows that name the columns, by their places."""
    header, width = rows[top], max(map(len, sample), default=0)
    if (header[0] in SIGNS and len(header) == width + 1) or COMMENT.match(header[0]):
        header = uncommented(header)
        below = [uncommented(row) for row in rows[top + 1 : start] if row]
        if below and len(below[-1]) == 1 and _times.NAME.fullmatch(plain(below[-1][0])):
            header = [below[-1][0], *header[1:]]  # it names the first column
    rows = [*rows[:top], header, *rows[top + 1 :]]
    return {top: header} if worded or not sample else levels(rows, top, start, options)


def _delimiter(lines: list[str]) -> str:
    """The first that splits most lines evenly."""
    lines = [line for line in lines if line.strip() and line[0] != "#" and line[:2] != "% "][-40:]
    shares: dict[str, float] = {}
    for delimiter in DELIMITERS:
        if delimiter == " " and max(shares.values()) > 0.3:
            break
        try:
            rows = list(rows_of(lines, delimiter))
        except csv.Error:
            rows = []
        counts = Counter(len(row) for row in rows if len(row) > 1)
        shares[delimiter] = (counts.total() + 2 * max(counts.values(), default=0)) / (
            3 * len(lines) or 1
        )
        if delimiter == " " and not (shares[" "] > 0.4 and _are_figures(rows)):
            shares[" "] = 0
    best = max(shares.values())
    return next(d for d, share in shares.items() if share >= 0.8 * best) if best else ","


def _are_figures(rows: list[Row]) -> bool:
    """Words are parted by spaces too."""
    if _numbers.is_number(rows[-1][-1]):
        return True
    last = [row[-30:] for row in rows[len(rows) // 3 :][-15:]]
    figures = (sum(_numbers.is_number(x) or _times.is_stamp(x) for x in row) for row in last)
    most = (2 * n >= len(row) > 2 for n, row in zip(figures, last, strict=True))
    return 2 * sum(most) > len(last)


def body_rows(text: Text) -> Any:
    """Yields each row's line and cells. It is slow, so it is for small tables and for errors."""
    reader = rows_of(io.StringIO(bytes(text.body).decode()), text.delimiter)
    try:
        for row in reader:
            yield text.first_line + reader.line_num - 1, row
    except csv.Error as error:
        raise _unsplit(text.first_line + reader.line_num - 1, error) from None


def _unsplit(line: int, error: csv.Error) -> ValueError:
    long = "has a cell of over 131,072 characters" if "limit" in str(error) else "cannot be split"
    return ValueError(f"line {line} {long}: look for a quote that is not closed")
