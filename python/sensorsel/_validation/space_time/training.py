"""Fitting the space-time model: the Gaussian stage, its correction, and the bands."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sensorsel._backends import Backend
from sensorsel._models.space_time import seasons, spread
from sensorsel._models.space_time.analogues import Analogues
from sensorsel._models.space_time.correction import Bands, Blend, Correction
from sensorsel._models.space_time.correlation import DenseEstimator, SparseEstimator
from sensorsel._models.space_time.em import Fit, Learner
from sensorsel._models.space_time.features import Features
from sensorsel._models.space_time.kriging import Kriging
from sensorsel._models.space_time.low_rank import LowRank
from sensorsel._models.space_time.marginal import Marginal
from sensorsel._models.space_time.model import SpaceTimeModel, Stages
from sensorsel._models.space_time.neighbours import choose_parents
from sensorsel._models.space_time.network import Network
from sensorsel._models.space_time.posterior import Posterior
from sensorsel._models.space_time.timeline import Timeline
from sensorsel._typing import Floats, Ints
from sensorsel._validation.space_time import trial as trials
from sensorsel._validation.space_time.holdout import GapSampler, Holdout
from sensorsel._validation.space_time.search import importance, loss, never_negative, search
from sensorsel._validation.space_time.trial import Trial

MOST_DENSE, PARENTS = 500, 20  # sites
LEAST_TESTED = 4000  # a small table is hidden from several times, to test on about so many entries
EXAMPLES = 250_000  # that the correction learns from, if twelve trials give so many
FEW_TIMES = 25  # per site that a site is regressed on; with fewer, a fit recalls its readings
LEAST_TO_CORRECT = 3000  # readings
RANKS, SWEEPS_TO_FINISH, SWEEPS_TO_FORGET = (12, 18, 26), 12, 3  # of the tensors


@dataclass(frozen=True)
class Settings:
    geometries: Sequence[Floats]  # points by site, NaN for a site that has none
    fills_empty: bool  # whether the first of them places the sites with no readings
    variables: Ints  # by site, the number of what it measures
    periods: Sequence[float]
    find_periods: bool  # whether those are only candidates
    correct: bool | None  # None: where it wins
    kernels: Backend
    rng: np.random.Generator
    report: Callable[[float], None]


def train(
    values: Floats, timeline: Timeline, settings: Settings
) -> tuple[SpaceTimeModel, dict[str, float]]:
    """The model of `values` (rows, sites), and how it did on hidden readings."""
    varies = np.fmax.reduce(values, axis=0) > np.fmin.reduce(values, axis=0)
    modelled = np.flatnonzero(varies & (np.sum(~np.isnan(values), axis=0) > 2))
    if len(modelled) <= MOST_DENSE:  # so that the order of the columns does not steer the draws
        some = values[:, modelled]
        modelled = modelled[np.argsort(np.nanmean(some, axis=0) + np.nanmax(some, axis=0))]
    others, order = np.setdiff1d(np.arange(len(varies)), modelled), np.argsort(timeline.slots)
    stages, filled = None, values[:, :0].T
    scores: dict[str, float] = {}
    if len(modelled):
        geometries = [_complete(points[modelled]) for points in settings.geometries]
        table = timeline.spread(values[:, modelled])
        stages, scores, filled = _Training(table, timeline, geometries, settings).run()
        filled = filled[:, timeline.slots[order]]
    points = settings.geometries[0] if settings.fills_empty else np.full((len(varies), 1), np.nan)
    places = values[:, others][order].T, points[others], filled, points[modelled]
    kriging = Kriging.by_variable(*places, settings.variables[others], settings.variables[modelled])
    return SpaceTimeModel(modelled, others, stages, kriging), scores


def _complete(points: Floats) -> Floats:
    """A site with no position stands in the middle."""
    placed = ~np.isnan(points).any(axis=1, keepdims=True)
    return np.where(placed, points, np.nansum(points, axis=0) / max(placed.sum(), 1))


class _Test(NamedTuple):
    holdout: Holdout
    posterior: Posterior
    trial: Trial


class _Training:
    def __init__(
        self, table: Floats, timeline: Timeline, geometries: list[Floats], settings: Settings
    ) -> None:
        self.table, self.settings, self.rng = table, settings, settings.rng
        self.importance, self.times = importance(table), table.shape[1]
        steps, observed = timeline.steps, ~np.isnan(table)
        self.periods = seasons.usable(settings.periods, int(np.ptp(timeline.elapsed)) + 1)
        if settings.find_periods:
            self.periods = self._with_found(self.periods, timeline)
        estimator: DenseEstimator | SparseEstimator
        if len(table) <= MOST_DENSE:
            estimator = DenseEstimator(len(table), geometries)
        else:
            marginal = Marginal.fit(table, steps, False, self.periods)
            anomalies = np.nan_to_num(marginal.standardise(table) - marginal.season(steps))
            estimator = SparseEstimator(choose_parents(anomalies, geometries, PARENTS))
        self.learner = Learner(steps, estimator, settings.kernels, self.rng)
        self.times_per_site = self.times / estimator.width
        self.sampler = GapSampler(
            observed, timeline.present, self.periods[0] if self.periods else None
        )
        self.correct = settings.correct is not False and (
            observed.sum() >= (50 if settings.correct else LEAST_TO_CORRECT)
        )

    def _with_found(self, known: list[float], timeline: Timeline) -> list[float]:
        """The calendar's periods, and one that the data shows beside them; with none, its week."""
        some = self.table[:: -(-len(self.table) // 256)]
        marginal = Marginal.fit(some, timeline.steps, False, known)
        left = marginal.standardise(some) - marginal.season(timeline.steps)
        found = seasons.find_period(left, 0.25 if known else 0.03)
        if known:  # such a cycle is rare, so it must be seen often
            found = [period for period in found if 6 * period <= self.times]
        elif found:
            found.append(7 * found[0])
        fresh = [p for p in found if all(abs(p / q - 1) > 0.05 for q in known)]
        return seasons.usable([*known, *fresh], self.times)

    def run(self) -> tuple[Stages, dict[str, float], Floats]:
        """The stages, their scores, and the table with a draw in its gaps."""
        learner, table, report = self.learner, self.table, self.settings.report
        pace = 0.25 if self.correct else 1
        holdout = self.sampler.draw(self.rng)
        fit = search(learner, table, holdout.hidden, self.periods, self.settings.find_periods)
        report(0.6 * pace)
        shown = np.where(holdout.hidden, np.nan, table)
        fit = learner.improve(fit, shown, 2 + self._slow_rounds(shown))
        tests = [self._test(holdout, fit)]
        fit = learner.improve(fit, table, 2, tune=True)
        while len(tests) < 6 and sum(len(test.trial.entries) for test in tests) < LEAST_TESTED:
            tests.append(self._new_test(fit))
        tests = [self._carried(test, fit) for test in tests]
        report(0.95 * pace)

        tested = Trial.joined([test.trial for test in tests])
        sizes = np.abs(tested.errors) / tested.design.base
        coefficients, correction = spread.fit_scale(tested.design.columns, sizes), None
        errors, size = tested.errors, spread.scale(tested.design, coefficients)
        if self.correct and (found := self._correction(tests[0], fit, coefficients)):
            (correction, errors, size), tests, tested = found, tests[:1], tests[0].trial
        straight, errors = self._straightened(tests, tested, errors)
        signed = ~never_negative(table)  # at the other sites, an estimate stops at zero
        most = np.where(signed[tested.entries // self.times], np.inf, table.take(tested.entries))
        errors = np.minimum(errors, most)
        tested, ratios = tested._replace(errors=np.minimum(tested.errors, most)), abs(errors) / size
        widths = trials.band_widths(ratios, tested.design.kind)
        bands = Bands(coefficients, self._draws(tests[0]), widths, self._ceilings(fit))
        stages = Stages(fit.model, correction, straight, bands, ~signed)
        filled = fit.model.marginal.restore(fit.completed, np.arange(len(table))[:, None])
        return stages, self._scores(tests, tested, errors, ratios), filled

    def _slow_rounds(self, table: Floats) -> int:
        """EM moves by about the share that is observed, so a sparse table takes more rounds."""
        return int(min(1.5 / np.mean(~np.isnan(table)), 20)) - 1

    def _test(self, holdout: Holdout, fit: Fit) -> _Test:
        shown, learner = np.where(holdout.hidden, np.nan, self.table), self.learner
        posterior = Posterior(fit.model, shown, learner.steps, learner.kernels)
        return _Test(holdout, posterior, Trial.of(posterior, self.table, holdout, self.rng))

    def _carried(self, test: _Test, fit: Fit) -> _Test:
        """The test, with its errors set against what the later `fit` would expect of them.

        With few times per site, further rounds make a model surer of itself by far more than they
        make it right. The earlier model's widths would then give it bands that are too narrow.
        """
        holdout, earlier, trial = test
        growth = fit.model.correlation.diagonal / earlier.model.correlation.diagonal
        surer = self.times_per_site < FEW_TIMES and np.mean(np.log(growth)) > 0.05
        if not surer or len(trial.entries) < 100:
            return test
        shown, learner = np.where(holdout.hidden, np.nan, self.table), self.learner
        later = Posterior(fit.model, shown, learner.steps, learner.kernels, earlier.standard)
        sizes = np.abs(trial.errors) / trial.design.base
        coefficients = spread.fit_scale(trial.design.columns, sizes)
        expected = spread.scale(spread.design(later, trial.entries), coefficients)
        narrowing = np.exp(np.mean(np.log(expected / spread.scale(trial.design, coefficients))))
        design = trial.design._replace(base=narrowing * trial.design.base)
        return test._replace(trial=trial._replace(design=design))

    def _new_test(self, fit: Fit) -> _Test:
        """The fewer times per site, the more the fit recalls, and the more it must forget."""
        holdout, ratio = self.sampler.draw(self.rng), self.times_per_site
        shown = np.where(holdout.hidden, np.nan, self.table)
        rounds = 2 if ratio < FEW_TIMES or self.table.size < 50_000 else 1 if ratio < 100 else 0
        return self._test(holdout, self.learner.forget(fit, shown, rounds) if rounds else fit)

    def _correction(
        self, test: _Test, fit: Fit, coefficients: Floats
    ) -> tuple[Correction, Floats, Floats] | None:
        """The correction, if it is to be used, with its errors in the test and their sizes."""
        trial, learner = test.trial, self.learner
        if len(trial.entries) < 10:
            return None
        blend = self._blend(test)
        whole = Posterior(fit.model, self.table, learner.steps, learner.kernels)
        final = blend.refit(whole, SWEEPS_TO_FINISH)
        examples = self._examples(fit, final, coefficients, test)
        network = Network.fit(*examples, len(self.table), self.rng)
        self.settings.report(0.95)
        size, kind = spread.scale(trial.design, coefficients), trial.design.kind
        features, errors = trial.examples(test.posterior, blend, size, self.rng)
        shift, left = network.predict(features)
        weight = self.importance[trial.entries // self.times]
        shares: Floats = np.ones(spread.KINDS)
        if self.settings.correct is None:
            shares = trials.winning_shares(weight * errors, weight * shift * size, kind)
        if not shares.any() and not blend.tensors:
            return None
        correction = Correction(final, Analogues.fit(whole, self.rng), network, shares)
        shift, size = correction.scaled(shift, left, kind, size)
        return correction, errors - shift, size

    def _blend(self, test: _Test) -> Blend:
        """Tensors of rising rank, if they help clearly in typical gaps: they double the time."""
        _, posterior, (entries, typical, errors, design) = test
        weight = self.importance[entries // self.times]
        blend = none = Blend((), np.zeros(spread.KINDS))
        for rank in self._ranks():
            tensors = *blend.tensors, LowRank.fit(posterior, rank, self.rng)
            _, shift = Blend(tensors, np.ones(spread.KINDS)).apply(posterior, entries, design.kind)
            shares = trials.winning_shares(weight * errors, weight * shift, design.kind)
            blend, shift = Blend(tensors, shares), shares[design.kind] * shift
            if loss(weight * typical * (errors - shift)) >= 0.97 * loss(weight * typical * errors):
                return none
        return blend

    def _ranks(self) -> list[int]:
        """None leaves fewer than three readings per parameter, or it would recall them."""
        if not self.periods:
            return []
        rows = len(self.table) + self.periods[0] + self.times / self.periods[0]
        most = int(self.sampler.observed.sum() / (3 * rows))
        return sorted({min(rank, most) for rank in RANKS} - {0})

    def _examples(
        self, fit: Fit, blend: Blend, coefficients: Floats, test: _Test
    ) -> tuple[Features, Floats, Floats]:
        """Features, errors and weights from new trials, but for the readings that `test` hides."""
        count = int(np.clip(EXAMPLES / len(test.trial.entries), 2, 12))
        parts, examples = [], []
        for number in range(count):
            _, posterior, trial = self._new_test(fit)
            kept = ~test.holdout.hidden.take(trial.entries)
            size = spread.scale(trial.design, coefficients)
            weight = size * self.importance[trial.entries // self.times]
            unseen = blend.refit(posterior, SWEEPS_TO_FORGET)
            features, errors = trial.examples(posterior, unseen, size, self.rng)
            parts.append([x[kept] for x in features])
            examples.append([x[kept] for x in (errors / size, weight)])
            self.settings.report(0.25 + 0.45 * (number + 1) / count)
        errors, weights = map(np.concatenate, zip(*examples, strict=True))
        return Features(*map(np.concatenate, zip(*parts, strict=True))), errors, weights

    def _straightened(
        self, tests: list[_Test], tested: Trial, errors: Floats
    ) -> tuple[Floats, Floats]:
        """The share of straight lines, which win on steps and spikes; and the errors with it."""
        truths = [self.table.take(trial.entries) for *_, trial in tests]
        own = np.split(errors, np.cumsum([len(truth) for truth in truths]))
        shift = np.concatenate(
            [
                posterior.towards_lines(self.table, trial.entries, truth - error)
                for (_, posterior, trial), truth, error in zip(tests, truths, own, strict=False)
            ]
        )
        weight, kind = self.importance[tested.entries // self.times], tested.design.kind
        shares = trials.winning_shares(weight * errors, weight * shift, kind)
        return shares, errors - shares[kind] * shift

    def _ceilings(self, fit: Fit) -> Floats:
        anomalies = fit.completed - fit.model.marginal.season(self.learner.steps)
        smoothed = fit.model.spectrum.variances(self.times).mean(axis=1)
        return np.sqrt(np.clip(np.mean(anomalies**2, axis=1) / smoothed, 0.25, 1))

    def _draws(self, test: _Test) -> Floats:
        """The coefficients of how far the Gaussian model's draws lie from its mean."""
        design = test.trial.design
        departures = test.posterior.departure(self.rng).take(test.trial.entries)
        shape = design.columns[:, : spread.N_SHAPE]
        coefficients = np.zeros(design.columns.shape[1])
        sizes = np.abs(departures) * design.slope / design.base
        coefficients[: spread.N_SHAPE] = spread.fit_scale(shape, sizes)
        return coefficients

    def _scores(
        self, tests: list[_Test], tested: Trial, errors: Floats, ratios: Floats
    ) -> dict[str, float]:
        counted = tested.typical
        if not counted.any():
            return {}
        lines = np.concatenate(
            [
                trials.interpolation_errors(self.table, t.holdout.hidden, t.trial.entries)
                for t in tests
            ]
        )
        half = tested.entries % self.times * 10 // self.times % 2 == 0
        scores: dict[str, float] = {"n_hidden": int(counted.sum())}
        for name, values in (("", errors), ("gaussian_", tested.errors), ("interpolation_", lines)):
            scores[f"{name}mae"] = float(np.mean(np.abs(values[counted])))
            scores[f"{name}rmse"] = float(np.sqrt(np.mean(values[counted] ** 2)))
        return {**scores, "coverage": trials.coverage(ratios, tested.design.kind, half, counted)}
