"""How to read a table, where the file itself leaves it open."""

import logging
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from sensorsel import _checks

Note = Callable[[str], object]
CHOICES = {
    "decimal": (".", ","),
    "date_order": ("dmy", "mdy", "ymd"),
    "repeats": ("mean", "first", "last"),
    "layout": ("wide", "long", "transposed", "months"),
}


class NoSuchVariableError(ValueError):
    """Among several files, one that raises this is passed over."""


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
    time_column: Any = None  # several names are joined by commas
    sensor_column: Any = None
    variable: Any = None  # a name; or a tuple of several, for read_files alone
    value_column: str | None = None
    every: Any = None
    sheet: str | None = None
    drop: Any = ()
    note: Note = logging.getLogger("sensorsel.io").warning
    settled: dict[str, str] = field(default_factory=dict)  # what a reading has shown of the above
    dropped: set[str] = field(default_factory=set)  # those of `drop` that have been met
    found: dict[str, Any] = field(default_factory=dict)  # how the first file was read
    target: tuple[str, ...] = ()  # columns to keep, though they may hold labels: see _target.py
    classes: list[str] = field(default_factory=list)  # those labels, as they are met
    alone: bool = True  # or else other files are read with it
    refuse_marks: bool = True  # or leave them among the readings, for the caller to show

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
        if isinstance(self.variable, list | tuple):
            names = tuple(dict.fromkeys(map(str, self.variable)))
            object.__setattr__(
                self, "variable", names if len(names) > 1 else next(iter(names), None)
            )
        for name in ("time_column", "sensor_column"):
            if isinstance(parts := getattr(self, name), list | tuple):
                object.__setattr__(self, name, ",".join(map(str, parts)) or None)
            elif parts is not None:
                object.__setattr__(self, name, str(parts))
        if self.every is not None:
            object.__setattr__(self, "every", _step(self.every))
        named = {"tab": "\t", "\\t": "\t", "space": " "}.get(self.delimiter or "", self.delimiter)
        if named is not None and (len(named) != 1 or named in '"\r\n' or not named.isascii()):
            raise ValueError(f"delimiter={named!r}, but it must be one character, 'tab' or 'space'")
        object.__setattr__(self, "delimiter", named)

    def record(self, **facts: Any) -> None:
        for name, value in facts.items():
            if value is not None:
                self.found.setdefault(name, value)


def _step(every: Any) -> str:
    text = f"{every.total_seconds():f}s" if hasattr(every, "total_seconds") else str(every).strip()
    try:
        positive = 0 < float(text) < float("inf")
    except ValueError:
        positive = bool(duration(text))
    if not positive:
        raise ValueError(f"every={every!r}, but it must be above 0")
    return text


def duration(every: str) -> int:
    """A step such as '10min', in microseconds."""
    units = {"ms": 1e3, "s|secs?|seconds?": 1e6, "min|mins|minutes?": 6e7, "h|hrs?|hours?": 3.6e9}
    units |= {"d|days?": 8.64e10, "w|weeks?": 6.048e11}
    for pattern, length in units.items():
        found = re.fullmatch(rf"(\d{{1,9}}(?:\.\d+)?)? ?(?:{pattern})", every, re.I)
        if found and not every.endswith("MS") and (step := round(float(found[1] or 1) * length)):
            return step
    raise ValueError(f"every={every!r}, but it must be a fixed step, such as '10min', '1h' or '1D'")
