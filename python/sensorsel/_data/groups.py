"""`groups`: columns that are kept together or not at all."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sensorsel._data.labels import listed
from sensorsel._data.layout import Layout
from sensorsel._typing import Ints


def read_groups(groups: Any, layout: Layout) -> tuple[Ints | None, Layout]:
    """Each column's group, numbered as they first appear; and the groups' own layout."""
    if layout.variables is not None:
        if groups is not None:
            raise ValueError("groups does not go with a Dataset, whose sites are its groups")
        return layout.groups, layout.variables.sites
    if groups is None:
        return None, layout
    import pandas as pd

    names = pd.RangeIndex(layout.n) if layout.names is None else layout.names
    if isinstance(groups, Mapping):
        if unknown := groups.keys() - set(names):
            raise ValueError(f"groups has {unknown.pop()!r}, which is no sensor")
        groups = [groups.get(name) for name in names]
    groups = layout.per_sensor("groups", groups)
    if isinstance(groups, list | tuple):  # its labels may be tuples
        groups = np.fromiter(groups, object, len(groups))
    given = np.asarray(groups, dtype=object)
    if given.shape != (layout.n,):
        raise ValueError(
            f"groups has shape {given.shape}, but it must hold a label for each of the {layout.n}"
            " columns"
        )
    number, labels = pd.factorize(given)
    if (number < 0).any():
        raise ValueError(
            f"groups has no label for {listed(names[number < 0])}: give a column that stands alone"
            " a label of its own"
        )
    return number, Layout(len(labels), pd.Index(list(labels), tupleize_cols=False))


def in_turn(numbers: Ints) -> Ints:
    """The distinct numbers, in the order in which they first appear."""
    return numbers[np.sort(np.unique(numbers, return_index=True)[1])]


def steps(groups: Ints | None, ranked: Ints) -> Ints:
    """How many of the `ranked` columns belong to their first 0, 1, ... groups."""
    if groups is None:
        return np.arange(len(ranked) + 1)
    return np.flatnonzero(np.diff(groups[ranked], prepend=-1, append=-1))
