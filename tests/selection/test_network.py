"""NetworkSelector against dense algebra; time, streams and tuning; evaluate."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import sensorsel as ss
from sensorsel._data.clock import Clock
from tests.helpers import field, real_data, rmse, series
from tests.reference import network as literal

N = 10


@pytest.fixture
def X(rng):
    daily = np.sin(2 * np.pi * np.arange(700) / 24)[:, None] * rng.uniform(2, 5, N)
    return 20 + daily + series(rng, 700, N) * rng.uniform(0.5, 3, N)


@pytest.fixture
def graph(rng):
    return ss.Graph.knn(rng.random((N, 2)), 4, 2)


def timed(values, freq="h", **options):
    index = pd.date_range("2024-03-05 07:00", periods=len(values), freq=freq, **options)
    return pd.DataFrame(values, index, list("abcdefghij"))


def detrended(history, rows, period):
    """Rows that follow the history's first, and the trend and scale taken from them."""
    profile = np.array([history[phase::period].mean(axis=0) for phase in range(period)])
    scale = (history - profile[np.arange(len(history)) % period]).std(axis=0)
    trend = profile[np.arange(len(rows)) % period]
    return (rows - trend) / scale, trend, scale


@pytest.mark.parametrize("criterion", ["sensor", "total"])
@pytest.mark.parametrize("lags", [0, 2])
@pytest.mark.parametrize("with_graph", [False, True])
def test_it_is_the_papers_method(X, graph, with_graph, lags, criterion, rng):
    model = ss.NetworkSelector(
        3, lags=lags, ridge=0.05, period=24, criterion=criterion, include=[4]
    )
    model.set_params(scale=True, **({"graph": graph, "time_width": 2} if with_graph else {})).fit(
        X[:650]
    )
    Z, trend, scale = detrended(X[:650], X, 24)
    covariance = kernel = literal.lagged_covariance(Z[:650], lags)
    if with_graph:
        steps = np.arange(lags + 1)
        time = np.exp(-((steps[:, None] - steps) ** 2) / 4)
        space = np.linalg.pinv(graph.laplacian.toarray(), 1e-10)
        kernel = np.kron(time, space + 10 * np.linalg.norm(space, 2) / N)
    options = {"kernel": kernel, "lags": lags, "ridge": 0.05}
    off, _ = literal.switch_off(covariance, 3, criterion, [4], **options)
    assert model.off_.tolist() == off
    totals = [literal.errors(covariance, off[:p], **options).sum() for p in (1, 2, 3)]
    assert_allclose(np.cumsum(model.added_error_), totals)

    later = np.where(rng.random((50, N)) < 0.05, np.nan, X[650:])
    later[:, off] = later[30] = np.nan
    model._model.predictor.bands = None  # what they add is in test_bands.py
    full, std = model.reconstruct(later[:, model.sensors_], return_std=True)
    padded = np.r_[np.full((lags, N), np.nan), (later - trend[650:]) / scale]
    predictor = model._model.predictor
    least = predictor.inflation * predictor.posterior
    for t in range(50):  # the regression on exactly what is there, the first rows too
        stack = padded[t : t + lags + 1][::-1].ravel()
        seen, unseen = np.flatnonzero(~np.isnan(stack)), np.flatnonzero(np.isnan(later[t]))
        regularised = kernel[np.ix_(seen, seen)] + 0.05 * np.eye(len(seen))
        theta = kernel[np.ix_(unseen, seen)] @ np.linalg.inv(regularised)
        assert_allclose(
            full[t, unseen], trend[650 + t, unseen] + scale[unseen] * (theta @ stack[seen])
        )
        operator = np.eye(len(kernel))[unseen]
        operator[:, seen] = -theta
        variance = np.diag(operator @ covariance @ operator.T)
        most = np.maximum(np.maximum(1, least[unseen]), variance)
        expected = (
            np.clip(predictor.inflation * variance, least[unseen], most) if len(seen) else most
        )
        assert_allclose((std[t, unseen] / scale[unseen]) ** 2, expected)


