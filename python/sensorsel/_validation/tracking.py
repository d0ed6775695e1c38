"""Validation of a Kalman filter that is set up from a history."""

import copy
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from sensorsel._data.history import History
from sensorsel._data.table import Table
from sensorsel._models.state_space import StateSpace, Units
from sensorsel._typing import Floats, Ints
from sensorsel._validation.calibrate import Calibration
from sensorsel._validation.search import Trial, tune_in_turn
from sensorsel._validation.split import Split
from sensorsel.graph._graph import Graph

WARM_UP, JUDGED = 48, 120  # rows


class NetworkMoments(NamedTuple):
    """A standardised history's moments over a graph's nodes: zero where it has no readings."""

    graph: Graph
    now: Floats  # E[x x'] of a row with itself
    before: Floats  # and with the row before
    units: Units

    @classmethod
    def of(cls, history: History, graph: Graph, inflation: float = 1.0) -> Self:
        n, known, trend = graph.n_nodes, history.statistics, history.lagged.trend
        varies, seen = known.variance > 0, known.count > 0
        offset = np.full(n, history.mean[seen].mean())
        scale = np.full(n, np.median(trend.scale[varies]) if varies.any() else 1.0)
        offset[history.sites[seen]] = history.mean[seen]
        scale[history.sites[varies]] = trend.scale[varies]
        now, before = np.zeros((2, n, n))
        block, own = np.ix_(*[history.sites[varies]] * 2), np.flatnonzero(varies)
        both = history.lagged.covariance(1)
        now[block], before[block] = both[np.ix_(own, own)], both[np.ix_(own, history.n + own)]
        return cls(graph, now, before, Units(offset, scale, inflation))

    @property
    def persistence(self) -> float:
        return float(np.clip(self.before.trace() / (self.now.trace() or 1), 0, 0.999))


def tune_tracking(
    history: History,
    graph: Graph,
    sampled: Ints | None,
    build: Callable[[NetworkMoments, dict[str, float]], StateSpace],
    grid: dict[str, list[float]],
) -> tuple[dict[str, float], Calibration]:
    """The grid's best values for tracking the other nodes from the `sampled` ones."""
    values, rows, split = history.table.values, history.statistics.rows, Split.of(history)
    if sampled is None:
        sampled = np.random.default_rng(0).permutation(history.sites)[: -(-2 * history.n // 5)]
    # Judge on the very end of the validation rows, so that drift shows in the errors.
    end = int(rows[-1]) + 1
    first = max(int(rows[split.rows[0]]), end - JUDGED)
    later = values[first:end]
    reporting = np.flatnonzero(~np.isnan(later).all(axis=0))
    if np.isin(reporting, sampled).all():  # nothing unsampled to judge on: hide some that are
        sampled = np.setdiff1d(sampled, reporting[::4])
    is_sampled = np.isin(np.arange(graph.n_nodes), sampled)
    partial = np.where(is_sampled, values[max(0, first - WARM_UP) : end], np.nan)
    lead_in, readings = np.split(partial, [first - end])
    judged, moments = (
        np.isnan(readings) & ~np.isnan(later),
        NetworkMoments.of(split.training, graph),
    )

    def attempt(settings: dict[str, float]) -> Trial:
        model = build(moments, settings)
        model.run(lead_in, False)
        estimate, _ = copy.deepcopy(model).estimate(Table(readings), False)
        return Trial(float(np.mean((estimate - later)[judged] ** 2)), model)

    best, trial = tune_in_turn(grid, attempt)
    estimate, std = trial.fitted.estimate(Table(readings), True)
    return best, Calibration.of((estimate - later)[judged], std[judged])
