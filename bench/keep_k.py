"""Held-out error and band coverage on real data, against PySensors."""

import warnings

import numpy as np
import pandas as pd
import pysensors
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
}


def prepare(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values = values[:, np.isnan(values).mean(axis=0) < 0.3].astype(np.float64)
    values = pd.DataFrame(values).interpolate(limit_direction="both").to_numpy()
    split = int(0.8 * len(values))
    values = values[:, np.ptp(values[:split], axis=0) > 0]
    values = values - values[:split].mean(axis=0)
    return values[:split], values[split:]


def peer_errors(train: np.ndarray, test: np.ndarray, k: int) -> tuple[float, float]:
    """PySensors with k modes; and its best set-up, chosen with sight of the test rows."""

    def fitted(modes: int, greedy: bool = False) -> pysensors.SSPOR:
        basis = pysensors.basis.SVD(min(modes, min(train.shape) - 1), random_state=0)
        optimizer = pysensors.optimizers.TPGR(k) if greedy else pysensors.optimizers.QR()
        return pysensors.SSPOR(basis, optimizer, n_sensors=k).fit(train, quiet=True, seed=0)

    def error(model: pysensors.SSPOR, method: str | None) -> float:
        kept = model.get_selected_sensors()
        full = model.predict(test[:, kept], method=method)
        full[:, kept] = test[:, kept]
        return float(np.sqrt(np.mean((full - test) ** 2)))

    models = [fitted(modes) for modes in (k, 3, 5, k // 2)] + [fitted(m * k, True) for m in (1, 2)]
    errors = [error(model, method) for model in models for method in ("unregularized", None)]
    return errors[0], min(errors)


def main() -> None:
    columns = (
        "PySensors",
        "PySensors, tuned",
        "`ModalSelector`",
        "`SensorSelector`",
        "its 95% band covers",
    )
    heading("Held-out RMSE", "data", "k", *columns)
    warnings.filterwarnings("ignore", "noise is None", module="pysensors")
    results = []
    for name, step in ROW_STEPS.items():
        if (data := load(name)) is None:
            row(name, "skipped: not in $SENSORSEL_DATA")
            continue
        train, test = prepare(data["values"][::step])
        for k in (10, 25):
            model = ss.SensorSelector(k).fit(train)
            full, std = model.reconstruct(model.transform(test), return_std=True)
            covered = (np.abs(full - test) <= 1.96 * std)[:, ~model.get_support()].mean()
            modal = -ss.ModalSelector(k).fit(train).score(test)
            errors = *peer_errors(train, test, k), modal, -model.score(test)
            results.append((*errors, covered))
            row(f"`{name}`", k, *(f"{e:.3f}" for e in errors), f"{covered:.1%}")
    plain, tuned, _, ours, covered = np.transpose(results)
    heading("Over all of them", "measure", "`SensorSelector`", "target")
    for name, theirs, target in (("PySensors", plain, 0.73), ("PySensors, tuned", tuned, 0.92)):
        ratio = gmean(ours / theirs)
        row(f"RMSE over that of {name}", f"{ratio:.3f}", verdict(f"{target}", ratio <= target))
    share = covered.mean()
    row("95% bands cover", f"{share:.1%}", verdict("88 to 98%", 0.88 <= share <= 0.98))
