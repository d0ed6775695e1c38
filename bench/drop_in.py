"""The drop-in for PySensors: SSPOR at every shape of history, and each optimiser."""

from collections.abc import Callable
from functools import partial
from types import ModuleType

import numpy as np
import pandas as pd
import pysensors

from bench.data import load, ocean, waves
from bench.harness import agree, heading, in_turns, row, seconds
from sensorsel.compat import pysensors as compat

SHAPES = [  # rows, sites, modes, dtype, and the real data of that shape
    (300, 200, 10, "float64", None),
    (8760, 500, 25, "float64", None),
    (100_000, 200, 20, "float64", None),
    (2000, 2000, 50, "float64", None),
    (1600, 3420, 40, "float32", "piv_jet"),
    (520, 44_219, 40, "float64", None),
    (520, 44_219, 400, "float64", None),
    (3000, 20_000, 40, "float64", None),
    (8760, 30_000, 40, "float32", None),
]


def history(n_times: int, n: int, dtype: str, name: str | None) -> np.ndarray | None:
    if name is None:
        return ocean() if (n_times, n) == (520, 44_219) else waves(n_times, n, np.dtype(dtype).type)
    data = load(name)
    return data and data["values"][:n_times].astype(dtype)


def residual(X: np.ndarray, modes: np.ndarray) -> float:
    """The root mean square of what the modes leave of X."""
    axes = np.linalg.qr(modes.astype(float))[0]
    parts = np.array_split(X, 1 + X.size // 2**22)
    return np.sqrt(sum(((x - x @ axes @ axes.T) ** 2).sum() for x in parts) / X.size)


def compared(ours: float, theirs: float) -> tuple[str, ...]:
    return seconds(ours), seconds(theirs), f"{theirs / ours:.1f}x"


def shapes() -> None:
    columns = "time x sites", "k", "ours", "theirs", "faster by", "our residual over theirs"
    heading("SSPOR(SVD(k), n_sensors=k).fit", *columns)
    for n_times, n, k, dtype, name in SHAPES:
        if (X := history(n_times, n, dtype, name)) is None:
            continue
        models = [m.SSPOR(m.basis.SVD(k), n_sensors=k) for m in (compat, pysensors)]
        rounds = 15 if X.size < 1e6 else 3 if X.size < 1e7 else 1
        times = in_turns(*(partial(model.fit, X) for model in models), rounds=rounds)
        ours, theirs = (residual(X, model.basis_matrix_) for model in models)
        agree(ours <= theirs * (1 + 1e-6), "our modes leave more than theirs")
        label = ", ".join(
            filter(None, [f"{n_times:,} x {n:,}", dtype == "float32" and dtype, name])
        )
        row(label, k, *compared(*times), f"{ours / theirs:.4f}")


def optimizers() -> None:
    heading("The optimisers on 44,219 x 40", "optimiser", "ours", "theirs", "faster by")
    X, n, r = ocean(), 44_219, 40
    basis = compat.SVD(r).fit(X)
    modes, values = basis.basis_matrix_, basis.singular_values_ / np.sqrt(len(X))
    common = {"all_sensors": compat.QR().fit(modes).get_sensors(), "n_sensors": r}
    region = common | {"idx_constrained": np.arange(n // 3), "n_const_sensors": 5}
    apart = common | {"constraint_option": "distance", "r": 15}
    table = pd.DataFrame(np.transpose(np.divmod(np.arange(n), 246)), columns=["x", "y"])
    constraints = {
        "no constraint": {},
        **{
            f"`{x}`": region | {"constraint_option": x}
            for x in ("max_n", "exact_n", "predetermined")
        },
        "`distance` on a grid": apart | {"info": X, "nx": 180, "ny": 246},
        "`distance` from a table": apart | {"info": table, "X_axis": "x", "Y_axis": "y"},
        "`max_n`, 100 sensors": region | {"constraint_option": "max_n", "n_sensors": 100},
    }
    fits: dict[str, Callable[[ModuleType], pysensors.optimizers.QR]] = {
        "`QR`": lambda m: m.QR().fit(modes),
        "`CCQR`": lambda m: m.CCQR(np.linspace(0, 0.01, n)).fit(modes),
        **{
            f"`GQR`, {x}": lambda m, kws=kws: m.GQR().fit(modes, **kws)
            for x, kws in constraints.items()
        },
        "`TPGR`": lambda m: m.TPGR(r, noise=0.1).fit(modes, values),
    }
    for name, fit in fits.items():
        works = [partial(fit, m.optimizers) for m in (compat, pysensors)]
        agree(np.array_equal(*(work().get_sensors()[:r] for work in works)), name)
        row(name, *compared(*in_turns(*works, rounds=3)))


def main() -> None:
    shapes()
    optimizers()
