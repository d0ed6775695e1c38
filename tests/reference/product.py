"""The thesis's model by dense algebra on the whole product."""

from functools import reduce

import numpy as np

FILTERS = {
    "random_walk": lambda x: 1 / (1 + x),
    "diffusion": lambda x: np.exp(-x),
    "relu": lambda x: np.clip(1 - x, 0, None),
    "sigmoid": lambda x: 1 - np.tanh(x / 2),
    "bandlimited": lambda x: np.where(x <= 1, 1.0, 0.0),
}


def laplacian(adjacencies, beta):
    """The Kronecker sum of the factors' Laplacians, each times its beta."""
    eyes, total = [np.eye(len(a)) for a in adjacencies], 0
    for axis, (a, weight) in enumerate(zip(adjacencies, beta, strict=True)):
        own = weight * (np.diag(a.sum(axis=1)) - a)
        total = total + reduce(np.kron, [*eyes[:axis], own, *eyes[axis + 1 :]])
    return total


def prior(adjacencies, function, beta, gamma):
    """H² / gamma."""
    values, vectors = np.linalg.eigh(laplacian(adjacencies, beta))
    return vectors * function(values) ** 2 @ vectors.T / gamma


def posterior(covariance, Y, weights=1.0):
    """(4.16) and (4.17), in the form that needs no inverse of H."""
    y, w = Y.ravel(), np.broadcast_to(weights, Y.shape).ravel()
    seen = np.flatnonzero(~np.isnan(y) & (w > 0))
    gain = covariance[:, seen] @ np.linalg.inv(
        covariance[np.ix_(seen, seen)] + np.diag(1 / w[seen])
    )
    return (gain @ y[seen]).reshape(Y.shape), covariance - gain @ covariance[seen]


def stationary(covariance, Y, steps):
    """Algorithm 1."""
    smoother = covariance @ np.linalg.inv(covariance + np.eye(len(covariance)))
    total = change = smoother @ np.nan_to_num(Y.ravel())
    for _ in range(steps - 1):
        change = smoother @ (np.isnan(Y.ravel()) * change)
        total = total + change
    return total.reshape(Y.shape)
