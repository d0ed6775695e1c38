"""`sensorsel inspect`, and the reading flags that all commands share."""

import re
import shlex
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from sensorsel.cli._network import read_variables
from sensorsel.cli._session import Session, in_flags
from sensorsel.cli._steps import Steps
from sensorsel.io import read_data
from sensorsel.io._read._options import Options
from tests.cli.test_commands import run as run
from tests.io.published import GAPPY, STOP
from tests.io.test_cases import files


def test_several_variables_are_offered_where_they_are_taken(run, tmp_path):
    (tmp_path / "a.csv").write_text(STOP["a parameter"][0])
    with pytest.raises(ValueError, match=r"variable='no2'\. Repeat --variable to read several"):
        read_variables([tmp_path / "a.csv"], Options())
    assert run("inspect a.csv --variable no2 --variable o3 --json")


def test_the_report(run):
    table = GAPPY.drop(GAPPY.index[20:22]).assign(Dead=np.nan)
    table.iloc[30:32, 0] = -9999
    table.to_csv("a.csv", sep=";", decimal=",")
    found = run("inspect a.csv --json")
    assert found["read"] == {
        "format": "text",
        "delimiter": ";",
        "decimal": ",",
        "header_line": 1,
        "time_column": "time",
        "layout": "wide",
    }
    keys = ("rows", "n_sensors", "start", "end", "step", "skipped", "missing")
    ends = "2021-03-13 00:00:00", "2021-03-14 23:00:00"
    assert [found[key] for key in keys] == [46, 4, *ends, "1h", 2, 49]
    alder, birch, _, dead = found["sensors"]
    assert "--missing -9999" in alder["suspect"][0]
    assert (birch["readings"], birch["longest_gap"], birch["suspect"]) == (43, 3, [])
    assert birch["mean"] == pytest.approx(table.Birch.mean())
    assert dead["max"] is None

    text = run("inspect a.csv --missing -9999")
    assert "-9999" not in text
    assert "every 1h, with 2 steps skipped" in text
    assert re.search(r"(?m)^Birch +43 +3 +3 ", text)


def test_stuck_and_retired_sensors(run):
    table = GAPPY.assign(Flat=4.5, Old=GAPPY.Alder[:20] + 1)
    table.to_csv("a.csv")
    found = [sensor["suspect"] for sensor in run("inspect a.csv --json")["sensors"]]
    assert found == [[], [], [], ["stuck"], ["silent at the end"]]


def test_many_sensors_and_a_field(run):
    field = xr.DataArray(np.random.default_rng(0).normal(size=(9, 5, 6)), dims=("time", "y", "x"))
    field[4, 4, 5] = np.nan
    field.to_netcdf("a.nc")
    lines = run("inspect a.nc").splitlines()
    assert "9 rows of 30 sensors (5 y x 6 x)" in lines
    assert lines[-21].startswith("29 ")
    assert lines[-1].startswith("and 10 more")


def test_names_cannot_act_on_a_terminal(run):
    GAPPY.rename(columns={"Alder": "\x1b[2Jx"}).to_csv("a.csv")
    assert "\x1b" not in run("inspect a.csv")


def test_several_variables(run):
    found = run("inspect --json --variable no2 --variable o3", str(files(21)))
    assert [x["sensors"][0]["max"] for x in found["variables"].values()] == [13.3, 113.3]


@pytest.mark.parametrize(
    "flags",
    [
        "--coords 26.xlsx --sheet sites",
        "--coords 26.xlsx --coords-sheet sites",
        "--coords 32.csv --coords-columns x=2,y=3,name=1",
    ],
)
def test_the_flags_for_coordinates_and_edges(run, flags):
    for number in (0, 26, 31, 32):
        shutil.copy(files(number), f"{number}{files(number).suffix}")
    found = run(f"inspect 0.csv --json --graph 31.csv --edges weights {flags}")
    assert (found["sensors_with_coordinates"], found["edges"]) == (4, 6)
    assert not any("distance" in note or "as lat" in note for note in found["notes"])


@pytest.mark.parametrize("name", ["a parameter, any name", "hours or sensors", "two words"])
def test_the_flags_in_a_message_can_be_pasted(run, tmp_path, name):
    content, tables = STOP[name]
    (tmp_path / "a.csv").write_text(content, encoding="utf-8")
    run("inspect a.csv", status=1)
    advice = re.findall(r"(?:--[a-z-]+ '[^']*' ?)+", run.err)
    for flags, expected in zip(advice, tables, strict=True):
        found = run("inspect a.csv --json", *shlex.split(flags))["sensors"]
        assert {x["name"]: x["mean"] for x in found} == pytest.approx(expected.mean().to_dict())


@pytest.mark.parametrize("name", ["it's $(here)", 'a "b" `c`', "a\\b", "missing=1"])
def test_a_name_in_a_flag_stays_text(name):
    assert shlex.split(in_flags(f"drop={name!r}")) == ["--drop", name]
    assert shlex.split(in_flags(f"missing={[name, -9]}")) == ["--missing", name, "--missing", "-9"]


@pytest.mark.parametrize("calendar", ["360_day", "noleap", "all_leap"])
def test_skipped_days_in_any_calendar(calendar):
    days = xr.date_range("2031-02-01", periods=48, calendar=calendar, use_cftime=True)
    whole = xr.DataArray(GAPPY.to_numpy(), {"time": days}, ("time", "sensor"))
    field = whole.drop_isel(time=[27, 28])
    for data in (field, pd.DataFrame(field.to_numpy(), field.indexes["time"])):
        found = Steps(Session(False, {})).regular(data)
        index = found.index if isinstance(found, pd.DataFrame) else found.indexes["time"]
        assert index.calendar == calendar
        assert list(index) == list(days)
        assert np.isnan(np.asarray(found)[27:29]).all()


def test_unsynchronised_clocks_get_no_further_rows():
    assert len(Steps(Session(False, {})).regular(read_data(files(20), on_note=len))) == 96
