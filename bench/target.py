"""TargetSelector against scikit-learn's sequential selection and fastcan."""

import time
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from sklearn.datasets import load_digits
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.feature_selection import SequentialFeatureSelector
from sklearn.linear_model import LinearRegression

import sensorsel as ss
from bench.harness import heading, in_turns, row, speedup, verdict

TRAINING_ROWS = 1200


def _once(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def digits() -> None:
    X, y = load_digits(return_X_y=True)
    X = X[:, np.ptp(X[:TRAINING_ROWS], axis=0) > 0]  # LDA cannot fit a constant pixel alone
    (X, later), (y, truth) = np.split(X, [TRAINING_ROWS]), np.split(y, [TRAINING_ROWS])

    def with_lda(kept: np.ndarray) -> float:
        return LinearDiscriminantAnalysis().fit(X[:, kept], y).score(later[:, kept], truth)

    columns = "`TargetSelector`", "LDA on its pixels", "sequential selection with LDA", "target"
    heading("Accuracy on digits", "pixels", *columns, "ours", "theirs", "speed-up", "target")
    for k in (5, 10, 20):
        ours = ss.TargetSelector(k).fit(X, y)
        peer = SequentialFeatureSelector(LinearDiscriminantAnalysis(), n_features_to_select=k)
        times = *in_turns(partial(ours.fit, X, y)), _once(partial(peer.fit, X, y))
        scores = ours.score(later, truth), with_lda(ours.sensors_), with_lda(peer.get_support())
        met = verdict("within a point", scores[0] >= scores[2] - 0.01)
        row(k, *(f"{x:.1%}" for x in scores), met, *speedup(*times, 100))


def wide(n: int = 50_000, k: int = 40) -> None:
    """1000 rows to fit on, and 300 to test on. The target depends on k of the columns."""
    from fastcan import FastCan

    columns = "R², ours", "R², fastcan", "ours", "fastcan", "speed-up", "target"
    heading(f"{k} of {n:,} sensors", "columns", *columns)
    rng = np.random.default_rng(0)
    X = rng.standard_normal((1300, n))
    for name in ("independent", "correlated"):
        if name == "correlated":  # a random walk along the sensors
            np.cumsum(X, axis=1, out=X)
        y = X[:, rng.choice(n, k, replace=False)] @ rng.normal(size=k)
        y += 0.1 * y.std() * rng.normal(size=len(y))
        ours, peer = ss.TargetSelector(k), FastCan(k, verbose=0)
        fitted = X[:1000], y[:1000]
        times = *in_turns(partial(ours.fit, *fitted), rounds=3), _once(partial(peer.fit, *fitted))
        theirs = LinearRegression().fit(X[:1000, peer.indices_], y[:1000])
        scores = ours.score(X[1000:], y[1000:]), theirs.score(X[1000:, peer.indices_], y[1000:])
        row(name, *(f"{x:.3f}" for x in scores), *speedup(*times, 20))


def main() -> None:
    warnings.filterwarnings("ignore", module="sklearn")
    digits()
    wide()
