"""Reconstruction by fitting the amplitudes of a history's leading modes."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.linalg

from sensorsel._data.history import History
from sensorsel._models.conditional_mean import reading_covariance, solve_lower
from sensorsel._models.static import MismatchedModel
from sensorsel._typing import Floats, Ints


@dataclass(eq=False, kw_only=True)
class ModalFit(MismatchedModel):
    """Yamada et al.'s (2a) with at most as many readings as modes; beyond that LS or (2b), GLS."""

    noise_cov: Floats | None  # of the truncated modes at the sensors; None for plain least squares

    @classmethod
    def fit(cls, history: History, sensors: Ints, nugget: float, n_modes: int, gls: bool) -> Self:
        modes, mode_variance = history.modes(n_modes)
        cross = history.covariance_with(sensors)
        covariance = reading_covariance(history, sensors, cross, nugget)
        noise = covariance - modes[sensors] * mode_variance @ modes[sensors].T if gls else None
        return cls(
            sensors=sensors,
            mean=history.mean,
            prior=history.variance,
            basis=modes,
            cross=cross,
            covariance=covariance,
            noise_cov=noise,
        )

    def gain(self, active: Ints) -> Floats:
        rows = self.basis[self.sensors[active]]
        if self.noise_cov is None or len(active) <= rows.shape[1]:
            return scipy.linalg.pinv(rows, rtol=1e-7)
        lower = np.linalg.cholesky(self.noise_cov[np.ix_(active, active)])
        whitening = solve_lower(lower, np.eye(len(active)))
        return scipy.linalg.pinv(whitening @ rows, rtol=1e-9) @ whitening
