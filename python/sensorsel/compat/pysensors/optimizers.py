"""PySensors' optimisers on sensorsel's kernels. Complex bases go to PySensors' own code."""

from typing import Any, Self

import numpy as np
import pysensors
import scipy.linalg
from pysensors.optimizers import qr_reflector

from sensorsel import _checks
from sensorsel._backends.cpu import core, one_blas_thread
from sensorsel._typing import Floats, Ints
from sensorsel.compat.pysensors._ranking import checked_modes, greedy, swapped_in
from sensorsel.compat.pysensors._rules import Rule, rule_of

__all__ = ["CCQR", "GQR", "QR", "TPGR", "qr_reflector"]

_QR_OPTIONS = {"check_finite", "lwork", "mode", "overwrite_a"}  # SciPy's; none changes a pivot


def _qr_ranking(modes: Floats) -> Ints:
    n, r = modes.shape
    if r > 2 * n and np.isfinite(modes).all():  # the greedy keeps an r x r matrix
        square = scipy.linalg.qr(modes.T.astype(np.float64), mode="raw", overwrite_a=True)[1]
        modes = square.T.astype(modes.dtype)
    return swapped_in(np.arange(n), greedy(modes, min(n, r)))


@one_blas_thread()
def _constrained_pivots(modes: Floats, rule: Rule) -> Ints:
    qr, masks = core.PivotedQR(modes), rule.masks()
    pivots = [qr.pivot(next(masks))]
    while len(pivots) < min(modes.shape):
        pivots.append(qr.pivot(masks.send(pivots[-1])))
    return np.array(pivots)


class QR(pysensors.optimizers.QR):
    """The pivots of a column-pivoted QR, by lazy determinant greedy."""

    def fit(self, basis_matrix: Any, **optimizer_kws: Any) -> Self:
        if unknown := optimizer_kws.keys() - _QR_OPTIONS:
            raise TypeError(f"QR.fit got the unknown option {unknown.pop()!r}")
        if np.iscomplexobj(modes := checked_modes(basis_matrix)):
            return super().fit(modes, mode="economic")
        self.pivots_ = _qr_ranking(modes)
        return self


class CCQR(pysensors.optimizers.CCQR):
    """Pivots by each column's norm less its cost; `sensor_costs` may be negative."""

    def fit(self, basis_matrix: Any) -> Self:
        modes = checked_modes(basis_matrix)
        costs = None if self.sensor_costs is None else self._costs(modes)
        if np.iscomplexobj(modes):
            self.pivots_ = pysensors.optimizers.CCQR(costs).fit(modes).pivots_
        elif costs is None:
            self.pivots_ = _qr_ranking(modes)
        else:
            with one_blas_thread():
                self.pivots_ = swapped_in(np.arange(len(modes)), core.cost_qr(modes, costs))
        return self

    def _costs(self, modes: Any) -> Floats:
        costs = _checks.floats("sensor_costs", self.sensor_costs).astype(np.float64)
        wanted = f"sensor_costs must be {len(modes)} numbers, one per sensor"
        if costs.ndim != 1 or np.isnan(costs).any():
            raise ValueError(wanted)
        if len(costs) != len(modes):
            try:  # programs match PySensors' message
                super().fit(modes)
            except ValueError as error:
                raise ValueError(f"{wanted}. {error}") from None
        return np.clip(costs, -1e300, 1e300)


class GQR(pysensors.optimizers.GQR):
    """Pivots under a limit on a region or on distances, which holds past the number of modes."""

    def fit(self, basis_matrix: Any, **optimizer_kws: Any) -> Self:
        for name, value in optimizer_kws.items():
            if not hasattr(self, name):
                raise AttributeError(f"GQR.fit got the unknown option {name!r}")
            setattr(self, name, value)
        modes = checked_modes(basis_matrix)
        rule = rule_of(self, len(modes))
        if np.iscomplexobj(modes):
            super().fit(modes)
        else:
            self.pivots_ = swapped_in(np.arange(len(modes)), _constrained_pivots(modes, rule))
        count = rule.total if rule.total < len(modes) else 0
        rule.rank(modes, self.pivots_, count, count)
        if count:
            rule.check(self.pivots_[:count], count)
        return self


class TPGR(pysensors.optimizers.TPGR):
    """The two-point greedy, which rescores only the sensors that could be next."""

    noise: float | None

    def fit(self, basis_matrix: Any, singular_values: Any) -> Self:
        modes, count = checked_modes(basis_matrix), _checks.integer("n_sensors", self.n_sensors)
        prior = singular_values if isinstance(self.prior, str) else self.prior
        if count > len(modes) or np.iscomplexobj(modes) or np.iscomplexobj(prior):
            return super().fit(modes, singular_values)
        # On one sensor, PySensors vets the prior and settles the noise, with its own messages.
        with np.errstate(all="ignore"):
            trial = pysensors.optimizers.TPGR(1, self.prior, self.noise)
            noise = trial.fit(modes[:1], singular_values).noise
            weights = _checks.floats("prior", prior).astype(np.float64) / noise
        if not (np.abs(weights) <= 1e100).all():
            raise ValueError(f"the prior over noise={noise} must be finite, and at most 1e100")
        with one_blas_thread():
            self.noise, self.sensors_ = noise, list(core.two_point_greedy(modes, count, weights))
        return self
