"""What the two Kalman filters share: stepping, labels, units and pickling."""

import threading
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sensorsel import _checks
from sensorsel._backends.cpu import core, one_blas_thread
from sensorsel._layout import listed
from sensorsel._memory import require_memory
from sensorsel._tables import Grid, Table, as_rows, first_row, read_table
from sensorsel._typing import Floats
from sensorsel.reconstruction._transition import checked_transition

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
    offset: Any = 0.0
    scale: Any = 1.0
    inflation: float = 1.0  # of the variance


class Filter(ABC):
    _units = Units()

    def _start(
        self, n: int, transition: Any, noise_variance: Any, initial_cov: Any, default_cov: Floats
    ) -> None:
        self._n = n
        self._transition, self._order = checked_transition(transition, n)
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
        checked, order = checked_transition(transition, self._n)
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
        table, units = read_table("Y", Y), self._units
        table.refuse_infinity("Y")
        readings = (self._by_node(table) - units.offset) / units.scale
        with self._lock, one_blas_thread():
            trend, instant, variance = (x.T for x in self._core.run(readings, bool(return_std)))
            for part in (trend, instant):
                part *= units.scale
            trend += units.offset
            self._parts = trend[-1].copy(), instant[-1].copy()
        results: list[Floats] = [trend + instant]
        results += [np.sqrt(units.inflation * variance) * units.scale] if return_std else []
        results += [trend, instant] if return_parts else []
        names, grid = (
            (table.names, table.grid) if units.names is None else (units.names, units.grid)
        )
        labelled = [
            table.like(x.astype(table.values.dtype, copy=False), names, grid) for x in results
        ]
        return tuple(labelled) if len(labelled) > 1 else labelled[0]

    def step(self, y: Any, *, return_std: bool = False, return_parts: bool = False) -> Any:
        """Take one slot, as `filter` does: a 1-D array, a Series, or a DataArray with no time."""
        result = self.filter(as_rows("y", y), return_std=return_std, return_parts=return_parts)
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

    def _by_node(self, table: Table) -> Floats:
        known, values = self._units.names, table.values.astype(np.float64, copy=False)
        if known is not None and table.names is not None and not table.names.equals(known):
            where = known.get_indexer(table.names)
            if (where >= 0).all():
                spread = np.full((len(values), self._n), np.nan)
                spread[:, where] = values
                return spread
            if table.names.tolist() != list(range(self._n)):
                raise ValueError(f"the readings have {listed(table.names[where < 0])}, not a node")
        if values.shape[1] != self._n:
            raise ValueError(
                f"the readings have {values.shape[1]} nodes, but the filter {self._n}: give every"
                " node, with NaN where it is unobserved"
            )
        return values

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            fields = {k: v for k, v in self.__dict__.items() if k not in ("_core", "_lock")}
            return {**fields, "state": tuple(self._state())}

    def __setstate__(self, fields: dict[str, Any]) -> None:
        self.__dict__.update({k: v for k, v in fields.items() if k != "state"})
        self._lock = threading.RLock()
        self._resume(State(*fields["state"]))


def node_names(nodes: Any) -> Any:
    if nodes is None:
        return None
    import pandas as pd

    return pd.Index(list(nodes))
