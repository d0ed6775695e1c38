"""Which sensors a model was fitted on, and how later data is matched to them."""

from collections.abc import Collection, Hashable, Set
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from sensorsel._backends import to_host
from sensorsel._data.table import Grid, Table, is_a, read_table
from sensorsel._typing import Floats, Ints


def listed(labels: Any) -> str:
    shown = ", ".join(map(repr, labels[:5].tolist()))
    return shown + (f" and {len(labels) - 5} more" if len(labels) > 5 else "")


def match(name: str, given: Any, known: Any, wanted: Any, what: str = "sensors") -> Ints:
    """Where each `wanted` label is among the `given` ones, all of which must be `known`."""
    where = given.get_indexer(wanted)
    missing, unknown = wanted[where < 0], given[~given.isin(known)]
    problems = [f"lacks {listed(missing)}"] if len(missing) else []
    if len(unknown):
        problems.append(f"has {listed(unknown)}, not seen in fit")
    if problems:
        raise ValueError(f"{name} {', and '.join(problems)}: {what} are matched by name")
    return where


def node_names(nodes: Any) -> Any:
    """Labels as a pandas Index; None stays None."""
    if nodes is None:
        return None
    import pandas as pd

    return pd.Index(list(nodes))


def places(name: str, nodes: Any, n_nodes: int, names: Any, n: int, what: str = "sensors") -> Ints:
    """Each of n sensors' place among the nodes: by name if both have names, else by position."""
    if nodes is not None and names is not None:
        import pandas as pd

        labels = node_names(nodes)
        if not labels.is_unique:
            raise ValueError(f"{name} names {listed(labels[labels.duplicated()])} twice")
        # Labels 0, 1, ... in order are names only if the other side uses those same labels.
        numbered = any(x.equals(pd.RangeIndex(len(x))) for x in (labels, names))
        if not numbered or (len(labels) == len(names) and set(names) <= set(labels)):
            if not names.is_unique:
                raise ValueError(f"the data names {listed(names[names.duplicated()])} twice")
            return match(name, labels, labels, names, what)
    if n_nodes != n:
        raise ValueError(f"{name} has {n_nodes} nodes, but there are {n} {what}")
    return np.arange(n)


def in_order(name: str, matrix: Any, names: Any) -> Any:
    """A square DataFrame with its rows and columns in the order of `names`; anything else as is."""
    if names is None or not is_a(matrix, "pandas", "DataFrame") or len(matrix) != len(names):
        return matrix
    rows, columns = (places(name, axis, len(axis), names, len(names)) for axis in matrix.axes)
    return matrix.iloc[rows if matrix.index.isin(names).all() else columns, columns]


