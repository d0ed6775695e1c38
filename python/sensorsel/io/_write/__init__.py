"""The writers of tables and fields."""

from sensorsel.io._write._data import as_text, checked_format, write_data

__all__ = ["as_text", "checked_format", "write_data"]
