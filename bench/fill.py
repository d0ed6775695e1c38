"""Gap filling on real tables, against interpolation, scikit-learn's imputers and PyGSP."""

import time
import warnings

import numpy as np
import pandas as pd
import pygsp
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, KNNImputer
from threadpoolctl import threadpool_limits

import sensorsel as ss
from bench.data import load
from bench.harness import heading, row, seconds, verdict
from bench.imputer_cases import hidden_entries


def tikhonov(values: np.ndarray, graph: ss.Graph, truth: np.ndarray) -> np.ndarray:
    """Row by row, centred by sensor; the best of three strengths, chosen with sight of the truth.

    Above tau = 0 PyGSP needs a further package, so its problem is solved directly.
    """
    peer, mean = pygsp.graphs.Graph(graph.adjacency.toarray()), np.nanmean(values, axis=0)
    laplacian = peer.L.toarray() + 1e-9 * np.eye(len(mean))  # a lone node may be hidden too

    def fill(y: np.ndarray, tau: float) -> np.ndarray:
        known, y = ~np.isnan(y), np.nan_to_num(y)
        if tau == 0 and np.isfinite(x := pygsp.learning.regression_tikhonov(peer, y, known)).all():
            return x
        return np.linalg.solve(np.diag(known) + max(tau, 1e-6) * laplacian, y)

    fills = [mean + [fill(y, tau) for y in values - mean] for tau in (0, 0.01, 0.1)]
    return min(fills, key=lambda found: np.nanmean((found - truth)[np.isnan(values)] ** 2))


def cases() -> list[tuple[str, np.ndarray, np.ndarray, ss.Graph]]:
    found = []
    for name, day in (("molene", 24), ("los_loop", 72)):
        if (data := load(name)) is not None:
            truth, graph = (
                data["values"].astype(float),
                ss.Graph.knn(data["coords"], metric="haversine"),
            )
            graph = ss.Graph(data["adjacency"]) if "adjacency" in data else graph
            for kind, outage in (("points", 1), (f"outages of {day} rows", day)):
                values = np.where(hidden_entries(truth.shape, outage), np.nan, truth)
                found.append((f"`{name}`, {kind}", values, truth, graph))
    return found


def main() -> None:
    names = "interpolation", "KNN", "iterative", "Tikhonov", "`GraphReconstructor`"
    heading("RMSE with 20% hidden", "case", *names, "its time", "its 95% band covers")
    errors = []
    for case, values, truth, graph in cases():
        start = time.perf_counter()
        fit = ss.GraphReconstructor([ss.Graph.path(len(values)), graph]).fit(values)
        taken = time.perf_counter() - start
        with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
            fills = [
                pd.DataFrame(values).interpolate(limit_direction="both").to_numpy(),
                KNNImputer().fit_transform(values),
                IterativeImputer(max_iter=5, random_state=0).fit_transform(values),
                tikhonov(values, graph, truth),
                fit.mean_,
            ]
        judged = np.isnan(values) & ~np.isnan(truth)
        errors.append([np.sqrt(np.mean((fill - truth)[judged] ** 2)) for fill in fills])
        covered = (np.abs(fit.mean_ - truth) <= 1.96 * fit.std(with_noise=True, n_samples=16))[
            judged
        ].mean()
        row(case, *(f"{e:.3f}" for e in errors[-1]), seconds(taken), f"{covered:.1%}")
    if errors:
        *theirs, ours = np.mean(errors, axis=0)
        row(
            "mean",
            *(f"{e:.3f}" for e in theirs),
            verdict(f"{ours:.3f}", ours < min(theirs)),
            "",
            "",
        )
