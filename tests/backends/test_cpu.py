"""Instruction sets, threads, signals and fork."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from threadpoolctl import threadpool_info, threadpool_limits

from sensorsel import ops
from sensorsel._backends import cpu
from tests.helpers import kernel_threads, python


@pytest.mark.parametrize("level", cpu.LEVELS[:-1])
def test_slower_builds_pass_the_kernel_tests(level):
    if level not in cpu.runnable_levels()[:-1]:
        pytest.skip(f"{level} is not built, cannot run here, or is the default")
    code = f"""
        import pytest
        from sensorsel._backends.cpu import core
        assert core.__name__.endswith("{level}")
        raise SystemExit(pytest.main(["-qx", "-p", "no:cacheprovider", "-m", "every_build"]))
    """
    result = python(code, SENSORSEL_ISA=level)
    assert result.returncode == 0, result.stdout + result.stderr


def test_a_build_that_cannot_run_is_refused():
    result = python("import sensorsel.ops", SENSORSEL_ISA="neon")
    assert "ImportError: SENSORSEL_ISA='neon', but only [" in result.stderr


def test_a_build_that_was_moved_to_an_older_cpu_says_so(monkeypatch):
    monkeypatch.setattr(cpu, "find_spec", lambda name: name.endswith("avx512"))
    monkeypatch.setattr(cpu._isa, "level", 1)
    with pytest.raises(ImportError, match="built for avx512, but this CPU runs at most avx2: inst"):
        cpu._choose_level()


def test_ops_imports_no_heavy_library():
    result = python("""
        import sys, sensorsel
        sensorsel.ops
        print(sorted({"sklearn", "pandas", "matplotlib", "xarray", "torch"} & set(sys.modules)))
    """)
    assert result.stdout.strip() == "[]"


@pytest.mark.skipif(not cpu.core.openmp, reason="threadpoolctl does not know std::thread")
def test_threadpoolctl_sets_the_thread_count():
    for threads in (1, 3):
        with threadpool_limits(threads):
            assert cpu.core.max_threads() == threads


def test_the_team_is_no_larger_than_openblas_can_serve():
    with kernel_threads(500):
        assert cpu.core.max_threads() == 64


@pytest.mark.every_build
@pytest.mark.parametrize("shape", [(9001, 37), (1, 1), (300, 1030)])
@pytest.mark.parametrize("order", "CF")
def test_products_equal_numpys_whatever_the_thread_count(shape, order, rng):
    rows = (300 + rng.normal(size=shape)).astype("f4", order=order)
    exact, right = rows.astype(float), rng.normal(size=(shape[1], 3))
    centred, results = exact - exact.mean(axis=1, keepdims=True), []
    for threads in (1, 3):
        with kernel_threads(threads), cpu.one_blas_thread():
            _, mean, variance = cpu.core.moments(rows)
            results.append(
                [variance, cpu.core.gram(rows, mean), cpu.core.multiply(rows, mean, right)]
            )
    expected = exact.var(axis=1), centred.T @ centred, centred @ right
    for one, many, right_answer in zip(*results, expected, strict=True):
        assert_array_equal(one, many)
        assert_allclose(one, right_answer, atol=1e-8)


def test_concurrent_calls_agree_and_restore_blas(rng):
    before = [pool["num_threads"] for pool in threadpool_info()]
    factor = rng.normal(size=(6000, 60))
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda _: ops.variance_greedy(factor, 20).indices, range(8)))
    assert_array_equal(results, [ops.variance_greedy(factor, 20).indices] * 8)
    assert [pool["num_threads"] for pool in threadpool_info()] == before


def test_blas_is_limited_until_the_last_caller_leaves():
    def counts():
        return {
            p["num_threads"] for p in threadpool_info() if p.get("threading_layer") == "pthreads"
        }

    if not counts():
        pytest.skip("no BLAS with a pool of its own")
    first, second = cpu.one_blas_thread(), cpu.one_blas_thread()
    with threadpool_limits(2), ThreadPoolExecutor(1) as other_thread:
        first.__enter__()
        other_thread.submit(second.__enter__).result()
        first.__exit__(None, None, None)
        assert counts() == {1}
        other_thread.submit(second.__exit__, None, None, None).result()
        assert counts() == {2}


def test_ctrl_c_stops_a_kernel_and_the_gil_is_free():
    """The kernel would run for hours, and the signal comes from a thread that needs the GIL."""
    result = python("""
        import os, signal, threading
        import numpy as np
        from sensorsel import ops
        values = np.random.default_rng(0).normal(size=2_002_000)
        factor = np.lib.stride_tricks.sliding_window_view(values, 2000)
        signal.signal(signal.SIGINT, signal.default_int_handler)
        threading.Timer(1, os.kill, (os.getpid(), signal.SIGINT)).start()
        try:
            ops.variance_greedy(factor, 1999)
        except KeyboardInterrupt:
            print("stopped", ops.variance_greedy([[1], [0]], 1).indices)
    """)
    assert result.stdout.strip() == "stopped [0]"


def test_a_forked_worker_can_use_threads_too():
    code = """
        import multiprocessing
        import numpy as np
        import sensorsel as ss
        X = np.random.default_rng(0).normal(size=(60, 9000))
        def work(_):
            return ss.SensorSelector(5, nugget=0.1).fit(X).ranking_.tolist()
        expected = work(0)
        with multiprocessing.get_context("fork").Pool(2) as pool:
            print(pool.map_async(work, range(2)).get(60) == [expected] * 2 and work(0) == expected)
    """
    assert python(code, OMP_NUM_THREADS="2").stdout.strip() == "True"


def test_moments_skip_gaps_and_are_exact_for_constants():
    count, mean, variance = cpu.core.moments(np.array([[np.nan, 1, 3], [0.1] * 3, [np.nan] * 3]))
    assert_array_equal([count, mean, variance], [[2, 3, 0], [2, 0.1, np.nan], [1, 0, np.nan]])
