"""Timing in turns, peak memory, and tables."""

import ctypes
import gc
import re
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

Work = Callable[[], object]


def in_turns(*works: Work, rounds: int = 5) -> list[float]:
    """Each work's median seconds. The pause lets the previous one's threads stop spinning."""
    times: list[list[float]] = [[] for _ in works]
    for _ in range(rounds):
        for work, taken in zip(works, times, strict=True):
            time.sleep(0.15)
            start = time.perf_counter()
            work()
            taken.append(time.perf_counter() - start)
    return [statistics.median(taken) for taken in times]


def one_pass(*arrays: np.ndarray) -> float:
    """Seconds for threaded BLAS to read the arrays once, with the caches as warm as they get."""
    flat = [array.ravel(order="K") for array in arrays]
    return in_turns(lambda: [x @ x for x in flat * 10], rounds=3)[0] / 10


def status(field: str) -> int:
    """Bytes, from this process's status (Linux)."""
    return 1024 * int(re.findall(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text())[0])


def in_a_process(code: str, *arguments: object) -> tuple[str, int]:
    """What the code prints, and its process's peak bytes. (ru_maxrss would count the parent's.)"""
    report = "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    command = [
        sys.executable,
        "-c",
        f"import atexit, sys; atexit.register(lambda: {report}); {code}",
    ]
    done = subprocess.run(
        [*command, *map(str, arguments)], check=True, stdout=subprocess.PIPE, text=True
    )
    output, _, peak = done.stdout.strip().rpartition("\n")
    return output, 1024 * int(peak)


def peak_bytes(work: Work) -> int:
    """How far the resident set rises during `work` (Linux with glibc)."""
    gc.collect()
    ctypes.CDLL("libc.so.6").malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")
    before = status("VmRSS")
    work()
    return status("VmHWM") - before


def agree(condition: object, what: str) -> None:
    if not condition:
        raise SystemExit(f"the answers differ: {what}")


def heading(title: str, *columns: str) -> None:
    print(f"\n### {title}\n")
    row(*columns)
    print("|" + "---|" * len(columns))


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def seconds(value: float) -> str:
    if value >= 100:
        return f"{value:,.0f} s"
    if value < 0.9995e-3:
        return f"{1e6 * value:.3g} µs"
    return f"{value:.3g} s" if value >= 0.9995 else f"{1000 * value:.3g} ms"


def verdict(text: str, met: bool) -> str:
    return text if met else f"{text} **missed**"


def speedup(ours: float, theirs: float, target: float) -> tuple[str, ...]:
    """The cells: ours, theirs, their ratio, the target."""
    ratio = theirs / ours
    if target < 1:  # a limit on how much longer ours may take
        cells = f"{1 / ratio:.3g}x its time", verdict(f"at most {1 / target:g}x", ratio >= target)
        return seconds(ours), seconds(theirs), *cells
    shown = f"{ratio:.1f}x" if ratio < 100 else f"{ratio:,.0f}x"
    return seconds(ours), seconds(theirs), shown, verdict(f"{target:g}x", ratio >= target)
