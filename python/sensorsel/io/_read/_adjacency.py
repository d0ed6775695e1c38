"""A square table of weights between the sensors."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sensorsel._typing import Floats
from sensorsel.io._files import about
from sensorsel.io._names import find, some
from sensorsel.io._read import _arrays, _data, _numbers, _text
from sensorsel.io._read._options import Options


def read_adjacency(path: Path, sensors: Sequence[Any], options: Options) -> Floats:
    """In the sensors' order. One more row or column than there are sensors holds their names."""
    n = len(sensors)
    with about(path):
        if path.suffix.lower() in _data.ARRAYS:
            held = _arrays.variables(path)
            names = [name for name, (shape, _) in held.items() if shape == (n, n)]
            if len(names) != 1 and "adjacency" not in names:
                raise ValueError(f"it needs one array of {n} x {n}, or one named 'adjacency'")
            return _arrays.loaded(held, "adjacency" if "adjacency" in names else names[0])
        data, options = _data.as_text(path, options)
        text = _text.split(data, replace(options, header_line=0))
        rows = [row[: text.width] for _, row in _text.body_rows(text) if any(map(str.strip, row))]
        if not {len(rows), text.width} <= {n, n + 1}:
            raise ValueError(f"it is {len(rows)} x {text.width}, but there are {n} sensors")
        cells = np.array([row + [""] * (text.width - len(row)) for row in rows], object)
        above, beside = (_places(labels, sensors) for labels in (cells[:-n, -n:], cells[-n:, :-n]))
        distinct, codes = np.unique(cells[-n:, -n:].ravel(), return_inverse=True)
        decimal = _numbers.decimal_mark(distinct, None)[0]
        weights = [_numbers.to_number(cell, decimal, options) for cell in distinct]
        if None in weights:
            raise ValueError(f"it has {distinct[weights.index(None)][:40]!r}, which is no weight")
    order = next((x for x in (above, beside) if x is not None), np.arange(n))
    matrix = np.nan_to_num(np.array(weights, np.float64))[codes].reshape(n, n)
    return matrix[np.ix_(order if beside is None else beside, order)]


def _places(labels: Any, sensors: Sequence[Any]) -> Any:
    """None where there are no labels, or they only count the nodes."""
    names = labels.ravel().tolist()
    where = find(sensors, names)
    if where.min() >= 0:
        return where
    if names and names not in ([str(k + first) for k in range(len(names))] for first in (0, 1)):
        raise ValueError(
            f"it lacks {some([sensors[i] for i in np.flatnonzero(where < 0).tolist()])}"
        )
    return None
