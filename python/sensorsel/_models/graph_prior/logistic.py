"""Signals of 0 and 1: the posterior's mode by iteratively reweighted least squares."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import expit

from sensorsel._backends import array_module, is_cupy
from sensorsel._models.graph_prior.posterior import Fit, Posterior
from sensorsel._typing import Floats
from sensorsel.ops._product import Solution

MOST_STEPS = 100
SAFE_STEP = 0.3  # in the logit: so short a step always descends, and is not checked
LEAST_WEIGHT = 1e-9  # keeps the working values finite; the mode does not depend on it
BLOCK = 2**14  # entries: a chain of operations on so many stays in the cache


def log_loss(labels: Floats, logits: Floats) -> Floats:
    return np.maximum(logits, 0) + np.log1p(np.exp(-np.abs(logits))) - labels * logits


def _zero_gaps(x: Floats) -> Floats:
    """In place. Unlike `nan_to_num` it does not branch, which is slow on scattered gaps."""
    negative = np.fmin(x, 0)
    return np.add(np.fmax(x, 0, out=x), negative, out=x)


def _blocks(*signals: Floats) -> Iterator[list[Floats]]:
    """The same stretch of each, in turn; views of those in C order. A GPU takes all at once."""
    flat = [signal.ravel() for signal in signals]
    step = len(flat[0]) if is_cupy(flat[0]) else BLOCK
    return ([x[first : first + step] for x in flat] for first in range(0, len(flat[0]), step))


def linearised(labels: Posterior, offset: float, mean: Floats) -> Posterior:
    """The Gaussian problem with the same slope and curvature: Laplace's, at the mode."""
    values, weights = (array_module(mean).empty(mean.shape) for _ in range(2))
    for label, around, value, curvature in _blocks(labels.values, mean, values, weights):
        probability = np.subtract(-offset, around, out=value)
        with np.errstate(over="ignore"):  # expit, which is three times slower
            np.exp(probability, out=probability)
        np.reciprocal(np.add(probability, 1, out=probability), out=probability)
        np.maximum((1 - probability) * probability, LEAST_WEIGHT, out=curvature)
        np.subtract(label, probability, out=value)
        value /= curvature
        value += around
    if labels.weights is not None:
        weights *= labels.weights
    working = replace(labels, values=values, weights=weights)
    vars(working)["response"] = labels.response  # the same, so not computed again
    return working


def _misfit(labels: Posterior, offset: float, mean: Floats) -> float:
    given = [] if labels.weights is None else [labels.weights]
    total = 0.0
    for label, fit, *weight in _blocks(labels.values, mean, *given):
        losses = log_loss(label, fit + offset)
        total += float(_zero_gaps(losses * weight[0] if weight else losses).sum())
    return total


def _step(working: Posterior, new: Floats, old: Floats, around: Floats) -> tuple[float, ...]:
    """Of its solution `new`: the prior's products with itself and with `old`, and its largest move.

    At a solution, the weighted residuals are the prior's precision times the fit.
    """
    assert working.weights is not None
    own = cross = change = 0.0
    for value, weight, fit, last, origin in _blocks(
        working.values, working.weights, new, old, around
    ):
        pull = _zero_gaps((value - fit) * weight)
        own += float(np.einsum("i,i->", pull, fit))
        cross += float(np.einsum("i,i->", pull, last))
        change = max(change, float(np.abs(np.subtract(fit, origin, out=pull), out=pull).max()))
    return own, cross, change


def find_mode(
    labels: Posterior, offset: float, start: Fit | None, *, tol: float, **options: Any
) -> Fit:
    """Newton's method. Each solve starts at the last, and is only as exact as its step deserves."""
    mean: Floats = array_module(labels.values).zeros(labels.values.shape)
    extra: Floats | None = None
    penalty, value, iterations, change, settled = 0.0, np.inf, 0, 1.0, False
    for _ in range(MOST_STEPS):
        # A caller's start is only somewhere to linearise: its own penalty is unknown.
        around = mean if start is None else start.solution.mean
        working, accuracy = linearised(labels, offset, around), max(tol, 1e-3 * min(change, 1) ** 2)
        solution, found = working.solve(start=start, tol=accuracy, **options)
        own, cross, change = _step(working, solution.mean, mean, around)
        iterations = iterations + solution.n_iter
        del working
        settled = accuracy == tol and change < max(np.sqrt(tol), 1e-7)

        trial, share, before = solution.mean, 1.0, penalty
        while True:
            penalty = (1 - share) ** 2 * before + share * (1 - share) * cross + share**2 * own / 2
            if change * share < SAFE_STEP:
                value = np.inf
                break
            value = before + _misfit(labels, offset, mean) if value == np.inf else value
            if (lower := penalty + _misfit(labels, offset, trial)) <= value:
                value = lower
                break
            trial, share = (trial + mean) / 2, share / 2
        if found is not None:
            extra = share * found + (1 - share) * (0 * found if extra is None else extra)
        mean, start = trial, Fit(solution._replace(mean=trial), extra)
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
