"""Ioannidis, Romero and Giannakis: the batch problem (10), and Algorithm 1 line by line."""

import numpy as np
from scipy.linalg import block_diag


def batch_minimiser(Y, state_kernels, instant_kernels, transitions, mu_state, mu_instant, initial):
    """The last slot's trend and instantaneous part, by one solve over all slots.

    transitions[t] lists the matrices for lags 1, 2, ...; the states before the first slot are
    unknowns too, each penalised by the inverse of `initial`.
    """
    (slots, n), order = Y.shape, len(transitions[0])
    size = (order + 2 * slots) * n

    def pick(block):
        return np.eye(n, size, block * n)

    hessian, slope = np.zeros((size, size)), np.zeros(size)
    hessian[: order * n, : order * n] = block_diag(*[np.linalg.inv(initial)] * order)
    for t, y in enumerate(Y):
        trend, instant, seen = pick(order + t), pick(order + slots + t), ~np.isnan(y)
        fit = (trend + instant)[seen]
        hessian += fit.T @ fit / max(seen.sum(), 1)
        slope += fit.T @ y[seen] / max(seen.sum(), 1)
        step = trend - sum(a @ pick(order + t - lag) for lag, a in enumerate(transitions[t], 1))
        hessian += mu_state * step.T @ np.linalg.inv(state_kernels[t]) @ step
        hessian += mu_instant * instant.T @ np.linalg.inv(instant_kernels[t]) @ instant
    solution, covariance = np.linalg.solve(hessian, slope), np.linalg.inv(hessian)
    return (
        trend @ solution,
        instant @ solution,
        np.diag((trend + instant) @ covariance @ (trend + instant).T),
    )


def step(mean, covariance, y, state_kernel, instant_kernel, transition, mu_state=1, mu_instant=1):
    """S1 to S7, with the factor that (11) gives S7: the mean, covariance and instant part."""
    sampling = np.eye(len(y))[~np.isnan(y)]
    count, y = len(sampling), y[~np.isnan(y)]
    checked = sampling @ instant_kernel @ sampling.T / mu_instant + count * np.eye(count)
    mean = transition @ mean
    covariance = transition @ covariance @ transition.T + state_kernel / mu_state
    gain = covariance @ sampling.T @ np.linalg.inv(checked + sampling @ covariance @ sampling.T)
    covariance = (np.eye(len(mean)) - gain @ sampling) @ covariance
    mean = mean + gain @ (y - sampling @ mean)
    instant = instant_kernel @ sampling.T @ np.linalg.inv(checked) @ (y - sampling @ mean)
    return mean, covariance, instant / mu_instant


def conditioned(Y, states, instants, transitions, initial, noise):
    """Every slot's mean and variance given all of Y, from the joint covariance of all slots.

    states[t] and instants[t] are covariances, and transitions lists the matrices of lags 1, 2, ...
    With a noise of None it is the number of readings in the slot.
    """
    (slots, n), order = Y.shape, len(transitions)
    shocks = np.eye((order + slots) * n).reshape(order + slots, n, -1)
    trends = list(shocks[:order])
    for shock in shocks[order:]:
        trends.append(shock + sum(a @ trends[-lag] for lag, a in enumerate(transitions, 1)))
    loadings = np.vstack(trends[order:])
    joint = loadings @ block_diag(*[initial] * order, *states) @ loadings.T + block_diag(*instants)
    seen = ~np.isnan(Y)
    noises = np.repeat(seen.sum(axis=1) if noise is None else np.full(slots, noise), n)
    seen = seen.ravel()
    weights = np.linalg.solve((joint + np.diag(noises))[np.ix_(seen, seen)], joint[seen])
    variance = joint.diagonal() - np.sum(weights * joint[seen], axis=0)
    return (Y.ravel()[seen] @ weights).reshape(Y.shape), variance.reshape(Y.shape)
