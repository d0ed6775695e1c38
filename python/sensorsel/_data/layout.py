"""Layout: the labels of a fit, against which later data and arguments are matched."""

import warnings
from collections.abc import Callable, Collection, Hashable, Set
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from sensorsel import _checks
from sensorsel._backends import is_cupy, to_host
from sensorsel._data import grids
from sensorsel._data.clock import Clock
from sensorsel._data.frames import as_pandas, is_a, is_foreign
from sensorsel._data.labels import (
    Axis,
    along_axes,
    as_square,
    implied_places,
    listed,
    match,
    node_names,
    places,
)
from sensorsel._data.table import Grid, Table, read_table
from sensorsel._typing import Floats, Ints


@dataclass(frozen=True)
class Layout:
    """The sensors' labels, and the rows' clock. A field's sites are numbered in C order."""

    n: int
    names: Any  # a pandas Index, or None
    grid: Grid | None = None
    time_dim: Hashable = "time"
    clock: Clock | None = None  # only where a model uses time, and the rows had stamps
    groups: Ints | None = None  # each column's, where columns are kept together
    scales: Floats | None = None  # the squares of the units in which the columns' errors count
    variables: Any = None  # a Dataset's: see variables.py

    @classmethod
    def of(cls, table: Table) -> Self:
        if table.layout is not None:
            return replace(table.layout, clock=None)
        time_dim = table.source.dims[0] if table.kind == "field" else "time"
        return cls(table.values.shape[1], table.names, table.grid, time_dim)

    @classmethod
    def named(cls, labels: Any, n: int) -> Self:
        """For sensors that are known without any data."""
        numbered = labels is not None and list(labels) == list(range(n))
        return cls(n, None if numbered else node_names(labels))

    @property
    def sites(self) -> "Layout":
        """That of one variable of a Dataset; otherwise this one."""
        return self if self.variables is None else self.variables.sites

    def read(
        self,
        name: str,
        data: Any,
        owner: str,
        kept: Ints | None = None,
        backends: Collection[str] = (),
    ) -> Table:
        """`data` with the columns of all sensors, or of the `kept` ones, in the fit's order.

        Labelled data may hold sensors that are not kept; they are left out.
        """
        if self.grid and is_a(data, "xarray", "DataArray") and set(data.dims) == {*self.grid.dims}:
            raise ValueError(f"{name} has no time dimension: add it, {name}.expand_dims('time')")
        table = read_table(name, data, self.time_dim, backends=backends)
        known, wanted = self._labels(table), slice(None) if kept is None else kept
        if self.grid and len(self.grid.dims) > 1 and table.grid and len(table.grid.dims) > 1:
            field = grids.aligned(name, table.source, self._axes())
            table = read_table(name, field, self.time_dim, backends=backends)
            grids.require_same_sites(name, table.grid, self.grid)
            values = table.values[:, wanted]
        elif known is not None and table.names is not None:
            labels, values, where = known[wanted], table.values, None
            if not table.names.equals(labels):
                values = values[:, where := match(name, table.names, known, labels)]
            self._warn_of_moves(name, table, where, kept)
            table = replace(table, names=labels)
        else:
            values, count = table.values, self.n if kept is None else len(kept)
            if (where := implied_places(name, table.names, self.n, kept)) is not None:
                values, table = values[:, where], replace(table, names=table.names[where])
            if values.shape[1] != count:
                raise ValueError(
                    f"{name} has {values.shape[1]} features, but {owner} is expecting {count}"
                    f" features as input: one column per {'' if kept is None else 'kept '}sensor"
                )
            if table.grid:
                expected = self.grid if kept is None else self._points(kept)
                grids.require_same_sites(name, table.grid, expected)
        table = table if values is table.values else replace(table, values=values)
        table.refuse_infinity(name)
        return table

    def read_any(self, name: str, data: Any) -> Table:
        """`data` with a column per sensor, where labelled data may leave any out: they are NaN."""
        table, known = read_table(name, data, self.time_dim), self.names
        table.refuse_infinity(name)
        if self.grid and table.grid and known is None:  # a field, or some of its sites
            if len(table.grid.dims) == len(self.grid.dims):
                return replace(self.read(name, data, "the filter"), grid=self.grid)
            known = node_names(range(self.n))
        if known is None and (order := implied_places(name, table.names, self.n)) is not None:
            return replace(table, values=table.values[:, order], names=table.names[order])
        if known is not None and table.names is not None:
            where = known.get_indexer(table.names)
            if (where >= 0).all():
                self._warn_of_moves(name, table, None, where)
                spread = np.full((len(table.values), self.n), np.nan, table.values.dtype)
                spread[:, where] = table.values
                if table.kind == "field":  # results take their labels from it
                    table = replace(table, source=table.like(spread, self.names, self.grid))
                return replace(table, values=spread, names=self.names, grid=self.grid)
            if list(range(self.n)) not in (known.tolist(), table.names.tolist()):
                raise ValueError(f"{name} has {listed(table.names[where < 0])}, not a node")
        if table.values.shape[1] != self.n:
            raise ValueError(
                f"{name} has {table.values.shape[1]} nodes, but the filter {self.n}: give"
                " every node, with NaN where it is unobserved"
            )
        return table

    def label(self, table: Table, values: Floats, kept: Ints | None = None) -> Any:
        """`values` of all sensors, or of the `kept` ones, labelled as `table` was."""
        if table.kind in ("array", "cupy"):
            return table.like(values, None, None)
        if kept is None:
            return table.like(values, self.names, self.grid)
        names = self.names if self.names is not None else table.names
        return table.like(values, kept if names is None else names[kept], self._points(kept))

    def label_estimate(self, table: Table, values: Floats, std: Floats | None) -> Any:
        full = self.label(table, values)
        return full if std is None else (full, self.label(table, std))

    def per_sensor(self, name: str, value: Any) -> Any:
        """A labelled or grid-shaped value as a flat array in the model's order."""
        axes = self._axes()
        if self.grid and is_a(value, "xarray", "DataArray"):
            grids.require_same_coordinates(name, value, self.grid, axes)
        shape, found = [axis.size for axis in axes], along_axes(name, to_host(value), axes)
        if found is not value and not is_cupy(value):
            return np.broadcast_to(found, shape).ravel()
        if self.grid and np.shape(found) == self.grid.shape:
            return np.broadcast_to(found, shape).ravel()
        return found

    def numbers(self, name: str, value: Any, ignored: Ints) -> Floats:
        """One number >= 0 per sensor. What the `ignored` ones are given, NaN too, becomes 0."""
        values = _checks.floats(name, self.per_sensor(name, value))
        if values.shape in ((), (self.n,)):
            values = np.broadcast_to(values, self.n).copy()
            values[ignored] = 0
        return _checks.per_sensor(name, values, self.n).copy()

    def places(self, name: str, nodes: Any, n_nodes: int) -> Ints:
        """Each sensor's place among the nodes of a graph, or the rows of its coordinates."""
        axes, labels = self._axes(), node_names(nodes)
        if len(axes) > 1 and n_nodes == self.n and getattr(labels, "nlevels", 1) == len(axes):
            return grids.cell_places(name, labels, axes)
        return places(name, nodes, n_nodes, self.names, self.n)

    def square(self, name: str, given: Any, check: Callable[[str, Any], Floats]) -> Floats:
        """A sensor x sensor argument, as `check` gives it, in the model's order."""
        matrix = check(name, given := as_square(given))
        nodes = given.columns if is_a(given, "pandas", "DataFrame") else None
        where = self.places(name, nodes, len(matrix))
        return matrix[np.ix_(where, where)]

    def positions(self, name: str, value: Any) -> Any:
        """Integers as they are, text as names, and a boolean mask like any per-sensor value."""
        given = np.asarray(sorted(value) if isinstance(value, Set) else to_host(value), object)
        if self.names is not None and given.size and all(isinstance(x, str) for x in given.flat):
            where = self.names.get_indexer(given.ravel())
            if (where < 0).any():
                raise ValueError(f"{name} has {listed(given.ravel()[where < 0])}, not in the data")
            return where
        if value is None or isinstance(value, Set):
            return value
        repeats = given.ndim == 1 and given.size < min(self.n, 5)  # such as [0, 1, 1]
        if _checks.is_mask(given) and (hasattr(value, "dims") or not repeats):
            return np.asarray(self.per_sensor(name, value)).astype(bool)
        if is_foreign(value):
            return self.positions(name, as_pandas(value).squeeze())
        if self.names is not None and self.names.dtype.kind in "iu" and given.size:
            where = self.names.get_indexer(given.ravel())
            if (where >= 0).all() and (where != given.ravel()).any():
                warnings.warn(
                    f"{name} has {listed(given.ravel())}, which are taken as positions, though they"
                    f" are also sensors' names: for names, pass the mask X.columns.isin({name})",
                    stacklevel=5,
                )
        return value

    def _axes(self) -> list[Axis]:
        if self.grid is None or len(self.grid.dims) == 1:
            return [Axis(self.grid and self.grid.dims[0], self.n, self.names)]
        return grids.axes_of(self.grid)

    def _warn_of_moves(self, name: str, table: Table, where: Ints | None, own: Ints | None) -> None:
        if table.grid and self.grid and len(table.grid.dims) == 1:
            known = grids.points(self.grid, np.arange(self.n) if own is None else own, False)
            grids.warn_of_moves(name, table.grid, where, known)

    def _labels(self, table: Table) -> Any:
        if self.names is None and self.grid and table.names is not None:
            return node_names(range(self.n))  # what `transform` calls a field's sites
        return self.names

    def _points(self, kept: Ints) -> Grid | None:
        return self.grid and grids.points(self.grid, kept, numbered=self.names is None)
