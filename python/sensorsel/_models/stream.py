"""The model of a time series, and the stream that remembers its last rows."""

from dataclasses import dataclass
from typing import Any, Protocol, Self

import numpy as np

from sensorsel._data.clock import Cursor
from sensorsel._data.history import History
from sensorsel._data.layout import Layout
from sensorsel._data.profile import Trend
from sensorsel._data.table import Table, as_rows, first_row
from sensorsel._models.base import Estimate
from sensorsel._typing import Floats, Ints


class Predictor(Protocol):
    lags: int
    kept: Ints
    off: Ints

    def predict(self, grid: Floats, places: Ints, return_std: bool) -> Estimate:
        """All sensors at `places`, from a grid of the kept ones' anomalies; NaN is missing."""


@dataclass(frozen=True)
class SeriesModel:
    """A trend, and a predictor of the anomalies from it."""

    layout: Layout
    sites: Ints  # the sensors that had readings, which the trend and predictor number 0, 1, ...
    trend: Trend
    predictor: Predictor
    next_position: int  # of the row after the history's last

    @classmethod
    def of(cls, history: History, predictor: Predictor) -> Self:
        empty_after = len(history.table.values) - history.statistics.rows[-1]
        following = int(history.times.positions[-1] + empty_after)
        return cls(history.layout, history.sites, history.lagged.trend, predictor, following)

    def estimate(self, readings: Table, return_std: bool) -> Estimate:
        return Stream(self, None)._advance(readings, return_std)


class Stream:
    """Reconstructs readings as they arrive. Get one from a fitted selector's `stream()`.

    However the rows are split between calls, the result is that of reconstructing them at once. A
    call that raises leaves the stream as it was.
    """

    def __init__(self, model: SeriesModel, start: int | None) -> None:
        self._model = model
        self._cursor = Cursor(model.next_position) if start is None else Cursor(start, placed=True)
        self._past: Floats = np.full((model.predictor.lags, len(model.predictor.kept)), np.nan)
        self._sensors = model.sites[model.predictor.kept]

    def reconstruct(self, readings: Any, *, return_std: bool = False) -> Any:
        """The next rows (time, kept sensors), as in the selector's `reconstruct`."""
        layout = self._model.layout
        table = layout.read("readings", readings, "the stream", self._sensors)
        return layout.label_estimate(table, *self._advance(table, return_std))

    def step(self, readings: Any, *, return_std: bool = False) -> Any:
        """The next row: a 1-D array, or a Series whose name may be its time stamp."""
        result = self.reconstruct(
            as_rows("readings", readings, self._model.layout.time_dim), return_std=return_std
        )
        return tuple(map(first_row, result)) if return_std else first_row(result)

    def _advance(self, table: Table, return_std: bool) -> Estimate:
        model, readings, lags = self._model, table.values, self._model.predictor.lags
        times, cursor = self._cursor.follow(
            model.layout.clock,
            table.index,
            len(readings),
            lagged=lags > 0,
            period=len(model.trend.profile),
        )
        grid = anomalies = model.trend.remove(readings, times.positions, model.predictor.kept)
        places = times.slots(lags)
        if lags:
            grid = np.full((places[-1] + 1, readings.shape[1]), np.nan)
            grid[:lags], grid[places] = self._past, anomalies
        estimate, spread = model.predictor.predict(grid, places, return_std)

        def everywhere(values: Floats) -> Floats:
            if len(model.sites) == model.layout.n:
                return values.astype(readings.dtype, copy=False)
            full = np.full((len(readings), model.layout.n), np.nan, readings.dtype)
            full[:, model.sites] = values
            return full

        full = everywhere(model.trend.restore(estimate, times.positions))
        full[:, self._sensors] = np.where(np.isnan(readings), full[:, self._sensors], readings)
        self._past, self._cursor = grid[len(grid) - lags :].copy(), cursor
        return full, None if spread is None else everywhere(spread * model.trend.scale)
