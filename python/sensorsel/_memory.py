"""Refuses work that cannot fit in memory, before any of it is done."""

import os
import re
from contextlib import suppress
from pathlib import Path


class TooLargeError(MemoryError, ValueError):
    """Both kinds, because it is the arguments that ask for too much."""


def available_bytes() -> int:
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    with suppress(OSError, IndexError):
        free = re.findall(r"MemAvailable:\s+(\d+)", Path("/proc/meminfo").read_text())[0]
        limits.append(1024 * int(free))
    for container_limit in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", container_limit).read_text()))
    return min(limits)


def require_memory(doubles: float, what: str, way_out: str) -> None:
    needed = 8 * doubles
    if needed > 2**26 and needed > (available := available_bytes()):
        raise TooLargeError(
            f"{what} needs {needed / 1e9:,.1f} GB of memory, but {available / 1e9:,.1f} GB is"
            f" available: {way_out}"
        )
