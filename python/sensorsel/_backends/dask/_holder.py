"""A forward greedy's candidates on Dask's workers.

A block's scores are the result of a task, and are never changed in place. So if a worker is lost,
Dask computes its scores again from the steps before.
"""

import uuid
from collections.abc import Callable
from typing import Any, NamedTuple

import dask
import dask.threaded
import numpy as np
from dask.highlevelgraph import HighLevelGraph
from dask.optimization import cull
from dask.task_spec import DataNode, Task, TaskRef

from sensorsel._backends import is_dask
from sensorsel._backends._blocks import Block, Input, residual_gram
from sensorsel._backends._split import OFFERED, Offer, Update
from sensorsel._backends.cpu import core
from sensorsel._backends.dask._arrays import (
    aligned,
    alone,
    client,
    edges,
    held,
    pieces,
    whole_rows,
)
from sensorsel._typing import Floats, Ints

TILE = 1024


class State(NamedTuple):
    """All that a block has but its matrices, so that a step's task has few dependencies."""

    priority: Floats
    noise: Any
    weights: Any
    means: tuple[Any, ...]
    scores: Any = None  # (candidate, 4)
    offer: Offer | None = None

    def block(self, matrices: Any) -> Block:
        inputs = [
            (np.ma.filled(m, np.nan), mean) for m, mean in zip(matrices, self.means, strict=True)
        ]
        return Block(inputs, np.broadcast_to(self.noise, len(self.priority)), self.weights)


def _start(priority: Floats, noise: Any, weights: Any, *means: Any) -> State:
    return State(priority, noise, weights, means)


def _rows(block: Block, indices: Ints) -> Floats:
    return np.column_stack([*block.rows(np, indices), block.noise[indices]])


def _offer(block: Block, scores: Floats, priority: Floats, start: int, *query: Any) -> Offer:
    bar, top, indices, more = core.find_contenders(scores, priority, *query)
    return Offer(bar, top, start + indices, _rows(block, indices), more)


def _swept(block: Block, scores: Floats, change: Any) -> Floats:
    """A block that came from another worker may be misaligned: it is copied a tile at a time."""
    if all(matrix.flags.aligned for matrix, _ in block.inputs):
        return core.sweep_block(block.inputs, scores, *change)
    result = np.empty_like(scores)
    tiles = [np.empty_like(matrix[:TILE]) for matrix, _ in block.inputs]
    for part in (slice(first, first + TILE) for first in range(0, len(block), TILE)):
        inputs = []
        for tile, (matrix, mean) in zip(tiles, block.inputs, strict=True):
            np.copyto(copy := tile[: len(result[part])], matrix[part])
            inputs.append((copy, None if mean is None else mean[part]))
        result[part] = core.sweep_block(inputs, scores[part], *change)
    return result


def _advance(start: int, message: Any, state: State, *matrices: Any) -> State:
    block, (change, closed) = state.block(matrices), message
    scores, priority = state.scores, state.priority
    if len(closed := closed[(closed >= start) & (closed < start + len(block))]):
        priority = priority.copy()
        priority[closed - start] = 0
    if callable(change):
        scores = change(np, block).T
    elif change[0].size:
        scores = _swept(block, scores, change)
    offer = _offer(block, scores, priority, start, -1, 0, OFFERED)
    return state._replace(priority=priority, scores=scores, offer=offer)


def _apply(call: Any, state: State, *matrices: Any) -> Any:
    block, (function, arguments) = state.block(matrices), call
    if function is residual_gram and not arguments[0].size and block.weights is None:
        return core.gram(aligned(block.inputs[0][0]), block.inputs[0][1])
    with np.errstate(over="ignore", invalid="ignore"):
        return function(np, block, *arguments)


def _ask(start: int, query: Any, state: State, *matrices: Any) -> Offer:
    return _offer(state.block(matrices), state.scores, state.priority, start, *query)


def _one_row(index: int, state: State, *matrices: Any) -> Floats:
    return _rows(state.block(matrices), np.array([index]))[0]


