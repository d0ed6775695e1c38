"""The forward greedies give the literal algorithms' answers."""

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from bench import numpy_greedy
from sensorsel import ops
from sensorsel._backends.cpu import core, one_blas_thread
from sensorsel.ops._request import Request
from tests.helpers import graded, kernel_threads
from tests.reference import greedy as literal


def assert_same(selection, expected, rtol=1e-7):
    assert selection.indices.tolist() == expected[0]
    assert_allclose(selection.gains, expected[1], rtol=rtol)


@st.composite
def problems(draw):
    """A generator, a number of candidates and sensors, a dtype and order, and constraints."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    n = draw(st.integers(12, 40))
    k = draw(st.integers(1, 9))
    order, constraints = rng.permutation(n), {}
    if draw(st.booleans()):
        constraints["include"] = order[: draw(st.integers(1, min(k, 5)))].tolist()
    if draw(st.booleans()):
        constraints["exclude"] = order[9 : 9 + n // 2].tolist()
    if draw(st.booleans()):
        costs = constraints["costs"] = rng.uniform(0.5, 3, n)
        if draw(st.booleans()):
            constraints["budget"] = costs[constraints.get("include", [])].sum() + rng.uniform(3, 6)
    dtype, layout = draw(st.sampled_from(["f4", "f8"])), draw(st.sampled_from("CF"))

    def matrix(columns):
        return rng.normal(size=(n, columns)).astype(dtype, order=layout)

    return rng, n, k, matrix, constraints


@given(problems(), st.integers(10, 60), st.booleans(), st.booleans())
def test_variance_greedy(problem, columns, noisy, weighted):
    rng, n, k, matrix, options = problem
    factor = matrix(columns)
    if noisy:
        options["noise_variance"] = rng.uniform(0, 5, n)
    if weighted:
        options["weights"] = rng.uniform(0, 2, n)
    expected = literal.variance_greedy(factor.astype(float), k, **options)
    assert_same(ops.variance_greedy(factor, k, **options), expected)


@pytest.mark.parametrize("noise", ["white", "diagonal", "factor", "factor+diagonal", "dense"])
@given(problem=problems(), r=st.integers(1, 11))
def test_determinant_greedy(noise, problem, r):
    rng, n, k, matrix, constraints = problem
    modes, variance = matrix(r), rng.uniform(0.1, 2, n)
    factor = matrix(12 if noise == "factor" else 3)
    both = np.c_[factor, np.diag(np.sqrt(variance))]
    options, root = {
        "white": ({}, None),
        "diagonal": ({"noise_variance": variance}, both[:, -n:]),
        "factor": ({"noise_factor": factor}, factor.astype(float)),
        "factor+diagonal": ({"noise_factor": factor, "noise_variance": variance}, both),
        "dense": ({"noise_cov": both @ both.T}, both),
    }[noise]
    expected = literal.determinant_greedy(modes.astype(float), k, root, **constraints)
    assert_same(ops.determinant_greedy(modes, k, **options, **constraints), expected)


@pytest.mark.every_build
@pytest.mark.parametrize("seed", range(4))
class TestSixDecades:
    @pytest.mark.parametrize("shape", [(60, 16), (18, 90)])
    @pytest.mark.parametrize("noise", [0.0, 1e-13])
    def test_variance(self, seed, shape, noise):
        factor = graded(np.random.default_rng(seed), *shape, 6)
        expected = literal.variance_greedy(factor, 15, noise)
        assert_same(ops.variance_greedy(factor, 15, noise_variance=noise), expected, 1e-5)

    def test_determinant(self, seed):
        modes = graded(np.random.default_rng(seed), 80, 12, 6)
        assert_same(ops.determinant_greedy(modes, 20), literal.determinant_greedy(modes, 20), 1e-5)

    def test_correlated(self, seed):
        rng = np.random.default_rng(seed)
        modes, noise = graded(rng, 60, 6, 6), graded(rng, 60, 20, 6)
        expected = literal.determinant_greedy(modes, 18, noise)
        assert_same(ops.determinant_greedy(modes, 18, noise_factor=noise), expected, 1e-5)


def smooth_rows(rng, n, columns):
    """Neighbouring rows are alike, so that guesses of the next winner often just miss."""
    x, frequency = np.linspace(0, 1, n)[:, None], rng.uniform(1, 150, columns)
    waves = np.cos(frequency * x + rng.uniform(0, 7, columns)) / frequency**0.5
    return waves * (1.5 + np.sin(5 * x)) + 1e-3 * rng.normal(size=(n, columns))


@pytest.mark.every_build
@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("smooth", [False, True])
def test_large_inputs_match_plain_rank_one_updates(rng, smooth, order, dtype, threads):
    """Big enough for threads, lazy passes and lookahead; odd sizes leave remainders."""
    n, columns = 20_011, 67
    rows = smooth_rows(rng, n, columns) if smooth else rng.normal(size=(n, columns))
    rows = rows.astype(dtype, order=order)
    exact, noise = rows.astype(float), np.full(n, 0.01)
    with kernel_threads(threads):
        variance = ops.variance_greedy(rows, 25, noise_variance=noise)
        white = ops.determinant_greedy(rows[:, :27], 70)
        correlated = ops.determinant_greedy(rows[:, :6], 25, noise_factor=rows[:, 6:])
    assert variance.indices.tolist() == numpy_greedy.variance_rank_one(exact, 25, noise)
    assert white.indices.tolist() == numpy_greedy.determinant_rank_one(exact[:, :27], 70)
    expected = numpy_greedy.correlated_vectorised(exact[:, :6], exact[:, 6:], 25)
    assert correlated.indices.tolist() == expected


def test_lookahead_saves_passes_and_respects_constraints(rng):
    factor = rng.normal(size=(5000, 50))
    costs, include, exclude = rng.uniform(1, 1.1, 5000), [7, 4000, 12], np.arange(100, 2000)
    request = Request.checked(5000, 30, include, exclude, costs, 26.0)
    with one_blas_thread():
        chosen, *_, passes = core.variance_greedy(request, factor, None, None, None)
    assert passes < 0.7 * len(chosen)

    left, expected = factor.copy(), []
    while (allowed := costs <= 26 - costs[expected].sum()).any():
        allowed[[*exclude, *expected]] = False
        gains = ((left @ (left.T @ left)) * left).sum(1) / ((left**2).sum(1) + 1e-300)
        j = include[len(expected)] if len(expected) < 3 else np.argmax(gains / costs * allowed)
        left -= np.outer(left @ left[j], left[j]) / (left[j] @ left[j])
        expected.append(j)
    assert chosen.tolist() == expected


def test_first_picks_are_those_of_pivoted_qr(rng):
    modes = rng.normal(size=(3000, 40))
    pivots = scipy.linalg.qr(modes.T, mode="r", pivoting=True)[1]
    assert_array_equal(ops.determinant_greedy(modes, 40).indices, pivots[:40])


def test_the_noise_papers_counterexample_to_submodularity():
    modes = np.array([[0.1], [1], [1]])
    noise = np.array([[1, -0.1, 0.1], [-0.1, 0.8, 0.7], [0.1, 0.7, 2]])

    def growth(*order):
        gains = ops.determinant_greedy(modes, len(order), noise_cov=noise, include=order).gains
        return gains[0] * np.prod(1 + gains[1:-1]) * gains[-1]

    found = growth(0, 1), growth(0, 2, 1), growth(2, 0), growth(1, 2, 0)
    assert_allclose(found, [1.2913, 0.8038, 0.0025, 0.0450], atol=5e-5)


def test_the_noise_papers_random_experiment(rng):
    """Section 3.1: the errors of DG+LS, DG+GLS, DG/NC+LS and DG/NC+GLS."""
    singular, errors = np.linspace(1, 0.01, 100), []
    for _ in range(60):
        left = rng.normal(size=(5000, 100))
        left = left @ np.linalg.inv(np.linalg.cholesky(left.T @ left)).T
        data = left * singular  # the temporal modes do not change the error's norm
        modes, noise = left[:, :10], data[:, 10:]
        picks = [ops.determinant_greedy(modes, 40, noise_factor=f).indices for f in (None, noise)]
        for kept in (chosen[:p] for p in (20, 40) for chosen in picks):
            for noise_cov in (None, noise[kept] @ noise[kept].T):
                found = literal.amplitudes(modes[kept], data[kept], noise_cov)
                missed = np.sum((np.eye(10, 100) * singular - found) ** 2) + sum(singular[10:] ** 2)
                errors.append(np.sqrt(missed / sum(singular**2)))
    expected = [0.940, 0.925, 0.924, 0.904, 0.896, 0.875, 0.891, 0.864]
    assert_allclose(np.reshape(errors, (-1, 8)).mean(axis=0), expected, atol=0.002)
