"""ChebNet's convolution as Jiang, Bigot and Maabout define it."""

import numpy as np


def rescaled(adjacency):
    laplacian = np.diag(adjacency.sum(axis=1)) - adjacency
    return 2 * laplacian / (np.linalg.eigvalsh(laplacian)[-1] or 1) - np.eye(len(laplacian))


def by_recurrence(adjacency, signals, theta, bias):
    """(4.1) without the activation. Signals are (batch, input, node); theta (input, output, k)."""
    shift = rescaled(adjacency)
    terms = [signals, signals @ shift]
    while len(terms) < theta.shape[2]:
        terms.append(2 * terms[-1] @ shift - terms[-2])
    return np.einsum("kbin,iok->bon", terms[: theta.shape[2]], theta) + bias


def by_eigenvectors(adjacency, signals, theta, bias):
    values, vectors = np.linalg.eigh(rescaled(adjacency))
    angles = np.arccos(np.clip(values, -1, 1))
    out = np.tile(bias, (len(signals), 1, 1))
    for i, o in np.ndindex(theta.shape[:2]):
        response = sum(weight * np.cos(k * angles) for k, weight in enumerate(theta[i, o]))
        out[:, o] += signals[:, i] @ (vectors * response @ vectors.T)
    return out
