"""A rehearsal of the fit on the earlier rows, judged on the latest fifth."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sensorsel._backends import is_dask
from sensorsel._data.history import History
from sensorsel._data.statistics import Survey
from sensorsel._typing import Floats, Ints
from sensorsel._validation.calibrate import training_length
from sensorsel.ops._request import Request

# A larger field is rehearsed on a sample of its sites, of about this many values or sites.
SAMPLE_VALUES = 2**20
SAMPLE_SITES = 2000
# A long history is judged on evenly spread held-out rows: about this many values or rows.
JUDGED_VALUES = 2**18
JUDGED_ROWS = 200


@dataclass(frozen=True)
class Holdout:
    history: History
    request: Request
    weights: Floats | None
    later: Floats  # the held-out rows, with their real gaps
    filled: Floats  # the same rows, completed

    @classmethod
    def of(
        cls,
        raw: Floats,
        survey: Survey,
        history: History,
        request: Request,
        weights: Floats | None,
    ) -> Self:
        split = training_length(history.n_times)
        size = max(SAMPLE_SITES, SAMPLE_VALUES // split, 10 * request.n_sensors)
        values, sites = history.values, np.arange(history.n)
        if history.n > 1.5 * size:
            sites, weights = _sample(history.variance, request, weights, size)
            request = request.restricted(sites)
        if len(sites) < history.n or is_dask(values):
            values = history.columns(sites)
        step = max(1, (history.n_times - split) // max(JUDGED_ROWS, JUDGED_VALUES // len(sites)))
        later = filled = np.ascontiguousarray(values[split::step])
        if survey.count.min() < history.n_times:
            later = fetched(raw, survey.rows[split::step], survey.sites[sites])
        trial = History(values[:split], history.sites[sites], history.lacking[sites])
        return cls(trial, request, weights, later.astype(np.float64, copy=False), filled)


def fetched(values: Floats, rows: Ints, sites: Ints) -> Floats:
    """Those rows and columns of a table, which may be a Dask array."""
    if not is_dask(values):
        return values[np.ix_(rows, sites)]
    from sensorsel._models.chunked import columns

    return columns(values, sites)[rows]


def _sample(
    variance: Floats, request: Request, weights: Floats | None, size: int
) -> tuple[Ints, Floats]:
    """Sites, and weights that make a sum over them estimate the sum over all.

    Half of the chance of being drawn follows the variance, so that a small, lively region is
    not missed.
    """
    n = len(variance)
    weights = np.ones(n) if weights is None else weights
    energy = weights * variance
    share = weights / weights.sum() + (energy / energy.sum() if energy.any() else 0)
    chance = np.minimum(1, size * share / share.sum())
    draws = np.random.default_rng(0).random(n)
    targets = draws < chance

    drawn = targets.copy()
    drawn[request.include] = True
    allowed = np.delete(np.arange(n), request.exclude)
    if np.count_nonzero(drawn[allowed]) < size // 2:  # too few that may be sensors
        drawn[allowed[np.argsort(draws[allowed])[: size // 2]]] = True
    if request.quotas is not None:  # some of each region that can take any
        shuffled = allowed[np.argsort(draws[allowed])]
        region = request.quotas.region[shuffled]
        for number, most in enumerate(request.quotas.most):
            drawn[shuffled[region == number][: min(most, request.n_sensors)]] = True
        drawn[shuffled[region < 0][: request.n_sensors]] = True
    if request.costs is not None:
        cheapest = np.argsort(request.costs[allowed], kind="stable")[: request.n_sensors]
        drawn[allowed[cheapest]] = True
    sites = np.flatnonzero(drawn)
    return sites, np.divide(weights, chance, out=np.zeros(n), where=targets)[sites]
