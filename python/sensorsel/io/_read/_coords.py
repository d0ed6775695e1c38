"""Tables about the sensors: coordinates, other properties, and an adjacency."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from sensorsel.io._files import PathLike, about, in_our_words
from sensorsel.io._names import clean, column, find, plain, some
from sensorsel.io._read import _arrays, _data, _formats, _marks, _netcdf, _numbers, _text
from sensorsel.io._read._formats import Format
from sensorsel.io._read._options import Note, Options
from sensorsel.io._read._vocabulary import ROW, SENSOR, words

_UNIT = "(?:itude|itud)?(?:deg|degrees|dd|dms|wgs84|[ne]|degrees?(?:north|east))?"
AXES = (
    {
        "lon": rf"(?:gps|station|site)?(?:lon|lng|long|lange(?:ngrad)?){_UNIT}|declongva",
        "lat": rf"(?:gps|station|site)?(?:lat|breite(?:ngrad)?){_UNIT}|declatva",
    },
    {
        "x": "(?:x|east|easting|rechtswert)(?:coord|coordinate|m|km)?",
        "y": "(?:y|north|northing|hochwert)(?:coord|coordinate|m|km)?",
        "z": "z(?:coord|coordinate|m|km)?",
    },
)
_WORDS = (
    {
        "lon": "lon|lng|long|longitud(e|ine)?|(geo)?la?e?nge",
        "lat": "lat|latitud(e|ine)?|(geo)?breite",
    },
    {"x": "x|east(ing)?|utme", "y": "y|north(ing)?|utmn"},
)
_NO_POSITION = {"err", "error", "std", "sd", "accuracy", "acy", "term", "min", "sec", "datum", "cd"}
_POINTS = {
    r"(?i)^(?:SRID=\d+;)?POINT ?Z? ?\((-?\d+\.?\d*) (-?\d+\.?\d*)[ )]": ("lon", "lat"),
    r"^\(?(-?\d+\.\d+), ?(-?\d+\.\d+)\)?$": ("lat", "lon"),
}
_PART = r"(\d+(?:[.,]\d+)?)"
_ANGLE = re.compile(
    rf"([NSEW]?)\s*([-+\u2212]?){_PART}(?:\s*[°º˚d:]\s*|\s+)?"
    rf"(?:(?<![\d.,]){_PART}(?:\s*['\u2032\u2019\xb4m:]\s*|\s+)?"
    rf"(?:(?<![\d.,]){_PART}\s*(?:\"|''|\u2033|\u201d|\u2019\u2019|s)?)?)?\s*([NSEWnsew]?)"
)


def read_coords(
    path: PathLike,
    sensors: Sequence[Any] | None = None,
    *,
    encoding: str | None = None,
    header_line: int | None = None,
    sheet: str | None = None,
    columns: Mapping[str, str | int] | None = None,
    on_note: Note = Options.note,
) -> Any:
    """Read the sensors' positions, in decimal degrees, degrees-minutes-seconds, or as x, y and z.

    Parameters
    ----------
    path : a table whose header names those columns, in any order; or an npz or NetCDF file
    sensors : names, optional
        The rows to return. They are looked for in the column that has most of them, whatever their
        case, spacing or leading zeros. One that is not found gets NaN, and a note.
    columns : dict, optional
        The columns for "lat" and "lon", or "x", "y" and "z", where their names do not show it; and
        for "name". Each is a name, or a place counted from 1.
    encoding, header_line, sheet, on_note
        As in `read_data`.

    Returns
    -------
    DataFrame with the columns lon and lat, or x, y and z
    """
    options = Options(encoding=encoding, header_line=header_line, sheet=sheet, note=on_note)
    return SensorTable(Path(path), sensors, options, columns).coords()


class SensorTable:
    """A row per sensor, as text."""

    def __init__(
        self,
        path: Path,
        sensors: Sequence[Any] | None,
        options: Options,
        columns: Mapping[str, str | int] | None = None,
    ) -> None:
        self._path, self._options = path, _data.noting(path, options)
        with about(path), in_our_words():
            cells, headed = _read_cells(path, self._options)
            cells = cells if columns or _axes(cells.columns) else self._with_points_split(cells)
            given = _places(columns or {}, list(cells))
            self._name = given.pop("name", None)
            self._axes = given or _axes(cells.columns) or ({} if headed else self._by_cells(cells))
            self._cells = self._matched(self._without_units(cells), sensors)

    def _with_points_split(self, cells: Any) -> Any:
        """With a column for each axis, if one column has both: POINT (8.25 47.1), or 47.1, 8.25."""
        for name, own in cells.items():
            for pattern, order in _POINTS.items():
                parts = own[own != ""].str.extract(pattern)
                if len(parts) and not parts[0].hasnans:
                    axes = order if parts.astype(float).abs().max(axis=None) <= 360 else ("x", "y")
                    self._options.note(f"{name!r} is taken as {axes[0]} and {axes[1]}")
                    return pd.concat([cells, parts.set_axis(axes, axis=1)], axis=1).fillna("")
        return cells

    def _by_cells(self, cells: Any) -> dict[str, int]:
        """With no header, two columns of degrees: the latitude first, unless its range forbids."""
        found = {}
        for k, (_, own) in enumerate(cells.items()):
            fits = [axis for axis in ("lat", "lon") if None not in (_angle(x, axis) for x in own)]
            if fits and own.str.contains(r"\d[.,]\d|°").any():
                found[k] = fits
        pair = list(found)[:2]
        for axes in (("lat", "lon"), ("lon", "lat")):
            if len(pair) == 2 and all(axis in found[k] for axis, k in zip(axes, pair, strict=True)):
                self._options.note(
                    f"no header: columns {pair[0] + 1} and {pair[1] + 1} are taken as {axes[0]} and"
                    f" {axes[1]}; if that is wrong, name them with columns="
                )
                return dict(sorted(zip(axes, pair, strict=True), reverse=True))
        return {}

    def _without_units(self, cells: Any) -> Any:
        """Drops the rows under the header that give units: no digits where the positions are."""
        places = list(self._axes.values())
        for count, (_, row) in enumerate(cells.iloc[:4].iterrows()):
            position, rest = row.iloc[places], row.drop(row.index[places])
            marks = all(_numbers.is_mark(cell, self._options) for cell in position)
            unnamed = all(_numbers.is_mark(cell, self._options) for cell in rest.iloc[:1])
            if not places or position.str.contains(r"\d").any() or (marks and not unnamed):
                if count:
                    self._options.note(f"skipped {count} rows of units")
                return cells.iloc[count:].reset_index(drop=True)
        return cells

    def coords(self) -> Any:
        with about(self._path):
            axes = self._axes
            if not axes:
                raise ValueError(
                    f"its columns are {some(list(self._cells))}, but it needs a header with"
                    " latitude and longitude, or x and y; or name them with columns="
                )
            if len(axes) == 1:
                self._options.note("it has no y, so x is the position along a line")
            if "lat" not in axes:
                return pd.DataFrame({axis: self._numbers(k) for axis, k in axes.items()})
            return pd.DataFrame({axis: self._angles(k, axis) for axis, k in axes.items()})

    def has_coords(self) -> bool:
        return bool(self._axes)

    def labels(self, option: str, name: str) -> Any:
        with about(self._path):
            cells = self._cells.iloc[:, column(option, name, list(self._cells))]
        return cells.where(cells != "")

    def numbers(self, option: str, name: str) -> Any:
        with about(self._path):
            return self._numbers(column(option, name, list(self._cells)))

    def _numbers(self, place: int) -> Any:
        cells = self._cells.iloc[:, place]
        decimal, doubt = _numbers.decimal_mark(cells, None)
        values = [_numbers.to_number(cell, decimal, self._options) for cell in cells]
        if doubt or None in values:
            cell = doubt or cells.iloc[values.index(None)]
            raise ValueError(
                f"{cells.name!r} has {cell[:40]!r}: write it as a plain number, with a point"
            )
        vetted = _marks.vetted(
            np.array(values, float)[:, None],
            [cells.name],
            replace(self._options, not_missing=(*_marks.DOUBTFUL, *_marks.PLAUSIBLE, -1)),
        )
        return pd.Series(vetted[:, 0], cells.index)

    def _angles(self, place: int, axis: str) -> Any:
        cells, values = self._cells.iloc[:, place], []
        for sensor, cell in cells.items():
            value = np.nan if _numbers.is_mark(cell, self._options) else _angle(cell, axis)
            if value is None:
                raise ValueError(
                    f"{sensor!r} has {cell[:40]!r} under {cells.name!r}, which is no"
                    f" {'latitude' if axis == 'lat' else 'longitude'}: write it as -3.0033 or"
                    " 3°00'12\"W, and check that the columns are not swapped"
                )
            values.append(value)
        return pd.Series(values, cells.index, float)

    def _matched(self, cells: Any, sensors: Sequence[Any] | None) -> Any:
        axes = list(self._axes.values())
        others = [k for k in range(cells.shape[1]) if k not in axes and self._name in (None, k)]
        if sensors is None:
            unique = [k for k in others if cells.iloc[:, k].is_unique]
            named = [k for k in unique if plain(cells.columns[k]) not in ("index", "row")] or unique
            return cells.set_axis(pd.Index(cells.iloc[:, named[0]].tolist())) if named else cells
        # In a long table of readings each sensor has many rows.
        tables = {
            k: cells.loc[
                ~cells.iloc[:, [k, *axes]].set_axis(range(1 + len(axes)), axis=1).duplicated()
            ]
            for k in others
        }
        found = {k: find(sensors, table.iloc[:, k].tolist()) for k, table in tables.items()}

        def merit(k: int) -> tuple[int, bool, bool]:
            key = plain(cells.columns[k])
            return (found[k] >= 0).sum(), bool(SENSOR.fullmatch(key)), not ROW.fullmatch(key)

        best = max(found, key=merit, default=-1)
        for k in found:
            if (
                merit(k) == merit(best)
                and not tables[k].index[found[k]].equals(tables[best].index[found[best]])
                and merit(k)[0]
            ):
                names = some([cells.columns[best], cells.columns[k]])
                raise ValueError(
                    f"each of the columns {names} could name the sensors: choose one, as with"
                    f" columns={ {'name': cells.columns[best]} }"
                )
        numbered = [str(name) for name in sensors] == [str(k) for k in range(len(sensors))]
        hits = np.count_nonzero(found[best] >= 0) if found else 0
        if len(cells) == len(sensors) and hits < len(sensors) and (numbered or not others):
            self._options.note("no column names the sensors, so its rows are taken in their order")
            return cells.set_axis(pd.Index(sensors))
        if not hits:
            raise ValueError(f"no column has the sensors' names, such as {some(sensors, 3)}")
        table, where = tables[best], found[best]
        lacking = [name for name, place in zip(sensors, where, strict=True) if place < 0]
        twice = table.iloc[:, best][table.iloc[:, best].duplicated()].unique().tolist()
        if (clash := find(lacking, twice)).max(initial=-1) >= 0:
            raise ValueError(f"it has two different rows for {twice[clash.max()]!r}")
        if lacking:
            self._options.note(f"no row for {len(lacking):,} sensors: {some(lacking)}")
        return table.reset_index(drop=True).reindex(where).fillna("").set_axis(pd.Index(sensors))


def _places(columns: Mapping[str, str | int], names: list[str]) -> dict[str, int]:
    axes = [axis for axis in ("lon", "lat", "x", "y", "z") if axis in columns]
    if set(columns) - {"name", *axes} or "".join(axes) not in ("", "lonlat", "x", "xy", "xyz"):
        raise ValueError(
            f"columns= has {some(list(columns))}, but it takes lat and lon, or x, y and z; and name"
        )
    places = {}
    for key in [*axes, *{"name"} & columns.keys()]:
        given = str(columns[key])
        counted = given not in names and given in map(str, range(1, len(names) + 1))
        places[key] = int(given) - 1 if counted else column(key, given, names)
    if len(set(places.values())) < len(places):
        raise ValueError("columns= names one column twice")
    return places


def _axes(names: Sequence[Any]) -> dict[str, int]:
    """By their whole names; else by a word, as in dec_lat_va, if only one name has it."""
    if found := _by_whole_names(names):
        return found
    for patterns in _WORDS:
        places = {
            axis: [
                k
                for k, name in enumerate(names)
                if any(re.fullmatch(pattern, word) for word in words(str(name)))
                and not _NO_POSITION & set(words(str(name)))
            ]
            for axis, pattern in patterns.items()
        }
        if (
            all(len(found) == 1 for found in places.values())
            and len(set(map(tuple, places.values()))) == 2
        ):
            return {axis: found[0] for axis, found in places.items()}
    return {}


def _by_whole_names(names: Sequence[Any]) -> dict[str, int]:
    for patterns in AXES:
        places = {
            axis: [k for k, name in enumerate(names) if re.fullmatch(pattern, plain(name))]
            for axis, pattern in patterns.items()
        }
        places = {
            axis: sorted(found, key=lambda k: names[k] == "X") for axis, found in places.items()
        }  # R's row numbers
        first, second = list(places.values())[:2]
        if first and (second or "x" in places):
            return {axis: found[0] for axis, found in places.items() if found}
    return {}


def _angle(cell: str, axis: Literal["lon", "lat"] | str) -> float | None:
    cell = cell.translate(_numbers.AS_ASCII)
    if re.fullmatch(r"[-+]?\d*\.?\d+[eE][-+]?\d+|[-+]?\.\d+", cell):
        return value if abs(value := float(cell)) <= 90 else None
    if len(cell) > 60 or not (parts := _ANGLE.fullmatch(cell)):
        return None
    before, sign, *numbers, after = parts.groups()
    degrees, minutes, seconds = (float((x or "0").replace(",", ".")) for x in numbers)
    side, value = (before + after).upper(), degrees + minutes / 60 + seconds / 3600
    sides, limit = (("", "N", "S"), 90) if axis == "lat" else (("", "E", "W"), 360)
    if side not in sides or (side and sign) or max(minutes, seconds) > 60 or value > limit:
        return None
    return -value if side == sides[2] or sign not in ("", "+") else value


def _read_cells(path: Path, options: Options) -> tuple[Any, bool]:
    """And whether they have a header. With none, the columns are numbered from 1."""
    kind, headed = _formats.format_of(path), True
    if kind is Format.ARRAYS:
        frame = _from_arrays(path)
    elif kind is Format.NETCDF:
        frame = _from_netcdf(path)
    elif kind is Format.PARQUET:
        frame = _formats.read_parquet(path)
        frame = frame.reset_index(
            drop=isinstance(frame.index, pd.RangeIndex), allow_duplicates=True
        )
    else:
        data, options = _formats.as_text(path, options, _axes)
        text = _text.split(data, options, worded=True)
        if text.width == 1 and b" " in data.strip():  # in columns, with words at the end
            text = _text.split(data, options := replace(options, delimiter=" "), worded=True)
        if options.header_line is None and not _axes(text.header or []):  # it may lie lower
            lower = (line for line, row in islice(_text.body_rows(text), 9) if len(_axes(row)) > 1)
            if line := next(lower, None):
                text = _text.split(data, replace(options, header_line=line), worded=True)
        header, rows = text.header or [str(k + 1) for k in range(text.width)], []
        headed = text.header is not None
        for line, row in _text.body_rows(text):
            cells = [cell.strip() for cell in row]
            if text.delimiter == " " and not all(map(_numbers.is_number, cells[len(header) - 1 :])):
                cells[len(header) - 1 :] = [" ".join(cells[len(header) - 1 :])]
            if any(cells[len(header) :]):
                raise ValueError(f"line {line} has more cells than the header")
            if sum(map(bool, cells)) >= min(2, len(header)) and cells[: len(header)] != header:
                rows.append((cells + [""] * len(header))[: len(header)])
        frame = pd.DataFrame(rows, columns=header, dtype=object)
    if frame.empty:
        raise ValueError("it has no rows")
    return frame.astype(object).map(lambda cell: "" if pd.isna(cell) else clean(str(cell))), headed


def _from_arrays(path: Path) -> Any:
    held = _arrays.variables(path)
    if "coords" not in held or held["coords"][0][1:] != (2,):
        raise ValueError("it has no array 'coords' of (lon, lat) rows")
    frame = pd.DataFrame(_arrays.loaded(held, "coords"), columns=["lon", "lat"])
    return (
        frame.assign(name=_arrays.station_names(_arrays.loaded(held, "names").ravel()))
        if "names" in held
        else frame
    )


def _cf_axes(variables: Mapping[Any, Any]) -> dict[str, Any]:
    """The variables' names by axis: by their units, else by the names themselves."""
    by_units = {_netcdf.axis_of(x): name for name, x in reversed(list(variables.items()))}
    if {"lon", "lat"} <= by_units.keys():
        return {axis: by_units[axis] for axis in ("lon", "lat")}
    return {axis: list(variables)[k] for axis, k in _axes(list(variables)).items()}


