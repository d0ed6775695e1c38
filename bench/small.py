"""The small end: the papers' sizes against NumPy, and reconstructing a single row."""

import timeit
from functools import partial

import numpy as np

import sensorsel as ss
from bench.cases import KERNELS
from bench.data import ocean
from bench.harness import Work, agree, heading, in_turns, row, seconds, speedup, verdict


def per_call(*works: Work) -> list[float]:
    """Each turn repeats a work for about 50 ms."""
    counts = [1 + int(0.05 * 3 / timeit.timeit(work, number=3)) for work in works]
    turns = (partial(timeit.timeit, w, number=n) for w, n in zip(works, counts, strict=True))
    return np.divide(in_turns(*turns), counts).tolist()


def one_row() -> None:
    columns = "sites", "kept", "ours", "matrix-vector product", "target: 3x + 50 µs"
    heading("Reconstructing one row", "estimator", *columns)
    for n, models in {
        274: [ss.SensorSelector(20), ss.ModalSelector(20), ss.NetworkSelector(27, lags=0)],
        44_219: [ss.SensorSelector(40), ss.ModalSelector(40)],
    }.items():
        X = ocean(3776 if n < 1000 else 520, n)
        for model in models:
            readings = model.fit(X).transform(X[:1])
            level = model.reconstruct(0 * readings)[0]
            matrix = model.reconstruct(np.eye(readings.size)) - level
            if isinstance(model, ss.NetworkSelector):  # the others are only copied
                level, matrix = level[model.off_], matrix[:, model.off_].copy()
            found = model.reconstruct(readings)[0, getattr(model, "off_", slice(None))]
            agree(np.allclose(found, level + readings @ matrix), "the row")
            ours, theirs = per_call(
                partial(model.reconstruct, readings), partial(np.dot, readings[0], matrix)
            )
            allowed = 3 * theirs + 50e-6
            cells = seconds(ours), seconds(theirs), verdict(seconds(allowed), ours <= allowed)
            row(f"`{type(model).__name__}`", f"{n:,}", readings.size, *cells)


def main() -> None:
    heading("At the papers' sizes", "kernel", "size", "ours", "NumPy", "faster by", "target")
    for name, kernel in KERNELS.items():
        case = kernel.case(kernel.in_paper)
        agree(np.allclose(case.ours(), case.peer(), atol=1e-5), name)
        row(name, case.shape, *speedup(*per_call(case.ours, case.peer), 1))
    one_row()
