"""Every module and name of PySensors is there under our import."""

import inspect
import pkgutil
import subprocess
import sys
from importlib import import_module
from unittest.mock import patch

import numpy as np
import pysensors as theirs
import pytest

from sensorsel.compat import pysensors as ours

PATHS = ["pysensors", *(x.name for x in pkgutil.walk_packages(theirs.__path__, "pysensors."))]
REPLACED = {"SSPOR", "SVD", "QR", "CCQR", "GQR", "TPGR"}


@pytest.mark.parametrize("path", PATHS)
def test_every_public_name_is_there(path):
    original, mirrored = import_module(path), import_module(f"sensorsel.compat.{path}")
    names = [name for name in vars(original) if not name.startswith("_")]
    assert names
    for name in names:
        expected, found = getattr(original, name), getattr(mirrored, name)
        if inspect.ismodule(expected) and expected.__name__ in PATHS:
            assert found is import_module(f"sensorsel.compat.{expected.__name__}")
        elif name in REPLACED and expected.__module__.startswith(path):
            assert found.__bases__ == (expected,)
            assert found.__module__.startswith("sensorsel.")
        else:
            assert found is expected


@pytest.mark.parametrize("path", [path for path in PATHS if path.count(".") < 2])
def test_a_star_import_brings_all_that_they_define(path):
    found = {}
    exec(f"from sensorsel.compat.{path} import *", found)
    original = vars(import_module(path))
    defined = {
        name
        for name, value in original.items()
        if getattr(value, "__module__", "").startswith("pysensors") and name[0] != "_"
    }
    assert defined | (set(original["__all__"]) & original.keys()) <= found.keys()


def test_the_same_methods_take_the_same_arguments():
    def arguments(function):
        return [(p.name, p.default) for p in inspect.signature(function).parameters.values()]

    optimizers = [getattr(ours.optimizers, name) for name in theirs.optimizers.__all__]
    for cls in (ours.SSPOR, ours.SVD, *optimizers):
        for name, method in inspect.getmembers(cls.__bases__[0], inspect.isfunction):
            if name == "__init__" or not name.startswith(("_", "set_")):
                found = [x for x in arguments(getattr(cls, name)) if x[0] not in ("y", "kws")]
                expected = [x for x in arguments(method) if x[0] != "y"]
                assert found == expected[: len(found)]
                assert [x[0] for x in expected[len(found) :]] in ([], ["optimizer_kws"])


def test_an_inner_module_can_be_the_first_import():
    code = (
        "from sensorsel.compat.pysensors.optimizers._gqr import GQR;"
        "import sensorsel.compat.pysensors.utils._constraints as regions;"
        "import sensorsel.compat.pysensors as ps;"
        "assert GQR is ps.optimizers.GQR and regions.Circle is ps.utils._constraints.Circle"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_pysensors_is_left_as_it_was_and_can_be_patched():
    assert ours.__version__ == theirs.__version__
    assert theirs.optimizers._gqr.GQR.__module__ == "pysensors.optimizers._gqr"
    with patch("sensorsel.compat.pysensors.utils._norm_calc.max_n", return_value="patched"):
        assert ours.utils.exact_n(np.ones(2), np.arange(2), 0, n_const_sensors=0) == "patched"
