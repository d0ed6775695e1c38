"""Files of arrays: npy, npz, MATLAB and NetCDF."""

import math
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy.io

from sensorsel import _checks
from sensorsel._data.table import time_dimension
from sensorsel._extras import optional
from sensorsel.io._files import foreign, require_size
from sensorsel.io._names import clean, some
from sensorsel.io._read._numbers import vetted
from sensorsel.io._read._options import Options
from sensorsel.io._store import npy_header

Variables = dict[str, tuple[tuple[int, ...], Callable[[], Any]]]  # shapes, and how to load each
COMPANIONS = ("time", "names", "coords", "adjacency", "mask", "grid_shape")


def variables(path: Path) -> Variables:
    """What an npy, npz or MATLAB file holds; nothing is loaded yet."""
    with foreign(f"a {path.suffix} file"), path.open("rb") as file:
        if path.suffix.lower() == ".npy":
            return {"values": (npy_header(file)[0], lambda: np.load(path, allow_pickle=False))}
        if path.suffix.lower() == ".npz":
            archive = zipfile.ZipFile(file)
            members = (name for name in archive.namelist() if name.endswith(".npy"))
            shapes = {name[:-4]: npy_header(archive.open(name))[0] for name in members}
            return {name: (shape, _loader(_from_npz, path, name)) for name, shape in shapes.items()}
        if scipy.io.matlab.matfile_version(file)[0] < 2:
            found = scipy.io.whosmat(file)
            return {name: (shape, _loader(_from_mat, path, name)) for name, shape, _ in found}
        with optional("h5py", "io", "reading MATLAB 7.3").File(path) as store:
            shapes = {
                name: item.shape[::-1] for name, item in store.items() if hasattr(item, "shape")
            }
        return {name: (shape, _loader(_from_hdf5, path, name)) for name, shape in shapes.items()}


def _loader(read: Callable[[Path, str], Any], path: Path, name: str) -> Callable[[], Any]:
    return lambda: read(path, name)


def _from_npz(path: Path, name: str) -> Any:
    with np.load(path, allow_pickle=False) as archive:
        return archive[name]


def _from_mat(path: Path, name: str) -> Any:
    value = scipy.io.loadmat(path, variable_names=[name])[name]
    if name == "names" and value.dtype == object:  # a cell array
        return np.array([cell.item() for cell in value.ravel()])
    return value.toarray() if hasattr(value, "toarray") else value


def _from_hdf5(path: Path, name: str) -> Any:
    with optional("h5py", "io", "reading MATLAB 7.3").File(path) as store:
        return store[name][()].T


def loaded(held: Variables, name: str) -> Any:
    require_size(8 * math.prod(held[name][0]), 2)
    with foreign("a file of plain arrays"):
        return held[name][1]()


def _chosen(names: list[str], tables: list[str], options: Options) -> str:
    if options.variable is not None and options.variable not in names:
        raise ValueError(f"variable={options.variable!r}, but it holds {some(names)}")
    if options.variable is None and len(tables) != 1:
        raise ValueError(
            f"it holds {some(tables or names) or 'nothing'}: name the readings with variable="
        )
    return options.variable or tables[0]


def _numbers(name: str, values: Any) -> Any:
    try:
        values = _checks.floats(name, values)
    except TypeError as error:
        raise ValueError(str(error)) from None
    if values.size == 0 or values.ndim == 0:
        raise ValueError(f"{name} has shape {values.shape}, but it must be (time, sensor)")
    return values


