"""Variance greedy: each step adds the sensor that lowers the total conditional variance most."""

from dataclasses import dataclass

import numpy as np

from sensorsel._backends.cpu import core
from sensorsel._criteria.base import Criterion
from sensorsel._criteria.groups import Groups
from sensorsel._data.history import History
from sensorsel._data.sample import chances
from sensorsel._typing import Floats, Ints
from sensorsel.ops._request import Request, Selection
from sensorsel.ops._variance import SwapLimits, VarianceProblem

LARGE_VALUES = 2**21  # of a history, beyond which the first descent brings nearly all of the gain
CHEAP_SCAN = 4e9  # multiplications; beside the quicker fit of a sketch, a tenth of that
SCANNED_PER_SENSOR = 16  # at least


def swap_limits(history: History, n_sensors: int) -> SwapLimits:
    """A search whose work follows that of the rest of the fit."""
    size, reduced = history.n_times * history.n, history.sketched or history.sample is not None
    if size > LARGE_VALUES and reduced:
        return SwapLimits(descent=2e8 + size * min(n_sensors, 20), shaking=0, passes=1)
    # Shaking draws by rank, so a sketch's rounding in float32 would make the units matter.
    rough = history.remainder.sum() > 1e-6 * history.n_times * history.variance.sum()
    shaking = 0 if rough or size > LARGE_VALUES else min(3e6 + 30 * size, 5e7)
    return SwapLimits(descent=1e8 + size * n_sensors, shaking=shaking, passes=2)


def _tuned_start(history: History, request: Request) -> Ints | None:
    """In a large field, the sensors that tuning chose are as good a start for swaps as any.

    Not so under a rule, which a sample of the sites may lead into a dead end.
    """
    ruled = request.costs is not None or request.quotas or request.spacing
    large = history.n_times * history.n > LARGE_VALUES and history.n > 2 * SwapLimits().shortlist
    return history.tuned_sensors if large and not ruled else None


def _thinned(history: History, request: Request, start: Ints, weights: Floats | None) -> Request:
    """Where a scan of all sites would outweigh the rest of the fit, swaps get a sample of them."""
    k, rank = len(start), history.factor[0].shape[1]
    cheap = CHEAP_SCAN / 10 if history.sketched else CHEAP_SCAN
    work = max(cheap, history.n_times * history.n * k / 2)
    size = max(SCANNED_PER_SENSOR * k, int(work / (rank * (2 * k + rank))))
    if size >= history.n - len(request.exclude) or request.costs is not None:
        return request
    allowed = np.ones(history.n)
    allowed[request.exclude] = 0
    energy = allowed * history.variance * (1 if weights is None else weights)
    skipped = np.random.default_rng(1).random(history.n) >= chances(allowed, energy, size)
    skipped[start] = False
    return request._replace(exclude=np.flatnonzero(skipped))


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
        if self.swaps and (start := _tuned_start(history, request)) is not None:
            return Selection(start, np.full(len(start), np.nan))
        found = history.backend.variance_greedy(request, *history.placed, noise, self.weights)
        return Selection(*found[:2])

    def refine(self, history: History, request: Request, chosen: Ints) -> Ints:
        if not self.swaps:
            return chosen
        groups, limits = Groups.of(history), swap_limits(history, len(chosen))
        problem, start = self._problem(history, groups), groups.holding(chosen)
        request = groups.of_groups(request)
        if groups.number is None and not limits.shaking:
            request = _thinned(history, request, start, self.weights)
        return groups.columns(problem.swapped(request, start, limits).indices)

    def _problem(self, history: History, groups: Groups) -> VarianceProblem:
        factor, mean = history.factor
        noise = history.noise(self.nugget) * history.n_times
        return VarianceProblem(factor, noise, mean, self.weights, history.remainder, groups.number)
