"""The `bounds` argument: the least and the most that each sensor can read."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sensorsel import _checks
from sensorsel._data.layout import Layout
from sensorsel._typing import Floats


def read_bounds(bounds: Any, layout: Layout) -> Floats | None:
    """(2, sensor), from (low, high) or a dict of those by variable. None is no bound."""
    if bounds is None:
        return None
    if not isinstance(bounds, Mapping):
        return _pair("bounds", bounds, layout)
    if (variables := layout.variables) is None:
        raise ValueError("bounds is a dict by variable, which needs a Dataset: give (low, high)")
    names, found = list(variables.names), _pair("bounds", (None, None), layout)
    for name, pair in bounds.items():
        if name not in names:
            raise ValueError(f"bounds has {name!r}, but the variables are {names}")
        own = variables.of_columns == names.index(name)
        found[:, own] = _pair(f"bounds[{name!r}]", pair, layout)[:, own]
    return found


def _pair(name: str, pair: Any, layout: Layout) -> Floats:
    if not isinstance(pair, tuple | list | np.ndarray) or np.isscalar(pair) or len(pair) != 2:
        raise ValueError(f"{name}={pair!r}, but it must be (low, high); either may be None")
    sides = [
        _checks.spread(name, none if side is None else layout.per_sensor(name, side), (layout.n,))
        for side, none in zip(pair, (-np.inf, np.inf), strict=True)
    ]
    if not ((sides[0] <= sides[1]) & (sides[0] < np.inf) & (sides[1] > -np.inf)).all():
        raise ValueError(f"{name}={pair!r}, but they must be numbers with low <= high, or None")
    return np.array(sides)
