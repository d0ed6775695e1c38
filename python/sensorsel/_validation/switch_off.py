"""NetworkSelector's rehearsal: (3.11) of Jiang, Bigot and Maabout, on the latest fifth."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg

from sensorsel._backends.cpu import core, one_blas_thread
from sensorsel._data.lagged import Series, stacked
from sensorsel._models.lagged import LaggedRegression, Setting
from sensorsel._typing import Floats, Ints
from sensorsel._validation.calibrate import Calibration, training_length
from sensorsel.ops._network import Eigenpairs, OffRequest

LAGS = (0, 1, 2, 5, 10)
MAX_SIDE = 3500  # "auto" tries no lags that make larger matrices
RIDGES = (1e-1, 3e-2, 1e-2, 3e-3, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7)  # of the largest eigenvalue
TINY_RIDGES = (1e-8, 1e-9, 1e-10, 1e-11)
FURTHEST = (0.9, 0.5, 0.1)  # the time kernel's value at the longest lag
JUDGED_VALUES = 2**23


def auto_lags(n_times: int, n: int) -> list[int]:
    return [h for h in LAGS if h == 0 or (20 * h <= n_times and n * (h + 1) <= MAX_SIDE)]


class SpaceKernel:
    """A kernel over the sensors. One eigendecomposition serves every lag, width and ridge."""

    def __init__(self, matrix: Floats) -> None:
        values, vectors = np.linalg.eigh(matrix)
        if values[0] < -1e-6 * values[-1]:
            raise ValueError(
                f"kernel is not positive semidefinite: it has eigenvalue {values[0]:g}"
            )
        self.pairs: Eigenpairs = np.maximum(values, 0), vectors
        self.matrix = vectors * self.pairs[0] @ vectors.T


class Problem:
    """A series' trend and lagged covariance, whose leading blocks serve every shorter lag."""

    def __init__(
        self, series: Series, kernel: SpaceKernel | None, lags: int, kernels: Any = core
    ) -> None:
        self._kernels = kernels
        self.kernel, self.trend, self.n = kernel, series.trend(), series.values.shape[1]
        self.space = None if kernel is None else kernel.matrix
        grid, _ = series.on_grid(self.trend, lags)
        with one_blas_thread():
            self._covariance = core.lagged_covariance(grid.T, lags)
        self._covariance *= len(grid) / len(series.values)
        noise = np.tile(series.lacking / self.trend.scale**2, lags + 1)
        self._covariance[np.diag_indices(len(noise))] += noise

    def covariance(self, lags: int) -> Floats:
        return self._covariance[: self.n * (lags + 1), : self.n * (lags + 1)]

    def largest_eigenvalue(self, setting: Setting) -> float:
        """The kernel's; for the covariance, roughly, by power iteration."""
        if self.kernel is not None:
            return (
                float(np.linalg.eigvalsh(setting.time_kernel)[-1] * self.kernel.pairs[0][-1]) or 1
            )
        covariance = self.covariance(setting.lags)
        vector, length = np.random.default_rng(0).standard_normal(len(covariance)), 1.0
        for _ in range(12):
            vector = covariance @ (vector / length)
            length = float(np.linalg.norm(vector)) or 1
        return length

    def switch_off(
        self, request: OffRequest, setting: Setting
    ) -> tuple[Ints, Floats, Floats, Floats]:
        form = (
            None
            if self.kernel is None
            else (np.linalg.eigh(setting.time_kernel), self.kernel.pairs)
        )
        with one_blas_thread():
            return request.run(
                self._kernels,
                self.covariance(setting.lags),
                setting.lags,
                setting.ridge,
                form,
                True,
            )

    def regression(self, setting: Setting, off: Ints) -> LaggedRegression:
        return LaggedRegression(self.covariance(setting.lags), self.space, setting, self.n, off)


