"""The search for SensorSelector's nugget, with fewer choices of sensors than there are nuggets."""

from collections.abc import Iterator
from functools import cache

import numpy as np

from sensorsel._models.static import StaticModel
from sensorsel._validation.forward import Trials
from sensorsel._validation.search import Trial

NEGLIGIBLE = 0.02  # of what a sensor adds to the others
COSTLY_WORK = 5e8  # multiplications in one choice
TYPICAL = 1e-2


def search_nuggets(trials: Trials[float], nuggets: list[float]) -> tuple[float, Trial]:
    """Goes down the `nuggets` until a smaller one could change nothing.

    Where choosing is costly, they are compared on the sensors of one typical nugget.
    """
    training, k = trials.training, trials.request.n_sensors
    width = training.factor[0].shape[1]
    if not training.sketched and training.n * width * (width + 4 * k) < COSTLY_WORK:
        return _descend(trials, nuggets, None)
    best, trial = _descend(trials, nuggets, typical := min(nuggets, key=_from_typical))
    if best >= typical / 10:
        return best, trial
    again = _descend(trials, nuggets, best)
    return again if again[1].loss < trial.loss else (best, trial)


def _from_typical(nugget: float) -> float:
    return abs(nugget - TYPICAL)


def _descend(
    trials: Trials[float], nuggets: list[float], chosen_with: float | None
) -> tuple[float, Trial]:
    sensors = None if chosen_with is None else trials.choose(chosen_with)

    @cache
    def attempt(nugget: float) -> Trial:
        return trials.attempt(nugget) if sensors is None else trials.judge(nugget, sensors)

    def worth_trying() -> Iterator[float]:
        for nugget in nuggets:
            yield nugget
            settled = nugget < NEGLIGIBLE * _least_own_share(attempt(nugget).fitted)
            attempt.cache_clear()
            if settled:
                return

    return trials.best(worth_trying(), attempt)


def _least_own_share(model: StaticModel) -> float:
    """The least share of a sensor's variance that the others do not explain."""
    precision = np.einsum("ij,ij->j", model.full_gain, model.full_gain)
    return float(1 / np.max(precision * model.prior[model.sensors], initial=1))
