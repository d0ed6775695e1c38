"""Calibration of the selectors' bands, from a model's errors on training and validation rows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import scipy.special

from sensorsel._data.history import ALL, History
from sensorsel._models.bands import Bands, level_term, reading_precision, row_term, surprise
from sensorsel._models.static import StaticModel
from sensorsel._typing import Bools, Floats, Ints
from sensorsel._validation.calibrate import Calibration, drift, straying

TRAINING_ROWS = 256  # that are looked at beside the validation rows
FEWEST_SITES, SITES, SITE_VALUES = 128, 512, 2**16  # that are looked at, in the validation rows
SLOPE_VALUES = 2**12  # of each of the two, to fit the slopes
FACTOR_VALUES = 2**15  # of the validation rows, to find the quantile
QUIET = 1e-3  # of the upper quartile of the variances: such a site has no say
STRAY = 8  # nor has one whose errors are this many times further off the model than most
EVIDENCE = 18.0  # the 99.96% point of chi-squared on three slopes


class Errors(NamedTuple):
    """A model at work on some rows. Values are anomalies, and NaN is missing."""

    readings: Floats  # (row, kept sensor)
    estimates: Floats  # (row, site)
    residuals: Floats
    std: Floats  # the model's own; 0 at a reading

    def among(self, sites: Ints) -> "Errors":
        return Errors(self.readings, *(table[:, sites] for table in self[1:]))


@dataclass(frozen=True)
class BandCalibration:
    """What a model of the training rows shows of the bands that the final one should have."""

    scale: Calibration
    bands: Bands | None  # None for plain ones
    n_times: int  # of the training rows

    @classmethod
    def of(
        cls,
        earlier: Callable[[Ints], Errors],
        later: Errors,
        covariance: Floats,
        prior: Floats,
        n_times: int,
        adaptive: bool,
    ) -> Self:
        """`earlier` gives some sites' errors on the training rows; few are asked for.

        `covariance` is the readings', and `prior` each site's variance.
        """
        if not adaptive:
            return cls(Calibration.of(later.residuals, later.std), None, n_times)
        precision, voters = reading_precision(covariance, n_times), _voters(later, prior)
        counts = (SLOPE_VALUES // min(rows, TRAINING_ROWS) for rows in (n_times, len(later.std)))
        early, late = (voters[spread(len(voters), count)] for count in counts)
        before = earlier(early)
        seen = surprise(precision, before.readings)
        typical = float(seen.mean()) or 1.0
        relative = seen / typical, surprise(precision, later.readings, typical) / typical
        terms = [
            _terms(before, relative[0], prior[early]),
            _terms(later.among(late), relative[1], prior[late]),
        ]
        levels = np.concatenate([np.zeros(1), *(design[1].ravel() for design, _ in terms)])
        bands = Bands(
            precision,
            typical,
            _unusual(np.concatenate(relative), len(precision)),
            _slopes(terms),
            np.array([levels.min(), levels.max()]),
            1.0,
        )
        sites = voters[spread(len(voters), max(64, FACTOR_VALUES // len(later.std)))]
        residuals, estimates = later.residuals[:, sites], later.estimates[:, sites]
        widening = bands.widening(later.readings, estimates, prior[sites])
        scale = Calibration.of(residuals, later.std[:, sites] * np.sqrt(widening))
        blackout = straying(residuals + estimates, prior[sites])
        last = later.readings[spread(len(later.readings), 1 + len(before.readings) // 4)]
        slow = _drift(np.r_[before.readings, last], covariance.diagonal())
        return cls(scale, replace(bands, blackout=blackout, drift=slow), n_times)

    def of_model(self, prior: Floats, posterior: Floats) -> Self:
        """With a note of how much the calibrated model thought that it explained."""
        return replace(self, scale=replace(self.scale, unexplained=self._share(posterior, prior)))

    def final(
        self, covariance: Floats, prior: Floats, posterior: Floats
    ) -> tuple[float, Bands | None]:
        """The inflation and the bands of the model that has these moments."""
        inflation = self.scale.inflation(self._share(posterior, prior))
        if self.bands is None:
            return inflation, None
        return inflation, replace(self.bands, precision=reading_precision(covariance, self.n_times))

    def _share(self, posterior: Floats, prior: Floats) -> float:
        """The share of its variance that the model leaves unexplained at a typical site."""
        plain = self.bands is None
        sites = prior > 0 if plain else _lively(prior) & (posterior > 0)
        shares, middle = posterior[sites] / prior[sites], np.count_nonzero(sites) // 2
        if not len(shares):
            return 0.0
        return float(shares.mean() if plain else np.partition(shares, middle)[middle])


def calibrate_static(
    model: StaticModel, training: History, truth: Floats, adaptive: bool
) -> BandCalibration:
    """For a model of `training`; `truth` holds the validation rows, with their gaps."""
    prior, posterior = model.prior / training.scales, model.posterior / training.scales
    count = min(max(SITE_VALUES // len(truth), FEWEST_SITES), SITES)
    sites = np.argsort(prior, kind="stable")[spread(training.n, count) if adaptive else ALL]

    def errors(sites: Ints, values: Floats, readings: Floats) -> Errors:
        unit = np.sqrt(training.scales[sites])
        estimates = model.coefficients(readings) @ model.basis[sites].T
        complete = not np.isnan(readings).any()
        std = model.std(readings[:1] if complete else readings)[:, sites]
        return Errors(
            readings - model.mean[model.sensors],
            estimates / unit,
            (values - model.mean[sites] - estimates) / unit,
            np.broadcast_to(std / unit, estimates.shape),
        )

    def earlier(some: Ints) -> Errors:
        rows = spread(training.n_times, TRAINING_ROWS)
        values = training.readings(rows, sites[some]) if len(some) else np.empty((len(rows), 0))
        return errors(sites[some], values, training.filled(rows, model.sensors))

    later = errors(sites, truth.take(sites, axis=1), truth[:, model.sensors])
    found = BandCalibration.of(
        earlier, later, model.reading_covariance, prior[sites], training.n_times, adaptive
    )
    return found.of_model(prior, posterior)


def spread(size: int, count: int) -> Ints:
    """At most `count` of so many places: one from each equal stretch, in step with no period."""
    if size <= count:
        return np.arange(size)
    edges = np.arange(count + 1) * size // count
    return edges[:-1] + (np.arange(count) * 0.6180339887 % 1 * np.diff(edges)).astype(np.intp)


def _lively(prior: Floats) -> Bools:
    varying = prior[prior > 0]
    place = 3 * len(varying) // 4
    return prior > (QUIET * np.partition(varying, place)[place] if len(varying) else 0)


def _voters(later: Errors, prior: Floats) -> Ints:
    """The sites that calibrate the bands, by variance: the order of the columns must not count."""
    sites = np.argsort(prior, kind="stable")
    sites = sites[later.std.min(axis=0)[sites] > 0]
    lively = sites[_lively(prior)[sites]]
    sites = lively if len(lively) else sites
    sizes = np.abs(later.residuals[:, sites]) / later.std[:, sites]
    counts = np.count_nonzero(~np.isnan(sizes), axis=0)
    sites, means = sites[counts > 0], np.nansum(sizes, axis=0)[counts > 0] / counts[counts > 0]
    if not len(sites):
        return sites
    middle = np.sort(means)[len(means) // 2]
    return sites[(means <= STRAY * middle) & (STRAY * means >= middle)]


def _terms(errors: Errors, relative: Floats, prior: Floats) -> tuple[Floats, Floats]:
    """The terms (3, row, site), and the errors' sizes over their mean; NaN where there is none."""
    rows = spread(len(relative), TRAINING_ROWS)
    estimates, residuals, std = (table[rows] for table in errors[1:])
    sizes = np.abs(residuals) / np.where(std > 0, std, np.nan)
    total = np.nansum(sizes)
    sizes *= np.count_nonzero(~np.isnan(sizes)) / total if total > 0 else np.nan
    level = level_term(estimates, prior)
    row = np.broadcast_to(row_term(relative[rows])[:, None], level.shape)
    return np.stack([row, level, level**2]), sizes


