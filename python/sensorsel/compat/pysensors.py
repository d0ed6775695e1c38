"""PySensors' classes on sensorsel's kernels. Change the import, and keep the rest."""

import warnings
from typing import Any, Self

import numpy as np
import scipy.linalg
import scipy.sparse

from sensorsel import _checks
from sensorsel._backends.cpu import core, one_blas_thread
from sensorsel._extras import optional
from sensorsel._typing import Floats, Ints
from sensorsel.ops._request import Request

optional("pysensors", "pysensors", "sensorsel.compat.pysensors")

import pysensors  # noqa: E402

__all__ = ["CCQR", "QR", "SSPOR", "SVD"]

_QR_OPTIONS = {"check_finite", "lwork", "mode", "overwrite_a"}  # SciPy's; none changes a pivot
_MOST_UNASKED = 200  # sensors that SSPOR optimises when it is to keep them all


def _greedy(modes: Floats, count: int, first: Ints | None = None) -> Ints:
    with one_blas_thread():
        request = Request.checked(len(modes), count, first, None, None, None)
        return core.determinant_greedy(request, modes, None)[0]


def _swapped_in(order: Ints, pivots: Ints) -> Ints:
    """`order` after swapping each pivot into place in turn, as LAPACK leaves it."""
    where = np.empty_like(order)
    where[order] = np.arange(len(order))
    for place, pivot in enumerate(pivots):
        displaced = order[place]
        order[place], order[where[pivot]] = pivot, displaced
        where[displaced], where[pivot] = where[pivot], place
    return order


class QR(pysensors.optimizers.QR):
    """The pivots of a column-pivoted QR, by lazy determinant greedy."""

    def fit(self, basis_matrix: Any, **optimizer_kws: Any) -> Self:
        if unknown := optimizer_kws.keys() - _QR_OPTIONS:
            raise TypeError(f"QR.fit got the unknown option {unknown.pop()!r}")
        modes = _checks.matrix("basis_matrix", basis_matrix)
        self.pivots_ = _swapped_in(np.arange(len(modes)), _greedy(modes, min(modes.shape)))
        return self


class CCQR(pysensors.optimizers.CCQR):
    """Pivots by each column's norm less its cost; `sensor_costs` may be negative."""

    def fit(self, basis_matrix: Any) -> Self:
        modes = _checks.matrix("basis_matrix", basis_matrix)
        if self.sensor_costs is None:
            pivots = _greedy(modes, min(modes.shape))
        else:
            costs = _checks.floats("sensor_costs", self.sensor_costs).astype(np.float64)
            if costs.shape != (len(modes),) or np.isnan(costs).any():
                raise ValueError(f"sensor_costs must be {len(modes)} numbers, one per sensor")
            pivots = core.cost_qr(modes, np.clip(costs, -1e300, 1e300))
        self.pivots_ = _swapped_in(np.arange(len(modes)), pivots)
        return self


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


class SSPOR(pysensors.SSPOR):
    """With the QR optimiser, the default, sensors past the number of modes are optimised too.

    PySensors draws those at random. Here each raises the determinant of the information most.
    """

    n_sensors: int

    def __init__(self, basis: Any = None, optimizer: Any = None, n_sensors: Any = None) -> None:
        super().__init__(basis, QR() if optimizer is None else optimizer, n_sensors)

    def fit(
        self, x: Any, quiet: bool = False, prefit_basis: bool = False, seed: Any = None, **kws: Any
    ) -> Self:
        super().fit(x, quiet, prefit_basis, seed, **kws)
        self._optimised = min(self.basis_matrix_.shape)
        self._optimise(self.n_sensors, quiet)
        return self

    def set_number_of_sensors(self, n_sensors: int) -> None:
        super().set_number_of_sensors(n_sensors)
        self._optimise(n_sensors)

    def reconstruction_error(
        self, x_test: Any, sensor_range: Any = None, score: Any = None, **solve_kws: Any
    ) -> Floats:
        if sensor_range is not None and hasattr(self, "ranked_sensors_"):
            self._optimise(int(max(sensor_range)))
        return super().reconstruction_error(x_test, sensor_range, score, **solve_kws)

    def _optimise(self, count: int, quiet: bool = False) -> None:
        ranking = self.ranked_sensors_
        everyone = count >= len(ranking)
        count = min(len(ranking), _MOST_UNASKED) if everyone else count
        if count <= self._optimised:
            return
        if type(self.optimizer) in (QR, pysensors.optimizers.QR):
            modes = _checks.matrix("basis_matrix", self.basis_matrix_)
            _swapped_in(ranking, _greedy(modes, count, ranking[: self._optimised]))
            self._optimised = count
        elif not (quiet or everyone):
            warnings.warn(
                f"with {type(self.optimizer).__name__}, the sensors past the first"
                f" {self._optimised} are random: sensorsel.ModalSelector optimises them under"
                " costs, regions and distances",
                stacklevel=3,
            )
