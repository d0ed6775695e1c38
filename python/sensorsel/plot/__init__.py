"""Figures of a fitted selector. Each draws on `ax`, or on a new pyplot figure, and returns it."""

from sensorsel.plot._selection import error_curve, reconstruction, sensor_map, site_errors
from sensorsel.plot._training import losses, mask_path, scores

__all__ = [
    "error_curve",
    "losses",
    "mask_path",
    "reconstruction",
    "scores",
    "sensor_map",
    "site_errors",
]
