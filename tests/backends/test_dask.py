import os
import signal

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

import sensorsel as ss
from sensorsel import ops
from sensorsel._backends.dask import _arrays, _holder
from sensorsel._data import history
from sensorsel._models import chunked as _chunked
from tests.helpers import field

N = 4000
X = field(np.random.default_rng(0), 700, N)[:, np.random.default_rng(1).permutation(N)]
SHORT = X[:50, :400]
# Closing a cluster leaves sockets for the garbage collector.
pytestmark = pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)


def sizes(total):
    """Any chunks, empty ones too."""
    cuts = st.lists(st.integers(0, total), max_size=5).map(sorted)
    return cuts.map(lambda inner: tuple(np.diff([0, *inner, total]).tolist()))


@settings(max_examples=10)
@given(sizes(50), sizes(400), sizes(400))
def test_any_chunking(in_time, in_space, other):
    lazy = da.from_array(SHORT, (in_time, in_space))
    for model in (
        ss.SensorSelector(5, rank=None),
        ss.ModalSelector(5, n_modes=3, rank=None),
        ss.SensorSelector(5, rank=9),
    ):
        assert_array_equal(model.fit(lazy).ranking_, clone(model).fit(SHORT).ranking_)
    found = ops.determinant_greedy(
        da.from_array(SHORT.T[:, :3], (other, 2)), 5, noise_factor=lazy.T[:, 3:]
    )
    assert_array_equal(
        found.indices,
        ops.determinant_greedy(SHORT.T[:, :3], 5, noise_factor=SHORT.T[:, 3:]).indices,
    )
    assert_allclose(ops.lagged_covariance(lazy[:, :9], 3), ops.lagged_covariance(SHORT[:, :9], 3))


def test_a_chunked_field_stays_lazy_and_labelled():
    values = X[:, :3600].copy()  # large enough to be rehearsed on a sample
    values[:, :700] = values[5:90, 900:950] = np.nan
    coords = {
        "time": pd.date_range("2025", periods=700),
        "lat": np.arange(60),
        "lon": np.arange(60),
    }
    sst = xr.DataArray(
        np.c_[values, values[:, ::-1] + 1].reshape(700, 120, 60)[:, ::2], coords, name="sst"
    )
    lazy = sst.transpose("lat", "time", "lon").chunk(time=300, lat=11, lon=25)
    expected, found = ss.SensorSelector(6).fit(sst), ss.SensorSelector(6).fit(lazy)
    assert_array_equal(found.ranking_, expected.ranking_)
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("it was computed")):
        full, std = found.reconstruct(found.transform(lazy), return_std=True)
    for result, answer in zip((full, std), expected.reconstruct(sst, return_std=True), strict=True):
        assert isinstance(result.data, da.Array)
        xr.testing.assert_allclose(result, answer, atol=1e-7)
    ratios = (
        ss.evaluate(ss.SensorSelector(3), x[:40], x[40:50], n_random=2).ratio
        for x in (da.from_array(SHORT, 99), SHORT)
    )
    assert next(ratios) == pytest.approx(next(ratios))


