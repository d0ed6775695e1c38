"""Choosing among groups of columns.

The rest of a fit sees columns. In its request `n_sensors` counts groups, and each column has its
group's cost, region and place.
"""

from collections.abc import Mapping, Set
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any, Self

import numpy as np

from sensorsel import _checks
from sensorsel._criteria.base import Criterion
from sensorsel._criteria.constraints import ARGUMENTS, Constraints, region_of_sensors
from sensorsel._data.frames import is_a
from sensorsel._data.groups import in_turn, read_groups
from sensorsel._data.layout import Layout
from sensorsel._typing import Ints
from sensorsel.graph._coords import positions
from sensorsel.ops._request import Request, Selection


class Groups:
    """Translates between columns and their groups, which are renumbered 0, 1, ... in order."""

    def __init__(self, labels: Ints | None) -> None:
        self.number: Ints | None = None  # each column's; None if each stands alone
        if labels is not None:
            _, self._first, self.number = np.unique(labels, return_index=True, return_inverse=True)

    @classmethod
    def of(cls, history: Any) -> Self:
        labels = history.layout.groups
        return cls(None if labels is None else labels[history.sites])

    def holding(self, columns: Ints) -> Ints:
        """The groups of those columns, in order."""
        return columns if self.number is None else in_turn(self.number[columns])

    def columns(self, groups: Ints) -> Ints:
        """The columns of those groups, group after group."""
        if self.number is None:
            return groups
        turn = np.full(len(self._first), -1)
        turn[groups] = np.arange(len(groups))
        found = np.flatnonzero(turn[self.number] >= 0)
        return found[np.argsort(turn[self.number[found]], kind="stable")]

    def of_groups(self, request: Request) -> Request:
        if self.number is None:
            return request
        include, exclude = map(self.holding, (request.include, request.exclude))
        return request.restricted(self._first)._replace(include=include, exclude=exclude)

    def of_columns(self, request: Request) -> Request:
        if self.number is None:
            return request
        include, exclude = map(self.columns, (request.include, request.exclude))
        return request.restricted(self.number)._replace(include=include, exclude=exclude)


@dataclass(frozen=True)
class _AmongGroups(Criterion):
    """A criterion on columns, asked and answering in groups."""

    criterion: Criterion
    groups: Groups

    def select(self, history: Any, request: Request) -> Selection:
        found = self.criterion.select(history, self.groups.of_columns(request)).indices
        return Selection(self.groups.holding(found), np.empty(0))

    def refine(self, history: Any, request: Request, chosen: Ints) -> Ints:
        request, chosen = self.groups.of_columns(request), self.groups.columns(chosen)
        return self.groups.holding(self.criterion.refine(history, request, chosen))


@dataclass(frozen=True)
class GroupConstraints:
    """A selector's constraints, where its candidates may be groups."""

    among: Constraints  # the candidates that have readings
    groups: Groups  # of the columns that have readings
    labels: Ints | None  # every column's group, for its Layout

    @classmethod
    def of(cls, selector: Any, layout: Layout, empty: Ints) -> Self:
        labels, candidates = read_groups(getattr(selector, "groups", None), layout)
        if labels is None:
            return cls(Constraints.of(selector, layout, empty), Groups(None), None)
        usable = np.delete(labels, empty)
        if layout.variables is None:
            selector = _ByGroup(layout, empty, candidates, labels).arguments(selector)
        among = Constraints.of(selector, candidates, np.setdiff1d(labels, usable))
        return cls(among, Groups(usable), labels)

    @property
    def request(self) -> Request:
        return self.groups.of_columns(self.among.request)

    @property
    def n_columns(self) -> int:
        """About how many will be kept."""
        size = 1 if self.groups.number is None else len(self.groups.number) / self.among.n
        return round(size * self.among.request.n_sensors)

    def without(self, unwanted: Ints) -> Self:
        return replace(self, among=self.among.without(self.groups.holding(unwanted)))

    def select(self, criterion: Criterion, history: Any) -> Ints:
        return self.groups.columns(self.among.select(_AmongGroups(criterion, self.groups), history))


@dataclass(frozen=True)
class _ByGroup:
    """Restates arguments that are given by column; those given by group stay as they are."""

    columns: Layout
    empty: Ints
    groups: Layout
    number: Ints

    def arguments(self, selector: Any) -> SimpleNamespace:
        given = SimpleNamespace(**{name: getattr(selector, name) for name in ARGUMENTS})
        given.include, given.exclude = (
            self._members(name, getattr(given, name)) for name in ("include", "exclude")
        )
        if self._is_by_column(given.costs):
            costs = self.columns.numbers("costs", given.costs, self.empty)
            given.costs = np.bincount(self.number, costs)
        if self._is_by_column(given.regions):
            region, labels = region_of_sensors(given.regions, self.columns)
            given.regions = [[*labels, None][r] for r in region[self._shared("regions", region)]]
        if self._is_by_column(given.coords):
            points, names = positions(given.coords, "euclidean", gaps=True)
            rows = self.columns.places("coords", names, len(points))
            first = rows[self._shared("coords", points[rows])]
            if is_a(given.coords, "pandas", "DataFrame"):  # its columns say which is the latitude
                given.coords = given.coords.iloc[first].set_axis(self.groups.names)
            else:
                given.coords = points[first]
        return given

    def _members(self, name: str, value: Any) -> Any:
        """A column stands for its group, and so does a group's label if it is text."""
        listed = sorted(value) if isinstance(value, Set) else value
        items = np.asarray(listed, object).ravel()
        if len(items) and all(isinstance(x, str) for x in items):
            own = self.groups.names.get_indexer(items)
            if (own < 0).any():
                own[own < 0] = self._of_columns(name, items[own < 0].tolist())
            return own
        return in_turn(self._of_columns(name, value))

    def _of_columns(self, name: str, value: Any) -> Ints:
        where = self.columns.positions(name, value)
        return self.number[_checks.positions(name, where, self.columns.n)]

    def _is_by_column(self, value: Any) -> bool:
        if value is None:
            return False
        if isinstance(value, Mapping) or is_a(getattr(value, "index", None), "pandas", "Index"):
            keys = set(value if isinstance(value, Mapping) else value.index)
            if keys <= set(self.groups.names):
                return False
        return not np.ndim(value) or len(value) != self.groups.n or self.groups.n == self.columns.n

    def _shared(self, name: str, values: Any) -> Ints:
        """Each group's first column, once it is sure that the others agree with it."""
        first = np.unique(self.number, return_index=True)[1]
        theirs = values[first][self.number]
        same = (values == theirs) | np.isnan(values)
        if not (same := same.reshape(len(values), -1).all(axis=1)).all():
            label = self.groups.names.tolist()[self.number[same.argmin()]]
            raise ValueError(
                f"{name} differs within group {label!r}: give its columns the same, or give {name}"
                " by group"
            )
        return first
