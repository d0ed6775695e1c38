"""The fit in a few passes, against the fit on the whole covariance."""

import tracemalloc
from collections import Counter

import dask
import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import sensorsel as ss
from bench.data import waves
from sensorsel import ops
from sensorsel._backends import passes
from sensorsel._backends._readings import Readings
from sensorsel._backends.cpu import core
from sensorsel._criteria import variance
from sensorsel._data import sample as sampling
from sensorsel._data.sketch import Rank, find_directions
from sensorsel._models import static
from sensorsel._validation import random_sets, sample
from sensorsel.ops._request import Request
from tests.helpers import field, graded

both = pytest.mark.parametrize("kind", [ss.SensorSelector, ss.ModalSelector])
FIELD = waves(500, 2400)
X, LATER = FIELD[:400], FIELD[400:]


@pytest.fixture(autouse=True)
def small_histories_count_as_large(monkeypatch):
    monkeypatch.setattr(sample, "CHEAP_WORK", 0)


def gappy(values):
    values = np.where(np.random.default_rng(0).random(values.shape) < 0.05, np.nan, values)
    values[:, ::7] = values[3] = np.nan
    return values


def error_ratio(kind, history, later, k=8, **options):
    quick, exact = (kind(k, rank=rank, **options).fit(history) for rank in ("auto", None))
    assert not np.array_equal(quick.error_curve(), exact.error_curve())  # it took another route
    return quick.score(later) / exact.score(later)


@both
@pytest.mark.parametrize("change", [np.asarray, np.float32, gappy], ids=lambda f: f.__name__)
def test_the_error_is_near_that_of_the_whole_covariance(kind, change):
    # Tuning n_modes on 80 rows is a lottery, whatever the rank.
    fixed = {"n_modes": 4} if kind is ss.ModalSelector else {}
    assert error_ratio(kind, change(X), LATER, **fixed) < 1.03


@pytest.mark.parametrize(("dtype", "tolerance"), [("f8", 1e-10), ("f4", 1e-3)])
@pytest.mark.parametrize("long", [False, True])
def test_the_reconstruction_is_the_exact_conditional_mean(dtype, tolerance, long, monkeypatch):
    if long:
        monkeypatch.setattr(sample, "LONG_ROWS", 0)
        monkeypatch.setattr(sample, "LONG_VALUES", 0)
    history = X.astype(dtype)
    model = ss.SensorSelector(6, rank=10, nugget=0.01).fit(history)
    kept, mean, cov = model.sensors_, history.mean(0, "f8"), np.cov(history.T, bias=True)
    among = cov[np.ix_(kept, kept)] + 0.01 * np.diag(cov[kept, kept])
    expected = mean + (LATER[:, kept] - mean[kept]) @ np.linalg.solve(among, cov[kept])
    expected[:, kept] = LATER[:, kept]
    assert_allclose(model.reconstruct(LATER[:, kept]), expected, 0, tolerance)


@both
@pytest.mark.parametrize("shape", [(60, 1600), (1600, 60)])
def test_a_rank_that_holds_the_whole_history_changes_nothing(kind, shape, rng, monkeypatch):
    # A narrower factor buys a longer search for the same work, so both run to their end here.
    monkeypatch.setattr(variance, "swap_limits", lambda *_: variance.SwapLimits(shaking=np.inf))
    history = 3 + rng.normal(size=(shape[0], 12)) @ graded(rng, 12, shape[1], 2)
    fixed = {"nugget": 1e-3} if kind is ss.SensorSelector else {"n_modes": 4}
    quick, exact = (kind(6, rank=rank, **fixed).fit(history) for rank in (12, None))
    assert_array_equal(quick.ranking_, exact.ranking_)
    assert quick.score(history) == pytest.approx(exact.score(history))


@settings(max_examples=25)
@given(st.integers(0, 999), st.sampled_from([1, 3, 9]), st.sampled_from([0, 1e-6, 0.1]))
def test_the_greedy_on_the_covariance_is_the_one_on_the_factor_or_declines(seed, decades, nugget):
    rng = np.random.default_rng(seed)
    factor = graded(rng, 30, 14, decades)
    factor[7], factor[8] = factor[2], 0  # a twin, and a constant
    covariance, weights = factor @ factor.T, rng.random(30)
    noise, rules = nugget * covariance.diagonal(), {"include": [5], "exclude": [0, 1]}
    request = Request.checked(30, 7, *rules.values(), None, None)
    found = core.covariance_greedy(request, np.asfortranarray(covariance), noise, weights)
    assert found is not None or nugget < 0.1
    if found is not None:
        expected = ops.variance_greedy(factor, 7, noise_variance=noise, weights=weights, **rules)
        assert_array_equal(found[0], expected.indices)
        assert_allclose(found[1], expected.gains, 1e-5)


