"""Signals of 0 and 1: the posterior's mode by iteratively reweighted least squares."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import expit

from sensorsel._typing import Floats
from sensorsel.ops._product import Solution
from sensorsel.reconstruction._posterior import Fit, Posterior

MOST_STEPS = 100
LEAST_WEIGHT = 1e-9  # keeps the working values finite; the mode does not depend on it


def log_loss(labels: Floats, logits: Floats) -> Floats:
    return np.maximum(logits, 0) + np.log1p(np.exp(-np.abs(logits))) - labels * logits


def linearised(labels: Posterior, offset: float, mean: Floats) -> Posterior:
    """The Gaussian problem with the same slope and curvature: Laplace's, at the mode."""
    probability = expit(mean + offset)
    curvature = np.maximum(probability * (1 - probability), LEAST_WEIGHT)
    values = np.subtract(labels.values, probability, out=probability)
    values /= curvature
    values += mean
    if labels.weights is not None:
        curvature *= labels.weights
    return replace(labels, values=values, weights=curvature)


def find_mode(
    labels: Posterior, offset: float, start: Fit | None, *, tol: float, **options: Any
) -> Fit:
    """Newton's method. Each solve starts at the last, and is only as exact as its step deserves."""
    seen = np.flatnonzero(~np.isnan(labels.values))
    truth = labels.values.ravel()[seen]
    counts = 1.0 if labels.weights is None else labels.weights.ravel()[seen]

    def objective(mean: Floats, dual: Floats) -> float:
        """At a solution, the prior's penalty is the fit times its weighted residuals, `dual`."""
        at = mean.ravel()[seen]
        return float(np.sum(counts * log_loss(truth, at + offset) + dual * at / 2))

    mean: Floats = np.zeros(labels.values.shape)
    extra: Floats | None = None
    dual: Floats = np.zeros(len(seen))
    value, iterations, change, settled = objective(mean, dual), 0, 1.0, False
    for _ in range(MOST_STEPS):
        # A caller's start is only somewhere to linearise: its own penalty is unknown.
        around = mean if start is None else start.solution.mean
        working, accuracy = linearised(labels, offset, around), max(tol, 1e-3 * min(change, 1) ** 2)
        solution, found = working.solve(start=start, tol=accuracy, **options)
        assert working.weights is not None
        target = (working.values - solution.mean).ravel()[seen] * working.weights.ravel()[seen]
        del working
        iterations, change = (
            iterations + solution.n_iter,
            float(np.abs(solution.mean - around).max()),
        )
        settled = accuracy == tol and change < max(np.sqrt(tol), 1e-7)

        trial, share = solution.mean, 1.0
        # Near the mode the objective changes less than an inexact solve can tell.
        while (lower := objective(trial, target)) > value and change * share > 0.1:
            trial, target, share = (trial + mean) / 2, (target + dual) / 2, share / 2
        if found is not None:
            extra = share * found + (1 - share) * (0 * found if extra is None else extra)
        mean, dual, value = trial, target, lower
        start = Fit(solution._replace(mean=mean), extra)
        if settled or (accuracy == tol and not solution.converged):
            break
    residual = solution.residual if settled else max(solution.residual, change)
    return Fit(
        Solution(mean, iterations, settled and solution.converged, residual, solution.solver), extra
    )


def probability_std(logits: Floats, variance: Floats, with_noise: bool) -> Floats:
    """Of the probability, or of a label, when the logit is normal."""
    nodes = np.linspace(-5, 5, 41)
    weights = np.exp(-(nodes**2) / 2) / np.exp(-(nodes**2) / 2).sum()
    spread, middle, first, second = np.sqrt(variance), expit(logits), 0.0, 0.0
    for node, weight in zip(nodes, weights, strict=True):
        change = expit(logits + node * spread) - middle
        first, second = first + weight * change, second + weight * change**2
    squared = (middle + first) * (1 - middle - first) if with_noise else second - first**2
    return np.sqrt(np.maximum(squared, 0))
