"""The one gate for users' data: arrays, DataFrames and DataArrays, as (time, sensor) tables."""

import math
import sys
from collections.abc import Collection, Hashable
from dataclasses import dataclass, replace
from typing import Any, Literal, NoReturn, Self

import numpy as np

from sensorsel import _checks
from sensorsel._backends import Backend, is_cupy, is_dask, kernels_on, to_host, upload, working_on
from sensorsel._data.frames import Origin, is_a, is_foreign
from sensorsel._data.labels import Axis
from sensorsel._data.stamps import newest_first, time_order
from sensorsel._typing import Floats, Ints

# name -> (dims, values, attrs), as xarray takes them
Coords = dict[Hashable, tuple[tuple[Hashable, ...], Any, dict[Any, Any]]]


@dataclass(frozen=True)
class Grid:
    """The spatial dimensions of a field."""

    dims: tuple[Hashable, ...]
    shape: tuple[int, ...]
    coords: Coords


@dataclass(frozen=True)
class Table:
    """A matrix of readings, and the labels that came with it."""

    values: Floats  # (time, sensor); also a Dask or CuPy array, if the reader was told to take one
    kind: Literal["array", "series", "frame", "field", "cupy"] = "array"
    index: Any = None  # a pandas Index of the rows
    names: Any = None  # a pandas Index of the columns
    grid: Grid | None = None
    source: Any = None  # the DataArray, time first; a Series' name; a CuPy device; a frame's Origin
    layout: Any = None  # a Dataset's, which these fields cannot tell

    @property
    def axes(self) -> list[Axis]:
        """The axes of the data as it was given, rows first."""
        if self.kind == "field":
            return [Axis(d, n, self.source.indexes.get(d)) for d, n in self.source.sizes.items()]
        rows = Axis(None, len(self.values), self.index)
        if self.grid is not None:
            return [rows, *(Axis(None, size, None) for size in self.grid.shape)]
        return [rows, Axis(None, self.values.shape[1], self.names)]

    def backend(self, device: Any) -> Backend:
        """Where to work on it, given an estimator's `device`."""
        return kernels_on(device, self.source.id if self.kind == "cupy" else None)

    def reversed(self) -> Self:
        """With its rows the other way round; a view."""
        source = self.source[::-1] if self.kind == "field" else self.source
        if isinstance(source, Origin):
            source = source._replace(column=source.column[::-1])
        return replace(self, values=self.values[::-1], index=self.index[::-1], source=source)

    def oldest_first(self) -> Self:
        return self.reversed() if newest_first(self.index) else self

    def sorted(self) -> Self:
        """Oldest first, if the rows have times. Unless they descend, that takes a copy."""
        table = self.oldest_first()
        if is_dask(table.values) or (order := time_order(table.index)) is None:
            return table
        source = self.source[order] if self.kind == "field" else self.source
        source = source._replace(column=None) if isinstance(source, Origin) else source
        return replace(self, values=self.values[order], index=self.index[order], source=source)

    def loaded(self, name: str) -> Self:
        """With a Dask array computed."""
        if not is_dask(self.values):
            return self
        table = replace(self, values=_checks.floats(name, self.values))
        table.refuse_infinity(name)
        return table

    def on_host(self) -> Self:
        """With a CuPy array fetched. Results `like` it still go to its GPU."""
        return replace(self, values=to_host(self.values)) if is_cupy(self.values) else self

    def columns(self, positions: Ints) -> Floats:
        with working_on(self.values):
            return self.values[:, positions]

    def refuse_infinity(self, name: str) -> None:
        if is_dask(self.values):  # that would take a pass over it
            return
        with working_on(self.values):
            if not (infinite := np.isinf(self.values)).any():
                return
            row, column = divmod(int(infinite.argmax()), infinite.shape[1])
        label = column if self.names is None else self.names.tolist()[column]
        raise ValueError(
            f"{name} has infinity in row {row}, sensor {label!r}: use NaN for a missing reading"
        )

    def like(self, values: Floats, names: Any, grid: Grid | None) -> Any:
        """`values` in this table's container, with its rows and the given columns."""
        shaped = values if grid is None else values.reshape(len(values), *grid.shape)
        if self.kind == "array":
            return shaped
        if self.kind == "cupy":
            return upload(self.backend("cuda"), shaped)
        import pandas as pd

        if self.kind == "series":
            return pd.Series(shaped, self.index, name=self.source, copy=False)
        if isinstance(self.source, Origin):
            return self.source.like(values, names, self.index)
        if self.kind == "frame":
            return pd.DataFrame(values, index=self.index, columns=names, copy=False)
        if grid is self.grid:  # its packing would not fit a std
            return self.source.copy(deep=False, data=shaped).drop_encoding()
        import xarray as xr

        if grid is None:
            labels = np.arange(values.shape[1]) if names is None else np.asarray(names)
            grid = Grid(("sensor",), (len(labels),), {"sensor": (("sensor",), labels, {})})
        time = self.source.dims[0]
        rows = {k: c.variable for k, c in self.source.coords.items() if set(c.dims) <= {time}}
        coords: dict[Hashable, Any] = {**rows, **grid.coords}
        stacked = is_a(names, "pandas", "MultiIndex") and grid.dims[0] != "sensor"
        for key in (*grid.dims, *names.names) if stacked else ():
            coords.pop(key, None)
        field = xr.DataArray(
            values.reshape(len(values), *grid.shape),
            dims=(time, *grid.dims),
            coords=coords,
            name=self.source.name,
            attrs=self.source.attrs,
        )
        if stacked:
            return field.assign_coords(xr.Coordinates.from_pandas_multiindex(names, grid.dims[0]))
        return field


