"""What the estimators on a product graph share: checks, tuning, the solve, samples and the std."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import expit, logit
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from sensorsel import _checks
from sensorsel._backends import kernels_on, to_host
from sensorsel._backends.cpu import core, one_blas_thread
from sensorsel._data.signal import SignalLayout
from sensorsel._models.graph_prior import logistic as _logistic
from sensorsel._models.graph_prior.posterior import Fit, Posterior, Prior
from sensorsel._models.graph_prior.variance import estimate_variance
from sensorsel._progress import Report, progress_bar
from sensorsel._typing import Floats
from sensorsel._validation.graph_prior import Rehearsal
from sensorsel.graph._filters import FILTERS, checked_beta
from sensorsel.graph._product import ProductGraph
from sensorsel.ops._product import SOLVERS, Progress, Solution, checked_start, warn_unless_converged


class GraphEstimator(BaseEstimator):
    """A subclass's `fit` calls `_problem`, adds its own terms, and then `_solve` and `_adopt`."""

    filter: Any
    beta: Any
    gamma: Any
    center: bool
    likelihood: str
    noise_std: Any
    solver: str
    tol: float
    max_iter: int
    progress: bool
    device = "cpu"

    def _problem(
        self, graph: ProductGraph, layout: SignalLayout, values: Floats, weights: Any, **more: Any
    ) -> tuple[Posterior, float, set[str]]:
        """The problem, the level that is taken out of it, and which of the prior is "auto".

        `more` holds the subclass's own parameters of the prior.
        """
        labels = (
            _checks.choice("likelihood", self.likelihood, "gaussian", "bernoulli") == "bernoulli"
        )
        if not callable(self.filter):
            _checks.choice("filter", self.filter, *FILTERS)
        if _checks.auto_or_number("noise_std", self.noise_std) is not None and labels:
            raise ValueError("noise_std has no effect with likelihood='bernoulli'")
        _checks.number("tol", self.tol, positive=True)
        _checks.integer("max_iter", self.max_iter)
        _checks.choice("solver", self.solver, *SOLVERS)
        _checks.flag("progress", self.progress)
        given = {"gamma": self.gamma, **more}
        free = {k for k, v in (given | {"beta": self.beta}).items() if _checks.is_auto(k, v)}
        beta = checked_beta(1 if "beta" in free else self.beta, len(graph.shape))
        numbers = {k: _checks.auto_or_number(k, v, positive=True) or 1 for k, v in given.items()}

        precisions = None
        if weights is not None:
            precisions = np.where(np.isnan(values), 0, layout.align("weights", to_host(weights)))
            if not ((precisions >= 0) & (precisions < 1e30)).all():
                raise ValueError("weights must be given, finite and >= 0 at every observed entry")
            values = np.where(precisions > 0, values, np.nan)
            precisions = np.ascontiguousarray(precisions)
        if labels and (other := (values != 0) & (values != 1) & ~np.isnan(values)).any():
            raise ValueError(
                f"Y has the label {values[other][0]:g}, but likelihood='bernoulli' takes only 0, 1"
                " and NaN"
            )
        level, count = _level(values, precisions)
        if labels:  # half a label of each kind keeps it finite
            level = float(logit((level * count + 0.5) / (count + 1)))
        offset = level * _checks.flag("center", self.center)
        centred = np.subtract(values, 0 if labels else offset, dtype=np.float64, order="C")
        return (
            Posterior(graph, Prior(self.filter, beta, **numbers), centred, precisions),
            offset,
            free,
        )

    def _kernels(self, layout: SignalLayout) -> Any:
        return kernels_on(self.device, layout.gpu)

    def _start(self, layout: SignalLayout, start: Any, offset: float) -> Fit | None:
        if start is None:
            return None
        guess = checked_start(layout.align("start", to_host(start)))
        if self.likelihood == "bernoulli":
            guess = logit(np.clip(guess, 1e-6, 1 - 1e-6))
        return Fit(Solution(guess - offset, 0, False, np.inf, ""))

    def _tuned(self, problem: Posterior, offset: float, free: set[str]) -> Posterior:
        if not free:
            return problem
        with progress_bar(self.progress, "tuning") as report, one_blas_thread():
            rehearsal = Rehearsal(problem, offset if self.likelihood == "bernoulli" else None)
            return replace(problem, prior=rehearsal.tune(free, report))

    def _solve(
        self, problem: Posterior, offset: float, start: Fit | None = None, kernels: Any = core
    ) -> Fit:
        with progress_bar(self.progress, "solving") as report:
            options: dict[str, Any] = {
                "solver": self.solver,
                "tol": self.tol,
                "max_iter": self.max_iter,
            }
            options |= {"callback": _by_residual(report, self.tol), "kernels": kernels}
            if self.likelihood == "bernoulli":
                return _logistic.find_mode(problem, offset, start, **options)
            return problem.solve(start=start, **options)

    def _adopt(
        self, layout: SignalLayout, problem: Posterior, offset: float, solution: Solution
    ) -> None:
        warn_unless_converged(solution, self.tol, self.max_iter, stacklevel=4)
        self._labels = self.likelihood == "bernoulli"
        self._noise_std = (
            1.0 if self._labels else _checks.auto_or_number("noise_std", self.noise_std)
        )
        self._posterior = (
            _logistic.linearised(problem, offset, solution.mean) if self._labels else problem
        )
        self._layout, self._offset = layout, offset
        self._mean = np.add(solution.mean, offset, out=solution.mean)
        self.mean_ = layout.label(self._linked(self._mean))
        self.beta_, self.gamma_ = problem.prior.beta, problem.prior.gamma
        _, self.n_iter_, self.converged_, self.residual_, self.solver_ = solution

    def _linked(self, signal: Floats) -> Floats:
        return expit(signal) if self._labels else signal.copy()

    @property
    def noise_std_(self) -> float:
        posterior = self._fitted()
        if self._noise_std is None:
            self._noise_std = Rehearsal(posterior).noise_std(posterior.prior)
        return self._noise_std

    def std(self, *, with_noise: bool = False, n_samples: int = 32, random_state: Any = 0) -> Any:
        """The posterior standard deviation of each entry of `mean_`.

        It is exact for a signal of up to 4096 entries, or a larger, very smooth one. Otherwise it
        is estimated. For labels it is that of the probability, by Laplace's approximation.

        Parameters
        ----------
        with_noise : bool
            Add the noise of a reading of weight 1, so that ``mean_ ± 1.96 std`` is the 95% band
            of a reading, not of the underlying signal.
        n_samples : int
            The number of solves that an estimate may take.
        random_state : int, Generator or None
        """
        posterior, count = self._fitted(), _checks.integer("n_samples", n_samples, 2)
        variance = posterior.exact_variance()
        if variance is None:
            variance = estimate_variance(posterior, self._deviations(count, random_state, 1e-3))
        return self._layout.label(self._std(self._mean, variance, with_noise))

    def _std(self, mean: Floats, variance: Floats, with_noise: bool) -> Floats:
        noisy, noise = _checks.flag("with_noise", with_noise), self._posterior.noise
        if self._labels:
            return _logistic.probability_std(mean, variance, noisy)
        own = 1 if noise is None else noise.covariance.diagonal().reshape(mean.shape[1:])
        return self.noise_std_ * np.sqrt(variance + noisy * own)

    def sample(self, n: int, random_state: Any = 0) -> Any:
        """n posterior draws of `mean_`, along a new first axis or index level, "sample"."""
        scale, label = self.noise_std_, self._layout.label
        draws = self._deviations(_checks.integer("n", n), random_state, 1e-5)
        return self._layout.stack([label(self._linked(self._mean + scale * x)) for x in draws])

    def _deviations(self, count: int, random_state: Any, accuracy: float) -> Iterator[Floats]:
        """A draw from the prior is large where gamma is small, so the tolerance follows gamma."""
        posterior, worst = self._posterior, None
        weakest = min(posterior.prior.gamma, posterior.prior.ridge or np.inf)
        tol = max(accuracy * min(1, weakest / posterior.precisions.max()), 1e-12)
        with progress_bar(self.progress, "sampling") as report:
            draws = posterior.deviations(
                count,
                np.random.default_rng(random_state),
                tol,
                self.max_iter,
                self._kernels(self._layout),
            )
            for done, draw in enumerate(draws, 1):
                worst = worst if draw.converged else draw
                if report:
                    report(done / count)
                yield draw.mean
        if worst is not None:
            warn_unless_converged(worst, tol, self.max_iter)

    @staticmethod
    def _score(layout: SignalLayout, predicted: Any, Y: Any) -> float:
        layout.require_like("Y", Y)
        residuals = layout.align("Y", Y) - layout.to_graph(np.asarray(predicted))
        if np.isnan(residuals).all():
            raise ValueError("Y has no readings to score against")
        return -float(np.sqrt(np.nanmean(residuals**2)))

    def _fitted(self) -> Posterior:
        if not hasattr(self, "mean_"):
            raise NotFittedError(f"this {type(self).__name__} is not fitted yet: call fit first")
        return self._posterior


def _level(values: Floats, weights: Floats | None) -> tuple[float, float]:
    """The weighted mean of the observed entries, which also vets them; and their weight."""
    flat = values.ravel(order="K")
    whole = len(flat) // 256 * 256  # as 256 long rows, which the kernel reads best
    parts = [
        core.moments(x) for x in (flat[:whole].reshape(-1, 256).T, flat[whole:, None]) if x.size
    ]
    count, mean, variance = np.concatenate(parts, axis=1)
    if not count.any():
        raise ValueError("nothing is observed: every entry of Y is NaN or has weight 0")
    count, mean = count[count > 0], mean[count > 0]
    if not np.isfinite(mean).all() or np.isinf(variance).any():
        raise ValueError("Y has infinity or an enormous value: use NaN for a missing entry")
    if weights is not None:
        return float(
            mean[0] + np.nansum(weights * (values - mean[0])) / weights.sum()
        ), weights.sum()
    return float(mean[0] + count @ (mean - mean[0]) / count.sum()), count.sum()


def _by_residual(report: Report | None, tol: float) -> Progress | None:
    if report is None:
        return None
    return lambda _, residual: report(math.log(max(residual, 1e-300)) / math.log(min(tol, 0.5)))
