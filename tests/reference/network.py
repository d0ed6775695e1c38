"""Jiang, Bigot and Maabout's definitions, one regression at a time."""

from itertools import combinations

import numpy as np


def lagged_covariance(X, lags):
    """(2.7)."""

    def gamma(lag):
        if lag < 0:
            return gamma(-lag).T
        return sum(np.outer(X[t], X[t - lag]) for t in range(lag, len(X))) / len(X)

    return np.block([[gamma(b - a) for b in range(lags + 1)] for a in range(lags + 1)])


def errors(covariance, off, kernel=None, lags=0, ridge=0.0):
    """The diagonal of the matrix in (3.9): each switched-off sensor's mean squared error."""
    n, off = len(covariance) // (lags + 1), list(off)
    kernel = covariance if kernel is None else kernel
    on = [lag * n + i for lag in range(lags + 1) for i in range(n) if i not in off]
    regularised = kernel[np.ix_(on, on)] + ridge * np.eye(len(on))
    theta = np.linalg.solve(regularised, kernel[np.ix_(on, off)]).T
    alpha, beta = covariance[np.ix_(on, on)], covariance[np.ix_(off, on)]
    return np.diag(covariance[np.ix_(off, off)] - 2 * beta @ theta.T + theta @ alpha @ theta.T)


def switch_off(covariance, n_off, criterion="sensor", include=(), **model):
    """Algorithms 1 to 4; with "total", greedy on (3.9) itself."""
    n, off, gains = len(covariance) // (model.get("lags", 0) + 1), [], []
    for _ in range(n_off):
        before, scores = errors(covariance, off, **model).sum(), {}
        for i in sorted(set(range(n)) - {*off, *include}):
            after = errors(covariance, [*off, i], **model)
            scores[i] = after[-1] if criterion == "sensor" else after.sum() - before
        off.append(min(scores, key=scores.get))
        gains.append(scores[off[-1]])
    return off, gains


def best_set(covariance, n_off, include=(), **model):
    allowed = sorted(set(range(len(covariance) // (model.get("lags", 0) + 1))) - set(include))
    return min(combinations(allowed, n_off), key=lambda off: errors(covariance, off, **model).sum())