@pytest.mark.parametrize("labelled", [False, True])
def test_a_stream_equals_the_batch(X, labelled, rng):
    X[600:][rng.random((100, N)) < 0.05] = np.nan
    data = timed(X).drop(timed(X).index[[620, 640, *range(650, 660)]]) if labelled else X
    model = ss.NetworkSelector(3, lags=3, period=24).fit(data[:600])
    readings = model.transform(data[600:])
    expected = np.array(model.reconstruct(readings, return_std=True))
    stream, rows = model.stream(), []
    for t in range(len(readings)):
        row = readings.iloc[t] if labelled else readings[t]
        with pytest.raises(ValueError, match="infinity"):
            stream.step(row + np.inf)
        rows.append(stream.step(row, return_std=True))
        stream = pickle.loads(pickle.dumps(stream))
    assert_allclose(np.swapaxes(rows, 0, 1), expected, atol=1e-9)
    if labelled:
        assert rows[-1][0].name == data.index[-1]
        with pytest.raises(ValueError, match="not a step after"):
            stream.step(readings.iloc[5])
    stream = model.stream()
    blocks = [stream.reconstruct(readings[a:b]) for a, b in ((0, 2), (2, 41), (41, 100))]
    assert_allclose(np.concatenate(blocks), expected[0], atol=1e-9)
    with pytest.raises(ValueError, match="one row"):
        stream.step(np.ones((2, 7)))


def test_skipped_stamps_are_empty_rows(X):
    holed = timed(X)
    holed.iloc[[100, 101, 300, 650]] = np.nan
    one, other = (
        ss.NetworkSelector(3, lags=2, period="1D").fit(d.loc[: holed.index[599]])
        for d in (holed, holed.dropna())
    )
    assert_array_equal(one.off_, other.off_)
    full = one.reconstruct(holed[600:]).drop(holed.index[650])
    pd.testing.assert_frame_equal(other.reconstruct(holed[600:].dropna()), full)


@pytest.mark.parametrize("freq", ["h", "MS", "ME", "28D", "YS"])
def test_the_phase_comes_from_the_time_index(X, freq):
    frame = timed(X, freq, unit="s")
    model = ss.NetworkSelector(3, lags=0, period=24).fit(frame[:500])
    expected = ss.NetworkSelector(3, lags=0, period=24).fit(X[:500])
    readings = expected.transform(X[607:])
    assert_allclose(model.reconstruct(frame[607:]), expected.stream(607).reconstruct(readings))
    assert rmse(expected.reconstruct(readings), X[607:]) > 1.1 * -model.score(frame[607:])


def test_the_profile_keeps_local_time_across_a_clock_change(rng):
    frame = timed(0.01 * rng.normal(size=(900, N)), tz="Europe/Paris")
    frame = frame.add(10.0 * (frame.index.hour == 8), axis=0)
    model = ss.NetworkSelector(3, lags=1, period="1D").fit(frame[:500])
    silent = frame[700:].tz_convert("UTC") * np.nan
    assert rmse(model.reconstruct(silent), frame[700:]) < 0.02
    with pytest.raises(ValueError, match="time zone"):
        model.reconstruct(silent.tz_localize(None))


@pytest.mark.parametrize("with_graph", [False, True])
def test_tuning_takes_the_best_on_the_latest_fifth(X, graph, with_graph):
    options = {"graph": graph if with_graph else None, "scale": True}
    model = ss.NetworkSelector(3, period=24, **options).fit(X)

    def held_out(**setting):
        fit = ss.NetworkSelector(3, period=24, **options, **setting).fit(X[:560])
        errors = (fit.stream(0).reconstruct(fit.transform(X)) - X)[560:, fit.off_]
        return np.mean((errors / detrended(X[:560], X, 24)[2][fit.off_]) ** 2), errors

    chosen = {"lags": model.lags_, "ridge": model.ridge_, "time_width": model.time_width_ or "auto"}
    best, errors = held_out(**chosen)
    assert_allclose(model.error_curve()[-1], rmse(errors, 0))
    assert (
        best
        <= min(held_out(lags=lags, ridge=ridge)[0] for lags in (0, 1) for ridge in (0.01, 1)) * 1.01
    )
    if not with_graph:
        assert model.lags_ >= 2  # the planted delays


def test_the_curve_equals_one_fit_per_count(X):
    curves = [ss.NetworkSelector(p, lags=2, ridge=0.1).fit(X).error_curve() for p in range(1, 6)]
    assert_allclose(curves[-1], [0] + [curve[-1] for curve in curves])


