"""NetCDF, by the CF conventions: fields, and the four layouts of time series at stations."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sensorsel._extras import optional
from sensorsel.io._files import foreign, require_size
from sensorsel.io._names import plain, some
from sensorsel.io._read import _grid
from sensorsel.io._read._arrays import chosen, numbers, station_names
from sensorsel.io._read._groups import label
from sensorsel.io._read._marks import numbers_among, vetted
from sensorsel.io._read._options import Options
from sensorsel.io._read._vocabulary import IDS, PLACES, Hint, hint

_DEGREES = {"lat": r"degrees?_?n(orth)?", "lon": r"degrees?_?e(ast)?"}
_TIME = re.compile(r"t|(valid|x|ocean)?(time|date)(s|stamp|counter|step)?|datetime|n?(time|t)")
_FLAGS = ("_qc", "_flag", "_flags")
_CODING = {"_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned", "dtype"}
_BY_MONTHS = re.compile(r"(?i)\s*(month|year)s? since (\d{1,4})(?:-(\d\d?))?(?:-(\d\d?))?.*")


def open_netcdf(path: Path) -> Any:
    """As it is stored, but for text."""
    xr = optional("xarray", "io", "reading NetCDF")
    netcdf = optional("netCDF4", "io", "reading NetCDF")
    path.stat()
    with foreign("a NetCDF file"):
        with netcdf.Dataset(path.resolve()) as file:
            groups = [] if file.variables else list(file.groups)
        return xr.open_dataset(
            path.resolve(),
            group=groups[0] if len(groups) == 1 else None,
            engine="netcdf4",
            mask_and_scale=False,
            decode_times=False,
            decode_timedelta=False,
        )


def axis_of(variable: Any) -> str | None:
    """'lat' or 'lon', by its units or its standard name."""
    units, standard = (str(variable.attrs.get(key, "")) for key in ("units", "standard_name"))
    for (axis, pattern), name in zip(_DEGREES.items(), ("latitude", "longitude"), strict=True):
        if re.fullmatch(pattern, units, re.I) or standard == name:
            return axis
    return None


def decoded(variable: Any) -> Any:
    """A Variable, unpacked and with NaN for its declared marks."""
    if not _CODING & variable.attrs.keys():
        return variable.to_base_variable().load()
    xr = optional("xarray", "io", "reading NetCDF")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of several marks, or of attributes that do not apply
        dataset = xr.Dataset({"": variable.to_base_variable()})
        return xr.decode_cf(dataset, decode_times=False, decode_timedelta=False)[""].variable.load()


def _masked(stored: Any, options: Options) -> Any:
    """The same, and with NaN where nothing was written or a value is outside the valid range."""
    raw, variable = stored.load().to_numpy(), decoded(stored)
    if raw.dtype.kind not in "iuf":
        return variable
    attrs, fills = stored.attrs, optional("netCDF4", "io", "reading NetCDF").default_fillvals
    unsigned = raw.dtype.kind == "i" and str(attrs.get("_Unsigned")).lower() == "true"
    causes = {"outside the declared valid range": _outside(raw, variable, attrs, unsigned)}
    if "_FillValue" not in attrs and not unsigned and raw.itemsize > 1:  # bytes have no default
        fill = raw.dtype.type(fills[raw.dtype.str[1:]])
        if fill not in numbers_among(options.not_missing):
            causes["that were never written"] = raw == fill
    declared = np.ravel(attrs.get("missing_value", ()))
    if raw.dtype.kind == "f" and len(declared) and declared.dtype != raw.dtype:  # even as text
        marks = numbers_among([str(x).rstrip("fF") for x in declared])
        causes["that are declared so"] = np.isin(raw, np.array(marks, raw.dtype))
    for cause, invalid in causes.items():
        if np.any(invalid) and (count := np.count_nonzero(invalid & variable.notnull().to_numpy())):
            options.note(f"{count:,} values {cause} are missing")
            variable = variable.copy(data=np.where(invalid, np.nan, variable.to_numpy()))
    return variable


def _outside(raw: Any, variable: Any, attrs: Any, unsigned: bool) -> Any:
    """CF gives the range in stored units. Some archives give it unpacked, as real numbers."""
    ends = np.ravel(attrs.get("valid_range", ()))
    given = list(ends) if len(ends) == 2 else [attrs.get(f"valid_{x}") for x in ("min", "max")]
    limits = [np.ravel(x)[0] if np.ravel(x).dtype.kind in "iuf" else None for x in given]
    if limits == [None, None]:
        return False
    if unsigned:
        raw = raw.view(raw.dtype.str.replace("i", "u"))
        limits = [x if x is None or x >= 0 else int(x) + 256**raw.itemsize for x in limits]
    low, high = (
        end if x is None else float(x) for x, end in zip(limits, (-np.inf, np.inf), strict=True)
    )

    def beyond(values: Any) -> Any:
        slack = 1e-6 * (values.dtype.kind == "f")
        return (
            (values < low - slack * abs(low)) | (values > high + slack * abs(high))
            if slack
            else (values < low) | (values > high)
        )

    packed = {"scale_factor", "add_offset"} & attrs.keys()
    integers = all(x is None or isinstance(x, int | np.integer) for x in limits)
    if not packed or integers or raw.dtype.kind == "f":
        return beyond(raw)
    values = variable.to_numpy()
    whole = all(x is None or (float(x).is_integer() and abs(x) < 256**raw.itemsize) for x in limits)
    if whole and 2 * np.sum(beyond(raw) & ~np.isnan(values)) <= np.sum(~np.isnan(values)):
        return beyond(raw)
    return beyond(values)


def _time_units(variable: Any) -> str:
    """With UDUNITS' other words for 'since' respelt."""
    units = str(variable.attrs.get("units", ""))
    return re.sub(r"(?i) (since|after|from) (?=\d)", " since ", units)


