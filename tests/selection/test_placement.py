"""Quotas per region, and a distance between sensors."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy.spatial.distance import pdist

import sensorsel as ss
from tests.helpers import field
from tests.reference import greedy as literal

N = 24
X = field(np.random.default_rng(0), 200, N)
LINE = np.arange(N, dtype=float)
REGIONS = np.repeat(["a", "b", "c", None], 6)
SELECTORS = {
    "sensor": ss.SensorSelector,
    "modal": ss.ModalSelector,
    "white": lambda k, **rules: ss.ModalSelector(k, noise="white", **rules),
    **{
        method: lambda k, coords=LINE, method=method, **rules: ss.KernelSelector(
            k, coords=coords, method=method, length_scale=4, ridge=0.1, **rules
        )
        for method in ("greedy", "convex", "ratio")
    },
}


@given(st.integers(0, 9999), st.sampled_from([0, 0.1, 0.2]), st.booleans())
def test_the_greedy_under_every_rule_is_the_literal_one(seed, distance, modal):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(40, 6)) @ rng.normal(size=(6, N)) + rng.normal(size=(40, N))
    points, region = rng.random((N, 2)), rng.permutation(N) % 4
    exact, most, k = {0: int(rng.integers(1, 4)), 1: int(rng.integers(2))}, {2: 2}, 6
    shared = {"include": [int(np.argmax(region == 0))], "costs": rng.uniform(1, 2, N)}

    def legal(chosen, i):
        counts = np.bincount(region[[*chosen, i]], minlength=4)
        owed = sum(max(0, wanted - counts[r]) for r, wanted in exact.items())
        apart = (np.linalg.norm(points[chosen] - points[i], axis=1) >= distance).all()
        return (
            apart
            and owed < k - len(chosen)
            and counts[region[i]] <= (exact | most).get(region[i], k)
        )

    rules = {"regions": region, "n_per_region": exact, "max_per_region": most, **shared}
    rules |= {"coords": points, "min_distance": distance}
    centred = (values - values.mean(axis=0)).T
    if modal:
        model = ss.ModalSelector(k, n_modes=3, noise="white", **rules)
        modes = np.linalg.svd(centred)[0][:, :3]
        expected = literal.determinant_greedy(modes, k, legal=legal, **shared)[0]
    else:
        model, noise = (
            ss.SensorSelector(k, swaps=False, nugget=0.1, **rules),
            0.1 * np.sum(centred**2, axis=1),
        )
        expected = literal.variance_greedy(centred, k, noise, legal=legal, **shared)[0]
    assume(len(expected) == k)
    assert_array_equal(model.fit(values).ranking_, expected)


@pytest.mark.parametrize("name", SELECTORS)
def test_every_forward_selector_obeys(name):
    rules = {"regions": REGIONS, "n_per_region": {"b": 4}, "max_per_region": 1}
    chosen = list(REGIONS[SELECTORS[name](8, **rules).fit(X).sensors_])
    assert (len(chosen), chosen.count("b")) == (8, 4)
    assert max(chosen.count("a"), chosen.count("c")) <= 1
    warped = LINE**2
    apart = SELECTORS[name](5, coords=warped, min_distance=60).fit(X).sensors_
    assert pdist(warped[apart, None]).min() >= 60


def test_labels_kilometres_and_land():
    frame = pd.DataFrame(X, columns=[f"s{i}" for i in range(N)]).assign(s0=np.nan)
    coords = pd.DataFrame({"lat": 60.0, "lon": LINE}, frame.columns)[::-1]  # 55.6 km a degree
    regions = pd.Series(REGIONS, frame.columns)[::-1]
    rules = {"regions": regions, "n_per_region": 2, "coords": coords, "metric": "haversine"}
    chosen = ss.SensorSelector(7, min_distance=60, **rules).fit(frame).sensors_
    assert np.diff(chosen).min() >= 2
    assert_array_equal(chosen // 6, [0, 0, 1, 1, 2, 2, 3])


def test_a_small_region_of_a_large_field_is_rehearsed_too(rng):
    values = field(rng, 400, 12_000)
    regions = np.arange(12_000) >= 11_997
    model = ss.SensorSelector(3, regions=regions, max_per_region={False: 0}).fit(values)
    assert_array_equal(model.sensors_, np.flatnonzero(regions))
    assert len(model.error_curve()) == 4


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ({"regions": REGIONS}, "regions goes with"),
        ({"max_per_region": 1}, "regions goes with"),
        ({"regions": REGIONS[1:], "max_per_region": 1}, "regions has shape"),
        ({"regions": REGIONS, "max_per_region": {"z": 1}}, "region 'z'"),
        ({"regions": REGIONS, "n_per_region": 3}, "need from 9 to 15"),
        ({"regions": REGIONS, "max_per_region": 0}, "need from 0 to 6"),
        ({"regions": REGIONS, "n_per_region": {"a": 7}}, "'a' needs 7 sensors, but only 6"),
        ({"regions": REGIONS, "max_per_region": 1, "include": [0, 1]}, "2 sensors in region 'a'"),
        ({"regions": REGIONS, "n_per_region": {"a": 4}, "max_per_region": {"a": 1}}, "may have 1"),
        ({"min_distance": 1}, "needs coords"),
        ({"coords": LINE}, "no effect without min_distance"),
        ({"coords": LINE, "min_distance": 30}, "left room for only 1"),
        (
            {"coords": LINE, "min_distance": 2, "regions": REGIONS, "n_per_region": {"a": 4}},
            "'a' needs 4 sensors, but min_distance left room",
        ),
    ],
)
def test_rules_that_cannot_be_met(rules, message):
    with pytest.raises(ValueError, match=message):
        ss.SensorSelector(8, **rules).fit(X)


@pytest.mark.parametrize("name", SELECTORS)
def test_a_budget_is_kept_for_what_a_region_is_owed(name):
    costs = np.r_[9, 3, 3, 4, 3, 9, np.ones(N - 6)]
    rules = {
        "regions": dict.fromkeys(range(6), "a"),
        "n_per_region": 2,
        "costs": costs,
        "budget": 8,
    }
    chosen = SELECTORS[name](7, **rules).fit(X).sensors_
    assert np.count_nonzero(chosen < 6) == 2
    assert costs[chosen].sum() <= 8


def test_land_needs_no_coordinates():
    land = np.where(LINE == 3, np.nan, 0)
    model = ss.SensorSelector(3, coords=LINE + land, min_distance=4)
    assert np.diff(model.fit(X + land).sensors_).min() >= 4
    with pytest.raises(ValueError, match="NaN for sensor 3"):
        model.fit(X)


def test_include_and_exclude_take_names(rng):
    table = pd.DataFrame(rng.normal(size=(40, 4)), columns=["d", "cc", "b", "a"])
    model = ss.SensorSelector(2, include="cc", exclude={"a", "d"}).fit(table)
    assert model.ranking_.tolist() == [1, 2]
    assert ss.NetworkSelector(2, include=["a", "d"]).fit(table).sensors_.tolist() == [0, 3]
    with pytest.raises(ValueError, match="include has 'e', not in the data"):
        ss.SensorSelector(2, include=["a", "e"]).fit(table)
