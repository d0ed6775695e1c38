"""Each entry's posterior variance on a large signal: samples, denoised by a regression.

The mean square of n samples is unbiased, but off by sqrt(2 / n). The variance depends mostly on how
much was observed nearby, so its logarithm is regressed on that, over all entries at once. What the
regression cannot explain is then taken from the samples, as far as it stands out from their noise.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import digamma, polygamma
from sklearn.ensemble import HistGradientBoostingRegressor

from sensorsel._models.graph_prior.posterior import Posterior
from sensorsel._typing import Floats

MAX_FITTED = 100_000


def unit_power(bases: list[Floats | None], spectrum: Floats) -> Floats:
    """The diagonal of U diag(spectrum) U'."""
    for axis, vectors in enumerate(bases):
        lines = np.moveaxis(spectrum, axis, -1)
        if vectors is None:  # a squared cosine is a constant plus one of twice the frequency
            n = lines.shape[-1]
            doubled = np.fft.fft(lines * np.exp(-1j * np.pi * np.arange(n) / n)).real
            lines = (lines.sum(axis=-1, keepdims=True) + doubled - lines[..., :1]) / n
        else:
            lines = lines @ (vectors**2).T
        spectrum = np.moveaxis(lines, -1, axis)
    return spectrum


def features(posterior: Posterior) -> Floats:
    """(entry, feature): the weight at and around the entry, and its variance under even weights."""
    transform, precisions = posterior.transform, posterior.precisions
    power, level = posterior.response**2 / posterior.prior.gamma, precisions.mean()
    table = np.empty((precisions.size, 8), np.float32)
    table[:, 0] = precisions.ravel() / level
    spectrum = transform(precisions / level, inverse=False)
    # The posterior's own smoothing, at a ladder of reaches.
    strongest = level * power.max()
    for column, strength in enumerate(np.geomspace(1, 4 * max(strongest, 1), 4), 1):
        gain = power * (strength / (power.max() or 1))
        table[:, column] = transform(spectrum * gain / (1 + gain), inverse=True).ravel()
    heat = (power / (power.max() or 1)) ** 4
    table[:, 5] = transform(spectrum * heat, inverse=True).ravel()
    for column, variance in ((6, power), (7, power / (1 + level * power))):
        table[:, column] = np.log(np.maximum(unit_power(posterior.bases, variance), 1e-300)).ravel()
    return table


def estimate_variance(posterior: Posterior, draws: Iterator[Floats]) -> Floats:
    squares, count = np.zeros(posterior.values.shape), 0
    for count, draw in enumerate(draws, 1):  # noqa: B007
        squares += draw**2
    # The logarithm of a chi-square has this mean and variance.
    measured = np.log(np.maximum(squares.ravel(), 1e-300) / 2) - digamma(count / 2)
    noise = float(polygamma(1, count / 2))

    table = features(posterior)
    fitted = np.random.default_rng(0).permutation(len(table))[:MAX_FITTED]
    model = HistGradientBoostingRegressor(
        max_iter=60, min_samples_leaf=40, early_stopping=False, random_state=0
    )
    predicted = model.fit(table[fitted], measured[fitted]).predict(table)
    unexplained = max(float(np.mean((measured - predicted) ** 2)) - noise, 0)
    blend = unexplained / (unexplained + noise)
    return np.exp(predicted + blend * (measured - predicted)).reshape(squares.shape)
