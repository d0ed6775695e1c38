"""History: the checked readings of a fit, and the products of them that models ask for."""

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from sensorsel import _checks
from sensorsel._backends import Backend, fetched, is_cupy, is_dask, kernels_for, to_host, upload
from sensorsel._backends._readings import Readings
from sensorsel._backends.cpu import core
from sensorsel._backends.passes import Passes
from sensorsel._data.clock import Clock, Times, period_in_steps
from sensorsel._data.eigenpairs import leading_eigenpairs
from sensorsel._data.gaps import Filling, GapModel, fill, fill_gaps, poor_overlap
from sensorsel._data.lagged import LaggedMoments
from sensorsel._data.layout import Layout
from sensorsel._data.profile import Trend
from sensorsel._data.sample import Sample, Superset
from sensorsel._data.statistics import ColumnStatistics
from sensorsel._data.table import Table, read_table
from sensorsel._extras import optional
from sensorsel._memory import available_bytes, require_memory
from sensorsel._typing import Floats, Ints

ALL = slice(None)
SITE_NUMBERS = 512  # that a fit in passes holds for each site, at an ordinary rank


class TimeOptions(NamedTuple):
    """How a model uses time. By default, not at all."""

    period: int = 1  # in steps
    lags: int = 0  # at most
    scaled: bool = False  # whether anomalies are divided by their spread


def read_history(
    name: str,
    X: Any,
    backends: tuple[str, ...] = (),
    device: Any = "cpu",
    *,
    in_passes: bool = False,
    sort: bool = False,
    progress: bool = False,
) -> "History":
    """Check `X`, and hold it in memory; or, if `backends` allow, on its GPU, or split in Dask.

    If the fit reads it only `in_passes`, a Dask array or a memory map stays as it is, provided that
    memory can hold a few hundred numbers for each site. `sort` puts shuffled times in order.
    """
    table = X if isinstance(X, Table) else read_table(name, X, backends=backends)
    table = table.sorted() if sort else table.oldest_first()
    values: Any = table.values
    n_times, n = values.shape
    if is_dask(values) or isinstance(X, np.memmap):
        in_passes &= 8 * n * min(n_times, SITE_NUMBERS) < available_bytes() / 2
        if not in_passes:
            table = _split_or_loaded(name, table, "dask" in backends and device == "cpu")
    if not is_dask(table.values):
        passes = Passes.over(table.values, backend := table.backend(device), progress)
        statistics = ColumnStatistics.of(table, passes.statistics(table.values))
        return History(table, statistics, backend, passes)
    if device != "cpu":
        raise ValueError(f"device={device!r} does not go with a Dask array")
    from sensorsel._backends.dask._arrays import whole_rows
    from sensorsel._backends.dask._passes import DaskPasses
    from sensorsel._data.chunked import ChunkedHistory

    passes = DaskPasses(progress=progress)
    if in_passes:
        found = passes.statistics_keeping(values, Superset.of(n_times, n))
        return History(table, ColumnStatistics.of(table, found), core, passes)
    statistics = ColumnStatistics.of(table, passes.statistics(whole_rows(table.values.T).T))
    return ChunkedHistory(table, statistics, kernels_for(table.values), passes)


def checked_lags(lags: Any, history: "History") -> int:
    count = _checks.integer("lags", lags, 0)
    if 2 * count >= history.n_times:
        raise ValueError(f"lags={lags}, but X has only {history.n_times} rows with readings")
    return count


def _split_or_loaded(name: str, table: Table, may_split: bool) -> Table:
    """A lazy or mapped table, for a greedy that reads all of it at each step."""
    values = table.values
    if len(values) > values.shape[1]:
        if is_dask(values):
            require_memory(values.size, f"{name}, with more rows than sites,", "use fewer rows")
        return table.loaded(name)
    if is_dask(values) or not may_split or values.nbytes <= available_bytes() / 2:
        return table
    optional("dask.array", "dask", "a memory-mapped history that is larger than memory")
    from sensorsel._backends.dask._arrays import from_mapped

    return replace(table, values=from_mapped(values.T).T)


