"""What the selectors that switch sensors off share: lags, a trend, streams and random sets."""

import copy
import warnings
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.linalg

from sensorsel import _checks
from sensorsel._data.gaps import poor_overlap
from sensorsel._data.lagged import Series
from sensorsel._data.layout import Layout
from sensorsel._data.statistics import Survey
from sensorsel._data.table import Table, read_table
from sensorsel._models.lagged import LaggedRegression
from sensorsel._models.stream import SeriesModel, Stream
from sensorsel._typing import Floats, Ints
from sensorsel._validation.switch_off import Problem
from sensorsel.selection._base import Curves, Selector, ran_out

Trainer = Callable[[Ints, np.random.Generator], LaggedRegression]


class SwitchOffSelector(Selector):
    include: Any
    off_: Ints
    _model: SeriesModel

    def stream(self, start: int | None = None) -> Stream:
        """Start reconstructing row by row.

        Parameters
        ----------
        start : int, optional
            For the phase of `period`, where rows carry no time stamps: the number of the first
            row, the history's first being 0. By default an integer index gives the numbers, and
            unlabelled rows follow the history.

        Returns
        -------
        stream
            With ``step(row)`` and ``reconstruct(rows)``; both take `return_std`.
        """
        self._require_fitted()
        return Stream(self._model, None if start is None else _checks.integer("start", start, 0))

    def _estimate(self, readings: Table, return_std: bool) -> tuple[Floats, Floats | None]:
        return self.stream()._advance(readings, return_std)

    def _included(self, layout: Layout, survey: Survey) -> Ints:
        """`include`, numbered among the sensors that have readings."""
        kept = _checks.positions("include", layout.positions("include", self.include), layout.n)
        return np.flatnonzero(np.isin(survey.sites, kept))

    def _adopt(
        self,
        table: Table,
        survey: Survey,
        series: Series,
        problem: Problem,
        predictor: LaggedRegression,
    ) -> None:
        kept, off = survey.sites[predictor.kept], survey.sites[predictor.off]
        rank = _rank(problem.covariance(0)[np.ix_(predictor.kept, predictor.kept)])
        trouble = ran_out(rank, len(kept))
        if not series.known.all():
            trouble = trouble or poor_overlap(table.values, survey.rows, off)
        if trouble:
            warnings.warn(trouble, stacklevel=3)

        after = int(series.positions[-1] + len(table.values) - survey.rows[-1])
        numbered = table.index is not None and table.index.dtype.kind in "iu"
        first = int(table.index[0]) if numbered and (np.diff(table.index) == 1).all() else None
        layout, self.off_ = Layout.of(table), off
        self._model = SeriesModel(
            layout, survey.sites, problem.trend, series.clock, predictor, after, first
        )
        self._remember(layout, kept)

    @abstractmethod
    def _trainer(self, table: Table, survey: Survey) -> Trainer:
        """What fits this model's predictor, with its tuned settings, for other sensors."""

    def _variants(
        self, history: Any
    ) -> tuple[Ints, Callable[[Ints, np.random.Generator], Selector]]:
        """The sensors that may go off, and what gives this model with some of them off."""
        table = read_table("history", history, backends=self._backends)
        survey = Survey.of(table)
        train = self._trainer(table, survey)

        def variant(off: Ints, rng: np.random.Generator) -> Selector:
            model, other = train(np.searchsorted(survey.sites, off), rng), copy.copy(self)
            other._model = replace(self._model, predictor=model)
            other._remember(self._layout, survey.sites[model.kept])
            return other

        return np.delete(survey.sites, self._included(self._layout, survey)), variant

    def _refitter(self, history: Any) -> Callable[[np.random.Generator], Selector]:
        allowed, variant = self._variants(history)
        return lambda rng: variant(rng.choice(allowed, len(self.off_), replace=False), rng)

    def _curves(
        self, history: Any, later: Table, n_random: int, rng: np.random.Generator
    ) -> Curves:
        allowed, variant = self._variants(history)
        sizes = np.unique(np.ceil(len(self.off_) * np.array([0.25, 0.5, 1])).astype(np.intp))
        chosen = [*(variant(self.off_[:size], rng) for size in sizes[:-1]), self]
        orders = (rng.permutation(allowed) for _ in range(n_random))
        random = [
            [variant(order[:size], rng)._unobserved_error(later) for size in sizes]
            for order in orders
        ]
        return Curves(
            sizes, np.array([m._unobserved_error(later) for m in chosen]), np.array(random), True
        )


def checked_lags(lags: Any, survey: Survey) -> int:
    count = _checks.integer("lags", lags, 0)
    if 2 * count >= len(survey.rows):
        raise ValueError(f"lags={lags}, but X has only {len(survey.rows)} rows with readings")
    return count


def _rank(covariance: Floats) -> int:
    spread = np.sqrt(covariance.diagonal())
    spread[spread <= 1e-12 * spread.max()] = np.inf
    correlation = covariance / spread / spread[:, None]
    return int(scipy.linalg.lapack.dpstrf(correlation, tol=1e-10)[2])
