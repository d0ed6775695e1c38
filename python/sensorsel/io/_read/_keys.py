"""Weighs which columns tell a table's rows apart, and whether as sensors or as variables.

A reading is identified by its time, its sensor and its variable. A column is a key if the rows
that it groups are series of their own: it separates rows that have one time stamp, or its groups
take turns in time. Its name only adds weight to what its cells show.
"""

import re
from typing import Any

import numpy as np
import pandas as pd

from sensorsel.io._names import columns, plain, some
from sensorsel.io._read._groups import Candidate, Keys, Series, determines, n_groups
from sensorsel.io._read._options import Options
from sensorsel.io._read._roles import PERIODS_A_DAY, Roles
from sensorsel.io._read._vocabulary import IDS, PLACES, STATE, VARIABLES, Hint, names_a_sensor

KEY, DOUBT = 2.5, 2.0  # the weights from which a column is a key, and from which the user is told
BY_NAME = {Hint.SENSOR: 1.5, Hint.NUMBERED: 1.5, Hint.ID: 1.0, Hint.KIND: 1.0, Hint.PLACE: 0.5}
_OF_THE_CLOCK = re.compile(
    r"(mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)(day)?|[ap]m|day|night|morning|evening|d|n"
)
_OF_A_SPELL = re.compile(
    r"on|off|open|closed|idle|run(ning)?|stop(ped)?|(heat|cool)(ing)?|before|during|after|pre|post"
    r"|baseline|control|normal|attack|fault|ok|error|low|high|train|val(idation)?|test|true|false"
    r"|yes|no|winter|spring|summer|autumn|fall|wet|dry|(un)?occupied|(dis)?charg(e|ing)|rest"
)


