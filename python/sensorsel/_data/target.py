"""Target: the classes or numbers that sensors are to predict, one entry per row of a table."""

import sys
import warnings
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from sensorsel import _checks
from sensorsel._data.frames import Origin, is_a, is_foreign
from sensorsel._data.labels import Axis, along_axes, implied_places, node_names
from sensorsel._data.table import Table
from sensorsel._typing import Floats, Ints

MOST_CLASSES = 100  # for whole numbers to be taken as classes
LEAST_PER_CLASS = 3  # rows, on average, likewise


@dataclass(frozen=True)
class Target:
    rows: Ints  # of the table, that have a target
    values: Any  # each one's place in `classes`; or numbers, as (row,) or (row, output)
    classes: Any = None

    def at(self, places: Ints | slice) -> Self:
        return replace(self, rows=self.rows[places], values=self.values[places])

    @property
    def columns(self) -> Floats:
        """(row, output): the numbers, or each class's indicator."""
        if self.classes is None:
            return self.values.reshape(len(self.rows), -1)
        return (self.values[:, None] == np.arange(len(self.classes))).astype(np.float64)

    @property
    def whitening(self) -> tuple[Floats, Floats]:
        """Offsets and factors that give each output, or contrast of classes, variance 1."""
        columns = self.columns
        mean = columns.mean(axis=0)
        varies = np.ptp(columns, axis=0) > 0
        spread = columns.std(axis=0) if self.classes is None else np.sqrt(mean)
        return mean, np.divide(1, spread, np.zeros(len(mean)), where=varies)


def by_row(name: str, y: Any, table: Table) -> Any:
    """`y` in the order of the table's rows, if both have labels. It keeps its columns' names."""
    if is_a(y, "xarray", "DataArray") and y.ndim in (1, 2):
        time = table.source.dims[0] if table.kind == "field" else "time"
        y = y.transpose(time, ...) if time in y.dims else y
        y = y.to_pandas() if y.indexes else y.to_numpy()
    elif is_foreign(y):
        y, origin = Origin.read(y)
        if origin.label is None and y.shape[1] == 2 and y.dtypes.iloc[0].kind == "M":
            y = y.set_index(y.columns[0])  # times beside classes that are text
        y = y.iloc[:, 0] if y.shape[1] == 1 and _has_labels(y.index) else y
    index = table.index
    own: Any = getattr(y, "index", None)
    if not _has_labels(own) or index is None or own.equals(index):
        return y
    if _has_labels(index):
        places = sys.modules["pandas"].Series(np.arange(len(y)), own)
        return y.iloc[along_axes(name, places, [Axis(None, len(index), index)])]
    implied_places(name, own, len(index))  # warns of row numbers in another order
    return y


def output_names(y: Any) -> Any:
    """The names of a target's several columns, or None."""
    names: Any = getattr(y, "columns", None)
    return names if _has_labels(names) and len(names) > 1 and names.is_unique else None


def _row_values(y: Any, table: Table) -> Any:
    """`y` as an array with an entry per row."""
    if y is None:
        raise ValueError("this requires y to be passed, but the target y is None")
    if hasattr(y, "toarray"):
        raise TypeError("y is sparse, but dense data is required: use y.toarray()")
    try:
        if isinstance(y, list | tuple) and any(map(np.ma.isMaskedArray, y)):
            y = np.ma.stack(y)
        values = np.asarray(y)
    except ValueError as error:
        raise ValueError(f"y is not a rectangular array: {error}") from None
    if np.ma.isMaskedArray(y) and y.mask.any():
        values = np.where(y.mask, np.nan, values.astype(object))
    if values.ndim not in (1, 2) or len(values) != len(table.values) or not values.size:
        raise ValueError(
            f"y has shape {values.shape}, but it needs an entry for each of the"
            f" {len(table.values)} rows of X"
        )
    return values


def known_rows(y: Any, table: Table) -> tuple[Ints, Any]:
    """The rows whose target is not NaN or None, and their targets."""
    values = _row_values(y, table)
    rows = np.flatnonzero(~_missing(values).reshape(len(values), -1).any(axis=1))
    if not len(rows):
        raise ValueError("y has NaN in every row, but it needs some targets")
    values = values[rows]
    if values.dtype.kind in "mM":
        raise ValueError(f"y is {values.dtype}, but it must hold labels or numbers: convert it")
    if values.dtype == object and not any(isinstance(x, str) for x in values.flat):
        values = np.array(values.tolist()).reshape(values.shape)
    if values.dtype.kind in "fc" and not np.isfinite(values := _checks.floats("y", values)).all():
        raise ValueError("y has infinity: use NaN for a row with no target")
    return rows, values


def read_target(y: Any, table: Table, task: str) -> Target:
    rows, values = known_rows(y, table)
    categorical = getattr(getattr(y, "dtype", None), "name", None) == "category"
    if task == "auto":
        task = "classification" if categorical or _looks_like_classes(values) else "regression"
    if task == "regression":
        numbers = _checks.floats("y", values).astype(np.float64)
        if (largest := np.abs(numbers).max()) and not 1e-100 < largest < 1e100:
            raise ValueError(f"y reaches {largest:g}, outside 1e-100 to 1e100: rescale it")
        return Target(rows, numbers)
    return Target(rows, *_classes(values, categorical))


def _has_labels(index: Any) -> bool:
    """Row numbers 0, 1, ... are what is left once labels are dropped."""
    return is_a(index, "pandas", "Index") and not index.equals(node_names(range(len(index))))


def _missing(values: Any) -> Any:
    if values.dtype != object:
        return values != values
    import pandas as pd

    return pd.isna(values)


def _looks_like_classes(values: Any) -> bool:
    if values.dtype.kind not in "biuf":
        return True
    if values.size > len(values) or (values.dtype.kind == "f" and (values % 1).any()):
        return False
    return len(np.unique(values)) <= max(2, min(MOST_CLASSES, len(values) // LEAST_PER_CLASS))


def _classes(values: Any, categorical: bool) -> tuple[Ints, Any]:
    if values.size > len(values):
        raise ValueError(
            f"y has {values.shape[1]} columns, but classes come as one label per row: combine them"
        )
    if values.ndim == 2:
        from sklearn.exceptions import DataConversionWarning

        message = "A column-vector y was passed when a 1d array was expected: use y.ravel()"
        warnings.warn(message, DataConversionWarning, stacklevel=4)
    if values.dtype.kind == "f" and not categorical and (values % 1).any():
        raise ValueError(
            "Unknown label type: y is continuous, but task='classification' needs labels. Use"
            " task='regression', or give the labels as text"
        )
    try:
        classes, places = np.unique(values.ravel(), return_inverse=True)
    except TypeError:
        raise ValueError("y mixes text and numbers: give all its labels as text") from None
    if len(classes) < 2:
        raise ValueError(
            f"y has only one class, {classes.tolist()[0]!r}, but it needs at least two"
        )
    return places, classes
