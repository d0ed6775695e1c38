"""Kernel subsets: against CVXPY, a Cholesky factorisation and NumPy."""

import warnings
from contextlib import suppress
from functools import partial

import numpy as np
import scipy.linalg
from scipy.spatial.distance import cdist

from bench import numpy_subset
from bench.harness import agree, heading, in_turns, peak_bytes, row, speedup
from sensorsel import ops
from tests.reference import subset as literal

RIDGE = 0.1
TIME_LIMIT = 10  # seconds, for each of CVXPY's solvers


def problem(n: int) -> tuple[np.ndarray, np.ndarray]:
    """The paper's set-up at any size: an RBF of 0.8 spacings, a sinc field, Toeplitz noise."""
    points = np.random.default_rng(0).random((n, 2)) * np.sqrt(n)
    field = 10 * np.sinc(np.hypot(*(points - np.sqrt(n) / 2).T) / 3)
    kernel = np.exp(-cdist(points, points, "sqeuclidean") / (2 * 0.8**2))
    kernel[kernel < 1e-100] = 0  # subnormal numbers would slow every method
    noise = scipy.linalg.toeplitz(np.where(np.arange(n) < 200, 0.45 ** np.arange(n), 0))
    return kernel, noise + np.outer(field, field)


def with_cvxpy(kernel: np.ndarray, moment: np.ndarray, count: int, solver: str) -> float | None:
    """(16), scaled so as to spare the solvers the kernel's inverse. None if unsolved."""
    import cvxpy as cp

    n = len(kernel)
    w, z = cp.Variable(n), cp.Variable((n, n), symmetric=True)
    scaled, root = np.eye(n) + kernel / RIDGE, np.linalg.cholesky(moment)
    b = scaled @ cp.diag(w) @ scaled + cp.diag(1 - w)
    rules = [w >= 0, w <= 1, cp.sum(w) == count, cp.bmat([[z, root.T], [root, b]]) >> 0]
    task = cp.Problem(cp.Minimize(cp.trace(z)), rules)
    limit = {"time_limit_secs" if solver == "SCS" else "time_limit": TIME_LIMIT}
    with warnings.catch_warnings(action="ignore"), suppress(cp.SolverError):
        task.solve(solver=solver, **limit)
    return task.value if task.status == cp.OPTIMAL else None


def against_cvxpy(n: int) -> None:
    """Ours includes the rounding and the swaps."""
    (kernel, moment), count = problem(n), 2 * n // 3
    ours = partial(ops.kernel_subset, kernel, moment, count, ridge=RIDGE, method="convex")
    optimum = literal.relaxed_error(kernel, moment, RIDGE, ours().weights)
    for solver in ("SCS", "CLARABEL"):
        found = []
        peer = partial(with_cvxpy, kernel, moment, count, solver)
        times = in_turns(ours, lambda peer=peer, found=found: found.append(peer()), rounds=1)
        agree(found[0] is None or abs(found[0] / optimum - 1) < 1e-2, f"the optimum of {solver}")
        name = f"CVXPY with {solver}" + (", stopped unsolved" if found[0] is None else "")
        row(f"convex, N = {n}", name, *speedup(*times, 100), "")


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
        against_cvxpy(n)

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
