"""Three estimates of the posterior std, each from 32 solves, against the truth."""

from collections.abc import Callable

import numpy as np
from sklearn.cluster import KMeans
from sklearn.linear_model import RidgeCV
from sklearn.metrics import pairwise_distances_argmin

import sensorsel as ss
from bench.harness import heading, row
from bench.product import grid, masks
from sensorsel._models.graph_prior.posterior import Posterior, Prior
from sensorsel._models.graph_prior.variance import estimate_variance, features

SOLVES = 32


def by_queries(posterior: Posterior, exact: Callable) -> np.ndarray:
    """Solve exactly at entries spread through the features, and regress the log-variance."""
    table = features(posterior)
    table = (table - table.mean(axis=0)) / (table.std(axis=0) + 1e-9)
    centres = KMeans(SOLVES, n_init=1, random_state=0).fit(table).cluster_centers_
    queries = pairwise_distances_argmin(centres, table)
    model = RidgeCV(np.logspace(-4, 2, 13)).fit(table[queries], np.log(exact(queries)))
    return np.exp(model.predict(table))


def main() -> None:
    heading(
        "RMS relative error of the std",
        "case",
        "samples",
        "regression on queries",
        "regression on samples",
    )
    rng = np.random.default_rng(0)
    stations = ss.ProductGraph([ss.Graph.path(100), ss.Graph.knn(rng.random((40, 2)), 6)])
    outages = np.repeat(rng.random((10, 40)) < 0.2, 10, axis=0)
    cases = [(f"image, {name}", grid(64, 64), gaps) for name, gaps in masks(64).items()]
    errors = []
    for name, graph, gaps in [*cases, ("stations, outages", stations, outages)]:
        for filter, beta, gamma in (("diffusion", 2, 1e-2), ("random_walk", 10, 1e-3)):
            prior = Prior(filter, np.full(2, beta), gamma)
            posterior = Posterior(graph, prior, np.where(gaps, np.nan, 0), None)
            truth = posterior.exact_variance().ravel()
            draws = [draw.mean for draw in posterior.deviations(SOLVES, rng, 1e-7, 10_000)]
            estimates = (
                np.mean(np.square(draws), axis=0),
                by_queries(posterior, truth.take),
                estimate_variance(posterior, iter(draws)),
            )
            errors.append(
                [np.sqrt(np.mean((np.sqrt(v.ravel() / truth) - 1) ** 2)) for v in estimates]
            )
            row(f"{name}, {filter}", *(f"{e:.1%}" for e in errors[-1]))
    row("mean", *(f"{e:.1%}" for e in np.mean(errors, axis=0)))
