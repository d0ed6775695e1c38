"""Sets a Kalman filter up from a history: units, second moments, and tuning on the latest rows."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from sensorsel import _checks
from sensorsel._backends.cpu import core
from sensorsel._data.gaps import fill_gaps
from sensorsel._data.layout import Layout, node_names, places
from sensorsel._data.statistics import Survey
from sensorsel._data.table import read_table
from sensorsel._typing import Floats
from sensorsel._validation.calibrate import band_inflation, training_length
from sensorsel.graph._graph import Graph, as_graph
from sensorsel.ops._network import lagged_covariance
from sensorsel.reconstruction._filter import Filter, Units

WARM_UP, JUDGED = 48, 120  # rows
F = TypeVar("F", bound=Filter)


@dataclass(frozen=True)
class Past:
    """A history with unit variance and its gaps filled, in the order of `graph`'s nodes."""

    graph: Graph
    rows: Floats
    units: Units

    @classmethod
    def of(cls, graph: Graph, values: Floats, units: Units) -> "Past":
        count, mean, variance = core.moments(values.T)
        typical = np.sqrt(np.median(variance[variance > 0])) if (variance > 0).any() else 1.0
        scale = np.where(variance > 0, np.sqrt(variance), typical)
        offset = np.where(count > 0, mean, np.nanmean(mean))
        rows, seen = (values - offset) / scale, np.flatnonzero(count)
        if count[seen].min() < len(rows):
            part = rows[:, seen]
            fill_gaps(part, *core.moments(part.T))
            rows[:, seen] = part
        return cls(graph, np.nan_to_num(rows), replace(units, offset=offset, scale=scale))

    @cached_property
    def moments(self) -> tuple[Floats, Floats]:
        """E[x x'] of one row with itself, and with the row before."""
        n, both = self.rows.shape[1], lagged_covariance(self.rows, 1)
        return both[:n, :n], both[:n, n:]

    @property
    def persistence(self) -> float:
        now, before = self.moments
        return float(np.clip(before.trace() / (now.trace() or 1), 0, 0.999))


def from_history(
    graph: Any,
    history: Any,
    sensors: Any,
    build: Callable[..., F],
    grid: dict[str, list[float]],
) -> F:
    """Tunes build(past, **values) one argument at a time, from the first value of each."""
    table, network = read_table("history", history), as_graph(graph)
    survey, values = Survey.of(table), table.values.astype(np.float64)
    n = values.shape[1]
    if len(survey.rows) < 10:
        raise ValueError(f"history has {len(survey.rows)} rows with readings, but it needs 10")
    where = places("graph", network.nodes, network.n_nodes, table.names, n)
    if network.n_nodes != n:
        raise ValueError(f"graph has {network.n_nodes} nodes, but history {n}: add NaN columns")
    if (where != np.arange(n)).any():
        network = Graph(network.adjacency[where][:, where], nodes=table.names)
    layout = Layout.of(table)
    names = table.names if table.names is not None or table.grid else node_names(network.nodes)
    units = Units(names, table.grid, layout.time_dim)

    sampled = _checks.positions("sensors", layout.positions("sensors", sensors), n)
    if sensors is None:
        sampled = np.random.default_rng(0).permutation(survey.sites)[
            : -(-2 * len(survey.sites) // 5)
        ]
    # Learn on the first four fifths and judge on the very end, so that drift shows in the errors.
    split, end = int(survey.rows[training_length(len(survey.rows))]), int(survey.rows[-1]) + 1
    first = max(split, end - JUDGED)
    reporting = np.flatnonzero(~np.isnan(values[first:end]).all(axis=0))
    if np.isin(reporting, sampled).all():  # nothing unsampled to judge on: hide some that are
        sampled = np.setdiff1d(sampled, reporting[::4])
    partial = np.where(
        np.isin(np.arange(n), sampled), values[max(0, first - WARM_UP) : end], np.nan
    )
    later, (lead_in, readings) = values[first:end], np.split(partial, [first - end])
    judged = np.isnan(readings) & ~np.isnan(later)

    def started(past: Past, settings: dict[str, float], rows: Floats) -> F:
        model = build(past, **settings)
        model._units = past.units
        model.filter(rows[-WARM_UP:])
        return model

    earlier = Past.of(network, values[:split], units)
    tried: dict[tuple[float, ...], tuple[float, F]] = {}

    def error(settings: dict[str, float]) -> float:
        key = tuple(settings.values())
        if key not in tried:
            model = started(earlier, settings, lead_in)
            residuals = (copy.deepcopy(model).filter(readings) - later)[judged]
            # Rounded, so that the data's units do not decide between equals.
            relative = np.mean(residuals**2) / np.mean(earlier.units.scale**2)
            tried[key] = float(f"{relative:.5e}"), model
        return tried[key][0]

    best = {name: options[0] for name, options in grid.items()}
    for name in grid:
        best = min(({**best, name: option} for option in grid[name]), key=error)
        tried = {tuple(best.values()): tried[tuple(best.values())]}
    estimate, std = tried[tuple(best.values())][1].filter(readings, return_std=True)
    inflation = band_inflation((estimate - later)[judged], std[judged])

    past = Past.of(network, values, replace(units, inflation=inflation))
    return started(past, best, values)
