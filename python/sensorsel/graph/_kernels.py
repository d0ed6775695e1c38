"""Laplacian kernels, as their weight on each eigenvector: 1 / r in the papers."""

from collections.abc import Callable
from inspect import signature
from typing import Any

import numpy as np

from sensorsel import _checks
from sensorsel._typing import Floats


def _pinv(values: Floats) -> Floats:
    return np.divide(1, values, out=np.zeros(len(values)), where=values > 0)


def _diffusion(values: Floats, *, sigma: float = 1.0) -> Floats:
    return np.exp(-(_checks.number("sigma", sigma) ** 2) * values / 2)


def _regularized(values: Floats, *, sigma: float = 1.0) -> Floats:
    return 1 / (1 + _checks.number("sigma", sigma) ** 2 * values)


def _random_walk(values: Floats, *, a: float = 2.0, steps: int = 1) -> Floats:
    if _checks.number("a", a) < values[-1] * (1 - 1e-9):
        raise ValueError(
            f"a={a} is below the Laplacian's largest eigenvalue, {values[-1]:.6g}, so this is no"
            " kernel: raise a, or use normalized=True with a >= 2"
        )
    return np.maximum(a - values, 0) ** _checks.integer("steps", steps)


def _band_rejection(values: Floats, *, n_low: int, n_high: int, beta: float = 100.0) -> Floats:
    n, passed = len(values), _checks.number("beta", beta, positive=True)
    if _checks.integer("n_low", n_low, 0) + _checks.integer("n_high", n_high, 0) > n:
        raise ValueError(f"the kernel passes {n_low + n_high} frequencies, but the graph has {n}")
    return np.where((np.arange(n) < n_low) | (np.arange(n) >= n - n_high), passed, 1 / passed)


def _bandlimited(values: Floats, *, n_low: int, beta: float = 100.0) -> Floats:
    return _band_rejection(values, n_low=n_low, n_high=0, beta=beta)


_KERNELS: dict[str, Callable[..., Floats]] = {
    "pinv": _pinv,
    "diffusion": _diffusion,
    "regularized": _regularized,
    "random_walk": _random_walk,
    "bandlimited": _bandlimited,
    "band_rejection": _band_rejection,
}


def kernel_weights(name: str, values: Floats, parameters: dict[str, Any]) -> Floats:
    """`values` are the Laplacian's eigenvalues, ascending."""
    function = _KERNELS[_checks.choice("name", name, *_KERNELS)]
    try:
        signature(function).bind(values, **parameters)
    except TypeError as error:
        takes = ", ".join(list(signature(function).parameters)[1:]) or "no parameters"
        raise TypeError(f"the {name!r} kernel takes {takes}: {error}") from None
    with np.errstate(over="ignore"):
        weights = function(values, **parameters)
    if not np.isfinite(weights).all():
        raise ValueError(f"the {name!r} kernel overflows with {parameters}")
    return weights
