"""Variance greedy: each step adds the sensor that lowers the total conditional variance most."""

from dataclasses import dataclass

from sensorsel._criteria.base import Criterion
from sensorsel._data.history import History
from sensorsel._typing import Floats
from sensorsel.ops._request import Request, Selection


@dataclass(frozen=True)
class VarianceCriterion(Criterion):
    """Objective (2.4) of Jiang, Bigot and Maabout, grown forward from no sensors."""

    nugget: float
    weights: Floats | None  # of each site's variance

    def select(self, history: History, request: Request) -> Selection:
        noise = history.noise(self.nugget) * history.n_times
        found = history.backend.variance_greedy(request, *history.placed, noise, self.weights)
        return Selection(*found[:2])
