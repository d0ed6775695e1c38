"""The state-space model behind both Kalman filters: the C++ filter, with the data's units."""

import threading
from typing import Any, NamedTuple

import numpy as np

from sensorsel._backends.cpu import core, one_blas_thread
from sensorsel._data.table import Table
from sensorsel._models.base import Estimate
from sensorsel._typing import Floats

MATCHING_STEPS = 20  # per slot; the warm start carries the search on
_NO_MATRIX = np.empty((0, 0))


class State(NamedTuple):
    """KalmanState of kriged_kalman.hpp."""

    mean: Floats
    covariance: Floats
    sampled: Any = ()
    lower: Floats = _NO_MATRIX
    whitened: Floats = _NO_MATRIX
    repeatable: bool = False
    frozen: bool = False
    frozen_steps: int = 0
    growth: Floats = _NO_MATRIX

    def thawed(self) -> "State":
        grown = self.frozen_steps * self.growth if self.growth.size else 0
        return State(self.mean, self.covariance + grown)


class Learnt(NamedTuple):
    """LearntKernel of multi_kernel_kalman.hpp."""

    dictionary: Floats
    mu: float
    rho: float
    forgetting: float
    weights: Floats
    power: Floats
    slots: int = 0


class FixedKernels(NamedTuple):
    """The covariances of the trend's steps and of the instantaneous part."""

    state: Floats
    instant: Floats


class LearntKernels(NamedTuple):
    """KernelLearner of multi_kernel_kalman.hpp."""

    vectors: Floats  # the Laplacian's eigenvectors
    state: Learnt
    instant: Learnt


class Units(NamedTuple):
    """The filter works on (readings - offset) / scale."""

    offset: Any = 0.0
    scale: Any = 1.0
    inflation: float = 1.0  # of the variance


class StateSpace:
    """A trend that follows a transition, plus an instantaneous part. Each call moves it on."""

    def __init__(
        self,
        n: int,
        transition: Any,
        noise_variance: float,
        kernels: FixedKernels | LearntKernels,
        state: State,
        units: Units | None = None,
        parts: tuple[Floats, Floats] | None = None,
    ) -> None:
        """`transition` is over the stacked state. A `noise_variance` of 0 means the paper's."""
        self.n, self.order, self.noise_variance = n, len(state.mean) // n, noise_variance
        self.units, self.lock = units or Units(), threading.RLock()
        self.parts = parts or (np.zeros(n), np.zeros(n))  # the latest trend and instantaneous part
        self._resume(transition, kernels, state)

    def _resume(self, transition: Any, kernels: FixedKernels | LearntKernels, state: State) -> None:
        forms = (
            (kernels, None)
            if isinstance(kernels, FixedKernels)
            else (None, (*kernels, MATCHING_STEPS))
        )
        self._core = core.Kalman(state, transition, self.noise_variance, *forms)
        self.transition, self._kernels = transition, kernels

    @property
    def state(self) -> State:
        with self.lock:
            return State(*self._core.state())

    @property
    def kernels(self) -> Any:
        """FixedKernels, or LearntKernels as they now stand."""
        with self.lock:
            if isinstance(self._kernels, FixedKernels):
                return self._kernels
            vectors, *parts = self._kernels
            now = (Learnt(*old[:4], *self._core.learnt(i)) for i, old in enumerate(parts))
            return LearntKernels(vectors, *now)

    def change(self, transition: Any, kernels: FixedKernels | LearntKernels) -> None:
        """Go on from the same state under another model."""
        self._resume(transition, kernels, self.state.thawed())

    def run(self, readings: Floats, return_std: bool) -> tuple[Floats, Floats, Floats | None]:
        """The trend, the instantaneous part and the std, for the next rows of all nodes."""
        offset, scale, inflation = self.units
        readings = (readings.astype(np.float64, copy=False) - offset) / scale
        if (np.abs(readings) > 1e50).any():
            raise ValueError("Y has a value beyond 1e50: use NaN for a missing reading")
        with self.lock, one_blas_thread():
            trend, instant, variance = (x.T for x in self._core.run(readings, bool(return_std)))
            for part in (trend, instant):
                part *= scale
            trend += offset
            self.parts = trend[-1].copy(), instant[-1].copy()
        return trend, instant, np.sqrt(inflation * variance) * scale if return_std else None

    def estimate(self, readings: Table, return_std: bool) -> Estimate:
        trend, instant, std = self.run(readings.values, return_std)
        return trend + instant, std

    def __reduce__(self) -> tuple[Any, ...]:
        with self.lock:
            arguments = self.n, self.transition, self.noise_variance, self.kernels, self.state
            return StateSpace, (*arguments, self.units, self.parts)
