"""The prediction network for one set of switched-off sensors: section 4.4."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from sensorsel._data.lagged import stacked
from sensorsel._models.lagged import LaggedRegression, Setting
from sensorsel._progress import Report
from sensorsel._typing import Floats, Ints
from sensorsel._validation.calibrate import band_inflation, training_length
from sensorsel._validation.switch_off import Problem, Rehearsal
from sensorsel.nn._chebnet import ChebNet
from sensorsel.nn._training import CHUNK, Rows, Schedule, epochs, mean_square, train


class NetworkRegression(LaggedRegression):
    """The ridge regression fills in silent inputs, says what they cost, and is the skip connection.

    The network's output is added to it, in units of `spread`.
    """

    network: ChebNet
    skip: bool
    spread: Floats

    def _predict(self, inputs: Floats) -> Floats:
        depth, device = self.lags + 1, next(self.network.parameters()).device
        signals = np.zeros((len(inputs), depth, self.n), np.float32)
        signals[:, :, self.kept] = np.clip(inputs, -1e15, 1e15).reshape(len(inputs), depth, -1)
        with torch.no_grad():
            parts = [
                self.network(x.to(device)) for x in torch.split(torch.from_numpy(signals), CHUNK)
            ]
        outputs = torch.cat(parts).cpu().numpy() * self.spread
        outputs[~inputs.any(axis=1)] = 0  # with no readings, the mean
        return outputs + super()._predict(inputs) if self.skip else outputs


@dataclass(frozen=True)
class Predictors:
    """Trains on the earlier rows to find how long to train and the std, and then on all rows."""

    rehearsal: Rehearsal
    problem: Problem
    build: Callable[[int, np.random.Generator], ChebNet]
    skip: bool
    schedule: Schedule
    device: torch.device

    def fit(
        self, off: Ints, rng: np.random.Generator, report: Report | None = None
    ) -> tuple[NetworkRegression, Floats]:
        """The model, and its rehearsal's losses."""
        setting, seed = self.tuned(off), int(rng.integers(2**63))
        split = training_length(len(self.rehearsal.series.values))
        trial, rows, targets, loss = self._start(self.rehearsal.problem, setting, off, seed, split)
        later, mask = rows[split:], rows.mask(off)
        counted = later.known[:, off].clone()
        counted[:, counted.sum(dim=0) == 0] = 1  # then its filled values must stand in

        def residuals() -> Tensor:
            return later.through(lambda x: trial.network(x * mask)) - targets[split:]

        def validate() -> Tensor:
            return mean_square(residuals() * rows.tensor(trial.spread), counted)

        curve = train(trial.network, loss, split, validate, self.schedule, rng, report)
        errors = np.where(counted.cpu().numpy(), residuals().cpu().numpy() * trial.spread, np.nan)
        errors *= self.rehearsal.problem.trend.scale[off] / self.problem.trend.scale[off]

        model, rows, _, loss = self._start(self.problem, setting, off, seed, len(rows))
        again = replace(self.schedule, max_epochs=int(curve[:, 1].argmin()))
        list(epochs(model.network.parameters(), loss, len(rows), again, rng, None))
        model.posterior[off] = np.nanmean(errors**2, axis=0)
        std = np.broadcast_to(np.sqrt(model.posterior[off]), errors.shape)
        model.inflation = band_inflation(errors, std)
        return model, curve

    def tuned(self, off: Ints) -> Setting:
        """The ridge with the least held-out error for these sensors."""
        trial = self.rehearsal

        def error(setting: Setting) -> float:
            model = trial.problem.regression(setting, off)
            weights = np.zeros((model.n * (setting.lags + 1), len(off)))
            weights[setting.rows(model.kept, model.n)] = -model.weights
            weights[off, np.arange(len(off))] = 1
            return float(f"{trial.error(off, weights):.5g}")  # rounding must not decide

        return min(trial.settings(None, None), key=error)

    def _start(
        self, problem: Problem, setting: Setting, off: Ints, seed: int, n_rows: int
    ) -> tuple[NetworkRegression, Rows, Tensor, Callable[[Tensor], Tensor]]:
        """An untrained model for the first `n_rows`; all rows, their targets, and the loss."""
        series, lags = self.rehearsal.series, setting.lags
        model = NetworkRegression(problem.covariance(lags), None, setting, problem.n, off)
        model.skip = self.skip
        model.network = self.build(len(off), np.random.default_rng(seed)).to(self.device)
        grid, places = series.on_grid(problem.trend, lags)
        wanted = grid[places][:, off]
        if self.skip:
            model.network._silence()
            for at in range(0, len(places), CHUNK):
                part = slice(at, at + CHUNK)
                wanted[part] -= (
                    stacked(grid, places[part], lags)[:, setting.rows(model.kept, model.n)]
                    @ model.weights
                )
        model.spread = np.sqrt(np.mean(wanted[:n_rows] ** 2, axis=0))
        rows = Rows.of(series, problem.trend, lags, self.device)
        targets = rows.tensor(wanted / np.maximum(model.spread, 1e-9))
        mask, known = rows.mask(off), rows.known[:, off]

        def loss(batch: Tensor) -> Tensor:
            residuals = model.network(rows[batch].inputs * mask) - targets[batch]
            return mean_square(residuals, known[batch])

        return model, rows, targets, loss
