"""The thesis's Algorithm 2 on threaded SciPy transforms, written in place."""

from functools import reduce

import numpy as np
import scipy.fft


def transform(x: np.ndarray, bases: list, inverse: bool) -> np.ndarray:
    """It may overwrite x. A dense basis is supported on the first axis."""
    paths = [axis for axis, basis in enumerate(bases) if basis is None]
    cosine = scipy.fft.idctn if inverse else scipy.fft.dctn
    x = cosine(x, axes=paths, norm="ortho", workers=-1, overwrite_x=True)
    return x if bases[0] is None else (bases[0] if inverse else bases[0].T) @ x


def conjugate_gradients(
    values: np.ndarray,
    bases: list,
    eigenvalues: list,
    beta: float,
    gamma: float,
    precondition: bool,
) -> np.ndarray:
    """The diffusion filter, to a relative residual of 1e-8."""
    response = reduce(np.multiply.outer, [np.exp(-beta * x) for x in eigenvalues])
    mask = (~np.isnan(values)).astype(float)
    r = response * transform(np.nan_to_num(values), bases, False)
    scaling = 1 / (gamma + mask.mean() * response**2) if precondition else None

    def dot(a: np.ndarray, b: np.ndarray) -> float:
        return np.einsum("i,i->", a.ravel(), b.ravel())  # BLAS's threads would fight the FFT's

    z, work, goal = np.zeros_like(r), np.empty_like(r), 1e-16 * dot(r, r)
    p = r * scaling if precondition else r.copy()
    energy = dot(r, p)
    while True:
        q = transform(np.multiply(response, p, out=work), bases, True)
        q *= mask
        q = transform(q, bases, False)
        q *= response
        q += gamma * p
        step = energy / dot(p, q)
        r -= np.multiply(q, step, out=q)
        z += np.multiply(p, step, out=q)
        if (squares := dot(r, r)) <= goal:
            return transform(response * z, bases, True)
        scaled = np.multiply(r, scaling, out=q) if precondition else r
        energy, before = dot(r, scaled) if precondition else squares, energy
        p *= energy / before
        p += scaled
