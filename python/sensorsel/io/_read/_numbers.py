"""Cells as numbers: decimal commas, units, and marks for missing values."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from sensorsel.io._names import some
from sensorsel.io._read._options import Options

MARKS = {
    *("", "-", "--", "---", "?", ".", "\u2013", "\u2014", "na", "n/a", "n.a.", "nan", "-nan"),
    *("<na>", "null", "none", "nil", "missing", "mq", "\\n", "#n/a", "#na", "#nv", "#div/0!"),
    *("#value!", "#num!", "#null!", "#ref!", "unavailable", "unknown", "no data", "nodata"),
}
_is_filler = re.compile(r"\*{2,}|/{2,}|#{3,}|-{4,}").fullmatch
_FLAGGED = re.compile(r"([<>]=? ?)?([-+\u2212]?(?:\d[\d.,]*|[.,]\d+)) ?([*#†‡]{1,2}|[A-Za-z])?")
_NUMBER = re.compile(r"(?:[-+] *)?(\d[\d.,' ]*|[.,]\d+)([eE][-+]?\d+)?")
is_plain = re.compile(r"-?[0-9]+(?:[.,][0-9]+)?").fullmatch  # most cells are, and it is quick
_GROUPED = re.compile(r"[-+\u2212]?[1-9]\d{0,2}[.,]\d{3}")  # either reading is possible
_VALID = {
    mark: re.compile(
        rf"(?:[-+] *)?(\d*|[1-9]\d{{0,2}}([{other}' ]\d{{3}})+)([{mark}]\d*)?([eE][-+]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_WITH_UNIT = re.compile(
    r"([-+\u2212]?(?:\d[\d.,]*|[.,]\d+))[ \xa0\u202f]?((?:[°º%‰]|[^\W\d_])[^\s,;:]{0,11}(?: [CF])?)"
)
AS_ASCII = str.maketrans("\u2212\xa0\u202f\u2019", "-  '")
AS_ASCII |= {ord(sign) + 0xFEE0: ord(sign) for sign in "+-.,0123456789"}  # at full width


def is_mark(cell: str, options: Options) -> bool:
    text = cell.strip()
    return text.casefold() in MARKS or text in options.missing or bool(_is_filler(text))


def is_number(cell: str) -> bool:
    if is_plain(cell):
        return True
    text = cell.strip().translate(AS_ASCII)
    return bool(_NUMBER.fullmatch(text)) and any(_VALID[m].fullmatch(text) for m in ".,")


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
                return "." if _VALID["."].fullmatch(cell.translate(AS_ASCII)) else ",", None
            if "," in cell or delimiter == ";":
                doubtful = doubtful or cell
    return ".", doubtful


def in_doubt(cell: str) -> ValueError:
    own, other = ",." if "," in cell else ".,"
    return ValueError(
        f"{cell!r} can be a decimal or a number of thousands: give decimal={own!r} if it is a"
        f" decimal, or decimal={other!r}"
    )


def refuse_flagged(cells: list[str], name: str) -> None:
    """Stops at fields of one width, as '+0010,1', whose last digit may be a quality flag."""
    fields = set(cells)
    if len(set(map(len, fields))) != 1:
        return
    if not all(re.fullmatch(r"[-+]?\d{4,},\d", cell) for cell in fields):
        return
    padded = any(re.match(r"[-+]?0", cell) for cell in fields)
    digit, count = Counter(cell[-1] for cell in fields).most_common(1)[0]  # decimals would vary
    if digit != "0" and count > max(0.7 * len(fields), 2 if padded else 5):
        raise ValueError(
            f"{cells[0]!r} under {name!r} can be a value and its quality flag: put those in two"
            " columns, or give decimal=',' if it is a decimal"
        )


def to_number(cell: str, decimal: str, options: Options) -> float | None:
    """NaN for a mark, and None for other text."""
    if is_mark(cell, options):
        return np.nan
    text = cell.strip().translate(AS_ASCII)
    if _NUMBER.fullmatch(text) and _VALID[decimal].fullmatch(text):
        return float(re.sub(rf"[^-+\deE{decimal}]", "", text).replace(",", "."))
    return {"true": 1.0, "false": 0.0}.get(text.casefold())


def from_words(cells: Any, name: str, decimal: str, options: Options, *, needed: bool) -> Any:
    """A column of text, indexed by line, as numbers; None if it has none."""
    codes, distinct = pd.factorize(cells.astype(object))
    texts = [c if isinstance(c, str) else str(c).replace(".", decimal) for c in distinct]
    numbers = [to_number(text, decimal, options) for text in texts]
    if None in numbers:
        if not any(re.match(r"[-+<>$€£]?\s?[\d.]|[-+]?inf$", t.strip(), re.I) for t in texts):
            return None
        if len(texts) == 1 < len(cells) and not (_unit(texts[0])[1] or _flag(texts[0])):
            return None  # such as a version, or an address
        units = [_unit(t)[1] if x is None else "" for t, x in zip(texts, numbers, strict=True)]
        plain = sum(x is not None and not np.isnan(x) for x in numbers)
        if len(seen := set(units) - {""}) == 1 and sum(map(bool, units)) >= plain:
            options.note(f"took the unit {seen.pop()!r} off the readings")
            texts = [_unit(t)[0] if unit else t for t, unit in zip(texts, units, strict=True)]
        texts = [_unflagged(text, options) for text in texts]
        numbers = [to_number(text, decimal, options) for text in texts]
    if None in numbers:
        odd = [text.strip() for text, x in zip(texts, numbers, strict=True) if x is None]
        line = cells.index[np.argmax(codes == numbers.index(None))]
        raise ValueError(
            f"line {line} has {odd[0][:40]!r} under {name!r}, which is not a number: "
            + _way_out(odd, None if needed else name, flagged=plain > 0)
        )
    return np.array([*numbers, np.nan], np.float64)[codes]


def _flag(cell: str) -> str:
    """The sign before a reading or the letter after it, as in '<0.5' or '23.7E'; or none."""
    found = _FLAGGED.fullmatch(cell.strip())
    return (found[1] or found[3] or "").strip() if found else ""


def _unflagged(cell: str, options: Options) -> str:
    """Without a flag whose meaning has been given. A footnote's sign leaves a reading as it is."""
    if not (flag := _flag(cell)):
        return cell
    if flag in options.missing:
        options.note(f"the readings with {flag!r} are missing, as declared")
        return ""
    if flag in options.not_missing or flag[0] in "*#†‡":
        options.note(f"took {flag!r} off the readings; to leave those out, give missing={flag!r}")
        return cell.replace(flag, "")
    return cell


