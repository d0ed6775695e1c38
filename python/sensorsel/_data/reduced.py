"""Histories that a fit reads only a few times, however long and wide they are."""

from functools import cached_property
from typing import Self

import numpy as np
import scipy.linalg

from sensorsel._backends.passes import times
from sensorsel._data.gaps import Effort, GapModel
from sensorsel._data.history import ALL, History
from sensorsel._data.sketch import Directions, Rank, find_directions, orthonormaliser
from sensorsel._memory import require_memory
from sensorsel._typing import Floats, Ints

SMALL_VALUES = 2**18  # a history of fewer gains nothing by short cuts
GAP_VALUES, GAP_SIDE = 2**18, 400  # the gaps' scores are fitted to that many, or to that square


class SampledHistory(History):
    """A history with a sample that stands in for it in tuning. Its factor is exact."""

    resolution = 1e-6  # a root of the covariance has half of the digits
    _head: "SampledHistory | None" = None

    @classmethod
    def of(cls, history: History) -> Self:
        """Its own sample, until it is given another."""
        made = cls(history.table, history.statistics, history.backend, history.passes)
        made.layout, made.sites = history.layout, history.sites
        made.time, made.times = history.time, history.times
        return made

    def head(self, count: int, sites: Ints | slice = ALL) -> History:
        head = SampledHistory.of(super().head(count, sites))
        if head.n == self.n:
            self._head = head
        return head

    @cached_property
    def gap_model(self) -> GapModel:
        if self.sample is None:
            rows = min(self.n_times, max(GAP_SIDE, GAP_VALUES // min(self.n, GAP_SIDE)))
            effort = Effort(max(GAP_SIDE, GAP_VALUES // rows), rows, 4)
            return GapModel.of(self.passes, self.raw, self.statistics, effort)
        part, model = self.sample.history, self.sample.history.gap_model
        if part.n_times == self.n_times:
            return model
        return model.for_rows(self.passes, self.raw.at_sites(self.sample.sites))

    @cached_property
    def factor(self) -> tuple[Floats, Floats | None]:
        if self.n_times > self.n:
            return _root(self._gram), None
        if self.statistics.complete and not self.passes.streams(self.table.values):
            return self.values.T, self.mean
        require_memory(self.n * self.n_times, "the whole covariance", "give a smaller rank")
        return self.passes.gather(self.centred).T, None

    @cached_property
    def _gram(self) -> Floats:
        """The training rows' part of it is not formed twice."""
        head = self._head
        if head is None or not self.statistics.complete:
            return self.passes.gram(self.centred)
        rest, shift = self.centred.at_rows(slice(head.n_times, None)), head.mean - self.mean
        return head._gram + head.n_times * np.outer(shift, shift) + self.passes.gram(rest)


class SketchedHistory(SampledHistory):
    """Its factor holds only the leading directions. Covariances with sensors are still exact."""

    sketched, resolution = True, History.resolution
    kept_rank: Rank
    weights: Floats | None = None  # of its sites, if it is its own sample
    _sensors: tuple[Ints, Floats, Floats] | None = None  # the last ones: columns and covariances

    def head(self, count: int, sites: Ints | slice = ALL) -> History:
        head = SketchedHistory.of(self.part(slice(count), sites))
        head.kept_rank = self.kept_rank.rough()
        head.weights = None if self.weights is None else self.weights[sites]
        return head

    @cached_property
    def _directions(self) -> Directions | None:
        part, weights = (self, self.weights) if self.sample is None else self.sample[::2]
        return find_directions(part.centred, part.variance, weights, self.kept_rank)

    @cached_property
    def factor(self) -> tuple[Floats, None]:
        if (found := self._directions) is None:
            return np.zeros((self.n, 1)), None
        mixing, patterns, single = found
        if self.sample is None or len(patterns) == self.n_times:
            basis = times(patterns, orthonormaliser(patterns), single)
            return self.passes.project(self.centred, basis, single), None
        sites = self.sample.sites
        product, patterns = self.passes.project_on_sites(self.centred, sites, mixing, single)
        return times(product, orthonormaliser(patterns), single), None

    @cached_property
    def remainder(self) -> Floats:
        factor = self.factor[0]
        squares = self.n_times * (self.variance - self.imputation_variance)
        return np.maximum(squares - np.einsum("ij,ij->i", factor, factor, dtype="f8"), 0)

    def factor_rows(self, sites: Ints) -> Floats:
        """Those sites' whole centred histories."""
        if self._sensors is not None and np.array_equal(self._sensors[0], sites):
            return self._sensors[1].T
        return self.passes.gather(self.centred.at_sites(sites)).T

    def covariance_with(self, sensors: Ints) -> Floats:
        if self._sensors is None or not np.array_equal(self._sensors[0], sensors):
            self._sensors = sensors.copy(), *self._products(sensors)
        return np.divide(self._sensors[2], self.n_times, dtype="f8", order="F")

    def _products(self, sensors: Ints) -> tuple[Floats, Floats]:
        """In float32 if the readings are, and if the sensors are clearly independent."""
        factor = self.factor[0]
        rows = factor[sensors].astype(np.float64)
        single = factor.itemsize == self.table.values.itemsize == 4
        single = single and _independent(rows @ rows.T + np.diag(self.remainder[sensors]))
        product, columns = self.passes.project_on_sites(self.centred, sensors, None, single)
        gram = columns.T @ columns
        if single and not _independent(gram):
            product = self.project(columns)
        product = product.astype(np.float64, copy=False)
        product[sensors] = gram
        return columns, product


def _independent(gram: Floats) -> bool:
    spread = np.sqrt(gram.diagonal())
    if not 1e-15 < spread.min() <= spread.max() < 1e15:
        return False
    return bool(np.linalg.eigvalsh(gram / spread / spread[:, None])[0] > 1e-3)


def _root(gram: Floats) -> Floats:
    """F with F F' = gram, by Cholesky; with pivots if the rank is not clearly full."""
    lower, failed = scipy.linalg.lapack.dpotrf(gram, lower=1)
    if not failed and (lower.diagonal() ** 2 >= 1e-7 * gram.diagonal()).all():
        return lower
    spread = np.sqrt(gram.diagonal())
    unit = np.where(spread > 0, spread, 1)
    lower, order, rank, _ = scipy.linalg.lapack.dpstrf(gram / unit / unit[:, None], 1e-14, lower=1)
    root = np.zeros((len(gram), max(rank, 1)), order="F")
    root[order - 1, :rank] = np.tril(lower[:, :rank])
    return root * spread[:, None]
