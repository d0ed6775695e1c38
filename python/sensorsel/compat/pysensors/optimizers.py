"""PySensors' optimisers, with QR and CCQR on sensorsel's kernels."""

from typing import Any, Self

import numpy as np
import pysensors
from pysensors.optimizers import GQR, TPGR

from sensorsel import _checks
from sensorsel._backends.cpu import core, one_blas_thread
from sensorsel._typing import Floats, Ints
from sensorsel.ops._request import Request

__all__ = ["CCQR", "GQR", "QR", "TPGR"]

_QR_OPTIONS = {"check_finite", "lwork", "mode", "overwrite_a"}  # SciPy's; none changes a pivot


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
