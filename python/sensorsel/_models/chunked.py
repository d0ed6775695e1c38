"""A history in a Dask array, and its model. Only a few numbers per site come to the driver."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any, Self

import dask
import dask.array as da
import numpy as np

from sensorsel._backends import dask as dask_kernels
from sensorsel._backends.dask._arrays import (
    aligned,
    assembled,
    client,
    constant,
    edges,
    held,
    pieces,
    task,
    whole_rows,
)
from sensorsel._data.gaps import GapModel
from sensorsel._data.history import History, Maker
from sensorsel._data.statistics import Survey
from sensorsel._models.static import LinearModel
from sensorsel._typing import Floats, Ints

OUTPUT_VALUES = 2**23  # in a chunk of a reconstruction
HELD_VALUES = 2**23  # a model with a larger basis is not kept on the driver


def _usable(block: Any, rows: Any, count: Floats) -> Floats:
    """A block (site, time) without its empty sites and rows."""
    return aligned(block)[np.ix_(count > 0, rows)]


def _filled(block: Any, gaps: GapModel, *moments: Floats) -> tuple[Floats, Floats]:
    values = aligned(block).T.copy()
    return values.T, gaps.fill(values, *moments)


def _take(block: Any, sites: Ints) -> Floats:
    return aligned(block[sites])


def columns(values: Any, sites: Ints) -> Floats:
    """Those columns of a lazy table (time, site), fetched."""
    cuts = edges(tall := whole_rows(values.T))
    order, blocks = np.argsort(sites, kind="stable"), pieces(tall, cuts)
    groups = np.split(sites[order], np.searchsorted(sites[order], cuts[1:-1]))
    wanted = (
        task(_take, block, constant(group - first))
        for block, first, group in zip(blocks, cuts, groups, strict=False)
        if len(group)
    )
    return np.concatenate(dask.compute(*wanted))[np.argsort(order)].T


class ChunkedHistory(History):
    @classmethod
    def completed(cls, values: Any, survey: Survey, kernels: Any = dask_kernels) -> Self:
        tall, n_times = whole_rows(values.T), len(survey.rows)
        moments: Any = survey.mean, survey.variance
        if tall.shape != (len(survey.sites), n_times):
            cuts, has_readings = edges(tall), np.isin(np.arange(len(tall)), survey.sites)
            sizes, rows = np.diff(np.searchsorted(survey.sites, cuts)), constant(survey.rows)
            pairs = zip(pieces(tall, cuts), pieces(has_readings, cuts), sizes, strict=True)
            blocks = [task(_usable, block, rows, mask) for block, mask, size in pairs if size]
            tall = assembled(blocks, sizes[sizes > 0], n_times, tall.dtype)
        lacking = np.broadcast_to(0.0, len(tall))
        if survey.count.min() == n_times:
            tall = held(tall, costly=len(tall) < values.shape[1] and client() is not None)
        else:
            cuts, known = edges(tall), (survey.count, survey.mean, survey.variance)
            gaps = constant(GapModel.of(partial(columns, tall.T), n_times, *known))
            parts = zip(pieces(tall, cuts), *(pieces(x, cuts) for x in known), strict=True)
            results = [task(_filled, block, gaps, *rest) for block, *rest in parts]
            lacking = np.concatenate(dask.compute(*(result[1] for result in results)))
            tall = assembled([result[0] for result in results], np.diff(cuts), n_times, tall.dtype)
            tall = held(tall, costly=True)
            moments = kernels.moments(tall)[1:3]
        history = cls(tall.T, survey.sites, lacking, moments, kernels)
        history.factor = tall, history.mean
        return history

    def columns(self, sites: Ints) -> Floats:
        return columns(self.values, sites)

    def rows(self, sites: Ints) -> Floats:
        return self.columns(sites).T - self.mean[sites, None]

    def model(self, make: Maker, sensors: Ints) -> Any:
        return ChunkedModel(self, make, sensors)


class _Part(History):
    """Some sites of a chunked history, with the whole one's modes."""

    def __init__(self, values: Floats, lacking: Floats, spectrum: tuple[Floats, Floats]) -> None:
        super().__init__(values, np.arange(values.shape[1]), lacking)
        self.factor, self._spectrum = (values.T, self.mean), spectrum

    def spectrum(self, count: int) -> tuple[Floats, Floats]:
        return self._spectrum


