"""Whether the past and the season improve a static model, and the regression that uses them."""

from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from sensorsel import _checks
from sensorsel._data.clock import Clock, Times, period_in_steps
from sensorsel._data.cycles import LEAST_CYCLES, Spectrum
from sensorsel._data.history import ALL, History, checked_lags
from sensorsel._memory import require_memory
from sensorsel._models.static import StaticModel
from sensorsel._models.time_features import TimeFeatures
from sensorsel._models.time_regression import TimeRegression
from sensorsel._typing import Floats, Ints
from sensorsel._validation.bands import TRAINING_ROWS, BandCalibration, Errors, spread
from sensorsel._validation.stepwise import stepwise
from sensorsel._validation.thin import THIN

FOLDS = 5
LEAST_ROWS = 30
TARGETS = 48  # sites that stand in for all in the cross-validation
LEADING, LAGGED = 32, 600  # sensors with a past; more of them while the lags make so many features
HALF_LIVES = np.array([1.0, 4.0, 24.0])
HARMONICS, RADIAL = 24, 32
CLEAR_GAIN = 0.01  # of the squared error
BY_CHANCE = 20  # so many values' worth of it can be gained on noise
DRIFT = 0.1, 0.5  # of the history's last part, so much of the mean error is taken to last
VARIANCE_VALUES, VARIANCE_ROWS = 2**18, (256, 1000)  # that measure each site's error variance


class TimeRequest(NamedTuple):
    """The user's `lags` and `period`, with the rows' times."""

    lags: int | None  # None is "auto"
    period: float | None  # in steps; 1 is no period, and None is "auto"
    clock: Clock | None
    times: Times
    next_position: int

    @classmethod
    def of(cls, history: History, lags: Any, period: Any) -> "TimeRequest | None":
        """None if the rows are to be independent of each other."""
        count = None if _checks.is_auto("lags", lags) else checked_lags(lags, history)
        if count == 0 and period is None:
            return None
        times, index = history.times, history.table.index
        if (clock := Clock.of(index)) is not None:
            index = index[history.statistics.rows]
            times = Times(clock.advances(index)[0], clock.positions(index))
        steps, span = None, int(np.ptp(times.positions)) + 1
        if not (isinstance(period, str) and period == "auto"):
            steps = _in_steps(period, clock)
            if steps > 1 and span < (least := int(LEAST_CYCLES * steps)):
                raise ValueError(
                    f"period={period!r} is {steps} steps, so it needs a history of at least"
                    f" {least} steps, but X has {span}"
                )
        empty_after = len(history.table.values) - history.statistics.rows[-1]
        return cls(count, steps, clock, times, int(times.positions[-1] + empty_after))


def _in_steps(period: Any, clock: Clock | None) -> float:
    """Harmonics need no whole number of steps, so whatever `period_` reports may be given."""
    if not isinstance(period, float | np.floating):
        return 1 if period is None else period_in_steps(period, clock)
    if (steps := _checks.number("period", period, positive=True)).is_integer():
        return period_in_steps(int(steps), clock)
    if steps < 2:
        raise ValueError(f"period={period}, but a cycle takes at least 2 steps")
    return steps