def test_other_dask_arrays():
    masked = np.ma.masked_array(np.where(SHORT > 8, -9999, SHORT), SHORT > 8)
    for values in (masked, X[:90, :20], SHORT.astype("f4")):  # the second has more rows than sites
        found = ss.SensorSelector(3).fit(da.from_array(values, 70))
        assert_array_equal(found.ranking_, ss.SensorSelector(3).fit(values).ranking_)
    lazy = da.from_array(SHORT, 70)
    for model, values, message in [
        (
            ss.SensorSelector(3),
            da.where(lazy == SHORT[3, 211], np.inf, lazy),
            "infinity at sensor 211",
        ),
        (ss.SensorSelector(3), lazy[lazy[:, 0] > 5], "compute_chunk_sizes"),
        (ss.SensorSelector(3, device="cuda"), lazy, "does not go with a Dask array"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.fit(values)


@pytest.mark.parametrize("kind", [float, "f4", int])
def test_masked_readings_are_missing(kind):
    gaps = np.random.default_rng(0).random(SHORT.shape) < 0.05
    masked = np.ma.masked_array(np.where(gaps, -9999, 100 * SHORT).astype(kind), gaps)
    lazy = da.from_array(masked, (30, 100))
    expected = ss.SensorSelector(5).fit(masked)
    for model in (expected, ss.SensorSelector(5).fit(lazy)):
        assert_allclose(model.error_curve(lazy), expected.error_curve(masked), 1e-4)
        assert_allclose(model.score(lazy), expected.score(masked), 1e-4)
    found, expected = (ss.NetworkSelector(2, lags=0).fit(x[:, 50:60]) for x in (lazy, masked))
    assert_array_equal(found.error_curve(), expected.error_curve())


def test_lazy_infinity_is_refused():
    for model in (ss.SensorSelector(3).fit(x) for x in (SHORT, da.from_array(SHORT, 70))):
        for site in (model.sensors_[0], model.get_support().argmin()):
            values = SHORT.copy()
            values[4, site] = np.inf
            for use in (model.score, model.error_curve):
                with pytest.raises(ValueError, match="infinity"):
                    use(da.from_array(values, 70))


def test_a_model_never_follows_a_changed_file(tmp_path, monkeypatch):
    np.save(path := tmp_path / "x.npy", SHORT)
    lazy = da.from_delayed(dask.delayed(np.load)(path), SHORT.shape, float).rechunk((-1, 150))
    small = ss.SensorSelector(4, rank=None).fit(lazy)
    monkeypatch.setattr(_chunked, "HELD_VALUES", 0)
    large, score = ss.SensorSelector(4, rank=None).fit(lazy), small.score(SHORT)
    assert large.score(SHORT) == pytest.approx(score)
    np.save(path, X[50:100, :400])
    assert small.score(SHORT) == score
    with pytest.raises(ValueError, match="the history has changed"):
        large.score(SHORT)


def test_chunks_of_time_that_cannot_be_regrouped_are_refused():
    with pytest.raises(MemoryError, match="chunks of fewer sites"):
        ss.SensorSelector(3).fit(da.zeros((10_000, 10**8), chunks=(500, -1)))


def test_misaligned_blocks_as_from_another_worker():
    def misaligned(block):
        return np.frombuffer(b"x" + block.tobytes(), block.dtype, offset=1).reshape(block.shape)

    found = ss.SensorSelector(5, rank=None).fit(
        da.from_array(X[:30], (-1, 2500)).map_blocks(misaligned)
    )
    assert_array_equal(found.ranking_, ss.SensorSelector(5).fit(X[:30]).ranking_)


def test_a_memory_mapped_history_larger_than_memory(tmp_path, monkeypatch):
    values = np.where(np.arange(400) % 7 == 0, np.nan, SHORT)
    np.save(tmp_path / "x.npy", values)
    mapped, expected = np.load(tmp_path / "x.npy", mmap_mode="r"), ss.SensorSelector(5).fit(values)
    for module in (history, _arrays):
        monkeypatch.setattr(module, "available_bytes", lambda: values.nbytes // 2)
    monkeypatch.setattr(_arrays, "MAPPED_BYTES", values.nbytes // 9)
    found = ss.SensorSelector(5, rank=None).fit(mapped)
    full = found.reconstruct(readings := expected.transform(values))
    assert full.numblocks[1] >= 9
    assert_allclose(full, expected.reconstruct(readings))


@pytest.fixture(scope="module")
def cluster():
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "dashboard_address": "127.0.0.1:0",  # even None takes a fixed port
        "host": "127.0.0.1",
    }
    with LocalCluster(**options, silence_logs=50) as cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    with Client(cluster) as client:
        client.wait_for_workers(2)
        yield client


@pytest.mark.parametrize("chunks", [(-1, 130), (17, 399)])
@pytest.mark.parametrize(
    "model",
    [
        ss.SensorSelector(6, rank=None),
        ss.ModalSelector(6, n_modes=3, rank=None),
        ss.SensorSelector(6, rank=20),
    ],
    ids=str,
)
def test_on_a_cluster(client, model, chunks):
    values = np.where(np.random.default_rng(0).random(SHORT.shape) < 0.05, np.nan, SHORT)
    expected = clone(model).fit(values)
    before = client.run(lambda dask_worker: dask_worker.state.executed_count)
    found = clone(model).fit(da.from_array(values, chunks))
    after = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert sum(after.values()) - sum(before.values()) > (5 if model.rank else 20)
    assert_array_equal(found.ranking_, expected.ranking_)
    readings = expected.transform(values)
    assert_allclose(found.reconstruct(readings), expected.reconstruct(readings), atol=1e-7)


@pytest.mark.parametrize("chunks", [(150, -1), (-1, 500)], ids=["time", "sites"])
def test_a_sample_of_rows_and_sites_on_a_cluster(client, chunks, monkeypatch):
    monkeypatch.setattr(
        "sensorsel._validation.sample._sample_rows", lambda *_: np.arange(0, 300, 2)
    )
    values = np.where(np.random.default_rng(0).random((300, 1501)) < 0.05, np.nan, X[:300, :1501])
    model = ss.SensorSelector(5, rank=30)
    held = da.from_array(values, chunks).persist()
    assert_array_equal(clone(model).fit(held).ranking_, model.fit(values).ranking_)


def test_a_reduction_keeps_its_futures(client):
    for _ in range(12):
        found = _arrays.gram(da.from_array(SHORT.T, (130, -1)), mean := SHORT.mean(axis=0))
        assert_allclose(found, (SHORT - mean) @ (SHORT - mean).T)


def test_after_the_client_closes(cluster, monkeypatch, tmp_path):
    with Client(cluster):
        small = ss.ModalSelector(4, rank=None).fit(da.from_array(SHORT, (-1, 100)))
        monkeypatch.setattr(_chunked, "HELD_VALUES", 0)
        large = ss.ModalSelector(4, rank=None).fit(da.from_array(SHORT, (-1, 100)))
        ss.save(large, tmp_path / "large.sensorsel")
        with pytest.raises(ValueError, match="cannot be sent to a cluster"):
            _arrays.from_mapped(SHORT)
    expected = ss.ModalSelector(4).fit(SHORT)
    for model in (small, ss.load(tmp_path / "large.sensorsel")):
        assert model.score(SHORT) == pytest.approx(expected.score(SHORT))
        assert_allclose(abs(model.modes_), abs(expected.modes_), atol=1e-9)
    with pytest.raises(RuntimeError, match="save it before closing"):
        large.score(SHORT)


def test_a_worker_is_killed_in_mid_selection(client, monkeypatch):
    sweep, calls = _holder.Workers.sweep, []

    def interrupted(self, *arguments):
        if len(calls) == 4:
            (holder,) = next(iter(client.who_has(self._states[0]).values()))[:1]
            os.kill(client.run(os.getpid)[holder], signal.SIGKILL)
        calls.append(arguments)
        return sweep(self, *arguments)

    monkeypatch.setattr(_holder.Workers, "sweep", interrupted)
    before = set(client.run(os.getpid).values())
    found = ss.SensorSelector(10, rank=None).fit(da.from_array(X[:60], (-1, 700)))
    assert_array_equal(found.ranking_, ss.SensorSelector(10, rank=None).fit(X[:60]).ranking_)
    client.wait_for_workers(2)
    assert len(calls) == 9
    assert len(before - set(client.run(os.getpid).values())) == 1


def test_a_small_history_with_land_keeps_its_numbering_once_it_is_loaded():
    values = X[:300, :30].copy()
    values[:, :20] = values[150:, 28] = values[:150, 29] = np.nan
    results = []
    for data in (values, da.from_array(values, (100, 30))):
        selector = ss.SensorSelector(3, include=[28], exclude=[27])
        with pytest.warns(UserWarning, match="sensors 28 and 29 rep.*sensor 28 stopped"):
            results.append(ss.evaluate(selector, data, X[300:330, :30], n_random=8))
    assert_allclose(results[1].random_mse, results[0].random_mse)


def test_a_model_of_time_scores_lazy_rows():
    values = np.column_stack([X[k : 300 + k, 0] for k in range(3)])
    model = ss.SensorSelector(1, include=[2], lags=2).fit(values)
    assert model.lags_ == 2
    assert model.score(da.from_array(values, (100, 2))) == pytest.approx(model.score(values))


def test_outages_of_a_fit_on_the_workers():
    values = SHORT[:, :80].copy()
    values[:, :9] = np.nan
    lazy = da.from_array(values, (50, 40))
    model = ss.SensorSelector(3, rank=None, nugget=0.01).fit(lazy)
    pd.testing.assert_frame_equal(model.outages(lazy), model.outages(values))


def test_arguments_too_large_to_travel_in_each_task(client, monkeypatch):
    for limit in ("FEW_TASKS", "INLINE_BYTES", "NODE_BYTES"):
        monkeypatch.setattr(f"sensorsel._backends.dask._passes.{limit}", 0)
    model = ss.SensorSelector(6, rank=20)
    found = clone(model).fit(da.from_array(SHORT, (17, 399)))
    assert_array_equal(found.ranking_, model.fit(SHORT).ranking_)
