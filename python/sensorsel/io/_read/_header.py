"""Finds a table's header among titles and units."""

import re
from collections.abc import Callable
from itertools import combinations, islice, takewhile

from sensorsel.io._names import plain
from sensorsel.io._read import _numbers, _times
from sensorsel.io._read._body import (
    COLUMNS,
    COMMENT,
    SIGNS,
    Body,
    Row,
    first_of_body,
    first_row,
    full_rows,
    kind,
    precedes_clock,
    share,
)
from sensorsel.io._read._options import Options
from sensorsel.io._read._vocabulary import IDS, PLACES, Hint, hint, is_year


def find_header(
    rows: list[Row], after: list[int], options: Options, *, worded: bool, room: int | None
) -> tuple[int | None, int]:
    """The header's row, if any, and the body's first.

    `room` is the most cells in the last rows, empty ones too; None where spaces part the cells.
    """
    full, body = full_rows(rows, options), Body(rows, options)
    if worded:
        top = next((k for k in full if share(rows[k], options) < 0.3), None)
        if top is None or (top > full[0] and body.has(rows[full[0]]) and body.has(rows[full[1]])):
            return _commented(rows, full[0], body), full[0]
        return top, top + 1
    if (top := _below_another_table(rows, body, options)) is not None:
        return top, first_of_body(rows, top, options)
    start = first_row(rows, full, body, options, room is None)
    above = [k for k in full if k < start and not _gives_positions(rows[k])]
    above = [k for k in above if rows[k][0] not in SIGNS or k > start - 6]
    above = [k for k in above if not precedes_clock(rows[k:])]
    if start == len(rows) or (len(full) == 1 and share(rows[start], options) < 1 and not above):
        above = above or full
        return above[0], above[0] + 1
    preamble = list(filter(None, rows[:start]))
    titles = [k for k in above if _is_title(rows[k], preamble, body, room)]
    above = [k for k in above if k not in titles]
    if (top := _among(above, rows, after, start, body, options)) is not None:
        return top, start
    if titles and len(preamble) == 1 and len(preamble[0]) == body.width and room is not None:
        raise ValueError(
            f"line {after[titles[0]]} could be a title or the names: give header_line=0 if it is a"
            f" title, or header_line={after[titles[0]]}"
        )
    if not (titles and body.has_years) and _are_ids(rows, start, after):
        return start, start + 1
    options.note("no header: the sensors are numbered from 0; if that is wrong, give header_line=")
    return None, start


def _among(
    above: list[int], rows: list[Row], after: list[int], start: int, body: Body, options: Options
) -> int | None:
    """Of the full lines above the body, and its comments, the one with the names."""
    for k in above:
        row = rows[k]
        timed = _times.NAME.fullmatch(plain(row[0])) and len(row) >= len(rows[start])
        worded = share(row[1 : None if k == above[0] else 2], options) < 1
        if timed and worded and not any(map(_times.is_stamp, row[1:2])):
            return k
    commented = _commented(rows, start, body)
    if commented is not None and (not above or commented > above[-1] or len(above) > 1):
        return commented
    filled = {k: sum(map(bool, rows[k])) for k in (*above, start)}
    widest = max((filled[k] for k in above), default=0)
    narrow = widest < filled[start] - 1
    if len(above) > 1 or (above and narrow):
        least = min(widest, len(rows[start]))
        above = [k for k in above if filled[k] >= widest - 1 and len(rows[k]) >= least]
        if body.is_dated and body.anchor:
            unmarked = (k for k in above if not _is_marked(rows[k]))
            above = [k for k in unmarked if _names_time(rows[k][body.anchor :][:1])] or above
        above = _likeliest(rows, above, after)
        if narrow and _are_ids(rows, start, after):
            return None
    return next(iter(above), None)


def _names_time(cells: Row) -> bool:
    return any(_times.NAME.match(key) or key in ("year", "yyyy") for key in map(plain, cells[:9]))


