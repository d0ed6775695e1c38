"""Users' covariates: checked, matched by label, and standardised."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from sensorsel import _checks
from sensorsel._data.frames import as_pandas, is_a
from sensorsel._data.labels import match, node_names, places
from sensorsel._data.signal import Signal
from sensorsel._data.suspects import look_over_complete
from sensorsel._data.table import frame_values
from sensorsel._typing import Floats
from sensorsel.graph._product import ProductGraph


def read_covariates(X: Any) -> tuple[Floats, Any, Any]:
    """Finite float64 values with the covariates last; the labels of the rows, and the names."""
    X = (
        X.to_pandas()
        if is_a(X, "xarray", "DataArray") and X.ndim == 1 and X.indexes
        else as_pandas(X)
    )
    X = X.to_frame() if is_a(X, "pandas", "Series") else X
    index, names = X.axes if is_a(X, "pandas", "DataFrame") else (None, None)
    values = _checks.floats("X", X) if names is None else frame_values("X", X)
    values = (values[:, None] if values.ndim == 1 else values).astype(np.float64, copy=False)
    if values.ndim < 2 or values.size == 0:
        raise ValueError(
            f"X has shape {values.shape}, but it needs rows, and a column per covariate"
        )
    if not (finite := np.abs(values) < 1e100).all():
        *row, column = map(int, np.unravel_index(finite.argmin(), finite.shape))
        where = str(index[row[0]]) if index is not None else ", ".join(map(str, row))
        raise ValueError(
            f"X has NaN or infinity in covariate {column if names is None else names[column]!r},"
            f" row {where}: covariates must be complete, so fill or drop it"
        )
    if names is not None and not names.is_unique:
        raise ValueError(f"X has more than one covariate named {names[names.duplicated()][0]!r}")
    return values, index, names


def along(values: Floats, index: Any, labels: Any, n: int, what: str) -> Floats:
    """The rows of X in the order of an axis of Y, by label if both have labels."""
    if labels is not None and index is not None and index.equals(labels):
        return values
    if len(values) < n or (len(values) > n and (labels is None or index is None)):
        raise ValueError(f"X has {len(values)} rows, but Y has {n} {what}")
    return values[places("X", index, len(values), labels, n, what)]


@dataclass(frozen=True)
class Scaling:
    names: Any  # a pandas Index, or None
    mean: Floats
    scale: Floats

    @classmethod
    def of(cls, values: Floats, names: Any, center: bool, scale: bool) -> Self:
        rows = values.reshape(-1, values.shape[-1])
        look_over_complete("X", rows, names, "covariates must be complete, so fill or drop it")
        mean, spread = rows.mean(axis=0), rows.std(axis=0)
        varies = spread > 1e-13 * np.abs(mean)
        return cls(
            names, np.where(varies, mean, rows[0]) * center, np.where(varies & scale, spread, 1)
        )

    def __call__(self, values: Floats, names: Any) -> Floats:
        return (self.ordered(values, names) - self.mean) / self.scale

    def ordered(self, values: Floats, names: Any) -> Floats:
        if names is not None and self.names is not None:
            values = values[..., match("X", names, self.names, self.names, "covariates")]
        if values.shape[-1] != len(self.mean):
            raise ValueError(
                f"X has {values.shape[-1]} covariates, but the fit had {len(self.mean)}"
            )
        return values


def per_node(X: Any, signal: Signal, graph: ProductGraph) -> tuple[Floats, Any]:
    """Covariates that broadcast to (*signal, covariate), in the graph's order; and their names."""
    like, shape = signal.table.source, signal.shape
    if is_a(X, "xarray", "DataArray") and is_a(like, "xarray", "DataArray"):
        own = [dim for dim in X.dims if dim not in like.dims]
        if len(own) > 1 or any(X.sizes.get(d, n) != n for d, n in like.sizes.items()):
            raise ValueError(f"X has sizes {dict(X.sizes)}, but Y {dict(like.sizes)}")
        X = X.reindex_like(like).expand_dims([dim for dim in like.dims if dim not in X.dims])
        X = (X if own else X.expand_dims("_covariate")).transpose(*like.dims, ...)
        values, names = read_covariates(X.to_numpy())[0], X.indexes.get(X.dims[-1])
    else:
        values, index, names = read_covariates(X)
        if values.ndim == 2:
            pairs = zip((axis.labels for axis in signal.table.axes), graph.factors, strict=True)
            labels = [node_names(factor.nodes) if own is None else own for own, factor in pairs]
            axis = _axis_of(len(values), index, shape, labels)
            values = along(values, index, labels[axis], shape[axis], "nodes")
            values = np.expand_dims(values, [a for a in range(len(shape)) if a != axis])
    sizes = values.shape[:-1]
    if len(sizes) != len(shape) or any(m not in (1, n) for m, n in zip(sizes, shape, strict=True)):
        raise ValueError(
            f"X has shape {values.shape}, but it must broadcast to Y's {shape} plus a last axis of"
            " covariates"
        )
    return signal.to_graph(values), names


def _axis_of(count: int, index: Any, shape: tuple[int, ...], labels: list[Any]) -> int:
    """The axis that a table of covariates describes."""
    axes = [axis for axis, n in enumerate(shape) if n == count]
    if index is not None and not np.array_equal(index, np.arange(count)):
        named = enumerate(labels)
        axes = [a for a, x in named if x is not None and x.isin(index).all()] or axes
    if len(shape) == 1:
        return 0
    if len(axes) != 1:
        raise ValueError(
            f"X has {count} rows, which fits {len(axes)} axes of Y's {shape}: give it one"
            " axis for each of Y's, of length 1 where it does not vary, and then the covariates"
        )
    return axes[0]


@dataclass(frozen=True)
class Design:
    """The linear term of network cohesion. It is stored only along the axes where it varies."""

    values: Floats  # broadcasts to (*signal, covariate)

    def times(self, coefficients: Floats) -> Floats:
        return self.values @ coefficients

    def within(self, place: tuple[slice, ...]) -> Self:
        parts = zip(place, self.values.shape, strict=False)
        return replace(
            self, values=self.values[tuple(p if n > 1 else slice(None) for p, n in parts)]
        )

    def tiled(self, shape: tuple[int, ...]) -> tuple[Floats, int]:
        """Its rows over a run of axes, and the number of entries after that run."""
        varying = [axis for axis, n in enumerate(self.values.shape[:-1]) if n > 1] or [0]
        first, last, count = varying[0], varying[-1] + 1, self.values.shape[-1]
        run = self.values.reshape(*self.values.shape[first:last], count)
        rows = np.broadcast_to(run, (*shape[first:last], count)).reshape(-1, count)
        return rows, math.prod(shape[last:])
