"""The records of the stored format: how each model and part is written, and read again.

A record's name and its fields' names are the format. Here alone are they tied to attributes, so a
renamed attribute changes no file. Changing a record takes a new version, and a migration.
"""

from collections.abc import Callable
from importlib import import_module
from typing import Any, NamedTuple

Fields = dict[str, Any]


class Record(NamedTuple):
    cls: type
    write: Callable[[Any], Fields]
    read: Callable[..., Any]  # takes the fields as keywords
    is_model: bool  # whether it may stand at the top of a file


RECORDS: dict[str, Record] = {}
NEEDS_TORCH = ("GCNSelector", "network_regression", "chebnet")


def part(
    kind: str, cls: type, write: Callable[[Any], Fields], read: Callable[..., Any] | None = None
) -> None:
    """Define a record. By default its fields are the arguments of `cls`."""
    RECORDS[kind] = Record(cls, write, read or cls, False)


def model(cls: type, write: Callable[[Any], Fields], read: Callable[..., Any]) -> None:
    RECORDS[cls.__name__] = Record(cls, write, read, True)


def estimator(cls: type, write: Callable[[Any], Fields], restore: Callable[..., None]) -> None:
    """Define a record of the constructor's arguments and, once fitted, the fields of `write`."""

    def whole(value: Any) -> Fields:
        fitted = write(value) if hasattr(value, "_model") else {}
        output = getattr(value, "_sklearn_output_config", None)
        return {"parameters": value.get_params(deep=False), **fitted, "set_output": output}

    def read(parameters: Fields, set_output: Fields | None, **fitted: Any) -> Any:
        value = cls(**parameters)
        if fitted:
            restore(value, **fitted)
        return value.set_output(**set_output) if set_output else value

    model(cls, whole, read)


def _find(wanted: Callable[[str, Record], bool], with_torch: bool) -> str | None:
    """The kind of the wanted record. Imports are slow, so they stop when it is found."""
    modules = ["parts", "selectors", "targets", "reconstructors", "imputers"]
    for name in [*modules, "networks"] if with_torch else modules:
        import_module(f"{__package__}.{name}")
        for kind, record in list(RECORDS.items()):
            if wanted(kind, record):
                return kind
    return None


def named(kind: str) -> Record | None:
    if kind not in RECORDS:
        _find(lambda name, _: name == kind, kind in NEEDS_TORCH)
    return RECORDS.get(kind)


def kind_of(value: Any) -> str | None:
    if not (module := type(value).__module__).startswith("sensorsel."):
        return None
    return _find(lambda _, record: record.cls is type(value), module.startswith("sensorsel.nn."))
