"""Files in, and tables and models out."""

from sensorsel.io._read._coords import read_coords
from sensorsel.io._read._data import read_data
from sensorsel.io._write import write_data

__all__ = ["read_coords", "read_data", "write_data"]
