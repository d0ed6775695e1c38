"""Kernel ridge regression as a linear reconstruction, at the candidates and beyond."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from sensorsel._models.base import silence_patterns
from sensorsel._models.conditional_mean import ConditionalMean, solve_lower
from sensorsel._models.static import MismatchedModel
from sensorsel._typing import Floats, Ints
from sensorsel.graph._spatial_kernel import KernelSetting, Moments, SpatialKernel


@dataclass(eq=False, kw_only=True)
class KernelRidge(MismatchedModel, ConditionalMean):
    """The conditional mean under a kernel. Its errors follow the field's own covariance."""

    @classmethod
    def regress(
        cls, field: Moments, sensors: Ints, kernel: SpatialKernel, setting: KernelSetting
    ) -> Self:
        columns = kernel.block(field.sites, setting.length_scale, sensors)
        moment = kernel.with_noise(field)
        own, cross = columns[sensors], moment[:, sensors]
        floor = 1e-12 * own.diagonal().max() or 1
        lower = np.linalg.cholesky(own + max(setting.ridge, floor) * np.eye(len(sensors)))
        basis, prior = solve_lower(lower, columns.T).T, moment.diagonal().copy()
        return cls(
            sensors=sensors,
            mean=field.mean,
            prior=prior,
            basis=basis,
            lower=lower,
            cross=cross,
            covariance=cross[sensors],
        )

    def expected_curve(self) -> Floats:
        """What `error_curve` would give on average, for data with this second moment."""
        gain, variance, totals = self.full_gain, self.prior.copy(), [self.prior.sum()]
        with_sites, among = self.cross @ gain.T, gain @ self.covariance @ gain.T
        for k, column in enumerate(self.basis.T):  # each sensor adds one innovation
            earlier = self.basis[:, :k] @ among[:k, k]
            variance += column * (column * among[k, k] + 2 * (earlier - with_sites[:, k]))
            totals.append(np.delete(variance, self.sensors[: k + 1]).sum())
        return np.sqrt(np.maximum(totals, 0) / len(variance))


def at_points(
    model: KernelRidge,
    kernel: SpatialKernel,
    setting: KernelSetting,
    points: Floats,
    readings: Floats,
    return_std: bool,
) -> tuple[Floats, Floats | None]:
    """The regression at any points. Readings are in the order of the model's sensors.

    The candidates' means are interpolated by the same kernel, and the variance is the kernel's own.
    Each is corrected by the nearest candidate, so that at a candidate it is the model's.
    """
    assert kernel.points is not None
    length, sites = setting.length_scale, np.flatnonzero(~np.isnan(model.mean))
    known, level = kernel.points[sites], model.mean[sites].mean()
    full = np.full((len(readings), len(points)), level)
    if np.ptp(model.mean[sites]) > 0:
        among = kernel.between(known, known.copy(), length)
        ridge = max(setting.ridge, 1e-8 * among.diagonal().max())
        weights = np.linalg.solve(among + ridge * np.eye(len(sites)), model.mean[sites] - level)
        misfit = ridge * weights
        full += (
            kernel.between(points, known, length) @ weights + misfit[KDTree(known).query(points)[1]]
        )
    columns = kernel.between(points, kernel.points[model.sensors], length)
    basis = solve_lower(model.lower, columns.T).T
    full += (anomalies := model.coefficients(readings) @ basis.T)
    if not return_std:
        return full, None

    def unexplained(prior: Floats, rows: Floats, active: Ints) -> Floats:
        seen = rows @ np.linalg.qr(model.lower[active].T)[0] if len(active) else rows[:, :0]
        return np.maximum(prior - np.einsum("ik,ik->i", seen, seen), 0) + max(setting.ridge, 1e-12)

    # With every candidate kept, only their prior variances say how large the field is.
    others, everyone = np.setdiff1d(sites, model.sensors), np.arange(len(model.sensors))
    guides, given = (others, everyone) if len(others) else (sites, everyone[:0])
    modelled = model.inflation * model.posterior if len(others) else model.prior
    own = unexplained(kernel.variances(kernel.points[guides], length), model.basis[guides], given)
    nearest = KDTree(kernel.points[guides]).query(points)[1]
    amplitude = (modelled[guides] / own)[nearest]
    std, prior = np.empty_like(full), kernel.variances(points, length)
    for rows, active in silence_patterns(readings):
        std[rows] = np.sqrt(amplitude * unexplained(prior, basis, active))
    if model.bands is not None:
        centred = readings - model.mean[model.sensors]
        std *= np.sqrt(model.bands.widening(centred, anomalies, model.prior[guides[nearest]]))
    return full, std
