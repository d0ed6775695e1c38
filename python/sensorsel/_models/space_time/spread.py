"""The size of an estimate's error: log-linear in the gap's shape and the local roughness."""

from typing import NamedTuple

import numpy as np

from sensorsel._models.space_time import series
from sensorsel._models.space_time.posterior import Posterior
from sensorsel._models.space_time.seasons import phase_means
from sensorsel._typing import Floats, Ints

Z95 = 1.959964
STD = np.sqrt(np.pi / 2)  # of a normal error whose expected absolute value is 1
KINDS = 3  # of gap: of one or two steps, of up to 12, and longer
N_SHAPE = 10  # the leading columns of the design, which depend on the pattern of gaps alone


class Design(NamedTuple):
    columns: Floats  # (entries, features)
    base: Floats  # a rough standard deviation, in the readings' units
    slope: Floats  # the readings' units per standardised unit
    kind: Ints
    ceiling: Floats  # on the expected error: that with no readings at all, in a spell so rough


def _bridge_variance(spectrum: Floats, site: Ints, back: Ints, ahead: Ints) -> Floats:
    """Given the site's two readings that are so far away. The table's length stands for none."""
    covariance, times = series.autocovariance(spectrum), spectrum.shape[1]
    variance = covariance[:, 0].copy()
    correlation = covariance / variance[:, None]
    correlation[:, times] = 0
    row = site * (times + 1)
    a, b, c = (
        correlation.take(row + lag) for lag in (back, ahead, np.minimum(back + ahead, times))
    )
    left = 1 - a * a - (b - a * c) ** 2 / np.maximum(1 - c * c, 1e-6)
    return variance[site] * np.maximum(left, 1e-6)


def design(posterior: Posterior, entries: Ints) -> Design:
    """`entries` must be gaps."""
    p, times = posterior, posterior.times
    site, time = np.divmod(entries, times)

    def distances(entries: Ints) -> tuple[Ints, Ints, Ints]:
        (site, time), (before, after) = (
            np.divmod(entries, times),
            (x.take(entries) for x in p.nearest),
        )
        return (
            site,
            np.where(before < 0, times, time - before),
            np.where(after < times, after - time, times),
        )

    # The variance lies between that with every other site known, and that with none.
    _, back, ahead = distances(entries)
    least, gaps = _bridge_variance(p.prior.own, site, back, ahead), np.flatnonzero(p.missing)
    alone = np.zeros(p.missing.shape, np.float32)
    alone.ravel()[gaps] = _bridge_variance(p.prior.variances, *distances(gaps))
    most = alone.take(entries)
    span = np.log(np.maximum(most / least, 1))
    alone /= p.prior.variances.mean(axis=1, keepdims=True)
    own = alone.take(entries)[:, None]
    # How much of its neighbours' help an entry has lost, and of all the sites'.
    near = p.model.correlation.neighbours
    lost = np.minimum(alone.take(near[0][site] * times + time[:, None]) / own, 1)
    lost = np.sum(lost * near[1][site], axis=1)
    others = (alone.sum(axis=0)[time] - own[:, 0]) / max(len(alone) - 1, 1)
    lost_all = np.minimum(others / own[:, 0], 1)
    empty = (1 - p.weight.mean(axis=0))[time]
    columns = [np.ones_like(span), np.log(least), np.log(np.minimum(back, ahead)), span]
    columns += [span * x for x in (lost, lost**3, lost_all, lost_all**4, empty**8)]
    columns += [np.log(back + ahead)]

    surprise, weight = p.surprise, p.weight
    usual = (surprise.sum(axis=1, keepdims=True) + 4) / (weight.sum(axis=1, keepdims=True) + 5)
    rough = [
        series.local_mean(surprise, weight, width, usual).take(entries) for width in (5, 21, 101)
    ]
    sums, counts = surprise.sum(axis=0), weight.sum(axis=0)
    rough += [
        (
            (w * series.moving_mean(sums, w) + usual.mean())
            / (w * series.moving_mean(counts, w) + 1)
        )[time]
        for w in (1, 9)
    ]
    around = series.moving_mean(p.nearby(surprise), 3) + 0.1 * usual
    rough += [
        (around / (series.moving_mean(p.nearby(weight), 3) + 0.1)).take(entries),
        usual[site, 0],
    ]
    periods = p.model.marginal.periods
    by_phase = phase_means(surprise, weight, p.steps, periods[0], usual) if periods else None
    rough.append(usual[site, 0] if by_phase is None else by_phase.take(entries))
    columns += [np.log(np.maximum(x, 0) + 0.03) for x in rough]

    value, anomaly = p.standard.take(entries), p.anomalies.take(entries)
    change = series.moving_mean(np.abs(np.gradient(p.standard, axis=1)), 3).take(entries)
    columns += [np.tanh(value / 2), np.log1p(value**2), np.log1p(anomaly**2)]
    columns += [np.log(np.abs(change) / np.sqrt(most) + 0.05)]
    slope = p.model.marginal.slope(value, np.sqrt(most), site)
    columns.append(np.log(slope / p.model.marginal.slope(0 * value, np.sqrt(most), site)))
    base = slope * np.sqrt(least) * np.exp(span * (0.1 + 0.4 * lost * lost_all))
    kind = np.searchsorted([3, 13], back + ahead)
    prior = np.sqrt(p.prior.variances.mean(axis=1))[site]
    ceiling = slope * prior * np.maximum(np.max(rough, axis=0) / usual[site, 0], 1) / STD
    return Design(np.stack(columns, axis=1, dtype=np.float32), base, slope, kind, ceiling)


def fit_scale(columns: Floats, sizes: Floats) -> Floats:
    """The b of ``E sizes = exp(columns @ b)``: a gamma regression, with a ridge."""
    if len(sizes) < 20:
        return np.zeros(columns.shape[1])
    columns, sizes = columns.astype(np.float64), sizes + 1e-3 * sizes.mean() + 1e-12
    penalty = np.diag(np.r_[1e-9, np.full(columns.shape[1] - 1, 10.0)])
    inverse = np.linalg.inv(columns.T @ columns + penalty)
    coefficients = np.eye(len(penalty))[0] * np.log(sizes.mean())
    for _ in range(12):
        excess = np.minimum(sizes * np.exp(-columns @ coefficients), 12) - 1
        coefficients += 0.7 * inverse @ (excess @ columns - penalty @ coefficients)
    return coefficients


def scale(design: Design, coefficients: Floats) -> Floats:
    """The expected absolute error."""
    size = design.base * np.exp(np.clip(design.columns @ coefficients, -12, 8))
    return np.minimum(size, design.ceiling)
