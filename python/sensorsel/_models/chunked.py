"""The static model of a history in chunks, and any static model's answers for lazy readings."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import dask
import dask.array as da
import numpy as np

from sensorsel._backends.dask._arrays import (
    aligned,
    assembled,
    client,
    constant,
    edges,
    pieces,
    task,
)
from sensorsel._data.chunked import columns
from sensorsel._data.gaps import Filling
from sensorsel._data.history import History
from sensorsel._data.statistics import ColumnStatistics
from sensorsel._data.table import Table
from sensorsel._models.bands import Bands
from sensorsel._models.base import Estimate
from sensorsel._models.static import Fitter, StaticModel
from sensorsel._typing import Floats, Ints

Calibrated = tuple[float, Bands | None]  # a model's inflation and bands

OUTPUT_VALUES = 2**23  # in a chunk of a reconstruction
HELD_VALUES = 2**23  # a model with a larger basis is not kept on the driver


class _Part(History):
    """Some sites of a chunked history, with the whole one's modes."""

    def __init__(self, values: Floats, noise: Floats, spectrum: tuple[Floats, Floats]) -> None:
        super().__init__(Table(values), ColumnStatistics.of_part(values))
        variance = self.statistics.variance + noise
        self.values, self.filling = values, Filling(self.statistics.mean, variance, noise)
        self.factor, self._spectrum = (values.T, self.mean), spectrum

    def spectrum(self, count: int) -> tuple[Floats, Floats]:
        return self._spectrum


def _part_model(block: Any, noise: Floats, first: int, shared: Any) -> StaticModel:
    """The model of a block's sites, followed by the sensors that are not among them."""
    make, sensors, history, own, spectrum = shared
    outside = (sensors < first) | (sensors >= first + len(block))
    places = np.where(outside, len(block) + np.cumsum(outside) - 1, sensors - first)
    values = np.concatenate([aligned(block), history.T[outside]]).T
    return make(_Part(values, np.r_[noise, own[outside]], spectrum), places)


def _checksums(mean: Floats, variance: Floats) -> tuple[float, float]:
    return float(np.abs(mean).sum()), float(variance.sum())


def _unchanged(model: StaticModel, count: int, *checksums: float) -> StaticModel:
    if not np.allclose(_checksums(model.mean[:count], model.prior[:count]), checksums, 1e-9, 0):
        raise ValueError(
            "the history has changed since the fit, and a model this large reads it again: fit"
            " again, and use save and load for a model that stands alone"
        )
    return model


def _finite(values: Any) -> Floats:
    if np.isinf(values := aligned(values)).any():
        raise ValueError("the readings hold infinity: use NaN for a missing reading")
    return values


def _per_site(model: StaticModel, count: int, names: tuple[str, ...]) -> list[Floats]:
    return [getattr(model, name)[:count] for name in names]


def _estimate(
    model: StaticModel, readings: Any, calibrated: Calibrated | None, places: Ints, width: int
) -> Floats:
    """Values; or, given the inflation and bands, stds."""
    readings = _finite(readings)
    values = model.predict(readings)
    if calibrated is not None:
        values = replace(model, inflation=calibrated[0], bands=calibrated[1]).std(readings, values)
    full = np.full((len(values), width), np.nan, values.dtype)
    full[:, places] = values[:, : len(places)]
    return full


def _basis(model: StaticModel, places: Ints, width: int) -> Floats:
    full = np.zeros((width, model.basis.shape[1]))
    full[places] = model.basis[: len(places)]
    return full


def _squares(model: StaticModel, block: Any, places: Ints, weights: Any, shared: Floats) -> Any:
    outside = shared[:, model.sensors >= len(places)]
    own = np.ones(len(places)) if weights is None else weights[places]
    return model.summed_errors(
        np.c_[_finite(block)[places].T, outside], np.r_[own, np.zeros(outside.shape[1])]
    )


