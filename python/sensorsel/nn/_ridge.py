"""The ridge regressions that the selection networks' skip connections start from."""

import numpy as np

from sensorsel._typing import Floats, Ints


class Ridge:
    """Of each sensor's present on all lags of the others. Weights are (input, sensor)."""

    def __init__(self, covariance: Floats, n: int, ridge: float) -> None:
        self._precision = np.linalg.inv(covariance + ridge * np.eye(len(covariance)))
        self._own = np.arange(len(covariance)).reshape(-1, n).T  # (sensor, lag): its inputs

    def of_off(self, off: Ints) -> Floats:
        """The weights of the sensors that are off, on those that are on."""
        hidden = self._own[off].T.ravel()
        rows = self._precision[hidden]
        weights = -np.linalg.solve(rows[:, hidden], np.eye(len(hidden), len(off))).T @ rows
        weights[:, hidden] = 0
        return weights.T

    def of_all(self, off: Ints) -> Floats:
        """The same, and for each sensor that is on, its weights were it to go off too."""
        hidden, on = self._own[off].T.ravel(), np.delete(np.arange(len(self._own)), off)
        rows, own = self._precision[hidden], self._own[on]
        precision = self._precision - rows.T @ np.linalg.solve(rows[:, hidden], rows)
        inverses = np.linalg.inv(precision[own[:, :, None], own[:, None]])[:, 0]
        weights = np.empty((len(precision), len(self._own)))
        weights[:, on] = -np.einsum("qnl,nl->qn", precision[:, own], inverses)
        weights[:, off] = self.of_off(off)
        weights[own, on[:, None]] = weights[hidden] = 0
        return weights
