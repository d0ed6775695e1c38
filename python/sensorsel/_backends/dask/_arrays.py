"""Tall Dask matrices as blocks of whole rows, and reductions over them."""

import uuid
from collections.abc import Callable
from functools import partial
from importlib import import_module
from itertools import pairwise
from typing import Any

import dask
import dask.array as da
import numpy as np

from sensorsel._backends import _blocks, is_dask
from sensorsel._backends.cpu import core, one_blas_thread
from sensorsel._backends.passes import added
from sensorsel._memory import available_bytes, require_memory
from sensorsel._typing import Floats

MOST_BYTES = 2**28  # of a block that whole rows would make
MAPPED_BYTES = 2**26  # of a block of a memory-mapped array


def client() -> Any:
    """The `distributed` client that Dask would use, or None."""
    owner = getattr(dask.base.get_scheduler(), "__self__", None)
    return owner if hasattr(owner, "run_on_scheduler") else None


def alone(function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    """Dask runs a task on each core, so a task keeps to one."""
    threads = core.max_threads()
    core.set_threads(1)
    try:
        with one_blas_thread():
            return function(*arguments, **options)
    finally:
        core.set_threads(threads)


def task(function: Callable[..., Any], *arguments: Any) -> Any:
    """Arguments must be Delayed, or too simple for Dask to look into: see `constant`.

    Never pass a list of them: the task would not hold on to their futures.
    """
    name = getattr(function, "__name__", "sensorsel").strip("_")
    return dask.delayed(alone, pure=False)(
        function, *arguments, dask_key_name=f"{name}-{uuid.uuid4().hex}"
    )


def constant(value: Any) -> Any:
    """One node for a value that many tasks take."""
    return dask.delayed(value, name=f"constant-{uuid.uuid4().hex}", traverse=False)


def whole_rows(matrix: Any) -> Any:
    """With one block across, and no empty blocks."""
    if is_dask(matrix) and not isinstance(matrix._meta, np.ndarray):
        raise TypeError(
            f"the Dask array's chunks are {type(matrix._meta).__name__}, but they must be NumPy's"
        )
    most, sizes = max(1, MOST_BYTES // (matrix.shape[1] * matrix.itemsize)), matrix.chunks[0]
    if matrix.numblocks[1] > 1 and max(sizes) > most:
        if client() is None:  # a cluster spills to disk, but a local scheduler does not
            require_memory(
                2 * max(sizes) * matrix.shape[1] * matrix.itemsize / 8,
                "regrouping these chunks",
                "open the data in chunks of fewer sites, such as chunks={'lat': 50}, or start a"
                " distributed.Client",
            )
        return matrix.rechunk((most // 2 + 1, -1))
    return matrix.rechunk((tuple(filter(None, sizes)), -1))


def edges(matrix: Any) -> list[int]:
    return [0, *np.cumsum(matrix.chunks[0]).tolist()]


def pieces(value: Any, cuts: list[int]) -> list[Any]:
    """A Delayed for each run of rows. A NumPy array is sent a run at a time."""
    if is_dask(value):  # an optimised graph would let go of the futures of persisted blocks
        return list(
            value.rechunk((tuple(np.diff(cuts).tolist()), *[-1] * (value.ndim - 1)))
            .to_delayed(optimize_graph=False)
            .ravel()
        )
    if np.ndim(value) == 0:
        return [value] * (len(cuts) - 1)
    if value.ndim == 1 and value.min() == value.max():
        return [task(np.full, b - a, value[0]) for a, b in pairwise(cuts)]
    parts = [constant(value[a:b]) for a, b in pairwise(cuts)]
    return [part.persist() for part in parts] if client() else parts


def assembled(blocks: list[Any], sizes: Any, width: int, dtype: Any) -> Any:
    """The inverse of `pieces`."""
    shaped = zip(blocks, sizes, strict=True)
    return da.concatenate(
        [da.from_delayed(block, (int(size), width), dtype) for block, size in shaped]
    )


def from_mapped(matrix: Any) -> Any:
    """Views of a memory-mapped matrix. `da.from_array` would copy it into memory."""
    if client():
        raise ValueError(
            "a memory-mapped history larger than memory cannot be sent to a cluster: close the"
            " client, or give a Dask array whose chunks read the file"
        )
    step = max(1, MAPPED_BYTES // (matrix.shape[1] * matrix.itemsize))
    views = [matrix[first : first + step] for first in range(0, len(matrix), step)]
    return assembled(
        [constant(view) for view in views], map(len, views), matrix.shape[1], matrix.dtype
    )


def held(matrix: Any, *, costly: bool = False) -> Any:
    """Kept in a cluster's memory if it fits easily; else each pass computes its blocks again.

    A `costly` one is kept even if it comes from persisted blocks, or if there is no cluster.
    """
    if cluster := client():
        if not costly and import_module("distributed").futures_of(matrix):
            return matrix
        limits = cluster.run_on_scheduler(_memory_limits)
        fits = matrix.nbytes < 0.4 * (sum(limits) if all(limits) else available_bytes())
    else:
        fits = costly and matrix.nbytes < available_bytes() / 8
    # As in `pieces`: an optimised graph would give the same keys other tasks.
    return matrix.persist(optimize_graph=False) if fits else matrix


def _memory_limits(dask_scheduler: Any) -> list[int]:
    return [worker.memory_limit for worker in dask_scheduler.workers.values()]


def aligned(block: Any) -> Floats:
    """As the kernels take it. A masked entry is NaN."""
    return np.require(np.ma.filled(block, np.nan), requirements="A")


def folded(merge: Callable[..., Any], parts: list[Any]) -> Any:
    """In a fixed order, and a few at a time, so that they are never all in memory."""
    while len(parts) > 1:
        parts = [merge(*parts[k : k + 4]) for k in range(0, len(parts), 4)]
    return parts[0]


def total(parts: list[Any]) -> Floats:
    return folded(partial(task, added), parts).compute()


def _moments(block: Any) -> tuple[Floats, Any]:
    count, mean, variance = core.moments(block := aligned(block))
    complete = count.max() == block.shape[1]
    across = np.ones(block.shape[1], bool) if complete else core.moments(block.T)[0] > 0
    return np.array([count, mean, variance]), across


def moments(rows: Any) -> tuple[Floats, Floats, Floats, Any]:
    """As `core.moments`, and which columns have any reading."""
    rows = whole_rows(rows)
    parts = dask.compute(*(task(_moments, block) for block in pieces(rows, edges(rows))))
    count, mean, variance = (np.concatenate([part[k] for part, _ in parts]) for k in range(3))
    return count, mean, variance, np.any([across for _, across in parts], axis=0)


def _gram(block: Any, mean: Any) -> Floats:
    return core.gram(aligned(block), mean)


def gram(rows: Any, mean: Any) -> Floats:
    cuts = edges(rows := whole_rows(rows))
    return total(
        [task(_gram, *pair) for pair in zip(pieces(rows, cuts), pieces(mean, cuts), strict=True)]
    )


def _multiply(block: Any, mean: Any, right: Floats) -> Floats:
    return core.multiply(aligned(block), mean, right)


def multiply(rows: Any, mean: Any, right: Floats) -> Any:
    cuts, shared = edges(rows := whole_rows(rows)), constant(right)
    pairs = zip(pieces(rows, cuts), pieces(mean, cuts), strict=True)
    product = assembled(
        [task(_multiply, *pair, shared) for pair in pairs], np.diff(cuts), right.shape[1], "f8"
    )
    return held(product, costly=True)


def _lag_products(block: Any, lags: int, *before: Any) -> Floats:
    rows = np.concatenate([*before, aligned(block)])
    return _blocks.lag_products(np, rows, len(rows) - len(block), lags)


def _last_rows(block: Any, count: int) -> Floats:
    return aligned(block)[max(0, len(block) - count) :].copy()


def lagged_covariance(series: Any, lags: int) -> Floats:
    """`series` is (sensor, time). Each block of time needs only the last rows of those before."""
    cuts = edges(rows := whole_rows(series.T))
    require_memory(8 * (lags + 1) * rows.shape[1] ** 2, "the blocks' sums", "use fewer lags")
    blocks = pieces(rows, cuts)
    tails = [task(_last_rows, block, lags) for block in blocks]
    earliest = np.searchsorted(cuts[1:], np.subtract(cuts[:-1], lags), "right")
    sums = [
        task(_lag_products, block, lags, *tails[earliest[k] : k]) for k, block in enumerate(blocks)
    ]
    return _blocks.block_toeplitz(np, total(sums) / cuts[-1])
