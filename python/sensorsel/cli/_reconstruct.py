"""`sensorsel reconstruct`."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sensorsel.cli._session import Session, table_outputs
from sensorsel.io import write_data
from sensorsel.io._names import find, some
from sensorsel.io._read._data import is_untimed, read_files
from sensorsel.io._store import load
from sensorsel.selection import SensorSelector
from sensorsel.selection._base import Selector


def run(session: Session, stored: Path, paths: list[Path], output: Path, std: Path | None) -> None:
    outputs = table_outputs([stored, *paths], output, std)
    model = load(stored)
    if not isinstance(model, Selector):
        raise ValueError(
            f"{stored} holds a {type(model).__name__}, but reconstruct needs a selector"
        )
    model._require_fitted()
    session.step("reading")
    readings = read_files(list(paths), session.options)
    if isinstance(readings, pd.DataFrame):
        readings = _kept_columns(session, model, readings)
    session.step("reconstructing")
    untimed = isinstance(readings, pd.DataFrame) and is_untimed(readings)
    if isinstance(model, SensorSelector):
        model = _as_far_as_timed(session, model, readings, untimed)
    if untimed and getattr(model, "period_", getattr(model, "period", None)) is not None:
        session.note("the readings have no time stamps, so they are taken to follow the history")
    given = readings.to_numpy() if untimed else readings
    results = model.reconstruct(given, return_std=True) if std else [model.reconstruct(given)]
    if untimed:
        results = [pd.DataFrame(np.asarray(x), columns=model._layout.names) for x in results]
    for result, path in zip(results, outputs, strict=True):
        write_data(result, path, std=path == std)
    rows, n, files = len(results[0]), model.n_features_in_, list(map(str, outputs))
    done = f"Reconstructed {rows:,} rows of {n:,} sensors from {len(model.sensors_):,}"
    session.finish([done, f"Wrote {', '.join(files)}"], rows=rows, n_sensors=n, files=files)


def _as_far_as_timed(
    session: Session, model: SensorSelector, readings: Any, untimed: bool
) -> SensorSelector:
    """The model without its use of time, unless the readings' stamps go with its history's."""
    timed = model._in_time
    if timed is None or timed.clock is None or timed.clock.calendar == "numbers":
        return model
    problem = "the readings have no time stamps"
    if not untimed:
        index = model._read("readings", readings, kept=True).index
        try:
            if timed.clock.reads(index):
                timed.clock.advances(index)
                timed.clock.positions(index)
                return model
        except ValueError as error:
            problem = str(error).partition(": ")[0]
    session.note(f"{problem}, so each row is reconstructed alone, without the past and the season")
    return model._as_chosen()


def _kept_columns(session: Session, model: Selector, frame: Any) -> Any:
    """Under the model's own labels, which need not be text."""
    layout, kept, columns = model._layout, model.sensors_, list(frame.columns)
    names = pd.RangeIndex(layout.n) if layout.names is None else layout.names
    where = find(list(names), columns)
    unnamed = columns == [str(k) for k in range(len(columns))]
    if unnamed and len(columns) in (len(kept), layout.n) and (where < 0).any():
        order = names[kept] if len(columns) == len(kept) else names
        session.note(f"the readings have no names, so they are taken as {some(list(order))}")
        where[:] = -1
        where[kept if len(columns) == len(kept) else slice(None)] = np.arange(len(columns))
    if (where[kept] < 0).any():
        lacking = some(list(names[kept[where[kept] < 0]]))
        raise ValueError(
            f"the readings lack {lacking}: give each kept sensor a column, empty if it is silent"
        )
    if unknown := [columns[k] for k in np.setdiff1d(np.arange(len(columns)), where)]:
        session.note(f"ignored the columns {some(unknown)}, which the model does not know")
    frame = frame.iloc[:, where[kept]].set_axis(names[kept], axis=1)
    if layout.grid is not None and layout.names is None:
        import xarray as xr

        time = {} if is_untimed(frame) else {layout.time_dim: frame.index.rename(layout.time_dim)}
        return xr.DataArray(frame.to_numpy(), {**time, "sensor": kept}, (layout.time_dim, "sensor"))
    return frame
