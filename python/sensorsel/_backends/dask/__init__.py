"""The kernels on Dask arrays, split over candidates. The names are those of `_core.pyi`."""

from functools import partial

from sensorsel._backends import _split
from sensorsel._backends._split import correlated_greedy_dense
from sensorsel._backends.dask._arrays import gram, lagged_covariance, moments, multiply
from sensorsel._backends.dask._holder import Workers

__all__ = [
    "correlated_greedy",
    "correlated_greedy_dense",
    "determinant_greedy",
    "gram",
    "lagged_covariance",
    "moments",
    "multiply",
    "variance_greedy",
]

variance_greedy = partial(_split.variance_greedy, Workers)
determinant_greedy = partial(_split.determinant_greedy, Workers)
correlated_greedy = partial(_split.correlated_greedy, Workers)
