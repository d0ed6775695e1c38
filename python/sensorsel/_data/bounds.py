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
    low, high = _side(name, pair[0], -np.inf, layout), _side(name, pair[1], np.inf, layout)
    if not ((low <= high) & (low < np.inf) & (high > -np.inf)).all():
        raise ValueError(f"{name}={pair!r:.80}, but they must be numbers with low <= high, or None")
    return np.array([low, high])


def _side(name: str, given: Any, unbounded: float, layout: Layout) -> Floats:
    """For each column. Among values by site, NaN is no bound, as at land."""
    sites = layout.sites
    values = _checks.spread(
        name, unbounded if given is None else sites.per_sensor(name, given), (sites.n,)
    )
    if np.ndim(given):
        values = np.where(np.isnan(values), unbounded, values)
    return np.tile(values, layout.n // sites.n)
