"""Rules on where sensors may be: quotas per region, and a distance between them."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sensorsel import _checks
from sensorsel._data.layout import Layout, places
from sensorsel._data.table import is_a
from sensorsel._typing import Ints
from sensorsel.graph._coords import EARTH_RADIUS, positions
from sensorsel.ops._request import Quotas, Request, Spacing


@dataclass(frozen=True)
class Placement:
    quotas: Quotas | None
    labels: list[Any]  # of the regions
    spacing: Spacing | None

    @classmethod
    def of(cls, selector: Any, layout: Layout, empty: Ints, coords_needed: bool) -> Self:
        if selector.min_distance is None and selector.coords is not None and not coords_needed:
            raise ValueError("coords has no effect without min_distance")
        return cls(*_quotas(selector, layout), _spacing(selector, layout, empty))

    def imposed(self, request: Request, empty: Ints) -> Request:
        """Refuses quotas that no selection can meet."""
        if self.quotas is None:
            return request._replace(spacing=self.spacing)
        region, least, most = self.quotas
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
        return request._replace(quotas=self.quotas, spacing=self.spacing)

    def fitted(self, request: Request, build: Callable[[Request], Any]) -> Any:
        """The model for a request that has been restricted to the usable sensors."""
        model = build(request)
        if retry := self._owed_first(request, model.sensors, lambda first: build(first).sensors):
            model = build(retry)
        self._require_met(request, model.sensors)
        return model

    def _owed_first(
        self, request: Request, chosen: Ints, choose: Callable[[Request], Ints]
    ) -> Request | None:
        """After a dead end: the request with the sensors that the regions are owed in `include`.

        Under a budget each of those leaves enough for the cheapest of the rest.
        """
        quotas = request.quotas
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

    def _require_met(self, request: Request, chosen: Ints) -> None:
        """The greedy does not look ahead, so a distance or a budget can lead it to a dead end."""
        rules = "min_distance" + (" and the budget" if request.budget is not None else "")
        rules = "the budget" if self.spacing is None else rules
        if request.quotas is not None:
            counts = self._counts(request.quotas.region[chosen])
            for label, count, low in zip(self.labels, counts, request.quotas.least, strict=True):
                if count < low:
                    raise ValueError(
                        f"region {label!r} needs {low} sensors, but {rules} left room for {count}:"
                        " relax a rule, or put that region's sensors in include"
                    )
        if len(chosen) < request.n_sensors and request.budget is None:
            raise ValueError(
                f"n_sensors={request.n_sensors}, but min_distance left room for only {len(chosen)}:"
                " lower either"
            )

    def _counts(self, regions: Ints) -> Ints:
        return np.bincount(regions[regions >= 0], minlength=len(self.labels))


def _by_region(rule: Any) -> bool:
    return isinstance(rule, Mapping) or is_a(rule, "pandas", "Series")


def _quotas(selector: Any, layout: Layout) -> tuple[Quotas | None, list[Any]]:
    rules = {name: getattr(selector, name) for name in ("max_per_region", "n_per_region")}
    if (selector.regions is None) != all(rule is None for rule in rules.values()):
        raise ValueError("regions goes with max_per_region or n_per_region: give both, or neither")
    if selector.regions is None:
        return None, []
    import pandas as pd

    given = selector.regions
    if isinstance(given, Mapping):  # a sensor that it does not name is in no region
        names = pd.RangeIndex(layout.n) if layout.names is None else layout.names
        if unknown := given.keys() - set(names):
            raise ValueError(f"regions has {unknown.pop()!r}, which is no sensor")
        given = [given.get(name) for name in names]
    given = np.asarray(layout.per_sensor("regions", given), dtype=object)
    if given.shape != (layout.n,):
        raise ValueError(f"regions has shape {given.shape}, but there are {layout.n} sensors")
    region, found = pd.factorize(given)
    labels = [x.item() if isinstance(x, np.generic) else x for x in found]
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
    points = points[places("coords", labels, len(points), layout.names, layout.n)]
    points[empty] = 0
    if (unknown := np.isnan(points).any(axis=1)).any():
        raise ValueError(f"coords has NaN for sensor {unknown.argmax()}, which has readings")
    return Spacing(points, distance)
