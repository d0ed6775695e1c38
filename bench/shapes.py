"""The default fit against PySensors' at every shape of history, with their errors."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pysensors

import sensorsel as ss
from bench.data import load, ocean, waves
from bench.harness import agree, heading, in_turns, row, speedup

HELD_OUT = 300  # rows, at most


class Shape(NamedTuple):
    data: str
    n_times: int
    n: int
    n_sensors: int
    target: float
    dtype: type = np.float64

    def rows(self) -> np.ndarray | None:
        """The history, and then the held-out rows."""
        if self.data == "waves":
            return waves(self.n_times + HELD_OUT, self.n, self.dtype)
        if self.data == "ocean":
            return ocean(self.n_times + 104, self.n)
        if (data := load(self.data)) is None:
            return None
        return data["values"][:, : self.n].astype(self.dtype)


SHAPES = [
    Shape("los_loop", 300, 200, 10, 1 / 2),
    Shape("us_hourly_normals", 7008, 457, 25, 4),
    Shape("waves", 8760, 500, 25, 4),
    Shape("waves", 100_000, 200, 20, 8),
    Shape("waves", 2000, 2000, 50, 3),
    Shape("piv_jet", 1600, 3420, 40, 3),
    Shape("ocean", 520, 44_219, 40, 10),
    Shape("ocean", 520, 44_219, 400, 5),
    Shape("waves", 3000, 20_000, 40, 6),
    Shape("waves", 8760, 30_000, 40, 8, np.float32),
]


def compare(shape: Shape, values: np.ndarray) -> None:
    values = np.nan_to_num(values - np.nanmean(values[: shape.n_times], axis=0), copy=False)
    history, later = np.split(values, [shape.n_times])
    later, k = later[:: -(-len(later) // HELD_OUT)], shape.n_sensors
    model = ss.SensorSelector(k)
    peer = pysensors.SSPOR(pysensors.basis.SVD(k, random_state=0), n_sensors=k)
    rounds = 7 if history.size < 1e7 else 3 if history.size * k < 2e9 else 1
    theirs, ours = in_turns(
        lambda: peer.fit(history, quiet=True), lambda: model.fit(history), rounds=rounds
    )

    # The methods differ, so the check is that ours reconstructs at least as well.
    kept = peer.get_selected_sensors()
    full = peer.predict(later[:, kept], method="unregularized")
    full[:, kept] = later[:, kept]
    errors = -model.score(later), np.sqrt(np.mean((full - later) ** 2, dtype=np.float64))
    agree(errors[0] <= errors[1], "our error is above PySensors'")
    size = f"{shape.n_times:,} x {shape.n:,}" + ", float32" * (shape.dtype is np.float32)
    cells = *speedup(ours, theirs, shape.target), *(f"{error:#.3g}" for error in errors)
    row(f"`{shape.data}`", size, k, *cells)


def main(rows: Callable[[Shape], np.ndarray | None] = Shape.rows) -> None:
    columns = "time x sites", "k", "ours", "theirs", "faster by", "target", "our RMSE", "theirs"
    heading("`SensorSelector(k).fit` against PySensors' `SSPOR(SVD(k)).fit`", "data", *columns)
    for shape in SHAPES:
        if (values := rows(shape)) is None:
            row(f"`{shape.data}`", "skipped: not in $SENSORSEL_DATA")
        else:
            compare(shape, values)
