import datetime
import io
import json
import re
import subprocess
import sys
import zipfile
from contextlib import suppress
from dataclasses import fields as dataclass_fields
from dataclasses import is_dataclass
from decimal import Decimal
from functools import cache, partial
from pathlib import Path
from uuid import UUID

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import BaseEstimator, clone

import sensorsel as ss
from sensorsel.io._store import archive as _store
from sensorsel.io._store import records
from sensorsel.io._store import values as _values
from tests.helpers import field
from tests.io.models import MODELS, answers, table

STORED = Path(__file__).with_name("stored")


def again(model, folder):
    ss.save(model, folder / "model")
    return ss.load(folder / "model")


def assert_same(one, other):
    if isinstance(one, xr.DataArray):
        xr.testing.assert_identical(one, other)
    elif isinstance(one, pd.DataFrame):
        pd.testing.assert_frame_equal(one, other, check_exact=True)
    else:
        assert_array_equal(one, other, strict=True)


@pytest.mark.parametrize("name", MODELS)
def test_a_loaded_model_answers_identically(name, tmp_path):
    model = MODELS[name]()
    loaded = again(model, tmp_path)
    assert type(loaded) is type(model)
    assert vars(loaded).keys() == vars(model).keys() | ({"_last_row"} & vars(loaded).keys())
    for pair in zip(answers(name, model), answers(name, loaded), strict=True):
        assert_same(*pair)
    if name.endswith("Selector") and name != "TargetSelector":
        unfitted = again(clone(loaded), tmp_path)
        assert not hasattr(unfitted, "sensors_")
        assert len(unfitted.fit(table()).sensors_) == len(model.sensors_)


def stored(version):
    """The models that were stored in that version. Later ones have models that it lacks."""
    names = [name for name in MODELS if (STORED / f"version{version}/{name}.sensorsel").exists()]
    assert len(names) >= 11
    return names


@pytest.mark.parametrize(
    ("version", "name"), [(v, name) for v in range(1, _store.VERSION + 1) for name in stored(v)]
)
def test_every_format_version_still_opens(version, name):
    folder = STORED / f"version{version}"
    with np.load(folder / "answers.npz") as expected:
        found = answers(name, ss.load(folder / f"{name}.sensorsel"))
        assert_allclose(np.array(found), expected[name], atol=1e-5)


def test_the_records_cover_every_model_and_attribute(monkeypatch, tmp_path):
    public = [getattr(ss, name) for name in ss.__all__] + [ss.nn.GCNSelector]
    models = {
        x.__name__
        for x in public
        if isinstance(x, type) and (issubclass(x, BaseEstimator) or hasattr(x, "filter"))
    }
    assert all(map(records.named, models))
    assert (
        models == {k for k, record in records.RECORDS.items() if record.is_model} <= MODELS.keys()
    )
    seen = set()

    def checked(kind, record, value):
        seen.add(kind)
        fields = record.write(value)
        if is_dataclass(value) and kind != "signal_layout":
            assert {field.name for field in dataclass_fields(value)} == fields.keys(), kind
        assert set(getattr(value, "_fields", fields)) == fields.keys(), kind
        return fields

    for kind, record in list(records.RECORDS.items()):
        monkeypatch.setitem(
            records.RECORDS, kind, record._replace(write=partial(checked, kind, record))
        )
    for build in MODELS.values():
        ss.save(build(), tmp_path / "model")
    assert seen == records.RECORDS.keys()
    manual = (Path(__file__).parents[2] / "docs" / "storage.md").read_text()
    assert not [kind for kind in (*records.RECORDS, *_values.BUILDERS) if f"`{kind}`" not in manual]


LABELS = [
    pd.RangeIndex(10, 0, -2, name="id"),
    pd.Index([1.5, 2, 3, 4, np.inf]),
    pd.Index(["a", 2, (3, "x"), datetime.date(2025, 1, 1), pd.Timestamp("2025", tz="UTC")]),
    pd.Index([1, 2, 3, 4, 2**62], dtype="Int64"),
    pd.MultiIndex.from_arrays([list("aabbc"), range(5)], names=["site", None]),
    pd.CategoricalIndex(list("edcba"), ordered=True),
    pd.interval_range(0, 5),
    pd.Index([frozenset("a"), Decimal("1.10"), UUID(int=3), datetime.time(4), Path("a/b")]),
    pd.period_range("2025", periods=5, freq="M"),
    pd.timedelta_range("1h", periods=5),
    pd.date_range("2025", periods=5, tz=datetime.timezone(datetime.timedelta(hours=5.5))),
]