def fit_time(
    history: History,
    static: StaticModel,
    request: TimeRequest,
    weights: Floats | None,
    nugget: float,
) -> TimeRegression | None:
    """None unless it is clearly better than `static`, a model of all the layout's sites."""
    sites, sensors = history.sites, np.searchsorted(history.sites, static.sensors)
    stakes = static.posterior[sites] * (1 if weights is None else weights[sites])
    count = history.statistics.count
    stakes[sensors] = stakes[count < THIN * count.max()] = 0
    if history.n_times < LEAST_ROWS or not stakes.any():
        return None
    targets, shares = _sample(stakes)
    sample = history.head(history.n_times, np.r_[sensors, targets])
    k, spreads = len(sensors), np.sqrt(sample.variance[: len(sensors)])
    standard = np.array([sample.mean[:k], np.where(spreads > 0, spreads, np.inf)])
    readings = (sample.values[:, :k] - standard[0]) / standard[1]
    # In these units each target's squared error counts for its share of the whole.
    units = np.sqrt(shares / static.posterior[sites[targets]])
    wanted = (sample.values[:, k:] - sample.mean[k:]) * units
    features, period = _features(readings, wanted, request)
    groups = features.of(readings, request.times, None, training=True)[0]
    if len(groups) == 1:
        return None

    design, sizes = _Design(groups, wanted), [len(group) for group in groups]
    del groups  # the design has a copy
    problem = design.grams, np.diff(design.edges), sizes, nugget
    found = stepwise(*problem)
    if found.last[-1] > found.first[-1]:  # some group helps in between, but not to go beyond
        found = stepwise(*problem, wary=True)
    least_gain = max(CLEAR_GAIN, BY_CHANCE / (len(design.rows) * found.directions))
    clear = found.last.sum() < (1 - least_gain) * found.first.sum()
    if not (clear and found.last[-1] < found.first[-1] and found.first.sum() > design.rounding):
        return None
    penalties = np.repeat(found.penalties, sizes)
    used = np.flatnonzero(np.isfinite(penalties))
    ridge = _Ridge(design, used, penalties[used])
    site_weights, mean, posterior = _regress(history, ridge, static)

    scales = history.scales[targets]
    units, prior = units * np.sqrt(scales), static.prior[sites[targets]] / scales
    known = np.where(np.isnan(sample.readings()[:, k:]), np.nan, wanted) / units
    covariance = np.eye(k) * (spreads > 0) * found.penalties[0] + ridge.covariance[:k, :k]
    adaptive = static.bands is not None
    calibration = _calibrate(ridge, readings, known, units, covariance, prior, adaptive)
    inflation, bands = calibration.final(covariance, prior, posterior[sites[targets]] / scales)
    if bands and static.bands:
        # The last fold may be an unusually easy or hard one: go halfway to the mean of all.
        inflation *= float(np.sqrt(np.clip(found.last.mean() / (found.last[-1] or np.inf), 0.5, 2)))
        bands = replace(bands, blackout=static.bands.blackout, drift=static.bands.drift)
    season, lags = features.uses(np.isfinite(found.penalties))
    return TimeRegression(
        sensors=static.sensors,
        clock=request.clock,
        next_position=request.next_position,
        period=period if season else None,
        lags=lags,
        standard=standard,
        features=features,
        used=used,
        centre=ridge.centre,
        precision=ridge.precision,
        weights=site_weights,
        mean=mean,
        prior=static.prior,
        posterior=posterior,
        inflation=inflation,
        bands=bands,
    )


def _sample(stakes: Floats) -> tuple[Ints, Floats]:
    """Sites drawn evenly from the summed stakes, and the share of those that each stands for."""
    order = np.argsort(stakes, kind="stable")[np.count_nonzero(stakes == 0) :]
    if len(order) <= TARGETS:
        return order, stakes[order] / stakes.sum()
    marks = (np.arange(TARGETS) + 0.5) / TARGETS * stakes.sum()
    drawn, counts = np.unique(np.searchsorted(np.cumsum(stakes[order]), marks), return_counts=True)
    return order[drawn], counts / TARGETS