class ChunkedModel:
    """A StaticModel for each block of sites. If they are large, each use builds them again."""

    def __init__(self, history: History, make: Fitter, sensors: Ints) -> None:
        self.sensors, self.inflation, self.prior = sensors, 1.0, history.variance
        self.bands: Bands | None = None
        self._cuts = cuts = edges(tall := history.factor[0])
        own = columns(history.values, sensors), history.imputation_variance[sensors]
        shared = constant(common := (make, sensors, *own, history.modes_in_use))
        parts = zip(
            pieces(tall, cuts), pieces(history.imputation_variance, cuts), cuts, strict=False
        )
        self._tasks, self._client = [task(_part_model, *part, shared) for part in parts], client()
        if history.n * len(sensors) <= HELD_VALUES:
            self._tasks, self._client = list(map(constant, dask.compute(*self._tasks))), None
        else:
            self._tasks = [
                task(_unchanged, model, b - a, *_checksums(history.mean[a:b], self.prior[a:b]))
                for model, (a, b) in zip(self._tasks, pairwise(cuts), strict=True)
            ]
        self._small = _part_model(own[0].T[:0], own[1][:0], 0, common)
        self.spread_over(np.arange(history.n), history.n)

    @property
    def _models(self) -> list[Any]:
        if self._client is not None and self._client is not client():
            raise RuntimeError(
                "this model is large, and lives on the cluster that fitted it, whose client is no"
                " longer in use: save it before closing that, and load it"
            )
        return self._tasks

    @property
    def posterior(self) -> Floats:
        return self._gathered("posterior")[0]

    @property
    def reading_covariance(self) -> Floats:
        return self._small.reading_covariance

    @property
    def basis(self) -> Any:
        blocks = [task(_basis, model, places, width) for model, places, width in self._outputs()]
        return assembled(blocks, np.diff(self._edges), self._small.basis.shape[1], "f8")

    def spread_over(self, sites: Ints, n: int) -> None:
        self.sensors, self._sites = sites[self.sensors], sites
        self._edges = [0, *sites[self._cuts[1:-1]].tolist(), n]

    def estimate(self, readings: Table, return_std: bool) -> Estimate:
        ranked = readings.values[:, np.argsort(np.argsort(self.sensors))]
        std = self._lazily(ranked, constant((self.inflation, self.bands))) if return_std else None
        return self._lazily(ranked, None), std

    def error_curve(self, truth: Table, weights: Floats | None) -> Floats:
        values = da.asarray(truth.values)
        shared = constant(_finite(columns(values, self.sensors)))
        parts = zip(
            self._outputs(),
            pieces(values.T, self._edges),
            pieces(weights, self._edges),
            strict=True,
        )
        sums = dask.compute(
            *(
                task(_squares, model, block, places, own, shared)
                for (model, places, _), block, own in parts
            )
        )
        errors, count = (sum(part[k] for part in sums) for k in range(2))
        return np.sqrt(errors / (count or np.nan))

    def in_memory(self) -> StaticModel:
        """One ordinary model, to store."""
        names, sensors = self._small.per_site, np.searchsorted(self._sites, self.sensors)
        gathered: dict[str, Any] = dict(zip(names, self._gathered(*names), strict=True))
        gathered |= {"inflation": self.inflation, "bands": self.bands}
        model = replace(self._small, sensors=sensors, **gathered)
        model.spread_over(self._sites, self._edges[-1])
        return model

    def _gathered(self, *names: str) -> list[Floats]:
        sized = zip(self._models, np.diff(self._cuts).tolist(), strict=True)
        parts = dask.compute(*(task(_per_site, model, size, names) for model, size in sized))
        return [np.concatenate(arrays) for arrays in zip(*parts, strict=True)]

    def _outputs(self) -> list[tuple[Any, Any, int]]:
        """Each block's model, its sites' places in its stretch of all sites, and that's width."""
        outputs = []
        for model, (a, b), (left, right) in zip(
            self._models, pairwise(self._cuts), pairwise(self._edges), strict=True
        ):
            mask = np.zeros(right - left, bool)
            mask[self._sites[a:b] - left] = True
            outputs.append((model, task(_places, constant(np.packbits(mask))), right - left))
        return outputs

    def _lazily(self, readings: Any, calibrated: Any) -> Any:
        outputs = self._outputs()
        return _tiled(
            readings,
            [
                (partial(task, _estimate, model), (calibrated, places, width), width)
                for model, places, width in outputs
            ],
        )


def _places(bits: Any) -> Ints:
    return np.flatnonzero(np.unpackbits(bits))


def _tiled(readings: Any, strips: list[tuple[Callable[..., Any], tuple[Any, ...], int]]) -> Any:
    """A lazy table with a chunk call(some rows of readings, *more) for each strip of that width."""
    step = max(1, OUTPUT_VALUES // max(width for *_, width in strips))
    cuts = [*range(0, len(readings), step), len(readings)]
    runs = list(zip(pieces(readings, cuts), np.diff(cuts).tolist(), strict=True))
    return da.block(
        [
            [
                da.from_delayed(call(rows, *more), (count, width), readings.dtype)
                for call, more, width in strips
            ]
            for rows, count in runs
        ]
    )


def lazy_estimate(model: StaticModel, readings: Any, return_std: bool) -> Estimate:
    """An ordinary model's values and stds, for ranked readings in a Dask array."""
    call, n = partial(task, _estimate, constant(model)), len(model.mean)

    def lazily(calibrated: Any) -> Any:
        return _tiled(readings, [(call, (calibrated, task(np.arange, n), n), n)])

    return lazily(None), lazily(constant((model.inflation, model.bands))) if return_std else None
