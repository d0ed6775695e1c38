"""Leading singular values and right singular vectors: exactly, or from a Krylov space."""

import numpy as np
import scipy.linalg

from sensorsel._backends.cpu import core, one_blas_thread
from sensorsel._data.eigenpairs import leading_eigenpairs
from sensorsel._typing import Floats

_BLOCK = 24  # Krylov vectors per pair of passes: fewer go deeper, but leave BLAS waiting on memory
_NARROW_PANELS = 400  # are the quicker on a Gram matrix of up to so many rows


def exact(data: Floats, count: int) -> tuple[Floats, Floats]:
    """The values, and the vectors as columns, from the Gram matrix of the shorter side."""
    wide = len(data) < data.shape[1]
    tall = data.T if wide else data
    with one_blas_thread():
        energies, axes = _eigenpairs(tall, count)
        if energies[-1] > 1e-10 * energies[0] > 1e-280:
            values = np.sqrt(energies)
            return values, core.multiply(tall, None, axes / values) if wide else axes
        if energies[0] < 1e-200 and data.any():  # the squares underflow
            values, vectors = exact(data * 1e150, count)
            return values / 1e150, vectors
        axes = _refined(tall, energies, axes, 1e-28 * energies[0])
        left, values, turn = scipy.linalg.svd(core.multiply(tall, None, axes), full_matrices=False)
        return values, left if wide else axes @ turn.T


def _eigenpairs(tall: Floats, count: int) -> tuple[Floats, Floats]:
    gram = core.gram(tall, None)
    if not np.isfinite(gram).all():
        raise ValueError("X has values whose squares overflow: rescale it")
    n = len(gram)
    if count < n <= _NARROW_PANELS:  # LAPACK takes its panels' width, here 16, from `lwork`
        energies, axes, found, _, failed = scipy.linalg.lapack.dsyevx(
            gram.T, range="I", lower=1, il=n - count + 1, iu=n, lwork=19 * n
        )
        if found == count and not failed:
            return energies[count - 1 :: -1], axes[:, ::-1].copy()
    energies, axes = leading_eigenpairs(gram, count)
    return energies, axes.copy()


def _refined(tall: Floats, energies: Floats, axes: Floats, floor: float) -> Floats:
    """Squaring costs the weak axes their accuracy, so finds them again without the strong ones."""
    strong = axes[:, energies > 1e-8 * energies[0]]
    if energies[0] <= floor or strong.shape == axes.shape:
        return axes
    rest = core.multiply(core.multiply(tall, None, strong), None, -strong.T)
    rest += tall
    weak = _refined(rest, *_eigenpairs(rest, len(energies) - strong.shape[1]), floor)
    return np.linalg.qr(np.c_[strong, weak])[0]


def krylov_size(width: int, rounds: int) -> int:
    """Vectors that do better than `rounds` of subspace iteration on `width` of them."""
    return _BLOCK * (3 + -(-width * (max(rounds, 5) + 1) // (3 * _BLOCK)))


def krylov_pays(data: Floats, size: int) -> bool:
    """Whether `krylov` is clearly quicker than `exact`, by operations weighted with their speed."""
    short, long = sorted(data.shape)
    passes = size * short * long * data.itemsize
    return 1e9 + 1.5 * (passes + 12 * size**2 * (short + long)) < short**2 * (long + 8 * short)


def krylov(data: Floats, count: int, size: int) -> tuple[Floats, Floats]:
    """As `exact`, within at most `size` time patterns from block Lanczos, in the data's precision.

    See Musco and Musco, "Randomized Block Krylov Methods for Stronger and Faster Approximate
    Singular Value Decomposition", and Meyer, Musco and Musco, "On the Unreasonable Effectiveness of
    Single Vector Krylov Methods for Low-Rank Approximation".
    """
    if min(data.strides) != data.itemsize or not data.flags.aligned:  # BLAS cannot read it in place
        data = data.copy()
    rng = np.random.default_rng(0)
    patterns = np.empty((size, len(data)))
    projected = np.empty((size, data.shape[1]), data.dtype)
    probe = rng.standard_normal((_BLOCK, data.shape[1]), data.dtype)
    for first in range(0, size, _BLOCK):
        probe = probe / (np.abs(probe).max(axis=1, keepdims=True) + np.finfo(data.dtype).tiny)
        new = _orthonormal(_product(probe, data.T), patterns[:first], rng)
        patterns[first : first + _BLOCK] = new
        probe = projected[first : first + _BLOCK] = _product(new.astype(data.dtype), data)
        if first + 2 * _BLOCK >= size:
            values, vectors = exact(projected[: first + _BLOCK], count)
            # Modes that draw so little on the newest block gain next to nothing from another.
            if (np.abs(probe @ vectors) <= 0.01 * values).all():
                break
    # The space holds only _BLOCK vectors of a repeated value, so a run that long may be incomplete.
    starts, ends = values[:-_BLOCK], values[_BLOCK - 1 : -1]
    if ((ends > (1 - 1e-4) * starts) & (ends > 100 * np.finfo(data.dtype).eps * values[0])).any():
        return exact(data, count)
    return values, vectors


def _product(thin: Floats, large: Floats) -> Floats:
    """`thin @ large`, in the order in which BLAS reads `large` faster."""
    return thin @ large if large.strides[1] == large.itemsize else (large.T @ thin.T).T


def _orthonormal(rows: Floats, earlier: Floats, rng: np.random.Generator) -> Floats:
    """What `rows` add to the span of the orthonormal `earlier`, or else random rows."""
    scale = np.abs(rows).max(axis=1, keepdims=True)
    rows = rows / np.where(scale > 0, scale, 1) + 1e-15 * rng.standard_normal(rows.shape)
    for _ in range(2):
        rows = np.linalg.qr((rows - rows @ earlier.T @ earlier).T)[0].T
    return rows
