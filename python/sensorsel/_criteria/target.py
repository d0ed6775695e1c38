"""Variance greedy for a target: each step adds the sensor that explains most of what is left."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from sensorsel._backends._readings import Readings
from sensorsel._backends.cpu import core
from sensorsel._criteria.base import Criterion
from sensorsel._criteria.groups import Groups
from sensorsel._data.layout import Layout
from sensorsel._data.target import Target
from sensorsel._typing import Floats, Ints
from sensorsel.ops._request import Request, Selection
from sensorsel.ops._variance import SwapLimits, VarianceProblem

SHORTLIST = 500  # candidates, or 10 for each sensor if that is more
WIDE = 8  # shortlists: with more candidates, the greedy runs on one
PASSED_VALUES = 2**25  # that swaps may read, after their first pass over all the candidates
ROUNDING = 1e-5  # of a squared correlation in float32


@dataclass(frozen=True)
class Examples:
    """Rows of readings with no gaps, each with its target."""

    values: Floats  # (row, site)
    target: Target
    mean: Floats
    variance: Floats
    imputation_variance: Floats
    layout: Layout
    sites: Ints  # among the layout's sensors

    def part(self, rows: Ints | slice, sites: Ints | None = None) -> Self:
        sites = np.arange(len(self.sites)) if sites is None else sites
        values = self.values if len(sites) == len(self.sites) else self.values.take(sites, 1)
        values = values[rows]
        _, mean, variance = core.moments(values.T)
        noise, target = self.imputation_variance[sites], self.target.at(rows)
        return type(self)(values, target, mean, variance, noise, self.layout, self.sites[sites])

    @cached_property
    def whitened(self) -> Floats:
        """(row, output)."""
        mean, factor = self.target.whitening
        return (self.target.columns - mean) * factor

    def problem(self, nugget: float, n_sensors: int) -> VarianceProblem:
        (n_rows, n), outputs = self.values.shape, self.whitened.shape[1]
        noise = (nugget * self.variance + self.imputation_variance) * n_rows
        factor, mean, targets = self.values.T, self.mean, self.whitened.T
        groups = Groups.of(self).number
        if n + outputs < min(n_rows / 2, 100 * n_sensors):
            return VarianceProblem(self._square[:n], noise, groups=groups, targets=self._square[n:])
        return VarianceProblem(factor, noise, mean, groups=groups, targets=targets)

    @cached_property
    def _square(self) -> Floats:
        """A square factor of the joint covariance of the sites and the outputs."""
        return core.square_factor(np.c_[self.values - self.mean, self.whitened].T, None)

    def shortlists(self, request: Request, row_sets: list[Ints]) -> list[Ints] | None:
        """For each set of rows, the sites whose own correlations with the target stand out there.

        None if there are few enough sites to search them all. It takes one pass over the readings.
        """
        allowed = np.delete(np.arange(len(self.sites)), request.exclude)
        if len(Groups.of(self).holding(allowed)) < WIDE * _list_length(request):
            return None
        targets = np.zeros((len(self.values), len(row_sets), self.whitened.shape[1]))
        for place, rows in enumerate(row_sets):
            targets[rows, place] = self.whitened[rows] - self.whitened[rows].mean(axis=0)
        squares = self._squared_correlations(targets.reshape(len(targets), -1))
        gains = squares.reshape(len(squares), len(row_sets), -1).sum(axis=2)
        return [self._listed(gain, request, request.include) for gain in gains.T]

    def shortlist_beside(self, chosen: Ints, request: Request, nugget: float) -> Ints:
        """The `chosen` sites, and those that would add most to them. It takes one pass."""
        noise = (nugget * self.variance + self.imputation_variance)[chosen] * len(self.values)
        stacked = np.r_[self.values[:, chosen] - self.mean[chosen], np.diag(np.sqrt(noise))]
        known = np.linalg.qr(stacked)[0][: len(self.values)]
        left = self.whitened - known @ (known.T @ self.whitened)
        squares = self._squared_correlations(np.c_[known, left / (np.abs(left).max() or 1)])
        seen, gains = (part.sum(axis=1) for part in np.hsplit(squares, [len(chosen)]))
        return self._listed(gains / (np.maximum(1 - seen, ROUNDING) + nugget), request, chosen)

    def _squared_correlations(self, patterns: Floats) -> Floats:
        """(site, pattern), if those have length 1. Only their order counts, so float32 will do."""
        lengths = np.sqrt(np.where(self.variance > 0, self.variance, np.inf) * len(self.values))
        single = bool(((self.variance == 0) | (np.abs(np.log10(lengths)) < 25)).all())
        products = core.project(Readings(self.values, mean=self.mean), patterns, single)
        products /= lengths.astype(products.dtype)[:, None]
        return np.square(products, out=products)

    def _listed(self, gains: Floats, request: Request, held: Ints) -> Ints:
        """On a smooth field the leaders are all neighbours, so half come from further down."""
        groups, size = Groups.of(self), _list_length(request)
        scores = gains if groups.number is None else np.bincount(groups.number, gains)
        order = np.argsort(-scores, kind="stable")
        order = order[~np.isin(order, groups.holding(request.exclude))]
        depths = np.arange(size) + np.linspace(0, 1, size) ** 4 * (len(order) - size)
        listed = np.union1d(order[depths.astype(np.intp)], groups.holding(held))
        return np.sort(groups.columns(listed))


def _list_length(request: Request) -> int:
    return max(SHORTLIST, 10 * request.n_sensors)


@dataclass(frozen=True)
class TargetCriterion(Criterion):
    """The whitened targets' conditional variance. For classes, it maximises Pillai's trace."""

    nugget: float
    swaps: bool = False
    shortlist: Ints | None = None  # the only sites that the greedy sees; swaps draw up more

    def select(self, history: Examples, request: Request) -> Selection:
        if self.shortlist is not None:
            part, listed = history.part(slice(None), self.shortlist), self.shortlist
            places, gains = replace(self, shortlist=None).select(part, request.restricted(listed))
            return Selection(listed[places], gains)
        groups = Groups.of(history)
        found = history.problem(self.nugget, request.n_sensors).greedy(groups.of_groups(request))
        return Selection(groups.columns(found.indices), found.gains)

    def refine(self, history: Examples, request: Request, chosen: Ints) -> Ints:
        if not self.swaps:
            return chosen
        passes = 1 + min(PASSED_VALUES // history.values.size, 3)
        if self.shortlist is None:
            return self._swapped(history, request, chosen, passes)
        for _ in range(passes):
            listed, before = history.shortlist_beside(chosen, request, self.nugget), chosen
            part, start = history.part(slice(None), listed), np.searchsorted(listed, chosen)
            chosen = listed[self._swapped(part, request.restricted(listed), start, 1)]
            if set(chosen) == set(before):
                break
        return chosen

    def _swapped(self, history: Examples, request: Request, chosen: Ints, passes: int) -> Ints:
        groups, problem = Groups.of(history), history.problem(self.nugget, request.n_sensors)
        limits = SwapLimits(1e9, min(50 * history.values.size, 2e7), passes)
        found = problem.swapped(groups.of_groups(request), groups.holding(chosen), limits)
        return groups.columns(found.indices)
