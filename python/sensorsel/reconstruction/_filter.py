"""What the two Kalman filters share: setting up, stepping and labels."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import numpy as np

from sensorsel import _checks
from sensorsel._data.clock import Clock, Times
from sensorsel._data.frames import is_a
from sensorsel._data.history import read_history
from sensorsel._data.labels import in_order, node_names
from sensorsel._data.layout import Layout
from sensorsel._data.suspects import look_over, look_over_readings
from sensorsel._data.table import Table, as_rows, first_row
from sensorsel._data.timeline import Timeline
from sensorsel._memory import require_memory
from sensorsel._models.network_moments import NetworkMoments
from sensorsel._models.state_space import FixedKernels, LearntKernels, State, StateSpace
from sensorsel._models.transition import checked_transition
from sensorsel._typing import Floats, Ints
from sensorsel._validation.calibrate import is_adaptive
from sensorsel._validation.tracking import set_up, tune_tracking
from sensorsel.graph._graph import as_graph


class Filter:
    """Labels and checks around a StateSpace."""

    _layout: Layout
    _model: StateSpace
    _timeline = Timeline()

    def _start(
        self,
        kernels: FixedKernels | LearntKernels,
        transition: Any,
        noise_variance: Any,
        initial_cov: Any,
        default_cov: Floats,
    ) -> None:
        n, names, noise = self._layout.n, self._layout.names, 0.0
        transition, order = checked_transition(transition, n, names)
        if noise_variance is not None:
            noise = _checks.number("noise_variance", noise_variance, positive=True)
        side, covariance = n * order, default_cov
        require_memory(8 * side**2, f"a state of {side:,} values", "use fewer nodes or lags")
        if initial_cov is not None and not _checks.shape("initial_cov", initial_cov):
            covariance = _checks.number("initial_cov", initial_cov) * np.eye(n)
        elif initial_cov is not None:
            initial_cov = in_order("initial_cov", initial_cov, names)
            covariance = _checks.semidefinite(
                "initial_cov", initial_cov, side if np.shape(initial_cov)[0] == side else n
            )
        if len(covariance) < side:
            covariance = np.kron(np.eye(order), covariance)
        self._model = StateSpace(n, transition, noise, kernels, State(np.zeros(side), covariance))

    @classmethod
    def _tuned(
        cls,
        graph: Any,
        X: Any,
        sensors: Any,
        bands: str,
        build: Callable[..., Self],
        grid: dict[str, list[float]],
    ) -> Self:
        """build(moments, **values) with the grid's best values, after the history's last row."""
        history, graph = read_history("history", X), as_graph(graph)
        layout, adaptive = history.layout, is_adaptive(bands)
        if history.n_times < 10:
            raise ValueError(f"history has {history.n_times} rows with readings, but it needs 10")
        look_over("history", history.table, history.statistics)
        where = layout.places("graph", graph.nodes, graph.n_nodes)
        if graph.n_nodes != layout.n:
            raise ValueError(
                f"graph has {graph.n_nodes} nodes, but history {layout.n}: add NaN columns"
            )
        if sensors is not None:
            sensors = _checks.positions("sensors", layout.positions("sensors", sensors), layout.n)
        if layout.names is None and not layout.grid:
            layout = replace(layout, names=node_names(graph.nodes))
        graph = graph._among(where)
        history.use_time(None, 0, scaled=True)
        rows, values = history.statistics.rows, history.table.values
        advances, clock, timeline = Timeline().follow(None, history.table.index, len(values))
        positions = np.cumsum(advances)[rows] - 1
        history.times = Times(np.diff(positions, prepend=positions[0] - 1), positions)
        history.time = history.time._replace(lags=1)

        tuned = tune_tracking(
            history,
            graph,
            np.argsort(where),
            sensors,
            lambda past, x: build(past, **x)._model,
            grid,
        )
        moments = NetworkMoments.of(history, graph)
        tracker = build(moments, **tuned.settings)
        set_up(tracker._model, history, moments, tuned, adaptive)
        if rows[-1] + 1 < len(values):
            tracker._model.run(values[-1:], False, advances[rows[-1] + 1 :].sum(keepdims=True))
        tracker._layout, tracker._timeline = replace(layout, clock=clock), timeline
        return tracker

    def _same_order(self, transition: Any) -> Any:
        model = self._model
        if transition is None:
            return None
        checked, order = checked_transition(transition, model.n, self._layout.names)
        if order != model.order:
            raise ValueError(f"transition has {order} lags, but this filter has {model.order}")
        return checked

    def filter(self, Y: Any, *, return_std: bool = False, return_parts: bool = False) -> Any:
        """Take the next slots, and estimate every node in each.

        Parameters
        ----------
        Y : array, DataFrame or DataArray of shape (time, nodes)
            NaN is unobserved. Where the filter knows the nodes' names, columns are matched by
            name, and those left out are unobserved. Where time stamps or row numbers skip, the
            filter predicts across the missing slots. If this raises, the filter is as it was.
        return_std : bool
            Also return the standard deviation of each estimate.
        return_parts : bool
            Also return, last, the trend and the instantaneous part, whose sum is the estimate.

        Returns
        -------
        estimate : like `Y`; or a tuple that starts with it
        """
        given = self._read(Y)
        with self._model.lock:
            table, advances, clock, timeline = self._in_time(given)
            trend, instant, std = self._model.run(table.values, return_std, advances)
            if clock is not self._layout.clock:
                self._layout = replace(self._layout, clock=clock)
            self._timeline = timeline
        results: list[Floats] = [trend + instant] if std is None else [trend + instant, std]
        return _labelled(given, table, [*results, trend, instant] if return_parts else results)

    def smooth(self, Y: Any, return_std: bool = False) -> Any:
        """Estimate every node in each of the next slots from all of them, the later ones too.

        The filter does not move on: `filter` does that. Learnt kernels are in each slot what they
        would be in `filter`.

        Parameters
        ----------
        Y : array, DataFrame or DataArray of shape (time, nodes)
            As in `filter`.
        return_std : bool
            Also return the standard deviation of each estimate.

        Returns
        -------
        estimate, and with `return_std` its std : like `Y`
        """
        given = self._read(Y)
        with self._model.lock:
            table, advances, *_ = self._in_time(given)
            estimate, std = self._model.smooth(table.values, bool(return_std), advances)
        return _labelled(given, table, [estimate] if std is None else [estimate, std])

    def _read(self, Y: Any) -> Table:
        table, (offset, scale, _) = self._layout.read_any("Y", Y), self._model.units
        if isinstance(scale, np.ndarray):  # it has had a history
            look_over_readings("Y", table, offset, scale)
        return table

    def _in_time(self, given: Table) -> tuple[Table, Ints, Clock | None, Timeline]:
        """The rows oldest first, the steps before each, and the clock and timeline after them."""
        table = given.oldest_first() if self._timeline.skips else given
        return table, *self._timeline.follow(self._layout.clock, table.index, len(table.values))

    def step(self, y: Any, *, return_std: bool = False, return_parts: bool = False) -> Any:
        """Take one slot, as `filter` does: a 1-D array, a Series, or a DataArray with no time."""
        if is_a(y, "pandas", "Series") and y.empty and self._layout.names is not None:
            y = y.astype(float).reindex(self._layout.names)
        result = self.filter(
            as_rows("y", y, self._layout.time_dim), return_std=return_std, return_parts=return_parts
        )
        return tuple(map(first_row, result)) if isinstance(result, tuple) else first_row(result)

    @property
    def trend_(self) -> Floats:
        """The latest slot's trend."""
        return self._model.parts[0].copy()

    @property
    def instant_(self) -> Floats:
        """The latest slot's instantaneous part."""
        return self._model.parts[1].copy()

    @property
    def covariance_(self) -> Floats:
        """The covariance of the trend's error: the paper's M."""
        model, scale = self._model, self._model.units.scale
        return model.state.thawed().covariance[: model.n, : model.n] * np.multiply.outer(
            scale, scale
        )


def _labelled(given: Table, taken: Table, results: list[Floats]) -> Any:
    """Results for the rows as they were `taken`, in the order and container that were `given`."""
    rows = slice(None, None, 1 if taken is given else -1)
    labelled = [
        given.like(x[rows].astype(given.values.dtype, copy=False), given.names, given.grid)
        for x in results
    ]
    return tuple(labelled) if len(labelled) > 1 else labelled[0]
