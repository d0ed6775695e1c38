"""The Gaussian model of a table, and conditioning on its readings."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sensorsel._models.space_time.correlation import Correlation
from sensorsel._models.space_time.marginal import Marginal
from sensorsel._models.space_time.spectrum import Spectrum
from sensorsel._typing import Bools, Floats

ORDER = 3  # Gaps::kOrder
MAX_ITERATIONS = 1000


class Solution(NamedTuple):
    anomalies: Floats  # the readings', and the answer in the gaps
    gradient: Floats  # the precision times that
    converged: bool
    residual: float


@dataclass(frozen=True)
class Gaussian:
    """Anomalies whose cosine coefficients are independent between frequencies."""

    marginal: Marginal
    spectrum: Spectrum
    correlation: Correlation


class Prior:
    """The model's anomalies on a table of a given length."""

    def __init__(self, model: Gaussian, times: int, kernels: Any) -> None:
        self.correlation, self.kernels = model.correlation, kernels
        self.edges = model.correlation.edges_for(times)
        self.variances = model.spectrum.variances(times)
        self.gain = 1 / np.sqrt(self.variances)
        # A site's spectrum when all the others are known.
        self.own = self.variances / np.repeat(self.correlation.diagonal, np.diff(self.edges), 1)
        self.diagonals = _autoregression(self.own)

    def solve(
        self, start: Floats, missing: Bools, tol: float, rng: np.random.Generator | None = None
    ) -> Solution:
        """The posterior mean, or with `rng` a draw. `start` holds a guess in the gaps."""
        force = None
        if rng is not None:
            force = self.correlation.force(rng.standard_normal(start.shape, np.float32))
        anomalies, gradient, _, residual = self.kernels.space_time_solve(
            start,
            missing,
            self.gain,
            self.edges.tolist(),
            self.correlation.matrices,
            self.correlation.parents,
            self.diagonals,
            force,
            tol,
            MAX_ITERATIONS,
        )
        return Solution(anomalies, gradient, residual <= tol, residual)


def _autoregression(spectrum: Floats) -> Floats:
    """(sites, ORDER + 1): by lag, the precision of the autoregression nearest to each spectrum."""
    times, lags = spectrum.shape[1], np.arange(ORDER + 1)
    waves = np.cos(np.pi * np.outer(np.arange(times) + 0.5, lags) / times)
    covariance = spectrum @ waves / times
    toeplitz = covariance[:, np.abs(lags[:, None] - lags)] + 1e-9 * covariance[
        :, :1, None
    ] * np.eye(ORDER + 1)
    column = np.linalg.solve(toeplitz, np.eye(ORDER + 1, 1)[None])[..., 0]
    taps = column / np.sqrt(column[:, :1])
    return np.stack([np.sum(taps[:, k:] * taps[:, : ORDER + 1 - k], axis=1) for k in lags], axis=1)
