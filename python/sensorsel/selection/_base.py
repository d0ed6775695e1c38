"""The interface that every selector shares."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal, NamedTuple, overload

import numpy as np
from sklearn import get_config
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.exceptions import NotFittedError

from sensorsel import _checks
from sensorsel._data.frames import is_foreign
from sensorsel._data.history import History, read_history
from sensorsel._data.layout import Layout
from sensorsel._data.suspects import look_over, retired
from sensorsel._data.table import Table
from sensorsel._models.adjustment import Adjustment
from sensorsel._models.base import Estimate, Model
from sensorsel._models.stream import RowByRow, Sequential, Stream
from sensorsel._typing import Floats, Ints
from sensorsel._validation.score import residuals, rmse


def ran_out(rank: int, kept: int) -> str | None:
    """The warning for sensors that carry fewer independent signals than their number."""
    if rank == kept:
        return None
    return (
        f"the information ran out after {rank} of {kept} sensors: in this history the others are"
        " constant, or combinations of those"
    )


class Curves(NamedTuple):
    """Held-out RMSE against the number of sensors."""

    sizes: Ints
    chosen: Floats
    random: Floats  # (set, size)
    of_off: bool  # sizes and errors are those of the switched-off sensors, not the kept and all


class Selector(TransformerMixin, BaseEstimator, ABC):
    """Labels, checks and scoring around the Model that a subclass's `fit` adopts."""

    sensors_: Ints
    ranking_: Ints
    device: Any = "cpu"
    _ranked: Ints  # the kept columns of a table, in the order chosen
    _kept: Ints  # and ascending
    _model: Model
    _adjustment = Adjustment()
    _layout: Layout
    _weights: Floats | None
    _backends: tuple[str, ...] = ()  # whose arrays it takes as they are

    @abstractmethod
    def _refitter(self, history: Any) -> Callable[[np.random.Generator], "Selector"]:
        """A function that gives this fitted model with as many sensors, drawn at random."""

    @abstractmethod
    def _curves(
        self, history: Any, later: Table, n_random: int, rng: np.random.Generator
    ) -> Curves:
        """For the first few of this model's choices, and for random ones."""

    def _unobserved_error(self, table: Table) -> float:
        """The RMSE over the sensors that are not kept."""
        weights = ~self.get_support() * (1.0 if self._weights is None else self._weights)
        return rmse(self._residuals(table), weights)

    def _history(self, name: str, X: Any) -> History:
        return read_history(name, X, self._backends, self.device if self._backends else "cpu")

    def _estimate(self, readings: Table, return_std: bool) -> Estimate:
        estimate = self._model.estimate(readings, return_std)
        return self._adjustment.apply(estimate, readings.values, self._kept)

    def _sequential(self) -> Sequential:
        return RowByRow(self._model)

    @staticmethod
    def _look_over(history: History) -> Ints:
        """Warn of what is suspect in a fit's history, and give its retired sensors."""
        note = "such a sensor is kept only if it is in include, or too few others remain"
        look_over("X", history.table, history.statistics, note)
        return retired(history.statistics)

    def _variant(self, model: Model, ranking: Ints) -> "Selector":
        """This fitted selector with another model. A real copy would gather a chunked one."""
        other = self.__class__.__new__(self.__class__)
        other.__dict__.update(vars(self))
        other._adopt(model, self._layout, ranking, self._weights)
        return other

    def _adopt(
        self, model: Model, layout: Layout, ranking: Ints, weights: Floats | None = None
    ) -> None:
        self._model, self._layout, self._weights = model, layout, weights
        self._ranked, self._kept = ranking, np.sort(ranking)
        self.ranking_, self.sensors_ = self._ranked, self._kept
        self.n_features_in_ = layout.n
        self.__dict__.pop("feature_names_in_", None)
        if layout.names is not None and all(isinstance(name, str) for name in layout.names):
            self.feature_names_in_ = np.asarray(layout.names, dtype=object)

    def _require_fitted(self) -> None:
        if not hasattr(self, "sensors_"):
            raise NotFittedError(f"this {type(self).__name__} is not fitted yet: call fit first")

    def _read(self, name: str, data: Any, *, kept: bool = False) -> Table:
        self._require_fitted()
        return self._layout.read(
            name, data, type(self).__name__, self.sensors_ if kept else None, self._backends
        )

    def transform(self, X: Any) -> Any:
        """Keep the columns of the chosen sensors.

        Parameters
        ----------
        X : array, DataFrame or DataArray of shape (time, all sensors)

        Returns
        -------
        readings : like `X`, of shape (time, kept sensors), in the order of `sensors_`
        """
        table = self._read("X", X)
        chosen = getattr(self, "_sklearn_output_config", {}).get("transform")
        wrapped = chosen or get_config()["transform_output"]
        if is_foreign(X) and wrapped != "default":  # scikit-learn names the columns itself
            table = replace(table, kind="frame" if wrapped == "pandas" else "array", source=None)
        return self._layout.label(table, table.values[:, self.sensors_], self.sensors_)

    @overload
    def reconstruct(self, readings: Any, *, return_std: Literal[False] = ...) -> Any: ...
    @overload
    def reconstruct(self, readings: Any, *, return_std: Literal[True]) -> tuple[Any, Any]: ...
    def reconstruct(self, readings: Any, *, return_std: bool = False) -> Any:
        """Estimate every sensor from the readings of the kept ones.

        Parameters
        ----------
        readings : array, DataFrame or DataArray of shape (time, kept sensors)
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
        return self._estimate(replace(table, values=table.values[:, self.sensors_]), return_std)

    def _residuals(self, table: Table) -> Floats:
        return residuals(table.values, self._from_own_columns(table, False)[0])

    def score(self, X: Any, y: None = None) -> float:
        """Minus the RMSE of reconstructing `X` (time, all sensors) from its kept columns.

        The mean is over all of its readings, the kept sensors' too.
        """
        error = rmse(self._residuals(self._read("X", X)), self._weights)
        if np.isnan(error):
            raise ValueError("X has no readings to score against")
        return -error

    def get_support(self, indices: bool = False) -> Any:
        """A mask of the kept sensors, or with `indices` their positions."""
        self._require_fitted()
        if indices:
            return self.sensors_.copy()
        return np.isin(np.arange(self.n_features_in_), self.sensors_)

    def get_feature_names_out(self, input_features: Any = None) -> Any:
        """The names of the kept sensors: their labels in `fit`, or "x0", "x1" and so on."""
        self._require_fitted()
        known = getattr(self, "feature_names_in_", None)
        if input_features is not None:
            given = np.asarray(input_features, dtype=object)
            if known is not None and not np.array_equal(known, given):
                raise ValueError("input_features is not equal to feature_names_in_")
            if len(given) != self.n_features_in_:
                raise ValueError(f"input_features should have length equal to {self._layout.n}")
            return given[self.sensors_]
        if self._layout.names is not None:
            return np.asarray(self._layout.names[self.sensors_], dtype=object)
        if self._layout.grid:
            return self.sensors_.astype(object)
        return np.array([f"x{i}" for i in self.sensors_], dtype=object)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