class History:
    """The rows and sensors of a table that hold any reading, numbered 0, 1, ... here.

    Its gaps are filled when `values` or a product is first asked for. The table is never changed.
    """

    split_over_sites = False  # whether its factor and its models are held a chunk at a time
    sketched = False  # whether its factor leaves a remainder
    sample: Sample | None = None  # what stands in for it in tuning, if that is settled
    tuned_sensors: Ints | None = None  # that tuning chose in the sample
    resolution = 1e-10  # of the factor's rows

    def __init__(
        self,
        table: Table,
        statistics: ColumnStatistics,
        backend: Backend = core,
        passes: Passes | None = None,
    ) -> None:
        self.table, self.statistics, self.backend = table, statistics, backend
        self.passes = passes or Passes()
        self.layout, self.sites = Layout.of(table), statistics.sites  # among the layout's sensors
        self.n_times, self.n = len(statistics.rows), len(statistics.sites)
        self.time = TimeOptions()
        self.times = Times(
            np.diff(statistics.rows, prepend=statistics.rows[0] - 1), statistics.rows
        )
        self._spectrum: tuple[Floats, Floats] = np.empty(0), np.empty((0, 0))
        self.modes_in_use: tuple[Floats, Floats] = self._spectrum

    @property
    def wants_lazy_fields(self) -> bool:
        """Whether it is a wide Dask array, whose users expect fields of that kind."""
        return is_dask(self.table.values) and len(self.table.values) <= self.layout.n

    def use_time(self, period: Any, lags: int, scaled: bool) -> None:
        """Read the time stamps, for a model with a `period` as the user gave it, or with lags."""
        index = self.table.index
        clock = Clock.of(index) if lags or period is not None else None
        if clock is not None:
            index = index[self.statistics.rows]
            self.times = Times(clock.advances(index)[0], clock.positions(index))
        steps = 1 if period is None else period_in_steps(period, clock)
        spanned = self.times.positions[-1] + 1 if clock and clock.closures else self.n_times
        if steps > 1 and spanned < (least := int(2.5 * steps)):  # two periods to train on
            raise ValueError(
                f"period={period!r} is {steps} steps, so its profile needs a history of at least"
                f" {least} rows, but X has {self.n_times}"
            )
        self.layout, self.time = replace(self.layout, clock=clock), TimeOptions(steps, lags, scaled)
        values = to_host(self.table.values).astype(np.float64, copy=False)
        self.table, self.passes = replace(self.table, values=values), Passes(self.backend)

    @property
    def raw(self) -> Readings:
        """The readings with their gaps, for a pass."""
        values, known = self.table.values, self.statistics
        rows = None if self.n_times == len(values) else known.rows
        return Readings(values, rows, None if self.n == values.shape[1] else known.sites)

    @property
    def centred(self) -> Readings:
        """The same, less their means and with the gaps filled."""
        mean, _, _, loadings, scores = self.filling
        if self._fills_by_profile:
            return Readings(self.values, mean=mean)
        return self.raw._replace(mean=mean, loadings=loadings, scores=scores)

    def readings(self, rows: Ints | slice = ALL, sites: Ints | slice = ALL) -> Floats:
        """Those raw readings, with their gaps. It may be a view of the user's array."""
        return to_host(self._held_readings(rows, sites))

    def _held_readings(self, rows: Ints | slice = ALL, sites: Ints | slice = ALL) -> Any:
        """The same, on the GPU if the table is there."""
        values = self.table.values
        whole = values.shape == (self.n_times, self.n) and not is_dask(values)
        if whole and isinstance(rows, slice) and isinstance(sites, slice):
            return values[rows, sites]
        return self.passes.held(self.raw.at_rows(rows).at_sites(sites), values.itemsize == 4)

    def head(self, count: int, sites: Ints | slice = ALL) -> "History":
        """The first rows of those sites, as a `part`. It knows nothing of the later rows."""
        return self.part(slice(count), sites)

    def part(self, rows: Ints | slice, sites: Ints | slice) -> "History":
        """Those rows and sites as a history of their own, in memory or on the table's GPU."""
        raw = self._held_readings(rows, sites)
        backend = self.backend if is_cupy(raw) else core
        part = History(
            Table(raw), ColumnStatistics.of_part(raw), backend, Passes.over(raw, backend)
        )
        part.layout, part.sites, part.time = self.layout, self.sites[sites], self.time
        part.times = Times(*(steps[rows] for steps in self.times))
        return part

    def in_memory(self) -> "History":
        """Itself, unless its readings are a Dask array's."""
        return self.part(ALL, ALL) if is_dask(self.table.values) else self

    def poor_overlap(self, sensors: Ints) -> str | None:
        """A warning if one of the sensors and some site have hardly ever reported together."""
        count = self.statistics.count
        fewest = count[sensors].min()
        doubtful = count + fewest - self.n_times < np.minimum(50, 0.25 * count)
        if not len(judged := np.flatnonzero(doubtful & (count >= 20))):
            return None
        if not is_dask(self.table.values):
            known = self.statistics
            numbers = None if len(known.empty) else self.sites  # a part's columns are only some
            return poor_overlap(self.table.values, known.rows, known.sites[sensors], numbers)
        sites = np.union1d(sensors, judged[np.argsort(count[judged])[:2000]])  # the gappiest
        values, rows = self.readings(sites=sites), np.arange(self.n_times)
        return poor_overlap(values, rows, np.searchsorted(sites, sensors), self.sites[sites])

    @cached_property
    def gap_model(self) -> GapModel:
        return GapModel.of(self.passes, self.raw, self.statistics, scales=self.scales)

    @cached_property
    def filling(self) -> Filling:
        known = self.statistics
        if known.complete:
            return Filling(known.mean, known.variance, np.broadcast_to(0.0, self.n))
        if self._fills_by_profile:
            return self._filled_by_profile[1]
        moments = known.count, known.mean, known.variance
        return self.gap_model.filling(self.passes, self.raw, *moments, self.scales)

    @cached_property
    def values(self) -> Floats:
        """(time, site), with the gaps filled. The readings are copied only if anything is NaN."""
        if self.statistics.complete:
            return self.readings()
        if self._fills_by_profile:
            return self._filled_by_profile[0]
        fill(values := self._own_readings(), self.filling)
        return values

    @property
    def _held_values(self) -> Any:
        """The same, on the GPU if the table is there."""
        if not is_cupy(values := self.table.values):
            return self.values
        mean, _, _, loadings, scores = self.filling
        if loadings is None or scores is None:
            return self._held_readings()
        gaps = {"loadings": np.c_[loadings, mean], "scores": np.c_[scores, np.ones(self.n_times)]}
        return self.passes.held(self.raw._replace(**gaps), values.itemsize == 4)

    def _own_readings(self, rows: Ints | slice = ALL, sites: Ints | slice = ALL) -> Floats:
        values = self.readings(rows, sites)
        return values if values.flags.owndata and values is not self.table.values else values.copy()

    @property
    def _fills_by_profile(self) -> bool:
        return self.time.period > 1 and not self.statistics.complete

    @cached_property
    def _filled_by_profile(self) -> tuple[Floats, Filling]:
        values, positions = self._own_readings(), self.times.positions
        trend = Trend.of(values, positions, self.time.period, self.statistics.mean)
        noise = fill_gaps(anomalies := trend.remove(values, positions))
        np.copyto(values, trend.restore(anomalies, positions), where=np.isnan(values))
        _, mean, variance = core.moments(values.T)
        return values, Filling(mean, variance + noise, noise)

    @property
    def mean(self) -> Floats:
        return self.filling.mean

    @property
    def variance(self) -> Floats:
        return self.filling.variance

    @property
    def imputation_variance(self) -> Floats:
        return self.filling.imputation_variance

    @cached_property
    def lagged(self) -> LaggedMoments:
        """The trend and the lagged covariance, as `use_time` set them up."""
        return LaggedMoments(self)

    @cached_property
    def factor(self) -> tuple[Any, Floats | None]:
        """F (site, no more columns) and its rows' means. Centred, F F' is the scatter matrix.

        Unless it is square, it is on the GPU if the table is.
        """
        if self.n_times > self.n:
            return self.passes.square_factor(self._held_values, self.mean), None
        return self._held_values.T, self.mean

    @property
    def gram(self) -> Floats | None:
        """The scatter matrix, n_times times the covariance, if the fit works from those."""
        return None

    @cached_property
    def remainder(self) -> Floats:
        """Each site's sum of squares that the factor leaves out."""
        return np.broadcast_to(0.0, self.n)

    @cached_property
    def placed(self) -> tuple[Any, Floats | None]:
        """The factor where the back end wants it."""
        factor, mean = self.factor
        return upload(self.backend, factor), mean

    def filled(self, rows: Ints, sites: Ints) -> Floats:
        """Those entries of `values`, in memory."""
        if self._fills_by_profile:
            return self.values[np.ix_(rows, sites)]
        values = self._own_readings(rows, sites)
        fill(values, self.filling.of_part(rows, sites))
        return values

    def project(self, patterns: Floats) -> Floats:
        """The centred, filled readings' products with `patterns` (time, any): (site, any)."""
        return to_host(self.passes.project(self.centred, patterns, False))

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
        rows = fetched(factor, sites)
        return rows if mean is None else rows - mean[sites, None]

    def covariance_with(self, sensors: Ints) -> Floats:
        """(site, sensor), without the imputation variance."""
        return self.backend.multiply(*self.placed, self.factor_rows(sensors).T / self.n_times)

    @cached_property
    def covariance(self) -> Floats:
        """(site, site), with the imputation variance."""
        factor, mean = self.factor
        centred = factor if mean is None else factor - mean[:, None]
        return core.gram(centred.T, None) / self.n_times + np.diag(self.imputation_variance)

    @property
    def scales(self) -> Floats:
        """What to divide the sites' variances by, before they are compared with each other."""
        squares = self.layout.scales
        return np.ones(self.n) if squares is None else np.where(squares > 0, squares, 1)[self.sites]

    def noise(self, nugget: float) -> Floats:
        """Each site's own noise variance, given that share of its variance."""
        return nugget * self.variance + self.imputation_variance

    @property
    def _rounding(self) -> Floats:
        """The variance of each site that the input's precision can account for."""
        return np.finfo(self.table.values.dtype).eps ** 2 * (self.mean**2 + self.variance)

    def spectrum(self, count: int) -> tuple[Floats, Floats]:
        """The leading eigenvalues and eigenvectors of F'F: the method of snapshots.

        At most `count`, and only those above rounding.
        """
        side = self.factor[0].shape[1]
        count = min(count, side)
        if len(self._spectrum[0]) < count:
            self._spectrum = leading_eigenpairs(self.backend.gram(*self.placed), count)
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
        scaled = rows[live] / (lengths[live] * np.maximum(rounding, self.resolution))[:, None]
        if np.linalg.eigvalsh(gram := scaled @ scaled.T)[0] > max(2, 1e-12 * gram.trace()):
            return len(scaled)
        return int(np.count_nonzero(scipy.linalg.svdvals(scaled) > 1))