def _timeliness(name: str, variable: Any) -> int:
    attrs = variable.attrs
    declared = attrs.get("axis") == "T" or attrs.get("standard_name") == "time"
    dated = " since " in _time_units(variable)
    return 2 * declared + 2 * dated + 2 * (name == "time") + bool(_TIME.fullmatch(plain(name)))


def _as_times(name: str, stored: Any, options: Options) -> Any:
    """A time variable's values, flat, as an index; and which of them are not missing."""
    variable = _masked(stored, options)
    values, units = variable.to_numpy().ravel(), _time_units(variable)
    if values.dtype.kind in "OSU":
        text = [name.replace("_", " ") for name in station_names(values)]
        stamps = pd.to_datetime(text, format="ISO8601", errors="coerce")
        return (pd.Index(text) if stamps.hasnans else stamps).rename(name), np.ones(len(text), bool)
    if stored.dtype.kind in "iu" and not {"scale_factor", "add_offset"} & stored.attrs.keys():
        present, values = ~np.isnan(values), stored.to_numpy().ravel()  # floats lose nanoseconds
    else:
        present = np.isfinite(values)
    values, calendar = values[present], str(variable.attrs.get("calendar", "standard"))
    if units == "day as %Y%m%d.%f":
        days = pd.to_datetime(values.astype(np.int64).astype(str), format="%Y%m%d", errors="coerce")
        return (days + pd.to_timedelta(values % 1, unit="D")).round("s").rename(name), present
    if " since " not in units:
        return pd.Index(values, name=name), present
    try:
        if weeks := re.match(r"(?i)weeks?( since .*)", units):
            return _as_dates(name, 7.0 * values, f"days{weeks[1]}", calendar), present
        if (months := _BY_MONTHS.fullmatch(units)) and (
            calendar != "360_day" or months[1] == "year"
        ):
            return _by_months(values, months).rename(name), present
        return _as_dates(name, values, units, calendar), present
    except (ValueError, OverflowError, TypeError):
        options.note(f"the times stay numbers: {units!r} in the {calendar} calendar is not known")
        return pd.Index(values, name=name), present


def _as_dates(name: str, values: Any, units: str, calendar: str) -> Any:
    xr = optional("xarray", "io", "reading NetCDF")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of dates that need cftime
        times = xr.Variable(name, values, {"units": units, "calendar": calendar})
        return xr.decode_cf(xr.Dataset({name: times})).indexes[name]


