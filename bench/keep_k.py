"""Held-out error on real data, against PySensors and the plain greedy."""

import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import gmean

import sensorsel as ss
from bench.data import load
from bench.harness import heading, row, verdict

ROW_STEPS = {
    "us_weather_2025": 1,
    "ersst_v5": 1,
    "los_loop": 1,
    "dublin_bikes": 10,
    "us_hourly_normals": 5,
    "molene": 1,
    "aqi36": 1,
    "hangzhou_metro": 1,
    "noaa_tmax": 1,
    "piv_jet": 1,
}
SIZES = 3, 10, 25


class Case(NamedTuple):
    """A data set with its gaps interpolated, split 4 to 1 in time, minus the training mean."""

    name: str
    train: np.ndarray
    test: np.ndarray
    real: np.ndarray  # which entries of `test` were measured; only those are scored

    def rmse(self, estimate: np.ndarray) -> float:
        return float(np.sqrt(np.mean((estimate - self.test)[self.real] ** 2)))

    def error(self, model: ss.SensorSelector | ss.ModalSelector) -> float:
        return self.rmse(model.reconstruct(model.transform(self.test)))


def prepare(name: str, values: np.ndarray) -> Case:
    values = values[:, np.isnan(values).mean(axis=0) < 0.3].astype(np.float64)
    filled = pd.DataFrame(values).interpolate(limit_direction="both").to_numpy()
    split = int(0.8 * len(values))
    varies = np.ptp(filled[:split], axis=0) > 0
    filled = filled[:, varies] - filled[:split, varies].mean(axis=0)
    return Case(name, filled[:split], filled[split:], ~np.isnan(values[split:, varies]))


def cases() -> Iterator[Case]:
    for name, step in ROW_STEPS.items():
        if (data := load(name)) is None:
            row(name, "skipped: not in $SENSORSEL_DATA")
        else:
            yield prepare(name, data["values"][::step])


def plain_greedy(k: int) -> ss.SensorSelector:
    """The greedy on the whole covariance, without swaps."""
    return ss.SensorSelector(k, rank=None, swaps=False)


def peer_errors(case: Case, k: int) -> tuple[float, float]:
    """PySensors with k modes; and its best set-up, chosen with sight of the test rows."""
    import pysensors

    def fitted(modes: int, greedy: bool = False) -> pysensors.SSPOR:
        basis = pysensors.basis.SVD(min(modes, min(case.train.shape) - 1), random_state=0)
        optimizer = pysensors.optimizers.TPGR(k) if greedy else pysensors.optimizers.QR()
        return pysensors.SSPOR(basis, optimizer, n_sensors=k).fit(case.train, quiet=True, seed=0)

    def error(model: pysensors.SSPOR, method: str | None) -> float:
        kept = model.get_selected_sensors()
        full = model.predict(case.test[:, kept], method=method)
        full[:, kept] = case.test[:, kept]
        return case.rmse(full)

    models = [fitted(modes) for modes in dict.fromkeys((k, 3, 5, k // 2))]
    models += [fitted(m * k, True) for m in (1, 2)]
    errors = [error(model, method) for model in models for method in ("unregularized", None)]
    return errors[0], min(errors)


def main() -> None:
    others = "PySensors", "PySensors, tuned", "`ModalSelector`", "plain greedy"
    heading("Held-out RMSE", "data", "k", *others, "`SensorSelector`")
    warnings.filterwarnings("ignore", "noise is None", module="pysensors")
    results = []
    for case in cases():
        for k in SIZES:
            models = [
                model.fit(case.train)
                for model in (ss.ModalSelector(k), plain_greedy(k), ss.SensorSelector(k))
            ]
            errors = *peer_errors(case, k), *map(case.error, models)
            results.append((k, *errors))
            row(f"`{case.name}`", k, *(f"{e:.3f}" for e in errors))
    sizes, plain, tuned, _, greedy, ours = np.transpose(results)

    columns = *(f"k = {k}" for k in SIZES), "worst case", "target"
    heading("`SensorSelector`'s RMSE over that of", "baseline", *columns)
    for name, theirs, target in (
        ("PySensors", plain, 0.73),
        ("PySensors, tuned", tuned, 0.92),
        ("plain greedy", greedy, 0.98),
    ):
        ratios = ours / theirs
        means = [gmean(ratios[sizes == k]) for k in SIZES]
        if theirs is greedy:
            met = verdict(f"{target} at each k", max(means) <= target)
        else:  # the peer's targets were set for these sizes together
            met = verdict(f"{target} over k = 10 and 25", gmean(means[1:]) <= target)
        row(name, *(f"{x:.3f}" for x in (*means, ratios.max())), met)
