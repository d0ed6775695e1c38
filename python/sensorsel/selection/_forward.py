"""The fit of the selectors that add sensors: tune, choose, fit the model, calibrate."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any, Generic, Self, TypeVar

import numpy as np

from sensorsel import _checks
from sensorsel._backends import to_dask
from sensorsel._backends.cpu import one_blas_thread
from sensorsel._criteria.base import Criterion
from sensorsel._criteria.groups import GroupConstraints
from sensorsel._data.bounds import read_bounds
from sensorsel._data.groups import steps
from sensorsel._data.history import History, read_history
from sensorsel._data.layout import Layout
from sensorsel._data.scales import in_scales, scaled_weights, squared_scales
from sensorsel._data.sketch import Rank
from sensorsel._data.suspects import retired, usual_readings
from sensorsel._data.table import Table
from sensorsel._models.adjustment import Adjustment
from sensorsel._models.static import Fitter, StaticModel, fit_model
from sensorsel._typing import Floats, Ints
from sensorsel._validation.forward import Trials, tune_forward
from sensorsel._validation.sample import checked_rank, reduced
from sensorsel._validation.search import Trial
from sensorsel._validation.thin import ThinSites
from sensorsel.selection._base import Selector, ran_out
from sensorsel.selection._outages import outage_table
from sensorsel.selection._random import RandomKept, RandomSets

Setting = TypeVar("Setting")


class ForwardSelector(Selector, Generic[Setting]):
    """A subclass says which settings to try, and which criterion and model each one means."""

    coords: Any
    min_distance: float | None
    _model: StaticModel
    _lazy = False  # whether it was fitted on a wide Dask array, and so gives lazy fields
    _histories: list[History] | None = None  # if set, each fit leaves its own here
    _backends: tuple[str, ...] = ("cuda", "dask")

    @abstractmethod
    def _settings(self, history: History, n_sensors: int) -> list[Setting]:
        """The settings to try; of equally good ones the first is taken."""

    @abstractmethod
    def _criterion(self, setting: Setting, weights: Floats | None) -> Criterion: ...

    @abstractmethod
    def _fitter(self, setting: Setting) -> Fitter: ...

    def _search(self, trials: Trials[Setting]) -> tuple[Setting, Trial]:
        return trials.best(self._settings(trials.training, trials.request.n_sensors))

    def _history(self, name: str, X: Any) -> History:
        if isinstance(X, History):
            return X
        progress = _checks.flag("progress", getattr(self, "progress", False))
        return read_history(
            name,
            X,
            self._backends,
            self.device,
            in_passes=not self._exact,
            sort=True,
            progress=progress,
        )

    def _read(self, name: str, data: Any, *, kept: bool = False) -> Table:
        table = super()._read(name, data, kept=kept)
        if not self._lazy:
            return table
        table = table.on_host()
        return replace(table, values=self._as_fitted(table.values)) if kept else table

    def _as_fitted(self, values: Any) -> Any:
        return to_dask(values) if self._lazy else values

    @property
    def _exact(self) -> bool:
        """Whether it sees the whole covariance, as a selector with no `rank` does."""
        return getattr(self, "rank", None) is None

    def _rank(self, n_sensors: int) -> Rank | None:
        return checked_rank(getattr(self, "rank", None), n_sensors)

    def _shortfall(self, history: History, model: StaticModel) -> str | None:
        """A warning if the history holds less than was asked of it."""
        return ran_out(history.rank(model.sensors), len(model.sensors))

    def _fit(self, history: History, weights: Any = None, scale: Any = None) -> None:
        layout, empty = history.layout, history.statistics.empty
        constraints = self._constraints(layout, history)
        scales = squared_scales(scale, layout, history.statistics)
        layout = history.layout = replace(layout, groups=constraints.labels, scales=scales)
        lazy, as_given = history.wants_lazy_fields, (history.table, history.statistics)
        if weights is not None:
            weights = layout.numbers("weights", weights, empty)
            if not weights.any():
                raise ValueError("weights is zero at every site that has readings")
        weights = scaled_weights(weights, scales)
        usable_weights = None if weights is None else weights[history.sites]

        bounds = read_bounds(self.bounds, layout)
        with one_blas_thread():
            rank = self._rank(constraints.n_columns)
            history = reduced(history, constraints.request, usable_weights, rank)
            parts = self._search, self._criterion, self._fitter, self._adaptive
            setting, calibration, curve = tune_forward(
                history, constraints.request, usable_weights, *parts
            )
            sensors = constraints.select(self._criterion(setting, usable_weights), history)
            model = fit_model(self._fitter(setting), history, sensors)
            problems = self._shortfall(history, model), history.poor_overlap(sensors)
        self._warn(*as_given, *problems)
        sites, thin = history.sites, ThinSites.of(history, sensors, self._adaptive)
        units, usual = history.scales, usual_readings(history.statistics, sensors)
        if self._histories is not None:
            self._histories[:] = [history]
        del history  # with its filled copy, before the model grows
        moments = model.reading_covariance, model.prior / units, model.posterior / units
        model.inflation, model.bands = calibration.final(*moments)
        model.spread_over(sites, layout.n)
        self._adjustment = Adjustment(bounds, thin.doubt_under(model), usual)
        self._adopt(model, layout, model.sensors.copy(), weights)
        self._setting, self._curve = setting, curve
        if lazy or self._lazy:
            self._lazy = lazy

    def _constraints(self, layout: Layout, history: History) -> GroupConstraints:
        empty = np.delete(np.arange(layout.n), history.sites)  # a loaded part's table has none
        return GroupConstraints.of(self, layout, empty).without(retired(history.statistics))

    def _fit_keeping(self, X: Any) -> Any:
        """It goes through `fit`, which a user's subclass may extend."""
        histories = self._histories = list[History]()
        try:
            self.fit(X)
        finally:
            del self._histories
        return histories[0] if histories else X

    def _random_sets(self, history: Any) -> RandomSets:
        return RandomKept(self, self._same_history(history))

    @property
    def _steps(self) -> Ints:
        """How many columns the first 0, 1, ... sensors, or groups, have."""
        return steps(self._layout.groups, self._ranked)

    def _curve_on(self, table: Table) -> Floats:
        unit = in_scales(table.values, self._weights, self._layout.scales)
        return unit * self._model.error_curve(table, self._weights)[self._steps]

    def error_curve(self, X: Any = None) -> Floats:
        """The RMSE against the number of sensors, from this one fit.

        Parameters
        ----------
        X : array, DataFrame or DataArray of shape (time, all sensors), optional
            Rows to test on. Without them, the curve comes from the validation split: sensors chosen
            on the first four fifths of the history, and tested on the rest.

        Returns
        -------
        rmse : ndarray
            ``rmse[k]`` is the error with the first k sensors of the ranking, counted as in `score`;
            ``rmse[0]`` is that of the mean alone.
        """
        self._require_fitted()
        if X is None:
            return self._curve.copy()
        with one_blas_thread():
            curve = self._curve_on(self._read("X", X))
        if np.isnan(curve[0]):
            raise ValueError("X has no readings to score against")
        return curve

    def outages(self, history: Any) -> Any:
        """What losing each kept sensor for good would cost, and its best stand-in.

        The errors are those that the covariance of `history` (time, all sensors) implies for rows
        taken alone, counted as in `score`. A stand-in keeps every constraint, and the tuned
        settings stay.

        Returns
        -------
        DataFrame, a row for each kept sensor or group, in the order chosen
            `rmse_without` it; the `increase` that this is; the `stand_in`, None if the constraints
            allow none; and the `rmse_with_stand_in`.
        """
        self._require_fitted()
        return outage_table(self._as_chosen(), history)

    def _outage_nugget(self) -> float | None:
        """That of the model, if it is the history's conditional mean."""
        return None

    def _as_chosen(self) -> Self:
        """This fit, taking each row alone, and with the number of sensors that it came to."""
        return self

    def __getstate__(self) -> dict[str, Any]:
        """A model that would read a Dask array again is pickled whole."""
        state = dict(super().__getstate__())
        state.pop("_lazy", None)
        return state | {"_model": self._model.in_memory()} if "_model" in state else state
