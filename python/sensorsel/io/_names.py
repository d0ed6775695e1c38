"""Names in cells: keeping them text in a spreadsheet, and matching them across files."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sensorsel._typing import Ints

# A spreadsheet that splits on another character starts a cell after that character too.
_FORMULA = r"""(?=['"\s]*[=+\-@\uff1d\uff0b\uff0d\uff20])"""
_TO_ESCAPE = re.compile(rf"(^|[;,\t\r\n]){_FORMULA}")
_ESCAPED = re.compile(rf"(^|[;,\t\r\n])'{_FORMULA}")


def escaped(text: str) -> str:
    """With an apostrophe wherever a formula could start."""
    return _TO_ESCAPE.sub(r"\1'", text)


def clean(cell: str) -> str:
    """A name as it was meant: `escaped` undone, with no padding or invisible marks."""
    text = unicodedata.normalize("NFC", cell.replace("\xa0", " ").strip("\ufeff\u200b \t\r\n"))
    if quoted := re.fullmatch(r'="(\w+)"', text):  # how leading zeros are kept from Excel
        return quoted[1]
    return _ESCAPED.sub(r"\1", text).strip()


def plain(name: Any) -> str:
    """Only the letters and digits, without case or accents."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", str(name).casefold())))


def folded(name: str) -> str:
    """Without case, or the width of its letters."""
    return unicodedata.normalize("NFKC", name).casefold()


def _spaced(name: str) -> str:
    return re.sub(r"[\s_]+", " ", name.casefold())


def _loose(name: str) -> str:
    """A spreadsheet drops an id's leading zeros. In a number, the punctuation matters."""
    if whole := re.fullmatch(r"0*(\d+)(\.0+)?", name):
        return whole[1]
    return plain(name) if any(map(str.isalpha, name)) else name


def find(wanted: Sequence[Any], given: Sequence[Any]) -> Ints:
    """Each wanted name's place among the given, or -1.

    Spellings are matched ever more loosely, but only where that leaves a single pair.
    """
    where = np.full(len(wanted), -1, np.intp)
    ours, theirs = ({i: clean(str(x)) for i, x in enumerate(side)} for side in (wanted, given))
    keys: tuple[Callable[[str], str], ...] = (str, _spaced, _loose)
    for key in keys:
        left, right = ({i: key(name) for i, name in side.items()} for side in (ours, theirs))
        here, there = Counter(left.values()), Counter(right.values())
        places = {name: j for j, name in right.items()}
        for i, name in left.items():
            if name and here[name] == there[name] == 1:
                where[i] = places[name]
                del ours[i], theirs[places[name]]
    return where


def column(option: str, name: str, columns: Sequence[str]) -> int:
    """The place of the column that an option names."""
    (place,) = find([name], columns)
    if place < 0:
        raise ValueError(f"{option}={name!r}, but the columns are {some(columns)}")
    return int(place)


def columns(option: str, names: str | None, among: Sequence[str]) -> list[int]:
    """The places of one column, or of several with commas between their names."""
    if names is None:
        return []
    whole = "," not in names or names in among
    places = find([names] if whole else names.split(","), among)
    return places.tolist() if places.min() >= 0 else [column(option, names, among)]


def some(names: Sequence[Any], most: int = 8) -> str:
    shown = ", ".join(f"{str(name)[:40]!r}" for name in names[:most])
    return shown + (f" and {len(names) - most:,} more" if len(names) > most else "")
