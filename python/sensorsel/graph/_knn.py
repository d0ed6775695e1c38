"""The nearest-neighbour graph of some points, and its repair where crowds of them are cut off."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from sensorsel._typing import Floats, Ints

WEAK = 1e-3  # an edge of less weight does not hold a graph together
FEWEST_SITES = 8  # fewer tight groups are towns, each with a network of its own


@dataclass(frozen=True)
class NearestNeighbours:
    """The settings of `Graph.knn`. With `spherical`, points are on the unit sphere."""

    k: int
    scale_neighbor: int
    spherical: bool

    def self_tuning(self, points: Floats) -> Any:
        """Section 5.2 of Jiang, Bigot and Maabout, symmetrised by the maximum."""
        n = len(points)
        k, scale_neighbor = min(self.k, n - 1), min(self.scale_neighbor, n - 1)
        if n == 1:
            return scipy.sparse.csr_array((1, 1))
        distance, neighbour = KDTree(points).query(points, max(k, scale_neighbor) + 1)
        # Among points at one spot, a point need not come first in its own list, or be in it at all.
        own = neighbour == np.arange(n)[:, None]
        own[~own.any(axis=1), -1] = True
        distance, neighbour = distance[~own].reshape(n, -1), neighbour[~own].reshape(n, -1)
        if self.spherical:
            distance = 2 * np.arcsin(np.minimum(distance / 2, 1))
        scale = distance[:, scale_neighbor - 1]
        fallback = distance[distance > 0].min() if distance.any() else 1
        scale = np.where(scale > 0, scale, fallback)
        distance, neighbour = distance[:, :k], neighbour[:, :k]
        weights = np.exp(-(distance / scale[:, None]) * (distance / scale[neighbour]))
        return _with_edges(n, np.repeat(np.arange(n), k), neighbour.ravel(), weights.ravel())

    def connected(self, points: Floats) -> Any:
        """The same, but a mast counts as one site, and crowds that are still apart are bridged."""
        graph, n, sites = self.self_tuning(points), len(points), self._sites(points)
        sizes = np.bincount(sites)
        if not FEWEST_SITES <= len(sizes) < n:
            return self._bridged(graph, points, np.ones(n))
        members = scipy.sparse.csr_array((np.ones(n), (np.arange(n), sites)))
        centres = members.T @ points / sizes[:, None]
        between = self._bridged(self.self_tuning(centres), centres, sizes).tocoo()
        # So that each sensor of the larger site is tied as a lone one there would be.
        between.data /= np.minimum(sizes[between.row], sizes[between.col])
        within = graph.tocoo()
        within.data *= sites[within.row] == sites[within.col]
        return members @ between @ members.T + within

    def _crowded(self, pieces: Ints, sizes: Any) -> Any:
        """Whether each point's piece is large enough to supply its own neighbours or scales."""
        return np.bincount(pieces, sizes)[pieces] > min(self.k, self.scale_neighbor)

    def _sites(self, points: Floats) -> Ints:
        """A number per point, shared within a crowd that is tiny beside its distance to others."""
        n, count = len(points), min(self.k, self.scale_neighbor) + 1
        if n < count + FEWEST_SITES - 1:
            return np.arange(n)
        distance, neighbour = KDTree(points).query(points, count)
        reach = distance[:, -1]
        close = distance <= 5 * np.minimum(reach[:, None], reach[neighbour])
        pieces = _pieces(_with_edges(n, close.nonzero()[0], neighbour[close], np.ones(close.sum())))
        sizes, first = np.bincount(pieces), np.unique(pieces, return_index=True)[1]
        low, high = points[first], points[first]
        np.minimum.at(low, pieces, points)
        np.maximum.at(high, pieces, points)
        radius = np.linalg.norm(high - low, axis=1) / 2
        gap = _least(_nearest_outside(points, pieces)[0], pieces)
        tight = ((radius * sizes < gap) & (gap < np.inf))[pieces] & self._crowded(
            pieces, np.ones(n)
        )
        leaders = np.where(tight, first[pieces], np.arange(n))
        return np.unique(leaders, return_inverse=True)[1]

    def _bridged(self, graph: Any, points: Floats, sizes: Any) -> Any:
        """With edges between the points of separate crowds that face each other, as by Borůvka."""
        while True:
            pieces = _pieces(graph)
            among = np.flatnonzero(self._crowded(pieces, sizes))
            crowds = np.unique(pieces[among], return_inverse=True)[1]
            if not crowds.any():
                return graph
            distance, other = _nearest_outside(points[among], crowds)
            same_target = np.unique(crowds * len(among) + other, return_inverse=True)[1]
            facing = distance == _least(distance, same_target)[same_target]
            gap = np.maximum(_least(distance, crowds), np.finfo(float).tiny)[crowds]
            facing &= distance <= 2 * gap
            weights = np.exp(-((distance[facing] / gap[facing]) ** 2))
            bridges = _with_edges(len(points), among[facing], among[other[facing]], weights)
            graph = graph.maximum(bridges)


def _with_edges(n: int, starts: Ints, ends: Ints, weights: Floats) -> Any:
    directed = scipy.sparse.csr_array((weights, (starts, ends)), shape=(n, n))
    return directed.maximum(directed.T)


def _pieces(graph: Any) -> Ints:
    return connected_components(graph > WEAK, directed=False)[1].astype(np.intp)


def _least(values: Floats, groups: Ints) -> Floats:
    least = np.full(groups.max() + 1, np.inf)
    np.minimum.at(least, groups, values)
    return least


def _nearest_outside(points: Floats, groups: Ints) -> tuple[Floats, Ints]:
    """The distance to, and the number of, each point's nearest in another group.

    Two groups' numbers differ in some bit, so two trees per bit serve any number of groups.
    """
    distance, nearest = np.full(len(points), np.inf), np.zeros(len(points), np.intp)
    for bit in range(int(groups.max()).bit_length()):
        halves = [np.flatnonzero((groups >> bit) & 1 == side) for side in (0, 1)]
        for own, others in (halves, halves[::-1]):
            found, which = KDTree(points[others]).query(points[own])
            closer = found < distance[own]
            distance[own[closer]], nearest[own[closer]] = found[closer], others[which[closer]]
    return distance, nearest
