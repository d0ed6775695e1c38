"""The two linear reconstructions: the conditional mean, and a fit of modes."""

from collections.abc import Iterator

import numpy as np
import scipy.linalg
from scipy.linalg.blas import dger, dtrsm

from sensorsel._data.history import History
from sensorsel._models.static import LinearModel
from sensorsel._typing import Floats, Ints


def _reading_covariance(history: History, sensors: Ints, cross: Floats, nugget: float) -> Floats:
    """Positive definite, even for twins and constant sensors."""
    noise = history.noise(max(nugget, 1e-12))[sensors]
    return cross[sensors] + np.diag(np.where(noise > 0, noise, history.variance.max() or 1))


def solve_lower(lower: Floats, right: Floats) -> Floats:
    return scipy.linalg.solve_triangular(lower, right, lower=True, check_finite=False)


def pivoted_gain(lower: Floats, active: Ints) -> Floats:
    """For a basis that is a partial Cholesky factor, whose rows at the sensors are `lower`."""
    if len(active) == len(lower):
        return solve_lower(lower, np.eye(len(active)))
    q, r = np.linalg.qr(lower[active].T)
    return q @ solve_lower(r.T, np.eye(len(active)))


class ConditionalMean(LinearModel):
    """The basis is the covariance's partial Cholesky factor, pivoted on the sensors in order."""

    def __init__(self, history: History, sensors: Ints, nugget: float) -> None:
        cross = history.covariance_with(sensors)
        self.lower = np.linalg.cholesky(_reading_covariance(history, sensors, cross, nugget))
        basis = dtrsm(1, self.lower, cross, side=1, lower=1, trans_a=1, overwrite_b=1)
        super().__init__(history.mean, history.variance, sensors, basis)

    def gain(self, active: Ints) -> Floats:
        return pivoted_gain(self.lower, active)

    def error_variance(self, active: Ints) -> Floats:
        if len(active) == len(self.sensors):
            return np.maximum(self.prior - np.einsum("ik,ik->i", self.basis, self.basis), 0)
        unseen = np.linalg.qr(self.lower[active].T, mode="complete")[0][:, len(active) :]
        lost = self.basis @ unseen
        return self.posterior + np.einsum("ik,ik->i", lost, lost)

    def nested_residuals(self, values: Floats, readings: Floats) -> Iterator[Floats]:
        residuals = values.T  # updated in place: each sensor adds one term
        for column, innovation in zip(self.basis.T, self.full_gain @ readings.T, strict=True):
            residuals = dger(-1, column, innovation, a=residuals, overwrite_a=1)
            yield residuals.T


class MismatchedModel(LinearModel):
    """A model whose gain is not the best one for the covariance that its errors follow."""

    _per_site = (*LinearModel._per_site, "cross")
    cross: Floats  # of the sites with the readings
    covariance: Floats  # of the readings

    def error_variance(self, active: Ints) -> Floats:
        gain, among = self.gain(active), self.covariance[np.ix_(active, active)]
        variance = self.prior.copy()
        for part in (slice(first, first + 2048) for first in range(0, len(variance), 2048)):
            weights = self.basis[part] @ gain
            excess = weights @ among - 2 * self.cross[part][:, active]
            variance[part] += np.einsum("ik,ik->i", weights, excess)
        return np.maximum(variance, 0, out=variance)


class ModalFit(MismatchedModel):
    """Yamada et al.'s (2a) with at most as many readings as modes; beyond that LS or (2b), GLS."""

    def __init__(
        self,
        history: History,
        sensors: Ints,
        nugget: float,
        n_modes: int,
        generalised: bool,
    ) -> None:
        modes, mode_variance = history.modes(n_modes)
        self.cross = history.covariance_with(sensors)
        self.covariance = _reading_covariance(history, sensors, self.cross, nugget)
        self.noise_cov = None
        if generalised:
            self.noise_cov = self.covariance - modes[sensors] * mode_variance @ modes[sensors].T
        super().__init__(history.mean, history.variance, sensors, modes)

    def gain(self, active: Ints) -> Floats:
        rows = self.basis[self.sensors[active]]
        if self.noise_cov is None or len(active) <= rows.shape[1]:
            return scipy.linalg.pinv(rows, rtol=1e-7)
        lower = np.linalg.cholesky(self.noise_cov[np.ix_(active, active)])
        whitening = solve_lower(lower, np.eye(len(active)))
        return scipy.linalg.pinv(whitening @ rows, rtol=1e-9) @ whitening
