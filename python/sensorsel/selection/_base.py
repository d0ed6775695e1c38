"""The interface that every selector shares."""

import warnings
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any, Literal, Self, overload

import numpy as np

from sensorsel import _checks
from sensorsel._backends import working_on
from sensorsel._data.history import History, read_history
from sensorsel._data.layout import Layout
from sensorsel._data.scales import in_scales
from sensorsel._data.statistics import ColumnStatistics
from sensorsel._data.suspects import RETIRED_NOTE, Suspects
from sensorsel._data.table import Table
from sensorsel._models.adjustment import Adjustment
from sensorsel._models.base import Estimate, Model
from sensorsel._models.stream import RowByRow, Sequential, Stream
from sensorsel._typing import Floats, Ints
from sensorsel._validation.calibrate import is_adaptive
from sensorsel._validation.score import residuals, rmse
from sensorsel.selection._kept import KeepsColumns
from sensorsel.selection._random import RandomSets


def ran_out(rank: int, kept: int) -> str | None:
    """The warning for sensors that carry fewer independent signals than their number."""
    if rank == kept:
        return None
    return (
        f"the information ran out after {rank} of {kept} sensors: in this history the others are"
        " constant, or combinations of those"
    )


class Selector(KeepsColumns, ABC):
    """Labels, checks and scoring around the Model that a subclass's `fit` adopts."""

    device: Any = "cpu"
    _model: Model
    bounds: Any = None
    bands: str
    _adjustment = Adjustment()
    _weights: Floats | None

    @abstractmethod
    def _random_sets(self, history: Any) -> RandomSets:
        """This fit's rivals, given its history once more."""

    def _fit_keeping(self, X: Any) -> Any:
        """Fit, and give `X` in whatever form spares `_random_sets` the most work."""
        self.fit(X)
        return X

    def _unobserved_error(self, table: Table) -> float:
        """The RMSE over the sensors that are not kept."""
        weights = ~self._is_kept * (1.0 if self._weights is None else self._weights)
        return self._error(table, weights)

    def _error(self, table: Table, weights: Floats | None, name: str = "held_out") -> float:
        """The RMSE of reconstructing rows of all sensors, in units of any `scale`."""
        unit = in_scales(table.values, weights, self._layout.scales)
        return unit * rmse(name, self._residuals(table), weights)

    @property
    def _adaptive(self) -> bool:
        return is_adaptive(self.bands)

    def _history(self, name: str, X: Any) -> History:
        return read_history(name, X, self._backends, self.device if self._backends else "cpu")

    def _estimate(self, readings: Table, return_std: bool) -> Estimate:
        with working_on(readings.values):
            estimate = self._sequential().estimate(readings, return_std)
            return self._adjustment.apply(estimate, readings.values, self._kept)

    def _sequential(self) -> Sequential:
        return RowByRow(self._model)

    def _same_history(self, history: Any) -> History:
        """The fit's history once more, with its columns in the fit's order."""
        if isinstance(history, History):
            return history
        table = self._read("history", history)
        return self._history("history", self._layout.label(table, table.values))

    @staticmethod
    def _warn(table: Table, known: ColumnStatistics, *problems: str | None) -> None:
        """A fit's one warning: what is suspect in its history, and its other `problems`."""
        suspect = Suspects.of(table, known).message("X", table, RETIRED_NOTE)
        if found := [problem for problem in (*problems, suspect) if problem]:
            warnings.warn("; also, ".join(found), stacklevel=4)

    def _copy(self, **changes: Any) -> Self:
        """A shallow copy. That of `copy` would pickle, and so gather a chunked model."""
        other = self.__class__.__new__(self.__class__)
        other.__dict__ = vars(self) | changes
        return other

    def _variant(self, model: Model, ranking: Ints) -> Self:
        """This fitted selector with another model."""
        other = self._copy()
        other._adopt(model, self._layout, ranking, self._weights)
        return other

    def _adopt(
        self, model: Model, layout: Layout, ranking: Ints, weights: Floats | None = None
    ) -> None:
        self._model, self._weights = model, weights
        self._keep(layout, ranking)

    @overload
    def reconstruct(self, readings: Any, *, return_std: Literal[False] = ...) -> Any: ...
    @overload
    def reconstruct(self, readings: Any, *, return_std: Literal[True]) -> tuple[Any, Any]: ...
    def reconstruct(self, readings: Any, *, return_std: bool = False) -> Any:
        """Estimate every sensor from the readings of the kept ones.

        Parameters
        ----------
        readings : array, DataFrame, DataArray or Dataset of shape (time, kept sensors)
            Labelled readings are matched by name. NaN marks a sensor that was silent.
        return_std : bool

        Returns
        -------
        full : like `readings`, of shape (time, all sensors)
            A reading comes back unchanged. A site that had no history comes back as NaN.
        std : like `full`, only with `return_std`
            ``full ± 1.96 std`` is the 95% band. It is 0 at a reading, and wider where
            the readings are silent or unusual.
        """
        table = self._read("readings", readings, kept=True)
        self._adjustment.look_over(table)
        return self._layout.label_estimate(table, *self._estimate(table, return_std))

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
        first = None if start is None else _checks.integer("start", start, 0)
        return Stream(self._sequential(), self._layout, self._kept, self._adjustment, first)

    def inverse_transform(self, X: Any) -> Any:
        """The same as `reconstruct`."""
        return self.reconstruct(X)

    def _from_own_columns(self, table: Table, return_std: bool) -> Estimate:
        """The estimate for rows of all sensors."""
        return self._estimate(replace(table, values=table.columns(self._kept)), return_std)

    def _residuals(self, table: Table) -> Floats:
        with working_on(table.values):
            return residuals(table.values, self._from_own_columns(table, False)[0])

    def score(self, X: Any, y: None = None) -> float:
        """Minus the RMSE of reconstructing `X` (time, all sensors) from its kept columns.

        The mean is over all of its readings, the kept sensors' too.
        """
        error = self._error(self._read("X", X), self._weights, "X")
        if np.isnan(error):
            raise ValueError("X has no readings to score against")
        return -error
