"""Switching off the sensors that the others predict best: Jiang, Bigot and Maabout."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sensorsel._backends.cpu import one_blas_thread
from sensorsel._criteria.base import Criterion
from sensorsel._data.history import History
from sensorsel._typing import Floats, Ints
from sensorsel.graph._lagged_kernel import LaggedKernel
from sensorsel.ops._network import OffRequest


class SwitchedOff(NamedTuple):
    indices: Ints
    added_error: Floats
    residual_weights: Floats  # (lag x sensor, off): from all stacked anomalies to the errors


@dataclass(frozen=True)
class SwitchOffCriterion(Criterion):
    """The paper's Algorithms 1 to 4."""

    kernel: LaggedKernel

    def select(self, history: History, request: OffRequest) -> SwitchedOff:
        kernel, covariance = self.kernel, history.lagged.covariance(self.kernel.lags)
        factors = (np.linalg.eigh(kernel.time), kernel.space.pairs) if kernel.space else None
        with one_blas_thread():
            off, _, added, weights = request.run(
                history.backend, covariance, kernel.lags, kernel.ridge, factors, True
            )
        return SwitchedOff(off, added, weights)
