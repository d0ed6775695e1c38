"""GraphReconstructor: fill the gaps of a signal on a product graph."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from sensorsel import _checks
from sensorsel._backends.cpu import core
from sensorsel._progress import Report, progress_bar
from sensorsel._typing import Floats
from sensorsel.graph._filters import FILTERS, checked_beta
from sensorsel.graph._product import as_product
from sensorsel.ops._product import SOLVERS, Progress, checked_start, warn_unless_converged
from sensorsel.reconstruction._posterior import Posterior, Prior
from sensorsel.reconstruction._signal import SignalLayout
from sensorsel.reconstruction._tuning import Rehearsal
from sensorsel.reconstruction._variance import estimate_variance


class GraphReconstructor(BaseEstimator):
    """Fill the gaps of a signal that is smooth on a product of graphs.

    The model of chapter 4 of the thesis "Bayesian Reconstruction and Regression over Networks":
    the signal has covariance ``noise_std² H² / gamma``, with H a low-pass filter, and is observed
    with noise. Whatever is "auto" is tuned by hiding observed entries in the pattern of the gaps.

    Parameters
    ----------
    graph : ProductGraph, list of Graph, or one Graph
        Axis i of the signal lives on factor i.
    filter : str or function
        A function of x, the sum over the axes of beta times the Laplacian's eigenvalue: "diffusion"
        exp(-x), "random_walk" 1 / (1 + x), "relu" max(1 - x, 0), "sigmoid" 2 / (1 + exp(x)),
        "bandlimited" x <= 1, or your own.
    beta : float, one float per axis, or "auto"
        More is smoother.
    gamma : float or "auto"
        Less trusts the observations more.
    center : bool
        Take out the mean of the observed entries, and put it back afterwards.
    noise_std : float or "auto"
        Scales `std` and `sample`; the mean does not depend on it.
    solver, tol, max_iter
        As in `ops.graph_solve`.
    progress : bool
        Show progress bars on standard error.

    Attributes
    ----------
    mean_ : like the signal
        The posterior mean, at the observed entries too.
    beta_, gamma_, noise_std_
        The values used. An automatic `noise_std_` is worked out when it is first needed.
    n_iter_, converged_, residual_, solver_
        How the solve went.

    Examples
    --------
    >>> import numpy as np
    >>> import sensorsel as ss
    >>> truth = np.add.outer(np.sin(np.arange(30) / 5), np.cos(np.arange(40) / 7))
    >>> Y = np.where(np.random.default_rng(0).random(truth.shape) < 0.5, np.nan, truth)
    >>> fit = ss.GraphReconstructor([ss.Graph.path(30), ss.Graph.path(40)]).fit(Y)
    >>> bool(np.abs(fit.mean_ - truth).mean() < 0.01)
    True
    """

    def __init__(
        self,
        graph: Any,
        *,
        filter: Any = "diffusion",
        beta: Any = "auto",
        gamma: float | Literal["auto"] = "auto",
        center: bool = True,
        noise_std: float | Literal["auto"] = "auto",
        solver: Literal["auto", "cg", "pcg", "sim"] = "auto",
        tol: float = 1e-8,
        max_iter: int = 10_000,
        progress: bool = False,
    ) -> None:
        self.graph = graph
        self.filter = filter
        self.beta = beta
        self.gamma = gamma
        self.center = center
        self.noise_std = noise_std
        self.solver = solver
        self.tol = tol
        self.max_iter = max_iter
        self.progress = progress

    def fit(self, Y: Any, y: None = None, *, weights: Any = None, start: Any = None) -> Self:
        """Reconstruct `Y`.

        Parameters
        ----------
        Y : array, Series, DataFrame or DataArray of the graph's shape
            NaN is missing. Where an axis and its graph both have labels, they are matched by name.
        weights : array that broadcasts to `Y`, optional
            Each observation's precision: its noise variance is ``noise_std² / weight``.
        start : like `Y`, optional
            A signal near the answer, such as an earlier `mean_`.
        """
        graph = as_product(self.graph)
        if not callable(self.filter):
            _checks.choice("filter", self.filter, *FILTERS)
        beta = (
            None
            if _checks.is_auto("beta", self.beta)
            else checked_beta(self.beta, len(graph.shape))
        )
        gamma = _checks.auto_or_number("gamma", self.gamma, positive=True)
        noise_std = _checks.auto_or_number("noise_std", self.noise_std)
        tol, max_iter = (
            _checks.number("tol", self.tol, positive=True),
            _checks.integer("max_iter", self.max_iter),
        )
        solver, shown = (
            _checks.choice("solver", self.solver, *SOLVERS),
            _checks.flag("progress", self.progress),
        )

        layout, values = SignalLayout.read("Y", Y, graph)
        precisions = None
        if weights is not None:
            precisions = np.where(np.isnan(values), 0, layout.align("weights", weights)).copy(
                order="C"
            )
            if not ((precisions >= 0) & (precisions < 1e30)).all():
                raise ValueError("weights must be given, finite and >= 0 at every observed entry")
            values = np.where(precisions > 0, values, np.nan)
        offset = _level(values, precisions) * _checks.flag("center", self.center)
        centred = np.subtract(values, offset, dtype=np.float64, order="C")
        guess = (
            None
            if start is None
            else checked_start(layout.align("start", start) - offset, graph.shape)
        )

        prior = Prior(self.filter, np.ones(1) if beta is None else beta, gamma or 1)
        posterior = Posterior(graph, prior, centred, precisions)
        if beta is None or gamma is None:
            with progress_bar(shown, "tuning") as report:
                prior = Rehearsal(posterior).tune(beta, gamma, report)
            posterior = replace(posterior, prior=prior)
        with progress_bar(shown, "solving") as report:
            solution = posterior.solve(
                solver=solver,
                tol=tol,
                max_iter=max_iter,
                start=guess,
                callback=_by_residual(report, tol),
            )
        warn_unless_converged(solution, tol, max_iter)

        self._layout, self._posterior, self._noise_std = layout, posterior, noise_std
        self._mean = np.add(solution.mean, offset, out=solution.mean)
        self.mean_ = layout.label(self._mean.copy())
        self.beta_, self.gamma_ = prior.beta, prior.gamma
        _, self.n_iter_, self.converged_, self.residual_, self.solver_ = solution
        return self

    @property
    def noise_std_(self) -> float:
        posterior = self._fitted()
        if self._noise_std is None:
            self._noise_std = Rehearsal(posterior).noise_std(posterior.prior)
        return self._noise_std

    def std(self, *, with_noise: bool = False, n_samples: int = 32, random_state: Any = 0) -> Any:
        """The posterior standard deviation of each entry.

        It is exact for a signal of up to 4096 entries, or a larger, very smooth one. Otherwise it
        is estimated.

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
        return self._layout.label(
            self.noise_std_ * np.sqrt(variance + _checks.flag("with_noise", with_noise))
        )

    def sample(self, n: int, random_state: Any = 0) -> Any:
        """n signals drawn from the posterior, along a new first axis or index level, "sample"."""
        scale, label = self.noise_std_, self._layout.label
        draws = self._deviations(_checks.integer("n", n), random_state, 1e-5)
        return self._layout.stack([label(self._mean + scale * draw) for draw in draws])

    def _deviations(self, count: int, random_state: Any, accuracy: float) -> Iterator[Floats]:
        """A draw from the prior is large where gamma is small, so the tolerance follows gamma."""
        posterior, worst = self._posterior, None
        tol = max(accuracy * min(1, posterior.prior.gamma / posterior.precisions.max()), 1e-12)
        with progress_bar(self.progress, "sampling") as report:
            draws = posterior.deviations(
                count, np.random.default_rng(random_state), tol, self.max_iter
            )
            for done, draw in enumerate(draws, 1):
                worst = worst if draw.converged else draw
                if report:
                    report(done / count)
                yield draw.mean
        if worst is not None:
            warn_unless_converged(worst, tol, self.max_iter)

    def _fitted(self) -> Posterior:
        if not hasattr(self, "mean_"):
            raise NotFittedError("this GraphReconstructor is not fitted yet: call fit first")
        return self._posterior


def _level(values: Floats, weights: Floats | None) -> float:
    """The weighted mean of the observed entries, which also vets them."""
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
        return float(mean[0] + np.nansum(weights * (values - mean[0])) / weights.sum())
    return float(mean[0] + count @ (mean - mean[0]) / count.sum())


def _by_residual(report: Report | None, tol: float) -> Progress | None:
    if report is None:
        return None
    return lambda _, residual: report(math.log(max(residual, 1e-300)) / math.log(min(tol, 0.5)))
