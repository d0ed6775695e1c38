"""Kernel graph regression, network cohesion and the logistic forms, against dense algebra."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.signal
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit, logit
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.gaussian_process.kernels import Matern
from sklearn.model_selection import GridSearchCV

import sensorsel as ss
from sensorsel._models.graph_prior import posterior as _posterior
from tests.helpers import layouts, random_graph, rmse
from tests.reference import product as dense

SEEDS = st.integers(0, 9999)
SHAPES = st.sampled_from([(1,), (7,), (3, 4), (2, 2, 3)])
FIXED = {"beta": 0.7, "gamma": 0.3}
KERNELS = {
    "rbf": lambda x: np.exp(-np.sum((x[:, None] - x) ** 2, axis=2) / (2 * 1.5**2)),
    "linear": lambda x: 1 + x @ x.T,
    "matern": lambda x: np.exp(-np.linalg.norm(x[:, None] - x, axis=2) / 2),
}


def graphs(rng, shape):
    """The factors, and H² / gamma."""
    factors = [ss.Graph.path(n) if axis else random_graph(rng, n) for axis, n in enumerate(shape)]
    adjacencies = [factor.adjacency.toarray() for factor in factors]
    return factors, dense.prior(adjacencies, dense.FILTERS["diffusion"], [0.7] * len(shape), 0.3)


def gappy(rng, shape, labels=False):
    Y = rng.integers(0, 2, shape).astype(float) if labels else 3 + rng.normal(size=shape)
    first = Y.flat[0]
    Y[rng.random(shape) < 0.3] = np.nan
    if shape[-1] > 2:
        Y[..., -1] = np.nan  # never observed
    Y.flat[0] = first
    return Y


def level(Y, weights=1.0):
    count = np.sum(weights * ~np.isnan(Y))
    return logit((np.nansum(weights * Y) + 0.5) / (count + 1))


def standardised(X, like):
    rows = like.reshape(-1, like.shape[-1])
    return (X - rows.mean(axis=0)) / np.where(rows.std(axis=0) > 0, rows.std(axis=0), 1)


@given(SHAPES, st.sampled_from([3, 12, 70]), st.sampled_from(list(KERNELS)), st.booleans(), SEEDS)
@pytest.mark.every_build
def test_kernel_regression_is_the_dense_one(shape, steps, kernel, correlated, seed):
    rng = np.random.default_rng(seed)
    factors, prior = graphs(rng, shape)
    X, Y = 5 * rng.normal(size=(steps + 4, 1 + (steps < 70))), gappy(rng, (steps, *shape))
    options = {"length_scale": 1.5} if kernel == "rbf" else {}
    options |= {"noise": "ar1" if correlated else "white", "noise_std": 2, "tol": 1e-10, **FIXED}
    weights = None if correlated else rng.uniform(0.5, 2, shape)
    fit = ss.KernelGraphRegression(
        factors, kernel=Matern(2, nu=0.5) if kernel == "matern" else kernel, **options
    )
    fit.fit(X[:steps], Y, weights=weights)

    if correlated:
        lags = np.abs(np.subtract.outer(*[np.arange(steps + 4)] * 2))
        noise, offset = np.kron(fit.autocorrelation_**lags, fit.noise_cov_ / 4), np.nanmean(Y)
    else:
        noise = np.diag(np.tile(1 / weights.ravel(), steps + 4))
        offset = np.nansum(weights * Y) / np.sum(weights * ~np.isnan(Y))
    y = np.r_[Y.ravel() - offset, np.full(4 * len(prior), np.nan)]
    covariance = np.kron(KERNELS[kernel](standardised(X, X[:steps])), prior)
    mean, covariance = dense.conditioned(covariance, noise, y)
    mean, std = (x.reshape(-1, *shape) for x in (mean + offset, 2 * np.sqrt(covariance.diagonal())))
    assert_allclose(fit.mean_, mean[:steps], atol=1e-6)
    assert_allclose(fit.std(), std[:steps], atol=1e-6)
    assert_allclose(
        fit.predict(X, return_std=True), (mean, std), atol=1e-5 if steps == 70 else 1e-6
    )


@given(SHAPES, st.integers(1, 4), st.sampled_from(["auto", "cg", "pcg"]), SEEDS)
@pytest.mark.every_build
def test_cohesion_is_the_dense_one(shape, count, solver, seed):
    rng = np.random.default_rng(seed)
    factors, prior = graphs(rng, shape)
    X = 100 + 10 * rng.normal(size=(*[rng.choice([1, n]) for n in shape], count))
    Y, ridge = gappy(rng, shape), rng.choice([1e-4, 2])
    fit = ss.CohesionRegression(
        factors, ridge=ridge, noise_std=2, solver=solver, tol=1e-11, **FIXED
    )
    fit.fit(X if X.ndim > 2 else np.broadcast_to(X, (*shape, count)), Y)

    design = np.broadcast_to(standardised(X, X), (*shape, count)).reshape(Y.size, count)
    y = Y.ravel() - np.nanmean(Y)
    mean, covariance = dense.conditioned(prior + design @ design.T / ridge, np.eye(Y.size), y)
    assert_allclose(fit.mean_.ravel(), mean + np.nanmean(Y), atol=1e-6)
    assert_allclose(fit.std().ravel(), 2 * np.sqrt(covariance.diagonal()), atol=1e-6)
    residuals = np.nan_to_num(y - mean)
    assert_allclose(
        fit.coef_ * X.reshape(-1, count).std(axis=0), design.T @ residuals / ridge, atol=1e-5
    )
    assert_allclose(fit.intercept_ + X @ fit.coef_, fit.mean_)
    moved = np.broadcast_to(X + 1, (*shape, count))
    assert_allclose(fit.predict(moved), fit.mean_ + fit.coef_.sum())


@settings(max_examples=90)
@given(
    SHAPES, st.sampled_from(["plain", "kernel", "cohesion"]), st.sampled_from([1e-3, 0.3]), SEEDS
)
def test_the_logistic_forms_are_the_optimisers(shape, model, gamma, seed):
    rng = np.random.default_rng(seed)
    factors, prior = graphs(rng, shape)
    options = {"likelihood": "bernoulli", "beta": 0.7, "gamma": gamma}
    prior, shape = prior * 0.3 / gamma, (6, *shape) if model == "kernel" else shape
    Y, weights = gappy(rng, shape, labels=True), rng.uniform(0.5, 3, shape)
    if model == "plain":
        fit = ss.GraphReconstructor(factors, **options).fit(Y, weights=weights)
    elif model == "kernel":
        X = rng.normal(size=(6, 2))
        fit = ss.KernelGraphRegression(factors, length_scale=1.5, **options)
        prior = np.kron(KERNELS["rbf"](standardised(X, X)), prior)
        assert_allclose(fit.fit(X, Y, weights=weights).predict(X), fit.mean_, atol=1e-7)
    else:
        X = rng.normal(size=(*shape, 2))
        fit = ss.CohesionRegression(factors, ridge=0.1, **options).fit(X, Y, weights=weights)
        design = standardised(X, X).reshape(-1, 2)
        prior = prior + design @ design.T / 0.1
    logits, covariance = dense.logistic(prior, Y.ravel(), level(Y, weights), weights.ravel())
    assert fit.converged_
    assert_allclose(fit.mean_.ravel(), expit(logits), atol=1e-6)
    draws = expit(logits + np.sqrt(covariance.diagonal()) * rng.normal(size=(20_000, 1)))
    assert_allclose(fit.std().ravel(), draws.std(axis=0), atol=0.02)


@pytest.mark.parametrize("labels", [np.zeros(40), np.ones(40), np.arange(40) >= 20])
@pytest.mark.parametrize("penalty", ["auto", 1e-8])
def test_separable_and_one_class_labels_stay_finite(labels, penalty):
    path, x = ss.Graph.path(40), np.arange(40.0)
    options = {"likelihood": "bernoulli", "gamma": penalty, "beta": 1}
    for fit in (
        ss.GraphReconstructor(path, **options).fit(labels),
        ss.CohesionRegression(path, ridge=penalty, **options).fit(x, labels),
        ss.KernelGraphRegression(ss.Graph.path(1), **options).fit(x, labels[:, None]),
    ):
        assert_array_equal(fit.mean_.ravel() > 0.5, labels)
        assert np.isfinite([fit.std(), fit.std(with_noise=True), *fit.sample(2)]).all()


def test_a_warm_start_for_labels_changes_only_the_work(rng):
    Y = gappy(rng, (30, 20), labels=True)
    model = ss.GraphReconstructor(
        [ss.Graph.path(30), ss.Graph.path(20)], likelihood="bernoulli", **FIXED
    )
    cold, iterations = model.fit(Y).mean_, model.n_iter_
    assert model.fit(Y, start=cold).n_iter_ < iterations / 2
    assert_allclose(model.fit(Y, start=1 - np.nan_to_num(Y)).mean_, cold, atol=1e-6)


def daily(rng, steps=600, n=12, correlation=0.0):
    """Covariates, a signal that follows them and is smooth along a path, and its noisy readings."""
    phase = 2 * np.pi * np.arange(steps) / 24
    truth = 2 * np.sin(phase[:, None] + np.arange(n) / 4)
    shocks = 0.3 * (rng.normal(size=(steps, n)) + rng.normal(size=(steps, 1)) * (correlation != 0))
    noise = scipy.signal.lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], shocks, axis=0)
    return np.c_[np.cos(phase), np.sin(phase)], truth, truth + noise


@pytest.mark.parametrize("correlation", [-0.4, 0.8])
def test_ar1_recovers_the_planted_noise(rng, correlation):
    X, truth, Y = daily(rng, 1500, correlation=correlation)
    Y[rng.random(Y.shape) < 0.2] = Y[:, 5] = np.nan
    fit = ss.KernelGraphRegression(ss.Graph.path(12), noise="ar1").fit(X, Y)
    assert fit.converged_
    assert fit.autocorrelation_ == pytest.approx(correlation, abs=0.03)
    assert_allclose(fit.noise_cov_[:5, :5] / fit.noise_std_**2, 0.5 + 0.5 * np.eye(5), atol=0.15)
    assert fit.noise_std_ == pytest.approx(0.3 * np.sqrt(2), rel=0.15)
    assert rmse(fit.mean_, truth) < 0.08


@pytest.mark.parametrize("model", ["kernel", "ar1", "cohesion", "labels"])
def test_samples_and_the_estimated_std_follow_the_exact_one(rng, model, monkeypatch):
    X, _, Y = daily(rng, 60, 8, correlation=0.6)
    Y[rng.random(Y.shape) < 0.4] = Y[:, 3] = np.nan
    path = ss.Graph.path(8)
    if model == "cohesion":
        fit = ss.CohesionRegression([ss.Graph.path(60), path], ridge=0.01, **FIXED).fit(X, Y)
    else:
        options = {"noise": "ar1"} if model == "ar1" else {}
        if model == "labels":
            options, Y = {"likelihood": "bernoulli"}, np.where(np.isnan(Y), np.nan, Y > 0)
        fit = ss.KernelGraphRegression(path, length_scale=1, **FIXED, **options).fit(X, Y)
    exact = fit.std()
    assert rmse(fit.sample(400).std(axis=0) / exact, 1) < 0.07
    far = None if model == "cohesion" else fit.predict(1.7 * X, return_std=True)[1]
    monkeypatch.setattr(_posterior, "EXACT_ENTRIES", 0)
    assert rmse(fit.std(n_samples=64) / exact, 1) < 0.12
    if far is not None:
        assert rmse(fit.predict(1.7 * X, return_std=True, n_samples=200)[1] / far, 1) < 0.07


def test_tuning_predicts_new_steps_and_nodes_in_any_units(rng):
    X, truth, Y = daily(rng)
    unseen, Y[:, 5] = Y[500:, 5].copy(), np.nan
    model = ss.KernelGraphRegression(ss.Graph.path(12))
    mean, std = model.fit(X[:500], Y[:500]).predict(X[500:], return_std=True, with_noise=True)
    assert rmse(mean, truth[500:]) < 0.06
    assert 0.92 < np.mean(np.delete(np.abs(mean - Y[500:]) < 1.96 * std, 5, axis=1)) < 0.98
    assert np.mean(np.abs(mean[:, 5] - unseen) < 1.96 * std[:, 5]) > 0.9
    other = clone(model).fit(1e3 * X[:500] + 7, 1e6 * Y[:500] + 273.15)
    assert_allclose(other.predict(1e3 * X[500:] + 7), 1e6 * mean + 273.15, atol=1)


def test_tuned_cohesion_and_labels_find_what_was_planted(rng):
    X, paths = rng.normal(size=(40, 3)), [ss.Graph.path(150), ss.Graph.path(40)]
    X[:, 2] = X[:, 1]  # collinear
    truth = np.sin(np.arange(150)[:, None] / 9 + np.arange(40) / 15) + X @ [1, -0.5, -0.5]
    Y = truth + 0.3 * rng.normal(size=truth.shape)
    labels = (rng.random(truth.shape) < expit(truth)).astype(float)
    Y[:, ::7] = labels[:, ::7] = np.nan
    fit = ss.CohesionRegression(paths).fit(X, Y)
    assert_allclose(fit.coef_, [1, -0.5, -0.5], atol=0.02)
    assert rmse(fit.mean_, truth) < 0.06
    fit = ss.CohesionRegression(paths, likelihood="bernoulli").fit(X, labels)
    assert_allclose(fit.coef_, [1, -0.5, -0.5], atol=0.15)
    assert rmse(fit.mean_, expit(truth)) < 0.06


def test_labels_are_matched_and_kept(rng):
    X, _, Y = daily(rng, 30, 4)
    names, time = list("abcd"), pd.date_range("2025", periods=30, freq="h", name="time")
    graph, order = ss.Graph(ss.Graph.path(4).adjacency, nodes=names), list("cadb")
    model = ss.KernelGraphRegression(graph, length_scale=1, **FIXED)
    expected = pd.DataFrame(clone(model).fit(X, Y).mean_, time, names)[order]
    covariates, frame = pd.DataFrame(X, time, ["cos", "sin"]), pd.DataFrame(Y, time, names)[order]
    pd.testing.assert_frame_equal(model.fit(covariates[::-1], frame).mean_, expected)
    pd.testing.assert_frame_equal(model.predict(covariates[["sin", "cos"]][5:]), expected[5:])
    assert model.score(covariates, frame[names]) == pytest.approx(-rmse(expected, frame))
    with pytest.raises(ValueError, match=r"lacks 'sin', and has 'tan'.*covariates are matched"):
        model.predict(covariates.rename(columns={"sin": "tan"}))
    field = xr.DataArray(frame, dims=("time", "station"))
    xr.testing.assert_allclose(
        model.fit(covariates, field).predict(covariates[5:]), field.copy(data=expected)[5:]
    )

    heights = pd.DataFrame({"height": [1.0, 5, 2, 9]}, names)
    model = ss.CohesionRegression([ss.Graph.path(30), graph], ridge=1, **FIXED)
    plain = clone(model).fit(heights.to_numpy(), Y)
    for covariates, signal in (
        (heights[::-1], frame),
        (xr.DataArray(heights, dims=("station", "c")), field),
    ):
        assert model.fit(covariates, signal).coef_["height"] == pytest.approx(plain.coef_[0])
        assert_allclose(model.intercept_, pd.DataFrame(plain.intercept_, columns=names)[order])


MODELS = [
    ss.KernelGraphRegression(ss.Graph.path(6), length_scale=1, noise_std=1, **FIXED),
    ss.KernelGraphRegression(ss.Graph.path(6), noise="ar1", length_scale=1, noise_std=1, **FIXED),
    ss.CohesionRegression([ss.Graph.path(40), ss.Graph.path(6)], ridge=1, noise_std=1, **FIXED),
]


@pytest.mark.parametrize("model", MODELS)
def test_the_pitfalls(rng, model, tmp_path):
    X, _, Y = daily(rng, 40, 6)
    model = clone(model)
    with pytest.raises(NotFittedError):
        model.predict(X)
    expected = model.fit(X, Y).mean_
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict(X), model.predict(X))
    for variant in layouts(Y, tmp_path).values():
        assert_allclose(model.fit(X, variant).mean_, expected, atol=1e-9)
    assert model.fit(X, Y.astype("f4")).mean_.dtype == np.float32
    assert_allclose(model.fit(np.c_[X, np.full(40, 0.1)], Y).mean_, expected, atol=1e-6)
    assert model.fit(X, 0 * Y).converged_
    assert not model.mean_.any()
    with pytest.warns(ConvergenceWarning):
        assert not clone(model).set_params(max_iter=1).fit(X, np.where(Y > 1, np.nan, Y)).converged_
    for covariates, signal, message in [
        (X[1:], Y, "X has 39 rows"),
        (np.where(X[7, 1] == X, np.nan, X), Y, "NaN or infinity in covariate"),
        (pd.DataFrame({"wind": np.r_[np.ones(39), np.inf]}), Y, "'wind', row 39"),
        (X + 1j, Y, "Complex"),
        (X[:, :0], Y, "X has shape"),
        (np.ones((40, 5, 2)), Y, "X has shape"),
        (X, Y.T, "Y has shape"),
        (X, Y * np.nan, "nothing is observed"),
        (X, Y * np.inf, "infinity"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.fit(covariates, signal)
    assert not model.mean_.any()


def test_options_that_do_not_go_together(rng):
    X, _, Y = daily(rng, 6, 6)
    path = ss.Graph.path(6)
    for options, message in [
        ({"likelihood": "bernoulli"}, "the label .*only 0, 1 and NaN"),
        ({"likelihood": "bernoulli", "noise_std": 1}, "noise_std has no effect"),
        ({"likelihood": "bernoulli", "noise": "ar1"}, "takes neither"),
        ({"noise": "ar1", "solver": "sim"}, "solver='sim' takes neither"),
        ({"kernel": "linear", "length_scale": 2}, "applies only to"),
        ({"kernel": "cubic"}, "kernel='cubic'"),
    ]:
        with pytest.raises(ValueError, match=message):
            ss.KernelGraphRegression(path, **options).fit(X, Y)
    with pytest.raises(ValueError, match="fits 2 axes"):
        ss.CohesionRegression([path, path]).fit(X, Y)


def test_grid_search(rng):
    X, _, Y = daily(rng, 90, 6)
    assert (
        GridSearchCV(MODELS[0], {"gamma": [1e4, 0.3]}, cv=2).fit(X, Y).best_params_["gamma"] == 0.3
    )


@pytest.mark.parametrize(("steps", "period"), [(480, 24), (480, 100), (3000, 60)])
def test_time_itself_as_the_covariate(rng, steps, period):
    x = np.arange(float(steps))
    truth = np.sin(2 * np.pi * x[:, None] / period + np.arange(8) / 4)
    Y = np.where(rng.random(truth.shape) < 0.3, np.nan, truth + 0.1 * rng.normal(size=truth.shape))
    assert rmse(ss.KernelGraphRegression(ss.Graph.path(8)).fit(x, Y).mean_, truth) < 0.06


@pytest.mark.parametrize("steps", [6000, 12_000])
def test_the_tuning_sample_does_not_alias(rng, steps):
    def truth(hours):
        return 3 * np.sin(2 * np.pi * hours[:, None] / 24 + np.arange(6) / 4)

    hours = np.arange(steps) % 24
    fit = ss.KernelGraphRegression(ss.Graph.path(6)).fit(
        hours, truth(hours) + 0.3 * rng.normal(size=(steps, 6))
    )
    assert rmse(fit.predict([6.5]), truth(np.array([6.5]))) < 0.05


@pytest.mark.parametrize("seed", range(6))
def test_tuning_on_few_or_rare_labels(seed):
    rng, model = (
        np.random.default_rng(seed),
        ss.GraphReconstructor(ss.Graph.path(300), likelihood="bernoulli"),
    )
    assert np.median(model.fit(rng.random(300) < 0.01 * (seed > 0)).std()) < 0.1
    chance = expit(2 * np.sin(np.arange(300) / 25))
    assert (
        rmse(
            model.fit(np.where(rng.random(300) < 0.3, np.nan, rng.random(300) < chance)).mean_,
            chance,
        )
        < 0.17
    )


def test_strong_effects_are_not_shrunk(rng):
    X = rng.normal(size=(200, 3))
    truth = np.sin(np.arange(200) / 20) + 1e4 * X.sum(axis=1)
    assert (
        rmse(
            ss.CohesionRegression(ss.Graph.path(200))
            .fit(X, truth + 0.2 * rng.normal(size=200))
            .mean_,
            truth,
        )
        < 0.15
    )


def test_labels_that_only_one_side_has(rng):
    X, _, Y = daily(rng, 40, 6)
    frame, model = pd.DataFrame(Y, columns=list("abcdef")), clone(MODELS[0])
    assert model.fit(X, frame).score(X, frame.iloc[:, ::-1]) == model.score(X, Y)
    with pytest.raises(ValueError, match="lacks 'a'"):
        model.score(X, frame.rename(columns={"a": "z"}))
    heights = pd.DataFrame({"h": rng.normal(size=6)}, list("fedcba"))
    model = ss.CohesionRegression(
        ss.Graph(ss.Graph.path(6).adjacency, nodes=heights.index), ridge=1e-9, **FIXED
    )
    y = 2 * heights["h"].to_numpy()
    assert model.fit(heights.sort_index(), y).coef_["h"] == pytest.approx(2)
    assert model.score(heights, y + 1) == pytest.approx(-1)
