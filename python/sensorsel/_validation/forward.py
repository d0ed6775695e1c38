"""Validation of the selectors that add sensors: choose on the training rows, score on the rest."""

from collections.abc import Callable, Iterable
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from sensorsel._criteria.base import Criterion
from sensorsel._data.history import ALL, History
from sensorsel._data.table import Table
from sensorsel._models.static import Fitter
from sensorsel._typing import Floats, Ints
from sensorsel._validation.calibrate import Calibration, unexplained_share
from sensorsel._validation.score import rmse
from sensorsel._validation.search import Trial, tune
from sensorsel._validation.split import Split, training_length
from sensorsel.ops._request import Request

Setting = TypeVar("Setting")

# A larger field is tuned on a sample of its sites, of about this many values or sites.
SAMPLE_VALUES = 2**20
SAMPLE_SITES = 2000
# A long history is judged on evenly spread held-out rows: about this many values or rows.
JUDGED_VALUES = 2**18
JUDGED_ROWS = 200


class Tuned(NamedTuple, Generic[Setting]):
    setting: Setting
    calibration: Calibration
    curve: Floats  # the validation RMSE with the first 0, 1, ... sensors


def tune_forward(
    history: History,
    request: Request,
    weights: Floats | None,
    settings: Callable[[History, int], Iterable[Setting]],
    criterion: Callable[[Setting, Floats | None], Criterion],
    fitter: Callable[[Setting], Fitter],
) -> Tuned[Setting]:
    """Try each of the `settings` with its criterion and its model, and calibrate the best."""
    size = max(
        SAMPLE_SITES, SAMPLE_VALUES // training_length(history.n_times), 10 * request.n_sensors
    )
    sites = np.arange(history.n)
    if history.n > 1.5 * size:
        sites, weights = _sample(history.statistics.variance, request, weights, size)
        request = request.restricted(sites)
    split = Split.of(history, sites if len(sites) < history.n else ALL)
    rows = split.rows[:: max(1, len(split.rows) // max(JUDGED_ROWS, JUDGED_VALUES // len(sites)))]
    training, truth = split.training, split.truth(rows)
    # The inputs have their gaps filled: past outages should not buy redundancy unasked.
    inputs = (
        truth if history.statistics.complete else history.filled(rows, sites).astype(np.float64)
    )

    def attempt(setting: Setting) -> Trial:
        sensors = criterion(setting, weights).for_tuning().select(training, request).indices
        model = fitter(setting)(training, sensors)
        return Trial(rmse(truth - model.predict(inputs[:, sensors]), weights), model)

    rounding = 1e-9 * np.sqrt(training.variance.mean())
    setting, (_, model, _) = tune(settings(training, request.n_sensors), attempt, rounding)
    readings, unexplained = truth[:, model.sensors], unexplained_share(model.posterior, model.prior)
    calibration = Calibration.of(truth - model.predict(readings), model.std(readings), unexplained)
    curve = model.error_curve(Table(truth), weights, inputs[:, model.sensors])
    return Tuned(setting, calibration, curve)


def _sample(
    variance: Floats, request: Request, weights: Floats | None, size: int
) -> tuple[Ints, Floats]:
    """Sites, and weights that make a sum over them estimate the sum over all.

    Half of the chance of being drawn follows the variance, so that a small, lively region is
    not missed.
    """
    n = len(variance)
    weights = np.ones(n) if weights is None else weights
    energy = weights * variance
    share = weights / weights.sum() + (energy / energy.sum() if energy.any() else 0)
    chance = np.minimum(1, size * share / share.sum())
    draws = np.random.default_rng(0).random(n)
    targets = draws < chance

    drawn = targets.copy()
    drawn[request.include] = True
    allowed = np.delete(np.arange(n), request.exclude)
    if np.count_nonzero(drawn[allowed]) < size // 2:  # too few that may be sensors
        drawn[allowed[np.argsort(draws[allowed])[: size // 2]]] = True
    if request.quotas is not None:  # some of each region that can take any
        shuffled = allowed[np.argsort(draws[allowed])]
        region = request.quotas.region[shuffled]
        for number, most in enumerate(request.quotas.most):
            drawn[shuffled[region == number][: min(most, request.n_sensors)]] = True
        drawn[shuffled[region < 0][: request.n_sensors]] = True
    if request.costs is not None:
        cheapest = np.argsort(request.costs[allowed], kind="stable")[: request.n_sensors]
        drawn[allowed[cheapest]] = True
    sites = np.flatnonzero(drawn)
    return sites, np.divide(weights, chance, out=np.zeros(n), where=targets)[sites]