def _features(
    readings: Floats, wanted: Floats, request: TimeRequest
) -> tuple[TimeFeatures, float | None]:
    """All that the request allows, and their period."""
    period = request.period
    frequencies: Floats = np.empty(0)
    if period != 1:
        spectrum = Spectrum(_directions(readings, wanted), request.times.positions, period or 0)
        period = period or spectrum.period(request.clock.periods if request.clock else ())
        frequencies = frequencies if period is None else spectrum.harmonics(period, HARMONICS)
    if request.lags is not None:
        count = min(readings.shape[1], max(LEADING, LAGGED // max(request.lags, 1)))
        none = np.empty((0, count))
        return TimeFeatures(count, request.lags, np.empty(0), frequencies, none, 1.0), period
    count = min(readings.shape[1], LEADING)
    centres = readings[spread(len(readings), min(RADIAL, len(readings) // 8)), :count]
    lags = max(1, min(5, 16 // count, len(readings) // 20))
    return TimeFeatures(count, lags, HALF_LIVES, frequencies, centres, 4.0 * count), period


def _directions(readings: Floats, wanted: Floats) -> Floats:
    """The leading directions of the targets, and of what the present readings leave of them."""
    some = spread(len(readings), 1000)
    gram = readings[some].T @ readings[some] + 1e-6 * len(some) * np.eye(readings.shape[1])
    left = wanted - readings @ np.linalg.solve(gram, readings[some].T @ wanted[some])
    parts = []
    for table, count in ((wanted, 3), (left, 7)):
        energies, axes = np.linalg.eigh(table[some].T @ table[some])
        parts.append(table @ (axes[:, -count:] / np.sqrt(max(energies.sum(), 1e-100))))
    return np.concatenate(parts, axis=1)


class _Design:
    """A constant, the features and the targets as columns, and their Gram matrix in each fold."""

    def __init__(self, groups: list[Floats], wanted: Floats) -> None:
        n_times, self.n_targets = wanted.shape
        width = 1 + sum(map(len, groups)) + self.n_targets
        require_memory(width * (2 * n_times + 30 * width), "using time", "use fewer lags or rows")
        self.columns = np.concatenate([np.ones((1, n_times)), *groups, wanted.T])
        whole = ~np.isnan(self.columns.sum(axis=0))
        if 4 * np.count_nonzero(whole) < n_times:  # hardly any row has its past: hold the readings
            for group in np.split(self.columns[1:], np.cumsum([len(g) for g in groups]))[:-1]:
                if np.isnan(group).any():
                    np.copyto(group, groups[0][: len(group)], where=np.isnan(group))
            whole[:] = True
        self.columns[:, ~whole], self.rows = 0, np.flatnonzero(whole)
        self.edges = np.arange(FOLDS + 1) * len(self.rows) // FOLDS
        cuts = [0, *self.rows[self.edges[1:-1]], n_times]
        folds = (self.columns[:, a:b] for a, b in pairwise(cuts))
        self.grams = np.array([fold @ fold.T for fold in folds])
        self.rounding = 1e-9 * float(np.vdot(wanted, wanted))


class _Ridge:
    """The regression on the `used` features, over all rows or the first `folds`."""

    def __init__(self, design: _Design, used: Ints, penalties: Floats, folds: int = FOLDS) -> None:
        self.design, self.used, self.penalties = design, used, penalties
        gram = design.grams[:folds].sum(axis=0) / design.edges[folds]
        moments, targets = gram - np.outer(gram[0], gram[0]), slice(-design.n_targets, None)
        self.centre, self.covariance = gram[0, 1 + used], moments[np.ix_(1 + used, 1 + used)]
        self.precision = np.linalg.inv(self.covariance + np.diag(penalties))
        self.target_mean, self.target_cross = gram[0, targets], moments[1 + used, targets]

    def inputs(self, rows: Ints) -> Floats:
        """(row, used feature), centred."""
        return self.design.columns.take(rows, axis=1)[1 + self.used].T - self.centre


def _regress(history: History, ridge: _Ridge, static: StaticModel) -> tuple[Floats, Floats, Floats]:
    """The weights, mean and error variance of all the layout's sites."""
    design, rows, sites = ridge.design, ridge.design.rows, history.sites
    latest = rows[-max(1, int(DRIFT[0] * len(rows))) :]
    factors = design.columns[np.r_[1 + ridge.used, 0, 0]]
    factors[-1, : latest[0]] = 0
    products = history.project(factors.T)
    level = products[:, -2] / len(rows)
    weights = (products[:, :-2] / len(rows) - np.outer(level, ridge.centre)) @ ridge.precision
    lately = factors[:-2, latest[0] :].sum(axis=1) / len(latest) - ridge.centre
    drift = products[:, -1] / len(latest) - level - weights @ lately

    some = rows[spread(len(rows), int(np.clip(VARIANCE_VALUES // history.n, *VARIANCE_ROWS)))]
    errors = history.readings(some, ALL) - (history.mean + level)
    errors -= ridge.inputs(some) @ weights.T
    counts = np.count_nonzero(~np.isnan(errors), axis=0)
    # A site with few readings among these rows falls back on its static variance.
    doubt = 20 * (1 - counts / len(some))
    squares = np.nansum(errors**2, axis=0) + doubt * static.posterior[sites]
    variance = squares / (counts + doubt)
    by_chance = np.sum(variance / history.scales) / len(latest)
    drift *= DRIFT[1] * max(0, 1 - by_chance / max(np.sum(drift**2 / history.scales), 1e-300))

    all_weights = np.zeros((history.layout.n, len(ridge.used)))
    mean, posterior = static.mean.copy(), static.posterior.copy()
    all_weights[sites], posterior[sites] = weights, variance
    mean[sites] = history.mean + level + drift
    return all_weights, mean, posterior


def _calibrate(
    ridge: _Ridge,
    readings: Floats,
    known: Floats,
    units: Floats,
    covariance: Floats,
    prior: Floats,
    adaptive: bool,
) -> BandCalibration:
    """From the targets' errors on the last fold, under the regression on the others."""
    design, split = ridge.design, ridge.design.edges[-2]
    trial = _Ridge(design, ridge.used, ridge.penalties, FOLDS - 1)
    weights = trial.precision @ trial.target_cross
    targets = design.grams[:-1, -design.n_targets :, -design.n_targets :]
    explained = np.einsum("pr,pr->r", weights, 2 * trial.target_cross - trial.covariance @ weights)
    left = np.einsum("fii->i", targets) / split - trial.target_mean**2 - explained
    posterior = np.maximum(left / units**2, 1e-14 * prior)

    def errors(rows: Ints) -> Errors:
        estimates = (trial.inputs(rows) @ weights + trial.target_mean) / units
        std = np.broadcast_to(np.sqrt(posterior), estimates.shape)
        return Errors(readings[rows], estimates, known[rows] - estimates, std)

    earlier, later = design.rows[:split], design.rows[split:]
    parts = earlier[spread(split, TRAINING_ROWS)], later[spread(len(later), 2 * TRAINING_ROWS)]
    found = BandCalibration.of(
        errors(parts[0]).among, errors(parts[1]), covariance, prior, split, adaptive
    )
    return found.of_model(prior, posterior)
