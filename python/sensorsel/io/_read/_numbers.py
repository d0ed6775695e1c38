"""Cells as numbers: decimal commas, units, and marks for missing values."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from sensorsel.io._names import some
from sensorsel.io._read._options import Options

MARKS = {
    *(
        "",
        "-",
        "--",
        "---",
        "?",
        ".",
        "\u2013",
        "\u2014",
        "na",
        "n/a",
        "n.a.",
        "nan",
        "-nan",
        "<na>",
    ),
    *("null", "none", "nil", "missing", "mq", "\\n", "#n/a", "#na", "#nv", "#div/0!", "#value!"),
    *("#num!", "#null!", "#ref!", "unavailable", "unknown", "no data", "nodata"),
}
NUMBER = re.compile(r"[-+\u2212]?(\d[\d.,' \xa0\u202f\u2019]*|[.,]\d+)([eE][-+]?\d+)?")
is_plain = re.compile(r"-?[0-9]+(?:\.[0-9]+)?").fullmatch  # most cells are, and it is quick
_GROUPED = re.compile(r"[-+\u2212]?[1-9]\d{0,2}[.,]\d{3}")  # either reading is possible
_VALID = {
    mark: re.compile(
        rf"[-+]?(\d*|[1-9]\d{{0,2}}([{other}' ]\d{{3}})+)([{mark}]\d*)?([eE][-+]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_WITH_UNIT = re.compile(
    r"([-+\u2212]?(?:\d[\d.,]*|[.,]\d+))[ \xa0\u202f]?((?:[°º%‰]|[^\W\d_])[^\s,;:]{0,11}(?: [CF])?)"
)
_PLAIN = str.maketrans("\u2212\xa0\u202f\u2019", "-  '")


def is_mark(cell: str, options: Options) -> bool:
    return cell.strip().casefold() in MARKS or cell.strip() in options.missing


def is_number(cell: str) -> bool:
    if is_plain(cell):
        return True
    text = cell.strip()
    return bool(NUMBER.fullmatch(text)) and any(
        _VALID[m].fullmatch(text.translate(_PLAIN)) for m in ".,"
    )


def _unit(cell: str) -> tuple[str, str]:
    """A cell's number and unit, as in '10.4 °C'; or the cell and no unit."""
    found = None if is_number(cell) else _WITH_UNIT.fullmatch(cell.strip())
    return (found[1], found[2]) if found else (cell, "")


def is_quantity(cell: str) -> bool:
    """A number, with or without a unit. An id such as 12A is none."""
    if is_plain(cell):
        return True
    number, unit = _unit(cell)
    return is_number(number) and not (unit and cell.strip().isalnum())


def without_unit(cells: Iterable[str]) -> list[str]:
    """With their unit taken off, if they have just one."""
    parts = [(cell, *_unit(cell)) for cell in cells]
    single = len({unit for _, _, unit in parts} - {""}) == 1
    return [number if single else cell for cell, number, _ in parts]


def decimal_mark(cells: Iterable[str], delimiter: str | None) -> tuple[str, str | None]:
    """The likelier mark; and, if nothing decides, a cell that the other would read otherwise."""
    doubtful = None
    for text in cells:
        if ("." in text or "," in text) and is_number(cell := _unit(text)[0].strip()):
            if not _GROUPED.fullmatch(cell):
                return "." if _VALID["."].fullmatch(cell.translate(_PLAIN)) else ",", None
            if "," in cell or delimiter == ";":
                doubtful = doubtful or cell
    return ".", doubtful


def in_doubt(cell: str) -> ValueError:
    return ValueError(
        f"{cell!r} can be a decimal or a number of thousands: give decimal='.' or decimal=','"
    )


def refuse_flagged(cells: list[str], name: str) -> None:
    """Stops at fields of one width, as '+0010,1', whose last digit may be a quality flag."""
    fields = set(cells)
    if len(set(map(len, fields))) != 1:
        return
    if not all(re.fullmatch(r"[-+]?\d{4,},\d", cell) for cell in fields):
        return
    padded = any(re.match(r"[-+]?0", cell) for cell in fields)
    if padded or (len(fields) > 5 and {cell[-1] for cell in fields} == {"1"}):
        raise ValueError(
            f"{cells[0]!r} under {name!r} can be a value and its quality flag: put those in two"
            " columns, or give decimal=',' if it is a decimal"
        )


def to_number(cell: str, decimal: str, options: Options) -> float | None:
    """NaN for a mark, and None for other text."""
    if is_mark(cell, options):
        return np.nan
    text = cell.strip().translate(_PLAIN)
    if NUMBER.fullmatch(text) and _VALID[decimal].fullmatch(text):
        return float(re.sub(rf"[^-+\deE{decimal}]", "", text).replace(",", "."))
    return {"true": 1.0, "false": 0.0}.get(text.casefold())


def from_words(cells: Any, name: str, decimal: str, options: Options) -> Any:
    """A column of text, indexed by line, as numbers; None if it has none."""
    codes, distinct = pd.factorize(cells.astype(object))
    texts = [c if isinstance(c, str) else str(c).replace(".", decimal) for c in distinct]
    numbers = [to_number(text, decimal, options) for text in texts]
    if None in numbers:
        if not any(re.match(r"[-+<>$€£]?\s?[\d.]|[-+]?inf$", t.strip(), re.I) for t in texts):
            return None
        units = [_unit(t)[1] if x is None else "" for t, x in zip(texts, numbers, strict=True)]
        plain = sum(x is not None and not np.isnan(x) for x in numbers)
        if len(seen := set(units) - {""}) == 1 and sum(map(bool, units)) >= plain:
            options.note(f"took the unit {seen.pop()!r} off the readings")
            texts = [_unit(t)[0] if unit else t for t, unit in zip(texts, units, strict=True)]
            numbers = [to_number(text, decimal, options) for text in texts]
    if None in numbers:
        odd = [text.strip()[:40] for text, x in zip(texts, numbers, strict=True) if x is None]
        line = cells.index[np.argmax(codes == numbers.index(None))]
        raise ValueError(
            f"line {line} has {odd[0]!r} under {name!r}, which is not a number: "
            + _way_out(odd, name)
        )
    return np.array([*numbers, np.nan], np.float64)[codes]


def _way_out(cells: list[str], name: str) -> str:
    """A cell that holds a reading is never offered as a mark for none."""
    if is_number(cells[0]):
        return "correct it, or give decimal="
    if len(units := {_unit(cell)[1] for cell in cells} - {""}) > 1:
        return f"write the column in one unit, not in {some(sorted(units))}"
    if len(cells) > 8 or any(re.match(r"[-+<>$€£(]?\s?[.,]?\d", cell) for cell in cells):
        return f"correct it, or give drop={name!r} if the column is not needed"
    return f"correct it, or give missing={cells[0] if len(cells) == 1 else cells!r}"
