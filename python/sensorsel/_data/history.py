"""History: the checked readings of a fit, and the products of them that models ask for."""

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from sensorsel._backends import Backend, is_dask, kernels_for, upload
from sensorsel._backends.cpu import core
from sensorsel._backends.passes import Passes
from sensorsel._data.clock import Clock, Times, period_in_steps
from sensorsel._data.gaps import fill_gaps, poor_overlap
from sensorsel._data.lagged import LaggedMoments
from sensorsel._data.layout import Layout
from sensorsel._data.profile import Trend
from sensorsel._data.statistics import ColumnStatistics
from sensorsel._data.table import Table, read_table
from sensorsel._extras import optional
from sensorsel._memory import available_bytes, require_memory
from sensorsel._typing import Floats, Ints

ALL = slice(None)


class TimeOptions(NamedTuple):
    """How a model uses time. By default, not at all."""

    period: int = 1  # in steps
    lags: int = 0  # at most
    scaled: bool = False  # whether anomalies are divided by their spread


class Completed(NamedTuple):
    """Readings with their gaps filled."""

    values: Floats  # (time, site)
    mean: Floats
    variance: Floats  # with the imputation variance
    imputation_variance: Floats  # what the filled gaps lack; it counts as a site's own noise


def read_history(
    name: str, X: Any, backends: tuple[str, ...] = (), device: Any = "cpu"
) -> "History":
    """Check `X`, and hold it in memory; or in Dask, split over its sites, if `backends` allow."""
    table = read_table(name, X, backends=backends)
    values: Any = table.values
    n_times, n = values.shape
    too_large = isinstance(X, np.memmap) and values.nbytes > available_bytes() / 2
    if is_dask(values) and n_times > n:
        require_memory(values.size, f"{name}, with more rows than sites,", "use fewer rows")
        table = table.loaded(name)
    elif too_large and n_times <= n and "dask" in backends and device == "cpu":
        optional("dask.array", "dask", "a memory-mapped history that is larger than memory")
        from sensorsel._backends.dask._arrays import from_mapped

        table = replace(table, values=from_mapped(values.T).T)
    if not is_dask(table.values):
        backend = table.backend(device)
        return History(
            table, ColumnStatistics.of(table, Passes(backend).statistics(table.values)), backend
        )
    if device != "cpu":
        raise ValueError(f"device={device!r} does not go with a Dask array")
    from sensorsel._backends.dask._arrays import whole_rows
    from sensorsel._backends.dask._passes import DaskPasses
    from sensorsel._data.chunked import ChunkedHistory

    found = DaskPasses().statistics(whole_rows(table.values.T).T)
    return ChunkedHistory(table, ColumnStatistics.of(table, found), kernels_for(table.values))


