"""A strict stand-in for CuPy, on NumPy and the fibre emulator.

Every name must exist in the real CuPy, and every call must fit its signature. Device and host
arrays do not mix, each transfer is counted, and `empty` is full of NaN.
"""

import ast
import ctypes
import inspect
import operator
import re
import subprocess
import sys
import tempfile
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from types import ModuleType, SimpleNamespace

import numpy as np
import pytest
import scipy.fft
import scipy.linalg

real = pytest.importorskip("cupy")
real_x = pytest.importorskip("cupyx")
real_fft = pytest.importorskip("cupyx.scipy.fft")

traffic = SimpleNamespace(up=[], down=[], launches=[], limit=np.inf, raising=False)
rewrite = SimpleNamespace(source=lambda text: text)


def _documented(function):
    """The signature in the first line of a compiled function's documentation."""
    found = re.match(
        r"\s*[\w.]+\((.*)\)( -> .*)?$", (function.__doc__ or "").lstrip().split("\n")[0]
    )
    text = re.sub(r"\b\w+ (?=\w)|: [^,=]+", "", found[1]) if found else None  # C types, annotations
    return text and _parsed(text)


@cache
def _parsed(text):
    arguments = ast.parse(f"lambda {text}: 0").body[0].value.args
    arguments.defaults = [ast.Constant(None) for _ in arguments.defaults]
    return inspect.signature(eval(f"lambda {ast.unparse(arguments)}: 0"))


@cache
def signature(function):
    if isinstance(function, real.ufunc):
        return _parsed(
            ", ".join(f"x{k}" for k in range(function.nin)) + ", /, out=None, dtype=None"
        )
    with suppress(ValueError):
        return inspect.signature(function)
    found = _documented(function)
    assert found, f"{function} has no known signature"
    return found


def _inside(value):
    if isinstance(value, np.ndarray):
        raise TypeError("a host array was given where CuPy needs a device array")
    if isinstance(value, list | tuple):
        return type(value)(map(_inside, value))
    return value._data if isinstance(value, ndarray) else value


def _outside(value):
    if isinstance(value, np.ndarray | np.generic):
        if value.nbytes > traffic.limit:
            raise real.cuda.memory.OutOfMemoryError(value.nbytes, 0)
        return ndarray(np.asarray(value))
    return value


def _checked(original, stand_in):
    def call(*arguments, **options):
        signature(original).bind(*arguments, **options)
        with np.errstate(all="ignore"):
            return _outside(
                stand_in(*_inside(arguments), **{k: _inside(v) for k, v in options.items()})
            )

    return call


class Device:
    id = 0

    def __init__(self, device=None):
        assert device in (None, 0)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        pass


class ndarray:
    __array_ufunc__ = None
    device = Device()

    def __init__(self, data):
        self._data = data

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed")

    def get(self):
        traffic.down.append(self._data.nbytes)
        return np.array(self._data, order="C")

    def item(self):
        return self.get().item()

    def __bool__(self):
        return bool(self.item())

    def __len__(self):
        return len(self._data)

    def __getattr__(self, name):
        original, own = getattr(real.ndarray, name), getattr(self._data, name)
        if not callable(own):
            return _outside(own)
        return lambda *a, **k: _checked(original, getattr(np.ndarray, name))(self, *a, **k)

    def __getitem__(self, key):
        return _outside(self._data[_inside(key)])

    def __setitem__(self, key, value):
        self._data[_inside(key)] = _inside(value)


def _operator(function, reflected=False):
    def call(*operands):
        with np.errstate(all="ignore"):
            return _outside(function(*_inside(operands[::-1] if reflected else operands)))

    return call


for _name in ("add", "sub", "mul", "truediv", "matmul", "pow", "and"):
    setattr(ndarray, f"__{_name}__", _operator(getattr(operator, f"__{_name}__")))
    setattr(ndarray, f"__r{_name}__", _operator(getattr(operator, f"__{_name}__"), True))
for _name in ("iadd", "isub", "imul", "lt", "le", "gt", "ge", "eq", "ne", "neg", "abs"):
    setattr(ndarray, f"__{_name}__", _operator(getattr(operator, _name)))


def _asarray(value, *arguments, **options):
    signature(real.asarray).bind(value, *arguments, **options)
    if isinstance(value, ndarray):
        return _outside(np.asarray(value._data, *arguments, **options))
    traffic.up.append(np.asarray(value).nbytes)
    return _outside(np.array(value, *arguments, **options))


def _turned(function):
    """CuPy does not promise C order from these, so here they do not give it."""
    return lambda *a, **k: np.asfortranarray(function(*a, **k))


