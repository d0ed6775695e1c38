"""SSPOR that keeps optimising past the number of modes."""

import warnings
from typing import Any, Self

import numpy as np
import pysensors

from sensorsel._typing import Floats, Ints
from sensorsel.compat.pysensors._ranking import checked_modes, greedy, swapped_in
from sensorsel.compat.pysensors._rules import Rule, rule_of
from sensorsel.compat.pysensors.optimizers import GQR, QR

_MOST_UNASKED = 200  # sensors that SSPOR optimises when it is to keep them all


class SSPOR(pysensors.SSPOR):
    """With QR, the default, or GQR, sensors past the number of modes are optimised too.

    PySensors draws those at random. Here each raises the determinant of the information most,
    within GQR's constraint. A ranking that was set by hand is left as it is.
    """

    n_sensors: int
    _optimised: int | None = None  # how many of the ranking are; None unless `fit` made it
    _own_ranking: Ints | None = None  # a copy, to tell whether the user has changed it
    _rule: Rule | None = None

    def __init__(self, basis: Any = None, optimizer: Any = None, n_sensors: Any = None) -> None:
        super().__init__(basis, QR() if optimizer is None else optimizer, n_sensors)

    def fit(
        self, x: Any, quiet: bool = False, prefit_basis: bool = False, seed: Any = None, **kws: Any
    ) -> Self:
        super().fit(x, quiet, prefit_basis, seed, **kws)
        constrained = type(self.optimizer) in (GQR, pysensors.optimizers.GQR)
        self._rule = rule_of(self.optimizer, len(self.basis_matrix_)) if constrained else None
        self._optimised = min(self.basis_matrix_.shape)
        self._own_ranking = np.array(self.ranked_sensors_)
        self._optimise(self.n_sensors, quiet)
        return self

    def set_number_of_sensors(self, n_sensors: int) -> None:
        super().set_number_of_sensors(n_sensors)
        self._optimise(n_sensors)

    def reconstruction_error(
        self, x_test: Any, sensor_range: Any = None, score: Any = None, **solve_kws: Any
    ) -> Floats:
        if sensor_range is not None:
            self._optimise(int(max(sensor_range)))
        return super().reconstruction_error(x_test, sensor_range, score, **solve_kws)

    def _optimise(self, count: int, quiet: bool = False) -> None:
        if self._optimised is None:
            return
        ranking, rule = self.ranked_sensors_, self._rule
        if self._own_ranking is not None and not np.array_equal(ranking, self._own_ranking):
            return
        everyone = count >= len(ranking)
        size = max(self._optimised, min(len(ranking), _MOST_UNASKED) if everyone else count)
        if rule is not None:  # from the modes on, since the total may have changed
            total = rule.total or self.n_sensors
            rule.rank(checked_modes(self.basis_matrix_), ranking, size, total)
            if not (quiet or everyone) and count > rule.total:  # GQR has checked up to there
                rule.check(ranking[:count], total)
        elif size == self._optimised:
            return
        elif type(self.optimizer) in (QR, pysensors.optimizers.QR):
            modes = checked_modes(self.basis_matrix_)
            swapped_in(ranking, greedy(modes, size, ranking[: self._optimised]))
        else:
            if not (quiet or everyone):
                warnings.warn(
                    f"with {type(self.optimizer).__name__}, the sensors past the first"
                    f" {self._optimised} are random: sensorsel.ModalSelector optimises them under"
                    " costs, regions and distances",
                    stacklevel=3,
                )
            return
        self._optimised, self._own_ranking = size, ranking.copy()
