"""Matching by name: the one way in which two sets of labels are lined up."""

import sys
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from sensorsel._typing import Ints


def is_a(value: Any, module: str, name: str) -> bool:
    """isinstance, without importing a library that the user has not."""
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], name))


def listed(labels: Any) -> str:
    """The first few labels, for a message."""
    shown = ", ".join(map(repr, labels[:5].tolist()))
    return shown + (f" and {len(labels) - 5} more" if len(labels) > 5 else "")


def match(name: str, given: Any, known: Any, wanted: Any, what: str = "sensors") -> Ints:
    """Where each `wanted` label is among the `given` ones, all of which must be `known`."""
    where = given.get_indexer(wanted)
    missing, unknown = wanted[where < 0], given[~given.isin(known)]
    problems = [f"lacks {listed(missing)}"] if len(missing) else []
    if len(unknown):
        problems.append(f"has {listed(unknown)}, not seen in fit")
    if problems:
        raise ValueError(f"{name} {', and '.join(problems)}: {what} are matched by name")
    return where


def node_names(nodes: Any) -> Any:
    """Labels as a pandas Index; None stays None."""
    if nodes is None:
        return None
    import pandas as pd

    return pd.Index(nodes if isinstance(nodes, range | np.ndarray) else list(nodes))


def places(name: str, nodes: Any, n_nodes: int, names: Any, n: int, what: str = "sensors") -> Ints:
    """Each of n sensors' place among the nodes: by name if both have names, else by position."""
    if nodes is not None and names is not None:
        import pandas as pd

        labels = node_names(nodes)
        if not labels.is_unique:
            raise ValueError(f"{name} names {listed(labels[labels.duplicated()])} twice")
        # Labels 0, 1, ... in order are names only if the other side uses those same labels.
        numbered = any(x.equals(pd.RangeIndex(len(x))) for x in (labels, names))
        if not numbered or (len(labels) == len(names) and set(names) <= set(labels)):
            if not names.is_unique:
                raise ValueError(f"the data names {listed(names[names.duplicated()])} twice")
            return match(name, labels, labels, names, what)
    if n_nodes != n:
        raise ValueError(f"{name} has {n_nodes} nodes, but there are {n} {what}")
    return np.arange(n)


def in_order(name: str, matrix: Any, names: Any) -> Any:
    """A square DataFrame with its rows and columns in the order of `names`; anything else as is."""
    if names is None or not is_a(matrix, "pandas", "DataFrame") or len(matrix) != len(names):
        return matrix
    rows, columns = (places(name, axis, len(axis), names, len(names)) for axis in matrix.axes)
    return matrix.iloc[rows if matrix.index.isin(names).all() else columns, columns]


class Axis(NamedTuple):
    """One axis of the user's data."""

    dim: Hashable  # None unless the data is a DataArray
    size: int
    labels: Any  # a pandas Index, or None


def along_axes(name: str, value: Any, axes: Sequence[Axis], *, partly: bool = False) -> Any:
    """A labelled value as an array that broadcasts to `axes`, in their order; others as they are.

    Its axes are found by their names, or else are the last ones. With `partly`, a label that it
    lacks gives NaN.
    """
    dims = [axis.dim for axis in axes]
    if is_a(value, "pandas", "Series") and value.index.nlevels > 1:
        value = value.to_xarray() if set(value.index.names) <= set(dims) - {None} else value
    if is_a(value, "xarray", "DataArray"):
        own, labels = list(value.dims), [value.indexes.get(dim) for dim in value.dims]
        if None not in dims and (extra := [dim for dim in own if dim not in dims]):
            raise ValueError(f"{name} has dimensions {extra}, but the data has {tuple(dims)}")
    elif is_a(value, "pandas", "Series") or is_a(value, "pandas", "DataFrame"):
        own, labels = [axis.name for axis in value.axes], value.axes
    else:
        return value
    if len(own) > len(axes):
        raise ValueError(f"{name} has {len(own)} axes, but it can have at most {len(axes)}")
    named = None not in dims and set(own) <= set(dims)
    where = [dims.index(dim) for dim in own] if named else list(range(len(axes)))[-len(own) :]
    values = value.to_numpy()
    for k, (given, (dim, size, known)) in enumerate(
        zip(labels, (axes[at] for at in where), strict=False)
    ):
        title = name if dim is None or len(axes) == 1 else f"{dim!r} of {name}"
        if given is None or known is None or given.equals(known):
            if values.shape[k] not in (1, size):
                raise ValueError(f"{title} has length {values.shape[k]}, but the data {size}")
        elif not given.is_unique:
            raise ValueError(f"{title} names {listed(given[given.duplicated()])} more than once")
        elif partly:  # -1 takes the padding
            padding = np.full_like(values.take([0], k), np.nan, np.result_type(values, float))
            values = np.concatenate([values, padding], k).take(given.get_indexer(known), k)
        else:
            values = values.take(match(title, given, given, known), k)
    missing = [at for at in range(len(axes)) if at not in where[: values.ndim]]
    return np.expand_dims(values.transpose(np.argsort(where[: values.ndim])), missing)
