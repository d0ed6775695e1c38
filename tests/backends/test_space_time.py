"""The solve for a table's gaps, on each back end, against dense conditioning."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sensorsel as ss
from sensorsel._backends import kernels_on
from sensorsel._models.space_time.correlation import Correlation
from sensorsel._models.space_time.gaussian import Gaussian, Prior
from sensorsel._models.space_time.spectrum import Spectrum
from tests.helpers import kernel_threads
from tests.reference import space_time as literal


def problem(rng, n, times, sparse):
    """A model, its dense covariance, and a draw with points, an outage and a row missing."""
    edges = np.array([0, times // 4, times // 2, times])
    parents = np.c_[np.arange(n), [rng.integers(0, max(i, 1), 2) for i in range(n)]]
    weights = np.c_[np.ones((3 * n, 1)), rng.uniform(-0.6, 0.3, (3 * n, 2))].reshape(3, n, 3)
    weights[:, 0, 1:] = 0
    whiteners = np.zeros((3, n, n))
    for band, site, j in np.ndindex(3, n, 3):
        whiteners[band, site, parents[site, j]] += weights[band, site, j]
    held = (weights, parents) if sparse else (whiteners, None)
    shared, factors = 1 / (1 + np.arange(times)) ** 1.5, rng.uniform(0.5, 2, (n, 1))
    model = Gaussian(
        None,
        Spectrum(shared.astype("f4"), edges[[0, -1]], factors.astype("f4")),
        Correlation(edges, held[0].astype("f4"), held[1]),
    )
    by_frequency = np.repeat([np.linalg.inv(w.T @ w) for w in whiteners], np.diff(edges), axis=0)
    covariance = literal.covariance(factors * shared, by_frequency)
    table = (np.linalg.cholesky(covariance) @ rng.normal(size=n * times)).reshape(n, times)
    table[rng.random(table.shape) < 0.2] = np.nan
    table[0, 2 : times // 2] = table[:, -2] = np.nan
    return model, covariance, table


def solve(kernels, model, table, tolerance=1e-6, rng=None):
    prior = Prior(model, table.shape[1], kernels)
    return prior.solve(np.nan_to_num(table).astype("f4"), np.isnan(table), tolerance, rng)


def check_mean(kernels, rng, n, times, sparse):
    model, covariance, table = problem(rng, n, times, sparse)
    found, gaps = solve(kernels, model, table), np.isnan(table)
    assert found.converged
    assert_allclose(found.anomalies[gaps], literal.condition(covariance, table)[0], atol=1e-4)
    assert_array_equal(found.anomalies[~gaps], table[~gaps].astype("f4"))
    gradient = np.linalg.solve(covariance, found.anomalies.ravel())
    assert_allclose(found.gradient.ravel(), gradient, atol=1e-3 * np.abs(gradient).max())


@pytest.mark.every_build
@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize(("n", "times"), [(1, 8), (5, 20), (3, 131), (35, 28)])
def test_the_mean_is_that_of_dense_conditioning(n, times, sparse, rng):
    check_mean(kernels_on("cpu"), rng, n, times, sparse)


@pytest.mark.parametrize("sparse", [False, True])
def test_cuda_gives_the_same_means_and_draws(cuda, sparse, rng):
    check_mean(kernels_on("cuda"), rng, 5, 20, sparse)
    model, _, table = problem(rng, 4, 16, sparse)
    ours, theirs = (
        solve(kernels_on(device), model, table, rng=np.random.default_rng(1)).anomalies
        for device in ("cpu", "cuda")
    )
    assert_allclose(theirs, ours, atol=1e-4)


def test_an_imputer_on_cuda(cuda, rng):
    X = np.cumsum(rng.normal(size=(40, 1)), axis=0) + 0.1 * rng.normal(size=(40, 3))
    X[10:15, 1] = np.nan
    imputer = ss.SpaceTimeImputer(correct=False).fit(X)
    assert_allclose(cuda.get(imputer.transform(cuda.put(X))), imputer.transform(X), atol=0.02)
    there = ss.SpaceTimeImputer(correct=False).fit(on_gpu := cuda.put(X))
    results = *there.fill(on_gpu, return_std=True), there.sample(on_gpu, 2)
    filled, std, draws = map(cuda.get, results)  # which insists on CuPy arrays
    assert_allclose(filled, imputer.transform(X), atol=0.1)
    assert_array_equal(std > 0, np.isnan(X))
    assert_array_equal(draws[0] != draws[1], np.isnan(X))


@pytest.mark.parametrize("sparse", [False, True])
def test_draws_have_the_conditional_covariance(sparse, rng):
    model, covariance, table = problem(rng, 3, 12, sparse)
    mean, expected = literal.condition(covariance, table)
    prior, gaps = Prior(model, 12, kernels_on("cpu")), np.isnan(table)
    start = np.nan_to_num(table).astype("f4")
    draws = np.array([prior.solve(start, gaps, 1e-4, rng).anomalies[gaps] for _ in range(1500)])
    white = np.linalg.solve(np.linalg.cholesky(expected), (draws - mean).T)
    assert_allclose(white @ white.T / len(draws), np.eye(len(mean)), atol=0.13)


def test_threads_do_not_change_the_answer(rng):
    model, _, _ = problem(rng, 40, 16, False)
    table = np.where(rng.random((40, 2000)) < 0.3, np.nan, rng.normal(size=(40, 2000)))
    answers = []
    for threads in (1, 2):
        with kernel_threads(threads):
            answers.append(solve(kernels_on("cpu"), model, table, 1e-2).anomalies)
    assert_array_equal(*answers)
