"""A history as the kernels want it: complete, with its moments and a factor of its covariance."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, Self

import numpy as np
import scipy.linalg

from sensorsel._backends.cpu import core
from sensorsel._data.gaps import fill_gaps
from sensorsel._data.statistics import Survey
from sensorsel._typing import Floats, Ints


class History:
    """Rows (time, site) with no gaps. They are centred as they are read, and never changed."""

    def __init__(
        self,
        values: Floats,
        sites: Ints,
        lacking: Floats,
        moments: tuple[Floats, Floats] | None = None,
        kernels: Any = core,
    ) -> None:
        self.values, self.kernels = values, kernels
        self.sites = sites  # the columns' positions among all sensors
        self.n_times, self.n = values.shape
        self.lacking = lacking  # variance that filled gaps lack; it counts as a site's own noise
        self.mean, spread = moments or core.moments(values.T)[1:]
        self.variance = spread + lacking
        self._spectrum: tuple[Floats, Floats] = np.empty(0), np.empty((0, 0))
        self.modes_in_use: tuple[Floats, Floats] = self._spectrum

    @classmethod
    def completed(cls, values: Floats, survey: Survey, kernels: Any = core) -> Self:
        """The surveyed rows and sites. They are copied, once, only if anything is NaN."""
        complete = survey.count.min() == len(survey.rows)
        if not complete or values.shape != (len(survey.rows), len(survey.sites)):
            values = values[np.ix_(survey.rows, survey.sites)]
        if complete:
            return cls(
                values,
                survey.sites,
                np.zeros(len(survey.sites)),
                (survey.mean, survey.variance),
                kernels,
            )
        return cls(
            values,
            survey.sites,
            fill_gaps(values, survey.count, survey.mean, survey.variance),
            None,
            kernels,
        )

    @cached_property
    def factor(self) -> tuple[Floats, Floats | None]:
        """F (site, at most as many columns) and its rows' means: F F' is n_times covariances."""
        if self.n_times > self.n:
            return core.square_factor(self.values.T, self.mean), None
        return self.values.T, self.mean

    @cached_property
    def placed(self) -> tuple[Any, Floats | None]:
        """The factor where `kernels` want it."""
        factor, mean = self.factor
        return self.kernels.upload(factor) if hasattr(self.kernels, "upload") else factor, mean

    def columns(self, sites: Ints) -> Floats:
        return self.values.take(sites, axis=1)

    def model(self, make: "Maker", sensors: Ints) -> Any:
        return make(self, sensors)

    def modes(self, count: int) -> tuple[Any, Floats]:
        """At most `count` leading POD modes, and the variance of each one's amplitude."""
        energies, axes = self.spectrum(count)
        if self.modes_in_use[1].shape != axes.shape or not len(energies):
            self.modes_in_use = energies, axes
            self._modes = (
                self.kernels.multiply(*self.placed, axes / np.sqrt(energies))
                if len(energies)
                else np.zeros((self.n, 1))
            )  # nothing varies
        return self._modes, energies / self.n_times if len(energies) else np.zeros(1)

    def rows(self, sites: Ints) -> Floats:
        """Those rows of the centred factor."""
        factor, mean = self.factor
        return factor[sites] if mean is None else factor[sites] - mean[sites, None]

    def covariance_with(self, sensors: Ints) -> Floats:
        """(site, sensor), without `lacking`."""
        return self.kernels.multiply(*self.placed, self.rows(sensors).T / self.n_times)

    @cached_property
    def covariance(self) -> Floats:
        """(site, site), with `lacking`."""
        factor, mean = self.factor
        centred = factor if mean is None else factor - mean[:, None]
        return core.gram(centred.T, None) / self.n_times + np.diag(self.lacking)

    def noise(self, nugget: float) -> Floats:
        return nugget * self.variance + self.lacking

    @property
    def _rounding(self) -> Floats:
        """The variance of each site that the input's precision can account for."""
        return np.finfo(self.values.dtype).eps ** 2 * (self.mean**2 + self.variance)

    def spectrum(self, count: int) -> tuple[Floats, Floats]:
        """The leading eigenvalues and eigenvectors of F'F: the method of snapshots.

        At most `count`, and only those above rounding.
        """
        side = self.factor[0].shape[1]
        count = min(count, side)
        if len(self._spectrum[0]) < count:
            wanted = (side - count, side - 1)
            energies, axes = scipy.linalg.eigh(
                self.kernels.gram(*self.placed), subset_by_index=wanted
            )
            self._spectrum = energies[::-1], axes[:, ::-1]
        energies, axes = self._spectrum
        floor = max(1e-14 * energies[0], self._rounding.sum() * self.n_times / side)
        rank = min(count, np.count_nonzero(energies > floor))
        return energies[:rank], axes[:, :rank]

    def rank(self, sensors: Ints) -> int:
        """How many independent signals the sensors carry."""
        rows = self.rows(sensors)
        lengths = np.linalg.norm(rows, axis=1)
        live = lengths > 0
        if not live.any():
            return 0
        rounding = np.sqrt(self._rounding[sensors][live] * self.n_times) / lengths[live]
        # Rows are scaled so that rounding is at most 1 in each.
        scaled = rows[live] / (lengths[live] * np.maximum(rounding, 1e-10))[:, None]
        return int(np.count_nonzero(scipy.linalg.svdvals(scaled) > 1))


Maker = Callable[[History, Ints], Any]  # a LinearModel from a history and its sensors
