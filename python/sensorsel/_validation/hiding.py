"""Which observed entries to hide for tuning: the real gaps, moved elsewhere."""

import numpy as np

from sensorsel._typing import Bools, Ints
from sensorsel.graph._graph import Graph
from sensorsel.graph._product import ProductGraph

RUNS = 25
MAX_ENTRIES = 2**17  # a larger signal is tuned on a window of its path axes


def window(graph: ProductGraph, observed: Bools) -> tuple[ProductGraph, tuple[slice, ...]]:
    """A smaller product on which beta means the same, and its place: where gaps are typical."""
    sizes, paths = list(graph.shape), [i for i, f in enumerate(graph.factors) if f._path_weight]
    while paths and np.prod(sizes) > MAX_ENTRIES and max(sizes[i] for i in paths) > 48:
        longest = max(paths, key=lambda i: sizes[i])
        sizes[longest] = 2 ** int(np.log2(sizes[longest] - 1))
    if tuple(sizes) == graph.shape:
        return graph, (slice(None),) * len(sizes)
    rng, share = np.random.default_rng(0), observed.mean()
    corners = rng.integers(0, np.subtract(graph.shape, sizes) + 1, (32, len(sizes)))
    places = [
        tuple(slice(c, c + n) for c, n in zip(corner, sizes, strict=True)) for corner in corners
    ]
    place = min(places, key=lambda p: (not observed[p].any(), abs(observed[p].mean() - share)))
    if observed[place].sum() < 100:
        return graph, (slice(None),) * len(sizes)
    factors = [
        f if f.n_nodes == n else Graph(f.adjacency[:n, :n])
        for f, n in zip(graph.factors, sizes, strict=True)
    ]
    return ProductGraph(factors), place


def held_out(observed: Bools, seed: int = 0) -> Bools:
    """A tenth to a quarter of the observed entries, where the gaps allow."""
    rng, total, gaps = np.random.default_rng(seed), observed.sum(), ~observed
    hidden = np.zeros_like(observed)
    for _ in range(20 if gaps.any() else 0):
        moved = np.roll(gaps, rng.integers(0, gaps.shape), tuple(range(gaps.ndim))) & observed
        if moved.sum() > total / 4:
            moved = _thinned(moved, total / 4 / moved.sum(), rng)
        if (hidden | moved).sum() <= total / 2:
            hidden |= moved
        if hidden.sum() >= min(total / 10, 5000):
            return hidden
    lacking = max(1, min(total // 10, 200)) - hidden.sum()
    if lacking > 0:  # too few gaps to copy
        hidden.flat[rng.choice(np.flatnonzero(observed & ~hidden), lacking, replace=False)] = True
    return hidden


def _thinned(mask: Bools, share: float, rng: np.random.Generator) -> Bools:
    """About that share of the mask's runs, whole, along the axis where they are longest."""

    def starts(axis: int) -> Bools:
        return np.diff(np.moveaxis(mask, axis, -1).astype(np.int8), prepend=0) == 1

    axis = min(range(mask.ndim), key=lambda a: starts(a).sum())
    run = np.cumsum(starts(axis)).reshape(starts(axis).shape)
    kept = rng.random(run.max() + 1) < share
    return mask & np.moveaxis(kept[run], -1, axis)


def sampled_steps(observed: Bools) -> Ints:
    """Of a long regression, short runs at irregular places: a stride could alias with a period."""
    count = min(500, max(200, MAX_ENTRIES // observed[0].size))
    if len(observed) < 1.5 * count:
        return np.arange(len(observed))
    edges, run = np.linspace(0, len(observed), RUNS + 1).astype(np.intp), count // RUNS
    starts = np.random.default_rng(0).integers(edges[:-1], edges[1:] - run)
    steps = (starts[:, None] + np.arange(run)).ravel()
    return steps if observed[steps].sum() >= 100 else np.arange(len(observed))


def held_out_with_steps(observed: Bools, seed: int) -> Bools:
    """For a regression on time steps: also whole steps, and whole nodes if some are missing."""
    rng, hidden = np.random.default_rng(seed), held_out(observed, seed)
    hidden[np.repeat(rng.random(len(observed)) < 0.1, 2)[: len(observed)]] = True
    nodes = np.asarray(observed.any(axis=0))
    if 3 <= nodes.sum() < nodes.size:
        hidden |= held_out(nodes, seed)
    return hidden & observed if (observed & ~hidden).any() else held_out(observed, seed)
