"""The forward greedies for candidates that are held elsewhere: the loop around split_greedy.hpp.

The holder keeps rough scores with error bars. At each step it offers the rows of those that could
win, and the shared state scores these exactly.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from sensorsel._backends import _blocks
from sensorsel._backends.cpu import core
from sensorsel._memory import require_memory
from sensorsel._typing import Floats, Ints

TIE = 1e-9  # kTie of greedy/candidates.hpp
OFFERED = 8  # rows in a block's offer, at most
MOST_VALUES = 2**21  # in one answer, when many candidates tie
Result = tuple[Ints, Floats, int, int, int]
Update = tuple[float, float, float]


class Offer(NamedTuple):
    """A block's first candidates that may reach `bar`."""

    bar: float
    top: float  # the most that any of the block may reach
    indices: Ints
    rows: Floats  # the inputs side by side, centred; and last, the candidate's own noise
    more: bool


class Holder(Protocol):
    def reduce(self, function: Callable[..., Any], *arguments: Any) -> list[tuple[int, Floats]]:
        """Each block's first index, and its function(xp, block, *arguments) on the host."""

    def rescore(self, scores: Callable[..., Any], closed: Ints) -> list[Offer]:
        """Takes `closed` out of the race, and scores all afresh by scores(xp, block)."""

    def sweep(self, directions: Floats, update: Update, closed: Ints) -> list[Offer]:
        """The same, but it updates the scores; with no directions they stay."""

    def offer(self, block: int, bar: float, first: int, most: int) -> Offer: ...

    def row(self, index: int) -> Floats: ...


Hold = Callable[[list[_blocks.Input], Any, Any, Floats], Holder]  # inputs, noise, weights, priority


def variance_greedy(
    hold: Hold, request: Any, factor: Any, mean: Any, noise: Any, weights: Any
) -> Result:
    width = factor.shape[1] + request.n_sensors
    require_memory(6 * width**2, f"a factor of {factor.shape[1]:,} columns", "give it as NumPy")
    candidates = core.Candidates(request, factor.shape[0])
    holder = hold([(factor, mean)], 0.0 if noise is None else noise, weights, candidates.priority())
    if mean is None:  # a history has been vetted already
        _vet(holder, ["factor"])

    def gram(residual_map: Floats) -> Floats:
        return np.sum([part for _, part in holder.reduce(_blocks.residual_gram, residual_map)], 0)

    state = core.SharedState(_shape(factor), request.n_sensors, gram)
    return _Race(request, candidates, state, holder, _blocks.variance_scores).run()


def correlated_greedy(
    hold: Hold, request: Any, modes: Any, factor: Any, mean: Any, noise: Any, removed: Any
) -> Result:
    """With no `factor`, DG."""
    candidates = core.Candidates(request, modes.shape[0])
    inputs = [(modes, None)] + ([] if factor is None else [(factor, mean)])
    own = float(factor is None) if noise is None else noise
    holder = hold(inputs, own, None, candidates.priority())
    loudest = _vet(holder, ["modes", "noise_factor"])
    shapes = _shape(modes), (0, False) if factor is None else _shape(factor)
    state = core.SharedState(*shapes, request.n_sensors, loudest, removed)
    scores = partial(_blocks.determinant_scores, loudest=loudest)
    return _Race(request, candidates, state, holder, scores).run()


def determinant_greedy(hold: Hold, request: Any, modes: Any, noise: Any) -> Result:
    return correlated_greedy(hold, request, modes, None, None, noise, None)


def correlated_greedy_dense(*_: Any) -> Result:
    raise ValueError("noise_cov needs NumPy arrays: with CuPy or Dask, give noise_factor")


def _shape(matrix: Any) -> tuple[int, bool]:
    return matrix.shape[1], matrix.dtype.itemsize == 4


def _vet(holder: Holder, names: list[str]) -> float:
    """Refuses what the C++ kernels refuse. Returns the largest noise variance."""
    blocks = holder.reduce(_blocks.extremes)
    for k, name in enumerate(names):
        for first, found in blocks:
            if not np.isfinite(found[k]):
                raise ValueError(f"{name} has NaN or infinity in row {first + int(found[2 + k])}")
        if (largest := max(found[k] for _, found in blocks)) and not 1e-100 <= largest <= 1e100:
            raise ValueError(f"{name} has values outside the supported magnitudes: rescale it")
    return float(max(found[4] for _, found in blocks))


