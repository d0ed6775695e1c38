"""What the two Kalman filters share: setting up, stepping and labels."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import numpy as np

from sensorsel import _checks
from sensorsel._data.clock import Clock
from sensorsel._data.history import read_history
from sensorsel._data.labels import in_order, is_a, node_names
from sensorsel._data.layout import Layout
from sensorsel._data.suspects import look_over
from sensorsel._data.table import as_rows, first_row
from sensorsel._memory import require_memory
from sensorsel._models.state_space import FixedKernels, LearntKernels, State, StateSpace
from sensorsel._models.transition import checked_transition
from sensorsel._typing import Floats
from sensorsel._validation.tracking import WARM_UP, NetworkMoments, tune_tracking
from sensorsel.graph._graph import as_graph


class Filter:
    """Labels and checks around a StateSpace."""

    _layout: Layout
    _model: StateSpace
    # The command line's last time stamp, in an index, and its clock; until the filter moves on.
    _last_row: tuple[Any, Clock | None] | None = None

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
        build: Callable[..., Self],
        grid: dict[str, list[float]],
    ) -> Self:
        """build(moments, **values) with the grid's best values, after the history's last row."""
        history, graph = read_history("history", X), as_graph(graph)
        layout = history.layout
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
        history.time = history.time._replace(lags=1)

        def started(moments: NetworkMoments, settings: dict[str, float]) -> Any:
            tracker = build(moments, **settings)
            tracker._layout, tracker._model.units = layout, moments.units
            return tracker

        best, calibration = tune_tracking(
            history, graph, sensors, lambda *a: started(*a)._model, grid
        )
        tracker = started(NetworkMoments.of(history, graph, calibration.factor), best)
        tracker._model.run(history.table.values[-WARM_UP:], False)
        return tracker

    def _same_order(self, transition: Any) -> Any:
        model = self._model
        if transition is None:
            return model.transition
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
            name, and those left out are unobserved. If this raises, the filter is as it was.
        return_std : bool
            Also return the standard deviation of each estimate.
        return_parts : bool
            Also return, last, the trend and the instantaneous part, whose sum is the estimate.

        Returns
        -------
        estimate : like `Y`; or a tuple that starts with it
        """
        table = self._layout.read_any("Y", Y)
        trend, instant, std = self._model.run(table.values, return_std)
        self._last_row = None
        results = [trend + instant] if std is None else [trend + instant, std]
        results += [trend, instant] if return_parts else []
        labelled = [
            table.like(x.astype(table.values.dtype, copy=False), table.names, table.grid)
            for x in results
        ]
        return tuple(labelled) if len(labelled) > 1 else labelled[0]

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
