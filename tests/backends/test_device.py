"""Estimators on arrays of the second emulated GPU: the CPU's answers, and the bytes that move."""

import gc
import pickle
import sys
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

import sensorsel as ss
from sensorsel import _memory, ops
from sensorsel._backends.cuda import _runtime
from sensorsel._validation import forward, hiding, sample
from sensorsel.selection._evaluate import HeldOut
from tests.helpers import field, grid, series


@pytest.fixture
def gpu(emulated):
    """The first GPU stays the current one, so arithmetic in the wrong place raises."""
    from tests.backends.cuda.cupy_double import traffic

    def put(array):
        with emulated.cuda.Device(1):
            return emulated.asarray(array)

    def get(array):
        assert (type(array), array.device.id) == (emulated.ndarray, 1)
        return array.get()

    @contextmanager
    def moved():
        traffic.up, traffic.down, found = [], [], SimpleNamespace()
        yield found
        found.up, found.down = sum(traffic.up), sum(traffic.down)

    return SimpleNamespace(put=put, get=get, moved=moved, traffic=traffic)


def with_gaps(rng, X):
    X = X.copy()
    X[rng.random(X.shape) < 0.05] = X[3] = X[:, 5] = np.nan
    return X


@pytest.mark.parametrize(
    ("model", "shape"),
    [
        (ss.SensorSelector(3, nugget=0.01, rank=8, scale="sensor"), (30, 1600)),
        (ss.SensorSelector(3, nugget=0.01), (900, 12)),
        (ss.SensorSelector(3, nugget=0.01, rank=6), (900, 12)),
        (ss.ModalSelector(3, n_modes=2, rank=6), (900, 12)),
        (ss.SensorSelector(3, nugget=0.01, rank=None), (70, 12)),
        (ss.SensorSelector(2, nugget=0.01, groups=np.arange(40) // 2), (30, 40)),
        (ss.ModalSelector(3, n_modes=2, rank=None), (30, 40)),
    ],
    ids=["sketched", "long", "long sketch", "long modes", "exact", "groups", "modal"],
)
def test_a_fit_with_gaps_is_that_of_the_cpu(gpu, model, shape, rng, monkeypatch):
    monkeypatch.setattr(sample, "LONG_VALUES", 0)
    monkeypatch.setattr(sample, "LONG_ROWS", 0)
    X = with_gaps(rng, field(rng, *shape))
    expected, found = clone(model).fit(X), clone(model).fit(gpu.put(X))
    assert_array_equal(found.ranking_, expected.ranking_)
    assert_allclose(found.error_curve(), expected.error_curve(), 1e-4)
    assert_allclose(found.error_curve(gpu.put(X[:9])), expected.error_curve(X[:9]), 1e-4)


@pytest.mark.parametrize(
    ("model", "shape"),
    [
        (ss.SensorSelector(2, nugget=0.01), (300, 12000)),
        (ss.SensorSelector(2, nugget=0.01, rank=8), (150, 16000)),
        (ss.ModalSelector(2, n_modes=2, rank=None), (12000, 40)),
    ],
    ids=["wide", "sketched", "long"],
)
def test_a_fit_moves_a_small_part_of_the_history(gpu, model, shape, rng, monkeypatch):
    """The samples are bounded whatever the history. Here they are made to suit a small one."""
    monkeypatch.setattr(sample, "SAMPLE_VALUES", 0)
    monkeypatch.setattr(sample, "SAMPLE_SITES", 200)
    monkeypatch.setattr(forward, "JUDGED_VALUES", 0)
    X = field(rng, *shape)
    on_gpu = gpu.put(X)
    with gpu.moved() as moved:
        found = clone(model).fit(on_gpu)
    assert_array_equal(found.ranking_, clone(model).fit(X).ranking_)
    assert moved.up + moved.down < X.nbytes / 3


def test_switching_off_fetches_the_history_only_once(gpu, rng):
    X = with_gaps(rng, series(rng, 3000, 8))
    on_gpu = gpu.put(X)
    with gpu.moved() as moved:
        ss.NetworkSelector(2, lags=1, ridge=0.1).fit(on_gpu)
    assert X.nbytes <= moved.down < 1.1 * X.nbytes
    assert moved.up < 0.1 * X.nbytes


def delayed(rng, n_times, n):
    return series(rng, n_times, n) + np.sin(np.arange(n_times) * np.pi / 4)[:, None]


@pytest.mark.parametrize(
    "model",
    [
        ss.SensorSelector(20, nugget=0.01, bounds=(-1, 2)),
        ss.SensorSelector(20, nugget=0.01, bands="plain"),
        ss.SensorSelector(20, nugget=0.01, lags=2, period=8),
        ss.ModalSelector(20, n_modes=8),
        ss.NetworkSelector(5, lags=1, period=8, scale=True, ridge=0.1),
    ],
    ids=["bounds", "plain", "in time", "modal", "network"],
)
def test_reconstructing(gpu, model, rng):
    history, later = np.split(delayed(rng, 640, 60), [240])
    history[:, 5] = history[:200, 6] = np.nan
    model = clone(model).fit(history)
    assert getattr(model, "lags_", 0) or not getattr(model, "lags", 0)
    gappy = with_gaps(rng, later[:12])
    for rows, tolerance in [(gappy.astype("f4"), 1e-4), (gappy, 1e-9), (later, 1e-9)]:
        readings = model.transform(on_gpu := gpu.put(rows))
        assert_array_equal(gpu.get(readings), model.transform(rows))
        expected = model.reconstruct(model.transform(rows), return_std=True)
        with gpu.moved() as moved:
            found = model.reconstruct(readings, return_std=True)
        for ours, theirs in zip(found, expected, strict=True):
            assert ours.dtype == theirs.dtype
            assert_allclose(gpu.get(ours), theirs, tolerance, tolerance)
        assert model.score(on_gpu) == pytest.approx(model.score(rows), tolerance)
    if model.get_params().get("lags") != 2:  # whose features are made on the host
        assert moved.up + moved.down < 16 * 8 * len(later)  # less than the readings


def test_a_model_is_sent_once_and_freed_with_its_selector(gpu, rng):
    X = field(rng, 20, 3000)
    model = ss.SensorSelector(3, nugget=0.01, swaps=False).fit(X)
    readings, size = model.transform(gpu.put(X)), len(pickle.dumps(model))
    gc.collect()
    before = len(_runtime._RESIDENT)
    with gpu.moved() as first:
        model.reconstruct(readings)
    with gpu.moved() as again:
        model.reconstruct(readings)
    assert first.up > 8 * 3000 * 3 > 100 * (again.up + again.down)
    assert len(pickle.dumps(model)) < size + 500
    del model
    gc.collect()
    assert len(_runtime._RESIDENT) == before


def test_what_follows_a_fit_takes_such_arrays_too(gpu, rng):
    history, later = np.split(field(rng, 40, 50), [30])
    model = ss.SensorSelector(2, nugget=0.01)
    expected = ss.evaluate(model, history, later, n_random=2)
    found = ss.evaluate(model, gpu.put(history), gpu.put(later), n_random=2)
    assert_allclose([found.mse, *found.random_mse], [expected.mse, *expected.random_mse])
    ours, theirs = found.model.outages(gpu.put(history)), expected.model.outages(history)
    assert_allclose(ours["rmse_without"], theirs["rmse_without"])
    assert list(HeldOut.of(found.model, gpu.put(later)).worst_first) == list(
        HeldOut.of(expected.model, later).worst_first
    )


def test_bad_and_suspect_readings_are_named(gpu, rng):
    X, model = field(rng, 70, 12), ss.SensorSelector(2, nugget=0.01)
    X[9, 3], X[20:60, 7] = -9999, 4.25
    with pytest.warns(UserWarning, match=r"-9999.*7 seems stuck"):
        model.fit(gpu.put(X))
    X[4, 2] = np.inf
    for call in (model.fit, model.transform):
        with pytest.raises(ValueError, match="infinity in row 4, sensor 2"):
            call(gpu.put(X))


@pytest.mark.parametrize(
    "options",
    [
        {"beta": 1, "tol": 1e-2},
        {"beta": 1, "gamma": 1, "filter": "sigmoid", "likelihood": "bernoulli", "tol": 1e-2},
    ],
    ids=["tuned", "labels"],
)
def test_a_graph_signal_stays(gpu, options, rng, monkeypatch, tmp_path):
    monkeypatch.setattr(hiding, "MAX_ENTRIES", 0)
    Y = np.where(rng.random((128, 64)) < 0.3, np.nan, rng.integers(0, 2, (128, 64)))
    model = ss.GraphReconstructor(grid(*Y.shape), **options)
    given = {"weights": rng.uniform(1, 2, 64), "start": rng.random(Y.shape)}
    expected = clone(model).fit(Y, **given)
    on_gpu, given = gpu.put(Y), {name: gpu.put(array) for name, array in given.items()}
    with gpu.moved() as moved:
        model.fit(on_gpu, **given)
    assert moved.up + moved.down < Y.nbytes
    assert_allclose(gpu.get(model.mean_), expected.mean_, atol=1e-6)
    ss.save(model, tmp_path / "model")
    assert_allclose(ss.load(tmp_path / "model").mean_, expected.mean_, atol=1e-6)


@pytest.mark.parametrize("order", ["C", "F", "strided"])
def test_a_large_upload_pins_nothing(gpu, order, rng, monkeypatch):
    monkeypatch.setattr(_runtime, "PINNED_BYTES", 1000)
    monkeypatch.setattr(_runtime, "SLAB_BYTES", 3000)
    x = rng.normal(size=(70, 60))[::2] if order == "strided" else np.array(field(rng), order=order)
    assert_array_equal(_runtime.upload(x, "f4").get(), x.astype("f4"))
    assert_array_equal(_runtime.doubles(x).get(), x)
    assert (_runtime.upload(x).strides[0] == 8) == (order == "F")
    ss.SensorSelector(2, nugget=0.01, device="cuda").fit(x)
    assert gpu.traffic.pinned <= 1000


def test_each_library_s_lack_of_memory_is_explained(gpu, monkeypatch):
    for message, error in [
        ("CUFFT_ALLOC_FAILED", MemoryError),
        ("CUBLAS_STATUS_ALLOC_FAILED", MemoryError),
        ("cudaErrorMemoryAllocation: out of memory", MemoryError),
        ("CUFFT_INVALID_SIZE", RuntimeError),
    ]:

        def fail(*_, message=message, **__):
            raise RuntimeError(message)

        monkeypatch.setattr(sys.modules["cupyx.scipy.fft"], "dctn", fail)
        with pytest.raises(error, match=message):
            grid(3, 4).gft(gpu.put(np.ones((3, 4))))


def test_work_on_a_gpu_is_checked_against_its_memory(gpu, monkeypatch):
    monkeypatch.setattr(_memory, "available_bytes", lambda: 0)
    X, eye = np.eye(2, 1300), np.eye(1700, dtype="f4")
    with pytest.raises(MemoryError, match="GB of memory"):
        ops.lagged_covariance(X, 1)
    assert ops.lagged_covariance(gpu.put(X), 1).shape == (2600, 2600)
    X, eye = gpu.put(X), gpu.put(eye)
    monkeypatch.setattr(gpu.traffic, "limit", 2**25)
    for call in (
        lambda: ops.lagged_covariance(X, 1),
        lambda: ops.switch_off_greedy(eye, 1),
        lambda: ops.space_time_kernel(eye, 1, 1),
    ):
        with pytest.raises(MemoryError, match="GB of GPU memory"):
            call()
