"""Variance greedy: each step adds the sensor that lowers the total conditional variance most."""

from dataclasses import dataclass

from sensorsel._criteria.base import Criterion
from sensorsel._criteria.groups import Groups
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
        if (groups := Groups.of(history)).number is not None:
            picks = self._problem(history, groups).greedy(groups.of_groups(request))
            return Selection(groups.columns(picks.indices), picks.gains)
        noise = history.noise(self.nugget) * history.n_times + history.remainder
        found = history.backend.variance_greedy(request, *history.placed, noise, self.weights)
        return Selection(*found[:2])

    def refine(self, history: History, request: Request, chosen: Ints) -> Ints:
        if not self.swaps:
            return chosen
        groups, limits = Groups.of(history), swap_limits(history, len(chosen))
        problem, start = self._problem(history, groups), groups.holding(chosen)
        return groups.columns(problem.swapped(groups.of_groups(request), start, limits).indices)

    def _problem(self, history: History, groups: Groups) -> VarianceProblem:
        factor, mean = history.factor
        noise = history.noise(self.nugget) * history.n_times
        return VarianceProblem(factor, noise, mean, self.weights, history.remainder, groups.number)
