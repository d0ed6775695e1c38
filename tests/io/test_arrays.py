"""Files of arrays, coordinates, and the publishers' own files."""

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from bench.data import DATA
from sensorsel.io import read_coords, read_data, write_data
from sensorsel.io._read._adjacency import read_adjacency
from sensorsel.io._read._options import Options
from tests.helpers import real_data

VALUES = np.arange(24.0).reshape(4, 6)
TIMES = pd.date_range("2025", periods=4)


def test_numpy_and_matlab(tmp_path):
    np.save(tmp_path / "a.npy", VALUES)
    np.savez(tmp_path / "a.npz", x=VALUES, coords=np.ones((6, 2)), time=TIMES[::-1].to_numpy())
    scipy.io.savemat(
        tmp_path / "a.mat", {"x": VALUES.T, "y": VALUES, "names": np.array(list("abcdef"), object)}
    )
    with h5py.File(tmp_path / "new.mat", "w", userblock_size=512) as file:
        file["x"] = VALUES.T
    with (tmp_path / "new.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    assert_array_equal(read_data(tmp_path / "a.npy"), VALUES)
    assert_array_equal(read_data(tmp_path / "new.mat"), VALUES)
    assert_array_equal(read_data(tmp_path / "a.npz"), VALUES[::-1])
    with pytest.raises(ValueError, match="'x', 'y'.*variable="):
        read_data(tmp_path / "a.mat")
    found = read_data(tmp_path / "a.mat", variable="x", layout="transposed")
    assert_array_equal(found["c"], VALUES[:, 2])
    np.save(tmp_path / "a.npy", np.where(VALUES == 3, -9999, VALUES).reshape(4, 2, 3))
    with pytest.raises(ValueError, match="missing=-9999"):
        read_data(tmp_path / "a.npy")
    assert read_data(tmp_path / "a.npy", missing=-9999).isnull().sum(
        ("time", "axis1")
    ).values.tolist() == [1, 0, 0]
    np.save(tmp_path / "a.npy", np.array([[print]]))
    with pytest.raises(ValueError, match="plain arrays"):
        read_data(tmp_path / "a.npy")


def test_netcdf(tmp_path):
    coords = {"time": TIMES, "depth": [0], "lat": [1.0, 0], "lon": [5, 6, 7]}
    field = xr.DataArray(VALUES.reshape(4, 1, 2, 3), coords, name="sst")
    field[2:].T.to_netcdf(tmp_path / "b.nc")
    write_data(field[:3], tmp_path / "a.nc")
    xr.testing.assert_equal(
        read_data([tmp_path / "a.nc", tmp_path / "b.nc"]), field.squeeze(drop=True)
    )
    ids = ("station", list("abcdef"), {"cf_role": "timeseries_id"})
    stations = xr.Dataset(
        {"t": (("station", "time"), VALUES.T), "id": ids},
        {"time": TIMES, "lat": ("station", VALUES[0]), "lon": ("station", VALUES[1])},
    )
    stations.to_netcdf(tmp_path / "s.nc")
    assert_array_equal(read_data(tmp_path / "s.nc")["b"], VALUES[:, 1])
    assert read_coords(tmp_path / "s.nc", ["c"]).to_dict("list") == {"lon": [8], "lat": [2]}


@pytest.mark.parametrize("suffix", ["npy", "npz", "mat", "nc", "xlsx", "parquet"])
def test_a_damaged_or_absent_file(tmp_path, suffix):
    with pytest.raises(FileNotFoundError):
        read_data(path := tmp_path / f"a.{suffix}")
    path.write_text("not what its name says" * 9)
    with pytest.raises(ValueError, match=f"a.{suffix}: it is damaged"):
        read_data(path)


@pytest.mark.parametrize(
    "text",
    [
        "name,lat,lon\nSt_John's,48.855,-3.25\n007,-1.5,20\n",
        "Sites\n\n LONGITUDE ;No;Latitude (°N);Station;\n20;1;-1,5;7;\n-3,25;2;48,855;st john's;\n",
        "id\tlat\tlng\nST JOHNS\t48°51'18N\t3°15'00W\n007\t1°30'S\t20°E\nother\t0\t0\n",
        'id,lat,long\nSt_John\'s,"N 48° 51\u2032 18.0\u2033",-3:15\n007,1 30 s,E20\n',
        "time,site,lat,lon,t\n1,007,-1.5,20,3\n1,St_John's,48.855,-3.25,4\n2,007,-1.5,20,5\n",
    ],
)
def test_coordinates_in_any_spelling(tmp_path, text):
    (path := tmp_path / "sites.csv").write_text(text)
    found = read_coords(path, ["St_John's", "007", "absent"], on_note=(notes := []).append)
    assert list(found) == ["lon", "lat"]
    assert_allclose(found, [[-3.25, 48.855], [20, -1.5], [np.nan] * 2])
    assert "no row for 1 sensors: 'absent'" in notes[-1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,1,2\nb,3,4\n", "needs a header"),
        ("id,lat,lon\na,120,30\n", "'120' under 'lat', which is no latitude"),
        ("id,lat,lon\na,1°75'N,30\n", "no latitude"),
        ("id,lat,lon\na,1N,30N\n", "no longitude"),
        ("id,lat,lon\na,-9999,-9999\n", "no longitude"),
        ("id,x,y\na,-9999,3\nb,1,2\n", "-9999"),
        ("id,lat,lon\na,1,2\na,3,4\nb,0,0\n", "two different rows for 'a'"),
        ("id,lat,lon\nx,1,2\ny,3,4\n", "no column has the sensors' names"),
    ],
)
def test_coordinates_that_are_refused(tmp_path, text, message):
    (path := tmp_path / "sites.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_coords(path, ["a", "b"])


def test_the_column_that_names_the_sensors(tmp_path):
    (path := tmp_path / "sites.csv").write_text("X,id,east,north\n1,3,43,3\n2,1,41,1\n3,2,42,2\n")
    assert_array_equal(read_coords(path, ["1", "2", "3"])["x"], [41, 42, 43])
    path.write_text("a,b,x,y\n1,2,0,0\n2,1,1,1\n")
    with pytest.raises(ValueError, match="each of the columns 'a', 'b' could name"):
        read_coords(path, ["1", "2"])


def test_close_names_are_not_confused(tmp_path):
    (path := tmp_path / "sites.csv").write_text("id,x\nA1,1\nA-1,2\n11,3\n01,4\n1,5\n")
    assert_array_equal(
        read_coords(path, ["a-1", "a1", "1.1", "1", "01"])["x"], [2, 1, np.nan, 5, 4]
    )


def test_the_publishers_files():
    loop, bikes, molene, sea = map(real_data, ("los_loop", "dublin_bikes", "molene", "ersst_v5"))
    speeds = read_data(DATA / "los_loop/los_speed.csv")
    assert_allclose(speeds, loop["values"], rtol=1e-6)
    assert_allclose(
        read_coords(DATA / "los_loop/graph_sensor_locations.csv", speeds.columns), loop["coords"]
    )
    assert_allclose(
        read_adjacency(DATA / "los_loop/los_adj.csv", speeds.columns, Options()),
        loop["adjacency"],
        rtol=1e-6,
    )
    days = read_data(sorted(DATA.glob("dublin_bikes/bikes_*.csv")))
    assert_array_equal(days, bikes["values"][: len(days)])
    assert_allclose(
        read_coords(DATA / "dublin_bikes/station_locations.csv", days.columns), bikes["coords"]
    )
    weather = read_data(sorted(DATA.glob("molene/RADOMEH*")), variable="t")
    where = [list(map(str, molene["names"])).index(name) for name in weather]
    assert_allclose(
        weather - weather.iloc[0],
        molene["values"][:, where] - molene["values"][0, where],
        atol=1e-4,
    )
    assert_allclose(
        read_coords(DATA / "molene/weather_stations.csv", weather.columns), molene["coords"][where]
    )
    field = read_data(DATA / "ersst_v5/sst.mnmean.nc")
    assert field[0].count() == sea["values"].shape[1]
    assert [len(read_coords(path)) for path in sorted(DATA.glob("bike_station*/*.csv"))] == [
        274,
        185,
    ]
    for path in (path for path in DATA.glob("*/*.npz") if "coords" in real_data(path.stem)):
        assert (
            len(read_coords(path, read_data(path).columns))
            == real_data(path.stem)["values"].shape[1]
        )
