"""The values that models hold, each taken apart into simpler ones and put together again.

`take_apart` gives a type's name and its fields, and `BUILDERS[name](**fields)` the value.
"""

import datetime
import sys
import zoneinfo
from collections.abc import Callable, Mapping
from contextlib import suppress
from decimal import Decimal
from importlib import import_module
from pathlib import Path, PurePath
from typing import Any
from uuid import UUID

import numpy as np
import pandas as pd
import scipy.sparse

from sensorsel._data.frames import is_a, is_foreign
from sensorsel._extras import optional
from sensorsel.graph import Graph, ProductGraph

Parts = tuple[str, dict[str, Any]]
KERNELS = (
    *("ConstantKernel", "DotProduct", "Exponentiation", "ExpSineSquared", "Matern"),
    *("PairwiseKernel", "Product", "RationalQuadratic", "RBF", "Sum", "WhiteKernel"),
)
PLAIN_KINDS = "biufmMSU"  # of the dtypes that are stored as .npy
_GENERATORS = ("MT19937", "PCG64", "PCG64DXSM", "Philox", "SFC64")


def take_apart(value: Any) -> Parts:
    for attempt in (_builtin, _numpy, _time, _index, _labelled, _foreign, _other):
        if (parts := attempt(value)) is not None:
            return parts
    if callable(value):
        raise TypeError(
            f"a stored model holds no code, so it cannot hold {value!r:.80}: give a name or a"
            " matrix in its place"
        )
    raise TypeError(
        f"a stored model cannot hold the {type(value).__name__} {value!r:.80}: give text, numbers"
        " or arrays in its place"
    )


def _builtin(value: Any) -> Parts | None:
    if isinstance(value, Mapping):
        return "dict", {"keys": list(value), "values": list(value.values())}
    for container in (tuple, set, frozenset):
        if isinstance(value, container):
            return container.__name__, {"items": list(value)}
    for name, kind in (("decimal", Decimal), ("uuid", UUID), ("path", PurePath)):
        if isinstance(value, kind):
            return name, {"text": str(value)}
    if isinstance(value, range):
        return "range", {"start": value.start, "stop": value.stop, "step": value.step}
    if isinstance(value, bytes):
        return "bytes", {"digits": value.hex()}
    if isinstance(value, float):
        return "float", {"text": str(float(value))}
    return ("missing", {}) if value is pd.NA or value is pd.NaT else None


def _numpy(value: Any) -> Parts | None:
    if isinstance(value, np.ma.MaskedArray):
        return "masked", {"data": value.data, "mask": np.ma.getmaskarray(value)}
    if isinstance(value, np.ndarray):
        if value.dtype.kind in "OT":
            return "objects", {"shape": list(value.shape), "items": value.ravel().tolist()}
        if value.dtype.kind not in PLAIN_KINDS:
            return None
        return "constant", {"shape": list(value.shape), "value": np.array(value.flat[0])}
    if isinstance(value, np.generic):
        return "scalar", {"value": np.array(value)}
    if isinstance(value, np.dtype):
        return "dtype", {"text": value.str}
    if isinstance(value, np.random.Generator):
        return "generator", {"state": value.bit_generator.state}
    if isinstance(value, np.random.RandomState):
        return "generator", {"state": value._bit_generator.state}
    if scipy.sparse.issparse(value):
        rows = scipy.sparse.csr_array(value)
        arrays = {name: getattr(rows, name) for name in ("data", "indices", "indptr")}
        return "csr", {**arrays, "shape": list(rows.shape)}
    return None


def _time(value: Any) -> Parts | None:
    if isinstance(value, datetime.datetime | datetime.timedelta | pd.Period | pd.Interval):
        return "label", {"index": pd.Index([value])}
    if isinstance(value, datetime.date | datetime.time):
        return "date" if isinstance(value, datetime.date) else "time", {"text": value.isoformat()}
    if isinstance(value, pd.offsets.BaseOffset) and _named(value):
        return "offset", {"text": value.freqstr}
    if isinstance(value, datetime.tzinfo):
        file = str(getattr(value, "_filename", "")).partition("zoneinfo/")[2]  # dateutil's
        if name := getattr(value, "key", None) or getattr(value, "zone", None) or file:
            return "zone", {"name": name} | ({"pytz": True} if hasattr(value, "zone") else {})
        if (offset := value.utcoffset(None)) is not None:
            return "fixed_zone", {"seconds": offset.total_seconds()}
    if is_a(value, "cftime", "datetime"):
        numbers = [*value.timetuple()[:6], value.microsecond]
        return "cftime", {
            "numbers": numbers,
            "calendar": value.calendar,
            "zero": value.has_year_zero,
        }
    return None


def _named(step: Any) -> Any:
    """None for a step that its name does not give back, such as one with holidays of its own."""
    with suppress(ValueError):
        if step is not None and pd.tseries.frequencies.to_offset(step.freqstr) == step:
            return step
    return None


