"""The main job, and a call of every estimator, for an installation with only what it has."""

import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

import sensorsel as ss


def command(*arguments: object) -> None:
    program = Path(sys.executable).with_name("sensorsel")
    subprocess.run([program, *map(str, arguments)], check=True, stdout=subprocess.DEVNULL)


def main(folder: Path) -> None:
    x, rng = np.linspace(0, 2, 40), np.random.default_rng(0)
    phase = np.arange(300)[:, None] / 5
    truth = pd.DataFrame(
        np.sin(phase + x), pd.date_range("2025", periods=300, freq="h")
    ).add_prefix("s")
    table = (truth + 0.02 * rng.normal(size=truth.shape)).mask(rng.random(truth.shape) < 0.02)
    table.to_csv(folder / "data.csv", sep=";", decimal=",", date_format="%d.%m.%Y %H:%M")
    pd.DataFrame({"x": x}, table.columns).to_csv(sites := folder / "sites.csv")
    formats = ["csv", *(["xlsx", "parquet", "nc"] if find_spec("netCDF4") else [])]

    command("select", folder / "data.csv", "--keep", 6, "--coords", sites, "-o", folder)
    for output in (folder / f"full.{ending}" for ending in formats):
        command("reconstruct", folder / "model.sensorsel", folder / "data.csv", "-o", output)
        assert_allclose(ss.io.read_data(output), truth, atol=0.2)
    for name in ("fill", "track"):
        command(name, folder / "data.csv", "--coords", sites, "-o", folder / "out.csv")
        assert_allclose(ss.io.read_data(folder / "out.csv"), truth, atol=0.2)

    path, circle = ss.Graph.path(40), np.c_[np.cos(phase), np.sin(phase)]
    for model in (
        ss.ModalSelector(6),
        ss.KernelSelector(6, coords=x),
        ss.NetworkSelector(5, period="1D"),
    ):
        ss.save(model.fit(table), folder / "model")
        assert ss.load(folder / "model").score(truth) > -0.1
    assert_allclose(
        ss.KernelGraphRegression(path, noise="ar1").fit(circle, table).mean_, truth, atol=0.1
    )
    cohesion = ss.CohesionRegression([ss.Graph.path(300), path], likelihood="bernoulli")
    assert np.mean((cohesion.fit(circle, truth > 0).mean_ > 0.5) == (truth > 0)) > 0.95
    if find_spec("dask"):
        import dask.array as da
        from distributed import Client

        wide = table.to_numpy()[:30]
        with Client(n_workers=1, dashboard_address=None):
            found = ss.SensorSelector(3).fit(da.from_array(wide, 11)).ranking_
        assert_allclose(found, ss.SensorSelector(3).fit(wide).ranking_)
    assert Path(ss.get_include(), "Eigen", "Core").exists()
    assert Path(ss.__file__).with_name("_backends").joinpath("cuda", "greedy.cu").exists()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
