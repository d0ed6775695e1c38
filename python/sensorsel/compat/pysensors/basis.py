"""PySensors' bases, with SVD on sensorsel's kernels."""

import copy
from typing import Any, Self

import numpy as np
import pysensors
import scipy.sparse
from pysensors.basis import Custom, Identity, RandomProjection
from sklearn.utils.validation import validate_data

from sensorsel import _checks
from sensorsel._backends.cpu import core
from sensorsel.compat.pysensors import _singular

__all__ = ["SVD", "Custom", "Identity", "RandomProjection"]

_SOLVER_OPTIONS = (
    "algorithm",
    "n_iter",
    "n_oversamples",
    "power_iteration_normalizer",
    "random_state",
    "tol",
)


class SVD(pysensors.basis.SVD):
    """The leading right singular vectors, the same on every run.

    They are exact where that is quick, and always with `algorithm="arpack"`. Data that is both long
    and wide gets a block Krylov method, which a larger `n_iter` or `n_oversamples` takes further.
    The other options of the randomised solver matter only for sparse data.
    """

    def fit(self, X: Any, y: None = None) -> Self:
        if scipy.sparse.issparse(X):
            return super().fit(X)
        data, count = _checks.matrix("X", X), self.n_components
        if count > data.shape[1]:
            raise ValueError(f"n_basis_modes={count}, but X has only {data.shape[1]} sensors")
        readings, mean, variance = core.site_statistics(data)[:3]
        if (readings < len(data)).any() or not np.isfinite(variance + mean).all():
            raise ValueError("X has NaN or infinity: sensorsel.ModalSelector takes gaps")
        values, modes = self._decompose(data, min(count, len(data)))
        signs = np.sign(modes[np.abs(modes).argmax(axis=0), np.arange(len(values))])
        self.explained_variance_ = np.maximum(values**2 / len(data) - (mean @ modes) ** 2, 0)
        self.explained_variance_ratio_ = self.explained_variance_ / (variance.sum() or np.inf)
        self.basis_matrix_ = np.multiply(modes, signs, out=modes).astype(data.dtype, copy=False)
        self.components_, self.singular_values_ = self.basis_matrix_.T, values
        validate_data(self, X if hasattr(X, "columns") else data, skip_check_array=True)
        return self

    def _decompose(self, data: Any, count: int) -> tuple[Any, Any]:
        if self.algorithm != "arpack":
            rounds = _checks.integer("n_iter", self.n_iter, 0)
            width = count + _checks.integer("n_oversamples", self.n_oversamples, 0)
            size = _singular.krylov_size(width, rounds)
            if _singular.krylov_pays(data, size):
                return _singular.krylov(data, count, size)
        return _singular.exact(data, count)

    def __sklearn_clone__(self) -> Self:
        """A clone that keeps the solver's options, which `get_params` does not list."""
        twin = super().__sklearn_clone__()
        vars(twin).update({name: copy.deepcopy(getattr(self, name)) for name in _SOLVER_OPTIONS})
        return twin
