"""The passes over a history in a Dask array. Each reads the chunks once, however they are cut."""

import sys
from collections.abc import Callable, Iterator
from contextlib import redirect_stdout
from functools import partial
from importlib import import_module
from typing import Any

import dask
import numpy as np
from dask.callbacks import Callback

from sensorsel._backends._readings import Readings
from sensorsel._backends.cpu import core
from sensorsel._backends.dask._arrays import (
    aligned,
    client,
    constant,
    edges,
    folded,
    task,
    whole_rows,
)
from sensorsel._backends.passes import (
    Pass,
    Passes,
    SiteStatistics,
    added,
    block_statistics,
    site_ranges,
    time_ranges,
)
from sensorsel._progress import progress_bar
from sensorsel._typing import Floats, Ints

FEW_TASKS, INLINE_BYTES = 64, 2**22  # so many may each carry their arguments, of that size in all
NODE_BYTES = 2**17  # a larger argument goes to a cluster ahead of the graph
Keep = Callable[[Ints, Floats, Floats], Any]  # see `DaskPasses.statistics_keeping`


class DaskPasses(Passes):
    """Results come to the driver. A pass needs ascending sites, unless it says otherwise."""

    _kept: tuple[Ints, Floats] | None = None  # some columns of the table, (site, time)

    def streams(self, values: Any) -> bool:
        return True

    def gather(self, readings: Readings, single: bool = False) -> Floats:
        """Rows and sites may come in any order."""
        if readings.sites is not None and (np.diff(readings.sites) <= 0).any():
            _, first, order = np.unique(readings.sites, return_index=True, return_inverse=True)
            return self.gather(readings.at_sites(first), single)[:, order]
        if readings.rows is not None and (np.diff(readings.rows) <= 0).any():
            _, first, order = np.unique(readings.rows, return_index=True, return_inverse=True)
            return self.gather(readings.at_rows(first), single)[order]
        if (kept := self._among_kept(readings)) is not None:
            return core.gather(kept, None, single)
        strips = self.run(Pass("sample", partial(_gather, single)), readings)
        return np.block([[np.concatenate(strip) for strip in strips]])

    def map_rows(self, function: Callable[[Readings], Floats], readings: Readings) -> Floats:
        if (kept := self._among_kept(readings)) is not None:
            return Passes().map_rows(function, kept)
        return super().map_rows(function, readings)

    def _among_kept(self, readings: Readings) -> Readings | None:
        """The same readings in memory, if the pass for the statistics kept their columns."""
        if self._kept is None or readings.sites is None:
            return None
        sites, columns = self._kept
        if not np.isin(readings.sites, sites).all():
            return None
        return readings._replace(values=columns.T, sites=np.searchsorted(sites, readings.sites))

    def statistics_keeping(self, values: Any, keep: Keep | None) -> SiteStatistics:
        """In the same read of chunks that span all times, fetch columns for later use.

        keep(sites, variance, totals) gives a mask of those that may be needed, where `totals` are
        the number and the summed variance of the sites that have been seen so far.
        """
        held = client() and import_module("distributed").futures_of(values)
        if keep is None or values.numblocks[0] > 1 or held:
            return self.statistics(values)
        cuts, shared = edges(values.T), constant(keep)
        results = [
            task(_statistics_and_columns, block, first, shared)
            for block, first, last in zip(_blocks(values)[0], cuts, cuts[1:], strict=False)
            if first < last
        ]
        kept = folded(partial(task, _thinned, shared), [result[1] for result in results])
        *parts, (sites, _, _, columns) = self._compute(
            "statistics", [*(result[0] for result in results), kept]
        )
        self._kept = sites, aligned(columns)
        return SiteStatistics.beside(parts)

    def run(self, work: Pass, readings: Readings) -> list[Any]:
        if work.whole_rows and readings.values.numblocks[1] > 1:
            chosen = readings.values[:, slice(None) if readings.sites is None else readings.sites]
            readings = readings._replace(values=whole_rows(chosen), sites=None)
        in_time, in_sites = edges(readings.values), edges(readings.values.T)
        blocks = _blocks(readings.values)
        of_block = work.of_block if blocks.size <= FEW_TASKS else constant(work.of_block)
        sent = partial(_sent, blocks.size)
        runs = []
        for rows, places, run in time_ranges(readings, in_time):
            more = () if work.by_time is None else (work.by_time[places],)
            runs.append((_block_at(in_time, rows), sent(run.rows, run.scores, *more)))
        results = []
        for columns, _, strip in site_ranges(readings, in_sites):
            own, j = sent(strip.sites, strip.mean, strip.loadings), _block_at(in_sites, columns)
            parts = [task(_apply, of_block, blocks[i, j], own, run) for i, run in runs]
            total = folded(partial(task, added), parts)
            results.append(task(work.finish, total) if work.finish else total)
        return self._compute(work.name, results)

    def _kernel(self, name: str) -> Callable[..., Any]:
        return partial(_in_core, name)

    def _streams_whole_rows(self, readings: Readings) -> bool:
        return readings.values.numblocks[1] == 1

    def _spans_time(self, values: Any) -> bool:
        return values.numblocks[0] == 1

    def _compute(self, name: str, results: list[Any]) -> list[Any]:
        if (cluster := client()) and self.progress:
            futures = cluster.compute(results)
            with redirect_stdout(sys.stderr):
                import_module("distributed").progress(futures, notebook=False)
            return cluster.gather(futures)
        if cluster and type(cluster.cluster).__name__ == "LocalCluster":
            # These workers are sure to be in reach, so results need not cross the scheduler.
            return list(dask.compute(*results, direct=True))
        with progress_bar(self.progress, name) as report:
            if report is None:
                return list(dask.compute(*results))

            def done(_key: Any, _result: Any, graph: Any, state: Any, _worker: Any) -> None:
                report(len(state["finished"]) / len(graph))

            with Callback(posttask=done):
                return list(dask.compute(*results))