@dataclass(frozen=True)
class Layout:
    """The labels of the sensors. A field's sites are numbered in C order."""

    n: int
    names: Any  # a pandas Index, or None
    grid: Grid | None
    time_dim: Hashable

    @classmethod
    def of(cls, table: Table) -> Self:
        time_dim = table.source.dims[0] if table.kind == "field" else "time"
        return cls(table.values.shape[1], table.names, table.grid, time_dim)

    @classmethod
    def named(cls, labels: Any, n: int) -> Self:
        """For sensors that are known without any data."""
        numbered = labels is not None and list(labels) == list(range(n))
        return cls(n, None if numbered else node_names(labels), None, "time")

    def read(
        self,
        name: str,
        data: Any,
        owner: str,
        kept: Ints | None = None,
        backends: Collection[str] = (),
    ) -> Table:
        """`data` with the columns of all sensors, or of the `kept` ones, in the model's order.

        Labelled data may hold sensors that are not kept; they are left out.
        """
        if self.grid and is_a(data, "xarray", "DataArray") and set(data.dims) == {*self.grid.dims}:
            raise ValueError(f"{name} has no time dimension: add it, {name}.expand_dims('time')")
        table = read_table(name, data, self.time_dim, backends=backends)
        known, wanted = self._labels(table), slice(None) if kept is None else kept
        if self.grid and len(self.grid.dims) > 1 and table.grid and len(table.grid.dims) > 1:
            table = read_table(
                name, self._aligned(name, table.source), self.time_dim, backends=backends
            )
            self._require_same_sites(name, table.grid, self.grid)
            values = table.values[:, wanted]
        elif known is not None and table.names is not None:
            labels, values = known[wanted], table.values
            if not table.names.equals(labels):
                values = values[:, match(name, table.names, known, labels)]
            table = replace(table, names=labels)
        else:
            values, count = table.values, self.n if kept is None else len(kept)
            if values.shape[1] != count:
                raise ValueError(
                    f"{name} has {values.shape[1]} features, but {owner} is expecting {count}"
                    f" features as input: one column per {'' if kept is None else 'kept '}sensor"
                )
            if table.grid:
                expected = self.grid if kept is None else self._points(kept)
                self._require_same_sites(name, table.grid, expected)
        table = table if values is table.values else replace(table, values=values)
        table.refuse_infinity(name)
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
        if self.grid and len(self.grid.dims) > 1:
            value = self._as_field(value)
        if is_a(value, "xarray", "DataArray"):
            if self.grid:
                if extra := [dim for dim in value.dims if dim not in self.grid.dims]:
                    raise ValueError(f"{name} has dimensions {extra}, the sites {self.grid.dims}")
                sizes = zip(self.grid.dims, self.grid.shape, strict=True)
                value = value.expand_dims({d: size for d, size in sizes if d not in value.dims})
                return self._aligned(name, value).to_numpy().ravel()
            value = value.to_series() if value.ndim == 1 and value.indexes else value.to_numpy()
        if is_a(value, "pandas", "Series") and self.names is not None:
            if not value.index.is_unique:
                raise ValueError(f"{name} names a sensor more than once")
            return value.to_numpy()[match(name, value.index, value.index, self.names)]
        if self.grid and np.shape(value) == self.grid.shape:
            return np.ravel(value)
        return value

    def positions(self, name: str, value: Any) -> Any:
        """Integers as they are, text as names, and a boolean mask like any per-sensor value."""
        given = np.asarray(sorted(value) if isinstance(value, Set) else to_host(value), object)
        if self.names is not None and given.size and all(isinstance(x, str) for x in given.flat):
            where = self.names.get_indexer(given.ravel())
            if (where < 0).any():
                raise ValueError(f"{name} has {listed(given.ravel()[where < 0])}, not in the data")
            return where
        dtypes = (
            value.dtypes if is_a(value, "pandas", "DataFrame") else [getattr(value, "dtype", 0)]
        )
        is_mask = all(getattr(dtype, "kind", None) == "b" for dtype in dtypes)
        return self.per_sensor(name, value.astype(bool)) if is_mask else value

    def _as_field(self, value: Any) -> Any:
        """A pandas object that is labelled by the grid's coordinates, as a DataArray."""
        assert self.grid is not None
        if is_a(value, "pandas", "Series") and set(value.index.names) <= set(self.grid.dims):
            return value.to_xarray()
        if is_a(value, "pandas", "DataFrame"):
            import xarray as xr

            named = value.index.name, value.columns.name
            return xr.DataArray(value, dims=self.grid.dims[-2:] if None in named else named)
        return value

    def _require_same_sites(self, name: str, given: Grid | None, known: Grid | None) -> None:
        """Where sites are taken by position, the coordinates that they carry must agree."""
        if given is None or known is None:
            return
        for key in given.coords.keys() & known.coords.keys():
            ours, theirs = known.coords[key][1], given.coords[key][1]
            numeric = ours.dtype.kind == theirs.dtype.kind == "f"
            if ours.shape == theirs.shape and not (
                np.allclose(ours, theirs, 1e-6, 0, True) if numeric else (ours == theirs).all()
            ):
                raise ValueError(
                    f"coordinate {key!r} of {name} differs from that of the fit: put the sites in"
                    " the same order, or give their dimension an index to match them by"
                )

    def _labels(self, table: Table) -> Any:
        if self.names is None and self.grid and table.names is not None:
            import pandas as pd

            return pd.RangeIndex(self.n)  # what `transform` calls a field's sites
        return self.names

    def _aligned(self, name: str, field: Any) -> Any:
        """`field` with its spatial dimensions and coordinates in the model's order."""
        import pandas as pd

        assert self.grid is not None
        sizes = dict(zip(self.grid.dims, self.grid.shape, strict=True))
        if any(field.sizes.get(dim) != sizes[dim] for dim in sizes) or field.ndim > len(sizes) + 1:
            raise ValueError(f"{name} has sizes {dict(field.sizes)}, but the fit had sites {sizes}")
        for dim in sizes.keys() & self.grid.coords.keys() & field.indexes.keys():
            given, known = field.indexes[dim], pd.Index(self.grid.coords[dim][1])
            if not given.equals(known):
                field = field.isel({dim: match(f"{dim!r} of {name}", given, known, known)})
        return field.transpose(..., *sizes)

    def _points(self, kept: Ints) -> Grid | None:
        """One dimension for the kept sites, carrying their coordinates."""
        if self.grid is None:
            return None
        dims = self.grid.dims
        dim = dims[0] if len(dims) == 1 else "sensor"
        at = dict(zip(dims, np.unravel_index(kept, self.grid.shape), strict=True))
        coords = {
            key: ((dim,), values[tuple(at[d] for d in on)], attrs)
            for key, (on, values, attrs) in self.grid.coords.items()
        }
        if self.names is None:
            coords[dim] = ((dim,), kept, {})
        return Grid((dim,), (len(kept),), dict(coords))