@pytest.mark.parametrize(
    "step", [pd.DateOffset(months=1), pd.offsets.CDay(holidays=["2025-01-16"])]
)
@pytest.mark.filterwarnings("ignore:the time stamps of Y skip")
def test_a_step_with_no_name_keeps_its_stamps(step, rng, tmp_path):
    series = pd.Series(rng.normal(size=9), pd.date_range("2025-01-15", periods=9, freq=step))
    model = ss.GraphReconstructor(ss.Graph.path(9), beta=1, gamma=1).fit(series)
    assert again(model, tmp_path).mean_.to_dict() == model.mean_.to_dict()


@pytest.mark.parametrize("labels", LABELS, ids=lambda labels: type(labels).__name__)
def test_labels_of_every_kind(labels, rng, tmp_path):
    frame = pd.DataFrame(field(rng, 50, 5), columns=labels)
    model = (
        ss.SensorSelector(2, costs=pd.Series(1.0, labels))
        .set_output(transform="default")
        .fit(frame)
    )
    loaded = again(model, tmp_path)
    assert_same(loaded.reconstruct(frame), model.reconstruct(frame))
    pd.testing.assert_series_equal(loaded.costs, model.costs)


def test_arguments_of_other_kinds(rng, tmp_path):
    stacked = xr.DataArray(field(rng, 50, 6).reshape(50, 2, 3), dims=("time", "y", "x")).stack(
        site=("y", "x")
    )
    for model in (
        ss.SensorSelector(
            2, weights=stacked[0] ** 2, include=range(1), exclude=np.ma.masked_array([3])
        ),
        ss.SensorSelector(2, regions=pd.cut(range(6), 2), n_per_region=1, exclude=pd.array([3])),
        ss.SensorSelector(2, regions=pd.array(list("aaabbb")), max_per_region=1),
        ss.NetworkSelector(np.int32(2), graph=nx.path_graph(6), lags=0),
        ss.NetworkSelector(2, graph=ss.Graph.path(6).adjacency, lags=0),
    ):
        loaded = again(model.fit(stacked), tmp_path)
        assert_same(loaded.reconstruct(stacked), model.reconstruct(stacked))
        assert_array_equal(loaded.fit(stacked).ranking_, model.ranking_)


@pytest.mark.parametrize("library", ["polars", "arrow"])
def test_polars_and_arrow_data_and_arguments(library, rng, tmp_path):
    def foreign(frame):
        table = pa.Table.from_pandas(frame)
        return table if library == "arrow" else pl.from_arrow(table)

    names, times = [*"abcde"], pd.date_range("2030", periods=30, tz="Asia/Tokyo", name="time")
    frame = pd.DataFrame(field(rng, 30, 5), times, names)
    sites = foreign(pd.DataFrame({"x": [9.0, 4, 3, 1, 0]}, pd.Index(names[::-1], name="name")))
    regions = foreign(pd.DataFrame({"region": ["n", "n", None, "s", "s"]}))["region"]
    rules = {"coords": sites, "min_distance": 2, "regions": regions, "max_per_region": 1}
    model = ss.SensorSelector(2, costs=sites, **rules).fit(frame)
    assert again(model, tmp_path).outages(frame).equals(model.outages(frame))
    graph = [ss.Graph.path(30), ss.Graph.path(5)]
    numbered = [np.arange(30) ** 2] if library == "arrow" else []  # only it remembers an index
    for index in (times, times.date, pd.RangeIndex(30), *numbered):
        model = ss.GraphReconstructor(graph, beta=1, gamma=1).fit(foreign(frame.set_axis(index)))
        assert again(model, tmp_path).mean_.equals(model.mean_)


def test_what_would_not_load_is_not_stored(tmp_path, monkeypatch):
    monkeypatch.setitem(_values.BUILDERS, "range", lambda: None)
    with pytest.raises(TypeError, match="could not be loaded again"):
        ss.save(ss.SensorSelector(2, include=range(1)), tmp_path / "model")
    assert not list(tmp_path.iterdir())


