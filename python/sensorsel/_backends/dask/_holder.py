"""A forward greedy's candidates on Dask's workers.

A block's scores are the result of a task, and are never changed in place. So if a worker is lost,
Dask computes its scores again from the steps before.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import dask
import numpy as np

from sensorsel._backends import is_dask
from sensorsel._backends._blocks import Block, Input, residual_gram
from sensorsel._backends._split import OFFERED, Offer, Update
from sensorsel._backends.cpu import core
from sensorsel._backends.dask._arrays import (
    aligned,
    constant,
    edges,
    held,
    pieces,
    task,
    whole_rows,
)
from sensorsel._typing import Floats, Ints


class State(NamedTuple):
    scores: Floats  # (candidate, 4)
    priority: Floats
    offer: Offer


def _block(matrices: Any, means: Any, noise: Any, weights: Any) -> Block:
    """Each task makes its own, so that no second task's result holds on to the data."""
    inputs = [(aligned(matrix), mean) for matrix, mean in zip(matrices, means, strict=True)]
    return Block(inputs, np.broadcast_to(noise, len(inputs[0][0])), weights)


def _rows(block: Block, indices: Ints) -> Floats:
    return np.column_stack([*block.rows(np, indices), block.noise[indices]])


def _offer(block: Block, scores: Floats, priority: Floats, start: int, *query: Any) -> Offer:
    bar, top, indices, more = core.find_contenders(scores, priority, *query)
    return Offer(bar, top, start + indices, _rows(block, indices), more)


def _advance(parts: Any, start: int, before: Any, message: Any) -> State:
    """`before` is a State, or at first the priorities."""
    block, (change, closed) = _block(*parts), message
    scores, priority = before[:2] if isinstance(before, State) else (None, before)
    if len(closed := closed[(closed >= start) & (closed < start + len(block))]):
        priority = priority.copy()
        priority[closed - start] = 0
    if callable(change):
        scores = change(np, block).T
    elif change[0].size:
        scores = core.sweep_block(block.inputs, scores, *change)  # type: ignore[arg-type]
    assert scores is not None
    return State(scores, priority, _offer(block, scores, priority, start, -1, 0, OFFERED))


def _apply(parts: Any, function: Callable[..., Any], arguments: Any) -> Any:
    block = _block(*parts)
    if function is residual_gram and not arguments[0].size and block.weights is None:
        return core.gram(*block.inputs[0])
    with np.errstate(over="ignore", invalid="ignore"):
        return function(np, block, *arguments)


def _ask(parts: Any, start: int, state: State, *query: Any) -> Offer:
    return _offer(_block(*parts), state.scores, state.priority, start, *query)


def _one_row(parts: Any, index: int) -> Floats:
    return _rows(_block(*parts), np.array([index]))[0]


class Workers:
    """A `_split.Holder`."""

    def __init__(self, inputs: list[Input], noise: Any, weights: Any, priority: Floats) -> None:
        matrices = [held(whole_rows(m)) if is_dask(m) else m for m, _ in inputs]
        self._cuts = cuts = edges(
            max(filter(is_dask, matrices), key=lambda matrix: matrix.shape[1])
        )
        columns = [
            zip(*(pieces(matrix, cuts) for matrix in matrices), strict=True),
            zip(*(pieces(mean, cuts) for _, mean in inputs), strict=True),
            pieces(noise, cuts),
            pieces(weights, cuts),
        ]
        self._parts = list(zip(*columns, strict=True))
        self._states = pieces(priority.copy(), cuts)

    def reduce(self, function: Callable[..., Any], *arguments: Any) -> list[tuple[int, Floats]]:
        shared = constant(arguments)
        results = dask.compute(*(task(_apply, parts, function, shared) for parts in self._parts))
        return list(zip(self._cuts, results, strict=False))

    def rescore(self, scores: Callable[..., Any], closed: Ints) -> list[Offer]:
        return self._advance(scores, closed)

    def sweep(self, directions: Floats, update: Update, closed: Ints) -> list[Offer]:
        return self._advance((directions, update), closed)

    def offer(self, block: int, bar: float, first: int, most: int) -> Offer:
        start = self._cuts[block]
        query = bar, max(0, first - start), most
        return task(_ask, self._parts[block], start, self._states[block], *query).compute()

    def row(self, index: int) -> Floats:
        block = int(np.searchsorted(self._cuts, index, "right")) - 1
        return task(_one_row, self._parts[block], index - self._cuts[block]).compute()

    def _advance(self, change: Any, closed: Ints) -> list[Offer]:
        message, blocks = (
            constant((change, closed)),
            zip(self._parts, self._cuts, self._states, strict=False),
        )
        self._states = dask.persist(*(task(_advance, *block, message) for block in blocks))
        return list(dask.compute(*(task(getattr, state, "offer") for state in self._states)))