def _index(value: Any) -> Parts | None:
    if not isinstance(value, pd.Index):
        return None
    if isinstance(value, pd.MultiIndex):
        return "multi_index", {"levels": [value.get_level_values(k) for k in range(value.nlevels)]}
    name = {"name": value.name}
    if isinstance(value, pd.RangeIndex):
        return "range_index", {"start": value.start, "stop": value.stop, "step": value.step, **name}
    if isinstance(value, pd.DatetimeIndex):
        stamps = (value if value.tz is None else value.tz_convert(None)).to_numpy()
        return "time_index", {
            "stamps": stamps,
            "zone": value.tz,
            "step": _named(value.freq),
            **name,
        }
    if isinstance(value, pd.TimedeltaIndex):
        return "duration_index", {"lengths": value.to_numpy(), "step": _named(value.freq), **name}
    if isinstance(value, pd.PeriodIndex):
        return "period_index", {"ordinals": value.asi8, "dtype": str(value.dtype), **name}
    if isinstance(value, pd.IntervalIndex):
        ends = {"left": value.left, "right": value.right, "closed": value.closed}
        return "interval_index", ends | name
    if isinstance(value, pd.CategoricalIndex):
        fields = {"codes": value.codes, "categories": value.categories, "ordered": value.ordered}
        return "category_index", fields | name
    if type(value).__name__ == "CFTimeIndex":
        return "cftime_index", {"stamps": list(value), **name}
    values = value.to_numpy() if isinstance(value.dtype, np.dtype) else value.to_numpy(object)
    return "index", {"values": values, "dtype": str(value.dtype), **name}


def _labelled(value: Any) -> Parts | None:
    if isinstance(value, pd.api.extensions.ExtensionArray):
        return "pandas_array", {"values": pd.Index(value)}
    if isinstance(value, pd.Series):
        return "series", {"values": pd.Index(value), "index": value.index, "name": value.name}
    if isinstance(value, pd.DataFrame):
        return "frame", {"values": value.to_numpy(), "index": value.index, "columns": value.columns}
    if is_a(value, "xarray", "DataArray"):
        indexes = {dim: value.indexes[dim] for dim in value.dims if dim in value.indexes}
        coords = {
            k: (c.dims, c.to_numpy()) for k, c in value.coords.items() if k not in value.indexes
        }
        attrs = {None: value.attrs} | {k: c.attrs for k, c in value.coords.items()}
        fields = {"values": value.to_numpy(), "dims": value.dims, "name": value.name}
        return "field", fields | {"indexes": indexes, "coords": coords, "attrs": attrs}
    return None


def _foreign(value: Any) -> Parts | None:
    """polars' and Arrow's frames and columns."""
    if is_a(value, "polars", "Series"):
        zone = getattr(value.dtype, "time_zone", None)
        return "polars_column", {"name": value.name, "values": value.to_numpy(), "zone": zone}
    if is_a(value, "pyarrow", "Array") or is_a(value, "pyarrow", "ChunkedArray"):
        values = value.to_numpy(zero_copy_only=False)
        return "arrow_column", {"values": values, "zone": getattr(value.type, "tz", None)}
    if not is_foreign(value):
        return None
    if not hasattr(value, "column_names"):
        return "polars_frame", {"columns": value.lazy().collect().get_columns()}
    columns = dict(zip(value.column_names, value.columns, strict=True))
    return "arrow_table", {"columns": columns, "metadata": value.schema.metadata}


def _other(value: Any) -> Parts | None:
    if (
        isinstance(value, Graph)
        or is_a(value, "networkx", "Graph")
        or is_a(value, "pygsp.graphs", "Graph")
    ):
        graph = value if isinstance(value, Graph) else Graph(value)
        return "graph", {"adjacency": graph.adjacency, "nodes": graph.nodes}
    if isinstance(value, ProductGraph):
        return "product_graph", {"factors": list(value.factors)}
    kernels, name = sys.modules.get("sklearn.gaussian_process.kernels"), type(value).__name__
    if name in KERNELS and type(value) is getattr(kernels, name, None):
        return "kernel", {"name": name, "parameters": value.get_params(deep=False)}
    if is_a(value, "torch", "device"):
        return "device", {"name": str(value)}
    return None


def _objects(shape: list[int], items: list[Any]) -> Any:
    return np.fromiter(items, object, len(items)).reshape(shape)


def _csr(data: Any, indices: Any, indptr: Any, shape: list[int]) -> Any:
    if (np.diff(indptr) < 0).any():  # SciPy overlooks this when nothing is stored
        raise ValueError("a sparse matrix's rows are out of order")
    matrix = scipy.sparse.csr_array((data, indices, indptr), tuple(shape))
    matrix.check_format(full_check=True)
    return matrix


def _generator(state: dict[str, Any]) -> Any:
    source = getattr(np.random, _GENERATORS[_GENERATORS.index(state["bit_generator"])])()
    if not 0 <= state["state"].get("pos", 0) <= 624 or not 0 <= state.get("buffer_pos", 0) <= 4:
        raise ValueError("a generator's position is out of range")
    source.state = state
    return np.random.Generator(source)


