"""Turns each form of graph that users bring into one checked adjacency matrix."""

from collections.abc import Hashable, Iterable
from numbers import Integral
from typing import Any

import numpy as np
import scipy.sparse

from sensorsel import _checks
from sensorsel._data.frames import as_pandas, is_a
from sensorsel._data.table import frame_values
from sensorsel._memory import require_memory

Nodes = tuple[Hashable, ...] | None


def checked_nodes(nodes: Iterable[Hashable] | None, n: int) -> Nodes:
    if nodes is None:
        return None
    labels = tuple(nodes.tolist() if hasattr(nodes, "tolist") else nodes)
    if len(labels) != n or len(set(labels)) != n:
        raise ValueError(f"the graph has {n} nodes, but {len(set(labels))} distinct labels")
    return labels


def unwrap(source: Any) -> tuple[Any, Iterable[Hashable] | None]:
    """The matrix inside a NetworkX graph, a PyGSP graph or a DataFrame, and its labels."""
    if is_a(source, "networkx", "Graph"):
        import networkx as nx

        nodes = list(source)
        if set(nodes) == set(range(len(nodes))):
            nodes.sort()
        return nx.to_scipy_sparse_array(source, nodes) if nodes else np.empty((0, 0)), nodes
    if is_a(source, "pygsp.graphs", "Graph"):
        return source.W, None
    if is_a(source := as_pandas(source), "pandas", "DataFrame"):
        if set(source.index) == set(source.columns) and source.index.is_unique:
            source = source.loc[source.columns]
        elif not is_a(source.index, "pandas", "RangeIndex"):
            raise ValueError("the adjacency's rows and columns have different labels")
        return frame_values("adjacency", source), source.columns
    return source, None


def checked_adjacency(source: Any) -> Any:
    """A symmetric float64 csr_array of our own, with no self-loops or stored zeros."""
    if not scipy.sparse.issparse(source):
        source = _checks.matrix("adjacency", source)
    elif source.dtype.kind == "c":
        raise ValueError("Complex data not supported: the adjacency must be real")
    if source.ndim != 2 or source.shape[0] != source.shape[1] or source.shape[0] == 0:
        raise ValueError(
            f"the adjacency has shape {source.shape}, but it must be square and not empty:"
            " Graph.from_edges takes an edge list, and Graph.knn coordinates"
        )
    matrix = scipy.sparse.csr_array(source, dtype=np.float64, copy=True)
    matrix.sum_duplicates()
    matrix.data[matrix.indices == np.repeat(np.arange(source.shape[0]), np.diff(matrix.indptr))] = 0
    if not (np.abs(matrix.data) < 1e100).all():
        raise ValueError("the adjacency has NaN, infinity or a weight above 1e100")
    if (matrix.data < 0).any():
        raise ValueError(
            f"the adjacency has a negative weight, {matrix.data.min():g}: weights are"
            " similarities, so use abs(A) or drop those edges"
        )
    excess = (abs(matrix - matrix.T) - 1e-6 * (matrix + matrix.T)).tocoo()
    if (excess.data > 0).any():
        i, j = excess.row[excess.data.argmax()], excess.col[excess.data.argmax()]
        raise ValueError(
            f"the graph is directed: A[{i}, {j}] is {matrix[i, j]:g} but A[{j}, {i}] is"
            f" {matrix[j, i]:g}. Symmetrise it, as with (A + A.T) / 2"
        )
    matrix = scipy.sparse.csr_array((matrix + matrix.T) / 2)
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return matrix


def from_edges(edges: Any, nodes: int | Iterable[Hashable] | None) -> tuple[Any, list[Hashable]]:
    if is_a(edges := as_pandas(edges), "pandas", "DataFrame"):
        edges = edges.itertuples(index=False)
    rows = [_labels("each of edges", edge) for edge in _items("edges", edges)]
    if odd := [edge for edge in rows if len(edge) not in (2, 3)]:
        raise ValueError(f"each of edges is (u, v) or (u, v, weight), not {odd[0]!r}")
    ends = list(dict.fromkeys(end for edge in rows for end in edge[:2]))
    if nodes is None and ends and all(_is_position(end) for end in ends):
        nodes = int(max(ends)) + 1
        if nodes > 10 * len(ends) + 1000:
            raise ValueError(f"node {nodes - 1} looks like an id, not a position: pass nodes=")
    if isinstance(nodes, Integral | int):
        require_memory(20 * _checks.integer("nodes", nodes), f"nodes={nodes}", "give fewer")
        nodes = range(nodes)
    labels = ends if nodes is None else list(_labels("nodes", nodes))
    position = {label: i for i, label in enumerate(labels)}
    if unknown := [end for end in ends if end not in position]:
        raise ValueError(f"edges has the node {unknown[0]!r}, which is not among nodes")
    weights: dict[tuple[int, int], Any] = {}
    for u, v, *given in rows:
        weight = given[0] if given else 1.0
        for pair in ((position[u], position[v]), (position[v], position[u])):
            if weights.setdefault(pair, weight) != weight and weight == weight:
                raise ValueError(
                    f"the edge {u!r}, {v!r} has two weights, {weights[pair]} and {weight}:"
                    " graphs are undirected, so give one, such as their mean"
                )
    where = np.array(list(weights), dtype=np.intp).reshape(-1, 2).T
    values = _checks.floats("the edge weights", list(weights.values()))
    return scipy.sparse.coo_array((values, tuple(where)), shape=(len(labels),) * 2), labels


def _items(name: str, value: Any) -> tuple[Any, ...]:
    try:
        return tuple(value.tolist() if isinstance(value, np.ndarray) else value)
    except TypeError:
        raise TypeError(f"{name} must be a sequence, not {value!r:.80}") from None


def _labels(name: str, value: Any) -> tuple[Any, ...]:
    items = _items(name, value)
    if not all(isinstance(item, Hashable) for item in items):
        raise TypeError(f"{name} must hold labels and numbers, not {value!r:.80}")
    return items


def _is_position(label: Any) -> bool:
    return isinstance(label, Integral | float) and float(label).is_integer() and float(label) >= 0