def test_as_many_as_possible_within_an_error(rng):
    X = field(rng, 600, 30)
    counts = []
    for limit in (0.12, 0.2, 0.5):
        model = ss.NetworkSelector(max_error=limit, include=[3]).fit(X[:400])
        errors = (model.reconstruct(model.transform(X[400:])) - X[400:])[:, model.off_]
        assert model.error_curve()[-1] <= limit
        assert rmse(errors, 0) < 1.15 * limit
        assert 3 in model.sensors_
        counts.append(len(model.off_))
        fixed = {"lags": model.lags_, "ridge": model.ridge_, "include": [3]}
        assert ss.NetworkSelector(counts[-1] + 1, **fixed).fit(X[:400]).error_curve()[-1] > limit
    assert counts[0] < counts[1] < counts[2]
    with pytest.raises(ValueError, match=r"least held-out RMSE is 0\.0?\d"):
        ss.NetworkSelector(max_error=0.001).fit(X)


def test_without_scaling_quiet_sensors_go_first(X):
    X[:, 6] = 1e-3 * np.random.default_rng(1).normal(size=len(X))
    assert ss.NetworkSelector(1).fit(X).off_ == [6]
    assert 6 not in ss.NetworkSelector(5, scale=True).fit(X).off_


def test_swap_and_exact_reach_the_estimator(X):
    fits = [ss.NetworkSelector(6, lags=1, ridge=0.01, method=m).fit(X) for m in ("swap", "exact")]
    covariance = literal.lagged_covariance(X - X.mean(axis=0), 1)
    assert tuple(sorted(fits[1].off_)) == literal.best_set(covariance, 6, lags=1, ridge=0.01)
    assert fits[0].added_error_.sum() >= fits[1].added_error_.sum() - 1e-9


def test_graphs_and_kernels_are_matched_by_name(X, graph, rng):
    frame, order = timed(X), rng.permutation(N)
    expected = ss.NetworkSelector(3, graph=graph, lags=1).fit(frame)
    named = ss.Graph(graph.adjacency[order][:, order], nodes=frame.columns[order])
    kernel = pd.DataFrame(named._intrinsic_kernel(), named.nodes, named.nodes)
    for options in ({"graph": named}, {"kernel": kernel}, {"graph": graph.adjacency}):
        assert_allclose(
            ss.NetworkSelector(3, lags=1, **options).fit(frame).score(frame), expected.score(frame)
        )
    with pytest.raises(ValueError, match="graph lacks 'z'"):
        ss.NetworkSelector(3, graph=named).fit(frame.rename(columns={"a": "z"}))


def test_twins_and_short_histories_need_the_automatic_ridge(X):
    X[:, 7] = X[:, 2]
    assert len({2, 7} & set(ss.NetworkSelector(2).fit(X).off_)) == 1
    with pytest.raises(ValueError, match=r"singular.*ridge=0"):
        ss.NetworkSelector(2, ridge=0).fit(X)
    with pytest.warns(UserWarning, match="ran out after 5 of 8"):
        assert np.isfinite(ss.NetworkSelector(2).fit(X[:6]).score(X))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_off": None}, "one of n_off and max_error"),
        ({"max_error": 1}, "one of n_off and max_error"),
        ({"n_off": None, "max_error": 1, "method": "swap"}, "needs n_off"),
        ({"n_off": 10}, "at most 9 of 10"),
        ({"lags": 400}, "only 700 rows"),
        ({"period": 400}, "at least 1000 rows"),
        ({"period": "90min"}, "1.5 steps"),
        ({"period": "weekly"}, "neither"),
        ({"graph": ss.Graph.path(4)}, "graph has 4 nodes"),
        ({"graph": ss.Graph.path(N), "kernel": np.eye(N)}, "not both"),
        ({"kernel": 1 - np.eye(N)}, "not positive semidefinite"),
        ({"time_width": 0}, "time_width=0"),
        ({"time_width": 2}, "no effect"),
    ],
)
def test_bad_parameters(X, options, message):
    with pytest.raises(ValueError, match=message):
        ss.NetworkSelector(**{"n_off": 2} | options).fit(timed(X))


def test_bad_time(X):
    with pytest.raises(ValueError, match="number of rows"):
        ss.NetworkSelector(2, period="1D").fit(X)
    with pytest.raises(ValueError, match="sort the rows"):
        ss.NetworkSelector(2).fit(shuffled := timed(X).sample(frac=1, random_state=0))
    assert len(ss.NetworkSelector(2, lags=0).fit(shuffled).off_) == 2


def test_too_large_a_network_is_refused_at_once(rng):
    with pytest.raises(MemoryError, match=r"side 1,100,000.* GB"):
        ss.NetworkSelector(5, lags=10).fit(rng.normal(size=(30, 100_000)))


