"""Sensor placement for reconstruction."""

from sensorsel.compat.pysensors._sspor import SSPOR

__all__ = ["SSPOR"]
