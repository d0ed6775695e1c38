"""What the two Kalman filters share: stepping, labels, units and pickling."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from sensorsel import _checks
from sensorsel._backends.cpu import core, one_blas_thread
from sensorsel._data.layout import Layout, in_order, listed, node_names
from sensorsel._data.table import Grid, Table, as_rows, first_row, is_a, read_table
from sensorsel._memory import require_memory
from sensorsel._models.transition import checked_transition
from sensorsel._typing import Floats

_NO_MATRIX = np.empty((0, 0))


class State(NamedTuple):
    """KalmanState of kriged_kalman.hpp."""

    mean: Floats
    covariance: Floats
    sampled: Any = ()
    lower: Floats = _NO_MATRIX
    whitened: Floats = _NO_MATRIX
    repeatable: bool = False
    frozen: bool = False
    frozen_steps: int = 0
    growth: Floats = _NO_MATRIX

    def thawed(self) -> "State":
        grown = self.frozen_steps * self.growth if self.growth.size else 0
        return State(self.mean, self.covariance + grown)


@dataclass(frozen=True)
class Units:
    """How the user's nodes and values relate to the filter's."""

    names: Any = None  # a pandas Index
    grid: Grid | None = None
    time_dim: Hashable = "time"
    offset: Any = 0.0
    scale: Any = 1.0
    inflation: float = 1.0  # of the variance


class Filter(ABC):
    _units = Units()
    _position: Any = None  # the command line's last time stamp and step, until the filter moves on

    def _start(
        self, n: int, transition: Any, noise_variance: Any, initial_cov: Any, default_cov: Floats
    ) -> None:
        self._n = n
        self._transition, self._order = checked_transition(transition, n, self._units.names)
        self._noise = (
            0.0
            if noise_variance is None
            else _checks.number("noise_variance", noise_variance, positive=True)
        )
        side = n * self._order
        require_memory(8 * side**2, f"a state of {side:,} values", "use fewer nodes or lags")
        covariance = default_cov
        if initial_cov is not None and np.ndim(initial_cov) == 0:
            covariance = _checks.number("initial_cov", initial_cov) * np.eye(n)
        elif initial_cov is not None:
            initial_cov = in_order("initial_cov", initial_cov, self._units.names)
            covariance = _checks.semidefinite(
                "initial_cov", initial_cov, side if np.shape(initial_cov)[0] == side else n
            )
        if len(covariance) < side:
            covariance = np.kron(np.eye(self._order), covariance)
        self._lock = threading.RLock()
        self._parts = np.zeros(n), np.zeros(n)
        self._resume(State(np.zeros(side), covariance))

    @abstractmethod
    def _kernels(self) -> tuple[tuple[Floats, Floats] | None, tuple[Any, ...] | None]:
        """The two covariances, or else the learner's fields."""

    def _resume(self, state: State) -> None:
        self._core = core.Kalman(state, self._transition, self._noise, *self._kernels())

    def _state(self) -> State:
        with self._lock:
            return State(*self._core.state())

    def _same_order(self, transition: Any) -> Any:
        if transition is None:
            return self._transition
        checked, order = checked_transition(transition, self._n, self._units.names)
        if order != self._order:
            raise ValueError(f"transition has {order} lags, but this filter has {self._order}")
        return checked

    def filter(self, Y: Any, *, return_std: bool = False, return_parts: bool = False) -> Any:
        """Take the next slots, and estimate every node in each.

        Parameters
        ----------
        Y : array, DataFrame or DataArray of shape (time, nodes)
            NaN is unobserved. Where the filter knows the nodes' names, columns are matched by
            name, and those left out are unobserved. If this raises, the filter is as it was.
        return_std : bool
            Also return the standard deviation of each estimate.
        return_parts : bool
            Also return, last, the trend and the instantaneous part, whose sum is the estimate.

        Returns
        -------
        estimate : like `Y`; or a tuple that starts with it
        """
        table, units = self._by_node(Y), self._units
        readings = (table.values.astype(np.float64, copy=False) - units.offset) / units.scale
        if (np.abs(readings) > 1e50).any():
            raise ValueError("Y has a value beyond 1e50: use NaN for a missing reading")
        with self._lock, one_blas_thread():
            trend, instant, variance = (x.T for x in self._core.run(readings, bool(return_std)))
            for part in (trend, instant):
                part *= units.scale
            trend += units.offset
            self._parts = trend[-1].copy(), instant[-1].copy()
            vars(self).pop("_position", None)
        results: list[Floats] = [trend + instant]
        results += [np.sqrt(units.inflation * variance) * units.scale] if return_std else []
        results += [trend, instant] if return_parts else []
        labelled = [
            table.like(x.astype(table.values.dtype, copy=False), table.names, table.grid)
            for x in results
        ]
        return tuple(labelled) if len(labelled) > 1 else labelled[0]

    def step(self, y: Any, *, return_std: bool = False, return_parts: bool = False) -> Any:
        """Take one slot, as `filter` does: a 1-D array, a Series, or a DataArray with no time."""
        if is_a(y, "pandas", "Series") and y.empty and self._units.names is not None:
            y = y.astype(float).reindex(self._units.names)
        result = self.filter(
            as_rows("y", y, self._units.time_dim), return_std=return_std, return_parts=return_parts
        )
        return tuple(map(first_row, result)) if isinstance(result, tuple) else first_row(result)

    @property
    def trend_(self) -> Floats:
        """The latest slot's trend."""
        return self._parts[0].copy()

    @property
    def instant_(self) -> Floats:
        """The latest slot's instantaneous part."""
        return self._parts[1].copy()

    @property
    def covariance_(self) -> Floats:
        """The covariance of the trend's error: the paper's M."""
        covariance = self._state().thawed().covariance[: self._n, : self._n]
        return covariance * np.multiply.outer(self._units.scale, self._units.scale)

    def _by_node(self, Y: Any) -> Table:
        """The readings with one column per node, in the filter's order, and the result's labels."""
        units = self._units
        table, known = read_table("Y", Y, units.time_dim), units.names
        table.refuse_infinity("Y")
        if units.grid and table.grid and known is None:  # a field, or some of its sites
            if len(table.grid.dims) == len(units.grid.dims):
                layout = Layout(self._n, None, units.grid, units.time_dim)
                return replace(layout.read("Y", Y, "the filter"), grid=units.grid)
            known = node_names(range(self._n))
        if known is not None and table.names is not None:
            where = known.get_indexer(table.names)
            if (where >= 0).all():
                spread = np.full((len(table.values), self._n), np.nan, table.values.dtype)
                spread[:, where] = table.values
                return replace(table, values=spread, names=units.names, grid=units.grid)
            if list(range(self._n)) not in (known.tolist(), table.names.tolist()):
                raise ValueError(f"the readings have {listed(table.names[where < 0])}, not a node")
        if table.values.shape[1] != self._n:
            raise ValueError(
                f"the readings have {table.values.shape[1]} nodes, but the filter {self._n}: give"
                " every node, with NaN where it is unobserved"
            )
        return table

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            fields = {k: v for k, v in self.__dict__.items() if k not in ("_core", "_lock")}
            return {**fields, "_units": self._units, "state": self._state()}

    def __setstate__(self, fields: dict[str, Any]) -> None:
        self.__dict__.update({k: v for k, v in fields.items() if k != "state"})
        self._lock = threading.RLock()
        self._resume(fields["state"])