def _cholesky(matrix):
    try:
        return np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        if traffic.raising:
            raise
        return np.eye(len(matrix))


@contextmanager
def _errstate(**options):
    signature(real_x.errstate).bind(**options)
    traffic.raising = options["linalg"] == "raise"
    try:
        yield
    finally:
        traffic.raising = False


def _solve_triangular():
    """Its module needs cuBLAS to be imported, so the signature is read from the source."""
    for path in Path(real_x.__file__).parent.glob("scipy/linalg/*.py"):
        for node in ast.parse(path.read_text()).body:
            if getattr(node, "name", None) == "solve_triangular":
                return eval(f"lambda {ast.unparse(node.args)}: 0")
    raise AssertionError("CuPy has no solve_triangular")


@cache
def _compiled(source):
    kernels = "".join(f"EXPORT({name})\n" for name in re.findall(r"__global__ void (\w+)", source))
    flags = [
        "-std=c++17",
        "-O1",
        "-shared",
        "-fPIC",
        "-U_FORTIFY_SOURCE",
        "-fno-strict-aliasing",
        "-Wl,-Bsymbolic",
    ]
    with tempfile.TemporaryDirectory() as folder:
        library, header = f"{folder}/kernels.so", Path(__file__).with_name("emulator.hpp")
        command = ["g++", *flags, "-include", header, "-x", "c++", "-", "-o", library]
        subprocess.run(command, input=source + kernels, text=True, check=True)
        return ctypes.CDLL(library)


class RawModule:
    def __init__(self, **options):
        signature(real.RawModule).bind(**options)
        self._library = _compiled(rewrite.source(options["code"]))

    def get_function(self, name):
        describe, run = (
            getattr(self._library, f"{what}_{name}") for what in ("signature", "launch")
        )
        describe.restype, run.restype = ctypes.c_char_p, ctypes.c_bool

        def launch(grid, block, arguments):
            assert 0 < grid[0] < 2**31
            assert block[0] <= 1024
            words = b"".join(
                _word(*pair) for pair in zip(describe().decode(), arguments, strict=True)
            )
            traffic.launches.append(name)
            if not run(int(grid[0]), block[0], words):
                raise RuntimeError(f"in {name}, threads missed each other at a barrier")

        return launch


def _word(letter, value):
    """CuPy passes a scalar as its own type, and an array as the address of its first element."""
    if letter in "DV" and isinstance(value, ndarray):
        assert letter == "V" or (value.dtype == np.float64 and value._data.flags.c_contiguous)
        return np.uint64(value._data.ctypes.data).tobytes()
    assert type(value) is {"l": np.int64, "d": np.float64, "D": np.uint64, "V": np.uint64}[letter]
    assert letter.islower() or value == 0
    return value.tobytes()


def _module(name, **members):
    module = ModuleType(name)
    vars(module).update(members)
    return module


def install(monkeypatch):
    """Puts the stand-in in CuPy's place, and returns it."""
    own = {"empty": lambda shape: np.full(shape, np.nan), "kron": _turned(np.kron)}

    def function(name):
        if name.startswith("__"):
            raise AttributeError(name)
        return _checked(getattr(real, name), own.get(name) or getattr(np, name))

    runtime = SimpleNamespace(
        getDeviceCount=lambda: 1, CUDARuntimeError=real.cuda.runtime.CUDARuntimeError
    )
    cuda = SimpleNamespace(runtime=runtime, Device=Device, memory=real.cuda.memory)
    linalg = SimpleNamespace(cholesky=_checked(real.linalg.cholesky, _turned(_cholesky)))
    transforms = {
        k: _checked(getattr(real_fft, k), _turned(getattr(scipy.fft, k))) for k in ("dctn", "idctn")
    }
    solve = _checked(_SOLVE, _turned(scipy.linalg.solve_triangular))
    for module in (
        _module(
            "cupy",
            ndarray=ndarray,
            asarray=_asarray,
            RawModule=RawModule,
            cuda=cuda,
            linalg=linalg,
            add=SimpleNamespace(at=_checked(real.add.at, np.add.at)),
            __getattr__=function,
        ),
        _module("cupyx", errstate=_errstate),
        _module("cupyx.scipy.fft", **transforms),
        _module("cupyx.scipy.linalg", solve_triangular=solve),
    ):
        monkeypatch.setitem(sys.modules, module.__name__, module)
    traffic.up, traffic.down, traffic.launches = [], [], []
    return sys.modules["cupy"]


_SOLVE = _solve_triangular()
