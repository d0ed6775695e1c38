"""The noise of the GLS form: AR(1) in time, times a covariance between the nodes."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import scipy.signal
from sklearn.covariance import ledoit_wolf_shrinkage

from sensorsel._memory import require_memory
from sensorsel._typing import Floats, Ints

MOST_CORRELATION = 0.99


@dataclass(frozen=True)
class Autoregression:
    """Nodes are numbered in C order over all axes but the first."""

    correlation: float
    covariance: Floats  # its mean variance is 1. Nodes that are not `observed` are independent
    observed: Ints

    @classmethod
    def of(cls, residuals: Floats) -> Self:
        """From residuals with NaN at the gaps. Correlations are shrunk as by Ledoit and Wolf."""
        table = residuals.reshape(len(residuals), -1)
        n, observed = table.shape[1], np.flatnonzero(~np.isnan(table).all(axis=0))
        require_memory(5 * n**2, f"noise='ar1' on {n:,} nodes", "use noise='white'")
        table, covariance = table[:, observed], np.eye(n)
        squares, count = np.nansum(table**2, axis=0), np.sum(~np.isnan(table), axis=0)
        if not squares.any():
            return cls(0.0, covariance, observed)
        variance = (squares / (squares.sum() / count.sum()) + 2) / (count + 2)  # towards the mean
        table = table / np.sqrt(variance)
        products = table[1:] * table[:-1]
        energy = np.sum(table[1:] ** 2 + table[:-1] ** 2, where=~np.isnan(products)) / 2
        correlation = np.clip(
            np.nansum(products) / (energy or 1), -MOST_CORRELATION, MOST_CORRELATION
        )

        steps = table[1:] - correlation * table[:-1]
        known, between = ~np.isnan(steps), np.eye(len(observed))
        if len(steps) > 1 and len(observed) > 1:
            steps = np.nan_to_num(steps)
            steps /= np.sqrt(np.maximum(np.mean(steps**2, axis=0), 1e-300))
            shrinkage = ledoit_wolf_shrinkage(steps, assume_centered=True)
            # Zeros at the gaps weaken each correlation by the share of steps that a pair lacks.
            values, vectors = np.linalg.eigh(_pairwise(steps, known.astype(np.float64)))
            between = (
                vectors
                * ((1 - shrinkage) * np.maximum(values, 0) + max(shrinkage, 1e-2))
                @ vectors.T
            )
        spread = np.sqrt(variance / variance.mean() / between.diagonal())
        covariance[np.ix_(observed, observed)] = between * np.outer(spread, spread)
        return cls(float(correlation), covariance, observed)

    @cached_property
    def precision(self) -> Floats:
        precision, block = np.zeros_like(self.covariance), np.ix_(self.observed, self.observed)
        precision[block] = np.linalg.inv(self.covariance[block])
        return precision

    def between(self, entries: Ints) -> Floats:
        """The covariance of those entries of the flattened signal."""
        steps, nodes = np.divmod(entries, len(self.covariance))
        in_time = self.correlation ** np.abs(steps[:, None] - steps)
        return in_time * self.covariance[np.ix_(nodes, nodes)]

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
        lower = np.linalg.cholesky(self.covariance)
        shocks = rng.standard_normal((shape[0], len(lower))) @ lower.T
        shocks[1:] *= np.sqrt(1 - self.correlation**2)
        return scipy.signal.lfilter([1], [1, -self.correlation], shocks, axis=0).reshape(shape)

    def towards(self, other: Self, share: float) -> Self:
        return replace(
            self,
            correlation=self.correlation + share * (other.correlation - self.correlation),
            covariance=self.covariance + share * (other.covariance - self.covariance),
        )

    def is_near(self, other: "Autoregression") -> bool:
        change = np.linalg.norm(self.covariance - other.covariance) / np.linalg.norm(
            self.covariance
        )
        return bool(abs(self.correlation - other.correlation) < 2e-3 and change < 2e-2)


def _pairwise(steps: Floats, known: Floats) -> Floats:
    """Correlations of columns whose mean square, with zeros at the gaps, is 1."""
    together = known.T @ known
    alone = np.sqrt(np.outer(together.diagonal(), together.diagonal()))
    correlations = steps.T @ steps / len(steps) * alone / np.maximum(together, 0.25 * alone + 1e-9)
    np.fill_diagonal(correlations, 1)
    return correlations
