"""The rows of a table's body: what they hold, and which is the first."""

import re
from collections import Counter
from itertools import filterfalse

import numpy as np

from sensorsel.io._read import _calendar, _numbers, _times
from sensorsel.io._read._options import Options
from sensorsel.io._read._vocabulary import IDS, hint, is_year

Row = list[str]
COMMENT = re.compile(r"#(\s|[a-z]+\s)|[%!]\s|@(\s|[A-Za-z]*$)")
SIGNS = ("#", "%", "!")  # that begin a comment, and are a cell of their own where spaces part cells
COLUMNS = 60  # whose kinds are looked at
_MOST = 40  # lines of units, positions and the like, between the names and the readings


def share(row: Row, options: Options) -> float:
    """Of its cells that are values: numbers, marks or time stamps."""
    cells = [cell for cell in row[:30] + row[30:][-10:] if cell]
    words = sum(
        not (_numbers.is_mark(c, options) or _numbers.is_number(c) or _times.is_stamp(c))
        for c in filterfalse(_numbers.is_plain, cells)
    )
    return (len(cells) - words) / len(cells) if cells else 0


def kind(cell: str, options: Options) -> str:
    if _numbers.is_mark(cell, options):
        return ""
    if _numbers.is_plain(cell):
        return "number"
    return "stamp" if _times.is_stamp(cell) else "number" if _numbers.is_quantity(cell) else "word"


