"""Checks of scalar and array arguments, shared by `ops` and the estimators."""

import math
import sys
from numbers import Integral, Real
from typing import Any

import numpy as np

from sensorsel._backends import array_module, is_cupy, is_dask, to_host, working_on
from sensorsel._backends.cpu import core, one_blas_thread
from sensorsel._typing import Floats, Ints


def integer(name: str, value: Any, minimum: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    if int(value) < minimum:
        raise ValueError(f"{name}={value}, but it must be at least {minimum}")
    return int(value)


def number(name: str, value: Any, *, positive: bool = False) -> float:
    """A finite number that is not negative."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if value < 0 or not value < math.inf or (positive and value == 0):
        raise ValueError(f"{name}={value}, but it must be finite and {'>' if positive else '>='} 0")
    if not value <= 10**100 or (positive and value < 1e-100):  # its square must be a number too
        raise ValueError(f"{name}={value}, but it must lie between 1e-100 and 1e100: rescale it")
    return float(value)


def is_auto(name: str, value: Any) -> bool:
    if isinstance(value, str) and value != "auto":
        raise ValueError(f"{name}={value!r}, but it must be 'auto' or a number")
    return isinstance(value, str)


def auto_or_number(name: str, value: Any, *, positive: bool = False) -> float | None:
    """None for "auto"."""
    return None if is_auto(name, value) else number(name, value, positive=positive)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def choice(name: str, value: Any, *options: str) -> str:
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name}={value!r}, but it must be one of {', '.join(map(repr, options))}")
    return value


def generator(random_state: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(random_state)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"random_state={random_state!r}, but it must be an integer >= 0, a Generator or None"
        ) from None


def floats(name: str, value: Any) -> Floats:
    """Aligned, native float32 or float64, copied only if need be. Masked entries become NaN."""
    if (
        type(value) is np.ndarray
        and value.dtype in (np.float64, np.float32)
        and value.flags.aligned
    ):
        return value
    if is_cupy(value):
        raise TypeError(f"{name} is a CuPy array, but this runs on the CPU only: pass {name}.get()")
    if hasattr(value, "toarray"):
        raise TypeError(f"{name} is sparse, but dense data is required: use {name}.toarray()")
    value = value.compute() if is_dask(value) else value  # it may be masked
    value = value[...] if hasattr(value, "set_auto_mask") else value  # so may netCDF4's Variable
    try:
        value = _unmasked(name, value) if isinstance(value, list | tuple) else value
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} is not a rectangular array: {error}") from None
    dtype = _real(name, array.dtype)
    try:
        array = np.require(array, dtype, "A")
    except (TypeError, ValueError) as error:
        raise type(error)(f"{name} must hold real numbers: {error}") from None
    if np.ma.is_masked(value):
        array = np.where(value.mask, np.nan, array)
    return array


def shape(name: str, value: Any) -> tuple[int, ...]:
    """np.shape, with a clear error for a ragged list."""
    return np.shape(floats(name, value) if isinstance(value, list | tuple) else value)


def _unmasked(name: str, items: Any) -> Any:
    """Nested lists, with NaN for what any masked array in them masks."""
    kinds = set(map(type, items))
    if not any(issubclass(kind, list | tuple | np.ma.MaskedArray) for kind in kinds):
        return items
    return [
        _unmasked(name, x)
        if isinstance(x, list | tuple)
        else floats(name, x)
        if np.ma.is_masked(x)
        else x
        for x in items
    ]


def _real(name: str, dtype: Any) -> Any:
    """The dtype to compute from."""
    if dtype.kind == "c":
        raise ValueError(f"Complex data not supported: {name} is {dtype}; split it into real parts")
    if dtype.kind not in "biufO":
        raise ValueError(f"{name} must hold numbers, not {dtype}")
    return np.dtype(np.float32 if dtype.kind == "f" and dtype.itemsize <= 4 else np.float64)


def floats_anywhere(name: str, value: Any) -> Any:
    """As `floats`, but a CuPy or Dask array stays one."""
    if not (is_cupy(value) or is_dask(value)):
        return floats(name, value)
    if math.isnan(value.size):
        raise ValueError(f"{name} has chunks of unknown size: call its compute_chunk_sizes()")
    if value.dtype != (dtype := _real(name, value.dtype)):
        with working_on(value):
            value = value.astype(dtype)
    if np.ma.isMaskedArray(getattr(value, "_meta", None)):
        return sys.modules["dask.array"].ma.filled(value, np.nan)
    return value


def matrix(name: str, value: Any, rows: int | None = None, *, anywhere: bool = False) -> Floats:
    array = (floats_anywhere if anywhere else floats)(name, value)
    if array.ndim != 2 or array.size == 0:
        raise ValueError(f"{name} has shape {array.shape}, but it must be 2-D and not empty")
    if rows is not None and len(array) != rows:
        raise ValueError(f"{name} has {len(array)} rows, but there are {rows} candidates")
    return array


def per_sensor(name: str, value: Any, n: int) -> Floats:
    """One finite float64 >= 0 per sensor, from those or from a scalar."""
    array = floats(name, to_host(value)).astype(np.float64, copy=False)
    if array.shape not in ((), (n,)):
        raise ValueError(f"{name} has shape {array.shape}, but there are {n} sensors")
    array = np.broadcast_to(array, n)
    valid = (array >= 0) & (array < 1e100)
    if not valid.all():
        at = int(valid.argmin())
        raise ValueError(f"{name}[{at}] is {array[at]}, but it must be finite and >= 0")
    return array


def is_mask(array: Any) -> bool:
    """Whether it holds booleans, or more zeros and ones than distinct positions could be."""
    if array.size and all(isinstance(x, bool | np.bool_) for x in array.flat[:2]):
        return True
    numbers = array.size > 2 and all(isinstance(x, Real) for x in array.flat[:3])
    return numbers and bool(np.isin(array, (0, 1)).all())


def positions(name: str, value: Any, n: int) -> Ints:
    """Distinct positions in the order given, from integers or from a mask, also of 0 and 1."""
    if value is None:
        return np.empty(0, np.intp)
    try:
        array = np.atleast_1d(
            sorted(value) if isinstance(value, set | frozenset) else np.asarray(to_host(value))
        )
    except ValueError:  # ragged, and refused below
        array = np.array([None])
    if array.dtype == bool or (array.size > 2 and array.size >= min(n, 5) and is_mask(array)):
        if array.shape != (n,):
            raise ValueError(f"{name} is a mask of shape {array.shape}, but there are {n} sensors")
        return np.flatnonzero(array)
    if array.ndim != 1 or (array.size and array.dtype.kind not in "iu"):
        raise ValueError(f"{name} must be integer positions or a boolean mask, not {value!r}")
    outside = array[(array < 0) | (array >= n)] if array.size else array
    if outside.size:
        raise ValueError(f"{name} has {outside[0]}, but positions run from 0 to {n - 1}")
    _, first = np.unique(array, return_index=True)
    return array[np.sort(first)].astype(np.intp)


def column_major(name: str, value: Any, *, on_gpu_too: bool = False) -> Floats:
    """A matrix that should be symmetric, turned so that its columns are quickest to read."""
    array = matrix(name, value, anywhere=on_gpu_too and is_cupy(value))
    return array.T if array.strides[0] > array.strides[1] else array


def semidefinite(name: str, value: Any, side: int | None = None) -> Floats:
    array = symmetric(name, value, side)
    try:
        with one_blas_thread():  # or its threads spin on, against those of the kernel that follows
            np.linalg.cholesky(array + (1e-7 * abs(array.trace()) + 1e-300) * np.eye(len(array)))
    except np.linalg.LinAlgError:
        raise ValueError(f"{name} is not positive semidefinite") from None
    return array


def symmetric(name: str, value: Any, side: int | None = None) -> Floats:
    """A finite, symmetric float64 matrix. Sparse ones are made dense."""
    array = matrix(name, value.toarray() if hasattr(value, "toarray") else value)
    if array.shape != (side or len(array),) * 2:
        wanted = "square" if side is None else f"{side} x {side}"
        raise ValueError(f"{name} has shape {array.shape}, but it must be {wanted}")

    core.require_symmetric(array, name)
    return array.astype(np.float64, copy=False)


def spread(name: str, value: Any, shape: tuple[int, ...], *, on_gpu_too: bool = False) -> Floats:
    """`value` broadcast to `shape`, as C-ordered float64."""
    array = floats_anywhere(name, value) if on_gpu_too and is_cupy(value) else floats(name, value)
    xp = array_module(array)
    try:
        view = xp.broadcast_to(array, shape)
    except ValueError:
        raise ValueError(f"{name} has shape {array.shape}, which does not fit {shape}") from None
    with working_on(array):
        return xp.ascontiguousarray(view, np.float64)