def _from_netcdf(path: Path) -> Any:
    with _netcdf.open_netcdf(path) as dataset:
        lines = {str(name): x for name, x in dataset.variables.items() if x.ndim == 1}
        axes = {name: axis for axis, name in _cf_axes(lines).items()}
        if len(dims := {lines[name].dims for name in axes}) != 1:
            raise ValueError("it has no latitude and longitude per station")
        return pd.DataFrame(
            {
                axes.get(name, name): _arrays.station_names(_netcdf.decoded(lines[name]).to_numpy())
                for name in sorted(lines, key=lambda name: name not in axes)
                if lines[name].dims in dims and (name in axes or name not in axes.values())
            }
        )


def field_coords(field: Any) -> Any:
    """Each site of a field (time, ...), in C order: by its coordinates, else its indices."""
    sites = field.isel({field.dims[0]: 0}, drop=True)
    axes = _cf_axes({name: x for name, x in sites.coords.items() if x.dtype.kind in "iuf"})
    axes = axes if len(axes) > 1 else dict(zip("xyz", sites.dims[::-1], strict=False))
    spread = {
        axis: sites[name].broadcast_like(sites).transpose(*sites.dims)
        for axis, name in axes.items()
    }
    numeric = {axis: x for axis, x in spread.items() if x.dtype.kind in "iuf"}
    return pd.DataFrame({axis: x.to_numpy().ravel() for axis, x in numeric.items()}, dtype=float)