def read_arrays(path: Path, options: Options) -> Any:
    held = variables(path)
    tables = [name for name, (shape, _) in held.items() if sum(n > 1 for n in shape) > 1]
    tables = ["values"] if "values" in held else [n for n in tables if n not in COMPANIONS]
    name = _chosen(list(held), tables or list(held), options)
    values = _numbers(name, loaded(held, name))
    values = values[:, None] if values.ndim == 1 else values
    if options.layout == "transposed":
        values = np.moveaxis(values, -1, 0)
    flat = values.reshape(len(values), -1)

    def companion(key: str, count: int) -> Any:
        if key not in held or key == name:
            return None
        labels = loaded(held, key).ravel()
        if len(labels) != count:
            raise ValueError(
                f"{key} has {len(labels)} entries, but {name} has shape {values.shape}: check"
                " layout="
            )
        return labels.astype(str) if labels.dtype.kind == "S" else labels

    time, labels = companion("time", len(flat)), companion("names", flat.shape[1])
    if time is not None:
        with foreign("a file with time stamps in 'time'"):
            time = pd.Index(
                pd.to_datetime(time, format="ISO8601") if time.dtype.kind == "U" else time,
                name="time",
            )
    names = pd.Index([clean(str(x)) for x in (range(flat.shape[1]) if labels is None else labels)])
    flat = vetted(flat, names, options)
    if values.ndim == 2:
        return pd.DataFrame(flat, time, names, copy=False)
    dims = ["time", *(f"axis{k}" for k in range(1, values.ndim))]
    xr = optional("xarray", "io", "reading a field")
    return xr.DataArray(flat.reshape(values.shape), {} if time is None else {"time": time}, dims)


def open_netcdf(path: Path) -> Any:
    xr = optional("xarray", "io", "reading NetCDF")
    optional("netCDF4", "io", "reading NetCDF")
    path.stat()
    with foreign("a NetCDF file"):
        return xr.open_dataset(path.resolve(), engine="netcdf4", decode_timedelta=False)


def read_netcdf(path: Path, options: Options) -> Any:
    """A field as a DataArray, and stations as a DataFrame."""
    with open_netcdf(path) as dataset:
        names = list(map(str, dataset.data_vars))
        bounds = {x.attrs.get("bounds") for x in dataset.variables.values()}
        tables = [
            name
            for name in names
            if dataset[name].ndim > 1
            and dataset[name].dtype.kind in "biuf"
            and name not in bounds
            and not name.endswith(("_bnds", "_bounds"))
        ]
        timed = [name for name in tables if "time" in dataset[name].dims]
        field = dataset[name := _chosen(names, timed or tables, options)]
        require_size(8 * field.size, 2)
        with foreign("a NetCDF file"):
            field = field.load()
            roles = [
                x for x in dataset.variables.values() if x.attrs.get("cf_role") == "timeseries_id"
            ]
            ids = roles[0].to_numpy() if roles else None
    if field.ndim < 2:
        raise ValueError(
            f"{name} has dimensions {field.dims}, but it needs time and at least one more"
        )
    low, high = field.attrs.get(
        "valid_range", [field.attrs.get("valid_min", -np.inf), field.attrs.get("valid_max", np.inf)]
    )
    if not {"scale_factor", "add_offset"} & field.encoding.keys():  # else its units are in doubt
        invalid = (field < low - 1e-6 * abs(low)) | (field > high + 1e-6 * abs(high))
        if count := int(invalid.sum()):
            options.note(f"{count:,} values outside the declared valid range are missing")
            field = field.where(~invalid)
    time = time_dimension(field, options.time_column or "time")
    field = field.transpose(time, ...)
    thin = [dim for dim in field.dims[1:] if field.sizes[dim] == 1]
    field = field.squeeze(thin[: field.ndim - 2], drop=True)
    flat = _numbers(name, field.to_numpy()).reshape(len(field), -1)
    if field.ndim > 2:
        return field.copy(data=vetted(flat, range(flat.shape[1]), options).reshape(field.shape))
    labels = pd.Index(station_names(field[field.dims[1]].to_numpy() if ids is None else ids))
    return pd.DataFrame(vetted(flat, labels, options), field.indexes.get(time), labels, copy=False)


def station_names(ids: Any) -> list[str]:
    return [clean(x.decode(errors="replace") if isinstance(x, bytes) else str(x)) for x in ids]