class Weighing:
    """The keys of a table with time stamps, among the columns that are not its time."""

    def __init__(
        self, frame: Any, names: list[str], roles: Roles, index: Any, options: Options
    ) -> None:
        labels, self._time = roles.labels, ",".join(names[k] for k in roles.time.values())
        self._frame, self._names, self._index, self._options = frame, names, index, options
        self._numeric = [k for k in frame if k not in labels]
        # In a wide table of many sensors, those far to the right are no keys.
        places = [*labels, *self._numeric[:30]] if len(self._numeric) > 1 else labels
        self.candidates = {k: Candidate(k, names[k], frame[k], k in labels) for k in sorted(places)}
        self._times = np.asarray(index.asi8 if hasattr(index, "asi8") else index, np.float64)
        self._whole = Series(np.zeros(len(frame), np.intp), pd.factorize(index)[0], self._times)
        self.series = self._whole

    def keys(self) -> Keys:
        told = columns("sensor_column", self._options.sensor_column, self._names)
        chosen = [self.candidates[k] for k in told] or self._by_name()
        for key in chosen:
            self.series = self.series.split(key)
        first, doubtful, provisional = list(chosen), [], []
        while rest := [key for key in self.candidates.values() if key not in chosen]:
            weights = [self._weight(key) for key in rest]
            doubtful = [key for key, w in zip(rest, weights, strict=True) if DOUBT <= w < KEY]
            if max(weights) < KEY:
                break
            fit = [key for key, weight in zip(rest, weights, strict=True) if weight >= KEY]
            chosen.append(best := min(fit, key=self._rank))
            clashes, self.series = self.series.clashes, self.series.split(best)
            if best.hint is Hint.NONE and self.series.clashes < clashes:
                provisional.append(best)
        for key in provisional:  # such as the weather, which parts some rows that an id parts too
            others = [other for other in chosen if other is not key]
            if others and (series := self._split_by(others)).clashes <= self.series.clashes:
                chosen, self.series = others, series
        for key in doubtful if self._options.layout != "wide" else ():
            if not chosen:
                self._doubt(key)
            elif key.is_text and key.in_blocks and self._jumps(key):
                raise ValueError(
                    f"its readings jump where {key.name!r} changes: give variable={key.labels[0]!r}"
                    f" if that names the variables, or drop={key.name!r} if they are one"
                )
        return self._as_told(first, chosen) if told else self._sorted_out(chosen)

    def _doubt(self, key: Candidate) -> None:
        """Of a column that may name sensors: a stop if it weighs as much as not, or else a note."""
        numbered = key.hint is Hint.NUMBERED and not key.is_text
        called_so = key.is_text and all(map(names_a_sensor, key.labels))
        jumps = (key.is_text or key.count > 2) and self._jumps(key)
        if key.in_blocks and (numbered or called_so or self._goes_back(key) or jumps):
            raise ValueError(
                f"its rows are in {key.count} spells, one for each {key.name!r}: give"
                f" sensor_column={key.name!r} if that names the sensors, or drop={key.name!r} if"
                " they are one series"
            )
        switch = set(key.labels) <= {"0", "1"} or STATE.fullmatch(plain(key.name))
        steady = not (switch or self.series.is_regular) and self.series.split(key).is_regular
        if steady and not key.in_blocks:
            raise ValueError(
                f"the rows of each {key.name!r} keep a clock of their own: give"
                f" sensor_column={key.name!r} if that names the sensors, or layout='wide'"
            )
        self._options.note(
            f"the rows are taken as one series; if {key.name!r} names their sensors, give"
            f" sensor_column={key.name!r}"
        )

    def _readings_beside(self, key: Candidate) -> Any:
        others = [k for k in self._numeric if k != key.place][:5]
        return self._frame[others].apply(pd.to_numeric, errors="coerce").to_numpy(float)

    def _jumps(self, key: Candidate) -> bool:
        """Whether most readings change more from each block to the next than within any."""
        votes = []
        for values in self._readings_beside(key).T:
            known = np.isfinite(values)
            steps, border = np.abs(np.diff(values[known])), np.diff(key.codes[known]) != 0
            if border.any() and steps[~border].any():
                votes.append(steps[border].min() > steps[~border].max())
        return 2 * sum(votes) > len(votes)

    def _goes_back(self, key: Candidate) -> bool:
        """Whether the time goes back from one block to the next, and never within one."""
        back, border = np.diff(self._times) < 0, np.diff(key.codes) != 0
        return bool(back[border].any() and not back[~border].any())

    def _may_follow_one_another(self, key: Candidate) -> bool:
        """Whether its blocks could be one sensor after another, and not one sensor's spells."""
        if not key.in_blocks or STATE.fullmatch(plain(key.name)):
            return False
        if key.is_text:
            return not all(_OF_A_SPELL.fullmatch(plain(name)) for name in key.labels)
        if key.hint is Hint.NUMBERED:
            return True
        whole = all(map(str.isdecimal, key.labels)) and key.place <= min(self._numeric, default=0)
        settings = whole and not any(int(name) % 5 for name in key.labels)
        if not whole or settings:
            return False
        return min(map(len, key.labels)) > 2 or (key.count > 2 and self._jumps(key))

    def _by_name(self) -> list[Candidate]:
        """The column that is called 'station' or the like, unless it only numbers the rows."""
        options, rows = self._options, len(self._frame)
        labels = [key for key in self.candidates.values() if key.is_label and not key.is_empty]
        named = [key for key in labels if key.hint is Hint.SENSOR]
        told = options.variable or options.value_column or options.layout == "long"
        loose = [key for key in labels if key.hint is Hint.NUMBERED]
        if told or len(self._numeric) == 1:
            named += [key for key in loose if key.count < rows and (told or key.count > 1)]
        fit = [key for key in named if 1.5 * key.count <= rows]
        fit = fit or [key for key in named if key.count < rows or self._whole.clashes == rows - 1]
        if not fit and options.layout == "long":
            fit = named or labels
            if not fit and not self._whole.clashes:
                raise ValueError(
                    "layout='long' needs a column of sensor names: give sensor_column="
                )
        return fit[:1]

    def _weight(self, key: Candidate) -> float:
        series, rows = self.series, len(self._frame)
        named = key.hint not in (Hint.NONE, Hint.FLAG)
        likely = key.is_label or named or series.clashes >= 0.15 * rows
        likely = likely or (
            key.place == self._numeric[0] and 3 * key.count <= rows and key.in_blocks
        )
        if not likely and (len(self._numeric) > 12 or series.is_regular):
            return 0
        if key.hint is Hint.FLAG or (key.has_gaps and not (named and series.clashes)):
            return 0
        if 1.5 * key.count > rows and not (named and series.clashes):
            return 0
        if key.count == 1 or determines(series.codes, key.codes):
            return 0
        if key.hint is Hint.VARIABLE and key.is_label and 1.5 * key.count <= rows:
            return KEY
        finer = series.split(key)
        if settled := series.clashes - finer.clashes:
            return self._weight_by_clashes(key, finer, settled)
        if 3 * key.count > rows:
            return 0
        if not series.takes_turns(key, finer):
            return DOUBT * self._may_follow_one_another(key)
        return self._weight_by_turns(key, finer)

    def _weight_by_clashes(self, key: Candidate, finer: Series, settled: int) -> float:
        """Readings tell rows apart too, but a group of equal readings has few of the times."""
        series, rows = self.series, len(self._frame)
        many = settled >= min(0.15 * rows, 0.5 * (rows - series.clashes))  # a part of a key too
        nearly_all = finer.clashes <= 0.05 * series.clashes
        full = series.fill(finer) >= 0.3 and 1.5 * n_groups(finer.codes) <= rows
        if key.is_text or key.hint in (Hint.SENSOR, Hint.NUMBERED):
            labelled = key.hint in IDS + VARIABLES or (key.in_blocks and settled > 2)
            if (many or (nearly_all and labelled)) and (full or 1.5 * key.count <= rows):
                return KEY + nearly_all
        elif key.hint is not Hint.NONE and full and (many or (nearly_all and key.is_label)):
            return KEY + nearly_all
        elif many and nearly_all and (full or (key.in_blocks and 3 * key.count <= rows)):
            return KEY + 1
        elif many and series.fill(finer) > 0.9 and self._is_balanced(key, finer):
            return KEY
        if (
            3 * key.count > rows
            or series.clashes >= 0.15 * rows
            or not series.takes_turns(key, finer)
        ):
            return 0
        return self._weight_by_turns(key, finer)

    def _is_balanced(self, key: Candidate, finer: Series) -> bool:
        """One of several keys that cross: each of its groups has as many rows."""
        sizes = np.bincount(key.codes)
        return bool(sizes.min() == sizes.max() and finer.clashes)

    def _weight_by_turns(self, key: Candidate, finer: Series) -> float:
        """For groups that never share a time stamp, as in a log of events."""
        if key.is_text and all(_OF_THE_CLOCK.fullmatch(plain(name)) for name in key.labels):
            return 0
        values = self._readings_beside(key)
        before, after = self.series.roughness(values), finer.roughness(values)
        smoother = 2 * np.sum(after < 0.35 * before) > values.shape[1]
        votes = (not self.series.is_regular, finer.is_regular, key.in_blocks, smoother)
        text = 0.5 * key.is_text * (1 + (values.shape[1] == 1 and not any(votes[1:])))
        return BY_NAME.get(key.hint, 0) + text + sum(map(bool, votes))

    def _rank(self, key: Candidate) -> tuple[bool, bool, bool, int, bool, int]:
        """Named ones first; then the finest, which may make the others needless."""
        return (
            key.hint is not Hint.VARIABLE,
            key.hint not in IDS,
            not (key.is_label or key.hint in PLACES),
            -key.count if key.is_label else key.count,
            not key.is_text,
            key.place,
        )

    def _as_told(self, told: list[Candidate], chosen: list[Candidate]) -> Keys:
        more = chosen[len(told) :]
        variable = [key for key in more if key.hint in VARIABLES]
        series = self._split_by(told + variable)
        if others := [key for key in more if key not in variable]:
            both = ",".join(key.name for key in told + others)
            if series.clashes > self.series.clashes and self._options.repeats is None:
                raise ValueError(
                    f"{others[0].name!r} also tells the rows apart: give sensor_column={both!r}"
                )
            self._options.note(f"rows that differ in {others[0].name!r} are taken as one series")
        return Keys(told, variable)

    def _split_by(self, keys: list[Candidate]) -> Series:
        series = self._whole
        for key in keys:
            series = series.split(key)
        return series

    def _sorted_out(self, chosen: list[Candidate]) -> Keys:
        """Without the needless keys, and each as a part of the sensor or of the variable."""
        for key in list(chosen) if len(chosen) > 1 else ():
            others = [other for other in chosen if other is not key]
            sensors = [other for other in others if other.hint not in VARIABLES]
            alike = others if key.hint in VARIABLES else sensors
            if alike and determines(self._split_by(alike).codes, key.codes):
                chosen = others if key.hint is not Hint.VARIABLE else chosen
        variable = [key for key in chosen if key.hint in VARIABLES]
        sensor = [key for key in chosen if key not in variable]
        if not sensor:  # such as one site's parameters, or a melted table
            return Keys(variable)
        unnamed = [key for key in sensor if key.hint not in IDS + PLACES]
        if not variable and not self._options.variable and len(sensor) > 1 and unnamed:
            variable = [min(unnamed, key=lambda key: key.count)]
            sensor.remove(variable[0])
        self._refuse_rivals(sensor, variable)
        return Keys(sensor, variable)

    def _refuse_rivals(self, sensor: list[Candidate], variable: list[Candidate]) -> None:
        """Stops where a column could as well have another role."""
        for key in sensor + variable:
            if key.hint is Hint.NONE and not key.is_text and self._may_be_hours(key):
                way = "sensor_column=" + repr(key.name) if len(sensor + variable) == 1 else ""
                both = f"{self._time},{key.name}"
                raise ValueError(
                    f"{key.name!r} could be the time of day: give time_column={both!r}"
                    + (f", or {way} if it numbers the sensors" if way else "")
                )
        if len(sensor) > 1 or sensor[0].count == 1:
            return
        (ours,) = sensor
        for key in self.candidates.values():
            if key is ours or key.hint not in (Hint.SENSOR, Hint.NUMBERED) or key.count == 1:
                continue
            nested = determines(ours.codes, key.codes), determines(key.codes, ours.codes)
            if all(nested) or 1.5 * key.count > len(self._frame):
                continue
            if self._split_by([key, *variable]).clashes > self.series.clashes:
                continue
            if not any(nested):
                raise ValueError(
                    f"each of {some([ours.name, key.name])} could name the sensors: give"
                    f" sensor_column={ours.name!r} or sensor_column={key.name!r}"
                )
            self._options.note(
                f"the sensors are those of {ours.name!r}; for those of {key.name!r}, give"
                f" sensor_column={key.name!r}"
            )

    def _may_be_hours(self, key: Candidate) -> bool:
        index = self._index
        if key.count not in PERIODS_A_DAY or not isinstance(index, pd.DatetimeIndex):
            return False
        counted = [{str(k + first) for k in range(key.count)} for first in (0, 1)]
        counted += [{str(100 * (k + first)) for k in range(24)} for first in (0, 1)]
        spelt = {name.lstrip("0") or "0" for name in key.labels}
        return spelt in counted and bool((index == index.normalize()).all())

    def is_attribute(self, place: int) -> bool:
        """Whether a column never changes within a series."""
        codes, cells = self.series.codes, self._frame[place]
        return all(  # its first rows mostly settle it
            determines(codes[:n], Candidate(place, "", cells.iloc[:n], False).codes)
            for n in (5000, None)
        )

    def is_counter(self, place: int) -> bool:
        cells = self._frame[place]
        whole = cells.dtype.kind in "iuf" and (cells.iloc[:50] % 1 == 0).all()
        return bool(whole) and self.series.counts(cells.to_numpy(np.float64, na_value=np.nan))

    def settles(self, cells: Any) -> bool:
        """Whether a column tells apart the many rows that the keys do not."""
        if self.series.clashes < 0.15 * len(cells):
            return False
        return not self.series.split(Candidate(0, "", cells, True)).clashes
