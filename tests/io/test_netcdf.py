"""NetCDF by the CF conventions, in and out, against netCDF4 itself."""

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from sensorsel.io import read_coords, read_data, write_data
from sensorsel.io._read._coords import field_coords
from tests.io.published import HOURLY, NAMES

HOURS = {"units": "hours since 2021-03-13"}
VALUES, COUNT = HOURLY.to_numpy(), np.arange(48.0)
STATIONS = {
    "label": ("station", NAMES, {"cf_role": "timeseries_id"}),
    "north": ("station", [47.0, 47.5, 48.0], {"units": "degrees_north"}),
    "east": ("station", [8.0, 8.5, 9.0], {"units": "degree_E"}),
}
PACKED = {"scale_factor": 0.5, "add_offset": 3.0}
LAYOUTS = {
    "orthogonal": {"t2": (("station", "obs"), VALUES.T), "when": ("obs", COUNT, HOURS)},
    "incomplete": {
        "t2": (("station", "obs"), np.c_[VALUES.T, np.full(3, np.nan)]),
        "when": (("station", "obs"), np.tile(np.r_[COUNT, np.nan], (3, 1)), HOURS),
    },
    "contiguous": {
        "t2": ("obs", VALUES.T.ravel()),
        "when": ("obs", np.tile(COUNT, 3), HOURS),
        "size": ("station", [48] * 3, {"sample_dimension": "obs"}),
    },
    "indexed": {
        "t2": ("obs", VALUES.ravel()),
        "when": ("obs", np.repeat(COUNT, 3), HOURS),
        "which": ("obs", np.tile([0, 1, 2], 48), {"instance_dimension": "station"}),
    },
    "with one depth": {
        "t2": (("z", "station", "obs"), VALUES.T[None]),
        "when": ("obs", COUNT, HOURS),
    },
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "data.nc"


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_layouts_of_time_series(path, layout, form):
    xr.Dataset(LAYOUTS[layout] | STATIONS).to_netcdf(path, format=form)
    found = read_data(path, on_note=len)
    assert list(found.columns) == NAMES
    assert_array_equal(found.index, HOURLY.index)
    assert_allclose(found, HOURLY)
    assert read_coords(path, NAMES).loc["Birch"].to_dict() == {"lon": 8.5, "lat": 47.5}


def test_a_file_per_station(tmp_path):
    for name in NAMES:
        station = {"station_name": name, "t2": ("time", HOURLY[name].to_numpy())}
        xr.Dataset(station, {"time": ("time", COUNT, HOURS)}).to_netcdf(tmp_path / f"x{name}.nc")
    found = read_data(sorted(tmp_path.iterdir()), on_note=len)
    assert list(found.columns) == NAMES
    assert_allclose(found, HOURLY)


def test_a_variable_per_sensor(path):
    sensors = {name: ("time", HOURLY[name].to_numpy()) for name in NAMES}
    xr.Dataset(sensors, {"time": ("time", COUNT, HOURS)}).to_netcdf(path, group="data")
    with pytest.raises(ValueError, match="variable='Alder', or give layout='wide'"):
        read_data(path)
    assert read_data(path, layout="wide").to_dict() == HOURLY.to_dict()


def test_a_file_per_snapshot(tmp_path):
    field = VALUES[:9].reshape(3, 3, 3)
    for k, snapshot in enumerate(field):
        time = ((), 20210313 + k / 4, {"units": "day as %Y%m%d.%f"})
        xr.Dataset({"p": (("y", "x"), snapshot), "time": time}).to_netcdf(tmp_path / f"{k}.nc")
    found = read_data(sorted(tmp_path.iterdir()))
    assert_array_equal(found.time, HOURLY.index[:18:6])
    assert_allclose(found, field)


@pytest.mark.parametrize("mark", ["-99.9", np.float64(-99.9)])
def test_a_mark_declared_in_another_type(path, mark):
    values = np.where(VALUES > 34, -99.9, VALUES).astype("f4")
    xr.Dataset({"p": (("time", "station"), values, {"missing_value": mark})}).to_netcdf(path)
    assert_array_equal(read_data(path, on_note=len).isna(), VALUES > 34)


def test_a_table_of_observations(path):
    """As a server writes any table: one dimension, and the station's name in each row."""
    rows = HOURLY.stack().rename_axis(["time", "station"]).rename("t2").reset_index()
    xr.Dataset({name: ("row", cells.to_numpy()) for name, cells in rows.items()}).to_netcdf(path)
    found = read_data(path, on_note=len)
    assert list(found.columns) == NAMES
    assert_allclose(found, HOURLY)


@pytest.mark.parametrize(
    ("kind", "packed"), [("i1", PACKED), ("i2", PACKED), ("i4", {}), ("u2", {}), ("f4", PACKED)]
)
@pytest.mark.parametrize(
    "attrs",
    [
        {},
        {"valid_range": [5, 60]},
        {"valid_min": 5},
        {"valid_max": 60, "missing_value": 7},
        {"_FillValue": 9, "missing_value": [7, 8]},
        {"_FillValue": 9, "_Unsigned": "true"},
    ],
)
def test_masking_agrees_with_netcdf4(path, kind, attrs, packed):
    attrs = {k: v if isinstance(v, str) else np.array(v, kind) for k, v in attrs.items()} | packed
    with netCDF4.Dataset(path, "w") as file:
        for name, size in (("time", 40), ("station", 4)):
            file.createDimension(name, size)
        fill = attrs.pop("_FillValue", None)
        variable = file.createVariable("t2", kind, ("time", "station"), fill_value=fill)
        variable.setncatts(attrs)
        variable.set_auto_maskandscale(False)
        variable[:36] = (np.arange(144).reshape(36, 4) - 20 * (kind != "u2")).astype(kind)
    with netCDF4.Dataset(path) as file:
        expected = file["t2"][:].astype(float).filled(np.nan)
    assert np.isnan(expected[36:]).all() or kind == "i1"
    if kind == "i1" and fill is None and netCDF4.__version__.startswith("1.6."):
        pytest.skip("netCDF4 1.6 gives bytes a default fill value, and later ones do not")
    assert_allclose(read_data(path, on_note=len), expected)


def test_a_range_in_unpacked_units(path):
    attrs = {"scale_factor": 0.01, "add_offset": 500.0, "valid_range": [150.0, 400.5]}
    raw = np.array([[-22_000, -21_000], [-21_500, 32_000]], "i2")
    xr.Dataset({"air": (("time", "station"), raw, attrs)}).to_netcdf(path)
    assert_allclose(read_data(path, on_note=len), [[280, 290], [285, np.nan]])


def test_months_since(path):
    time = ("time", COUNT + 0.5, {"units": "months since 1960-01-01", "calendar": "360"})
    xr.Dataset({"t2": (("time", "station"), VALUES)}, {"time": time}).to_netcdf(path)
    found = read_data(path, on_note=len).index
    assert_array_equal(found.to_period("M"), pd.period_range("1960-01", periods=48, freq="M"))


@pytest.mark.parametrize("ending", ["csv", "parquet", "nc", "npz", "xlsx"])
def test_a_360_day_calendar_comes_back(tmp_path, ending):
    days = xr.date_range("2031-02-01", periods=48, calendar="360_day", use_cftime=True)
    write_data(HOURLY.set_axis(days), tmp_path / f"out.{ending}")
    found = read_data(tmp_path / f"out.{ending}", on_note=len)
    assert list(found.index) == list(days)
    assert_allclose(found, HOURLY)


@pytest.fixture
def projected(path):
    """A field on a map projection, whose attributes name other variables."""
    about = {"standard_name": "air_temperature", "units": "K", "grid_mapping": "crs"}
    about |= {"cell_measures": "area: cell", "ancillary_variables": "flag", "valid_max": 99.0}
    grid = np.arange(3.0)[:, None] + [0, 0.5]
    variables = {
        "t2": (("time", "j", "i"), np.stack([VALUES, VALUES], -1), about),
        "crs": ((), 0, {"grid_mapping_name": "polar_stereographic"}),
        "cell": (("j", "i"), grid),
        "phi": (("j", "i"), 60 + grid, {"units": "degrees_north"}),
        "lam": (("j", "i"), grid, {"units": "degrees_east"}),
        "j": ("j", [0.0, 1, 2], {"bounds": "j_bnds"}),
        "j_bnds": (("j", "ends"), grid),
    }
    xr.Dataset(variables, {"time": ("time", COUNT, HOURS)}).to_netcdf(path)
    return read_data(path, on_note=len)


def test_a_fields_positions_are_found_by_their_units(projected):
    assert field_coords(projected).iloc[3].to_dict() == {"lon": 1.5, "lat": 61.5}


@pytest.mark.parametrize("std", [False, True])
def test_what_is_written_is_valid(projected, tmp_path, std):
    before = dict(projected.attrs)
    write_data(projected, tmp_path / "out.nc", std=std)
    assert projected.attrs == before
    with netCDF4.Dataset(tmp_path / "out.nc") as file:
        assert file.Conventions.startswith("CF-")
        assert file["t2"].standard_name == "air_temperature" + " standard_error" * std
        assert file[file["t2"].grid_mapping].grid_mapping_name == "polar_stereographic"
        assert set(file["t2"].coordinates.split()) == {"phi", "lam"}
        assert not {"cell_measures", "ancillary_variables", "valid_max"} & {*file["t2"].ncattrs()}
        assert not {"bounds", "_FillValue"} & {*file["j"].ncattrs()}
    assert_allclose(read_data(tmp_path / "out.nc"), projected)
    write_data(projected.drop_vars("crs"), tmp_path / "out.nc")
    with netCDF4.Dataset(tmp_path / "out.nc") as file:
        assert "grid_mapping" not in file["t2"].ncattrs()


def _stored(tmp_path, **variables):
    xr.Dataset(variables).to_netcdf(tmp_path / "a.nc")
    return read_data(tmp_path / "a.nc", on_note=len)


def _placed(dim, lat):
    return {
        "y": (dim, lat, {"units": "degrees_north"}),
        "x": (dim, np.full(len(lat), 8.5), {"units": "degrees_east"}),
    }


@pytest.mark.parametrize("lag", [0, 0.1])
def test_points_are_named_by_their_positions(tmp_path, lag):
    values, site = np.arange(24.0), np.arange(24) % 3
    time = ("obs", values // 3 + lag * site, {"units": "hours since 2020-01-01"})
    found = _stored(tmp_path, time=time, v=("obs", values), **_placed("obs", 47.0 + site))
    assert list(found) == ["47 8.5", "48 8.5", "49 8.5"]
    assert found["48 8.5"].dropna().tolist() == values[1::3].tolist()


def test_a_platform_that_moves_is_one_series(tmp_path):
    values = np.arange(24.0)
    time = ("obs", values, {"units": "hours since 2020-01-01"})
    found = _stored(tmp_path, time=time, v=("obs", values), **_placed("obs", 47 + values // 8))
    assert found["v"].tolist() == values.tolist()


def test_positions_show_the_stations_and_flags_are_no_readings(tmp_path):
    values = np.arange(24.0).reshape(3, 8)
    tables = {"v": (("a", "b"), values), "v_qc": (("a", "b"), 0 * values)}
    found = _stored(tmp_path, **tables, **_placed("a", [47.0, 48, 49]))
    assert found.to_numpy().tolist() == values.T.tolist()


@pytest.mark.parametrize(
    ("units", "second"),
    [
        ("years since 1901", "1902-01-01"),
        ("weeks since 2000-01-03", "2000-01-10"),
        ("Days Since 2000-1-1", "2000-01-02"),
        ("days after 2000-01-01", "2000-01-02"),
    ],
)
def test_other_spellings_of_time_units(tmp_path, units, second):
    found = _stored(tmp_path, time=("time", [0, 1], {"units": units}), v=("time", [1.5, 2.5]))
    assert found.index[1] == pd.Timestamp(second)
