"""Graphs over sensors. Import them from `sensorsel`."""

from sensorsel.graph._graph import Graph
from sensorsel.graph._product import ProductGraph

__all__ = ["Graph", "ProductGraph"]
