"""Models that take each row alone: values = mean + basis @ gain @ (readings - their mean)."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from sensorsel._backends import array_module, beside, fetched, is_dask, kept_beside
from sensorsel._backends._readings import Readings
from sensorsel._backends.passes import Passes
from sensorsel._data.history import History
from sensorsel._data.table import Table
from sensorsel._models.bands import Bands, reported_variance
from sensorsel._models.base import Estimate, silence_patterns
from sensorsel._typing import Floats, Ints

CHANGE_VALUES = 2**23  # of the coefficients behind an error curve, at a time
STD_VALUES = 2**18  # of a std, at a time, so that its terms stay in the cache
Fitter = Callable[[Any, Ints], "StaticModel"]  # of a history and the sensors


def fit_model(fitter: Fitter, history: History, sensors: Ints) -> "StaticModel":
    """The model; for a history in chunks, a stand-in that holds one for each."""
    if not history.split_over_sites:
        return fitter(history, sensors)
    from sensorsel._models.chunked import ChunkedModel

    return ChunkedModel(history, fitter, sensors)  # type: ignore[return-value]


@dataclass(eq=False, kw_only=True)
class StaticModel(ABC):
    """But for `estimate`, readings come in the order of `sensors`, which `active` refers to."""

    per_site: ClassVar[tuple[str, ...]] = ("mean", "prior", "posterior", "basis")  # a row for each

    sensors: Ints  # in the order chosen
    mean: Floats
    prior: Floats  # each site's variance
    basis: Floats
    inflation: float = 1.0  # the held-out error variance over the model's
    bands: Bands | None = None  # without them, every complete row has the same std
    # The gain and the error variance with every sensor reporting; worked out unless given.
    full_gain: Floats = field(default_factory=lambda: np.empty(0))
    posterior: Floats = field(default_factory=lambda: np.empty(0))

    def __post_init__(self) -> None:
        if not self.posterior.size:
            everyone = np.arange(len(self.sensors))
            self.full_gain, self.posterior = self.gain(everyone), self.error_variance(everyone)

    @abstractmethod
    def gain(self, active: Ints) -> Floats:
        """(basis column, active sensor)."""

    @abstractmethod
    def error_variance(self, active: Ints) -> Floats:
        """Per site, under the history's covariance."""

    @property
    @abstractmethod
    def reading_covariance(self) -> Floats:
        """(sensor, sensor), with their noise."""

    def nested_changes(self, readings: Floats) -> tuple[Floats, int]:
        """How each of the centred, complete readings in turn changes the coefficients.

        As `core.stepwise_errors` takes them: (sensor x depth, time), and the depth.
        """
        k, width = len(self.sensors), self.basis.shape[1]
        changes, before = np.empty((k, width, len(readings))), np.zeros((width, len(readings)))
        for count in range(1, k + 1):
            coefficients = self.gain(np.arange(count)) @ readings[:, :count].T
            changes[count - 1], before = coefficients - before, coefficients
        return changes.reshape(k * width, -1), width

    def spread_over(self, sites: Ints, n: int) -> None:
        """Renumber the model's sites as `sites` among n; the others will come back as NaN."""
        for name in self.per_site if len(sites) < n else ():
            compact = getattr(self, name)
            full = np.full((n, *compact.shape[1:]), np.nan if compact.ndim == 1 else 0.0)
            full[sites] = compact
            setattr(self, name, full)
        self.sensors = sites[self.sensors]

    def in_memory(self) -> "StaticModel":
        return self

    @cached_property
    def ranks(self) -> Ints:
        """Each sensor's column among readings that are in ascending order."""
        return np.argsort(np.argsort(self.sensors))

    def estimate(self, readings: Table, return_std: bool) -> Estimate:
        ranked = readings.values[:, self.ranks]
        if is_dask(ranked):
            from sensorsel._models.chunked import lazy_estimate

            return lazy_estimate(self, ranked, return_std)
        full = self.predict(ranked)
        return full, self.std(ranked, full) if return_std else None

    def coefficients(self, readings: Floats) -> Floats:
        centred = readings - beside(readings, self.mean[self.sensors])
        coefficients = centred @ kept_beside(readings, self.full_gain).T
        for rows, active in silence_patterns(readings):
            if len(active) == 0:
                coefficients[rows] = 0
            elif len(active) < len(self.sensors):
                gain = beside(readings, self.gain(active))
                coefficients[rows] = centred[rows][:, active] @ gain.T
        return coefficients

    def predict(self, readings: Floats) -> Floats:
        dtype = readings.dtype
        coefficients = self.coefficients(readings).astype(dtype, copy=False)
        full = coefficients @ kept_beside(readings, self.basis, dtype).T
        full += kept_beside(readings, self.mean)
        full[:, self.sensors] = np.where(np.isnan(readings), full[:, self.sensors], readings)
        return full

    def std(self, readings: Floats, full: Floats | None = None) -> Floats:
        """`full` is the prediction, if that is at hand."""
        std = array_module(readings).empty((len(readings), len(self.mean)), readings.dtype)
        step = len(std)
        if (
            isinstance(std, np.ndarray)
            and std.size > 8 * STD_VALUES
            and np.isfinite(readings).all()
        ):
            step = max(1, STD_VALUES // len(self.mean))  # a silence would be worked out each time
        for rows in (slice(first, first + step) for first in range(0, len(std), max(step, 1))):
            self._write_std(readings[rows], None if full is None else full[rows], std[rows])
        return std

    def _write_std(self, readings: Floats, full: Floats | None, std: Floats) -> None:
        widening, mean = None, kept_beside(readings, self.mean)
        if self.bands is not None:
            anomalies = (self.predict(readings) if full is None else full) - mean
            centred = readings - mean[self.sensors]
            widening = self.bands.widening(centred, anomalies, self.prior)
        for rows, active in silence_patterns(readings):
            modelled: Floats | None = self.posterior
            if len(active) < len(self.sensors):
                modelled = self.error_variance(active) if len(active) else None
            moments = modelled, self.posterior, self.prior, self.inflation, self.bands
            variance = reported_variance(*moments, 1.0 if widening is None else widening[rows])
            variance[..., self.sensors[active]] = 0
            std[rows] = beside(std, np.sqrt(variance, out=variance))

    def error_curve(
        self, truth: Table, weights: Floats | None, filled: Floats | None = None
    ) -> Floats:
        """The RMSE on `truth` (time, site) with the first 0, 1, ... sensors.

        `filled` stands in for the sensors' own columns as the readings.
        """
        errors, total = self.summed_errors(truth.loaded("X").values, weights, filled)
        return np.sqrt(errors / (total or np.nan))

    def summed_errors(
        self, values: Floats, weights: Floats | None, filled: Floats | None = None
    ) -> tuple[Floats, float]:
        """The weighted sums of squares behind `error_curve`, and the total weight."""
        k, own = len(self.sensors), fetched(values, np.s_[:, self.sensors])
        readings = (own if filled is None else filled) - self.mean[self.sensors]
        if np.isnan(readings).any():
            guesses = self.coefficients(own) @ self.basis[self.sensors].T
            readings = np.where(np.isnan(readings), guesses, readings)
        weights = np.ones(len(self.mean)) if weights is None else weights
        sums, step = np.zeros(k + 2), max(64, CHANGE_VALUES // (k * self.basis.shape[1]))
        for rows in (slice(first, first + step) for first in range(0, len(values), step)):
            truth = Readings(values[rows], mean=self.mean)
            changes = self.nested_changes(readings[rows])
            found = Passes.over(values).stepwise_errors(truth, self.basis, *changes)
            # A sensor counts with its own readings, from its step on.
            found[2:, self.sensors] = np.triu(found[2:, self.sensors], 1)
            sums += found @ weights
        return sums[1:], float(sums[0])

    def site_errors(self, values: Floats, readings: Floats) -> tuple[Floats, Floats]:
        """Each site's count of `values`, and its sum of squared errors given `readings`."""
        coefficients, truth = self.coefficients(readings), Readings(values, mean=self.mean)
        changes = coefficients.T, self.basis.shape[1]
        found = Passes.over(values).stepwise_errors(truth, self.basis, *changes)
        found[2, self.sensors] = 0
        return found[0], found[2]


@dataclass(eq=False, kw_only=True)
class MismatchedModel(StaticModel):
    """A model whose gain is not the best one for the covariance that its errors follow."""

    per_site = (*StaticModel.per_site, "cross")
    cross: Floats  # of the sites with the readings
    covariance: Floats  # of the readings

    @property
    def reading_covariance(self) -> Floats:
        return self.covariance

    def error_variance(self, active: Ints) -> Floats:
        gain, among = self.gain(active), self.covariance[np.ix_(active, active)]
        variance = self.prior.copy()
        for part in (slice(first, first + 2048) for first in range(0, len(variance), 2048)):
            weights = self.basis[part] @ gain
            excess = weights @ among - 2 * self.cross[part][:, active]
            variance[part] += np.einsum("ik,ik->i", weights, excess)
        return np.maximum(variance, 0, out=variance)
