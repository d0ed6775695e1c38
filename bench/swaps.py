"""Swaps against Sood and Hastie's ten random starts; and whole stations against simpler rules."""

import numpy as np
import xarray as xr
from scipy.stats import gmean

import sensorsel as ss
from bench.data import load
from bench.harness import heading, row, verdict
from bench.keep_k import SIZES, cases

STARTS = 10


class Literal:
    """The training error of a set, and swaps on it, from the dense covariance or its factor."""

    def __init__(self, train: np.ndarray, nugget: float) -> None:
        _, spreads, axes = np.linalg.svd(train - train.mean(axis=0), full_matrices=False)
        self.factor, self.energies = axes.T * spreads, spreads**2
        self.variance = (self.factor**2).sum(axis=1)
        self.noise = max(nugget, 1e-12) * self.variance
        self.power = self.factor**2 @ self.energies
        self._columns: dict[int, np.ndarray] = {}

    def _products(self, sensors: list[int]) -> np.ndarray:
        """Those columns of the covariance, and of its square."""
        for i in set(sensors) - self._columns.keys():
            own = self.factor[i]
            self._columns[i] = (self.factor @ np.c_[own, own * self.energies]).T
        return np.stack([self._columns[i] for i in sensors], axis=2)

    def error(self, sensors: list[int]) -> float:
        """A site with a sensor has none."""
        cross = self._products(sensors)[0]
        weights = np.linalg.solve(cross[sensors] + np.diag(self.noise[sensors]), cross.T).T
        return float(np.delete(self.variance - (weights * cross).sum(axis=1), sensors).sum())

    def best_beside(self, others: list[int]) -> int:
        cross, square = self._products(others)
        weights = cross @ np.linalg.inv(cross[others] + np.diag(self.noise[others]))
        left = np.maximum(self.variance - (weights * cross).sum(axis=1), 0)
        total = self.power - (weights * (2 * square - weights @ square[others])).sum(axis=1)
        at_sensors = ((weights * self.noise[others]) ** 2).sum(axis=1) + left**2
        gains = (total - at_sensors) / (left + self.noise) + left
        gains[others] = -np.inf
        return int(gains.argmax())

    def swapped(self, sensors: list[int]) -> float:
        for _ in range(50):
            before = list(sensors)
            for place in range(len(sensors)):
                sensors[place] = self.best_beside(sensors[:place] + sensors[place + 1 :])
            if sensors == before:
                break
        return self.error(sensors)


def against_random_starts() -> None:
    heading("Training error over the best of ten random starts", "data", *SIZES)
    rng, ratios = np.random.default_rng(0), []
    for case in cases():
        literal = Literal(case.train, 0)
        for k in SIZES:
            model = ss.SensorSelector(k).fit(case.train)
            literal.noise = max(model.nugget_, 1e-12) * literal.variance
            starts = (rng.choice(len(literal.noise), k, replace=False) for _ in range(STARTS))
            best = min(literal.swapped(start.tolist()) for start in starts)
            ratios.append(literal.error(model.sensors_.tolist()) / best)
        row(f"`{case.name}`", *(f"{x:.3f}" for x in ratios[-len(SIZES) :]))
    mean = gmean(ratios)
    row("all", f"{mean:.4f}", f"worst {max(ratios):.3f}", verdict("1.01", mean <= 1.01))


def _jet() -> xr.Dataset | None:
    if (data := load("piv_jet")) is None:
        return None
    parts = {"u": data["component"] == 0, "v": data["component"] == 1}
    order = {key: np.flatnonzero(at)[np.argsort(data["site"][at])] for key, at in parts.items()}
    return xr.Dataset({k: (("time", "site"), data["values"][:, at]) for k, at in order.items()})


def _weather() -> xr.Dataset | None:
    sets = {name: load(f"noaa_{name}") for name in ("tmax", "precip")}
    if None in sets.values():
        return None
    fields = {
        name: xr.DataArray(data["values"], {"site": data["names"]}, ("time", "site"))
        for name, data in sets.items()
    }
    return xr.Dataset(dict(zip(fields, xr.align(*fields.values(), join="inner"), strict=True)))


def stations(k: int = 10) -> None:
    """Each variable's held-out RMSE, in its own spreads."""
    columns = "chosen for both", "for the first alone", "for the second alone", "95% bands cover"
    heading(f"{k} stations", "data", "variable", *columns)
    for title, data in (("`piv_jet`", _jet()), ("`noaa_tmax`, `noaa_precip`", _weather())):
        if data is None:
            row(title, "skipped: not in $SENSORSEL_DATA")
            continue
        split = int(0.8 * data.sizes["time"])
        train, test = data.isel(time=slice(split)), data.isel(time=slice(split, None))
        forced = [None, *(ss.SensorSelector(k).fit(train[key]).ranking_ for key in data)]
        models = [ss.SensorSelector(k, include=sites).fit(train) for sites in forced]
        found = [model.reconstruct(model.transform(test), return_std=True) for model in models]
        for key in data:
            spread = train[key].var("time").mean() ** 0.5
            errors = [((full[key] - test[key]) ** 2).mean() ** 0.5 / spread for full, _ in found]
            miss, std = abs(found[0][0][key] - test[key]), found[0][1][key]
            covered = (miss <= 1.96 * std).where(miss.notnull() & (std > 0)).mean()
            row(title, key, *(f"{float(x):.3f}" for x in errors), f"{float(covered):.1%}")


def main() -> None:
    against_random_starts()
    stations()