class History:
    """The rows and sensors of a table that hold any reading, numbered 0, 1, ... here.

    Its gaps are filled when `values` or a product is first asked for. The table is never changed.
    """

    def __init__(self, table: Table, statistics: ColumnStatistics, backend: Backend = core) -> None:
        self.table, self.statistics, self.backend = table, statistics, backend
        self.layout, self.sites = Layout.of(table), statistics.sites  # among the layout's sensors
        self.n_times, self.n = len(statistics.rows), len(statistics.sites)
        self.time = TimeOptions()
        self.times = Times(
            np.diff(statistics.rows, prepend=statistics.rows[0] - 1), statistics.rows
        )
        self._spectrum: tuple[Floats, Floats] = np.empty(0), np.empty((0, 0))
        self.modes_in_use: tuple[Floats, Floats] = self._spectrum

    def use_time(self, period: Any, lags: int, scaled: bool) -> None:
        """Read the time stamps, for a model with a `period` as the user gave it, or with lags."""
        index = self.table.index
        clock = Clock.of(index) if lags or period is not None else None
        if clock is not None:
            index = index[self.statistics.rows]
            self.times = Times(clock.advances(index)[0], clock.positions(index))
        steps = 1 if period is None else period_in_steps(period, clock)
        if steps > 1 and self.n_times < (least := int(2.5 * steps)):  # two periods to train on
            raise ValueError(
                f"period={period!r} is {steps} steps, so its profile needs a history of at least"
                f" {least} rows, but X has {self.n_times}"
            )
        self.layout, self.time = replace(self.layout, clock=clock), TimeOptions(steps, lags, scaled)
        self.table = replace(self.table, values=self.table.values.astype(np.float64, copy=False))

    def readings(self, rows: Ints | slice = ALL, sites: Ints | slice = ALL) -> Floats:
        """Those raw readings, with their gaps. It may be a view of the user's array."""
        values, known = self.table.values, self.statistics
        if values.shape == (self.n_times, self.n) and isinstance(rows, slice):
            return values[rows, sites] if isinstance(sites, slice) else values[rows].take(sites, 1)
        return values[np.ix_(known.rows[rows], known.sites[sites])]

    def head(self, count: int, sites: Ints | slice = ALL) -> "History":
        """The first rows of those sites, in memory. It knows nothing of the later rows."""
        raw = self.readings(slice(count), sites)
        part = History(Table(raw), ColumnStatistics.of_part(raw))
        part.layout, part.sites, part.time = self.layout, self.sites[sites], self.time
        part.times = Times(*(steps[:count] for steps in self.times))
        return part

    def poor_overlap(self, sensors: Ints) -> str | None:
        """A warning if one of the sensors and some site have hardly ever reported together."""
        known = self.statistics
        if known.complete:
            return None
        return poor_overlap(self.table.values, known.rows, known.sites[sensors])

    @cached_property
    def completed(self) -> Completed:
        """The readings are copied, once, only if anything is NaN."""
        known, values = self.statistics, self.readings()
        if known.complete:
            return Completed(values, known.mean, known.variance, np.zeros(self.n))
        values = values.copy() if np.may_share_memory(values, self.table.values) else values
        if self.time.period == 1:
            noise = fill_gaps(values, known.count, known.mean, known.variance)
        else:
            gaps, positions = np.isnan(values), self.times.positions
            trend = Trend.of(values, positions, self.time.period, known.mean)
            anomalies = trend.remove(values, positions)
            of = ColumnStatistics.of_part(anomalies)
            noise = fill_gaps(anomalies, of.count, of.mean, of.variance)
            np.copyto(values, trend.restore(anomalies, positions), where=gaps)
        _, mean, variance = core.moments(values.T)
        return Completed(values, mean, variance + noise, noise)

    @property
    def values(self) -> Floats:
        return self.completed.values

    @property
    def mean(self) -> Floats:
        return self.completed.mean

    @property
    def variance(self) -> Floats:
        return self.completed.variance

    @property
    def imputation_variance(self) -> Floats:
        return self.completed.imputation_variance

    @cached_property
    def lagged(self) -> LaggedMoments:
        """The trend and the lagged covariance, as `use_time` set them up."""
        return LaggedMoments(self)

    @cached_property
    def factor(self) -> tuple[Floats, Floats | None]:
        """F (site, at most as many columns) and its rows' means: F F' is n_times covariances."""
        if self.n_times > self.n:
            return core.square_factor(self.values.T, self.mean), None
        return self.values.T, self.mean

    @cached_property
    def placed(self) -> tuple[Any, Floats | None]:
        """The factor where the back end wants it."""
        factor, mean = self.factor
        return upload(self.backend, factor), mean

    def filled(self, rows: Ints, sites: Ints) -> Floats:
        """Those entries of `values`, in memory."""
        return self.values[np.ix_(rows, sites)]

    def modes(self, count: int) -> tuple[Any, Floats]:
        """At most `count` leading POD modes, and the variance of each one's amplitude."""
        energies, axes = self.spectrum(count)
        if self.modes_in_use[1].shape != axes.shape or not len(energies):
            self.modes_in_use = energies, axes
            self._modes = (
                self.backend.multiply(*self.placed, axes / np.sqrt(energies))
                if len(energies)
                else np.zeros((self.n, 1))
            )  # nothing varies
        return self._modes, energies / self.n_times if len(energies) else np.zeros(1)

    def factor_rows(self, sites: Ints) -> Floats:
        """Those rows of the centred factor."""
        factor, mean = self.factor
        return factor[sites] if mean is None else factor[sites] - mean[sites, None]

    def covariance_with(self, sensors: Ints) -> Floats:
        """(site, sensor), without the imputation variance."""
        return self.backend.multiply(*self.placed, self.factor_rows(sensors).T / self.n_times)

    @cached_property
    def covariance(self) -> Floats:
        """(site, site), with the imputation variance."""
        factor, mean = self.factor
        centred = factor if mean is None else factor - mean[:, None]
        return core.gram(centred.T, None) / self.n_times + np.diag(self.imputation_variance)

    def noise(self, nugget: float) -> Floats:
        """Each site's own noise variance, given that share of its variance."""
        return nugget * self.variance + self.imputation_variance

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
                self.backend.gram(*self.placed), subset_by_index=wanted
            )
            self._spectrum = energies[::-1], axes[:, ::-1]
        energies, axes = self._spectrum
        floor = max(1e-14 * energies[0], self._rounding.sum() * self.n_times / side)
        rank = min(count, np.count_nonzero(energies > floor))
        return energies[:rank], axes[:, :rank]

    def rank(self, sensors: Ints) -> int:
        """How many independent signals the sensors carry."""
        rows = self.factor_rows(sensors)
        lengths = np.linalg.norm(rows, axis=1)
        live = lengths > 0
        if not live.any():
            return 0
        rounding = np.sqrt(self._rounding[sensors][live] * self.n_times) / lengths[live]
        # Rows are scaled so that rounding is at most 1 in each.
        scaled = rows[live] / (lengths[live] * np.maximum(rounding, 1e-10))[:, None]
        return int(np.count_nonzero(scipy.linalg.svdvals(scaled) > 1))
