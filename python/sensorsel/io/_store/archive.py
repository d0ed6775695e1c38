"""Stored models: a ZIP archive of model.json and NumPy arrays. docs/storage.md has the format."""

import json
import math
import zipfile
from collections.abc import Callable
from functools import cache, partial
from importlib.metadata import version
from typing import Any

import numpy as np

from sensorsel._backends import is_dask, to_host
from sensorsel._memory import TooLargeError, require_memory
from sensorsel.io._files import PathLike, about, foreign, replacing
from sensorsel.io._store import records, values, version1

FORMAT, VERSION = "sensorsel", 2
MAX_JSON = 2**29  # bytes
# For each older version, what turns the model in its model.json into the next one's.
MIGRATIONS: dict[int, Callable[[Any], Any]] = {1: version1.migrated}


def _is_model(kind: str | None) -> bool:
    record = records.named(kind) if kind else None
    return record is not None and record.is_model


def save(model: Any, path: PathLike) -> None:
    """Store an estimator or a filter in one file, which every later release opens.

    The file holds no code, so an argument that is a function of your own is refused.

    Examples
    --------
    >>> import tempfile
    >>> import sensorsel as ss
    >>> model = ss.KernelSelector(2, coords=[0, 1, 2, 3, 4]).fit()
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     ss.save(model, f"{folder}/model.sensorsel")
    ...     ss.load(f"{folder}/model.sensorsel").sensors_.tolist() == model.sensors_.tolist()
    True
    """
    if not _is_model(records.kind_of(model)):
        raise TypeError(
            f"model must be one of sensorsel's estimators or filters, not {model!r:.80}"
        )
    encoder = _Encoder()
    header = {"format": FORMAT, "version": VERSION, "written_by": version("sensorsel")}
    text = json.dumps({**header, "model": encoder.encode(model)}, allow_nan=False)
    if len(text) > MAX_JSON:
        raise TooLargeError(f"the model's labels take over {MAX_JSON // 2**20} MiB: number them")
    arrays = {f"{number}.npy": array for number, array in encoder.arrays.values()}
    try:  # better now than when the model is gone
        _decode(json.loads(text)["model"], arrays.__getitem__)
    except (TypeError, ValueError) as error:
        raise TypeError(
            f"this model could not be loaded again, so it is not stored: {error}"
        ) from None
    with replacing(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        archive.writestr(zipfile.ZipInfo("model.json"), text)
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(name), "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def load(path: PathLike) -> Any:
    """The model that `save` stored. Nothing in the file is run. A network loads onto the CPU."""
    with about(path), open(path, "rb") as file:
        with foreign("a sensorsel model"):
            archive = zipfile.ZipFile(file)
            members = archive.infolist()
            size = sum(member.file_size for member in members)
            require_memory(size / 8, "loading it", "use a larger machine")
            if (length := archive.getinfo("model.json").file_size) > MAX_JSON:
                raise TooLargeError(
                    f"its model.json has {length:,} bytes; the limit is {MAX_JSON:,}"
                )
            if any(member.compress_type != zipfile.ZIP_STORED for member in members):
                raise ValueError("its members are compressed")
            document = json.loads(archive.read("model.json"))
            if document["format"] != FORMAT or type(found := document["version"]) is not int:
                raise ValueError("its model.json is another program's")
        if found > VERSION:
            raise ValueError(
                f"it has format version {found}, and this sensorsel reads up to {VERSION}: upgrade"
            )
        with foreign("a sensorsel model"):
            if not _is_model((model := document["model"])["type"]):
                raise ValueError("it holds no estimator")
            for older in range(found, VERSION):
                model = MIGRATIONS[older](model)
            return _decode(model, cache(partial(_read, archive)))


class _Encoder:
    def __init__(self) -> None:
        self.arrays: dict[int, tuple[int, Any]] = {}  # by identity, so each is stored once

    def encode(self, value: Any) -> Any:
        if type(value) is str:  # there may be millions of names
            return value
        value = np.asarray(value) if is_dask(value) else to_host(value)
        if isinstance(value, np.generic) and value.dtype.kind in "biufSU":
            value = value.item()
        if (
            value is None
            or isinstance(value, str | int)
            or (isinstance(value, float) and math.isfinite(value))
        ):
            return value
        if isinstance(value, list):
            return [self.encode(item) for item in value]
        if _is_plain(value):
            number, _ = self.arrays.setdefault(id(value), (len(self.arrays), value))
            return {"type": "array", "file": f"{number}.npy"}
        kind = records.kind_of(value)
        kind, fields = (
            (kind, records.RECORDS[kind].write(value)) if kind else values.take_apart(value)
        )
        return {"type": kind} | {name: self.encode(field) for name, field in fields.items()}


def _is_plain(value: Any) -> bool:
    if not isinstance(value, np.ndarray) or isinstance(value, np.ma.MaskedArray):
        return False
    return value.dtype.kind in values.PLAIN_KINDS and (value.size < 2 or any(value.strides))


def _decode(node: Any, array: Callable[[str], Any]) -> Any:
    if isinstance(node, list):
        return [_decode(item, array) for item in node]
    if not isinstance(node, dict):
        return node
    kind = node["type"]
    if kind == "array":
        return array(node["file"])
    fields = {name: _decode(field, array) for name, field in node.items() if name != "type"}
    if kind in values.BUILDERS:
        return values.BUILDERS[kind](**fields)
    if (record := records.named(kind)) is None:
        raise ValueError(f"it has a record of the unknown type {kind!r:.80}")
    return record.read(**fields)


def _read(archive: zipfile.ZipFile, name: str) -> Any:
    with archive.open(name) as member:
        shape, dtype = npy_header(member)
        if member.tell() + math.prod(shape) * dtype.itemsize != archive.getinfo(name).file_size:
            raise ValueError(f"{name} is not as long as its header says")
        member.seek(0)
        return np.lib.format.read_array(member, allow_pickle=False)


def npy_header(file: Any) -> tuple[tuple[int, ...], np.dtype[Any]]:
    short = np.lib.format.read_magic(file) == (1, 0)
    read = np.lib.format.read_array_header_1_0 if short else np.lib.format.read_array_header_2_0
    shape, _, dtype = read(file)
    return shape, dtype
