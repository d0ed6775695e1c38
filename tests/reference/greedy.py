"""The forward greedies as defined: every candidate's objective from scratch, at every step."""

import numpy as np


def greedy(gain, n, k, include=(), exclude=(), costs=None, budget=np.inf, legal=None, tie=0):
    """gain(chosen, i) is what adding i is worth, and legal(chosen, i) whether it may be added.

    Of those within the share `tie` of the best, the first wins.
    """
    costs = np.ones(n) if costs is None else np.asarray(costs)
    chosen, gains = [], []
    while len(chosen) < k:
        if len(chosen) < len(include):
            allowed = [include[len(chosen)]]
        else:
            left = budget - costs[chosen].sum()
            allowed = [i for i in range(n) if i not in [*chosen, *exclude] and costs[i] <= left]
            allowed = [i for i in allowed if legal is None or legal(chosen, i)]
        if not allowed:
            break
        values = [gain(chosen, i) for i in allowed]
        ranked = values / costs[allowed]
        best = int(np.argmax(ranked >= (1 - tie) * ranked.max() if tie else ranked))
        chosen.append(int(allowed[best]))
        gains.append(values[best])
    return chosen, gains


def log_determinant(modes, noise_root, chosen, few):
    """The log of (6a) or (6b) of Yamada et al., with noise covariance noise_root noise_root'.

    It goes through QR and singular values, to stay accurate when the determinant is tiny.
    """
    if not chosen:
        return 0.0
    root = np.linalg.qr(noise_root[chosen].T, mode="r").T
    if few:
        volume = np.linalg.svd(modes[chosen], compute_uv=False)
        if not volume.all():  # dependent rows, which only some LAPACKs round to exactly zero
            return -np.inf
        return 2 * (np.log(volume).sum() - np.log(np.abs(np.diag(root))).sum())
    whitened = np.linalg.solve(root, modes[chosen])
    return 2 * np.log(np.linalg.svd(whitened, compute_uv=False)).sum()


def determinant_greedy(modes, k, noise_root=None, **constraints):
    """Algorithm 1; Algorithm 2 without noise."""
    n, r = modes.shape
    noise_root = np.eye(n) if noise_root is None else noise_root

    def gain(chosen, i):
        few = len(chosen) < r
        after = log_determinant(modes, noise_root, [*chosen, i], few)
        growth = after - log_determinant(modes, noise_root, chosen, few)
        return np.exp(growth) if few else np.expm1(growth)

    return greedy(gain, n, k, **constraints)


def variance_left(factor, noise_variance, weights, chosen):
    """The weighted trace of the conditional covariance, as the residual of a regression."""
    readings = np.c_[factor[chosen], np.diag(np.sqrt(noise_variance[chosen]))]
    targets = np.c_[factor, np.zeros((len(factor), len(chosen)))]
    basis = np.linalg.qr(readings.T)[0]
    return weights @ ((targets - targets @ basis @ basis.T) ** 2).sum(axis=1)


def variance_greedy(factor, k, noise_variance=0.0, weights=1.0, **constraints):
    n = len(factor)
    problem = factor, np.broadcast_to(noise_variance, n), np.broadcast_to(weights, n)

    def gain(chosen, i):
        return variance_left(*problem, chosen) - variance_left(*problem, [*chosen, i])

    return greedy(gain, n, k, **constraints)


def amplitudes(rows, readings, noise_cov=None):
    """(2a) and (2b); least squares without a noise covariance. One column per snapshot."""
    if rows.shape[0] <= rows.shape[1]:
        return rows.T @ np.linalg.inv(rows @ rows.T) @ readings
    weight = np.eye(len(rows)) if noise_cov is None else np.linalg.inv(noise_cov)
    return np.linalg.inv(rows.T @ weight @ rows) @ rows.T @ weight @ readings
