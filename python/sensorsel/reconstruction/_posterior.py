"""The posterior of a signal on a product graph, for noise of unit variance."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.fft
import scipy.linalg

from sensorsel._typing import Floats
from sensorsel.graph import _filters
from sensorsel.graph._product import ProductGraph
from sensorsel.ops._product import Solution, fourier, solve

# The most entries and operations that the dense variance may take.
EXACT_ENTRIES = 2**24
EXACT_WORK = 2**36


@dataclass(frozen=True)
class Prior:
    """Covariance H² / gamma, with H the filter."""

    filter: Any
    beta: Floats
    gamma: float


@dataclass(frozen=True)
class Posterior:
    graph: ProductGraph
    prior: Prior
    values: Floats  # centred, C-ordered float64; NaN is missing
    weights: Floats | None

    @cached_property
    def response(self) -> Floats:
        return _filters.response(self.prior.filter, self.prior.beta, self.graph._eigenvalues)

    @property
    def precisions(self) -> Floats:
        return np.where(np.isnan(self.values), 0.0, 1.0 if self.weights is None else self.weights)

    def solve(self, values: Floats | None = None, **options: Any) -> Solution:
        """The mean, for the observed values or for others with the same gaps."""
        system = self.graph._bases, self.response, self.prior.gamma
        return solve(
            self.values if values is None else values, *system, weights=self.weights, **options
        )

    def deviations(
        self, count: int, rng: np.random.Generator, tol: float, max_iter: int
    ) -> Iterator[Solution]:
        """Samples about the mean: a draw from the prior, less its own reconstruction.

        This equals perturbing the system's right-hand side.
        """
        with np.errstate(divide="ignore"):
            noise = np.where(np.isnan(self.values), np.nan, self.precisions**-0.5)
        spread = self.response / np.sqrt(self.prior.gamma)
        for _ in range(count):
            draw = fourier(
                spread * rng.standard_normal(spread.shape), self.graph._bases, inverse=True
            )
            readings = draw + noise * rng.standard_normal(noise.shape)
            solution = self.solve(readings, tol=tol, max_iter=max_iter)
            yield solution._replace(mean=np.subtract(draw, solution.mean, out=draw))

    def exact_variance(self) -> Floats | None:
        """By dense algebra on the frequencies that matter; None if that would be too large."""
        precisions, variance = self.precisions.ravel(), self.response**2 / self.prior.gamma
        chosen = np.nonzero(variance > 1e-14 * min(variance.max(), 1 / precisions.max()))
        size, count = precisions.size, len(chosen[0])
        if size * max(count, 1) > EXACT_ENTRIES or size * count**2 > EXACT_WORK:
            return None
        basis = np.sqrt(variance[chosen])[None]
        for n, vectors, frequencies in zip(
            self.graph.shape, self.graph._bases, chosen, strict=True
        ):
            if vectors is None:
                units = (np.arange(n)[:, None] == frequencies).astype(np.float64)
                columns = scipy.fft.idct(units, norm="ortho", axis=0)
            else:
                columns = vectors[:, frequencies]
            basis = (basis[:, None] * columns).reshape(len(basis) * n, count)
        weighted = basis[precisions > 0] * np.sqrt(precisions[precisions > 0])[:, None]
        lower = np.linalg.cholesky(weighted.T @ weighted + np.eye(count))
        root = scipy.linalg.solve_triangular(lower, basis.T, lower=True, overwrite_b=True)
        return np.einsum("ki,ki->i", root, root).reshape(self.values.shape)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "response"}
