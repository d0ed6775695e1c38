"""Features of the kept sensors' present, their past and the season, to regress the sites on."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dtbtrs

from sensorsel._data.clock import Times
from sensorsel._typing import Bools, Floats

COVERED = 0.9  # of a moving average's weight must rest on readings, or it is missing
STRONG_HARMONICS = 4  # have a penalty of their own
MODULATED = 4, 2  # the first so many sensors are also taken times so many harmonics


class Past(NamedTuple):
    """All that the features remember of earlier rows."""

    rows: Floats  # (lag, sensor), oldest first
    sums: Floats  # (half-life, 2 x sensor): the weighted sums of the readings, and of their weights


@dataclass(frozen=True)
class TimeFeatures:
    """Of standardised readings, in the order chosen. A feature that needs a missing one is NaN."""

    n_leading: int  # only the first so many sensors have a past, and radial features
    lags: int
    half_lives: Floats  # of the moving averages of the past, in steps
    frequencies: Floats  # in cycles per step
    centres: Floats  # (radial feature, leading sensor)
    width: float  # the squared distance at which a radial feature has fallen to 1/e

    def of(
        self, readings: Floats, times: Times, past: Past | None, *, training: bool = False
    ) -> tuple[list[Floats], Past]:
        """Groups (feature, row) that each get a penalty, and the past after these rows.

        In `training`, a moving average makes do with whatever readings it has.
        """
        leading, groups = readings[:, : self.n_leading], [readings.T]
        if past is None:
            sums = np.zeros((len(self.half_lives), 2 * self.n_leading))
            past = Past(np.full((self.lags, self.n_leading), np.nan), sums)

        angles = (2 * np.pi * (self.frequencies[:, None] * times.positions % 1)).astype(np.float32)
        waves = np.sqrt(2) * np.stack([np.cos(angles), np.sin(angles)], axis=1, dtype=np.float64)
        season = waves.reshape(-1, len(readings))
        groups += [season[: 2 * STRONG_HARMONICS], season[2 * STRONG_HARMONICS :]]

        places = times.slots(self.lags)
        grid = np.full((places[-1] + 1, self.n_leading), np.nan)
        grid[: self.lags], grid[places] = past.rows, leading
        groups += [grid[places - lag].T for lag in range(1, self.lags + 1)]

        sums = np.empty_like(past.sums)
        for k, half_life in enumerate(self.half_lives):
            total, weight, sums[k] = _decayed(leading, times, 0.5 ** (1 / half_life), past.sums[k])
            if training:
                groups.append(((total + 1e-9 * leading) / (weight + 1e-9)).T)
            else:
                groups.append((total / np.where(weight >= COVERED, weight, np.nan)).T)

        modulated = readings.T[: MODULATED[0], None] * season[: 2 * MODULATED[1]]
        groups.append(modulated.reshape(-1, len(readings)))
        distances = 2 * self.centres @ leading.T - (self.centres**2).sum(axis=1)[:, None]
        distances -= (leading**2).sum(axis=1)
        groups.append(4 * np.exp(np.clip(distances / self.width, -60, 0)))
        return [g for g in groups if len(g)], Past(grid[len(grid) - self.lags :].copy(), sums)

    def uses(self, groups: Bools) -> tuple[bool, int]:
        """Whether that mask of the groups has the season, and how many steps back it goes.

        Moving averages count as one.
        """
        count = len(self.frequencies)
        first = 1 + (count > 0) + (count > STRONG_HARMONICS)
        steps = np.r_[np.arange(1, self.lags + 1), np.ones(len(self.half_lives))]
        after = first + len(steps)
        season = count > 0 and bool(groups[1:first].any() or groups[after])
        return season, int(np.max(steps * groups[first:after], initial=0))


def _decayed(
    readings: Floats, times: Times, decay: float, start: Floats
) -> tuple[Floats, Floats, Floats]:
    """Exponentially weighted sums over the rows before each, their weights, and the last state."""
    known, n = ~np.isnan(readings), readings.shape[1]
    alike = known.all() and np.ptp(start[n:]) == 0  # then one column of weights serves all
    terms = np.empty((len(readings), n + 1 if alike else 2 * n), order="F")
    terms[:, :n], terms[:, n:] = np.where(known, readings, 0), known[:, : terms.shape[1] - n]
    terms *= 1 - decay
    fading = decay ** np.minimum(times.advances, 1000)
    sums = terms.copy(order="F")
    sums[0] += fading[0] * start[: sums.shape[1]]
    band = np.stack([np.ones(len(fading)), -np.r_[fading[1:], 0]])
    sums = dtbtrs(band, sums, uplo="L", diag="U", overwrite_b=1)[0]  # the recursion, in one call
    state = np.r_[sums[-1, :n], np.broadcast_to(sums[-1, n:], n)]
    sums -= terms
    sums /= decay
    return sums[:, :n], sums[:, n:], state
