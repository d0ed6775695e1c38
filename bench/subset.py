"""Kernel subsets: against CVXPY, a Cholesky factorisation and NumPy."""

import warnings
from functools import partial

import numpy as np
import scipy.linalg
from scipy.spatial.distance import cdist

from bench import numpy_subset
from bench.harness import agree, heading, in_turns, peak_bytes, row, speedup
from sensorsel import ops
from tests.reference import subset as literal

RIDGE = 0.1


def problem(n: int) -> tuple[np.ndarray, np.ndarray]:
    """The paper's set-up at any size: an RBF kernel of 0.8 spacings, a sinc field, Toeplitz noise."""
    points = np.random.default_rng(0).random((n, 2)) * np.sqrt(n)
    field = 10 * np.sinc(np.hypot(*(points - np.sqrt(n) / 2).T) / 3)
    kernel = np.exp(-cdist(points, points, "sqeuclidean") / (2 * 0.8**2))
    kernel[kernel < 1e-100] = 0  # subnormal numbers would slow every method
    noise = scipy.linalg.toeplitz(np.where(np.arange(n) < 200, 0.45 ** np.arange(n), 0))
    return kernel, noise + np.outer(field, field)


def main() -> None:
    heading(
        "Kernel subsets",
        "work",
        "against",
        "ours",
        "theirs",
        "faster by",
        "target",
        "N x N matrices",
    )
    for n in (30, 60):
        kernel, moment = problem(n)
        ours = partial(ops.kernel_subset, kernel, moment, 2 * n // 3, ridge=RIDGE, method="convex")
        value, times = literal.relaxed_error(kernel, moment, RIDGE, ours().weights), {}
        for solver in ("CLARABEL", "SCS"):
            found = []
            peer = partial(literal.relaxation, kernel, moment, RIDGE, 2 * n // 3, solver=solver)
            with warnings.catch_warnings(action="ignore"):
                pair = in_turns(ours, lambda peer=peer, found=found: found.append(peer()), rounds=1)
            if abs(found[0] / value - 1) < 1e-3:  # a solver that misses the optimum does not count
                times[solver] = pair
        agree(times, "no CVXPY solver reached our optimum")
        solver = min(times, key=lambda name, times=times: times[name][1])
        row(f"convex, N = {n}", f"CVXPY with {solver}", *speedup(*times[solver], 100), "")

    kernel, moment = problem(2000)
    ours = partial(ops.kernel_subset, kernel, moment, 200, ridge=RIDGE, method="convex")
    cholesky = partial(scipy.linalg.cholesky, moment.T, check_finite=False)
    peaks = []
    (mine,), (theirs,) = (
        in_turns(lambda: peaks.append(peak_bytes(ours)), rounds=1),
        in_turns(cholesky),
    )
    row(
        "convex, N = 2000, K = 200",
        "one Cholesky",
        *speedup(mine, theirs, 1 / 500),
        f"{peaks[0] / kernel.nbytes:.1f}",
    )

    kernel, moment = problem(5000)
    for method in ("greedy", "ratio"):
        ours = partial(
            ops.kernel_subset, kernel, moment, 200, ridge=RIDGE, method=method, swaps=False
        )
        peer = partial(getattr(numpy_subset, method), kernel, moment, RIDGE, 200)
        agree(ours().indices.tolist() == peer(), method)
        row(
            f"{method}, N = 5000, K = 200",
            "NumPy rank-one",
            *speedup(*in_turns(ours, peer, rounds=3), 3),
            f"{peak_bytes(ours) / kernel.nbytes:.2f}",
        )
