"""A selector's constraints: sensors to take or leave, costs, quotas per region, and a distance."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from sensorsel import _checks
from sensorsel._backends.cpu import core
from sensorsel._criteria.base import Criterion
from sensorsel._data.frames import is_a
from sensorsel._data.layout import Layout
from sensorsel._typing import Ints
from sensorsel.graph._coords import EARTH_RADIUS, positions
from sensorsel.ops._request import Quotas, Request, Spacing

ARGUMENTS = (
    *("n_sensors", "include", "exclude", "costs", "budget"),
    *("regions", "max_per_region", "n_per_region", "min_distance", "coords", "metric"),
)


@dataclass(frozen=True)
class Constraints:
    request: Request  # among the sensors that have readings
    labels: list[Any]  # of the regions
    n: int  # how many candidates the request is among

    @classmethod
    def of(cls, selector: Any, layout: Layout, empty: Ints) -> Self:
        """From a selector's arguments. The `empty` sensors have no readings."""
        costs = None if selector.costs is None else layout.numbers("costs", selector.costs, empty)
        given = (layout.positions(name, getattr(selector, name)) for name in ("include", "exclude"))
        include, exclude = given
        request = Request.checked(
            layout.n, selector.n_sensors, include, exclude, costs, selector.budget, empty
        )
        quotas, labels = _quotas(selector, layout)
        request = request._replace(quotas=quotas, spacing=_spacing(selector, layout, empty))
        cls(request, labels, layout.n)._require_feasible(empty)
        usable = np.delete(np.arange(layout.n), empty)
        return cls(request.restricted(usable), labels, len(usable))

    def without(self, unwanted: Ints) -> Self:
        """With those sensors excluded, unless they are included or cannot be spared."""
        request = self.request
        if not len(unwanted):
            return self
        exclude = np.union1d(request.exclude, np.setdiff1d(unwanted, request.include))
        if request.n_sensors > self.n - len(exclude):
            return self
        fewer = replace(self, request=request._replace(exclude=exclude))
        try:
            fewer._require_feasible(exclude[:0])
        except ValueError:
            return self
        return fewer

    def select(self, criterion: Criterion, history: Any) -> Ints:
        """The criterion's sensors, in order. If they break a rule, an error that names it."""
        chosen = criterion.select(history, self.request).indices
        if retry := self._owed_first(
            chosen, lambda first: criterion.select(history, first).indices
        ):
            chosen = criterion.select(history, retry).indices
        if problem := self._unmet(chosen):
            repaired = core.repair(self.request, self.n, chosen)
            if repaired is None:
                raise ValueError(problem)
            chosen = criterion.select(history, self._around(repaired)).indices
        return criterion.refine(history, self.request, chosen)

    def _around(self, repaired: Ints) -> Request:
        """The request that ranks a repaired set; or adds to it, where a budget left it short."""
        if len(repaired) < self.request.n_sensors:
            return self.request._replace(include=repaired)
        return self.request._replace(exclude=np.delete(np.arange(self.n), repaired))

    def _require_feasible(self, empty: Ints) -> None:
        """Refuses quotas that no selection can meet."""
        request = self.request
        if request.quotas is None:
            return
        region, least, most = request.quotas
        usable = np.delete(region, np.r_[request.exclude, empty])
        there, included = (self._counts(x) for x in (usable, region[request.include]))
        for label, low, high, have, fixed in zip(
            self.labels, least, most, there, included, strict=True
        ):
            if fixed > high:
                raise ValueError(
                    f"include has {fixed} sensors in region {label!r}, which allows {high}"
                )
            if have < low:
                raise ValueError(
                    f"region {label!r} needs {low} sensors, but only {have} are usable"
                )
        needed = np.maximum(least, included).sum() + np.count_nonzero(region[request.include] < 0)
        allowed = np.minimum(most, there).sum() + np.count_nonzero(usable < 0)
        if not needed <= request.n_sensors <= allowed:
            raise ValueError(
                f"n_sensors={request.n_sensors}, but the regions' rules need from {needed} to"
                f" {allowed} sensors"
            )

    def _owed_first(self, chosen: Ints, choose: Callable[[Request], Ints]) -> Request | None:
        """After a dead end: the request with the sensors that the regions are owed in `include`.

        Under a budget each of those leaves enough for the cheapest of the rest.
        """
        request, quotas = self.request, self.request.quotas
        if quotas is None or (self._counts(quotas.region[chosen]) >= quotas.least).all():
            return None
        owed = np.maximum(quotas.least - self._counts(quotas.region[request.include]), 0)
        first = request._replace(n_sensors=len(request.include) + int(owed.sum()))
        if request.budget is not None and request.costs is not None:
            usable = np.delete(
                np.arange(len(request.costs)), np.r_[request.include, request.exclude]
            )
            groups = [usable[quotas.region[usable] == r] for r in np.flatnonzero(owed)]
            cheapest = [
                np.sort(request.costs[group])[:count]
                for group, count in zip(groups, owed[owed > 0], strict=True)
            ]
            spare = (
                request.budget
                - request.costs[request.include].sum()
                - sum(x.sum() for x in cheapest)
            )
            dear = [
                g[request.costs[g] > x[-1] + max(spare, 0) / owed.sum()]
                for g, x in zip(groups, cheapest, strict=True)
            ]
            first = first._replace(exclude=np.concatenate([request.exclude, *dear]))
        return request._replace(include=choose(first))

    def _unmet(self, chosen: Ints) -> str | None:
        """The rule that is broken, where a distance or a budget led the greedy to a dead end."""
        request = self.request
        rules = "min_distance" + (" and the budget" if request.budget is not None else "")
        rules = "the budget" if request.spacing is None else rules
        if request.quotas is not None:
            counts = self._counts(request.quotas.region[chosen])
            for label, count, low in zip(self.labels, counts, request.quotas.least, strict=True):
                if count < low:
                    return (
                        f"region {label!r} needs {low} sensors, but {rules} left room for {count}:"
                        " relax a rule, or put that region's sensors in include"
                    )
        if len(chosen) < request.n_sensors and request.budget is None:
            return (
                f"n_sensors={request.n_sensors}, but min_distance left room for only {len(chosen)}:"
                " lower either"
            )
        return None

    def _counts(self, regions: Ints) -> Ints:
        return np.bincount(regions[regions >= 0], minlength=len(self.labels))


