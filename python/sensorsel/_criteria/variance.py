"""Variance greedy: each step adds the sensor that lowers the total conditional variance most."""

from dataclasses import dataclass

import numpy as np

from sensorsel._backends.cpu import core
from sensorsel._criteria.base import Criterion
from sensorsel._criteria.groups import Groups
from sensorsel._data.history import History
from sensorsel._typing import Floats, Ints
from sensorsel.ops._request import Request, Selection
from sensorsel.ops._variance import SwapLimits, VarianceProblem


def swap_limits(history: History, n_sensors: int) -> SwapLimits:
    """A search whose work follows that of the rest of the fit."""
    size = history.n_times * history.n
    if size > 2**20 and (history.sketched or history.sample is not None):
        # The first pass brings nearly all of the gain.
        return SwapLimits(descent=1e8 + size * min(n_sensors, 40), shaking=0, passes=1)
    # Shaking draws by rank, so float32's rounding would make the units matter.
    single = history.sketched and history.factor[0].itemsize == 4
    shaking = 0 if single else min(3e6 + 30 * size, 5e7)
    return SwapLimits(descent=1e8 + size * n_sensors, shaking=shaking, passes=2)


def _on_the_sample(history: History, request: Request, noise: Floats) -> Selection | None:
    """The greedy among the sampled sites of a much larger field, for swaps among all to go on from.

    None if there is no such sample, or if a rule could lead into a dead end there.
    """
    sample, ruled = history.sample, request.costs is not None or request.quotas or request.spacing
    if sample is None or ruled or history.n < 4 * len(sites := sample.sites):
        return None
    factor, mean = history.factor
    rows = factor[sites], None if mean is None else mean[sites], noise[sites], sample.weights
    indices, gains, *_ = core.variance_greedy(request.restricted(sites), *rows)
    return Selection(sites[indices], gains)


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
        if (gram := history.gram) is not None:
            weights = np.ones(history.n) if self.weights is None else self.weights
            if quick := core.covariance_greedy(request, gram, noise, weights):
                return Selection(*quick)
        if self.swaps and (start := _on_the_sample(history, request, noise)):
            return start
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
