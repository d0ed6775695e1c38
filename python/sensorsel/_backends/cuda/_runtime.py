"""CuPy, the device, and launching the kernels of the .cu files beside this one."""

import functools
from collections.abc import Callable
from importlib.resources import files
from typing import Any, ParamSpec, TypeVar

import numpy as np

from sensorsel._backends import is_cupy
from sensorsel._extras import optional
from sensorsel._memory import TooLargeError

THREADS = 256  # kThreads of common.cuh
OPTIONS = ("--std=c++17",)
P = ParamSpec("P")
R = TypeVar("R")


class NoDeviceError(RuntimeError, ValueError):
    """Both kinds, because it is an argument that asks for the device."""


def cupy() -> Any:
    cp = optional("cupy", "cuda13", "running on a GPU (with CUDA 12, take the 'cuda12' extra)")
    try:
        count, cause = cp.cuda.runtime.getDeviceCount(), "none was found"
    except cp.cuda.runtime.CUDARuntimeError as error:
        count, cause = 0, str(error)
    if not count:
        raise NoDeviceError(f"device='cuda' needs an NVIDIA GPU and its driver: {cause}")
    return cp


def on_device(function: Callable[P, R]) -> Callable[P, R]:
    """Runs on the GPU that holds the arguments, and explains a lack of memory."""

    @functools.wraps(function)
    def run(*arguments: P.args, **options: P.kwargs) -> R:
        cp = cupy()
        devices = {array.device.id for array in arguments if is_cupy(array)}  # type: ignore[attr-defined]
        if len(devices) > 1:
            raise ValueError(f"the arrays are on different GPUs, {sorted(devices)}")
        try:
            with cp.cuda.Device(devices.pop() if devices else None):
                return function(*arguments, **options)
        except cp.cuda.memory.OutOfMemoryError as error:
            raise TooLargeError(
                f"the GPU has too little memory ({error}): free some, or use NumPy arrays and"
                " device='cpu'"
            ) from None

    return run


def source(name: str) -> str:
    """With the shared header pasted in, so that CuPy's cache sees when that changes."""
    folder = files(__package__)
    text = folder.joinpath(f"{name}.cu").read_text()
    return text.replace('#include "common.cuh"', folder.joinpath("common.cuh").read_text())


@functools.cache
def _module(cp: Any, name: str) -> Any:
    return cp.RawModule(code=source(name), options=OPTIONS)


def _typed(argument: Any) -> Any:
    if is_cupy(argument):
        return argument
    if argument is None:
        return np.uint64(0)
    return np.float64(argument) if isinstance(argument, float) else np.int64(argument)


def launcher(name: str) -> Callable[..., None]:
    """launch(kernel, blocks, *arguments). Every integer is passed as 64 bits, and None as null."""
    module = _module(cupy(), name)

    def launch(kernel: str, blocks: int, *arguments: Any) -> None:
        module.get_function(kernel)((blocks,), (THREADS,), tuple(map(_typed, arguments)))

    return launch


def blocks_for(count: int) -> int:
    return -(-count // THREADS)


def doubles(array: Any) -> Any:
    """C-ordered float64 on the device; None stays None."""
    return None if array is None else cupy().asarray(array, dtype="f8", order="C")
