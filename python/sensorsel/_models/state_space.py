"""The state-space model behind both Kalman filters: the C++ filter, with the data's units."""

import copy
import threading
from typing import Any, NamedTuple

import numpy as np

from sensorsel._backends.cpu import core, one_blas_thread
from sensorsel._models.base import Estimate
from sensorsel._models.smoothing import Adjoint, Update, in_reverse
from sensorsel._models.transition import repeated, times, with_levels
from sensorsel._typing import Floats, Ints

MATCHING_STEPS = 20  # per slot; the warm start carries the search on
LONGEST_WALK = 64  # skipped steps that are taken one by one; more are leapt at once
SMOOTHING_BYTES = 2**23  # for each level of the smoother's snapshots, if 16 of them fit
MOST_INFLATED = 1.5  # of a node's variance in the history: calibration goes no further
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

    def rows(self, part: int, nodes: Ints) -> Floats:
        """Those rows of the state's covariance, part 0, or of the instantaneous one, part 1."""
        return self[part][nodes]


class LearntKernels(NamedTuple):
    """KernelLearner of multi_kernel_kalman.hpp."""

    vectors: Floats  # the Laplacian's eigenvectors
    state: Learnt
    instant: Learnt

    def rows(self, part: int, nodes: Ints) -> Floats:
        learnt = self.instant if part else self.state
        spectrum = learnt.dictionary @ learnt.weights / learnt.mu
        return self.vectors[nodes] * spectrum @ self.vectors.T


class Units(NamedTuple):
    """The filter works on (readings - offset) / scale."""

    offset: Any = 0.0
    scale: Any = 1.0
    inflation: Any = 1.0  # of the variance


class Floor(NamedTuple):
    """A model of the history's own covariance, which sees the same rows and bounds the variance."""

    model: "StateSpace"
    usual: int  # readings in a slot. With fewer, the distance from its estimate counts as error


