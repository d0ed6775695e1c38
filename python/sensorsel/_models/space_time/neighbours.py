"""Which sites are near each other: by position, on a graph, or by their readings."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse
from scipy.spatial import KDTree
from sklearn.utils.extmath import randomized_svd

from sensorsel._typing import Floats, Ints


def graph_points(adjacency: Any) -> Floats:
    """Points whose distances are a graph's diffusion distances; beyond 512 nodes, roughly so.

    A node with no edge has none.
    """
    n = adjacency.shape[0]
    degree = np.asarray(adjacency.sum(axis=1)).ravel()
    walk = scipy.sparse.diags_array(1 / np.where(degree > 0, degree, 1)) @ adjacency
    points = np.eye(n) if n <= 512 else np.random.default_rng(0).standard_normal((n, 24))
    for _ in range(6):
        points = points + walk @ points
    points[degree == 0] = np.nan
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def grid_points(shape: tuple[int, ...]) -> Floats:
    return np.indices(shape, np.float64).reshape(len(shape), -1).T


def _earlier(points: Floats, order: Ints, count: int) -> Ints:
    """For each site, up to `count` near ones that precede it in `order`; then itself."""
    n = len(order)
    found, ordered = np.repeat(np.arange(n)[:, None], count, axis=1), points[order]
    first = 1
    while first < n:
        end = min(n, max(count + 1, first * 5 // 4))
        slack = 0 if points.shape[1] <= 3 else 1
        near = KDTree(ordered[:end]).query(ordered[first:end], min(end, 3 * count // 2), slack)[1]
        own = np.arange(first, end)[:, None]
        kept = np.argsort(near >= own, axis=1, kind="stable")[:, :count]
        found[first:end, : kept.shape[1]] = np.minimum(np.take_along_axis(near, kept, 1), own)
        first = end
    return order[found][np.argsort(order)]


def choose_parents(anomalies: Floats, geometries: Sequence[Floats], count: int) -> Ints:
    """(sites, count + 1): each site, then the sites that it is regressed on.

    In a random order, the early sites span the whole field, and the later ones add the detail.
    """
    n = len(anomalies)
    order, sites = np.random.default_rng(0).permutation(n), np.arange(n)[:, None]
    if geometries:
        return np.hstack([sites, _earlier(geometries[0], order, count)])
    unit = anomalies / (np.linalg.norm(anomalies, axis=1, keepdims=True) + 1e-12)
    left, size, _ = randomized_svd(unit, min(12, *unit.shape), n_iter=2, random_state=0)
    points = left * size / (np.linalg.norm(left * size, axis=1, keepdims=True) + 1e-12)
    candidates = _earlier(points, order, 3 * count)
    likeness = np.abs([np.einsum("it,it->i", unit, unit[column]) for column in candidates.T]).T
    best = np.argsort(np.where(candidates == sites, 1, -likeness), axis=1)[:, :count]
    return np.hstack([sites, np.take_along_axis(candidates, best, 1)])
