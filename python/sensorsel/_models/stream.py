"""Reconstruction that remembers the last rows, for a model with lags."""

import warnings
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from sensorsel._data.clock import Clock, is_timed
from sensorsel._data.lagged import Trend, slots
from sensorsel._data.layout import Layout
from sensorsel._data.table import Table, as_rows, first_row
from sensorsel._typing import Floats, Ints


class Predictor(Protocol):
    lags: int
    kept: Ints

    def estimate(
        self, grid: Floats, places: Ints, return_std: bool
    ) -> tuple[Floats, Floats | None]:
        """All sensors at `places`, from a detrended grid of the kept ones; NaN is missing."""


@dataclass(frozen=True)
class SeriesModel:
    """Everything that a stream needs of a fit."""

    layout: Layout
    sites: Ints  # the sensors that had readings, which the trend and predictor number 0, 1, ...
    trend: Trend
    clock: Clock | None
    predictor: Predictor
    next_position: int
    first_label: int | None  # of the history's rows, if they are numbered


class Stream:
    """Reconstructs readings as they arrive. Get one from a fitted selector's `stream()`.

    However the rows are split between calls, the result is that of reconstructing them at once. A
    call that raises leaves the stream as it was.
    """

    def __init__(self, model: SeriesModel, start: int | None) -> None:
        self._model, self._placed = model, start is not None
        self._position = model.next_position if start is None else start
        self._past: Floats = np.full((model.predictor.lags, len(model.predictor.kept)), np.nan)
        self._tick: int | None = None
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

    def _positions(self, index: Any, count: int) -> Ints:
        """Each row's steps since the history's first, which give its phase."""
        model, following = self._model, self._position + np.arange(count)
        period = len(model.trend.profile)
        if period == 1 or index is None or (self._placed and not is_timed(index)):
            return following
        if model.clock is not None:
            if is_timed(index):
                return model.clock.positions(index)
            if index.tolist() != [None]:  # a Series with no name just follows
                raise ValueError(
                    f"the history had time stamps, but these rows are labelled by {index.dtype}:"
                    " convert them with pd.to_datetime, or use stream(start=...)"
                )
        if model.first_label is None or index.dtype.kind not in "iu":
            return following
        positions = index.to_numpy(np.intp) - model.first_label
        if positions[0] == 0 and following[0] % period:
            warnings.warn(
                "the rows are numbered from the history's first, and take its phase: if they"
                " follow it instead, number them on, or pass an array",
                stacklevel=5,
            )
        return positions

    def _advance(self, table: Table, return_std: bool) -> tuple[Floats, Floats | None]:
        model, readings = self._model, table.values
        lags, tick = model.predictor.lags, None
        positions = self._positions(table.index, len(readings))
        grid = anomalies = model.trend.remove(readings, positions, model.predictor.kept)
        places = np.arange(lags, lags + len(readings))
        if lags:
            if model.clock is not None and is_timed(table.index):
                advances, tick = model.clock.advances(table.index, self._tick)
                places = lags + slots(advances, lags)
            grid = np.full((places[-1] + 1, readings.shape[1]), np.nan)
            grid[:lags], grid[places] = self._past, anomalies
        estimate, spread = model.predictor.estimate(grid, places, return_std)

        def everywhere(values: Floats) -> Floats:
            if len(model.sites) == model.layout.n:
                return values.astype(readings.dtype, copy=False)
            full = np.full((len(readings), model.layout.n), np.nan, readings.dtype)
            full[:, model.sites] = values
            return full

        full = everywhere(model.trend.restore(estimate, positions))
        full[:, self._sensors] = np.where(np.isnan(readings), full[:, self._sensors], readings)
        self._past, self._tick = grid[len(grid) - lags :].copy(), tick
        self._position = int(positions[-1]) + 1
        return full, None if spread is None else everywhere(spread * model.trend.scale)
