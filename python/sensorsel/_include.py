"""Where the C++ headers are."""

from importlib.util import find_spec
from pathlib import Path


def get_include() -> str:
    """The folder with the C++ headers and Eigen's.

    Give its parent to CMake, as CMAKE_PREFIX_PATH, for ``find_package(sensorsel)``.
    """
    # The headers are installed beside the compiled modules, also in an editable installation.
    compiled = find_spec("sensorsel._backends._isa")
    assert compiled is not None
    return str(Path(compiled.origin or "").parents[1] / "include")
