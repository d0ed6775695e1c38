"""GQR and TPGR against PySensors' own, and every optimiser on unusual bases."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pysensors as theirs
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from sensorsel.compat import pysensors as ours
from tests.helpers import graded, layouts
from tests.reference import greedy as literal

SEEDS = st.integers(0, 9999)
REGIONS = ["max_n", "exact_n", "predetermined"]
may_breach = pytest.mark.filterwarnings("ignore:GQR's constraint does not hold")


def options(rng, modes, option, total):
    n = len(modes)
    ranking = theirs.optimizers.QR().fit(modes).get_sensors()
    common = {"n_sensors": total, "all_sensors": ranking}
    if option == "grid":
        grid = {"info": modes.T, "nx": -(-n // 7), "ny": 7, "r": rng.choice([1, 1.5, 2, 5])}
        return common | grid | {"constraint_option": "distance"}
    if option == "table":
        table = pd.DataFrame(rng.random((n, 2)), rng.permutation(n), ["east", "north"])
        axes = {"info": table, "X_axis": "east", "Y_axis": "north", "r": rng.uniform(0.01, 0.5)}
        return common | axes | {"constraint_option": "distance"}
    return common | {
        "constraint_option": option,
        "idx_constrained": rng.choice(n, int(n * rng.choice([0, 0.02, 0.3, 0.8])), replace=False),
        "n_const_sensors": int(rng.integers(0, (total or 3) + 1)),
    }


def gqr(package, modes, **kws):
    return package.optimizers.GQR().fit(modes, **kws).get_sensors()


@may_breach
@pytest.mark.parametrize("option", ["", *REGIONS, "grid", "table"])
@given(st.integers(15, 200), st.integers(1, 9), st.integers(1, 14), SEEDS)
def test_gqr_gives_their_sensors(option, n, r, total, seed):
    rng = np.random.default_rng(seed)
    modes = rng.normal(size=(n, r)) * (rng.random((n, 1)) > 0.1)
    kws = options(rng, modes, option, None if seed % 5 == 0 and "_n" in option else total)
    if seed % 3 == 0:  # as from another fit of a randomised basis
        kws["all_sensors"] = rng.permutation(n)
    found = gqr(ours, modes, **kws)
    assert_array_equal(found[:r], gqr(theirs, modes, **kws)[:r])
    assert sorted(found) == list(range(n))


@may_breach
@pytest.mark.parametrize("option", ["", "exact_n", "grid"])
def test_gqr_on_many_tiles_and_weak_modes(rng, option):
    modes = graded(rng, 6001, 25, 9)
    kws = options(rng, modes, option, 25)
    assert_array_equal(gqr(ours, modes, **kws)[:25], gqr(theirs, modes, **kws)[:25])


@pytest.mark.parametrize("option", REGIONS)
@pytest.mark.parametrize("kind", [float, complex])
@pytest.mark.parametrize(("step", "quota"), [(2, 0), (2, 3), (9, 4)])
def test_a_region_holds_past_the_modes(rng, option, kind, step, quota):
    modes = rng.normal(size=(70, 4)) + (kind is complex and 1j * rng.normal(size=(70, 4)))
    region = np.arange(0, 70, step)
    kws = options(rng, modes, option, 12) | {"idx_constrained": region, "n_const_sensors": quota}
    ranking = gqr(ours, modes, **kws)
    inside = np.isin(ranking, region)

    def legal(chosen, i):
        count, left = np.isin([*chosen, i], region).sum(), 11 - len(chosen)
        if option == "predetermined":
            return (i in region) == (left < quota)
        return count <= quota and (option == "max_n" or count + left >= quota)

    def volume(chosen, i):
        return np.linalg.svd(modes[[*chosen, i]], compute_uv=False).prod()

    first = list(gqr(theirs, modes, **kws)[:4])
    assert_array_equal(ranking[:12], literal.greedy(volume, 70, 12, first, legal=legal)[0])
    assert inside[:12].sum() == quota or option == "max_n"
    assert inside[: 70 - len(region)].sum() <= quota


def test_a_distance_holds_past_the_modes(rng):
    modes = rng.normal(size=(210, 3))
    sensors = gqr(ours, modes, **options(rng, modes, "grid", 15) | {"r": 2})[:15]
    pairs = itertools.combinations(np.transpose(np.divmod(sensors, 7)), 2)
    assert min(np.hypot(*(a - b)) for a, b in pairs) >= 2


@pytest.mark.parametrize(
    ("option", "changes", "message"),
    [
        ("grid", {"r": 100}, "only the first 1 are r=100 apart"),
        ("exact_n", {"idx_constrained": [5], "n_const_sensors": 3}, "1 are in idx_constrained"),
        ("max_n", {"idx_constrained": range(38), "n_const_sensors": 4}, "6 are in idx_constrained"),
    ],
)
def test_a_constraint_that_cannot_hold_is_reported(rng, option, changes, message):
    modes = rng.normal(size=(40, 3))
    with pytest.warns(UserWarning, match=message):
        ranking = gqr(ours, modes, **options(rng, modes, option, 8) | changes)
    assert sorted(ranking) == list(range(40))


@pytest.mark.parametrize(
    ("option", "changes", "error", "message"),
    [
        ("", {"radius": 2}, AttributeError, "'radius'"),
        ("", {"constraint_option": "min_n"}, NotImplementedError, "'min_n'"),
        ("max_n", {"all_sensors": []}, TypeError, "needs all_sensors"),
        ("predetermined", {"n_sensors": None}, TypeError, "needs n_sensors"),
        ("grid", {"r": 0}, ValueError, "r=0"),
        ("grid", {"info": None}, ValueError, "needs info"),
        ("grid", {"nx": 2}, ValueError, "14 places"),
        ("grid", {"all_sensors": np.array([99])}, ValueError, "all_sensors has 99"),
        ("table", {"X_axis": "x"}, KeyError, "X_axis='x'"),
    ],
)
def test_gqr_refuses_what_theirs_does(rng, option, changes, error, message):
    modes = rng.normal(size=(30, 3))
    kws = options(rng, modes, option, 3) | changes
    with pytest.raises(error):
        gqr(theirs, modes, **kws)
    with pytest.raises(error, match=message):
        gqr(ours, modes, **kws)


@given(st.integers(1, 300), st.integers(2, 9), st.sampled_from([None, 1e-3, 1, 30]), SEEDS)
def test_tpgr_gives_their_sensors(n, r, noise, seed):
    rng = np.random.default_rng(seed)
    modes, values = rng.normal(size=(n, r)), rng.random(r)
    arguments = int(rng.integers(1, min(n, 40) + 1)), rng.random(r) if seed % 2 else "decreasing"
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found, expected = (
            package.optimizers.TPGR(*arguments, noise).fit(modes, values)
            for package in (ours, theirs)
        )
    assert found.get_sensors() == expected.get_sensors()
    assert found.noise == expected.noise
    assert len(caught) == 2 * (noise is None)


@pytest.mark.parametrize(
    "arguments",
    [
        (31, "decreasing", 1),
        (2, "flat", 1),
        (2, np.ones(4), 1),
        (2, [1, 1, 1], 1),
        (2, "decreasing", 0),
        (2, np.full(3, np.nan), 1),
    ],
)
def test_tpgr_refuses_bad_arguments(rng, arguments):
    with pytest.raises(ValueError, match="prior|n_sensors"):
        ours.optimizers.TPGR(*arguments).fit(rng.normal(size=(30, 3)), np.ones(3))


def sensors(package, name, modes):
    n, r = np.shape(modes)
    if name == "TPGR":
        return package.optimizers.TPGR(min(n, 8), noise=0.5).fit(modes, np.ones(r)).get_sensors()
    arguments = [np.arange(n) % 3 / 10] if name == "CCQR" else []
    return getattr(package.optimizers, name)(*arguments).fit(modes).get_sensors()


@pytest.mark.parametrize("name", ["QR", "CCQR", "GQR", "TPGR"])
def test_unusual_bases(rng, name, tmp_path):
    modes = rng.normal(size=(70, 5))
    for basis in (modes + 1j * modes[::-1], modes.T, modes.astype(np.float32), modes[:1]):
        assert_array_equal(sensors(ours, name, basis), sensors(theirs, name, basis))
    for basis in layouts(modes, tmp_path).values():
        assert_array_equal(sensors(ours, name, basis), sensors(theirs, name, modes))
    for basis in (modes, modes.T.copy(), modes + 1j):
        basis[3, 2] = np.nan
        with pytest.raises(ValueError, match="NaN"):
            sensors(ours, name, basis)


def test_ties_and_empty_rows_go_as_theirs(rng):
    modes = np.eye(6)[rng.integers(0, 6, 90)] * rng.integers(0, 3, (90, 1))
    assert_array_equal(gqr(ours, modes), gqr(theirs, modes))


def test_a_cheap_empty_row_changes_no_other_pivot(rng):
    modes, costs = rng.normal(size=(50, 6)), np.full(50, 9.0)
    modes[7] = costs[7] = 0
    expected = theirs.optimizers.QR().fit(modes).pivots_[:5]
    assert_array_equal(ours.CCQR(costs).fit(modes).pivots_[:6], [7, *expected])
