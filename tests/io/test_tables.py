"""Tables as people save them give the clean one's values, or an error with the way out."""

import gzip
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from sensorsel.io import _files, read_coords, read_data, write_data
from sensorsel.io._read import _cells

TIMES = pd.date_range("2025-01-11 18:00", periods=12, freq="6h", name="time")
CLEAN = pd.DataFrame(np.arange(36).reshape(12, 3) * 100.25 - 7.5, TIMES, ["007", "Zürich", "c d"])
CLEAN.iloc[2, 1] = CLEAN.iloc[5, 2] = np.nan
CSV = CLEAN.to_csv()
HEAD, *ROWS = CSV.splitlines()
LONG = CLEAN.rename_axis(columns="station").stack().rename("value").reset_index()


def lines(*rows):
    return "\n".join(rows) + "\n"


@pytest.fixture(params=["pandas", "arrow"])
def read(request, tmp_path, monkeypatch):
    if request.param == "arrow":
        monkeypatch.setattr(_cells, "ARROW_BYTES", 0)

    def read(*contents, **options):
        paths = [tmp_path / f"part{k}.csv" for k in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        read.notes = []
        return read_data(paths, on_note=read.notes.append, **options)

    return read


def assert_clean(found, expected=CLEAN):
    assert list(found.columns) == list(expected.columns)
    assert list(found.index) == list(expected.index)
    assert_array_equal(found, expected)


SAME = {
    **{name: CSV.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    "gzip": gzip.compress(CSV.encode()),
    "windows": CSV.replace("\n", "\r\n") + "\x1a",
    "old mac": CSV.replace("\n", "\r"),
    "no last newline": CSV.rstrip(),
    "tabs": CLEAN.to_csv(sep="\t"),
    "bars": CLEAN.to_csv(sep="|"),
    "spaces": CLEAN.to_csv(sep=" ", na_rep="NA", date_format="%Y-%m-%dT%H:%M").replace(
        " -", "   -"
    ),
    "padded": CSV.replace(",", " , "),
    "quoted": CLEAN.to_csv(quoting=1),
    "semicolons": CLEAN.to_csv(sep=";", decimal=","),
    "declared": "sep=;\n" + CLEAN.to_csv(sep=";"),
    "quoted commas": CLEAN.to_csv(decimal=","),
    "thousands": CLEAN.map("{:,.2f}".format).to_csv(),
    "thousands with points": CLEAN.map("{:,.2f}".format)
    .to_csv(sep=";")
    .translate(str.maketrans(".,", ",.")),
    "minus sign": CSV.replace("-7.5", "\u22127.5"),
    "title": "Readings, January\n\n" + CSV,
    "padded title": "Readings 2025,,,\nexported,2025-02-01,,\n,,,\n" + CSV,
    "comments": "# logger 3, site A, hourly, raw\n# second\n" + CSV,
    "units": lines(HEAD, ",°C,°C,m/s", *ROWS),
    "empty rows": lines("", HEAD, "", *ROWS[:4], ",,,", " ", *ROWS[4:], ",,,", ""),
    "trailing separators": CSV.replace("\n", ",\n"),
    "more of them": lines(HEAD, *(row + ",,," for row in ROWS)),
    "footer": CSV + "Total,1,2,3\nSource: us\n",
    "header again": lines(HEAD, *ROWS[:5], HEAD, *ROWS[5:]),
    "row numbers": CLEAN.reset_index().to_csv(),
    "remarks": CLEAN.assign(remark=["ok", ""] * 6).to_csv(),
    "unsorted": lines(HEAD, *ROWS[::-1]),
    "repeated": lines(HEAD, *ROWS, ROWS[2]),
    **{mark: CLEAN.to_csv(na_rep=mark) for mark in ("NA", "n/a", "mq", "-", "#N/A", "Null", " ? ")},
    **{
        form: CLEAN.to_csv(date_format=form)
        for form in (
            *("%d.%m.%Y %H:%M", "%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p", "%Y/%m/%d %H:%M:%S"),
            *("%Y%m%d%H%M%S", "%Y%m%dT%H%M", "%d-%b-%Y %H:%M", "%a, %d %B %Y %H:%M"),
        )
    },
    "date and time": CLEAN.set_index([TIMES.date, TIMES.time])
    .rename_axis(["Date", "Time"])
    .to_csv(),
    "calendar": CLEAN.set_index([TIMES.year, TIMES.month, TIMES.day, TIMES.hour])
    .rename_axis(["year", "month", "day", "hour"])
    .to_csv(),
    "serial dates": CLEAN.set_axis(pd.Index(45668.75 + np.arange(12) / 4, name="Date")).to_csv(),
    "logger": lines(
        '"TOA5","st","CR1000","1","2","3","4"',
        "TIMESTAMP,RECORD,007,Zürich,c d",
        "TS,RN,m,kg,s",
        ",,Avg,Avg,Avg",
        *(row.replace(",", f",{k + 40},", 1) for k, row in enumerate(ROWS)),
    ),
    "plain units": lines(HEAD, "UTC,m,kg,s", *ROWS),
    "date and hour": CLEAN.set_index([TIMES.date, TIMES.hour])
    .rename_axis(["date", "hour"])
    .to_csv(),
    "midnight and time": CLEAN.set_index([TIMES.floor("D"), TIMES.strftime("%H%M")])
    .rename_axis(["Date", "Time"])
    .to_csv(date_format="%Y-%m-%d %H:%M:%S.000"),
    "short calendar": CLEAN.set_index([TIMES.year, TIMES.month, TIMES.day, TIMES.hour])
    .rename_axis(["YYYY", "MM", "DD", "hh"])
    .to_csv(),
    "its parts again": CLEAN.assign(
        year=TIMES.year, month=TIMES.month, END=TIMES.strftime("%Y%m%d%H%M")
    ).to_csv(),
    "digits under any name": CLEAN.to_csv(date_format="%Y%m%d%H", index_label="MESS"),
    "time last": CLEAN.assign(at=TIMES).to_csv(index=False),
    "transposed": CLEAN.T.to_csv(),
    "long": LONG.to_csv(index=False),
    "long by sensor": LONG.sort_values("station", key=lambda x: x.str.lower().str.replace("c", "~"))
    .assign(lat=1.5)
    .to_csv(index=False),
}


@pytest.mark.parametrize("name", SAME)
def test_the_same_as_the_clean_table(read, name):
    assert_clean(read(SAME[name]))


EARLY = CLEAN[:5]


@pytest.mark.parametrize(
    ("content", "message", "options", "expected"),
    [
        (
            EARLY.to_csv(date_format="%d/%m/%Y %H:%M"),
            "11 January 2025 or 1 November",
            {"date_order": "dmy"},
            EARLY,
        ),
        (
            CLEAN.to_csv(date_format="%y-%m-%d %H:%M"),
            "date_order='ymd' or date_order='dmy'",
            {"date_order": "ymd"},
            CLEAN,
        ),
        (
            CLEAN.to_csv(na_rep="-9999"),
            "'Zürich' has 1 values of -9999.*missing=-9999",
            {"missing": -9999},
            CLEAN,
        ),
        (
            CLEAN.to_csv(na_rep="-999,90", sep=";", decimal=","),
            "missing=-999.9",
            {"missing": ["-999.9"]},
            CLEAN,
        ),
        (
            CLEAN.to_csv(na_rep="9.96921e36"),
            r"missing=9.96921e\+36",
            {"missing": 9.96921e36},
            CLEAN,
        ),
        (
            CLEAN.to_csv(na_rep="-9999"),
            "not_missing=-9999",
            {"not_missing": [-9999]},
            CLEAN.fillna(-9999),
        ),
        (
            CLEAN.to_csv(na_rep="ERR"),
            "line 4 has 'ERR' under 'Zürich'.*missing='ERR'",
            {"missing": "ERR"},
            CLEAN,
        ),
        (CLEAN.to_csv(na_rep="inf"), "'Zürich' has infinity", {"missing": "inf"}, CLEAN),
        (
            CSV + ROWS[0].replace("-7.5", "9"),
            "18:00:00 is repeated .*'007'.*repeats=",
            {"repeats": "first"},
            CLEAN,
        ),
        (
            CSV.replace("Zürich", "Москва").encode("cp1251"),
            "line 1 is not utf-8.*encoding=",
            {"encoding": "cp1251"},
            CLEAN.rename(columns={"Zürich": "Москва"}),
        ),
        (
            LONG.assign(other=1.5).to_csv(index=False),
            "'value', 'other'.*variable=",
            {"variable": "VALUE"},
            CLEAN,
        ),
        ("a,b,c,d\n" + CSV, "header_line=1 or header_line=2", {"header_line": 2}, CLEAN),
        (
            "a;b\n1.234;5\n2.500;6\n",
            "'1.234' can be.*decimal=",
            {"decimal": ","},
            pd.DataFrame({"a": [1234, 2500], "b": [5, 6]}),
        ),
        (
            "4,17\n3,9\n5,2\n",
            "header_line=1, or header_line=0",
            {"header_line": 1},
            pd.DataFrame({"4": [3, 5], "17": [9, 2]}),
        ),
    ],
)
def test_doubt_is_an_error_that_names_the_option(read, content, message, options, expected):
    with pytest.raises(ValueError, match=f"part0.csv: .*{message}"):
        read(content)
    assert_clean(read(content, **options), expected)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "it is empty"),
        (HEAD, "no rows of readings"),
        (CSV.replace("c d", "007"), "more than one column is named '007'"),
        (CSV.replace("-7.5", "-7,5"), "column 5 has readings but no name"),
        (lines("a,b", *["1.5,2"] * 300, "1,5,2,7"), "line 302 has 4 cells"),
        (lines("a,b", *["1.5,2"] * 300, "1,5,2"), "line 302 has 3 cells"),
        (
            CSV.replace("2025-01-12 06", "2025-13-12 06"),
            "line 4 has '2025-13-12 06:00:00' as its time",
        ),
        (CSV.replace("2025-01-12 06:00:00", ""), "line 4 has '' as its time"),
        (CSV.replace("-7.5", "7 °C"), "line 2 has '7 °C'"),
        (b"\x89PNG\r\n\x1a\n\x00\x00", "not"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "save it as .csv or .xlsx"),
        ("name,colour\nx,red\n", "no column of numbers"),
    ],
)
def test_refusals(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_what_was_assumed_is_said(read):
    for name, words in {
        "cp1252": "read as Western European, as in 'Zürich'",
        "title": "skipped 1 title",
        "footer": "skipped line 14, 'Total'",
        "remarks": "left out the columns 'remark'",
        "unsorted": "sorted",
        "repeated": "merged 1 rows",
    }.items():
        read(SAME[name])
        assert any(words in note for note in read.notes), name
    assert read(CSV) is not None and not read.notes  # noqa: PT018
    read(lines(HEAD, *ROWS[:-1], ROWS[-1].rpartition(",")[0]))
    assert "1 rows stop short, from line 13" in read.notes[0]
    read("a\n-9998\n-9999\n-10000\n")
    assert "-9999 is taken as a reading" in read.notes[0]


def test_tables_with_no_time_stamps(read):
    plain = CLEAN.reset_index(drop=True)
    assert_clean(read(plain.to_csv(index=False).replace("\n", "\n,,\n\n")), plain)
    assert_clean(read(plain.to_csv()), plain)
    assert_clean(
        read(plain.to_csv(header=False, index=False)), plain.set_axis(["0", "1", "2"], axis=1)
    )
    for ids in (["773869", "767541", "717447"], ["01", "02", "10"], ["0", "1", "2"]):
        assert_clean(read(plain.to_csv(header=ids, index=False)), plain.set_axis(ids, axis=1))
    assert_array_equal(read("a,b\n1,2\nNA,NA\n3,4\n"), [[1, 2], [np.nan] * 2, [3, 4]])
    late = read(lines("a;b", *["1;2"] * 300, "1,5;2"))  # the decimal comma shows only at the end
    assert late["a"].iloc[-1] == 1.5


def test_summer_time_and_times_of_day(read, tmp_path):
    local = CLEAN.set_axis(
        pd.date_range("2025-10-25 22:00", periods=12, freq="h", tz="Europe/Paris")
    )
    assert_clean(read(local.to_csv()), local)
    for day, rows in CLEAN.groupby(TIMES.date):
        rows.to_csv(tmp_path / f"bikes_{day}.csv", date_format="%H:%M:%S", index_label="")
    assert_clean(read_data(sorted(tmp_path.glob("bikes_*"), reverse=True)))


def test_several_files(read):
    assert_clean(read(CLEAN[6:].to_csv(), CLEAN.iloc[:8, ::-1].to_csv(sep=";")))
    assert_clean(read(CLEAN.iloc[:, :1].to_csv(), CLEAN.iloc[:, 1:].to_csv()))
    assert_clean(
        read(*(rows.to_csv(index=False) for _, rows in LONG.groupby("station", sort=False)))
    )
    each = read(*(CLEAN[name].rename("value").to_csv() for name in CLEAN))
    assert_clean(each, CLEAN.set_axis(["part0", "part1", "part2"], axis=1))
    later = CLEAN["007"].shift(14, "s").rename("value").to_csv()
    assert read(CLEAN["c d"].rename("value").to_csv(), later, repeats="mean").shape == (24, 2)
    assert_clean(read(CLEAN[:6].to_csv(), CLEAN[6:].to_csv(header=["7", "ZÜRICH", "c_d"])))
    with pytest.raises(ValueError, match="different kinds"):
        read(CSV, CLEAN.to_csv(index=False))


def test_excel(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "book.xlsx"
    book.active.append(["Read me"])
    sheet = book.create_sheet("Data")
    for row in (
        ["Readings"],
        [],
        ["time", 7, "Zürich", "c d"],
        *CLEAN.fillna(0).replace(0, "#N/A").itertuples(),
    ):
        sheet.append([None, *row])
    sheet["C3"].number_format = "000"
    book.save(path)
    assert_clean(read_data(path))
    sheet["D4"], sheet["C5"] = "92,75", 1.125  # a number as text says nothing of the real ones
    book.save(path)
    assert_array_equal(read_data(path).iloc[:2, :2], [[-7.5, 92.75], [1.125, CLEAN.iloc[1, 1]]])
    sheet["C5"] = CLEAN.iloc[1, 0]
    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.raises(ValueError, match="'Data', 'Data Copy'.*sheet="):
        read_data(path)
    assert_clean(read_data(path, sheet="data"))


def test_limits(read, monkeypatch, tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(_files.MAX_BYTES + 1)
    with pytest.raises(ValueError, match="the limit is 16"):
        read_data(tmp_path / "huge.csv")
    with pytest.raises(ValueError, match="more columns than the limit"):
        read("a," * 1_000_001)
    with pytest.raises(ValueError, match="longer than the limit"):
        read("a" * (_files.MAX_LINE + 2))
    monkeypatch.setattr(_files, "MAX_BYTES", 10**6)
    with pytest.raises(ValueError, match="the limit is"):
        read(gzip.compress(b"1,2\n" * 10**6))


NAMES = st.lists(
    st.text("=+-@'\";,\t aé1<", min_size=1, max_size=6).filter(lambda x: x == x.strip()),
    min_size=2,
    max_size=4,
    unique=True,
)


@given(NAMES, st.sampled_from(["csv", "tsv"]))
def test_names_stay_text_and_come_back(tmp_path_factory, names, suffix):
    path = tmp_path_factory.getbasetemp() / f"out.{suffix}"
    frame = pd.DataFrame(0.5, TIMES, names)
    write_data(frame, path)
    assert_clean(read_data(path), frame)
    header = path.read_text("utf-8-sig").splitlines()[0]
    for delimiter in ",;\t":  # whichever a spreadsheet splits on
        assert not any(
            cell.strip('" ').startswith(tuple("=+-@")) for cell in header.split(delimiter)
        )


@pytest.mark.parametrize("suffix", ["csv", "tsv", "xlsx", "parquet", "nc", "npz"])
@pytest.mark.parametrize("timed", [True, False])
def test_our_own_output_reads_back(tmp_path, suffix, timed):
    frame = CLEAN.rename(columns={"c d": "=1+1"})
    frame = frame if timed else frame.reset_index(drop=True)
    write_data(frame, path := tmp_path / f"out.{suffix}")
    assert_clean(read_data(path), frame)
    if suffix == "xlsx":
        cell = openpyxl.load_workbook(io.BytesIO(path.read_bytes())).active[1][-1]
        assert (cell.value, cell.data_type) == ("=1+1", "s")


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (path := tmp_path / "out.xlsx").write_text("old")
    with pytest.raises(ValueError, match="too large for Excel"):
        write_data(np.zeros((1, 20_000)), path)
    with pytest.raises(ValueError, match="end its name in"):
        write_data(CLEAN, tmp_path / "out.doc")
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("out.xlsx", "old")]


def test_what_only_looks_like_something_else(read):
    for names in (["Junction 1", "Junction 2", "Market 3"], ["MAR10", "MAR11", "MAR12"]):
        assert_clean(read(CLEAN.to_csv(header=names)), CLEAN.set_axis(names, axis=1))
    sparse = CLEAN.copy()
    sparse.iloc[:3, 1:] = np.nan
    assert_clean(
        read(
            sparse.assign(status="ok", more="x", last="y")
            .mask(lambda x: x.isna().cumsum(axis=1) > 0)
            .to_csv()
        ),
        sparse,
    )
    assert read("station,time,value\nA,2025-01-01,1\nMean Creek,2025-01-01,2\n").shape == (1, 2)
    unsynchronised = lines(
        "time,sensor_id,v", *(f"2025-01-01 00:00:0{k},{'AB'[k % 2]},{k}" for k in range(6))
    )
    assert list(read(unsynchronised)) == ["A", "B"]
    assert list(read("ts,A\n1700000001,1.5\n1700000063,2.5\n1700000119,2\n")) == ["A"]
    for mark in ("-9999999", "9999.99", "-7999", "-8888"):
        with pytest.raises(ValueError, match=f"missing={mark}"):
            read(f"a,b\n10.5,11\n{mark},12\n")


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["Nov-22", "Dec-22", "Jan-23"], pd.date_range("2022-11", periods=3, freq="MS")),
        (["202211", "202212", "202301"], pd.date_range("2022-11", periods=3, freq="MS")),
        (["2025-01-01 01:30 GMT+1"], pd.to_datetime(["2025-01-01 00:30Z"])),
        (["22:00", "23:00", "00:00"], pd.to_timedelta([22, 23, 24], "h")),
        (["0030", "0045", "0100"], pd.to_timedelta([30, 45, 60], "min")),
    ],
)
def test_other_times(read, cells, expected):
    assert list(read(lines("time,a", *(f"{cell},1.5" for cell in cells))).index) == list(expected)


