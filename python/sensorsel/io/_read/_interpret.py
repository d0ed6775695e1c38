"""A table's cells, wide or long, as readings by time and sensor."""

import re
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from sensorsel.io._names import column, find, folded, plain, some
from sensorsel.io._read import _grid, _numbers, _times
from sensorsel.io._read._descriptive import (
    companions,
    described,
    idle_events,
    may_be_id,
    refuse_unnamed_codes,
    repeating_time,
)
from sensorsel.io._read._groups import Candidate, Keys, label
from sensorsel.io._read._index import time_index
from sensorsel.io._read._keys import Weighing
from sensorsel.io._read._marks import vetted
from sensorsel.io._read._options import NoSuchVariableError, Options
from sensorsel.io._read._roles import Roles
from sensorsel.io._read._target import coded
from sensorsel.io._read._vocabulary import (
    IDS,
    PLACES,
    SERIAL,
    VALUE,
    VARIABLES,
    Hint,
    hint,
    is_tally,
)


@dataclass(frozen=True)
class Part:
    """One file's readings, and the labels that all its rows share, by their columns' names."""

    data: Any
    labels: dict[str, str] = field(default_factory=dict)
    column: str | None = None  # of a long table's readings
    beside: tuple[str, ...] = ()  # its other columns


@dataclass(frozen=True)
class Cells:
    """A table with a column per place, indexed by line."""

    frame: Any
    names: list[str]
    roles: Roles
    decimal: str
    levels: list[list[str]] = field(default_factory=list)  # the header's rows, if it has several
    headed: bool = True  # or else the names are the columns' places
    sample: list[list[str]] = field(default_factory=list)  # a text's first cells, as written


def interpret(cells: Cells, options: Options) -> Part:
    """(time, sensor) as the file has it: its rows may be unsorted or repeated."""
    if cells.frame.empty:
        raise ValueError("it has no rows of readings")
    if options.target:
        frame, roles = coded(cells.frame, cells.names, cells.roles, options)
        cells = replace(cells, frame=frame, roles=roles)
    return _Interpreter(cells, options).part()


def told_apart(names: list[str], options: Options) -> list[str]:
    """With a number after each name that an earlier column has. An id cannot be given twice."""
    taken, seen, found = set(names), Counter[str](), []
    for name in names:
        seen[name] += 1
        if seen[name] > 1 and _numbers.is_number(name):
            raise ValueError(f"more than one column is named {name!r}")
        while seen[name] > 1 and f"{name} ({seen[name]})" in taken:
            seen[name] += 1
        found.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    if renamed := [name for name in found if name not in taken]:
        options.note(f"several columns have one name, so the later are {some(renamed)}")
    return found


