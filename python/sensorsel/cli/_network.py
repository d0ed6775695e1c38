"""The readings that a command was given, with where their sensors are and who is near whom."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from sensorsel._backends.passes import Passes, SiteStatistics
from sensorsel._data.history import History
from sensorsel._data.layout import Layout
from sensorsel._data.statistics import ColumnStatistics
from sensorsel._data.table import Table, read_table
from sensorsel._data.variables import is_dataset, read_dataset
from sensorsel._validation.split import training_length
from sensorsel.cli._session import Session
from sensorsel.graph import Graph
from sensorsel.graph._neighbours import nearest_ten, signatures
from sensorsel.io._names import some
from sensorsel.io._read._adjacency import read_adjacency
from sensorsel.io._read._coords import SensorTable, field_coords
from sensorsel.io._read._data import is_untimed, read_files
from sensorsel.io._read._formats import Format, format_of
from sensorsel.io._read._options import Options
from sensorsel.io._read._workbooks import is_workbook
from sensorsel.selection import ModalSelector, SensorSelector


@dataclass(frozen=True)
class Network:
    session: Session
    data: Any  # a DataFrame; or a DataArray, or a Dataset of them, with time first
    table: Table
    names: list[Any]
    sites: SensorTable | None
    coords: Any  # a DataFrame in the sensors' order, or None

    @classmethod
    def read(cls, session: Session, paths: list[Path], coords: Path | None) -> Self:
        session.step("reading")
        return cls.of(session, read_variables(paths, session.options), coords, paths)

    @classmethod
    def of(cls, session: Session, data: Any, coords: Path | None, paths: list[Path]) -> Self:
        table = (read_dataset if is_dataset(data) else read_table)("the data", data)
        layout = Layout.of(table).sites
        names = list(range(layout.n)) if layout.names is None else layout.names.tolist()
        sites, points = None, None
        if coords is not None:
            sites = _sites(session, coords, names, paths)
        if sites is not None and sites.has_coords():
            points = sites.coords()
        elif layout.grid is not None and (layout.names is None or not is_dataset(data)):
            points = field_coords(table.source)
        elif len(paths) == 1 and format_of(paths[0]) in (Format.ARRAYS, Format.NETCDF):
            with suppress(ValueError):  # it need not hold any; its own need no note on matching
                points = SensorTable(paths[0], names, Options(note=len)).coords()
        return cls(session, data, table, names, sites, points)

    @cached_property
    def _earlier(self) -> SiteStatistics:
        """Of the rows that a held-out test is most likely to fit on."""
        values = self.table.values
        return Passes().statistics(values[: training_length(len(values))])

    @cached_property
    def statistics(self) -> SiteStatistics:
        if len(values := self.table.values) < 2:
            return Passes().statistics(values)
        return self._earlier + Passes().statistics(values[len(self._earlier.rows) :])

    def for_fit(self, selector: Any, n_rows: int | None = None) -> Any:
        """The first rows. Where it can, it spares the selector a pass for their statistics."""
        data = self.data if n_rows is None else self.at_rows(slice(n_rows))
        found = self.statistics if n_rows is None else self._earlier
        plain = isinstance(selector, SensorSelector | ModalSelector) and selector.device == "cpu"
        if not plain or selector.progress or is_dataset(data) or len(found.rows) != len(data):
            return data
        table = self.table if n_rows is None else read_table("X", data)
        if table.sorted() is not table or Passes().streams(table.values):
            return data
        return History(table, ColumnStatistics.of(table, found))

    @property
    def empty(self) -> Any:
        """A mask of the sensors that have no readings."""
        return (self.statistics.count == 0).reshape(-1, len(self.names)).all(axis=0)

    def at_rows(self, rows: Any) -> Any:
        if is_dataset(self.data):
            return self.data.isel({self.table.source.dims[0]: rows})
        return self.data.iloc[rows] if self.table.kind == "frame" else self.data[rows]

    @property
    def metric(self) -> Any:
        return "haversine" if self.coords is not None and "lat" in self.coords else "euclidean"

    def require_coords(self) -> None:
        """For a --coords file that gives nothing else."""
        if self.sites is not None and self.coords is None:
            self.sites.coords()

    def all_coords(self, purpose: str) -> Any:
        if self.coords is None:
            self.require_coords()
            raise ValueError(f"{purpose} needs --coords")
        if len(lacking := self.coords.index[self.coords.isna().any(axis=1)]):
            raise ValueError(
                f"{purpose} needs coordinates for {some(list(lacking))}: add them, or --drop those"
            )
        return self.coords

    def graph(self, adjacency: Path | None) -> Graph:
        """From a file of weights, else the coordinates, else how alike the readings are."""
        if adjacency is not None:
            options = Options(self.session.options.encoding, note=self.session.note)
            return Graph(
                read_adjacency(adjacency, self.names, options, self.session.sites["edges"])
            )
        self.require_coords()
        if self.coords is None:
            self.session.note(
                "no coordinates: sensors count as neighbours if their readings are alike"
            )
            return nearest_ten(signatures(self.table.values), "euclidean")
        return nearest_ten(self.coords.to_numpy(), self.metric)

    def description(self) -> list[str]:
        values, index = self.table.values, self.table.index
        count, empty = self.statistics.count, self.empty
        timed = index is not None and not (self.table.kind == "frame" and is_untimed(self.data))
        span = f", from {index[0]} to {index[-1]}" if timed else ", with no time stamps"
        share = np.sum(1 - count[count > 0] / len(values)) / max(1, len(count[count > 0]))
        lines = [
            f"{len(values):,} rows of {len(empty):,} sensors{span}. {share:.1%} of the readings are"
            " missing."
        ]
        if is_dataset(self.data):
            lines.append(
                f"Each sensor measures {some(list(self.data))}. Unless scale is set otherwise,"
                " errors are in units of each variable's spread."
            )
        if empty.any():
            lacking = some([self.names[i] for i in np.flatnonzero(empty)])
            lines.append(f"{empty.sum():,} sensors have no readings, and are left out: {lacking}.")
        return lines


def _sites(session: Session, path: Path, names: list[Any], data: list[Path]) -> SensorTable:
    """The --coords file. --sheet is for it too, unless the readings come from a workbook."""
    sheet, columns = session.sites["coords_sheet"], session.sites["coords_columns"]
    if sheet is None and not any(map(is_workbook, data)):
        sheet = session.options.sheet
    pairs = [part.partition("=") for part in columns.split(",")] if columns else []
    if not all(name for _, _, name in pairs):
        raise ValueError(f"columns={columns!r}, but it must be like 'lat=NAME,lon=NAME'")
    options = Options(session.options.encoding, sheet=sheet, note=session.note)
    try:
        return SensorTable(path, names, options, {key.strip(): name for key, _, name in pairs})
    except ValueError as error:
        raise ValueError(str(error).replace(" sheet=", " coords_sheet=")) from None


def read_variables(paths: list[Path], options: Options) -> Any:
    """For the commands that take one variable or several."""
    try:
        return read_files(list(paths), options, several=True)
    except ValueError as error:
        if "with variable=" not in str(error):
            raise
        raise ValueError(f"{error}. Repeat --variable to read several") from None
