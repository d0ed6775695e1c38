"""The fit that the forward selectors share: rehearse, tune, choose, calibrate."""

import warnings
from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any, Generic, TypeVar

import numpy as np

from sensorsel import _checks
from sensorsel._backends import is_dask, kernels_on, to_host
from sensorsel._backends.cpu import one_blas_thread
from sensorsel._criteria.constraints import Placement
from sensorsel._data.gaps import poor_overlap
from sensorsel._data.history import History
from sensorsel._data.layout import Layout
from sensorsel._data.statistics import Survey
from sensorsel._data.table import Table, read_table
from sensorsel._extras import optional
from sensorsel._memory import available_bytes, require_memory
from sensorsel._models.static import LinearModel
from sensorsel._typing import Floats, Ints
from sensorsel._validation.calibrate import Calibration
from sensorsel._validation.forward import Holdout, fetched
from sensorsel.ops._request import Request
from sensorsel.selection._base import Curves, Selector, ran_out, rmse

Setting = TypeVar("Setting")


class ForwardSelector(Selector, Generic[Setting]):
    """A greedy that adds sensors, with one tuned setting."""

    n_sensors: int
    include: Any
    exclude: Any
    costs: Any
    budget: float | None
    device = "cpu"
    _backends: tuple[str, ...] = ("cuda", "dask")
    _needs_coords = False  # for more than min_distance

    @abstractmethod
    def _settings(self, history: History, n_sensors: int) -> list[Setting]:
        """The settings to try; of equally good ones the first is taken."""

    @abstractmethod
    def _build(
        self, history: History, request: Request | Ints, weights: Floats | None, setting: Setting
    ) -> LinearModel:
        """Choose the sensors, unless they are given, and fit their reconstruction."""

    def _try(
        self, history: History, request: Request, weights: Floats | None, setting: Setting
    ) -> LinearModel:
        """`_build` for the rehearsal, where a subclass may take a quicker way."""
        return self._build(history, request, weights, setting)

    def _shortfall(self, history: History, model: LinearModel) -> str | None:
        return ran_out(history.rank(model.sensors), len(model.sensors))

    def _request(self, layout: Layout, survey: Survey) -> tuple[Request, Placement]:
        request = Request.checked(
            layout.n,
            self.n_sensors,
            layout.positions("include", self.include),
            layout.positions("exclude", self.exclude),
            _site_values("costs", self.costs, layout, survey),
            self.budget,
            survey.empty,
        )
        placement = Placement.of(self, layout, survey.empty, self._needs_coords)
        return placement.imposed(request, survey.empty).restricted(survey.sites), placement

    def _history(self, name: str, X: Any) -> Table:
        """It is lazy only if it is to be split over its sites."""
        table = read_table(name, X, backends=self._backends)
        values: Any = table.values
        n_times, n = values.shape
        if is_dask(values) and n_times > n:
            require_memory(values.size, f"{name}, with more rows than sites,", "use fewer rows")
            return table.loaded(name)
        too_large = isinstance(X, np.memmap) and values.nbytes > available_bytes() / 2
        if too_large and n_times <= n and "dask" in self._backends and self.device == "cpu":
            optional("dask.array", "dask", "a memory-mapped history that is larger than memory")
            from sensorsel._backends.dask._arrays import from_mapped

            return replace(table, values=from_mapped(values.T).T)
        return table

    def _completed(self, table: Table, survey: Survey) -> History:
        if is_dask(table.values):
            from sensorsel._models.chunked import ChunkedHistory

            if self.device != "cpu":
                raise ValueError(f"device={self.device!r} does not go with a Dask array")
            return ChunkedHistory.completed(table.values, survey)
        return History.completed(table.values, survey, kernels_on(self.device, table.gpu))

    def _fit(self, table: Table, weights: Any = None) -> Setting:
        layout, survey = Layout.of(table), Survey.of(table)
        request, placement = self._request(layout, survey)
        weights = _site_values("weights", weights, layout, survey)
        if weights is not None:
            if not weights.any():
                raise ValueError("weights is zero at every site that has readings")
            weights /= weights.max()
        usable_weights = None if weights is None else weights[survey.sites]

        history = self._completed(table, survey)
        with one_blas_thread():
            setting, calibration, curve = self._rehearse(
                Holdout.of(table.values, survey, history, request, usable_weights)
            )
            build = partial(self._build, history, weights=usable_weights, setting=setting)
            model = placement.fitted(request, build)
            if problem := self._shortfall(history, model):
                warnings.warn(problem, stacklevel=3)
        del history, build
        model.inflation = calibration.inflation(model.posterior, model.prior)
        model.spread_over(survey.sites, layout.n)
        gaps = survey.count.min() < len(survey.rows)
        if gaps and (problem := _poor_overlap(table, survey, model.sensors)):
            warnings.warn(problem, stacklevel=3)
        self._setting, self._curve = setting, curve
        self._adopt(model, layout, weights)
        return setting

    def _adopt(self, model: LinearModel, layout: Layout, weights: Floats | None) -> None:
        self._model = model
        self._remember(layout, model.sensors.copy(), weights)
        self._ranked_columns = np.searchsorted(self.sensors_, self.ranking_)

    def _refitter(self, history: Any) -> Callable[[np.random.Generator], Selector]:
        table = self._history("history", history)
        survey = Survey.of(table)
        request = self._request(self._layout, survey)[0]
        rows = self._completed(table, survey)
        allowed = np.delete(np.arange(rows.n), np.r_[request.include, request.exclude])

        def at_random(rng: np.random.Generator) -> Selector:
            drawn = rng.choice(allowed, len(self.sensors_) - len(request.include), replace=False)
            with one_blas_thread():
                model = self._build(rows, np.r_[request.include, drawn], None, self._setting)
            model.spread_over(survey.sites, self._layout.n)
            other = self.__class__.__new__(self.__class__)  # a copy would gather a chunked model
            other.__dict__.update(vars(self))
            other._adopt(model, self._layout, self._weights)
            return other

        return at_random

    def _curves(
        self, history: Any, later: Table, n_random: int, rng: np.random.Generator
    ) -> Curves:
        at_random = self._refitter(history)
        models: Iterator[Any] = chain([self], (at_random(rng) for _ in range(n_random)))
        with one_blas_thread():
            errors = np.array([m._curve_on(later)[1:] for m in models])
        return Curves(np.arange(1, len(self.sensors_) + 1), errors[0], errors[1:], False)

    def _rehearse(self, trial: Holdout) -> tuple[Setting, Calibration, Floats]:
        """The best setting, its std's calibration, and its held-out error against k."""
        # Differences at the level of rounding must not decide.
        margin = 1e-9 * np.sqrt(trial.history.variance.mean())
        best = None
        for setting in self._settings(trial.history, trial.request.n_sensors):
            model = self._try(trial.history, trial.request, trial.weights, setting)
            # Tune for sensors that report: past outages should not buy redundancy unasked.
            filled = trial.filled[:, model.sensors].astype(np.float64)
            error = rmse(trial.later - model.predict(filled), trial.weights)
            if best is None or error < best[0] * (1 - 1e-5) - margin:
                best = error, setting, model
        assert best is not None
        _, setting, model = best
        readings = trial.later[:, model.sensors]
        residuals, std = trial.later - model.predict(readings), model.std(readings)
        curve = model.error_curve(trial.later, trial.weights, trial.filled[:, model.sensors])
        return setting, Calibration.of(residuals, std, model.posterior, model.prior), curve

    def _estimate(self, readings: Table, return_std: bool) -> tuple[Floats, Floats | None]:
        ranked = readings.values[:, self._ranked_columns]
        if is_dask(ranked) and isinstance(self._model, LinearModel):
            from sensorsel._models.chunked import lazy_estimate

            lazily = partial(lazy_estimate, self._model, ranked)
            return lazily(False), lazily(True) if return_std else None
        return self._model.predict(ranked), self._model.std(ranked) if return_std else None

    def error_curve(self, X: Any = None) -> Floats:
        """The RMSE against the number of sensors, from this one fit.

        Parameters
        ----------
        X : array, DataFrame or DataArray of shape (time, all sensors), optional
            Rows to test on. Without them, the curve comes from the fit's rehearsal: sensors chosen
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

    def _curve_on(self, table: Table) -> Floats:
        table = table.loaded("X") if isinstance(self._model, LinearModel) else table
        return self._model.error_curve(table.values, self._weights)

    def __getstate__(self) -> dict[str, Any]:
        """A model that would read a Dask array again is stored whole."""
        state = dict(super().__getstate__())
        if hasattr(state.get("_model"), "in_memory"):
            state["_model"] = model = state["_model"].in_memory()
            state |= {"modes_": model.basis} if "modes_" in state else {}
        return state


def _poor_overlap(table: Table, survey: Survey, sensors: Ints) -> str | None:
    if not is_dask(table.values):
        return poor_overlap(table.values, survey.rows, sensors)
    judged = np.flatnonzero(survey.count >= 20)  # the gappiest stand in for all
    sites = np.union1d(sensors, survey.sites[judged[np.argsort(survey.count[judged])[:2000]]])
    values = fetched(table.values, survey.rows, sites)
    return poor_overlap(values, np.arange(len(values)), np.searchsorted(sites, sensors), sites)


def _site_values(name: str, value: Any, layout: Layout, survey: Survey) -> Floats | None:
    """One number per site. What a site with no readings is given, NaN too, is ignored."""
    if value is None:
        return None
    values = _checks.floats(name, layout.per_sensor(name, to_host(value)))
    if values.shape in ((), (layout.n,)):
        values = np.broadcast_to(values, layout.n).copy()
        values[survey.empty] = 0
    return _checks.per_sensor(name, values, layout.n).copy()
