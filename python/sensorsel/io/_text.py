"""The start of a delimited text: its delimiter, and its header among any titles."""

import csv
import io
import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice, pairwise
from typing import Any

import numpy as np

from sensorsel._memory import TooLargeError
from sensorsel.io import _numbers, _times
from sensorsel.io._files import MAX_COLUMNS, MAX_LINE
from sensorsel.io._names import clean
from sensorsel.io._options import Options

DELIMITERS = "\t;|, "  # a comma is often inside a cell, and a space more often still
SAMPLE_LINES, SAMPLE_BYTES = 200, 2**18
Row = list[str]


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
    ends, limit = [0], (options.header or 0) + SAMPLE_LINES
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
    delimiter = delimiter or _delimiter(lines[(options.header or 1) - 1 :])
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

    if options.header is None:
        top, start = _find_header(rows, after, options, worded)
    elif options.header == 0:
        top, start = None, 0
    elif options.header > after[-1] or not rows[top := int(np.searchsorted(after, options.header))]:
        raise ValueError(f"header={options.header}, but that line is empty")
    else:
        start = top + 1
    skipped = [row for k, row in enumerate(rows[:start]) if row and k != top]
    if skipped and options.header is None:
        options.note(
            f"skipped {len(skipped)} title or unit lines, from {' '.join(skipped[0])[:60]!r}"
        )
    first = after[start - 1] if start else 0
    header, sample = (
        None if top is None else [*map(clean, rows[top])],
        [r for r in rows[start:] if r],
    )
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


def _find_header(
    rows: list[Row], after: list[int], options: Options, worded: bool
) -> tuple[int | None, int]:
    """The header's row, if any, and the body's first."""
    filled = [sum(map(bool, row)) for row in rows]
    least = min(max(filled), max(2, 0.6 * float(np.median([n for n in filled if n][-20:]))))

    def share(row: Row) -> float:
        """Of cells that are values."""
        cells = [cell for cell in row[:30] + row[30:][-10:] if cell]
        values = (
            _numbers.is_number(c) or _numbers.is_mark(c, options) or _times.is_stamp(c)
            for c in cells
        )
        return sum(values) / len(cells) if cells else 0

    full = [k for k, row in enumerate(rows) if row and (filled[k] >= least or share(row) == 1)]
    full = [k for k in full if not re.match(r"#(\s|[a-z]+\s)", rows[k][0])] or full
    if worded:
        top = next((k for k in full if share(rows[k]) < 0.3), None)
        return top, full[0] if top is None else top + 1
    # A row of numbers heads the body, unless it has words where the rows below have none.
    usual = min((share(rows[k]) for k in full[len(full) // 2 : -2] or full[-1:]), default=1)
    start = next(
        (k for k in full if 0 < share(rows[k]) >= usual or _has_stamp(rows[k], share)), len(rows)
    )
    above = [k for k in full if k < start]
    if start == len(rows) or (len(full) == 1 and share(rows[start]) < 1 and not above):
        above = above or full
        return above[0], above[0] + 1
    if len(above) > 1 or (above and filled[above[0]] < filled[start] - 1):
        widest = max(filled[k] for k in above)
        above = [
            k
            for k in above
            if filled[k] >= widest - 1 and len(rows[k]) >= min(widest, len(rows[start]))
        ]
        named = [k for k in above if not _are_units(rows[k])] or above
        if len(named) > 1 and rows[named[0]] != rows[named[-1]]:
            one, other = after[named[0]], after[named[-1]]
            raise ValueError(
                f"line {one} or {other} could hold the names: give header={one} or header={other}"
            )
        above = named[:1] if widest >= filled[start] - 1 or not _are_ids(rows, start, after) else []
    if above:
        return above[0], start
    if _are_ids(rows, start, after):
        return start, start + 1
    options.note("no header: the sensors are numbered from 0; if that is wrong, give header=")
    return None, start


def _has_stamp(row: Row, share: Any) -> bool:
    return bool(row) and _times.is_stamp(row[0]) and (len(row) == 1 or share(row[1:]) > 0)


def _are_units(row: Row) -> bool:
    cells = [cell for cell in row[1:] if cell]
    signs = sum(
        bool(re.search(r"^[\[(].*[\])]$|^[°%µ]|^\w{1,3}/\w{1,3}$|^deg", cell)) for cell in cells
    )
    return len(set(cells)) < len(cells) or 2 * signs >= len(cells) > 0


def _are_ids(rows: list[Row], at: int, after: list[int]) -> bool:
    """Whether a first row of numbers is a header."""
    row, below = rows[at], [other for other in rows[at + 1 :] if other]
    if (
        not row[0]
        and all(other[0] for other in below)
        and all(row[1:])
        and len(set(row)) == len(row)
    ):
        return True
    if len(set(row)) < len(row) or not all(re.fullmatch("[0-9]{1,30}", cell) for cell in row):
        return False
    if any(cell[0] == "0" for cell in row if cell != "0") or not below:
        return True
    if len(row) > 2 and row in ([str(k + first) for k in range(len(row))] for first in (0, 1)):
        return True
    cells = [
        cell for other in islice(below, 50) for cell in other[:200] if _numbers.is_number(cell)
    ]
    whole = [abs(int(cell)) for cell in cells if re.fullmatch("-?[0-9]{1,30}", cell)]
    if (len(row) > 3 and len(whole) < len(cells) / 2) or min(map(int, row)) > 10 * max(
        [*whole, 99]
    ):
        return True
    raise ValueError(
        f"line {after[at]} could hold ids or readings: give header={after[at]}, or header=0 for"
        " none"
    )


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
