"""`sensorsel reconstruct`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sensorsel._data.variables import is_dataset
from sensorsel._typing import Ints
from sensorsel.cli._session import Session, table_outputs
from sensorsel.cli._target import predictions
from sensorsel.io import write_data
from sensorsel.io._names import find, some
from sensorsel.io._read._data import is_untimed, read_files
from sensorsel.io._store import load
from sensorsel.selection import SensorSelector, TargetSelector
from sensorsel.selection._base import Selector
from sensorsel.selection._kept import KeepsColumns


def run(session: Session, stored: Path, paths: list[Path], output: Path, std: Path | None) -> None:
    outputs = table_outputs([stored, *paths], output, std)
    model = load(stored)
    if not isinstance(model, Selector | TargetSelector):
        raise ValueError(
            f"{stored} holds a {type(model).__name__}, but reconstruct needs a selector"
        )
    model._require_fitted()
    session.step("reading")
    readings = _readings(session, model, paths)
    if isinstance(model, TargetSelector):
        return _predict(session, model, readings, outputs)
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
    rows = len(model._read("readings", readings, kept=True).values)
    n, files = model.n_features_in_, list(map(str, outputs))
    done = f"Reconstructed {rows:,} rows of {n:,} sensors from {len(model.sensors_):,}"
    session.finish([done, f"Wrote {', '.join(files)}"], rows=rows, n_sensors=n, files=files)


def _predict(session: Session, model: TargetSelector, readings: Any, outputs: list[Path]) -> None:
    if len(outputs) > 1:
        raise ValueError("--std does not go with a model for a --target: leave it out")
    write_data(table := predictions(model, readings), outputs[0])
    done = f"Predicted {len(table):,} rows from {len(model.sensors_):,} sensors"
    session.finish([done, f"Wrote {outputs[0]}"], rows=len(table), files=[str(outputs[0])])


def _readings(session: Session, model: KeepsColumns, paths: list[Path]) -> Any:
    """A model of a Dataset says which variables to read."""
    if (variables := model._layout.variables) is None:
        data = read_files(list(paths), session.options)
        return _kept_columns(session, model, data) if isinstance(data, pd.DataFrame) else data
    import xarray as xr

    names = [str(name) for name in variables.names]
    if (given := session.options.variable) and set(np.atleast_1d(given)) != set(names):
        raise ValueError(f"the model's variables are {some(names)}: leave out --variable")
    data = read_files(list(paths), replace(session.options, variable=names), several=True)
    if isinstance(data, pd.DataFrame):
        data = xr.DataArray(data, dims=("time", "sensor"))
    data = data if is_dataset(data) else data.to_dataset(name=names[0])
    if "sensor" in data.indexes:
        places, labels = _kept_places(session, model, list(data.indexes["sensor"]))
        data = data.isel(sensor=places).assign_coords(sensor=labels)
    return data.rename_vars(dict(zip(names, variables.names, strict=True)))


def _as_far_as_timed(
    session: Session, model: SensorSelector, readings: Any, untimed: bool
) -> SensorSelector:
    """The model without its use of time, unless the readings' stamps go with its history's."""
    timed = model._in_time
    if timed is None or timed.clock is None or timed.clock.calendar == "numbers":
        return model
    problem = "the readings have no time stamps"
    if not untimed and (index := model._read("readings", readings, kept=True).index) is not None:
        try:
            if timed.clock.reads(index):
                timed.clock.advances(index)
                timed.clock.positions(index)
                return model
        except ValueError as error:
            problem = str(error).partition(": ")[0]
    session.note(f"{problem}, so each row is reconstructed alone, without the past and the season")
    return model._as_chosen()


def _kept_places(session: Session, model: KeepsColumns, columns: list[Any]) -> tuple[Ints, Any]:
    """Where the kept sensors are, and the model's own labels for them, which need not be text."""
    layout, kept = model._layout.sites, model.sensors_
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
    return where[kept], names[kept]


def _kept_columns(session: Session, model: KeepsColumns, frame: Any) -> Any:
    layout, kept = model._layout, model.sensors_
    places, labels = _kept_places(session, model, list(frame.columns))
    frame = frame.iloc[:, places].set_axis(labels, axis=1)
    if layout.grid is not None and layout.names is None:
        import xarray as xr

        time = {} if is_untimed(frame) else {layout.time_dim: frame.index.rename(layout.time_dim)}
        return xr.DataArray(frame.to_numpy(), {**time, "sensor": kept}, (layout.time_dim, "sensor"))
    return frame
