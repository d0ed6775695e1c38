"""What other systems, and other builds of our dependencies, have or lack."""

import sys
from ctypes.util import find_library
from pathlib import Path

import numpy as np
import pytest

from sensorsel._backends import cpu
from tests.helpers import python

ROOT = Path(__file__).parents[2]

AS_ON_WINDOWS = """
    import os, sys
    import matplotlib.pyplot, pandas, sklearn.ensemble, typer  # these take this for Linux
    import fcntl

    def fsync(descriptor, fsync=os.fsync):
        if fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_ACCMODE == os.O_RDONLY:
            raise OSError(9, "Bad file descriptor")
        fsync(descriptor)

    os.fsync = fsync
    for name in '''chown fchmod fchown fdatasync fork getloadavg getuid killpg mkfifo nice pread
            pwrite register_at_fork sched_getaffinity statvfs sysconf'''.split():
        vars(os).pop(name, None)
    sys.modules.update(dict.fromkeys(["fcntl", "grp", "pwd", "resource", "termios"]))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="every test runs without them")
def test_the_main_job_needs_nothing_that_windows_lacks(tmp_path):
    result = python(f"""{AS_ON_WINDOWS}
    import numpy as np
    from sensorsel._memory import available_bytes
    from sensorsel.cli import main

    assert available_bytes() > 0
    os.chdir({str(tmp_path)!r})
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 3)) @ rng.normal(size=(3, 12)) + 0.01 * rng.normal(size=(60, 12))
    pandas.DataFrame(X, pandas.date_range("2025", periods=60)).add_prefix("s").to_csv("x.csv")
    for line in "info", "select x.csv --keep 4 -o .", "reconstruct model.sensorsel x.csv -o y.csv":
        sys.argv[1:] = line.split()
        try:
            main()
        except SystemExit as stop:
            assert not stop.code
    np.testing.assert_allclose(pandas.read_csv("y.csv", index_col=0), X, atol=0.2)
    """)
    assert result.returncode == 0, result.stderr


# Loads the core while each of SciPy's capsules is what `replace(name, signature)` returns.
WITH_CAPSULES = """
    import ctypes
    from scipy.linalg import cython_blas, cython_lapack

    new, name_of = ctypes.pythonapi.PyCapsule_New, ctypes.pythonapi.PyCapsule_GetName
    new.restype = ctypes.py_object
    new.argtypes = [ctypes.c_void_p, ctypes.c_char_p, ctypes.c_void_p]
    name_of.restype, name_of.argtypes = ctypes.c_char_p, [ctypes.py_object]
    signatures = []  # a capsule does not copy its name

    def load_core(replace):
        real = {module: dict(module.__pyx_capi__) for module in (cython_blas, cython_lapack)}
        for module, capsules in real.items():
            for name, capsule in capsules.items():
                address, signature = replace(name, name_of(capsule))
                signatures.append(signature)
                module.__pyx_capi__[name] = new(address, signature, None) if address else None
        import sensorsel._backends.cpu
        for module, capsules in real.items():
            module.__pyx_capi__.update(capsules)
"""


def test_a_scipy_with_64_bit_blas_integers_passes_the_kernel_tests():
    """NumPy's wheel has such a BLAS, and lends its routines to SciPy's capsules."""
    found = list(Path(np.__file__).parents[1].glob("numpy.libs/lib*openblas64_*"))
    if not found:
        pytest.skip("this NumPy carries no ILP64 OpenBLAS")
    result = python(f"""{WITH_CAPSULES}
    import os, pytest

    blas, lent = ctypes.CDLL({str(found[0])!r}), set()

    def wide(name, signature):
        routine = getattr(blas, f"scipy_{{name}}_64_", None) or getattr(blas, f"{{name}}_64_", None)
        lent.add(routine and name)
        address = ctypes.cast(routine, ctypes.c_void_p).value
        return address, signature.replace(b"int *", b"int64_t *")

    load_core(wide)
    assert {{"dgemm", "dpotrf", "dsyev"}} <= lent
    os.chdir({str(ROOT / "tests")!r})
    tests = "reconstruction/test_kalman.py", "backends/test_cpu.py"
    raise SystemExit(pytest.main(["-qx", "-p", "no:cacheprovider", "-m", "every_build", *tests]))
    """)
    assert result.returncode == 0, result.stdout + result.stderr


def test_a_blas_of_another_signature_is_refused():
    result = python(f"""{WITH_CAPSULES}
    load_core(lambda name, signature: (1, signature.replace(b")", b", size_t)")))
    """)
    assert "ImportError: this SciPy declares " in result.stderr
    assert "size_t)', which sensorsel cannot call" in result.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="about libgomp")
def test_the_core_needs_no_more_than_the_libgomp_of_torch_2_4():
    """The first libgomp to be loaded serves the whole process, and that one ends at OpenMP 4.5."""
    binary = Path(cpu.core.__file__).read_bytes()
    assert b"OMP_5." not in binary
    assert (b"OMP_1.0" in binary or b"libomp" in binary) == cpu.core.openmp


@pytest.mark.parametrize("api", ["blis", "mkl"])
def test_other_blas_libraries_are_held_to_one_thread(api):
    mkl = next(Path(sys.prefix).glob("lib/libmkl_rt.so*"), None)
    library = find_library("blis") if api == "blis" else mkl and str(mkl)
    if not library:
        pytest.skip(f"{api} is not installed: see `make test-mkl`")
    code = f"""
        import ctypes
        from concurrent.futures import ThreadPoolExecutor
        from threadpoolctl import ThreadpoolController
        ctypes.CDLL({library!r})
        from sensorsel._backends.cpu import core, one_blas_thread
        (blas,) = ThreadpoolController().select(internal_api={api!r}).lib_controllers
        with ThreadPoolExecutor(1) as other:
            def counts():
                return blas.num_threads, other.submit(blas.get_num_threads).result()
            with one_blas_thread():
                print(*counts(), core.max_threads())
            print(*counts())
    """
    counts = {f"{name}_NUM_THREADS": "3" for name in ("BLIS", "MKL", "OMP")}
    result = python(code, MKL_DYNAMIC="FALSE", **counts)
    assert result.stdout.splitlines() == ["1 1 3", "3 3"], result.stderr


def test_dasks_query_planning_gets_a_clear_error():
    code = """
        import dask.array as da
        from sensorsel import ops
        print(hasattr(da.Array, "to_delayed"))
        print(len(ops.variance_greedy(da.ones((9, 2), chunks=3), 1).indices))
    """
    result = python(code, DASK_ARRAY__QUERY_PLANNING="True")
    if "Dask array requirements are not installed" in result.stderr:
        pytest.skip("this Dask cannot be imported with it")
    if result.stdout.startswith("True"):  # its arrays have learnt to make tasks
        assert result.stdout.split() == ["True", "1"], result.stderr
    else:
        assert "ImportError: Dask's 'array.query-planning' is on" in result.stderr
