"""The moments of a history at every node of a graph, also at those that it says little about."""

from typing import NamedTuple, Self

import numpy as np
import scipy.sparse

from sensorsel._data.history import History
from sensorsel._typing import Bools, Floats
from sensorsel.graph._graph import Graph
from sensorsel.graph._interpolation import Interpolation

FEW_READINGS = 30
FEW_MEMORIES = 20  # correlation times: readings that span fewer do not show how a node behaves
QUIET = 0.05  # of the other nodes' spread


class NetworkMoments(NamedTuple):
    """The moments of (readings - offset) / scale, over a graph's nodes."""

    graph: Graph  # without the edges of the quiet nodes
    now: Floats  # E[x x'] of a row with itself
    before: Floats  # and with the row before
    offset: Floats
    scale: Floats
    level_variance: Floats  # of the offset's error; 0 unless the node is thin
    thin: Bools  # with so few readings that its moments come from its neighbours
    quiet: Bools  # nearly constant: it says nothing of the others, nor they of it
    persistence: float  # the correlation with the row before

    @classmethod
    def of(cls, history: History, graph: Graph) -> Self:
        n, sites, trend = graph.n_nodes, history.sites, history.lagged.trend
        both = history.lagged.covariance(1)[: history.n] * trend.scale[:, None]
        both = both * np.tile(trend.scale, 2)
        offset, (now, before) = np.zeros(n), np.zeros((2, n, n))
        offset[sites] = history.mean
        now[np.ix_(sites, sites)], before[np.ix_(sites, sites)] = np.hsplit(both, 2)
        readings = np.full((history.n_times, n), np.nan)
        readings[:, sites] = history.readings()
        varies = np.isin(np.arange(n), sites[history.statistics.variance > 0])
        now, before = now * np.outer(varies, varies), before * np.outer(varies, varies)

        thin = _thin(readings, _persistence(now, before, varies))
        level_variance: Floats = np.zeros(n)
        if thin.any():
            completed = history.values[:, ~thin[sites]]
            borrowed = _Borrowed.of(graph, ~thin, offset, now, before)
            thin, level_variance = borrowed.apply(readings, completed, offset, now, before)

        scale = np.sqrt(np.maximum(now.diagonal(), 0))
        typical = np.quantile(scale[scale > 0], 0.9) if scale.any() else 1.0
        quiet = _quiet(readings, now, (scale < QUIET * typical) & ~thin) | (scale == 0)
        persistence = _persistence(now, before, ~quiet & ~thin)
        usual = np.median(scale[~quiet]) if (~quiet).any() else 1.0
        scale = np.where(scale == 0, usual, np.where(quiet, QUIET * typical, scale))
        now, before = (x * np.outer(~quiet / scale, ~quiet / scale) for x in (now, before))
        now[quiet, quiet], before[quiet, quiet] = 1, persistence
        if quiet.any():
            kept = scipy.sparse.diags_array(1.0 * ~quiet)
            graph = Graph(kept @ graph.adjacency @ kept)
        level_variance /= scale**2
        return cls(graph, now, before, offset, scale, level_variance, thin, quiet, persistence)


def _persistence(now: Floats, before: Floats, among: Bools) -> float:
    if not among.any():
        return 0.0
    return float(np.clip(np.mean(before.diagonal()[among] / now.diagonal()[among]), 0, 0.999))


def _thin(readings: Floats, persistence: float) -> Bools:
    """The nodes whose readings are few or cover a short time, when others' do not."""
    seen = ~np.isnan(readings)
    count = seen.sum(axis=0)
    span = np.where(count > 0, len(seen) - seen[::-1].argmax(axis=0) - seen.argmax(axis=0), 0)
    memory = (1 + persistence) / (1 - persistence)
    few = count < min(FEW_READINGS, count.max() / 2)
    thin = few | (span < min(FEW_MEMORIES * memory, span.max() / 2))
    return count == 0 if thin.all() else thin


def _quiet(readings: Floats, covariance: Floats, small: Bools) -> Bools:
    """Of the nodes with a `small` spread, those that are not merely in other units."""
    quiet, spread = small.copy(), np.sqrt(covariance.diagonal())
    for node in np.flatnonzero(small & (spread > 0)):
        own = readings[:, node]
        spiky = np.nanmedian(np.abs(own - np.nanmedian(own))) < 0.1 * spread[node]
        related = np.abs(covariance[node]) > 0.5 * spread[node] * spread
        quiet[node] = spiky or np.count_nonzero(related) < 2
    return quiet


class _Borrowed(NamedTuple):
    """Thin nodes as their neighbours' mean, plus a level and an AR(1) process of their own.

    The sizes of those two are what predicting each known node from its neighbours leaves.
    """

    known: Bools
    weights: Floats  # (thin, known)
    level_variance: Floats
    variance: Floats
    persistence: float

    @classmethod
    def of(cls, graph: Graph, known: Bools, mean: Floats, now: Floats, before: Floats) -> Self:
        between, block = Interpolation.of(graph.adjacency, known), np.ix_(known, known)
        count, depth = int(known.sum()), between.depth()
        residual = np.eye(count) - between.leave_one_out()
        levels = (residual @ (mean[known] - mean[known].mean())) ** 2
        own, lagged = (np.sum(residual @ x[block] * residual, axis=1) for x in (now, before))
        own = np.maximum(own, 0)

        def expected(errors: Floats, whole: float) -> Floats:
            """Both what is usual and what is found nearby, up to twice the whole variance."""
            usual = max(errors.mean(), np.quantile(errors, 0.95) / 1.96**2) * (1 + 4 / count)
            near = np.maximum(between(errors), usual)
            return np.clip(near * depth, near, np.maximum(near, 2 * whole))

        return cls(
            known,
            between(np.eye(count)),
            expected(levels, mean[known].var()),
            expected(own, now.diagonal()[known].mean()),
            float(np.clip(lagged.sum() / (own.sum() or 1), 0, 0.999)),
        )

    def apply(
        self, readings: Floats, completed: Floats, mean: Floats, now: Floats, before: Floats
    ) -> tuple[Bools, Floats]:
        """Overwrite the thin nodes' moments; return which they are, and their levels' variance.

        A node whose readings show it to be in other units than its neighbours keeps its own.
        """
        known, thin = self.known, np.zeros(len(mean), bool)
        level_variance, own = np.zeros((2, len(mean)))
        for node, weights, doubt, variance in zip(
            np.flatnonzero(~known), self.weights, self.level_variance, self.variance, strict=True
        ):
            rows, level = np.flatnonzero(~np.isnan(readings[:, node])), 0.0
            if len(rows):
                found, predicted = readings[rows, node], completed[rows] @ weights
                if len(rows) >= 5 and 0 < 30 * predicted.std() < found.std() > 5 * variance**0.5:
                    continue
                if len(rows) >= 5 and 0 < 30 * found.std() < predicted.std():
                    continue
                # So short a stretch may be one excursion: it counts as one reading of the level.
                difference, variance = (
                    np.mean(found - predicted),
                    max(variance, np.var(found - predicted)),
                )
                doubt = max(doubt, difference**2 - variance)
                gain = doubt / (doubt + variance or 1)
                level, doubt = gain * difference, gain * variance
            mean[node] = weights @ mean[known] + level
            thin[node], level_variance[node], own[node] = True, doubt, variance
        mixing: Floats = np.diag(1.0 * ~thin)
        mixing[np.ix_(thin, known)] = self.weights[thin[~known]]
        now[:] = mixing @ now @ mixing.T + np.diag(own)
        before[:] = mixing @ before @ mixing.T + np.diag(self.persistence * own)
        return thin, level_variance