def read_table(
    name: str, data: Any, time_dim: Hashable = "time", *, backends: Collection[str] = ()
) -> Table:
    """View `data` as a table; float32 and float64 arrays are not copied.

    With "dask" among `backends` a Dask array stays lazy; otherwise it is computed. With "cuda" a
    CuPy array stays on its GPU; otherwise it is refused.
    """
    lazy = "dask" in backends and is_dask(data.data if is_a(data, "xarray", "DataArray") else data)
    if is_a(data, "xarray", "Dataset"):
        raise TypeError(
            f"{name} is a Dataset: pass one of its variables, {list(data.data_vars)}. Only"
            " SensorSelector, TargetSelector and SpaceTimeImputer take several"
        )
    if is_a(data, "xarray", "DataArray") and data.ndim >= 2:
        table = _read_field(name, data, time_dim, lazy)
    elif lazy:
        table = Table(_checks.floats_anywhere(name, getattr(data, "data", data)))
    elif is_cupy(data) and "cuda" in backends:
        table = Table(_checks.floats_anywhere(name, data), "cupy", source=data.device)
    elif is_a(data, "pandas", "DataFrame"):
        table = Table(frame_values(name, data), "frame", data.index, data.columns)
    elif is_foreign(data):
        frame, origin = Origin.read(data)
        index = None if origin.label is None else frame.index
        table = Table(frame_values(name, frame), "frame", index, frame.columns, source=origin)
    elif isinstance(data, list | tuple) and data and all(map(_is_labelled_row, data)):
        rows = [row.to_series() if hasattr(row, "dims") else row for row in data]
        frame = sys.modules["pandas"].DataFrame(rows)
        table = Table(frame_values(name, frame), names=frame.columns)
    elif hasattr(data, "columns"):  # another library's frame: matched by name, returned as an array
        import pandas as pd

        table = Table(_checks.floats(name, data), names=pd.Index(list(data.columns)))
    else:
        table = Table(_checks.floats(name, data))
    shape = table.values.shape
    if len(shape) != 2:
        raise ValueError(
            f"{name} is {len(shape)}-D, but it must be (time, sensor). Reshape your data:"
            " reshape(1, -1) for one row, reshape(n_times, -1) or a DataArray for a field"
        )
    if 0 in shape:
        what = "sample(s)" if shape[0] == 0 else "feature(s)"
        raise ValueError(
            f"{name} is empty: it has 0 {what} (shape={shape}) while a minimum of 1 is required."
        )
    if table.names is not None and not table.names.is_unique:
        repeated = table.names[table.names.duplicated()].tolist()[0]
        raise ValueError(f"{name} has more than one sensor named {repeated!r}")
    return table


def _is_labelled_row(row: Any) -> bool:
    if is_a(row, "xarray", "DataArray"):
        return row.ndim == 1 and bool(row.indexes)
    return is_a(row, "pandas", "Series")


