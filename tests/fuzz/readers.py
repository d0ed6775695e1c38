"""Fuzzes a reader with atheris: python -m tests.fuzz.readers TARGET SECONDS.

A reader must give a result, or a ValueError in its own words.
The input that breaks that is left in build/fuzz.
"""

import gc
import inspect
import io
import json
import sys
import tempfile
import warnings
import zipfile
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

STORED = Path(__file__).parents[1] / "io" / "stored" / "version1"
TABLES = [
    b"time,007,b\n2025-01-01 00:00,1.5,NA\n2025-01-01 01:00,-2e3,3\n",
    b"T;;\nDatum;Zeit;x;y\n13.01.25;1:00 pm;1.234,5;mq\n14.01.25;02:00;-9999;4\nTotal;;1;2\n",
    b"numer_sta,date,t,\n22,20140101000000,280.1,\n23,20140101000000,mq,\nEOF\n",
    b'sep=|\nyear|month|day|"a|b"\n2025|1|2|3\n2025|1|2|4\n',
    b"id\t2025-01-01\t2025-02-01\nA\t1\t2\nB\t3\t4\n",
    b"773869 767541\n1.5  2\n3 4\n",
    "t,Zürich\n1 Jan 2025 00:00+01:00,1\n".encode("utf-16"),
]
COORDS = [
    "name,lat,lon\na,48°51'18N,3°00'12\"W\nb,-1.5,2e1\n".encode("cp1252"),
    b"Sites\nx;y;z;id\n1,5;2;3;a\n4;5;6;B\n",
]
GRAPHS = [
    b"from,to,km\na,b,1.5\nb,c,2\n",
    b"0 1\n1 2\n",
    b";a;b;c\na;0;1,5;0\nb;1,5;0;2\nc;0;2;0\n",
]


@contextmanager
def refusal():
    """The catch-all message means that a reader met something that it has no words for."""
    from sensorsel.io._files import UNREADABLE

    try:
        yield
    except ValueError as error:
        if UNREADABLE in str(error):
            raise


def _published_seeds():
    from tests.io.published import READ, STOP

    texts = (case[0] for case in (READ | STOP).values() if isinstance(case[0], str))
    return ["\n".join(text.split("\n")[:20]).encode() for text in texts]


def table(path, data):
    from sensorsel.io import read_data

    path.write_bytes(data)
    with refusal():
        frame = read_data(path, on_note=len)
        assert frame.size
        assert not np.isinf(frame.to_numpy()).any()
        assert frame.columns.is_unique
        assert frame.index.is_monotonic_increasing
        assert frame.index.is_unique


def coords(path, data):
    from sensorsel.io import read_coords

    path.write_bytes(data)
    for sensors in (None, ["a", "b"]):
        with refusal():
            found = read_coords(path, sensors, on_note=len)
            assert not np.isinf(found.to_numpy()).any()
            assert not (found.get("lat", np.zeros(1)) > 90).any()


def live(path, data):
    from sensorsel.io._read._live import read_live
    from sensorsel.io._read._options import Options

    with refusal():
        for frame in read_live(io.BufferedReader(io.BytesIO(data)), Options(note=len)):
            assert not np.isinf(frame.to_numpy()).any()


def graph(path, data):
    from sensorsel.io._read._adjacency import read_adjacency
    from sensorsel.io._read._options import Options

    path.write_bytes(data)
    with refusal():
        weights = read_adjacency(path, ["a", "b", "c"], Options(note=len))
        assert weights.shape == (3, 3)
        assert not np.isnan(weights.sum())


def model(path, data):
    """The first byte picks a stored model. The rest replaces its JSON, or failing that the file."""
    from sensorsel import load

    if data[1:2] == b"{":
        with (
            zipfile.ZipFile(_models()[data[0] % len(_models())]) as old,
            zipfile.ZipFile(path, "w") as new,
        ):
            for name in old.namelist():
                new.writestr(name, data[1:] if name == "model.json" else old.read(name))
    else:
        path.write_bytes(data)
    with suppress(ValueError):
        load(path)


def _models():
    return sorted(STORED.glob("*.sensorsel"))


def _model_seeds():
    documents = (
        json.loads(zipfile.ZipFile(io.BytesIO(p.read_bytes())).read("model.json"))
        for p in _models()
    )
    seeds = [bytes([k]) + json.dumps(d, separators=",:").encode() for k, d in enumerate(documents)]
    return [*seeds, min((p.read_bytes() for p in _models()), key=len)]


TARGETS = {
    "table": (table, lambda: TABLES),
    "published": (table, _published_seeds),
    "live": (live, lambda: TABLES),
    "graph": (graph, lambda: GRAPHS),
    "coords": (coords, lambda: COORDS),
    "model": (model, _model_seeds),
}

if __name__ == "__main__":
    import atheris

    import sensorsel.io  # noqa: F401

    # One by one, because atheris's import hook passes over an editable install in silence.
    for function in filter(inspect.isfunction, gc.get_objects()):
        if (function.__module__ or "").startswith("sensorsel.io"):
            atheris.instrument_func(function)
    warnings.simplefilter("ignore")
    (target, seeds), corpus = TARGETS[sys.argv[1]], Path("build", "fuzz", sys.argv[1])
    corpus.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(seeds()):
        (corpus / f"seed{number}").write_bytes(seed)
    flags = [
        f"-max_total_time={sys.argv[2]}",
        "-timeout=20",
        "-rss_limit_mb=4096",
        f"-artifact_prefix={corpus}-",
    ]
    with tempfile.TemporaryDirectory() as folder:
        atheris.Setup(
            [sys.argv[0], *flags, str(corpus)], lambda data: target(Path(folder, "input.csv"), data)
        )
        atheris.Fuzz()
