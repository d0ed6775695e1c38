"""SpaceTimeImputer, as its users meet it."""

import pickle
from copy import copy
from functools import cache

import numpy as np
import pandas as pd
import pytest
import scipy.ndimage
import scipy.signal
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

import sensorsel as ss
from sensorsel._backends import kernels_on
from sensorsel._models.space_time import gaussian, seasons
from sensorsel._models.space_time.correlation import DenseEstimator
from sensorsel._models.space_time.em import Learner
from sensorsel._models.space_time.other_cycles import with_other_cycles
from sensorsel._models.space_time.posterior import Posterior
from sensorsel._validation.space_time import training
from sensorsel._validation.space_time.holdout import GapSampler
from tests.helpers import kernel_threads
from tests.reference import space_time as literal

N, MEMORY, NOISE = 8, 0.9, 0.15
COORDS = np.linspace(0, 1, N)[:, None]
BETWEEN = np.exp(-np.abs(COORDS - COORDS.T) / 1.5)


@pytest.fixture(autouse=True)
def _one_thread(_threaded_kernels):
    with kernel_threads(1):
        yield


def quick(**options):
    return ss.SpaceTimeImputer(correct=False, **options)


def known(rng, times, between=BETWEEN):
    """An autoregression in time, with the correlation `between` sites, plus white noise."""
    shocks = rng.normal(size=(times + 50, len(between))) @ np.linalg.cholesky(between).T
    signal = scipy.signal.lfilter([np.sqrt(1 - MEMORY**2)], [1, -MEMORY], shocks, axis=0)[50:]
    return signal + NOISE * rng.normal(size=signal.shape)


