"""Where the kernels run: `cpu`, `cuda` or `dask`. The array's type picks one."""

import sys
from functools import partial
from importlib import import_module
from types import SimpleNamespace
from typing import Any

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
    """The back end of an estimator's `device`, whose arrays are on the host.

    `gpu` is the one that the user's data came from, if any.
    """
    if not isinstance(device, str) or device not in ("cpu", "cuda"):
        raise ValueError(f"device={device!r}, but it must be 'cpu' or 'cuda'")
    if device == "cpu" and gpu is None:
        return kernels_for()
    cuda = import_module(f"{__name__}.cuda")
    cp = cuda.cupy()

    def pinned(function: Any, *arguments: Any, **options: Any) -> Any:
        with cp.cuda.Device(gpu):
            return function(*arguments, **options)

    return SimpleNamespace(**{name: partial(pinned, getattr(cuda, name)) for name in cuda.__all__})


def upload(backend: Backend, matrix: Any) -> Any:
    """A host matrix that several kernels will read, in the back end's own memory if it has any."""
    return backend.upload(matrix) if hasattr(backend, "upload") else matrix


def to_host(value: Any) -> Any:
    return value.get() if is_cupy(value) else value


def placed_like(arrays: Any, *results: Any) -> list[Any]:
    """Host arrays, moved to the GPU if any of `arrays` is there."""
    for array in filter(is_cupy, arrays):
        with array.device:
            return [sys.modules["cupy"].asarray(result) for result in results]
    return list(results)


def to_dask(values: Any) -> Any:
    return sys.modules["dask.array"].asarray(values)
