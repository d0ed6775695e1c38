"""GQR's constraints: which sensors each pivot may be, and how to go on past the modes.

Up to the number of modes these are PySensors' rules to the letter, so that the sensors are the
same. Its region rules count in `all_sensors`, the unconstrained ranking, and can miss their number.
Past the modes we count the sensors that were really chosen.
"""

import itertools
import warnings
from collections.abc import Generator
from typing import Any

import numpy as np
import pandas as pd

from sensorsel import _checks
from sensorsel._typing import Bools, Ints
from sensorsel.compat.pysensors._ranking import greedy, swapped_in
from sensorsel.ops._request import Quotas, Spacing

Masks = Generator[Bools, int, None]  # yields who may be the next pivot, and is sent that pivot


class Rule:
    """No constraint. `total` is GQR's `n_sensors`, or 0 if that was not given."""

    def __init__(self, options: Any, n: int) -> None:
        given = options.n_sensors
        self.n, self.total = n, 0 if given is None else _checks.integer("n_sensors", given, 0)

    def masks(self) -> Masks:
        everyone = np.ones(self.n, bool)
        while True:
            yield everyone

    def rank(self, modes: Any, ranking: Ints, count: int, total: int) -> None:
        """Optimises `ranking` in place, from the modes up to `count`, for a design of `total`."""
        if count > (done := min(modes.shape)):
            swapped_in(ranking, self._continued(modes, ranking[:done], count, total))

    def check(self, sensors: Ints, total: int) -> None:
        if breach := self._breach(sensors, total):
            warnings.warn(
                f"GQR's constraint does not hold for the first {len(sensors)} sensors: {breach}."
                " sensorsel.ModalSelector takes regions= and min_distance=, and keeps to them",
                stacklevel=3,
            )

    def _continued(self, modes: Any, first: Ints, count: int, total: int) -> Ints:
        return greedy(modes, count, first)

    def _breach(self, sensors: Ints, total: int) -> str | None:
        return None


class AtMost(Rule):
    """At most `quota` sensors in a region."""

    def __init__(self, options: Any, n: int) -> None:
        super().__init__(options, n)
        region = options.idx_constrained
        self.inside = np.isin(np.arange(n), list(region) if isinstance(region, set) else region)
        self.quota = _checks.integer("n_const_sensors", options.n_const_sensors, 0)
        self.unconstrained = _unconstrained(options, n)

    def masks(self) -> Masks:
        if not len(self.unconstrained):
            raise TypeError("this constraint needs all_sensors, the unconstrained ranking by QR")
        allowed, hits = np.ones(self.n, bool), self.inside[self.unconstrained]
        if hits[: self.total or None].sum() > self.quota:
            allowed[self.unconstrained[hits][self.quota :]] = False
        while True:
            yield allowed

    def rank(self, modes: Any, ranking: Ints, count: int, total: int) -> None:
        super().rank(modes, ranking, count, total)
        rest = ranking[max(count, min(modes.shape)) :]
        rest[:] = np.r_[rest[~self.inside[rest]], rest[self.inside[rest]]]

    def _stages(self, total: int) -> list[tuple[int, int, int]]:
        """Up to so many sensors, the least and the most in the region. `quota` holds afterwards."""
        return []

    def _continued(self, modes: Any, first: Ints, count: int, total: int) -> Ints:
        region = np.where(self.inside, 0, -1)
        for end, least, most in (*self._stages(total), (count, 0, self.quota), (count, 0, count)):
            if (size := min(end, count)) > len(first):
                owed = max(least - (end - size), 0)
                quotas = Quotas(region, np.array([owed]), np.array([most]))
                first = greedy(modes, size, first, quotas)
        return first

    def _breach(self, sensors: Ints, total: int) -> str | None:
        found = self.inside[sensors].sum()
        short = self._stages(total) and len(sensors) >= total and found < self.quota
        if short or found > self.quota:
            return f"{found} are in idx_constrained, and n_const_sensors={self.quota}"
        return None


class Exactly(AtMost):
    """Exactly `quota` sensors in a region."""

    def masks(self) -> Masks:
        hits, total = self.inside[self.unconstrained], self.total or len(self.unconstrained)
        if hits[:total].sum() >= self.quota:
            yield from super().masks()
        everyone = np.ones(self.n, bool)
        for step in itertools.count():
            owed = self.quota - hits[:step].sum()
            yield self.inside if total - owed <= step < total else everyone

    def _stages(self, total: int) -> list[tuple[int, int, int]]:
        return [(total, self.quota, self.quota)]


