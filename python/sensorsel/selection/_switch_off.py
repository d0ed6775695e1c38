"""What the selectors that switch sensors off share: lags, a trend, streams and random sets."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from sensorsel import _checks
from sensorsel._data.bounds import read_bounds
from sensorsel._data.history import History
from sensorsel._data.suspects import usual_readings
from sensorsel._models.adjustment import Adjustment
from sensorsel._models.lagged import LaggedRegression
from sensorsel._models.stream import SeriesModel
from sensorsel._typing import Ints
from sensorsel._validation.thin import ThinSites
from sensorsel.selection._base import Selector, ran_out
from sensorsel.selection._random import RandomOff

Trainer = Callable[[Ints, np.random.Generator], LaggedRegression]


class SwitchOffSelector(Selector):
    include: Any
    _model: SeriesModel

    @property
    def off_(self) -> Ints:
        return self._model.sites[self._model.predictor.off]

    def _sequential(self) -> SeriesModel:
        return self._model

    def _included(self, history: History) -> Ints:
        """`include`, numbered among the sensors that have readings."""
        layout = history.layout
        kept = _checks.positions("include", layout.positions("include", self.include), layout.n)
        return np.flatnonzero(np.isin(history.sites, kept))

    def _finish(self, history: History, predictor: LaggedRegression) -> None:
        """Warn of what the history lacks, and adopt the predictor."""
        kept, off = predictor.kept, predictor.off
        problems = ran_out(history.lagged.rank(kept), len(kept)), history.poor_overlap(off)
        self._warn(history.table, history.statistics, *problems)
        model = SeriesModel.of(history, predictor)
        self._adjustment = Adjustment(
            read_bounds(self.bounds, history.layout),
            ThinSites.of(history, kept, self._adaptive).doubt_under(model, predictor.lags),
            usual_readings(history.statistics, kept),
        )
        self._adopt(model, history.layout, history.sites[kept])

    @abstractmethod
    def _trainer(self, history: History) -> Trainer:
        """What fits this model's predictor, with its tuned settings, for other sensors."""

    def _random_sets(self, history: Any) -> RandomOff:
        return RandomOff(self, self._same_history(history))
