"""The CUDA back end against the CPU's, with the data already on the device."""

from functools import partial

import numpy as np

import sensorsel as ss
from bench.data import ocean
from bench.harness import agree, heading, in_turns, row, seconds
from bench.network import problem
from sensorsel import ops
from sensorsel._backends import to_host
from sensorsel._backends.cuda import cupy


def cases(scale: float = 1) -> dict[str, tuple]:
    """For each, a function and its large arrays."""
    rng, n, side = np.random.default_rng(0), int(1e6 * scale), int(1024 * scale**0.5)
    modes, history = rng.standard_normal((n, 50)), ocean(200, max(180, n // 5))
    factor, image = (history - history.mean(axis=0)).T, rng.standard_normal((side, side))
    grid = ss.ProductGraph([ss.Graph.path(side)] * 2)
    gappy = np.where(rng.random(image.shape) < 0.5, np.nan, image)
    return {
        "DG, 50 sensors": (lambda x: ops.determinant_greedy(x, 50).indices, modes),
        "DG/NC, 40 sensors": (
            lambda x: ops.determinant_greedy(x[:, :10], 40, noise_factor=x[:, 10:]).indices,
            factor,
        ),
        "variance greedy, 50 sensors": (lambda x: ops.variance_greedy(x, 50).indices, factor),
        "switching 27 off, H = 10": (
            lambda x: ops.switch_off_greedy(x, 27, lags=10, ridge=0.5).indices,
            problem(max(30, int(274 * scale)), 10)[0],
        ),
        "GFT": (grid.gft, image),
        "PCG": (
            lambda y, g: ops.graph_solve(y, [None] * 2, g, 0.01).mean,
            gappy,
            np.exp(-grid.eigenvalues),
        ),
    }


def main(scale: float = 1) -> None:
    try:
        cp = cupy()
    except (ImportError, RuntimeError) as error:
        print(f"\nskipped the GPU: {error}")
        return
    heading("CUDA", "work", "input", "GPU", "CPU", "faster by")
    for name, (work, *arrays) in cases(scale).items():
        on_gpu, on_cpu = partial(work, *map(cp.asarray, arrays)), partial(work, *arrays)
        agree(np.allclose(to_host(on_gpu()), on_cpu(), rtol=0, atol=1e-5), name)
        # Fetching one value waits for the device.
        ours, theirs = in_turns(
            lambda run=on_gpu: run().reshape(-1)[0].item(), on_cpu, rounds=5 if scale == 1 else 1
        )
        shape = " x ".join(f"{n:,}" for n in arrays[0].shape)
        row(name, shape, seconds(ours), seconds(theirs), f"{theirs / ours:.1f}x")
