"""Files of arrays: npy, npz, MATLAB and HDF5."""

import math
import re
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy.io

from sensorsel import _checks
from sensorsel._extras import optional
from sensorsel.io._files import foreign, require_size
from sensorsel.io._names import clean, plain, some
from sensorsel.io._read import _times
from sensorsel.io._read._marks import vetted
from sensorsel.io._read._options import NoSuchVariableError, Options
from sensorsel.io._store import npy_header

Variables = dict[str, tuple[tuple[int, ...], Callable[[], Any]]]  # shapes, and how to load each
COMPANIONS = ("time", "names", "coords", "adjacency", "mask", "grid_shape")
_OF_TIME = re.compile(r"t{1,2}|ts|t(span|vec|star|grid|out)|(time|date)(s|stamps?|vec|steps?)?")
_OF_SPACE = re.compile(r"[xyz]{1,2}|x(star|grid|vec)|lat|lon|coords|names|(station|sensor|site)s")


def variables(path: Path) -> Variables:
    """What an npy, npz, MATLAB or HDF5 file holds; nothing is loaded yet."""
    with foreign(f"a {path.suffix} file"), path.open("rb") as file:
        if path.suffix.lower() == ".npy":
            return {"values": (npy_header(file)[0], lambda: np.load(path, allow_pickle=False))}
        if path.suffix.lower() == ".npz":
            archive = zipfile.ZipFile(file)
            members = (name for name in archive.namelist() if name.endswith(".npy"))
            shapes = {name[:-4]: npy_header(archive.open(name))[0] for name in members}
            return {name: (shape, _loader(_from_npz, path, name)) for name, shape in shapes.items()}
        if path.suffix.lower() != ".mat":
            return _datasets(path)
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


def _datasets(path: Path) -> Variables:
    h5py, found = optional("h5py", "io", "reading HDF5"), dict[str, tuple[int, ...]]()

    def load(path: Path, name: str) -> Any:
        with h5py.File(path) as store:
            item = store[name]
            return np.array(item.asstr()[()], str) if item.dtype.kind == "O" else item[()]

    with h5py.File(path) as store:  # links to other files are not followed
        store.visititems(
            lambda name, x: found.update({name: x.shape} if isinstance(x, h5py.Dataset) else {})
        )
    return {name: (shape, _loader(load, path, name)) for name, shape in found.items() if shape}


def stored_frame(path: Path, options: Options) -> Any:
    """The table of numbers that pandas' `to_hdf` wrote, if it did; else None."""
    if path.suffix.lower() in (".npy", ".npz", ".mat"):
        return None
    held = variables(path)
    keys = [name.removesuffix("/axis1") for name in held if name.endswith("/axis1")]
    if not keys:
        if any(name.endswith("/table") for name in held):
            raise ValueError("HDF5 in pandas' table format is not read: save it as Parquet or CSV")
        return None
    key = chosen(keys, keys, options)
    index, names = loaded(held, f"{key}/axis1"), station_names(loaded(held, f"{key}/axis0"))
    with foreign("a table from pandas"), optional("h5py", "io", "reading HDF5").File(path) as store:
        about = store[f"{key}/axis1"].attrs
        kind = station_names([about.get("kind", "")])[0]
        if kind.startswith("datetime64"):
            index = pd.DatetimeIndex(index.view(kind if "[" in kind else "datetime64[ns]"))
            index = index.tz_localize("UTC") if "tz" in about else index
        elif index.dtype.kind == "S":
            index = station_names(index)
        blocks = [
            x.removesuffix("items")
            for x in held
            if re.fullmatch(rf"{re.escape(key)}/block\d+_items", x)
        ]
        tables = [
            pd.DataFrame(
                loaded(held, f"{x}values"), columns=station_names(loaded(held, f"{x}items"))
            )
            for x in blocks
        ]
        return pd.concat(tables, axis=1)[names].set_axis(pd.Index(index, name="time"))


