"""Reconstruction that is linear in the readings: values = mean + basis @ gain @ readings."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from sensorsel._typing import Floats, Ints


def silence_patterns(readings: Floats) -> Iterator[tuple[Ints | slice, Ints]]:
    """Groups of rows, each with the columns that hold a reading in all of them."""
    silent = np.isnan(readings)
    if not silent.any():
        yield slice(None), np.arange(readings.shape[1])
        return
    packed = np.ascontiguousarray(np.packbits(silent, axis=1))
    _, group, sizes = np.unique(
        packed.view(f"V{packed.shape[1]}").ravel(), return_inverse=True, return_counts=True
    )
    for rows in np.split(np.argsort(group, kind="stable"), np.cumsum(sizes)[:-1]):
        yield rows, np.flatnonzero(~silent[rows[0]])


def calibrated(
    modelled: Floats | None, posterior: Floats, prior: Floats, inflation: float
) -> Floats:
    """The error variance to report, given the model's own; None stands for no readings at all.

    `posterior` is the model's with every sensor reporting. Silence never narrows the result, and
    widens it beyond the prior only where the model itself does, as least squares can.
    """
    least = inflation * posterior
    most = np.maximum(prior, least)
    if modelled is None:
        return most
    return np.clip(inflation * modelled, least, np.maximum(most, modelled))


class LinearModel(ABC):
    """Readings come in the order of `sensors`; `active` are positions in that order."""

    # The attributes with one row per site.
    _per_site: tuple[str, ...] = ("mean", "prior", "posterior", "basis")

    def __init__(self, mean: Floats, prior: Floats, sensors: Ints, basis: Floats) -> None:
        self.mean, self.prior, self.sensors, self.basis = mean, prior, sensors, basis
        self.inflation = 1.0  # held-out error variance over the model's
        everyone = np.arange(len(sensors))
        self.full_gain = self.gain(everyone)
        self.posterior = self.error_variance(everyone)

    @abstractmethod
    def gain(self, active: Ints) -> Floats:
        """(basis column, active sensor)."""

    @abstractmethod
    def error_variance(self, active: Ints) -> Floats:
        """Per site, under the history's covariance."""

    def nested_residuals(self, values: Floats, readings: Floats) -> Iterator[Floats]:
        """What is left of centred `values` given the first 1, 2, ... centred, complete readings."""
        for k in range(1, len(self.sensors) + 1):
            yield values - (readings[:, :k] @ self.gain(np.arange(k)).T) @ self.basis.T

    def spread_over(self, sites: Ints, n: int) -> None:
        """Renumber the model's sites as `sites` among n; the others will come back as NaN."""
        for name in self._per_site if len(sites) < n else ():
            compact = getattr(self, name)
            full = np.full((n, *compact.shape[1:]), np.nan if compact.ndim == 1 else 0.0)
            full[sites] = compact
            setattr(self, name, full)
        self.sensors = sites[self.sensors]

    def coefficients(self, readings: Floats) -> Floats:
        centred = readings - self.mean[self.sensors]
        coefficients = centred @ self.full_gain.T
        for rows, active in silence_patterns(readings):
            if len(active) == 0:
                coefficients[rows] = 0
            elif len(active) < len(self.sensors):
                coefficients[rows] = centred[rows][:, active] @ self.gain(active).T
        return coefficients

    def predict(self, readings: Floats) -> Floats:
        dtype = readings.dtype
        coefficients = self.coefficients(readings).astype(dtype, copy=False)
        full = coefficients @ self.basis.astype(dtype, copy=False).T
        full += self.mean
        full[:, self.sensors] = np.where(np.isnan(readings), full[:, self.sensors], readings)
        return full

    def std(self, readings: Floats, inflation: float | None = None) -> Floats:
        inflation = self.inflation if inflation is None else inflation
        std = np.empty((len(readings), len(self.mean)), readings.dtype)
        for rows, active in silence_patterns(readings):
            modelled: Floats | None = self.posterior
            if len(active) < len(self.sensors):
                modelled = self.error_variance(active) if len(active) else None
            variance = calibrated(modelled, self.posterior, self.prior, inflation)
            variance[self.sensors[active]] = 0
            std[rows] = np.sqrt(variance)
        return std

    def error_curve(
        self, values: Floats, weights: Floats | None, filled: Floats | None = None
    ) -> Floats:
        """The RMSE on `values` (time, site) with the first 0, 1, ... sensors.

        `filled` stands in for the sensors' own columns as the readings.
        """
        errors, total = self.summed_errors(values, weights, filled)
        return np.sqrt(errors / (total or np.nan))

    def summed_errors(
        self, values: Floats, weights: Floats | None, filled: Floats | None = None
    ) -> tuple[Floats, float]:
        """The weighted sums of squares behind `error_curve`, and the total weight."""
        centred = np.ascontiguousarray(values - self.mean)
        known = ~np.isnan(centred)
        readings = centred[:, self.sensors] if filled is None else filled - self.mean[self.sensors]
        if np.isnan(readings).any():
            guesses = self.coefficients(values[:, self.sensors]) @ self.basis[self.sensors].T
            readings = np.where(np.isnan(readings), guesses, readings)
        weights = np.ones(len(self.mean)) if weights is None else weights.copy()
        total = known.sum(axis=0) @ weights
        complete = known.all()
        centred[~known] = 0

        def squares(residuals: Floats) -> float:
            counted = residuals if complete else residuals * known
            return float(np.einsum("ti,ti->i", counted, counted) @ weights)

        errors = [squares(centred)]
        for sensor, residuals in zip(
            self.sensors, self.nested_residuals(centred, readings), strict=True
        ):
            weights[sensor] = 0  # it counts with its own readings from here on
            errors.append(squares(residuals))
        return np.array(errors), total