def refuse_idle_coords(selector: Any) -> None:
    """For a selector whose `coords` serve only `min_distance`."""
    if selector.min_distance is None and selector.coords is not None:
        raise ValueError("coords has no effect without min_distance")


def _by_region(rule: Any) -> bool:
    return isinstance(rule, Mapping) or is_a(rule, "pandas", "Series")


def region_of_sensors(given: Any, layout: Layout) -> tuple[Ints, list[Any]]:
    """Each sensor's region, or -1; and the regions' labels."""
    import pandas as pd

    if isinstance(given, Mapping):  # a sensor that it does not name is in no region
        names = pd.RangeIndex(layout.n) if layout.names is None else layout.names
        if unknown := given.keys() - set(names):
            raise ValueError(f"regions has {unknown.pop()!r}, which is no sensor")
        given = [given.get(name) for name in names]
    given = np.asarray(layout.per_sensor("regions", given), dtype=object)
    if given.shape != (layout.n,):
        raise ValueError(f"regions has shape {given.shape}, but there are {layout.n} sensors")
    region, found = pd.factorize(given)
    return region, [x.item() if isinstance(x, np.generic) else x for x in found]


def _quotas(selector: Any, layout: Layout) -> tuple[Quotas | None, list[Any]]:
    rules = {name: getattr(selector, name) for name in ("max_per_region", "n_per_region")}
    if (selector.regions is None) != all(rule is None for rule in rules.values()):
        raise ValueError("regions goes with max_per_region or n_per_region: give both, or neither")
    if selector.regions is None:
        return None, []
    region, labels = region_of_sensors(selector.regions, layout)
    limits: dict[str, dict[Any, int]] = {}
    for name, rule in rules.items():
        if not _by_region(rule):
            rule = {} if rule is None else dict.fromkeys(labels, rule)
        limits[name] = {k: min(_checks.integer(name, v, 0), layout.n + 1) for k, v in rule.items()}
        if unknown := limits[name].keys() - set(labels):
            raise ValueError(f"{name} has the region {unknown.pop()!r}, which no sensor is in")
    exact, upper = limits["n_per_region"], limits["max_per_region"]
    # One number for max_per_region gives way to n_per_region; one that names the region does not.
    named = upper.keys() if _by_region(rules["max_per_region"]) else set()
    for label in exact.keys() & named:
        if exact[label] > upper[label]:
            raise ValueError(
                f"region {label!r} must have {exact[label]} sensors, but may have {upper[label]}"
            )
    least = np.array([exact.get(label, 0) for label in labels], np.intp)
    most = np.array([exact.get(label, upper.get(label, layout.n)) for label in labels], np.intp)
    return Quotas(region, least, most), labels


def _spacing(selector: Any, layout: Layout, empty: Ints) -> Spacing | None:
    if selector.min_distance is None:
        return None
    distance = _checks.number("min_distance", selector.min_distance)
    if selector.coords is None:
        raise ValueError(f"min_distance={selector.min_distance} needs coords, one row per sensor")
    points, labels = positions(selector.coords, selector.metric, gaps=True)
    if selector.metric == "haversine":  # from the arc to its chord
        half_angle = distance / (2 * EARTH_RADIUS)
        distance = 2 * EARTH_RADIUS * (math.sin(half_angle) if half_angle <= math.pi / 2 else 2)
    points = points[layout.places("coords", labels, len(points))]
    points[empty] = 0
    if (unknown := np.isnan(points).any(axis=1)).any():
        raise ValueError(f"coords has NaN for sensor {unknown.argmax()}, which has readings")
    return Spacing(points, distance)
