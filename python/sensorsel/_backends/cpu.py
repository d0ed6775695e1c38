"""Loads the fastest build of the C++ core that this CPU can run."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from threadpoolctl import ThreadpoolController

from sensorsel._backends import _isa

__all__ = ["core", "instruction_set", "one_blas_thread"]

LEVELS = ("baseline", "avx2", "avx512")


def runnable_levels() -> list[str]:
    """The builds that are installed and that this CPU can run, slowest first."""
    return [x for x in LEVELS[: _isa.level + 1] if find_spec(f"{__package__}._core_{x}")]


def _choose_level() -> str:
    runnable = runnable_levels()
    if not runnable:
        raise ImportError("sensorsel was built for a newer CPU than this one: reinstall it")
    wanted = os.environ.get("SENSORSEL_ISA") or runnable[-1]
    if wanted not in runnable:
        raise ImportError(f"SENSORSEL_ISA={wanted!r}, but this machine can run only {runnable}")
    return wanted


instruction_set = _choose_level()
if TYPE_CHECKING:
    from sensorsel._backends import _core as core
else:
    core = import_module(f"{__package__}._core_{instruction_set}")


class _BlasLimit:
    """The limit is process-wide, so the first caller sets it and the last one lifts it."""

    def __init__(self) -> None:
        self._controller = ThreadpoolController().select(user_api="blas")
        self._lock = threading.Lock()
        self._holders = 0
        self._limiter: Any = None

    @contextmanager
    def hold(self) -> Iterator[None]:
        with self._lock:
            if self._holders == 0:
                self._limiter = self._controller.limit(limits=1)
            self._holders += 1
        try:
            yield
        finally:
            with self._lock:
                self._holders -= 1
                if self._holders == 0:
                    self._limiter.restore_original_limits()

    def reset_in_child(self) -> None:
        """The threads that held the limit do not exist after a fork."""
        self._lock = threading.Lock()
        if self._holders:
            self._holders = 0
            self._limiter.restore_original_limits()


_limit = _BlasLimit()
os.register_at_fork(after_in_child=_limit.reset_in_child)

# The kernels split work with OpenMP and call BLAS from each thread. Two pools would fight.
one_blas_thread = _limit.hold
