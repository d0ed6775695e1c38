"""The split between earlier and held-out rows, and what their errors say of a model's std."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sensorsel._typing import Floats


def training_length(n_times: int) -> int:
    return n_times - max(1, n_times // 5)


def band_inflation(residuals: Floats, std: Floats) -> float:
    """The factor on the variance that makes 1.96 std cover 95% of the held-out residuals."""
    usable = (std > 0) & ~np.isnan(residuals)
    ratios = np.abs(residuals[usable]) / std[usable]
    if len(ratios) == 0:
        return 1.0
    factor = float(np.quantile(ratios, 0.95) / 1.959964) ** 2
    return factor if len(ratios) >= 100 else max(factor, 1.0)  # too few to justify narrowing


@dataclass(frozen=True)
class Calibration:
    """How far a rehearsal's held-out errors exceeded its model's own estimate."""

    factor: float
    unexplained: float  # the mean share of a site's variance that the model thought was left

    @classmethod
    def of(cls, residuals: Floats, std: Floats, posterior: Floats, prior: Floats) -> Self:
        return cls(band_inflation(residuals, std), _share(posterior, prior))

    def inflation(self, posterior: Floats, prior: Floats) -> float:
        """The factor for the final model. With more rows it overfits less, and needs less."""
        unexplained = _share(posterior, prior)
        if unexplained <= self.unexplained:
            return self.factor
        return max(min(self.factor, 1.0), self.factor * self.unexplained / unexplained)


def _share(posterior: Floats, prior: Floats) -> float:
    varying = prior > 0
    return float(np.mean(posterior[varying] / prior[varying])) if varying.any() else 0.0
