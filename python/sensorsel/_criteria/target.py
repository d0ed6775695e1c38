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
        groups, size = Groups.of(self), max(SHORTLIST, 10 * request.n_sensors)
        among = groups.of_groups(request)
        number = np.arange(len(self.sites)) if groups.number is None else groups.number
        if number.max() + 1 - len(among.exclude) < WIDE * size:
            return None
        targets = np.zeros((len(self.values), len(row_sets), self.whitened.shape[1]))
        for place, rows in enumerate(row_sets):
            targets[rows, place] = self.whitened[rows] - self.whitened[rows].mean(axis=0)
        # The targets are centred, so the readings need not be.
        products = core.project(Readings(self.values), targets.reshape(len(targets), -1), False)
        gains = (products.reshape(len(number), len(row_sets), -1) ** 2).sum(axis=2)
        gains /= np.where(self.variance > 0, self.variance, np.inf)[:, None]
        # On a smooth field the leaders are all neighbours, so half come from further down.
        lists = []
        for gain in gains.T:
            order = np.argsort(-np.bincount(number, gain).astype(np.float32), kind="stable")
            order = order[~np.isin(order, among.exclude)]
            depths = np.arange(size) + np.linspace(0, 1, size) ** 4 * (len(order) - size)
            listed = np.union1d(order[depths.astype(np.intp)], among.include)
            lists.append(np.sort(groups.columns(listed)))
        return lists


@dataclass(frozen=True)
class TargetCriterion(Criterion):
    """The whitened targets' conditional variance. For classes, it maximises Pillai's trace."""

    nugget: float
    swaps: bool = False
    shortlist: Ints | None = None  # the only sites that the greedy sees; swaps see all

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
        groups, problem = Groups.of(history), history.problem(self.nugget, request.n_sensors)
        size = history.values.size
        limits = SwapLimits(1e9, min(50 * size, 2e7), 1 + min(PASSED_VALUES // size, 3), SHORTLIST)
        found = problem.swapped(groups.of_groups(request), groups.holding(chosen), limits)
        return groups.columns(found.indices)
