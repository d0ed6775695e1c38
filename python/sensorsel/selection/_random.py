"""Random sets of sensors, against which a fitted selector's choice is judged."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sensorsel._backends.cpu import one_blas_thread
from sensorsel._data.history import History
from sensorsel._data.table import Table
from sensorsel._models.static import fit_model
from sensorsel._typing import Floats, Ints
from sensorsel._validation.random_sets import SampledSets, worth_sampling
from sensorsel._validation.sample import reduced

if TYPE_CHECKING:
    from sensorsel.selection._base import Selector
    from sensorsel.selection._forward import ForwardSelector
    from sensorsel.selection._switch_off import SwitchOffSelector


class Curves(NamedTuple):
    """Held-out RMSE against the number of sensors."""

    sizes: Ints
    chosen: Floats
    random: Floats  # (set, size)
    of_off: bool  # sizes and errors are those of the switched-off sensors, not the kept and all


class RandomSets(ABC):
    """Sets of the chosen size, each reconstructed with the selector's tuned settings."""

    @abstractmethod
    def draw(self, rng: np.random.Generator) -> "Selector":
        """The selector, fitted to one such set."""

    @abstractmethod
    def curves(self, later: Table, count: int, rng: np.random.Generator) -> Curves:
        """For the first few of the selector's choices, and of `count` random sets."""

    def errors(self, later: Table, count: int, rng: np.random.Generator, own: float) -> Floats:
        """Each set's RMSE over the sensors that it does not keep. `own` is the selector's."""
        return np.array([self.draw(rng)._unobserved_error(later) for _ in range(count)])


class RandomKept(RandomSets):
    """For a selector that adds sensors. In a large field they are judged on a sample of sites."""

    def __init__(self, selector: "ForwardSelector[Any]", history: History) -> None:
        self._selector, self._whole = selector, history
        self._constraints = selector._constraints(selector._layout, history)
        self._fitter = selector._fitter(selector._setting)
        self._weights = None if selector._weights is None else selector._weights[history.sites]

    def draw(self, rng: np.random.Generator) -> "Selector":
        with one_blas_thread():
            model = fit_model(self._fitter, self._history, self._sensors(rng))
        model.spread_over(self._history.sites, self._selector._layout.n)
        return self._selector._variant(model, model.sensors)

    def curves(self, later: Table, count: int, rng: np.random.Generator) -> Curves:
        with one_blas_thread():
            own = self._selector._curve_on(later)
            if sampled := self._sampled(later, count, rng):
                others = own * sampled.curves()
            else:
                drawn: Any = (self.draw(rng) for _ in range(count))
                others = np.array([other._curve_on(later) for other in drawn])
        return Curves(np.arange(1, len(own)), own[1:], others[:, 1:], False)

    def errors(self, later: Table, count: int, rng: np.random.Generator, own: float) -> Floats:
        with one_blas_thread():
            if sampled := self._sampled(later, count, rng):
                return own * sampled.unobserved()
        return super().errors(later, count, rng, own)

    @cached_property
    def _history(self) -> History:
        """As the fit read it."""
        rank = self._selector._rank(self._constraints.n_columns)
        return reduced(self._whole, self._constraints.request, self._weights, rank)

    def _sensors(self, rng: np.random.Generator) -> Ints:
        among, count = self._constraints.among, len(self._selector._steps) - 1
        include = among.request.include
        allowed = np.delete(np.arange(among.n), np.r_[include, among.request.exclude])
        drawn = rng.choice(allowed, count - len(include), replace=False)
        return self._constraints.groups.columns(np.r_[include, drawn])

    def _sampled(self, later: Table, count: int, rng: np.random.Generator) -> SampledSets | None:
        """None unless the field is large, and a sample of its sites can judge this model."""
        selector, sites = self._selector, self._whole.sites
        plain = selector._layout.groups is None and selector._adjustment.bounds is None
        large = not selector._exact and worth_sampling(self._whole, len(selector._kept))
        if not (plain and large and np.isin(selector._kept, sites).all()):
            return None
        chosen = np.searchsorted(sites, selector._ranked)
        sets = [chosen, *(self._sensors(rng) for _ in range(count))]
        return SampledSets(self._history, self._fitter, sets, self._weights, later)


class RandomInTime(RandomSets):
    """Static sets, each given its own model of time. The curves take each row alone."""

    def __init__(self, static: RandomSets, add_time: Callable[[Any], None]) -> None:
        self._static, self._add_time = static, add_time

    def draw(self, rng: np.random.Generator) -> "Selector":
        self._add_time(selector := self._static.draw(rng))
        return selector

    def curves(self, later: Table, count: int, rng: np.random.Generator) -> Curves:
        return self._static.curves(later, count, rng)


class RandomOff(RandomSets):
    """For a selector that switches sensors off."""

    def __init__(self, selector: "SwitchOffSelector", history: History) -> None:
        self._selector, self._sites = selector, history.sites
        self._train = selector._trainer(history)
        self._allowed = np.delete(history.sites, selector._included(history))

    def draw(self, rng: np.random.Generator) -> "Selector":
        return self._with(rng.choice(self._allowed, len(self._selector.off_), replace=False), rng)

    def curves(self, later: Table, count: int, rng: np.random.Generator) -> Curves:
        off = self._selector.off_
        sizes = np.unique(np.ceil(len(off) * np.array([0.25, 0.5, 1])).astype(np.intp))
        chosen = [*(self._with(off[:size], rng) for size in sizes[:-1]), self._selector]
        orders = (rng.permutation(self._allowed) for _ in range(count))
        random = [
            [self._with(order[:size], rng)._unobserved_error(later) for size in sizes]
            for order in orders
        ]
        own = [selector._unobserved_error(later) for selector in chosen]
        return Curves(sizes, np.array(own), np.array(random), True)

    def _with(self, off: Ints, rng: np.random.Generator) -> "Selector":
        predictor = self._train(np.searchsorted(self._sites, off), rng)
        model = replace(self._selector._model, predictor=predictor)
        return self._selector._variant(model, self._sites[predictor.kept])
