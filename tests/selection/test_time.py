"""SensorSelector with `lags` and `period`."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.signal
from numpy.testing import assert_allclose, assert_array_equal

import sensorsel as ss
from sensorsel._data.clock import Times
from sensorsel._data.cycles import Spectrum
from sensorsel._models.time_features import TimeFeatures
from sensorsel._validation.stepwise import LEAST_GAIN, PENALTIES, stepwise
from tests.helpers import field, rmse

AUTO = {"lags": "auto", "period": "auto"}


def river(rng, n_times=900, period=24):
    """Two flows that reach later sites later, and a cycle that differs from site to site."""
    flows = scipy.signal.lfilter([1], [1, -0.6], rng.normal(size=(n_times + 3, 2)), axis=0)
    sites, steps = np.arange(16), np.arange(n_times)[:, None]
    values = flows[steps + 3 - sites // 4, sites % 2] + 0.1 * rng.normal(size=(n_times, 16))
    values += np.sin(2 * np.pi * steps * (1 + sites % 3) / period + sites) * (sites > 1)
    return pd.DataFrame(10 + values, pd.date_range("2030-01-01", periods=n_times, freq="h"))


@pytest.fixture
def X(rng):
    return river(rng)


def both(model, readings):
    return np.array(model.reconstruct(readings, return_std=True))


def test_it_finds_the_delays_and_the_cycle(X):
    static, model = (ss.SensorSelector(2, include=[0, 1], **o).fit(X[:700]) for o in ({}, AUTO))
    assert (static.lags_, static.period_, model.lags_ >= 3, model.period_) == (0, None, True, 24)
    full, std = both(model, model.transform(X[700:]))
    assert rmse(full[5:], X[705:]) < 0.17 < 0.8 < -static.score(X[700:])
    assert 0.92 < np.mean((np.abs(full - X[700:].to_numpy()) <= 1.96 * std)[:, 2:]) < 0.98
    assert std[0].sum() > 3 * std[10].sum()  # the first row has no past


@pytest.mark.parametrize("period", [24.0, 30.4])
def test_a_period_need_not_be_an_integer(period, rng):
    rows = river(rng, period=period)
    model, static = (ss.SensorSelector(2, period=p).fit(rows[:700]) for p in (period, None))
    assert model.period_ == period
    assert -model.score(rows[700:]) < -0.9 * static.score(rows[700:])


@pytest.mark.parametrize("options", [AUTO, {"lags": 2}, {"period": 12}], ids=str)
@pytest.mark.parametrize("seed", range(3))
def test_without_a_clear_gain_it_is_the_static_model(options, seed):
    X = field(np.random.default_rng(seed), 400)
    static, model = (ss.SensorSelector(4, **o).fit(X[:300]) for o in ({}, options))
    assert (model.lags_, model.period_) == (0, None)
    assert_array_equal(*(both(m, m.transform(X[300:])) for m in (static, model)))


def test_it_looks_neither_ahead_nor_further_back_than_asked(X):
    model = ss.SensorSelector(2, include=[0, 1], lags=2, period="1D").fit(X[:700])
    readings = model.transform(X[700:])
    changed = readings.copy()
    changed.iloc[50] += 1
    moved = np.abs(both(model, changed) - both(model, readings)).max(axis=(0, 2)) > 1e-9
    assert np.flatnonzero(moved).tolist() == [50, 51, 52]


def test_it_is_ridge_regression_on_whatever_is_there(X, rng):
    """With gaps, the regression on the other features alone."""
    values = X.to_numpy()
    model = ss.SensorSelector(2, include=[0, 1], lags=3).fit(values[:700])
    fit, later = model._in_time, np.where(rng.random((40, 2)) < 0.2, np.nan, values[700:740, :2])
    inputs = np.r_[values[:700, :2], np.full((3, 2), np.nan), later] - values[:700, :2].mean(0)
    inputs = np.hstack([np.roll(inputs, lag, 0) for lag in range(4)]) / np.tile(fit.standard[1], 4)
    inputs -= inputs[3:700].mean(axis=0)
    past, targets = inputs[3:700], values[3:700, 2:] - values[3:700, 2:].mean(axis=0)
    penalties = np.diag(np.linalg.inv(fit.precision) - past.T @ past / 697)
    assert all(np.isclose(p, [*PENALTIES, model.nugget_], atol=1e-9).any() for p in penalties)
    for row, found in zip(inputs[703:], model.reconstruct(later), strict=True):
        on = ~np.isnan(row)
        gram = past[:, on].T @ past[:, on] + 697 * np.diag(penalties[on])
        expected = row[on] @ np.linalg.solve(gram, past[:, on].T @ targets)
        assert_allclose(found[2:] - fit.mean[2:], expected, atol=1e-7)


@pytest.mark.parametrize("options", [{}, AUTO], ids=str)
def test_a_stream_equals_the_batch(X, options, rng):
    model = ss.SensorSelector(3, bounds=(9, None), **options).fit(X[:700])
    readings = model.transform(X[700:]).mask(rng.random((200, 3)) < 0.05).drop(X.index[800:807])
    stream = model.stream()
    rows = [
        np.array(stream.step(row, return_std=True))[:, None] for _, row in readings[:9].iterrows()
    ]
    with pytest.raises(ValueError, match="infinity"):
        stream.reconstruct(readings[9:12] * np.inf)
    rows += [both(stream, readings[a:b]) for a, b in ((9, 100), (100, 103), (103, None))]
    assert_allclose(np.concatenate(rows, axis=1), both(model, readings), atol=1e-9)


def test_skipped_stamps_are_silent_rows_and_the_phase_follows_the_stamps(X):
    model = ss.SensorSelector(2, include=[0, 1], **AUTO).fit(X[:700].drop(X.index[5:700:50]))
    readings = model.transform(X[713:])
    skipped = readings.drop(readings.index[[20, 21, 60]])
    padded = model.reconstruct(skipped.reindex(readings.index)).loc[skipped.index]
    assert_allclose(model.reconstruct(skipped), padded, atol=1e-9)
    assert rmse(padded, X.loc[skipped.index]) < 0.35
    assert_allclose(model.stream(713).reconstruct(readings.to_numpy()), model.reconstruct(readings))


def test_units_order_land_gaps_storage_and_dask(X, rng, tmp_path):
    values = np.where(rng.random(X.shape) < 0.03, np.nan, X)
    values[:, 5] = np.nan
    history, later = values[:700], values[700:]

    def answer(history, later, upstream=(0, 1)):
        model = ss.SensorSelector(2, include=upstream, **AUTO).fit(history)
        ss.save(model, tmp_path / "model")
        model = ss.load(tmp_path / "model")
        assert model.period_ == 24
        return both(model, model.transform(later))

    expected = answer(history, later)
    assert np.isnan(expected).any(axis=(0, 1)).nonzero()[0].tolist() == [5]
    assert rmse(expected[0], later) < 0.5
    assert_allclose(answer(1e4 * history, 1e4 * later), 1e4 * expected, rtol=1e-4)
    assert_allclose(
        answer(history[:, ::-1], later[:, ::-1], (15, 14))[..., ::-1], expected, rtol=0.02
    )
    assert_allclose(answer(da.from_array(history, (200, 7)), later), expected, rtol=1e-4)


def test_random_sets_use_time_too(X):
    static, timed = (
        ss.evaluate(ss.SensorSelector(2, **o), X[:700], X[700:], n_random=3) for o in ({}, AUTO)
    )
    assert (timed.random_mse < 0.9 * static.random_mse).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lags": -1}, "lags=-1"),
        ({"lags": 500}, "lags=500"),
        ({"lags": "many"}, "'auto' or a number"),
        ({"period": "30D"}, "at least 1800 steps"),
        ({"period": "often"}, "period='often'"),
    ],
)
def test_bad_arguments_leave_the_old_fit(X, options, message):
    model = ss.SensorSelector(2, **AUTO).fit(X)
    score = model.score(X)
    with pytest.raises(ValueError, match=message):
        model.set_params(**options).fit(X)
    assert model.score(X) == score


@pytest.mark.parametrize("period", [7, 24, 108])
def test_periods_are_found_beside_red_noise_and_not_in_it(period, rng):
    steps = np.arange(1500)
    noise = scipy.signal.lfilter([1], [1, -0.9], rng.normal(size=(1500, 8)), axis=0)
    assert Spectrum(noise, steps).period() is None
    cycle = np.sin(2 * np.pi * steps[:, None] / period + np.arange(8)) ** 3
    assert Spectrum(noise + 3 * cycle, steps).period() == period


def test_moving_averages_are_weighted_means_of_earlier_readings(rng):
    advances = rng.choice([1, 1, 1, 1, 2, 7], 60)
    steps, readings = np.cumsum(advances), rng.normal(size=(60, 2))
    readings[rng.random((60, 2)) < 0.05] = np.nan
    features = TimeFeatures(2, 0, np.array([2.0]), np.empty(0), np.empty((0, 2)), 1)
    found = features.of(readings, Times(advances, steps), None)[0][1].T
    assert 0 < np.isnan(found).mean() < 0.95
    for t, step in enumerate(steps):
        weights = (1 - 0.5**0.5) * 0.5 ** ((step - 1 - steps[:t, None]) / 2) * (readings[:t] < 9)
        total = np.where(weights.sum(axis=0) >= 0.9, weights.sum(axis=0), np.nan)
        assert_allclose(found[t], np.nansum(weights * readings[:t], axis=0) / total)


def test_stepwise_is_cross_validated_ridge_regression(rng):
    sizes, inputs = [3, 2, 4, 2], rng.normal(size=(100, 11)) + rng.normal(size=(100, 1))
    targets = 5 + inputs[:, [0, 5]] + rng.normal(size=(100, 2))
    columns = np.c_[np.ones(100), inputs, targets].reshape(5, 20, -1)

    def loss(penalties):
        each = np.r_[0, np.repeat(penalties, sizes)]
        on, total = np.flatnonzero(each < np.inf), 0
        for fold in range(5):
            rest = np.delete(columns, fold, 0).reshape(80, -1)
            gram = rest[:, on].T @ rest[:, on] + 80 * np.diag(each[on])
            weights = np.linalg.solve(gram, rest[:, on].T @ rest[:, -2:])
            total += np.sum((columns[fold][:, on] @ weights - columns[fold][:, -2:]) ** 2)
        return total

    chosen = np.full(4, np.inf)
    for group in range(4):
        best = min((np.where(np.arange(4) == group, p, chosen) for p in PENALTIES), key=loss)
        chosen = best if not group or loss(best) < (1 - LEAST_GAIN) * loss(chosen) else chosen
    found = stepwise(columns.swapaxes(1, 2) @ columns, np.full(5, 20), sizes, 1.0)
    assert_array_equal(found.penalties, chosen)
    assert_allclose(found.last.sum(), loss(chosen))
