"""The search for SensorSelector's nugget, with fewer choices of sensors than there are nuggets."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from sensorsel._models.static import StaticModel
from sensorsel._validation.forward import Trials
from sensorsel._validation.search import Trial

NEGLIGIBLE = 0.02
TYPICAL = 1e-2


def search_nuggets(trials: Trials[float], nuggets: list[float]) -> tuple[float, Trial]:
    """The best of the descending `nuggets`, and its trial.

    Each gets its own sensors, but in a large history they are compared on one choice.
    """
    if not (trials.sampled or trials.training.sketched):
        return _descend(trials, nuggets)
    start = int(np.abs(np.subtract(nuggets, TYPICAL)).argmin())
    best, trial = _walk(trials, nuggets, start)
    if best > start + 1:  # with so little noise, other sensors may be much better
        other, again = _walk(trials, nuggets, best)
        best, trial = (other, again) if again.loss < trial.loss else (best, trial)
    return nuggets[best], trial


def _descend(trials: Trials[float], nuggets: list[float]) -> tuple[float, Trial]:
    attempt = lru_cache(1)(trials.attempt)

    def worth_trying() -> Iterator[float]:
        for nugget in nuggets:
            yield nugget
            if _negligible(nugget, attempt(nugget).fitted):
                return

    return trials.best(worth_trying(), attempt)


def _walk(trials: Trials[float], nuggets: list[float], start: int) -> tuple[int, Trial]:
    """Downhill from one nugget, with its sensors. On fixed sensors the loss is smooth."""
    sensors = trials.choose(nuggets[start])
    best, trial = start, trials.judge(nuggets[start], sensors)
    for step in (-1, 1):
        while 0 <= best + step < len(nuggets):
            if step > 0 and _negligible(nuggets[best], trial.fitted):
                break
            other = trials.judge(nuggets[best + step], sensors)
            if not other.loss < trial.loss * (1 - 1e-5):
                break
            best, trial = best + step, other
        if best != start:
            break
    return best, trial


def _negligible(nugget: float, model: StaticModel) -> bool:
    """Whether it is far below each site's share of variance that the other sensors leave."""
    left, varying = model.posterior.copy(), model.prior > 0
    left[model.sensors] = 1 / np.einsum("ij,ij->j", model.full_gain, model.full_gain)
    return bool((nugget * model.prior[varying] < NEGLIGIBLE * left[varying]).all())
