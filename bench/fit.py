"""The estimators' fit against PySensors', and their memory."""

import numpy as np
import pysensors

import sensorsel as ss
from bench.data import ocean
from bench.harness import agree, heading, in_turns, one_pass, peak_bytes, row, seconds, speedup


def main() -> None:
    field = ocean(624)
    history, later = field[:520], field[520:]
    peer = pysensors.SSPOR(pysensors.basis.SVD(40, random_state=0), n_sensors=40)
    fixed, tuned = ss.SensorSelector(40, nugget=0.01), ss.SensorSelector(40)

    # The methods differ, so the check is that ours reconstructs at least as well.
    kept = peer.fit(history, quiet=True).get_selected_sensors()
    error = np.sqrt(np.mean((peer.predict(later[:, kept], method="unregularized") - later) ** 2))
    for model in (fixed, tuned):
        agree(-model.fit(history).score(later) <= error, "our error is above PySensors'")

    theirs, *ours = in_turns(
        lambda: peer.fit(history, quiet=True),
        lambda: fixed.fit(history),
        lambda: tuned.fit(history),
    )
    title = "Fit of 520 x 44,219, 40 sensors, against PySensors' `SSPOR(SVD(40))`"
    heading(title, "work", "ours", "theirs", "faster by", "target", "passes")
    unit = one_pass(history)
    for name, taken, target in zip(("fixed nugget", "every default"), ours, (4, 1), strict=True):
        row(f"`SensorSelector`, {name}", *speedup(taken, theirs, target), f"{taken / unit:.0f}")

    gappy = np.where(np.random.default_rng(0).random(history.shape) < 0.05, np.nan, history)
    gappy[:, ::4] = np.nan
    heading("Fit with every default", "estimator", "history", "time", "peak memory over its size")
    for model in (tuned, ss.ModalSelector(40)):
        for name, values in (("complete", history), ("a quarter land, 5% gaps", gappy)):
            (taken,) = in_turns(lambda m=model, x=values: m.fit(x), rounds=3)
            peak = peak_bytes(lambda m=model, x=values: m.fit(x)) / values.nbytes
            row(f"`{type(model).__name__}`", name, seconds(taken), f"{peak:.2f}")
