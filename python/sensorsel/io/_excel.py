"""A sheet of a workbook, as comma-separated text."""

import csv
import datetime
import io
import re
import warnings
import zipfile
from itertools import islice
from pathlib import Path
from typing import Any

from sensorsel._extras import optional
from sensorsel.io._files import foreign, require_size
from sensorsel.io._names import column, some
from sensorsel.io._options import Options


def sheet_as_text(path: Path, options: Options) -> bytes:
    openpyxl = optional("openpyxl", "io", "reading Excel")
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which are not read
        with foreign("an Excel workbook"):
            require_size(sum(member.file_size for member in zipfile.ZipFile(file).infolist()), 2)
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # the stated ones are often wrong
            tables = [sheet for sheet in book.worksheets if _has_table(sheet)] or book.worksheets[
                :1
            ]
        if options.sheet is not None:
            tables = [
                book.worksheets[column("sheet", options.sheet, [s.title for s in book.worksheets])]
            ]
        if len(tables) != 1:
            raise ValueError(
                f"it has the sheets {some([s.title for s in tables])}: choose one with sheet="
            )
        if len(book.worksheets) > 1 and options.sheet is None:
            options.note(f"read the sheet {tables[0].title!r}")
        out = io.StringIO()
        with foreign("an Excel workbook"):
            csv.writer(out, lineterminator="\n").writerows(
                map(_text, row) for row in tables[0].rows
            )
    return out.getvalue().encode()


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
    if isinstance(value, int) and re.fullmatch("00+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))
    return "" if value is None else " ".join(str(value).splitlines())