def test_swaps_from_the_tuned_sensors_beat_the_greedy_among_all():
    history = waves(250, 9000)
    swapped, plain = (
        ss.SensorSelector(10, nugget=0.01, swaps=swaps).fit(history) for swaps in (True, False)
    )
    assert swapped.score(history) > plain.score(history)


def test_a_noise_free_field_with_an_offset(rng):
    field = 1e5 + rng.normal(size=(600, 16)) * np.logspace(0, -6, 16) @ rng.normal(size=(16, 2400))
    assert error_ratio(ss.SensorSelector, field[:500], field[500:], 14) < 1.1


def test_a_flat_spectrum(rng):
    field = rng.normal(size=FIELD.shape)
    assert error_ratio(ss.SensorSelector, field[:400], field[400:]) < 1.005


def test_a_small_region_with_a_large_weight(rng):
    field, weights = FIELD.copy(), np.ones(2400)
    field[:, 700:712] = 0.02 * rng.normal(size=(500, 3)) @ rng.normal(size=(3, 12))
    weights[700:712] = 1e6
    assert error_ratio(ss.SensorSelector, field[:400], field[400:], weights=weights) < 1.03


@pytest.mark.parametrize("change", [np.asarray, gappy], ids=lambda f: f.__name__)
def test_a_long_history_is_tuned_on_some_rows_and_fitted_on_all(change, monkeypatch):
    monkeypatch.setattr(sample, "LONG_VALUES", 0)
    field = waves(8000, 40)
    assert error_ratio(ss.SensorSelector, change(field[:7000]), field[7000:], 5) < 1.01


@both
def test_a_noise_free_field_whose_rows_are_sampled(kind, rng, monkeypatch):
    monkeypatch.setattr(sample, "_sample_rows", lambda *_: np.arange(0, 500, 2))
    field = 1e5 + rng.normal(size=(600, 8)) * np.logspace(0, -4, 8) @ rng.normal(size=(8, 2400))
    assert kind(8).fit(field[:500]).score(field[500:]) > -1e-5


def test_a_site_that_is_lively_only_outside_the_sampled_rows_is_kept(rng, monkeypatch):
    monkeypatch.setattr(sample, "_sample_rows", lambda *_: np.arange(0, 400, 2))
    history = X.copy()
    history[1::2, 77] += 300 * rng.normal(size=200)
    assert 77 in ss.SensorSelector(6).fit(history).sensors_


def test_swaps_on_some_of_the_sites_bring_most_of_the_gain(monkeypatch):
    history = waves(250, 9000)

    def fit(swaps):
        model = ss.SensorSelector(30, nugget=0.01, exclude=np.arange(100), swaps=swaps)
        assert model.fit(history).sensors_.min() >= 100
        return model.score(history)

    plain, whole = fit(False), fit(True)
    monkeypatch.setattr(variance, "CHEAP_SCAN", 0)
    assert (plain + whole) / 2 < fit(True) < whole


def test_neither_threads_nor_units_change_the_choice():
    threads, rankings = core.max_threads(), []
    for count, history in ((1, X), (3, X), (1, 1e-3 * X), (1, 1e30 * X), (1, X + 273.15)):
        core.set_threads(count)
        try:
            rankings.append(ss.SensorSelector(6).fit(history).ranking_)
        finally:
            core.set_threads(threads)
    assert_array_equal(rankings, rankings[:1] * 5)


@both
def test_a_history_that_never_varies(kind):
    with pytest.warns(UserWarning, match="ran out after 0"):
        model = kind(3, rank=5).fit(np.ones((30, 40)))
    assert_array_equal(model.reconstruct(np.ones((1, 3))), 1)


@both
def test_random_sets_are_judged_on_a_sample_of_a_large_field(kind, monkeypatch):
    field, results = gappy(waves(300, 3200)), []
    for large in (0, np.inf):
        monkeypatch.setattr(random_sets, "LARGE_VALUES", large)
        found = ss.evaluate(kind(5), field[:200], field[200:], n_random=4)
        later = found.model._read("held_out", field[200:])
        curves = found.model._random_sets(field[:200]).curves(later, 4, np.random.default_rng(0))
        results.append(np.c_[np.sqrt(found.random_mse), curves.random])
    assert not np.array_equal(*results)
    assert_allclose(*results, rtol=0.03 if kind is ss.SensorSelector else 0.1)


def counted(values, chunks, reads):
    def read(block, block_id=None):
        reads[block_id] += 1
        return block.copy()

    return da.from_array(values, chunks).map_blocks(read, meta=np.empty((0, 0)))


