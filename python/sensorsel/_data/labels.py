"""Matching by name: the one way in which two sets of labels are lined up."""

import warnings
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from sensorsel._data.frames import as_pandas, is_a, is_foreign
from sensorsel._typing import Ints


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


def implied_places(name: str, labels: Any, n: int, wanted: Ints | None = None) -> Ints | None:
    """Where the `wanted` ones of n unnamed sensors are among labels such as "x3" or 3.

    None if the labels do not say, and the columns are to be taken in their order.
    """
    if labels is None or labels.nlevels > 1 or not labels.is_unique or not len(labels):
        return None
    every = np.arange(n)
    wanted = every if wanted is None else wanted
    numbered = labels.dtype.kind in "iu"
    if not numbered and not str(labels[0]).lstrip("x").isdigit():
        return None
    prefix = "x" if str(labels[0]).startswith("x") else ""
    own = every if numbered else [f"{prefix}{i}" for i in every]
    positions = node_names(own).get_indexer(labels)
    if (positions < 0).any() or np.array_equal(positions, every[: len(wanted)]):
        return None
    where = node_names(positions).get_indexer(wanted)
    # All the numbers in another order may as well be left over from a sort.
    if (where >= 0).all() and (prefix or len(wanted) < n):
        return where
    if len(labels) == len(wanted):
        warnings.warn(
            f"{name} is labelled {listed(labels)}, but there are no names to match those with, so"
            " it is taken in its order: name both sides, or pass an array in the right order",
            stacklevel=5,
        )
    return None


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
    where = implied_places(name, node_names(nodes), n) if names is None else None
    return np.arange(n) if where is None else where


def as_square(matrix: Any) -> Any:
    """A labelled sensor x sensor table with its rows in its columns' order; others as they are."""
    matrix = as_pandas(matrix)
    if is_a(matrix, "pandas", "DataFrame") and matrix.index.is_unique and matrix.columns.is_unique:
        return matrix.loc[matrix.columns] if set(matrix.index) == set(matrix.columns) else matrix
    return matrix


def in_order(name: str, matrix: Any, names: Any) -> Any:
    """A square DataFrame with its rows and columns in the order of `names`; anything else as is."""
    matrix = as_square(matrix)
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
    dims, value = [axis.dim for axis in axes], _as_labelled(value, axes)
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
            if known is None and (implied := implied_places(title, given, size)) is not None:
                values = values.take(implied, k)
        elif not given.is_unique:
            raise ValueError(f"{title} names {listed(given[given.duplicated()])} more than once")
        elif partly:  # -1 takes the padding
            padding = np.full_like(values.take([0], k), np.nan, np.result_type(values, float))
            values = np.concatenate([values, padding], k).take(given.get_indexer(known), k)
        else:
            values = values.take(match(title, given, given, known), k)
    missing = [at for at in range(len(axes)) if at not in where[: values.ndim]]
    return np.expand_dims(values.transpose(np.argsort(where[: values.ndim])), missing)


def _as_labelled(value: Any, axes: Sequence[Axis]) -> Any:
    """A polars or Arrow frame as a pandas one; of one row or column, as a Series."""
    if not is_foreign(value):
        return value
    frame = as_pandas(value)
    if len(frame) == 1:
        return frame.iloc[0]
    unlabelled = is_a(frame.index, "pandas", "RangeIndex")
    if len(axes) == 1 and frame.shape[1] == 1:
        return frame.iloc[:, 0].to_numpy() if unlabelled else frame.iloc[:, 0]
    return frame


def contradicted(given: Any, known: Any) -> Hashable | None:
    """The name of a coordinate on which two sets of sites, in the same order, disagree."""
    for key in sorted(given.keys() & known.keys(), key=str):
        (_, theirs, _), (_, ours, _) = given[key], known[key]
        numeric = ours.dtype.kind == theirs.dtype.kind == "f"
        if ours.shape == theirs.shape and not (
            np.allclose(ours, theirs, 1e-6, 0, True) if numeric else (ours == theirs).all()
        ):
            return key
    return None
