"""Block greedy and swaps as defined: the error of every set from its dense covariance."""

from itertools import combinations

import numpy as np


def error_of(factor, noise, weights=1.0, groups=None, targets=None, remainder=None):
    """The function from a list of candidates to the error that they leave."""
    n = len(factor)
    groups = np.arange(n) if groups is None else groups
    own = np.zeros(n) if remainder is None else remainder
    sites = factor @ factor.T + np.diag(own)
    cross = sites if targets is None else targets @ factor.T
    prior = np.diag(sites) if targets is None else (targets**2).sum(axis=1)

    def error(chosen):
        rows = np.flatnonzero(np.isin(groups, chosen))
        readings = sites[np.ix_(rows, rows)] + np.diag(np.broadcast_to(noise, n)[rows])
        left = prior - (cross[:, rows] * np.linalg.solve(readings, cross[:, rows].T).T).sum(axis=1)
        if remainder is not None:
            left[rows] = 0
        return (weights * left).sum()

    return error


def neighbours(chosen, n, fixed=()):
    """Every set that is one swap away."""
    for out in set(chosen) - set(fixed):
        for new in set(range(n)) - set(chosen):
            yield [new if i == out else i for i in chosen]


def swap_until_stuck(error, chosen, n):
    """Sood and Hastie's Algorithm 2, from one start."""
    chosen, before = list(chosen), None
    while chosen != before:
        before = list(chosen)
        for place in range(len(chosen)):
            others = chosen[:place] + chosen[place + 1 :]
            chosen[place] = min(set(range(n)) - set(others), key=lambda i: error([*others, i]))
    return chosen


def is_legal(request, chosen):
    chosen = list(chosen)
    full = len(chosen) == request.n_sensors
    if request.budget is None and not full:
        return False
    if request.budget is not None and request.costs[chosen].sum() > request.budget * (1 + 1e-9):
        return False
    if not set(request.include) <= set(chosen) or set(request.exclude) & set(chosen):
        return False
    if request.quotas:
        region, least, most = request.quotas
        counts = np.array([np.sum(region[chosen] == r) for r in range(len(least))])
        if (counts < least).any() or (counts > most).any():
            return False
    if request.spacing:
        points, distance = request.spacing
        pairs = [p for p in combinations(chosen, 2) if not set(p) <= set(request.include)]
        if any(np.linalg.norm(points[i] - points[j]) < distance for i, j in pairs):
            return False
    return len(set(chosen)) == len(chosen) <= request.n_sensors
