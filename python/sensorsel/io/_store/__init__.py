"""Stored models. docs/storage.md has the format."""

from sensorsel.io._store.archive import load, npy_header, save

__all__ = ["load", "npy_header", "save"]