class _Interpreter:
    def __init__(self, cells: Cells, options: Options) -> None:
        self._cells, self._options = cells, options
        self._frame, self._names, roles = cells.frame, list(cells.names), cells.roles
        self._index = time_index(self._frame, self._names, roles, cells.decimal, options)
        taken = {*roles.time.values(), *roles.dropped}
        self._free = [k for k in self._frame if k not in taken]
        self._labels = list(roles.labels)
        self._chosen: list[int] = []  # the columns of readings, if the user named them
        self._filtered = False

    def part(self) -> Part:
        options, timed = self._options, self._cells.roles.time.values()
        options.record(time_column=",".join(self._names[k] or f"#{k + 1}" for k in timed) or "none")
        self._repeat_names_of_blocks()
        if options.value_column is not None:
            self._chosen = [column("value_column", options.value_column, self._names)]
        if options.variable is not None:
            self._pick(options.variable)
        self._labels = [k for k in self._labels if k not in self._chosen]
        if self._index is None:
            self._refuse_untimed_long()
            return self._wide()
        frame = self._frame[self._free] if len(self._free) < 1000 else self._frame[self._near()]
        roles = replace(self._cells.roles, labels=self._labels)
        weighing = Weighing(frame, self._names, roles, self._index, options)
        for k in self._chosen:
            weighing.candidates.pop(k, None)
        if options.layout == "wide" and (options.repeats or self._index.is_unique):
            return self._wide()
        keys = weighing.keys()
        if options.repeats is None:
            self._refuse_finer_time(weighing)
        if options.layout == "wide" and any(key.count > 1 for key in keys.sensor + keys.variable):
            raise ValueError(
                f"its times are repeated, and {keys.sensor[0].name!r} tells the rows apart: it is"
                " a long table, so leave out the layout"
            )
        return (
            self._long(keys, weighing) if keys.sensor and options.layout != "wide" else self._wide()
        )

    def _repeat_names_of_blocks(self) -> None:
        """A sensor may be named only in the first of its rows."""
        for k in self._labels:
            cells = self._frame[k]
            named = hint(self._names[k]) in (Hint.SENSOR, Hint.NUMBERED) and cells.hasnans
            if (
                named
                and pd.notna(cells.iloc[0])
                and cells.nunique() == cells.count() < len(cells) / 3
            ):
                self._options.note(f"a name under {self._names[k]!r} holds until the next")
                self._frame = self._frame.copy(deep=False)
                self._frame[k] = cells.ffill()

    def _near(self) -> list[int]:
        return sorted({*self._free[:100], *self._labels})

    def _pick(self, variable: str) -> None:
        """The variable is a column, a label in some rows, or a part of several columns' names."""
        names = self._names
        if not self._chosen and (place := int(find([variable], names)[0])) >= 0:
            self._chosen = [place]
            return
        narrow = self._free if len(self._free) < 30 else self._labels
        for k in sorted(
            narrow, key=lambda k: (hint(names[k]) not in VARIABLES, k not in self._labels)
        ):
            key = Candidate(k, names[k], self._frame[k], k in self._labels)
            if not (key.is_label or key.count < 100):
                continue
            if (level := int(find([variable], key.labels)[0])) >= 0:
                rows = key.codes == level
                self._frame, self._filtered = self._frame[rows], True
                self._index = None if self._index is None else self._index[rows]
                self._free.remove(k)
                self._labels = [other for other in self._labels if other != k]
                return
        word = re.escape(variable)
        affix = re.compile(rf"(?i){word}[\s_.:/-]+(.+)|(.+?)[\s_.:/-]+[(\[]?{word}[)\]]?")
        found = {k: match for k in self._free if (match := affix.fullmatch(names[k]))}
        found = {k: match for k, match in found.items() if k not in self._labels}
        if self._chosen or not found:
            held = [names[k] for k in self._free if k not in self._labels]
            for k in self._labels:
                if hint(names[k]) is Hint.VARIABLE:
                    held = Candidate(k, names[k], self._frame[k], True).labels
            raise NoSuchVariableError(f"variable={variable!r}, but it holds {some(held, 30)}")
        self._chosen = list(found)
        for k, match in found.items():
            names[k] = (match[1] or match[2]) if len(found) > 1 else variable

    def _refuse_untimed_long(self) -> None:
        options, rows = self._options, len(self._frame)
        named = [k for k in self._labels if hint(self._names[k]) in (Hint.SENSOR, Hint.NUMBERED)]
        counts = {k: self._frame[k].nunique() for k in named}
        if options.sensor_column or options.layout == "long":
            raise ValueError("a long table needs a column of times: give time_column=")
        if options.layout is None and options.time_column is None:
            for k, count in counts.items():
                if 1 < count <= rows / 2:
                    raise ValueError(
                        f"{self._names[k]!r} makes it a long table, which needs a column of times:"
                        " give time_column="
                    )

    def _refuse_finer_time(self, weighing: Weighing) -> None:
        for k in self._cells.roles.stamps:
            if weighing.settles(self._frame[k]):
                is_clock = _times.is_clock(str(self._frame[k].iloc[0]))
                places = [*self._cells.roles.time.values(), k] if is_clock else [k]
                finer = ",".join(self._names[place] for place in places)
                raise ValueError(
                    f"the times under {self._index.name!r} are repeated, and {self._names[k]!r}"
                    f" tells the rows apart: give time_column={finer!r}"
                )

    def _shared_labels(self) -> dict[str, str]:
        frame, names = self._frame, self._names
        alike = (k for k in self._labels if frame[k].iloc[0] == frame[k].iloc[-1])
        return {names[k]: label(frame[k].iloc[0]) for k in alike if frame[k].nunique() == 1}

    def _say_left_out(self, used: list[int]) -> None:
        known = {*used, *self._cells.roles.time.values()}
        left_out = [k for k in [*self._cells.roles.dropped, *self._free] if k not in known]
        if names := [
            self._names[k] if self._names[k] and self._cells.headed else f"#{k + 1}"
            for k in left_out
            if self._names[k] or self._frame[k].notna().any()
        ]:
            self._options.note(f"left out the columns {some(names)}")

    def _without_descriptions(self, places: list[int]) -> list[int]:
        frame, names = self._frame, self._names
        about = repeating_time(frame, places[:12], self._index) | self._whole_hours(places)
        about |= companions(frame, names, places[:200])
        about |= described(frame, names, places[:200], self._cells.roles, self._labels)
        for k in (k for k in places[:200] if k not in about and may_be_id(names[k], frame, k)):
            if {k - 1, k + 1} <= about:
                about.add(k)
            else:
                self._options.note(
                    f"{names[k]!r} never changes; if it is no sensor, give drop={names[k]!r}"
                )
        places = [k for k in places if k not in about] or places
        if not self._cells.headed and not self._options.drop:
            refuse_unnamed_codes(frame, self._cells.sample, places)
        return places

    def _whole_hours(self, places: list[int]) -> set[int]:
        """With no header, minutes that follow the hours and are always 0, or 60."""
        time = self._cells.roles.time
        k = max(time.values(), default=0) + 1
        if self._cells.headed or "hour" not in time or "minute" in time or k not in places:
            return set()
        return {k} if self._frame[k].isin((0, 60)).all() else set()

    def _wide(self) -> Part:
        frame, names, options = self._frame, self._names, self._options
        places = self._chosen or self._free
        if not self._chosen and options.layout != "wide":
            places = self._without_descriptions(places)
        if self._filtered and not self._chosen:
            likely = self._likely_readings(places, None)
            if len(likely) == 1:  # or else each is a sensor of that variable
                places, names[likely[0]] = likely, options.variable
        wordy = [k for k, dtype in frame.dtypes.iloc[places].items() if dtype.kind not in "biuf"]
        converted = {k: self._readings(k, frame[k]) for k in wordy}
        places = [k for k in places if k not in converted or converted[k] is not None]
        if named := [k for k in places if not names[k] and frame[k].notna().any()]:
            raise ValueError(
                f"column {named[0] + 1} has readings but no name: name it, or check delimiter= and"
                " header_line="
            )
        places = [k for k in places if names[k].strip("|")]
        if places and not self._chosen and not frame[places[-1]].count():
            idle = idle_events(frame, names, places, [k for k in wordy if converted[k] is None])
            places = [k for k in places if k not in idle]
        self._say_left_out(places)
        options.record(layout="wide")
        if not places:
            raise ValueError("it has no column of numbers: check delimiter= and header_line=")
        numbers = frame[places]
        for k in converted.keys() & set(places):
            numbers.isetitem(places.index(k), converted[k])
        labels = pd.Index(told_apart(self._sensor_names(places), options))
        values = vetted(numbers.to_numpy(np.float64, na_value=np.nan), labels, options)
        table = pd.DataFrame(values, self._index, labels, copy=False)
        return Part(_grid.snapped(table, options), self._shared_labels())

    def _sensor_names(self, places: list[int]) -> list[str]:
        """Under a header of several rows, one row's if that is enough."""
        if not self._cells.headed:
            return list(map(str, range(len(places))))
        for level in self._cells.levels if not self._chosen else ():
            names = [level[k] for k in places]
            if all(names) and len(set(names)) == len(names):
                return names
        return [self._names[k] for k in places]

    def _long(self, keys: Keys, weighing: Weighing) -> Part:
        options, used = self._options, [key.place for key in keys.sensor]
        if keys.variable and self._filtered:  # it has been chosen, so what is left is the sensor's
            keys = Keys(keys.sensor + keys.variable)
            used = [key.place for key in keys.sensor]
        if keys.variable:
            raise self._several_variables(keys)
        codes, names = self._spelt_once(*keys.sensors(self._frame.index))
        place = self._value_column(keys, weighing)
        cells, index = self._frame[place], self._index
        if (rows := self._wanted_rows(cells, codes, names)) is not None:
            cells, index = cells[rows], index[rows]
            codes, kept = pd.factorize(codes[rows])
            names = [names[k] for k in kept]
        values = cells if cells.dtype.kind in "biuf" else self._readings(place, cells, needed=True)
        if values is None or not len(values):
            raise ValueError(f"it has no numbers under {self._names[place]!r}")
        if not self._chosen:
            self._say_left_out([*used, place])
        options.record(
            layout="long",
            sensor_column=",".join(self._names[k] for k in sorted(used)),
            value_column=self._names[place],
        )
        by = some([self._names[k] for k in sorted(used)])
        options.note(
            f"a long table: {len(values):,} readings of {len(names):,} sensors, named by {by}"
        )
        values = pd.Series(values).to_numpy(np.float64, na_value=np.nan)
        table = _grid.pivoted(index, codes, pd.Index(names), values, options)
        checked = vetted(table.to_numpy(), table.columns, options)
        table = pd.DataFrame(checked, table.index, table.columns, copy=False)
        beside = tuple(self._names[k] for k in self._free if k != place)
        return Part(table, self._shared_labels(), self._names[place], beside)

    def _spelt_once(self, codes: Any, names: list[str]) -> tuple[Any, list[str]]:
        """Names that differ only in case are one sensor's, if they never share a time."""
        same, distinct = pd.factorize(np.array([folded(name) for name in names], object))
        if len(distinct) == len(names):
            return codes, names
        slots = pd.DataFrame({"time": self._index, "own": codes, "same": same[codes]})
        if slots.drop_duplicates().duplicated(["time", "same"]).any():
            return codes, names
        usual = {same[k]: names[k] for k in np.argsort(np.bincount(codes), kind="stable")}
        others = [name for name in names if name not in usual.values()]
        self._options.note(f"took {some(others)} for other spellings of the same sensors")
        return same[codes], [usual[k] for k in range(len(distinct))]

    def _wanted_rows(self, cells: Any, codes: Any, names: list[str]) -> Any:
        """Without the sensors that are dropped, or that only log words; None for all rows."""
        options = self._options
        asked = [name for name in options.drop if find([name], self._cells.names)[0] < 0]
        where = find(asked, names) if asked else np.empty(0, np.intp)
        options.dropped.update(name for name, k in zip(asked, where, strict=True) if k >= 0)
        unwanted = set(where[where >= 0].tolist())
        if cells.dtype.kind not in "biuf":
            at, distinct = pd.factorize(cells)
            texts = [str(cell) for cell in distinct]
            number = np.array([*map(_numbers.is_quantity, texts), False])[at]
            number |= np.array([*(t.casefold() in ("true", "false") for t in texts), False])[at]
            word = np.array([*(not _numbers.is_mark(t, options) for t in texts), False])[at]
            if wordy := sorted(set(np.unique(codes[word])) - set(np.unique(codes[number]))):
                options.note(f"left out {some([names[k] for k in wordy])}, with no numbers")
                unwanted.update(wordy)
        return ~np.isin(codes, list(unwanted)) if unwanted else None

    def _several_variables(self, keys: Keys) -> ValueError:
        key = keys.variable[0]
        message = (
            f"it is a long table with the variables {some(key.labels, 30)} under {key.name!r}:"
            f" choose one, as with variable={key.labels[0]!r}"
        )
        if self._chosen and not self._options.value_column:
            message += f" and value_column={self._names[self._chosen[0]]!r}"
        if key.hint not in VARIABLES:
            both = ",".join(other.name for other in (*keys.sensor, key))
            message += f"; or give sensor_column={both!r} if each pair is a sensor"
        return ValueError(message)

    def _likely_readings(self, places: list[int], weighing: Weighing | None) -> list[int]:
        """The columns of numbers, less those that look like something else while others do not."""
        frame, names = self._frame, self._names

        def has_numbers(k: int) -> bool:
            cells = frame[k].iloc[:2000].dropna()
            cells = cells if len(cells) else frame[k].dropna()
            return any(map(_numbers.is_quantity, map(str, cells.iloc[:2000].unique())))

        def describes_sensor(k: int) -> bool:
            """One value for all may be a reading, such as no rain."""
            if not (weighing and weighing.is_attribute(k)):
                return False
            return hint(names[k]) in PLACES or frame[k].nunique() > 1

        numeric = [
            k
            for k in self._chosen or places
            if names[k] and hint(names[k]) not in (Hint.SENSOR, Hint.PLACE) and has_numbers(k)
        ]
        likely, of_time = numeric, repeating_time(frame, numeric[:30], self._index)
        qualifying = companions(frame, names, numeric[:200])
        tests = (
            lambda k: hint(names[k]) not in (*IDS, Hint.FLAG, Hint.VARIABLE),
            lambda k: not (SERIAL.fullmatch(plain(names[k])) or is_tally(names[k])),
            lambda k: k not in qualifying,
            lambda k: not describes_sensor(k),
            lambda k: k not in of_time and not (weighing and weighing.is_counter(k)),
            lambda k: not self._filtered or VALUE.fullmatch(plain(names[k])),
        )
        for test in tests:
            if len(likely) > 1:
                likely = list(filter(test, likely)) or likely
        return likely

    def _value_column(self, keys: Keys, weighing: Weighing) -> int:
        names, options, used = self._names, self._options, [key.place for key in keys.sensor]
        if len(self._chosen) == 1:
            return self._chosen[0]
        likely = self._likely_readings([k for k in self._free if k not in used], weighing)
        if len(likely) == 1:
            return likely[0]
        if not likely:
            raise ValueError("it has no column of numbers: check delimiter= and header_line=")
        counts = [self._frame[k].iloc[:2000].nunique() for k in likely]
        varied = next(names[k] for k, n in zip(likely, counts, strict=True) if 2 * n >= max(counts))
        held, key = some([names[k] for k in likely], 30), keys.sensor[0]
        if key.hint in VARIABLES and not self._filtered:
            raise ValueError(
                f"it has {some(key.labels, 30)} under {key.name!r}, and the columns {held}: choose"
                f" a variable, as with variable={key.labels[0]!r} if each column is a sensor, or"
                f" variable={varied!r} if each {key.name!r} is"
            )
        option = "value_column" if self._filtered else "variable"
        single = options.alone and not weighing.series.codes.any() and self._index.is_unique
        wide = ", or give layout='wide' if each column is a sensor"
        raise ValueError(
            f"it is a long table with the variables {held}: choose one, as with"
            f" {option}={varied!r}" + (wide if single and not options.variable else "")
        )

    def _readings(self, place: int, cells: Any, *, needed: bool = False) -> Any:
        needed = needed or place in self._chosen or not self._names[place]
        name, decimal = self._names[place] or f"column {place + 1}", self._cells.decimal
        return _numbers.from_words(cells, name, decimal, self._options, needed=needed)
