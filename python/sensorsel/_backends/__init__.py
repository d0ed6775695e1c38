"""Where the kernels run: `cpu`, `cuda` or `dask`. The array's type picks one."""

import sys
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from importlib import import_module
from types import SimpleNamespace
from typing import Any

import numpy as np

from sensorsel import _memory
from sensorsel._backends.protocol import Backend as Backend


def is_cupy(value: Any) -> bool:
    return isinstance(value, getattr(sys.modules.get("cupy"), "ndarray", ()))


def is_dask(value: Any) -> bool:
    return isinstance(value, getattr(sys.modules.get("dask.array"), "Array", ()))


def kernels_for(*arrays: Any) -> Backend:
    """The back end of the arrays. The imports are late, and let mypy check each against it."""
    on_gpu, chunked = any(map(is_cupy, arrays)), any(map(is_dask, arrays))
    if on_gpu and chunked:
        raise TypeError("CuPy and Dask arrays cannot be mixed")
    if on_gpu:
        from sensorsel._backends import cuda

        return cuda
    if chunked:
        from sensorsel._backends import dask

        return dask
    from sensorsel._backends.cpu import core

    return core


def kernels_on(device: Any, gpu: int | None = None) -> Backend:
    """The back end of an estimator's `device`. `gpu` is the one with the user's data, if any."""
    if not isinstance(device, str) or device not in ("cpu", "cuda"):
        raise ValueError(f"device={device!r}, but it must be 'cpu' or 'cuda'")
    if device == "cpu" and gpu is None:
        return kernels_for()
    cuda = import_module(f"{__name__}.cuda")
    cuda.cupy()  # refuses a machine with no GPU

    def there(function: Any, *arguments: Any, **options: Any) -> Any:
        with _runtime().using(gpu):
            return function(*arguments, **options)

    return SimpleNamespace(**{name: partial(there, getattr(cuda, name)) for name in cuda.__all__})


def _runtime() -> Any:
    return import_module(f"{__name__}.cuda._runtime")


def working_on(*arrays: Any) -> AbstractContextManager[None]:
    """For arithmetic on the arrays: their GPU, if any, is the current one meanwhile.

    NumPy's functions hand CuPy arrays to CuPy's own, so the same lines then serve both.
    """
    if "cupy" not in sys.modules:
        return nullcontext()
    gpus = {array.device.id for array in filter(is_cupy, arrays)}
    if len(gpus) > 1:
        raise ValueError(f"the arrays are on different GPUs, {sorted(gpus)}")
    return _runtime().using(gpus.pop()) if gpus else nullcontext()


def array_module(array: Any) -> Any:
    """CuPy or NumPy, to make new arrays beside this one."""
    return sys.modules["cupy"] if is_cupy(array) else np


def beside(array: Any, value: Any) -> Any:
    """`value`, on the GPU if `array` is there."""
    if not is_cupy(array):
        return value
    with working_on(array):
        return _runtime().upload(value)


def kept_beside(array: Any, fitted: Any, dtype: Any = None) -> Any:
    """The same for a model's array, which never changes: it is sent once, and stays there."""
    if not is_cupy(array):
        return np.asarray(fitted, dtype)
    with working_on(array):
        return _runtime().resident(fitted, dtype or fitted.dtype, array.device.id)


def require_memory_beside(array: Any, doubles: float, what: str, way_out: str) -> None:
    """Refuses work that cannot fit where `array` is."""
    if not is_cupy(array):
        return _memory.require_memory(doubles, what, way_out)
    with working_on(array):
        _memory.require_memory(doubles, what, way_out, _runtime().available_bytes, "GPU memory")


def upload(backend: Backend, matrix: Any) -> Any:
    """A host matrix that several kernels will read, in the back end's own memory if it has any."""
    return backend.upload(matrix) if hasattr(backend, "upload") else matrix


def to_host(value: Any) -> Any:
    if not is_cupy(value):
        return value
    with working_on(value):
        return value.get(order="A")


def fetched(array: Any, key: Any) -> Any:
    """array[key], on the host if it was on a GPU."""
    with working_on(array):
        return to_host(array[key])


def placed_like(arrays: Any, *results: Any) -> list[Any]:
    """Host arrays, moved to the GPU if any of `arrays` is there."""
    return [beside(next(filter(is_cupy, arrays), None), result) for result in results]


def to_dask(values: Any) -> Any:
    return sys.modules["dask.array"].asarray(values)
