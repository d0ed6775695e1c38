"""`select` and `reconstruct` with several variables, and with a target."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import sensorsel as ss
from sensorsel.io import read_data
from tests.cli.test_commands import NAMES, TABLE, TIMES
from tests.cli.test_commands import run as run

DIMS = "time", "sensor"
DATA = xr.Dataset(
    {"temp": (DIMS, TABLE.to_numpy()), "rain": (DIMS, (TABLE.to_numpy()[:, ::-1] / 50) ** 2)},
    {"time": TIMES, "sensor": NAMES},
)
LEVEL = (TABLE["g"] - TABLE["007"]).rename("lift")
STATE = pd.cut(LEVEL, 3, labels=["none", "=leak", "<b>"]).astype(str).rename("state")


def test_several_variables_in_a_long_table(run):
    DATA.to_dataframe().to_csv("long.csv")
    command = "select long.csv --variable temp --variable rain --keep 3 --coords sites.csv"
    result = run(f"{command} --exclude g --lags 0 --bounds rain=0, -o out --json")
    model = ss.SensorSelector(3, exclude=["g"], bounds={"rain": (0, None)}).fit(DATA)
    assert result["sensors"] == [NAMES[i] for i in model.ranking_]
    assert result["rmse"] < 0.5
    assert "rain at " in Path("out/report.html").read_text("utf-8")

    today = model.transform(DATA).isel(time=slice(-5, None))
    today.to_dataframe().to_csv("today.csv")
    assert run("reconstruct out/model.sensorsel today.csv -o full.csv --json")["rows"] == 5
    found = read_data("full.csv", variable=["temp", "rain"])
    xr.testing.assert_allclose(found.sel(sensor=NAMES), model.reconstruct(today))
    run(f"{command} --method modal -o out", status=1)
    assert "takes one --variable" in run.err


def test_several_variables_on_a_grid(run):
    fields = {key: (("time", "lat", "lon"), x.values.reshape(-1, 3, 4)) for key, x in DATA.items()}
    grid = xr.Dataset(fields, {"time": TIMES, "lat": [1.0, 2, 3], "lon": [5.0, 6, 7, 8]})
    grid["rain"].attrs["units"] = "mm"
    grid.assign(lift=LEVEL).to_netcdf("grid.nc")
    run("select grid.nc --variable temp --variable rain --keep 25% -o out")
    kept, model = pd.read_csv("out/sensors.csv"), ss.load("out/model.sensorsel")
    assert_array_equal(kept["lat"], 1 + model.ranking_ // 4)
    assert len(kept) == 3
    run("reconstruct out/model.sensorsel grid.nc -o full.nc --std std.nc")
    found = xr.load_dataset("full.nc")
    xr.testing.assert_allclose(found, model.reconstruct(grid))
    assert found["rain"].attrs["units"] == "mm"

    result = run("select grid.nc --variable temp --target lift --keep 2 -o out --json")
    assert sorted(result["sensors"]) == [0, 6]


@pytest.mark.parametrize("apart", [False, True])
def test_classes(run, apart):
    (STATE if apart else TABLE.join(STATE))[::-1].to_csv("more.csv")
    files = "data.csv more.csv" if apart else "more.csv"
    result = run(f"select {files} --target state --keep 2 --coords sites.csv -o out --json")
    model = ss.TargetSelector(2).fit(TABLE, STATE)
    assert result["sensors"] == [NAMES[i] for i in model.ranking_]
    assert result["score"] == pytest.approx(model.validation_score_)
    assert result["score"] > result["baseline"]

    model.transform(TABLE).to_csv("today.csv")
    run("reconstruct out/model.sensorsel today.csv -o found.csv")
    found = pd.read_csv("found.csv", index_col=0)
    assert_array_equal(found["prediction"].str.lstrip("'"), model.predict(TABLE))
    assert not found["prediction"].str.startswith("=").any()
    assert_allclose(found["probability of none"], model.predict_proba(TABLE)[:, 2])


def test_numbers_with_no_time_stamps(run):
    table = TABLE.assign(lift=LEVEL.mask(np.arange(300) < 9), drag=2 * TABLE["k"])
    table.to_csv("plain.csv", index=False)
    result = run("select plain.csv --target lift --target drag --keep 3 -o out --json")
    assert (sorted(result["sensors"]), result["task"]) == (["007", "g", "k"], "regression")
    run("reconstruct out/model.sensorsel data.csv -o found.csv")
    assert_allclose(read_data("found.csv"), np.c_[LEVEL, table["drag"]], atol=1e-3)
    assert list(read_data("found.csv")) == ["prediction of lift", "prediction of drag"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--target stale", "--target stale, but the columns are"),
        ("--target state --method modal", "--method does not go with --target"),
        ("--target state --lags 2", "--lags does not go with --target"),
        ("--target state --target g", "each must hold numbers"),
    ],
)
def test_flags_that_do_not_fit(run, flags, message):
    TABLE.join(STATE).to_csv("more.csv")
    run(f"select more.csv --keep 2 {flags} -o out", status=1)
    assert message in run.err
    assert not Path("out").exists()
