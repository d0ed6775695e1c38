"""PySensors' inner modules under our name, since programs import from `utils._constraints` too."""

import pkgutil
import sys
from importlib import import_module
from types import ModuleType

import pysensors


def mirror(root: str, replacements: list[type]) -> None:
    """Gives the package `root` every module and public name of PySensors that it lacks.

    A module is PySensors' own object, so that patching it works, unless it defines the base of one
    of the `replacements`: then it is a copy that holds our class.
    """
    found = pkgutil.walk_packages(pysensors.__path__, "pysensors.")
    for path in ("pysensors", *(info.name for info in found)):
        theirs, name = import_module(path), root + path.removeprefix("pysensors")
        if name in sys.modules:
            for key, value in vars(theirs).items():
                if not key.startswith("_") and not isinstance(value, ModuleType):
                    vars(sys.modules[name]).setdefault(key, value)
            continue
        module = theirs
        if ours := {x.__name__: x for x in replacements if x.__bases__[0].__module__ == path}:
            module = ModuleType(name)
            vars(module).update(vars(theirs) | ours, __name__=name)
        parent, _, child = name.rpartition(".")
        sys.modules[name] = module
        setattr(sys.modules[parent], child, module)