def loaded(held: Variables, name: str) -> Any:
    require_size(8 * math.prod(held[name][0]), 2)
    with foreign("a file of plain arrays"):
        return held[name][1]()


def chosen(names: list[str], tables: list[str], options: Options) -> str:
    if options.variable is not None and options.variable not in names:
        raise NoSuchVariableError(f"variable={options.variable!r}, but it holds {some(names)}")
    if options.variable is None and len(tables) != 1:
        raise ValueError(
            f"it holds {some(tables or names) or 'nothing'}: name the readings with variable="
        )
    return options.variable or tables[0]


def numbers(name: str, values: Any) -> Any:
    if values.dtype.names:
        raise ValueError(
            f"{name} is a struct of {some(values.dtype.names)}: save the readings as a plain array"
        )
    try:
        values = _checks.floats(name, values)
    except TypeError as error:
        raise ValueError(str(error)) from None
    if values.size == 0 or values.ndim == 0:
        raise ValueError(f"{name} has shape {values.shape}, but it must be (time, sensor)")
    return values


def _time_is_last(held: Variables, name: str, options: Options) -> bool:
    """By the lengths of the vectors beside the readings, such as t and x."""
    shape = held[name][0]
    if len(shape) < 2:
        return False
    if shape[0] == shape[-1]:
        if any(_OF_SPACE.fullmatch(plain(key)) for key in held if key not in (name, *COMPANIONS)):
            options.note(f"the rows of {name} are taken as times; if not, give layout='transposed'")
        return False
    votes: dict[str, bool] = {}
    sizes = [key for key in ("nx", "ny", "nz") if key in held and math.prod(held[key][0]) == 1]
    if sizes and len(shape) == 2:  # of a grid that is flattened
        sites = math.prod(loaded(held, key).item() for key in sizes)
        votes |= dict.fromkeys(sizes if sites in shape else (), sites == shape[0])
    for key, (other, _) in held.items():
        per_site = key != name and _OF_SPACE.fullmatch(plain(key)) and len(shape) == 2
        length = other[0] if per_site and other and other[0] > 1 else math.prod(other)
        telling = other != shape if per_site else _OF_TIME.fullmatch(plain(key))
        if telling and length in (shape[0], shape[-1]):
            votes[key] = (length == shape[-1]) != bool(per_site)
    timely = [last for key, last in votes.items() if _OF_TIME.fullmatch(plain(key))]
    if len(found := set(timely or votes.values())) > 1:
        raise ValueError(
            f"by {some(list(votes))}, either axis of {name} could be the time: give layout='wide'"
            " if it is the first, or layout='transposed' if the last"
        )
    if found == {True}:
        options.note(f"the last axis of {name} is the time, by the length of {some(list(votes))}")
    return found == {True}


def read_arrays(path: Path, options: Options) -> Any:
    held = variables(path)
    tables = [name for name, (shape, _) in held.items() if sum(n > 1 for n in shape) > 1]
    tables = ["values"] if "values" in held else [n for n in tables if n not in COMPANIONS]
    name = chosen(list(held), tables or list(held), options)
    options.record(variable=name)
    values = numbers(name, loaded(held, name))
    values = values[:, None] if values.ndim == 1 else values
    if options.layout == "transposed" or (
        options.layout is None and _time_is_last(held, name, options)
    ):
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
            worded = time.dtype.kind == "U"
            time = (_times.parse(pd.Series(time), options) if worded else pd.Index(time)).rename(
                "time"
            )
    names = pd.Index([*map(str, range(flat.shape[1]))] if labels is None else station_names(labels))
    flat = vetted(flat, names, options)
    if values.ndim == 2:
        return pd.DataFrame(flat, time, names, copy=False)
    dims = ["time", *(f"axis{k}" for k in range(1, values.ndim))]
    xr = optional("xarray", "io", "reading a field")
    return xr.DataArray(flat.reshape(values.shape), {} if time is None else {"time": time}, dims)


def station_names(ids: Any) -> list[str]:
    return [clean(x.decode(errors="replace") if isinstance(x, bytes) else str(x)) for x in ids]
