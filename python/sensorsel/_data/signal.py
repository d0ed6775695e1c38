"""A user's signal, with any number of axes, lined up with a product graph."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from sensorsel import _checks
from sensorsel._backends import kernels_on
from sensorsel._data.layout import match, places
from sensorsel._data.table import frame_values, is_a
from sensorsel._typing import Floats, Ints
from sensorsel.graph._product import ProductGraph


def _unlabel(name: str, data: Any) -> tuple[Floats, list[Any]]:
    """The values, and each axis's pandas Index or None."""
    if is_a(data, "pandas", "DataFrame"):
        return frame_values(name, data), list(data.axes)
    if is_a(data, "pandas", "Series"):
        return frame_values(name, data.to_frame())[:, 0], [data.index]
    if is_a(data, "xarray", "Dataset"):
        raise TypeError(f"{name} is a Dataset: pass one of its variables, {list(data.data_vars)}")
    values = _checks.floats(name, data)
    if is_a(data, "xarray", "DataArray"):
        return values, [data.indexes.get(dim) for dim in data.dims]
    return values, [None] * values.ndim


@dataclass(frozen=True)
class SignalLayout:
    """The labels and dtype of a signal, and where its entries are among the graph's nodes."""

    template: Any  # the labelled input, emptied of its values; None for an array
    shape: tuple[int, ...]
    dtype: Any
    nodes: dict[int, Ints]  # for each axis that is not in the graph's order
    gpu: int | None = None  # that a CuPy signal was on

    @classmethod
    def read(
        cls, name: str, data: Any, graph: ProductGraph, *, steps: bool = False
    ) -> tuple[Self, Floats]:
        """The layout, and the values in the graph's order. With `steps`, time comes first."""
        values, indexes = _unlabel(name, data)
        if not steps:
            graph._require_shape(name, values.shape)
        elif values.shape[1:] != graph.shape or values.size == 0:
            raise ValueError(
                f"{name} has shape {values.shape}, but it must be time, then {graph.shape}"
            )
        nodes = {}
        for axis, (factor, index) in enumerate(zip(graph.factors, indexes[steps:], strict=True)):
            where = places(f"graph {axis}", factor.nodes, factor.n_nodes, index, factor.n_nodes)
            if (where != np.arange(len(where))).any():
                nodes[axis + steps] = where
        labelled = is_a(data, "xarray", "DataArray") or indexes[0] is not None
        template = _relabel(data, np.broadcast_to(0.0, values.shape)) if labelled else None
        layout = cls(template, values.shape, values.dtype, nodes)
        return layout, layout.to_graph(values)

    @property
    def labels(self) -> list[Any]:
        """Each axis's pandas Index, or None."""
        if is_a(self.template, "xarray", "DataArray"):
            return [self.template.indexes.get(dim) for dim in self.template.dims]
        return [None] * len(self.shape) if self.template is None else list(self.template.axes)

    @staticmethod
    def labels_of(data: Any) -> list[Any]:
        values, indexes = _unlabel("Y", data)
        if values.ndim == 0:
            raise ValueError("Y is one number, but it must be a signal")
        return indexes

    def require_like(self, name: str, data: Any) -> None:
        """Another signal of this shape, with these labels in any order."""
        if np.shape(data) != self.shape:
            raise ValueError(f"{name} has shape {np.shape(data)}, but it must have {self.shape}")
        for given, known in zip(self.labels_of(data), self.labels, strict=True):
            if given is not None and known is not None and not given.equals(known):
                match(name, given, known, known)

    def with_steps(self, index: Any, count: int) -> Self:
        """The same nodes at other time steps."""
        like, shape = self.template, (count, *self.shape[1:])
        zeros = np.broadcast_to(0.0, shape)
        if is_a(like, "xarray", "DataArray"):
            time = like.dims[0]
            coords = {k: c for k, c in like.coords.items() if time not in c.dims}
            coords |= {} if index is None else {time: index.rename(time)}
            like = type(like)(zeros, coords, like.dims, like.name, like.attrs)
        elif like is not None:
            like = type(like)(zeros, index, like.columns, copy=False)
        return replace(self, template=like, shape=shape)

    def align(self, name: str, data: Any) -> Floats:
        """Another array over the same entries, in the graph's order; labels are matched."""
        like = self.template
        if is_a(like, "xarray", "DataArray") and hasattr(data, "axes"):  # pandas: the last axes
            dims = [axis.name for axis in data.axes]
            data = type(like)(
                data, dims=dims if set(dims) <= set(like.dims) else like.dims[-data.ndim :]
            )
        elif hasattr(like, "axes") and is_a(data, "xarray", "DataArray") and data.indexes:
            data = data.to_pandas()
        if is_a(data, "xarray", "DataArray") and is_a(like, "xarray", "DataArray"):
            if extra := set(data.dims) - set(like.dims):
                raise ValueError(f"{name} has dimensions {extra}, which the signal lacks")
            data = data.reindex_like(like).broadcast_like(like).transpose(*like.dims)
        elif is_a(data, "pandas", "DataFrame") and is_a(like, "pandas", "DataFrame"):
            data = data.reindex(index=like.index, columns=like.columns)
        elif is_a(data, "pandas", "Series") and hasattr(like, "axes"):
            data = data.reindex(like.axes[-1])
        return self.to_graph(_checks.spread(name, _unlabel(name, data)[0], self.shape))

    def label(self, values: Floats) -> Any:
        """A signal in the graph's order, as the user gave theirs."""
        for axis, where in self.nodes.items():
            values = values.take(where, axis)
        values = values.astype(self.dtype, copy=False)
        if self.gpu is not None:
            with (cp := kernels_on("cuda").cupy()).cuda.Device(self.gpu):
                return cp.asarray(values)
        return values if self.template is None else _relabel(self.template, values)

    def stack(self, signals: list[Any]) -> Any:
        """Labelled signals along a new first axis, "sample"."""
        if self.template is None:
            return (np if self.gpu is None else kernels_on("cuda").cupy()).stack(signals)
        if is_a(self.template, "xarray", "DataArray"):
            import xarray as xr

            return xr.concat(signals, "sample")
        import pandas as pd

        return pd.concat(dict(enumerate(signals)), names=["sample"])

    def to_graph(self, values: Floats) -> Floats:
        for axis, where in self.nodes.items():
            if values.shape[axis] > 1:
                values = values.take(np.argsort(where), axis)
        return values


def _relabel(like: Any, values: Floats) -> Any:
    if is_a(like, "xarray", "DataArray"):
        return like.copy(deep=False, data=values).drop_encoding()  # packing would not fit a std
    import pandas as pd

    if is_a(like, "pandas", "Series"):
        return pd.Series(values, like.index, name=like.name, copy=False)
    return pd.DataFrame(values, like.index, like.columns, copy=False)