@pytest.mark.parametrize(
    "make",
    [
        lambda kept, **more: ss.SensorSelector(8, nugget=0.01, include=kept),
        lambda kept, **more: ss.ModalSelector(8, n_modes=3, include=kept),
        lambda kept, **more: ss.NetworkSelector(2, lags=1, ridge=0.1, period=24, include=kept),
    ],
)
def test_evaluate_compares_with_real_refits(X, make):
    history, later, fixed = X[:600], X[600:], list(range(7))

    def mse(kept):
        model = make(kept).fit(history)
        return (
            rmse((model.reconstruct(model.transform(later)) - later)[:, ~model.get_support()], 0)
            ** 2
        )

    selector = make(fixed)
    result = ss.evaluate(selector, history, later, n_random=30)
    assert not hasattr(selector, "sensors_")
    assert_allclose(result.mse, mse(fixed))
    assert_allclose(
        np.unique(result.random_mse.round(8)), sorted(mse([*fixed, i]) for i in (7, 8, 9))
    )
    assert result.ratio == result.mse / result.random_mse.mean()


def test_real_stations_with_gaps():
    X = real_data("molene")["values"]
    result = ss.evaluate(ss.NetworkSelector(4), X[:600], X[600:], n_random=20)
    full, std = result.model.reconstruct(result.model.transform(X[600:]), return_std=True)
    assert result.ratio < 0.7
    assert (np.abs(full - X[600:]) <= 1.96 * std)[:, result.model.off_].mean() > 0.9


def test_a_newly_installed_sensor_is_not_mistaken_for_its_own_profile(X, rng):
    X[:, 3] = np.where(np.arange(700) >= 680, 5 * rng.normal(size=700), np.nan)
    assert 3 not in ss.NetworkSelector(3, period=24).fit(X).off_


def test_a_twin_that_went_silent_still_goes_first(X, rng):
    X[:, 7] = X[:, 2] + 0.01 * rng.normal(size=700)
    X[550:, [2, 7]] = np.nan
    with pytest.warns(UserWarning, match="sensors 2, 7 stopped reporting"):
        model = ss.NetworkSelector(1).fit(X)
    assert set(model.off_) == {2, 7}
    assert np.isfinite(model.error_curve()).all()


def test_a_graph_predicts_what_all_sensors_do_together(graph, rng):
    X = 5 * rng.normal(size=(300, 1)) + 0.3 * rng.normal(size=(300, N))
    ours, papers = (
        ss.NetworkSelector(2, lags=0, **given).fit(X).error_curve()[-1]
        for given in ({"graph": graph}, {"kernel": graph.kernel()})
    )
    assert ours < 0.45
    assert papers > 4


def test_one_loud_sensor_does_not_set_the_ridge(X, rng):
    usual = ss.NetworkSelector(3, lags=0).fit(X[:, 1:]).error_curve()[-1]
    X[:, 0] = 1e5 * rng.normal(size=700)
    assert ss.NetworkSelector(3, lags=0).fit(X).error_curve()[-1] < 1.1 * usual


def test_integer_labels_are_names_when_both_sides_have_them(X, rng):
    frame, chain = pd.DataFrame(X), ss.Graph.from_edges([(i, i + 1) for i in range(N - 1)])
    fits = [
        ss.NetworkSelector(3, graph=chain, lags=0).fit(f)
        for f in (frame, frame[rng.permutation(N)])
    ]
    assert set(fits[0].get_feature_names_out()) == set(fits[1].get_feature_names_out())


def test_the_phase_under_every_kind_of_row_label(X):
    frame, options = timed(X), {"lags": 1, "ridge": 0.01, "period": 24}
    model = ss.NetworkSelector(3, **options).fit(frame[:500])
    expected = model.reconstruct(frame[510:])
    assert_allclose(model.reconstruct(frame[510:].rename(index=str)), expected)
    with pytest.raises(ValueError, match="give them time stamps too"):
        model.reconstruct(frame[510:].reset_index(drop=True))
    numbered = frame.reset_index(drop=True)
    assert_allclose(model.fit(numbered[:500]).reconstruct(numbered[510:]), expected)
    with pytest.warns(UserWarning, match="numbered from the history's first"):
        model.reconstruct(numbered[:9])
    array = xr.DataArray(frame, dims=("date", "station"))
    stream = model.fit(array[:500]).stream()
    assert_allclose([stream.step(row) for row in array[510:515]], expected[:5])


def test_a_clock_change_of_half_a_step_keeps_the_phases_apart():
    index = pd.date_range("2024-01-01", periods=3000, freq="2h", tz="Europe/Paris")
    assert set(np.diff(Clock.of(index).positions(index)[-500:])) == {1}
