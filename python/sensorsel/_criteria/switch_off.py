"""Switching off the sensors that the others predict best: Jiang, Bigot and Maabout."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from sensorsel._backends.cpu import one_blas_thread
from sensorsel._criteria.base import Criterion
from sensorsel._data.history import History
from sensorsel._data.suspects import retired
from sensorsel._typing import Floats, Ints
from sensorsel.graph._lagged_kernel import LaggedKernel, SpaceKernel
from sensorsel.ops._network import OffRequest


class SwitchedOff(NamedTuple):
    indices: Ints
    added_error: Floats
    residual_weights: Floats  # (lag x sensor, off): from all stacked anomalies to the errors


def retired_among(history: History, request: OffRequest) -> Ints:
    """The retired sensors that may go off."""
    return np.setdiff1d(retired(history.statistics), request.include)


@dataclass(frozen=True)
class SwitchOffCriterion(Criterion):
    """The paper's Algorithms 1 to 4. Retired sensors go first, and predict no other."""

    kernel: LaggedKernel
    retired: Ints = field(default_factory=lambda: np.empty(0, np.intp))

    def select(self, history: History, request: OffRequest) -> SwitchedOff:
        kernel, covariance = self.kernel, history.lagged.covariance(self.kernel.lags)
        if not len(self.retired):
            return _run(history, kernel, covariance, request)
        live, count = np.delete(np.arange(history.n), self.retired), len(self.retired)
        first = _run(history, kernel, covariance, request._replace(n_off=count, include=live))
        if count >= request.n_off:
            return first
        rows, space = kernel.rows(live, history.n), kernel.space
        kernel = replace(kernel, space=space and SpaceKernel.of(space.matrix[np.ix_(live, live)]))
        rest = request._replace(
            n_off=request.n_off - count, include=np.searchsorted(live, request.include)
        )
        off, added, among_live = _run(history, kernel, covariance[np.ix_(rows, rows)], rest)
        weights = np.zeros((len(covariance), len(off)))
        weights[rows] = among_live
        return SwitchedOff(
            np.r_[first.indices, live[off]],
            np.r_[first.added_error, added],
            np.c_[first.residual_weights, weights],
        )


def _run(
    history: History, kernel: LaggedKernel, covariance: Floats, request: OffRequest
) -> SwitchedOff:
    factors = (np.linalg.eigh(kernel.time), kernel.space.pairs) if kernel.space else None
    with one_blas_thread():
        off, _, added, weights = request.run(
            history.backend, covariance, kernel.lags, kernel.ridge, factors, True
        )
    return SwitchedOff(off, added, weights)
