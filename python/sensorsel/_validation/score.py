"""Errors against held-out readings, wherever those are held."""

import numpy as np

from sensorsel._backends import kernels_for
from sensorsel._typing import Floats


def residuals(truth: Floats, estimate: Floats) -> Floats:
    """The estimate less the truth, in the estimate's memory if it has any."""
    if type(estimate) is not type(truth):  # one is lazy, and so is their difference
        return estimate - truth
    estimate -= truth
    return estimate


def rmse(name: str, residuals: Floats, weights: Floats | None) -> float:
    """The root of the weighted mean square over the entries that are not NaN."""
    count, mean, variance, *_ = kernels_for(residuals).moments(residuals.T)
    if not np.isfinite(mean[count > 0]).all():  # a lazy array could not be checked before
        raise ValueError(f"{name} has infinity, or overflows to it: use NaN for a missing reading")
    return root_mean(count, np.where(count > 0, count * (variance + mean**2), 0), weights)


def root_mean(count: Floats, squares: Floats, weights: Floats | None) -> float:
    """The same, from each site's count and sum of squares."""
    weights = np.ones(len(squares)) if weights is None else weights
    total = count @ weights
    return float(np.sqrt(squares @ weights / total)) if total else np.nan
