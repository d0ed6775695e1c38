"""Ten times the data; and two threads against one, alone and beside a busy process."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from bench.cases import KERNELS
from bench.harness import Work, heading, in_turns, peak_bytes, row, seconds, verdict
from sensorsel._backends.cpu import core, one_blas_thread

NOISE = 1.15  # how far a ratio moves between runs


def growth() -> None:
    columns = "from", "to", "time", "the algorithm's", "memory beyond the input"
    heading("Growth with ten times the data", "kernel", *columns)
    for name, kernel in KERNELS.items():
        small, large = cases = [kernel.case(size) for size in kernel.larger]
        before, after = in_turns(small.ours, large.ours, rounds=3)
        less, more = (peak_bytes(case.ours) / 1e6 for case in cases)
        expected = large.flops / small.flops
        row(
            name,
            f"{small.shape}: {seconds(before)}",
            f"{large.shape}: {seconds(after)}",
            verdict(f"{after / before:.1f}x", after / before <= NOISE * expected),
            f"{expected:.1f}x",
            verdict(f"{less:,.0f} to {more:,.0f} MB", more <= NOISE * 10 * max(less, 1)),
        )
        del small, large, cases


def on_one_thread(work: Work) -> None:
    threads = core.max_threads()
    core.set_threads(1)
    with one_blas_thread():
        work()
    core.set_threads(threads)


@contextmanager
def busy_process() -> Iterator[None]:
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as process:
        try:
            yield
        finally:
            process.kill()


def threads() -> None:
    def gain(work: Work) -> str:
        every, one = in_turns(work, partial(on_one_thread, work))
        return verdict(f"{one / every:.2f}x", every <= NOISE * one)

    title = f"{core.max_threads()} threads: how much faster than one"
    heading(title, "kernel", "idle machine", "beside a busy process")
    for name, kernel in KERNELS.items():
        work = kernel.case(kernel.usual).ours
        idle = gain(work)
        with busy_process():
            row(name, idle, gain(work))


def main() -> None:
    growth()
    threads()
