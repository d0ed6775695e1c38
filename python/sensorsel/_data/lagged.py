"""A network time series made stationary: section 5.3 of Jiang, Bigot and Maabout."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import scipy.sparse

from sensorsel._backends.cpu import core
from sensorsel._data.clock import Clock, is_timed, period_in_steps
from sensorsel._data.gaps import fill_gaps
from sensorsel._data.statistics import Survey
from sensorsel._data.table import Table
from sensorsel._typing import Bools, Floats, Ints
from sensorsel._validation.calibrate import training_length


@dataclass(frozen=True)
class Trend:
    """Each sensor's mean at each phase of the period, and the scale of what is left."""

    profile: Floats  # (period, n)
    scale: Floats  # (n)

    @classmethod
    def of(
        cls, values: Floats, positions: Ints, period: int, lacking: Floats, scaled: bool
    ) -> Self:
        mean = core.moments(values.T)[1]
        profile = np.tile(mean, (period, 1))
        if period > 1:
            rows = np.arange(len(values))
            phases = scipy.sparse.csr_array(
                (np.ones(len(rows)), (positions % period, rows)), (period, len(rows))
            )
            counts = phases @ (~np.isnan(values)).astype(np.float64)
            # A single reading would be its own profile, and look perfectly predictable.
            profile += phases @ np.nan_to_num(values - mean) / np.where(counts > 1, counts, np.inf)
        trend = cls(profile, np.ones(len(mean)))
        if not scaled:
            return trend
        spread = np.sqrt(core.moments(trend.remove(values, positions).T)[2] + lacking)
        # What is left of a constant or purely periodic sensor is rounding: do not blow it up.
        varies = spread > 1e-12 * np.abs(profile).max(axis=0)
        return cls(profile, np.where(varies, spread, spread.max() if varies.any() else 1))

    def remove(
        self, values: Floats, positions: Ints, sensors: Ints | slice = slice(None)
    ) -> Floats:
        return (values - self._at(positions)[:, sensors]) / self.scale[sensors]

    def restore(self, values: Floats, positions: Ints) -> Floats:
        return values * self.scale + self._at(positions)

    def _at(self, positions: Ints) -> Floats:
        return (
            self.profile[positions % len(self.profile)] if len(self.profile) > 1 else self.profile
        )


def slots(advances: Ints, lags: int) -> Ints:
    """Each row's place on a grid of steps. A longer gap than the lags can see is cut short."""
    return np.cumsum(np.minimum(advances, lags + 1)) - 1


@dataclass(frozen=True)
class Series:
    """The rows and sensors of a history that hold any reading, with the gaps filled."""

    values: Floats
    known: Bools  # which of them are real readings
    lacking: Floats  # variance that the filled gaps lack
    advances: Ints  # steps since the row before
    positions: Ints  # steps since the history's first row
    period: int
    scaled: bool
    clock: Clock | None

    @classmethod
    def of(cls, table: Table, survey: Survey, period: Any, scaled: bool, lagged: bool) -> Self:
        rows, clock = survey.rows, None
        advances, positions = np.diff(rows, prepend=rows[0] - 1), rows
        if is_timed(table.index) and (lagged or period is not None):
            clock = Clock.of(table.index)
            advances, positions = (
                clock.advances(table.index[rows], None)[0],
                clock.positions(table.index[rows]),
            )
        steps = 1 if period is None else period_in_steps(period, clock)
        if steps > 1 and training_length(len(rows)) < 2 * steps:
            raise ValueError(
                f"period={period!r} is {steps} steps, so its profile needs a history of at least"
                f" {int(2.5 * steps)} rows, but X has {len(rows)}"
            )
        values = table.values[np.ix_(rows, survey.sites)].astype(np.float64, copy=False)
        known = ~np.isnan(values)
        lacking: Floats = np.zeros(len(survey.sites))
        if not known.all():
            trend = Trend.of(values, positions, steps, lacking, False)
            anomalies = trend.remove(values, positions)
            lacking = fill_gaps(anomalies, *core.moments(anomalies.T))
            np.copyto(values, trend.restore(anomalies, positions), where=~known)
        return cls(values, known, lacking, advances, positions, steps, scaled, clock)

    def head(self, count: int) -> Self:
        rows = ("values", "known", "advances", "positions")
        return replace(self, **{name: getattr(self, name)[:count] for name in rows})

    def trend(self) -> Trend:
        return Trend.of(self.values, self.positions, self.period, self.lacking, self.scaled)

    def on_grid(self, trend: Trend, lags: int, *, filled: bool = True) -> tuple[Floats, Ints]:
        """The detrended rows on a grid that starts `lags` steps early, and their places in it.

        Steps with no row are zero; or, as are all gaps, NaN if not `filled`.
        """
        places = lags + slots(self.advances, lags)
        grid = np.full((places[-1] + 1, self.values.shape[1]), 0.0 if filled else np.nan)
        anomalies = trend.remove(self.values, self.positions)
        grid[places] = anomalies if filled else np.where(self.known, anomalies, np.nan)
        return grid, places


def stacked(grid: Floats, places: Ints, lags: int) -> Floats:
    """The rows at `places`, each followed by its past: (row, lag x sensor)."""
    return grid[places[:, None] - np.arange(lags + 1)].reshape(len(places), -1)
