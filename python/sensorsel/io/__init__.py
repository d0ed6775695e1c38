"""Files in, and tables and models out."""

from sensorsel.io._coords import read_coords
from sensorsel.io._data import read_data
from sensorsel.io._store import load, save
from sensorsel.io._write import write_data

__all__ = ["load", "read_coords", "read_data", "save", "write_data"]
