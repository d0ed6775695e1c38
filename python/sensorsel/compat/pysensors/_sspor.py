"""SSPOR that keeps optimising past the number of modes."""

import warnings
from typing import Any, Self

import pysensors

from sensorsel import _checks
from sensorsel._typing import Floats
from sensorsel.compat.pysensors.optimizers import QR, _greedy, _swapped_in

_MOST_UNASKED = 200  # sensors that SSPOR optimises when it is to keep them all


class SSPOR(pysensors.SSPOR):
    """With the QR optimiser, the default, sensors past the number of modes are optimised too.

    PySensors draws those at random. Here each raises the determinant of the information most.
    """

    n_sensors: int

    def __init__(self, basis: Any = None, optimizer: Any = None, n_sensors: Any = None) -> None:
        super().__init__(basis, QR() if optimizer is None else optimizer, n_sensors)

    def fit(
        self, x: Any, quiet: bool = False, prefit_basis: bool = False, seed: Any = None, **kws: Any
    ) -> Self:
        super().fit(x, quiet, prefit_basis, seed, **kws)
        self._optimised = min(self.basis_matrix_.shape)
        self._optimise(self.n_sensors, quiet)
        return self

    def set_number_of_sensors(self, n_sensors: int) -> None:
        super().set_number_of_sensors(n_sensors)
        self._optimise(n_sensors)

    def reconstruction_error(
        self, x_test: Any, sensor_range: Any = None, score: Any = None, **solve_kws: Any
    ) -> Floats:
        if sensor_range is not None and hasattr(self, "ranked_sensors_"):
            self._optimise(int(max(sensor_range)))
        return super().reconstruction_error(x_test, sensor_range, score, **solve_kws)

    def _optimise(self, count: int, quiet: bool = False) -> None:
        ranking = self.ranked_sensors_
        everyone = count >= len(ranking)
        count = min(len(ranking), _MOST_UNASKED) if everyone else count
        if count <= self._optimised:
            return
        if type(self.optimizer) in (QR, pysensors.optimizers.QR):
            modes = _checks.matrix("basis_matrix", self.basis_matrix_)
            _swapped_in(ranking, _greedy(modes, count, ranking[: self._optimised]))
            self._optimised = count
        elif not (quiet or everyone):
            warnings.warn(
                f"with {type(self.optimizer).__name__}, the sensors past the first"
                f" {self._optimised} are random: sensorsel.ModalSelector optimises them under"
                " costs, regions and distances",
                stacklevel=3,
            )
