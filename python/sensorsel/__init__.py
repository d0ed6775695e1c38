"""Choose sensors, and reconstruct what they do not measure."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

if _TYPE_CHECKING:
    from sensorsel import io, ops, plot
    from sensorsel import nn as nn
    from sensorsel.graph import Graph, ProductGraph
    from sensorsel.io._store import load, save
    from sensorsel.reconstruction import (
        CohesionRegression,
        GraphReconstructor,
        KernelGraphRegression,
        KrigedKalmanFilter,
        MultiKernelKalmanFilter,
        SpaceTimeImputer,
    )
    from sensorsel.selection import (
        Evaluation,
        KernelSelector,
        ModalSelector,
        NetworkSelector,
        SensorSelector,
        TargetSelector,
        evaluate,
    )

__all__ = [
    "CohesionRegression",
    "Evaluation",
    "Graph",
    "GraphReconstructor",
    "KernelGraphRegression",
    "KernelSelector",
    "KrigedKalmanFilter",
    "ModalSelector",
    "MultiKernelKalmanFilter",
    "NetworkSelector",
    "ProductGraph",
    "SensorSelector",
    "SpaceTimeImputer",
    "TargetSelector",
    "evaluate",
    "get_include",
    "io",
    "load",
    "ops",
    "plot",
    "save",
]

# Names load on first use, so that `ops` and the command line start without scikit-learn.
_HOMES = {
    "CohesionRegression": "reconstruction",
    "Evaluation": "selection",
    "Graph": "graph",
    "GraphReconstructor": "reconstruction",
    "KernelGraphRegression": "reconstruction",
    "KernelSelector": "selection",
    "KrigedKalmanFilter": "reconstruction",
    "ModalSelector": "selection",
    "MultiKernelKalmanFilter": "reconstruction",
    "NetworkSelector": "selection",
    "ProductGraph": "graph",
    "SensorSelector": "selection",
    "SpaceTimeImputer": "reconstruction",
    "TargetSelector": "selection",
    "evaluate": "selection",
    "get_include": "_include",
    "load": "io._store",
    "save": "io._store",
}
# Left out of __all__, so that `import *` needs no extra.
_OPTIONAL = ("nn",)


def __getattr__(name: str) -> object:
    if name == "__version__":
        return _import_module("importlib.metadata").version(__name__)
    if name not in __all__ and name not in _OPTIONAL:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = _import_module(f"{__name__}.{_HOMES.get(name, name)}")
    globals()[name] = value = getattr(module, name) if name in _HOMES else module
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
