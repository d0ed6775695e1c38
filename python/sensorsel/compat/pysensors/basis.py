"""PySensors' bases, with SVD on sensorsel's kernels."""

from typing import Any, Self

import numpy as np
import pysensors
import scipy.linalg
import scipy.sparse
from pysensors.basis import Custom, Identity, RandomProjection

from sensorsel import _checks
from sensorsel._backends.cpu import core, one_blas_thread
from sensorsel._typing import Floats

__all__ = ["SVD", "Custom", "Identity", "RandomProjection"]


class SVD(pysensors.basis.SVD):
    """The leading right singular vectors, exactly, from the Gram matrix of the shorter side.

    The options of the randomised solver are accepted, and matter only for sparse data.
    """

    def fit(self, X: Any, y: None = None) -> Self:
        if scipy.sparse.issparse(X):
            return super().fit(X)
        data, count = _checks.matrix("X", X), self.n_components
        if count > data.shape[1]:
            raise ValueError(f"n_basis_modes={count}, but X has only {data.shape[1]} sensors")
        with one_blas_thread():
            values, modes, sums, total = _singular(data, min(count, len(data)))
        signs = np.sign(modes[np.abs(modes).argmax(axis=0), np.arange(len(values))])
        self.basis_matrix_ = np.multiply(modes, signs, out=modes).astype(data.dtype, copy=False)
        self.components_, self.singular_values_ = self.basis_matrix_.T, values
        self.explained_variance_ = np.maximum(values**2 - sums**2 / len(data), 0) / len(data)
        self.explained_variance_ratio_ = self.explained_variance_ / (total or np.inf)
        self.n_features_in_ = data.shape[1]
        return self


def _singular(data: Floats, count: int) -> tuple[Floats, Floats, Floats, float]:
    """Singular values, right vectors, each one's summed amplitude, and the total variance."""
    _, mean, variance = core.moments(data.T)
    wide = len(data) < data.shape[1]
    gram = core.gram(data.T if wide else data, None)
    if not np.isfinite(gram).all():
        raise ValueError("X has NaN or infinity: sensorsel.ModalSelector takes gaps")
    energies, axes = scipy.linalg.eigh(gram, subset_by_index=(len(gram) - count, len(gram) - 1))
    if energies[0] > 1e-10 * energies[-1]:
        values, modes = np.sqrt(energies[::-1]), axes[:, ::-1].copy()
        modes = core.multiply(data.T, None, modes / values) if wide else modes
    else:  # squaring has cost the weakest modes their accuracy
        _, values, rows = scipy.linalg.svd(data.astype(np.float64), full_matrices=False)
        values, modes = values[:count], rows[:count].T.copy()
    return values, modes, len(data) * mean @ modes, float(variance.sum())
