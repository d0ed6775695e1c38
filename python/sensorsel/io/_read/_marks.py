"""Numbers that stand for a missing reading, such as -9999 or 99.00."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sensorsel._data.suspects import is_usual_mark
from sensorsel._typing import Floats
from sensorsel.io._names import find
from sensorsel.io._read._options import Options

# The first group is never a reading unless the sensor's other values surround it.
NOTORIOUS = (-9999, -9999.9, -9999.99, -99999, -999999, -999, -999.9, -999.99, -32768, -32767)
DOUBTFUL = (-99, -99.9, -99.99, 999, 999.9, 9999, 9999.9, 99999, 999999, 32767, 65535)
# These are often readings, so it takes more for them to look like marks.
PLAUSIBLE = (
    *(99, 99.9, 99.99, 99.999, 999.99, 9.999, 255, 327.67, 655.35, 3276.7, 6553.5, 2**31 - 1),
    *(-9, -9.9, -9.99, -9.999, -88, -88.8, -77, -98, -127, -128, -273.15, -327.67, -327.68),
    *(-3276.7, -3276.8, -(2**31), -111, -555, -666, -1111, -5555, -6666, -9998, -998),
    *(777, 888, 777.7, 888.8, 1999, 2999, 3999, 4999, 5999, -990),
    *(-size * 10**power for size in (1, 2, 3, 5, 9) for power in range(2, 7)),
)
_NUMBER = r"[-+]?(?:\d+(?:[.,]\d*)?(?:e[-+]?\d+)?|inf)"


@dataclass(frozen=True)
class Suspect:
    """A value of one sensor that looks like a mark."""

    place: int
    value: float
    count: int
    sure: bool  # enough to stop


def _equal(values: Floats, value: float) -> Any:
    with np.errstate(over="ignore"):  # it may have passed through float32
        return (values == values.dtype.type(value)) | (values == np.float32(value))


def numbers_among(marks: Sequence[str]) -> list[float]:
    return [float(x.replace(",", ".")) for x in marks if re.fullmatch(_NUMBER, x, re.I)]


def _declared(values: Floats, names: Any, options: Options) -> Floats:
    """With `missing` numbers made NaN: in all sensors, or as in 'wind=99' in one."""
    for mark in options.missing:
        name, _, number = mark.rpartition("=")
        for value in numbers_among([number]):
            found = _equal(values, value)
            if name:
                found &= np.arange(values.shape[1]) == find([name], list(names))[0]
            if count := np.count_nonzero(found):
                values = np.where(found, np.nan, values)
                options.note(f"{count:,} values of {mark} are missing, as declared")
    return values


def vetted(values: Floats, names: Any, options: Options) -> Floats:
    """(time, sensor) with `missing` numbers made NaN. Undeclared stand-ins are refused."""
    values = _declared(values, names, options)
    if not values.size:
        return values
    low, high = np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0)
    if (infinite := np.isinf(low) | np.isinf(high)).any():
        raise ValueError(
            f"sensor {names[infinite.argmax()]!r} has infinity: declare it, missing='inf'"
        )
    found = _suspects(values, low, high, options) if options.refuse_marks else []
    if any(suspect.sure for suspect in found):
        raise _refusal(values, names, found + _hidden_by(found, values, options))
    for suspect in {suspect.value: suspect for suspect in reversed(found)}.values():
        options.note(
            f"{suspect.value:.10g} is taken as a reading of {names[suspect.place]!r}; if it marks a"
            f" gap, give missing={suspect.value:.10g}"
        )
    return values


def _hidden_by(found: list[Suspect], values: Floats, options: Options) -> list[Suspect]:
    """The marks that stand out only when those that were found are gone."""
    rest = values.copy()
    for suspect in (suspect for suspect in found if suspect.sure):
        series = rest[:, suspect.place]
        series[_equal(series, suspect.value)] = np.nan
    return suspects(rest, options)


def suspects(values: Floats, options: Options) -> list[Suspect]:
    return _suspects(
        values, np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0), options
    )


@np.errstate(over="ignore")
def _suspects(values: Floats, low: Floats, high: Floats, options: Options) -> list[Suspect]:
    ends = np.r_[low, high].astype(np.float64)
    spelt = np.unique(ends[(np.abs(ends) > 700) & (np.abs(ends) < 1e8)]).tolist()
    fills = {float(f"{x:.7g}") for x in ends[np.abs(ends) >= 9.9e19][:20]}
    usual = {float(f"{x:.7g}") for x in spelt if is_usual_mark(x)} | fills
    known, found = {*NOTORIOUS, *DOUBTFUL, *usual}, []
    allowed = numbers_among(options.not_missing)
    least, most = np.fmin.reduce(ends), np.fmax.reduce(ends)
    for value in dict.fromkeys((*NOTORIOUS, *DOUBTFUL, *sorted(usual), *PLAUSIBLE, -1)):
        if value in allowed or not least - 1e-6 * abs(value) <= value <= most + 1e-6 * abs(value):
            continue
        slack = 1e-6 * abs(value)
        if value in known:
            within = (low <= value + slack) & (high >= value - slack)
        else:
            within = np.abs((low if value < 0 else high) - value) <= slack
        slack *= value != int(value) or value in fills
        places = np.flatnonzero(within)
        for place in places if value in known else places[:: 1 + len(places) // 200]:
            series = values[:, place].astype(np.float64)
            equal = np.abs(series - value) <= slack
            if not (count := int(equal.sum())):
                continue
            others = series[~equal & ~np.isnan(series)]
            if value in known:
                others = others if len(others) else ends[np.abs(ends - value) > 1e-6 * abs(value)]
                sure = _is_known_mark(value, count, others, np.fmax.reduce(high))
            else:
                sure = _is_plausible_mark(value, count, others)
            if sure is not None:
                found.append(Suspect(int(place), value, count, sure))
    for value in {least, most} - {*allowed, *(x.value for x in found)}:
        found += _far_out(values, value, np.flatnonzero((low == value) | (high == value))[:200])
    # A sensor that only ever reads 99 may be saturated, but not where there are other marks.
    throughout = [x for x in found if x.value == low[x.place] == high[x.place] and not x.sure]
    if len(throughout) > 1 or any(x.sure for x in found):
        return [replace(x, sure=True) if x in throughout else x for x in found]
    return found


def _far_out(values: Floats, value: float, places: Any) -> list[Suspect]:
    """A mark that no list has: a whole number, repeated, and far from all other readings."""
    counts = {}
    for place in places if abs(value) > 90 and float(value).is_integer() else ():
        series = values[:, place].astype(np.float64)
        others = series[(series != value) & ~np.isnan(series)]
        varied = len(np.unique(others[:1000])) > 9
        if varied and np.abs(others - value).min() > max(5 * np.ptp(others), abs(value) / 2):
            counts[int(place)] = int(np.sum(series == value))
    powered = value > 0 and (value < 9000 or (len(counts) == 1 and not value % 100))  # a heater's
    repeated = sum(counts.values()) > 2
    return [Suspect(k, float(value), n, not powered) for k, n in counts.items() if repeated]


def _is_known_mark(value: float, count: int, others: Floats, top: float) -> bool | None:
    """True to stop, False to note, and None to pass. `top` is the table's largest value."""
    if not len(others):
        return True
    distance, outside = np.abs(others - value).min(), not others.min() < value < others.max()
    if value in NOTORIOUS:
        return bool(outside or distance > abs(value) / 2)
    if distance <= abs(value) / 2:
        return None
    # One peak in a series of counts may land on 777.
    chance = count == 1 and 0 < value < 1e4 and value == int(value) and distance < 0.9 * value
    return not (chance and (value not in DOUBTFUL or top > value))


