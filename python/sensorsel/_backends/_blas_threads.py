"""Holds BLAS to one thread while a kernel runs.

The kernels split work with OpenMP and call BLAS from each thread, and two pools would fight. That
concerns OpenBLAS on its own threads, as in NumPy's and SciPy's wheels; builds on OpenMP stay serial
inside a parallel region by themselves.
"""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import scipy.linalg  # noqa: F401 (loads the libraries that are looked for below)
from threadpoolctl import ThreadpoolController


def _setter(library: Any) -> Callable[[int], object]:
    """OpenBLAS's own function: threadpoolctl lets only the thread that set a limit lift it."""
    names = (f"{a}openblas_set_num_threads{b}" for a in ("", "scipy_") for b in ("", "64_", "_64"))
    found = (getattr(library.dynlib, name) for name in names if hasattr(library.dynlib, name))
    return next(found, library.set_num_threads)


class _Limit:
    """The limit is process-wide, so the first caller sets it and the last one lifts it."""

    def __init__(self) -> None:
        pools = ThreadpoolController().select(internal_api="openblas").lib_controllers
        self._pools = [(pool, _setter(pool)) for pool in pools if pool.threading_layer != "openmp"]
        self._lock = threading.Lock()
        self._holders = 0
        self._before: list[tuple[Callable[[int], object], int]] = []

    @contextmanager
    def hold(self) -> Iterator[None]:
        with self._lock:
            if self._holders == 0:
                self._before = [(setter, pool.num_threads) for pool, setter in self._pools]
                for setter, _ in self._before:
                    setter(1)
            self._holders += 1
        try:
            yield
        finally:
            with self._lock:
                self._holders -= 1
                if self._holders == 0:
                    self._lift()

    def _lift(self) -> None:
        for setter, threads in self._before:
            setter(threads)

    def reset_in_child(self) -> None:
        """The threads that held the limit do not exist after a fork."""
        self._lock = threading.Lock()
        if self._holders:
            self._holders = 0
            self._lift()


_limit = _Limit()
os.register_at_fork(after_in_child=_limit.reset_in_child)
one_blas_thread = _limit.hold
