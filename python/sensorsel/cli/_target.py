"""`sensorsel select --target`, and `sensorsel reconstruct` with its model."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sensorsel._data.table import time_dimension
from sensorsel.cli._network import Network
from sensorsel.cli._session import Session
from sensorsel.io._names import find, some
from sensorsel.io._read._data import read_files
from sensorsel.io._read._options import Options
from sensorsel.io._read._target import decoded
from sensorsel.selection import TargetSelector


def read_with_target(
    session: Session, paths: list[Path], coords: Path | None, names: Sequence[str]
) -> tuple[Network, Any]:
    """The sensors, and the target: a Series, or a DataFrame of several."""
    session.step("reading")
    options = replace(session.options, target=tuple(dict.fromkeys(names)), classes=[])
    data = read_files(paths, options, several=True)
    if isinstance(data, pd.DataFrame) and (places := find(options.target, list(data))).min() >= 0:
        target, data = data.iloc[:, places], data.drop(columns=data.columns[places])
        if data.empty:
            raise ValueError("it holds the target alone: give the sensors' readings too")
    elif isinstance(data, pd.DataFrame) and options.variable is None:
        lacking = options.target[places.argmin()]
        raise ValueError(f"--target {lacking}, but the columns are {some(list(data), 30)}")
    else:
        target = pd.concat([_variable(paths, options, x, data) for x in options.target], axis=1)
    if target.shape[1] == 1:
        target = decoded(target.iloc[:, 0], options)
    elif options.classes:
        raise ValueError("--target is repeated, so each must hold numbers: give one of classes")
    return Network.of(session, data, coords, paths), target


def _variable(paths: list[Path], options: Options, name: str, data: Any) -> Any:
    """A target that is a variable of its own, at the times of `data`."""
    try:
        found = read_files(paths, replace(options, variable=name))
    except ValueError as error:
        raise ValueError(f"--target {name}: {error}") from None
    if not isinstance(found, pd.DataFrame) or found.shape[1] > 1:
        raise ValueError(f"--target {name} has a value per sensor, but it needs one per time")
    if isinstance(data, pd.DataFrame):
        rows = data.index
    else:
        field = next(iter(data.values())) if hasattr(data, "data_vars") else data
        time = time_dimension(field, "time")
        rows = field.indexes.get(time, pd.RangeIndex(field.sizes[time]))
    return found.iloc[:, 0].reindex(rows).rename(name)


def summary(model: TargetSelector, target: Any) -> tuple[str, dict[str, Any]]:
    """How well it predicts, beside a constant guess: as a line, and for --json."""
    score, baseline = model.validation_score_, 0.0
    line = f"Cross-validated R²: {score:.3f}"
    if model.task_ == "classification":
        baseline = float(target.value_counts(normalize=True).iloc[0])
        line = (
            f"Cross-validated accuracy over {len(model.classes_)} classes: {score:.1%}; always"
            f" guessing the commonest: {baseline:.1%}"
        )
    return line, {"task": model.task_, "score": score, "baseline": baseline}


def predictions(model: TargetSelector, readings: Any) -> Any:
    """A table of the prediction, and of each class's probability."""
    found, index = model.predict(readings), model._readings(readings).index
    if found.ndim > 1:
        outputs = range(1, found.shape[1] + 1) if model._outputs is None else model._outputs
        return pd.DataFrame(found, index, [f"prediction of {name}" for name in outputs])
    columns = {"prediction": found}
    if model.task_ == "classification":
        names = (f"probability of {label}" for label in model.classes_)
        columns |= zip(names, np.transpose(model.predict_proba(readings)), strict=True)
    return pd.DataFrame(columns, index)
