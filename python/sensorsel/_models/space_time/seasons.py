"""Periodic profiles, and finding their periods."""

from collections.abc import Sequence

import numpy as np
import scipy.fft
import scipy.sparse

from sensorsel._models.space_time.series import lagged_products, moving_mean
from sensorsel._typing import Floats, Ints


def phases(steps: Ints, period: float) -> Ints:
    """Each step's place in the cycle, of ``round(period)`` places."""
    places = round(period)
    return np.floor(steps % period * (places / period) + 0.5).astype(np.intp) % places


def cycles(steps: Ints, period: float) -> Ints:
    """The number of each step's cycle, which begins at place 0."""
    return np.floor(steps / period + 0.5 / round(period)).astype(np.intp)


def sums_by(table: Floats, group: Ints, groups: int) -> Floats:
    """Each row's sums over groups of columns."""
    ones = np.ones(len(group), table.dtype)
    return table @ scipy.sparse.csr_array(
        (ones, group, np.arange(len(group) + 1)), shape=(len(group), groups)
    )


def phase_means(table: Floats, weight: Floats, steps: Ints, period: float, prior: Floats) -> Floats:
    """For each entry, its site's mean around that phase, with `prior` counting as two entries."""
    phase, places = phases(steps, period), round(period)
    width = 1 + places // 48 * 2
    sums, counts = (width * moving_mean(sums_by(x, phase, places), width) for x in (table, weight))
    return np.take((sums + 2 * prior) / (counts + 2), phase, axis=1)


def _around(means: Floats, seen: Floats) -> Floats:
    """The means, with straight lines around the cycle through the places never seen."""
    place = np.arange(means.shape[1])
    for i in np.flatnonzero(~seen.all(axis=1) & seen.any(axis=1)):
        means[i] = np.interp(place, place[seen[i]], means[i, seen[i]], period=len(place))
    return means


def fit_profile(table: Floats, steps: Ints, period: float) -> Floats:
    """Each site's mean by phase, (sites, places), each harmonic shrunk by its share of noise.

    The noise is what differs between the odd and the even cycles.
    """
    places, observed = round(period), ~np.isnan(table)
    group = phases(steps, period) + places * (steps // period % 2).astype(np.intp)
    sums, counts = (
        sums_by(part, group, 2 * places).reshape(-1, 2, places)
        for part in (np.where(observed, table, 0), observed.astype(table.dtype))
    )
    count = counts.sum(axis=1)
    harmonics = scipy.fft.rfft(_around(sums.sum(axis=1) / np.maximum(count, 1), count > 0))
    halves, both = sums / np.maximum(counts, 1), (counts > 0).all(axis=1)
    contrast = (halves[:, 0] - halves[:, 1]) * np.sqrt(counts.prod(axis=1)) / np.maximum(count, 1)
    compared = both.mean(axis=1, keepdims=True)
    noise = np.abs(scipy.fft.rfft(contrast)) ** 2 / np.maximum(compared, 1e-9)
    noise[:, 0] = noise[:, min(1, noise.shape[1] - 1)]
    noise = moving_mean(noise, 5)
    noise = (compared * noise + noise.mean(axis=0)) / (compared + 1)
    ratio = np.abs(harmonics) ** 2 / (noise + 1e-12)
    ratio = (ratio + moving_mean(ratio, 3) + 2 * ratio.mean(axis=0)) / 4
    gain = np.clip(1 - 1.5 / np.maximum(ratio, 1e-9), 0, 1) * both.any()
    gain[:, 0] = 0
    return scipy.fft.irfft(gain * harmonics, places).astype(table.dtype)


def find_period(table: Floats, least: float) -> list[float]:
    """The lag at which a standardised table repeats itself most clearly, if any stands out.

    Its autocorrelation must be `least` above that half a cycle away.
    """
    observed = ~np.isnan(table)
    all_pairs = lagged_products(observed.astype(np.float32))
    pairs = all_pairs[: table.shape[1] // 2]
    if len(pairs) < 5:
        return []
    lag, enough = np.arange(len(pairs)), pairs > max(0.02 * pairs[1:].max(), 0.5)
    table = np.where(observed, table, 0)
    products = lagged_products(table)
    likeness = np.interp(lag, lag[enough], products[lag[enough]] / pairs[enough])
    # A period stands above the lags half a cycle to either side; slow drift does not.
    lag = lag[2:]
    sides = np.maximum(likeness[lag // 2], likeness[np.minimum(lag + lag // 2, len(pairs) - 1)])
    peak = (likeness[lag] >= likeness[lag - 1]) & (likeness[lag] >= np.r_[likeness[3:], np.inf])
    height = np.where(peak, likeness[lag] - sides, 0)
    # Weather too can seem to repeat itself a few times. This is Bartlett's standard error.
    shared = table @ table.T
    alike = np.sum(shared**2) / (np.trace(shared) ** 2 + 1e-12)  # 1 / the independent sites
    chance = np.sqrt(2 * np.cumsum(likeness**2)[lag // 2] * alike / table.shape[1])
    height[(20 * lag > table.shape[1]) & (height < 4.5 * chance)] = 0
    if height.max() < least:
        return []
    period = _sharpened(lag[np.argmax(height >= 0.6 * height.max())], products, all_pairs)
    return [period / _repeats(table, period)]


def _sharpened(rough: int, products: Floats, pairs: Floats) -> int:
    """The period within a tenth of `rough` at whose multiples the table is most like itself."""
    near = np.arange(rough - rough // 10, rough + rough // 10 + 1)
    lags = near[:, None] * np.arange(1, min((len(pairs) - 1) // near[-1], 12) + 1)
    return int(near[np.argmax(products[lags].sum(axis=1) / (pairs[lags].sum(axis=1) + 1))])


def _repeats(table: Floats, period: int) -> int:
    """How many cycles `period` holds: the common divisor of its harmonics that are spectral lines.

    The weather's slow decay can hide a weak cycle's first few peaks in the autocorrelation.
    """
    count = table.shape[1] // period
    if count < 20:
        return 1
    power = np.sum(np.abs(scipy.fft.rfft(table[:, : count * period])) ** 2, axis=0)
    harmonics = np.arange(1, min((period - 1) // 2, 24) + 1)
    around = power[count * harmonics[:, None] + np.arange(-9, 10)]
    lines = harmonics[around[:, 9] > 8 * np.median(around, axis=1)]
    return int(np.gcd.reduce(lines, initial=period)) if len(lines) else 1


def usable(periods: Sequence[float], times: int) -> list[float]:
    return sorted({p for p in periods if 2 <= p <= times / 2})


def best_offset(standard: Floats, steps: Ints, profile: Floats, period: float) -> int:
    """By how many steps a table of unknown phase must move to lie closest to a cycle's profile."""
    observed, places, phase = ~np.isnan(standard), profile.shape[1], phases(steps, period)
    sums, counts = (
        scipy.fft.rfft(sums_by(part.astype(np.float64), phase, places)).conj()
        for part in (np.where(observed, standard, 0), observed)
    )
    profile = profile.astype(np.float64)
    terms = counts * scipy.fft.rfft(profile**2) - 2 * sums * scipy.fft.rfft(profile)
    return int(scipy.fft.irfft(terms.sum(axis=0), places).argmin())