class Predetermined(AtMost):
    """The last `quota` sensors in a region, and the others outside it."""

    def masks(self) -> Masks:
        if not self.total:
            raise TypeError("constraint_option='predetermined' needs n_sensors, the total number")
        for step in itertools.count():
            yield self.inside if self.total - self.quota <= step <= self.total else ~self.inside

    def _stages(self, total: int) -> list[tuple[int, int, int]]:
        return [(total - self.quota, 0, 0), (total, self.quota, self.quota)]


class Apart(Rule):
    """No two sensors closer than `radius`."""

    def __init__(self, options: Any, n: int) -> None:
        super().__init__(options, n)
        self.radius = _checks.number("r", options.r, positive=True)
        self.unconstrained = _unconstrained(options, n)
        self.x, self.y = _coordinates(options, n)

    def masks(self) -> Masks:
        allowed, opening = np.ones(self.n, bool), np.ones(self.n, bool)
        # PySensors keeps its first pivot away from sensor 0, as if that had been chosen.
        opening[self.unconstrained] = ~self._near(0, self.unconstrained)
        pivot = yield opening
        while True:
            allowed &= ~self._near(pivot, slice(None))
            pivot = yield allowed

    def _near(self, sensor: int, others: Any) -> Bools:
        squares = (self.x[others] - self.x[sensor]) ** 2 + (self.y[others] - self.y[sensor]) ** 2
        return squares < self.radius**2

    def _continued(self, modes: Any, first: Ints, count: int, total: int) -> Ints:
        points = np.c_[self.x, self.y].astype(np.float64)
        return greedy(modes, count, first, spacing=Spacing(points, self.radius))

    def _breach(self, sensors: Ints, total: int) -> str | None:
        for place, sensor in enumerate(sensors):
            earlier = sensors[:place]
            gaps = np.hypot(self.x[earlier] - self.x[sensor], self.y[earlier] - self.y[sensor])
            if (gaps < self.radius * (1 - 1e-6)).any():
                return f"only the first {place} are r={self.radius:g} apart"
        return None


def _unconstrained(options: Any, n: int) -> Ints:
    ranking = np.asarray([] if options.all_sensors is None else options.all_sensors)
    if ranking.ndim != 1 or ranking.dtype.kind not in "iuf" or not np.isfinite(ranking).all():
        raise ValueError(f"all_sensors must be a list of sensors, not {options.all_sensors!r}")
    if len(outside := ranking[(ranking < 0) | (ranking >= n)]):
        raise ValueError(f"all_sensors has {outside[0]}, but sensors run from 0 to {n - 1}")
    return ranking.astype(np.intp)


def _coordinates(options: Any, n: int) -> tuple[Any, Any]:
    if isinstance(table := options.info, pd.DataFrame):
        axes = {"X_axis": options.X_axis, "Y_axis": options.Y_axis}
        for name, column in axes.items():
            if column not in table.columns:
                raise KeyError(f"{name}={column!r}, but info has {list(table.columns)}")
        if not table.index.is_unique or (table.index.get_indexer(np.arange(n)) < 0).any():
            raise ValueError(f"info's index must hold each of the sensors 0 to {n - 1} once")
        x, y = (_checks.floats(name, table.loc[np.arange(n), axes[name]]) for name in axes)
        return x, y
    if not isinstance(options.info, np.ndarray):
        raise ValueError(
            "constraint_option='distance' needs info: a DataFrame with X_axis and Y_axis, or an"
            f" array with nx and ny, not {type(options.info).__name__}"
        )
    nx, ny = _checks.integer("nx", options.nx), _checks.integer("ny", options.ny)
    if nx * ny < n:
        raise ValueError(f"nx={nx} and ny={ny} make {nx * ny} places, but there are {n} sensors")
    x, y = np.divmod(np.arange(n), min(ny, n))
    return x.astype(np.float64), y.astype(np.float64)


_RULES = {
    "": Rule,
    "max_n": AtMost,
    "exact_n": Exactly,
    "predetermined": Predetermined,
    "distance": Apart,
}


def rule_of(options: Any, n: int) -> Rule:
    """The rule that a GQR's attributes describe, among `n` sensors."""
    if (name := options.constraint_option) not in _RULES:
        raise NotImplementedError(f"constraint_option={name!r}, but it must be in {list(_RULES)}")
    return _RULES[name](options, n)
