"""Time zones that are given in letters, such as CET or EDT."""

import re
from typing import Any

import pandas as pd

from sensorsel.io._names import some
from sensorsel.io._read._options import Options

_EAST = {
    0: "Z UT UTC GMT WET",
    1: "CET MEZ WEST WAT",
    2: "CEST MESZ EET SAST CAT",
    3: "EEST MSK EAT",
    8: "AWST HKT SGT",
    9: "JST KST",
    9.5: "ACST",
    10: "AEST",
    10.5: "ACDT",
    11: "AEDT",
    12: "NZST",
    13: "NZDT",
}
_WEST = {2.5: "NDT", 3: "ADT BRT", 3.5: "NST", 4: "EDT", 5: "EST CDT", 6: "MDT", 7: "MST PDT"}
_WEST |= {8: "PST AKDT", 9: "AKST", 10: "HST"}
HOURS = {
    zone: sign * hours
    for sign, side in ((1, _EAST), (-1, _WEST))
    for hours, zones in side.items()
    for zone in zones.split()
}
# Letters that several zones share are settled by the letters that they alternate with.
_BY_PARTNER = {"CST": ("CDT", -6), "AST": ("ADT", -4), "BST": ("GMT", 1), "IST": ("GMT", 1)}
_LETTERS = r"(?<=[\dMm]) \(?([A-Z]{1,3}[TZK]|UTC)\)?(?= \d{4}$|$)"


def is_zone(cell: str) -> bool:
    return cell in HOURS or cell in _BY_PARTNER


def _hours(zones: set[str]) -> dict[str, float]:
    settled = {zone: hours for zone, (other, hours) in _BY_PARTNER.items() if other in zones}
    if unknown := sorted(zones - HOURS.keys() - settled.keys()):
        raise ValueError(
            f"its times are in the zones {some(sorted(zones))}, and the offset of {unknown[0]!r} is"
            " in doubt: write it as a number, such as +01:00"
        )
    return HOURS | settled


def as_offsets(cells: Any, first: str, options: Options) -> Any:
    """Stamps with their zones as numbers, if the `first` has letters."""
    if re.search(r"(GMT|UTC) ?[-+]\d", first):  # pandas would take the POSIX sign
        return cells.str.replace(
            r" ?(?:GMT|UTC) ?([-+])(\d\d?)(?::?(\d\d))?$",
            lambda m: f"{m[1]}{m[2]:0>2}:{m[3] or '00'}",
            regex=True,
        )
    if ":" not in first or not re.search(_LETTERS, first):
        return cells
    zones = cells.str.extract(_LETTERS)[0]
    bare, seen = cells.str.replace(_LETTERS, "", regex=True), set(zones.dropna())
    if re.search(r"[-+]\d\d:?\d\d [A-Z]+$", first):  # it has the number too
        return bare
    if len(seen) == 1 and not seen <= HOURS.keys():
        options.note(f"the times stay as written: the offset of {min(seen)!r} is in doubt")
        return bare
    spelt = {
        zone: f"{'-' if hours < 0 else '+'}{int(abs(hours)):02}:{int(60 * (abs(hours) % 1)):02}"
        for zone, hours in _hours(seen).items()
    }
    return bare + " " + zones.map(spelt).fillna("?")


def in_utc(index: Any, zones: Any, options: Options) -> Any:
    """Local times beside a column of zones. They stay as written if the zone never changes."""
    seen = set(zones) - {""}
    if len(seen) < 2 or not isinstance(index, pd.DatetimeIndex) or index.tz is not None:
        return index
    options.note(f"the times are in the zones {some(sorted(seen))}, so all are converted to UTC")
    hours = zones.map(_hours(seen)).to_numpy(float)
    return (index - pd.to_timedelta(60 * hours, unit="min")).tz_localize("UTC")
