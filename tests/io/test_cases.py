"""The files in cases/, each of a kind that is found in public, with invented names and values."""

from datetime import timedelta
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
from numpy.testing import assert_allclose

from sensorsel.io import read_coords, read_data
from sensorsel.io._read._adjacency import read_adjacency
from sensorsel.io._read._options import Options
from tests.io.published import HOURLY

CASES = Path(__file__).parent / "cases"
NAMES, DAY = ["Alder", "Birch", "Cedar", "Dogwood"], "2031-03-13"
CLEAN = pd.read_csv(CASES / "03-mark-minus-200.csv", index_col=0).replace(-200, np.nan).to_numpy()


def files(number):
    (path,) = CASES.glob(f"{number:02}-*")
    return sorted(path.iterdir()) if path.is_dir() else path


def numbered(count, form="{}"):
    return [form.format(k) for k in range(count)]


@pytest.mark.parametrize(
    ("number", "options", "names", "start"),
    [
        (1, {}, numbered(4), 0),
        (1, {"header_line": 5}, numbered(4), 0),
        (2, {}, ["0"], 0.25),
        (3, {"missing": -200}, NAMES, DAY),
        (5, {}, numbered(4), DAY),
        (6, {"every": "1h"}, [f"sensor.{x.lower()}_temp" for x in NAMES], f"{DAY} 00:00Z"),
        (10, {}, numbered(12, "S{:02}"), DAY),
        (12, {}, numbered(12), DAY),
        (13, {}, numbered(12), 0),
        (14, {"variable": "no2"}, NAMES, DAY),
        (15, {"variable": "pm25", "every": "1h"}, NAMES[:3], DAY),
        (16, {}, NAMES[:2], DAY),
        (18, {}, NAMES, "1960-01-13"),
        (19, {}, NAMES, DAY),
        (20, {"every": "1h"}, NAMES, f"{DAY} 00:00Z"),
        (21, {"variable": "no2"}, NAMES, DAY),
        (22, {"variable": "pm25"}, NAMES[:3], DAY),
        (24, {}, NAMES, DAY),
        (27, {}, NAMES, DAY),
        (28, {"variable": "temp"}, NAMES, DAY),
        (29, {}, NAMES, DAY),
        (35, {"missing": "MM", "drop": "Dogwood"}, NAMES[:3], DAY),
        (36, {}, NAMES, f"{DAY} 01:00"),
        (38, {}, NAMES, DAY),
        (39, {}, numbered(3, "0990010{}"), DAY),
        (41, {}, numbered(4), "2031-01-01"),
        (43, {}, numbered(4), 0),
        (45, {}, numbered(4), DAY),
    ],
)
def test_they_give_the_clean_table(number, options, names, start):
    found = read_data(files(number), on_note=len, **options)
    assert list(found.columns) == names
    assert found.index[0] == (pd.Timestamp(start) if isinstance(start, str) else start)
    assert found.isna().sum().sum() == (3 if number in (3, 5) else 0)
    expected = CLEAN[:, : len(names)]
    assert_allclose(np.where(np.isnan(expected), np.nan, found.iloc[:, :4]), expected, atol=0.01)


def test_those_in_whole_numbers():
    found = read_data(files(8), on_note=len)
    assert found.loc[DAY].to_dict() == {"210": 104, "220": 213, "230": 321, "240": 427}
    assert read_data(files(44), on_note=len).loc[f"{DAY} 08:00", "Birch"] == 777
    assert read_data(files(46), variable="T", on_note=len).loc[f"{DAY} 01:00", "210"] == 104


@pytest.mark.parametrize("repeats", [None, "mean"])
@pytest.mark.parametrize(
    ("number", "message"),
    [(3, "missing=-200"), (14, "'no2', 'o3'"), (21, "'no2', 'o3'"), (15, "pm25"), (22, "pm25")],
)
def test_those_that_stop(number, message, repeats):
    with pytest.raises(ValueError, match=message) as error:
        read_data(files(number), repeats=repeats, on_note=len)
    assert "repeats" not in str(error.value)


@pytest.mark.parametrize("number", [26, 32, 33, 47])
def test_coordinates(number):
    found = read_coords(files(number), on_note=len)
    assert list(found.index) == NAMES
    assert found.loc["Alder"].to_dict() == {"lon": 8.25, "lat": 47.125}


