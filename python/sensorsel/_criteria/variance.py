"""Variance greedy: each step adds the sensor that lowers the total conditional variance most."""

from dataclasses import dataclass

from sensorsel._criteria.base import Criterion
from sensorsel._data.history import History
from sensorsel._typing import Floats, Ints
from sensorsel.ops._request import Request, Selection
from sensorsel.ops._variance import SwapLimits, VarianceProblem


def swap_limits(history: History, n_sensors: int) -> SwapLimits:
    """A search whose work follows that of the rest of the fit."""
    size = history.n_times * history.n
    return SwapLimits(descent=1e8 + size * n_sensors, shaking=min(3e6 + 30 * size, 5e7), passes=2)


@dataclass(frozen=True)
class VarianceCriterion(Criterion):
    """Objective (2.4) of Jiang, Bigot and Maabout, grown forward from no sensors."""

    nugget: float
    weights: Floats | None  # of each site's variance
    swaps: bool = False

    def select(self, history: History, request: Request) -> Selection:
        noise = history.noise(self.nugget) * history.n_times + history.remainder
        found = history.backend.variance_greedy(request, *history.placed, noise, self.weights)
        return Selection(*found[:2])

    def refine(self, history: History, request: Request, chosen: Ints) -> Ints:
        if not self.swaps:
            return chosen
        factor, mean = history.factor
        noise = history.noise(self.nugget) * history.n_times
        problem = VarianceProblem(factor, noise, mean, self.weights, history.remainder)
        return problem.swapped(request, chosen, swap_limits(history, len(chosen))).indices
