"""The thesis's model by dense algebra on the whole product."""

from functools import reduce

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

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


def conditioned(covariance, noise, y):
    """The mean and covariance of a Gaussian signal, given y = signal + noise where y is not NaN."""
    seen = np.flatnonzero(~np.isnan(y))
    gain = np.linalg.solve((covariance + noise)[np.ix_(seen, seen)], covariance[seen]).T
    return gain @ y[seen], covariance - gain @ covariance[seen]


def logistic(covariance, labels, offset, weights=1.0):
    """The most probable logits, by a general-purpose optimiser; and Laplace's covariance."""
    values, vectors = np.linalg.eigh(covariance)
    root, y = vectors * np.sqrt(np.maximum(values, 0)), np.nan_to_num(labels)
    counts = weights * ~np.isnan(labels)

    def objective(z):
        logits = offset + root @ z
        value = counts @ (np.logaddexp(0, logits) - y * logits) + z @ z / 2
        return value, root.T @ (counts * (expit(logits) - y)) + z

    def hessian(z):
        p = expit(offset + root @ z)
        return root.T * (counts * p * (1 - p)) @ root + np.eye(len(z))

    z = minimize(objective, 0 * y, jac=True, hess=hessian, method="trust-exact", tol=1e-11).x
    return offset + root @ z, root @ np.linalg.solve(hessian(z), root.T)