def test_coordinates_by_named_columns():
    found = read_coords(files(32), NAMES, columns={"lat": 3, "lon": 2, "name": 1}, on_note=len)
    assert found.loc["Alder"].to_dict() == {"lon": 47.125, "lat": 8.25}
    with pytest.raises(ValueError, match="it takes lat and lon, or x, y and z"):
        read_coords(files(32), columns={"lat": 2})


def test_an_edge_list_as_weights_or_distances():
    edges = pd.read_csv(files(31))
    expected = np.zeros((4, 4))
    for one, other, cost in edges.itertuples(index=False):
        expected[NAMES.index(one), NAMES.index(other)] = cost
    expected += expected.T
    options = Options(note=len)
    assert_allclose(read_adjacency(files(31), NAMES, options, "weights").toarray(), expected)
    near = np.exp(-(expected**2) / np.mean(edges["cost"] ** 2)) * (expected > 0)
    assert_allclose(read_adjacency(files(31), NAMES, options).toarray(), near)


@pytest.mark.parametrize(
    "text",
    [
        "0 1\n1 2\n2 3\n",
        "i,j\n1,2\n2,3\n3,4\n",
        "a;b;w\nBirch;Alder;1\nBirch;Cedar;1,0\nCedar;Dogwood;1\n",
        "Pipes\n\nweight,a,b\n1 t,Alder,Birch\n1 t,BIRCH,Cedar\n1 t,Cedar,Dogwood\n",
    ],
)
def test_edge_lists_of_a_path(tmp_path, text):
    (tmp_path / "edges.txt").write_text(text, encoding="utf-8")
    found = read_adjacency(tmp_path / "edges.txt", NAMES, Options(note=len))
    assert_allclose(found.toarray(), np.eye(4, k=1) + np.eye(4, k=-1))


def test_a_damaged_square_table_is_no_edge_list(tmp_path):
    (tmp_path / "a.csv").write_text("," + ",".join(NAMES) + "\n,0,1,0,0" * 4, encoding="utf-8")
    with pytest.raises(ValueError, match="it lacks 'Alder'"):
        read_adjacency(tmp_path / "a.csv", NAMES, Options(note=len))


def test_coordinates_under_two_header_rows(tmp_path):
    text = "Site,Place,Place\n" + files(33).read_text(encoding="utf-8")
    (tmp_path / "a.csv").write_text(text, encoding="utf-8")
    assert read_coords(tmp_path / "a.csv", on_note=len).equals(read_coords(files(33)))


@pytest.mark.parametrize(
    "text",
    [
        "id,geometry\nA,POINT (8.25 47.1)\nB,POINT (8.5 47.2)\n",
        'id,location\nA,"47.1, 8.25"\nB,"47.2, 8.5"\n',
        "id geoBreite geoLaenge name\n-- ---- ---- ----\nA 47.1 8.25 Upper Town\nB 47.2 8.5 Mill\n",
        "A  47.1  8.25  410.0 Upper Town\nB  47.2  8.5  420.0 Mill\n",
    ],
)
def test_other_spellings_of_coordinates(tmp_path, text):
    (tmp_path / "a.txt").write_text(text, encoding="utf-8")
    found = read_coords(tmp_path / "a.txt", ["B", "A"], on_note=len)
    assert found.to_dict("list") == {"lon": [8.5, 8.25], "lat": [47.2, 47.1]}


def test_a_sheet_per_sensor(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "a.xlsx") as book:
        for name in HOURLY:
            HOURLY[name].rename("level").to_excel(book, sheet_name=name)
    with pytest.raises(ValueError, match="sheet='all'"):
        read_data(path)
    assert read_data(path, sheet="all", on_note=len).to_dict() == HOURLY.to_dict()


def test_hours_to_24_in_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Date", "Time", *HOURLY])
    for t, *values in HOURLY.itertuples():
        book.active.append([t.date(), timedelta(hours=t.hour + 1), *values])
    book.save(tmp_path / "a.xlsx")
    assert read_data(tmp_path / "a.xlsx").to_dict() == HOURLY.shift(1, "h").to_dict()


def test_snapshots_as_columns_beside_their_grids_sizes(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"u": CLEAN, "nx": 4, "ny": 6})
    assert_allclose(read_data(tmp_path / "a.mat", on_note=len), CLEAN.T)
