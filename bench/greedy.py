"""The forward greedies against SciPy, PySensors and NumPy."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pysensors
import scipy.linalg

from bench import numpy_greedy
from bench.data import ocean
from bench.harness import agree, heading, in_turns, one_pass, peak_bytes, row, speedup
from sensorsel import ops

Peer = tuple[str, Callable[[], object], float]


def compare(work: str, inputs: list[np.ndarray], ours: Callable, *peers: Peer) -> None:
    picks = ours().indices
    for name, peer, _ in peers:
        agree(np.array_equal(picks, np.asarray(peer())[: len(picks)]), f"{work} and {name}")
    mine, *theirs = in_turns(
        ours, *(peer for _, peer, _ in peers), rounds=3 if len(inputs[0]) > 1e5 else 7
    )
    passes, memory = mine / one_pass(*inputs), peak_bytes(ours) / len(inputs[0])
    for (name, _, target), taken in zip(peers, theirs, strict=True):
        row(work, name, *speedup(mine, taken, target), f"{passes:.0f}", f"{memory:.0f}")


def determinant(order: str) -> None:
    modes = np.random.default_rng(0).standard_normal((1_000_000, 50)).copy(order)
    compare(
        f"DG, 1,000,000 x 50, {order} order, 50 sensors",
        [modes],
        partial(ops.determinant_greedy, modes, 50),
        (
            "SciPy's pivoted QR",
            lambda: scipy.linalg.qr(modes.T, mode="raw", pivoting=True, check_finite=False)[-1],
            15,
        ),
        ("PySensors' QR", lambda: pysensors.optimizers.QR().fit(modes).get_sensors(), 15),
    )
    compare(
        f"DG, 1,000,000 x 50, {order} order, 200 sensors",
        [modes],
        partial(ops.determinant_greedy, modes, 200),
        ("NumPy rank-one", partial(numpy_greedy.determinant_rank_one, modes, 200), 10),
    )


def on_field(history: np.ndarray, order: str) -> None:
    factor = (history - history.mean(axis=0)).T.copy(order)
    left, singular, _ = np.linalg.svd(factor, full_matrices=False)
    modes, noise = left[:, :10].copy(order), (left[:, 10:] * singular[10:]).copy(order)
    compare(
        f"DG/NC, 44,219 x (10 + 510), {order} order, 40 sensors",
        [modes, noise],
        partial(ops.determinant_greedy, modes, 40, noise_factor=noise),
        ("NumPy rank-one", partial(numpy_greedy.correlated_rank_one, modes, noise, 40), 2),
        ("(8), (9) vectorised", partial(numpy_greedy.correlated_vectorised, modes, noise, 40), 10),
    )
    nugget = 0.01 * np.einsum("ij,ij->i", factor, factor)
    compare(
        f"variance greedy, 44,219 x 520, {order} order, 40 sensors",
        [factor],
        partial(ops.variance_greedy, factor, 40, noise_variance=nugget),
        ("NumPy rank-one", partial(numpy_greedy.variance_rank_one, factor, 40, nugget), 1),
    )


def main() -> None:
    columns = "work", "against", "ours", "theirs", "faster by", "target", "passes", "bytes per site"
    heading("Forward greedies", *columns)
    for order in "CF":
        determinant(order)
    history = ocean()
    for order in "CF":
        on_field(history, order)
