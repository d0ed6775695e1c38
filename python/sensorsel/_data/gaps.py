"""Fills the gaps of a history, so that its covariance can be estimated.

Filling with the mean would weaken every correlation of a sensor with gaps. Here the standardised
history is modelled as scores @ loadings.T plus noise, fitted to the readings alone by alternating
ridge regressions. Row order plays no part, so snapshots need not be a time series.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sensorsel._typing import Floats, Ints

MAX_RANK = 20
READINGS_PER_NUMBER = 2  # at least, for each score and loading
ROUNDS = 6
MAX_SITES = 2000  # enough to pin down the scores; the others need only their loadings
FEW_READINGS = 10
BLOCK = 512


def fill_gaps(values: Floats, count: Floats, mean: Floats, variance: Floats) -> Floats:
    """Fill `values` (time, site) in place; return each site's imputation variance."""
    return GapModel.of(values, len(values), count, mean, variance).fill(
        values, count, mean, variance
    )


@dataclass(frozen=True)
class GapModel:
    """What a sample of the sites says of all. Any block of sites can then be filled alone."""

    design: Floats  # (time, 1 + rank)
    penalty: Floats
    noise: float
    typical: float  # a site's variance

    @classmethod
    def of(cls, values: Any, n_times: int, count: Floats, mean: Floats, variance: Floats) -> Self:
        """`values` may be a function that fetches the columns of some sites."""
        varying = np.flatnonzero(variance > 0)
        chosen = varying[:: -(-len(varying) // MAX_SITES) or 1]
        readings = count[chosen].sum()
        affordable = readings / (READINGS_PER_NUMBER * (n_times + len(chosen))) + 0.5
        if rank := int(min(MAX_RANK, affordable, len(chosen) / 2)):
            sample = (
                (values(chosen), np.arange(len(chosen))) if callable(values) else (values, chosen)
            )
            standardised = _Standardised(*sample, mean[chosen], np.sqrt(variance[chosen]))
            scores, spread, noise = _fit_scores(standardised, rank, readings)
        else:
            scores, spread, noise = np.empty((n_times, 0)), np.empty(0), 1.0
        typical = float(np.median(variance[varying])) if len(varying) else 0
        return cls(np.c_[np.ones(n_times), scores], noise / np.r_[1, spread], noise, typical)

    def fill(self, values: Floats, count: Floats, mean: Floats, variance: Floats) -> Floats:
        (n_times, n), design, penalty, noise = values.shape, self.design, self.penalty, self.noise
        # A few readings can agree by chance: such a site is taken to vary at least like a typical
        # one.
        believed = np.where(count < FEW_READINGS, np.maximum(variance, self.typical), variance)
        scale = np.sqrt(np.where(believed > 0, believed, 1))
        imputation_variance, gappy = np.zeros(n), np.flatnonzero(count < n_times)
        for sites in (gappy[part] for part in _blocks(len(gappy))):
            normal, target = _normal_equations(
                _Standardised(values, sites, mean[sites], scale[sites]), design
            )
            inverse = np.linalg.inv(normal + np.diag(penalty))
            loadings = np.einsum("sij,sj->is", inverse, target) * scale[sites]
            squares = np.zeros(len(sites))
            for rows in _blocks(n_times):
                fitted, known = design[rows] @ loadings + mean[sites], values[rows, sites]
                squares += np.nansum((known - fitted) ** 2, axis=0)
                values[rows, sites] = np.where(np.isnan(known), fitted, known)
            # The site's own noise, and the uncertainty of its loadings.
            doubt, usual = np.einsum("sii->si", inverse), noise * believed[sites]
            own = (squares + 3 * usual) / (count[sites] - len(penalty) + doubt @ penalty + 3)
            unexplained = own + np.maximum(own, usual) * doubt.sum(axis=1)
            imputation_variance[sites] = unexplained * (1 - count[sites] / n_times)
        return imputation_variance


def _blocks(size: int) -> list[slice]:
    return [slice(start, start + BLOCK) for start in range(0, size, BLOCK)]


class _Standardised:
    """Some sites of a history, standardised a block at a time so that no copy is held."""

    def __init__(self, values: Floats, sites: Ints, mean: Floats, scale: Floats) -> None:
        self.values, self.sites, self.mean, self.scale = values, sites, mean, scale
        self.shape = (len(values), len(sites))

    def block(self, rows: slice, columns: slice) -> Floats:
        block = self.values[rows, self.sites[columns]]
        return (block - self.mean[columns]) / self.scale[columns]

    def times(self, right: Floats, *, transposed: bool = False) -> Floats:
        """The product with `right`, gaps counting as zero."""
        out = np.zeros((self.shape[transposed], right.shape[1]))
        for rows in _blocks(self.shape[0]):
            for columns in _blocks(self.shape[1]):
                block = np.nan_to_num(self.block(rows, columns))
                if transposed:
                    out[columns] += block.T @ right[rows]
                else:
                    out[rows] += block @ right[columns]
        return out


def _fit_scores(data: _Standardised, rank: int, readings: float) -> tuple[Floats, Floats, float]:
    """Unit-variance scores (time, rank), their mean squared loadings, and the noise variance."""
    n_times, n = data.shape
    loadings: Floats = np.random.default_rng(0).standard_normal((n, rank))
    for _ in range(3):  # subspace iteration on the mean-filled history, for a start
        scores = np.linalg.qr(data.times(loadings))[0] * np.sqrt(n_times)
        loadings = data.times(scores, transposed=True) / n_times
    loadings *= n_times * n / readings
    offsets: Floats = np.zeros(n)
    freedom = max(readings - rank * (n_times + n - rank) - n, readings / 4)
    for _ in range(ROUNDS):
        squares = sum(
            np.nansum((data.block(r, c) - offsets[c] - scores[r] @ loadings[c].T) ** 2)
            for r in _blocks(n_times)
            for c in _blocks(n)
        )
        noise = max(float(squares) / freedom, 1e-8)
        scores = _ridge(data, loadings, np.full(rank, noise), offsets)
        # Rotate to principal axes, so that the priors below are diagonal.
        basis, mixing = np.linalg.qr(scores - scores.mean(axis=0))
        _, singular, axes = np.linalg.svd(loadings @ mixing.T, full_matrices=False)
        scores = basis @ axes.T * np.sqrt(n_times)
        spread = np.maximum(singular**2 / (n * n_times), 1e-12)
        fitted = _ridge(data, np.c_[np.ones(n_times), scores], noise / np.r_[1, spread])
        offsets, loadings = fitted[:, 0], fitted[:, 1:]
    return scores, spread, noise


def _ridge(
    data: _Standardised, design: Floats, penalty: Floats, offsets: Floats | None = None
) -> Floats:
    """Regress each site's readings on `design`; or, given the sites' `offsets`, each row's."""
    solutions = []
    for problems in _blocks(data.shape[offsets is None]):
        normal, target = _normal_equations(data, design, problems, offsets)
        solutions.append(np.linalg.solve(normal + np.diag(penalty), target[..., None])[..., 0])
    return np.concatenate(solutions)


def _normal_equations(
    data: _Standardised,
    design: Floats,
    problems: slice = slice(None),
    offsets: Floats | None = None,
) -> tuple[Floats, Floats]:
    width = design.shape[1]
    left, right = np.triu_indices(width)
    count = len(range(data.shape[offsets is None])[problems])
    pairs, target = np.zeros((count, len(left))), np.zeros((count, width))
    for terms in _blocks(len(design)):
        if offsets is None:
            block = data.block(terms, problems).T
        else:
            block = data.block(problems, terms) - offsets[terms]
        known = ~np.isnan(block)
        pairs += known.astype(np.float64) @ (design[terms][:, left] * design[terms][:, right])
        target += np.where(known, block, 0) @ design[terms]
    normal = np.empty((count, width, width))
    normal[:, left, right] = normal[:, right, left] = pairs
    return normal, target


def poor_overlap(
    values: Floats, rows: Ints, sensors: Ints, sites: Ints | None = None
) -> str | None:
    """A warning if a kept sensor and some site have hardly ever reported together.

    `sites` are the columns' own numbers, if they are only some.
    """
    n = values.shape[1]
    together, count = np.zeros((len(sensors), n), np.float32), np.zeros(n)
    step = max(1, 2**18 // n)
    for start in range(0, len(rows), step):
        known = (~np.isnan(values[rows[start : start + step]])).astype(np.float32)
        together += known[:, sensors].T @ known
        count += known.sum(axis=0)
    poor = together < np.minimum(50, 0.25 * np.minimum(count[sensors, None], count))
    poor &= count >= 20  # a site with fewer readings gets a wide band anyway
    if not poor.any():
        return None
    sensor, site = np.unravel_index(poor.argmax(), poor.shape)
    one, other = (sensors[sensor], site) if sites is None else sites[[sensors[sensor], site]]
    return (
        f"sensors {one} and {other} reported together in only"
        f" {together[sensor, site]:.0f} rows: how they relate is a guess, and the std may be too"
        " small. Fit on a period that they share"
    )
