"""Tables and fields out."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sensorsel._data.frames import is_a
from sensorsel._data.table import read_table
from sensorsel._data.variables import is_dataset, read_dataset
from sensorsel._extras import optional
from sensorsel.io._files import PathLike, replacing
from sensorsel.io._names import escaped
from sensorsel.io._read._join import is_untimed
from sensorsel.io._write._netcdf import write_netcdf

TEXT = {".csv": ",", ".txt": ",", ".tsv": "\t"}
FORMATS = (*TEXT, ".xlsx", ".parquet", ".nc", ".npy", ".npz")


def checked_format(path: PathLike) -> str:
    if (suffix := Path(path).suffix.lower()) not in FORMATS:
        raise ValueError(
            f"cannot write {Path(path).name}: end its name in one of {', '.join(FORMATS)}"
        )
    needed = {".xlsx": "openpyxl", ".parquet": "pyarrow", ".nc": "netCDF4"}
    if suffix in needed:
        optional(needed[suffix], "io", f"writing {suffix}")
    return suffix


def write_data(data: Any, path: PathLike, *, std: bool = False) -> None:
    """Write a table or a field, atomically, in the format of the path's ending.

    That is one of .csv, .txt, .tsv, .xlsx, .parquet, .nc, .npy and .npz. No name starts a formula
    in a spreadsheet, and `read_data` gives the names back. In a table, a field's sites are numbered
    in C order, and a Dataset has a row for each time and site. With `std`, a NetCDF file marks
    the values as standard errors.
    """
    suffix = checked_format(path)
    if is_dataset(data):
        if suffix == ".nc":
            with replacing(path) as temporary:
                return write_netcdf(data, temporary, std=std)
        if suffix in (".npy", ".npz"):
            raise ValueError(f"cannot write several variables as {suffix}: use .nc or a table")
        data = _long_table(data)
    field = data if is_a(data, "xarray", "DataArray") else None
    if not isinstance(data, pd.DataFrame):
        table = read_table("data", data)
        data, field = pd.DataFrame(table.values, table.index, table.names), table.source
    frame = data.set_axis([str(name) for name in data.columns], axis=1)
    with replacing(path) as temporary:
        if suffix in TEXT:
            with temporary.open("w", encoding=_encoding(frame), newline="") as file:
                file.write(as_text(frame, TEXT[suffix]))
        elif suffix == ".xlsx":
            _write_excel(frame, temporary)
        elif suffix == ".parquet":
            _write_parquet(frame, temporary)
        elif suffix == ".nc":
            write_netcdf(_as_array(frame) if field is None else field, temporary, std=std)
        else:
            _write_arrays(frame, field, temporary, suffix)


def _long_table(dataset: Any) -> Any:
    """A row for each time and site, and a column for each variable."""
    table = read_dataset("data", dataset).loaded("data")
    (names, _, sites), n_times = table.layout.variables, len(table.values)
    times = pd.RangeIndex(n_times) if table.index is None else table.index
    labels = np.arange(sites.n) if sites.names is None else sites.names.to_numpy()
    values = (part.ravel() for part in np.hsplit(table.values, len(names)))
    frame = pd.DataFrame(
        dict(zip(names, values, strict=True)), times.repeat(sites.n).rename("time")
    )
    frame.insert(0, "sensor", np.tile(labels, n_times), allow_duplicates=True)
    return frame


def _encoding(frame: Any) -> str:
    """Excel needs a byte-order mark to recognise UTF-8."""
    words = (str(cell) for _, cells in frame.items() if cells.dtype.kind == "O" for cell in cells)
    return (
        "utf-8"
        if all(map(str.isascii, (*frame.columns, *words, str(frame.index.name))))
        else "utf-8-sig"
    )


def _labelled(frame: Any) -> Any:
    """With the time stamps as its first column."""
    if is_untimed(frame):
        return frame
    index = frame.index
    if (
        isinstance(index, pd.TimedeltaIndex)
        and (index >= pd.Timedelta(0)).all()
        and index.max().days == 0
    ):
        index = pd.Index((pd.Timestamp(0) + index).time)
    return (
        frame.set_axis(index)
        .rename_axis(str(frame.index.name or "time"))
        .reset_index(allow_duplicates=True)
    )


def as_text(frame: Any, delimiter: str = ",", *, header: bool = True) -> str:
    gap = "NaN" if is_untimed(frame) and frame.isna().all(axis=1).any() else ""  # not a blank line
    table = _labelled(frame).copy(deep=False)
    for place in np.flatnonzero([dtype.kind == "O" for dtype in table.dtypes]):
        table.isetitem(
            place, table.iloc[:, place].map(lambda cell: escaped(str(cell)), na_action="ignore")
        )
    names = [escaped(name) for name in table.columns] if header else False
    return table.to_csv(sep=delimiter, header=names, index=False, lineterminator="\n", na_rep=gap)


def _write_excel(frame: Any, path: Path) -> None:
    openpyxl, table = optional("openpyxl", "io", "writing Excel"), _labelled(frame)
    if len(table) >= 2**20 or table.shape[1] > 2**14:
        raise ValueError(
            f"a table of {len(table):,} x {table.shape[1]:,} is too large for Excel: use .csv"
        )
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()

    def cell(value: Any) -> Any:
        if isinstance(value, int | float) or pd.isna(value):
            return None if pd.isna(value) else value
        if isinstance(value, pd.Timestamp) and value.tz is None and value.year > 1900:
            return value
        text = openpyxl.cell.WriteOnlyCell(
            sheet, openpyxl.cell.cell.ILLEGAL_CHARACTERS_RE.sub(" ", str(value))
        )
        text.data_type, text.quotePrefix = "s", True  # or "=..." would be a formula
        return text

    sheet.append([cell(name) for name in table.columns])
    for row in table.itertuples(index=False, name=None):
        sheet.append([cell(value) for value in row])
    book.save(path)


def _write_parquet(frame: Any, path: Path) -> None:
    if hasattr(frame.index, "calendar"):  # Parquet's dates have no 30 February
        frame = frame.set_axis(pd.Index(map(str, frame.index), name=frame.index.name or "time"))
    if not frame.columns.is_unique:
        twice = frame.columns[frame.columns.duplicated()][0]
        raise ValueError(f"Parquet cannot hold two columns named {twice!r}: rename one")
    try:
        frame.to_parquet(path)
    except (TypeError, ValueError, NotImplementedError) as error:
        raise ValueError("Parquet needs each column to be of one type: use .csv") from error


def _as_array(frame: Any) -> Any:
    time = {} if is_untimed(frame) else {"time": _naive(frame.index).rename("time")}
    coords = {**time, "sensor": frame.columns.to_numpy(str)}
    xr = optional("xarray", "io", "writing NetCDF")
    return xr.DataArray(frame.to_numpy(), coords, ("time", "sensor"))


def _write_arrays(frame: Any, field: Any, path: Path, suffix: str) -> None:
    values = (frame if field is None else field).to_numpy()
    with path.open("wb") as file:
        if suffix == ".npy":
            np.save(file, values, allow_pickle=False)
            return
        stamps = _naive(frame.index).to_numpy()
        time = (
            {}
            if is_untimed(frame)
            else {"time": stamps.astype(str) if stamps.dtype == object else stamps}
        )
        np.savez(file, values=values, names=frame.columns.to_numpy(str), **time)


def _naive(index: Any) -> Any:
    """In UTC, for formats that have no time zones."""
    return index if getattr(index, "tz", None) is None else index.tz_convert(None)
