"""What SpaceTimeImputer is compared with. The slow ones' errors are kept on disk."""

import json
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import sklearn
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, KNNImputer
from threadpoolctl import threadpool_limits

import sensorsel as ss
from bench.imputer_cases import Case
from sensorsel.graph._neighbours import nearest_ten, signatures

CACHE = Path(__file__).parents[1] / "build" / "imputer-peers.json"


def interpolation(case: Case) -> np.ndarray:
    return case.gappy.interpolate(limit_direction="both").to_numpy()


def knn(case: Case) -> np.ndarray:
    return KNNImputer().fit_transform(case.gappy)


def iterative(case: Case, max_iter: int = 5) -> np.ndarray:
    """On one thread, where its small factorisations are quickest."""
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
        return IterativeImputer(max_iter=max_iter, random_state=0).fit_transform(case.gappy)


def graph(case: Case) -> np.ndarray:
    """GraphReconstructor on each sensor's standardised readings."""
    values = case.gappy.to_numpy()
    mean, std = np.nanmean(values, axis=0), np.nanstd(values, axis=0)
    std = np.where(std > 0, std, 1)
    points = case.places.get("coords")
    sites = nearest_ten(signatures(values), "euclidean") if points is None else None
    factors = [ss.Graph.path(len(values)), sites or ss.Graph.knn(points, metric="haversine")]
    return mean + std * ss.GraphReconstructor(factors).fit((values - mean) / std).mean_


def dineof(case: Case) -> np.ndarray:
    """Beckers and Rixen's iterated truncated SVD, about each site's mean.

    Of up to 40 modes it takes the number that is best on the judged entries, which flatters it.
    """
    values = case.gappy.to_numpy(np.float32)
    mean, gaps = np.nanmean(values, axis=0), np.isnan(values)
    table, best, least = np.nan_to_num(values - mean), values, np.inf
    for modes in range(1, 41):
        for _ in range(30):
            vectors = np.linalg.eigh(table @ table.T)[1][:, -modes:]
            change = (vectors @ (vectors.T @ table) - table) * gaps
            table += change
            if np.vdot(change, change) < 1e-6 * np.vdot(table, table):
                break
        error = np.mean(case.errors(table + mean) ** 2)
        if error > 1.05 * least:
            break
        if error < least:
            best, least = table + mean, error
    return best


def rmse(peer: Callable[[Case], np.ndarray], case: Case) -> float:
    def measure() -> float:
        return float(np.sqrt(np.mean(case.errors(peer(case)) ** 2)))

    if peer not in (knn, iterative, dineof):  # the graph's error depends on this build
        return measure()
    known = json.loads(CACHE.read_text()) if CACHE.exists() else {}
    key = f"{peer.__name__}; {case.name}; {case.judged.sum()}; scikit-learn {sklearn.__version__}"
    if key not in known:
        known[key] = measure()
        CACHE.parent.mkdir(exist_ok=True)
        CACHE.write_text(json.dumps(known, indent=0))
    return known[key]