@both
@pytest.mark.parametrize("chunks", [(70, -1), (-1, 300)], ids=["time", "sites"])
@pytest.mark.parametrize("long", [False, True])
def test_chunks_are_read_four_times(kind, chunks, long, monkeypatch):
    if long:
        monkeypatch.setattr(sample, "_sample_rows", lambda *_: np.arange(0, 400, 2))
    monkeypatch.setattr(sampling, "KEPT_SITES", 1150)
    history, reads = np.where(np.arange(2400) % 50 < 5, np.nan, X), Counter()
    with dask.config.set(scheduler="sync"):
        found = kind(6).fit(counted(history, chunks, reads))
    expected = kind(6).fit(history)
    assert max(reads.values()) <= 4
    assert_array_equal(found.ranking_, expected.ranking_)
    readings = expected.transform(LATER)
    assert_allclose(found.reconstruct(readings).compute(), expected.reconstruct(readings), 1e-5)


@pytest.mark.parametrize("change", [np.asarray, gappy], ids=lambda f: f.__name__)
def test_a_long_lazy_history_is_never_held_whole(change, monkeypatch):
    monkeypatch.setattr(sample, "LONG_VALUES", 0)
    history, reads = change(waves(40_000, 60)), Counter()
    lazy, expected = counted(history, (2000, -1), reads), ss.SensorSelector(3).fit(history)
    tracemalloc.start()
    with dask.config.set(scheduler="sync"):
        found = ss.SensorSelector(3).fit(lazy)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < (0.5 if change is np.asarray else 1) * history.nbytes
    assert max(reads.values()) <= (4 if change is np.asarray else 5)
    assert_array_equal(found.ranking_, expected.ranking_)


@both
def test_a_memory_map_is_read_four_times(kind, tmp_path, monkeypatch):
    np.save(tmp_path / "x.npy", X)
    mapped, blocks = np.load(tmp_path / "x.npy", mmap_mode="r"), []

    def counting(kernel):
        def counted(given, *more):
            values = getattr(given, "values", given)
            block = values.ctypes.data, values.size
            if np.may_share_memory(values, mapped) and block not in blocks[-1:]:
                blocks.append(block)
            return kernel(given, *more)

        return counted

    expected = kind(6).fit(X)
    monkeypatch.setattr(passes, "BLOCK_VALUES", X.size // 5)
    for name in ("site_statistics", "gather", "project"):
        monkeypatch.setattr(core, name, counting(getattr(core, name)))
    assert_array_equal(kind(6).fit(mapped).ranking_, expected.ranking_)
    assert 3 <= sum(size for _, size in blocks) / X.size <= 4


@pytest.mark.parametrize("put", [np.asarray, da.from_array], ids=["numpy", "dask"])
def test_progress_is_shown_only_when_asked_for(put, capsys):
    silent = ss.SensorSelector(4).fit(put(X))
    assert tuple(capsys.readouterr()) == ("", "")
    assert_array_equal(ss.SensorSelector(4, progress=True).fit(put(X)).ranking_, silent.ranking_)
    out, shown = capsys.readouterr()
    assert not out
    assert all(stage in shown for stage in ("statistics", "products", "100%"))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (ss.SensorSelector(3, rank=0), "rank=0"),
        (ss.SensorSelector(3, rank=2.5), "rank"),
        (ss.SensorSelector(3, rank="all"), "rank='all', but it must be 'auto'"),
        (ss.ModalSelector(3, rank=2, n_modes=3), "n_modes=3, but rank=2"),
        (ss.SensorSelector(3, progress="yes"), "progress must be True or False"),
    ],
    ids=range(5),
)
def test_bad_arguments(model, message):
    with pytest.raises((TypeError, ValueError), match=message):
        model.fit(X[:20, :10])


@pytest.mark.parametrize("selector", [ss.SensorSelector, ss.ModalSelector])
def test_a_sampled_and_sketched_field_may_have_a_site_with_few_readings(selector, rng):
    values = field(rng, 100, 2400)
    values[:90, -1] = np.nan
    model = selector(3, rank=12, exclude=[2399]).fit(values)
    assert np.flatnonzero(model._adjustment.doubt).tolist() == [2399]


@pytest.mark.parametrize("seed", range(8))
def test_a_rank_that_ends_just_inside_the_sketch_leaves_its_patterns_orthonormal(seed):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(60, 11)) @ rng.normal(size=(11, 80))
    values -= values.mean(axis=0)
    rank = Rank(12, 12, 4, power_step=False)
    patterns = find_directions(Readings(values), values.var(axis=0), None, rank).patterns
    assert_allclose(patterns.T @ patterns, np.eye(11), atol=1e-3)


@pytest.mark.parametrize("silent", [False, True])
def test_a_large_std_is_that_of_each_row_alone(silent, monkeypatch):
    model = ss.SensorSelector(6).fit(X)
    readings = model.transform(LATER * np.linspace(0.2, 5, len(LATER))[:, None])
    readings[3, 2] = np.nan if silent else 0
    expected = [model.reconstruct(row[None], return_std=True)[1][0] for row in readings]
    monkeypatch.setattr(static, "STD_VALUES", 7 * X.shape[1])
    assert_allclose(model.reconstruct(readings, return_std=True)[1], expected, 1e-9)
