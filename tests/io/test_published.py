"""Files as networks publish them give the right table, or a stop whose every option does."""

import ast
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sensorsel.io import _files, read_data
from sensorsel.io._read import _interpret
from tests.io.published import (
    DAILY,
    GAPPY,
    HOURLY,
    JOINED,
    NAMES,
    READ,
    SPELLS,
    STOP,
    WHOLE,
    at,
    each,
    in_sequence,
    long,
    wide,
)


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        files = content if isinstance(content, dict) else {"data": content}
        for name, text in files.items():
            (tmp_path / f"{name}.csv").write_text(text, encoding="utf-8")
        read.notes = []
        paths = [tmp_path / f"{name}.csv" for name in files]
        return read_data(paths, on_note=read.notes.append, **options)

    return read


def assert_table(found, expected):
    assert list(found.columns) == list(expected.columns)
    assert [x.value if hasattr(x, "value") else x for x in found.index] == [
        x.value if hasattr(x, "value") else x for x in expected.index
    ]
    assert_allclose(found, expected, rtol=1e-12)


@pytest.mark.parametrize("name", READ)
def test_it_is_read(read, name):
    content, expected, *options = READ[name]
    assert_table(read(content, **dict(*options)), expected)


def advice(error):
    found = re.findall(r"(\w+)=('[^']*'|\[[^\]]*\]|[-\d.]*\d)?", str(error.value))
    return [{name: ast.literal_eval(value)} for name, value in found]


@pytest.mark.parametrize("name", STOP)
def test_each_option_that_a_stop_names_gives_a_right_table(read, name):
    content, tables = STOP[name]
    with pytest.raises(ValueError, match="=") as error:
        read(content)
    for options, expected in zip(advice(error), tables, strict=True):
        found = read(content, **options)
        if expected is not None:
            assert_table(found, expected)


@pytest.mark.parametrize("name", [x for x in STOP if re.search("param|variables|ids|hours", x)])
def test_repeats_never_merges_what_a_column_tells_apart(read, name):
    with pytest.raises(ValueError, match="=") as error:
        read(STOP[name][0], repeats="mean")
    assert "repeats" not in str(error.value).replace("test_repeats", "")


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (wide("date,a,b,c", "{t:%F},{v}"), {}, "about 24 rows, and no column gives their times"),
        (long("time,value", "{t},{v}", by_sensor=True), {}, "about 3 series, and no column"),
        (long("time,site,value", "{t},{s},{v}"), {"layout": "wide"}, "'site' tells the rows apart"),
        ({"no2": HOURLY.to_csv(), "o3": WHOLE.to_csv()}, {}, "read one at a time"),
        (long("site,value", "{s},{v}"), {}, "'site' makes it a long table"),
        (
            long("time,site,depth,v", "{t},{s},1,{v}", "{t},{s},2,{w}"),
            {"sensor_column": "site"},
            "'site,depth'",
        ),
        ("time,a\n2021-01-01,900 W\n2021-01-02,1.2 kW\n", {}, "in one unit, not in 'W', 'kW'"),
        ("time,a\n2021-01-01,0.7\n2021-01-02,<0.5\n", {}, "'<0.5'.*not_missing='<'"),
        ("time,a\n2021-01-01,0.7\n2021-01-02,about 5\n", {}, "'about 5'.*drop="),
        (HOURLY.to_csv(), {"layout": "months"}, "do not end in a year and 12 numbers"),
        (HOURLY.to_csv(), {"variable": "x"}, "variable='x', but it holds 'Alder'"),
        (HOURLY.to_csv(), {"drop": "x"}, "drop='x', but no column or sensor"),
        (HOURLY.to_csv(), {"every": "1MS"}, "a fixed step"),
        (HOURLY.to_csv(), {"every": 5}, "needs a unit"),
        (HOURLY.to_csv(index=False), {"every": "1h"}, "needs time stamps"),
        ("time,a\n2021-01-01 00:00 CST,1\n2021-01-02 00:00 CET,2\n", {}, "'CST' is in doubt"),
        (READ["titled blocks"][0].replace("2021-03-13 05:00:00", "lost"), {}, "line 8 has 'lost'"),
        (long("site,time,v", "{s},{t},{v}").replace(",10.0", ",<10", 1), {}, "line 2 has '<10'"),
        (
            long(
                "",
                "{s} {t:%Y} {v} 7 {w}",
                table=HOURLY.set_axis(pd.date_range("1950", periods=48, freq="YS")),
                by_sensor=True,
            ),
            {},
            "column 2 holds years",
        ),
        ('{"time": [1, 2]}', {}, "it is JSON"),
    ],
)
def test_stops_that_offer_no_merging(read, content, options, message):
    with pytest.raises(ValueError, match=message) as error:
        read(content, **options)
    assert not re.search(r"repeats=|\bmissing=", str(error.value))


