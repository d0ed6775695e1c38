"""What a forward greedy is asked for, and what it returns."""

from typing import Any, NamedTuple, Self

import numpy as np

from sensorsel import _checks
from sensorsel._typing import Floats, Ints


class Selection(NamedTuple):
    """The result of a greedy.

    Attributes
    ----------
    indices : ndarray of int
        The sensors, in the order chosen.
    gains : ndarray of float64
        Each sensor's score when it was chosen, not divided by its cost.
    """

    indices: Ints
    gains: Floats


class Quotas(NamedTuple):
    region: Ints  # each candidate's, or -1
    least: Ints  # per region
    most: Ints


class Spacing(NamedTuple):
    points: Floats
    distance: float


class Request(NamedTuple):
    """A number of sensors and the constraints on them, checked against each other."""

    n_sensors: int
    include: Ints
    exclude: Ints
    costs: Floats | None
    budget: float | None
    quotas: Quotas | None = None
    spacing: Spacing | None = None

    @classmethod
    def checked(
        cls,
        n: int,
        n_sensors: Any,
        include: Any,
        exclude: Any,
        costs: Any,
        budget: Any,
        empty: Ints | None = None,
    ) -> Self:
        """`empty` lists the sensors that have no readings, and so cannot be chosen."""
        count = _checks.integer("n_sensors", n_sensors)
        included = _checks.positions("include", include, n)
        excluded = _checks.positions("exclude", exclude, n)
        empty = excluded[:0] if empty is None else empty
        for barred, reason in ((excluded, "is in exclude too"), (empty, "has no readings")):
            if len(included) and (clash := included[np.isin(included, barred)]).size:
                raise ValueError(f"include has sensor {clash[0]}, which {reason}")
        if len(included) > count:
            raise ValueError(f"include has {len(included)} sensors, but n_sensors={count}")
        barred_too = len(np.setdiff1d(excluded, empty)) if len(empty) else len(excluded)
        if count > (usable := n - len(empty) - barred_too):
            causes = ((len(empty), "have no readings"), (barred_too, "are excluded"))
            why = ", ".join(f"{many} {cause}" for many, cause in causes if many)
            raise ValueError(
                f"n_sensors={count}, but only {usable} of {n} sensors are usable"
                f" ({why or f'n_features={n}'})"
            )
        prices = None if costs is None else _checks.per_sensor("costs", costs, n)
        limit = None if budget is None else _checks.number("budget", budget)
        if limit is not None:
            if prices is None:
                raise ValueError(f"budget={budget} needs costs, one per sensor")
            if len(included):
                needed, what = prices[included].sum(), "include"
            else:
                needed, what = (
                    np.delete(prices, np.r_[excluded, empty]).min(),
                    "the cheapest sensor",
                )
            if needed > limit * (1 + 1e-12):
                raise ValueError(f"budget={budget}, but {what} costs {needed:g}")
        return cls(count, included, excluded, prices, limit)

    def restricted(self, sites: Ints) -> Self:
        """The same request among `sites`, which are ascending and hold all of `include`."""
        return self._replace(
            include=np.searchsorted(sites, self.include),
            exclude=np.flatnonzero(np.isin(sites, self.exclude)),
            costs=None if self.costs is None else self.costs[sites],
            quotas=self.quotas and self.quotas._replace(region=self.quotas.region[sites]),
            spacing=self.spacing and self.spacing._replace(points=self.spacing.points[sites]),
        )