def _by_months(values: Any, since: re.Match[str]) -> Any:
    """Whole months by the calendar, and a fraction as that share of its month."""
    months = values * (12.0 if since[1].lower() == "year" else 1.0)
    whole = np.floor(months + 1e-3)
    first = np.datetime64(f"{since[2]:0>4}-{since[3] or 1:0>2}") + whole.astype("timedelta64[M]")
    start, end = first.astype("datetime64[s]"), (first + 1).astype("datetime64[s]")
    days = np.minimum(int(since[4] or 1), (end - start) // np.timedelta64(1, "D")) - 1
    share = np.maximum(0, np.round(months - whole, 3))
    return pd.DatetimeIndex(start + days.astype("timedelta64[D]") + (end - start) * share)


def _tables(dataset: Any) -> list[str]:
    """The variables that may be the readings: the likeliest kind of which there are any."""
    variables = dataset.variables
    about = ("bounds", "climatology", "ancillary_variables")
    aside = {x for v in variables.values() for a in about for x in str(v.attrs.get(a, "")).split()}
    times = {str(name): v for name, v in variables.items() if _timeliness(str(name), v) > 1}
    numeric = {
        name: v
        for name, v in dataset.data_vars.items()
        if v.dtype.kind in "biuf"
        and name not in aside | times.keys()
        and not name.endswith(("_bnds", "_bounds"))
        and not {"sample_dimension", "instance_dimension", "cf_role"} & v.attrs.keys()
        and not axis_of(v)
    }
    numeric = {x: v for x, v in numeric.items() if not x.lower().endswith(_FLAGS)} or numeric
    spans = [set(time.dims) for time in times.values() if time.ndim] + [{"time"}]
    timed = [name for name, v in numeric.items() if any(span <= set(v.dims) for span in spans)]
    tables = [name for name, v in numeric.items() if v.ndim > 1]
    return [name for name in timed if name in tables] or timed or tables


def _time_of(dataset: Any, field: Any, options: Options) -> tuple[str | None, Any]:
    """The time's variable, if it has one, and its dimension."""
    given, dims = options.time_column, field.dims
    if given not in (None, "none") and given not in dims and given not in dataset.variables:
        raise ValueError(f"time_column={given!r}, but the dimensions are {', '.join(dims)}")
    weights = {
        str(name): (_timeliness(str(name), v) + 9 * (name == given), v.ndim == 1, name in dims)
        for name, v in dataset.variables.items()
        if 0 < v.ndim < 3 and set(v.dims) <= set(dims) and (given not in dims or given in v.dims)
    }
    stations = _station_dims(dataset)
    weights = {x: w for x, w in weights.items() if x == given or set(dataset[x].dims) - stations}
    best = max(weights, key=weights.__getitem__, default=None)
    if best is not None and weights[best][0] and (field.ndim < 3 or dataset[best].ndim == 1):
        own = dataset[best].dims
        return best, next((dim for dim in own[::-1] if dim not in stations), own[-1])
    named = [dim for dim in dims if dim == given] + [d for d in dims if _TIME.fullmatch(plain(d))]
    if named or options.layout == "transposed":
        dim = [*named, dims[-1]][0]
    else:
        stations |= {dim for dim in dims if _positions(dataset, dim)}
        dim = next((dim for dim in dims if field.ndim > 2 or dim not in stations), dims[0])
        options.note(f"no variable gives the times, so {dim!r} is taken as the time")
    return (dim if dim in dataset.variables else None), dim


def _station_dims(dataset: Any) -> set[str]:
    """Those that are named so, or along which the stations' ids lie."""
    ids = (v for v in dataset.variables.values() if v.attrs.get("cf_role") == "timeseries_id")
    named = (
        dim for dim in dataset.dims if hint(str(dim).lstrip("n")) in IDS or hint(str(dim)) in IDS
    )
    return {*(dim for v in ids for dim in v.dims), *named}


def _positions(dataset: Any, dim: str) -> list[Any]:
    """The latitudes and the longitudes, if both lie along that dimension."""
    found = {axis_of(v): v for v in dataset.variables.values() if v.dims == (dim,)}
    return [found["lat"], found["lon"]] if {"lat", "lon"} <= found.keys() else []


def _names(dataset: Any, dim: str | None) -> list[str] | None:
    """The stations along a dimension, or with None the file's one station."""
    dims = () if dim is None else (dim,)
    ranks = {}
    for name, v in dataset.variables.items():
        if v.dims != dims or "sample_dimension" in v.attrs:
            continue
        role, text = hint(str(name)), v.dtype.kind in "OSU"
        if v.attrs.get("cf_role") == "timeseries_id":
            ranks[name] = 0
        elif name == dim:
            ranks[name] = 1 if text or not np.array_equal(v, np.arange(len(v))) else 4
        elif role in IDS or v.attrs.get("standard_name") in ("platform_name", "platform_id"):
            ranks[name] = 2 if text else 3
        elif text and role not in (*PLACES, Hint.FLAG) and dim is not None:
            ranks[name] = 5
    for name in sorted(ranks, key=ranks.__getitem__):
        values = np.atleast_1d(dataset[name].to_numpy())
        names = station_names(
            values if ranks[name] < 2 or values.dtype.kind != "f" else map(label, values.tolist())
        )
        if ranks[name] < 2 or (all(names) and len(set(names)) == len(names)):
            return names
    return None if dim is None else list(map(str, range(dataset.sizes[dim])))


def _ragged(dataset: Any, dim: str) -> tuple[Any, str] | None:
    """Each observation's station, and the stations' dimension, if they share one list."""
    for v in dataset.variables.values():
        if v.attrs.get("sample_dimension") == dim and v.ndim == 1:
            counts = np.nan_to_num(decoded(v).to_numpy()).astype(np.intp).clip(0)
            if counts.sum() > dataset.sizes[dim]:
                raise ValueError("its stations' counts add up to more than its observations")
            spare = np.full(dataset.sizes[dim] - counts.sum(), -1)
            return np.r_[np.repeat(np.arange(len(counts)), counts), spare], v.dims[0]
        if v.dims == (dim,) and (stations := v.attrs.get("instance_dimension")) in dataset.sizes:
            index = np.nan_to_num(decoded(v).to_numpy(), nan=-1).astype(np.intp)
            return np.where(index < dataset.sizes[stations], index, -1), stations
    return None


def _listed(dataset: Any, dim: str, index: Any, options: Options) -> tuple[Any, Any] | None:
    """Each observation's station, and their names, if it is a long table along one dimension."""
    given = options.sensor_column
    for name, v in dataset.variables.items():
        declared = v.attrs.get("cf_role") == "timeseries_id"
        named = name == given if given else declared or hint(str(name)) in IDS
        if named and v.dims == (dim,) and name != dim:
            codes, ids = pd.factorize(v.to_numpy())
            if given or declared or 2 * len(ids) <= len(codes):
                options.note(f"a long table, whose sensors are named by {name!r}")
                return codes, pd.Index(
                    station_names(map(label, ids) if ids.dtype.kind == "f" else ids)
                )
    if given:
        raise ValueError(f"sensor_column={given!r}, but it has no such variable along {dim!r}")
    return _by_position(dataset, dim, index, options)


def _by_position(dataset: Any, dim: str, index: Any, options: Options) -> tuple[Any, Any] | None:
    """The same for points with no names. A platform that moves or drifts is one series."""
    if not (positions := _positions(dataset, dim)):
        return None
    codes, places = pd.MultiIndex.from_arrays([decoded(v).values for v in positions]).factorize()
    if len(index) != len(codes) or not 1 < len(places) <= len(codes) / 2:
        return None
    take_turns = np.mean(np.diff(codes[index.argsort(kind="stable")]) != 0) > 0.95
    if not (take_turns or 1.2 * index.nunique() < len(index)):
        return None
    options.note("a long table, whose sensors are named by their positions")
    return codes, pd.Index([f"{lat:.7g} {lon:.7g}" for lat, lon in places])


def _readings(dataset: Any, options: Options) -> tuple[str, Any]:
    """The variable's name, and a dataset in which its time, if any, is a dimension."""
    if not dataset.variables:
        raise ValueError("it has no variables, or only in several groups: save one group as a file")
    tables = _tables(dataset)
    shapes = {dataset[name].dims for name in tables}
    if options.variable is None and len(tables) > 1 and [*map(len, shapes)] == [1]:
        if options.layout != "wide":
            raise ValueError(
                f"it holds {some(tables, 30)}: choose one, as with variable={tables[0]!r}, or give"
                " layout='wide' if each is a sensor"
            )
        require_size(8 * len(tables) * dataset[tables[0]].size, 3)
        values = np.column_stack([_masked(dataset[x].variable, options) for x in tables])
        table = dataset.drop_dims("sensor", errors="ignore").assign_coords(sensor=tables)
        return "values", table.assign(values=((*shapes.pop(), "sensor"), values))
    name = chosen(list(map(str, dataset.data_vars)), tables, options)
    times = {x: v.ndim for x, v in dataset.variables.items() if _timeliness(str(x), v)}
    timed = any(times.values()) or any(_TIME.fullmatch(plain(d)) for d in dataset[name].dims)
    moment = max(times, key=lambda x: _timeliness(x, dataset[x]), default=None)
    if not timed and moment and _TIME.fullmatch(plain(moment)):  # it is one snapshot
        dataset = dataset.set_coords(moment)
        snapshot = dataset[name].expand_dims(moment)
        dataset = dataset.drop_vars([name, moment]).assign({name: snapshot})
    return name, dataset


def read_netcdf(path: Path, options: Options) -> Any:
    """A field as a DataArray, and stations as a DataFrame."""
    with open_netcdf(path) as file:
        name, dataset = _readings(file, options)
        stored = dataset[name]
        if not stored.ndim:
            raise ValueError(f"{name} is one value, but it needs a dimension of time")
        require_size(8 * stored.size, 2)
        time, dim = _time_of(dataset, stored, options)
        options.record(variable=name, time_column=time or dim)
        with foreign("a NetCDF file"):
            variable = _masked(stored.variable, options).transpose(dim, ...)
            coords = {key: x.variable.load() for key, x in stored.coords.items()}
        thin = [other for other in variable.dims[1:] if variable.sizes[other] == 1]
        stations = _station_dims(dataset)
        thin = sorted(thin, key=stations.__contains__)[: max(0, variable.ndim - 2)]
        variable = variable.squeeze(thin)
        values = numbers(name, variable.to_numpy())
        index, present = None, np.ones(len(values), bool)
        if time is not None:
            times = dataset[time].variable.transpose(dim, ...)
            index, present = _as_times(time, times, options)
        if values.ndim > 2:
            return _field(
                dataset, name, variable.copy(data=values), coords, index, present, options
            )
        ragged = _ragged(dataset, dim) if values.ndim == 1 else None
        along = ragged[1] if ragged else next(iter(variable.dims[1:]), None)
        names = pd.Index(_names(dataset, along) or [name])
        if (
            along is None
            and index is not None
            and (listed := _listed(dataset, dim, index, options))
        ):
            ragged, names = (listed[0], dim), listed[1]
    if not present.any():
        raise ValueError(f"{time} has no times")
    if ragged or len(present) > len(values):  # each station has its own times
        if index is None:
            raise ValueError("its stations share one list of observations, but it has no times")
        sensor = (ragged[0] if ragged else np.arange(values.size) % len(names))[present]
        kept = sensor >= 0
        frame = _grid.pivoted(
            index[kept], sensor[kept], names, values.ravel()[present][kept], options
        )
        values, index = frame.to_numpy(), frame.index
    elif not present.all():
        options.note(f"left out {np.sum(~present):,} rows that have no time")
        values = values[present]
    values = vetted(values.reshape(len(values), -1), names, options)
    return pd.DataFrame(values, index, names, copy=False)


def _field(
    dataset: Any, name: str, variable: Any, stored: Any, index: Any, present: Any, options: Options
) -> Any:
    """With its coordinates, and the variable that describes its map projection."""
    xr, dim = optional("xarray", "io", "reading NetCDF"), variable.dims[0]
    placed = {key: v for key, v in dataset.variables.items() if axis_of(v) and v.ndim}
    mapping = str(variable.attrs.get("grid_mapping", ""))
    stored = placed | stored | ({mapping: dataset.variables[mapping]} if mapping in dataset else {})
    coords = {
        key: decoded(v)
        for key, v in stored.items()
        if set(v.dims) <= set(variable.dims) and key != getattr(index, "name", None)
    }
    flat = variable.to_numpy().reshape(len(variable), -1)
    values = vetted(flat, range(flat.shape[1]), options).reshape(variable.shape)
    field = xr.DataArray(variable.copy(data=values), coords, name=name, attrs=variable.attrs)
    if index is None:
        return field
    field = field if present.all() else field.isel({dim: present})
    return field.assign_coords({dim: index.rename(dim)})
