"""A sheet of a workbook, as comma-separated text."""

import csv
import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import reduce
from itertools import islice
from pathlib import Path
from typing import Any

from sensorsel._extras import optional
from sensorsel.io._files import foreign, require_size
from sensorsel.io._names import column, some
from sensorsel.io._read import _numbers
from sensorsel.io._read._options import Options


def sheet_as_text(
    path: Path, options: Options, suits: Callable[[list[str]], object] | None = None
) -> tuple[bytes, Options]:
    """Of several sheets, one may be picked by a row that `suits`."""
    with _opened(path) as book:
        with foreign("an Excel workbook"):
            tables = list(filter(_has_table, book.worksheets)) or book.worksheets[:1]
            if suits is not None and len(tables) > 1:
                tables = [sheet for sheet in tables if any(map(suits, _top(sheet)))] or tables
        if options.sheet is not None:
            tables = [
                book.worksheets[column("sheet", options.sheet, [s.title for s in book.worksheets])]
            ]
        if len(tables) != 1:
            raise ValueError(
                f"it has the sheets {some([s.title for s in tables])}: choose one with sheet="
                + ("" if suits else ", or give sheet='all' to join them as files are")
            )
        if len(book.worksheets) > 1 and options.sheet is None:
            options.note(f"read the sheet {tables[0].title!r}")
        with foreign("an Excel workbook"):
            rows, typed = [], False
            for row in tables[0].rows:
                typed = typed or any(isinstance(cell.value, float) for cell in row)
                rows.append([_text(cell) for cell in row])
            _fill_merged(rows, tables[0])
    if typed:  # real numbers are written with a point, so those that were typed as text must be too
        _with_points(rows, options)
    csv.writer(out := io.StringIO(), lineterminator="\n").writerows(rows)
    decimal = "." if typed else options.decimal
    return out.getvalue().encode(), replace(options, delimiter=",", decimal=decimal)


def sheet_names(path: Path) -> list[str]:
    """Of the sheets that hold a table."""
    with _opened(path) as book, foreign("an Excel workbook"):
        return [sheet.title for sheet in book.worksheets if _has_table(sheet)]


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    openpyxl = optional("openpyxl", "io", "reading Excel")
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which are not read
        with foreign("an Excel workbook"):
            require_size(sum(member.file_size for member in zipfile.ZipFile(file).infolist()), 2)
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # the stated ones are often wrong
        yield book


def _top(sheet: Any) -> list[list[str]]:
    return [[str(cell) for cell in row] for row in islice(sheet.iter_rows(values_only=True), 20)]


def _fill_merged(rows: list[list[str]], sheet: Any) -> None:
    """A cell that is merged downwards holds in each of its rows. Headers see to those across."""
    pattern, rest = re.compile(rb'mergeCell ref="([A-Z]{1,3})(\d{1,7}):[A-Z]{1,3}(\d{1,7})"'), b""
    with sheet._get_source() as source:  # a workbook that is only read does not list them
        while piece := source.read(2**22):
            for letters, first, last in pattern.findall(rest + piece):
                place = reduce(lambda total, letter: 26 * total + letter - 64, letters, 0) - 1
                top, *below = rows[int(first) - 1 : int(last)] or [[]]
                for row in below if place < len(top) else ():
                    row += [""] * (place + 1 - len(row))
                    row[place] = row[place] or top[place]
            rest = piece[-60:]


class _Typed(str):
    """A cell that Excel holds as text."""


def _with_points(rows: list[list[str]], options: Options) -> None:
    texts = [
        cell
        for row in rows
        for cell in row
        if isinstance(cell, _Typed) and _numbers.is_number(cell)
    ]
    decimal, doubt = (
        (options.decimal, None) if options.decimal else _numbers.decimal_mark(texts, None)
    )
    if doubt:
        raise _numbers.in_doubt(doubt)
    swapped = {cell: cell.translate(str.maketrans(".,", ",.")) for cell in texts if decimal == ","}
    for row in rows if swapped else ():
        row[:] = [swapped.get(cell, cell) if isinstance(cell, _Typed) else cell for cell in row]


def _has_table(sheet: Any) -> bool:
    rows = islice(sheet.iter_rows(values_only=True), 200)
    full = (row for row in rows if sum(cell is not None for cell in row) > 1)
    return (
        sheet.sheet_state == "visible"
        and sum(any(isinstance(c, int | float) for c in row) for row in full) > 1
    )


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime.datetime):  # stored as a fraction of a day, so a little off
        return (value + datetime.timedelta(microseconds=500)).isoformat(" ", "milliseconds")
    if isinstance(value, datetime.timedelta):  # such as 24:00
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, int) and re.fullmatch("00+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))
    if isinstance(value, str):
        return _Typed(" ".join(value.splitlines()))
    return "" if value is None else str(value)
