"""The errors of random sets of sensors in a large field, estimated on a sample of its sites."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sensorsel._data.history import ALL, History
from sensorsel._data.reduced import SketchedHistory
from sensorsel._data.table import Table
from sensorsel._models.static import Fitter, StaticModel
from sensorsel._typing import Floats, Ints
from sensorsel._validation.sample import sample_sites
from sensorsel._validation.score import root_mean
from sensorsel.ops._request import Request

JUDGED_SITES = 800
LARGE_VALUES = 2**23  # below that, or with few sites, every site is judged


def worth_sampling(history: History, n_sensors: int) -> bool:
    many = history.n > 3 * (JUDGED_SITES + 2 * n_sensors)
    return many and history.n * history.n_times > LARGE_VALUES and not history.split_over_sites


class _Part(SketchedHistory):
    """Some sites of a history, with the whole one's modes."""

    whole: History
    within: Ints

    def modes(self, count: int) -> tuple[Floats, Floats]:
        modes, variances = self.whole.modes(count)
        return modes[self.within], variances


@dataclass(frozen=True)
class SampledSets:
    """Each set's error over that of the first set, at the same sites and from the same rows.

    The ratio varies far less between samples than either error does.
    """

    history: History
    fitter: Fitter
    sets: list[Ints]
    weights: Floats | None
    later: Table  # of all the layout's sensors

    def curves(self) -> Floats:
        """(other set, number of sensors from 0)."""
        return _relative([m.error_curve(Table(truth), w) for m, truth, w in self._models()])

    def unobserved(self) -> Floats:
        """Over the sites that a set does not keep."""
        errors = []
        for model, truth, weights in self._models():
            count, squares = model.site_errors(truth, truth[:, model.sensors])
            count[model.sensors] = 0
            errors.append(root_mean(count, squares, weights))
        return _relative(errors)

    def _models(self) -> Iterator[tuple[StaticModel, Floats, Floats]]:
        """Each set's model of a few hundred sites, with their later rows and their weights."""
        history, k, none = self.history, len(self.sets[0]), np.empty(0, np.intp)
        anywhere = Request(k, none, none, None, None)
        judged, counted = sample_sites(history, anywhere, self.weights, JUDGED_SITES)
        sites = np.union1d(judged, self.sets)
        weights = np.zeros(len(sites))
        weights[judged := np.searchsorted(sites, judged)] = counted
        held = history.part(ALL if history.sample is None else history.sample.rows, sites)
        later = Table(self.later.columns(history.sites[sites])).loaded("held_out").on_host().values
        step = max(1, JUDGED_SITES // (3 * k))  # sets that share a history
        for first in range(0, len(self.sets), step):
            batch = np.searchsorted(sites, self.sets[first : first + step])
            among = np.union1d(judged, batch)
            part = _Part.of(held.part(ALL, among))
            part.whole, part.within = history, sites[among]
            truth = later[:, among]
            for sensors in np.searchsorted(among, batch):
                yield self.fitter(part, sensors), truth, weights[among]


def _relative(errors: list[Floats] | list[float]) -> Floats:
    first, others = np.asarray(errors[0]), np.array(errors[1:])
    return np.divide(others, first, out=np.ones_like(others), where=first > 0)