def test_a_value_and_its_flag_are_no_decimal(read):
    content = wide("DATE,TMP", '{t},"+{x[0]:04.0f},1"')
    with pytest.raises(ValueError, match="'TMP' can be a value and its quality flag"):
        read(content)
    assert read(content, decimal=",").iloc[0, 0] == 10.1
    assert read(wide("DATE;TMP", "{t};+{x[0]:04.0f},1")).iloc[0, 0] == 10.1


@pytest.mark.parametrize(("column", "cell"), [("what", "{s}"), ("mote_id", "{j}")])
def test_sensors_that_follow_one_another(read, column, cell):
    content = in_sequence(f"time,{column},value,rh", f"{{t}},{cell},{{v}},{{w}}")
    with pytest.raises(ValueError, match=f"3 spells, one for each '{column}'") as error:
        read(content)
    apart, whole = advice(error)
    assert_allclose(read(content, **apart, variable="value"), SPELLS)
    assert_table(read(content, **whole), JOINED.assign(rh=JOINED["value"] + 100))


def test_spells_with_no_jump_are_one_series(read):
    table = HOURLY[["Alder"]].assign(what=np.repeat(NAMES, 16))
    assert_table(read(table.to_csv()), HOURLY[["Alder"]])
    assert "give sensor_column='what'" in read.notes[0]


def test_numbers_with_clocks_of_their_own(read):
    table = (HOURLY % 1).round(1).set_axis(["17", "4", "230"], axis=1)
    content = long("time,addr,value", "{t},{s},{v}", table=table, lag=13)
    with pytest.raises(ValueError, match="each 'addr' keep a clock of their own") as error:
        read(content)
    apart, whole = advice(error)
    assert_table(read(content, **apart, every="1h"), table)
    assert read(content, **whole).shape == (144, 2)


def test_a_kept_column_that_may_be_an_id_gets_a_note(read):
    read(READ["a stuck meter"][0])
    assert "'meter' never changes; if it is no sensor, give drop='meter'" in read.notes[0]


def test_the_time_of_a_maximum_starts_no_second_table(read):
    header = "TIMESTAMP,RECORD,Alder,Alder_TMx,Birch,Cedar"
    assert_table(read(wide(header, "{t},{k},{x[0]},{t:%F %H}:12:00,{x[1]},{x[2]}")), HOURLY)


def test_repeats_is_offered_where_nothing_tells_the_rows_apart(read):
    content = long("time,site,value,flag", "{t},{s},{v},A") + "2021-03-13 00:00:00,Alder,0,P\n"
    with pytest.raises(ValueError, match="no column tells the rows apart: give repeats="):
        read(content)
    assert_table(read(content, repeats="first"), HOURLY)
    assert_table(read({"old": WHOLE.to_csv(), "new": HOURLY.to_csv()}, repeats="last"), HOURLY)


@pytest.mark.parametrize("name", ["events, any name", "events, by sensor", "events, numbers"])
def test_every_is_suggested(read, name):
    found = read(READ[name][0])
    assert found.shape == (144, 3)
    assert found.count().tolist() == [48] * 3
    assert "every='1h'" in read.notes[-1]
    read(GAPPY.mask(np.random.default_rng(0).random(GAPPY.shape) < 0.5).to_csv())
    assert not read.notes


def test_every_agrees_with_resampling(read):
    for every, repeats in (("6h", None), ("1D", "last"), ("30min", None)):
        expected = GAPPY.resample(every).agg(repeats or "mean")
        assert_table(read(GAPPY.to_csv(), every=every, repeats=repeats), expected)
    local = HOURLY.tz_localize("Etc/GMT-9")
    assert_table(read(local.to_csv(), every="1D"), local.resample("1D").mean())
    assert_table(read(DAILY.shift(18, "h").to_csv(), every=pd.Timedelta(days=1)), DAILY)
    epoch = at(1_616_000_400 + 3600 * np.arange(48))
    assert_table(read(epoch.set_axis(epoch.index + 7).to_csv(), every="1h"), epoch)
    files = each(lambda s, x: x.shift(3 * NAMES.index(s), "min").to_csv(header=["pm"]))
    assert_table(read(files, every="1h"), HOURLY)


