"""Coutino, Chepuri and Leus, as defined."""

import numpy as np


def direct_error(kernel, moment, ridge, chosen):
    """(10), from the regression (7) and its residuals (8)."""
    chosen, residual = list(chosen), np.eye(len(kernel))
    block = kernel[np.ix_(chosen, chosen)] + ridge * np.eye(len(chosen))
    residual[:, chosen] -= np.linalg.solve(block, kernel[chosen]).T
    return np.trace(residual @ moment @ residual.T)


def terms(kernel, moment, ridge):
    """M, and P(w) of (14) as a function of diag(w)."""
    inverse = np.linalg.inv(kernel)

    def p(w):
        return inverse @ inverse + (inverse @ w + w @ inverse) / ridge + w / ridge**2

    return inverse @ moment @ inverse, p


def relaxed_error(kernel, moment, ridge, weights):
    """(13)."""
    m, p = terms(kernel, moment, ridge)
    return np.trace(np.linalg.solve(p(np.diag(weights)), m))


def relaxation(kernel, moment, ridge, count, constraints=None, solver="CLARABEL"):
    """The optimum of (16), by its linear matrix inequality (17)."""
    import cvxpy as cp

    m, p = terms(kernel, moment, ridge)
    values, vectors = np.linalg.eigh(m)
    root = vectors * np.sqrt(values.clip(0)) @ vectors.T
    w, z = cp.Variable(len(m)), cp.Variable(m.shape, symmetric=True)
    rules = [w >= 0, w <= 1, cp.bmat([[z, root], [root, p(cp.diag(w))]]) >> 0]
    rules += [cp.sum(w) == count] if constraints is None else constraints(w)
    return cp.Problem(cp.Minimize(cp.trace(z)), rules).solve(solver=solver)


def greedy_ratio(kernel, moment, ridge, count):
    """Algorithm 1, until it has `count` points or none is left."""
    regularised, chosen, left = kernel + ridge * np.eye(len(kernel)), [], range(len(kernel))

    def growth(matrix, v):
        after, before = (np.linalg.slogdet(matrix[np.ix_(s, s)])[1] for s in ([*chosen, v], chosen))
        return after - before

    while len(chosen) < count and left:
        chosen.append(min(left, key=lambda v: growth(moment, v) / (2 * growth(regularised, v))))
        left = [v for v in left if v not in chosen and growth(regularised, v) > 0]
    return chosen
