"""Imports of optional dependencies."""

from importlib import import_module
from typing import Any


def optional(module: str, extra: str, purpose: str) -> Any:
    """The module, or one line that says how to get it."""
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        raise ImportError(
            f"{purpose} needs {error.name}: install sensorsel's {extra!r} extra, as with"
            f" pip install '.[{extra}]' in its folder"
        ) from None
