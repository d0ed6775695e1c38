"""The records of labels, time and trends, which several kinds of model hold."""

from dataclasses import replace
from typing import Any

import numpy as np

from sensorsel._data.clock import Clock
from sensorsel._data.frames import Origin
from sensorsel._data.layout import Layout
from sensorsel._data.profile import Trend
from sensorsel._data.signal import Signal
from sensorsel._data.table import Grid, read_signal
from sensorsel._data.variables import DatasetLayout, Variables
from sensorsel.io._store.records import Fields, part


def _clock(x: Clock) -> Fields:
    labels = dict(zone=x.zone, spelling=x.spelling, year=x.year)
    return dict(calendar=x.calendar, step=x.step, origin=x.origin, closures=x.closures, **labels)


def _signal_fields(x: Signal) -> Fields:
    table, origin, template = x.table, None, None
    if isinstance(table.source, Origin):
        table, origin = replace(table, source=None), table.source._asdict()
    if table.kind not in ("array", "cupy"):
        template = table.like(table.values, table.names, table.grid)
    labels = dict(template=template, origin=origin)
    return dict(labels, shape=x.shape, dtype=table.values.dtype, nodes=x.nodes)


def _signal(
    template: Any, shape: tuple[int, ...], dtype: Any, nodes: dict[int, Any], origin: Any = None
) -> Signal:
    zeros = np.broadcast_to(dtype.type(0), shape)
    table = Signal.of(read_signal("Y", zeros if template is None else template), (), dtype).table
    if origin is not None:
        index = None if origin["label"] is None else table.index
        table = replace(table, index=index, source=Origin(**origin))
    return Signal(table, nodes)


def _layout(x: Layout) -> Fields:
    labels = dict(n=x.n, names=x.names, grid=x.grid, time_dim=x.time_dim, clock=x.clock)
    return dict(labels, groups=x.groups, scales=x.scales, variables=x.variables)


part("layout", Layout, _layout)
part("dataset_layout", DatasetLayout, _layout)
part("variables", Variables, lambda x: dict(names=x.names, attrs=x.attrs, sites=x.sites))
part("grid", Grid, lambda x: dict(dims=x.dims, shape=x.shape, coords=x.coords))
part("clock", Clock, _clock)
part("trend", Trend, lambda x: dict(profile=x.profile, scale=x.scale))
part("signal_layout", Signal, _signal_fields, _signal)