def _way_out(cells: list[str], name: str | None, *, flagged: bool) -> str:
    """A cell that holds a reading is never offered as a mark for none. `name` may be dropped."""

    def listed(marks: list[str]) -> str:
        return repr(marks[0] if len(marks) == 1 else marks)

    if is_number(cells[0]):
        return "correct it, or give decimal="
    flags = list(dict.fromkeys(filter(None, map(_flag, cells))))
    if _flag(cells[0])[:1] in ("<", ">"):
        limits = [flag for flag in flags if flag[0] in "<>"]
        return f"give not_missing={listed(limits)} to take such limits as the readings"
    if _flag(cells[0]) and flagged:
        return (
            f"if the letter is a flag and no unit, give not_missing={listed(flags)} to keep such"
            f" readings, or missing={listed(flags)} to leave them out"
        )
    words = [cell for cell in cells if not re.search(r"(?<![^\W\d])(?<!\d)\d", cell)]
    if cells[0] in words and len(words) <= 8 and max(map(len, words)) <= 30:
        return f"correct it, or give missing={listed(words)}"
    if len(units := {_unit(cell)[1] for cell in cells} - {""}) > 1:
        return f"write the column in one unit, not in {some(sorted(units))}"
    if re.match(r"\d+[-/:]\d+[-/:]\d", cells[0]):
        return "give every row a time stamp, or none"
    return "correct it" + f", or give drop={name!r} if the column is not needed" * bool(name)