def _is_plausible_mark(value: float, count: int, others: Floats) -> bool | None:
    """The same, for a sensor's least or greatest value."""
    if not len(others):
        return False if count > 5 and "99" in str(value).replace(".", "") else None
    distance, spread = np.abs(others - value).min(), np.ptp(others)
    if len(np.unique(others[:1000])) < 4:  # a switch, or too few to tell
        return None
    if value == -1:
        return False if count > 1 and others.min() >= 0 and count > np.sum(others < 2) else None
    if distance > max(spread * (1 if count > 1 else 3), abs(value) / 2):
        return bool(count > 1 or value < 0 or (others % 1).any()) and value != 255
    return count > 1 if value < 0 <= others.min() and distance > spread / 5 else None


def _refusal(values: Floats, names: Any, found: list[Suspect]) -> ValueError:
    """It names every mark at once; and a mark's sensors, if others have such readings."""
    sure = [suspect for suspect in found if suspect.sure]
    marks, plain = [], [f"{value:.10g}" for value in dict.fromkeys(s.value for s in sure)]
    for text in plain:
        value = float(text)
        marked = {suspect.place for suspect in found if suspect.value == value}
        held = np.flatnonzero(_equal(values, value).any(axis=0))
        rest = values[:, [k for k in held if k not in marked]]
        near = (np.abs(rest - value) < abs(value) / 10) & ~_equal(rest, value)
        if near.any() and len(marked) <= 20 and value not in NOTORIOUS:
            marks += [repr(f"{names[k]}={text}") for k in sorted(marked)]
        else:
            marks.append(text)
    first, more = sure[0], ", as do others" * (len(plain) > 1)
    given, kept = (x[0] if len(x) == 1 else f"[{', '.join(x)}]" for x in (marks, plain))
    return ValueError(
        f"sensor {names[first.place]!r} has {first.count:,} values of {first.value:.10g}, which"
        f" looks like a mark for missing{more}: give missing={given}, or not_missing={kept} if"
        " they are readings"
    )
