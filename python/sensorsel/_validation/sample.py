"""Which sites and rows stand in for a large history, and which route its fit takes."""

from typing import Any

import numpy as np

from sensorsel import _checks
from sensorsel._data.history import ALL, History
from sensorsel._data.reduced import SampledHistory, SketchedHistory
from sensorsel._data.sample import Sample, chances, draws
from sensorsel._data.sketch import Rank
from sensorsel._typing import Floats, Ints
from sensorsel._validation.split import training_length
from sensorsel.ops._request import Request

# A larger field is tuned on a sample of its sites, of about this many values or sites.
SAMPLE_VALUES = 2**20
SAMPLE_SITES = 2000
SITES_PER_DIRECTION = 7  # in the sample of a sketch
# A power step pays if the sites are so many times the sample, or the directions so few.
POWER_SAMPLES, POWER_RANK = 5, 150
# Unless rank=None, a longer history is tuned on a sample of its rows too.
LONG_VALUES = 2**22
LONG_ROWS = 4096
CHEAP_WORK = 2e9  # multiplications: any route takes only a moment


def checked_rank(rank: Any, n_sensors: int) -> Rank | None:
    if rank is None:
        return None
    if isinstance(rank, str) and rank != "auto":
        raise ValueError(f"rank={rank!r}, but it must be 'auto', a whole number or None")
    if isinstance(rank, str):
        return Rank.auto(n_sensors)
    return Rank(count := _checks.integer("rank", rank), count, n_sensors)


def tuning_size(history: History, request: Request) -> int:
    """About how many sites an exact fit is tuned on."""
    by_values = SAMPLE_VALUES // training_length(history.n_times)
    return max(SAMPLE_SITES, by_values, 10 * request.n_sensors)


def reduced(
    history: History, request: Request, weights: Floats | None, rank: Rank | None
) -> History:
    """The history as a fit at that rank reads it: with a sample, and sketched if that pays."""
    if rank is None or history.split_over_sites or isinstance(history, SampledHistory):
        return history
    sketched = _worth_sketching(history.n_times, history.n, rank)
    size = max(1000, SITES_PER_DIRECTION * rank.most) if sketched else tuning_size(history, request)
    if max(rank.least, POWER_RANK) < rank.most and history.n < POWER_SAMPLES * size:
        rank = rank._replace(power_step=False)
    sites: Ints | slice = ALL
    if history.n > 1.5 * size:
        sites, weights = sample_sites(history, request, weights, size)
    rows = _sample_rows(history, len(history.sites[sites]), rank)

    def as_route(part: History, own_weights: Floats | None = weights) -> History:
        if not sketched:
            return SampledHistory.of(part)
        made = SketchedHistory.of(part)
        made.kept_rank, made.weights = rank, own_weights
        return made

    if rows is ALL and sites is ALL:
        return as_route(history.in_memory())
    whole = as_route(history, None)  # the weights are now those of the sample
    part = as_route(history.part(rows, sites))
    whole.sample = Sample(part, np.arange(history.n)[sites], weights, rows)
    return whole


def _worth_sketching(n_times: int, n: int, rank: Rank) -> bool:
    """By a rough count of multiplications, of which one in float64 counts twice."""
    short, r = min(n_times, n), rank.most
    if rank.least == rank.most or r > 0.7 * short:
        return rank.least == rank.most and r < short
    exact = (1 if n_times > n else 3) * n_times * n * short + (4 if n_times > n else 10) * short**3
    sample = min(n_times, 1.5 * LONG_ROWS) * min(n, SITES_PER_DIRECTION * r)
    sketch = n_times * n * (r + 2 * rank.n_sensors) + 4 * sample * r + 4 * n * r**2
    return exact > max(CHEAP_WORK, 1.5 * sketch)


def _sample_rows(history: History, n: int, rank: Rank) -> Ints | slice:
    size = max(LONG_ROWS, LONG_VALUES // n, 20 * rank.most)
    if history.n_times <= 1.5 * size or history.time.lags or history.time.period > 1:
        return ALL
    return np.sort(np.random.default_rng(0).choice(history.n_times, size, replace=False))


def sample_sites(
    history: History, request: Request, weights: Floats | None, size: int, *, released: bool = False
) -> tuple[Ints, Floats]:
    """Sites, and weights that make a sum over them estimate the sum over all.

    Unless `released`, a site's draw follows its column, so that a chunk can foresee it.
    """
    n = history.n
    weights = np.ones(n) if weights is None else weights
    counted = weights if released and history.layout.scales is None else np.sign(weights)
    chance = chances(counted, weights * history.statistics.variance, size)
    luck = draws(0, n) if released else draws(0, history.sites[-1] + 1)[history.sites]
    targets = luck < chance

    drawn = targets.copy()
    drawn[request.include] = True
    allowed = np.delete(np.arange(n), request.exclude)
    if np.count_nonzero(drawn[allowed]) < size // 2:  # too few that may be sensors
        drawn[allowed[np.argsort(luck[allowed])[: size // 2]]] = True
    if request.quotas is not None:  # some of each region that can take any
        shuffled = allowed[np.argsort(luck[allowed])]
        region = request.quotas.region[shuffled]
        for number, most in enumerate(request.quotas.most):
            drawn[shuffled[region == number][: min(most, request.n_sensors)]] = True
        drawn[shuffled[region < 0][: request.n_sensors]] = True
    if request.costs is not None:
        cheapest = np.argsort(request.costs[allowed], kind="stable")[: request.n_sensors]
        drawn[allowed[cheapest]] = True
    if (groups := history.layout.groups) is not None:
        drawn = np.isin(groups[history.sites], groups[history.sites[drawn]])
    sites = np.flatnonzero(drawn)
    return sites, np.divide(weights, chance, out=np.zeros(n), where=targets)[sites]
