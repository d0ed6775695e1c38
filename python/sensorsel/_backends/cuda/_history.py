"""The passes over a block of a history, on the GPU."""

from typing import Any

from sensorsel._backends._readings import Readings
from sensorsel._backends.cuda._runtime import blocks_for, cupy, doubles, launcher, on_device
from sensorsel._typing import Floats


def _table(values: Any) -> tuple[Any, ...]:
    """The fields of history.cu's Table."""
    table = cupy().asarray(values)
    return table, table.itemsize == 4, *(stride // table.itemsize for stride in table.strides)


@on_device
def site_statistics(values: Any) -> Floats:
    out = cupy().empty((6, n := values.shape[1]))
    launch = launcher("history")
    launch("site_statistics", blocks_for(n), *_table(values), *values.shape, float("inf"), out)
    return out.get()


@on_device
def project(readings: Readings, right: Floats, single: bool) -> Floats:
    cp, (n_times, n), dtype = cupy(), readings.shape, "f4" if single else "f8"
    chosen = (
        None if index is None else cp.asarray(index, dtype="i8", order="C")
        for index in (readings.rows, readings.sites)
    )
    filling = map(doubles, (readings.mean, readings.loadings, readings.scores))
    rank = 0 if readings.scores is None else readings.scores.shape[1]
    block = cp.zeros((n_times, n), dtype=dtype)
    fields = (*_table(readings.values), n_times, n, *chosen, *filling, rank, single, block)
    launcher("history")("read_block", blocks_for(n_times * n), *fields)
    return (cp.asarray(right, dtype=dtype).T @ block).get().T
