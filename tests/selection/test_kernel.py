import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, Matern, RationalQuadratic, WhiteKernel
from sklearn.metrics.pairwise import haversine_distances

import sensorsel as ss
from tests.helpers import random_graph, rmse


@pytest.fixture
def points(rng):
    return rng.random((60, 2))


def draws(rng, kernel, count):
    return (
        rng.normal(size=(count, len(kernel)))
        @ np.linalg.cholesky(kernel + 1e-9 * np.eye(len(kernel))).T
    )


@pytest.mark.parametrize(
    ("options", "function"),
    [
        ({"length_scale": 0.3}, RBF(0.3)),
        ({"kernel": "matern", "length_scale": 0.4, "nu": 2.5}, Matern(0.4, nu=2.5)),
        ({"kernel": 2 * RationalQuadratic(0.3)}, 2 * RationalQuadratic(0.3)),
    ],
)
def test_with_no_data_it_is_a_gaussian_process(options, function, points, rng):
    model = ss.KernelSelector(
        9, coords=points, noise_cov=0.45, prior_mean=15, prior_std=3, **options
    ).fit()
    kernel = function(points)
    assert model.ridge_ == pytest.approx(0.05)
    expected = ss.ops.kernel_subset(kernel, 9 * kernel + 0.45 * np.eye(60), 9, ridge=0.05)
    assert_array_equal(model.ranking_, expected.indices)
    readings, elsewhere = rng.normal(15, 3, (2, 9)), rng.random((7, 2))
    readings[1, 4] = np.nan
    found = np.concatenate(
        [
            model.reconstruct(readings, return_std=True),
            model.predict(readings, elsewhere, return_std=True),
        ],
        axis=2,
    )
    for t, y in enumerate(readings):
        kept = model.sensors_[~np.isnan(y)]
        process = GaussianProcessRegressor(9 * function, alpha=0.45, optimizer=None).fit(
            points[kept], y[~np.isnan(y)] - 15
        )
        mean, std = process.predict(np.r_[points, elsewhere], return_std=True)
        others = np.delete(np.arange(67), kept)
        assert_allclose(
            found[:, t, others], np.array([mean + 15, np.sqrt(std**2 + 0.45)])[:, others]
        )


def test_the_curve_with_no_data_is_the_expected_error(points, rng):
    noise = 0.05 * 0.5 ** np.abs(np.subtract.outer(range(60), range(60)))
    model = ss.KernelSelector(8, coords=points, length_scale=0.3, noise_cov=noise).fit()
    X = draws(rng, RBF(0.3)(points) + noise, 20_000)
    assert_allclose(model.error_curve(), model.error_curve(X), rtol=0.015)
    full, std = model.reconstruct(model.transform(X), return_std=True)
    assert_allclose(std[0], (full - X).std(axis=0), rtol=0.03)


@pytest.mark.parametrize("method", ["greedy", "convex", "ratio"])
def test_snapshots_give_the_second_moment(method, points, rng):
    X, constraints = 5 + draws(rng, Matern(0.3)(points), 40), {"include": [7], "exclude": [1, 2]}
    model = ss.KernelSelector(
        9, coords=points, length_scale=0.3, ridge=0.2, method=method, **constraints
    ).fit(X)
    expected = ss.ops.kernel_subset(
        RBF(0.3)(points), np.cov(X.T, bias=True), 9, ridge=0.2, method=method, **constraints
    )
    assert_array_equal(model.ranking_, expected.indices)


def test_tuning_follows_the_noise_and_predicts_between_candidates(points, rng):
    elsewhere, ridges = rng.random((30, 2)), []
    everywhere = np.r_[points, elsewhere]
    for noise in (0.01, 0.7):
        X = (
            20
            + 3 * everywhere[:, 0]
            + draws(rng, RBF(0.35)(everywhere) + noise**2 * np.eye(90), 300)
        )
        model = ss.KernelSelector(20, coords=points).fit(X[:150, :60])
        values, std = model.predict(model.transform(X[150:, :60]), elsewhere, return_std=True)
        assert rmse(values, X[150:, 60:]) < 1.25 * noise + 0.12
        assert 0.9 < (np.abs(values - X[150:, 60:]) <= 1.96 * std).mean() < 0.995
        ridges.append(model.ridge_)
    assert ridges[0] <= 1e-3 < 0.1 <= ridges[1]


