"""Chooses the prior and the noise level on held-out entries."""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from sensorsel._progress import Report
from sensorsel._typing import Floats
from sensorsel.graph._filters import response
from sensorsel.reconstruction._gap_holdout import held_out, window
from sensorsel.reconstruction._posterior import Posterior, Prior

# Beta is searched in units of one over each factor's mean degree. Gamma is searched as the ratio
# of the signal's variance to the noise's, which stays put as beta changes.
BETAS = (1e-3, 1e5)
SIGNAL_TO_NOISE = (1e-2, 1e6)
MAX_ITER = 200  # a prior that needs more is judged on what it reached


class Rehearsal:
    def __init__(self, whole: Posterior) -> None:
        observed = ~np.isnan(whole.values)
        if observed.sum() < 3:
            raise ValueError(
                f"Y has only {observed.sum()} observed entries, too few to tune on: give beta,"
                " gamma and noise_std"
            )
        graph, place = window(whole.graph, observed)
        self.hidden = held_out(observed[place])
        values = np.where(self.hidden, np.nan, whole.values[place]).copy(order="C")
        weights = None if whole.weights is None else np.ascontiguousarray(whole.weights[place])
        self.base = Posterior(graph, whole.prior, values, weights)
        self.truth = whole.values[place][self.hidden]
        self.precisions = np.ones(len(self.truth)) if weights is None else weights[self.hidden]

    def _residuals(self, prior: Prior) -> Floats:
        tol = 1e-3 * min(0.1, np.sqrt(prior.gamma / self.precisions.mean()))
        mean = replace(self.base, prior=prior).solve(tol=tol, max_iter=MAX_ITER).mean
        return self.truth - mean[self.hidden]

    def tune(self, beta: Floats | None, gamma: float | None, report: Report | None) -> Prior:
        """Nelder-Mead on the logarithms of what is None, from the best point of a coarse grid."""
        degrees = np.array([values.mean() or 1 for values in self.base.graph._eigenvalues])
        bounds = np.log(
            [BETAS] * (len(degrees) * (beta is None)) + [SIGNAL_TO_NOISE] * (gamma is None)
        )
        budget = 15 * len(bounds)
        tried: dict[tuple[float, ...], float] = {}
        energy = float(self.precisions @ self.truth**2) or 1.0

        def prior_at(point: Floats) -> Prior:
            filter = self.base.prior.filter
            found = np.exp(point[: len(degrees)]) / degrees if beta is None else beta
            if gamma is not None:
                return Prior(filter, found, gamma)
            power = np.mean(response(filter, found, self.base.graph._eigenvalues) ** 2) or 1
            return Prior(filter, found, float(power * self.precisions.mean() / np.exp(point[-1])))

        def error(point: Floats) -> float:
            key = tuple(point.round(9))
            if key not in tried:
                residuals = self._residuals(prior_at(point))
                # Rounded, so that the data's units and offset do not steer the search.
                loss = np.log(self.precisions @ residuals**2 / energy + 1e-12)
                tried[key] = round(float(loss), 5)
            if report:
                report(len(tried) / (budget + 7 + 10 * len(bounds)))
            return tried[key]

        # Start noisy: near interpolation there is a second valley, with too little smoothing.
        betas = [[b] * len(degrees) for b in 0.25 * 4.0 ** np.arange(7)] if beta is None else [[]]
        grid = np.log([b + [10] * (gamma is None) for b in betas])

        def scan(point: Floats) -> Floats:
            """Each parameter in turn, in long steps: the axes may differ widely."""
            for step in np.eye(len(point)) * np.log(4):
                point = min((np.clip(point + k * step, *bounds.T) for k in range(-2, 4)), key=error)
            return point

        first = min(map(scan, (min(grid, key=error), grid[len(grid) // 4])), key=error)
        simplex = first + np.r_[np.zeros((1, len(first))), np.diag(np.where(first > 0, -0.7, 0.7))]
        options = {"initial_simplex": simplex, "maxfev": budget, "xatol": 0.2, "fatol": 1e-3}
        return prior_at(minimize(error, first, (), "Nelder-Mead", bounds=bounds, options=options).x)

    def noise_std(self, prior: Prior) -> float:
        """The level at which the model expects the held-out errors that it really made."""
        residuals = self._residuals(prior)
        draws = replace(self.base, prior=prior).deviations(
            16, np.random.default_rng(0), 1e-6, 5 * MAX_ITER
        )
        variance = np.mean([draw.mean[self.hidden] ** 2 for draw in draws], axis=0)
        return float(
            np.sqrt(self.precisions @ residuals**2 / (self.precisions @ variance + len(variance)))
        )
