"""The space-time model as one dense Gaussian over all entries of a table (sites, times)."""

import numpy as np


def covariance(variances, correlations):
    """`variances` is (sites, frequencies), and `correlations` has a matrix for each frequency."""
    times = variances.shape[1]
    total = 0
    for k, correlation in enumerate(correlations):
        wave = np.cos(np.pi * k * (np.arange(times) + 0.5) / times)
        wave /= np.linalg.norm(wave)
        std = np.sqrt(variances[:, k].astype(float))
        total = total + np.kron(np.outer(std, std) * correlation, np.outer(wave, wave))
    return total


def condition(covariance, table):
    """The mean and covariance of the missing entries, given the others."""
    values = table.ravel()
    gap, seen = np.isnan(values), ~np.isnan(values)
    gain = np.linalg.solve(covariance[np.ix_(seen, seen)], covariance[np.ix_(seen, gap)]).T
    return gain @ values[seen], covariance[np.ix_(gap, gap)] - gain @ covariance[np.ix_(seen, gap)]
