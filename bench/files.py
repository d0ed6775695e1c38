"""`sensorsel select` on a large CSV."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from bench.data import ocean
from bench.harness import agree, heading, in_a_process, in_turns, row, speedup, verdict

SENSORS, KEEP = 200, 20
OURS = "from sensorsel.cli import main; main()"
PEER = (
    "import sys, pandas, sensorsel;"
    "X = pandas.read_csv(sys.argv[1], index_col=0, parse_dates=True);"
    f"print(*X.columns[sensorsel.SensorSelector({KEEP}).fit(X).ranking_])"
)


def write(path: Path, rows: int) -> None:
    index = pd.date_range("2020", periods=rows, freq="10min", name="time")
    values = np.tile(ocean(2000, SENSORS), (rows // 2000 + 1, 1))[:rows]
    values += 0.1 * np.random.default_rng(0).standard_normal(values.shape)
    pd.DataFrame(values.round(3), index).add_prefix("s").to_csv(path)


def select() -> None:
    with tempfile.TemporaryDirectory() as name:
        small, large, out = (Path(name, file) for file in ("small.csv", "large.csv", "out"))
        write(small, 7_200)
        write(large, 72_000)
        short, long = (
            partial(in_a_process, OURS, "select", path, "--keep", KEEP, "-o", out)
            for path in (small, large)
        )
        peer, peaks = partial(in_a_process, PEER, large), (short()[1], long()[1])
        timeless, expected = partial(long, "--lags", 0), peer()[0].split()
        for command in (long, timeless):
            command()
            agree(pd.read_csv(out / "sensors.csv")["sensor"].tolist() == expected, "the sensors")
        tenth, ours, static, theirs = in_turns(short, long, timeless, peer)
        heading(
            f"select on a CSV of {large.stat().st_size / 1e6:.0f} MB, as whole processes",
            "against",
            "ours",
            "theirs",
            "ratio",
            "target",
        )
    row("`read_csv` and the fit", *speedup(ours, theirs, 1 / 1.5))
    row("the same; ours with `--lags 0`, so the same model", *speedup(static, theirs, 1 / 1.5))
    row("a tenth of the rows", *speedup(ours, tenth, 1 / 12))
    ratio = peaks[1] / peaks[0]
    row(
        "the same, peak memory",
        *(f"{peak / 1e6:.0f} MB" for peak in peaks[::-1]),
        f"{ratio:.1f}x",
        verdict("at most 12x", ratio <= 12),
    )


def main() -> None:
    select()
