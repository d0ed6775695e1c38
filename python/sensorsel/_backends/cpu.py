"""Loads the fastest build of the C++ core that this CPU can run."""

import os
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import TYPE_CHECKING

from sensorsel._backends import _isa
from sensorsel._backends._blas_threads import one_blas_thread

__all__ = ["core", "instruction_set", "one_blas_thread"]

LEVELS = ("baseline", "avx2", "avx512")


def built_levels() -> list[str]:
    """The builds that are installed, slowest first: a wheel has all, a source install has one."""
    return [level for level in LEVELS if find_spec(f"{__package__}._core_{level}")]


def runnable_levels() -> list[str]:
    """Those of them that this CPU can run."""
    return [level for level in built_levels() if LEVELS.index(level) <= _isa.level]


def _choose_level() -> str:
    runnable = runnable_levels()
    if not runnable:
        raise ImportError(
            f"sensorsel was built for {' and '.join(built_levels())}, but this CPU runs at most"
            f" {LEVELS[_isa.level]}: install it again here with pip's --force-reinstall and"
            " --no-cache-dir, or build it for every CPU with CMAKE_ARGS=-DSENSORSEL_LEVELS=all"
        )
    wanted = os.environ.get("SENSORSEL_ISA") or runnable[-1]
    if wanted not in runnable:
        raise ImportError(f"SENSORSEL_ISA={wanted!r}, but only {runnable} can run here")
    return wanted


def _load(level: str) -> ModuleType:
    """Imports a build, asking libgomp, if that loads it, to spin only briefly between loops.

    By default a waiting thread spins for milliseconds. Whenever two threads then share a core, as
    beside a busy process, every loop costs a whole time slice.
    """
    ours = not {"GOMP_SPINCOUNT", "OMP_WAIT_POLICY"} & os.environ.keys()
    if ours:
        os.environ["GOMP_SPINCOUNT"] = "10000"
    try:
        return import_module(f"{__package__}._core_{level}")
    finally:
        if ours:
            del os.environ["GOMP_SPINCOUNT"]


instruction_set = _choose_level()
if TYPE_CHECKING:
    from sensorsel._backends import _core as core
else:
    core = _load(instruction_set)