def _is_marked(row: Row) -> bool:
    """Such as '#datatype,string,double', which is about the columns but does not name them."""
    return row[0].startswith("#") and _are_units(row)


def _is_title(row: Row, preamble: list[Row], body: Body, room: int | None) -> bool:
    """Whether one of the lines above the body is prose or settings, and names no columns."""
    row, lines = uncommented(row) if room is None else row, len(preamble)
    if not row or (room is None and _is_prose(row)):
        return True
    cells = row[1:COLUMNS]
    numbers = list(filter(_numbers.is_number, cells))
    if body.is_dated and not room and lines > 1 and any(map(_times.is_stamp, cells[:3])):
        return True
    if _names_time(row[:1]) and (room or not numbers or len(row) == body.width):
        return False
    if body.is_dated and lines > 1 and any(re.match(r"\d+[-/]\d+[-/]\d", cell) for cell in cells):
        return True
    if _names_time(row) and (room or len(row) <= body.width):
        return False
    if (body.is_dated or body.has_years) and any(re.search(r"[^\W\d]", cell) for cell in cells):
        role = hint(row[0])
        keyed = role in (*IDS, Hint.PLACE) or row[0].isdigit() or row[0].endswith(":")
        figures = any(role is Hint.PLACE or not cell.isdigit() for cell in numbers)
        if figures and (len(row) != body.width or (keyed and 3 * len(numbers) >= len(cells))):
            return True
    if "number" in body.kinds[len(row) + 1 :]:  # too short
        return lines > 1 or (body.has_years and not room)
    longer = sum(len(other) > (room or body.width) for other in preamble)
    wordy = not room and len(row) > body.width + 1
    return len(row) > (room or body.width) and lines > 2 and (wordy or bool(numbers) or longer > 2)


def _is_prose(row: Row) -> bool:
    """Whether spaces have parted a line within its brackets."""
    return any(cell.count("(") > cell.count(")") for cell in row[:COLUMNS])


def _below_another_table(rows: list[Row], body: Body, options: Options) -> int | None:
    """The header that names a time, where a short table of other things comes first."""
    others = 0
    for k, row in enumerate(rows[:-3]):
        if share(row, options) > 0.4:
            kinds = [kind(cell, options) for cell in row[:COLUMNS]]
            alike = all(a == b or not (a and b) for a, b in zip(kinds, body.kinds, strict=False))
            if alike and len(row) == body.width and (body.is_dated or body.has(row)):
                return None
            others += not COMMENT.match(row[0])
        elif others and len(row) >= max(2, body.width) and not _are_units(row):
            named = any(_times.NAME.fullmatch(plain(x)) or plain(x) == "year" for x in row[:9])
            named = named and not any(map(_times.is_stamp, row[:9]))
            if named and not COMMENT.match(row[0]) and any(map(body.has, rows[k + 1 : k + 4])):
                return k
    return None


def _gives_positions(row: Row) -> bool:
    """Such as '# x 0.1 0.2', above a simulator's probes."""
    cells = uncommented(row) if row[0][:1] in SIGNS else []
    return len(cells) > 1 and hint(cells[0]) is Hint.POSITION and _numbers.is_number(cells[1])


def _likeliest(rows: list[Row], above: list[int], after: list[int]) -> list[int]:
    """Of several full rows above the body, the one with the names, if any. It stops if two fit."""
    named = [k for k in above if not _are_units(rows[k])]
    if not named:
        return above[-2:][:1] if len(above) > 1 and _are_signs(rows[above[-1]]) else above[-1:]
    counting = [str(k) for k in range(len(rows[named[0]]) + 1)]
    tests: tuple[Callable[[Row], object], ...] = (
        lambda row: hint(row[0]) not in PLACES,
        lambda row: row[1:] not in (counting[: len(row) - 1], counting[1 : len(row)]),
        lambda row: not _times.is_stamp(row[-1]),
    )
    for test in tests:
        named = [k for k in named if test(rows[k])] or named
    labelled = [k for k in named if hint(rows[k][0]) in (Hint.SENSOR, Hint.NUMBERED)]
    one, other = (rows[k][1:] for k in (named[0], named[-1]))
    longer = len(one) == len(other) and all(a in b for a, b in zip(one, other, strict=True))
    if len(named) > 1 and len(labelled) != 1 and not longer:
        first, last = after[named[0]], after[named[-1]]
        raise ValueError(
            f"line {first} or {last} could hold the names: give header_line={first} or"
            f" header_line={last}"
        )
    return (labelled or named)[:1]


