"""Graphs over sensors. Import them from `sensorsel`."""

from sensorsel.graph._graph import Graph

__all__ = ["Graph"]
