"""What the loss of each kept sensor costs, and which other site best makes up for it."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg.blas import dtrsm

from sensorsel._backends import to_host
from sensorsel._backends.cpu import core
from sensorsel._backends.passes import times
from sensorsel._data.history import History
from sensorsel._typing import Floats, Ints
from sensorsel.ops._request import Request

SHORTLIST = 4  # candidates whose error is worked out in full


class Outages:
    """The conditional mean's errors for sets near the kept one. A sensor is a group of columns."""

    def __init__(
        self, history: History, group: Ints, nugget: float, weights: Floats | None
    ) -> None:
        self._group, self._weights = group, np.ones(history.n) if weights is None else weights
        self._by_group = np.argsort(group, kind="stable")
        self._starts = np.r_[0, np.cumsum(np.bincount(group))]
        factor, mean = history.factor
        self._factor = to_host(factor).astype(np.float64)
        if mean is not None:
            self._factor -= mean[:, None]
        self._factor /= np.sqrt(history.n_times)
        self._own = history.remainder / history.n_times + history.imputation_variance
        noise = self._own + max(nugget, 1e-12) * history.variance
        self._noise = np.where(noise > 0, noise, history.variance.max() or 1)
        self._gram = core.gram(
            self._factor if weights is None else np.sqrt(weights)[:, None] * self._factor, None
        )
        self._unshared = self._weights @ self._own

    def rmse(self, sensors: Ints) -> float:
        columns = self.columns(sensors)
        rows, weights = self._factor[columns], self._weights[columns]
        whitened = dtrsm(1, lower := self._lower(columns), rows, lower=1)
        others = self._gram - rows.T @ (weights[:, None] * rows)
        shared = np.trace(others) - np.vdot(whitened @ others, whitened)
        # The nugget shapes the gain, but the readings do not have that noise.
        gain = dtrsm(1, lower, whitened, lower=1, trans_a=1)
        assumed = self._noise[columns] - self._own[columns]
        shared -= np.vdot(gain @ others, assumed[:, None] * gain)
        own = self._unshared - weights @ self._own[columns]
        return float(np.sqrt(max(shared + own, 0) / self._weights.sum()))

    def shortlists(self, sensors: Ints, request: Request) -> Iterator[Ints]:
        """The likeliest stand-ins for each, of those that a `request` among the groups allows."""
        columns = np.flatnonzero(np.isin(self._group, sensors))
        whitening = np.linalg.inv(self._lower(columns))
        whitened = whitening @ self._factor[columns]
        left = times(times(self._factor, whitened.T, False), -whitened, False)
        left += self._factor  # given all the sensors
        shared, pulled = np.einsum("ir,ir->i", left, self._factor), times(left, self._gram, False)
        reach = np.einsum("ir,ir->i", pulled, left)
        # The directions that only one sensor saw come back into every site's covariance.
        owners = self._group[columns]
        all_freed = np.empty_like(whitened)
        for lost in sensors:
            own = owners == lost
            all_freed[own] = np.linalg.qr(whitening[:, own])[0].T @ whitened
        all_loads, all_pulls = (times(x, all_freed.T, False).T for x in (self._factor, pulled))
        for lost in sensors:
            own = owners == lost
            freed, loads = all_freed[own].T, all_loads[own].T
            terms = 2 * all_pulls[own].T + loads @ (freed.T @ self._gram @ freed)
            variance = np.maximum(shared, 0) + np.einsum("ig,ig->i", loads, loads)
            gains = (reach + np.einsum("ig,ig->i", loads, terms)) / (variance + self._noise)
            gains += self._weights * (variance + self._own)
            gains -= self._weights * variance**2 / (variance + self._noise)
            others = sensors[sensors != lost]
            scores = np.bincount(self._group, gains)
            allowed = _allowed(request, others, lost, len(scores))
            if len(allowed) > SHORTLIST:
                bar = np.partition(scores[allowed], -SHORTLIST)[-SHORTLIST]
                allowed = allowed[scores[allowed] >= bar]
            yield allowed[np.argsort(-scores[allowed], kind="stable")[:SHORTLIST]]

    def columns(self, sensors: Ints) -> Ints:
        """Ascending."""
        parts = (self._by_group[self._starts[each] : self._starts[each + 1]] for each in sensors)
        return np.sort(np.concatenate([np.empty(0, np.intp), *parts]))

    def _lower(self, columns: Ints) -> Floats:
        rows = self._factor[columns]
        return np.linalg.cholesky(rows @ rows.T + np.diag(self._noise[columns]))


def _allowed(request: Request, others: Ints, lost: int, n: int) -> Ints:
    """The candidates that keep every rule beside the `others`."""
    allowed = np.ones(n, bool)
    allowed[np.r_[others, lost, request.exclude]] = False
    if request.budget is not None and request.costs is not None:
        allowed &= request.costs + request.costs[others].sum() <= request.budget * (1 + 1e-12)
    if request.quotas is not None:
        region, least, most = request.quotas
        counts = np.bincount(region[others] + 1, minlength=len(least) + 1)[1:]
        allowed &= np.r_[counts < most, True][region]
        for short in np.flatnonzero(counts < least):
            allowed &= region == short
    if request.spacing is not None:
        from scipy.spatial import KDTree

        points, distance = request.spacing
        allowed &= KDTree(points[others]).query(points)[0] >= distance
    return np.flatnonzero(allowed)
