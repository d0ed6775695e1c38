"""A history is looked over before it is trusted."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import sensorsel as ss
from sensorsel._data.history import read_history
from sensorsel._data.suspects import Suspects
from tests.contract.estimators import (
    ESTIMATORS,
    FIXED,
    GRAPH,
    SELECTORS,
    WITHOUT_HISTORY,
    XY,
    readings,
)
from tests.helpers import real_data


def suspects(X):
    history = read_history("X", X, ("dask",))
    return Suspects.of(history.table, history.statistics).problems(history.table.names, "retired")


@pytest.mark.parametrize("name", ESTIMATORS)
def test_one_warning_names_all_that_is_suspect(name):
    table = readings()
    table.iloc[50, 1], table["s7"] = -9999, 12.5
    with pytest.warns(UserWarning) as caught:  # noqa: PT030
        ESTIMATORS[name](table, table if name in WITHOUT_HISTORY else readings(9))
    (message,) = [str(x.message) for x in caught if "NaN" in str(x.message)]
    assert "-9999, far from the readings of sensor 's1'" in message
    assert "sensor 's7' seems stuck" in message


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    ("mark", "count"),
    [
        (x, n)
        for x in (-9999, -999, -99.9, -999.9, 999.9, 9999, -32768, 1e20, 9.96921e36)
        for n in (1, 100)
    ]
    + [(-200, 30), (99.0, 5), (99.99, 5), (-9999, 160)],
)
def test_marks(mark, count, dtype):
    X = readings().to_numpy(dtype, copy=True)
    X[np.random.default_rng(0).permutation(160)[:count], 4] = mark
    (problem,) = suspects(X)
    assert problem.startswith(f"{mark:g}, far from the readings of sensor 4,")


@pytest.mark.parametrize("name", [*SELECTORS, "target", "kalman", "multi-kernel", "imputer"])
def test_a_mark_among_later_readings(name):
    table = readings(170)
    table.iloc[165] = -999
    with pytest.warns(UserWarning, match="-999, far from the readings of sensors 's"):
        ESTIMATORS[name](table[:160], table[160:])


def test_a_stream_and_a_stored_model_know_a_mark_from_a_reading(tmp_path):
    table = readings() + 984
    ss.save(SELECTORS["sensor"]().fit(table), tmp_path / "model")
    stream = ss.load(tmp_path / "model").stream()
    stream.step(np.array([999.0, 999, 5000, 999]))
    with pytest.warns(UserWarning, match="9999, far from the readings of sensor 2,"):
        stream.step(np.array([999.0, 999, 9999, 999]))


def test_a_mark_in_coordinates_covariates_or_a_target():
    table, marked = readings(len(XY)), XY.copy()
    marked.iloc[3, 1] = -9999
    rows, graphs = marked.set_axis(table.index), [ss.Graph.path(len(XY)), GRAPH]
    for name, fit in (
        ("coords", lambda: ss.Graph.knn(marked, 3)),
        ("coords", lambda: ss.KernelSelector(3, coords=marked).fit()),
        ("X", lambda: ss.CohesionRegression(graphs, ridge=1.0, **FIXED).fit(marked, table)),
        ("X", lambda: ss.KernelGraphRegression(GRAPH, length_scale=1.0, **FIXED).fit(rows, table)),
        ("y", lambda: ss.TargetSelector(2).fit(table, rows)),
    ):
        with pytest.warns(
            UserWarning, match=f"in {name}, -9999 is far from the rest of column 'y'"
        ):
            fit()


def test_a_retired_sensor_is_not_kept_for_a_target(rng):
    table = readings().assign(s7=rng.normal(size=160))
    y, table.iloc[90:, 7] = table["s7"].copy(), np.nan
    assert 7 in ss.TargetSelector(2).fit(table.to_numpy(), y.to_numpy()).sensors_  # not in time
    for include in ([], [7]):
        with pytest.warns(UserWarning, match="sensor 's7' stopped reporting"):
            model = ss.TargetSelector(2, include=include).fit(
                table.sample(frac=1, random_state=0), y
            )
        assert (7 in model.sensors_) == bool(include)


def test_marks_in_a_dask_array():
    X = readings(8).to_numpy(copy=True)
    assert not suspects(da.from_array(X, (8, 5)))
    X[3, 4] = -9999
    assert "sensor 4" in suspects(da.from_array(X, (8, 5)))[0]


@pytest.mark.parametrize("rows", [slice(None), slice(110, None), slice(40, 100)])
@pytest.mark.parametrize("value", [0, 15.25])
def test_stuck_for_all_or_part_of_the_time(rows, value):
    table = readings()
    table.iloc[rows, 3] = value
    assert suspects(table) == [
        "sensor 's3' seems stuck, constant while others vary: replace those readings with NaN"
    ]


def test_what_only_looks_suspect(rng):
    rain = np.round(np.maximum(rng.normal(-1, 1, (400, 30)), 0) ** 3, 1)
    rain[:, 3], rain[7, 5], rain[9, 6] = 0, 100, 99.9
    pressure = np.minimum(np.round(rng.normal(990, 8, (400, 30))), 999)
    humidity = np.minimum(np.round(rng.normal(80, 10, (400, 30))), 100)
    walls = rng.normal(size=(400, 30)) * (np.arange(30) >= 8)
    sparse = np.where(rng.random((400, 30)) < 0.9, np.nan, walls[:, -1:])
    for X in (rain, pressure, humidity, walls, sparse, 1e20 * walls):
        assert not suspects(X)


@pytest.mark.parametrize(
    "name",
    ["molene", "aqi36", "los_loop", "noaa_tmax", "noaa_precip", "hangzhou_metro", "ersst_v5"],
)
def test_real_data_gets_no_warning(name):
    values = real_data(name)["values"]
    values = values.reshape(len(values), -1)
    if name.startswith("noaa"):  # four stations closed two years or more before the end
        values = values[:, ~np.isnan(values[730:]).all(axis=0)]
    assert not suspects(values)


@pytest.mark.parametrize("name", SELECTORS)
def test_a_retired_sensor_is_kept_only_if_included(name):
    table = readings()
    gone = SELECTORS[name]().fit(table).sensors_[:2]
    table.iloc[90:, gone] = np.nan
    with pytest.warns(UserWarning, match=f"sensors 's{gone[0]}', 's{gone[1]}' stopped reporting"):
        model = SELECTORS[name]().fit(table)
    assert len(model.sensors_) == 4
    assert not np.isin(gone, model.sensors_).any()
    assert model.reconstruct(readings(5)).notna().all(axis=None)
    with pytest.warns(UserWarning, match="stopped reporting"):
        kept = SELECTORS[name](include=gone[:1]).fit(table[::-1]).sensors_
    assert_array_equal(np.isin(gone, kept), [True, False])


@pytest.mark.filterwarnings("ignore:in X, sensor")
def test_the_replacement_of_a_retired_sensor_is_not_switched_off_in_its_favour(rng):
    table = readings(300)
    table["s0"] = 30 * rng.normal(size=300)
    table["s1"] = table["s0"] + 0.01 * rng.normal(size=300)
    table.iloc[200:, 0] = np.nan
    for options in ({"n_off": 3}, {"max_error": 1.0}):
        model = ss.NetworkSelector(**options, lags=0).fit(table)
        assert (model.off_[0], model.get_support()[1]) == (0, True)
    model = ss.nn.GCNSelector(3, graph=GRAPH, max_epochs=1, random_state=0).fit(table)
    assert (model.off_[0], model.get_support()[1]) == (0, True)
    assert model.scores_[1] > 500  # nothing that still reports explains it
    assert len(ss.SensorSelector(10).fit(table).sensors_) == 10


@pytest.mark.parametrize("order", "CF")
def test_a_stuck_sensor_in_a_wide_field(order, rng):
    X = rng.normal(size=(200, 5000)).copy(order)
    assert suspects(X) == []
    X[60:130, 4321] = 0.25
    (problem,) = suspects(X)
    assert problem.startswith("sensor 4321 seems stuck")