def uncommented(row: Row) -> Row:
    """Without the sign that makes its line a comment."""
    first = re.sub(r"^(#+|[%!])\s*", "", row[0])
    return [first, *row[1:]] if first else row[1:]


def _commented(rows: list[Row], start: int, body: Body) -> int | None:
    """Of the comments just above the body with a name for each column, the time's or the last."""
    lines, fitting = [k for k in range(start - 1, -1, -1) if rows[k]][:4], {}
    for k in takewhile(lambda k: rows[k][0][:1] in SIGNS, lines):
        row = uncommented(rows[k])
        whole = len(row) == max(body.width, len(rows[start]))
        if whole and not (_are_units(row) or _gives_positions(rows[k]) or _is_prose(row)):
            fitting[k] = row
    timed = (k for k, row in fitting.items() if _names_time(row[:1]) or plain(row[0]) == "yy")
    return next(timed, next(iter(fitting), None))


def levels(rows: list[Row], top: int, start: int, options: Options) -> dict[int, Row]:
    """The header; and one or two more rows, if it takes them to name each column of numbers.

    In an upper row a name holds for the empty cells to its right, as under a merged cell.
    """
    names = rows[top]
    if start == 1:
        return {top: names}
    body = Body(rows[start:], options)
    width = max(body.width, len(names))
    kinds = body.kinds + ["number" if len(body.kinds) == COLUMNS else ""] * (
        width - len(body.kinds)
    )
    places = [k for k in range(1, width) if kinds[k] == "number"]

    def padded(row: Row) -> Row:
        return row + [""] * (width - len(row))

    def is_enough(*header: Row) -> bool:
        found = [tuple(row[k] for row in header) for k in places]
        return all(map(any, found)) and len(set(found)) == len(found)

    if is_enough(padded(names)):
        return {top: names}
    others = [k for k in range(max(0, top - 8), start) if k != top and len(rows[k]) > 1]
    others = [k for k in others if not (_times.is_stamp(rows[k][0]) or _is_prose(rows[k]))]
    others.sort(key=lambda k: (_are_signs(rows[k]), abs(k - top)))
    lead = min(places)
    for more in (*combinations(others, 1), *combinations(others[:4], 2)):
        header = {k: padded(rows[k]) for k in sorted((top, *more))}
        first, *lower = header.values()
        if any(len(row) != len(first) for row in lower):
            continue
        for upper in (first, *lower[:-1]):
            for k in range(lead + 1, len(upper)):
                upper[k] = upper[k] or upper[k - 1]
        if is_enough(first, *lower):
            for row in lower:  # the time and the like have one name
                first[:lead] = [own or name for own, name in zip(row[:lead], first, strict=False)]
                row[:lead] = [""] * lead
            return header
    return {top: names}


def _are_units(row: Row) -> bool:
    cells = [cell for cell in row[1:] if cell]
    return len(set(cells)) < len(cells) or _are_signs(row)


def _are_signs(row: Row) -> bool:
    cells = [cell for cell in row[1:] if cell]
    signs = sum(
        bool(re.search(r"^[\[(].*[\])]$|^[°%µ]|^\w{1,3}/\w{1,3}$|^deg", cell)) for cell in cells
    )
    widths = all(re.fullmatch(r"\d+[sdn]", cell) for cell in row)  # as in RDB files
    return widths or 2 * signs >= len(cells) > 0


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
    if len(row) > 2 and below and is_year(row[0]) and row[:2] == below[0][:2]:
        return False  # the parts of a date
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
