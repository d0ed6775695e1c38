"""polars and Arrow frames: read as pandas ones, and given back in their own kind."""

import sys
from typing import Any, NamedTuple, Self

import numpy as np

from sensorsel._typing import Floats


def is_a(value: Any, module: str, name: str) -> bool:
    """isinstance, without importing a library that the user has not."""
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], name))


def is_foreign(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return False
    kinds = {"polars": ("DataFrame", "LazyFrame"), "pyarrow": ("Table", "RecordBatch")}
    return any(is_a(value, module, name) for module, names in kinds.items() for name in names)


def as_pandas(value: Any) -> Any:
    """A polars or Arrow frame, or a labelled 2-D DataArray, as a DataFrame; others as they are."""
    if is_a(value, "xarray", "DataArray") and value.ndim == 2 and value.indexes:
        return value.to_pandas()
    return Origin.read(value)[0] if is_foreign(value) else value


class Origin(NamedTuple):
    """A foreign frame's library, and the column of row labels that it has for an index."""

    module: str
    label: str | None
    column: Any

    @classmethod
    def read(cls, foreign: Any) -> tuple[Any, Self]:
        """Its one column of times or of names becomes the index."""
        foreign = foreign.collect() if is_a(foreign, "polars", "LazyFrame") else foreign
        polars = is_a(foreign, "polars", "DataFrame")
        frame = _from_polars(foreign) if polars else foreign.to_pandas(date_as_object=False)
        others = [name for name, column in frame.items() if not _holds_numbers(column)]
        if len(others) == 1 and frame.shape[1] > 1:
            frame = frame.set_index(others[0])
        elif not polars:  # it may hold the index of the DataFrame that it was made from
            stored = (foreign.schema.pandas_metadata or {}).get("index_columns", [])
            others = [name for name in stored if name in foreign.column_names]
        label = others[0] if len(others) == 1 else None
        column = None if label is None else foreign[label]
        return frame, cls("polars" if polars else "pyarrow", label, column)

    def like(self, values: Floats, names: Any, index: Any) -> Any:
        """A frame of this kind with those rows. NaN becomes null."""
        library = sys.modules[self.module]
        names = [str(name) for name in (range(values.shape[1]) if names is None else names)]
        labels: dict[str, Any] = {}
        if self.label is not None and self.column is not None:
            labels[self.label] = self.column
        elif self.label is not None and index is not None:
            labels[self.label] = index.to_numpy()
        columns = zip(names, np.ascontiguousarray(values.T), strict=True)
        if self.module == "polars":
            return library.DataFrame(labels | dict(columns), nan_to_null=True)
        return library.table(labels | {k: library.array(v, from_pandas=True) for k, v in columns})

    def stack(self, frames: list[Any]) -> Any:
        """One below the other, numbered in a first column, "sample"."""
        library = sys.modules[self.module]
        numbers = np.repeat(np.arange(len(frames)), len(frames[0]))
        if self.module == "polars":
            return library.concat(frames).insert_column(0, library.Series("sample", numbers))
        return library.concat_tables(frames).add_column(0, "sample", library.array(numbers))


def _from_polars(foreign: Any) -> Any:
    """Column by column: `to_pandas` would need pyarrow."""
    import pandas as pd

    def converted(column: Any) -> Any:
        values, zone = column.to_numpy(), getattr(column.dtype, "time_zone", None)
        return values if zone is None else pd.DatetimeIndex(values, tz="UTC").tz_convert(zone)

    return pd.DataFrame({column.name: converted(column) for column in foreign})


def _holds_numbers(column: Any) -> bool:
    if column.dtype.kind in "biufcmM":
        return column.dtype.kind not in "mM"
    try:
        column.to_numpy(np.float64, na_value=np.nan)
    except (TypeError, ValueError):
        return False
    return True
