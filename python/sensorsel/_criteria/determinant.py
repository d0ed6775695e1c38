"""Determinant greedy on POD modes: DG and DG/NC of Yamada, Saito, Nonomura and Asai."""

from dataclasses import dataclass

import numpy as np

from sensorsel._backends.cpu import core
from sensorsel._criteria.base import Criterion
from sensorsel._data.history import History
from sensorsel.ops._request import Request, Selection

# A site whose noise RMS is under this share of the largest would win for that alone.
QUIET = 0.01


@dataclass(frozen=True)
class DeterminantCriterion(Criterion):
    """With `correlated`, the noise is the truncated modes, plus a `nugget` on the diagonal."""

    n_modes: int
    correlated: bool
    nugget: float

    def select(self, history: History, request: Request) -> Selection:
        (modes, mode_variance), backend = history.modes(self.n_modes), history.backend
        if not mode_variance.any():
            return Selection(*core.determinant_greedy(request, modes, None)[:2])
        if not self.correlated:
            return Selection(*backend.determinant_greedy(request, modes, None)[:2])
        noise = (1 + self.nugget) * history.variance - np.asarray(modes**2 @ mode_variance)
        quiet = np.setdiff1d(np.flatnonzero(noise < QUIET**2 * noise.max()), request.include)
        barred = np.union1d(request.exclude, quiet)
        # Beside other rules, this one could leave nothing to choose.
        alone = request.budget is None and not (request.quotas or request.spacing)
        if history.n - len(barred) >= request.n_sensors and alone:
            request = request._replace(exclude=barred)
        diagonal = history.noise(self.nugget) * history.n_times + history.remainder
        axes = history.modes_in_use[1]
        found = backend.correlated_greedy(request, modes, *history.placed, diagonal, axes)
        return Selection(*found[:2])