def test_a_rising_sensor_is_kept_whatever_its_name_starts_with(read):
    names = ["North", "Reception", "Security", "Times Square", "Idaho", "Hourly", "Record no"]
    table = pd.DataFrame(np.arange(12.0)[:, None] + np.arange(7), TIMES, names)
    assert list(read(table.to_csv())) == names[:-1]
    assert list(read(table.to_csv(), layout="wide")) == names


def test_a_first_column_that_only_rises(read):
    months = pd.date_range("2000-06", periods=12, freq="MS")
    assert list(
        read(CLEAN.set_axis(months.strftime("%Y%m")).to_csv(index_label="m")).index
    ) == list(months)
    assert read(CLEAN.set_axis(range(1940, 1952)).to_csv(index_label="Jahr")).index[0] == 1940
    assert read(CLEAN.set_axis(np.arange(12) ** 2).to_csv(index_label="meter")).shape == (12, 4)
    assert "'meter' only rises" in " ".join(read.notes)


def test_a_change_of_offset_is_noted(read):
    stamps = pd.date_range("2025-03-29", periods=12, tz="Europe/Paris")
    assert list(read(CLEAN.set_axis(stamps).to_csv()).index) == list(stamps)
    assert "converted to UTC" in " ".join(read.notes)


def test_an_index_and_one_column(read, tmp_path):
    assert read(",a\n0,1.5\n1,2.5\n").to_dict("list") == {"a": [1.5, 2.5]}
    (tmp_path / "sites.csv").write_text(",x\ns0,1.5\ns1,2.5\n")
    assert read_coords(tmp_path / "sites.csv", ["s1", "s0"])["x"].tolist() == [2.5, 1.5]


def test_degrees_at_full_width(tmp_path):
    (tmp_path / "a.csv").write_text("name,lat,lon\na,\uff14\uff17\uff0e\uff15,8\n", "utf-8")
    assert read_coords(tmp_path / "a.csv").loc["a"].tolist() == [8, 47.5]
