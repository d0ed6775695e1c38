"""How to read a table, where the file itself leaves it open."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from sensorsel import _checks

Note = Callable[[str], object]
CHOICES = {
    "decimal": (".", ","),
    "date_order": ("dmy", "mdy", "ymd"),
    "repeats": ("mean", "first", "last"),
    "layout": ("wide", "long", "transposed"),
}


@dataclass(frozen=True)
class Options:
    """The arguments of `read_data`."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header_line: int | None = None
    date_order: str | None = None
    missing: Any = ()
    not_missing: Any = ()
    repeats: str | None = None
    layout: str | None = None
    time_column: str | None = None
    sensor_column: str | None = None
    variable: str | None = None
    sheet: str | None = None
    drop: Any = ()
    note: Note = logging.getLogger("sensorsel.io").warning
    settled: dict[str, str] = field(default_factory=dict)  # what a reading has shown of the above

    def __post_init__(self) -> None:
        for name, allowed in CHOICES.items():
            if getattr(self, name) is not None:
                _checks.choice(name, getattr(self, name), *allowed)
        if self.header_line is not None:
            _checks.integer("header_line", self.header_line, 0)
        for name in ("missing", "not_missing", "drop"):
            given = getattr(self, name) or ([] if getattr(self, name) != 0 else [0])
            several = isinstance(given, list | tuple | set)
            object.__setattr__(
                self, name, tuple(str(x).strip() for x in (given if several else [given]))
            )
        named = {"tab": "\t", "\\t": "\t", "space": " "}.get(self.delimiter or "", self.delimiter)
        if named is not None and (len(named) != 1 or named in '"\r\n' or not named.isascii()):
            raise ValueError(f"delimiter={named!r}, but it must be one character, 'tab' or 'space'")
        object.__setattr__(self, "delimiter", named)
