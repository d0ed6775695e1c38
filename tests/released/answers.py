"""Further stored models of format version 1, and all that a user can ask of a stored model.

`python -m tests.released.answers FOLDER`, run with a release's own build, adds these models to the
folder of its format version and records the answers of every model there.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import sensorsel as ss
from tests.io.models import NAMES, PATH, N, covariates, field, table

POINTS = np.array([0.5, 2.0, 7.25])


def _with_land():
    values = table().to_numpy().copy()
    values[:, 4] = np.nan
    return values


def _numbered():
    return table().set_axis(pd.RangeIndex(100, 190))


def _monthly():
    return table().set_axis(pd.date_range("2001", periods=90, freq="MS"))


# Each with the data that it is asked about.
MORE_MODELS = {
    "SensorSelector-land": (
        lambda: ss.SensorSelector(3, weights=np.arange(1.0, 7)).fit(_with_land()),
        _with_land,
    ),
    "ModalSelector-ls": (
        lambda: ss.ModalSelector(4, n_modes=2, noise="white", estimator="ls").fit(table()),
        table,
    ),
    "KernelSelector-prior": (
        lambda: ss.KernelSelector(3, coords=np.arange(N), kernel="matern", noise_cov=0.1).fit(),
        _with_land,
    ),
    "NetworkSelector-numbered": (
        lambda: ss.NetworkSelector(2, lags=2, period=6, scale=True).fit(_numbered()),
        _numbered,
    ),
    "NetworkSelector-monthly": (
        lambda: ss.NetworkSelector(2, lags=1, period=12).fit(_monthly()),
        _monthly,
    ),
    "GCNSelector-mask": (
        lambda: ss.nn.GCNSelector(
            2, graph=PATH, method="mask", penalties=[30.0], max_epochs=150, random_state=0
        ).fit(table()),
        table,
    ),
    "GraphReconstructor-reordered": (
        lambda: ss.GraphReconstructor([ss.Graph.path(90), PATH], noise_std=0.3).fit(
            table()[NAMES[::-1]], weights=np.arange(1.0, 7)
        ),
        table,
    ),
    "GraphReconstructor-series": (
        lambda: ss.GraphReconstructor(ss.Graph.path(90)).fit(table()["d"]),
        table,
    ),
    "KrigedKalmanFilter-field": (
        lambda: ss.KrigedKalmanFilter.from_history(ss.Graph.path(N), field()[:70]),
        field,
    ),
}


def data_of(name):
    if name in MORE_MODELS:
        return MORE_MODELS[name][1]()
    if name.endswith("frozen"):
        return np.tile(np.r_[2.0, np.nan], (90, N // 2))
    return field() if name == "ModalSelector" else table()


def _rows(data):
    return [row for _, row in data.iterrows()] if isinstance(data, pd.DataFrame) else list(data)


def _of_selector(model, later):
    readings = model.transform(later)
    yield "reconstruct", model.reconstruct(readings, return_std=True)
    yield "score", model.score(later)
    yield "ranking", model.ranking_
    if hasattr(model, "error_curve"):
        yield "error_curve", model.error_curve()
    if hasattr(model, "off_"):
        stream = model.stream()
        yield "step", [stream.step(row, return_std=True) for row in _rows(readings[:8])]
        yield "stream", stream.reconstruct(readings[8:], return_std=True)
        yield "stream, started", model.stream(3).reconstruct(np.asarray(readings))
        yield "unlabelled", model.reconstruct(np.asarray(readings))
    else:
        yield "error_curve(X)", model.error_curve(later)
    if isinstance(model, ss.KernelSelector):
        yield "predict", model.predict(readings, POINTS, return_std=True)
    if isinstance(model, ss.ModalSelector):
        yield "modes", model.modes_


def _of_filter(model, later):
    yield "state", np.c_[model.trend_, model.instant_, model.covariance_]
    yield "step", [model.step(row, return_std=True) for row in _rows(later[:5])]
    yield "filter", model.filter(later[5:], return_std=True, return_parts=True)
    if isinstance(model, ss.MultiKernelKalmanFilter):
        yield "weights", [model.state_weights_, model.instant_weights_]


def _of_graph_estimator(model):
    yield "mean", model.mean_
    yield "std", [model.std(), model.std(with_noise=True)]
    yield "sample", model.sample(2, random_state=1)
    yield "settings", np.r_[model.beta_, model.gamma_, model.noise_std_]
    if isinstance(model, ss.KernelGraphRegression):
        yield "predict", model.predict(covariates() / 2, return_std=True, with_noise=True)
        yield "score", model.score(covariates(), table())
    if isinstance(model, ss.CohesionRegression):
        yield "predict", model.predict(covariates() / 2)
        yield "coef", model.coef_


def answers(name, model):
    later = data_of(name)[70:]
    if hasattr(model, "sensors_"):
        asked = _of_selector(model, later)
    else:
        asked = _of_filter(model, later) if hasattr(model, "step") else _of_graph_estimator(model)
    return {f"{name}: {question}": np.array(answer, float) for question, answer in asked}


if __name__ == "__main__":
    folder, recorded = Path(sys.argv[1]), {}
    for name, (build, _) in MORE_MODELS.items():
        ss.save(build(), folder / f"{name}.sensorsel")
    for path in sorted(folder.glob("*.sensorsel")):
        recorded |= answers(path.stem, ss.load(path))
    np.savez_compressed(folder / "all_answers.npz", **recorded)
