"""A small model of each kind. `python -m tests.io.models FOLDER` stores them, with their answers.

Files of a released format version are never written again: they are what users have.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from sklearn.gaussian_process.kernels import RBF, WhiteKernel

import sensorsel as ss

N = 6
NAMES = ["007", "=A1", "Zürich", "d", "e", "f"]
PATH = ss.Graph(ss.Graph.path(N).adjacency, nodes=NAMES)


def table():
    """Free of random numbers, whose streams may change with NumPy."""
    t, x = np.arange(90)[:, None], np.arange(N)
    values = np.sin(t / 3 + x / 2) + 0.2 * np.sin(t**2 * (x + 1.3))
    values[(7 * t + 3 * x) % 17 == 0] = np.nan
    time = pd.date_range("2025-03-28", periods=90, freq="h", tz="Europe/Zurich", name="time")
    return pd.DataFrame(values, time, NAMES)


def field():
    days = xr.date_range("2001", periods=90, calendar="noleap", use_cftime=True)
    coords = {"time": days, "lat": ("lat", [10.0, 0], {"units": "°N"}), "lon": [0, 1, 2]}
    return xr.DataArray(
        table().to_numpy("f4").reshape(-1, 2, 3), coords, name="sst", attrs={"k": 1}
    )


def dataset():
    return xr.Dataset({"level": field(), "square": field() ** 2})


def covariates():
    return pd.DataFrame(
        {"sin": np.sin(np.arange(90) / 3), "cos": np.cos(np.arange(90) / 3)}, table().index
    )


def _filter(kind):
    return kind.from_history(PATH, table()[:70])


def _frozen():
    model = ss.KrigedKalmanFilter(PATH.kernel("diffusion"), None, [0.5, 0.2])
    model.filter(np.tile(np.r_[1.0, np.nan], (200, N // 2)))
    return model


_rules = {"regions": pd.Series([*"aabbc", None], NAMES), "max_per_region": {"a": 1}}
_fixed = {"beta": 0.5, "gamma": 0.1}
_steps = [ss.Graph.path(90), PATH]
MODELS = {
    "SensorSelector": lambda: ss.SensorSelector(3, include={1}, **_rules).fit(table()),
    "SensorSelector-dataset": lambda: ss.SensorSelector(2).fit(dataset()),
    "TargetSelector": lambda: ss.TargetSelector(2).fit(table(), np.arange(90) % 3),
    "TargetSelector-numbers": lambda: ss.TargetSelector(2).fit(table(), np.arange(90) / 3),
    "SensorSelector-in-time": lambda: ss.SensorSelector(
        1, lags="auto", period=6, bounds=(None, 3)
    ).fit(table()),
    "ModalSelector": lambda: ss.ModalSelector(3, n_modes=2).fit(field()),
    "KernelSelector": lambda: ss.KernelSelector(
        3, coords=np.arange(N), kernel=RBF(2) + WhiteKernel(0.1)
    ).fit(table()),
    "NetworkSelector": lambda: ss.NetworkSelector(
        2, lags=1, graph=PATH, period=pd.Timedelta("6h")
    ).fit(table()),
    "GCNSelector": lambda: ss.nn.GCNSelector(
        2,
        graph=PATH,
        lags=1,
        preset="paper",
        layers={"order": 2, "filters": (2,), "hidden": (4,), "pool": True},
        max_epochs=3,
        random_state=np.random.default_rng(0),
    ).fit(table()),
    "GraphReconstructor": lambda: ss.GraphReconstructor(
        [ss.Graph.path(n) for n in (90, 2, 3)], **_fixed
    ).fit(field()),
    "KernelGraphRegression": lambda: ss.KernelGraphRegression(
        PATH, noise="ar1", length_scale=3, **_fixed
    ).fit(covariates(), table()),
    "CohesionRegression": lambda: ss.CohesionRegression(
        _steps, likelihood="bernoulli", ridge=1, **_fixed
    ).fit(covariates(), table() > 0),
    "SpaceTimeImputer": lambda: ss.SpaceTimeImputer(graph=PATH, correct=True).fit(table()),
    "KrigedKalmanFilter": lambda: _filter(ss.KrigedKalmanFilter),
    "KrigedKalmanFilter-frozen": _frozen,
    "MultiKernelKalmanFilter": lambda: _filter(ss.MultiKernelKalmanFilter),
}


def answers(name, model):
    """What a user would ask of it. A filter moves on."""
    if name.startswith("Target"):
        return [getattr(model, "predict_proba", model.predict)(table()[70:])]
    if name.endswith("dataset"):
        return [x.to_array() for x in model.reconstruct(dataset(), return_std=True)]
    if name.endswith(("Selector", "in-time")):
        data = field() if name == "ModalSelector" else table()
        return model.reconstruct(model.transform(data[70:]), return_std=True)
    if name.endswith("Imputer"):
        return model.fill(table()[70:], return_std=True)
    if name.endswith("frozen"):
        return model.filter(np.tile(np.r_[2.0, np.nan], (5, N // 2)), return_std=True)
    if name.endswith("Filter"):
        return model.filter(table()[70:], return_std=True)
    predicted = [model.predict(covariates() / 2)] if hasattr(model, "predict") else []
    return model.mean_, model.std(), *predicted


if __name__ == "__main__":
    folder, expected = Path(sys.argv[1]), {}
    folder.mkdir(exist_ok=True)
    for name, build in MODELS.items():
        ss.save(model := build(), folder / f"{name}.sensorsel")
        expected[name] = np.array(answers(name, model))
    np.savez_compressed(folder / "answers.npz", **expected)
