"""Neighbours: a graph for sensors that come without one, and what one node borrows from others."""

import numpy as np
import scipy.sparse

from sensorsel._backends.cpu import core
from sensorsel._typing import Floats
from sensorsel.graph._graph import Graph


def signatures(values: Floats) -> Floats:
    """Points that are near where sensors' readings are alike; NaN for a sensor with none."""
    rows = values[:: 1 + len(values) // 2000]
    _, mean, variance = core.moments(rows.T)
    rows = np.nan_to_num((rows - mean) / np.sqrt(np.where(variance > 0, variance, 1)))
    _, strengths, axes = np.linalg.svd(rows, full_matrices=False)
    points = axes[:10].T * strengths[:10]
    points[np.isnan(values).all(axis=0)] = np.nan
    return points


def nearest_ten(points: Floats, metric: str) -> Graph:
    """`Graph.knn`, where a point with NaN is a lone node."""
    placed, n = np.flatnonzero(~np.isnan(points).any(axis=1)), len(points)
    if not len(placed):
        raise ValueError("no sensor has coordinates or readings")
    near = Graph.knn(points[placed], k=10, metric=metric).adjacency.tocoo()  # type: ignore[arg-type]
    return Graph(scipy.sparse.coo_array((near.data, (placed[near.row], placed[near.col])), (n, n)))


def borrowed(graph: Graph, values: Floats) -> Floats:
    """One value per node, with each NaN replaced by the weighted mean of its neighbours' values."""
    known = ~np.isnan(values)
    weights = graph.adjacency @ known
    means = graph.adjacency @ np.nan_to_num(values) / np.where(weights > 0, weights, np.nan)
    return np.where(known, values, means)
