"""Models of a target given the kept sensors. A silent sensor is marginalised out."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from sensorsel._data.target import Target
from sensorsel._models.base import silence_patterns
from sensorsel._typing import Floats


@dataclass(frozen=True)
class Standardiser:
    mean: Floats
    factor: Floats  # 0 for a sensor that never varied

    @classmethod
    def of(cls, readings: Floats) -> Self:
        varies, spread = np.ptp(readings, axis=0) > 0, readings.std(axis=0)
        return cls(readings.mean(axis=0), np.divide(1, spread, 0 * spread, where=varies))

    def __call__(self, readings: Floats) -> Floats:
        return (readings - self.mean) * self.factor


@dataclass(frozen=True)
class RidgeRegression:
    """The conditional mean of the outputs, with `ridge` added to each standardised variance."""

    standardiser: Standardiser
    covariance: Floats  # of the standardised readings
    cross: Floats  # (sensor,) or (sensor, output)
    mean: Floats
    ridge: float = 1.0

    @classmethod
    def fit(cls, readings: Floats, target: Target) -> Self:
        standardiser, mean = Standardiser.of(readings), np.asarray(target.values.mean(axis=0))
        x = standardiser(readings)
        return cls(standardiser, x.T @ x / len(x), x.T @ (target.values - mean) / len(x), mean)

    def predict(self, readings: Floats) -> Floats:
        x, values = self.standardiser(readings), np.empty((len(readings), *self.mean.shape))
        for rows, active in silence_patterns(readings):
            among = self.covariance[np.ix_(active, active)] + self.ridge * np.eye(len(active))
            values[rows] = x[rows][:, active] @ np.linalg.solve(among, self.cross[active])
        return values + self.mean


@dataclass(frozen=True)
class Discriminant:
    """A Gaussian for each class: Friedman, "Regularized Discriminant Analysis".

    A class's covariance is the share `pooling` of the pooled one and the rest of its own, plus
    `ridge`. With `pooling=1` this is linear discriminant analysis.
    """

    standardiser: Standardiser
    priors: Floats
    means: Floats  # (class, sensor), standardised
    covariances: Floats  # (class, sensor, sensor); or just the pooled one, as (1, sensor, sensor)
    ridge: float = 1.0
    pooling: float = 1.0
    sharpness: float = 1.0  # the power of the likelihoods: one over their temperature

    @classmethod
    def fit(cls, readings: Floats, target: Target, by_class: bool) -> Self:
        standardiser, members = Standardiser.of(readings), target.columns
        x, counts = standardiser(readings), members.sum(axis=0)
        means = members.T @ x / counts.clip(1)[:, None]
        x -= means[target.values]
        parts = [x[target.values == c] for c in range(len(counts))] if by_class else [x]
        covariances = np.array([part.T @ part / max(len(part), 1) for part in parts])
        return cls(standardiser, counts / len(x), means, covariances)

    def log_likelihoods(self, readings: Floats) -> Floats:
        """(row, class), but for a constant in each row."""
        x, scores = self.standardiser(readings), np.empty((len(readings), len(self.priors)))
        covariances = self.covariances
        if len(covariances) > 1:
            pooled = np.tensordot(self.priors, covariances, 1)[None]
            own = 1 - self.pooling
            covariances = self.pooling * pooled + own * covariances if own else pooled
        for rows, active in silence_patterns(readings):
            among = covariances[:, active[:, None], active] + self.ridge * np.eye(len(active))
            scores[rows] = _log_densities(x[rows][:, active], self.means[:, active], among)
        return scores

    def probabilities(self, log_likelihoods: Floats) -> Floats:
        scores = np.where(self.priors > 0, self.sharpness * log_likelihoods, -np.inf)
        odds = self.priors * np.exp(scores - scores.max(axis=1, keepdims=True))
        return odds / odds.sum(axis=1, keepdims=True)

    def predict(self, readings: Floats) -> Floats:
        """(row, class): the probabilities."""
        return self.probabilities(self.log_likelihoods(readings))

    def with_setting(self, **setting: Any) -> Self:
        return replace(self, **setting)


def _log_densities(x: Floats, means: Floats, covariances: Floats) -> Floats:
    if len(covariances) == 1:
        weights = np.linalg.solve(covariances[0], means.T)
        return x @ weights - (means.T * weights).sum(axis=0) / 2
    lower = np.linalg.cholesky(covariances)
    scores = np.empty((len(means), len(x)))
    for score, mean, whitener in zip(scores, means, np.linalg.inv(lower), strict=True):
        white = (x - mean) @ whitener.T
        np.einsum("ti,ti->t", white, white, out=score)
    return -scores.T / 2 - np.log(lower.diagonal(0, 1, 2)).sum(axis=1)
