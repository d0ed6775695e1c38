"""Cells as numbers: decimal commas, marks for missing values, and suspicious stand-ins."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from sensorsel._typing import Floats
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
    *("#num!", "#null!", "#ref!"),
}
NUMBER = re.compile(r"[-+\u2212]?(\d[\d.,' \xa0\u202f\u2019]*|[.,]\d+)([eE][-+]?\d+)?")
_GROUPED = re.compile(r"[-+\u2212]?[1-9]\d{0,2}[.,]\d{3}")  # either reading is possible
_VALID = {
    mark: re.compile(
        rf"[-+]?(\d*|[1-9]\d{{0,2}}([{other}' ]\d{{3}})+)([{mark}]\d*)?([eE][-+]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_PLAIN = str.maketrans("\u2212\xa0\u202f\u2019", "-  '")
# The first group is never a reading unless the sensor's other values surround it.
NOTORIOUS = (-9999, -9999.9, -9999.99, -99999, -999999, -999, -999.9, -999.99, -32768, -32767)
DOUBTFUL = (-99, -99.9, -99.99, 999, 999.9, 9999, 9999.9, 99999, 999999, 32767, 65535)


def is_mark(cell: str, options: Options) -> bool:
    return cell.strip().casefold() in MARKS or cell.strip() in options.missing


def is_number(cell: str) -> bool:
    text = cell.strip()
    return bool(NUMBER.fullmatch(text)) and any(
        _VALID[m].fullmatch(text.translate(_PLAIN)) for m in ".,"
    )


def decimal_mark(cells: Iterable[str], delimiter: str | None) -> tuple[str, str | None]:
    """The likelier mark; and, if nothing decides, a cell that the other would read otherwise."""
    doubtful = None
    for cell in map(str.strip, cells):
        if ("." in cell or "," in cell) and is_number(cell):
            if not _GROUPED.fullmatch(cell):
                return "." if _VALID["."].fullmatch(cell.translate(_PLAIN)) else ",", None
            if "," in cell or delimiter == ";":
                doubtful = doubtful or cell
    return ".", doubtful


def in_doubt(cell: str) -> ValueError:
    return ValueError(
        f"{cell!r} can be a decimal or a number of thousands: give decimal='.' or decimal=','"
    )


def to_number(cell: str, decimal: str, options: Options) -> float | None:
    """NaN for a mark, and None for other text."""
    if is_mark(cell, options):
        return np.nan
    text = cell.strip().translate(_PLAIN)
    if NUMBER.fullmatch(text) and _VALID[decimal].fullmatch(text):
        return float(re.sub(rf"[^-+\deE{decimal}]", "", text).replace(",", "."))
    return {"true": 1.0, "false": 0.0}.get(text.casefold())


def _given(marks: Sequence[str]) -> list[float]:
    return [
        float(x.replace(",", "."))
        for x in marks
        if re.fullmatch(r"[-+]?\d+([.,]\d*)?(e[-+]?\d+)?", x, re.I)
    ]


def vetted(values: Floats, names: Any, options: Options) -> Floats:
    """(time, sensor) with `missing` numbers made NaN. Undeclared stand-ins are refused."""
    kind = values.dtype.type

    def equal(block: Floats, value: float) -> Any:  # it may have passed through float32
        with np.errstate(over="ignore"):
            return (block == kind(value)) | (block == np.float32(value))

    for value in _given(options.missing):
        if count := np.count_nonzero(found := equal(values, value)):
            values = np.where(found, np.nan, values)
            options.note(f"{count:,} values of {value:g} are missing, as declared")
    if not values.size:
        return values
    low, high = np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0)
    if (infinite := np.isinf(low) | np.isinf(high)).any():
        raise ValueError(
            f"sensor {names[infinite.argmax()]!r} has infinity: declare it, missing='inf'"
        )
    ends = np.r_[low, high]
    spelt = (f"{x:.7g}" for x in np.unique(ends[np.abs(ends) > 700]))
    repeating = {float(x) for x in spelt if re.fullmatch(r"-?\d?([789])\1\1+(\.[789]+)?", x)}
    fills = {float(f"{x:.7g}") for x in ends[np.abs(ends) >= 9.9e19][:20]}
    for value in dict.fromkeys((*NOTORIOUS, *DOUBTFUL, *sorted(repeating | fills))):
        if value in _given(options.not_missing):
            continue
        within = np.flatnonzero(
            (low <= value + 1e-6 * abs(value)) & (high >= value - 1e-6 * abs(value))
        )
        noted = False
        for place in within:
            series = values[:, place].astype(np.float64)
            if not (
                found := np.abs(series - value)
                <= 1e-6 * abs(value) * (value != int(value) or value in fills)
            ).any():
                continue
            others = series[~found & ~np.isnan(series)]
            others = others if len(others) else values[np.abs(values - value) > 1e-6 * abs(value)]
            distance = np.abs(others - value).min() if len(others) else np.inf
            outside = not len(others) or not others.min() < value < others.max()
            if distance > abs(value) / 2 or (value in NOTORIOUS and outside):
                raise ValueError(
                    f"sensor {names[place]!r} has {found.sum():,} values of {value:.7g}, which"
                    f" looks like a mark for missing: give missing={value:.7g}, or"
                    f" not_missing={value:.7g} if they are readings"
                )
            if value in NOTORIOUS and not noted:
                noted = True
                options.note(
                    f"{value:g} is taken as a reading of {names[place]!r}, among others like it"
                )
    return values
