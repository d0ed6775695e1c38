"""Kernel ridge regression of the switched-off sensors on the others' present and past."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from sensorsel._data.lagged import stacked
from sensorsel._models.static import calibrated, silence_patterns
from sensorsel._typing import Floats, Ints
from sensorsel.ops._network import time_kernel


@dataclass(frozen=True)
class Setting:
    lags: int
    ridge: float
    time_width: float | None = None  # only with a kernel and lags

    @property
    def time_kernel(self) -> Floats:
        return time_kernel(self.lags, self.time_width or 1)

    def rows(self, sensors: Ints, n: int) -> Ints:
        """The sensors' rows of a lag-major matrix, in lag-major order."""
        return (n * np.arange(self.lags + 1)[:, None] + sensors).ravel()

    def kernel_block(
        self, covariance: Floats, space: Floats | None, left: Ints, right: Ints
    ) -> Floats:
        """Those rows and columns of the kernel, which is the covariance if `space` is None."""
        if space is None:
            return covariance[np.ix_(left, right)]
        n = len(space)
        block = space[np.ix_(left % n, right % n)]
        block *= self.time_kernel[np.ix_(left // n, right // n)]
        return block

    def cholesky(self, covariance: Floats, space: Floats | None, rows: Ints) -> Floats:
        block = self.kernel_block(covariance, space, rows, rows)
        block.flat[:: len(rows) + 1] += self.ridge
        return scipy.linalg.cholesky(block.T, lower=True, overwrite_a=True, check_finite=False)


class LaggedRegression:
    """Works on detrended values. Missing inputs are conditioned out exactly, through the precision
    P of the kept sensors' stacked values."""

    def __init__(
        self, covariance: Floats, space: Floats | None, setting: Setting, n: int, off: Ints
    ) -> None:
        self.n, self.lags, self.off, self.kept = n, setting.lags, off, np.delete(np.arange(n), off)
        self.inflation = 1.0
        inputs = setting.rows(self.kept, n)
        lower = setting.cholesky(covariance, space, inputs)
        right = setting.kernel_block(covariance, space, inputs, off)
        self.weights = scipy.linalg.cho_solve((lower, True), right, check_finite=False)
        self._lower = lower
        self.input_covariance = covariance[np.ix_(inputs, inputs)]
        cross = covariance[np.ix_(inputs, off)]
        self.with_errors = cross - self.input_covariance @ self.weights  # Cov(inputs, errors)
        self.prior, self.posterior = covariance.diagonal()[:n].copy(), np.zeros(n)
        explained = np.einsum("qp,qp->p", self.weights, cross + self.with_errors)
        self.posterior[off] = np.maximum(self.prior[off] - explained, 0)

    @cached_property
    def precision(self) -> Floats:
        lower = scipy.linalg.lapack.dpotri(self._lower, lower=1)[0]
        return lower + np.tril(lower, -1).T

    @cached_property
    def _error_terms(self) -> tuple[Floats, Floats]:
        """The covariance of P x with itself, and with the errors when every sensor reports."""
        precision = self.precision
        return precision @ self.input_covariance @ precision, precision @ self.with_errors

    def estimate(
        self, grid: Floats, places: Ints, return_std: bool
    ) -> tuple[Floats, Floats | None]:
        """All sensors at `places`, from a grid of the kept ones on which NaN is missing."""
        k, width = len(self.kept), len(self.weights)
        full = np.empty((len(places), self.n))
        std = np.empty_like(full) if return_std else None
        chunk = max(1, 2**22 // width)
        for start in range(0, len(places), chunk):
            part = slice(start, start + chunk)
            inputs = stacked(grid, places[part], self.lags)
            for rows, active in silence_patterns(inputs):
                variance: Floats | None = self.posterior
                if len(active) == 0:
                    inputs[rows], variance = 0, None
                elif len(active) < width:
                    inputs[rows], variance = self._complete(inputs[rows], active, return_std)
                if std is not None:
                    reported = calibrated(variance, self.posterior, self.prior, self.inflation)
                    reported[self.kept[active[active < k]]] = 0
                    std[part][rows] = np.sqrt(reported)
            full[part, self.kept], full[part, self.off] = inputs[:, :k], self._predict(inputs)
        return full, std

    def _predict(self, inputs: Floats) -> Floats:
        return inputs @ self.weights

    def _complete(
        self, inputs: Floats, active: Ints, return_std: bool
    ) -> tuple[Floats, Floats | None]:
        """Fill in the inputs that are not active; and each sensor's error variance then."""
        missing = np.delete(np.arange(inputs.shape[1]), active)
        rows = self.precision[missing]
        factor = scipy.linalg.cho_factor(rows[:, missing], check_finite=False)
        inputs[:, missing] = 0
        inputs[:, missing] = -scipy.linalg.cho_solve(factor, rows @ inputs.T, check_finite=False).T
        if not return_std:
            return inputs, None
        own, cross = self._error_terms
        silent, p = missing[missing < len(self.kept)], len(self.off)
        targets = np.c_[self.weights[missing], np.eye(len(missing), len(silent))]
        mixing = scipy.linalg.cho_solve(factor, targets, check_finite=False)
        added = np.einsum("mt,mt->t", mixing, own[np.ix_(missing, missing)] @ mixing)
        variance = self.posterior.copy()
        variance[self.off] += added[:p] + 2 * np.einsum("mt,mt->t", mixing[:, :p], cross[missing])
        variance[self.kept[silent]] = added[p:]
        return inputs, np.maximum(variance, 0)
