"""Kernel subsets by rank-one updates, as a skilled NumPy user would write them."""

import numpy as np


def greedy(kernel: np.ndarray, moment: np.ndarray, ridge: float, count: int) -> list[int]:
    """Three products with an n x n matrix per step; neither is ever updated."""
    n, chosen = len(kernel), []
    us, gs = np.zeros((count, n)), np.zeros((count, n))
    d, e = kernel.diagonal() + ridge, moment.diagonal().copy()
    mixed, squared = np.einsum("ij,ij->i", kernel, moment), np.einsum("ij,ij->i", kernel, kernel)
    for step in range(count):
        gains = (2 * mixed - squared * e / d) / d
        gains[chosen] = -np.inf
        j, U, G = int(gains.argmax()), us[:step], gs[:step]
        chosen.append(j)
        u = us[step] = (kernel[j] - U[:, j] @ U) / np.sqrt(d[j])
        column = moment[j] - U[:, j] @ G - G[:, j] @ U
        g = gs[step] = column / np.sqrt(d[j]) - u * e[j] / (2 * d[j])
        along = U @ u
        ku = kernel @ u - along @ U
        crossed = kernel @ g + moment @ u - (U @ g + G @ u) @ U - along @ G
        squared += u * (u @ u * u - 2 * ku)
        mixed += u * (u @ u * g + u @ g * u - crossed) - ku * g
        d, e = d - u * u, e - 2 * u * g
    return chosen


def ratio(kernel: np.ndarray, moment: np.ndarray, ridge: float, count: int) -> list[int]:
    n, chosen = len(kernel), []
    factors, pivots = (
        np.zeros((2, count, n)),
        np.array([moment.diagonal(), kernel.diagonal() + ridge]),
    )
    for step in range(count):
        h, g = np.log(pivots)
        with np.errstate(all="ignore"):
            values = np.where((g > 0) | (step == 0), h / (2 * g), np.inf)
        values[chosen] = np.inf
        if values.min() == np.inf:
            values = h - 2 * g
            values[chosen] = np.inf
        least = values.min()
        j = int((values <= least + 1e-9 * abs(least) + 1e-12).argmax())  # far points all tie
        chosen.append(j)
        for matrix, factor, pivot in zip((moment, kernel), factors, pivots, strict=True):
            factor[step] = (matrix[j] - factor[:step, j] @ factor[:step]) / np.sqrt(pivot[j])
            pivot -= factor[step] ** 2
            pivot[chosen] = 1
    return chosen
