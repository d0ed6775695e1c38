# The interface of _core_baseline, _core_avx2 and _core_avx512 (cpp/bindings).
# A `mean` is taken off each row of the matrix before it as the row is read.

from sensorsel._typing import Floats, Ints

# n_sensors, include, exclude, costs, budget
_Request = tuple[int, Ints, Ints, Floats | None, float | None]
# indices, gains, informative, noise_singular, passes: see greedy/candidates.hpp
_Selection = tuple[Ints, Floats, int, int, int]

def max_threads() -> int: ...
def variance_greedy(
    request: _Request,
    factor: Floats,
    mean: Floats | None,
    noise_variance: Floats | None,
    weights: Floats | None,
    /,
) -> _Selection: ...
def determinant_greedy(
    request: _Request, modes: Floats, noise_variance: Floats | None, /
) -> _Selection: ...
def correlated_greedy(
    request: _Request,
    modes: Floats,
    noise_factor: Floats,
    mean: Floats | None,
    noise_variance: Floats | None,
    removed: Floats | None,
    /,
) -> _Selection: ...
def correlated_greedy_dense(
    request: _Request, modes: Floats, noise_cov: Floats, noise_variance: Floats | None, /
) -> _Selection: ...
def moments(rows: Floats, /) -> tuple[Floats, Floats, Floats]: ...
def gram(rows: Floats, mean: Floats | None, /) -> Floats: ...
def square_factor(rows: Floats, mean: Floats | None, /) -> Floats: ...
def multiply(rows: Floats, mean: Floats | None, right: Floats, /) -> Floats: ...
def require_symmetric(matrix: Floats, name: str, /) -> None: ...
def lagged_covariance(series: Floats, lags: int, /) -> Floats: ...

_Eigenpairs = tuple[Floats, Floats]

# Returns indices, gains, added, weights: see switch_off_greedy.hpp
def switch_off(
    covariance: Floats,
    lags: int,
    ridge: float,
    kernel: Floats | None,
    separable: tuple[_Eigenpairs, _Eigenpairs] | None,
    n_off: int,
    total: bool,
    method: str,
    include: Ints,
    weights: bool,
    /,
) -> tuple[Ints, Floats, Floats, Floats]: ...
