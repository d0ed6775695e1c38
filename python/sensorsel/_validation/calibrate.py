"""Calibration: what the validation errors say of a model's own std."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import stdtrit

from sensorsel import _checks
from sensorsel._typing import Floats

STRETCHES = 5


def is_adaptive(bands: Any) -> bool:
    """Checks an estimator's `bands`. Plain ones are a model's own std times one `Calibration`."""
    return _checks.choice("bands", bands, "adaptive", "plain") == "adaptive"


@dataclass(frozen=True)
class Calibration:
    """How far the validation errors exceeded the training model's own estimate."""

    factor: float  # on the variance, so that 1.96 std covers 95% of those errors
    unexplained: float  # the share of a typical site's variance that the model thought was left

    @classmethod
    def of(cls, residuals: Floats, std: Floats, unexplained: float = 1.0) -> Self:
        """A residual that is NaN, or whose std is 0, does not count."""
        usable = (std > 0) & ~np.isnan(residuals)
        ratios = np.abs(residuals[usable]) / std[usable]
        factor = float(np.quantile(ratios, 0.95) / 1.959964) ** 2 if len(ratios) else 1.0
        # Too few errors do not justify narrowing.
        return cls(factor if len(ratios) >= 100 else max(factor, 1.0), unexplained)

    def inflation(self, unexplained: float) -> float:
        """The factor for the final model. With more rows it overfits less, and needs less."""
        if unexplained <= self.unexplained:
            return self.factor
        return max(min(self.factor, 1.0), self.factor * self.unexplained / unexplained)


def student_margin(freedom: float) -> float:
    """What a variance with so few degrees of freedom needs, for 1.96 std to cover 95%."""
    return float(stdtrit(freedom, 0.975) / 1.959964) ** 2


def drift(values: Floats) -> Floats:
    """D (stretch, sensor), where D'D is the covariance that later rows may have beyond these.

    A history holds only a few draws of whatever changes slowly, so it has seen neither its true
    mean nor all of its spread. The means of its stretches are those draws. NaN is missing.
    """
    known = ~np.isnan(values)
    counts, sums = (
        np.array([part.sum(axis=0) for part in np.array_split(table, STRETCHES)])
        for table in (known, np.where(known, values, 0))
    )
    total = np.maximum(counts.sum(axis=0), 1)
    shifts = (sums - counts * sums.sum(axis=0) / total) / np.sqrt(np.maximum(counts, 1) * total)
    return shifts * np.sqrt((STRETCHES + 1) / (STRETCHES - 1) * student_margin(STRETCHES - 1) - 1)


def straying(anomalies: Floats, prior: Floats) -> float:
    """What the history's variance needs, if the validation rows have clearly strayed from it."""
    usable = ~np.isnan(anomalies) & (prior > 0)
    if np.count_nonzero(anomalies**2 > 1.96**2 * prior) <= 0.1 * np.count_nonzero(usable):
        return 1.0
    return max(1.0, Calibration.of(anomalies, np.broadcast_to(np.sqrt(prior), usable.shape)).factor)


def flattery(training: Floats, later: Floats, units: Floats, count: int) -> float:
    """How much validation rows understate the error variance of the sensors that they chose.

    The `count` with the least errors, in `units`, on one half of them are judged on the other.
    The tables hold errors (row, sensor), and NaN is missing.
    """

    def spread(errors: Floats) -> Floats:
        known = np.count_nonzero(~np.isnan(errors), axis=0)
        return np.sqrt(np.nansum(errors**2, axis=0) / np.where(known, known, np.nan))

    halves = np.array_split(later, 2)
    own: list[Floats] = []
    other: list[Floats] = []
    for choosing, judging in (halves, halves[::-1]):
        chosen = np.argsort(units * spread(choosing), kind="stable")[:count]
        std = np.fmax(spread(choosing), spread(training))[chosen]
        for ratios, errors in ((own, choosing), (other, judging)):
            ratios.append((errors[:, chosen] / np.where(std > 0, std, np.nan)).ravel())
    seen, unseen = (Calibration.of(x, np.ones_like(x)) for x in map(np.concatenate, (own, other)))
    return max(1.0, unseen.factor / (seen.factor or np.inf))