def read_signal(name: str, data: Any, *, backends: Collection[str] = ()) -> Table:
    """View data with any number of axes as a table whose rows are its first axis."""
    if is_a(data, "pandas", "Series"):
        values = frame_values(name, data.to_frame())
        return Table(values, "series", data.index, grid=Grid((), (), {}), source=data.name)
    if is_a(data, "xarray", "DataArray") and data.ndim:
        return _read_field(name, data, data.dims[0], False)
    if is_foreign(data) or hasattr(data, "columns") or is_a(data, "xarray", "Dataset"):
        return read_table(name, data)
    on_gpu = is_cupy(data) and "cuda" in backends
    values = (_checks.floats_anywhere if on_gpu else _checks.floats)(name, data)
    if values.ndim == 0:
        raise ValueError(f"{name} is one number, but it must be a signal")
    grid = Grid(tuple(range(1, values.ndim)), values.shape[1:], {})
    table = Table(values.reshape(len(values), math.prod(grid.shape)), grid=grid)
    return replace(table, kind="cupy", source=data.device) if on_gpu else table


def frame_values(name: str, frame: Any) -> Floats:
    dtypes = set(frame.dtypes)
    if all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in dtypes):
        single = all(dtype.kind == "f" and dtype.itemsize <= 4 for dtype in dtypes)
        return _checks.floats(name, frame.to_numpy(np.float32 if single else np.float64))
    values = np.empty(frame.shape, order="F")
    for position, (label, column) in enumerate(frame.items()):
        problem = f"column {label!r} of {name} is {column.dtype}, not real numbers"
        if column.dtype.kind in "cmM":
            raise ValueError(f"{problem}: move time stamps to the index, and split complex data")
        try:
            values[:, position] = column.to_numpy(np.float64, na_value=np.nan)
        except (TypeError, ValueError) as error:
            raise ValueError(f"{problem} ({error}): drop it or move it to the index") from None
    return values


def time_dimension(field: Any, preferred: Hashable) -> Hashable:
    kinds = ("DatetimeIndex", "PeriodIndex", "CFTimeIndex")
    dated = [dim for dim in field.dims if type(field.indexes.get(dim)).__name__ in kinds]
    return preferred if preferred in field.dims else [*dated, *field.dims][0]


def _read_field(name: str, field: Any, time_dim: Hashable, lazy: bool) -> Table:
    time = time_dimension(field, time_dim)
    field = field.transpose(time, ...)
    dims, shape = field.dims[1:], field.shape[1:]
    coords = {
        key: (coord.dims, coord.to_numpy(), dict(coord.attrs))
        for key, coord in field.coords.items()
        if coord.dims and time not in coord.dims
    }
    values = (
        _checks.floats_anywhere(name, field.data)
        if lazy
        else _checks.floats(name, field.data if is_cupy(field.data) else field.to_numpy())
    )
    values = values.reshape(len(field), int(np.prod(shape)))
    names = field.indexes.get(dims[0]) if len(dims) == 1 else None
    return Table(values, "field", field.indexes.get(time), names, Grid(dims, shape, coords), field)


def as_rows(name: str, row: Any, time_dim: Hashable = "time") -> Any:
    """One row of readings as a table of one row, with its labels."""
    if is_a(row, "pandas", "Series"):
        import pandas as pd

        return pd.DataFrame(row.to_numpy()[None], index=[row.name], columns=row.index)
    if is_foreign(row):
        return row if len(row) == 1 else _not_a_row(name, row.shape)
    if is_a(row, "xarray", "DataArray") or is_a(row, "xarray", "Dataset"):
        if time_dim in row.dims:
            _not_a_row(name, tuple(row.sizes.values()))
        return row.expand_dims(time_dim)
    values = _checks.floats(name, row)
    return values[None] if values.ndim == 1 else _not_a_row(name, values.shape)


def _not_a_row(name: str, shape: tuple[int, ...]) -> NoReturn:
    raise ValueError(f"{name} has shape {shape}, but a step takes one row, with no time axis")


def first_row(rows: Any) -> Any:
    if is_foreign(rows):  # such a row is a frame
        return rows
    if is_a(rows, "xarray", "Dataset"):
        return rows.isel({next(iter(rows.values())).dims[0]: 0})
    return rows.iloc[0] if is_a(rows, "pandas", "DataFrame") else rows[0]
