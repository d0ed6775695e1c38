"""The planner's questions: how few sensors will do, and what if one is lost."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import sensorsel as ss
from sensorsel._validation.fewest import fewest
from tests.helpers import field

N = 20


@pytest.fixture
def X(rng):
    return pd.DataFrame(field(rng, 300, N), columns=[f"s{i}" for i in range(N)])


@pytest.mark.parametrize("limit", [0.06, 0.15, 0.5, 50])
def test_max_error_keeps_the_fewest(X, limit):
    model = ss.SensorSelector(max_error=limit).fit(X)
    k = len(model.sensors_)
    assert model.n_sensors is None
    assert model.ranking_.tolist() == ss.SensorSelector(k).fit(X).ranking_.tolist()
    assert model.error_curve()[-1] <= limit
    assert k == 1 or ss.SensorSelector(k - 1).fit(X).error_curve()[-1] > limit


def test_max_error_under_constraints(X):
    model = ss.SensorSelector(max_error=50, include=[3, 4, 5], exclude=range(10, N))
    assert model.fit(X).ranking_.tolist() == [3, 4, 5]
    assert ss.evaluate(model, X, X, n_random=2).ratio == pytest.approx(1)
    assert len(model.outages(X)) == 3
    with pytest.raises(ValueError, match=r"max_error=0.01, but the least .* with 4 sensors"):
        ss.SensorSelector(4, max_error=0.01).fit(X)
    with pytest.raises(ValueError, match="include has 'x'"):
        ss.SensorSelector(max_error=1, include=["x"]).fit(X)
    with pytest.raises(ValueError, match="give n_sensors, or max_error"):
        ss.SensorSelector().fit(X)


def test_the_search_finds_the_least_number_that_is_allowed_and_enough(rng):
    for _ in range(300):
        low, high, most = np.sort(rng.integers(1, 60, 3))
        needed = int(rng.integers(1, high + 1))

        def curve_for(count, low=low, high=high):
            if not low <= count <= high:
                raise ValueError("no such set")
            return 1 / np.r_[0.5, np.arange(1, count + 1)]

        assert fewest(curve_for, int(most), 1 / needed) == max(needed, low)


RULES = [
    {},
    {"exclude": range(0, N, 2), "weights": np.arange(1.0, N + 1)},
    {"coords": np.arange(N), "min_distance": 3},
    {"regions": np.arange(N) % 3, "n_per_region": {0: 2}, "max_per_region": 1},
    {"costs": 1 + np.arange(N) % 3, "budget": 6},
]


@pytest.mark.parametrize("rules", RULES, ids=lambda rules: ", ".join(rules))
def test_outages_are_those_of_trying_every_stand_in(X, rules):
    model = ss.SensorSelector(4, nugget=0.01, **rules).fit(X)
    covariance, weights = np.cov(X.T, bias=True), rules.get("weights", np.ones(N))

    def error(kept):
        among = covariance[np.ix_(kept, kept)] + 0.01 * np.diag(covariance.diagonal()[kept])
        residual = np.eye(N) - np.linalg.solve(among, covariance[kept]).T @ np.eye(N)[kept]
        left = np.diag(residual @ covariance @ residual.T)
        return np.sqrt(np.delete(weights * left, kept).sum() / weights.sum())

    def is_allowed(kept):
        counts = np.bincount(kept % 3, minlength=3).tolist()
        return (
            not set(kept) & set(rules.get("exclude", ()))
            and np.diff(np.sort(kept)).min() >= rules.get("min_distance", 0)
            and ("regions" not in rules or counts == [2, 1, 1])
            and np.sum(1 + kept % 3) <= rules.get("budget", np.inf)
        )

    found = model.outages(X.iloc[:, ::-1])
    assert list(found.index) == list(X.columns[model.ranking_])
    assert_allclose(found["rmse_without"] - found["increase"], -model.score(X))
    for lost, row in zip(model.ranking_, found.itertuples(), strict=True):
        others = np.setdiff1d(model.sensors_, lost)
        sets = (np.r_[others, c] for c in np.setdiff1d(np.arange(N), model.sensors_))
        best = min(filter(is_allowed, sets), key=error)
        assert row.stand_in == X.columns[best[-1]]
        expected = error(others), error(others) - error(model.sensors_), error(best)
        assert_allclose((row.rmse_without, row.increase, row.rmse_with_stand_in), expected)


@pytest.mark.parametrize("kind", ["modal", "kernel"])
def test_other_selectors_outages_are_those_of_their_own_reconstruction(X, kind):
    def fitted(count, **rules):
        if kind == "modal":
            return ss.ModalSelector(count, n_modes=2, **rules).fit(X)
        fixed = {"coords": np.arange(N), "length_scale": 4, "ridge": 0.05}
        return ss.KernelSelector(count, **fixed, **rules).fit(X)

    model = fitted(4, exclude=[0, 1])
    for lost, row in zip(model.ranking_, model.outages(X).itertuples(), strict=True):
        others = np.setdiff1d(model.sensors_, lost)
        stand_in = X.columns.get_loc(row.stand_in)
        assert stand_in not in (0, 1, *model.sensors_)
        without, replaced = (
            -fitted(len(kept), include=kept).score(X) for kept in (others, np.r_[others, stand_in])
        )
        expected = without, without + model.score(X), replaced
        assert_allclose((row.rmse_without, row.increase, row.rmse_with_stand_in), expected, 1e-3)


def test_with_no_other_site_there_is_no_stand_in(X):
    found = ss.SensorSelector(1, exclude=range(1, N)).fit(X).outages(X)
    assert found["stand_in"].tolist() == [None]
    assert_allclose(found["rmse_without"], np.sqrt(X.var(ddof=0).mean()))


def test_a_station_is_lost_and_replaced_whole_and_each_variable_has_its_bounds(rng):
    heat, rain = field(rng, 300, 8), 1000 * np.maximum(field(rng, 300, 8) - 5, 0)
    dims, names = ("time", "station"), [*"abcdefgh"]
    data = xr.Dataset({"heat": (dims, heat), "rain": (dims, rain)}, {"station": names})
    model = ss.SensorSelector(3, nugget=0.01, bounds={"rain": (0, None)}).fit(data)
    assert model.reconstruct(model.transform(data))["rain"].min() == 0
    free = ss.SensorSelector(3, nugget=0.01).fit(data)
    assert free.reconstruct(data)["rain"].min() < 0
    xr.testing.assert_equal(free.reconstruct(data)["heat"], model.reconstruct(data)["heat"])

    def error(kept):
        return -ss.SensorSelector(len(kept), include=kept, nugget=0.01).fit(data).score(data)

    found = model.outages(data)
    others = list(found.index[1:])
    assert found["rmse_without"].iloc[0] == pytest.approx(error(others), rel=0.02)
    best = min(sorted(set(names) - set(found.index)), key=lambda name: error([*others, name]))
    assert found["stand_in"].iloc[0] == best
    with pytest.raises(ValueError, match="bounds has 'snow'"):
        model.set_params(bounds={"snow": (0, None)}).fit(data)


def test_a_datasets_bounds_are_by_site_and_nan_is_none(rng):
    dims, names = ("time", "station"), [*"abcdef"]
    data = xr.Dataset({k: (dims, field(rng, 100, 6)) for k in "uv"}, {"station": names})
    low = xr.DataArray([50, np.nan, 0, 0, 0, 0], {"station": names[::-1]})
    free = ss.SensorSelector(2, include=[0, 1]).fit(data).reconstruct(data)
    for bounds, bounded in (((low, None), "uv"), ({"v": (low, None)}, "v")):
        found = ss.SensorSelector(2, include=[0, 1], bounds=bounds).fit(data).reconstruct(data)
        assert [k for k in "uv" if (found[k].sel(station="f") == 50).all()] == [*bounded]
        xr.testing.assert_equal(found.sel(station="e"), free.sel(station="e"))


def test_max_error_says_what_is_in_its_way(X):
    with pytest.raises(ValueError, match="with 3 sensors"):
        ss.SensorSelector(max_error=1e-3, costs=1, budget=3).fit(X)
    X.iloc[:240, 10:] = X.iloc[240:, :10] = np.nan
    with pytest.raises(ValueError, match="cannot be measured"):
        ss.SensorSelector(max_error=1).fit(X)