class StateSpace:
    """A trend that follows a transition, plus an instantaneous part. Each `run` moves it on.

    The state is the trend, its earlier values if there are several lags, and the unknown level of
    each node in `levels`.
    """

    def __init__(
        self,
        n: int,
        transition: Any,
        noise_variance: float,
        kernels: FixedKernels | LearntKernels,
        state: State,
        units: Units | None = None,
        parts: tuple[Floats, Floats] | None = None,
        levels: Ints | None = None,
        floor: Floor | None = None,
    ) -> None:
        """`transition` is over the whole state. A `noise_variance` of 0 means the paper's."""
        self.levels, self.floor = np.empty(0, np.intp) if levels is None else levels, floor
        self.n, self.order = n, (len(state.mean) - len(self.levels)) // n
        self.noise_variance = noise_variance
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
        """Go on from the same state under another model. A `transition` of None stays."""
        if transition is not None:
            transition = with_levels(transition, self.n * self.order, self.levels)
        self._resume(
            self.transition if transition is None else transition, kernels, self.state.thawed()
        )

    def doubt_levels(self, variance: Floats) -> None:
        """Give each node an unknown level of that variance, which its readings will reveal."""
        self.levels, (mean, covariance, *_) = np.flatnonzero(variance), self.state.thawed()
        side, count = len(mean), len(self.levels)
        loadings = np.r_[np.eye(side)[:, self.levels], np.eye(count)]
        covariance = np.pad(covariance, (0, count)) + loadings * variance[self.levels] @ loadings.T
        transition = with_levels(self.transition, side, self.levels)
        self._resume(transition, self.kernels, State(np.pad(mean, (0, count)), covariance))

    def run(
        self, readings: Floats, return_std: bool, advances: Ints | None = None
    ) -> tuple[Floats, Floats, Floats | None]:
        """The trend, the instantaneous part and the std, for the next rows of all nodes.

        Each row is `advances` steps after the one before. If it raises, the model is as it was.
        """
        offset, scale, _ = self.units
        readings = self._standardised(readings)
        with self.lock, one_blas_thread():
            models = [self] if self.floor is None else [self, self.floor.model]
            whole = advances is None or advances.max() == 1
            # One call of the core undoes itself, and one step cannot be interrupted.
            safe = whole and (self.floor is None or len(readings) == 1)
            before = [] if safe else [(x, x.kernels, x.state) for x in models]
            try:
                results = [x._forward(readings, return_std, advances) for x in models]
            except BaseException:
                for model, kernels, state in before:
                    model._resume(model.transition, kernels, state)
                raise
            trend, instant, _ = results[0]
            std = self._std(readings, [(x + y, v) for x, y, v in results]) if return_std else None
            for part in (trend, instant):
                part *= scale
            trend += offset
            self.parts = trend[-1].copy(), instant[-1].copy()
        return trend, instant, std

    def smooth(self, readings: Floats, return_std: bool, advances: Ints) -> Estimate:
        """The estimate of each of the next rows given them all. The model does not move on."""
        readings = self._standardised(readings)
        with self.lock, one_blas_thread():
            models = [self, self.floor.model] if self.floor and return_std else [self]
            results = [x._smoothed(readings, return_std, advances) for x in models]
        std, estimate = self._std(readings, results) if return_std else None, results[0][0]
        estimate *= self.units.scale
        estimate += self.units.offset
        return estimate, std

    def _standardised(self, readings: Floats) -> Floats:
        readings = np.subtract(readings, self.units.offset, dtype=np.float64)
        readings /= self.units.scale
        if ((readings > 1e50) | (readings < -1e50)).any():
            raise ValueError("Y has a value beyond 1e50: use NaN for a missing reading")
        return readings

    def _std(self, readings: Floats, results: list[tuple[Floats, Floats]]) -> Floats:
        """In the data's units, from the estimate and variance of this model and of its floor."""
        (estimate, variance), *others = results
        np.maximum(variance, 0, out=variance)
        inflated = self.units.inflation * variance
        if self.floor is not None:
            (other, least), usual = others[0], self.floor.usual
            if usual:
                lacking = 1 - np.count_nonzero(~np.isnan(readings), axis=1) / usual
                least += np.clip(2 * lacking - 0.2, 0, 1)[:, None] * (estimate - other) ** 2
            np.minimum(inflated, np.maximum(variance, MOST_INFLATED, out=variance), out=inflated)
            np.maximum(inflated, least, out=inflated)
        np.sqrt(inflated, out=inflated)
        inflated *= self.units.scale
        return inflated

    def _forward(
        self, readings: Floats, with_variance: bool, advances: Ints | None
    ) -> list[Floats]:
        """The trend, the instantaneous part and the variance, all standardised."""
        if advances is None or advances.max() == 1:
            return [x.T for x in self._core.run(readings, bool(with_variance))]
        starts, blocks = np.union1d(0, np.flatnonzero(advances > 1)), []
        for start, rows in zip(starts, np.split(readings, starts[1:]), strict=True):
            self._skip(int(advances[start]) - 1)
            blocks.append(self._forward(rows, with_variance, None))
        return [np.concatenate(part) for part in zip(*blocks, strict=True)]

    def _skip(self, steps: int) -> None:
        """Predict across so many slots with no readings."""
        if steps > LONGEST_WALK:
            kernels, (mean, covariance, *_) = self.kernels, self.state.thawed()
            noise = np.pad(kernels.rows(0, np.arange(self.n)), (0, len(mean) - self.n))
            power, gathered = repeated(self.transition, noise, steps)
            with np.errstate(over="ignore", invalid="ignore"):
                mean, covariance = power @ mean, power @ covariance @ power.T + gathered
                self._resume(self.transition, kernels, State(mean, (covariance + covariance.T) / 2))
        elif steps:
            self._core.run(np.full((steps, self.n), np.nan), False)

    def _smoothed(
        self, readings: Floats, with_variance: bool, advances: Ints
    ) -> tuple[Floats, Floats]:
        worker, side = copy.copy(self), len(self.state.mean)
        estimate, variance = (
            np.empty_like(readings),
            np.zeros_like(readings[: len(readings) * with_variance]),
        )

        def skip(start: tuple[Any, State], rows: range) -> tuple[Any, State]:
            worker._resume(self.transition, *start)
            for first in rows[::1024]:
                block = slice(first, min(first + 1024, rows.stop))
                worker._forward(readings[block], False, advances[block])
            return worker.kernels, worker.state

        def record(start: tuple[Any, State], rows: range) -> list[tuple[int, Update]]:
            worker._resume(self.transition, *start)
            state, updates = start[1], []
            for row in rows:
                if advances[row] > 1:
                    worker._skip(int(advances[row]) - 1)
                    state = worker.state
                kernels, predicted = worker.kernels, times(self.transition, state.mean)
                trend, instant, found = worker._core.run(readings[row : row + 1], with_variance)
                estimate[row], state = (trend + instant)[:, 0], worker.state
                variance[row : row + 1] = found.T
                sampled = np.array(state.sampled, np.intp)
                innovation = readings[row, sampled] - predicted[sampled]
                covariances = state.thawed().covariance[: self.n], kernels.rows(1, sampled)
                update = Update(sampled, innovation, state.lower, state.whitened, *covariances)
                updates.append((row, update))
            return updates

        width = int(np.clip(SMOOTHING_BYTES // (24 * side**2), 16, 1024))
        adjoint, start = Adjoint(side, with_variance), (self.kernels, self.state)
        for row, update in in_reverse(start, range(len(readings)), skip, record, width):
            change, added = adjoint.correct(update)
            estimate[row] += change
            variance[row : row + 1] += added
            transition, steps = self.transition, int(advances[row])
            if steps > 1:
                transition = repeated(transition, np.zeros((side, side)), steps)[0]
            adjoint.step_back(transition)
        return estimate, variance

    def __reduce__(self) -> tuple[Any, ...]:
        with self.lock:
            arguments = self.n, self.transition, self.noise_variance, self.kernels, self.state
            return StateSpace, (*arguments, self.units, self.parts, self.levels, self.floor)
