"""The sites that the model leaves out: constant ones, and those with hardly a reading or none."""

from dataclasses import dataclass
from itertools import product
from typing import Self

import numpy as np
import scipy.signal
from scipy.spatial import KDTree

from sensorsel._models.space_time import series
from sensorsel._typing import Floats, Ints

NEAREST, MOST_SITES, MOST_TIMES = 16, 300, 400


def _krige(
    points: Floats, targets: Floats, near: Ints, length: float, nugget: float
) -> tuple[Floats, Floats]:
    """Ordinary kriging's weights on the `near` points, and its variance, for exp(-d / length)."""
    local, count = points[near], near.shape[1]
    system, right = np.ones((len(near), count + 1, count + 1)), np.ones((len(near), count + 1))
    squares = np.sum(local**2, axis=2)
    between = squares[:, :, None] + squares[:, None] - 2 * local @ local.swapaxes(1, 2)
    system[:, :-1, :-1] = np.exp(-np.sqrt(between.clip(0)) / length) + nugget * np.eye(count)
    system[:, -1, -1] = 0
    right[:, :-1] = np.exp(-np.linalg.norm(local - targets[:, None], axis=2) / length)
    weights = np.linalg.solve(system, right[..., None])[..., 0]
    return weights[:, :-1], 1 + nugget - np.sum(weights * right, axis=1)


def _weighted(weights: Floats, near: Ints, table: Floats) -> Floats:
    total = np.zeros((len(near), table.shape[1]))
    for weight, site in zip(weights.T, near.T, strict=True):
        total += weight[:, None] * table[site]
    return total


@dataclass(frozen=True)
class Kriging:
    """Each such site is a weighted mean of modelled ones, which may be none, plus an offset."""

    near: Ints  # (sites, count)
    weights: Floats
    offset: Floats  # (sites,); NaN where nothing is known
    std: Floats
    lasting: float  # the share of an error's variance that does not change in time
    memory: float  # the rest's correlation over one step

    @classmethod
    def by_variable(
        cls, table: Floats, targets: Floats, filled: Floats, known: Floats, own: Ints, theirs: Ints
    ) -> Self:
        """As `fit`, from sites of the same variable: the targets' are `own`, the rest `theirs`."""
        n = len(table)
        near, weights = np.zeros((n, NEAREST), np.intp), np.zeros((n, NEAREST))
        offset, std = np.zeros((2, n))
        width, persistence = 0, []
        for variable in np.unique(own):
            sites, sources = own == variable, np.flatnonzero(theirs == variable)
            part = cls.fit(table[sites], targets[sites], filled[sources], known[sources])
            offset[sites], std[sites] = part.offset, part.std
            if count := part.near.shape[1]:
                near[sites, :count], weights[sites, :count] = sources[part.near], part.weights
                width = max(width, count)
                persistence.append((part.lasting, part.memory))
        lasting, memory = np.mean(persistence or [(0, 0)], axis=0).tolist()
        return cls(near[:, :width], weights[:, :width], offset, std, lasting, memory)

    @classmethod
    def fit(cls, table: Floats, targets: Floats, filled: Floats, known: Floats) -> Self:
        """`table` has the readings of the sites at `targets`, and `filled` those at `known`.

        A site with no position has NaN there.
        """
        n, count = len(table), np.sum(~np.isnan(table), axis=1)
        typical = float(np.median(filled.std(axis=1))) if len(filled) else 0.0
        near, weights = np.zeros((n, 0), np.intp), np.zeros((n, 0))
        std, lasting, memory = np.where(count > 2, 0.0, typical), 0.0, 0.0
        wanted = ~np.isnan(targets.sum(axis=1)) & (count <= 2)
        sources = np.flatnonzero(~np.isnan(known.sum(axis=1)))
        if wanted.any() and len(sources):
            middle = known[sources].mean(axis=0)
            known, targets = known[sources] - middle, targets[wanted] - middle
            form, variance, lasting, memory = _leave_one_out(known, filled[sources])
            found = KDTree(known).query(targets, range(1, min(NEAREST, len(known)) + 1))[1]
            near, weights = np.zeros((n, found.shape[1]), np.intp), np.zeros((n, found.shape[1]))
            weights[wanted], relative = _krige(known, targets, found, *form)
            near[wanted], std[wanted] = sources[found], np.sqrt(variance * relative)
        residuals = table - _weighted(weights, near, filled)
        offset = np.where(weights.any(axis=1), 0.0, np.nan)
        offset[count > 0] = np.nanmedian(residuals[count > 0], axis=1)
        return cls(near, weights, offset, std, lasting, memory)

    def estimate(self, table: Floats, filled: Floats, filled_std: Floats) -> tuple[Floats, Floats]:
        """Where a site has readings now, their departures are interpolated in time."""
        mean, observed = _weighted(self.weights, self.near, filled), ~np.isnan(table)
        std = np.hypot(self.std[:, None], _weighted(np.abs(self.weights), self.near, filled_std))
        departures, reads = table - mean, observed.any(axis=1)
        mean[~reads] += self.offset[~reads, None]
        mean[reads] += series.interpolate(departures[reads])
        for site in np.flatnonzero(reads):
            if np.ptp(own := departures[site, observed[site]]) > 0:
                std[site] = np.sqrt(2) * own.std()
        return mean, std

    def noise(self, times: int, rng: np.random.Generator) -> Floats:
        """Errors of unit variance that last as those measured did."""
        shocks, memory = rng.standard_normal((len(self.std), times + 1)), self.memory
        shocks[:, 2:] *= np.sqrt(1 - memory**2)
        moving = scipy.signal.lfilter([1], [1, -memory], shocks[:, 1:])
        return np.sqrt(self.lasting) * shocks[:, :1] + np.sqrt(1 - self.lasting) * moving


def _leave_one_out(
    points: Floats, filled: Floats
) -> tuple[tuple[float, float], float, float, float]:
    """The best length and nugget; and their errors' variance, lasting share and memory."""
    n, times = filled.shape
    if n == 1:
        return (1.0, 0.1), float(filled.var()), 0.5, 0.5
    tested, count = np.arange(0, n, -(-n // MOST_SITES)), min(NEAREST, n - 1)
    distance, near = KDTree(points).query(points[tested], count + 1)
    others = np.argsort(near == tested[:, None], axis=1, kind="stable")[:, :count]
    near, reach = np.take_along_axis(near, others, 1), float(np.median(distance[:, -1])) or 1.0
    some = filled[:, :: -(-times // MOST_TIMES)]

    def errors(form: tuple[float, float], table: Floats) -> Floats:
        return table[tested] - _weighted(
            _krige(points, points[tested], near, *form)[0], near, table
        )

    forms = product((reach / 4, reach, 4 * reach), (1e-3, 0.03, 0.2, 1.0))
    form = min(forms, key=lambda form: np.mean(errors(form, some) ** 2))
    error = errors(form, filled) / np.sqrt(_krige(points, points[tested], near, *form)[1])[:, None]
    moving, total = error - error.mean(axis=1, keepdims=True), np.sum(error**2) + 1e-300
    memory = np.sum(moving[:, 1:] * moving[:, :-1]) / (np.sum(moving**2) + 1e-300)
    lasting = np.clip(1 - np.sum(moving**2) / total, 0, 1)
    return form, float(total / error.size), float(lasting), float(memory)
