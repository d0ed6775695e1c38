"""SensorSelector and ModalSelector against dense algebra, and their tuning."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import sensorsel as ss
from sensorsel.selection._sensor import NUGGETS
from tests.helpers import field, real_data, rmse
from tests.reference import greedy as literal

both = pytest.mark.parametrize("kind", [ss.SensorSelector, ss.ModalSelector])
tall_and_wide = pytest.mark.parametrize("shape", [(25, 40), (120, 24)])


@tall_and_wide
def test_sensor_selector_is_variance_greedy_and_the_conditional_mean(shape, rng):
    X, n = field(rng, *shape), shape[1]
    options = {"include": [3, 1], "exclude": [9, 10], "costs": rng.uniform(1, 2, n), "budget": 9}
    options["weights"] = rng.uniform(0, 1, n)
    model = ss.SensorSelector(9, swaps=False, nugget=0.05, **options).fit(X)
    mean, covariance, noise = X.mean(axis=0), np.cov(X.T, bias=True), 0.05 * X.var(axis=0)
    factor = (X - mean).T / np.sqrt(len(X))
    assert model.ranking_.tolist() == literal.variance_greedy(factor, 9, noise, **options)[0]

    model._model.bands = None  # what they add is in test_bands.py
    for silent in ([], [1, 4]):
        readings = model.transform(X)
        readings[:, silent] = np.nan
        kept = np.delete(model.sensors_, silent)
        gain = covariance[:, kept] @ np.linalg.inv(
            (covariance + np.diag(noise))[np.ix_(kept, kept)]
        )
        full, std = model.reconstruct(readings, return_std=True)
        others = np.delete(np.arange(n), kept)
        assert_allclose(full[:, others], (mean + (X - mean)[:, kept] @ gain.T)[:, others])
        variance = np.diag(covariance - gain @ covariance[kept]) * model._model.inflation
        assert_allclose(std[0, others] ** 2, np.minimum(variance, X.var(axis=0))[others])


@tall_and_wide
@pytest.mark.parametrize("k", [3, 4, 9])
@pytest.mark.parametrize("noise", ["white", "correlated"])
@pytest.mark.parametrize("estimator", ["ls", "gls"])
def test_modal_selector_is_the_papers_method(shape, k, noise, estimator, rng):
    X = field(rng, *shape)
    model = ss.ModalSelector(k, n_modes=4, noise=noise, estimator=estimator).fit(X)
    centred = (X - X.mean(axis=0)).T
    left, singular, _ = np.linalg.svd(centred, full_matrices=False)
    modes = left[:, :4]
    assert_allclose(np.abs(model.modes_), np.abs(modes), atol=1e-9)
    root = np.c_[left[:, 4:] * singular[4:], np.diag(1e-3 * np.linalg.norm(centred, axis=1))]
    kept = literal.determinant_greedy(modes, k, root if noise == "correlated" else None)[0]
    assert model.ranking_.tolist() == kept
    noise_cov = root[kept] @ root[kept].T if estimator == "gls" else None
    expected = (
        X.mean(axis=0) + (modes @ literal.amplitudes(modes[kept], centred[kept], noise_cov)).T
    )
    expected[:, kept] = X[:, kept]
    assert_allclose(model.reconstruct(model.transform(X)), expected)


def test_modal_selector_passes_over_sites_that_are_merely_quiet(rng):
    X = field(rng)
    X[:, 11] *= 1e-3
    assert 11 not in ss.ModalSelector(29, n_modes=4).fit(X).sensors_
    assert 11 in ss.ModalSelector(5, n_modes=4, include=[11]).fit(X).sensors_
    assert len(ss.ModalSelector(30, n_modes=4).fit(X).sensors_) == 30


def test_more_modes_than_the_history_has(rng):
    with pytest.warns(UserWarning, match="n_modes=20, but the information ran out after 9"):
        assert ss.ModalSelector(3, n_modes=20).fit(field(rng, 10)).n_modes_ == 9


@pytest.mark.parametrize("n_times", [30, 200])
def test_the_nugget_is_the_best_on_the_latest_fifth(n_times, rng):
    X, split = field(rng, n_times, 50, noise=0.5), n_times * 4 // 5
    fits = [ss.SensorSelector(15, swaps=False, nugget=nugget).fit(X[:split]) for nugget in NUGGETS]
    best = max(fits, key=lambda fit: fit.score(X[split:]))
    model = ss.SensorSelector(15).fit(X)
    assert model.nugget_ == best.nugget
    assert_allclose(model.error_curve(), best.error_curve(X[split:]))
    assert_array_equal(model.ranking_, ss.SensorSelector(15, nugget=best.nugget).fit(X).ranking_)


def test_auto_finds_the_planted_number_of_modes(rng):
    X = rng.normal(size=(300, 6)) @ rng.normal(size=(6, 80)) + 0.3 * rng.normal(size=(300, 80))
    assert ss.ModalSelector(12, noise="white", estimator="ls").fit(X).n_modes_ == 6


@pytest.mark.parametrize(
    "make",
    [
        lambda k: ss.SensorSelector(k, swaps=False, nugget=0.01, weights=np.arange(30)),
        lambda k: ss.ModalSelector(k, n_modes=4),
    ],
)
def test_the_error_curve_equals_one_fit_per_k(make, rng):
    X = field(rng)
    history, later = X[:150], X[150:]
    model = make(8).fit(history)
    later[::3, ~model.get_support()] = np.nan
    before = later.copy()
    curve = model.error_curve(later)
    assert_array_equal(later, before)
    assert_allclose(curve[1:], [-make(k).fit(history).score(later) for k in range(1, 9)])
    assert curve[0] > 5 * curve[-1]


def test_weights_draw_the_sensors_and_match_by_label(rng):
    X = np.c_[field(rng, n=15), field(rng, n=15)]
    weights = np.repeat([1e-4, 1], 15)
    expected = ss.SensorSelector(4, weights=weights).fit(X)
    assert expected.sensors_.min() >= 15
    by_name = pd.Series(weights).iloc[::-1]
    assert_array_equal(
        ss.SensorSelector(4, weights=by_name).fit(pd.DataFrame(X)).ranking_, expected.ranking_
    )
    grid = xr.DataArray(X.reshape(-1, 2, 15), dims=("time", "lat", "lon"), coords={"lat": [89, 0]})
    for given in (xr.DataArray([1, 1e-4], {"lat": [0, 89]}), weights.reshape(2, 15)):
        assert_array_equal(
            ss.SensorSelector(4, weights=given).fit(grid).ranking_, expected.ranking_
        )
    assert ss.SensorSelector(4, exclude=grid.lat == 0).fit(grid).sensors_.max() < 15


@both
def test_constraints_count_land_among_the_positions(kind, rng):
    X, costs = field(rng), rng.uniform(1, 2, 30)
    expected = kind(6, include=[20], exclude=[4, 5], costs=costs, budget=7).fit(X).ranking_
    land = np.full(2, np.nan)
    shifted = np.c_[np.tile(land, (len(X), 1)), X]
    model = kind(6, include=[22], exclude=[0, 6, 7], costs=np.r_[land, costs], budget=7)
    assert_array_equal(model.fit(shifted).ranking_, expected + 2)
    with pytest.raises(ValueError, match="include has sensor 1, which has no readings"):
        kind(6, include=[1]).fit(shifted)


@both
def test_a_sensor_with_gaps_can_still_be_the_best(kind, rng):
    signal = rng.normal(size=(400, 1))
    X = signal + rng.normal(size=(400, 20)) * np.r_[np.full(19, 0.7), 0.01]
    X[rng.random(400) < 0.15, 19] = np.nan
    assert kind(1).fit(X).sensors_.tolist() == [19]


@both
def test_a_site_with_hardly_any_readings_is_not_trusted(kind, rng):
    X = field(rng)
    X[3:, 7] = X[1:, 8] = np.nan
    with pytest.warns(UserWarning, match="sensors 7, 8 stopped"):
        model = kind(10).fit(X)
    assert not {7, 8} & set(model.sensors_)
    assert (model.reconstruct(model.transform(X), return_std=True)[1][0, 7:9] > 0.3).all()


@both
@pytest.mark.parametrize("few_allowed", [False, True])
def test_tuning_on_a_sample_of_sites_estimates_the_whole(kind, few_allowed, rng, monkeypatch):
    X = field(rng, 100, 6000, noise=0.3)
    X[:, 3000:3010] *= 10
    model = kind(8, include=[5], exclude=(np.arange(6000) % 500 != 5) & few_allowed)
    whole = model.fit(X).error_curve()
    monkeypatch.setattr("sensorsel._validation.sample.SAMPLE_VALUES", 0)
    sampled = model.fit(X).error_curve()
    assert not np.array_equal(sampled, whole)
    assert_allclose(sampled[[0, -1]], whole[[0, -1]], rtol=0.15)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (ss.SensorSelector(3, nugget=-1), "nugget=-1"),
        (ss.SensorSelector(3, nugget="best"), "'auto' or a number"),
        (ss.SensorSelector(3, weights=0), "weights is zero"),
        (ss.SensorSelector(3, weights=[1, 2]), "weights has shape"),
        (ss.SensorSelector(3, include=["s1"]), "integer positions"),
        (ss.ModalSelector(3, n_modes=0), "n_modes=0"),
        (ss.ModalSelector(3, noise="pink"), "noise='pink'"),
        (ss.ModalSelector(3, estimator="map"), "estimator='map'"),
    ],
)
def test_bad_parameters(model, message, rng):
    with pytest.raises(ValueError, match=message):
        model.fit(field(rng))


@both
@pytest.mark.parametrize("name", ["us_weather_2025", "ersst_v5", "molene"])
def test_real_data_with_its_own_gaps(kind, name, rng):
    X = real_data(name)["values"]
    history, later = np.split(X, [len(X) * 4 // 5])
    model = kind(15).fit(history)
    usable = np.flatnonzero(pd.DataFrame(history).nunique() > 10)
    random = [kind(15, include=rng.choice(usable, 15, replace=False)) for _ in range(3)]
    full, std = model.reconstruct(model.transform(later), return_std=True)
    assert rmse(full, later) < np.mean([-other.fit(history).score(later) for other in random])
    unseen = (std > 0) & ~np.isnan(later)
    assert 0.9 < (np.abs(full - later) <= 1.96 * std)[unseen].mean() < 0.99


def low_rank(rng, n_times=1500, n=60, rank=5):
    signal = rng.normal(size=(n_times, rank)) @ rng.normal(size=(rank, n))
    return signal + 0.3 * rng.normal(size=(n_times, n))


def test_every_labelled_form_of_a_constraint_is_matched_by_label(rng):
    frame = pd.DataFrame(field(rng), columns=[f"s{i}" for i in range(30)])
    costs = pd.Series(np.repeat([1.0, 100], 15), frame.columns)[::-1]
    for options in (
        {"costs": costs.to_xarray()},
        {"exclude": (costs > 1).to_xarray()},
        {"exclude": (costs > 1).astype("boolean")},
    ):
        assert ss.SensorSelector(2, **options).fit(frame).sensors_.max() < 15
    coords = {"time": frame.index, "lat": [0, 9], "lon": np.arange(15)}
    grid = xr.DataArray(frame.to_numpy().reshape(-1, 2, 15), coords)
    dear = (grid.lat > 0).broadcast_like(grid[0])[::-1]
    for mask in (dear.to_series(), dear.to_pandas(), dear.T.to_pandas()):
        assert ss.SensorSelector(2, exclude=mask).fit(grid).sensors_.max() < 15


@pytest.mark.parametrize(
    "model", [ss.SensorSelector(45, nugget=0), ss.ModalSelector(45, n_modes=45)]
)
def test_the_std_stays_sane_when_the_rehearsal_runs_out_of_rank(model, rng):
    X = low_rank(rng, n=300, rank=10)
    full, std = model.fit(X[:50]).reconstruct(model.transform(X[50:]), return_std=True)
    assert 0.3 < rmse(std, 0) / rmse(full, X[50:]) < 4


@both
def test_groups_that_never_reported_together_are_reported(kind, rng):
    X = low_rank(rng, 500)
    X[:230, :30] = X[250:, 30:] = np.nan
    with pytest.warns(UserWarning, match="reported together in only 20 rows"):
        kind(10).fit(X)


@pytest.mark.parametrize("count", [2, 5, 20, 40, 45, 100])
def test_the_band_of_a_site_with_few_readings_is_honest(count, rng):
    X = low_rank(rng)
    history = X[:500].copy()
    history[count:, :8] = np.nan
    with pytest.warns(UserWarning, match="stopped reporting"):
        model = ss.SensorSelector(10, exclude=range(8)).fit(history)
    full, std = model.reconstruct(model.transform(X[500:]), return_std=True)
    assert 0.5 < rmse(std[:, :8], 0) / rmse(full[:, :8], X[500:, :8]) < 2


def test_a_recent_outage_does_not_distort_the_curve(rng):
    X = low_rank(rng, 500)
    whole = ss.SensorSelector(5).fit(X)
    X[400:, whole.ranking_[0]] = np.nan
    with pytest.warns(UserWarning, match="stopped reporting"):
        model = ss.SensorSelector(5, include=whole.ranking_[:1]).fit(X)
    assert_allclose(model.error_curve()[-1], whole.error_curve()[-1], rtol=0.1)


def test_modes_have_a_fixed_sign(rng):
    X, order = field(rng, 80, 30), rng.permutation(30)
    modes = ss.ModalSelector(5, n_modes=4).fit(X).modes_
    assert (modes[np.abs(modes).argmax(axis=0), range(4)] > 0).all()
    for other, rows in ((-X, slice(None)), (X[::-1], slice(None)), (X[:, order], order)):
        assert_allclose(ss.ModalSelector(5, n_modes=4).fit(other).modes_, modes[rows], atol=1e-8)