class Workers:
    """A `_split.Holder`. It writes its graphs itself: `delayed` would cost more than the sweeps."""

    def __init__(self, inputs: list[Input], noise: Any, weights: Any, priority: Floats) -> None:
        inputs = [(held(whole_rows(m)) if is_dask(m) else m, mean) for m, mean in inputs]
        widest = max((m for m, _ in inputs if is_dask(m)), key=lambda matrix: matrix.shape[1])
        self._cuts, self._client = edges(widest), client()
        values = (
            *(m for m, _ in inputs),
            priority.copy(),
            noise,
            weights,
            *(mean for _, mean in inputs),
        )
        self._pieces = [pieces(value, self._cuts) for value in values]  # these hold the futures
        lazy = [x for column in self._pieces for x in column if dask.is_dask_collection(x)]
        graphs = HighLevelGraph.merge(*(piece.dask for piece in lazy)) if lazy else {}
        self._sources = dict(graphs)
        nodes = [list(map(self._node, block)) for block in zip(*self._pieces, strict=True)]
        self._matrices = [block[: len(inputs)] for block in nodes]
        self._states = [Task(None, _start, *block[len(inputs) :]) for block in nodes]

    def reduce(self, function: Callable[..., Any], *arguments: Any) -> list[tuple[int, Floats]]:
        call = DataNode(_key("call"), (function, arguments))
        tasks = [_task(_apply, call.ref(), *self._of(k)) for k in range(len(self._states))]
        return list(zip(self._cuts, self._compute(tasks, call), strict=False))

    def rescore(self, scores: Callable[..., Any], closed: Ints) -> list[Offer]:
        return self._advance(scores, closed)

    def sweep(self, directions: Floats, update: Update, closed: Ints) -> list[Offer]:
        return self._advance((directions, update), closed)

    def offer(self, block: int, bar: float, first: int, most: int) -> Offer:
        start = self._cuts[block]
        query = DataNode(None, (bar, max(0, first - start), most))
        return self._compute([_task(_ask, start, query, *self._of(block))])[0]

    def row(self, index: int) -> Floats:
        block = int(np.searchsorted(self._cuts, index, "right")) - 1
        return self._compute([_task(_one_row, index - self._cuts[block], *self._of(block))])[0]

    def _advance(self, change: Any, closed: Ints) -> list[Offer]:
        message = DataNode(_key("step"), (change, closed))
        states = [
            _task(_advance, start, message.ref(), *self._of(k))
            for k, start in enumerate(self._cuts[:-1])
        ]
        if self._client is None:
            results = self._compute(states, message)
            self._states = [DataNode(None, state) for state in results]
            return [state.offer for state in results]
        offers = [Task(_key("offer"), getattr, state.ref(), "offer") for state in states]
        futures = self._client.get(*self._graph(states + offers, message), sync=False)
        results = self._client.gather(futures[len(states) :])
        self._states = futures[: len(states)]
        return results

    def _of(self, block: int) -> list[Any]:
        return [self._states[block], *self._matrices[block]]

    def _node(self, piece: Any) -> Any:
        """A piece's last task, such as a transposition, runs inside the task that takes it."""
        if not dask.is_dask_collection(piece):
            return DataNode(None, piece)
        last = self._sources[piece.key]
        return last if isinstance(last, Task) else TaskRef(piece.key)

    def _graph(self, tasks: list[Any], *more: Any) -> tuple[dict[Any, Any], list[Any]]:
        graph = self._sources | {node.key: node for node in (*tasks, *more)}
        keys = [t.key for t in tasks]
        return cull(graph, keys)[0], keys

    def _compute(self, tasks: list[Any], *more: Any) -> list[Any]:
        get = dask.base.get_scheduler() or dask.threaded.get
        return list(get(*self._graph(tasks, *more)))


def _key(name: str) -> str:
    return f"{name}-{uuid.uuid4().hex}"


def _task(function: Callable[..., Any], *arguments: Any) -> Any:
    return Task(_key(function.__name__.strip("_")), alone, function, *arguments)