def _part_model(block: Any, lacking: Floats, first: int, shared: Any) -> LinearModel:
    """The model of a block's sites, followed by the sensors that are not among them."""
    make, sensors, history, own, spectrum = shared
    outside = (sensors < first) | (sensors >= first + len(block))
    places = np.where(outside, len(block) + np.cumsum(outside) - 1, sensors - first)
    values = np.concatenate([aligned(block), history.T[outside]]).T
    return make(_Part(values, np.r_[lacking, own[outside]], spectrum), places)


def _checksums(mean: Floats, variance: Floats) -> tuple[float, float]:
    return float(np.abs(mean).sum()), float(variance.sum())


def _unchanged(model: LinearModel, count: int, *checksums: float) -> LinearModel:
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


def _per_site(model: LinearModel, count: int, names: tuple[str, ...]) -> list[Floats]:
    return [getattr(model, name)[:count] for name in names]


def _estimate(
    model: LinearModel, readings: Any, inflation: float | None, places: Ints, width: int
) -> Floats:
    """Values; or, given the std's inflation, stds."""
    readings = _finite(readings)
    values = model.predict(readings) if inflation is None else model.std(readings, inflation)
    full = np.full((len(values), width), np.nan, values.dtype)
    full[:, places] = values[:, : len(places)]
    return full


def _basis(model: LinearModel, places: Ints, width: int) -> Floats:
    full = np.zeros((width, model.basis.shape[1]))
    full[places] = model.basis[: len(places)]
    return full


def _squares(model: LinearModel, block: Any, places: Ints, weights: Any, shared: Floats) -> Any:
    outside = shared[:, model.sensors >= len(places)]
    own = np.ones(len(places)) if weights is None else weights[places]
    return model.summed_errors(
        np.c_[_finite(block)[places].T, outside], np.r_[own, np.zeros(outside.shape[1])]
    )


class ChunkedModel:
    """A LinearModel for each block of sites. If they are large, each use builds them again."""

    def __init__(self, history: ChunkedHistory, make: Maker, sensors: Ints) -> None:
        self.sensors, self.inflation, self.prior = sensors, 1.0, history.variance
        self._cuts = cuts = edges(tall := history.factor[0])
        own = history.columns(sensors), history.lacking[sensors]
        shared = constant(common := (make, sensors, *own, history.modes_in_use))
        parts = zip(pieces(tall, cuts), pieces(history.lacking, cuts), cuts, strict=False)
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
    def basis(self) -> Any:
        blocks = [task(_basis, model, places, width) for model, places, width in self._outputs()]
        return assembled(blocks, np.diff(self._edges), self._small.basis.shape[1], "f8")

    def spread_over(self, sites: Ints, n: int) -> None:
        self.sensors, self._sites = sites[self.sensors], sites
        self._edges = [0, *sites[self._cuts[1:-1]].tolist(), n]

    def predict(self, readings: Any) -> Any:
        return self._lazily(readings, None)

    def std(self, readings: Any) -> Any:
        return self._lazily(readings, self.inflation)

    def error_curve(self, values: Any, weights: Floats | None) -> Floats:
        values = da.asarray(values)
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

    def in_memory(self) -> LinearModel:
        """One ordinary model, to store."""
        model, names = self._small.__class__.__new__(self._small.__class__), self._small._per_site
        model.__dict__.update(
            vars(self._small), **dict(zip(names, self._gathered(*names), strict=True))
        )
        model.sensors, model.inflation = np.searchsorted(self._sites, self.sensors), self.inflation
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

    def _lazily(self, readings: Any, inflation: float | None) -> Any:
        outputs = self._outputs()
        return _tiled(
            readings,
            [
                (partial(task, _estimate, model), (inflation, places, width), width)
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


def lazy_estimate(model: LinearModel, readings: Any, with_std: bool) -> Any:
    """An ordinary model's values or stds, for readings in a Dask array."""
    call, n = partial(task, _estimate, constant(model)), len(model.mean)
    return _tiled(
        readings, [(call, (model.inflation if with_std else None, task(np.arange, n), n), n)]
    )
