"""The solves of a fit on a product graph, with the user's options and progress bars."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from sensorsel import _checks
from sensorsel._backends import Backend
from sensorsel._models.graph_prior.logistic import find_mode
from sensorsel._models.graph_prior.posterior import Fit, Posterior
from sensorsel._progress import Report, progress_bar
from sensorsel._typing import Floats
from sensorsel.ops._product import Progress, warn_unless_converged


@dataclass(frozen=True)
class Solver:
    method: str
    tol: float
    max_iter: int
    progress: bool
    backend: Backend

    def mode(self, problem: Posterior, logit_offset: float | None, start: Fit | None = None) -> Fit:
        """The posterior's mode. Labels have an offset, which their fit is added to."""
        with progress_bar(self.progress, "solving") as report:
            options: dict[str, Any] = {
                "solver": self.method,
                "tol": self.tol,
                "max_iter": self.max_iter,
            }
            options |= {"callback": _by_residual(report, self.tol), "kernels": self.backend}
            if logit_offset is None:
                return problem.solve(start=start, **options)
            return find_mode(problem, logit_offset, start, **options)

    def deviations(
        self, posterior: Posterior, count: int, random_state: Any, accuracy: float
    ) -> Iterator[Floats]:
        """Draws about the mean. The prior's are large where gamma is small, so `tol` follows it."""
        weakest, worst = min(posterior.prior.gamma, posterior.prior.ridge or np.inf), None
        tol = max(accuracy * min(1, weakest / posterior.precisions.max()), 1e-12)
        rng = _checks.generator(random_state)
        with progress_bar(self.progress, "sampling") as report:
            for done, draw in enumerate(
                posterior.deviations(count, rng, tol, self.max_iter, self.backend), 1
            ):
                worst = worst if draw.converged else draw
                if report:
                    report(done / count)
                yield draw.mean
        if worst is not None:
            warn_unless_converged(worst, tol, self.max_iter)


def _by_residual(report: Report | None, tol: float) -> Progress | None:
    if report is None:
        return None
    return lambda _, residual: report(math.log(max(residual, 1e-300)) / math.log(min(tol, 0.5)))
