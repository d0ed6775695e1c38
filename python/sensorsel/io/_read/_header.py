"""Finds a table's header among titles and units."""

import re
from functools import partial
from itertools import islice

import numpy as np

from sensorsel.io._names import plain
from sensorsel.io._read import _numbers, _times
from sensorsel.io._read._options import Options

Row = list[str]


def _share(row: Row, options: Options) -> float:
    """Of its cells that are values."""
    cells = [cell for cell in row[:30] + row[30:][-10:] if cell]
    values = (
        _numbers.is_number(c) or _numbers.is_mark(c, options) or _times.is_stamp(c) for c in cells
    )
    return sum(values) / len(cells) if cells else 0


def first_of_body(rows: list[Row], top: int, options: Options) -> int:
    """Below a given header, past any rows of units."""
    below = range(top + 1, min(len(rows), top + 5))
    return next((k for k in below if _share(rows[k], options) > 0), top + 1)


def find_header(
    rows: list[Row], after: list[int], options: Options, worded: bool
) -> tuple[int | None, int]:
    """The header's row, if any, and the body's first."""
    filled = [sum(map(bool, row)) for row in rows]
    least = min(max(filled), max(2, 0.6 * float(np.median([n for n in filled if n][-20:]))))

    share = partial(_share, options=options)
    full = [
        k
        for k, row in enumerate(rows)
        if (row and (filled[k] >= least or share(row) == 1 or _has_stamp(row, options)))
        or (len(row) == max(filled) == 2 and row[1])  # over an index and one column
    ]
    full = [k for k in full if not re.match(r"#(\s|[a-z]+\s)", rows[k][0])] or full
    if worded:
        top = next((k for k in full if share(rows[k]) < 0.3), None)
        return top, full[0] if top is None else top + 1
    # A row of numbers heads the body, unless it has words where the rows below have none.
    usual = min((share(rows[k]) for k in full[len(full) // 2 : -2] or full[-1:]), default=1)
    start = next(
        (k for k in full if 0 < share(rows[k]) >= usual or _has_stamp(rows[k], options)), len(rows)
    )
    above = [k for k in full if k < start]
    if start == len(rows) or (len(full) == 1 and share(rows[start]) < 1 and not above):
        above = above or full
        return above[0], above[0] + 1
    if timed := [
        k
        for k in above
        if _times.NAME.fullmatch(plain(rows[k][0]))
        and len(rows[k]) >= len(rows[start])
        and share(rows[k][1 : None if k == above[0] else 2]) < 1
        and not any(map(_times.is_stamp, rows[k][1:2]))
    ][:1]:
        return timed[0], start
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
                f"line {one} or {other} could hold the names: give header_line={one} or"
                f" header_line={other}"
            )
        above = named[:1] if widest >= filled[start] - 1 or not _are_ids(rows, start, after) else []
    if above:
        return above[0], start
    if _are_ids(rows, start, after):
        return start, start + 1
    options.note("no header: the sensors are numbered from 0; if that is wrong, give header_line=")
    return None, start


def _has_stamp(row: Row, options: Options) -> bool:
    return bool(row) and _times.is_stamp(row[0]) and (len(row) == 1 or _share(row[1:], options) > 0)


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
        f"line {after[at]} could hold ids or readings: give header_line={after[at]}, or"
        " header_line=0 for none"
    )