def _blocks(values: Any) -> Any:
    """An optimised graph would let go of the futures of persisted blocks."""
    if not isinstance(values._meta, np.ndarray):
        raise TypeError(
            f"the Dask array's chunks are {type(values._meta).__name__}, but they must be NumPy's"
        )
    return values.to_delayed(optimize_graph=False)


def _block_at(cuts: list[int], part: slice) -> int:
    """Empty chunks share their start with the next."""
    return int(np.searchsorted(cuts, part.start, "right")) - 1


class _Inline:
    """Arrays that travel inside a task, where Dask does not look at them."""

    def __init__(self, arrays: tuple[Any, ...]) -> None:
        self._arrays = arrays

    def __iter__(self) -> Iterator[Any]:
        return iter(self._arrays)


def _sent(n_tasks: int, *arrays: Any) -> Any:
    """A node costs the scheduler as much as a task, and can draw a task away from its block."""
    size = sum(array.nbytes for array in arrays if array is not None)
    if size * n_tasks <= INLINE_BYTES:
        return _Inline(arrays)
    return constant(arrays).persist() if size > NODE_BYTES and client() else constant(arrays)


def _in_core(name: str, *arguments: Any) -> Any:
    """A worker looks the kernel up in the build for its own CPU."""
    return getattr(core, name)(*arguments)


def _apply(of_block: Callable[..., Any], block: Any, by_site: Any, by_time: Any) -> Any:
    (sites, mean, loadings), (rows, scores, *more) = by_site, by_time
    readings = Readings(aligned(block), rows, sites, mean, loadings, scores)
    return of_block(readings, *map(aligned, more))


def _gather(single: bool, block: Readings) -> list[Floats]:
    return [core.gather(block, None, single)]


def _statistics_and_columns(block: Any, first: int, keep: Keep) -> Any:
    found = block_statistics(core.site_statistics, Readings(block := aligned(block)))
    sites = np.flatnonzero(found.count)
    variance = found.variance[sites]
    totals = np.array([len(sites), variance.sum()])
    kept = keep(first + sites, variance, totals)
    return found, (first + sites[kept], variance[kept], totals, block.T[sites[kept]])


def _thinned(keep: Keep, *parts: Any) -> Any:
    totals = np.sum([part[2] for part in parts], axis=0)
    masks = [keep(sites, variance, totals) for sites, variance, *_ in parts]
    sites, variance, columns = (
        np.concatenate([part[k][mask] for part, mask in zip(parts, masks, strict=True)])
        for k in (0, 1, 3)
    )
    return sites, variance, totals, columns
