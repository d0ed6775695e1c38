"""The kernels as functions: arrays in, arrays out, one row per candidate."""

from sensorsel.ops._greedy import determinant_greedy, variance_greedy
from sensorsel.ops._network import lagged_covariance, space_time_kernel, switch_off_greedy
from sensorsel.ops._request import Selection

__all__ = [
    "Selection",
    "determinant_greedy",
    "lagged_covariance",
    "space_time_kernel",
    "switch_off_greedy",
    "variance_greedy",
]
