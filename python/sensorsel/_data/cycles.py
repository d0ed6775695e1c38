"""Cycles in a few time series: their period, and the harmonics of it that stand out."""

from collections.abc import Sequence

import numpy as np
import scipy.fft

from sensorsel._typing import Floats, Ints

LEAST_CYCLES = 2.5  # in a history, for a period to be looked for
STEPS = 2**14  # the latest so many are looked at, or three periods
PADDING = 4  # frequencies to a Fourier frequency
HARMONICS = 48  # that count for a period in the search
LEAST_SCORE = 12.0  # of a period: red noise and broad peaks seldom give as much
NEIGHBOURS = 4  # on each side, whose median power is a frequency's background


class Spectrum:
    """The periodograms of series (time, direction) that were read at those steps."""

    def __init__(self, series: Floats, positions: Ints, period: float = 0) -> None:
        recent = positions > positions.max() - max(STEPS, 3 * period)
        places = positions[recent] - positions[recent].min()
        self.span = int(places.max()) + 1
        scale = np.abs(series).max() or 1
        grid = np.zeros((series.shape[1], self.span), np.float32)
        grid[:, places] = ((series[recent] - series[recent].mean(axis=0)) / scale).T
        self._size = PADDING * scipy.fft.next_fast_len(self.span, real=True)
        waves = scipy.fft.rfft(grid, self._size)
        power = waves.real**2 + waves.imag**2
        padded = np.pad(power[:, ::PADDING], [(0, 0), (NEIGHBOURS, NEIGHBOURS)], "reflect")
        windows = np.lib.stride_tricks.sliding_window_view(padded, 2 * NEIGHBOURS + 1, axis=1)
        medians = np.sort(windows[:, ::2])[..., NEIGHBOURS] / np.float32(np.log(2))
        nearest = (np.arange(power.shape[1]) + PADDING) // (2 * PADDING)
        background = medians[:, np.minimum(nearest, medians.shape[1] - 1)] + 1e-20
        self._excess = (power - background).sum(axis=0)
        # Without a line, each of these is about exponential: the evidence is a Chernoff bound.
        mean = np.maximum(3.6 * np.log1p(power / background / 3).mean(axis=0), 1)
        self._evidence = series.shape[1] * (mean - 1 - np.log(mean))

    def _at(self, values: Floats, frequencies: Floats) -> Floats:
        bins = np.rint(np.minimum(frequencies, 0.5) * self._size).astype(np.intp)
        return np.where(frequencies <= 0.5, values[bins], 0)

    def _scores(self, periods: Floats) -> Floats:
        frequencies = np.arange(1, HARMONICS + 1) / periods[:, None]
        return self._at(np.maximum(self._evidence - 2, 0), frequencies).sum(axis=1)

    def period(self, calendar: Sequence[float] = ()) -> float | None:
        """The period whose harmonics stand out most, in steps; None if chance could explain it.

        One of the `calendar`'s, or else a whole part of it, is preferred if it does about as well.
        """
        periods = np.arange(2.0, self.span / LEAST_CYCLES + 1e-9)
        if not len(periods):
            return None
        scores = self._scores(periods)
        best, top = periods[scores.argmax()], scores.max()
        known = np.array([p for p in calendar if 2 <= p <= self.span / LEAST_CYCLES])
        if len(known) and (own := self._scores(known)).max() > max(0.6 * top, LEAST_SCORE / 3):
            return float(known[np.argmax(own >= 0.8 * own.max())])
        if top < LEAST_SCORE:
            return None
        # A multiple of the period has all its lines, to within the resolution.
        parts = np.rint(best / np.arange(HARMONICS, 0, -1))
        parts = parts[parts >= 2]
        return float(parts[np.argmax(self._scores(parts) >= 0.8 * top)])

    def harmonics(self, period: float, most: int) -> Floats:
        """The frequencies of at most so many, the strongest first."""
        frequencies = np.arange(1, int(period / 2) + 1) / period
        excess = self._at(self._excess, frequencies)
        order = np.argsort(-excess, kind="stable")[:most]
        return frequencies[order[: max(2, np.count_nonzero(excess > 0))]]