def test_the_sphere_has_no_seam(rng):
    coords = rng.uniform([150, -30], [210, 30], (50, 2))
    chords = 2 * 6371 * np.sin(haversine_distances(np.radians(coords[:, ::-1])) / 2)
    expected = ss.KernelSelector(7, kernel=np.exp(-((chords / 1500) ** 2) / 2)).fit()
    coords[coords[:, 0] > 180, 0] -= 360
    model = ss.KernelSelector(7, coords=coords, metric="haversine", length_scale=1500).fit()
    assert_array_equal(model.ranking_, expected.ranking_)


def test_a_graph_gets_a_sensor_in_each_of_its_pieces():
    graph = ss.Graph.from_edges([("a", "b"), ("b", "c"), ("d", "e"), ("e", "f")])
    assert ss.KernelSelector(2, kernel=graph).fit().get_feature_names_out().tolist() == ["b", "e"]


def test_names_come_from_the_coordinates_and_match_the_snapshots(points, rng):
    coords = pd.DataFrame(points, [f"p{i}" for i in range(60)])
    X = pd.DataFrame(draws(rng, Matern(0.3)(points), 30), columns=coords.index)
    options = {"length_scale": 0.3, "ridge": 0.1}
    model = ss.KernelSelector(5, coords=coords, **options).fit()
    assert list(model.reconstruct(model.transform(X).iloc[:, ::-1]).columns) == list(coords.index)
    assert list(model.predict(X, coords[:2]).columns) == ["p0", "p1"]
    shuffled = ss.KernelSelector(5, coords=coords.sample(frac=1, random_state=0), **options)
    assert_array_equal(shuffled.fit(X).ranking_, model.fit(X).ranking_)


@pytest.mark.parametrize("length_scale", ["auto", 1e3])
def test_repeated_points_and_wide_kernels(length_scale, points):
    model = ss.KernelSelector(
        12, coords=np.repeat(points[:8], 3, axis=0), length_scale=length_scale
    ).fit()
    assert len(set(model.sensors_)) == 12
    assert np.isfinite(model.predict(np.ones((1, 12)), points, return_std=True)).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "needs coords"),
        ({"coords": np.eye(4), "kernel": "cubic"}, "one of 'rbf'"),
        ({"coords": np.eye(4), "kernel": np.eye(4)}, "no effect"),
        ({"kernel": np.eye(4), "length_scale": 2}, "applies only"),
        ({"kernel": 1 - np.eye(4)}, "not positive semidefinite"),
        ({"kernel": np.eye(4), "noise_cov": np.eye(3)}, "noise_cov has 3"),
        ({"kernel": np.eye(4), "prior_mean": np.nan}, "prior_mean"),
        ({"kernel": np.eye(4), "method": "best"}, "method='best'"),
    ],
)
def test_bad_parameters(options, message):
    with pytest.raises(ValueError, match=message):
        ss.KernelSelector(2, **options).fit()


def test_bad_positions(points, rng):
    with pytest.raises(ValueError, match="kernel of coords"):
        ss.KernelSelector(2, kernel=random_graph(rng, 9)).fit().predict([[1, 2]], points)
    with pytest.raises(ValueError, match="3 columns"):
        ss.KernelSelector(2, coords=points).fit().predict([[1, 2]], np.eye(3))
    with pytest.raises(ValueError, match="coords has 60 nodes, but there are 5"):
        ss.KernelSelector(2, coords=points).fit(np.eye(5))


def test_predict_from_existing_stations_has_the_gaussian_process_std(points):
    options = {"length_scale": 0.3, "noise_cov": 0.04, "prior_std": 2}
    _, std = (
        ss.KernelSelector(6, coords=points[:6], **options)
        .fit()
        .predict(np.ones((1, 6)), points, return_std=True)
    )
    process = GaussianProcessRegressor(4 * RBF(0.3), alpha=0.04, optimizer=None).fit(
        points[:6], np.ones(6)
    )
    assert_allclose(std[0] ** 2, process.predict(points, return_std=True)[1] ** 2 + 0.04)


@pytest.mark.parametrize("kernel", ["rbf", RBF(0.3) + WhiteKernel(0.2)])
def test_at_the_candidates_predict_is_reconstruct(kernel, points, rng):
    X = rng.normal(0, 10, 60) + draws(rng, RBF(0.3)(points) + np.diag(rng.random(60)), 80)
    coords = pd.DataFrame(points, columns=["x", "y"])
    model = ss.KernelSelector(9, coords=coords, kernel=kernel).fit(X)
    readings, others = model.transform(X), ~model.get_support()
    expected = np.array(model.reconstruct(readings, return_std=True))[..., others]
    assert_allclose(
        model.predict(readings, coords[others][["y", "x"]], return_std=True), expected, rtol=1e-6
    )
