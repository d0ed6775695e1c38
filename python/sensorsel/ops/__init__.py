"""The kernels as functions: arrays in, arrays out, one row per candidate."""

from sensorsel.ops._greedy import determinant_greedy, variance_greedy
from sensorsel.ops._request import Selection

__all__ = ["Selection", "determinant_greedy", "variance_greedy"]