def test_code_is_refused_and_the_old_file_stays(tmp_path):
    path = tmp_path / "model"
    path.write_text("old")
    with pytest.raises(TypeError, match="holds no code.*give a name"):
        ss.save(ss.GraphReconstructor(ss.Graph.path(3), filter=lambda x: x), path)
    with pytest.raises(TypeError, match="one of sensorsel's"):
        ss.save(type("Mine", (ss.SensorSelector,), {})(2), path)
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("model", "old")]


@pytest.mark.parametrize("value", [np.array([1j, 2]), np.complex128(1j), np.zeros(2, "f8,f8")])
def test_an_array_of_another_dtype_is_refused(tmp_path, value):
    signal = xr.DataArray(np.arange(6.0), dims="step", attrs={"odd": value})
    model = ss.GraphReconstructor(ss.Graph.path(6), beta=1, gamma=1, noise_std=1).fit(signal)
    with pytest.raises(TypeError, match="cannot hold the ndarray"):
        ss.save(model, tmp_path / "model")


@cache
def members(name):
    with zipfile.ZipFile(STORED / "version1" / f"{name}.sensorsel") as archive:
        return {member: archive.read(member) for member in archive.namelist()}


def rewritten(path, changes, name="SensorSelector", **options):
    with zipfile.ZipFile(path, "w", **options) as archive:
        for member, content in (members(name) | changes).items():
            archive.writestr(member, content)
    return path


def test_files_that_are_refused(tmp_path, monkeypatch):
    path, document = tmp_path / "bad", json.loads(members("SensorSelector")["model.json"])
    pickled, huge = io.BytesIO(), io.BytesIO()
    np.save(pickled, np.array([print], object))
    np.lib.format.write_array_header_1_0(
        huge, {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
    )
    used = document["model"]["model"]["basis"]["file"]
    for changes, message in [
        ({"model.json": json.dumps(document | {"version": 99})}, "format version 99.*upgrade"),
        ({"model.json": json.dumps(document | {"format": "other"})}, "another program's"),
        ({"model.json": json.dumps(document | {"model": {"type": "os.system"}})}, "no estimator"),
        ({"model.json": "[" * 100_000}, "damaged"),
        ({used: pickled.getvalue()}, "damaged"),
        ({used: huge.getvalue()}, "not as long as its header says"),
    ]:
        with pytest.raises(ValueError, match=message):
            ss.load(rewritten(path, changes))
    with pytest.raises(ValueError, match="compressed"):
        ss.load(rewritten(path, {}, compression=zipfile.ZIP_DEFLATED))
    whole = rewritten(path, {}).read_bytes()
    flipped = whole.replace(
        members("SensorSelector")["1.npy"], members("SensorSelector")["1.npy"][:-1] + b"\x07"
    )
    for content in (b"", b"a,b\n1,2\n", whole[: len(whole) // 2], whole[:-1], flipped):
        path.write_bytes(content)
        with pytest.raises(
            ValueError, match=f"{re.escape(str(path))}: it is damaged, or not a sensorsel"
        ):
            ss.load(path)
    monkeypatch.setattr(_store, "MAX_JSON", 100)
    with pytest.raises(ValueError, match="the limit is 100"):
        ss.load(rewritten(path, {}))


@settings(max_examples=150)
@given(st.sampled_from(stored(1)), st.randoms())
def test_a_file_with_its_arrays_mixed_up_never_crashes(tmp_path_factory, name, random):
    one, other = random.sample(sorted(members(name).keys() - {"model.json"}), 2)
    path = rewritten(tmp_path_factory.getbasetemp() / "mixed", {one: members(name)[other]}, name)
    try:
        model = ss.load(path)
    except ValueError as error:
        assert "damaged" in str(error)  # noqa: PT017
    else:
        assert name.startswith(type(model).__name__)
        with suppress(Exception):  # any Python error will do: the process must survive
            answers(name, model)


def test_storing_a_selector_does_not_import_the_other_estimators(tmp_path):
    code = (
        "import sys, numpy as np, sensorsel as ss;"
        "X = np.random.default_rng(0).normal(size=(40, 6));"
        "ss.save(ss.SensorSelector(2).fit(X), sys.argv[1]);"
        "print(len(ss.load(sys.argv[1]).sensors_), 'sensorsel.reconstruction' in sys.modules)"
    )
    output = subprocess.check_output([sys.executable, "-c", code, tmp_path / "model"], text=True)
    assert output.split() == ["2", "False"]
