"""The kernels as functions: arrays in, arrays out, one row per candidate."""

from sensorsel.ops._greedy import determinant_greedy, variance_greedy
from sensorsel.ops._network import lagged_covariance, space_time_kernel, switch_off_greedy
from sensorsel.ops._product import Solution, graph_solve
from sensorsel.ops._request import Selection
from sensorsel.ops._subset import RelaxedSelection, kernel_subset

__all__ = [
    "RelaxedSelection",
    "Selection",
    "Solution",
    "determinant_greedy",
    "graph_solve",
    "kernel_subset",
    "lagged_covariance",
    "space_time_kernel",
    "switch_off_greedy",
    "variance_greedy",
]
