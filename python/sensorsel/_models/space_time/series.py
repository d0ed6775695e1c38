"""Operations along time on tables of shape (sites, times)."""

import numpy as np
import scipy.fft
import scipy.ndimage

from sensorsel._typing import Bools, Floats, Ints


def cosine(table: Floats) -> Floats:
    return scipy.fft.dct(table, norm="ortho")


def nearest_readings(observed: Bools) -> tuple[Ints, Ints]:
    """The time of the latest reading up to each entry, or -1; and of the next, or `times`."""
    times = observed.shape[1]
    time = np.arange(times, dtype=np.int32)
    before = np.maximum.accumulate(np.where(observed, time, -1), axis=1)
    after = np.minimum.accumulate(np.where(observed, time, times)[:, ::-1], axis=1)[:, ::-1]
    return before, after


def interpolate(table: Floats) -> Floats:
    """Straight lines through the gaps, level at the ends. A site with no readings stays NaN."""
    filled, time = table.copy(), np.arange(table.shape[1])
    for series, gaps in zip(filled, np.isnan(table), strict=True):
        if gaps.any() and not gaps.all():
            series[gaps] = np.interp(time[gaps], time[~gaps], series[~gaps])
    return filled


def first_guess(anomalies: Floats) -> Floats:
    return np.nan_to_num(interpolate(anomalies), copy=False)


def in_long_gaps(missing: Bools, elapsed: Ints, longest: float) -> Bools:
    """The gaps of more than `longest` steps, where the columns are at the times `elapsed`."""
    order = np.argsort(elapsed)
    before, after = nearest_readings(~missing[:, order])
    time = np.r_[elapsed.min() - 1, elapsed[order], elapsed.max() + 1]
    return (time[after + 1] - time[before + 1] - 1 > longest)[:, np.argsort(order)]


def moving_mean(table: Floats, width: int) -> Floats:
    return scipy.ndimage.uniform_filter1d(table, width, mode="reflect")


def local_mean(table: Floats, weight: Floats, width: int, prior: float | Floats) -> Floats:
    """The weighted mean in a window, with `prior` counting as one more entry."""
    total = width * moving_mean(table * weight, width) + prior
    return total / (width * moving_mean(weight, width) + 1)


def lagged_products(table: Floats) -> Floats:
    """The sum over sites and times of ``table[i, t] * table[i, t + lag]``, for every lag."""
    times = table.shape[1]
    size = scipy.fft.next_fast_len(2 * times, real=True)
    power = np.sum(np.abs(scipy.fft.rfft(table, size)) ** 2, axis=0, dtype=np.float64)
    return scipy.fft.irfft(power, size)[:times]


def autocovariance(spectrum: Floats) -> Floats:
    """At the lags 0 to `times`, from the variances of the cosine coefficients."""
    times = spectrum.shape[1]
    return scipy.fft.dct(np.concatenate([spectrum, spectrum[:, -1:]], axis=1), type=1) / (2 * times)
