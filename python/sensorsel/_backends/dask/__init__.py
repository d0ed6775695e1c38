"""The kernels on Dask arrays, split over candidates. This module is a `Backend`."""

from functools import partial

import dask.array as da

from sensorsel._backends import _split
from sensorsel._backends._split import correlated_greedy_dense
from sensorsel._backends.cpu import core
from sensorsel._backends.dask._arrays import gram, lagged_covariance, moments, multiply
from sensorsel._backends.dask._holder import Workers

__all__ = [
    "correlated_greedy",
    "correlated_greedy_dense",
    "determinant_greedy",
    "gram",
    "graph_fourier",
    "graph_solve",
    "lagged_covariance",
    "moments",
    "multiply",
    "space_time_solve",
    "switch_off",
    "variance_greedy",
]

if not hasattr(da.Array, "to_delayed"):
    raise ImportError(
        "Dask's 'array.query-planning' is on, and its arrays cannot be split into tasks: set it to"
        " False before importing dask.array, as with DASK_ARRAY__QUERY_PLANNING=False"
    )

variance_greedy = partial(_split.variance_greedy, Workers)
determinant_greedy = partial(_split.determinant_greedy, Workers)
correlated_greedy = partial(_split.correlated_greedy, Workers)
# These need their whole input at each step, so their callers compute it first.
switch_off, graph_fourier, graph_solve = core.switch_off, core.graph_fourier, core.graph_solve
space_time_solve = core.space_time_solve
