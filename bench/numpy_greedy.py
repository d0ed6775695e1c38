"""The greedies as a skilled NumPy user would write them."""

import numpy as np
import scipy.linalg


def _best(scores: np.ndarray, chosen: list[int]) -> int:
    scores[chosen] = -np.inf
    chosen.append(int(scores.argmax()))
    return chosen[-1]


def _unit_residual(x: np.ndarray, basis: np.ndarray) -> np.ndarray:
    for _ in range(2):
        x = x - basis.T @ (basis @ x)
    return x / np.linalg.norm(x)


def determinant_rank_one(modes: np.ndarray, k: int) -> list[int]:
    """DG with one matrix-vector product per step."""
    r = modes.shape[1]
    scores, basis, chosen = np.einsum("ij,ij->i", modes, modes), np.zeros((r, r)), []
    for step in range(k):
        if step == r:
            inverse = np.linalg.inv(modes[chosen].T @ modes[chosen])
            scores = np.einsum("ij,ij->i", modes @ inverse, modes)
        u = modes[_best(scores, chosen)]
        if step < r:
            direction = basis[step] = _unit_residual(u, basis[:step])
        else:
            direction = inverse @ u / np.sqrt(1 + u @ inverse @ u)
            inverse -= np.outer(direction, direction)
        product = modes @ direction
        scores -= np.square(product, out=product)
    return chosen


def correlated_rank_one(modes: np.ndarray, noise: np.ndarray, k: int) -> list[int]:
    """DG/NC with one pass over the noise factor per step: it keeps the Cholesky columns."""
    n, r = modes.shape
    d, s = np.einsum("ij,ij->i", noise, noise), np.einsum("ij,ij->i", modes, modes)
    columns, psi, basis, chosen = np.zeros((k, n)), np.zeros((k, r)), np.zeros((r, r)), []
    for step in range(k):
        if step == r:
            inverse = np.linalg.inv(psi[:r].T @ psi[:r])
            phi = modes - columns[:r].T @ psi[:r]
            s = np.einsum("ij,ij->i", phi @ inverse, phi)
        j = _best(s / d, chosen)
        earlier, root = columns[:step], np.sqrt(d[j])
        psi[step] = (modes[j] - earlier[:, j] @ psi[:step]) / root
        new = columns[step] = (noise @ noise[j] - earlier[:, j] @ earlier) / root
        if step < r:
            basis[step] = _unit_residual(modes[j], basis[:step])
            s -= (modes @ basis[step]) ** 2
        else:
            v = inverse @ psi[step]
            a = psi[step] @ v
            g = modes @ v - (psi[:step] @ v) @ earlier
            s += (a * new**2 - 2 * new * g - g**2) / (1 + a)
            inverse -= np.outer(v, v) / (1 + a)
        d -= new**2
        d[j] = np.inf
    return chosen


def correlated_vectorised(modes: np.ndarray, noise: np.ndarray, k: int) -> list[int]:
    """Yamada et al.'s (8) and (9) for all candidates at once, from scratch at each step."""
    t, chosen = np.einsum("ij,ij->i", noise, noise), []
    for step in range(k):
        c, cross = modes[chosen], noise @ noise[chosen].T
        inverse = np.linalg.inv(cross[chosen])
        carried = cross @ inverse
        d = t - np.einsum("ij,ij->i", carried, cross)
        d[chosen] = np.inf
        if step < modes.shape[1]:
            phi, middle = modes, np.eye(modes.shape[1]) - c.T @ np.linalg.solve(c @ c.T, c)
        else:
            phi, middle = carried @ c - modes, scipy.linalg.inv(c.T @ inverse @ c)
        _best(np.einsum("ij,ij->i", phi @ middle, phi) / d, chosen)
    return chosen


def variance_rank_one(factor: np.ndarray, k: int, noise: np.ndarray) -> list[int]:
    gram, left, chosen = factor.T @ factor, np.eye(factor.shape[1]), []
    num = np.einsum("ij,ij->i", factor @ gram, factor)
    den = np.einsum("ij,ij->i", factor, factor) + noise
    for _ in range(k):
        j = _best(num / den, chosen)
        q = left @ factor[j] / np.sqrt(den[j])
        pulled = gram @ q
        new = factor @ q
        num += new * (new * (q @ pulled) - 2 * (factor @ (left @ pulled)))
        den -= new**2
        left -= np.outer(q, q)
    return chosen
