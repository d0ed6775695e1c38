"""Dask on two workers: the default fit, and the greedy on 2,000,000 sites that stay with them."""

import json
import tempfile
import time
from contextlib import nullcontext
from functools import partial
from pathlib import Path

import dask
import dask.array as da
import numpy as np
from distributed import Client

import sensorsel as ss
from bench.data import ocean, waves
from bench.harness import agree, heading, in_a_process, in_turns, row, seconds, speedup, verdict
from sensorsel._backends.dask import _holder

TIMES, SITES, CHUNKS, SENSORS = 200, 2_000_000, 32, 50
BYTES = 8 * TIMES * SITES


def write(folder: Path) -> None:
    """One file per chunk: mixtures of a smooth field's snapshots, with noise."""
    rng, base = np.random.default_rng(0), ocean(TIMES, SITES // CHUNKS)
    for chunk in range(CHUNKS):
        shifted = np.cos(chunk / 9) * base + np.sin(chunk / 9) * np.roll(
            base, 7 + chunk // 8, axis=0
        )
        np.save(folder / f"{chunk}.npy", shifted + 0.05 * rng.standard_normal(base.shape))


def from_disk(folder: Path) -> da.Array:
    blocks = (dask.delayed(np.load)(folder / f"{chunk}.npy") for chunk in range(CHUNKS))
    return da.hstack([da.from_delayed(block, (TIMES, SITES // CHUNKS), "f8") for block in blocks])


def cluster(limit: int) -> Client:
    return Client(
        n_workers=2,
        threads_per_worker=1,
        memory_limit=limit // 2,
        dashboard_address=None,
        silence_logs=40,
    )


def fit(X: object) -> list[int]:
    return ss.SensorSelector(SENSORS, rank=None, swaps=False).fit(X).ranking_.tolist()


def alone(folder: str, limit: str) -> None:
    with cluster(int(limit)) if int(limit) else nullcontext():
        start = time.perf_counter()
        sensors = fit(from_disk(Path(folder)))
        print(json.dumps({"sensors": sensors, "time": time.perf_counter() - start}))


def in_a_new_process(folder: Path, limit: int) -> dict:
    """So that its peak is the driver's own. The scheduler runs in it too."""
    output, peak = in_a_process(
        "from bench.chunked import alone; alone(*sys.argv[1:])", folder, limit
    )
    return json.loads(output) | {"peak": peak / 1e6}


def traffic(X: da.Array, client: Client) -> None:
    """What crosses the scheduler's sockets in a step of the greedy."""
    from distributed.comm import tcp

    sweep, write_message, marks, counts = _holder.Workers.sweep, tcp.TCP.write, [], [0, 0]
    read_frames = tcp.from_frames

    async def counted_write(*arguments: object, **options: object) -> int:
        size = await write_message(*arguments, **options)
        counts[0] += size
        return size

    async def counted_read(frames: list, **options: object) -> object:
        counts[0] += sum(memoryview(frame).nbytes for frame in frames)
        return await read_frames(frames, **options)

    def marked(*arguments: object) -> object:
        marks.append((*counts, time.perf_counter()))
        return sweep(*arguments)

    def gather(*arguments: object, **options: object) -> object:
        counts[1] += 1
        return Client.gather(client, *arguments, **options)

    _holder.Workers.sweep, tcp.TCP.write, tcp.from_frames, client.gather = (
        marked,
        counted_write,
        counted_read,
        gather,
    )
    fit(X)
    _holder.Workers.sweep, tcp.TCP.write, tcp.from_frames = sweep, write_message, read_frames
    size, waits, taken = np.median(np.diff(marks, axis=0), axis=0)
    heading("A step, at the driver and scheduler", "bytes per chunk", "round trips", "time")
    row(f"{size / CHUNKS:,.0f}", f"{waits:g}", seconds(taken))


def in_passes(X: np.ndarray) -> None:
    heading(
        f"The default fit of {X.shape}, held by two workers",
        "chunks",
        "Dask",
        "in memory",
        "ratio",
        "target",
    )
    model = ss.SensorSelector(40)
    expected = model.fit(X).score(X[:100])
    with cluster(16 * X.nbytes) as client:
        for axis, name in enumerate(("of time", "of sites")):
            parts = [np.ascontiguousarray(part) for part in np.array_split(X, 8, axis)]
            pairs = zip(client.scatter(parts, hash=False), parts, strict=True)
            blocks = [da.from_delayed(future, part.shape, X.dtype) for future, part in pairs]
            held = da.concatenate(blocks, axis).persist()
            agree(abs(model.fit(held).score(X[:100]) / expected - 1) < 0.01, "the errors")
            ours, theirs = in_turns(partial(model.fit, held), partial(model.fit, X), rounds=3)
            row(name, *speedup(ours, theirs, 1 / 1.5))


def main() -> None:
    in_passes(waves(8760, 30_000, np.float32))
    with tempfile.TemporaryDirectory() as name:
        write(folder := Path(name))
        runs = {limit: in_a_new_process(folder, limit) for limit in (4 * BYTES, BYTES // 2, 0)}
        X = from_disk(folder).compute()
        with cluster(4 * BYTES) as client:
            held, expected = from_disk(folder).persist(), fit(X)
            agree(all(run["sensors"] == expected for run in runs.values()), "the sensors")
            agree(fit(held) == expected, "the sensors")
            ours, theirs = in_turns(lambda: fit(held), lambda: fit(X), rounds=3)
            heading("Held by two workers", "Dask", "in memory", "ratio", "target")
            row(*speedup(ours, theirs, 1 / 3))
            traffic(held, client)
    heading("From disk", "workers' memory", "time", "driver's peak", "target")
    for limit, run in runs.items():
        memory = f"{limit / BYTES:g} of the data" if limit else "no cluster"
        target = verdict("500 MB", run["peak"] < 500) if limit else ""
        row(memory, seconds(run["time"]), f"{run['peak']:.0f} MB", target)