def _kernel(name: str, parameters: dict[str, Any]) -> Any:
    from sklearn.gaussian_process import kernels

    return getattr(kernels, KERNELS[KERNELS.index(name)])(**parameters)


def _zone(name: str, pytz: bool = False) -> Any:
    """pandas 2 gives its zones to pytz, and tells them apart from zoneinfo's."""
    if pytz:
        with suppress(ImportError):
            return import_module("pytz").timezone(name)
    return zoneinfo.ZoneInfo(name)


def _time_index(stamps: Any, zone: Any, step: Any, name: Any) -> Any:
    index = pd.DatetimeIndex(stamps, name=name)
    index = index if zone is None else index.tz_localize("UTC").tz_convert(zone)
    return pd.DatetimeIndex(index, freq=step)


def _field(values: Any, dims: Any, name: Any, indexes: Any, coords: Any, attrs: Any) -> Any:
    xr = optional("xarray", "io", "a model of a DataArray")
    field = xr.DataArray(values, coords, dims, name, attrs.pop(None))
    for dim, index in indexes.items():
        stacked = isinstance(index, pd.MultiIndex)
        labels = xr.Coordinates.from_pandas_multiindex(index, dim) if stacked else {dim: index}
        field = field.assign_coords(labels)
    for key in attrs.keys() & field.coords.keys():
        field.coords[key].attrs.update(attrs[key])
    return field


def _polars_column(name: str, values: Any, zone: str | None) -> Any:
    items = values.tolist() if values.dtype == object else values
    column = import_module("polars").Series(name, items, nan_to_null=True)
    return column if zone is None else column.dt.replace_time_zone("UTC").dt.convert_time_zone(zone)


def _arrow_column(values: Any, zone: str | None) -> Any:
    pa = _arrow()
    column = pa.array(values, from_pandas=True)
    return column if zone is None else column.cast(pa.timestamp(column.type.unit, zone))


def _arrow() -> Any:
    return optional("pyarrow", "io", "a model of an Arrow table")


BUILDERS: dict[str, Callable[..., Any]] = {
    "dict": lambda keys, values: dict(zip(keys, values, strict=True)),
    "tuple": lambda items: tuple(items),
    "set": lambda items: set(items),
    "frozenset": lambda items: frozenset(items),
    "decimal": lambda text: Decimal(text),
    "uuid": lambda text: UUID(text),
    "path": lambda text: Path(text),
    "range": lambda start, stop, step: range(start, stop, step),
    "bytes": lambda digits: bytes.fromhex(digits),
    "float": lambda text: float(text),
    "missing": lambda: pd.NA,
    "masked": lambda data, mask: np.ma.masked_array(data, mask),
    "objects": _objects,
    "constant": lambda shape, value: np.broadcast_to(value, shape),
    "scalar": lambda value: value[()],
    "dtype": lambda text: np.dtype(str(text)),
    "generator": _generator,
    "csr": _csr,
    "label": lambda index: index[0],
    "date": lambda text: datetime.date.fromisoformat(text),
    "time": lambda text: datetime.time.fromisoformat(text),
    "offset": lambda text: pd.tseries.frequencies.to_offset(text),
    "zone": _zone,
    "fixed_zone": lambda seconds: datetime.timezone(datetime.timedelta(seconds=seconds)),
    "cftime": lambda numbers, calendar, zero: type(
        optional("cftime", "io", "a model with that calendar").num2date(
            0, "days since 2000-1-1", calendar
        )
    )(*numbers, has_year_zero=zero),
    "index": lambda values, dtype, name: pd.Index(values, dtype, name=name, tupleize_cols=False),
    "multi_index": lambda levels: pd.MultiIndex.from_arrays(levels),
    "range_index": lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    "time_index": _time_index,
    "duration_index": lambda lengths, step, name: pd.TimedeltaIndex(lengths, freq=step, name=name),
    "period_index": lambda ordinals, dtype, name: pd.Index(
        pd.arrays.PeriodArray(ordinals, dtype), name=name
    ),
    "interval_index": lambda left, right, closed, name: pd.IntervalIndex.from_arrays(
        left, right, closed, name
    ),
    "category_index": lambda codes, categories, ordered, name: pd.Index(
        pd.Categorical.from_codes(codes, categories, ordered), name=name
    ),
    "cftime_index": lambda stamps, name: optional(
        "xarray", "io", "a model with that calendar"
    ).CFTimeIndex(stamps, name),
    "pandas_array": lambda values: values.array,
    "series": lambda values, index, name: pd.Series(values.array, index, name=name),
    "frame": lambda values, index, columns: pd.DataFrame(
        values, index, columns, copy=False
    ).infer_objects(),
    "field": _field,
    "polars_column": _polars_column,
    "polars_frame": lambda columns: import_module("polars").DataFrame(columns),
    "arrow_column": _arrow_column,
    "arrow_table": lambda columns, metadata: _arrow().table(columns, metadata=metadata),
    "graph": lambda adjacency, nodes: Graph(adjacency, nodes=nodes),
    "product_graph": lambda factors: ProductGraph(factors),
    "kernel": _kernel,
    "device": lambda name: name,
}
