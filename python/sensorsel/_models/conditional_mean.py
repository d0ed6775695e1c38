"""The Gaussian conditional mean of all sites given the sensors."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.linalg
from scipy.linalg.blas import dtrsm

from sensorsel._backends.passes import times
from sensorsel._data.history import History
from sensorsel._models.static import StaticModel
from sensorsel._typing import Floats, Ints

THREADED_WORK = 5e7  # multiplications, beyond which a product on all threads beats a solve on one


def reading_covariance(history: History, sensors: Ints, cross: Floats, nugget: float) -> Floats:
    """The sensors' covariance with their noise: positive definite, even for twins and constants."""
    noise = history.noise(max(nugget, 1e-12))[sensors]
    return cross[sensors] + np.diag(np.where(noise > 0, noise, history.variance.max() or 1))


def solve_lower(lower: Floats, right: Floats) -> Floats:
    return scipy.linalg.solve_triangular(lower, right, lower=True, check_finite=False)


@dataclass(eq=False, kw_only=True)
class ConditionalMean(StaticModel):
    """The basis is the covariance's partial Cholesky factor, pivoted on the sensors in order."""

    lower: Floats  # the Cholesky factor of the readings' covariance

    @classmethod
    def fit(cls, history: History, sensors: Ints, nugget: float) -> Self:
        cross = history.covariance_with(sensors)
        lower = np.linalg.cholesky(reading_covariance(history, sensors, cross, nugget))
        if cross.size * len(sensors) < THREADED_WORK:
            basis = dtrsm(1, lower, cross, side=1, lower=1, trans_a=1, overwrite_b=1)
        else:
            basis = times(cross, dtrsm(1, lower, np.eye(len(lower)), lower=1).T, False)
        return cls(
            sensors=sensors, mean=history.mean, prior=history.variance, basis=basis, lower=lower
        )

    @property
    def reading_covariance(self) -> Floats:
        return self.lower @ self.lower.T

    def gain(self, active: Ints) -> Floats:
        if len(active) == len(self.lower):
            return dtrsm(1, self.lower, np.eye(len(active)), lower=1)
        if (unseen := self._unseen(active)) is not None:
            gain = self.full_gain[:, active]
            return gain - unseen @ (unseen.T @ gain)
        q, r = np.linalg.qr(self.lower[active].T)
        return q @ solve_lower(r.T, np.eye(len(active)))

    def error_variance(self, active: Ints) -> Floats:
        if len(active) == len(self.sensors):
            return np.maximum(self.prior - np.einsum("ik,ik->i", self.basis, self.basis), 0)
        if (unseen := self._unseen(active)) is None:
            unseen = np.linalg.qr(self.lower[active].T, mode="complete")[0][:, len(active) :]
        lost = self.basis @ unseen
        return self.posterior + np.einsum("ik,ik->i", lost, lost)

    def _unseen(self, active: Ints) -> Floats | None:
        """The directions that only the silent sensors see, if those are few and well apart."""
        silent = np.ones(len(self.lower), bool)
        silent[active] = False
        if 2 * len(active) < len(silent) or not self._well_conditioned:
            return None
        columns = self.full_gain[:, silent]
        return scipy.linalg.lapack.dorgqr(*scipy.linalg.lapack.dgeqrf(columns)[:2])[0]

    @property
    def _well_conditioned(self) -> bool:
        pivots = self.lower.diagonal()
        return bool(pivots.min() > 1e-4 * pivots.max())

    def nested_changes(self, readings: Floats) -> tuple[Floats, int]:
        return self.full_gain @ readings.T, 1  # each sensor adds one term