class _Race:
    """RatioGreedy::run, with the scores elsewhere."""

    def __init__(
        self, request: Any, candidates: Any, state: Any, holder: Holder, scores: Callable[..., Any]
    ) -> None:
        self._candidates = candidates
        self._state = state
        self._holder = holder
        self._scores = scores
        self._priority: Floats = candidates.priority()
        # Under these rules one choice can close many candidates.
        ruled = request.budget is not None or request.quotas or request.spacing
        self._open = self._priority > 0 if ruled else None
        self._closed: list[int] = []  # since the holder was last told
        self._offers: list[Offer] | None = None  # None while its scores are out of date
        self._fresh, self._passes = False, 0

    def run(self) -> Result:
        candidates, state, informative = self._candidates, self._state, -1
        indices, gains = list[int](), list[float]()
        while not candidates.done():
            index, row = candidates.forced(), None
            if index < 0:
                index, row = self._winner()
            if index < 0:
                informative = len(indices) if informative < 0 else informative
                if state.next_phase():
                    self._offers = None
                    continue
                index = candidates.first_open()
            row = self._holder.row(index) if row is None else row
            state.load(row[None, :-1], row[-1:])
            gain, directions, update, restart = state.add(0)
            candidates.take(index)
            indices.append(index)
            gains.append(gain)
            self._closed.append(index)
            if candidates.done():
                break
            if restart:
                self._offers = None
                state.prepare()
            elif self._offers is not None:
                self._offers = self._holder.sweep(directions, update, self._newly_closed())
                self._fresh = self._fresh and not directions.size
                self._passes += 1
        return (
            np.array(indices, np.intp),
            np.array(gains),
            informative,
            state.noise_singular(),
            self._passes,
        )

    def _newly_closed(self) -> Ints:
        closed, self._closed = np.array(self._closed, np.intp), []
        if self._open is not None:
            closed = np.flatnonzero(self._open & (self._priority == 0))
            self._open[closed] = False
        return closed

    def _exact(self, offer: Offer) -> Floats:
        if not len(offer.indices):
            return np.empty(0)
        self._state.load(offer.rows[:, :-1], offer.rows[:, -1])
        return self._state.scores() * self._priority[offer.indices]

    def _winner(self) -> tuple[int, Floats | None]:
        """The lowest index that ties with the best, and its row; -1 if none scores above zero."""
        if self._offers is None:
            self._state.prepare()
            scores = partial(self._scores, maps=self._state.maps())
            self._offers, self._fresh = self._holder.rescore(scores, self._newly_closed()), True
            self._passes += 1
        offers, top = list(self._offers), max(offer.top for offer in self._offers)
        leaders: dict[int, tuple[float, Floats]] = {}
        best, latest, most = 0.0, offers, OFFERED
        while True:
            for offer in sorted(latest, key=lambda offer: -offer.top):
                if offer.top >= best * (1 - 2 * TIE):
                    exact = self._exact(offer)
                    best = max(best, exact.max(initial=0))
                    for k in np.flatnonzero((exact > 0) & (exact >= best * (1 - TIE))):
                        leaders[int(offer.indices[k])] = exact[k], offer.rows[k].copy()
            leaders = {i: leader for i, leader in leaders.items() if leader[0] >= best * (1 - TIE)}
            index, need = min(leaders, default=-1), max(best * (1 - 2 * TIE), 1e-300)
            # Blocks that may hold a rival that has not been seen.
            unsure = [k for k, o in enumerate(offers) if o.top >= need and (o.more or o.bar > need)]
            if index >= 0 and leaders[index][0] >= top * (1 - TIE):  # only an earlier one could win
                unsure = [
                    k for k in unsure if offers[k].bar > need or offers[k].indices[-1] < index
                ]
            if not unsure:
                return index, leaders[index][1] if leaders else None
            if not self._fresh:
                self._offers = None
                return self._winner()
            block, old = unsure[0], offers[unsure[0]]
            most = min(8 * most, max(OFFERED, MOST_VALUES // old.rows.shape[1]))
            first = 0 if old.bar > need else int(old.indices[-1]) + 1
            offers[block] = self._holder.offer(block, need, first, most)
            latest = [offers[block]]