def test_several_variables_are_a_dataset(read):
    content = long("time,site,parameter,value", "{t},{s},no2,{v}", "{t},{s},o3,{w}")
    content = "".join(x for x in content.splitlines(True) if "Birch,o3" not in x)
    found = read(content, variable=["no2", "o3"])
    assert_table(found["no2"].to_pandas(), HOURLY)
    assert_table(found["o3"].to_pandas(), HOURLY.assign(Birch=np.nan) + 100)


def test_files_never_give_different_variables_in_silence(read):
    one = long("time,site,t,rain", "{t},{s},{v},{j}", table=HOURLY[:24])
    other = long("time,site,t,rain", "{t},{s},{j},{w}", table=HOURLY[24:])
    with pytest.raises(ValueError, match="the files hold the variables 't', 'rain'"):
        read({"one": one, "other": other})


def test_a_note_that_many_files_get_is_counted(read):
    read({f"part{k}": "Title\n" + HOURLY[8 * k : 8 * k + 8].to_csv() for k in range(6)})
    assert len(read.notes) == 4
    assert read.notes[-1].startswith("and 3 more files: skipped 1 title")


def test_a_label_and_a_column(read):
    content = long("time,site,parameter,low,high", "{t},{s},no2,{v},{w}", "{t},{s},o3,{w},1")
    with pytest.raises(ValueError, match="value_column='low'"):
        read(content, variable="no2")
    assert_table(read(content, variable="no2", value_column="low"), HOURLY)


@settings(max_examples=20)
@given(st.integers(0, 2**32 - 1), st.sampled_from([2, 5, 400]), st.booleans(), st.booleans())
def test_counts_and_remarks_are_never_taken_for_ids(tmp_path_factory, seed, top, jitter, twice):
    rng = np.random.default_rng(seed)
    times = HOURLY.index + pd.to_timedelta(jitter * rng.integers(0, 3000, 48), "s")
    table = pd.DataFrame(rng.integers(0, top, (48, 3)), times.rename("time"), NAMES)
    written = table.assign(sky=rng.choice(["sun", "rain", "fog"], 48))
    path = tmp_path_factory.getbasetemp() / "counts.csv"
    pd.concat([written, written[: 9 * twice]]).to_csv(path)
    assert_table(read_data(path, on_note=len), table)


@settings(max_examples=20)
@given(st.integers(0, 2**32 - 1), st.permutations(range(3)), st.booleans(), st.booleans())
def test_a_long_table_in_any_order_and_with_any_names(
    tmp_path_factory, seed, order, words, shuffle
):
    rng = np.random.default_rng(seed)
    ids = [f"{'k' * words}{x}" for x in rng.choice(5000, 3, replace=False)]
    table = WHOLE.set_axis(ids, axis=1)
    rows = table.stack().rename_axis(["a", "b"]).rename("c").astype(int).reset_index()
    rows = rows.sample(frac=0.85, random_state=seed)
    path = tmp_path_factory.getbasetemp() / "long.csv"
    (rows if shuffle else rows.sort_index()).iloc[:, order].to_csv(path, index=False)
    expected = rows.pivot(index="a", columns="b", values="c")
    assert_table(read_data(path, on_note=len)[list(expected)], expected)


@pytest.mark.parametrize(
    "series",
    [
        [0, 0, 0, 99, 0, 99, 0, 0],  # a switch
        [3, 12, 99, 40, 7, 61, 99, 20],
        [-200, -150, -90, -20, 30, -200, 5, 60],
        [120, 135, 777, 150, 160, 140, 131, 155],
        [0, 1, 0, 2, 99, 3, 0, 1],  # one peak of a count
    ],
)
def test_readings_that_only_resemble_marks(read, series):
    table = at(HOURLY.index[:8])[["Alder"]].assign(Birch=series)
    assert_array_equal(read(table.to_csv()), table)


def test_the_line_limit_holds_on_a_late_line(read):
    with pytest.raises(ValueError, match="line 1002 is longer than the limit"):
        read("a,b\n" + "1.5,2\n" * 1000 + "1," + " " * _files.MAX_LINE + "2\n3,4\n")


def test_no_message_of_another_library_gets_out(read, monkeypatch, tmp_path):
    (tmp_path / "a.parquet").write_text("not what its name says")
    with pytest.raises(ValueError, match=r"it is damaged, or not a Parquet file$"):
        read_data(tmp_path / "a.parquet")
    monkeypatch.setattr(_interpret, "time_index", lambda *_: pd.Timestamp("never"))
    with pytest.raises(ValueError, match=f"{_files.UNREADABLE}$"):
        read(HOURLY.to_csv())
