"""The kernel of a regression on the present and past: section 3 of Jiang, Bigot and Maabout."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.linalg

from sensorsel._typing import Floats, Ints
from sensorsel.ops._network import Eigenpairs, time_kernel


@dataclass(frozen=True)
class SpaceKernel:
    """A kernel over the sensors. One eigendecomposition serves every lag, width and ridge."""

    matrix: Floats
    pairs: Eigenpairs

    @classmethod
    def of(cls, matrix: Floats) -> Self:
        values, vectors = np.linalg.eigh(matrix)
        if values[0] < -1e-6 * values[-1]:
            raise ValueError(
                f"kernel is not positive semidefinite: it has eigenvalue {values[0]:g}"
            )
        values = np.maximum(values, 0)
        return cls(vectors * values @ vectors.T, (values, vectors))


@dataclass(frozen=True)
class LaggedKernel:
    """A kernel in space times one in time; or, with no `space`, the lagged covariance itself."""

    lags: int
    ridge: float
    time_width: float | None = None  # only with a space kernel and lags
    space: SpaceKernel | None = None

    @property
    def time(self) -> Floats:
        return time_kernel(self.lags, self.time_width or 1)

    def rows(self, sensors: Ints, n: int) -> Ints:
        """The sensors' rows of a lag-major matrix, in lag-major order."""
        return (n * np.arange(self.lags + 1)[:, None] + sensors).ravel()

    def block(self, covariance: Floats, left: Ints, right: Ints) -> Floats:
        """Those rows and columns of the kernel."""
        if self.space is None:
            return covariance[np.ix_(left, right)]
        n = len(self.space.matrix)
        block = self.space.matrix[np.ix_(left % n, right % n)]
        block *= self.time[np.ix_(left // n, right // n)]
        return block

    def cholesky(self, covariance: Floats, rows: Ints) -> Floats:
        block = self.block(covariance, rows, rows)
        block.flat[:: len(rows) + 1] += self.ridge
        return scipy.linalg.cholesky(block.T, lower=True, overwrite_a=True, check_finite=False)

    def largest_eigenvalue(self, covariance: Floats) -> float:
        """Without the ridge. For the covariance it is rough, from power iteration."""
        if self.space is not None:
            return float(np.linalg.eigvalsh(self.time)[-1] * self.space.pairs[0][-1]) or 1
        longest = np.einsum("ij,ij->i", covariance, covariance).argmax()  # whatever their order
        vector, length = covariance[longest], 1.0
        for _ in range(12):
            vector = covariance @ (vector / length)
            length = float(np.linalg.norm(vector)) or 1
        return length
