"""A history's leading directions, found on a sample of its sites.

This is the range finder of Halko, Martinsson and Tropp, "Finding Structure with Randomness", with
a fixed seed. Its power step needs fewer directions of the pass over all sites, so it pays only if
those are many more than the sample's.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from sensorsel._backends._readings import Readings
from sensorsel._backends.cpu import core
from sensorsel._backends.passes import times
from sensorsel._typing import Floats

SPREAD = 5  # a direction counts while its variance is within this factor of the k-th one's
TAIL_SPREAD = 8  # with no power step, the same for the variance that is left out after it
SINGLE_TAIL = 1e-4  # float32 will do if at least this share of the variance is left out anyway
EVEN_SHARE = 0.1  # of the sample's variance goes to all sites alike: any may become a sensor


class Rank(NamedTuple):
    """How many directions to keep. Between `least` and `most` the spectrum decides."""

    least: int
    most: int
    n_sensors: int
    power_step: bool = True
    every_row: bool = False  # whether the factor must be that of all rows, as modes need

    @classmethod
    def auto(cls, n_sensors: int) -> "Rank":
        k = n_sensors
        return cls(max(2 * k + 24, 72), min(max(4 * k + 16, 96), 2 * k + 128), k)

    def rough(self) -> "Rank":
        """For comparing settings."""
        count = min(self.least, 2 * self.n_sensors + 24)
        return Rank(count, count, self.n_sensors, power_step=False)

    def of(self, variances: Floats, spread: float = SPREAD) -> int:
        """Given the directions' variances, largest first."""
        kth = variances[min(self.n_sensors, len(variances)) - 1]
        return min(max(int(np.count_nonzero(variances > kth / spread)), self.least), self.most)


class Directions(NamedTuple):
    """Time patterns that span most of a history: the sample's centred columns times `mixing`."""

    mixing: Floats  # (sampled site, direction)
    patterns: Floats  # in the sample's rows
    orthonormal: bool  # whether they are so already, and not only roughly
    single: bool  # whether float32 resolves them


def find_directions(
    sample: Readings, variance: Floats, weights: Floats | None, rank: Rank
) -> Directions | None:
    """From centred, filled readings, whose sites count by their `weights`. None if none varies."""
    if not (varying := variance > 0).any():
        return None
    energy = variance if weights is None else weights * variance
    share = EVEN_SHARE / varying.sum() + (1 - EVEN_SHARE) * energy / (energy.sum() or 1)
    scale = np.sqrt(np.divide(share, variance, out=np.zeros(len(share)), where=varying))
    width = min(rank.most + 8 * (rank.least == rank.most and rank.power_step), *sample.shape)
    signs = 1 - 2 * np.random.default_rng(0).integers(0, 2, (len(scale), width), np.int8)
    signs = signs.astype(np.float32)
    representable = 1e-30 < variance[varying].min() <= variance.max() < 1e30
    started = _in_single(core.gather(sample, scale, True), signs) if representable else None
    single = started is not None
    scaled, basis, upper = started or _in_double(core.gather(sample, scale, False), signs)
    if rank.power_step:
        mixing = _leading(times(scaled.T, basis, single), rank)
        return Directions(mixing * scale[:, None], times(scaled, mixing, single), False, single)
    left_out = upper.diagonal() ** 2
    tails = np.convolve(left_out, np.ones(8) / 8)[7:]
    kept = rank.of(tails, TAIL_SPREAD)
    kept = int(np.argmin(np.r_[left_out[:kept] > 1e-24 * left_out[0], False]))
    mixing = times(signs[:, :kept], _inverse(upper[:kept, :kept]), single)
    return Directions(mixing * scale[:, None], basis[:, :kept], True, single)


def orthonormaliser(columns: Floats) -> Floats:
    """The triangular matrix that makes well-conditioned columns orthonormal."""
    return _inverse(scipy.linalg.cholesky(core.gram(columns, None), check_finite=False))


def _inverse(upper: Floats) -> Floats:
    return scipy.linalg.lapack.dtrtri(upper)[0]


def _in_single(scaled: Floats, signs: Floats) -> tuple[Floats, Floats, Floats] | None:
    """`scaled`, and the QR factors of its mixtures; None if the spectrum falls too far."""
    mixed = times(scaled, signs, True)
    gram = core.gram(mixed, None)
    upper, failed = scipy.linalg.lapack.dpotrf(gram)
    # What a late mixture adds to the earlier ones is the variance that they leave out.
    tail, least = upper.diagonal()[-8:] ** 2, SINGLE_TAIL * gram.diagonal().mean()
    if failed or tail.mean() < least or tail.min() < least / 100:  # the rank may end among them
        return None
    return scaled, times(mixed, _inverse(upper), True), upper


def _in_double(scaled: Floats, signs: Floats) -> tuple[Floats, Floats, Floats]:
    mixed = times(scaled, signs, False)
    basis, upper = scipy.linalg.qr(mixed, mode="economic", check_finite=False)
    return scaled, basis, upper


def _leading(loadings: Floats, rank: Rank) -> Floats:
    """The leading left singular vectors, each over its singular value."""
    if loadings.dtype == np.float64:
        axes, spreads, _ = scipy.linalg.svd(loadings, False, check_finite=False)
        kept = min(rank.of(spreads**2), np.count_nonzero(spreads > 1e-12 * spreads[0]))
        return axes[:, :kept] / spreads[:kept]
    variances, axes = scipy.linalg.eigh(core.gram(loadings, None), driver="evd", check_finite=False)
    variances, axes = variances[::-1], axes[:, ::-1]
    kept = min(rank.of(variances), np.count_nonzero(variances > 1e-10 * variances[0]))
    return times(loadings, axes[:, :kept] / variances[:kept], True)