def _slopes(terms: list[tuple[Floats, Floats]]) -> Floats:
    """A gamma regression of the sizes on the terms, shrunk to zero unless the evidence is clear."""
    designs, sizes, scores = [], [], []
    for design, size in terms:
        known = ~np.isnan(size)
        if known.any():
            means = design.reshape(3, -1) @ known.ravel() / np.count_nonzero(known)
            designs.append(((design - means[:, None, None]) * known).reshape(3, -1))
            sizes.append(np.where(known, size, 1).ravel())  # a gap then pulls neither way
            scores.append((designs[-1] * (sizes[-1] - 1)).reshape(design.shape).sum(axis=2))
    if not designs:
        return np.zeros(3)
    by_row = np.concatenate(scores, axis=1)  # the sites of a row are not independent
    total = by_row.sum(axis=1)
    evidence = total @ np.linalg.solve(by_row @ by_row.T + 1e-9 * np.eye(3), total)
    if evidence <= EVIDENCE:
        return np.zeros(3)
    y = np.concatenate(sizes)
    design = np.r_[np.concatenate(designs, axis=1), np.ones((1, len(y)))]
    ridge = np.diag([0.01, 0.01, 0.03, 0])
    step = np.linalg.inv(design @ design.T / len(y) + ridge)
    slopes = np.zeros(4)
    for _ in range(5):  # Fisher scoring
        excess = np.minimum(y * np.exp(-slopes @ design) - 1, 30)
        slopes += step @ (design @ excess / len(y) - ridge @ slopes)
    slopes = slopes[:3] * (1 - (EVIDENCE / evidence) ** 2)
    return np.clip(slopes, [0, -1, -0.5], [0.5, 1, 0.5])


def _unusual(relative: Floats, n_sensors: int) -> float:
    """What one row in 100,000 exceeds, under a gamma distribution with these rows' moments."""
    mean = max(float(relative.mean()), 1e-12)
    shape = np.clip(mean**2 / max(relative.var(), 1e-30), 0.5, n_sensors / 2)
    return max(1.0, min(mean, 4.0)) * float(scipy.special.gammainccinv(shape, 1e-5) / shape)


def _drift(readings: Floats, variance: Floats) -> float:
    """The kept sensors' mean variance in later rows, over that in these."""
    shares = np.sum(drift(readings) ** 2, axis=0)[variance > 0] / variance[variance > 0]
    return 1 + float(np.minimum(shares, 2).mean()) if len(shares) else 1.0
