"""Users' coordinates, as points between which distances are straight lines."""

import re
import warnings
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

from sensorsel import _checks
from sensorsel._data.frames import as_pandas, is_a
from sensorsel._data.suspects import look_over_complete
from sensorsel._data.table import frame_values
from sensorsel._typing import Floats

EARTH_RADIUS = 6371.0  # km
_AXES = {"longitude": "lon|lng|long|longitude", "latitude": "lat|latitude"}
_QUALIFIER = r"(?:station|site|sensor|gps|geo|dec|decimal|dd|deg|degrees?|wgs|84|north|east|n|e)"


def lon_lat_columns(name: str, columns: Iterable[Hashable]) -> list[Hashable] | None:
    """The columns of longitude and latitude, if their names tell: exact ones before look-alikes."""
    words = {
        column: " ".join(re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+", str(column))).lower()
        for column in columns
    }
    planar, found = {"x", "y"} <= {*words.values()}, []
    for axis, spellings in _AXES.items():
        word = f"(?:{spellings})s?"
        patterns = [axis, word, f"(?:{_QUALIFIER} ?)*{word}(?: ?{_QUALIFIER})*"]
        patterns += [] if planar else [f"(?:.* )?{word}(?: .*)?", f"{word}.*"]
        matches = ([c for c, text in words.items() if re.fullmatch(p, text)] for p in patterns)
        found.append(next(filter(None, matches), []))
    if not all(found) or found[0] == found[1]:
        return None
    for axis, candidates in zip(_AXES, found, strict=True):
        if len(candidates) > 1:
            raise ValueError(
                f"{name} has the columns {candidates}, any of which may be the {axis}: keep one,"
                " or name the right ones lon and lat"
            )
    return [candidates[0] for candidates in found]


def _latitude_first(columns: Any) -> bool:
    """Of two columns whose names do not both say so outright, such as y and x."""
    words = [str(column).lower() for column in columns]
    east, north = (
        [bool(re.fullmatch(f"{letter}|{spellings}", word)) for word in words]
        for letter, spellings in zip("xy", _AXES.values(), strict=True)
    )
    return len(words) == 2 and (north[0] or east[1]) and not (east[0] or north[1])


def _warn_of_a_seam(name: str, points: Floats, columns: Any) -> None:
    """On a plane, a network across the end of the longitudes' range falls in two."""
    for place, column in enumerate(() if columns is None else columns):
        if re.fullmatch(_AXES["longitude"], str(column).lower()):
            degrees = np.unique(points[np.abs(points[:, place]) <= 360, place])
            if np.diff(degrees).max(initial=0) > 180:
                warnings.warn(
                    f"column {column!r} of {name} runs across the end of its range, where a plane"
                    " would cut the network in two: use metric='haversine'",
                    stacklevel=4,
                )


def read_points(name: str, coords: Any, metric: str, *, gaps: bool = False) -> tuple[Floats, Any]:
    """Points for straight-line distances (on the unit sphere for haversine), and their labels."""
    spherical = _checks.choice("metric", metric, "euclidean", "haversine") == "haversine"
    labels = names = None
    coords = coords.to_frame() if is_a(coords, "pandas", "Series") else as_pandas(coords)
    if is_a(coords, "pandas", "DataFrame"):
        if spherical and (columns := lon_lat_columns(name, coords.columns)):
            coords = coords[columns]
        elif spherical and _latitude_first(coords.columns):
            coords = coords.iloc[:, ::-1]
        coords, labels, names = frame_values(name, coords), coords.index, coords.columns
    points: Floats = _checks.floats(name, coords).astype(np.float64)
    points = _checks.matrix(name, points[:, None] if points.ndim == 1 else points)
    if not (valid := ((np.abs(points) < 1e100) | (gaps & np.isnan(points))).all(axis=1)).all():
        raise ValueError(f"{name} has NaN or infinity in row {valid.argmin()}")
    if not spherical:
        look_over_complete(name, points, names, "give the true position, or leave that sensor out")
        _warn_of_a_seam(name, points, names)
        return points, labels
    if points.shape[1] != 2 or (np.abs(points) > [360, 90]).any():
        raise ValueError(
            f"with metric='haversine', {name} must be (lon, lat) in degrees, in that order, with"
            " latitudes from -90 to 90"
        )
    lon, lat = np.radians(points.T)
    return np.c_[np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], labels


def positions(coords: Any, metric: str, *, gaps: bool = False) -> tuple[Floats, Any]:
    """On the sphere, points in space, in km: kernels of the chord are positive definite there."""
    points, labels = read_points("coords", coords, metric, gaps=gaps)
    return points * (EARTH_RADIUS if metric == "haversine" else 1), labels
