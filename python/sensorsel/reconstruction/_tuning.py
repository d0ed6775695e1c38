"""Chooses the prior and the noise level on held-out entries."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from sensorsel._progress import Report
from sensorsel._typing import Floats
from sensorsel.reconstruction._gap_holdout import MAX_ENTRIES, held_out, some_steps, window
from sensorsel.reconstruction._logistic import find_mode, log_loss
from sensorsel.reconstruction._posterior import Posterior, Prior

# The least, first and greatest value of each. Beta is in units of one over its factor's mean
# degree, and the length scale in those of the covariates' spread. Gamma is searched as the ratio of
# the signal's variance to the noise's, which stays put as the others change.
RANGES = {
    "beta": (1e-3, 1, 1e5),
    "length_scale": (0.05, 1, 8),
    "ridge": (1e-2, 1, 1e6),
    "gamma": (1e-2, 10, 1e6),
}
LOGIT_VARIANCE = (1e-2, 3, 1e3)  # in place of gamma's, for labels
MAX_ITER = 200  # a prior that needs more is judged on what it reached


class Rehearsal:
    """`offset` is given for labels: the logit that their fit is added to."""

    def __init__(self, whole: Posterior, offset: float | None = None) -> None:
        observed, self.offset = ~np.isnan(whole.values), offset
        if observed.sum() < 3:
            raise ValueError(
                f"Y has only {observed.sum()} observed entries, too few to tune on: give a number"
                " for all that is 'auto'"
            )
        if whole.steps is None:
            graph, place = window(whole.graph, observed)
            whole = replace(whole, graph=graph, design=whole.design and whole.design.within(place))
            self.hidden = held_out(observed[place])
        else:
            stride = max(1, len(observed) // min(500, max(200, MAX_ENTRIES // observed[0].size)))
            stride = stride if observed[::stride].sum() >= 100 else 1
            place, noise = (slice(None, None, stride),), whole.noise and whole.noise.every(stride)
            whole = replace(whole, steps=whole.steps.within(place[0]), noise=noise)
            self.hidden = some_steps(observed[place])
        values = np.where(self.hidden, np.nan, whole.values[place]).copy(order="C")
        weights = None if whole.weights is None else np.ascontiguousarray(whole.weights[place])
        self.base = replace(whole, values=values, weights=weights)
        self.truth = whole.values[place][self.hidden]
        self.precisions = np.ones(len(self.truth)) if weights is None else weights[self.hidden]

    def _losses(self, prior: Prior) -> Floats:
        """At each hidden entry: the squared error, or for labels the log loss."""
        tol = 1e-3 * min(0.1, np.sqrt(prior.gamma / self.precisions.mean()))
        trial = replace(self.base, prior=prior)
        if self.offset is None:
            return (
                self.truth - trial.solve(tol=tol, max_iter=MAX_ITER).solution.mean[self.hidden]
            ) ** 2
        mode = find_mode(trial, self.offset, None, tol=1e-3, max_iter=MAX_ITER // 4).solution.mean
        return log_loss(self.truth, mode[self.hidden] + self.offset)

    def _prior_at(self, point: Floats, names: list[str]) -> Prior:
        values, base, weight = np.exp(point), self.base, float(self.precisions.mean())
        found, prior = dict(zip(names, values.tolist(), strict=True)), base.prior
        if "beta" in found:
            degrees = np.array([spectrum.mean() or 1 for spectrum in base.graph._eigenvalues])
            prior = replace(prior, beta=values[: len(degrees)] / degrees)
        if "length_scale" in found and base.steps is not None:
            spread = float(np.sqrt(base.steps.points.var(axis=0).sum())) or 1
            prior = replace(prior, length_scale=found["length_scale"] * spread)
        if "ridge" in found:
            prior = replace(prior, ridge=found["ridge"] * weight)
        if "gamma" in found:
            power = np.sum(replace(base, prior=prior).response ** 2) / base.values.size or 1
            prior = replace(prior, gamma=float(power * weight / found["gamma"]))
        return prior

    def tune(self, free: Collection[str], report: Report | None) -> Prior:
        """Nelder-Mead on the logarithms of the `free` ones, from the best of a coarse grid."""
        axes = len(self.base.graph.shape)
        names = [
            name for name in RANGES if name in free for _ in range(axes if name == "beta" else 1)
        ]
        ranges = RANGES if self.offset is None else RANGES | {"gamma": LOGIT_VARIANCE}
        low, middle, high = np.log([ranges[name] for name in names]).T
        budget = 15 * len(names)
        tried: dict[tuple[float, ...], float] = {}
        energy = float(self.precisions @ self.truth**2) or 1.0

        def error(point: Floats) -> float:
            key = tuple(point.round(9))
            if key not in tried:
                losses = self._losses(self._prior_at(point, names))
                # Rounded, so that the data's units and offset do not steer the search.
                tried[key] = round(float(np.log(self.precisions @ losses / energy + 1e-12)), 5)
            if report:
                report(len(tried) / (budget + 7 + 10 * len(names)))
            return tried[key]

        # Start noisy: near interpolation there is a second valley, with too little smoothing.
        grid = middle + np.outer(np.log(4) * np.arange(-1, 6), np.equal(names, "beta"))

        def scan(point: Floats) -> Floats:
            """Each parameter in turn, in long steps: the axes may differ widely."""
            for step in np.eye(len(point)) * np.log(4):
                point = min((np.clip(point + k * step, low, high) for k in range(-2, 4)), key=error)
            return point

        first = min(map(scan, (min(grid, key=error), grid[1])), key=error)
        simplex = first + np.r_[np.zeros((1, len(first))), np.diag(np.where(first > 0, -0.7, 0.7))]
        options = {"initial_simplex": simplex, "maxfev": budget, "xatol": 0.2, "fatol": 1e-3}
        best = minimize(error, first, (), "Nelder-Mead", bounds=np.c_[low, high], options=options)
        return self._prior_at(best.x, names)

    def noise_std(self, prior: Prior) -> float:
        """The level at which the model expects the held-out errors that it really made."""
        draws = replace(self.base, prior=prior).deviations(
            16, np.random.default_rng(0), 1e-6, 5 * MAX_ITER
        )
        variance = np.mean([draw.mean[self.hidden] ** 2 for draw in draws], axis=0)
        weights = self.precisions
        if self.base.steps is not None:  # a hidden node says more about the prior than the noise
            seen = np.broadcast_to(~np.isnan(self.base.values).all(axis=0), self.hidden.shape)
            weights = weights * seen[self.hidden] if seen[self.hidden].any() else weights
        expected = weights @ variance + np.count_nonzero(weights)
        return float(np.sqrt(weights @ self._losses(prior) / expected))