class Rehearsal:
    def __init__(
        self, series: Series, kernel: SpaceKernel | None, lags: list[int], kernels: Any = core
    ) -> None:
        self.series, self.lags, longest = series, lags, max(lags)
        split = training_length(len(series.values))
        self.problem = Problem(series.head(split), kernel, longest, kernels)
        self.grid, places = series.on_grid(self.problem.trend, longest)
        rows = np.arange(split, len(places))
        # Where it can, judge on rows whose past is there: zeros in its place would mislead.
        whole = rows[places[rows] - places[np.maximum(rows - longest, 0)] == longest]
        rows = whole if 2 * len(whole) >= len(rows) else rows
        rows = rows[:: 1 + len(rows) * self.problem.n * (longest + 1) // JUDGED_VALUES]
        self.places, self.known = places[rows], series.known[rows]
        self.known[:, ~self.known.any(axis=0)] = True  # then its filled values must stand in

    @cached_property
    def _inputs(self) -> Floats:
        return stacked(self.grid, self.places, max(self.lags))

    def settings(self, ridge: float | None, time_width: float | None) -> Iterator[Setting]:
        """The grid, simplest first. None is "auto"."""
        for lags in self.lags:
            widths: list[float | None] = [None]
            if self.problem.kernel is not None and lags > 0:
                widths = (
                    [time_width]
                    if time_width
                    else [lags / math.sqrt(-math.log(r)) for r in FURTHEST]
                )
            for width in widths:
                largest = self.problem.largest_eigenvalue(Setting(lags, 0, width))
                ridges = [a * largest for a in RIDGES]
                if self.problem.kernel is None:  # one loud sensor must not set the others' ridge
                    typical = np.median(self.problem.covariance(0).diagonal())
                    ridges += [a * largest for a in TINY_RIDGES if a * largest > 1e-5 * typical]
                if ridge is not None:  # the shorter history may be singular where the whole is not
                    ridges = [max(ridge, TINY_RIDGES[-1] * largest)]
                yield from (Setting(lags, value, width) for value in ridges)

    def error(self, off: Ints, weights: Floats) -> float:
        """The held-out mean squared error, scaled, of the residuals that `weights` make."""
        with one_blas_thread():
            residuals = core.multiply(self._inputs[:, : len(weights)], None, weights)
        known = self.known[:, off]
        return float(np.sum(residuals**2, where=known) / known.sum())

    def curve(self, setting: Setting, off: Ints) -> Floats:
        """The held-out RMSE of the first 0, 1, ... of `off`, in the data's units.

        With the last to go off ordered first, one Cholesky factor holds all these regressions.
        """
        problem, n, depth = self.problem, self.problem.n, setting.lags + 1
        kept = setting.rows(np.delete(np.arange(n), off), n)
        order = np.r_[kept, (off[::-1, None] + n * np.arange(depth)).ravel()]
        lower = setting.cholesky(problem.covariance(setting.lags), problem.space, order)
        innovations = scipy.linalg.solve_triangular(lower, self._inputs[:, order].T, lower=True)
        starts = len(order) - depth * np.arange(1, len(off) + 1)
        loadings = lower[starts] * problem.trend.scale[off, None]
        known = np.ascontiguousarray(self.known[:, off].T)
        residuals, squares = np.zeros(known.shape), np.zeros(len(off))
        for count, start in enumerate(starts, 1):
            block = slice(start, start + depth)
            residuals[:count] += (loadings[:count, block] @ innovations[block]) * known[:count]
            squares[count - 1] = np.vdot(residuals[:count], residuals[:count])
        return np.r_[0, np.sqrt(squares / np.cumsum(known.sum(axis=1)))]

    def calibration(self, setting: Setting, off: Ints) -> Calibration:
        """From reconstructing the held-out rows with their real gaps."""
        model = self.problem.regression(setting, off)
        grid, _ = self.series.on_grid(self.problem.trend, max(self.lags), filled=False)
        full, std = model.estimate(grid[:, model.kept], self.places, True)
        assert std is not None
        return Calibration.of(grid[self.places] - full, std, model.posterior[off], model.prior[off])
