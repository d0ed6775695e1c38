"""Holds BLAS to one thread while a kernel runs.

The kernels split work themselves and call BLAS from each thread, and two pools would fight. That
concerns OpenBLAS on its own threads, as in NumPy's and SciPy's wheels, MKL and BLIS. OpenBLAS on
OpenMP stays serial inside a parallel region by itself, and limiting it would limit the kernels too.
"""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import scipy.linalg  # noqa: F401 (loads the libraries that are looked for below)
from threadpoolctl import ThreadpoolController


class _Pool(NamedTuple):
    """A library's thread count for the whole process."""

    get: Callable[[], int]
    set: Callable[[int], object]


def _mkl_threads(mkl: Any) -> int:
    own = mkl.MKL_Set_Num_Threads_Local(0)  # this thread's setting would hide the process's
    threads = mkl.MKL_Get_Max_Threads()
    mkl.MKL_Set_Num_Threads_Local(own)
    return threads


def _pools() -> Iterator[_Pool]:
    """threadpoolctl's own setters act on one thread (MKL), or obey only one (OpenBLAS)."""
    names = [f"{a}openblas_set_num_threads{b}" for a in ("", "scipy_") for b in ("", "64_", "_64")]
    for library in ThreadpoolController().lib_controllers:
        dynlib = library.dynlib
        if library.internal_api == "mkl":
            yield _Pool(partial(_mkl_threads, dynlib), dynlib.MKL_Set_Num_Threads)
        elif library.internal_api == "blis":
            yield _Pool(library.get_num_threads, library.set_num_threads)
        elif library.internal_api == "openblas" and library.threading_layer != "openmp":
            setters = (getattr(dynlib, name) for name in names if hasattr(dynlib, name))
            yield _Pool(library.get_num_threads, next(setters, library.set_num_threads))


class _Limit:
    """The limit is process-wide, so the first caller sets it and the last one lifts it."""

    def __init__(self) -> None:
        self._pools = list(_pools())
        self._lock = threading.Lock()
        self._holders = 0
        self._before: list[tuple[_Pool, int]] = []

    @contextmanager
    def hold(self) -> Iterator[None]:
        with self._lock:
            if self._holders == 0:
                self._before = [(pool, n) for pool in self._pools if (n := pool.get()) > 1]
                for pool, _ in self._before:
                    pool.set(1)
            self._holders += 1
        try:
            yield
        finally:
            with self._lock:
                self._holders -= 1
                if self._holders == 0:
                    self._lift()

    def _lift(self) -> None:
        for pool, threads in self._before:
            pool.set(threads)

    def reset_in_child(self) -> None:
        """The threads that held the limit do not exist after a fork."""
        self._lock = threading.Lock()
        if self._holders:
            self._holders = 0
            self._lift()


_limit = _Limit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_limit.reset_in_child)
one_blas_thread = _limit.hold
