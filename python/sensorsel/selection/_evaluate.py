"""Held-out error of any selector, beside that of random sets."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import clone

from sensorsel import _checks
from sensorsel._typing import Floats
from sensorsel.selection._base import Selector, rmse


@dataclass(frozen=True)
class Evaluation:
    """The result of `evaluate`.

    Attributes
    ----------
    model : selector
        Fitted on the history.
    mse : float
        Its mean squared error over the held-out readings of the sensors that it did not keep.
    random_mse : ndarray
        The same for each random set.
    """

    model: Any
    mse: float
    random_mse: Floats

    @property
    def ratio(self) -> float:
        """`mse` over the mean of `random_mse`."""
        mean = float(self.random_mse.mean())
        return self.mse / mean if mean else (np.inf if self.mse else 1.0)

    def __repr__(self) -> str:
        return (
            f"Evaluation(mse={self.mse:.4g}, mean of {len(self.random_mse)} random sets"
            f"={self.random_mse.mean():.4g}, ratio={self.ratio:.2f})"
        )


def evaluate(
    selector: Selector, history: Any, held_out: Any, *, n_random: int = 100, random_state: Any = 0
) -> Evaluation:
    """Fit a copy of `selector`, and compare its choice with random ones on held-out rows.

    The random sets have the same size, reconstruction and tuned settings. They respect `include`
    and `exclude`, but no other constraint.

    Parameters
    ----------
    selector : any selector
    history, held_out : array, DataFrame or DataArray of shape (time, all sensors)
    n_random : int
    random_state : int, Generator or None

    Examples
    --------
    >>> import numpy as np
    >>> import sensorsel as ss
    >>> X = np.random.default_rng(0).normal(size=(300, 8))
    >>> X[:, 7] = X[:, 0] + 0.1 * X[:, 7]
    >>> ss.evaluate(ss.NetworkSelector(1, lags=0), X[:200], X[200:], n_random=20).ratio < 0.05
    True
    """
    if not isinstance(selector, Selector):
        raise TypeError(f"selector must be one of sensorsel's selectors, not {selector!r}")
    count, rng = _checks.integer("n_random", n_random), np.random.default_rng(random_state)
    model = clone(selector).fit(history)
    table = model._read("held_out", held_out)

    def mse(fitted: Selector) -> float:
        residuals = fitted._residuals(table)
        residuals[:, fitted.sensors_] = np.nan
        return rmse(residuals, fitted._weights) ** 2

    if np.isnan(chosen := mse(model)):
        raise ValueError("held_out has no readings of the sensors that were not kept")
    at_random = model._refitter(history)
    errors = np.array([mse(at_random(rng)) for _ in range(count)])
    return Evaluation(model, chosen, errors[~np.isnan(errors)])
