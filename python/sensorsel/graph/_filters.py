"""Low-pass filters, as functions of x = the sum over axes of beta times the eigenvalue."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from scipy.special import expit

from sensorsel import _checks
from sensorsel._typing import Floats

# Values that would underflow are cut off well before: subnormal numbers are slow.
FILTERS: dict[str, Callable[[Floats], Floats]] = {
    "random_walk": lambda x: 1 / (1 + x),
    "diffusion": lambda x: np.exp(-np.minimum(x, 100)),
    "relu": lambda x: np.maximum(1 - x, 0),
    "sigmoid": lambda x: 2 * expit(-np.minimum(x, 100)),
    "bandlimited": lambda x: (x <= 1).astype(np.float64),
}


def checked_beta(beta: Any, n_axes: int) -> Floats:
    values = _checks.floats("beta", beta).astype(np.float64)
    if values.shape not in ((), (n_axes,)) or not ((values >= 0) & (values < 1e100)).all():
        raise ValueError(
            f"beta={beta!r}, but it must be one number >= 0, or one for each of {n_axes} axes"
        )
    return np.broadcast_to(values, n_axes).copy()


def response(filter: Any, beta: Floats, eigenvalues: list[Floats]) -> Floats:
    """The filter at every frequency of a product, in C order."""
    terms = [weight * values for weight, values in zip(beta, eigenvalues, strict=True)]
    if filter == "diffusion":  # it factorises, which saves an exponential per entry
        return reduce(
            np.multiply.outer, [np.exp(-np.minimum(x, 160 / len(terms) + 40)) for x in terms]
        )
    x = reduce(np.add.outer, terms)
    if not callable(filter):
        return FILTERS[_checks.choice("filter", filter, *FILTERS)](x)
    values = _checks.spread("what filter returned", filter(x), x.shape)
    if not np.isfinite(values).all():
        raise ValueError(f"filter gave NaN or infinity at x = {x[~np.isfinite(values)][0]:g}")
    return values
