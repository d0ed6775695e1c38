"""Cross-validation for a target: each fold chooses its own sensors, and tunes the predictor."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sensorsel._criteria.target import Examples, TargetCriterion
from sensorsel._data.target import Target
from sensorsel._models.target import Discriminant, RidgeRegression
from sensorsel._typing import Floats, Ints
from sensorsel._validation.search import Trial, tune, tune_in_turn
from sensorsel.ops._request import Request

FOLDS = 3
ONE_FOLD_VALUES = 2**22  # a larger table is validated on its last fold alone
NUGGETS = [1.0, 1e-1, 1e-2, 1e-4, 1e-8]
RIDGES = [1e-2, 1.0, 3e-1, 1e-1, 3e-2, 1e-3, 1e-5, 1e-8]
POOLINGS = [1.0, 0.5, 0.1]
SHARPNESSES = [1.0, 0.5, 0.25, 0.1]


class Tuned(NamedTuple):
    criterion: TargetCriterion
    setting: dict[str, float]  # of the predictor
    score: float  # its accuracy or R² on the validation rows


@dataclass(frozen=True)
class Fold:
    training: Examples
    values: Floats  # the validation rows, of the same sites
    target: Target
    request: Request

    def choose(self, nugget: float) -> Ints:
        return TargetCriterion(nugget).select(self.training, self.request).indices

    def readings(self, sensors: Ints) -> tuple[Floats, Floats]:
        """Training and validation."""
        return self.training.values[:, sensors].astype(np.float64), self.values[:, sensors]

    def linear_loss(self, sensors: Ints, ridge: float) -> float:
        """The validation rows' sum of squared errors in the whitened target."""
        (earlier, later), training = self.readings(sensors), self.training
        model = RidgeRegression.fit(earlier, Target(training.target.rows, training.whitened))
        mean, factor = training.target.whitening
        errors = replace(model, ridge=ridge).predict(later) - (self.target.columns - mean) * factor
        return float((errors**2).sum())


def tune_target(examples: Examples, request: Request, nugget: float | None, swaps: bool) -> Tuned:
    """The criterion for the whole, and the predictor's setting."""
    numbers, everything = _fold_numbers(examples.target), np.arange(len(examples.values))
    used = np.unique(numbers)[-1 if examples.values.size > ONE_FOLD_VALUES else 0 :]
    splits = [(everything[numbers != k], everything[numbers == k]) for k in used]
    lists: Any = examples.shortlists(request, [everything, *(rows for rows, _ in splits)])
    # A shortlist knows nothing of the other rules, which it might leave no way to meet.
    plain = Request(request.n_sensors, request.include, request.exclude, None, None)
    has_rules = request.costs is not None or request.quotas or request.spacing
    folds = []
    for number, (earlier, later) in enumerate(splits, 1):
        part, asked = examples, request
        if lists is not None:
            part, asked = examples.part(slice(None), lists[number]), plain.restricted(lists[number])
        folds.append(Fold(part.part(earlier), part.values[later], part.target.at(later), asked))

    def attempt(nugget: float) -> Trial:
        chosen = [fold.choose(nugget) for fold in folds]
        return Trial(sum(map(partial(Fold.linear_loss, ridge=nugget), folds, chosen)), chosen)

    nugget, (_, chosen, _) = tune(NUGGETS if nugget is None else [nugget], attempt)
    shortlist = lists[0] if lists is not None and swaps and not has_rules else None
    tuner = _tune_regression if examples.target.classes is None else _tune_discriminant
    return Tuned(TargetCriterion(nugget, swaps, shortlist), *tuner(folds, chosen))


def fit_predictor(
    readings: Floats, target: Target, setting: dict[str, float]
) -> RidgeRegression | Discriminant:
    if target.classes is None:
        return replace(RidgeRegression.fit(readings, target), ridge=setting["ridge"])
    return Discriminant.fit(readings, target, setting["pooling"] < 1).with_setting(**setting)


def _fold_numbers(target: Target) -> Ints:
    """Runs of rows, as neighbours in time are alike; for classes, runs within each class."""
    count = len(target.rows)
    if target.classes is None:
        return np.arange(count) * FOLDS // count
    order, sizes = np.argsort(target.values, kind="stable"), np.bincount(target.values)
    own, numbers = target.values[order], np.empty(count, np.intp)
    place = np.arange(count) - (np.cumsum(sizes) - sizes)[own]
    # Classes of a row or two are spread over the folds.
    numbers[order] = (place * FOLDS // sizes[own] + own * (sizes[own] < FOLDS)) % FOLDS
    return numbers


def _tune_regression(folds: list[Fold], chosen: list[Ints]) -> tuple[dict[str, float], float]:
    pairs = list(map(Fold.readings, folds, chosen))
    models = [
        RidgeRegression.fit(x, f.training.target) for (x, _), f in zip(pairs, folds, strict=True)
    ]
    truth = np.concatenate([fold.target.values for fold in folds])
    variance = truth.var(axis=0)

    def attempt(ridge: float) -> Trial:
        parts = zip(models, pairs, strict=True)
        found = np.concatenate([replace(m, ridge=ridge).predict(x) for m, (_, x) in parts])
        squares = np.mean((found - truth) ** 2, axis=0)
        return Trial(float(np.mean(squares / np.where(variance > 0, variance, np.inf))))

    ridge, trial = tune(sorted([*RIDGES, 10.0, 3.0], reverse=True), attempt)
    return {"ridge": ridge}, 1 - trial.loss


def _tune_discriminant(folds: list[Fold], chosen: list[Ints]) -> tuple[dict[str, float], float]:
    """By the Brier score, which a few confident mistakes cannot dominate."""
    pairs, whole = list(map(Fold.readings, folds, chosen)), folds[0].training.target
    by_class = len(whole.rows) > len(whole.classes) * len(chosen[0])
    models = [
        Discriminant.fit(x, fold.training.target, by_class)
        for (x, _), fold in zip(pairs, folds, strict=True)
    ]
    truth = np.concatenate([fold.target.columns for fold in folds])
    scores: dict[tuple[float, float], list[Floats]] = {}

    def attempt(setting: dict[str, float]) -> Trial:
        tried, key = (
            [m.with_setting(**setting) for m in models],
            (setting["ridge"], setting["pooling"]),
        )
        if key not in scores:
            scores[key] = [m.log_likelihoods(x) for m, (_, x) in zip(tried, pairs, strict=True)]
        found = np.concatenate(list(map(Discriminant.probabilities, tried, scores[key])))
        return Trial(float(((found - truth) ** 2).sum()), found)

    grid = {"pooling": POOLINGS if by_class else [1.0], "ridge": RIDGES, "sharpness": SHARPNESSES}
    setting, trial = tune_in_turn(grid, attempt)
    return setting, float(np.mean(trial.fitted.argmax(axis=1) == truth.argmax(axis=1)))