def holes(rng, truth):
    blocks = np.repeat(rng.random((len(truth) // 20 + 1, truth.shape[1])) < 0.08, 20, axis=0)
    return np.where(blocks[: len(truth)] | (rng.random(truth.shape) < 0.08), np.nan, truth)


def error(filled, truth, gappy):
    return np.sqrt(np.mean(np.asarray(filled - truth)[np.isnan(np.asarray(gappy))] ** 2))


@cache
def fitted():
    rng = np.random.default_rng(1)
    return quick().fit(holes(rng, known(rng, 2000)))


@cache
def daily():
    """Hourly rows with a strong daily cycle, and an imputer of all but the last hundred."""
    cycle = 4 * np.sin(2 * np.pi * np.arange(700)[:, None] / 24 + np.arange(N))
    times = pd.date_range("2025", periods=700, freq="h")
    truth = pd.DataFrame(cycle + known(np.random.default_rng(2), 700), times, [*"abcdefgh"])
    return truth, quick().fit(truth[:600])


def test_it_is_nearly_as_good_as_the_true_model_and_as_sure(rng):
    truth = known(rng, 160)
    X, lags = holes(rng, truth), np.abs(np.arange(160)[:, None] - np.arange(160))
    covariance = np.kron(MEMORY**lags, BETWEEN) + NOISE**2 * np.eye(truth.size)
    (mean, left), gaps = literal.condition(covariance, X), np.isnan(X)
    filled, std = fitted().fill(X, return_std=True)
    assert error(filled, truth, X) < 1.07 * np.sqrt(np.mean((mean - truth[gaps]) ** 2))
    assert np.median(np.abs(np.log(std[gaps] / np.sqrt(np.diag(left))))) < 0.12
    assert_array_equal(filled[~gaps], X[~gaps])
    assert_array_equal(std > 0, gaps)


def test_bands_and_samples_cover_a_known_model(rng):
    truth = known(rng, 2000)
    X = holes(rng, truth)
    X[1000:1030] = np.nan
    (filled, std), gaps = fitted().fill(X, return_std=True), np.isnan(X)
    assert 0.93 < np.mean(np.abs(filled - truth)[gaps] < 1.96 * std[gaps]) < 0.97
    assert std[1015].min() > 2 * np.median(std[gaps])
    draws = fitted().sample(X, 8)
    assert_array_equal(draws[3][~gaps], X[~gaps])
    departures = (draws - filled) / np.where(gaps, std, np.nan)
    assert np.nanstd(departures) == pytest.approx(1, abs=0.1)
    assert np.mean(departures[:, 1010:1020] * departures[:, 1011:1021]) > 0.5
    scores = fitted().validation_
    assert scores["rmse"] < 0.8 * scores["interpolation_rmse"]
    assert 0.92 < scores["coverage"] < 0.98


def test_bands_widen_in_rough_periods(rng):
    rough = np.arange(1500) // 150 % 2 == 1
    truth = known(rng, 1500) * np.where(rough, 4, 1)[:, None]
    X = holes(rng, truth)
    filled, std = quick().fit(X).fill(X, return_std=True)
    gaps = np.isnan(X)
    assert np.median(std[rough][gaps[rough]]) > 2.5 * np.median(std[~rough][gaps[~rough]])
    assert np.mean((np.abs(filled - truth) < 1.96 * std)[np.isnan(X) & rough[:, None]]) > 0.91


def test_the_correction_is_used_where_it_wins(rng):
    smooth = known(rng, 500)
    switches = np.where(smooth[:, :1] > 0, 5.0, 0) * (np.arange(N) % 2) + 0.1 * smooth
    X = holes(rng, switches)
    imputer = ss.SpaceTimeImputer().fit(X)
    assert imputer.corrected_
    assert imputer.validation_["mae"] < 0.9 * imputer.validation_["gaussian_mae"]
    ours, plain = (np.abs(x.transform(X) - switches).mean() for x in (imputer, quick().fit(X)))
    assert ours < 0.9 * plain
    assert not ss.SpaceTimeImputer().fit(rng.normal(size=(1000, 4))).corrected_


def test_days_of_several_kinds_are_blended_in_as_a_tensor(rng, tmp_path):
    days, hours = rng.uniform(0, 2, (30, 1, 1, 3)), rng.normal(size=(12, 1, 3))
    truth = np.sum(days * hours * rng.normal(size=(10, 3)), axis=3).reshape(360, 10)
    X = np.where(rng.random(truth.shape) < 0.6, np.nan, truth + rng.normal(0, 0.05, truth.shape))
    imputer = ss.SpaceTimeImputer(period=12, correct=True).fit(X[:300])
    ss.save(imputer, tmp_path / "model")
    plain = quick(period=12).fit(X[:300])
    for rows in (slice(300), slice(305, None)):
        filled, gappy = ss.load(tmp_path / "model").transform(X[rows]), X[rows]
        assert_array_equal(filled, imputer.transform(gappy))
        gaussian_error = error(plain.transform(gappy), truth[rows], gappy)
        assert error(filled, truth[rows], gappy) < 0.6 * gaussian_error


def test_a_missing_day_is_a_sum_of_the_site_s_other_days(rng):
    kinds, courses = rng.uniform(0, 1, (12, 2)), rng.normal(size=(2, 24, 20))
    kinds[0] = 3, -1  # a holiday, beyond all the others
    truth = np.einsum("dk,kps->sdp", kinds, courses).reshape(20, 288)
    X = truth.copy()
    X[0, :24] = X[1, 100:103] = np.nan
    learner = Learner(np.arange(288), DenseEstimator(20, []), kernels_on("cpu"), rng)
    posterior = Posterior(learner.start(X, False, [24]).model, X, learner.steps, learner.kernels)
    wanted = posterior.model.marginal.standardise(truth)
    moved = with_other_cycles(posterior, posterior.standard)
    assert_array_equal(moved[1:], posterior.standard[1:])
    misses = [
        np.abs(x - wanted)[0, :24].mean()
        for x in (2 * moved - posterior.standard, posterior.standard)
    ]
    assert misses[0] < 0.5 * misses[1]


def test_a_dataset_s_variables_help_each_other_and_keep_their_limits(rng, tmp_path):
    signal, dims = known(rng, 300)[:, :4], ("time", "station")
    coords = {"time": pd.date_range("2025", periods=300), "station": [*"abcd"]}
    variables = {"t": (dims, 10 * signal, {"units": "C"}), "rain": (dims, signal.clip(0))}
    truth = xr.Dataset(variables, coords)
    X = truth.copy(deep=True)
    X["rain"][100:160] = X["t"][::7, 1] = np.nan
    ss.save(quick(coords=COORDS[:4], bounds={"t": (None, 5)}).fit(X), tmp_path / "model")
    imputer = ss.load(tmp_path / "model")
    filled, std = imputer.fill(X[["rain", "t"]], return_std=True)
    xr.testing.assert_identical(filled.where(std == 0), X)
    assert filled["rain"].min() == 0
    assert filled["t"][::7, 1].max() == 5
    alone = quick().fit_transform(X["rain"])
    assert abs(filled - truth)["rain"].mean() < 0.7 * abs(alone - truth["rain"]).mean()
    assert imputer.sample(X, 2)["rain"].dims == ("sample", *dims)


def test_a_dataset_s_empty_sensor_is_kriged_from_its_own_variable(rng):
    dims = "time", "station"
    truth = xr.Dataset({"p": (dims, 1000 + 20 * known(rng, 200)), "t": (dims, known(rng, 200))})
    X = truth.copy(deep=True).assign(silent=truth["t"] * np.nan)
    X["p"][:, 2] = X["t"][:, [2, 5]] = np.nan
    filled, std = quick(coords=COORDS).fit(X).fill(X, return_std=True)
    for name, scale in (("p", 20), ("t", 1)):
        assert 0.2 < error(filled[name], truth[name], X[name]) / scale < 0.5
        assert 0.2 < std[name][0, 2] / scale < 0.6
    assert filled["silent"].isnull().all()


def test_steps_are_filled_about_as_well_as_by_straight_lines(rng):
    truth = np.cumsum(rng.normal(size=(600, N)) * (rng.random((600, N)) < 0.02), axis=0)
    X = holes(rng, truth)
    lines = pd.DataFrame(X).interpolate(limit_direction="both").to_numpy()
    assert np.abs(quick().fit_transform(X) - truth).mean() < 1.05 * np.abs(lines - truth).mean()


@pytest.mark.parametrize("seed", range(4))
def test_chance_gives_no_long_period(seed):
    X = known(np.random.default_rng(seed), 500)
    assert all(period < 25 for period in quick().fit(X).periods_)


@pytest.mark.parametrize("rows", [1, 2, 7, 100])
def test_later_rows_of_any_length(rows):
    truth, imputer = daily()
    later = truth[-rows:]
    X = later.assign(c=np.nan)[later.columns[::-1]]
    filled = imputer.transform(X)
    assert filled.index.equals(later.index)
    assert np.abs(filled["c"] - later["c"]).mean() < 0.7


def test_an_empty_row_gets_the_cycle():
    truth, imputer = daily()
    filled, std = imputer.fill(truth[-1:] * np.nan, return_std=True)
    assert_allclose(filled.iloc[0], 4 * np.sin(2 * np.pi * 699 / 24 + np.arange(N)), atol=0.8)
    assert_allclose(std, 1, atol=0.45)


def test_the_period_and_the_phase_are_found_without_stamps(rng):
    truth = daily()[0].to_numpy()
    imputer = quick().fit(truth[:600])
    assert imputer.periods_[0] == 24
    X = truth[611:].copy()
    X[20:60, 3] = X[70] = np.nan
    assert error(imputer.transform(X), truth[611:], X) < 0.5
    assert quick(period=None).fit(truth[:100]).periods_ == ()


def test_a_weak_cycle_is_not_taken_for_a_multiple_of_itself(rng):
    weather = scipy.signal.lfilter([0.35], [1, -0.94], rng.normal(size=(30, 6000)))
    table = weather + 0.3 * np.sin(2 * np.pi * np.arange(6000) / 24)
    assert seasons.find_period(table / table.std(), 0.03) == [24]
    table += np.sin(2 * np.pi * np.arange(6000) / 120)
    assert seasons.find_period(table / table.std(), 0.03) == [120]


def test_stamps_give_the_order_and_the_skipped_steps(rng):
    truth, imputer = daily()
    X = truth[600:].mask(rng.random((100, N)) < 0.2)
    X.iloc[40:50] = np.nan
    whole, kept = imputer.transform(X), X.drop(X.index[40:50]).sample(frac=1, random_state=0)
    assert_allclose(imputer.transform(kept), whole.loc[kept.index], atol=1e-6)
    with pytest.warns(UserWarning, match="closer than the history's step"):
        imputer.transform(X.iloc[[0, 1, 1, 2]])


def test_hours_that_never_have_rows_are_not_counted():
    truth = daily()[0]
    assert quick().fit(truth[truth.index.hour >= 6]).periods_ == (18, 126)
    assert quick().fit(truth[truth.index.day_of_week < 5]).periods_ == (24, 120)
    assert quick(period=["12h", 30]).fit(truth[:200]).periods_ == (12, 30)


@pytest.mark.filterwarnings("ignore:in X, sensor 6 seems stuck")
def test_late_retired_constant_and_empty_sensors(rng):
    truth = known(rng, 600) + 20
    truth[:, 6] = 3
    X = truth.copy()
    X[:400, 1] = X[250:, 4] = X[:, 2] = X[5:9, 6] = np.nan
    filled, std = quick(coords=COORDS).fit(X).fill(X, return_std=True)
    assert error(filled, truth, X) < 0.5
    assert_array_equal(filled[:, 6], 3)
    for site in (1, 2, 4):
        assert np.mean(np.abs(filled - truth)[:, site] <= 1.96 * std[:, site]) > 0.88
    imputer = quick().fit(X)
    assert_array_equal(np.isnan(imputer.transform(X)).any(axis=0), np.arange(N) == 2)
    X[::2, 2] = truth[::2, 2]  # installed since the fit
    assert error(imputer.transform(X)[:, 2], truth[:, 2], X[:, 2]) < 0.5


def test_a_field_of_many_sites_keeps_its_labels_and_its_land(rng, monkeypatch):
    monkeypatch.setattr(training, "MOST_DENSE", 50)
    points = np.indices((10, 12)).reshape(2, -1).T
    between = np.exp(-np.sum((points[:, None] - points) ** 2, axis=2) / 30) + 1e-6 * np.eye(120)
    coords = {"time": pd.date_range("2025", periods=80), "y": range(10), "x": range(12)}
    truth = xr.DataArray(known(rng, 80, between).reshape(80, 10, 12).astype("f4"), coords, name="t")
    truth[:, :2, :3] = np.nan
    clouds = np.kron(rng.random((80, 5, 4)) < 0.3, np.ones((2, 3))) > 0
    X = truth.where(~clouds)
    imputer = quick().fit(X)
    filled, std = imputer.fill(X, return_std=True)
    assert (filled.name, filled.dtype) == ("t", np.float32)
    for result in (filled, std, imputer.sample(X, 2).isel(sample=1)):
        xr.testing.assert_equal(result.isnull(), truth.isnull())
    monkeypatch.setattr(training, "MOST_DENSE", 500)
    sparse, dense = (float(abs(x - truth).mean()) for x in (filled, quick().fit_transform(X)))
    assert sparse < 1.15 * dense


def test_bands_hold_under_clouds_on_a_short_smooth_field(rng, monkeypatch):
    monkeypatch.setattr(training, "MOST_DENSE", 50)
    truth, cover = scipy.ndimage.gaussian_filter(rng.normal(size=(2, 64, 20, 20)), (0, 0, 2, 2))
    X = np.where(cover > np.quantile(cover, 0.6), np.nan, truth).reshape(64, -1)
    imputer = quick(coords=np.indices((20, 20)).reshape(2, -1).T, period=None).fit(X)
    filled, std = imputer.fill(X, return_std=True)
    assert (
        0.92 < np.mean((np.abs(filled - truth.reshape(X.shape)) < 1.96 * std)[np.isnan(X)]) < 0.98
    )


def test_hidden_clouds_are_whole(rng):
    clouds = np.repeat(rng.random((30, 200)) < 0.3, 4, axis=0)  # each over four sites
    clouds &= np.arange(120)[:, None] % 4 != np.arange(200) % 4  # but one, which changes
    sampler = GapSampler(~clouds, np.ones(200, bool), None)
    drawn = sampler._lots(clouds, rng) < 0.3
    whole = [np.ptp(drawn[clouds[:, t], t] * 1) == 0 for t in range(200)]
    assert all(whole)
    assert 0.2 < drawn[clouds].mean() < 0.4


@pytest.mark.parametrize("sites", [1, 40])
def test_outages_are_hidden_together_only_if_sites_share_them(sites, rng):
    observed = np.broadcast_to(np.repeat(rng.random((sites, 20)) > 0.3, 24, axis=1), (40, 480))
    assert GapSampler(observed, np.ones(480, bool), 24).together == (sites == 1)


def test_bounds_hold_for_estimates_and_samples(rng):
    X = holes(rng, known(rng, 100)).astype("f4")
    imputer, gaps = pickle.loads(pickle.dumps(fitted())), np.isnan(X)
    imputer.set_params(bounds=(-0.1, np.linspace(0.1, 0.8, N)))
    for result in (imputer.transform(X), *imputer.sample(X, 3)):
        assert_array_equal(result[~gaps], X[~gaps])
        assert -0.1 <= float(result[gaps].min()) < -0.0999
        assert (result <= np.linspace(0.1, 0.8, N))[gaps].all()


@pytest.mark.parametrize("max_gap", [3, "3h"])
def test_longer_gaps_stay_empty(max_gap):
    truth, imputer = daily()
    X = truth[:60].copy()
    X.iloc[:4, 0] = X.iloc[10:13, 1] = X.iloc[20:24, 2] = X.iloc[30:34, 3] = np.nan
    X = X.drop(X.index[31:33])
    imputer = copy(imputer).set_params(max_gap=max_gap)
    for result in (*imputer.fill(X, return_std=True), imputer.sample(X).loc[0]):
        assert result.isna().sum().tolist() == [4, 0, 4, 2, 0, 0, 0, 0]


@pytest.mark.parametrize(("factor", "offset"), [(1e-9, 0), (1e12, 0), (1, 1e7)])
def test_the_units_do_not_matter(factor, offset, rng):
    X = holes(rng, known(rng, 150))
    filled, std = quick().fit(X).fill(X, return_std=True)
    other, other_std = quick().fit(Y := X * factor + offset).fill(Y, return_std=True)
    assert_allclose((other - offset) / factor, filled, atol=0.02)
    assert_allclose(other_std / factor, std, rtol=0.05)


@pytest.mark.filterwarnings("ignore:in X, ")
@parametrize_with_checks([ss.SpaceTimeImputer()])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_it_stands_in_a_pipeline(rng):
    truth = daily()[0][:120]
    X, y = truth.mask(rng.random(truth.shape) < 0.1), truth["a"] - truth["b"]
    pipeline = clone(make_pipeline(quick(), Ridge())).set_output(transform="pandas")
    assert pipeline.fit(X, y).score(X, y) > 0.95
    assert pipeline[0].get_feature_names_out().tolist() == [*"abcdefgh"]
    with pytest.raises(ValueError, match="lacks 'a'"):
        pipeline.predict(X.rename(columns={"a": "z"}))
    with pytest.raises(NotFittedError):
        quick().transform(X)


@pytest.mark.filterwarnings("ignore:in X, ")
@settings(max_examples=20)
@given(
    st.integers(1, 40),
    st.integers(1, 4),
    st.sampled_from([0, 0.3, 0.8]),
    st.sampled_from(["normal", "counts", "twins", "spike"]),
    st.booleans(),
    st.integers(0, 99),
)
def test_any_small_table_is_filled(rows, n, share, kind, correct, seed):
    rng = np.random.default_rng(seed)
    X = {
        "normal": rng.normal(size=(rows, n)),
        "counts": rng.poisson(0.4, (rows, n)),
        "twins": np.arange(rows)[:, None] + np.zeros(n),
        "spike": np.eye(rows, n) * 1e6,
    }[kind] + np.where(rng.random((rows, n)) < share, np.nan, 0)
    X[0, 0] = 1
    X.flags.writeable, seen = False, ~np.isnan(X)
    imputer = ss.SpaceTimeImputer(correct=correct, coords=np.arange(n) // 2 if seed % 2 else None)
    filled, std = imputer.fit(X).fill(X, return_std=True)
    for result in (filled, imputer.sample(X)[0]):
        assert_array_equal(result[seen], X[seen])
        assert np.isfinite(result + std)[:, seen.any(axis=0)].all()
        assert np.nanmax(np.abs(result)) < 100 * np.nanmax(np.abs(X))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": (1, 0)}, "low <= high"),
        ({"bounds": 3}, r"\(low, high\)"),
        ({"max_gap": "2h"}, "max_gap='2h' is a duration"),
        ({"max_gap": -1}, "max_gap=-1"),
        ({"period": 0}, "period=0"),
        ({"correct": "yes"}, "correct='yes'"),
        ({"coords": np.zeros((3, 2))}, "coords has 3"),
        ({"metric": "city"}, "metric='city'"),
        ({"random_state": -1}, "random_state=-1"),
    ],
)
def test_bad_arguments(options, message, rng):
    with pytest.raises(ValueError, match=message):
        ss.SpaceTimeImputer(**options).fit(known(rng, 30))


@pytest.mark.parametrize(("value", "message"), [(np.nan, "no readings"), (np.inf, "infinity")])
def test_bad_tables(value, message):
    with pytest.raises(ValueError, match=message):
        quick().fit(np.full((9, 2), value))


def test_an_unfinished_solve_warns(rng, monkeypatch):
    imputer = fitted()
    monkeypatch.setattr(gaussian, "MAX_ITERATIONS", 1)
    with pytest.warns(ConvergenceWarning, match="residual"):
        imputer.transform(holes(rng, known(rng, 100)))
