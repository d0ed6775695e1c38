"""An xarray Dataset as one table: the sites of its first variable, then those of the next."""

import sys
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from sensorsel._data.frames import is_a
from sensorsel._data.layout import Layout
from sensorsel._data.table import Table, read_table, time_dimension
from sensorsel._typing import Floats, Ints


class Variables(NamedTuple):
    """What a Dataset's sites measure."""

    names: list[Hashable]
    attrs: list[dict[Any, Any]]
    sites: Layout  # which each of them has

    @property
    def of_columns(self) -> Ints:
        """Each column's variable, as its place in `names`."""
        return np.arange(len(self.names)).repeat(self.sites.n)

    def layout(self) -> "DatasetLayout":
        groups = np.tile(np.arange(self.sites.n), len(self.names))
        return DatasetLayout(len(groups), None, None, self.sites.time_dim, None, groups, None, self)


def is_dataset(value: Any) -> bool:
    return is_a(value, "xarray", "Dataset")


def read_dataset(name: str, data: Any, backends: Collection[str] = ()) -> Table:
    """The variables that have time and sites. Others, such as a mask or cell bounds, are left."""
    names = _readings(name, data)
    dims = data[names[0]].dims
    tables = [
        read_table(f"{name}[{key!r}]", data[key].transpose(*dims), backends=backends)
        for key in names
    ]
    variables = Variables(names, [dict(data[key].attrs) for key in names], Layout.of(tables[0]))
    sites = range(variables.sites.n) if tables[0].names is None else tables[0].names.to_flat_index()
    columns = sys.modules["pandas"].MultiIndex.from_product([names, sites])  # for messages
    return replace(_joined(tables), names=columns, layout=variables.layout())


def _readings(name: str, data: Any) -> list[Hashable]:
    bounds = {x.attrs.get("bounds", x.encoding.get("bounds")) for x in data.coords.values()}
    fields = {
        key: field
        for key, field in data.data_vars.items()
        if field.ndim > 1 and field.dtype.kind in "biufc" and key not in bounds
    }
    if fields:
        time = time_dimension(max(fields.values(), key=lambda field: field.ndim), "time")
        time = "time" if "time" in data.dims else time
        fields = {key: field for key, field in fields.items() if time in field.dims}
    if not fields:
        raise ValueError(
            f"{name} has no variable of numbers over time and sites: its variables are"
            f" {list(data.data_vars)}. If each is one sensor, pass {name}.to_dataframe()"
        )
    (first, field), *others = fields.items()
    for key, other in others:
        if set(other.dims) != set(field.dims):
            raise ValueError(
                f"{name} has {first!r} over {field.dims}, but {key!r} over {other.dims}: pass only"
                f" variables that share their sites, as in {name}[[{first!r}]]"
            )
    return list(fields)


def _joined(tables: list[Table]) -> Table:
    values = np.concatenate([table.values for table in tables], axis=1)
    return replace(tables[0], values=values, names=None, grid=None)


@dataclass(frozen=True)
class DatasetLayout(Layout):
    """Its columns are grouped by site, and its per-sensor arguments are per site."""

    def read(
        self,
        name: str,
        data: Any,
        owner: str,
        kept: Ints | None = None,
        backends: Collection[str] = (),
    ) -> Table:
        names, _, sites = self.variables
        if not is_dataset(data):
            raise TypeError(
                f"{name} is a {type(data).__name__}, but {owner} was fitted on a Dataset: give one"
                f" with the variables {names}"
            )
        if lacking := [key for key in names if key not in data.data_vars]:
            raise ValueError(
                f"{name} lacks the variables {lacking}: give each one, as NaN if it is silent"
            )
        chosen, places = (None, None) if kept is None else self._kept_sites(kept)
        table = _joined(
            [sites.read(f"{name}[{key!r}]", data[key], owner, chosen, backends) for key in names]
        )
        return table if places is None else replace(table, values=table.values[:, places])

    def label(self, table: Table, values: Floats, kept: Ints | None = None) -> Any:
        import xarray as xr

        names, attrs, sites = self.variables
        chosen = None
        if kept is not None:
            chosen, places = self._kept_sites(kept)
            if len(places) < len(names) * len(chosen):  # a site need not measure everything
                source = np.full(len(names) * len(chosen), -1)
                source[places] = np.arange(len(places))
                values = np.where(source >= 0, values[:, source], np.nan)
        width, fields = values.shape[1] // len(names), {}
        for number, (key, own) in enumerate(zip(names, attrs, strict=True)):
            fields[key] = sites.label(table, values[:, number * width :][:, :width], chosen)
            fields[key].attrs = dict(own)
        return xr.Dataset(fields)

    def numbers(self, name: str, value: Any, ignored: Ints) -> Floats:
        """As for a site; or in a dict or a Dataset, by variable."""
        names, _, sites = self.variables
        given = value if isinstance(value, Mapping) else dict.fromkeys(names, value)
        if set(given) != set(names):
            raise ValueError(f"{name} is for {list(given)}, but the variables are {names}")
        variable, site = np.divmod(ignored, sites.n)
        return np.concatenate(
            [
                sites.numbers(name, _unwrapped(given[key]), site[variable == number])
                for number, key in enumerate(names)
            ]
        )

    def _kept_sites(self, kept: Ints) -> tuple[Ints, Ints]:
        """The sites of those columns, and the columns' places in a table of those sites alone."""
        variable, site = np.divmod(kept, self.variables.sites.n)
        chosen, place = np.unique(site, return_inverse=True)
        return chosen, variable * len(chosen) + place


def _unwrapped(value: Any) -> Any:
    return value.item() if is_a(value, "xarray", "DataArray") and value.ndim == 0 else value
