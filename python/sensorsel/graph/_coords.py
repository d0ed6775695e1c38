"""Coordinates, and the nearest-neighbour graph on them."""

from typing import Any

import numpy as np
import scipy.sparse
from scipy.spatial import KDTree

from sensorsel import _checks
from sensorsel._data.table import frame_values, is_a
from sensorsel._typing import Floats

EARTH_RADIUS = 6371.0  # km


def read_points(name: str, coords: Any, metric: str, *, gaps: bool = False) -> tuple[Floats, Any]:
    """Points for straight-line distances (on the unit sphere for haversine), and their labels."""
    spherical = _checks.choice("metric", metric, "euclidean", "haversine") == "haversine"
    labels = None
    coords = coords.to_frame() if is_a(coords, "pandas", "Series") else coords
    if is_a(coords, "pandas", "DataFrame"):
        axes = {str(column).strip().lower()[:3].replace("lng", "lon"): column for column in coords}
        if "lon" in axes and "lat" in axes and spherical:
            coords = coords[[axes["lon"], axes["lat"]]]
        coords, labels = frame_values(name, coords), coords.index
    points: Floats = _checks.floats(name, coords).astype(np.float64)
    points = _checks.matrix(name, points[:, None] if points.ndim == 1 else points)
    if not (valid := ((np.abs(points) < 1e100) | (gaps & np.isnan(points))).all(axis=1)).all():
        raise ValueError(f"{name} has NaN or infinity in row {valid.argmin()}")
    if not spherical:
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


def nearest_neighbours(points: Floats, k: int, scale_neighbor: int, spherical: bool) -> Any:
    """Section 5.2 of Jiang, Bigot and Maabout, symmetrised by the maximum."""
    n = len(points)
    k, scale_neighbor = min(k, n - 1), min(scale_neighbor, n - 1)
    if n == 1:
        return np.zeros((1, 1))
    distance, neighbour = KDTree(points).query(points, max(k, scale_neighbor) + 1)
    # Among points at one spot, a point need not come first in its own list, or be in it at all.
    own = neighbour == np.arange(n)[:, None]
    own[~own.any(axis=1), -1] = True
    distance, neighbour = distance[~own].reshape(n, -1), neighbour[~own].reshape(n, -1)
    if spherical:
        distance = 2 * np.arcsin(np.minimum(distance / 2, 1))
    scale = distance[:, scale_neighbor - 1]
    fallback = distance[distance > 0].min() if distance.any() else 1
    scale = np.where(scale > 0, scale, fallback)
    distance, neighbour = distance[:, :k], neighbour[:, :k]
    weights = np.exp(-(distance / scale[:, None]) * (distance / scale[neighbour]))
    rows = np.repeat(np.arange(n), k)
    directed = scipy.sparse.csr_array((weights.ravel(), (rows, neighbour.ravel())), shape=(n, n))
    return directed.maximum(directed.T)
