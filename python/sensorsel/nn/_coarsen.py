"""Graclus coarsening, for pooling."""

import numpy as np
import scipy.sparse

from sensorsel._typing import Ints
from sensorsel.graph._graph import Graph


def coarsen(graph: Graph) -> tuple[Ints, Graph]:
    """Pairs of neighbours (coarse node, 2), and the graph of those pairs.

    From the least connected node up, each takes the free neighbour that lowers the normalised cut
    most. A node left alone is paired with itself, so max pooling needs no dummy nodes.
    """
    adjacency, n = graph.adjacency, graph.n_nodes
    degrees = adjacency.sum(axis=1)
    cluster, pairs = np.full(n, -1), list[tuple[int, int]]()
    for node in np.argsort(degrees, kind="stable"):
        if cluster[node] >= 0:
            continue
        row = slice(*adjacency.indptr[node : node + 2])
        free = cluster[adjacency.indices[row]] < 0
        others, weights = adjacency.indices[row][free], adjacency.data[row][free]
        partner = node
        if len(others):
            partner = others[np.argmax(weights / degrees[node] + weights / degrees[others])]
        cluster[[node, partner]] = len(pairs)
        pairs.append((node, partner))
    members = scipy.sparse.csr_array((np.ones(n), (np.arange(n), cluster)))
    return np.array(pairs, np.intp), Graph(members.T @ adjacency @ members)