class Body:
    """What the columns hold, by a sample's last rows. A row is of the body if it is like them."""

    def __init__(self, rows: list[Row], options: Options) -> None:
        self._options = options
        rows = [row for row in rows if row and row[0] not in SIGNS and not COMMENT.match(row[0])]
        rows = rows[len(rows) // 2 :][-11:]
        self.width = Counter(map(len, rows)).most_common(1)[0][0] if rows else 0
        self.kinds = []
        for k in range(min(COLUMNS, max(map(len, rows), default=0))):
            kinds = Counter(kind(row[k], options) for row in rows if k < len(row))
            del kinds[""]
            self.kinds.append(kinds.most_common(1)[0][0] if kinds else "")
        anchors = (x for x in ("stamp", "number") if x in self.kinds)
        self.anchor = next(map(self.kinds.index, anchors), None)
        self.is_dated = "stamp" in self.kinds
        whole = [row[:6] for row in rows if len(row) == self.width]
        self.has_years = any(all(map(is_year, cells)) for cells in zip(*whole, strict=True))

    def has(self, row: Row) -> bool:
        if self.anchor is None or len(row) <= self.anchor or COMMENT.match(row[0]):
            return False
        pairs = [(a, kind(cell, self._options)) for a, cell in zip(self.kinds, row, strict=False)]
        stamped = self.is_dated and pairs[self.anchor][1] == "stamp" and len(row) == self.width
        if self.is_dated and len(re.findall(r"\d+", row[self.anchor])) > 1 < len(row) == self.width:
            pairs[self.anchor] = ("stamp", "stamp")  # a damaged one is refused later, not skipped
        before = all(b in (a, "") or a == "" for a, b in pairs[: self.anchor])
        numbers = [b for a, b in pairs if a == "number"]
        alike = numbers.count("number") > max(0, numbers.count("word") - self.is_dated)
        whole = self.is_dated or len(row) >= self.width
        return (
            before
            and pairs[self.anchor][0] == pairs[self.anchor][1]
            and (stamped or (alike and whole))
        )

    def matches(self, row: Row) -> bool:
        """Whether it has the row, and that is as wide as the others or has its time stamp."""
        stamped = self.is_dated and any(map(_times.is_stamp, row[self.anchor :][:1]))
        return (stamped or len(row) == self.width) and self.has(row)

    def heads(self, row: Row) -> bool:
        """Whether a row with numbers is above the body: ids, years or positions."""
        if self.anchor is None or not row:
            return False
        cell = row[self.anchor] if self.anchor < len(row) else ""
        if self.is_dated:
            return not re.search(r"\d", cell) and (not cell or kind(cell, self._options) == "word")
        cells = row[self.anchor :]
        years = all(map(is_year, cells[-3:]))
        rising = years and len(cells) > 2 and int(cells[-3]) < int(cells[-2]) < int(cells[-1])
        return bool(self.anchor and rising and hint(row[0]) in IDS)


def full_rows(rows: list[Row], options: Options) -> list[int]:
    """The places of those that may be the header or of the body: no comments or short titles."""
    filled = [sum(map(bool, row)) for row in rows]
    widest = max(filled)
    least = min(widest, max(2, 0.6 * float(np.median([n for n in filled if n][-20:]))))
    full = [
        k
        for k, row in enumerate(rows)
        if (row and (filled[k] >= least or share(row, options) == 1 or _has_stamp(row, options)))
        or (len(row) == widest == 2 and row[1])  # over an index and one column
    ]
    return [k for k in full if not COMMENT.match(rows[k][0])] or full


def first_row(rows: list[Row], full: list[int], body: Body, options: Options, spaced: bool) -> int:
    """A row of numbers begins the body, unless it has words where the rows below have none."""
    lower = full[len(full) // 2 : -2] or full[-1:]
    usual = min((share(rows[k], options) for k in lower), default=1)
    alike = (
        k for k in full if 0 < share(rows[k], options) >= usual or _has_stamp(rows[k], options)
    )
    start = _past_preamble(rows, next(alike, len(rows)), body, options, spaced)
    if precedes_clock(rows[start:]):
        return start + 1
    least = 1 if full[0] == 0 and not body.is_dated else 0
    if spaced and not body.is_dated and start > 2:  # such as a line of figures for each channel
        longer = [k for k in range(start) if len(rows[k]) > body.width and body.has(rows[k])]
        least = longer[-1] + 1 if len(longer) > 2 else least
    return _past_labels(rows, start, body, least)


def precedes_clock(rows: list[Row]) -> bool:
    """Whether all rows but the first begin with a day of the year and a time of day."""
    if len(rows) < 12 or not re.fullmatch(r"[1-9]\d{3,}", rows[0][0]):
        return False
    below = [row for row in rows[1:] if len(row) > 2]
    return _calendar.are_day_and_clock(*([row[k] for row in below] for k in (0, 1)))


def first_of_body(rows: list[Row], top: int, options: Options) -> int:
    """Below a given header, past any rows of units, ids or positions."""
    body = Body(rows[top + 1 :], options)
    below = range(top + 1, min(len(rows), top + (_MOST if body.is_dated else 5)))
    found = (k for k in below if share(rows[k], options) > 0 and not COMMENT.match(rows[k][0]))
    return _past_labels(rows, next(found, top + 1), body, top + 1)


def first_without_header(rows: list[Row], options: Options) -> int:
    """Past any titles, where the user says that no line has the names."""
    body = Body(rows, options)
    first = next((k for k, row in enumerate(rows) if row and body.has(row)), 0)
    return 0 if any(row and share(row, options) == 1 for row in rows[:first]) else first


def _past_preamble(rows: list[Row], start: int, body: Body, options: Options, spaced: bool) -> int:
    """Past lines of figures that more titles follow, such as an instrument's calibration."""
    first = next((k for k in range(start, len(rows)) if rows[k] and body.matches(rows[k])), start)
    between = [row for row in rows[start:first] if row]
    shares = [share(row, options) for row in between]
    sizes = [len(row) * (x == 1) for row, x in zip(between, shares, strict=True)]
    if any(size > 1 and sizes[k : k + 3] == [size] * 3 for k, size in enumerate(sizes)):
        return start  # they are a table of their own
    short = spaced and body.has_years and all(2 * len(row) < body.width for row in between)
    return first if short or min(shares[1:], default=1) < 0.5 else start


def _past_labels(rows: list[Row], start: int, body: Body, least: int) -> int:
    """Corrects the body's first row, by how the rows about it compare with the last ones."""
    if body.is_dated:
        below = range(start, min(len(rows), start + _MOST))
        first = next((k for k in below if rows[k] and not body.heads(rows[k])), start)
        start = first if start < first and body.has(rows[first]) else start
    elif start + 1 < len(rows) and body.heads(rows[start]):
        return start + 1
    for k in range(start - 1, least - 1, -1):
        if rows[k] and not body.has(rows[k]):
            break
        start = k if rows[k] else start
    return start


def _has_stamp(row: Row, options: Options) -> bool:
    return bool(row) and _times.is_stamp(row[0]) and (len(row) == 1 or share(row[1:], options) > 0)
